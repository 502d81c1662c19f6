//! A prediction as an NWB file.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use futures_util::StreamExt;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::caller::Caller;
use super::download::{Download, chunks, piece_by_piece, read};
use super::extract::{Ids, Query};
use super::receive::FileBytes;
use super::{App, reply};
use crate::budget::Held;
use crate::domain::{Error, Result, Traces};
use crate::formats::{Subject, nwb_values};
use crate::jobs::JobKind;
use crate::jobs::prediction::Prediction;
use crate::runner::tasks::StartNwb;
use crate::runner::{Lane, Parcel};
use crate::store::Form;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(export_nwb))
}

/// Download a prediction as NWB
///
/// The file has every output with its unit, the positions, and the model, request and provenance that made them.
/// What the request does not say of the subject comes from the recording, if that was read from NWB.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/nwb", tag = "jobs", params(Subject),
    responses((status = 200, description = "The file", body = FileBytes, content_type = "application/x-hdf5")),
)]
async fn export_nwb(
    State(app): State<App>,
    caller: Caller,
    Ids(id): Ids,
    Query(subject): Query<Subject>,
) -> Result<Response> {
    subject.check()?;
    let job = app.store.job(&id, Form::Brief).await?.value;
    if job.kind != Prediction::NAME {
        return Err(Error::invalid(format!("{id} is a {} job; only a prediction can be exported as NWB", job.kind)));
    }
    let created_at = reply::timestamp(job.finished_ms.unwrap_or(job.header.created_ms));
    let task = StartNwb { job_id: id.clone(), created_at, subject };
    let Held { value: Parcel { value: names, bytes }, share } =
        app.runners.perform(Lane::Reply, &caller.actor, task.into()).await?;
    let mut file = chunks(&app, share.hold(bytes)).await?;
    for name in names {
        let values = app.store.job_array(&job, &name).await?;
        let values = read(&app, move || values.verify(0..values.shape().iter().product()).map(|()| values)).await?;
        file = file.chain(piece_by_piece(&app, nwb_values(Arc::new(values)))).boxed();
    }
    Download { file_name: format!("{id}.nwb"), content_type: "application/x-hdf5", bytes: None }.send(file)
}
