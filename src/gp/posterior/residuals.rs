//! How well a model predicts each channel from all the others.
//!
//! With P the inverse covariance of one temporal mode, that prediction misses channel c by (Py)c / Pcc, and the model
//! expects a variance of 1 / Pcc. So leaving out every channel in turn costs no more than one prediction.

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, CowArray, Ix2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::window::Window;
use crate::domain::{Action, Family, Warning, list_some};
use crate::gp::parts::cosines::CosineTransform;
use crate::gp::parts::time_basis::TimeBasis;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;
use crate::numerics::statistics::{INTERVAL_SDS, median};

/// A frequency band rests on at least this many numbers.
const BAND_VALUES: usize = 100;
/// Errors this many times larger or smaller than the model expects mark a poor fit.
const POOR_RATIO: f64 = 1.5;
/// A channel fits badly when its ratio is this many times the median channel's.
const ODD_CHANNEL: f64 = 3.0;
/// A spectral model judges each depth by its own noise, so an odd channel must also miss by this share of the LFP's RMS.
const ODD_SHARE: f64 = 0.1;

/// Each channel predicted from all the others, on an evenly spread sample of the data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Residuals {
    /// How often the 95% interval held, before any `interval_scale`.
    pub coverage: f64,
    pub by_channel: Vec<ChannelResidual>,
    pub by_frequency: Vec<BandResidual>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ChannelResidual {
    pub channel: usize,
    pub rms_error_uv: f64,
    /// That error over the one that the model expects. It is near 1 when the model is right.
    pub error_ratio: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BandResidual {
    pub from_hz: f64,
    pub to_hz: f64,
    /// The RMS error in this band over the one that the model expects.
    pub error_ratio: f64,
}

pub struct LeftOut {
    pub residuals: Residuals,
    /// The factor by which intervals must widen to hold 95% of the errors.
    pub interval_scale: f64,
    /// Of the data that were predicted.
    pub lfp_rms_uv: f64,
}

/// The errors in each temporal mode, and the variances that the model expects of them.
struct Misses {
    /// (mode, stretch, channel).
    errors: Array3<f64>,
    /// (mode, channel).
    variances: Array2<f64>,
}

impl Misses {
    fn new(window: &Window, lfp: ArrayView3<f64>) -> Self {
        let ((stretches, channels, samples), coefficients) = (lfp.dim(), window.basis.coefficients(lfp));
        let mut errors = Array2::zeros((samples * stretches, channels));
        let mut variances = Array2::zeros((samples, channels));
        let (mut later_errors, mut later_variances, mut parts) = (errors.view_mut(), variances.view_mut(), Vec::new());
        for band in &window.bands {
            let (own_errors, own_variances);
            (own_errors, later_errors) = later_errors.split_at(Axis(0), band.rows(stretches).len());
            (own_variances, later_variances) = later_variances.split_at(Axis(0), band.modes.len());
            parts.push((band, own_errors, own_variances));
        }
        parts.into_par_iter().with_max_len(1).for_each(|(band, mut errors, mut variances)| {
            // P = W diag(precision) Wᵀ, so Pcc = Σⱼ precisionⱼ Wcⱼ².
            product_into(variances.view_mut(), band.precision.view(), band.spatial.basis.pow2().t());
            variances.mapv_inplace(f64::recip);
            let weighted = band.weighted(coefficients.view(), stretches, &band.precision);
            product_into(errors.view_mut(), weighted.view(), band.spatial.basis.t());
            for (mut errors, variances) in errors.axis_chunks_iter_mut(Axis(0), stretches).zip(variances.outer_iter()) {
                errors *= &variances;
            }
        });
        Self { errors: reshaped(errors, (samples, stretches, channels)), variances }
    }

    /// With a column for each stretch and channel.
    fn by_mode(&self) -> CowArray<'_, f64, Ix2> {
        let (modes, stretches, channels) = self.errors.dim();
        self.errors.to_shape((modes, stretches * channels)).expect("both shapes have the same size")
    }

    /// The same in cosines, which have a frequency each.
    fn in_cosines(self, basis: &TimeBasis) -> Self {
        let TimeBasis::Eigenvectors(vectors) = basis else { return self };
        let to_cosines = CosineTransform::new(basis.samples()).coefficients(vectors.matrix.t());
        let errors = reshaped(product(to_cosines.view(), self.by_mode().view()), self.errors.dim());
        Self { errors, variances: product(to_cosines.pow2().view(), self.variances.view()) }
    }

    /// In octaves down from the highest frequency, as far as there are numbers enough.
    fn by_frequency(&self, rate_hz: f64) -> Vec<BandResidual> {
        let (samples, stretches, channels) = self.errors.dim();
        // For each mode, the mean of error² / variance.
        let ratio = |mode: usize| {
            let squares = self.errors.index_axis(Axis(0), mode).pow2().sum_axis(Axis(0));
            (squares / self.variances.row(mode)).sum() / (stretches * channels) as f64
        };
        let ratios = Array1::from_shape_fn(samples, ratio);
        let mut edges = vec![samples];
        while edges[0] / 2 * stretches * channels >= BAND_VALUES {
            edges.insert(0, edges[0] / 2);
        }
        edges.insert(0, 0);
        let band = |edges: &[usize]| BandResidual {
            from_hz: 0.5 * rate_hz * edges[0] as f64 / samples as f64,
            to_hz: 0.5 * rate_hz * edges[1] as f64 / samples as f64,
            error_ratio: ratios.slice(s![edges[0]..edges[1]]).mean().unwrap_or(0.0).sqrt(),
        };
        edges.windows(2).map(band).collect()
    }
}

impl LeftOut {
    pub fn new(window: &Window, lfp: ArrayView3<f64>) -> Self {
        let (misses, (stretches, channels, samples)) = (Misses::new(window, lfp), lfp.dim());
        // A row for each stretch and channel.
        let mut in_time = window.basis.traces(misses.by_mode().view());
        let expected = (misses.variances.sum_axis(Axis(0)) / samples as f64).sqrt();
        let mut squares = Array1::<f64>::zeros(channels);
        for (row, mut errors) in in_time.outer_iter_mut().enumerate() {
            squares[row % channels] += errors.dot(&errors);
            let per_half_width = (INTERVAL_SDS * expected[row % channels]).recip();
            errors.mapv_inplace(|error| error.abs() * per_half_width);
        }
        let found = (squares / (stretches * samples) as f64).sqrt();
        let of_channel = |(row, &channel): (usize, &usize)| ChannelResidual {
            channel,
            rms_error_uv: found[row],
            error_ratio: found[row] / expected[row],
        };
        let by_channel = window.layout.channels.iter().enumerate().map(of_channel).collect();

        // Each error as a share of its interval's half width.
        let scores = in_time.as_slice_memory_order_mut().expect("an owned array is contiguous");
        let coverage = scores.iter().filter(|&&score| score < 1.0).count() as f64 / scores.len() as f64;
        let rank = (0.95 * scores.len() as f64) as usize;
        let (interval_scale, (by_frequency, lfp_rms_uv)) = rayon::join(
            // The bits of sizes sort as they do.
            || *scores.select_nth_unstable_by_key(rank, |score| score.to_bits()).1,
            || (misses.in_cosines(&window.basis).by_frequency(1000.0 / window.step_ms), sd(lfp)),
        );
        Self { residuals: Residuals { coverage, by_channel, by_frequency }, interval_scale, lfp_rms_uv }
    }
}

/// ndarray's own divides at every value.
fn sd(values: ArrayView3<f64>) -> f64 {
    let mean = values.sum() / values.len() as f64;
    (values.fold(0.0, |sum, value| sum + (value - mean).powi(2)) / values.len() as f64).sqrt()
}

impl Residuals {
    /// The band in which the errors are furthest from what the model expects, if that makes it a poor fit.
    pub fn poor_band(&self, family: Family) -> Option<&BandResidual> {
        let miss = |band: &&BandResidual| band.error_ratio.ln().abs();
        // A spectral fit errs on the wide side for the traces' means, on purpose.
        let is_meant =
            |band: &&BandResidual| family == Family::Spectral && band.from_hz == 0.0 && band.error_ratio < 1.0;
        self.by_frequency
            .iter()
            .filter(|band| !is_meant(band))
            .max_by(|a, b| miss(a).total_cmp(&miss(b)))
            .filter(|band| miss(band) > POOR_RATIO.ln())
    }

    pub fn warnings(&self, family: Family, lfp_rms_uv: f64) -> Vec<Warning> {
        self.poor_fit_warning(family).into_iter().chain(self.odd_channels_warning(family, lfp_rms_uv)).collect()
    }

    fn poor_fit_warning(&self, family: Family) -> Option<Warning> {
        let BandResidual { from_hz, to_hz, error_ratio } = self.poor_band(family)?;
        let remedy = match family {
            Family::Separable => "try the default, model.family \"spectral\"",
            Family::Spectral => "look for bad channels and artefacts, or fit these data anew",
        };
        let detail = format!(
            "the model fits badly: from {from_hz:.0} to {to_hz:.0} Hz it misses a channel that is left out by \
             {error_ratio:.2} times what it expects, and its 95% intervals hold {:.0}% of the time, so its \
             standard deviations and errors are not to be trusted; {remedy}",
            100.0 * self.coverage
        );
        let default = Action::Run.setting("Use the default model", json!({"model": null, "restarts": null}));
        Some(Warning::new("poor_fit", detail).offering(Some(default).filter(|_| family == Family::Separable)))
    }

    fn odd_channels_warning(&self, family: Family, lfp_rms_uv: f64) -> Option<Warning> {
        let typical_ratio = median(self.by_channel.iter().map(|residual| residual.error_ratio));
        let odd_ratio = (ODD_CHANNEL * typical_ratio).max(POOR_RATIO);
        let is_odd = |residual: &&ChannelResidual| {
            let matters = family == Family::Separable || residual.rms_error_uv > ODD_SHARE * lfp_rms_uv;
            residual.error_ratio > odd_ratio && matters
        };
        let odd = || self.by_channel.iter().filter(is_odd);
        let worst = odd().max_by(|a, b| a.error_ratio.total_cmp(&b.error_ratio))?.channel;
        let channels: Vec<usize> = odd().map(|residual| residual.channel).collect();
        let detail = format!(
            "channels {} are predicted from the others over {ODD_CHANNEL} times worse than a typical one. A bad \
             channel does that to its neighbours too, and so does a very sharp source; see residuals.by_channel, \
             and exclude the worst or set model.noise_variance to \"per_channel\"",
            list_some(&channels)
        );
        let leave_out =
            Action::Run.setting(format!("Leave out channel {worst}"), json!({"select": {"exclude_channels": [worst]}}));
        Some(Warning::new("poorly_fitted_channels", detail).about(channels).offering([leave_out]))
    }
}
