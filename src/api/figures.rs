//! The figures of jobs and recordings.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::caller::Caller;
use super::download::{plain_name, whole};
use super::extract::{Ids, Query};
use super::receive::FileBytes;
use crate::budget::Held;
use crate::domain::{Code, Error, Result};
use crate::figures::{Figure, FigureOptions, Size};
use crate::runner::tasks::{Draw, Drawn, FigureFormat, FigureOf};
use crate::runner::{Lane, Parcel};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(draw_job)).routes(routes!(draw_recording))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Output {
    /// The default is `png`. `json` gives the marks with their numbers, to draw yourself. `multipart` gives that as the
    /// part `figure`, with its large arrays moved to parts of little-endian 32-bit floats, named ROW.PANEL.MARK.FIELD.
    #[param(inline)]
    format: Option<FigureFormat>,
}

/// Draw the result of a job
///
/// Every kind has one but those that only make a recording. An option that does not apply to the kind is refused.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/figure", tag = "jobs", params(Output, FigureOptions, Size),
    responses((status = 200, description = "The figure", content(
        (FileBytes = "image/png"), (FileBytes = "image/svg+xml"), (Figure = "application/json"),
        (FileBytes = "application/pdf"), (FileBytes = "multipart/form-data"),
    ))),
)]
async fn draw_job(
    State(app): State<App>,
    caller: Caller,
    Ids(id): Ids,
    Query(output): Query<Output>,
    Query(options): Query<FigureOptions>,
    Query(size): Query<Size>,
) -> Result<Response> {
    send(&app, caller, Draw { of: FigureOf::Job(id), options, size, format: output.format.unwrap_or_default() }).await
}

/// Draw a recording
///
/// Its traces, and a map of its probe with the flagged channels. Of the options, it takes `trial`, `window_ms`,
/// `stimulus_ms`, `depth_axis`, `panel`, `title` and `zoom`.
#[utoipa::path(
    get, path = "/v1/recordings/{id}/figure", tag = "recordings", params(Output, FigureOptions, Size),
    responses((status = 200, description = "The figure", content(
        (FileBytes = "image/png"), (FileBytes = "image/svg+xml"), (Figure = "application/json"),
        (FileBytes = "application/pdf"), (FileBytes = "multipart/form-data"),
    ))),
)]
async fn draw_recording(
    State(app): State<App>,
    caller: Caller,
    Ids(id): Ids,
    Query(output): Query<Output>,
    Query(options): Query<FigureOptions>,
    Query(size): Query<Size>,
) -> Result<Response> {
    send(&app, caller, Draw { of: FigureOf::Recording(id), options, size, format: output.format.unwrap_or_default() })
        .await
}

async fn send(app: &App, caller: Caller, task: Draw) -> Result<Response> {
    if caller.has_key && (task.options.beside.is_some() || task.options.contrast.is_some()) {
        let detail =
            "beside and contrast read other jobs, and a key opens only its own; fetch this figure with a token";
        return Err(Error::new(Code::Forbidden, detail));
    }
    let Held { value: Parcel { value: Drawn { content_type, file_name }, bytes }, share } =
        app.runners.perform(Lane::Reply, &caller.actor, task.into()).await?;
    // The name has only letters, digits, hyphens and underscores, so that a form's escapes are those of RFC 8187.
    let encoded: String = form_urlencoded::byte_serialize(file_name.as_bytes()).collect();
    let disposition = format!("inline; filename=\"{}\"; filename*=UTF-8''{encoded}", plain_name(&file_name));
    Ok(([(header::CONTENT_DISPOSITION, disposition)], whole(app, &content_type, share.hold(bytes)).await?)
        .into_response())
}
