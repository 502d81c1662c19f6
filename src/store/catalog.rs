//! The store as a job sees it. Whatever is looked up is noted as an input.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndarray::ArrayD;
use tokio::runtime::Handle;

use super::arrays::checksum;
use super::database::to_json;
use super::{Form, Input, InputKind, JobRecord, Store, StoredArray, import_root};
use crate::domain::{Probe, Recording, Result, Traces};
use crate::formats::{InputFile, Limits};
use crate::jobs::{Catalog, FinishedJob, Lineage};

/// Its calls block, so they are made off the async threads, with the runtime entered.
pub struct StoreCatalog {
    store: Store,
    runtime: Handle,
    inputs: Mutex<Vec<Input>>,
}

impl StoreCatalog {
    /// A recording among `inputs` is seen with the trials that it had then.
    pub fn new(store: Store, inputs: Vec<Input>) -> Self {
        Self { store, runtime: Handle::current(), inputs: Mutex::new(inputs) }
    }

    pub fn inputs(&self) -> MutexGuard<'_, Vec<Input>> {
        self.inputs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, kind: InputKind, id: &str, checksum: String, trials: Option<usize>) {
        let mut inputs = self.inputs();
        if inputs.iter().all(|input| input.id != id) {
            inputs.push(Input { kind, id: id.into(), checksum, trials });
        }
    }

    fn succeeded(&self, id: &str) -> Result<JobRecord> {
        let job = self.runtime.block_on(self.store.job(id, Form::Whole))?.value;
        job.require_success()?;
        self.note(InputKind::Job, id, checksum(job.result.as_deref().unwrap_or_default().as_bytes()), None);
        Ok(job)
    }

    fn stored(&self, job_id: &str, name: &str) -> Result<StoredArray> {
        let job = self.succeeded(job_id)?;
        self.runtime.block_on(self.store.job_array(&job, name))
    }
}

impl Catalog for StoreCatalog {
    fn probe(&self, id: &str) -> Result<Probe> {
        let record = self.runtime.block_on(self.store.probe(id))?;
        self.note(InputKind::Probe, id, checksum(to_json(&record.document.spec)?.as_bytes()), None);
        record.probe()
    }

    fn recording(&self, id: &str) -> Result<Recording> {
        let pinned = self.inputs().iter().find(|input| input.id == id).and_then(|input| input.trials);
        let (recording, checksum) = self.runtime.block_on(self.store.readable_recording(id, pinned))?;
        self.note(InputKind::Recording, id, checksum, Some(recording.trials()));
        Ok(recording)
    }

    fn lineage(&self, recording_id: &str) -> Result<Lineage> {
        self.runtime.block_on(self.store.lineage(recording_id))
    }

    fn finished_job(&self, id: &str) -> Result<FinishedJob> {
        let job = self.succeeded(id)?;
        let (request, result) = (job.parse_request()?, job.parse_result()?);
        let (warnings, version) = (job.document.warnings, job.document.provenance.version);
        Ok(FinishedJob { kind: job.kind, request, result, warnings, version })
    }

    fn array(&self, job_id: &str, name: &str) -> Result<ArrayD<f64>> {
        self.stored(job_id, name)?.whole()
    }

    fn traces(&self, job_id: &str, name: &str) -> Result<Arc<dyn Traces>> {
        Ok(Arc::new(self.stored(job_id, name)?))
    }

    fn import_files(&self, path: &str) -> Result<Vec<InputFile>> {
        import_root::files(self.store.settings.import_root.as_deref(), path)
    }

    fn format_limits(&self) -> Limits {
        self.store.format_limits()
    }
}
