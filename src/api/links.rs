//! Links for what cannot send a token, such as an `<img>` or an `EventSource`.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::caller::Caller;
use super::extract::{Ids, Query};
use super::{App, keys, reply};
use crate::domain::{Result, require_within};
use crate::store::Form;

const USUAL_SECONDS: u32 = 600;
const MOST_SECONDS: u32 = 86_400;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(link_job)).routes(routes!(link_recording))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Life {
    /// How long the key can start a request. The default is 600.
    #[param(minimum = 1, maximum = 86400)]
    seconds: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct Link {
    /// Add it as `key=` to a GET of the resource, or of any route under it but this one. It is safe in a URL as it is.
    key: String,
    #[schema(format = DateTime)]
    expires_at: String,
}

/// Get a short-lived key to read one job
///
/// It opens the job with its figure, events, arrays and methods to whoever has it, until it expires or the caller's
/// token is revoked.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/link", tag = "jobs", params(Life),
    responses((status = 200, description = "The key", body = Link)),
)]
async fn link_job(State(app): State<App>, caller: Caller, Ids(id): Ids, Query(life): Query<Life>) -> Result<Response> {
    app.store.job(&id, Form::Brief).await?;
    link(&app, &caller, &format!("/v1/jobs/{id}"), &life)
}

/// Get a short-lived key to read one recording
///
/// It opens the recording with its figure and its LFP, as that of a job does the job.
#[utoipa::path(
    get, path = "/v1/recordings/{id}/link", tag = "recordings", params(Life),
    responses((status = 200, description = "The key", body = Link)),
)]
async fn link_recording(
    State(app): State<App>,
    caller: Caller,
    Ids(id): Ids,
    Query(life): Query<Life>,
) -> Result<Response> {
    app.store.recording(&id).await?;
    link(&app, &caller, &format!("/v1/recordings/{id}"), &life)
}

fn link(app: &App, caller: &Caller, resource: &str, life: &Life) -> Result<Response> {
    let seconds = require_within("seconds", life.seconds.unwrap_or(USUAL_SECONDS), 1..=MOST_SECONDS)?;
    let ends_s = chrono::Utc::now().timestamp() + 1 + i64::from(seconds);
    let link = Link {
        key: keys::issue(&app.store, &caller.actor, resource, ends_s)?,
        expires_at: reply::timestamp(1000 * ends_s),
    };
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(link)).into_response())
}
