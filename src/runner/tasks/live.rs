//! The steps of a live call: any runner reads the trials, and the one that keeps their fit estimates them.

use std::sync::Arc;

use ndarray::{Array3, ArrayView3, Axis};
use serde::{Deserialize, Serialize};

use super::task::{Context, Task, wait};
use super::upload::Files;
use crate::domain::{Code, Error, Position, Probe, ProbeSpec, Result, Selection, TimeAxis};
use crate::formats::{ArrayExport, ArrayFormat, Opened, Precision};
use crate::jobs::JobKind;
use crate::jobs::fit::{Fit, FitRequest};
use crate::jobs::prediction::Live;
use crate::runner::messages::{Parcel, from_json};
use crate::store::Form;

/// The most values of LFP in one call.
const MAX_VALUES: usize = 2_000_000;

/// The bytes of its answer are the LFP, as (trial, channel, time).
#[derive(Serialize, Deserialize)]
pub struct ReadTrials {
    pub fit_id: String,
    pub files: Files,
}

#[derive(Serialize, Deserialize)]
pub struct Trials {
    pub shape: [usize; 3],
    pub fit: Factorise,
    pub warning_codes: Vec<String>,
}

/// What a fit says of the trials that it applies to. The rest of its result is skipped.
#[derive(Deserialize)]
struct Setting {
    recording_id: String,
    positions_um: Vec<Position>,
}

impl Task for ReadTrials {
    const NAME: &str = "trials";
    const WORK: &str = "reading the trials";
    const REMEDY: &str = "send fewer at once, as npy";
    type Answer = Trials;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<Trials>> {
        let Self { fit_id, files } = self;
        let job = wait(context.store.job(&fit_id, Form::Whole))?;
        job.require_success().map_err(|error| error.within("id"))?;
        if job.kind != Fit::NAME {
            return Err(Error::invalid(format!("id {fit_id:?} is a {} job; give the id of a fit job", job.kind)));
        }
        let Setting { recording_id, positions_um } = from_json(job.result.as_deref().unwrap_or_default().as_bytes())?;
        let probe = Probe::new(ProbeSpec { positions_um, ..ProbeSpec::default() })?;
        let sampling_rate_hz = match wait(context.store.recording(&recording_id)) {
            Err(error) if error.code == Code::NotFound => None,
            recording => Some(recording?.document.sampling_rate_hz),
        };
        let Opened { recording, warnings, .. } = files.open(Some(probe.clone()), sampling_rate_hz, context)?;
        if recording.probe.positions_um() != probe.positions_um() {
            let detail = "the trial is not on the fit's probe; send every channel of that probe, in the same order";
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        let shape @ [trials, channels, samples] = recording.lfp.shape();
        if trials * channels * samples > MAX_VALUES {
            let detail = format!(
                "the body holds {trials} × {channels} × {samples} values and the limit here is {MAX_VALUES}; \
                 send fewer at once, or upload them and use /v1/predictions"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let lfp = recording.lfp.read(0..trials, 0..samples)?;
        // The model is stationary, so trials that start at different times share a factorisation.
        let fit = Factorise { fit_id, time: TimeAxis { start_ms: 0.0, ..recording.time } };
        let asked: FitRequest = serde_json::from_value(job.parse_request()?).map_err(Error::internal)?;
        let baseline_dropped = asked.baseline_dropped(&Selection::default(), "subtract it before sending a trial");
        let warning_codes = warnings.into_iter().chain(baseline_dropped).map(|warning| warning.code).collect();
        let bytes = bytemuck::cast_slice(lfp.as_slice().unwrap_or_default()).to_vec();
        Ok(Parcel { value: Trials { shape, fit, warning_codes }, bytes })
    }
}

/// Makes its runner keep this fit, for trials of one length and rate.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Factorise {
    fit_id: String,
    time: TimeAxis,
}

impl Task for Factorise {
    const NAME: &str = "factorise";
    const WORK: &str = "factorising the fit for trials of this length";
    const REMEDY: &str = "send shorter trials, or downsample them";
    type Answer = ();

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<()>> {
        let live = Live::new(&context.catalog(), &self.fit_id, self.time)?;
        context.live.set(live).map(Parcel::from).map_err(|_| Error::internal("a runner was given a second fit"))
    }
}

/// Its bytes are the LFP, and those of its answer the CSD as a file.
#[derive(Serialize, Deserialize)]
pub struct EstimateLive {
    pub shape: [usize; 3],
    pub format: ArrayFormat,
    pub precision: Precision,
}

impl Task for EstimateLive {
    const NAME: &str = "live";
    const WORK: &str = "the CSD of these trials";
    const REMEDY: &str = "send fewer at once";
    /// What the size of the CSD takes for granted.
    type Answer = Option<String>;

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<Self::Answer>> {
        let Self { shape: shape @ [trials, _, samples], format, precision } = self;
        let live = context.live.get().ok_or_else(|| Error::internal("a runner was asked for a fit that it lacks"))?;
        let values: Vec<f64> = bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect();
        let mut csd = Array3::zeros((trials, live.positions_um().nrows(), samples));
        for (index, trial) in ArrayView3::from_shape(shape, &values).map_err(Error::internal)?.outer_iter().enumerate()
        {
            let estimate = live.csd(trial).map_err(|error| error.within(format!("trial {index}")))?;
            csd.index_axis_mut(Axis(0), index).assign(&estimate);
        }
        drop((bytes, values));
        let axes = ["trial", "position", "time"].map(String::from).into();
        let export = ArrayExport { name: "csd".into(), axes, values: Arc::new(csd), format, precision };
        Ok(Parcel { value: live.assumption.clone(), bytes: export.whole()? })
    }
}
