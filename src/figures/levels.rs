//! LFP traces over a panel.

use ndarray::{Array1, Array2, Axis as Along};

use super::numbers::number;
use super::palette::{Colour, INK};
use super::scene::{Anchor, Line, Panel, Stack, Text, quantile, single, usual_limit};
use crate::domain::range;

/// The width and the height of a plot.
const USUAL_PX: [f64; 2] = [560.0, 360.0];
/// How much longer than straight ones traces may be, to be drawn over a CSD unasked.
const MOST_WINDING: f64 = 1.25;

/// LFP traces in µV, each with its median at its own level of a panel, and positive upward.
pub struct Levels {
    pub times_ms: Vec<f64>,
    /// (trace, column).
    pub lfp: Array2<f64>,
    pub levels: Vec<f64>,
}

impl Levels {
    fn medians(&self) -> Array1<f64> {
        self.lfp.outer_iter().map(|row| quantile(row.iter().copied(), 0.5)).collect()
    }

    /// The share of a panel's height that a µV takes, for these traces to reach `reach` levels.
    fn share_per_uv(&self, reach: f64, traces: &[usize]) -> f64 {
        let swing = usual_limit((&self.lfp - &self.medians().insert_axis(Along(1))).select(Along(0), traces).view());
        reach / self.levels.len().max(6) as f64 / swing
    }

    /// Whether the traces would wind too much, in a panel of the usual size, for what is under them to be seen.
    pub fn would_hide(&self, reach: f64) -> bool {
        let px_per_uv = USUAL_PX[1] * self.share_per_uv(reach, &Vec::from_iter(0..self.levels.len()));
        let step_px = USUAL_PX[0] / self.times_ms.len() as f64;
        let length_px: f64 = self
            .lfp
            .windows((1, 2))
            .into_iter()
            .map(|pair| step_px.hypot(px_per_uv * (pair[[0, 1]] - pair[[0, 0]])))
            .sum();
        length_px > MOST_WINDING * USUAL_PX[0] * self.levels.len() as f64
    }

    /// Draws the traces that have a `colour`, scaled by those that are `INK` to reach `reach` levels, and a scale bar.
    pub fn add_to(&self, panel: &mut Panel, reach: f64, is_zoomed: bool, colour: impl Fn(usize) -> Colour) {
        let (medians, mut colours): (_, Vec<Colour>) = (self.medians(), (0..self.levels.len()).map(&colour).collect());
        let of = |wanted| (0..self.levels.len()).filter(|&trace| colour(trace) == wanted).collect::<Vec<_>>();
        let height = panel.y.range[1] - panel.y.range[0];
        let gain = height * self.share_per_uv(reach, &of(INK));
        colours.sort_unstable();
        colours.dedup();
        for colour in colours {
            let baselines = of(colour).into_iter().map(|trace| self.levels[trace] - gain * medians[trace]).collect();
            let values = single(self.lfp.select(Along(0), &of(colour)).view());
            panel.add(Stack { x: self.times_ms.clone(), baselines, gain, values, colour });
        }
        // Unless its ends were chosen, the axis grows to hold the traces, within reason, and then by a strip for the scale bar.
        let share = |((trace, _), value): ((usize, usize), &f64)| {
            (self.levels[trace] + gain * (value - medians[trace]) - panel.y.range[0]) / height
        };
        let [low, high] = range(self.lfp.indexed_iter().map(share).chain([0.0, 1.0]));
        if !is_zoomed {
            panel.y.range = [low.max(-0.08) - 0.07, high.min(1.08) + 0.01].map(|share| panel.y.at(share));
        }
        add_scale_bar(panel, 0.06 * height / gain, gain);
    }
}

/// A round number of µV, up to `most_uv`, at the bottom right.
fn add_scale_bar(panel: &mut Panel, most_uv: f64, gain: f64) {
    let decade = 10f64.powf(most_uv.log10().floor());
    let bar_uv = [5.0, 2.0].into_iter().find(|step| step * decade <= most_uv).unwrap_or(1.0) * decade;
    let (x, middle) = (panel.x.at(0.985), panel.y.at(0.035));
    panel.add(Line { width: 2.5, ..Line::new([x; 2], [-0.5, 0.5].map(|end| middle + end * gain * bar_uv), INK) });
    let text = if bar_uv < 1e3 { format!("{} µV", number(bar_uv)) } else { format!("{} mV", number(1e-3 * bar_uv)) };
    panel.add(Text::new(panel.x.at(0.972), middle, format!("LFP {text}"), Anchor::Right));
}
