//! How a separable model is found.

mod estimate;
mod fit;
mod guess;
mod likelihood;
mod objective;
mod segments;
mod sums;
mod workload;

pub use fit::{check, fit, footprint, memory_bytes};
pub use workload::with_likelihood;
