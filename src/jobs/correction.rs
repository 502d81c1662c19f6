//! The `correction` job: a new recording with the rate, start, unit or probe that an upload should have had.

use std::sync::Arc;

use ndarray::ArrayViewMut3;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::import::{COPY_BYTES, copy, stored_bytes};
use super::sources::TrialNumbers;
use super::{Catalog, JobKind, NewRecording, Plan, Workspace};
use crate::domain::{Code, Error, Origin, Probe, Recording, Result, Traces, Warning};
use crate::formats::VOLTAGE;

/// At least one thing must change.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CorrectionRequest {
    recording_id: String,
    /// The true rate. Nothing is resampled; a preparation does that.
    sampling_rate_hz: Option<f64>,
    /// The true time of the first sample.
    start_ms: Option<f64>,
    /// `mV` or `V`, for values in that unit that were taken for µV.
    unit: Option<String>,
    /// In place of `unit`: any factor for the values, such as 0.001 for µV that were taken for mV, or -1.
    scale: Option<f64>,
    /// The true probe, with a position for each channel in turn.
    probe_id: Option<String>,
    /// In place of `probe_id`: channels at 0, this, twice this, and so on.
    spacing_um: Option<f64>,
    /// The default is the name of the original.
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct CorrectionResult {
    /// The new recording.
    recording_id: String,
    /// What differs from the original.
    changes: Vec<String>,
}

struct Scaled {
    lfp: Arc<dyn Traces>,
    factor: f64,
}

impl Traces for Scaled {
    fn shape(&self) -> [usize; 3] {
        self.lfp.shape()
    }

    fn read_into(&self, origin: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        self.lfp.read_into(origin, out.view_mut())?;
        out *= self.factor;
        Ok(())
    }
}

/// A request checked against its recording.
struct Prepared {
    original: Recording,
    corrected: Recording,
    changes: Vec<String>,
}

impl CorrectionRequest {
    fn factor(&self) -> Result<f64> {
        match (VOLTAGE.given("unit", self.unit.as_deref())?, self.scale) {
            (Some(_), Some(_)) => Err(Error::invalid("unit and scale both give a factor; give one or the other")),
            (None, Some(scale)) if !(1e-12..=1e12).contains(&scale.abs()) => Err(Error::invalid(format!(
                "scale is {scale:e}; give a factor of either sign, from 1e-12 to 1e12 in size"
            ))),
            (unit, scale) => Ok(unit.or(scale).unwrap_or(1.0)),
        }
    }

    /// With its id, if it is stored.
    fn probe(&self, original: &Recording, catalog: &dyn Catalog) -> Result<(Probe, Option<String>)> {
        match (&self.probe_id, self.spacing_um) {
            (Some(_), Some(_)) => {
                Err(Error::invalid("probe_id and spacing_um both give positions; give one or the other"))
            }
            (Some(id), None) => Ok((catalog.probe(id).map_err(|error| error.within("probe_id"))?, Some(id.clone()))),
            (None, Some(spacing_um)) => Ok((Probe::linear(original.probe.channels(), spacing_um)?, None)),
            (None, None) => Ok((original.probe.clone(), original.probe_id.clone())),
        }
    }

    fn prepare(&self, catalog: &dyn Catalog) -> Result<Prepared> {
        let original = catalog.recording(&self.recording_id)?;
        let (time, factor, (probe, probe_id)) = (original.time, self.factor()?, self.probe(&original, catalog)?);
        let (start_ms, rate_hz) =
            (self.start_ms.unwrap_or(time.start_ms), self.sampling_rate_hz.unwrap_or(time.sampling_rate_hz));
        let lfp = Arc::new(Scaled { lfp: original.lfp.clone(), factor });
        let corrected = Recording {
            probe_id,
            conditions: original.conditions.clone(),
            ..Recording::new(probe, start_ms, rate_hz, lfp)?
        };
        let is_other_probe = self.probe_id.is_some() && self.probe_id != original.probe_id;
        let spacing_um = self.spacing_um.filter(|_| corrected.probe.positions_um() != original.probe.positions_um());
        let changes = [
            (rate_hz != time.sampling_rate_hz)
                .then(|| format!("the sampling rate from {} to {rate_hz} Hz", time.sampling_rate_hz)),
            (start_ms != time.start_ms).then(|| format!("the start from {} to {start_ms} ms", time.start_ms)),
            (factor != 1.0).then(|| format!("the values by a factor of {factor}")),
            is_other_probe.then(|| "the positions of the contacts".to_owned()),
            spacing_um.map(|spacing_um| format!("the spacing to {spacing_um} µm")),
        ];
        let changes: Vec<String> = changes.into_iter().flatten().collect();
        if changes.is_empty() {
            let detail =
                "nothing would change; give a new sampling_rate_hz, start_ms, unit, scale, probe_id or spacing_um";
            return Err(Error::new(Code::MissingArgument, detail));
        }
        Ok(Prepared { original, corrected, changes })
    }
}

pub struct Correction;

impl JobKind for Correction {
    const NAME: &str = "correction";
    const ROUTE: &str = "/v1/corrections";
    const SUMMARY: &str = "Mend the rate, start, unit or probe of a recording, into a new one";
    type Request = CorrectionRequest;
    type Outcome = CorrectionResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        Ok(Plan { memory_bytes: COPY_BYTES, stored_bytes: stored_bytes(&request.prepare(catalog)?.corrected, false) })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (Prepared { original, corrected, changes }, progress) = (request.prepare(workspace)?, workspace.progress());
        let numbers = TrialNumbers::of(&original, &Vec::from_iter(0..original.trials()));
        let origin = Origin {
            recording_id: request.recording_id.clone(),
            operation: format!("corrected {}", changes.join(", ")),
            trials: numbers.numbers,
            uploaded_trials: numbers.uploaded,
        };
        let name = request.name.clone().or_else(|| original.description.name.clone());
        let mut recording = NewRecording::derived(&original, &corrected, origin, name);
        if corrected.probe.positions_um() != original.probe.positions_um() {
            recording.description.depth_axis = None;
            if recording.description.layers.take().is_some() {
                let detail = "the original's layers were depths on its own probe, and are not kept; give the new recording its layers";
                recording.warnings.push(Warning::new("layers_dropped", detail));
            }
        }
        if corrected.time.sampling_rate_hz != original.time.sampling_rate_hz {
            recording.warnings.extend(earlier_steps(&request.recording_id, workspace)?);
        }
        progress.warn_all(recording.warnings.clone());
        let (recording_id, sink) = workspace.create_recording(recording)?;
        copy(&*corrected.lfp, &*sink, progress, "copying the samples")?;
        Ok(CorrectionResult { recording_id, changes })
    }
}

/// A new rate cannot mend what was filtered or cut by the old one.
fn earlier_steps(recording_id: &str, catalog: &dyn Catalog) -> Result<Option<Warning>> {
    let lineage = catalog.lineage(recording_id)?;
    let was_timed = lineage.report.is_some_and(|report| report.relies_on_rate);
    let was_processed = lineage.operations.iter().any(|operation| !operation.starts_with("corrected"));
    let detail = "this recording was filtered or cut at its old rate, which a new rate does not undo; if that rate was \
                  wrong from the start, correct the uncut recording or read the file again, and repeat those steps";
    Ok((was_timed || was_processed).then(|| Warning::new("steps_at_old_rate", detail)))
}
