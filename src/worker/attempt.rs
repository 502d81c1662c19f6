//! One attempt at one job: its thread, and the supervision of that thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use rayon::ThreadPoolBuilder;
use tokio::sync::{broadcast, oneshot};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::monitor::JobMonitor;
use super::workspace::JobWorkspace;
use crate::domain::{Code, Error, Result};
use crate::store::{Change, Claim, JobProgress, Lease, Products, Store};

/// How often new progress is stored.
const REPORT_EVERY: Duration = Duration::from_millis(100);
const RETRY_EVERY: Duration = Duration::from_secs(1);
/// How often a finished result is offered to a database that does not answer.
const COMMIT_TRIES: usize = 10;
const STACK_BYTES: usize = 8 << 20;

type Outcome = oneshot::Receiver<Result<Products>>;

enum Ending {
    Returned(Box<Result<Products>>),
    OutOfTime,
    /// The job was cancelled, deleted or given to another worker.
    LeaseLost,
    WorkerStops,
}

/// Returns when the job's thread no longer takes up room, or when the worker may stop.
pub async fn run(store: Store, settings: Settings, claim: Claim, stop: CancellationToken) {
    let (lease, is_last, started) = (claim.lease.clone(), claim.is_last_attempt, Instant::now());
    let monitor = Arc::new(JobMonitor::default());
    tracing::info!("started");
    let mut outcome = start(&store, settings, claim, monitor.clone());
    let attempt = Attempt { store, settings, lease, is_last, started, monitor, stop };
    match attempt.supervise(&mut outcome).await {
        Ending::Returned(returned) => return attempt.conclude(*returned).await,
        Ending::OutOfTime => {
            let limit = settings.job_time.as_secs_f64();
            let detail = format!("the job ran past the limit of {limit} s (--max-job-seconds); select less data");
            attempt.monitor.stop(Error::new(Code::TimeLimit, &detail));
            attempt.fail(Error::new(Code::TimeLimit, detail)).await;
        }
        Ending::LeaseLost => attempt.monitor.stop(Error::new(Code::Cancelled, "the job was cancelled")),
        Ending::WorkerStops => {
            attempt.monitor.stop(Error::new(Code::Unavailable, "the worker is stopping"));
            if let Err(error) = attempt.store.hand_back(&attempt.lease).await {
                tracing::warn!(%error, "cannot hand the job back; its lease will lapse");
            }
        }
    }
    attempt.stop.run_until_cancelled(outcome).await;
}

fn start(store: &Store, settings: Settings, claim: Claim, monitor: Arc<JobMonitor>) -> Outcome {
    let workspace = JobWorkspace::new(store.clone(), &claim.job, monitor);
    let work = move || {
        if claim.memory_bytes > settings.memory_bytes {
            let detail = "the job needs more memory than the server now allows (--memory-mb); select less data";
            return Err(Error::new(Code::MemoryLimit, detail));
        }
        let kind = settings.kinds.iter().find(|kind| kind.name == claim.job.kind);
        let kind =
            kind.ok_or_else(|| Error::internal(format!("this worker is too old for a {} job", claim.job.kind)))?;
        let request = serde_json::from_str(&claim.job.request).map_err(Error::internal)?;
        let result = (kind.run)(&request, &workspace)?;
        workspace.seal(&request, &result)
    };
    let (sender, outcome) = oneshot::channel();
    let span = tracing::Span::current();
    let report = move || {
        let returned = span.in_scope(|| catch_unwind(AssertUnwindSafe(work))).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(Error::internal(format!("the job met a fault in gpcsd: {}", text.unwrap_or("a panic"))))
        });
        // If nobody waits for them any more, dropping the products removes their files.
        sender.send(returned).ok();
    };
    // In one pool, a short job would wait behind the tasks of a long one. With a pool each, the system shares the cores.
    let threads = ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).thread_name(|_| "job".into());
    match threads.stack_size(STACK_BYTES).start_handler(|_| give_way()).build() {
        Ok(threads) => threads.spawn(report),
        Err(error) => tracing::error!(%error, "cannot start threads"),
    }
    outcome
}

/// Lets the threads that answer requests go ahead of this one. Only Linux keeps a priority for each thread.
fn give_way() {
    #[cfg(target_os = "linux")]
    {
        // SAFETY: this is its signature in the C library, and any argument is sound.
        unsafe extern "C" {
            safe fn nice(increment: std::ffi::c_int) -> std::ffi::c_int;
        }
        nice(15);
    }
}

struct Attempt {
    store: Store,
    settings: Settings,
    lease: Lease,
    is_last: bool,
    started: Instant,
    monitor: Arc<JobMonitor>,
    stop: CancellationToken,
}

impl Attempt {
    async fn supervise(&self, outcome: &mut Outcome) -> Ending {
        let mut changes = self.store.changes();
        let (mut reported, mut renewed) = (JobProgress::default(), Instant::now());
        let deadline = self.started + self.settings.job_time;
        let mut grace_ends = std::pin::pin!(async {
            self.stop.cancelled().await;
            sleep(self.settings.grace).await;
        });
        loop {
            tokio::select! {
                returned = &mut *outcome => {
                    let returned = returned.unwrap_or_else(|_| Err(Error::internal("the job's thread did not start")));
                    return Ending::Returned(Box::new(returned));
                }
                () = self.ended_elsewhere(&mut changes) => return Ending::LeaseLost,
                () = sleep_until(deadline) => return Ending::OutOfTime,
                () = &mut grace_ends => return Ending::WorkerStops,
                () = sleep(REPORT_EVERY) => {}
            }
            let progress = self.monitor.progress();
            if progress != reported || renewed.elapsed() > self.settings.lease / 5 {
                match self.store.renew(&self.lease, &progress).await {
                    Ok(true) => (reported, renewed) = (progress, Instant::now()),
                    Ok(false) => return Ending::LeaseLost,
                    Err(error) => tracing::warn!(%error, "cannot renew the lease"),
                }
            }
        }
    }

    async fn ended_elsewhere(&self, changes: &mut broadcast::Receiver<Change>) {
        while !matches!(changes.recv().await, Ok(Change::Ended(id)) if id == self.lease.job_id) {}
    }

    /// Records what the job returned.
    async fn conclude(&self, returned: Result<Products>) {
        match async { self.commit(returned?).await }.await {
            Ok(stored) => tracing::info!(stored, seconds = self.started.elapsed().as_secs_f64(), "finished"),
            // The fault lies with the database or the bucket, so another attempt may do better.
            Err(error) if error.code == Code::Unavailable && !self.is_last => {
                tracing::warn!(%error, "interrupted");
                sleep(RETRY_EVERY).await;
                self.record(|| self.store.retry(&self.lease)).await;
            }
            Err(error) => self.fail(error).await,
        }
    }

    /// Tells whether this attempt's result is the one that was stored.
    async fn commit(&self, products: Products) -> Result<bool> {
        for _ in 1..COMMIT_TRIES {
            match self.store.succeed(&self.lease, &products).await {
                Err(error) if error.code == Code::Unavailable && !self.stop.is_cancelled() => sleep(RETRY_EVERY).await,
                outcome => return outcome,
            }
        }
        self.store.succeed(&self.lease, &products).await
    }

    async fn fail(&self, error: Error) {
        tracing::warn!(%error, "failed");
        self.record(|| self.store.fail(&self.lease, error.clone(), self.monitor.warnings())).await;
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
