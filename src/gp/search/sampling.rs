//! A bounded, evenly spread part of a recording, for work that does not need all of it.

use ndarray::{Array3, Axis};

use crate::domain::{Result, Traces};

/// The length, and the trial and first sample of each, of stretches that hold about `values` numbers together.
/// There are at least two where the data allow. They are the longest up to `longest` that tile a trial.
pub fn stretches(
    [trials, channels, samples]: [usize; 3],
    longest: usize,
    values: usize,
) -> (usize, Vec<(usize, usize)>) {
    let per_trial = samples.div_ceil(longest);
    let (length, available) = (samples / per_trial, trials * per_trial);
    let count = values.div_ceil(length * channels).max(2).min(available);
    let start = |index: usize| {
        let first = index * available / count;
        // An even stride could land on the same part of every trial, so the choice rotates within each stride.
        let tile = first + index % ((index + 1) * available / count - first);
        (tile / per_trial, tile % per_trial * length)
    };
    (length, (0..count).map(start).collect())
}

/// Those stretches, as (stretch, channel, time).
pub fn read(lfp: &dyn Traces, length: usize, starts: &[(usize, usize)]) -> Result<Array3<f64>> {
    let mut traces = Array3::zeros((starts.len(), lfp.shape()[1], length));
    let mut place = 0;
    for run in starts.chunk_by(|a, b| (a.0 + 1, a.1) == *b) {
        let out = traces.slice_axis_mut(Axis(0), (place..place + run.len()).into());
        lfp.read_into([run[0].0, 0, run[0].1], out)?;
        place += run.len();
    }
    Ok(traces)
}

/// About `values` numbers, in stretches of at most `longest`.
pub fn sample(lfp: &dyn Traces, longest: usize, values: usize) -> Result<Array3<f64>> {
    let (length, starts) = stretches(lfp.shape(), longest, values);
    read(lfp, length, &starts)
}
