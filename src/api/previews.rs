//! What a client can ask about files before it stores anything.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::body::Posted;
use super::caller::Caller;
use super::extract::Query;
use super::receive::{Earlier, FileBytes, FileSet, Sent};
use super::reply::{self, List};
use super::upload::Upload;
use crate::domain::Result;
use crate::formats::sets::FileSets;
use crate::formats::{EventsPreview, Preview, UploadOptions};
use crate::jobs::import::ImportRequest;
use crate::runner::tasks::{PathsToSort, PreviewEvents, PreviewImport, PreviewUpload, SortPaths, Task};
use crate::runner::{Lane, Parcel};
use crate::store::Entry;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(sort_paths))
        .routes(routes!(preview_upload))
        .routes(routes!(preview_import))
        .routes(routes!(list_import_files))
        .routes(routes!(preview_events))
}

async fn answer<T: Task<Answer: Send + 'static>>(
    app: &App,
    caller: &Caller,
    lane: Lane,
    task: Parcel<T>,
) -> Result<Response> {
    reply::json(app, app.runners.perform(lane, &caller.actor, task).await?, |answer| Ok(answer.value)).await
}

/// Sort the names of files into recordings
///
/// Each gets its headers, its tables of events and of positions, and a name. Nothing is opened.
#[utoipa::path(
    post, path = "/v1/recordings/sets", tag = "recordings", request_body = PathsToSort,
    responses((status = 200, description = "The recordings that they would make", body = FileSets)),
)]
async fn sort_paths(State(app): State<App>, caller: Caller, body: Posted) -> Result<Response> {
    answer(&app, &caller, Lane::Plan, body.task(|body| SortPaths { body })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Placing {
    /// A stored probe that gives the channels' positions.
    probe_id: Option<String>,
}

/// Find out all that an upload has to be told
///
/// It takes what an upload does, and stores nothing. It also asks about what has a default, such as the unit, and
/// about tables that came with the samples.
#[utoipa::path(
    post, path = "/v1/recordings/preview", tag = "recordings", params(Earlier, Placing, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 200, description = "The questions", body = Preview)),
)]
async fn preview_upload(
    State(app): State<App>,
    caller: Caller,
    Query(Placing { probe_id }): Query<Placing>,
    Query(options): Query<UploadOptions>,
    Sent(upload): Sent,
) -> Result<Response> {
    answer(&app, &caller, Lane::Upload, PreviewUpload { files: upload.files(&app.limits, options), probe_id }.into())
        .await
}

/// Find out all that an import has to be told
#[utoipa::path(
    post, path = "/v1/imports/preview", tag = "recordings", request_body = ImportRequest,
    responses((status = 200, description = "The questions", body = Preview)),
)]
async fn preview_import(State(app): State<App>, caller: Caller, body: Posted) -> Result<Response> {
    answer(&app, &caller, Lane::Upload, body.task(|body| PreviewImport { body })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Folder {
    /// From the import root. The default is the root itself.
    path: Option<String>,
    /// List every file at or under `path`, and no folders.
    deep: Option<bool>,
}

/// List a folder under the import root
///
/// It needs a token that may import.
#[utoipa::path(
    get, path = "/v1/imports/files", tag = "recordings", params(Folder),
    responses((status = 200, description = "What it holds, by name", body = List<Entry>)),
)]
async fn list_import_files(
    State(app): State<App>,
    caller: Caller,
    Query(Folder { path, deep }): Query<Folder>,
) -> Result<Json<List<Entry>>> {
    caller.require_writer()?;
    app.store.import_entries(path.unwrap_or_default(), deep == Some(true)).await.map(List::whole).map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Columns {
    /// The column that holds the times.
    event_column: Option<String>,
    /// The column that holds the labels.
    condition_column: Option<String>,
    /// `s`, `ms` or `us`, for times whose heading gives no unit.
    time_unit: Option<String>,
    /// `point` or `comma`, for numbers that can be read both ways.
    decimal: Option<String>,
}

/// Read a table of events for an epoching
///
/// The body is the file: CSV, Excel or JSON, or as multipart Neuroscope's .evt.
#[utoipa::path(
    post, path = "/v1/epochings/preview", tag = "recordings", params(Columns),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 200, description = "The events", body = EventsPreview)),
)]
async fn preview_events(
    State(app): State<App>,
    caller: Caller,
    Query(columns): Query<Columns>,
    upload: Upload,
) -> Result<Response> {
    let Columns { event_column, condition_column, time_unit, decimal } = columns;
    let options = UploadOptions { event_column, condition_column, time_unit, decimal, ..UploadOptions::default() };
    answer(&app, &caller, Lane::Plan, PreviewEvents { files: upload.files(&app.limits, options) }.into()).await
}
