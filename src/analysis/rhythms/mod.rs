//! Spectra, phases and the coupling between them.

mod graph;
mod locking;
mod peak;
mod phases;
mod signal;
mod spectra;
mod sweep;
pub mod torus;

pub use graph::{Edge, Node, Slice, fit_torus, group_names, group_pairs};
pub use locking::Locking;
pub use peak::SpectralPeak;
pub use phases::{Band, resolved_count};
pub use signal::Signal;
pub use spectra::{Estimator, Spectra};
pub use sweep::Sweep;
