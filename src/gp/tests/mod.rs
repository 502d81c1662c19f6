//! The fit and the posterior as a whole, and the examples that the tests beside the code share.

mod exact;
mod fitting;
mod long;
mod mixtures;

use std::sync::Mutex;

use ndarray::{Array2, Array3, Axis};
use serde_json::{Value, json};

use super::search::task::Estimate;
use super::{Draw, Layout, Model, Output, Posterior, Task};
use crate::domain::{ModelSpec, Probe, Progress, TimeAxis, Warning};

pub fn spec(json: Value) -> ModelSpec {
    serde_json::from_value(json).unwrap()
}

/// `base` with the fields of `changes` in place of its own.
pub fn with(mut base: Value, changes: Value) -> Value {
    changes.as_object().unwrap().iter().for_each(|(name, value)| base[name] = value.clone());
    base
}

pub fn separable() -> Value {
    json!({"radius_um": 200, "lengthscales_um": [150], "noise_variance": 9, "components": [
        {"name": "slow", "kernel": "squared_exponential", "lengthscale_ms": 20, "variance": 0.3},
        {"name": "fast", "kernel": "exponential", "lengthscale_ms": 4, "variance": 0.2}]})
}

/// For data at 1 kHz. The spatial scale shrinks with frequency, and the noise is coloured.
pub fn spectral() -> Value {
    let bin = |up_to_hz: f64, signal: f64, noise: f64| json!({"up_to_hz": up_to_hz, "csd_variance_per_hz": signal, "noise_share_per_hz": noise});
    json!({"radius_um": 250, "noise_variance": 9, "spectrum": {"split_hz": 80, "bands": [
        {"lengthscales_um": [220], "bins": [bin(27.5, 1e-2, 1e-2), bin(67.5, 2e-3, 6e-3)]},
        {"lengthscales_um": [110], "bins": [bin(167.5, 4e-4, 4e-3), bin(500.0, 1e-5, 2e-4)]}]}})
}

/// That with shapes that vary in depth, and every nuisance. Signal and noise keep one ratio in the first band alone.
pub fn mixture() -> Value {
    let shapes = json!([
        {"stretch": [0.5], "variances": [0.1, 0.6, 0.2]},
        {"stretch": [0.5], "balanced": true, "variances": [0.5, 0.1]},
        {"stretch": [2], "variances": [0.3]}]);
    let nuisances = json!([
        {"kind": "reference", "variances": [3000]}, {"kind": "distant_low", "variances": [2000]},
        {"kind": "distant_high", "variances": [1000]}, {"kind": "sideways", "variances": [100, 10]},
        {"kind": "nearby_cells", "variances": [20, 5, 40]}, {"kind": "contact", "variances": [0, 30]}]);
    let mut model = with(spectral(), json!({"forward": "cylinder", "resolution_um": 25}));
    model["spectrum"]["bands"][0]["bins"][1]["noise_share_per_hz"] = json!(2e-3);
    for band in model["spectrum"]["bands"].as_array_mut().unwrap() {
        (band["shapes"], band["nuisances"]) = (shapes.clone(), nuisances.clone());
    }
    model
}

/// Two contacts in a row and rows 20 µm apart, as on Neuropixels 1.0.
pub fn staggered(channels: usize) -> Array2<f64> {
    Array2::from_shape_fn((channels, 2), |(i, axis)| [[43.0, 11.0, 59.0, 27.0][i % 4], 20.0 * (i / 2) as f64][axis])
}

pub fn line(channels: usize) -> Array2<f64> {
    Array2::from_shape_fn((channels, 1), |(channel, _)| 100.0 * channel as f64)
}

/// A draw from a model at 1 kHz.
pub struct Example {
    pub model: Model,
    pub layout: Layout,
    pub time: TimeAxis,
    pub lfp: Array3<f64>,
    /// The truth, at the electrodes.
    pub csd: Array3<f64>,
}

impl Example {
    pub fn new(model: Value, positions_um: Array2<f64>, [trials, samples]: [usize; 2], seed: u64) -> Self {
        let (spec, channels) = (spec(model), positions_um.nrows());
        let probe = Probe::at(positions_um.view());
        let layout = Layout::new(&probe.unwrap(), &Vec::from_iter(0..channels), spec.forward).unwrap();
        let (model, time) = (Model::fixed(&spec, &layout).unwrap(), TimeAxis::new(0.0, 1000.0, samples).unwrap());
        let [lfp, csd] = [(); 2].map(|()| Mutex::new(Array3::zeros((trials, channels, samples))));
        let draw = Draw { model: &model, layout: &layout, positions_um: positions_um.view(), time, trials, seed };
        draw.write(&lfp, &csd, Progress::unwatched()).unwrap();
        Self { model, layout, time, lfp: lfp.into_inner().unwrap(), csd: csd.into_inner().unwrap() }
    }

    pub fn task<'a>(&'a self, spec: &'a ModelSpec) -> Task<'a> {
        Task { spec, layout: &self.layout, lfp: &self.lfp, time: self.time, restarts: 3, seed: 0 }
    }

    /// The estimate, and the codes of its warnings.
    pub fn fit(&self, spec: &ModelSpec) -> (Estimate, Vec<String>) {
        let warnings = Mutex::new(Vec::<Warning>::new());
        let estimate = self.task(spec).fit(Progress::new(&warnings)).unwrap();
        (estimate, warnings.into_inner().unwrap().into_iter().map(|warning| warning.code).collect())
    }

    /// At the electrodes and the samples.
    pub fn predict(&self, model: &Model, output: Output) -> Array3<f64> {
        let posterior = Posterior::new(model, &self.layout, self.time).unwrap();
        posterior.collect(&self.lfp, output, self.layout.contacts_um().view(), Progress::unwatched()).unwrap()
    }

    /// The mean squared error of the CSD, and how often its 95% interval holds.
    pub fn score(&self, model: &Model) -> (f64, f64) {
        let miss = self.predict(model, Output::CSD) - &self.csd;
        let scores = &miss / &self.predict(model, Output::CsdSd).index_axis(Axis(0), 0);
        (miss.pow2().mean().unwrap(), scores.mapv(|score| f64::from(score.abs() < 1.96)).mean().unwrap())
    }
}
