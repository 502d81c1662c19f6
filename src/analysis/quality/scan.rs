//! The one pass over every value: what is not finite, what never changes, and what sits at a limit.

use std::collections::BTreeSet;

use ndarray::{Array3, s};

use crate::domain::{Result, Traces, spans};
use crate::numerics::vectors::vectorized;

/// Values read at once, which fit the cache.
const TILE_VALUES: usize = 1 << 16;
const TILE_SAMPLES: usize = 1 << 13;

/// What all the values of a recording hold.
pub struct Scan {
    pub channels: Vec<Channel>,
    /// The trials with NaN or infinity.
    pub broken_trials: BTreeSet<usize>,
}

/// The lowest and highest values are those of the stretches that are finite throughout.
#[derive(Clone, Copy)]
pub struct Channel {
    pub all_finite: bool,
    pub lowest: Extreme,
    pub highest: Extreme,
}

/// A channel's farthest value on one side, with the most abrupt plateau at that value.
#[derive(Clone, Copy, Default)]
pub struct Extreme {
    pub value: f64,
    /// The plateau's length, or 0 if the value is never held for three samples.
    pub samples: usize,
    /// The larger of the steps onto and off the plateau.
    pub step: f64,
}

impl Extreme {
    /// Takes in a stretch whose farthest value on this side is `value`, which is at least as far as any before.
    fn reach(&mut self, value: f64, stretch: &[f64]) {
        if value != self.value {
            *self = Self { value, ..Self::default() };
        }
        let mut start = 0;
        while let Some(offset) = stretch[start..].iter().position(|&x| x == value) {
            let first = start + offset;
            let samples = stretch[first..].iter().take_while(|&&x| x == value).count();
            start = first + samples;
            let beside = [first.wrapping_sub(1), start].into_iter().filter_map(|place| stretch.get(place));
            let step = beside.fold(0.0, |most: f64, x| most.max((x - value).abs()));
            if samples >= 3 && step * samples as f64 > self.step * self.samples as f64 {
                *self = Self { value, samples, step };
            }
        }
    }
}

pub fn scan(lfp: &dyn Traces) -> Result<Scan> {
    let [trials, channels, samples] = lfp.shape();
    let extreme = |value| Extreme { value, ..Extreme::default() };
    let unseen = Channel { all_finite: true, lowest: extreme(f64::INFINITY), highest: extreme(f64::NEG_INFINITY) };
    let mut scan = Scan { channels: vec![unseen; channels], broken_trials: BTreeSet::new() };
    let most_samples = samples.min(TILE_SAMPLES);
    let most_channels = channels.min(TILE_VALUES / most_samples);
    let most_trials = trials.min(TILE_VALUES / (most_channels * most_samples));
    let mut buffer = Array3::zeros((most_trials, most_channels, most_samples));
    for trials in spans(trials, most_trials) {
        for channels in spans(channels, most_channels) {
            for samples in spans(samples, most_samples) {
                let mut tile = buffer.slice_mut(s![..trials.len(), ..channels.len(), ..samples.len()]);
                lfp.read_into([trials.start, channels.start, samples.start], tile.view_mut())?;
                for (index, stretch) in tile.rows().into_iter().enumerate() {
                    let (trial, channel) =
                        (trials.start + index / channels.len(), channels.start + index % channels.len());
                    scan.take(trial, channel, stretch.as_slice().expect("a row of a tile is contiguous"));
                }
            }
        }
    }
    Ok(scan)
}

impl Scan {
    fn take(&mut self, trial: usize, channel: usize, stretch: &[f64]) {
        let channel = &mut self.channels[channel];
        let Some([lowest, highest]) = finite_range(stretch) else {
            channel.all_finite = false;
            self.broken_trials.insert(trial);
            return;
        };
        if lowest <= channel.lowest.value {
            channel.lowest.reach(lowest, stretch);
        }
        if highest >= channel.highest.value {
            channel.highest.reach(highest, stretch);
        }
    }
}

/// The lowest and highest value, if all are finite.
fn finite_range(values: &[f64]) -> Option<[f64; 2]> {
    const LANES: usize = 8;
    vectorized(
        #[inline(always)]
        || {
            let (mut lowest, mut highest, mut zero) = ([values[0]; LANES], [values[0]; LANES], [0.0; LANES]);
            let (whole, rest) = values.as_chunks::<LANES>();
            let mut last = [values[0]; LANES];
            last[..rest.len()].copy_from_slice(rest);
            let mut take = |chunk: &[f64; LANES]| {
                for lane in 0..LANES {
                    lowest[lane] = if chunk[lane] < lowest[lane] { chunk[lane] } else { lowest[lane] };
                    highest[lane] = if chunk[lane] > highest[lane] { chunk[lane] } else { highest[lane] };
                    // NaN and infinity, and nothing else, give NaN here.
                    zero[lane] += chunk[lane] * 0.0;
                }
            };
            whole.iter().for_each(&mut take);
            take(&last);
            let range = [lowest.into_iter().fold(values[0], f64::min), highest.into_iter().fold(values[0], f64::max)];
            (zero.iter().sum::<f64>() == 0.0).then_some(range)
        },
    )
}
