//! The arrays of jobs and recordings.

use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::download::{Download, piece_by_piece, read};
use super::extract::{Ids, Query, query_pairs, unknown_parameter};
use super::slice::{Sliced, Stride};
use crate::domain::{Code, Error, Result};
use crate::formats::{ArrayExport, ArrayFormat, Precision};
use crate::store::{Form, StoredArray};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_job_array)).routes(routes!(get_lfp))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Encoding {
    /// The default is `npy`.
    #[param(inline)]
    format: Option<ArrayFormat>,
    /// The default is `f64`.
    #[param(inline)]
    dtype: Option<Precision>,
}

/// Describes the parameters that slice the usual axes. The third is `channel` for a recording.
struct Slices<const OF_RECORDING: bool>;

impl<const OF_RECORDING: bool> IntoParams for Slices<OF_RECORDING> {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let describe = |axis| {
            let text = "An index, or `start:stop` or `start:stop:step` as in Python. The axis is kept.";
            let parameter = ParameterBuilder::new().name(axis).parameter_in(ParameterIn::Query).description(Some(text));
            parameter.schema(Some(<String as utoipa::PartialSchema>::schema())).build()
        };
        ["trial", if OF_RECORDING { "channel" } else { "position" }, "time"].map(describe).into()
    }
}

/// Download an array of a job
///
/// Any of the array's `axes` can be sliced, by a parameter of the same name.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/arrays/{name}", tag = "jobs", params(Encoding, Slices<false>),
    responses((status = 200, description = "The array")),
)]
async fn get_job_array(
    State(app): State<App>,
    Ids((id, name)): Ids<(String, String)>,
    Query(encoding): Query<Encoding>,
    uri: Uri,
) -> Result<Response> {
    let job = app.store.job(&id, Form::Brief).await?;
    let axes = job.array_info(&name)?.axes.clone();
    let sent = send_slice(&app, app.store.job_array(&job, &name).await?, &name, axes, &encoding, &uri).await;
    unless_deleted(sent, app.store.job(&id, Form::Brief)).await
}

/// Download the LFP of a recording
///
/// It is in µV, as (trial, channel, time).
#[utoipa::path(
    get, path = "/v1/recordings/{id}/arrays/lfp", tag = "recordings", params(Encoding, Slices<true>),
    responses((status = 200, description = "The array")),
)]
async fn get_lfp(State(app): State<App>, Ids(id): Ids, Query(encoding): Query<Encoding>, uri: Uri) -> Result<Response> {
    let (lfp, _) = app.store.lfp(&id, app.store.recording(&id).await?.document.trials).await?;
    let sent =
        send_slice(&app, lfp, "lfp", ["trial", "channel", "time"].map(String::from).into(), &encoding, &uri).await;
    unless_deleted(sent, app.store.recording(&id)).await
}

/// A file that went missing because its holder was deleted just then is not damaged.
async fn unless_deleted<T>(sent: Result<Response>, holder: impl Future<Output = Result<T>>) -> Result<Response> {
    match sent {
        Err(error) if error.code == Code::DamagedStorage => holder.await.and(Err(error)),
        sent => sent,
    }
}

async fn send_slice(
    app: &App,
    array: StoredArray,
    name: &str,
    axes: Vec<String>,
    encoding: &Encoding,
    uri: &Uri,
) -> Result<Response> {
    if axes.len() > 3 {
        return Err(Error::internal(format!("{name} has more than three axes")));
    }
    let known: Vec<String> = ["format", "dtype"].map(String::from).into_iter().chain(axes.clone()).collect();
    if let Some((unknown, _)) = query_pairs(uri).find(|(given, _)| known.iter().all(|known| known != given)) {
        return Err(unknown_parameter(&unknown, &known));
    }
    let stride = |(axis, &length): (&String, &usize)| match query_pairs(uri).find(|(given, _)| given == axis) {
        Some((_, text)) => Stride::parse(axis, &text, length),
        None => Ok(Stride::whole(length)),
    };
    let strides: Vec<Stride> = axes.iter().zip(array.dimensions()).map(stride).collect::<Result<_>>()?;
    let sliced = Arc::new(Sliced::new(array, &strides));
    let (format, precision) = (encoding.format.unwrap_or_default(), encoding.dtype.unwrap_or_default());
    let export = ArrayExport { name: name.into(), axes, values: sliced.clone(), format, precision };
    let file_name = format!("{name}.{}", format.extension());
    let download = Download { file_name, content_type: format.content_type(), bytes: export.length()? };
    read(app, move || sliced.verify()).await?;
    download.send(piece_by_piece(app, export.pieces()?))
}
