//! How well a model predicts each channel from all the others.
//!
//! With P the inverse covariance of one temporal mode, that prediction misses channel c by (Py)c / Pcc, and the model
//! expects a variance of 1 / Pcc. So leaving out every channel in turn costs no more than one prediction.

use ndarray::{Array2, ArrayView3, Axis, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::window::Window;
use crate::domain::{Family, Warning, list_some};
use crate::gp::parts::cosines::cosine_basis;
use crate::gp::parts::layout::Layout;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;
use crate::numerics::statistics::{INTERVAL_SDS, median};

/// A frequency band rests on at least this many numbers.
const BAND_VALUES: usize = 100;
/// Errors this many times larger or smaller than the model expects mark a poor fit.
const POOR_RATIO: f64 = 1.5;
/// A channel fits badly when its ratio is this many times the median channel's.
const ODD_CHANNEL: f64 = 3.0;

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
    /// The errors' mean log density, but for a constant.
    pub log_density: f64,
}

impl LeftOut {
    pub fn new(window: &Window, layout: &Layout, lfp: ArrayView3<f64>, rate_hz: f64) -> Self {
        let (stretches, channels, samples) = lfp.dim();
        let mut errors = window.coefficients(lfp);
        let mut variances = Array2::zeros((samples, channels));
        for band in &window.bands {
            let weighted = band.weighted(&errors, stretches, &band.precision);
            let rows = band.modes.start * stretches..band.modes.end * stretches;
            product_into(errors.slice_mut(s![rows, ..]), weighted.view(), band.spatial.basis.t());
            let diagonals = product(band.precision.view(), band.spatial.basis.pow2().t());
            variances.slice_mut(s![band.modes.clone(), ..]).assign(&diagonals.recip());
        }
        let errors = reshaped(errors, (samples, stretches, channels)) * variances.view().insert_axis(Axis(1));
        let errors = reshaped(errors, (samples, stretches * channels));

        let in_time = reshaped(product(window.basis.view(), errors.view()), (samples * stretches, channels));
        let expected = (variances.sum_axis(Axis(0)) / samples as f64).sqrt();
        let found = (in_time.pow2().sum_axis(Axis(0)) / in_time.nrows() as f64).sqrt();
        let log_density = -(expected.ln() + 0.5 * (&found / &expected).pow2()).sum() / channels as f64;
        let by_channel =
            layout.channels.iter().zip(found).zip(&expected).map(|((&channel, rms_error_uv), expected)| {
                ChannelResidual { channel, rms_error_uv, error_ratio: rms_error_uv / expected }
            });
        let mut scores: Vec<f64> = (&in_time / &expected).iter().map(|score| score.abs() / INTERVAL_SDS).collect();
        let coverage = scores.iter().filter(|&&score| score < 1.0).count() as f64 / scores.len() as f64;
        let rank = (0.95 * scores.len() as f64) as usize;
        let interval_scale = *scores.select_nth_unstable_by(rank, f64::total_cmp).1;

        let to_cosines = product(cosine_basis(samples).t(), window.basis.view());
        let squares = reshaped(product(to_cosines.view(), errors.view()), (samples, stretches, channels)).pow2();
        let ratios = squares.sum_axis(Axis(1)) / product(to_cosines.pow2().view(), variances.view()) / stretches as f64;
        let mut edges = vec![samples];
        while let Some(half) = Some(edges[0] / 2).filter(|half| half * stretches * channels >= BAND_VALUES) {
            edges.insert(0, half);
        }
        edges.insert(0, 0);
        let band = |edges: &[usize]| BandResidual {
            from_hz: 0.5 * rate_hz * edges[0] as f64 / samples as f64,
            to_hz: 0.5 * rate_hz * edges[1] as f64 / samples as f64,
            error_ratio: ratios.slice(s![edges[0]..edges[1], ..]).mean().unwrap_or(0.0).sqrt(),
        };
        let residuals = Residuals {
            coverage,
            by_channel: by_channel.collect(),
            by_frequency: edges.windows(2).map(band).collect(),
        };
        Self { residuals, interval_scale, log_density }
    }
}

impl Residuals {
    /// The band in which the errors are furthest from what the model expects, if that makes it a poor fit.
    pub fn poor_band(&self) -> Option<&BandResidual> {
        let miss = |band: &&BandResidual| band.error_ratio.ln().abs();
        self.by_frequency.iter().max_by(|a, b| miss(a).total_cmp(&miss(b))).filter(|band| miss(band) > POOR_RATIO.ln())
    }

    pub fn warnings(&self, family: Family) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(BandResidual { from_hz, to_hz, error_ratio }) = self.poor_band() {
            let remedy = match family {
                Family::Separable => "try model.family \"spectral\"",
                Family::Spectral => "look for bad channels and artefacts, or fit these data anew",
            };
            let detail = format!(
                "the model fits badly: from {from_hz:.0} to {to_hz:.0} Hz it misses a channel that is left out by \
                 {error_ratio:.2} times what it expects, and its 95% intervals hold {:.0}% of the time, so its \
                 standard deviations and errors are not to be trusted; {remedy}",
                100.0 * self.coverage
            );
            warnings.push(Warning::new("poor_fit", detail));
        }
        let typical = median(self.by_channel.iter().map(|channel| channel.error_ratio));
        let odd =
            self.by_channel.iter().filter(|channel| channel.error_ratio > (ODD_CHANNEL * typical).max(POOR_RATIO));
        let odd: Vec<usize> = odd.map(|channel| channel.channel).collect();
        if !odd.is_empty() {
            let detail = format!(
                "channels {} are predicted from the others over {ODD_CHANNEL} times worse than a typical one. A bad \
                 channel does that to its neighbours too, and so does a very sharp source; see residuals.by_channel, \
                 and exclude the worst or set model.noise_variance to \"per_channel\"",
                list_some(&odd)
            );
            warnings.push(Warning::new("poorly_fitted_channels", detail).about(odd));
        }
        warnings
    }
}
