//! A whole study on two laminar probes: ongoing activity, coupled rhythms, an evoked response and a few artefacts.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, TAU};

use ndarray::Array1;
use rand::RngExt;
use rand_distr::{Distribution, StandardNormal};

use super::template::{Scene, Source, Template};
use crate::domain::{Layer, Probe, ProbeSpec, Result};
use crate::numerics::random::{Generator, seeded};
use crate::numerics::signal::gaussian;

pub const TWO_PROBES: Template = Template {
    name: "two_probes",
    probes,
    own_probes_only: true,
    trials: 400,
    samples: 500,
    sampling_rate_hz: 500.0,
    start_ms: -300.0,
    noise_variance: 9.0,
    conditions: &[],
    sources,
};

const PROBES: [&str; 2] = ["lateral", "medial"];
const LAYERS: [&str; 3] = ["superficial", "middle", "deep"];
const LAYER_UM: f64 = 800.0;

const RHYTHM_HZ: f64 = 10.0;
/// For each medial layer, the lateral layer that it follows after the stimulus, by an eighth of a cycle.
const FOLLOWS: [Option<usize>; 3] = [Some(2), Some(1), None];
const PHASE_JITTER_RAD: f64 = 0.6;

/// One source or sink of the response, as the lateral probe has it.
struct Component {
    peak: f64,
    depth_um: f64,
    time_ms: f64,
    sd_ms: f64,
    /// Between its shifts on the two probes.
    correlation: f64,
}

const COMPONENTS: [Component; 5] = [
    Component { peak: -7.0, depth_um: 1200.0, time_ms: 30.0, sd_ms: 6.0, correlation: 0.7 },
    Component { peak: 4.5, depth_um: 1850.0, time_ms: 36.0, sd_ms: 6.0, correlation: 0.0 },
    Component { peak: 4.5, depth_um: 550.0, time_ms: 40.0, sd_ms: 6.0, correlation: 0.0 },
    Component { peak: -5.5, depth_um: 450.0, time_ms: 85.0, sd_ms: 8.0, correlation: 0.7 },
    Component { peak: 5.0, depth_um: 1200.0, time_ms: 95.0, sd_ms: 8.0, correlation: 0.0 },
];
const MEDIAL_LEAD_MS: f64 = 5.0;
const SHIFT_SD_MS: f64 = 2.5;

/// One trial in this many has an artefact, on each probe in turn.
const ARTEFACT_EVERY: usize = 50;
const FIRST_ARTEFACT: usize = 17;

fn probes() -> Result<Vec<Probe>> {
    let layer = |(index, name): (usize, &str)| Layer {
        name: name.into(),
        from_um: index as f64 * LAYER_UM,
        to_um: (index + 1) as f64 * LAYER_UM,
    };
    let layers: Vec<Layer> = LAYERS.into_iter().enumerate().map(layer).collect();
    let probe = |name: &str| {
        Probe::new(ProbeSpec { name: Some(name.into()), layers: layers.clone(), ..Probe::linear(24, 100.0)?.spec() })
    };
    PROBES.into_iter().map(probe).collect()
}

/// One trial in the making.
struct Trial {
    times_ms: Array1<f64>,
    step_ms: f64,
    generator: Generator,
    sources: Vec<Source>,
}

fn sources(scene: &Scene, number: usize) -> Result<Vec<Source>> {
    let generator = seeded(scene.seed, number as u64);
    let mut trial =
        Trial { times_ms: scene.time.times_ms().into(), step_ms: scene.time.step_ms(), generator, sources: Vec::new() };
    trial.add_response();
    trial.add_rhythms();
    trial.add_artefact(number);
    trial.add_ongoing();
    Ok(trial.sources)
}

impl Trial {
    fn add(&mut self, probe: usize, depth_um: f64, sd_um: f64, peak: Array1<f64>) {
        self.sources.push(Source { probe, centre_um: vec![depth_um], sd_um, peak: peak.to_vec() });
    }

    fn normal(&mut self) -> f64 {
        StandardNormal.sample(&mut self.generator)
    }

    fn pulse(&self, at_ms: f64, sd_ms: f64) -> Array1<f64> {
        self.times_ms.mapv(|time_ms| gaussian(time_ms - at_ms, sd_ms))
    }

    /// Unit variance, with a correlation that falls by e over `scale_ms`.
    fn rough(&mut self, scale_ms: f64) -> Array1<f64> {
        let (kept, mut value) = ((-self.step_ms / scale_ms).exp(), self.normal());
        let fresh = (1.0 - kept * kept).sqrt();
        Array1::from_shape_simple_fn(self.times_ms.len(), || {
            value = kept * value + fresh * self.normal();
            value
        })
    }

    /// Unit variance, with a squared-exponential correlation: a few cosines with frequencies drawn from its spectrum.
    fn smooth(&mut self, scale_ms: f64) -> Array1<f64> {
        const WAVES: usize = 4;
        let mut sum = Array1::zeros(self.times_ms.len());
        for _ in 0..WAVES {
            let turn = num_complex::Complex64::cis(self.normal() * self.step_ms / scale_ms);
            let mut wave = num_complex::Complex64::new(self.normal(), self.normal()) / (WAVES as f64).sqrt();
            sum.iter_mut().for_each(|sum| (*sum, wave) = (*sum + wave.re, wave * turn));
        }
        sum
    }

    fn add_ongoing(&mut self) {
        for (probe, contact) in ndarray::indices((PROBES.len(), 24)) {
            let activity = 0.35 * self.smooth(40.0) + 0.25 * self.rough(8.0);
            self.add(probe, 100.0 * contact as f64, 100.0, activity);
        }
    }

    /// The angle of a rhythm that wanders about its frequency.
    fn rhythm(&mut self) -> Array1<f64> {
        let start = TAU * self.generator.random::<f64>();
        0.8 * self.smooth(250.0) + self.times_ms.mapv(|time_ms| start + TAU * RHYTHM_HZ * time_ms / 1000.0)
    }

    fn add_rhythms(&mut self) {
        let lateral = [self.rhythm(), self.rhythm(), self.rhythm()];
        let entrained = self.times_ms.mapv(|time_ms| FRAC_PI_2 * (time_ms / 150.0).clamp(0.0, 1.0));
        for (layer, follows) in FOLLOWS.into_iter().enumerate() {
            let mut medial = self.rhythm().cos();
            if let Some(leader) = follows {
                let following = (&lateral[leader] - FRAC_PI_4 + PHASE_JITTER_RAD * self.normal()).cos();
                medial = medial * entrained.cos() + following * entrained.sin();
            }
            for (probe, wave) in [lateral[layer].cos(), medial].into_iter().enumerate() {
                self.add(probe, (layer as f64 + 0.5) * LAYER_UM, 130.0, 1.1 * wave);
            }
        }
        // Volume conduction: one generator below both probes, which each sees as current just past its tip.
        let shared = 5.0 * self.rhythm().cos();
        (0..PROBES.len()).for_each(|probe| self.add(probe, 2450.0, 80.0, shared.clone()));
    }

    fn add_response(&mut self) {
        for Component { peak, depth_um, time_ms, sd_ms, correlation } in COMPONENTS {
            let lateral = self.normal();
            let medial = correlation * lateral + (1.0 - correlation * correlation).sqrt() * self.normal();
            for (probe, at_ms) in [time_ms + SHIFT_SD_MS * lateral, time_ms - MEDIAL_LEAD_MS + SHIFT_SD_MS * medial]
                .into_iter()
                .enumerate()
            {
                self.add(probe, depth_um, 130.0, peak * self.pulse(at_ms, sd_ms));
            }
        }
    }

    /// A large, slow swing at the surface. It is there at no size on other trials, so that all have the same sources.
    fn add_artefact(&mut self, number: usize) {
        let at_ms = self.times_ms[self.generator.random_range(0..self.times_ms.len())];
        for probe in 0..PROBES.len() {
            let struck = number % ARTEFACT_EVERY == FIRST_ARTEFACT && number / ARTEFACT_EVERY % PROBES.len() == probe;
            self.add(probe, 0.0, 150.0, 40.0 * f64::from(struck) * self.pulse(at_ms, 30.0));
        }
    }
}
