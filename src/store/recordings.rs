//! Recordings, whose data grow by whole trials and otherwise never change.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;

use super::arrays::checksum;
use super::database::{Durability, Transaction, from_json, sql, to_json};
use super::{Draft, Form, Header, Precision, ProbeDocument, Segment, Stamp, Store, StoredArray, Table, new_id};
use crate::budget::Held;
use crate::domain::{
    Code, Description, Error, Origin, Recording, Result, TimeAxis, Warning, if_present, require_few_conditions,
};
use crate::formats::Report;
use crate::jobs::{Inspection, Lineage, NewRecording};

const ARRAY: &str = "lfp";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordingDocument {
    #[serde(flatten)]
    pub description: Description,
    pub probe_id: String,
    pub trials: usize,
    pub channels: usize,
    pub samples: usize,
    pub sampling_rate_hz: f64,
    pub start_ms: f64,
    pub conditions: Option<Vec<String>>,
    pub origin: Option<Origin>,
    pub warnings: Vec<Warning>,
    pub flagged_channels: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub invalid_channels: Vec<usize>,
    pub all_finite: bool,
    pub report: Option<Report>,
    pub checksum: String,
    /// Of one that was made from another, in format 2 or later.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lineage: Option<Lineage>,
}

pub struct RecordingRecord {
    pub header: Header,
    pub document: RecordingDocument,
}

impl RecordingRecord {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self { header: Header::of(row)?, document: from_json(row, "document")? })
    }
}

/// A recording whose LFP is being written.
pub struct RecordingDraft {
    pub id: String,
    pub recording: NewRecording,
    pub lfp: Arc<Draft>,
    pub lineage: Option<Lineage>,
}

/// A recording that lacks only its row.
#[derive(Serialize, Deserialize)]
pub struct SealedRecording {
    pub id: String,
    probe: ProbeDocument,
    document: RecordingDocument,
    lfp: Segment,
}

impl RecordingDraft {
    /// Makes the LFP durable, while `inspect` looks for faults in it. This blocks.
    pub fn seal(self, inspect: Inspection) -> Result<SealedRecording> {
        let Self { id, recording, lfp, lineage } = self;
        let (lfp, quality) = std::thread::scope(|scope| {
            let sealing = scope.spawn(|| lfp.seal());
            let quality = inspect(&recording, lfp.clone());
            let sealed = sealing.join().map_err(|_| Error::internal("sealing an array panicked"))?;
            sealed.and_then(|segment| Ok((segment, quality?)))
        })?;
        let [trials, channels, samples] = recording.shape();
        let probe = ProbeDocument { spec: recording.probe.spec(), warnings: recording.probe.warnings(), report: None };
        let document = RecordingDocument {
            description: recording.description,
            probe_id: recording.probe_id.unwrap_or_default(),
            trials,
            channels,
            samples,
            sampling_rate_hz: recording.time.sampling_rate_hz,
            start_ms: recording.time.start_ms,
            conditions: recording.conditions,
            origin: recording.origin,
            warnings: quality.warnings,
            flagged_channels: quality.flagged_channels,
            invalid_channels: recording.invalid_channels,
            all_finite: quality.all_finite,
            report: recording.report,
            checksum: lfp.layout.checksum.clone(),
            lineage,
        };
        Ok(SealedRecording { id, probe, document, lfp })
    }
}

/// The checksum of a recording after a segment is appended to it.
fn chain(before: &str, appended: &str) -> String {
    checksum(format!("{before}{appended}").as_bytes())
}

impl RecordingDocument {
    /// Fails unless these trials can be appended. A file that states no start has one of 0, which passes unless the
    /// request itself gave it.
    pub fn require_same_setting(&self, more: &NewRecording, is_start_given: bool) -> Result<()> {
        if self.origin.is_some() {
            return Err(Error::new(Code::Conflict, "this recording was made from another; append to that one"));
        }
        let ([_, channels, samples], TimeAxis { start_ms, sampling_rate_hz, .. }) = (more.shape(), more.time);
        let is_start_unknown = start_ms == 0.0 && !is_start_given;
        let same_start = is_start_unknown || (start_ms - self.start_ms).abs() * sampling_rate_hz < 500.0;
        let difference = if (channels, samples) != (self.channels, self.samples) {
            format!("{channels} channels of {samples} samples, not {} of {}", self.channels, self.samples)
        } else if (sampling_rate_hz / self.sampling_rate_hz - 1.0).abs() > 1e-6 {
            format!("a sampling_rate_hz of {sampling_rate_hz}, not {}", self.sampling_rate_hz)
        } else if !same_start {
            format!("a start_ms of {start_ms}, not {}", self.start_ms)
        } else if more.probe_id.as_ref() != Some(&self.probe_id) {
            "other positions, not the same".into()
        } else {
            return Ok(());
        };
        let detail =
            format!("the new trials have {difference} as the recording; send trials like its own, or check axes");
        Err(Error::new(Code::ShapeMismatch, detail))
    }

    /// `flagged_channels` stays as it is, so that `exclude_flagged` means the same to every job.
    fn append(&mut self, more: &Self) -> Result<()> {
        match (&mut self.conditions, &more.conditions) {
            (Some(conditions), Some(more)) => {
                require_few_conditions(conditions.iter().chain(more))?;
                conditions.extend(more.iter().cloned());
            }
            (None, None) => {}
            (Some(_), None) => {
                return Err(Error::new(Code::MissingArgument, "the recording's trials have labels; give condition"));
            }
            (None, Some(_)) => {
                return Err(Error::invalid("the recording's trials have no labels; leave out condition"));
            }
        }
        if self.all_finite && !more.all_finite {
            let detail =
                format!("trials appended from {} on hold NaN or infinity; leave them out with select", self.trials);
            self.warnings.push(Warning::new("non_finite_data", detail));
        }
        self.all_finite &= more.all_finite;
        self.trials += more.trials;
        self.checksum = chain(&self.checksum, &more.checksum);
        Ok(())
    }
}

impl Store {
    pub fn draft_recording(&self, maker_id: &str, mut recording: NewRecording) -> Result<RecordingDraft> {
        let (id, shape) = (new_id("recording"), recording.shape());
        let precision = if recording.single_precision { Precision::F32 } else { Precision::F64 };
        self.require_storable(shape.iter().fold(precision.bytes() as u64, |bytes, &n| bytes.saturating_mul(n as u64)))?;
        recording.probe_id.get_or_insert_with(|| new_id("probe"));
        let lfp = Arc::new(self.draft(maker_id, shape.to_vec(), precision)?);
        Ok(RecordingDraft { id, recording, lfp, lineage: None })
    }

    /// Gives its id.
    pub async fn add_recording(&self, stamp: &Stamp, recording: &SealedRecording) -> Result<String> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        if let Some(earlier) = transaction.earlier_try(stamp, &recording.id).await? {
            return Ok(earlier);
        }
        transaction
            .require_quota(&stamp.actor.name, recording.lfp.layout.bytes() as u64, self.settings.quota_bytes)
            .await?;
        transaction.add_recording(&stamp.actor.name, recording).await?;
        transaction.commit().await?;
        Ok(recording.id.clone())
    }

    /// Tells whether it was this try of the request that appended them.
    pub async fn append_trials(&self, stamp: &Stamp, id: &str, trials: &SealedRecording) -> Result<bool> {
        let _share = self.room_for(Table::Recordings, Form::Whole, id).await?;
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(Table::Recordings, id, &stamp.actor).await?;
        if transaction.earlier_try(stamp, id).await?.is_some() {
            return Ok(false);
        }
        let RecordingRecord { header, mut document } =
            RecordingRecord::of(&transaction.row(Table::Recordings, id).await?)?;
        transaction.require_quota(&header.owner, trials.lfp.layout.bytes() as u64, self.settings.quota_bytes).await?;
        document.append(&trials.document)?;
        transaction.run(sql!("UPDATE recordings SET document = $1 WHERE id = $2", to_json(&document)?, id)).await?;
        transaction.add_segment(id, ARRAY, &trials.lfp).await?;
        transaction.commit().await.map(|()| true)
    }

    pub async fn recording(&self, id: &str) -> Result<Held<RecordingRecord>> {
        self.record(Table::Recordings, Form::Whole, id, RecordingRecord::of).await
    }

    /// A recording of format 1 does not hold its lineage, which is then traced through those that are still there.
    pub async fn lineage(&self, id: &str) -> Result<Lineage> {
        let (mut id, mut later) = (id.to_owned(), Vec::new());
        let mut document = self.recording(&id).await?.value.document;
        let mut lineage = loop {
            match (document.lineage, document.origin) {
                (Some(lineage), _) => break lineage,
                (None, None) => {
                    break Lineage { first_id: id, report: document.report, is_whole: true, operations: Vec::new() };
                }
                (None, Some(origin)) => {
                    later.push(origin.operation);
                    id = origin.recording_id;
                }
            }
            match if_present(self.recording(&id).await)? {
                Some(earlier) => document = earlier.value.document,
                None => break Lineage { first_id: id, report: None, is_whole: false, operations: Vec::new() },
            }
        };
        lineage.operations.extend(later.into_iter().rev());
        Ok(lineage)
    }

    /// The LFP as it was when the recording had this many trials, with its checksum then.
    pub async fn lfp(&self, id: &str, trials: usize) -> Result<(StoredArray, String)> {
        let mut segments = self.segments(id, ARRAY).await?;
        let mut before = 0;
        segments.value.retain(|segment| {
            before += segment.layout.shape[0];
            before <= trials
        });
        let sums = segments.iter().map(|segment| segment.layout.checksum.clone());
        let sum = sums.reduce(|before, appended| chain(&before, &appended)).ok_or_else(|| {
            Error::new(Code::DamagedStorage, format!("the first {trials} trials of {id} are missing; run gpcsd check"))
        })?;
        Ok((self.join(id, ARRAY, segments), sum))
    }

    /// The recording as it was when it had this many trials, or as it is; with its checksum then.
    pub(super) async fn readable_recording(&self, id: &str, trials: Option<usize>) -> Result<(Recording, String)> {
        let document = self.recording(id).await?.value.document;
        let trials = trials.unwrap_or(document.trials);
        let (lfp, checksum) = self.lfp(id, trials).await?;
        let recording = Recording {
            probe: self.probe(&document.probe_id).await?.probe()?.with_layers(document.description.layers.as_deref()),
            description: document.description,
            probe_id: Some(document.probe_id),
            time: TimeAxis::new(document.start_ms, document.sampling_rate_hz, document.samples)?,
            lfp: Arc::new(lfp),
            conditions: document.conditions.map(|labels| labels.into_iter().take(trials).collect()),
            origin: document.origin,
            flagged_channels: document.flagged_channels,
            invalid_channels: document.invalid_channels,
            all_finite: document.all_finite,
        };
        Ok((recording, checksum))
    }
}

impl Transaction<'_> {
    pub(super) async fn add_recording(&mut self, owner: &str, recording: &SealedRecording) -> Result<()> {
        let SealedRecording { id, probe, document, lfp } = recording;
        self.ensure_probe(&document.probe_id, owner, probe, true).await?;
        let insert = "INSERT INTO recordings (id, owner, created_ms, probe_id, document) VALUES ($1, $2, $3, $4, $5)";
        self.run(sql!(insert, id, owner, self.now_ms, &document.probe_id, to_json(document)?)).await?;
        self.index(id, &document.description).await?;
        self.add_segment(id, ARRAY, lfp).await
    }
}
