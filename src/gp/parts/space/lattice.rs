//! A Gaussian field as a lattice of blobs.
//!
//! The kernel exp(−½ (Δ/ℓ)²) is the covariance of a row of blobs of width ℓ/√2, closely spaced, with independent
//! heights. So with F the blobs' potentials, the LFP's covariance is F Fᵀ, which is positive by construction.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use crate::domain::{Result, spans};
use crate::gp::parts::forward::{BlobAxis, Blobs, Crowd, Forward, Wanted};
use crate::numerics::linalg::product;

/// Blobs stand this many length scales apart, and reach this many past the domain. The kernel's error is then about
/// 2 exp(−π² / 2 SPACING²) + exp(−2 MARGIN²), or 10⁻⁹.
const SPACING: f64 = 0.48;
const MARGIN: f64 = 3.2;
/// Potentials held at once, for each of the value and its slopes.
pub const PLANE_VALUES: usize = 1 << 19;

/// The blobs that stand for the field, seen from some electrodes.
pub struct Lattice {
    pub axes: Vec<BlobAxis>,
    pub blobs: Box<dyn Blobs>,
    /// The variance of a blob's height.
    pub variance: f64,
    pub electrodes: usize,
}

fn axes(forward: &Forward, lengthscales_um: &[f64]) -> Vec<BlobAxis> {
    let axis = |(&side_um, &scale_um): (&[f64; 2], &f64)| BlobAxis::across(side_um, scale_um, SPACING, MARGIN);
    forward.domain_um.iter().zip(lengthscales_um).map(axis).collect()
}

/// Blobs of the last axis that are taken at once, where each stands for this many potentials.
fn stretch_length(values: usize) -> usize {
    (PLANE_VALUES / values).clamp(4, 128)
}

/// The numbers that a lattice holds while its planes are made, for a memory estimate.
pub fn lattice_values(forward: &Forward, lengthscales_um: &[f64], crowd: &Crowd, slopes: bool) -> usize {
    let axes = axes(forward, lengthscales_um);
    let across = crowd.points * axes[..axes.len() - 1].iter().map(|axis| axis.centres_um.len()).product::<usize>();
    let plane = (across * stretch_length(across)).max(PLANE_VALUES.min(128 * across));
    forward.table_values(crowd, &axes, slopes) + plane * if slopes { 2 + axes.len() } else { 1 }
}

impl Lattice {
    pub fn new(
        forward: &Forward,
        lengthscales_um: &[f64],
        electrodes_um: ArrayView2<f64>,
        slopes: bool,
    ) -> Result<Self> {
        let axes = axes(forward, lengthscales_um);
        let blobs = forward.blobs(electrodes_um, &axes, Wanted { slopes, mixing: true })?;
        let variance = (SPACING / FRAC_PI_2.sqrt()).powi(axes.len() as i32);
        Ok(Self { axes, blobs, variance, electrodes: electrodes_um.nrows() })
    }

    fn count(&self, axis: usize) -> usize {
        self.blobs.mixture(axis).map_or(self.axes[axis].centres_um.len(), Array2::ncols)
    }

    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        let last = self.axes.len() - 1;
        let lines: usize = (0..last).map(|axis| self.count(axis)).product();
        spans(self.count(last), stretch_length(lines * self.electrodes))
    }

    /// Rows over an axis's blobs, as rows over its combinations.
    pub fn mixed(&self, axis: usize, rows: Array2<f64>) -> Array2<f64> {
        match self.blobs.mixture(axis) {
            Some(mixture) => product(rows.view(), mixture.view()),
            None => rows,
        }
    }

    /// Rows that factor by axis, written out over the blobs of a stretch.
    pub fn rows(&self, factors: &[Array2<f64>], stretch: Range<usize>) -> Array2<f64> {
        let (last, leading) = (&factors[factors.len() - 1], &factors[..factors.len() - 1]);
        leading.iter().rev().fold(last.slice(s![.., stretch]).to_owned(), |inner, factor| {
            let width = inner.ncols();
            Array2::from_shape_fn((inner.nrows(), factor.ncols() * width), |(row, column)| {
                factor[[row, column / width]] * inner[[row, column % width]]
            })
        })
    }
}
