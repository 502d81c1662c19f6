//! Spectra, phases and the coupling between them.

mod around;
mod coherence;
mod cycle;
mod dependence;
mod detection;
#[cfg(test)]
mod error_rates;
mod estimator;
mod events;
mod graph;
mod locking;
mod modulation;
mod peak;
mod phase_bins;
mod phases;
mod segments;
mod signal;
mod spectra;
mod spectrogram;
mod sweep;
pub mod torus;
mod trial_power;
mod wavelets;

pub use around::Around;
pub use coherence::{CrossSpectra, Measure, Tapered};
pub use cycle::Cycle;
pub use dependence::{Blocks, Dependence};
pub use detection::Search;
pub use estimator::Estimator;
pub use events::{Criteria, Event};
pub use graph::{Edge, Node, Slice, fit_torus, group_names, group_pairs};
pub use locking::Locking;
pub use modulation::{Modulation, PHASE_BINS, Surrogates};
pub use peak::SpectralPeak;
pub use phase_bins::bin_centres_rad;
pub use phases::{Band, resolved_count};
pub use segments::{Segments, Stretch};
pub use signal::Signal;
pub use spectra::Spectra;
pub use spectrogram::Maps;
pub use sweep::Sweep;
pub use trial_power::TrialPower;
pub use wavelets::{Bank, Grid, Wavelet};
