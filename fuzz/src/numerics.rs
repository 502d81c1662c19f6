//! What the formats use of the service's numerics.

#[path = "../../src/numerics/signal/decimate.rs"]
pub mod signal;

pub mod vectors {
    pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}
