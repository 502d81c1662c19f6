//! The queue: fair turns, leases, and the one transaction that stores a result.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sqlx::Row;

use super::database::{Durability, Transaction, sql, to_json};
use super::jobs::JobDocument;
use super::{
    ArrayInfo, Change, JobProgress, JobRecord, NewJob, Provenance, SealedRecording, Segment, Stamp, Store, new_id,
};
use crate::domain::{Code, Error, Result, Warning};
use crate::jobs::FinishedJob;

/// Of a row of the queue that a server with a cluster tries itself.
pub(super) const IS_SHORT: &str = "is_long = 0 AND lane LIKE 'single %'";

/// What a worker has to offer, by the estimates of the jobs that it runs.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub budget_bytes: u64,
    pub free_bytes: u64,
    pub is_idle: bool,
}

/// Which jobs a worker takes.
#[derive(Clone, Debug, PartialEq)]
pub enum Scope {
    All,
    /// Those outside batches that have not proved long. The others are the cluster's.
    Short,
    /// Those of one batch, or one job, for the Slurm job with this id.
    Group {
        id: String,
        slurm_id: String,
    },
}

/// The right to store one job's result. It lapses unless it is renewed.
#[derive(Clone, Debug)]
pub struct Lease {
    pub job_id: String,
    token: String,
    term: Duration,
}

pub struct Claim {
    pub job: JobRecord,
    pub lease: Lease,
    /// Its estimate.
    pub memory_bytes: u64,
    pub is_last_attempt: bool,
}

/// All that a job made, beside its result and its warnings.
#[derive(Serialize, Deserialize)]
pub struct Products {
    pub provenance: Provenance,
    pub arrays: Vec<(String, ArrayInfo, Segment)>,
    pub recordings: Vec<SealedRecording>,
    /// Work done along the way, by id.
    pub jobs: Vec<(String, FinishedJob)>,
}

impl Store {
    /// Gives its id. One owner may have `max_queued` jobs that have not ended.
    pub async fn submit(&self, stamp: &Stamp, job: NewJob, max_queued: usize) -> Result<String> {
        let id = new_id("job");
        let mut transaction = self.database.write(Durability::Synced).await?;
        if let Some(earlier) = transaction.earlier_try(stamp, &id).await? {
            return Ok(earlier);
        }
        transaction.require_quota(&stamp.actor.name, job.stored_bytes, self.settings.quota_bytes).await?;
        transaction.enqueue(&stamp.actor.name, None, &[(id.clone(), job)], max_queued).await?;
        transaction.commit().await?;
        Ok(id)
    }

    /// Starts the job whose turn it is. One that does not fit just now is waited for, so that large jobs do not starve.
    pub async fn claim(&self, room: Room, scope: &Scope, term: Duration) -> Result<Option<Claim>> {
        let mut transaction = self.database.write(Durability::Buffered).await?;
        if self.is_shared() {
            transaction.take_back(transaction.now_ms, self.settings.max_attempts).await?;
        }
        let claim = transaction.claim(room, scope, term, self.settings.max_attempts).await?;
        transaction.commit().await?;
        Ok(claim)
    }

    /// Tells whether the lease still holds.
    pub async fn renew(&self, lease: &Lease, progress: &JobProgress) -> Result<bool> {
        let mut transaction = self.database.write(Durability::Buffered).await?;
        let update = "UPDATE queue SET lease_ends_ms = $1, progress = $2 WHERE job_id = $3 AND lease = $4";
        let ends_ms = transaction.now_ms + lease.term.as_millis() as i64;
        let holds = transaction.run(sql!(update, ends_ms, to_json(progress)?, &lease.job_id, &lease.token)).await? == 1;
        transaction.announce(Change::Advanced(lease.job_id.clone()));
        transaction.commit().await?;
        Ok(holds)
    }

    /// Stores all that the job made, or nothing if the lease no longer holds. Tells which.
    pub async fn succeed(
        &self,
        lease: &Lease,
        result: &str,
        warnings: Vec<Warning>,
        products: &Products,
    ) -> Result<bool> {
        let Some(mut transaction) = self.holding(lease).await? else { return Ok(false) };
        let (id, job) = (&lease.job_id, transaction.job(&lease.job_id).await?);
        for recording in &products.recordings {
            transaction.add_recording(&job.header.owner, recording).await?;
        }
        for (id, side_job) in &products.jobs {
            transaction.add_finished_job(id, &job, side_job, &products.provenance).await?;
        }
        for (name, _, segment) in &products.arrays {
            transaction.add_segment(id, name, segment).await?;
        }
        if products.provenance.inputs != job.document.provenance.inputs {
            transaction.link_inputs(id, &products.provenance.inputs).await?;
        }
        let arrays = products.arrays.iter().map(|(name, info, _)| (name.clone(), info.clone())).collect();
        let document = JobDocument { arrays, ..JobDocument::new(products.provenance.clone(), warnings) };
        transaction.end_job(id, &document, Some(result)).await?;
        transaction.commit().await?;
        Ok(true)
    }

    /// Does nothing if the lease no longer holds.
    pub async fn fail(&self, lease: &Lease, error: Error, warnings: Vec<Warning>) -> Result<()> {
        let Some(mut transaction) = self.holding(lease).await? else { return Ok(()) };
        transaction.abandon(&lease.job_id, error, warnings).await?;
        transaction.commit().await
    }

    /// Puts the job back in its place in the queue, with this as its estimate, and does not count the attempt.
    pub async fn hand_back(&self, lease: &Lease, memory_bytes: u64) -> Result<()> {
        let Some(mut transaction) = self.holding(lease).await? else { return Ok(()) };
        transaction.hand_back(&lease.job_id, memory_bytes).await?;
        transaction.commit().await
    }

    /// The same, for a job that is to be left to the cluster from now on.
    pub async fn pass_on(&self, lease: &Lease, memory_bytes: u64) -> Result<()> {
        let Some(mut transaction) = self.holding(lease).await? else { return Ok(()) };
        transaction.run(sql!("UPDATE queue SET is_long = 1 WHERE job_id = $1", &lease.job_id)).await?;
        transaction.hand_back(&lease.job_id, memory_bytes).await?;
        transaction.commit().await
    }

    /// Puts the job back in its place in the queue, and counts the attempt.
    pub async fn retry(&self, lease: &Lease) -> Result<()> {
        let Some(mut transaction) = self.holding(lease).await? else { return Ok(()) };
        transaction.requeue(&lease.job_id).await?;
        transaction.commit().await
    }

    /// Takes back every lease, when no other process can hold one.
    pub(super) async fn take_back_all(&self) -> Result<()> {
        let mut transaction = self.database.write(Durability::Buffered).await?;
        transaction.take_back(i64::MAX, self.settings.max_attempts).await?;
        transaction.commit().await
    }

    async fn holding(&self, lease: &Lease) -> Result<Option<Transaction<'_>>> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        let select = "SELECT job_id FROM queue WHERE job_id = $1 AND lease = $2";
        Ok(transaction.first(sql!(select, &lease.job_id, &lease.token)).await?.map(|_| transaction))
    }
}

impl Transaction<'_> {
    /// Each owner has a lane for single jobs and one for batches.
    pub(super) async fn enqueue(
        &mut self,
        owner: &str,
        batch_id: Option<&str>,
        jobs: &[(String, NewJob)],
        max_queued: usize,
    ) -> Result<()> {
        let lanes = [format!("single {owner}"), format!("batch {owner}")];
        let count = sql!("SELECT COUNT(*) FROM queue WHERE lane IN ($1, $2)", &lanes[0], &lanes[1]);
        let waiting = self.number(count).await?.unwrap_or(0) as usize;
        if waiting + jobs.len() > max_queued {
            return Err(Error::new(
                Code::QueueFull,
                format!(
                    "you have {waiting} unfinished jobs, and {} more would pass the limit of {max_queued} \
                     (--max-queued-jobs); wait for some or cancel them",
                    jobs.len()
                ),
            ));
        }
        let lane = &lanes[usize::from(batch_id.is_some())];
        for (turn, (id, job)) in (self.next_turn(lane).await?..).zip(jobs) {
            self.add_job(id, owner, batch_id, job).await?;
            let insert =
                "INSERT INTO queue (job_id, lane, turn, memory_bytes, stored_bytes) VALUES ($1, $2, $3, $4, $5)";
            self.run(sql!(insert, id, lane, turn, as_bigint(job.memory_bytes), as_bigint(job.stored_bytes))).await?;
        }
        self.announce(Change::Queued);
        Ok(())
    }

    /// A lane's jobs take consecutive turns from the one now being served, so lanes alternate however long they are.
    async fn next_turn(&mut self, lane: &str) -> Result<i64> {
        let serving =
            match self.number(sql!("SELECT turn FROM queue WHERE lease IS NULL ORDER BY turn LIMIT 1")).await? {
                Some(turn) => turn,
                None => self.number(sql!("SELECT MAX(turn) + 1 FROM queue")).await?.unwrap_or(0),
            };
        let after_lane = self.number(sql!("SELECT MAX(turn) + 1 FROM queue WHERE lane = $1", lane)).await?;
        Ok(serving.max(after_lane.unwrap_or(0)))
    }

    async fn claim(&mut self, room: Room, scope: &Scope, term: Duration, max_attempts: u32) -> Result<Option<Claim>> {
        // A lone process takes a job that has outgrown its budget too, and fails it, since nobody else will.
        let largest = if self.is_shared() { as_bigint(room.budget_bytes) } else { i64::MAX };
        let first = |condition: &str| {
            let select = format!(
                "SELECT job_id, memory_bytes FROM queue WHERE lease IS NULL AND memory_bytes <= $1 {condition} ORDER BY turn, job_id LIMIT 1"
            );
            sql!(sqlx::AssertSqlSafe(select), largest)
        };
        let (select, slurm_id) = match scope {
            Scope::All => (first(""), None),
            Scope::Short => (first(&format!("AND {IS_SHORT}")), None),
            Scope::Group { id, slurm_id } => (
                first("AND job_id IN (SELECT id FROM jobs WHERE id = $2 OR batch_id = $2)").bind(id.clone()),
                Some(slurm_id.clone()),
            ),
        };
        let Some(row) = self.first(select).await? else { return Ok(None) };
        let (job_id, memory_bytes) = (row.try_get::<String, _>(0)?, row.try_get::<i64, _>(1)? as u64);
        let mut job = self.job(&job_id).await?;
        job.attempts += 1;
        let is_last_attempt = job.attempts >= max_attempts.into();
        if !room.is_idle && memory_bytes > room.free_bytes {
            return Ok(None);
        }
        let lease = Lease { job_id, token: new_id("lease"), term };
        let update = "UPDATE queue SET lease = $1, lease_ends_ms = $2 WHERE job_id = $3";
        self.run(sql!(update, &lease.token, self.now_ms + term.as_millis() as i64, &lease.job_id)).await?;
        let update = "UPDATE jobs SET status = 'running', attempts = $1, started_ms = $2, slurm_id = $3, slurm_reason = NULL \
                      WHERE id = $4";
        self.run(sql!(update, job.attempts, self.now_ms, slurm_id, &lease.job_id)).await?;
        self.announce(Change::Advanced(lease.job_id.clone()));
        Ok(Some(Claim { job, lease, memory_bytes, is_last_attempt }))
    }

    /// Queues again, or gives up, the jobs whose leases end before this time.
    pub(super) async fn take_back(&mut self, before_ms: i64, max_attempts: u32) -> Result<()> {
        let select = "SELECT id, attempts FROM queue JOIN jobs ON id = job_id WHERE lease_ends_ms < $1";
        for row in self.all(sql!(select, before_ms)).await? {
            let (id, attempts): (String, i64) = (row.try_get(0)?, row.try_get(1)?);
            tracing::warn!(job_id = id, attempts, "the process that ran a job stopped without finishing it");
            if attempts < max_attempts.into() {
                self.requeue(&id).await?;
                continue;
            }
            self.abandon(&id, given_up(attempts), Vec::new()).await?;
        }
        Ok(())
    }

    pub(super) async fn hand_back(&mut self, id: &str, memory_bytes: u64) -> Result<()> {
        self.run(sql!("UPDATE queue SET memory_bytes = $1 WHERE job_id = $2", as_bigint(memory_bytes), id)).await?;
        self.run(sql!("UPDATE jobs SET attempts = attempts - 1 WHERE id = $1", id)).await?;
        self.requeue(id).await
    }

    pub(super) async fn requeue(&mut self, id: &str) -> Result<()> {
        self.run(sql!("UPDATE queue SET lease = NULL, lease_ends_ms = NULL, progress = NULL WHERE job_id = $1", id))
            .await?;
        self.run(sql!("UPDATE jobs SET status = 'queued', started_ms = NULL WHERE id = $1", id)).await?;
        self.announce(Change::Advanced(id.into()));
        self.announce(Change::Queued);
        Ok(())
    }

    async fn add_finished_job(
        &mut self,
        id: &str,
        parent: &JobRecord,
        job: &FinishedJob,
        parent_provenance: &Provenance,
    ) -> Result<()> {
        let provenance = Provenance::new(&job.request, parent_provenance.inputs.clone());
        let new = NewJob {
            kind: job.kind.clone(),
            request: to_json(&job.request)?,
            provenance,
            memory_bytes: 0,
            stored_bytes: 0,
        };
        self.add_job(id, &parent.header.owner, None, &new).await?;
        self.run(sql!("UPDATE jobs SET attempts = 1, started_ms = created_ms, is_automatic = 1 WHERE id = $1", id))
            .await?;
        self.run(sql!("INSERT INTO job_inputs (job_id, input_id) VALUES ($1, $2)", &parent.header.id, id)).await?;
        let document = JobDocument::new(new.provenance, job.warnings.clone());
        self.end_job(id, &document, Some(&to_json(&job.result)?)).await
    }
}

/// The error of a job whose process died on its last attempt.
pub fn given_up(attempts: i64) -> Error {
    let detail = format!(
        "the job was started {attempts} times, and each time its process died or was cut off; \
         it may need more memory than the machine has, so try less data, and see the server's log"
    );
    Error::new(Code::Internal, detail)
}

pub(super) fn as_bigint(bytes: u64) -> i64 {
    bytes.try_into().unwrap_or(i64::MAX)
}
