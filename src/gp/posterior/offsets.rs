//! The constant that an amplifier adds to each channel.
//!
//! The mean ȳ of each channel, over all trials and samples, is its offset o plus the mean of the LFP itself. Offsets are
//! independent with variance σ². The LFP's mean has the precision N P₀, where P₀ is that of a trial's first cosine and N
//! its samples; more trials do not add to it, since an evoked response is in them all. So o is normal, with
//! covariance Σ = (I / σ² + N P₀)⁻¹ and mean Σ N P₀ ȳ.

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::window::Window;
use crate::domain::{Result, Traces, blocks};
use crate::numerics::linalg::{Cholesky, gram, product};

pub struct Offsets {
    /// Σ.
    covariance: Array2<f64>,
    /// Σ N P₀.
    from_means: Array2<f64>,
}

impl Offsets {
    /// `precision` is N P₀.
    pub fn new(precision: ArrayView2<f64>, sd_uv: f64) -> Result<Self> {
        // Under a free reference, N P₀ is singular, and its rounding error must not outweigh 1 / σ².
        let prior_precision = sd_uv.powi(-2).max(1e-13 * precision.diag().sum());
        let posterior_precision = &precision + &(Array2::<f64>::eye(precision.nrows()) * prior_precision);
        let covariance = Cholesky::new(posterior_precision.view())?.inverse();
        Ok(Self { from_means: product(covariance.view(), precision), covariance })
    }

    /// Those of a window's model, if it has any, in trials of this many samples.
    pub fn of(window: &Window, samples: usize) -> Result<Option<Self>> {
        let (sd_uv, band) = (window.model.offset_sd_uv(), &window.bands[0]);
        // N P₀ = W diag(N precision₀) Wᵀ, which is this times its transpose.
        let root = || &band.spatial.basis * &(&band.precision.row(0) * samples as f64).sqrt();
        (sd_uv > 0.0).then(|| Self::new(gram(root().view()).view(), sd_uv)).transpose()
    }

    /// The offsets' mean, given ȳ.
    pub fn given(&self, means_uv: &Array1<f64>) -> Array1<f64> {
        self.from_means.dot(means_uv)
    }

    /// The variance that their error adds to estimates with this (channel, position) response to constants.
    pub fn added_variance(&self, response: &Array2<f64>) -> Array1<f64> {
        (product(self.covariance.view(), response.view()) * response).sum_axis(Axis(0))
    }
}

/// ȳ.
pub fn channel_means(lfp: &dyn Traces) -> Result<Array1<f64>> {
    let shape @ [trials, channels, samples] = lfp.shape();
    let sum = |(trials, samples)| Ok(lfp.read(trials, samples)?.sum_axis(Axis(2)).sum_axis(Axis(0)));
    let sums = blocks(shape, 1 << 19).collect::<Vec<_>>().into_par_iter().map(sum).collect::<Result<Vec<_>>>()?;
    Ok(sums.into_iter().fold(Array1::zeros(channels), |total, sum| total + sum) / (trials * samples) as f64)
}
