//! One runner, as the server holds it.

use std::process::Stdio;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::OwnedSemaphorePermit;

use super::memory::ALLOWANCE_BYTES;
use super::messages::{Lengths, News, Order, Pace, Parcel, encode, from_json, to_json};
use super::system::own_program;
use super::tasks::Task;
use crate::budget::Share;
use crate::domain::{Code, Error, Monitor, Result};
use crate::store::Store;

/// A grant is this much more than was asked for, and an eighth, if that is free. It spares most of the asking.
const HEADROOM_BYTES: u64 = 4_000_000;

/// What a runner costs beside its share: its allowance and the process itself.
pub const RUNNER_BYTES: u64 = 24_000_000;
const DYING: Duration = Duration::from_millis(400);

static FLAGS: OnceLock<Vec<String>> = OnceLock::new();

/// Sets the flags that every runner of this process is started with.
pub fn pass_on<'a>(flags: impl IntoIterator<Item = &'a str>) {
    FLAGS.get_or_init(|| flags.into_iter().map(Into::into).collect());
}

/// Dropping it kills the process.
pub struct Runner {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// Pays for all that the process may use past its allowance.
    pub(super) share: Share,
    /// A task was begun and has not answered.
    pub(super) is_busy: bool,
    /// The most that its last task allocated.
    pub peak_bytes: u64,
}

/// The right to a runner for a request. Each lane has one for free, so it moves whatever jobs hold of the budget.
pub enum Seat {
    Free { _permit: OwnedSemaphorePermit },
    Paid { _share: Share },
}

pub struct Terms<'a> {
    pub pace: Pace,
    /// The task may wait for memory up to this size, which is sure to come free. For more it cannot wait, since two
    /// tasks could then each hold what the other needs.
    pub promised_bytes: u64,
    pub monitor: &'a (dyn Monitor + Send),
}

/// Why a task gave no answer.
pub enum Halt {
    Failed(Error),
    /// It needs this much of the budget, which is not free.
    Outgrew(u64),
    Died,
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<std::io::Error> for Halt {
    fn from(_: std::io::Error) -> Self {
        Self::Died
    }
}

impl Runner {
    /// It can be given a task at once, which it begins when it is up. The store's settings are not on its command line.
    pub(super) async fn start(store: &Store) -> Result<Self> {
        let cannot = |error| {
            let remedy = "try again, and if it goes on, raise the server's limits on processes and memory";
            Error::new(Code::Unavailable, format!("cannot start a process for the work: {error}; {remedy}"))
        };
        let mut command = Command::new(own_program().map_err(cannot)?);
        #[cfg(unix)]
        command.arg0("gpcsd");
        command.arg("runner").args(FLAGS.get().into_iter().flatten());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
        let mut child = crate::store::blocking(move || command.spawn().map_err(cannot)).await?;
        let pipes = child.stdin.take().zip(child.stdout.take().map(BufReader::new));
        let (mut input, output) = pipes.ok_or_else(|| Error::internal("a runner has no pipes"))?;
        input.write_all(&encode(&Order::Open(store.entrance()), &[], &[])?).await.map_err(cannot)?;
        Ok(Self { child, input, output, share: store.budget().nothing(), is_busy: false, peak_bytes: 0 })
    }

    pub(super) fn is_alive(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    /// Returns once the process is gone, or soon if it must first wait for a disk.
    pub(super) async fn end(mut self) {
        if let Ok(Some(status)) = self.child.try_wait() {
            tracing::warn!(%status, "a runner died");
        }
        tokio::time::timeout(DYING, self.child.kill()).await.ok();
    }

    /// If this is dropped or halts, the runner may be left busy, and is then good only to be ended.
    pub async fn perform<T: Task>(&mut self, task: &Parcel<T>, terms: Terms<'_>) -> Result<Parcel<T::Answer>, Halt> {
        let order = Order::Run { task: T::NAME.into(), pace: terms.pace, granted_bytes: self.granted_bytes() };
        let start = encode(&order, &to_json(&task.value)?, &task.bytes)?;
        self.is_busy = true;
        self.input.write_all(&start).await?;
        self.input.write_all(&task.bytes).await?;
        loop {
            let [message, json, bytes] = self.receive().await?;
            match from_json(&message)? {
                News::Advanced(progress) => terms.monitor.report(progress.fraction, &progress.stage),
                News::Warned(warning) => terms.monitor.warn(warning),
                News::Wants(bytes) => self.grant(bytes.saturating_sub(ALLOWANCE_BYTES), terms.promised_bytes).await?,
                News::Ended { error, peak_bytes } => {
                    (self.is_busy, self.peak_bytes) = (false, peak_bytes);
                    error.map_or(Ok(()), Err)?;
                    return Ok(Parcel { value: from_json(&json)?, bytes });
                }
            }
        }
    }

    /// For a task that reports nothing, and was promised no memory.
    pub(super) async fn ask<T: Task>(&mut self, task: &Parcel<T>, pace: Pace) -> Result<Parcel<T::Answer>, Halt> {
        self.perform(task, Terms { pace, promised_bytes: 0, monitor: &Mutex::new(Vec::new()) }).await
    }

    fn granted_bytes(&self) -> u64 {
        self.share.bytes() + ALLOWANCE_BYTES
    }

    async fn grant(&mut self, bytes: u64, promised_bytes: u64) -> Result<(), Halt> {
        let ample_bytes = bytes.saturating_add(bytes / 8 + HEADROOM_BYTES);
        if bytes <= promised_bytes {
            self.share.grow(bytes..=ample_bytes.min(promised_bytes)).await;
        } else if !self.share.try_grow(bytes..=ample_bytes) {
            return Err(Halt::Outgrew(bytes));
        }
        Ok(self.input.write_all(&encode(&Order::Grant(self.granted_bytes()), &[], &[])?).await?)
    }

    async fn receive(&mut self) -> Result<[Vec<u8>; 3], Halt> {
        let mut lengths = Lengths::default();
        self.output.read_exact(bytemuck::bytes_of_mut(&mut lengths)).await?;
        // A runner cannot hold so much, so a library has written to its standard output.
        if lengths.iter().any(|&length| length > 2 * self.granted_bytes()) {
            return Err(Halt::Died);
        }
        let mut parts = lengths.map(|length| vec![0; length as usize]);
        for part in &mut parts {
            self.output.read_exact(part).await?;
        }
        Ok(parts)
    }
}
