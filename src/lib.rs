//! Gaussian-process current source density (GPCSD) of local field potentials.
//!
//! This crate is mainly the `gpcsd` service. [`Fit`] gives Rust programs its estimator.

mod analysis;
mod api;
mod budget;
mod cli;
mod domain;
mod figures;
mod formats;
mod gp;
mod jobs;
mod library;
mod methods;
mod numerics;
mod runner;
mod store;
mod worker;

pub use domain::{Code, Error, Warning};
pub use library::Fit;
pub use {ndarray, serde_json};

/// What the binary and the benchmarks need. It is no part of the stable interface.
#[doc(hidden)]
pub mod internals {
    pub use crate::cli::main;
    pub use crate::gp::with_likelihood;
    pub use crate::numerics::linalg::product_into;
    pub use crate::runner::Metered;
}
