//! The `import` job: a recording from files that are already on the server.

use std::sync::Mutex;

use ndarray::ArrayViewMut3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Catalog, JobKind, NewRecording, Plan, Workspace};
use crate::domain::{Code, Error, Probe, Progress, Recording, Result, TraceSink, Traces, blocks};
use crate::formats::{self, InputFile, Opened, Preview, Report, UploadOptions};

/// Numbers in one block of a copy.
const BLOCK_VALUES: usize = 1 << 20;
/// Blocks under way at once. More would not make a disk faster.
const MAX_THREADS: usize = 4;
/// The memory of a copy, with the buffers of the filters and of the readers.
pub(super) const COPY_BYTES: u64 = 200 << 20;
const MAX_OTHER_PATHS: usize = 1000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ImportRequest {
    /// A file or a folder, relative to the server's import root. Files that always go with it, such as the .meta of a
    /// .bin, are found.
    path: String,
    /// Other files or folders that belong with it, such as events.
    #[serde(default)]
    other_paths: Vec<String>,
    /// A stored probe, in place of the file's positions.
    probe_id: Option<String>,
    /// A name for the recording. The default is `path`.
    name: Option<String>,
    /// As for an upload.
    #[serde(default)]
    options: UploadOptions,
}

#[derive(Serialize, ToSchema)]
pub struct ImportResult {
    recording_id: String,
    trials: usize,
    channels: usize,
    samples: usize,
    sampling_rate_hz: f64,
    start_ms: f64,
    report: Report,
}

impl ImportRequest {
    fn files(&self, catalog: &dyn Catalog) -> Result<Vec<InputFile>> {
        if self.other_paths.len() > MAX_OTHER_PATHS {
            let detail = format!(
                "other_paths has {} paths; give at most {MAX_OTHER_PATHS}, or a folder",
                self.other_paths.len()
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let mut files = catalog.import_files(&self.path)?;
        for path in &self.other_paths {
            files.extend(catalog.import_files(path)?);
        }
        for path in formats::partners(&self.path, &self.options) {
            match catalog.import_files(&path) {
                Err(error) if error.code == Code::NotFound => {}
                found => files.extend(found?),
            }
        }
        files.sort_by(|a, b| a.name.cmp(&b.name));
        files.dedup_by(|a, b| a.name == b.name);
        Ok(files)
    }

    fn probe(&self, catalog: &dyn Catalog) -> Result<Option<Probe>> {
        self.probe_id.as_deref().map(|id| catalog.probe(id)).transpose()
    }

    pub fn preview(&self, catalog: &dyn Catalog) -> Result<Preview> {
        formats::preview(&self.files(catalog)?, &self.options, self.probe(catalog)?, &catalog.format_limits())
    }

    /// With the id of its probe if that is the stored one, whole.
    fn open(&self, files: &[InputFile], catalog: &dyn Catalog) -> Result<Opened> {
        let probe = self.probe(catalog)?;
        let mut opened = formats::open_recording(files, &self.options, probe.clone(), &catalog.format_limits())?;
        opened.recording.probe_id = self.probe_id.clone().filter(|_| probe.as_ref() == Some(&opened.recording.probe));
        Ok(opened)
    }
}

pub struct Import;

impl JobKind for Import {
    const NAME: &str = "import";
    const ROUTE: &str = "/v1/imports";
    const SUMMARY: &str = "Read a recording from files under the server's import root";
    type Request = ImportRequest;
    type Outcome = ImportResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let files = request.files(catalog)?;
        let stored_bytes = if formats::opens_quickly(&files, &request.options)? {
            let opened = request.open(&files, catalog)?;
            stored_bytes(&opened.recording, opened.single_precision)
        } else {
            request.probe(catalog)?;
            2 * formats::total_bytes(&files)?
        };
        Ok(Plan { memory_bytes: COPY_BYTES, stored_bytes })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let progress = workspace.progress();
        progress.report(0.0, "opening the files");
        let opened = request.open(&request.files(workspace)?, workspace)?;
        progress.warn_all(opened.warnings.clone());
        let (report, files) = (opened.report.clone(), opened.files.clone());
        let name = request.name.as_ref().unwrap_or(&request.path).clone();
        let (recording, lfp) = NewRecording::of_file(opened, Some(name));
        let ([trials, channels, samples], time) = (recording.shape(), recording.time);
        let (recording_id, sink) = workspace.create_recording(recording)?;
        let files = formats::checksums_during(&files, || copy(&*lfp, &*sink, progress, "reading the samples"))?;
        workspace.note_files(&recording_id, &files);
        let report = Report { files, ..report };
        let (sampling_rate_hz, start_ms) = (time.sampling_rate_hz, time.start_ms);
        Ok(ImportResult { recording_id, trials, channels, samples, sampling_rate_hz, start_ms, report })
    }
}

pub(super) fn stored_bytes(recording: &Recording, single_precision: bool) -> u64 {
    let each = if single_precision { 4 } else { 8 };
    recording.lfp.shape().iter().fold(each, |bytes: u64, &length| bytes.saturating_mul(length as u64))
}

/// Threads take the blocks in order, so that the source is read from its start to its end.
pub(super) fn copy(from: &dyn Traces, to: &dyn TraceSink, progress: Progress, stage: &str) -> Result<()> {
    let (shape, count) = (from.shape(), blocks(from.shape(), BLOCK_VALUES).count());
    let queue = Mutex::new(blocks(shape, BLOCK_VALUES).enumerate());
    let queue = || queue.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    let work = || {
        let mut buffer = Vec::new();
        loop {
            let Some((index, (trials, samples))) = queue().next() else { return Ok(()) };
            progress.report(index as f64 / count as f64, stage);
            let (origin, lengths) = ([trials.start, 0, samples.start], [trials.len(), shape[1], samples.len()]);
            buffer.resize(lengths.iter().product(), 0.0);
            let mut block = ArrayViewMut3::from_shape(lengths, &mut buffer).map_err(Error::internal)?;
            from.read_into(origin, block.view_mut())?;
            to.write(origin, block.view())?;
        }
    };
    // A thread that fails empties the queue, which stops the others.
    let threads = rayon::current_num_threads().min(MAX_THREADS).min(count);
    (0..threads).into_par_iter().try_for_each(|_| work().inspect_err(|_| queue().by_ref().for_each(drop)))
}
