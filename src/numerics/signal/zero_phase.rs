//! Forward and backward filtering, of many traces at once.

use ndarray::{ArrayViewMut2, Axis, aview_mut2, aview2, s};

use super::design::{Filter, Section};
use crate::numerics::vectors::vectorized;

/// Traces filtered side by side. A recursion cannot be vectorised along time, but it can across traces.
pub const LANES: usize = 16;
/// Samples that are transposed at once, few enough to stay in the first cache.
const TILE: usize = 128;

type Lanes = [f64; LANES];

/// Applies a filter as `scipy.signal.sosfiltfilt` does, and keeps its buffer between calls.
pub struct ZeroPhase<'a> {
    filter: &'a Filter,
    padded: Vec<Lanes>,
}

impl<'a> ZeroPhase<'a> {
    pub fn new(filter: &'a Filter) -> Self {
        Self { filter, padded: Vec::new() }
    }

    /// Filters each row in place. Rows too short for scipy's padding get as much as they allow.
    pub fn apply(&mut self, mut traces: ArrayViewMut2<f64>) {
        let samples = traces.ncols();
        let Some(last) = samples.checked_sub(1) else { return };
        let padding = self.filter.padding().min(last);
        self.padded.resize(samples + 2 * padding, [0.0; LANES]);
        for mut batch in traces.axis_chunks_iter_mut(Axis(0), LANES) {
            if batch.nrows() < LANES {
                self.padded.fill([0.0; LANES]);
            }
            let lanes = batch.nrows();
            for (times, block) in self.padded[padding..].chunks_mut(TILE).zip(batch.axis_chunks_iter(Axis(1), TILE)) {
                aview_mut2(times).slice_mut(s![..block.ncols(), ..lanes]).reversed_axes().assign(&block);
            }
            for step in 1..=padding {
                let odd = |end: Lanes, inside: Lanes| std::array::from_fn(|lane| 2.0 * end[lane] - inside[lane]);
                self.padded[padding - step] = odd(self.padded[padding], self.padded[padding + step]);
                self.padded[padding + last + step] =
                    odd(self.padded[padding + last], self.padded[padding + last - step]);
            }
            there_and_back(&self.filter.sections, &mut self.padded);
            for (times, mut block) in self.padded[padding..].chunks(TILE).zip(batch.axis_chunks_iter_mut(Axis(1), TILE))
            {
                let samples = block.ncols();
                block.assign(&aview2(times).slice(s![..samples, ..lanes]).t());
            }
        }
    }
}

fn there_and_back(sections: &[Section], signal: &mut [Lanes]) {
    vectorized(
        #[inline(always)]
        || {
            // Plain loops, since an iterator's `for_each` is not inlined and would lose the wide instructions.
            for section in sections {
                run(section, signal[0], signal.iter_mut());
            }
            for section in sections {
                run(section, signal[signal.len() - 1], signal.iter_mut().rev());
            }
        },
    );
}

/// The transposed direct form, started as if the input had always stood at `first`.
#[inline(always)]
fn run<'a>(&Section { b, a }: &Section, first: Lanes, signal: impl Iterator<Item = &'a mut Lanes>) {
    let steady_gain = (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
    let mut near = first.map(|x| (steady_gain - b[0]) * x);
    let mut far = first.map(|x| (b[2] - a[1] * steady_gain) * x);
    for lanes in signal {
        for lane in 0..LANES {
            let x = lanes[lane];
            let y = b[0] * x + near[lane];
            near[lane] = (b[1] * x + far[lane]) - a[0] * y;
            far[lane] = b[2] * x - a[1] * y;
            lanes[lane] = y;
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::signal::Pass;
    use crate::numerics::testing::assert_close;

    /// scipy 1.17 on `n = arange(samples); x = 3 + sin(n * n / samples / 7) + n % 5`, at five evenly spread samples.
    #[test]
    fn filters_match_scipy_even_for_a_narrow_band_at_30_khz() {
        let butterworth = |order, pass, rate_hz| Filter::butterworth("f", order, pass, rate_hz).unwrap();
        let cases = [
            (
                butterworth(4, Pass::Between([8.0, 12.0]), 1000.0),
                600,
                [7.95351260e-02, -1.04433380e-01, 1.33693044e-02, 6.32236496e-03, -2.46767883e-05],
            ),
            (
                butterworth(4, Pass::Between([4.0, 8.0]), 2500.0),
                5000,
                [-3.44416091e-01, 1.10817275e-01, 1.92520814e-02, 3.26203884e-03, -4.74803322e-08],
            ),
            (
                butterworth(4, Pass::Between([4.0, 8.0]), 30_000.0),
                60000,
                [8.97425210e-02, 5.24842682e-02, 1.23800832e-02, 2.17593148e-03, -6.26473993e-15],
            ),
            (
                butterworth(3, Pass::Between([1.0, 300.0]), 1000.0),
                300,
                [-2.33214059e-01, 2.64405822e+00, 5.11813321e-01, -3.17782990e-01, -2.35286747e-01],
            ),
            (
                butterworth(5, Pass::Below(100.0), 1000.0),
                300,
                [2.99675071e+00, 5.50927696e+00, 4.08873311e+00, 4.05474327e+00, 6.02125848e+00],
            ),
            (
                butterworth(2, Pass::Above(10.0), 1000.0),
                300,
                [5.70767404e-01, 2.13781894e+00, 1.10865535e+00, 1.10886468e+00, -6.63069040e-01],
            ),
            (
                Filter::notch("f", 50.0, 2.0, 1000.0).unwrap(),
                900,
                [2.98219792e+00, 7.98189028e+00, 7.54061272e+00, 7.13606980e+00, 7.64955908e+00],
            ),
        ];
        for (filter, samples, expected) in cases {
            let signal = |n: usize| 3.0 + ((n * n) as f64 / samples as f64 / 7.0).sin() + (n % 5) as f64;
            let mut trace = Array2::from_shape_fn((1, samples), |(_, n)| signal(n));
            ZeroPhase::new(&filter).apply(trace.view_mut());
            let found: Array1<f64> = (0..5).map(|place| trace[[0, place * (samples - 1) / 4]]).collect();
            assert_close(&found, &Array1::from(expected.to_vec()), 1e-6);
        }
    }

    #[test]
    fn a_trace_is_filtered_alike_whatever_its_neighbours_and_length() {
        let filter = Filter::butterworth("f", 4, Pass::Between([20.0, 80.0]), 1000.0).unwrap();
        let mut zero_phase = ZeroPhase::new(&filter);
        for samples in [100, 1, 2, 28] {
            let mut alone = normal((LANES + 3, samples), &mut seeded(1, 0));
            let mut together = alone.clone();
            zero_phase.apply(together.view_mut());
            alone.axis_chunks_iter_mut(Axis(0), 1).for_each(|trace| zero_phase.apply(trace));
            assert_eq!(alone, together);
        }
    }
}
