//! Keeps runners warm, and lends them to requests and to jobs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::handle::{Halt, RUNNER_BYTES, Runner, Seat};
use super::kept::KeptFits;
use super::messages::{Pace, Parcel};
use super::tasks::Task;
use crate::budget::{Held, Share, patiently};
use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Store};

/// A runner that needed a larger share than this is replaced, which gives the system all of it back.
const REUSED_UP_TO_BYTES: u64 = 32_000_000;
/// This many runners of each kind stay warm, and others only for a while.
const ALWAYS_WARM: usize = 2;
const SPARE_FOR: Duration = Duration::from_secs(5);
const SWEEP_EVERY: Duration = Duration::from_millis(500);
/// The longest that the work of one request may take.
const LONGEST_TASK: Duration = Duration::from_secs(3600);

/// A kind of request. None waits for a turn behind another kind, or behind another owner's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Lane {
    /// A trial or a few, of a running experiment.
    Trial,
    Plan,
    Upload,
    /// Figures and exports.
    Reply,
    /// A fit that is kept for live calls.
    Live,
}

impl Lane {
    /// How many tasks one owner may have under way.
    fn width(self) -> usize {
        match self {
            Self::Trial | Self::Plan => 8,
            Self::Reply => 4,
            Self::Upload | Self::Live => rayon::current_num_threads().max(2),
        }
    }

    fn pace(self) -> Pace {
        if self == Self::Trial { Pace::Urgent } else { Pace::Request }
    }
}

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct Runners(Arc<Pool>);

/// A lane and an owner. With no owner, it is for the lane's free seat.
type Queue = (Lane, Option<String>);

/// A runner that waits for work.
struct Idle {
    runner: Runner,
    since: Instant,
}

struct Pool {
    store: Store,
    /// Oldest first. Those for trials are apart, so that no other work can leave a trial to wait for a new process.
    idle: Mutex<[Vec<Idle>; 2]>,
    turns: Mutex<HashMap<Queue, Arc<Semaphore>>>,
    kept: KeptFits,
}

impl Runners {
    pub async fn new(store: Store) -> Result<Self> {
        let runners =
            Self(Arc::new(Pool { store, idle: Mutex::default(), turns: Mutex::default(), kept: KeptFits::default() }));
        runners.warm_one(Pace::Request).await.map(|()| runners)
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub(super) fn kept(&self) -> &KeptFits {
        &self.0.kept
    }

    fn idle(&self) -> MutexGuard<'_, [Vec<Idle>; 2]> {
        self.0.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_idle<T>(&self, pace: Pace, work: impl FnOnce(&mut Vec<Idle>) -> T) -> T {
        work(&mut self.idle()[usize::from(pace == Pace::Urgent)])
    }

    async fn warm_one(&self, pace: Pace) -> Result<()> {
        if self.with_idle(pace, |idle| idle.is_empty()) {
            let runner = Runner::start(self.store()).await?;
            self.with_idle(pace, |idle| idle.push(Idle { runner, since: Instant::now() }));
        }
        Ok(())
    }

    /// A warm runner, or else a new one.
    pub async fn lend(&self, pace: Pace) -> Result<Runner> {
        while let Some(Idle { mut runner, .. }) = self.with_idle(pace, Vec::pop) {
            if runner.is_alive() {
                return Ok(runner);
            }
        }
        Runner::start(self.store()).await
    }

    /// Kills it if it is still at work. Gives its share, which now pays for its answer.
    pub async fn take_back(&self, mut runner: Runner, pace: Pace) -> Share {
        let share = runner.share.split_off();
        if !runner.is_busy && share.bytes() <= REUSED_UP_TO_BYTES {
            self.with_idle(pace, |idle| idle.push(Idle { runner, since: Instant::now() }));
            return share;
        }
        if runner.is_busy {
            runner.end().await;
        }
        self.replace(pace);
        share
    }

    /// Has another runner ready, for one that will not come back.
    pub(super) fn replace(&self, pace: Pace) {
        let runners = self.clone();
        tokio::spawn(async move { runners.warm_one(pace).await });
    }

    async fn permit(&self, lane: Lane, owner: Option<&str>, permits: usize) -> Result<OwnedSemaphorePermit> {
        let semaphore = {
            let mut turns = self.0.turns.lock().unwrap_or_else(PoisonError::into_inner);
            turns.entry((lane, owner.map(Into::into))).or_insert_with(|| Arc::new(Semaphore::new(permits))).clone()
        };
        semaphore.acquire_owned().await.map_err(Error::internal)
    }

    async fn seat(&self, lane: Lane) -> Result<Seat> {
        let mut share = self.store().budget().nothing();
        let either = async {
            tokio::select! {
                biased;
                permit = self.permit(lane, None, 1) => permit.map(|_permit| Seat::Free { _permit }),
                () = share.grow(RUNNER_BYTES..=RUNNER_BYTES) => Ok(Seat::Paid { _share: share }),
            }
        };
        // A kept fit stays in its seat, so there the free one may never come.
        if lane == Lane::Live { patiently(either).await? } else { either.await }
    }

    /// Does a request's task. Dropping this kills the work.
    pub async fn perform<T: Task>(
        &self,
        lane: Lane,
        actor: &Actor,
        task: Parcel<T>,
    ) -> Result<Held<Parcel<T::Answer>>> {
        let ((runner, _seat), answer) = self.until_it_fits(lane, actor, &task, self.store().budget().nothing()).await?;
        Ok(self.take_back(runner, lane.pace()).await.hold(answer))
    }

    /// Starts with `share`. A task that outgrows the free memory gives back all that it holds, and starts again when
    /// there is more.
    pub(super) async fn until_it_fits<T: Task>(
        &self,
        lane: Lane,
        actor: &Actor,
        task: &Parcel<T>,
        mut share: Share,
    ) -> Result<((Runner, Seat), Parcel<T::Answer>)> {
        let (_turn, pace) = (self.permit(lane, Some(&actor.name), lane.width()).await?, lane.pace());
        loop {
            let (seat, mut runner) = (self.seat(lane).await?, self.lend(pace).await?);
            runner.share = share;
            let halt = match tokio::time::timeout(LONGEST_TASK, runner.ask(task, pace)).await {
                Ok(Ok(answer)) => return Ok(((runner, seat), answer)),
                Ok(Err(halt)) => halt,
                Err(_) => Error::new(Code::TimeLimit, format!("{} took too long; {}", T::WORK, T::REMEDY)).into(),
            };
            drop((self.take_back(runner, pace).await, seat));
            share = self.room_after::<T>(halt).await?;
            if let Some(maker_id) = task.value.maker_id() {
                self.store().clone().discard(maker_id.into()).await;
            }
        }
    }

    /// The memory with which a task that halted is worth trying again.
    pub(super) async fn room_after<T: Task>(&self, halt: Halt) -> Result<Share> {
        let mut share = self.store().budget().nothing();
        match halt {
            Halt::Failed(error) => Err(error),
            Halt::Died => Err(Error::new(Code::Unavailable, format!("the process for {} died; try again", T::WORK))),
            Halt::Outgrew(bytes) => {
                self.require_within_budget::<T>(bytes)?;
                patiently(share.grow(bytes..=2 * bytes)).await.map(|()| share)
            }
        }
    }

    /// Fails if a task that needs this much can never have it.
    pub fn require_within_budget<T: Task>(&self, bytes: u64) -> Result<()> {
        let total_bytes = self.store().budget().total_bytes();
        if bytes <= total_bytes {
            return Ok(());
        }
        let (work, limit_mb, remedy) = (T::WORK, total_bytes / 1_000_000, T::REMEDY);
        let detail = format!("{work} needs more memory than the limit of {limit_mb} MB (--memory-mb); {remedy}");
        Err(Error::new(Code::MemoryLimit, detail))
    }

    /// Lets go of runners that are not needed, for as long as it is polled.
    pub async fn keep_trim(self) {
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            for idle in self.idle().iter_mut() {
                let spare = idle.len().saturating_sub(ALWAYS_WARM);
                idle.drain(..idle[..spare].partition_point(|idle| idle.since.elapsed() > SPARE_FOR));
            }
            self.kept().sweep(self.store().budget());
        }
    }

    /// Ends those that are not at work. SQLite folds its log into its file only when no other process has it open.
    pub async fn close(&self) {
        let idle = std::mem::take(&mut *self.idle()).into_iter().flatten().map(|idle| idle.runner);
        futures_util::future::join_all(idle.chain(self.kept().take_all()).map(Runner::end)).await;
    }
}
