//! Probes in a simulated column, the faults of real recordings, and the scores of an estimate.

use ndarray::{Array3, ArrayD, ArrayViewD, Axis, Zip, s};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::neurons::{Activity, RATE_HZ, Recorded, Sensors, normal};
use crate::harness::Service;

pub fn line(contacts: usize, step_um: f64) -> Vec<[f64; 2]> {
    (0..contacts).map(|contact| [0.0, 100.0 + step_um * contact as f64]).collect()
}

pub fn neuropixels(contacts: usize) -> Vec<[f64; 2]> {
    (0..contacts).map(|contact| [[8.0, -24.0, 24.0, -8.0][contact % 4], 200.0 + 20.0 * (contact / 2) as f64]).collect()
}

/// Shanks 200 µm apart, the second on the column's axis.
pub fn shanks() -> Vec<[f64; 2]> {
    [-200.0, 0.0, 200.0, 400.0]
        .into_iter()
        .flat_map(|across| line(16, 100.0).into_iter().map(move |[_, depth]| [across, depth]))
        .collect()
}

#[derive(Clone)]
pub struct Case {
    pub contacts_um: Vec<[f64; 2]>,
    depths_um: Vec<f64>,
    pub lfp: Array3<f64>,
    csd: ArrayD<f64>,
    evoked_csd: ArrayD<f64>,
}

impl Case {
    /// The truth is kept at the contacts' depths, away from the probe's ends.
    pub fn new(contacts_um: Vec<[f64; 2]>, radius_um: f64, seed: u64) -> Self {
        let mut depths_um: Vec<f64> = contacts_um.iter().map(|contact| contact[1]).collect();
        depths_um.sort_by(f64::total_cmp);
        depths_um.dedup();
        let inside = depths_um[0] + 100.0..=depths_um[depths_um.len() - 1] - 100.0;
        depths_um.retain(|depth_um| inside.contains(depth_um));
        let Recorded { lfp, csd, evoked_csd } =
            Sensors { contacts_um: &contacts_um, depths_um: &depths_um }.record(radius_um, Activity::USUAL, 16, seed);
        Self { contacts_um, depths_um, lfp, csd: csd.into_dyn(), evoked_csd: evoked_csd.into_dyn() }
    }

    /// With no truth.
    pub fn active(contacts_um: Vec<[f64; 2]>, radius_um: f64, activity: Activity, seed: u64) -> Self {
        let Recorded { lfp, csd, evoked_csd } =
            Sensors { contacts_um: &contacts_um, depths_um: &[] }.record(radius_um, activity, 30, seed);
        Self { contacts_um, depths_um: Vec::new(), lfp, csd: csd.into_dyn(), evoked_csd: evoked_csd.into_dyn() }
    }

    /// Adds a live reference of 150 µV, a rhythm of as much from below the tip, and errors of 2% in the gains.
    pub fn with_faults(mut self) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(7);
        for mut trial in self.lfp.outer_iter_mut() {
            let phases = [0; 2].map(|_| 3.0 * normal(random));
            for ((contact, sample), value) in trial.indexed_iter_mut() {
                let [reference, rhythm] =
                    [0, 1].map(|which| 212.0 * (phases[which] + [0.02, 0.05][which] * sample as f64).sin());
                *value += reference + rhythm * 1200.0 / (3000.0 - self.contacts_um[contact][1]);
            }
        }
        self.lfp.axis_iter_mut(Axis(1)).for_each(|mut channel| channel *= 1.0 + 0.02 * normal(random));
        self
    }

    pub fn with_offsets(mut self) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(8);
        self.lfp.axis_iter_mut(Axis(1)).for_each(|mut channel| channel += 300.0 * normal(random));
        self
    }

    pub fn with_bad_channels(mut self) -> Self {
        self.lfp.slice_mut(s![.., 5, ..]).mapv_inplace(|value| 0.01 * value);
        self.lfp.slice_mut(s![.., 12, ..]).mapv_inplace(|value| 3.0 * value);
        self
    }

    pub fn predict(&self, service: &Service, mut request: Value) -> Value {
        request["recording_id"] = json!(service.upload(&self.lfp, json!(self.contacts_um), RATE_HZ));
        request["positions_um"] = self.depths_um.iter().map(|depth_um| json!([0, depth_um])).collect();
        service.run("predictions", request)
    }

    pub fn score(&self, service: &Service, request: Value) -> Score {
        self.score_of(service, &self.predict(service, request))
    }

    pub fn score_of(&self, service: &Service, job: &Value) -> Score {
        let (found, power) = (service.array(job, "csd"), self.csd.pow2().sum());
        Score { error: ((&found - &self.csd).pow2().sum() / power).sqrt(), size: (found * &self.csd).sum() / power }
    }

    pub fn intervals(&self, service: &Service, model: Value) -> Intervals {
        let outputs = ["csd_low", "csd_high", "evoked_csd_low", "evoked_csd_high"];
        let job = self.predict(service, json!({"model": model, "outputs": outputs}));
        let [low, high, evoked_low, evoked_high] = outputs.map(|name| service.array(&job, name));
        let held = |low: &ArrayD<f64>, high: &ArrayD<f64>, truth: ArrayViewD<f64>| {
            Zip::from(low)
                .and(high)
                .and(truth)
                .map_collect(|low, high, truth| f64::from(low < truth && truth < high))
                .mean()
                .unwrap()
        };
        Intervals {
            held: held(&low, &high, self.csd.view()),
            signed: 1.0 - held(&low, &high, (&self.csd * 0.0).view()),
            evoked_held: held(&evoked_low, &evoked_high, self.evoked_csd.view()),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// RMS, over the truth's.
    pub error: f64,
    /// The slope of the estimate on the truth.
    pub size: f64,
}

/// Shares of all points.
#[derive(Clone, Copy, Debug)]
pub struct Intervals {
    pub held: f64,
    /// The interval leaves out zero.
    pub signed: f64,
    pub evoked_held: f64,
}
