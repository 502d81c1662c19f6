//! The record of every job.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::Row;
use sqlx::any::AnyRow;
use utoipa::ToSchema;

use super::database::{Durability, Transaction, from_json, sql, to_json};
use super::{Actor, Change, Form, Header, Listing, Page, Store, StoredArray, Table};
use crate::budget::Held;
use crate::domain::{Code, Error, Result, Warning, list_some};

/// Where a job is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = JobStatus)]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl Status {
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub fn name(self) -> &'static str {
        ["queued", "running", "succeeded", "failed", "cancelled"][self as usize]
    }

    fn of(row: &AnyRow) -> Result<Self> {
        serde_json::from_value(row.try_get::<String, _>("status")?.into()).map_err(Error::internal)
    }
}

/// How many jobs have each status.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, ToSchema)]
#[schema(as = JobCounts)]
pub struct Counts {
    pub queued: u64,
    pub running: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub cancelled: u64,
}

impl Counts {
    /// From rows of `status` and `count`.
    pub(super) fn of(rows: &[AnyRow]) -> Result<Self> {
        let mut counts = Self::default();
        for row in rows {
            *match Status::of(row)? {
                Status::Queued => &mut counts.queued,
                Status::Running => &mut counts.running,
                Status::Succeeded => &mut counts.succeeded,
                Status::Failed => &mut counts.failed,
                Status::Cancelled => &mut counts.cancelled,
            } = row.try_get::<i64, _>("count")? as u64;
        }
        Ok(counts)
    }

    /// The status of them all: ended once every job has, and then as the worst of them.
    pub fn status(&self) -> Status {
        match self {
            Self { queued: 1.., running: 0, succeeded: 0, failed: 0, .. } => Status::Queued,
            Self { queued: 1.., .. } | Self { running: 1.., .. } => Status::Running,
            Self { failed: 1.., .. } => Status::Failed,
            Self { cancelled: 1.., .. } => Status::Cancelled,
            _ => Status::Succeeded,
        }
    }
}

/// How far a job has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobProgress {
    /// From 0 to 1.
    pub fraction: f64,
    pub stage: String,
}

/// An array that a job stored.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ArrayInfo {
    pub shape: Vec<usize>,
    pub axes: Vec<String>,
    pub unit: String,
}

/// What made a result, besides its request.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Provenance {
    /// The version of gpcsd that ran the job. Until it has run, the one that accepted it.
    pub version: String,
    /// The seed of its random numbers: the one that it was given, or else 0.
    pub seed: u64,
    pub inputs: Vec<Input>,
}

impl Provenance {
    pub fn new(request: &Value, inputs: Vec<Input>) -> Self {
        let mut parts = [request].into_iter().chain(request.as_object().into_iter().flat_map(|parts| parts.values()));
        let seed = parts.find_map(|part| part.get("seed")?.as_u64()).unwrap_or(0);
        Self { version: env!("CARGO_PKG_VERSION").into(), seed, inputs }
    }
}

/// Something that a job read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = JobInput)]
pub struct Input {
    pub kind: InputKind,
    pub id: String,
    /// XXH3-128 of a recording's values, a probe's description or a job's result.
    pub checksum: String,
    /// How many trials a recording had when the job was accepted. The job saw no others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trials: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = JobInputKind)]
pub enum InputKind {
    Probe,
    Recording,
    Job,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobDocument {
    pub provenance: Provenance,
    pub arrays: BTreeMap<String, ArrayInfo>,
    /// Those that it had as well.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expired_arrays: Vec<String>,
    pub warnings: Vec<Warning>,
    pub error: Option<Error>,
}

impl JobDocument {
    /// With no arrays and no error.
    pub(super) fn new(provenance: Provenance, warnings: Vec<Warning>) -> Self {
        Self { provenance, arrays: BTreeMap::new(), expired_arrays: Vec::new(), warnings, error: None }
    }
}

/// Where a job is on the cluster.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct SlurmPlace {
    /// Of the Slurm job that it waits for, or of the job or the array's task that runs or ran it. Null until there is one.
    pub id: Option<String>,
    /// While it is queued, why: in Slurm's word, such as `Resources`, or in ours.
    pub reason: Option<String>,
}

pub struct JobRecord {
    pub header: Header,
    pub kind: String,
    pub batch_id: Option<String>,
    pub status: Status,
    pub attempts: i64,
    pub started_ms: Option<i64>,
    pub finished_ms: Option<i64>,
    /// What it last reported, while it runs.
    pub progress: Option<JobProgress>,
    pub slurm: Option<SlurmPlace>,
    pub is_pinned: bool,
    pub document: JobDocument,
    /// JSON, left as text since it can be large and most readers only pass it on. See [`Form::Brief`].
    pub request: Option<String>,
    pub result: Option<String>,
}

impl JobRecord {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        let progress: Option<String> = row.try_get("progress")?;
        let (status, reason) = (Status::of(row)?, row.try_get::<Option<String>, _>("slurm_reason")?);
        let slurm = SlurmPlace { id: row.try_get("slurm_id")?, reason: reason.filter(|_| status == Status::Queued) };
        Ok(Self {
            header: Header::of(row)?,
            kind: row.try_get("kind")?,
            batch_id: row.try_get("batch_id")?,
            status,
            attempts: row.try_get("attempts")?,
            started_ms: row.try_get("started_ms")?,
            finished_ms: row.try_get("finished_ms")?,
            progress: progress.and_then(|text| serde_json::from_str(&text).ok()),
            slurm: (slurm.id.is_some() || slurm.reason.is_some()).then_some(slurm),
            is_pinned: row.try_get::<i64, _>("is_pinned")? != 0,
            document: from_json(row, "document")?,
            request: row.try_get("request")?,
            result: row.try_get("result")?,
        })
    }

    /// A job that has not succeeded is an error that says what to do.
    pub fn require_success(&self) -> Result<()> {
        let (id, status) = (&self.header.id, self.status.name());
        let detail = match (self.status, &self.document.error) {
            (Status::Succeeded, _) => return Ok(()),
            (_, Some(error)) => format!("{id} has no result, since its status is {status} ({error}); post it again"),
            (_, None) => format!("{id} is still {status}; wait for it with GET /v1/jobs/{id}?wait=60"),
        };
        Err(Error::new(Code::Conflict, detail))
    }

    /// Of a job that was read whole.
    pub fn parse_request(&self) -> Result<Value> {
        serde_json::from_str(self.request.as_deref().unwrap_or_default()).map_err(Error::internal)
    }

    /// Of a job that was read whole.
    pub fn parse_result(&self) -> Result<Value> {
        self.require_success()?;
        serde_json::from_str(self.result.as_deref().unwrap_or_default()).map_err(Error::internal)
    }

    pub fn array_info(&self, name: &str) -> Result<&ArrayInfo> {
        self.require_success()?;
        if self.document.expired_arrays.iter().any(|expired| expired == name) {
            let detail = format!(
                "the array {name} of {} has expired (--expire-days); post the job's request again, and pin what must stay",
                self.header.id
            );
            return Err(Error::new(Code::Expired, detail));
        }
        self.document.arrays.get(name).ok_or_else(|| {
            let names = self.document.arrays.keys();
            let names = if names.len() == 0 { "none".into() } else { list_some(names) };
            Error::new(Code::NotFound, format!("{} has no array {name:?}; it has {names}", self.header.id))
        })
    }
}

/// A request that has passed its checks.
#[derive(Serialize, Deserialize)]
pub struct NewJob {
    pub kind: String,
    pub request: String,
    pub provenance: Provenance,
    pub memory_bytes: u64,
    pub stored_bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct JobFilter {
    pub kind: Option<String>,
    pub status: Option<Status>,
    pub batch_id: Option<String>,
    pub input_id: Option<String>,
}

impl Store {
    pub async fn job(&self, id: &str, form: Form) -> Result<Held<JobRecord>> {
        self.record(Table::Jobs, form, id, JobRecord::of).await
    }

    pub async fn jobs(&self, listing: &Listing, filter: &JobFilter) -> Result<Held<Page<JobRecord>>> {
        let filters = [
            ("kind = ?", filter.kind.as_deref()),
            ("status = ?", filter.status.map(Status::name)),
            ("batch_id = ?", filter.batch_id.as_deref()),
            ("id IN (SELECT job_id FROM job_inputs WHERE input_id = ?)", filter.input_id.as_deref()),
        ];
        self.page(Table::Jobs, listing, &filters, JobRecord::of).await
    }

    pub async fn job_array(&self, job: &JobRecord, name: &str) -> Result<StoredArray> {
        job.array_info(name)?;
        Ok(self.join(&job.header.id, name, self.segments(&job.header.id, name).await?))
    }

    /// A job that has ended is left as it is.
    pub async fn cancel_job(&self, actor: &Actor, id: &str) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(Table::Jobs, id, actor).await?;
        transaction.cancel(id).await?;
        transaction.commit().await
    }
}

impl Transaction<'_> {
    pub(super) async fn job(&mut self, id: &str) -> Result<JobRecord> {
        JobRecord::of(&self.row(Table::Jobs, id).await?)
    }

    /// Adds the record of a job, as queued.
    pub(super) async fn add_job(&mut self, id: &str, owner: &str, batch_id: Option<&str>, job: &NewJob) -> Result<()> {
        let document = to_json(&JobDocument::new(job.provenance.clone(), Vec::new()))?;
        let insert = "INSERT INTO jobs (id, owner, created_ms, kind, batch_id, status, attempts, document, request) \
                      VALUES ($1, $2, $3, $4, $5, 'queued', 0, $6, $7)";
        self.run(sql!(insert, id, owner, self.now_ms, &job.kind, batch_id, document, &job.request)).await?;
        self.link_inputs(id, &job.provenance.inputs).await
    }

    pub(super) async fn link_inputs(&mut self, id: &str, inputs: &[Input]) -> Result<()> {
        for input in inputs {
            let insert = "INSERT INTO job_inputs (job_id, input_id) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            self.run(sql!(insert, id, &input.id)).await?;
        }
        Ok(())
    }

    /// Records the end of a job, and takes it off the queue.
    pub(super) async fn end_job(&mut self, id: &str, document: &JobDocument, result: Option<&str>) -> Result<()> {
        let status = match &document.error {
            None => Status::Succeeded,
            Some(error) if error.code == Code::Cancelled => Status::Cancelled,
            Some(_) => Status::Failed,
        };
        let update = "UPDATE jobs SET status = $1, finished_ms = $2, document = $3, result = $4 WHERE id = $5";
        self.run(sql!(update, status.name(), self.now_ms, to_json(document)?, result, id)).await?;
        self.run(sql!("DELETE FROM queue WHERE job_id = $1", id)).await?;
        self.announce(Change::Ended(id.into()));
        Ok(())
    }

    /// Ends a job without a result, unless it has ended.
    pub(super) async fn abandon(&mut self, id: &str, error: Error, warnings: Vec<Warning>) -> Result<()> {
        let job = self.job(id).await?;
        if job.status.has_ended() {
            return Ok(());
        }
        self.end_job(id, &JobDocument { error: Some(error), warnings, ..job.document }, None).await
    }

    pub(super) async fn cancel(&mut self, id: &str) -> Result<()> {
        self.abandon(id, Error::new(Code::Cancelled, "the job was cancelled"), Vec::new()).await
    }
}
