//! What the operator sets: the limits, and which sites may call.

use axum::http::HeaderValue;
use serde::Serialize;
use utoipa::ToSchema;

use crate::runner::tasks::Admission;

/// The limits that the operator can set.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = ServiceLimits)]
pub struct Limits {
    /// What one request may send, and what its files may expand to.
    pub max_upload_bytes: u64,
    /// What one upload or job may store.
    pub max_stored_bytes: u64,
    /// Jobs that have not ended, for each owner.
    pub max_queued_jobs: usize,
    pub max_job_memory_bytes: u64,
    pub max_job_seconds: f64,
    /// What one owner may store.
    pub quota_bytes: Option<u64>,
    /// How long the large arrays of a job that is not pinned are kept after their last use.
    pub expire_days: Option<f64>,
    /// Whether jobs can run on a Slurm cluster.
    pub has_cluster: bool,
}

impl Limits {
    pub(super) fn admission(&self) -> Admission {
        let memory_flag = if self.has_cluster { "--slurm-memory-mb" } else { "--memory-mb" }.into();
        Admission { memory_bytes: self.max_job_memory_bytes, memory_flag, queued_jobs: self.max_queued_jobs }
    }
}

#[derive(Clone)]
pub struct Access {
    /// Sites whose pages may call the API.
    pub origins: Vec<HeaderValue>,
    /// Whether a server without tokens answers to names other than those of loopback.
    pub any_host: bool,
    /// The one token of a private server. It is not stored, so the folder is as open afterwards as it was before.
    pub private_token: Option<String>,
}
