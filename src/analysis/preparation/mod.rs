//! Rejecting trials, and filtering a recording into a new one.

mod filtering;
mod rejection;

pub use filtering::{Chain, MultiUnit, Notch};
pub use rejection::{Rejection, RejectionReason};
