//! What runs in a Slurm job.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::domain::{Code, Error, Result};
use crate::runner::Runners;
use crate::store::{self, Room};
use crate::worker::{Post, Settings, attempt};

/// For this long a task goes on to further jobs of its group. So short jobs share a task, and a long one has its own.
pub const GROUPING: Duration = Duration::from_secs(60);
/// Long enough for the server to hear from Slurm why a task has ended, before others take its job over.
const LEASE: Duration = Duration::from_secs(60);
/// The order holds the database's URL, so it travels in the environment, which other users cannot read.
pub const VARIABLE: &str = "GPCSD_SLURM_ORDER";

/// What the server tells a task.
#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    /// With the task's own memory. The task puts a temporary folder in place of the data folder.
    pub store: store::Settings,
    pub group: String,
    pub job_time: Duration,
    /// The most memory that any task may have.
    pub largest_bytes: u64,
}

impl Order {
    pub fn received() -> Result<Self> {
        let order = std::env::var(VARIABLE).ok().and_then(|text| serde_json::from_str(&text).ok());
        order.ok_or_else(|| {
            Error::new(
                Code::MissingArgument,
                "this command is for the jobs that `gpcsd serve --engine slurm` of the same version submits",
            )
        })
    }

    /// Runs the group's jobs one at a time, until none is left that fits or the time for taking more is up.
    pub async fn carry_out(self, runners: Runners, stop: CancellationToken) -> Result<()> {
        let [array, task, job] =
            ["SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID", "SLURM_JOB_ID"].map(|name| std::env::var(name).ok());
        let slurm_id = array.zip(task).map(|(array, task)| format!("{array}_{task}")).or(job).unwrap_or_default();
        let post = Post::Node { group: self.group, slurm_id, largest_bytes: self.largest_bytes };
        let settings = Settings { slots: 1, job_time: self.job_time, lease: LEASE, grace: Duration::ZERO, post };
        let (started, bytes) = (Instant::now(), self.store.memory_bytes);
        let room = Room { budget_bytes: bytes, free_bytes: bytes, is_idle: true };
        while started.elapsed() < GROUPING && !stop.is_cancelled() {
            let Some(claim) = runners.store().claim(room, &settings.post.scope(), LEASE).await? else { break };
            attempt::run(runners.clone(), settings.clone(), claim, stop.clone()).await;
        }
        Ok(())
    }
}
