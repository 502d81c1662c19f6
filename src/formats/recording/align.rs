//! Undoes the delays of channels that take turns at a converter.

use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::{Array3, ArrayView1, ArrayViewMut3, s};

use crate::domain::{Result, Traces, spans};
use crate::numerics::vectors::vectorized;

/// Samples that the interpolation reaches on each side.
pub const REACH: usize = 8;
const TAPS: usize = 2 * REACH;
/// Numbers read at once.
const READ_VALUES: usize = 1 << 18;

/// Each channel interpolated at the times when it should have been sampled.
///
/// The error is below 0.1% of a wave's size up to a third of the sampling rate. The ends are mirrored about their
/// own values, which keeps a slope.
pub struct Aligned {
    source: Arc<dyn Traces>,
    /// For each channel, the weights of the samples from `REACH` before to `REACH - 1` after.
    weights: Vec<[f64; TAPS]>,
}

impl Aligned {
    /// `delays` are in samples, from 0 to 1.
    pub fn new(source: Arc<dyn Traces>, delays: impl Iterator<Item = f64>) -> Self {
        Self { source, weights: delays.map(weights).collect() }
    }
}

/// A sinc at −`delay`, under the window exp(β(√(1 − x²) − 1)), which is close to Kaiser's.
fn weights(delay: f64) -> [f64; TAPS] {
    const SHAPE: f64 = 8.0;
    let weights: [f64; TAPS] = std::array::from_fn(|tap| {
        let distance = tap as f64 - REACH as f64 + delay;
        let window = (SHAPE * ((1.0 - (distance / REACH as f64).powi(2)).max(0.0).sqrt() - 1.0)).exp();
        match distance {
            0.0 => 1.0,
            _ if delay == 0.0 => 0.0,
            _ => window * (PI * distance).sin() / (PI * distance),
        }
    });
    let sum: f64 = weights.iter().sum();
    weights.map(|weight| weight / sum)
}

/// Fills the `lead` places before the `count` samples of `row`, and those after them.
fn extend(row: &mut [f64], lead: usize, count: usize) {
    let last = lead + count - 1;
    (0..lead).for_each(|place| row[place] = 2.0 * row[lead] - row[(2 * lead - place).min(last)]);
    (last + 1..row.len())
        .for_each(|place| row[place] = 2.0 * row[last] - row[(2 * last).saturating_sub(place).max(lead)]);
}

#[inline(always)]
fn convolve(row: &[f64], weights: &[f64; TAPS], out: &mut [f64]) {
    // Enough sums at once that none waits for the one before.
    const WIDTH: usize = 32;
    let (whole, rest) = out.as_chunks_mut::<WIDTH>();
    for (index, values) in whole.iter_mut().enumerate() {
        let (near, mut sums) = (&row[index * WIDTH..][..WIDTH + TAPS - 1], [0.0; WIDTH]);
        // Hiding the count of taps keeps this a loop, with each sum in a register.
        for (weight, near) in std::hint::black_box(&weights[..]).iter().zip(near.array_windows::<WIDTH>()) {
            for lane in 0..WIDTH {
                sums[lane] += weight * near[lane];
            }
        }
        *values = sums;
    }
    for (value, near) in rest.iter_mut().zip(row[whole.len() * WIDTH..].windows(TAPS)) {
        *value = weights.iter().zip(near).fold(0.0, |sum, (weight, value)| sum + weight * value);
    }
}

impl Traces for Aligned {
    fn shape(&self) -> [usize; 3] {
        self.source.shape()
    }

    fn read_into(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, channels, samples) = out.dim();
        let at_once = (READ_VALUES / channels.max(1)).max(8 * TAPS).min(samples);
        let (mut block, mut spare) = (Array3::zeros((1, channels, at_once + TAPS)), vec![0.0; at_once]);
        for (index, times) in (0..trials).flat_map(|index| spans(samples, at_once).map(move |times| (index, times))) {
            let first = sample + times.start;
            let (from, to) = (first.saturating_sub(REACH), self.shape()[2].min(sample + times.end + REACH));
            let lead = from + REACH - first;
            self.source
                .read_into([trial + index, channel, from], block.slice_mut(s![.., .., lead..lead + to - from]))?;
            let rows = block.as_slice_mut().into_iter().flat_map(|values| values.chunks_exact_mut(at_once + TAPS));
            let mut part = out.slice_mut(s![index, .., times.clone()]);
            for ((row, weights), mut trace) in rows.zip(&self.weights[channel..]).zip(part.outer_iter_mut()) {
                extend(&mut row[..times.len() + TAPS], lead, to - from);
                let is_contiguous = trace.is_standard_layout();
                let values = trace.as_slice_mut().unwrap_or(&mut spare[..times.len()]);
                vectorized(
                    #[inline(always)]
                    || convolve(row, weights, values),
                );
                if !is_contiguous {
                    trace.assign(&ArrayView1::from(&spare[..times.len()]));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waves_that_were_sampled_late_come_back_to_their_time() {
        for cycles in [0.0, 0.04, 0.2, 0.33] {
            let wave = |time: f64| (2.0 * PI * cycles * time + 0.3).cos();
            let late = Array3::from_shape_fn((1, 12, 80), |(_, slot, sample)| wave(sample as f64 + slot as f64 / 12.0));
            let aligned = Aligned::new(Arc::new(late), (0..12).map(|slot| f64::from(slot) / 12.0));
            for ((.., sample), found) in aligned.read(0..1, REACH..80 - REACH).unwrap().indexed_iter() {
                assert!((found - wave((sample + REACH) as f64)).abs() < 1e-3, "{cycles} cycles a sample: {found}");
            }
        }
    }

    #[test]
    fn a_slope_is_kept_to_the_ends_in_blocks_of_any_size_and_layout() {
        let late = Array3::from_shape_fn((2, 2, 30), |(trial, _, sample)| (trial * 100 + sample) as f64 + 0.5);
        let aligned = Aligned::new(Arc::new(late), [0.5, 0.5].into_iter());
        for part in [1, 7, 30].into_iter().flat_map(|size| spans(30, size)) {
            let mut block = Array3::zeros((part.len(), 2, 2)).reversed_axes();
            aligned.read_into([0, 0, part.start], block.view_mut()).unwrap();
            for ((trial, _, sample), found) in block.indexed_iter() {
                assert!((found - (trial * 100 + part.start + sample) as f64).abs() < 1e-9);
            }
        }
    }
}
