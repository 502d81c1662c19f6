//! Axes and colour scales, and how far they run.

use ndarray::ArrayView2;
use serde::Serialize;
use utoipa::ToSchema;

use crate::figures::palette::{self, Colour};

#[derive(Clone, Default, PartialEq, Serialize, ToSchema)]
#[schema(as = FigureAxis)]
pub struct Axis {
    pub label: String,
    /// From the left or the bottom.
    pub range: [f64; 2],
    pub log: bool,
    /// Null leaves the choice to whoever draws. With none at all, the axis is not drawn.
    pub ticks: Option<Vec<Tick>>,
    /// On an axis that `window_ms` or `depth_um` sets: all the time or depth that there is.
    pub extent: Option<[f64; 2]>,
    /// On an axis by depth: how far the last coordinate, in which layers are given, moves for each µm along it.
    pub slope: Option<f64>,
    /// Whether it is a time that begins before 0, which is then the stimulus.
    #[serde(skip)]
    pub has_stimulus: bool,
}

#[derive(Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = FigureTick)]
pub struct Tick {
    pub at: f64,
    pub text: String,
}

#[derive(Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = FigureScale)]
pub struct Scale {
    pub label: String,
    pub range: [f64; 2],
    /// Evenly spaced over the range.
    pub colours: Vec<Colour>,
    /// What the low end and the high end mean.
    pub ends: Option<[String; 2]>,
}

impl Axis {
    pub fn new(label: impl Into<String>, range: [f64; 2]) -> Self {
        Self { label: label.into(), range, ..Self::default() }
    }

    /// Holds the finite values, with a margin.
    pub fn around(label: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let [low, high] = finite.map(|x| [x, x]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default();
        let margin = if high > low { 0.05 * (high - low) } else { 1f64.max(0.05 * high.abs()) };
        Self::new(label, [low - margin, high + margin])
    }

    /// From zero to past the greatest value.
    pub fn rising(label: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        let axis = Self::around(label, values.into_iter().chain([0.0]));
        Self { range: [0.0, axis.range[1]], ..axis }
    }

    /// Holds the values down to a hundred-millionth of the greatest, since a filter's stop band would squash the rest.
    pub fn logarithmic(label: impl Into<String>, values: &[f64]) -> Self {
        let most = values.iter().copied().fold(1e-200, f64::max);
        let least = values.iter().copied().fold(most, f64::min).max(1e-8 * most);
        Self { log: true, ..Self::new(label, [least / 1.5, most * 1.5]) }
    }

    pub fn with_ticks(self, ticks: impl IntoIterator<Item = (f64, String)>) -> Self {
        Self { ticks: Some(ticks.into_iter().map(|(at, text)| Tick { at, text }).collect()), ..self }
    }

    /// The value this share of the way from the left or the bottom.
    pub fn at(&self, share: f64) -> f64 {
        let [from, to] = self.range;
        if self.log { from * (to / from).powf(share) } else { from + share * (to - from) }
    }
}

/// From the outer edge of the first cell to that of the last, given their ascending centres.
pub fn outer_edges(centres: &[f64]) -> [f64; 2] {
    match *centres {
        [] => [0.0, 1.0],
        [only] => [only - 0.5, only + 0.5],
        [first, .., last] => [first - 0.5 * (centres[1] - first), last + 0.5 * (last - centres[centres.len() - 2])],
    }
}

impl Scale {
    pub fn diverging(label: &str, limit: f64, ends: [&str; 2]) -> Self {
        let ends = Some(ends.map(String::from));
        Self { label: label.into(), range: [-limit, limit], colours: palette::DIVERGING.into(), ends }
    }

    pub fn sequential(label: &str, limit: f64) -> Self {
        Self { label: label.into(), range: [0.0, limit], colours: palette::SEQUENTIAL.into(), ends: None }
    }
}

/// The quantile of the finite values, or 0 if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
    let place = (share * values.len().saturating_sub(1) as f64).round() as usize;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(place, f64::total_cmp).1 }
}

/// The greatest magnitude, rounded up; but at most 1.5 times the 99.9th percentile, so that no artefact sets the scale.
pub fn usual_limit(values: ArrayView2<f64>) -> f64 {
    let magnitudes = || values.iter().map(|value| value.abs());
    let bounds = [1.5 * quantile(magnitudes(), 0.999), quantile(magnitudes(), 1.0)];
    let limit = bounds.into_iter().filter(|&bound| bound > 1e-30).reduce(f64::min).unwrap_or(1.0);
    let digit = 10f64.powf(limit.log10().floor() - 1.0);
    format!("{:.1e}", (limit / digit).ceil() * digit).parse().unwrap_or(limit)
}
