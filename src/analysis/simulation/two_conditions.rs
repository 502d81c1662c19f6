//! One session of a study. The seed sets how deep the probe lies, so that sessions must be aligned.

use rand::RngExt;

use super::template::{Scene, Source, Template};
use crate::domain::{Probe, Result};
use crate::numerics::random::{normal, seeded};
use crate::numerics::signal::gaussian;

/// An early sink at a depth between 800 and 1,200 µm, then a sink 500 µm above it that is twice as strong for `deviant`.
pub const TWO_CONDITIONS: Template = Template {
    name: "two_conditions",
    probes: || Ok(vec![Probe::linear(24, 100.0)?]),
    own_probes_only: true,
    trials: 80,
    samples: 200,
    sampling_rate_hz: 1000.0,
    start_ms: -50.0,
    noise_variance: 25.0,
    conditions: &["standard", "deviant"],
    sources,
};

const SD_UM: f64 = 100.0;
/// Of ongoing activity: its size in µA/mm³, and how alike it is from one millisecond to the next.
const ONGOING_SD: f64 = 0.5;
const MEMORY: f64 = 0.95;

fn sources(scene: &Scene, trial: usize) -> Result<Vec<Source>> {
    let input_um = seeded(scene.seed, 0).random_range(800.0..1200.0);
    let (generator, times_ms) = (&mut seeded(scene.seed, 1 + trial as u64), scene.time.times_ms());
    let source = |depth_um: f64, peak: Vec<f64>| Source { probe: 0, centre_um: vec![depth_um], sd_um: SD_UM, peak };
    let late = 1.0 + (trial % 2) as f64;
    // Each is a peak in µA/mm³, a depth from the early sink, and a time with its sd.
    let bumps = [
        [-4.0, 0.0, 20.0, 4.0],
        [2.0, -300.0, 20.0, 4.0],
        [2.0, 300.0, 20.0, 4.0],
        [-2.5 * late, -500.0, 60.0, 12.0],
        [2.5 * late, -200.0, 60.0, 12.0],
    ];
    let gain = generator.random_range(0.7..1.3);
    let evoked = |[peak, below_um, time_ms, sd_ms]: [f64; 4]| {
        source(
            input_um + below_um,
            times_ms.iter().map(|at_ms| gain * peak * gaussian(at_ms - time_ms, sd_ms)).collect(),
        )
    };
    let mut sources = Vec::from(bumps.map(evoked));
    let kept = MEMORY.powf(scene.time.step_ms());
    for depth_um in (1..11).map(|place| 200.0 * f64::from(place)) {
        let mut course = (ONGOING_SD * normal(times_ms.len(), generator)).to_vec();
        for sample in 1..course.len() {
            course[sample] = kept * course[sample - 1] + (1.0 - kept * kept).sqrt() * course[sample];
        }
        // Its current returns just below.
        sources
            .extend([source(depth_um + 200.0, course.iter().map(|value| -value).collect()), source(depth_um, course)]);
    }
    Ok(sources)
}
