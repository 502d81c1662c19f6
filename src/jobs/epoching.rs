//! The `epoching` job: trials from a stored continuous recording.

use ndarray::Axis;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::detection::Detection;
use super::import::{COPY_BYTES, copy, stored_bytes};
use super::{Catalog, JobKind, NewRecording, Plan, Workspace};
use crate::domain::{Code, Error, Origin, Recording, Result, require_within, spans};
use crate::formats::{Events, SkippedEvent, Trials, UploadOptions};

/// Numbers read at once in the search for gaps.
const SCAN_VALUES: usize = 1 << 18;
const MAX_REGULAR_EVENTS: f64 = 100_000.0;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EpochingRequest {
    /// A recording of one trial.
    recording_id: String,
    /// Where a trial starts and ends, relative to its event. It includes the start and excludes the end.
    trial_ms: [f64; 2],
    /// The events, on the recording's clock.
    times_ms: Option<Vec<f64>>,
    /// A label for each of `times_ms`.
    conditions: Option<Vec<String>>,
    /// The text of a CSV or JSON file of events, in place of `times_ms`.
    events_table: Option<String>,
    /// A finished detection, whose events are taken in place of `times_ms`.
    detection_id: Option<String>,
    /// In place of events: trials start this far apart, from the start of the recording.
    every_ms: Option<f64>,
    /// The column of `events_table` that holds the times.
    event_column: Option<String>,
    /// The column of `events_table` that holds the labels.
    condition_column: Option<String>,
    /// `s`, `ms` or `us`, for times in `events_table` whose heading gives no unit.
    time_unit: Option<String>,
    /// `point` or `comma`, for numbers in `events_table` that can be read both ways.
    decimal: Option<String>,
    /// A name for the new recording.
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct EpochingResult {
    /// The recording of trials.
    recording_id: String,
    trials: usize,
    /// For each trial, the number of its event.
    events: Vec<usize>,
    /// The events that gave no trial.
    skipped: Vec<SkippedEvent>,
    /// The furthest that an event was moved to fall on a sample.
    largest_shift_ms: f64,
}

impl EpochingRequest {
    /// The times of its events, unless they are in a table.
    fn times_ms(&self, whole: &Recording, catalog: &dyn Catalog) -> Result<Option<Vec<f64>>> {
        match (&self.times_ms, &self.detection_id, self.every_ms) {
            (times_ms, None, None) => Ok(times_ms.clone()),
            (None, Some(id), None) => {
                let (_, found) = catalog.finished::<Detection>("detection_id", id)?;
                Ok(Some(found.events.iter().map(|event| event.time_ms).collect()))
            }
            (None, None, Some(every_ms)) => {
                let (time, [from, to]) = (whole.time, self.trial_ms);
                let least_ms = time.step_ms().max(time.duration_ms() / MAX_REGULAR_EVENTS);
                let every_ms = require_within("every_ms", every_ms, least_ms..=time.duration_ms().max(least_ms))?;
                let last = ((time.duration_ms() - (to - from).max(0.0)) / every_ms + 1e-9) as usize;
                Ok(Some((0..=last).map(|event| time.start_ms - from + event as f64 * every_ms).collect()))
            }
            _ => Err(Error::invalid("times_ms, detection_id and every_ms each give the events; give one of them")),
        }
    }

    fn events(&self, whole: &Recording, catalog: &dyn Catalog) -> Result<Events> {
        let options = UploadOptions {
            event_column: self.event_column.clone(),
            condition_column: self.condition_column.clone(),
            time_unit: self.time_unit.clone(),
            decimal: self.decimal.clone(),
            ..UploadOptions::default()
        };
        match (self.times_ms(whole, catalog)?, &self.events_table) {
            (Some(times_ms), None) if options == UploadOptions::default() => {
                Events::new(times_ms, self.conditions.clone())
            }
            (None, Some(text)) if self.conditions.is_none() => {
                Events::from_text(text, &options).map_err(|error| error.within("events_table"))
            }
            (None, None) => Err(Error::new(
                Code::MissingArgument,
                "there are no events; give times_ms, events_table, detection_id or every_ms",
            )),
            _ => Err(Error::invalid(
                "give either times_ms with any conditions, or events_table with any event_column, condition_column, \
                 time_unit and decimal",
            )),
        }
    }
}

pub struct Epoching;

impl JobKind for Epoching {
    const NAME: &str = "epoching";
    const ROUTE: &str = "/v1/epochings";
    const SUMMARY: &str = "Cut a continuous recording into trials around events";
    type Request = EpochingRequest;
    type Outcome = EpochingResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let whole = catalog.recording(&request.recording_id)?;
        let trials = Trials::cut(&whole, &request.events(&whole, catalog)?, request.trial_ms, |_| Ok(false))?;
        Ok(Plan { memory_bytes: COPY_BYTES, stored_bytes: stored_bytes(&trials.recording, false) })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (whole, progress) = (workspace.recording(&request.recording_id)?, workspace.progress());
        let events = request.events(&whole, workspace)?;
        let trials = Trials::cut(&whole, &events, request.trial_ms, |samples| has_gap(&whole, samples))?;
        let (cut, warnings) = (&trials.recording, trials.warnings(&events));
        progress.warn_all(warnings.clone());
        let around = match (&request.detection_id, request.every_ms) {
            (Some(id), _) => {
                let (asked, found) = (workspace as &dyn Catalog).finished::<Detection>("detection_id", id)?;
                format!("events where {}", asked.rule(&found))
            }
            (_, Some(every_ms)) => format!("times {every_ms} ms apart"),
            _ => "events".into(),
        };
        // Trials are numbered by event, so that two probes cut by the same events can be matched.
        let origin = Origin {
            recording_id: request.recording_id.clone(),
            operation: format!("trials from {} to {} ms around {around}", request.trial_ms[0], request.trial_ms[1]),
            trials: trials.events.clone(),
            uploaded_trials: events.count(),
        };
        let recording = NewRecording { warnings, ..NewRecording::derived(&whole, cut, origin, request.name.clone()) };
        let (recording_id, sink) = workspace.create_recording(recording)?;
        copy(&*cut.lfp, &*sink, progress, "cutting trials")?;
        let Trials { events, skipped, largest_shift_ms, .. } = trials;
        Ok(EpochingResult { recording_id, trials: events.len(), events, skipped, largest_shift_ms })
    }
}

/// A gap is a sample that no channel has. One channel of NaN is a broken channel, which a selection can leave out.
fn has_gap(whole: &Recording, samples: std::ops::Range<usize>) -> Result<bool> {
    if whole.all_finite {
        return Ok(false);
    }
    for part in spans(samples.len(), SCAN_VALUES / whole.probe.channels()) {
        let block = whole.lfp.read(0..1, samples.start + part.start..samples.start + part.end)?;
        if block.axis_iter(Axis(2)).any(|channels| channels.iter().all(|value| value.is_nan())) {
            return Ok(true);
        }
    }
    Ok(false)
}
