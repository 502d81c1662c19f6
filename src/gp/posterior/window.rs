//! A model factorised for windows of one length.

use std::f64::consts::TAU;
use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};
use rayon::prelude::*;

use crate::domain::{Reference, Result};
use crate::gp::model::Model;
use crate::gp::parts::field::Fields;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::{ModeBand, SpaceModes};
use crate::gp::parts::time_basis::TimeBasis;
use crate::numerics::linalg::product_into;
use crate::numerics::reshaped;

/// Temporal modes that are independent of each other, in bands that each share a spatial covariance.
pub struct Window {
    pub model: Model,
    pub layout: Layout,
    pub step_ms: f64,
    pub basis: TimeBasis,
    /// One for each band.
    pub fields: Fields,
    pub bands: Vec<Band>,
}

/// Temporal mode k of a band has the covariance Cₖ = signalₖ M + noiseₖ diag(noise variance). With W the spatial
/// modes, its inverse is W diag(precisionₖ) Wᵀ.
pub struct Band {
    pub modes: Range<usize>,
    /// M.
    pub covariance: Array2<f64>,
    pub spatial: SpaceModes,
    pub signal: Array1<f64>,
    pub noise: Array1<f64>,
    /// (temporal mode, spatial mode).
    pub precision: Array2<f64>,
    /// Signal and noise keep one ratio, so every Cₖ is a multiple of one matrix, and each row of `precision` is constant.
    pub is_uniform: bool,
}

impl Band {
    fn new(
        band: ModeBand,
        covariance: Array2<f64>,
        noise_variance: &Array1<f64>,
        reference: Reference,
    ) -> Result<Self> {
        let ModeBand { modes, signal, noise, .. } = band;
        let (by_signal, by_noise) = (signal.view().insert_axis(Axis(1)), noise.view().insert_axis(Axis(1)));
        // With one ratio ρ = noiseₖ / signalₖ, Cₖ = signalₖ (M + ρ diag(noise variance)), and whitening that sum will do.
        let ratios = &noise / &signal;
        let has_one_ratio = ratios.iter().all(|ratio| (ratio / ratios[0] - 1.0).abs() < 1e-10);
        let whitening = has_one_ratio.then(|| {
            let mut total = covariance.clone();
            total.diag_mut().scaled_add(ratios[0], noise_variance);
            SpaceModes::whitening(total, reference)
        });
        // Where the noise is below the signal's rounding error, only the eigendecomposition can set that right.
        let (is_uniform, spatial, variance) = if let Some(Ok(spatial)) = whitening {
            let variance = &by_signal * &Array1::<f64>::ones(spatial.values.len());
            (true, spatial, variance)
        } else {
            let spatial = SpaceModes::new(covariance.view(), noise_variance.view(), reference)?;
            // Wᵀ M W = diag(λ) and Wᵀ diag(noise variance) W = I, so Wᵀ Cₖ W = diag(signalₖ λ + noiseₖ).
            let variance = &by_signal * &spatial.values + by_noise;
            (false, spatial, variance)
        };
        Ok(Self { modes, covariance, spatial, precision: variance.recip(), signal, noise, is_uniform })
    }

    /// This band's rows among those for every mode and trial.
    pub fn rows(&self, trials: usize) -> Range<usize> {
        self.modes.start * trials..self.modes.end * trials
    }

    /// This band's part of `TimeBasis::coefficients` in spatial modes, times `weights` (temporal mode, spatial mode).
    pub fn weighted(&self, coefficients: ArrayView2<f64>, trials: usize, weights: &Array2<f64>) -> Array2<f64> {
        let own = coefficients.slice(s![self.rows(trials), ..]);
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
        let fields = Fields::new(bands.iter().map(|band| band.field.clone()).collect(), layout.electrodes())?;
        let noise_variance = model.noise.in_use(layout);
        let factorise = |(band, covariance)| Band::new(band, covariance, &noise_variance, model.reference);
        let bands = bands.into_par_iter().zip(fields.covariances()?).map(factorise).collect::<Result<_>>()?;
        Ok(Self { model: model.clone(), layout: layout.clone(), step_ms, basis, fields, bands })
    }

    pub fn samples(&self) -> usize {
        self.basis.samples()
    }

    /// Turns trials into unit white noise under the model, as (temporal mode, trial, spatial mode).
    pub fn whiten(&self, lfp: ArrayView3<f64>) -> Array3<f64> {
        let (trials, coefficients) = (lfp.dim().0, self.basis.coefficients(lfp));
        let mut white = Array3::zeros((self.samples(), trials, self.bands[0].spatial.values.len()));
        for band in &self.bands {
            let mut out = white.slice_mut(s![band.modes.clone(), .., ..]);
            let own = reshaped(band.weighted(coefficients.view(), trials, &band.precision.sqrt()), out.dim());
            out.assign(&own);
        }
        white
    }

    /// The log density of a trial of zeros, −½ Σₖ log det 2πCₖ.
    pub fn log_normaliser(&self) -> f64 {
        let of_band = |band: &Band| {
            (&band.precision / TAU).ln().sum() - band.modes.len() as f64 * band.spatial.noise_log_determinant
        };
        0.5 * self.bands.iter().map(of_band).sum::<f64>()
    }

    /// The CSD's variance in each temporal mode.
    pub fn signal(&self) -> Array1<f64> {
        self.bands.iter().flat_map(|band| band.signal.iter().copied()).collect()
    }
}
