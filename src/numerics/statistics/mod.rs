//! Distributions, tests and summaries.

mod circular;
mod multiplicity;
mod pairs;
mod samples;
mod sign_flip;
mod tails;

pub use circular::{chance_resultant, mean_resultant, pairwise_phase_consistency, rayleigh_p_value};
pub use multiplicity::{Correction, least_of, require_level};
pub use pairs::{pair_count, pair_index, pairs};
pub use samples::{density, exact_mean, median, quantile, update_mean};
pub use sign_flip::sign_flip_p_value;
pub use tails::{
    INTERVAL_SDS, beta_above, chi_squared_above, chi_squared_quantile, normal_beyond, student_beyond, student_bound,
};
