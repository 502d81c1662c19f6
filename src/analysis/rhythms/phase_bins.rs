//! Equal bins of a phase, from −π to π.

use std::f64::consts::{PI, TAU};

use ndarray::Array1;
use num_complex::Complex64;

/// Which of `bins` equal bins from −π to π holds a phase.
pub(super) fn bin_of(analytic: Complex64, bins: usize) -> usize {
    (((analytic.arg() + PI) / TAU * bins as f64) as usize).min(bins - 1)
}

/// 0 is the crest of the rhythm, and ±π its trough.
pub fn bin_centres_rad(bins: usize) -> Array1<f64> {
    (0..bins).map(|bin| TAU * (bin as f64 + 0.5) / bins as f64 - PI).collect()
}
