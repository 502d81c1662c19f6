//! What the service says about itself: `/v1/service`, its usage and the health checks.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::access::Caller;
use super::body::MAX_JSON_BYTES;
use super::{App, reply};
use crate::domain::{Code, Error, Result};
use crate::runner::tasks::{Admission, MAX_JSON_DEPTH};
use crate::store::{Role, Usage};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(is_alive))
        .routes(routes!(is_ready))
        .routes(routes!(get_service))
        .routes(routes!(get_usage))
}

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

/// This server, as the caller sees it.
#[derive(Serialize, ToSchema)]
struct Service {
    version: &'static str,
    /// The name of the caller's token. It is null on a server without tokens.
    caller: Option<String>,
    role: Role,
    /// Whether it has an import root.
    imports: bool,
    limits: Limits,
    max_json_bytes: u64,
    max_json_depth: usize,
}

/// Read the version, the limits and the caller's role
#[utoipa::path(
    get, path = "/v1/service", tag = "service", responses((status = 200, description = "The service", body = Service)),
)]
async fn get_service(State(app): State<App>, caller: Caller) -> Json<Service> {
    Json(Service {
        version: env!("CARGO_PKG_VERSION"),
        caller: reply::owner(caller.actor.name),
        role: caller.role,
        imports: app.store.has_import_root(),
        limits: app.limits,
        max_json_bytes: MAX_JSON_BYTES,
        max_json_depth: MAX_JSON_DEPTH,
    })
}

#[derive(Serialize, ToSchema)]
struct Usages {
    /// From the largest down.
    owners: Vec<Usage>,
}

/// Read what each owner stores
#[utoipa::path(get, path = "/v1/usage", tag = "service", responses((status = 200, description = "The usage", body = Usages)))]
async fn get_usage(State(app): State<App>) -> Result<Json<Usages>> {
    Ok(Json(Usages { owners: app.store.usage().await? }))
}

/// Check that the server has started
#[utoipa::path(get, path = "/healthz", tag = "service", responses((status = 200, description = "It has", body = String)))]
async fn is_alive() -> &'static str {
    "ok\n"
}

/// Check that the database answers and that the server is not stopping
#[utoipa::path(get, path = "/readyz", tag = "service", responses((status = 200, description = "Ready", body = String)))]
async fn is_ready(State(app): State<App>) -> Result<&'static str> {
    if app.stop.is_cancelled() {
        return Err(Error::new(Code::Unavailable, "the server is stopping"));
    }
    app.store.ping().await.map(|()| "ok\n")
}
