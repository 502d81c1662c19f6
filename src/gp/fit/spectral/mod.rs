//! How a spectral model is found.

mod bins;
mod fit;
mod likelihood;
mod objective;

pub use bins::stretch_length;
pub use fit::{check, fit, memory_bytes};
