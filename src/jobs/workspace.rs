//! All that a job can see of the store.

use std::sync::Arc;

use ndarray::{Array2, ArrayD, ArrayRef, ArrayRef2, ArrayViewD, Dimension, aview1};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::analysis::quality::{self, Quality};
use crate::domain::{
    Description, Error, Origin, Probe, Progress, Recording, Result, TimeAxis, TraceSink, Traces, Warning, blocks,
};
use crate::formats::{InputFile, Limits, Opened, Report, SourceFile};

/// What the look for faults in a new recording takes.
pub const INSPECTION_BYTES: u64 = 40 << 20;

pub type Inspection = fn(&NewRecording, Arc<dyn Traces>) -> Result<Quality>;

/// What is stored. Calls block, so they are made off the async threads.
pub trait Catalog: Sync {
    fn probe(&self, id: &str) -> Result<Probe>;

    /// The recording with the trials that it had when the job was accepted.
    fn recording(&self, id: &str) -> Result<Recording>;

    fn lineage(&self, recording_id: &str) -> Result<Lineage>;

    /// A job that has succeeded. Any other state is an error that says what to do.
    fn finished_job(&self, id: &str) -> Result<FinishedJob>;

    /// A finished job's array, whole.
    fn array(&self, job_id: &str, name: &str) -> Result<ArrayD<f64>>;

    /// A finished job's array of three axes, to be read in blocks.
    fn traces(&self, job_id: &str, name: &str) -> Result<Arc<dyn Traces>>;

    /// The file at `path` under the import root, or every file in the folder there. Names are relative to the root.
    fn import_files(&self, path: &str) -> Result<Vec<InputFile>>;

    /// What reading a file may use.
    fn format_limits(&self) -> Limits;
}

impl dyn Catalog + '_ {
    /// A finished job's array of two axes.
    pub fn matrix(&self, job_id: &str, name: &str) -> Result<Array2<f64>> {
        self.array(job_id, name)?.into_dimensionality().map_err(Error::internal)
    }

    /// A finished job's array of one axis.
    pub fn list(&self, job_id: &str, name: &str) -> Result<Vec<f64>> {
        Ok(self.array(job_id, name)?.into_iter().collect())
    }
}

/// Where a running job puts what it makes. Nothing is visible to others until the job succeeds, and then all of it is.
pub trait Workspace: Catalog {
    /// Progress and warnings.
    fn progress(&self) -> Progress<'_>;

    /// Stores an array that fits in memory.
    fn put_array(&self, name: &str, labels: Labels, values: ArrayViewD<f64>) -> Result<()>;

    /// Starts an array that is written in blocks. Every element must be written before the job returns.
    /// With two labelled axes the shape is `[1, a, b]`, and the array is shown as (a, b).
    fn create_traces(&self, name: &str, labels: Labels, shape: [usize; 3]) -> Result<Arc<dyn TraceSink>> {
        self.create_traces_as(name, labels, shape, Dtype::F64)
    }

    /// The same, in a chosen precision.
    fn create_traces_as(
        &self,
        name: &str,
        labels: Labels,
        shape: [usize; 3],
        dtype: Dtype,
    ) -> Result<Arc<dyn TraceSink>>;

    /// Starts a recording, and gives its id with the place to write its LFP in µV.
    fn create_recording(&self, recording: NewRecording) -> Result<(String, Arc<dyn TraceSink>)>;

    /// Adds to the report of a recording that this job has started.
    fn note_files(&self, recording_id: &str, files: &[SourceFile]);

    /// Keeps work done along the way as a job of its own, and gives its id.
    fn add_job(&self, job: FinishedJob) -> Result<String>;
}

impl dyn Workspace + '_ {
    /// `put_array`, for an array of any rank.
    pub fn put<D: Dimension>(&self, name: &str, axes: &[&str], unit: &str, values: &ArrayRef<f64, D>) -> Result<()> {
        self.put_array(name, Labels { axes, unit }, values.view().into_dyn())
    }

    pub fn put_times(&self, name: &str, times_ms: &[f64]) -> Result<()> {
        self.put(name, &["time"], "ms", &aview1(times_ms))
    }

    pub fn put_positions(&self, name: &str, positions_um: &ArrayRef2<f64>) -> Result<()> {
        self.put(name, &["position", "coordinate"], "um", positions_um)
    }
}

/// A job that has succeeded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FinishedJob {
    pub kind: String,
    pub request: Value,
    pub result: Value,
    pub warnings: Vec<Warning>,
    /// Of the gpcsd that ran it.
    pub version: String,
}

/// How a recording came to be. It outlives the recordings that came before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lineage {
    /// The earliest recording that is known.
    pub first_id: String,
    /// What that one took from its files. A simulation has none.
    pub report: Option<Report>,
    /// False if that one was deleted before anything was kept of it.
    pub is_whole: bool,
    /// What has been done since, in order.
    pub operations: Vec<String>,
}

impl Lineage {
    pub fn followed_by(mut self, operation: &str) -> Self {
        self.operations.push(operation.into());
        self
    }
}

/// How an array's numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = StoredDtype)]
pub enum Dtype {
    /// Seven digits, in half the space.
    F32,
    #[default]
    F64,
}

/// The names of an array's axes, such as `trial`, `position` and `time`, and the unit of its values.
#[derive(Clone, Copy, Debug)]
pub struct Labels<'a> {
    pub axes: &'a [&'a str],
    pub unit: &'a str,
}

/// A recording that a job is about to write.
#[derive(Clone, Debug)]
pub struct NewRecording {
    pub description: Description,
    pub probe: Probe,
    /// The id of `probe` if it is stored already. Otherwise it is stored with the recording.
    pub probe_id: Option<String>,
    pub time: TimeAxis,
    pub trials: usize,
    pub conditions: Option<Vec<String>>,
    pub origin: Option<Origin>,
    /// The channels that its file marks as faulty.
    pub invalid_channels: Vec<usize>,
    pub warnings: Vec<Warning>,
    /// Whether 32-bit floats hold the values well enough.
    pub single_precision: bool,
    /// What was taken from its file, if it came from one.
    pub report: Option<Report>,
}

impl NewRecording {
    /// What is stored of a file, and the LFP to copy into it.
    pub fn of_file(opened: Opened, name: Option<String>) -> (Self, Arc<dyn Traces>) {
        let Opened { recording, single_precision, warnings, report, .. } = opened;
        let (trials, report) = (recording.trials(), Some(report));
        let Recording { probe, probe_id, time, conditions, invalid_channels, lfp, .. } = recording;
        (
            Self {
                description: Description::named(name),
                probe,
                probe_id,
                time,
                trials,
                conditions,
                origin: None,
                invalid_channels,
                warnings,
                single_precision,
                report,
            },
            lfp,
        )
    }

    /// One that is like `model`, which is a view of another recording, and takes over what was said of `original`.
    pub fn derived(original: &Recording, model: &Recording, origin: Origin, name: Option<String>) -> Self {
        Self {
            description: Description { name, ..original.description.clone() },
            probe: model.probe.clone(),
            probe_id: model.probe_id.clone(),
            time: model.time,
            trials: origin.trials.len(),
            conditions: model.conditions.clone(),
            origin: Some(origin),
            invalid_channels: original.invalid_channels.clone(),
            warnings: Vec::new(),
            single_precision: false,
            report: None,
        }
    }

    pub fn note_files(&mut self, files: &[SourceFile]) {
        self.report.iter_mut().for_each(|report| report.files = files.to_vec());
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.trials, self.probe.channels(), self.time.samples]
    }

    /// The recording once `lfp` is written.
    pub fn with_lfp(&self, lfp: Arc<dyn Traces>) -> Result<Recording> {
        let plain = Recording::new(self.probe.clone(), self.time.start_ms, self.time.sampling_rate_hz, lfp)?;
        let (probe_id, conditions, origin) = (self.probe_id.clone(), self.conditions.clone(), self.origin.clone());
        let (description, invalid_channels) = (self.description.clone(), self.invalid_channels.clone());
        Ok(Recording { description, probe_id, conditions, origin, invalid_channels, ..plain })
    }

    /// Looks for faults in the data and the probe. The warnings include those that the recording came with.
    pub fn inspect(&self, lfp: Arc<dyn Traces>) -> Result<Quality> {
        let mut quality = quality::inspect(&self.with_lfp(lfp)?)?;
        let found = self.probe.warnings().into_iter().chain(quality.warnings);
        quality.warnings = self.warnings.clone();
        quality.warnings.extend(found.filter(|warning| !self.warnings.contains(warning)));
        Ok(quality)
    }

    /// Of appended trials, which leave a recording's flags as they are, only this is kept.
    pub fn inspect_finite(&self, lfp: Arc<dyn Traces>) -> Result<Quality> {
        let mut all_finite = true;
        for (trials, samples) in blocks(lfp.shape(), 1 << 17) {
            all_finite &= lfp.read(trials, samples)?.iter().all(|value| value.is_finite());
        }
        Ok(Quality { all_finite, ..Quality::default() })
    }
}
