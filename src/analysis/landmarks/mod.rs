//! Marks of depth in a laminar recording. They are evidence for a user to confirm, and no histology.

mod crossover;
mod curves;
mod layers;
mod ongoing;
mod resampling;
mod sink;
mod surface;
#[cfg(test)]
mod tests;

use ndarray::{Array1, ArrayView2, Axis, Zip};

pub use crossover::{BandProfiles, Crossover};
pub use layers::proposed_layers;
pub use ongoing::Ongoing;
pub use resampling::{Finding, GROUPS};
pub use sink::{EarlySink, Evoked, FEWEST_BASELINE_SAMPLES, FEWEST_TRIALS, Scatter};
pub use surface::{Surface, SurfaceProfiles};

/// AVREC(t) = mean over depth of |CSD|, for (depth, time).
pub fn avrec(csd: ArrayView2<f64>) -> Array1<f64> {
    csd.abs().sum_axis(Axis(0)) / csd.nrows() as f64
}

/// ΣCSD / Σ|CSD| over depth at each time, or zero where there is no current.
pub fn relative_residual(csd: ArrayView2<f64>) -> Array1<f64> {
    let share = |sum: &f64, size: &f64| if *size > 0.0 { sum / size } else { 0.0 };
    Zip::from(&csd.sum_axis(Axis(0))).and(&csd.abs().sum_axis(Axis(0))).map_collect(share)
}
