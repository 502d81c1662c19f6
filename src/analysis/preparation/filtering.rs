//! A recording seen through multi-unit extraction, downsampling, a notch and a band-pass.

use std::sync::Arc;

use ndarray::{Array3, ArrayViewMut3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{
    Action, Error, Progress, Recording, Result, Selection, TimeAxis, TraceSink, Traces, Warning, require_positive,
    require_within, spans,
};
use crate::numerics::signal::{Decimated, Filter, Filtered, LANES, Pass};

const DEFAULT_ORDER: usize = 4;
const MAX_HARMONICS: usize = 50;
/// A new rate is the old one times a fraction with at most this numerator, and within this share of what was asked.
const MAX_NUMERATOR: usize = 500;
const RATE_TOLERANCE: f64 = 1e-3;
const MAX_REDUCTION: f64 = 1000.0;
/// Samples of the original that one task covers, unless its filters need longer margins.
const TASK_SAMPLES: usize = 1 << 16;
const TASKS_AT_ONCE: usize = 64;

/// The envelope of spiking: a band-pass, rectification and a low-pass.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct MultiUnit {
    pub band_hz: [f64; 2],
    pub low_pass_hz: f64,
    /// Each trial and channel loses its mean over this window. The default is all before time zero, if there is any.
    pub baseline_ms: Option<[f64; 2]>,
}

impl Default for MultiUnit {
    fn default() -> Self {
        Self { band_hz: [500.0, 3000.0], low_pass_hz: 100.0, baseline_ms: None }
    }
}

/// Removes mains hum.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Notch {
    pub frequency_hz: f64,
    /// Of each stop band. The default is 2.
    pub width_hz: Option<f64>,
    /// How many multiples of the frequency to remove, itself included. The default is 1.
    pub harmonics: Option<usize>,
}

/// A recording with the steps added so far. It is computed as it is read.
pub struct Chain {
    pub recording: Recording,
    /// What was done, in a few words each.
    pub steps: Vec<String>,
    pub warnings: Vec<Warning>,
    /// What a read takes in on each side, and the step of the original.
    margin_ms: f64,
    original_step_ms: f64,
}

struct Rectified(Arc<dyn Traces>);

impl Traces for Rectified {
    fn shape(&self) -> [usize; 3] {
        self.0.shape()
    }

    fn read_into(&self, origin: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        self.0.read_into(origin, out.view_mut())?;
        out.mapv_inplace(f64::abs);
        Ok(())
    }
}

impl Chain {
    /// With no step yet.
    pub fn new(recording: Recording) -> Self {
        let original_step_ms = recording.time.step_ms();
        Self { recording, steps: Vec::new(), warnings: Vec::new(), margin_ms: 0.0, original_step_ms }
    }

    fn rate_hz(&self) -> f64 {
        self.recording.time.sampling_rate_hz
    }

    fn filter(&mut self, name: &str, filter: Filter) {
        let time = self.recording.time;
        let (edge_ms, trial_ms) = (filter.time_constant_samples() * time.step_ms(), time.duration_ms());
        if 2.0 * edge_ms > trial_ms {
            let detail = format!(
                "the filter of {name} has an edge that spans {edge_ms:.0} ms at each end, so it distorts the whole of a trial of \
                 {trial_ms:.0} ms; filter before cutting epochs, or use a gentler filter"
            );
            self.warnings.push(Warning::new("trial_too_short", detail));
        }
        let filtered = Filtered::new(self.recording.lfp.clone(), filter);
        self.margin_ms += filtered.margin() as f64 * time.step_ms();
        self.recording.lfp = Arc::new(filtered);
    }

    fn butterworth(&mut self, name: &str, order: usize, pass: Pass) -> Result<()> {
        self.filter(name, Filter::butterworth(name, order, pass, self.rate_hz())?);
        Ok(())
    }

    pub fn extract_multi_unit(&mut self, MultiUnit { band_hz, low_pass_hz, baseline_ms }: MultiUnit) -> Result<()> {
        self.butterworth("multi_unit.band_hz", DEFAULT_ORDER, Pass::Between(band_hz))?;
        self.recording.lfp = Arc::new(Rectified(self.recording.lfp.clone()));
        self.butterworth("multi_unit.low_pass_hz", DEFAULT_ORDER, Pass::Below(low_pass_hz))?;
        self.steps.push(format!("multi-unit activity from {} to {} Hz", band_hz[0], band_hz[1]));
        let time = self.recording.time;
        let Some(window) = baseline_ms.or((time.place_of(0.0) > 0.0).then_some([time.start_ms, 0.0])) else {
            let detail = "no sample comes before time zero, so the multi-unit activity keeps its resting level; give multi_unit.baseline_ms to remove it";
            self.warnings.push(
                Warning::new("no_baseline", detail)
                    .offering([Action::Run.asking("Set the baseline", &["multi_unit.baseline_ms"])]),
            );
            return Ok(());
        };
        time.window("multi_unit.baseline_ms", window)?;
        self.recording.lfp =
            Arc::new(Selection { baseline_ms: Some(window), ..Selection::default() }.apply(&self.recording)?);
        self.steps.push(format!("less its mean from {} to {} ms", window[0], window[1]));
        Ok(())
    }

    pub fn downsample(&mut self, rate_hz: f64) -> Result<()> {
        let (old_hz, reduction) = (self.rate_hz(), self.rate_hz() / require_positive("sampling_rate_hz", rate_hz)?);
        let fractions = (1..=MAX_NUMERATOR).map(|up| (up, (up as f64 * reduction).round() as usize));
        let mut near =
            fractions.filter(|&(up, down)| (down as f64 / up as f64 / reduction - 1.0).abs() <= RATE_TOLERANCE);
        let Some((up, down)) = near.find(|&(up, down)| up <= down && reduction <= MAX_REDUCTION) else {
            let least_hz = old_hz / MAX_REDUCTION;
            return Err(Error::invalid(format!(
                "sampling_rate_hz is {rate_hz}; give a rate from {least_hz} Hz up to the recording's {old_hz} Hz"
            )));
        };
        let lfp = Decimated::by_ratio(self.recording.lfp.clone(), up, down);
        self.recording.time =
            TimeAxis::new(self.recording.time.start_ms, old_hz * up as f64 / down as f64, lfp.shape()[2])?;
        self.recording.lfp = Arc::new(lfp);
        self.steps.push(format!("downsampled to {} Hz", self.rate_hz()));
        Ok(())
    }

    pub fn notch(&mut self, Notch { frequency_hz, width_hz, harmonics }: Notch) -> Result<()> {
        let harmonics = require_within("notch.harmonics", harmonics.unwrap_or(1), 1..=MAX_HARMONICS)?;
        let at = |multiple: usize| {
            Filter::notch("notch", multiple as f64 * frequency_hz, width_hz.unwrap_or(2.0), self.rate_hz())
        };
        let filter = (2..=harmonics).try_fold(at(1)?, |filter, multiple| at(multiple).map(|next| filter.then(next)))?;
        self.filter("notch", filter);
        self.steps.push(format!("notch at {frequency_hz} Hz"));
        Ok(())
    }

    pub fn band_pass(&mut self, band_hz: [Option<f64>; 2], order: Option<usize>) -> Result<()> {
        let (pass, step) = match band_hz {
            [Some(low), Some(high)] if low != 0.0 => {
                (Pass::Between([low, high]), format!("band-pass from {low} to {high} Hz"))
            }
            [_, Some(high)] => (Pass::Below(high), format!("low-pass at {high} Hz")),
            [Some(low), None] => (Pass::Above(low), format!("high-pass at {low} Hz")),
            [None, None] => return Err(Error::invalid("band_hz is [null, null]; give at least one edge")),
        };
        self.steps.push(step);
        self.butterworth("band_hz", order.unwrap_or(DEFAULT_ORDER), pass)
    }

    fn task_ms(&self) -> f64 {
        (TASK_SAMPLES as f64 * self.original_step_ms).max(4.0 * self.margin_ms)
    }

    pub fn memory_bytes(&self) -> u64 {
        let time = self.recording.time;
        let read = ((self.task_ms() + 2.0 * self.margin_ms) / time.step_ms()).min(time.samples as f64) as usize;
        8 * (rayon::current_num_threads() * LANES * (4 * read + 8 * TASK_SAMPLES)) as u64
    }

    /// Writes these trials, in this order.
    pub fn write(&self, trials: &[usize], sink: &dyn TraceSink, progress: Progress) -> Result<()> {
        let [_, channels, samples] = self.recording.lfp.shape();
        let at_once = (self.task_ms() / self.recording.time.step_ms()) as usize;
        let parts: Vec<_> = spans(samples, at_once)
            .flat_map(|times| spans(channels, LANES).map(move |rows| (rows, times.clone())))
            .collect();
        let tasks = trials.len() * parts.len();
        for round in spans(tasks, TASKS_AT_ONCE) {
            progress.report(round.start as f64 / tasks as f64, "writing the recording");
            round.into_par_iter().try_for_each(|task| {
                let (place, (rows, times)) = (task / parts.len(), &parts[task % parts.len()]);
                let mut block = Array3::zeros((1, rows.len(), times.len()));
                self.recording.lfp.read_into([trials[place], rows.start, times.start], block.view_mut())?;
                sink.write([place, rows.start, times.start], block.view())
            })?;
        }
        Ok(())
    }
}
