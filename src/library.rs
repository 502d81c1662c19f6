//! The estimator for Rust programs, without the service.

use std::sync::Mutex;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis};
use serde_json::Value;

use crate::analysis::quality::inspect;
use crate::analysis::screening::Screening;
use crate::domain::{Error, ModelSpec, Probe, Progress, Recording, Result, Selected, Selection, Warning};
use crate::gp::{DEFAULT_RESTARTS, Estimate, Layout, Model, Output, Pass, Posterior, Sinks, Task};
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
/// let fit = gpcsd::Fit::new(lfp_uv.view(), depths_um.view(), 1000.0, &json!({}))?;
/// let (csd, sd) = (fit.csd(lfp_uv.view())?, fit.csd_sd(40)?);
/// assert!(csd[[0, 4, 20]] < -2.0 * sd[[4, 20]]);
/// assert!(fit.csd_interval(lfp_uv.view())?.1[[0, 4, 20]] < 0.0);
/// assert!(fit.findings()[0].contains("radius of 250 µm"));
/// # Ok::<(), gpcsd::Error>(())
/// ```
pub struct Fit {
    model: Model,
    layout: Layout,
    probe: Probe,
    sampling_rate_hz: f64,
    warnings: Vec<Warning>,
    findings: Vec<String>,
    /// The channels that the fit left out.
    set_aside: Vec<usize>,
}

fn recording(lfp_uv: Array3<f64>, probe: &Probe, sampling_rate_hz: f64) -> Result<Recording> {
    Recording::new(probe.clone(), 0.0, sampling_rate_hz, std::sync::Arc::new(lfp_uv))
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
        let (mut recording, select) = (recording(lfp_uv.to_owned(), &probe, sampling_rate_hz)?, Selection::default());
        let requested = select.apply(&recording)?;
        requested.verify()?;
        recording.flagged_channels = inspect(&recording)?.flagged_channels;
        let screening = Screening::new(&recording, &select, &requested, &spec)?;
        let lfp = requested.without(&screening.set_aside);
        let (layout, warnings) = (Layout::to_fit(&probe, &lfp.channels, &spec)?, Mutex::new(probe.warnings()));
        let task =
            Task { spec: &spec, layout: &layout, lfp: &lfp, time: lfp.time, restarts: DEFAULT_RESTARTS, seed: 0 };
        let Estimate { model, report, .. } = screening.fit(task, Progress::new(&warnings))?;
        let findings =
            model.assumption().into_iter().chain(report.findings.into_iter().map(|found| found.detail)).collect();
        let warnings = warnings.into_inner().map_err(Error::internal)?;
        Ok(Self { model, layout, probe, sampling_rate_hz, warnings, findings, set_aside: screening.set_aside })
    }

    /// The fitted model, with numbers throughout, as the HTTP API takes it.
    pub fn model(&self) -> Value {
        serde_json::json!(self.model.spec())
    }

    /// What to know before relying on the fit.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// What the fit assumed, and what it found in the data and dealt with, a sentence each.
    pub fn findings(&self) -> &[String] {
        &self.findings
    }

    /// The CSD at the electrodes in µA/mm³, as (trial, channel, time), of any LFP from the same probe at the same rate.
    pub fn csd(&self, lfp_uv: ArrayView3<f64>) -> Result<Array3<f64>> {
        self.predict(&self.checked(lfp_uv)?, Output::CSD)
    }

    /// The low and high bounds of a 95% interval for the true CSD, each shaped as [`Self::csd`].
    pub fn csd_interval(&self, lfp_uv: ArrayView3<f64>) -> Result<(Array3<f64>, Array3<f64>)> {
        let lfp = self.checked(lfp_uv)?;
        let [low, high] = [(); 2].map(|()| Mutex::new(Array3::zeros(lfp_uv.dim())));
        let sinks: &Sinks = &[(Output::CsdLow, &low), (Output::CsdHigh, &high)];
        let pass = Pass { lfp: &lfp, sinks, progress: Progress::unwatched() };
        self.posterior(&lfp)?.predict(&pass, &[], self.probe.positions_um(), None)?;
        Ok((low.into_inner().map_err(Error::internal)?, high.into_inner().map_err(Error::internal)?))
    }

    /// The CSD's posterior standard deviation, as (channel, time), in trials of this many samples.
    pub fn csd_sd(&self, samples: usize) -> Result<Array2<f64>> {
        let blank = self.selected(Array3::zeros((1, self.probe.channels(), samples)))?;
        Ok(self.predict(&blank, Output::CsdSd)?.remove_axis(Axis(0)))
    }

    fn selected(&self, lfp_uv: Array3<f64>) -> Result<Selected> {
        let select = Selection { exclude_channels: self.set_aside.clone(), ..Selection::default() };
        select.apply(&recording(lfp_uv, &self.probe, self.sampling_rate_hz)?)
    }

    fn checked(&self, lfp_uv: ArrayView3<f64>) -> Result<Selected> {
        let selected = self.selected(lfp_uv.to_owned())?;
        selected.verify().map(|()| selected)
    }

    fn posterior(&self, lfp: &Selected) -> Result<Posterior> {
        Posterior::new(&self.model, &self.layout, lfp.time)
    }

    fn predict(&self, lfp: &Selected, output: Output) -> Result<Array3<f64>> {
        self.posterior(lfp)?.collect(lfp, output, self.probe.positions_um(), Progress::unwatched())
    }
}
