//! Holds what a running job makes, out of sight until it is committed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndarray::{ArrayD, ArrayViewD};
use serde_json::Value;

use crate::domain::{Error, Monitor, Probe, Progress, Recording, Result, TraceSink, Traces};
use crate::formats::{InputFile, Limits, SourceFile};
use crate::jobs::{Catalog, Dtype, FinishedJob, Labels, Lineage, NewRecording, Workspace};
use crate::store::{
    ArrayInfo, Draft, Input, Precision, Products, Provenance, RecordingDraft, Store, StoreCatalog, new_id,
};

pub struct JobWorkspace<'a> {
    maker_id: String,
    store: Store,
    catalog: StoreCatalog,
    monitor: &'a dyn Monitor,
    made: Mutex<Made>,
}

#[derive(Default)]
struct Made {
    arrays: Vec<(String, ArrayInfo, Arc<Draft>)>,
    recordings: Vec<RecordingDraft>,
    jobs: Vec<(String, FinishedJob)>,
}

impl<'a> JobWorkspace<'a> {
    pub fn new(store: Store, maker_id: String, inputs: Vec<Input>, monitor: &'a dyn Monitor) -> Self {
        Self { maker_id, catalog: StoreCatalog::new(store.clone(), inputs), store, monitor, made: Mutex::default() }
    }

    fn made(&self) -> MutexGuard<'_, Made> {
        self.made.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add_array(&self, name: &str, labels: Labels, shape: &[usize], precision: Precision) -> Result<Arc<Draft>> {
        let (mut made, Labels { axes, unit }) = (self.made(), labels);
        if axes.len() != shape.len() || made.arrays.iter().any(|(taken, ..)| taken == name) {
            return Err(Error::internal(format!("{name} is stored twice, or as {shape:?} with axes {axes:?}")));
        }
        let draft = Arc::new(self.store.draft(&self.maker_id, shape.to_vec(), precision)?);
        let axes = axes.iter().map(|&axis| axis.into()).collect();
        let info = ArrayInfo { shape: shape.to_vec(), axes, unit: unit.into() };
        made.arrays.push((name.into(), info, draft.clone()));
        Ok(draft)
    }

    /// Makes all that the job wrote durable.
    pub fn seal(self, request: &Value, result: &Value) -> Result<Products> {
        let Made { arrays, recordings, jobs } = std::mem::take(&mut *self.made());
        let arrays = arrays.into_iter().map(|(name, info, draft)| Ok((name, info, draft.seal()?)));
        let mut provenance = Provenance::new(request, self.catalog.inputs().clone());
        provenance.seed = result.get("seed").and_then(Value::as_u64).unwrap_or(provenance.seed);
        let arrays = arrays.collect::<Result<_>>()?;
        let recordings =
            recordings.into_iter().map(|draft| draft.seal(NewRecording::inspect)).collect::<Result<_>>()?;
        Ok(Products { provenance, arrays, recordings, jobs })
    }
}

impl Catalog for JobWorkspace<'_> {
    fn probe(&self, id: &str) -> Result<Probe> {
        self.catalog.probe(id)
    }

    fn recording(&self, id: &str) -> Result<Recording> {
        let own = |draft: &RecordingDraft| (draft.id == id).then(|| draft.recording.with_lfp(draft.lfp.clone()));
        let own = self.made().recordings.iter().find_map(own);
        own.unwrap_or_else(|| self.catalog.recording(id))
    }

    fn lineage(&self, recording_id: &str) -> Result<Lineage> {
        self.catalog.lineage(recording_id)
    }

    fn finished_job(&self, id: &str) -> Result<FinishedJob> {
        let own = self.made().jobs.iter().find(|(own_id, _)| own_id == id).map(|(_, job)| job.clone());
        own.map_or_else(|| self.catalog.finished_job(id), Ok)
    }

    fn array(&self, job_id: &str, name: &str) -> Result<ArrayD<f64>> {
        self.catalog.array(job_id, name)
    }

    fn traces(&self, job_id: &str, name: &str) -> Result<Arc<dyn Traces>> {
        self.catalog.traces(job_id, name)
    }

    fn import_files(&self, path: &str) -> Result<Vec<InputFile>> {
        self.catalog.import_files(path)
    }

    fn format_limits(&self) -> Limits {
        self.catalog.format_limits()
    }
}

impl Workspace for JobWorkspace<'_> {
    fn progress(&self) -> Progress<'_> {
        Progress::new(self.monitor)
    }

    fn put_array(&self, name: &str, labels: Labels, values: ArrayViewD<f64>) -> Result<()> {
        let (draft, values) =
            (self.add_array(name, labels, values.shape(), Precision::F64)?, values.as_standard_layout());
        draft.write_values(0, values.as_slice().unwrap_or_default())
    }

    fn create_traces_as(
        &self,
        name: &str,
        labels: Labels,
        shape: [usize; 3],
        dtype: Dtype,
    ) -> Result<Arc<dyn TraceSink>> {
        let shown = if labels.axes.len() == 2 && shape[0] == 1 { &shape[1..] } else { &shape };
        Ok(self.add_array(name, labels, shown, if dtype == Dtype::F32 { Precision::F32 } else { Precision::F64 })?)
    }

    fn create_recording(&self, recording: NewRecording) -> Result<(String, Arc<dyn TraceSink>)> {
        let lineage = recording
            .origin
            .as_ref()
            .map(|origin| self.lineage(&origin.recording_id).map(|lineage| lineage.followed_by(&origin.operation)));
        let draft =
            RecordingDraft { lineage: lineage.transpose()?, ..self.store.draft_recording(&self.maker_id, recording)? };
        let (id, lfp) = (draft.id.clone(), draft.lfp.clone());
        self.made().recordings.push(draft);
        Ok((id, lfp))
    }

    fn note_files(&self, recording_id: &str, files: &[SourceFile]) {
        let mut made = self.made();
        made.recordings
            .iter_mut()
            .filter(|draft| draft.id == recording_id)
            .for_each(|draft| draft.recording.note_files(files));
    }

    fn add_job(&self, job: FinishedJob) -> Result<String> {
        let id = new_id("job");
        self.made().jobs.push((id.clone(), job));
        Ok(id)
    }
}
