//! Reads the files that a request sent.

use std::iter::repeat_n;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::json::Body;
use super::task::{Context, Task, wait};
use crate::domain::{MAX_NAME_BYTES, Probe, Result, TraceSink, blocks, require_conditions, require_short};
use crate::formats::{self, InputFile, Limits, Opened, ProbeOptions, UploadOptions};
use crate::jobs::NewRecording;
use crate::runner::messages::{Parcel, as_query};
use crate::store::{ProbeDocument, SealedRecording};

const COPY_VALUES: usize = 1 << 19;

/// A compressed upload may expand to no more than could have been sent plainly.
fn limits(max_upload_bytes: u64, context: &Context) -> Limits {
    let limits = context.store.format_limits();
    Limits { expanded_bytes: limits.expanded_bytes.min(max_upload_bytes), ..limits }
}

/// The files of a recording, and how to read them.
#[derive(Serialize, Deserialize)]
pub struct Files {
    /// What the user calls each, and where it is.
    pub paths: Vec<(String, PathBuf)>,
    #[serde(with = "as_query")]
    pub options: UploadOptions,
    pub max_upload_bytes: u64,
}

impl Files {
    /// More trials of a stored recording need not give its rate again.
    pub(super) fn open(
        mut self,
        probe: Option<Probe>,
        stored_rate_hz: Option<f64>,
        context: &Context,
    ) -> Result<Opened> {
        // A file that is downsampled has another rate than the recording.
        let stored_rate_hz = stored_rate_hz.filter(|_| self.options.downsample_to_hz.is_none());
        self.options.sampling_rate_hz = self.options.sampling_rate_hz.or(stored_rate_hz);
        formats::open_recording(&self.inputs(), &self.options, probe, &self.limits(context))
    }

    pub(super) fn inputs(&self) -> Vec<InputFile> {
        let file = |(name, path)| InputFile { name, path, open: |path| Ok(std::fs::File::open(path)?) };
        self.paths.iter().cloned().map(file).collect()
    }

    pub(super) fn limits(&self, context: &Context) -> Limits {
        limits(self.max_upload_bytes, context)
    }
}

pub(super) fn stored_probe(id: Option<&str>, context: &Context) -> Result<Option<Probe>> {
    id.map(|id| wait(context.store.probe(id)).map_err(|error| error.within("probe_id"))?.probe()).transpose()
}

#[derive(Serialize, Deserialize)]
pub struct StoreUpload {
    pub files: Files,
    pub purpose: Purpose,
    /// A label for every trial.
    pub condition: Option<String>,
    pub maker_id: String,
}

#[derive(Serialize, Deserialize)]
pub enum Purpose {
    Create { name: Option<String>, probe_id: Option<String> },
    Append { recording_id: String },
}

impl Task for StoreUpload {
    const NAME: &str = "upload";
    const WORK: &str = "reading the upload";
    const REMEDY: &str = "send it in a plain format such as npy, or in parts";
    type Answer = SealedRecording;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<SealedRecording>> {
        let (Self { files, purpose, condition, maker_id }, store) = (self, &context.store);
        let (name, probe_id, stored) = match purpose {
            Purpose::Create { name, probe_id } => (name, probe_id, None),
            Purpose::Append { recording_id } => {
                let stored = wait(store.recording(&recording_id))?.value.document;
                (None, Some(stored.probe_id.clone()), Some(stored))
            }
        };
        let name = name.or_else(|| files.paths.iter().map(|(name, _)| name.clone()).find(|name| !name.is_empty()));
        name.iter().try_for_each(|name| require_short("name", name, MAX_NAME_BYTES))?;
        require_conditions(condition.iter())?;
        let (probe, is_start_given) = (stored_probe(probe_id.as_deref(), context)?, files.options.start_ms.is_some());
        let opened = files.open(probe.clone(), stored.as_ref().map(|stored| stored.sampling_rate_hz), context)?;

        // The report of appended trials is not kept.
        let files = if stored.is_some() { Vec::new() } else { opened.files.clone() };
        let (mut recording, lfp) = NewRecording::of_file(opened, name);
        // With some channels left out, it is no longer the stored probe.
        recording.probe_id = probe_id.filter(|_| probe.as_ref() == Some(&recording.probe));
        if let Some(label) = condition {
            require_conditions(repeat_n(&label, recording.trials))?;
            recording.conditions = Some(vec![label; recording.trials]);
        }
        stored.iter().try_for_each(|stored| stored.require_same_setting(&recording, is_start_given))?;
        let mut draft = store.draft_recording(&maker_id, recording)?;
        let files = formats::checksums_during(&files, || {
            blocks(lfp.shape(), COPY_VALUES).try_for_each(|(trials, samples)| {
                draft.lfp.write([trials.start, 0, samples.start], lfp.read(trials, samples)?.view())
            })
        })?;
        draft.recording.note_files(&files);
        drop(lfp);
        draft
            .seal(if stored.is_some() { NewRecording::inspect_finite } else { NewRecording::inspect })
            .map(Parcel::from)
    }

    fn maker_id(&self) -> Option<&str> {
        Some(&self.maker_id)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ReadProbe {
    pub body: Body,
    pub options: ProbeOptions,
    pub max_upload_bytes: u64,
}

impl Task for ReadProbe {
    const NAME: &str = "probe";
    const WORK: &str = "reading the probe";
    const REMEDY: &str = "send only its positions, as JSON or CSV";
    type Answer = ProbeDocument;

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<ProbeDocument>> {
        let limits = limits(self.max_upload_bytes, context);
        let opened = formats::read_probe(&self.body.read(bytes)?, &self.options, &limits)?;
        Ok(ProbeDocument { spec: opened.probe.spec(), warnings: opened.warnings, report: Some(opened.report) }.into())
    }
}
