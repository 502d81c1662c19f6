//! CSD that is free in three dimensions: g(r) = 1 / 4πσr.
//!
//! As a sum of Gaussians, 1/r = (2/√π) ∫ t exp(−t²r²) d log t.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use ndarray::ArrayView2;

use super::gaussian_sum::{self, Term};
use super::{BlobAxis, Blobs, Forward, Physics, Wanted};
use crate::domain::Result;

pub const PHYSICS: Physics =
    Physics { name: "volume", dimensions: 3, green, blobs, table_values: gaussian_sum::table_values };

fn green(_: &Forward, distance_um: f64) -> f64 {
    1.0 / (4.0 * PI * distance_um)
}

fn blobs(
    forward: &Forward,
    electrodes_um: ArrayView2<f64>,
    lattice: &[BlobAxis],
    wanted: Wanted,
) -> Result<Box<dyn Blobs>> {
    let scale = forward.scale() / (4.0 * PI);
    let term = |t: f64| Term { rate: t * t, weight: scale * FRAC_2_SQRT_PI * t, radius_slope: 0.0 };
    gaussian_sum::blobs(forward, 0.0, term, electrodes_um, lattice, wanted)
}
