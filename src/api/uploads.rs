//! `/v1/uploads`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::caller::Caller;
use super::extract::{Ids, Poster};
use super::receive::{FileBytes, FileSet};
use super::reply::{self, List};
use super::shelf::Shelved;
use super::upload;
use crate::domain::Result;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_upload, list_uploads)).routes(routes!(get_upload, delete_upload))
}

/// Files that wait to be read. Only their owner or an admin sees them.
#[derive(Serialize, ToSchema)]
struct Upload {
    id: String,
    owner: Option<String>,
    /// Their names.
    files: Vec<String>,
    bytes: u64,
    /// An hour after their last use.
    #[schema(format = DateTime)]
    expires_at: String,
}

fn show(Shelved { id, owner, upload, expires, .. }: Shelved) -> Upload {
    let left_ms = expires.saturating_duration_since(tokio::time::Instant::now()).as_millis() as i64;
    let expires_at = reply::timestamp(chrono::Utc::now().timestamp_millis() + left_ms);
    Upload { id, owner: reply::owner(owner), files: upload.names(), bytes: upload.bytes(), expires_at }
}

/// Send files once, to read them later
///
/// The body is as for a recording. Give the id as `upload_id` to preview or read them, as often as needed. They do
/// not outlast the server's process, and when an owner's pass the limit of one upload together, the oldest go.
#[utoipa::path(
    post, path = "/v1/uploads", tag = "recordings",
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 201, description = "The upload", body = Upload)),
)]
async fn create_upload(State(app): State<App>, poster: Poster, upload: upload::Upload) -> Result<Response> {
    let shelved = app.shelf.put(poster.stamp(upload.hash()), upload, app.limits.max_upload_bytes)?;
    Ok(reply::created(format!("/v1/uploads/{}", shelved.id), Json(show(shelved)).into_response()))
}

/// List uploads that wait to be read
#[utoipa::path(
    get, path = "/v1/uploads", tag = "recordings",
    responses((status = 200, description = "All of them", body = List<Upload>)),
)]
async fn list_uploads(State(app): State<App>, caller: Caller) -> Json<List<Upload>> {
    Json(List::whole(app.shelf.list(&caller.actor).into_iter().map(show).collect()))
}

/// Read an upload, which keeps it for another hour
#[utoipa::path(
    get, path = "/v1/uploads/{id}", tag = "recordings",
    responses((status = 200, description = "The upload", body = Upload)),
)]
async fn get_upload(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Json<Upload>> {
    app.shelf.get(&caller.actor, &id).map(show).map(Json)
}

/// Delete an upload
///
/// Recordings that were read from it stay.
#[utoipa::path(
    delete, path = "/v1/uploads/{id}", tag = "recordings", responses((status = 204, description = "It is gone")),
)]
async fn delete_upload(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.shelf.remove(&caller.actor, &id).map(|()| StatusCode::NO_CONTENT)
}
