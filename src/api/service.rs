//! What the service says about itself: `/v1/service`, its usage and the health checks.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::body::MAX_JSON_BYTES;
use super::caller::Caller;
use super::{App, Limits, reply};
use crate::domain::{Code, Error, Result};
use crate::runner::tasks::MAX_JSON_DEPTH;
use crate::store::{Role, Usage};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(is_alive))
        .routes(routes!(is_ready))
        .routes(routes!(get_service))
        .routes(routes!(get_usage))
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
