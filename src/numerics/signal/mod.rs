//! Zero-phase filters, the Hilbert transform, downsampling, tapers and blurs.

mod decimate;
mod design;
mod filtered;
mod gaussian;
mod hilbert;
mod tapers;
mod transforms;
mod zero_phase;

pub use decimate::Decimated;
pub use design::{Filter, Pass};
pub use filtered::Filtered;
pub use gaussian::{Blur, gaussian};
pub use hilbert::Hilbert;
pub use tapers::{hann, slepians};
pub use transforms::transform_values;
pub use zero_phase::{LANES, ZeroPhase};
