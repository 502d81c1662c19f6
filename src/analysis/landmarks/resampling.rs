//! What the landmarks share: trials pooled into groups, and intervals from resampling those.

use ndarray::{Array2, ArrayView3};
use rand::RngExt;
use rayon::prelude::*;

use crate::numerics::random::{Generator, seeded};
use crate::numerics::statistics::quantile;

/// Trials are dealt in turn into at most this many groups, so that memory does not follow their number.
pub const GROUPS: usize = 32;
const RESAMPLES: u64 = 200;

/// A landmark, or the reason that there is none.
pub type Finding<T> = std::result::Result<T, String>;

/// What `find` gives on each resample in which it finds anything.
pub fn resampled<T: Send>(seed: u64, find: impl Fn(&mut Generator) -> Option<T> + Sync) -> Vec<T> {
    (0..RESAMPLES).into_par_iter().filter_map(|stream| find(&mut seeded(seed, stream))).collect()
}

/// The mean of as many groups as there are along the first axis, drawn with replacement.
pub fn bootstrap_mean(groups: ArrayView3<f64>, generator: &mut Generator) -> Array2<f64> {
    let (count, rows, columns) = groups.dim();
    let mut mean = Array2::zeros((rows, columns));
    for _ in 0..count {
        mean.scaled_add(1.0 / count as f64, &groups.index_axis(ndarray::Axis(0), generator.random_range(0..count)));
    }
    mean
}

/// The middle 95% of the resampled values, widened by half of the `step` at which they are sampled, and holding `value`.
pub fn interval(value: f64, resampled: impl IntoIterator<Item = f64>, step: f64) -> [f64; 2] {
    let mut sorted: Vec<f64> = resampled.into_iter().chain([value]).collect();
    sorted.sort_by(f64::total_cmp);
    [quantile(&sorted, 0.025).min(value) - 0.5 * step, quantile(&sorted, 0.975).max(value) + 0.5 * step]
}

/// The mean step between the depths beside this one. There are two or more, and they ascend or descend.
pub fn step_at(depths_um: &[f64], depth_um: f64) -> f64 {
    let distance = |row: &usize| (depths_um[*row] - depth_um).abs();
    let row = (0..depths_um.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
    let (before, after) = (row.saturating_sub(1), (row + 1).min(depths_um.len() - 1));
    (depths_um[after] - depths_um[before]).abs() / (after - before) as f64
}
