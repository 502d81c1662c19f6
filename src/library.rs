//! The estimator for Rust programs, without the service.

use std::sync::Mutex;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis};
use serde_json::Value;

use crate::domain::{Error, ModelSpec, Probe, Progress, Recording, Result, Selected, Selection, Warning};
use crate::gp::{DEFAULT_RESTARTS, Layout, Model, Output, Posterior, Task};
use crate::jobs::parse_request;

/// A model fitted to one recording.
///
/// ```
/// use gpcsd::ndarray::{Array2, Array3};
/// use gpcsd::serde_json::json;
///
/// // A potential that dips at the fifth of nine contacts, as it does at a sink.
/// let depths_um = Array2::from_shape_fn((9, 1), |(channel, _)| 100.0 * channel as f64);
/// let lfp_uv = Array3::from_shape_fn((1, 9, 40), |(_, channel, sample)| {
///     -200.0 * (-((channel as f64 - 4.0) / 2.0).powi(2) - ((sample as f64 - 20.0) / 6.0).powi(2)).exp()
/// });
///
/// let fit = gpcsd::Fit::new(lfp_uv.view(), depths_um.view(), 1000.0, &json!({"radius_um": 250}))?;
/// let (csd, sd) = (fit.csd(lfp_uv.view())?, fit.csd_sd(40)?);
/// assert!(csd[[0, 4, 20]] < -2.0 * sd[[4, 20]]);
/// # Ok::<(), gpcsd::Error>(())
/// ```
pub struct Fit {
    model: Model,
    layout: Layout,
    probe: Probe,
    sampling_rate_hz: f64,
    warnings: Vec<Warning>,
}

fn checked(lfp_uv: ArrayView3<f64>, probe: &Probe, sampling_rate_hz: f64) -> Result<Selected> {
    let recording = Recording::new(probe.clone(), 0.0, sampling_rate_hz, std::sync::Arc::new(lfp_uv.to_owned()))?;
    let selected = Selection::default().apply(&recording)?;
    selected.verify().map(|()| selected)
}

impl Fit {
    /// Fits (trial, channel, time) LFP in µV, recorded at (channel, coordinate) positions.
    /// `model` is the `model` of the HTTP API; `json!({})` takes every default.
    pub fn new(
        lfp_uv: ArrayView3<f64>,
        positions_um: ArrayView2<f64>,
        sampling_rate_hz: f64,
        model: &Value,
    ) -> Result<Self> {
        let (spec, probe): (ModelSpec, _) = (parse_request(model)?, Probe::at(positions_um)?);
        let lfp = checked(lfp_uv, &probe, sampling_rate_hz)?;
        let (layout, warnings) = (Layout::new(&probe, &lfp.channels, spec.forward)?, Mutex::new(probe.warnings()));
        let task =
            Task { spec: &spec, layout: &layout, lfp: &lfp, time: lfp.time, restarts: DEFAULT_RESTARTS, seed: 0 };
        let model = task.fit(Progress::new(&warnings))?.model;
        Ok(Self { model, layout, probe, sampling_rate_hz, warnings: warnings.into_inner().map_err(Error::internal)? })
    }

    /// The fitted model, with numbers throughout, as the HTTP API takes it.
    pub fn model(&self) -> Value {
        serde_json::json!(self.model.spec())
    }

    /// What to know before relying on the fit.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The CSD at the electrodes in µA/mm³, as (trial, channel, time), of any LFP from the same probe at the same rate.
    pub fn csd(&self, lfp_uv: ArrayView3<f64>) -> Result<Array3<f64>> {
        let lfp = checked(lfp_uv, &self.probe, self.sampling_rate_hz)?;
        self.predict(&lfp, Output::CSD)
    }

    /// Its posterior standard deviation, as (channel, time), in trials of this many samples.
    pub fn csd_sd(&self, samples: usize) -> Result<Array2<f64>> {
        let blank = std::sync::Arc::new(Array3::zeros((1, self.probe.channels(), samples)));
        let lfp =
            Selection::default().apply(&Recording::new(self.probe.clone(), 0.0, self.sampling_rate_hz, blank)?)?;
        Ok(self.predict(&lfp, Output::CsdSd)?.remove_axis(Axis(0)))
    }

    fn predict(&self, lfp: &Selected, output: Output) -> Result<Array3<f64>> {
        let posterior = Posterior::new(&self.model, &self.layout, lfp.time)?;
        posterior.collect(lfp, output, self.probe.positions_um(), Progress::unwatched())
    }
}
