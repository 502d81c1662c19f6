//! The patterns in time and space that make the LFP's signal and noise both diagonal.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::field::Field;
use crate::domain::{Code, Error, Reference, Result};
use crate::numerics::linalg::{Cholesky, eigh, product, rotated};

/// Temporal modes that share a spatial covariance.
pub struct ModeBand {
    pub modes: Range<usize>,
    pub field: Field,
    /// For each mode, the variance of the CSD, and that of the noise as a multiple of each channel's.
    pub signal: Array1<f64>,
    pub noise: Array1<f64>,
}

/// A basis W with Wᵀ diag(noise) W = I and Wᵀ Ks W = diag(values).
///
/// Under a free reference it has one column fewer, and each sums to zero, so what the channels share drops out.
#[derive(Clone, Debug)]
pub struct SpaceModes {
    /// (channel, mode).
    pub basis: Array2<f64>,
    pub values: Array1<f64>,
    /// The log determinant of the noise's covariance at one moment, in an orthonormal basis of what is kept.
    pub noise_log_determinant: f64,
}

impl SpaceModes {
    pub fn new(covariance: ArrayView2<f64>, noise: ArrayView1<f64>, reference: Reference) -> Result<Self> {
        let scale = noise.mapv(|variance| variance.powf(-0.5));
        let by_row = scale.view().insert_axis(Axis(1));
        let whitened = &covariance * &scale * by_row;
        let mut noise_log_determinant = noise.ln().sum();
        let (values, vectors) = match reference {
            Reference::Absolute => eigh(whitened.view())?,
            Reference::Free => {
                noise_log_determinant += (scale.dot(&scale) / noise.len() as f64).ln();
                let contrasts = times_complement(&Array2::eye(scale.len()), scale.view());
                let (values, vectors) = eigh(rotated(whitened.view(), contrasts.view()).view())?;
                (values, product(contrasts.view(), vectors.view()))
            }
        };
        Ok(Self { basis: vectors * by_row, values: values.mapv(|value| value.max(0.0)), noise_log_determinant })
    }

    /// The basis that whitens one covariance C = L Lᵀ, taken as noise with no signal: W = L⁻ᵀ. It needs no
    /// eigendecomposition.
    pub fn whitening(covariance: Array2<f64>, reference: Reference) -> Result<Self> {
        let factor = Cholesky::of_symmetric(covariance)?;
        let (mut basis, mut noise_log_determinant) = (factor.inverse_lower().reversed_axes(), factor.log_determinant());
        if reference == Reference::Free {
            let shared = basis.sum_axis(Axis(0));
            noise_log_determinant += (shared.dot(&shared) / shared.len() as f64).ln();
            basis = times_complement(&basis, shared.view());
        }
        Ok(Self { values: Array1::zeros(basis.ncols()), basis, noise_log_determinant })
    }
}

/// A matrix times orthonormal columns that are orthogonal to a vector. Those are all but the first of the Householder
/// reflection I − uuᵀ / u₀, where u is the vector at unit length, plus 1 in its first place.
fn times_complement(matrix: &Array2<f64>, vector: ArrayView1<f64>) -> Array2<f64> {
    let mut normal = &vector / vector.dot(&vector).sqrt();
    normal *= normal[0].signum();
    normal[0] += 1.0;
    let mut result = Array2::zeros((matrix.nrows(), matrix.ncols() - 1));
    for (mut out, row) in result.outer_iter_mut().zip(matrix.outer_iter()) {
        out.assign(&row.slice(s![1..]));
        out.scaled_add(-row.dot(&normal) / normal[0], &normal.slice(s![1..]));
    }
    result
}

/// The mean variance of a channel, after a free reference has removed their mean.
pub fn mean_variance(covariance: &Array2<f64>, reference: Reference) -> f64 {
    let channels = covariance.nrows() as f64;
    let shared = if reference == Reference::Free { covariance.sum() / channels } else { 0.0 };
    (covariance.diag().sum() - shared) / channels
}

/// That of the noiseless LFP for a CSD of unit variance, which must be above zero.
pub fn gain(covariance: &Array2<f64>, reference: Reference) -> Result<f64> {
    Some(mean_variance(covariance, reference)).filter(|&gain| gain > 0.0).ok_or_else(|| {
        Error::new(
            Code::NumericalFailure,
            "the model gives the electrodes no signal; shorten lengthscales_um, or turn off charge_balance or the free \
             reference",
        )
    })
}
