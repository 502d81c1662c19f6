//! The orthonormal cosines of a window of N samples (DCT-II): mode k is √(2 / N) cos(π k (t + ½) / N), and mode 0 is
//! 1 / √N. They mirror the window at its ends rather than wrapping it, so there is no step there to ring.

use std::f64::consts::{PI, SQRT_2};
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex64;
use rayon::prelude::*;
use rustdct::algorithm::Type2And3ConvertToFft;
use rustdct::{Dct2, Dct3, RequiredScratch};

use crate::numerics::vectors::{LANES, rows_mut};

/// A transform of more numbers than this is shared among threads.
const TASK_VALUES: usize = 1 << 17;

/// The cosines at these places, which count samples, as (place, mode).
pub fn cosines(samples: usize, places: impl ExactSizeIterator<Item = f64>) -> Array2<f64> {
    let mut basis = Array2::zeros((places.len(), samples));
    for (mut row, place) in basis.outer_iter_mut().zip(places) {
        let turn = Complex64::cis(PI * (place + 0.5) / samples as f64);
        let mut wave = Complex64::from((2.0 / samples as f64).sqrt());
        for value in &mut row {
            (*value, wave) = (wave.re, wave * turn);
        }
        row[0] = (samples as f64).powf(-0.5);
    }
    basis
}

/// Takes traces to their cosine coefficients and back, by a fast Fourier transform.
#[derive(Clone)]
pub struct CosineTransform {
    plan: Arc<Type2And3ConvertToFft<f64>>,
    pub samples: usize,
}

impl CosineTransform {
    pub fn new(samples: usize) -> Self {
        // rustdct's own choice for a power of two has no vector instructions.
        let fourier = rustfft::FftPlanner::new().plan_fft_forward(samples);
        Self { plan: Arc::new(Type2And3ConvertToFft::new(fourier)), samples }
    }

    fn traces_per_task(&self) -> usize {
        TASK_VALUES.div_ceil(self.samples).next_multiple_of(LANES)
    }

    /// From (trace, sample) to (mode, trace).
    pub fn coefficients(&self, traces: ArrayView2<f64>) -> Array2<f64> {
        let mut coefficients = Array2::zeros((self.samples, traces.nrows()));
        let outs = coefficients.axis_chunks_iter_mut(Axis(1), self.traces_per_task()).into_par_iter();
        outs.zip(traces.axis_chunks_iter(Axis(0), self.traces_per_task()))
            .for_each(|(out, traces)| self.write_coefficients(traces, out));
        coefficients
    }

    fn write_coefficients(&self, traces: ArrayView2<f64>, mut out: ArrayViewMut2<f64>) {
        let scale = (2.0 / self.samples as f64).sqrt();
        let (mut few, mut scratch) = (Array2::zeros((LANES, self.samples)), vec![0.0; self.plan.get_scratch_len()]);
        let mut by_mode: Vec<&mut [f64]> =
            out.outer_iter_mut().map(|row| row.into_slice().expect("a row is contiguous")).collect();
        // A few traces at a time fill whole cache lines of the result.
        for (part, traces) in traces.axis_chunks_iter(Axis(0), LANES).enumerate() {
            few.slice_mut(s![..traces.nrows(), ..]).assign(&traces);
            for trace in rows_mut(&mut few).take(traces.nrows()) {
                self.plan.process_dct2_with_scratch(trace, &mut scratch);
                trace[0] /= SQRT_2;
            }
            let few = few.as_slice().expect("the layout is standard");
            for (mode, row) in by_mode.iter_mut().enumerate() {
                for (trace, out) in row[part * LANES..][..traces.nrows()].iter_mut().enumerate() {
                    *out = scale * few[trace * self.samples + mode];
                }
            }
        }
    }

    /// From (mode, trace), each mode times its weight, to (trace, sample).
    pub fn traces(&self, coefficients: ArrayView2<f64>, weights: ArrayView1<f64>) -> Array2<f64> {
        let mut weights: Array1<f64> = &weights * (2.0 / self.samples as f64).sqrt();
        // rustdct halves the first coefficient.
        weights[0] *= SQRT_2;
        let coefficients = coefficients.as_standard_layout();
        let (count, by_mode) = (coefficients.ncols(), coefficients.as_slice().expect("the layout is standard"));
        let mut traces = vec![0.0; count * self.samples];
        let parts =
            traces.par_chunks_mut(LANES * self.samples).enumerate().with_min_len(self.traces_per_task() / LANES);
        let scratch = || vec![0.0; self.plan.get_scratch_len()];
        parts.for_each_init(scratch, |scratch, (part, few)| {
            let own = part * LANES..part * LANES + few.len() / self.samples;
            for (mode, (row, weight)) in by_mode.chunks_exact(count).zip(&weights).enumerate() {
                for (trace, value) in row[own.clone()].iter().enumerate() {
                    few[trace * self.samples + mode] = weight * value;
                }
            }
            for trace in few.chunks_exact_mut(self.samples) {
                self.plan.process_dct3_with_scratch(trace, scratch);
            }
        });
        Array2::from_shape_vec((count, self.samples), traces).expect("every trace is whole")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn the_fast_transform_is_the_product_with_the_cosines() {
        for (count, samples) in [(19, 1), (19, 2), (19, 3), (19, 16), (19, 61), (1, 100), (3 * TASK_VALUES / 50, 50)] {
            let (transform, generator) = (CosineTransform::new(samples), &mut seeded(1, samples as u64));
            let (traces, weights) = (normal((count, samples), generator), normal(samples, generator));
            let basis = cosines(samples, (0..samples).map(|sample| sample as f64));
            let coefficients = transform.coefficients(traces.view());
            assert_close(&coefficients, &traces.dot(&basis).t(), 1e-12);
            let weighted = (traces.dot(&basis) * &weights).dot(&basis.t());
            assert_close(&transform.traces(coefficients.view(), weights.view()), &weighted, 1e-12);
        }
    }
}
