//! Where a sink peaks, sets in and ends, along one trace in time or one profile in depth.

use ndarray::{Array1, ArrayView1};

/// A sink sets in when it passes this share of its peak.
const ONSET: f64 = 0.2;

/// The lowest point of a trace before it has given back a tenth of that.
pub fn peak_from(trace: ArrayView1<f64>, first: usize) -> usize {
    let mut peak = first;
    for sample in first..trace.len() {
        if trace[sample] < trace[peak] {
            peak = sample;
        } else if trace[sample] > 0.9 * trace[peak] {
            break;
        }
    }
    peak
}

/// Where the trace last passes `ONSET` of its peak, between samples, or zero if it starts past that.
pub fn onset_before(trace: ArrayView1<f64>, peak: usize) -> f64 {
    let level = ONSET * trace[peak];
    let before = (0..peak).rev().find(|&sample| trace[sample] > level).filter(|_| level < 0.0);
    before.map_or(0.0, |sample| sample as f64 + (trace[sample] - level) / (trace[sample] - trace[sample + 1]))
}

/// The lowest point of the parabola through three points, within them.
pub fn vertex(x: &[f64], y: ArrayView1<f64>) -> f64 {
    // A parabola's slope is a straight line, and halfway between two points it is that of their chord.
    let [before, after] = [0, 1].map(|at| (y[at + 1] - y[at]) / (x[at + 1] - x[at]));
    let [from, to] = [0, 1].map(|at| x[at].midpoint(x[at + 1]));
    if after > before { (from + (to - from) * before / (before - after)).clamp(x[0], x[2]) } else { x[1] }
}

/// The depth at which a profile has fallen to half of what it has at `centre`, going through `rows`.
pub fn half_strength(
    depths_um: &[f64],
    profile: &Array1<f64>,
    centre: usize,
    rows: impl Iterator<Item = usize>,
) -> f64 {
    let (half, mut last) = (0.5 * profile[centre], centre);
    for row in rows {
        if profile[row] > half {
            let share = (half - profile[last]) / (profile[row] - profile[last]);
            return depths_um[last] + share * (depths_um[row] - depths_um[last]);
        }
        last = row;
    }
    depths_um[last]
}
