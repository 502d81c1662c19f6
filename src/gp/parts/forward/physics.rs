//! What each kind of forward model provides.

use ndarray::ArrayView2;

use super::blobs::{BlobAxis, Blobs, Crowd, Wanted};
use super::parameters::Forward;
use crate::domain::Result;

/// The physics of one kind of forward model, in units of 10⁻³ / σ.
pub struct Physics {
    pub name: &'static str,
    pub dimensions: usize,
    pub green: fn(&Forward, f64) -> f64,
    pub blobs: MakeBlobs,
    /// The numbers that those blobs hold, with or without slopes.
    pub table_values: fn(&Forward, &Crowd, &[BlobAxis], bool) -> usize,
}

type MakeBlobs = fn(&Forward, ArrayView2<f64>, &[BlobAxis], Wanted) -> Result<Box<dyn Blobs>>;
