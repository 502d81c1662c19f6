//! Downsampling without aliasing.

use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::{Array3, ArrayViewMut3, s};

use crate::domain::{Result, Traces, spans};
use crate::numerics::vectors::vectorized;

/// New samples that the kernel reaches on each side. With `KAISER_SHAPE` this gives 80 dB over a tenth of the new rate.
const REACH: usize = 26;
const KAISER_SHAPE: f64 = 8.0;
/// The middle of the transition band, in cycles per new sample.
const CUTOFF: f64 = 0.45;
/// Numbers taken from the source at once.
const READ_VALUES: usize = 1 << 20;
/// Traces that share each load of the kernel.
const ROWS: usize = 4;

/// Traces low-passed and thinned as they are read, in bounded memory.
///
/// The first sample keeps its time and nothing is delayed. The gain is within 0.02% of one up to 0.4 of the new rate,
/// and below 10⁻⁴ from half the new rate on. The ends of a trace are mirrored.
pub struct Decimated {
    traces: Arc<dyn Traces>,
    up: usize,
    down: usize,
    /// The weights for a new sample that lies k / `up` of a sample past an old one, for each k.
    kernels: Vec<Vec<f64>>,
}

impl Decimated {
    /// Gives `up` samples for every `down`, where 1 ≤ `up` ≤ `down`.
    pub fn by_ratio(traces: Arc<dyn Traces>, up: usize, down: usize) -> Self {
        let reach = (REACH * down).div_ceil(up);
        let kernel = |phase: usize| {
            let weight = |tap: usize| {
                let new_samples = ((tap as f64 - reach as f64) * up as f64 - phase as f64) / down as f64;
                let (angle, inside) = (2.0 * PI * CUTOFF * new_samples, 1.0 - (new_samples / REACH as f64).powi(2));
                let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
                if inside > 0.0 { sinc * bessel_i0(KAISER_SHAPE * inside.sqrt()) } else { 0.0 }
            };
            let weights: Vec<f64> = (0..=2 * reach).map(weight).collect();
            let sum: f64 = weights.iter().sum();
            weights.iter().map(|weight| weight / sum).collect()
        };
        let kernels = if up == down { vec![vec![1.0]; up] } else { (0..up).map(kernel).collect() };
        Self { traces, up, down, kernels }
    }

    fn read_part(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let ((_, channels, samples), taps) = (out.dim(), self.kernels[0].len());
        let (reach, stored) = (taps / 2, self.traces.shape()[2]);
        let old = |new: usize| new * self.down / self.up;
        let (first, last) = (old(sample), old(sample + samples - 1));
        let (from, to) = (first.saturating_sub(reach), stored.min(last + reach + 1));
        let (lead, length) = (from + reach - first, last - first + taps);
        let mut block = Array3::zeros((1, channels, length));
        self.traces.read_into([trial, channel, from], block.slice_mut(s![.., .., lead..lead + to - from]))?;
        let mirrored = |place: usize| {
            let period = (2 * stored - 2).max(1);
            let folded = (first + place).abs_diff(reach) % period;
            folded.min(period - folded) + lead - from
        };
        let values = block.as_slice_mut().unwrap_or_default();
        for row in values.chunks_exact_mut(length) {
            (0..lead).chain(lead + to - from..length).for_each(|place| row[place] = row[mirrored(place)]);
        }
        for group in spans(channels, ROWS) {
            // A short group repeats its last row.
            let starts = std::array::from_fn::<_, ROWS, _>(|row| (group.start + row).min(channels - 1) * length);
            vectorized(
                #[inline(always)]
                || {
                    for new in sample..sample + samples {
                        let rows = starts.map(|start| &values[start + old(new) - first..][..taps]);
                        let sums = dots(&self.kernels[new * self.down % self.up], rows);
                        group.clone().zip(sums).for_each(|(row, sum)| out[[0, row, new - sample]] = sum);
                    }
                },
            );
        }
        Ok(())
    }
}

impl Traces for Decimated {
    fn shape(&self) -> [usize; 3] {
        let [trials, channels, samples] = self.traces.shape();
        [trials, channels, samples.checked_sub(1).map_or(0, |last| last * self.up / self.down + 1)]
    }

    fn read_into(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, channels, samples) = out.dim();
        // Files interleave their channels, so time is cut first, though never so finely that margins are most of a read.
        let samples_at_once = (READ_VALUES / channels.max(1) * self.up / self.down).max(4 * REACH);
        let channels_at_once = 2 * READ_VALUES / (samples_at_once * self.down / self.up + self.kernels[0].len());
        for place in 0..trials {
            for times in spans(samples, samples_at_once) {
                for rows in spans(channels, channels_at_once) {
                    let origin = [trial + place, channel + rows.start, sample + times.start];
                    self.read_part(origin, out.slice_mut(s![place..=place, rows, times.clone()]))?;
                }
            }
        }
        Ok(())
    }
}

/// With many partial sums, so that it vectorises.
#[inline(always)]
fn dots(kernel: &[f64], rows: [&[f64]; ROWS]) -> [f64; ROWS] {
    const WIDTH: usize = 8;
    let (whole, rest) = kernel.as_chunks::<WIDTH>();
    let parts = rows.map(|row| &row.as_chunks::<WIDTH>().0[..whole.len()]);
    let mut sums = [[0.0; WIDTH]; ROWS];
    for (index, weights) in whole.iter().enumerate() {
        for row in 0..ROWS {
            for lane in 0..WIDTH {
                sums[row][lane] += weights[lane] * parts[row][index][lane];
            }
        }
    }
    // Otherwise the compiler vectorises across the rows, to suit the sums below.
    let sums = std::hint::black_box(sums);
    let tail = |row: usize| rest.iter().zip(&rows[row][WIDTH * whole.len()..]).map(|(a, b)| a * b).sum::<f64>();
    std::array::from_fn(|row| sums[row].iter().sum::<f64>() + tail(row))
}

/// Σ (x/2)²ᵏ / k!², for x up to about 10.
fn bessel_i0(x: f64) -> f64 {
    (1..30).rev().fold(1.0, |rest, k| 1.0 + rest * (0.5 * x / f64::from(k)).powi(2))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn slow_waves_keep_their_size_and_time_and_fast_ones_do_not_alias() {
        let cycles_per_new_sample = [0.0, 0.03, 0.25, 0.4, 0.5, 0.52, 0.7, 0.97];
        for (up, down) in [(1, 2), (1, 12), (2, 5)] {
            let wave = |channel: usize, new_sample: f64| (2.0 * PI * cycles_per_new_sample[channel] * new_sample).cos();
            let old = Array3::from_shape_fn((1, 8, 100 * down), |(_, j, k)| wave(j, (k * up) as f64 / down as f64));
            let decimated = Decimated::by_ratio(Arc::new(old), up, down);
            assert_eq!(decimated.shape(), [1, 8, 100 * up]);
            for ((_, channel, sample), found) in decimated.read(0..1, 0..100 * up - REACH).unwrap().indexed_iter() {
                let (expected, tolerance) =
                    if channel < 4 { (wave(channel, sample as f64), 2e-4) } else { (0.0, 1e-4) };
                assert!(
                    (found - expected).abs() < tolerance,
                    "{up}/{down}, channel {channel}, sample {sample}: {found}"
                );
            }
        }
    }

    #[test]
    fn any_block_reads_as_it_does_in_the_whole() {
        for (stored, up, down) in [(1, 1, 3), (2, 1, 3), (40, 1, 4), (700, 1, 3), (701, 3, 7), (9, 1, 1)] {
            let decimated = Decimated::by_ratio(Arc::new(normal((2, 3, stored), &mut seeded(4, 0))), up, down);
            let whole = decimated.read(0..2, 0..decimated.shape()[2]).unwrap();
            for part in spans(whole.dim().2, 7) {
                let mut block = Array3::zeros((1, 2, part.len()));
                decimated.read_into([1, 1, part.start], block.view_mut()).unwrap();
                assert_eq!(block, whole.slice(s![1.., 1.., part]));
            }
        }
    }
}
