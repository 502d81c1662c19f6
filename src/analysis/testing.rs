//! What the unit tests share.

use ndarray::Array2;

/// The contacts of a Neuropixels 1.0 probe.
pub fn staggered_um(channels: usize) -> Array2<f64> {
    let place = |channel: usize| [[43.0, 11.0, 59.0, 27.0][channel % 4], 20.0 * (channel / 2) as f64];
    Array2::from((0..channels).map(place).collect::<Vec<_>>())
}
