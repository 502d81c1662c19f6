//! Channels that stick at their highest or lowest value.

use ndarray::Axis;

use super::excerpt::Excerpt;
use super::scan::{Extreme, Scan};

pub fn clipped(scan: &Scan, excerpt: &Excerpt) -> Vec<usize> {
    let sticks = |&channel: &usize| {
        let limits = [&scan.channels[channel].lowest, &scan.channels[channel].highest];
        limits.into_iter().any(|limit| limit.samples > 0 && limit.value != 0.0 && is_abrupt(limit, channel, excerpt))
    };
    (0..scan.channels.len()).filter(sticks).collect()
}

/// Rounding also holds a smooth peak at one value, but reaches it in the smallest steps that the data have.
fn is_abrupt(limit: &Extreme, channel: usize, excerpt: &Excerpt) -> bool {
    let (mut least_step, mut repeats, mut all) = (f64::INFINITY, 0, 0);
    for (trace, mean) in excerpt.traces.index_axis(Axis(1), channel).outer_iter().zip(excerpt.means.column(channel)) {
        let is_off_limit = |value: f64| (value + mean - limit.value).abs() > 1e-9 * limit.value.abs();
        for pair in trace.windows(2).into_iter().filter(|pair| is_off_limit(pair[0])) {
            let step = (pair[1] - pair[0]).abs();
            least_step = if step > 0.0 { least_step.min(step) } else { least_step };
            (repeats, all) = (repeats + usize::from(step == 0.0), all + 1);
        }
    }
    // Half-precision numbers have steps of up to 2⁻¹⁰ of their size.
    let coarsest = least_step.max(limit.value.abs() / 1024.0);
    2 * repeats < all && limit.step > 2.5 * least_step && limit.step * limit.samples as f64 > 16.0 * coarsest
}
