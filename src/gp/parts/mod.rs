//! What models are made of: forward models, covariances in space and time, noise, priors, and the probe's layout.

pub mod cosines;
#[cfg(test)]
pub mod dense;
pub mod field;
pub mod footprint;
pub mod forward;
pub mod kernels;
pub mod layout;
pub mod modes;
pub mod noise;
pub mod nuisances;
pub mod points;
pub mod prior;
pub mod profile;
pub mod settings;
pub mod shapes;
pub mod space;
pub mod time_basis;

/// Trials up to this long are fitted and predicted exactly. Longer ones are taken in parts.
pub const EXACT_SAMPLES: usize = 2048;
