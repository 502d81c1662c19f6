//! CSD that is constant from a to b along the normal of a plane: g(r) = (asinh(b/r) − asinh(a/r)) / 4πσ.
//!
//! As a sum of Gaussians, 4πσ g(r) = ∫ (erf(tb) − erf(ta)) exp(−t²r²) d log t.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use ndarray::ArrayView2;

use super::gaussian_sum::{self, Term};
use super::{BlobAxis, Blobs, Forward, Physics, Wanted};
use crate::domain::Result;

pub const PHYSICS: Physics =
    Physics { name: "slab", dimensions: 2, green, blobs, table_values: gaussian_sum::table_values };

/// The near and far faces, and how many such slabs there are. A centred slab is two halves that touch the contacts.
fn faces_um(forward: &Forward) -> (f64, f64, f64) {
    match forward.gap_um {
        Some(gap_um) => (gap_um, gap_um + forward.radius_um, 1.0),
        None if forward.two_sided => (0.0, forward.radius_um, 2.0),
        None => (0.0, 0.5 * forward.radius_um, 2.0),
    }
}

fn green(forward: &Forward, distance_um: f64) -> f64 {
    let (near, far, sides) = faces_um(forward);
    sides * ((far + far.hypot(distance_um)) / (near + near.hypot(distance_um))).ln() / (4.0 * PI)
}

fn blobs(
    forward: &Forward,
    electrodes_um: ArrayView2<f64>,
    lattice: &[BlobAxis],
    wanted: Wanted,
) -> Result<Box<dyn Blobs>> {
    let (near, far, sides) = faces_um(forward);
    let scale = sides * forward.scale() / (4.0 * PI);
    let term = |t: f64| Term {
        rate: t * t,
        weight: scale
            * if t * near < 0.5 {
                libm::erf(t * far) - libm::erf(t * near)
            } else {
                libm::erfc(t * near) - libm::erfc(t * far)
            },
        radius_slope: scale * FRAC_2_SQRT_PI * t * (far - near) * (-(t * far).powi(2)).exp(),
    };
    gaussian_sum::blobs(forward, far, term, electrodes_um, lattice, wanted)
}
