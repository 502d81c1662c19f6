//! One attempt at one job: the supervision of its runner, and the record of its end.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::monitor::JobMonitor;
use super::{Post, Settings};
use crate::domain::{Code, Error, Result};
use crate::runner::tasks::{RunJob, Task};
use crate::runner::{Halt, Pace, Parcel, Runners, Terms};
use crate::store::{Change, Claim, JobProgress, Products, Store, given_up};

/// How often new progress is stored.
const REPORT_EVERY: Duration = Duration::from_millis(100);
const RETRY_EVERY: Duration = Duration::from_secs(1);
const REMOVING: Duration = Duration::from_millis(400);
/// How often a finished result is offered to a database that does not answer.
const COMMIT_TRIES: usize = 10;

/// Why an attempt stored no result.
enum Ending {
    Halted(Halt),
    /// The job was cancelled, deleted or given to another worker.
    LeaseLost,
    WorkerStops,
    /// It belongs on the cluster.
    TooLong,
}

impl From<Error> for Ending {
    fn from(error: Error) -> Self {
        Self::Halted(Halt::Failed(error))
    }
}

pub fn too_large_for_cluster(largest_bytes: u64) -> Error {
    let detail = format!(
        "the job needs more memory than the limit of {} MB (--slurm-memory-mb); {}",
        largest_bytes / 1_000_000,
        RunJob::REMEDY
    );
    Error::new(Code::MemoryLimit, detail)
}

/// Returns when the job no longer takes up room.
pub fn run(runners: Runners, settings: Settings, claim: Claim, stop: CancellationToken) -> impl Future<Output = ()> {
    let span = tracing::info_span!("job", job_id = claim.lease.job_id, kind = claim.job.kind);
    attempt(runners, settings, claim, stop).instrument(span)
}

async fn attempt(runners: Runners, settings: Settings, claim: Claim, stop: CancellationToken) {
    tracing::info!("started");
    let (store, started, monitor) = (runners.store().clone(), Instant::now(), JobMonitor::default());
    let files = store.unfinished(&claim.lease.job_id);
    let attempt = Attempt { runners, store, settings, claim, started, monitor, stop };
    let outcome = attempt.make_and_commit(files.maker_id()).await;
    // Files go first, since the record of a failure may need their room. But a slow disk must not hold the worker.
    timeout(REMOVING, tokio::spawn(files.settle(outcome.is_ok()))).await.ok();
    if let Err(ending) = outcome {
        attempt.conclude(ending).await;
    }
}

struct Attempt {
    runners: Runners,
    store: Store,
    settings: Settings,
    claim: Claim,
    started: Instant,
    monitor: JobMonitor,
    stop: CancellationToken,
}

impl Attempt {
    /// However it ends, the runner is no longer at work.
    async fn make_and_commit(&self, maker_id: String) -> Result<(), Ending> {
        let (estimated_bytes, job_id) = (self.claim.memory_bytes, self.claim.lease.job_id.clone());
        // The job may have been accepted under a larger budget.
        self.runners.require_within_budget::<RunJob>(estimated_bytes)?;
        let (mut runner, task) = (self.runners.lend(Pace::Job).await?, RunJob { job_id, maker_id }.into());
        let terms = Terms { pace: Pace::Job, promised_bytes: estimated_bytes, monitor: &self.monitor };
        let made = self.supervise(runner.perform(&task, terms)).await;
        let peak_bytes = runner.peak_bytes;
        let _share = self.runners.take_back(runner, Pace::Job).await;
        let stored = self.commit(made?).await?;
        tracing::info!(stored, seconds = self.started.elapsed().as_secs_f64(), peak_bytes, estimated_bytes, "finished");
        if stored { Ok(()) } else { Err(Ending::LeaseLost) }
    }

    async fn supervise<T>(&self, work: impl Future<Output = Result<T, Halt>>) -> Result<T, Ending> {
        let (mut work, mut changes) = (pin!(work), self.store.changes());
        let (mut reported, mut renewed) = (JobProgress::default(), Instant::now());
        let deadline = self.started + self.settings.job_time;
        let patience = if let Post::Server { patience, .. } = self.settings.post { Some(patience) } else { None };
        let mut grace_ends = pin!(async {
            self.stop.cancelled().await;
            sleep(self.settings.grace).await;
        });
        loop {
            tokio::select! {
                outcome = &mut work => return outcome.map_err(Ending::Halted),
                () = self.ended_elsewhere(&mut changes) => return Err(Ending::LeaseLost),
                () = sleep_until(deadline) => return Err(self.out_of_time().into()),
                () = sleep_until(self.started + patience.unwrap_or_default()), if patience.is_some() => return Err(Ending::TooLong),
                () = &mut grace_ends => return Err(Ending::WorkerStops),
                () = sleep(REPORT_EVERY) => {}
            }
            let progress = self.monitor.progress();
            // Renewing also finds a cancellation whose news was lost.
            if progress != reported || renewed.elapsed() > (self.settings.lease / 5).min(RETRY_EVERY) {
                match self.store.renew(&self.claim.lease, &progress).await {
                    Ok(true) => (reported, renewed) = (progress, Instant::now()),
                    Ok(false) => return Err(Ending::LeaseLost),
                    Err(error) => tracing::warn!(%error, "cannot renew the lease"),
                }
            }
        }
    }

    async fn ended_elsewhere(&self, changes: &mut broadcast::Receiver<Change>) {
        while !matches!(changes.recv().await, Ok(Change::Ended(id)) if id == self.claim.lease.job_id) {}
    }

    fn out_of_time(&self) -> Error {
        let limit = self.settings.job_time.as_secs_f64();
        let detail = format!("the job ran past the limit of {limit} s (--max-job-seconds); select less data");
        Error::new(Code::TimeLimit, detail)
    }

    /// Tells whether this attempt's result is the one that was stored.
    async fn commit(&self, Parcel { value: products, bytes }: Parcel<Products>) -> Result<bool> {
        let result = String::from_utf8(bytes).map_err(Error::internal)?;
        let succeed = || self.store.succeed(&self.claim.lease, &result, self.monitor.warnings(), &products);
        for _ in 1..COMMIT_TRIES {
            match succeed().await {
                Err(error) if error.code == Code::Unavailable && !self.stop.is_cancelled() => sleep(RETRY_EVERY).await,
                outcome => return outcome,
            }
        }
        succeed().await
    }

    async fn conclude(&self, ending: Ending) {
        let Claim { lease, job, memory_bytes, is_last_attempt } = &self.claim;
        match ending {
            Ending::LeaseLost => {}
            // Only the server can learn why Slurm has stopped its job, so the lease is left for it to settle.
            Ending::WorkerStops if matches!(self.settings.post, Post::Node { .. }) => {}
            Ending::WorkerStops => self.record(|| self.store.hand_back(lease, *memory_bytes)).await,
            Ending::TooLong => self.record(|| self.store.pass_on(lease, *memory_bytes)).await,
            Ending::Halted(Halt::Outgrew(bytes)) => match self.largest_bytes(bytes) {
                Err(error) => self.fail(error).await,
                Ok(largest_bytes) => {
                    tracing::warn!(bytes, "outgrew its estimate and the free memory; it waits for more");
                    self.record(|| self.store.hand_back(lease, bytes.saturating_mul(2).min(largest_bytes))).await;
                }
            },
            Ending::Halted(Halt::Died) if *is_last_attempt => self.fail(given_up(job.attempts)).await,
            Ending::Halted(Halt::Died) => self.record(|| self.store.retry(lease)).await,
            // The fault lies with the database or the bucket, so another attempt may do better.
            Ending::Halted(Halt::Failed(error)) if error.code == Code::Unavailable && !is_last_attempt => {
                tracing::warn!(%error, "interrupted");
                sleep(RETRY_EVERY).await;
                self.record(|| self.store.retry(lease)).await;
            }
            Ending::Halted(Halt::Failed(error)) => self.fail(error).await,
        }
    }

    /// The most memory that a job can have, here or on the cluster. It is an error if that is less than `needed_bytes`.
    fn largest_bytes(&self, needed_bytes: u64) -> Result<u64> {
        match self.settings.post {
            Post::Alone => {
                self.runners.require_within_budget::<RunJob>(needed_bytes).map(|()| self.store.budget().total_bytes())
            }
            Post::Server { largest_bytes, .. } | Post::Node { largest_bytes, .. } if needed_bytes <= largest_bytes => {
                Ok(largest_bytes)
            }
            Post::Server { largest_bytes, .. } | Post::Node { largest_bytes, .. } => {
                Err(too_large_for_cluster(largest_bytes))
            }
        }
    }

    async fn fail(&self, error: Error) {
        tracing::warn!(%error, "failed");
        self.record(|| self.store.fail(&self.claim.lease, error.clone(), self.monitor.warnings())).await;
    }

    /// Tries until the attempt's end is on record, which a full disk or an absent database can delay.
    async fn record<F: Future<Output = Result<()>>>(&self, write: impl Fn() -> F) {
        while let Err(error) = write().await {
            tracing::warn!(%error, "cannot record the end of the attempt");
            if self.stop.run_until_cancelled(sleep(RETRY_EVERY)).await.is_none() {
                return;
            }
        }
    }
}
