//! A model factorised for windows of one length.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, Slice, s};
use rayon::prelude::*;

use crate::domain::Result;
use crate::gp::model::{Model, Process};
use crate::gp::parts::cosines::cosines;
use crate::gp::parts::kernels::lag_covariances;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::{ModeBand, SpaceModes};
use crate::gp::parts::space::Space;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;
use crate::numerics::toeplitz::fold;

/// Temporal modes that are independent of each other, in bands that each share a spatial covariance.
pub struct Window {
    /// (sample, mode), orthonormal.
    pub basis: Array2<f64>,
    pub bands: Vec<Band>,
    /// The even modes and the odd ones, each with their (coordinate, mode) in that half. Working by halves saves half.
    halves: [(Slice, Array2<f64>); 2],
}

pub struct Band {
    pub modes: Range<usize>,
    pub space: Space,
    /// Of the noiseless LFP at the electrodes, for a CSD of unit variance.
    pub covariance: Array2<f64>,
    pub spatial: SpaceModes,
    /// For each temporal mode, the variance of the CSD, and that of the noise as a multiple of each channel's.
    pub signal: Array1<f64>,
    pub noise: Array1<f64>,
    /// (temporal mode, spatial mode): the reciprocal of the data's variance.
    pub precision: Array2<f64>,
}

impl Band {
    fn new(model: &Model, layout: &Layout, ModeBand { modes, space, signal, noise }: ModeBand) -> Result<Self> {
        let covariance = space.covariance(layout.electrodes_um.view())?;
        let spatial = SpaceModes::new(covariance.view(), model.noise.in_use(layout).view(), model.reference)?;
        let precision =
            (&signal.view().insert_axis(Axis(1)) * &spatial.values + noise.view().insert_axis(Axis(1))).recip();
        Ok(Self { modes, space: space.clone(), covariance, spatial, signal, noise, precision })
    }

    /// This band's part of `Window::coefficients` in spatial modes, times `weights`, with a row for each mode and trial.
    pub fn weighted(&self, coefficients: &Array2<f64>, trials: usize, weights: &Array2<f64>) -> Array2<f64> {
        let own = coefficients.slice(s![self.modes.start * trials..self.modes.end * trials, ..]);
        let mut rotated = Array2::zeros((own.nrows(), self.spatial.values.len()));
        product_into(rotated.view_mut(), own, self.spatial.basis.view());
        for (mut rows, weights) in rotated.axis_chunks_iter_mut(Axis(0), trials).zip(weights.outer_iter()) {
            rows *= &weights;
        }
        rotated
    }
}

impl Window {
    pub fn new(model: &Model, layout: &Layout, step_ms: f64, samples: usize) -> Result<Self> {
        let (basis, bands) = model.temporal_modes(step_ms, samples)?;
        let bands = bands.into_par_iter().map(|band| Band::new(model, layout, band)).collect::<Result<_>>()?;
        let modes = match model.process {
            Process::Separable(_) => [Slice::from(..samples.div_ceil(2)), Slice::from(samples.div_ceil(2)..)],
            Process::Spectral(_) => [0, 1].map(|first| Slice::new(first, None, 2)),
        };
        let folded = |half: usize| std::mem::take(&mut fold(basis.slice_axis(Axis(1), modes[half]).t())[half]);
        let halves = [0, 1].map(|half| (modes[half], folded(half)));
        Ok(Self { basis, bands, halves })
    }

    pub fn samples(&self) -> usize {
        self.basis.nrows()
    }

    /// Trials in temporal modes, with a row for each mode and trial and a column for each channel.
    pub fn coefficients(&self, lfp: ArrayView3<f64>) -> Array2<f64> {
        let (trials, channels, samples) = lfp.dim();
        let lfp = lfp.as_standard_layout();
        let traces = lfp.view().into_shape_with_order((trials * channels, samples)).expect("the layout is standard");
        let mut coefficients = Array2::zeros((samples, trials * channels));
        for (half, (modes, basis)) in fold(traces).iter().zip(&self.halves) {
            product_into(coefficients.slice_axis_mut(Axis(0), *modes), basis.t(), half.view());
        }
        reshaped(coefficients, (samples * trials, channels))
    }

    /// `by_modeᵀ in_time`, where `in_time` is the `covariance_with` these places.
    pub fn at_places(&self, by_mode: &Array2<f64>, in_time: &Array2<f64>, places: &[f64]) -> Array2<f64> {
        let (count, end) = (places.len(), self.samples() as f64 - 1.0);
        let mut traces = Array2::zeros((by_mode.ncols(), count));
        if !places.iter().zip(places.iter().rev()).all(|(early, late)| early + late == end) {
            product_into(traces.view_mut(), by_mode.t(), in_time.view());
            return traces;
        }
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

    /// Turns trials into unit white noise under the model, as (temporal mode, trial, spatial mode).
    pub fn whiten(&self, lfp: ArrayView3<f64>) -> Array3<f64> {
        let (trials, coefficients) = (lfp.dim().0, self.coefficients(lfp));
        let mut white = Array3::zeros((self.samples(), trials, self.bands[0].spatial.values.len()));
        for band in &self.bands {
            let mut out = white.slice_mut(s![band.modes.clone(), .., ..]);
            let own = reshaped(band.weighted(&coefficients, trials, &band.precision.sqrt()), out.dim());
            out.assign(&own);
        }
        white
    }

    /// The log density of a trial of zeros.
    pub fn log_normaliser(&self) -> f64 {
        let of_band = |band: &Band| {
            (&band.precision / std::f64::consts::TAU).ln().sum()
                - band.modes.len() as f64 * band.spatial.noise_log_determinant
        };
        0.5 * self.bands.iter().map(of_band).sum::<f64>()
    }

    fn signal(&self) -> Array1<f64> {
        self.bands.iter().flat_map(|band| band.signal.iter().copied()).collect()
    }

    /// The square of the whole CSD's `covariance_with`. Cosines swell at a window's ends, which the data do not, so for
    /// them it is the mean over the window.
    pub fn squared_covariance_with(&self, model: &Model, step_ms: f64, places: &[f64]) -> Array2<f64> {
        match &model.process {
            Process::Separable(_) => self.covariance_with(model, step_ms, None, places).pow2(),
            Process::Spectral(_) => {
                Array2::<f64>::ones((1, places.len()))
                    * (self.signal().pow2() / self.samples() as f64).insert_axis(Axis(1))
            }
        }
    }

    /// (mode, time): the covariance of each temporal mode with the CSD, or one component of it, at these places,
    /// which count samples from the window's first.
    pub fn covariance_with(
        &self,
        model: &Model,
        step_ms: f64,
        component: Option<usize>,
        places: &[f64],
    ) -> Array2<f64> {
        match &model.process {
            Process::Spectral(process) => {
                let width_hz = 500.0 / (step_ms * self.samples() as f64);
                let shares =
                    Array1::from_shape_fn(self.samples(), |mode| process.share(component, mode as f64 * width_hz));
                (cosines(self.samples(), places.iter().copied()) * (shares * self.signal())).reversed_axes()
            }
            Process::Separable(process) => {
                let on_sample = |place: &f64| place.fract() == 0.0 && (0.0..self.samples() as f64).contains(place);
                let components = component.map_or(&process.components[..], |index| &process.components[index..=index]);
                if !places.iter().all(on_sample) {
                    let at = |(sample, place): (usize, usize)| {
                        components.iter().map(|part| part.covariance((places[place] - sample as f64) * step_ms)).sum()
                    };
                    return product(self.basis.t(), Array2::from_shape_fn((self.samples(), places.len()), at).view());
                }
                if component.is_none() {
                    let samples: Vec<usize> = places.iter().map(|&place| place as usize).collect();
                    return (self.basis.select(Axis(0), &samples) * &self.bands[0].signal).reversed_axes();
                }
                let lags = lag_covariances(components, step_ms, self.samples());
                let at = |(sample, place): (usize, usize)| lags[sample.abs_diff(places[place] as usize)];
                product(self.basis.t(), Array2::from_shape_fn((self.samples(), places.len()), at).view())
            }
        }
    }
}
