//! How much a worker takes on, and which jobs.

use std::time::Duration;

use crate::store::Scope;

#[derive(Clone)]
pub struct Settings {
    /// Jobs at once. Each may use all the cores.
    pub slots: usize,
    pub job_time: Duration,
    /// After this long without a sign of life, others take a job over.
    pub lease: Duration,
    /// How long running jobs get to finish once the worker is told to stop.
    pub grace: Duration,
    pub post: Post,
}

/// Where a worker stands.
#[derive(Clone)]
pub enum Post {
    /// It takes any job that fits.
    Alone,
    /// On a server that has a cluster, to which it leaves a job that runs for longer than `patience`.
    Server { patience: Duration, largest_bytes: u64 },
    /// In a Slurm job, for one group.
    Node { group: String, slurm_id: String, largest_bytes: u64 },
}

impl Post {
    pub(super) fn scope(&self) -> Scope {
        match self {
            Self::Alone => Scope::All,
            Self::Server { .. } => Scope::Short,
            Self::Node { group, slurm_id, .. } => Scope::Group { id: group.clone(), slurm_id: slurm_id.clone() },
        }
    }
}
