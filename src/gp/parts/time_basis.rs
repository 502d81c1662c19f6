//! An orthonormal basis for the samples of a window, in which a model's modes are independent.

use ndarray::{Array1, Array2, ArrayView2, ArrayView3, Axis, Slice, s};

use super::cosines::CosineTransform;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;
use crate::numerics::toeplitz::fold;

pub enum TimeBasis {
    Eigenvectors(Box<Eigenvectors>),
    Cosines(CosineTransform),
}

impl TimeBasis {
    pub fn samples(&self) -> usize {
        match self {
            Self::Eigenvectors(vectors) => vectors.matrix.nrows(),
            Self::Cosines(transform) => transform.samples,
        }
    }

    /// (trial, channel, time) in modes, with a row for each mode and trial and a column for each channel.
    pub fn coefficients(&self, lfp: ArrayView3<f64>) -> Array2<f64> {
        let (trials, channels, samples) = lfp.dim();
        let lfp = lfp.as_standard_layout();
        let traces = lfp.view().into_shape_with_order((trials * channels, samples)).expect("the layout is standard");
        let coefficients = match self {
            Self::Eigenvectors(vectors) => vectors.coefficients(traces),
            Self::Cosines(transform) => transform.coefficients(traces),
        };
        reshaped(coefficients, (samples * trials, channels))
    }

    /// From (mode, trace) to (trace, sample).
    pub fn traces(&self, by_mode: ArrayView2<f64>) -> Array2<f64> {
        match self {
            Self::Eigenvectors(vectors) => product(by_mode.t(), vectors.matrix.t()),
            Self::Cosines(transform) => transform.traces(by_mode, Array1::ones(transform.samples).view()),
        }
    }
}

/// Those of a symmetric Toeplitz matrix: first the even ones, then the odd. Working by halves saves half.
pub struct Eigenvectors {
    /// (sample, mode).
    pub matrix: Array2<f64>,
    /// Each half's modes, and their (coordinate, mode) in that half.
    halves: [(Slice, Array2<f64>); 2],
}

impl Eigenvectors {
    pub fn new(matrix: Array2<f64>) -> Self {
        let even = matrix.nrows().div_ceil(2);
        let modes = [Slice::from(..even), Slice::from(even..)];
        let folded = |half: usize| std::mem::take(&mut fold(matrix.slice_axis(Axis(1), modes[half]).t())[half]);
        Self { halves: [0, 1].map(|half| (modes[half], folded(half))), matrix }
    }

    /// From (trace, sample) to (mode, trace).
    fn coefficients(&self, traces: ArrayView2<f64>) -> Array2<f64> {
        let mut coefficients = Array2::zeros((traces.ncols(), traces.nrows()));
        for (half, (modes, basis)) in fold(traces).iter().zip(&self.halves) {
            product_into(coefficients.slice_axis_mut(Axis(0), *modes), basis.t(), half.view());
        }
        coefficients
    }

    /// `by_modeᵀ in_time`, where `in_time` is (mode, place) and each of its rows is even or odd as its mode is.
    /// The places lie symmetrically about the window's middle.
    pub fn at_mirrored_places(&self, by_mode: &Array2<f64>, in_time: &Array2<f64>) -> Array2<f64> {
        let count = in_time.ncols();
        let mut traces = Array2::zeros((by_mode.ncols(), count));
        // The even modes' sum goes to the early places and the odd ones' to the late, and then the two are mixed.
        let (early, late) = traces.view_mut().split_at(Axis(1), count.div_ceil(2));
        for (out, (modes, _)) in [early, late].into_iter().zip(&self.halves) {
            let in_time = in_time.slice(s![*modes, ..out.ncols()]);
            product_into(out, by_mode.slice_axis(Axis(0), *modes).t(), in_time);
        }
        for row in traces.as_slice_mut().unwrap_or_default().chunks_exact_mut(count) {
            let (even, odd) = row.split_at_mut(count.div_ceil(2));
            even.iter_mut().zip(&mut *odd).for_each(|(even, odd)| (*even, *odd) = (*even + *odd, *even - *odd));
            odd.reverse();
        }
        traces
    }
}
