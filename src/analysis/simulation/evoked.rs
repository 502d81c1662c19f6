//! Responses that are the same in every trial. They stretch to fit any probe and any window.

use super::template::{Scene, Source, Template};
use crate::domain::{Frame, Probe, ranges};
use crate::numerics::signal::gaussian;

/// The two dipoles of Klein, Siegle, Teichert and Kass (2021), as they are there on the default probe and window.
pub const DIPOLE: Template = Template {
    name: "dipole",
    probes: || Ok(vec![Probe::linear(24, 2400.0 / 23.0)?]),
    own_probes_only: false,
    trials: 1,
    samples: 50,
    sampling_rate_hz: 1000.0,
    start_ms: 0.0,
    noise_variance: 0.0,
    conditions: &[],
    sources: |scene, _| {
        let bumps = [
            [1.0, 200.0, 150.0, 25.0, 3.0],
            [-1.0, 800.0, 150.0, 25.0, 4.0],
            [1.0, 1600.0, 150.0, 30.0, 4.0],
            [-1.0, 2200.0, 150.0, 30.0, 3.0],
        ];
        Ok(stretched(scene, 2400.0, 50.0, &bumps))
    },
};

/// A sink in the middle layers, then one above and one below, each with sources that return all of its current.
pub const LAMINAR_RESPONSE: Template = Template {
    name: "laminar_response",
    probes: || Ok(vec![Probe::linear(24, 100.0)?]),
    own_probes_only: false,
    trials: 20,
    samples: 100,
    sampling_rate_hz: 1000.0,
    start_ms: 0.0,
    noise_variance: 25.0,
    conditions: &[],
    sources: |scene, _| {
        let bumps = [
            [-6.0, 1000.0, 100.0, 25.0, 4.0],
            [2.0, 650.0, 150.0, 25.0, 4.0],
            [2.0, 1350.0, 150.0, 25.0, 4.0],
            [-4.0, 500.0, 120.0, 42.0, 7.0],
            [4.0, 200.0, 120.0, 42.0, 7.0],
            [-2.0, 1600.0, 140.0, 60.0, 10.0],
            [2.0, 2000.0, 140.0, 60.0, 10.0],
        ];
        Ok(stretched(scene, 2300.0, 100.0, &bumps))
    },
};

/// Bumps, each a peak in µA/mm³, a depth and its sd, and a time and its sd, that were laid out for a probe of
/// `length_um` and a window of `duration_ms`. They go down the middle of the scene's probe.
fn stretched(scene: &Scene, length_um: f64, duration_ms: f64, bumps: &[[f64; 5]]) -> Vec<Source> {
    let contacts_um = scene.probes[0].positions_um();
    let (mut sides_um, samples) = (ranges(Frame::of(contacts_um).to_local(contacts_um).view()), scene.time.samples);
    let [low_um, high_um] = sides_um.pop().unwrap_or_default();
    let stretch = if high_um > low_um { (high_um - low_um) / length_um } else { 1.0 };
    let source = |&[peak, depth_um, sd_um, time_ms, sd_ms]: &[f64; 5]| {
        let middle_um = sides_um.iter().map(|[low, high]| 0.5 * (low + high));
        let late_ms = |sample: usize| sample as f64 / samples as f64 * duration_ms - time_ms;
        Source {
            probe: 0,
            centre_um: middle_um.chain([low_um + stretch * depth_um]).collect(),
            sd_um: stretch * sd_um,
            peak: (0..samples).map(|sample| peak * gaussian(late_ms(sample), sd_ms)).collect(),
        }
    };
    bumps.iter().map(source).collect()
}
