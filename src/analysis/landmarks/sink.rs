//! The first strong sink of the evoked CSD, which marks the input layer of sensory cortex.

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, Zip, s};
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::curves::{half_strength, onset_before, peak_from, vertex};
use super::resampling::{Finding, bootstrap_mean, interval, resampled, step_at};
use crate::domain::{DepthAxis, TimeAxis};
use crate::numerics::linalg::product;
use crate::numerics::random::{Generator, seeded};

/// With fewer, the noise is judged by the baseline.
pub const FEWEST_TRIALS: usize = 10;
pub const FEWEST_BASELINE_SAMPLES: usize = 10;
/// A sink is strong from this share of the strongest one. For the onset at one depth, the second share will do.
const STRONG: f64 = 0.3;
const NOTABLE: f64 = 0.1;
/// Sinks that grow strong within this time of the first are simultaneous, as those of the thalamic input to layers 4
/// and 6 are. One with this share of the strongest one's peak is its equal.
const SIMULTANEOUS_MS: f64 = 3.0;
const EQUAL: f64 = 0.8;
/// The chance that any point stands out when there is no response, and the sign flips that judge it.
const LEVEL: f64 = 0.01;
const FLIPS: usize = 999;
/// A baseline is short and its samples are alike, so it understates the noise. This many of its sds stand out.
const BASELINE_SDS: f64 = 8.0;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EarlySink {
    /// Its centre as it rises.
    pub depth_um: f64,
    /// Like every interval here, 95% for the noise, widened by half a step. It does not allow for the method's bias.
    pub depth_interval_um: [f64; 2],
    /// When it passes a fifth of its peak.
    pub onset_ms: f64,
    pub onset_interval_ms: [f64; 2],
    pub peak_ms: f64,
    /// In µA/mm³, from the baseline.
    pub peak_csd: f64,
    /// Where it has at least half of its strength as it rises.
    pub extent_um: [f64; 2],
    /// The depths of other sinks that are as early and about as strong.
    pub rivals_um: Vec<f64>,
    /// What the noise was judged by: `trials` or `baseline`.
    pub noise_from: String,
}

/// What the noise of an evoked CSD is judged by.
pub enum Scatter {
    /// (group, depth, time): averages of groups of trials, whose mean is the evoked CSD.
    Trials(Array3<f64>),
    /// (depth, time): the evoked CSD before the stimulus, about its mean.
    Baseline(Array2<f64>),
}

/// An evoked CSD after the stimulus, less its mean before.
pub struct Evoked<'a> {
    /// (depth, time).
    csd: Array2<f64>,
    depths_um: &'a [f64],
    time: TimeAxis,
    scatter: Scatter,
    /// Of each point: a sink stands out from the noise below this.
    bounds: Array2<f64>,
    /// Which way is down, if that is known.
    depth_axis: Option<DepthAxis>,
}

/// Where and when a sink grows strong.
#[derive(Clone, Copy)]
struct Rise {
    row: usize,
    first: usize,
    peak_csd: f64,
}

/// A sink as one map shows it.
struct Located {
    depth_um: f64,
    row: usize,
    /// In samples.
    onset: f64,
    peak: usize,
    /// The mean CSD at each depth as it rises.
    profile: Array1<f64>,
    rivals_um: Vec<f64>,
}

impl<'a> Evoked<'a> {
    pub fn new(
        csd: Array2<f64>,
        depths_um: &'a [f64],
        time: TimeAxis,
        scatter: Scatter,
        depth_axis: Option<DepthAxis>,
        seed: u64,
    ) -> Self {
        let bounds = match &scatter {
            Scatter::Trials(groups) => flipped_bounds(groups, seed),
            Scatter::Baseline(baseline) => {
                let variances = baseline.var_axis(Axis(1), 1.0);
                // A depth whose baseline happens to be quiet is held to the average of all.
                let usual = variances.mean().unwrap_or(0.0);
                Array2::from_shape_fn(csd.dim(), |(row, _)| -BASELINE_SDS * variances[row].max(usual).sqrt())
            }
        };
        Self { csd, depths_um, time, scatter, bounds, depth_axis }
    }

    /// Whether a point stands out from the noise, and is lower than the depths on both sides. One at an end of the
    /// probe never is, since its centre may lie beyond.
    fn is_centre(&self, csd: ArrayView2<f64>, (row, sample): (usize, usize)) -> bool {
        let value = csd[[row, sample]];
        (1..csd.nrows() - 1).contains(&row)
            && value < self.bounds[[row, sample]]
            && value <= csd[[row - 1, sample]].min(csd[[row + 1, sample]])
    }

    fn strongest(&self, csd: ArrayView2<f64>) -> f64 {
        csd.indexed_iter().filter(|(at, _)| self.is_centre(csd, *at)).fold(0.0, |least, (_, value)| value.min(least))
    }

    /// The first strong sink, and those that are simultaneous and lie apart from it.
    fn earliest(&self, csd: ArrayView2<f64>) -> Vec<Rise> {
        let (strong, mut rises) = (STRONG * self.strongest(csd), Vec::<Rise>::new());
        for (sample, values) in csd.columns().into_iter().enumerate() {
            if rises.first().is_some_and(|rise| (sample - rise.first) as f64 * self.time.step_ms() > SIMULTANEOUS_MS) {
                break;
            }
            let mut rows: Vec<usize> =
                (0..values.len()).filter(|&row| values[row] <= strong && self.is_centre(csd, (row, sample))).collect();
            rows.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
            for row in rows {
                let is_joined =
                    |rise: &Rise| (row.min(rise.row)..=row.max(rise.row)).all(|between| values[between] < 0.5 * strong);
                if !rises.iter().any(is_joined) {
                    rises.push(Rise { row, first: sample, peak_csd: csd[[row, peak_from(csd.row(row), sample)]] });
                }
            }
        }
        rises
    }

    /// Of the earliest sinks that are equals, the top one; or the strongest, if it is not known which way is up.
    fn locate(&self, csd: ArrayView2<f64>) -> Option<Located> {
        let mut rises = self.earliest(csd);
        rises.sort_by(|a, b| a.peak_csd.total_cmp(&b.peak_csd));
        let least = EQUAL * rises.first()?.peak_csd;
        rises.retain(|rise| rise.peak_csd <= least);
        match self.depth_axis {
            Some(DepthAxis::Down) => rises.sort_by_key(|rise| rise.row),
            Some(DepthAxis::Up) => rises.sort_by_key(|rise| std::cmp::Reverse(rise.row)),
            None => {}
        }
        let Rise { row: first_row, first, .. } = rises[0];
        let rivals_um = rises[1..].iter().map(|rise| self.depths_um[rise.row]).collect();
        // By its peak a sink has spread to other layers, so its depth is taken over the first half of its rise.
        let halfway = first.midpoint(peak_from(csd.row(first_row), first));
        let profile = csd.slice(s![.., first..=halfway]).mean_axis(Axis(1))?;
        let mut row = first_row;
        while let Some(lower) = [row - 1, row + 1]
            .into_iter()
            .find(|&next| (1..csd.nrows() - 1).contains(&next) && profile[next] < profile[row])
        {
            row = lower;
        }
        let peak = peak_from(csd.row(row), first);
        let depth_um = vertex(&self.depths_um[row - 1..=row + 1], profile.slice(s![row - 1..=row + 1]));
        Some(Located { depth_um, row, onset: onset_before(csd.row(row), peak), peak, profile, rivals_um })
    }

    /// Another map that the noise might have given.
    fn resample(&self, generator: &mut Generator) -> Array2<f64> {
        match &self.scatter {
            Scatter::Trials(groups) => bootstrap_mean(groups.view(), generator),
            Scatter::Baseline(baseline) => {
                // The baseline is played forward and back from a random place, so that it has no jumps.
                let length = baseline.ncols();
                let (start, sign) =
                    (generator.random_range(0..2 * length), if generator.random() { 1.0 } else { -1.0 });
                let folded = |sample: usize| (sample % (2 * length)).min(2 * length - 1 - sample % (2 * length));
                Zip::indexed(&self.csd)
                    .map_collect(|(row, sample), value| value + sign * baseline[[row, folded(start + sample)]])
            }
        }
    }

    fn time_ms(&self, place: f64) -> f64 {
        self.time.start_ms + place * self.time.step_ms()
    }

    /// With the profile over depth that it was read from.
    pub fn early_sink(&self, seed: u64) -> Finding<(EarlySink, Array1<f64>)> {
        let noise_from = if matches!(self.scatter, Scatter::Trials(_)) { "trials" } else { "baseline" };
        let Located { depth_um, row, onset, peak, profile, rivals_um } = self.locate(self.csd.view()).ok_or_else(|| {
            format!(
                "no sink between the ends of the probe stands out from the noise of the {noise_from} from {} to {} ms",
                self.time.start_ms,
                self.time.time_ms(self.time.samples - 1)
            )
        })?;
        let others = resampled(seed, |generator| self.locate(self.resample(generator).view()));
        let (onset_ms, step_um) = (self.time_ms(onset), step_at(self.depths_um, depth_um));
        let sink = EarlySink {
            depth_um,
            depth_interval_um: interval(depth_um, others.iter().map(|other| other.depth_um), step_um),
            onset_ms,
            onset_interval_ms: interval(
                onset_ms,
                others.iter().map(|other| self.time_ms(other.onset)),
                self.time.step_ms(),
            ),
            peak_ms: self.time.time_ms(peak),
            peak_csd: self.csd[[row, peak]],
            extent_um: [
                half_strength(self.depths_um, &profile, row, (0..row).rev()),
                half_strength(self.depths_um, &profile, row, row + 1..profile.len()),
            ],
            rivals_um,
            noise_from: noise_from.into(),
        };
        Ok((sink, profile))
    }

    /// At each depth, when its first sink of any note sets in.
    pub fn onsets_ms(&self) -> Vec<Option<f64>> {
        let notable = NOTABLE * self.strongest(self.csd.view());
        let onset_ms = |(trace, bounds): (ArrayView1<f64>, ArrayView1<f64>)| {
            let first = trace.iter().zip(bounds).position(|(value, bound)| *value < bound.min(notable))?;
            Some(self.time_ms(onset_before(trace, peak_from(trace, first))))
        };
        self.csd.outer_iter().zip(self.bounds.outer_iter()).map(onset_ms).collect()
    }
}

/// For each point, the mean that the strongest sink of all passes by a chance of `LEVEL` when each group's sign is
/// flipped at random. A point's t rises with Σx / √Σx², in which signs change only the sum.
fn flipped_bounds(groups: &Array3<f64>, seed: u64) -> Array2<f64> {
    let (count, generator) = (groups.dim().0, &mut seeded(seed, u64::MAX));
    let signs = Array2::from_shape_simple_fn((FLIPS, count), || if generator.random() { 1.0 } else { -1.0 });
    let lengths = groups.map_axis(Axis(0), |values| values.dot(&values).sqrt());
    let of_depth = |row: usize| {
        let scaled = &groups.index_axis(Axis(1), row) / &lengths.row(row).mapv(|length| length.max(f64::MIN_POSITIVE));
        let mut largest = Array1::<f64>::zeros(FLIPS);
        for some in scaled.axis_chunks_iter(Axis(1), 256) {
            let sums = product(signs.view(), some);
            Zip::from(&mut largest)
                .and(sums.rows())
                .for_each(|largest, sums| *largest = sums.fold(*largest, |a, b| a.max(*b)));
        }
        largest
    };
    let larger = |a: Array1<f64>, b: Array1<f64>| Zip::from(&a).and(&b).map_collect(|a, b| a.max(*b));
    let mut largest =
        (0..lengths.nrows()).into_par_iter().map(of_depth).reduce(|| Array1::zeros(FLIPS), larger).to_vec();
    largest.sort_by(f64::total_cmp);
    let critical = largest[FLIPS - (LEVEL * (FLIPS + 1) as f64) as usize];
    // Σx / √Σx² < −critical where the mean is under −critical √Σx² / n.
    lengths * (-critical / count as f64)
}
