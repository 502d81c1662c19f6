//! The methods paragraph of a result.

use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::caller::Caller;
use super::download::whole;
use super::extract::{Ids, Query};
use crate::budget::Held;
use crate::domain::Result;
use crate::methods::Methods;
use crate::runner::tasks::{MethodsFormat, WriteMethods};
use crate::runner::{Lane, Parcel};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(write_methods))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Output {
    /// The default is `json`. `text` gives the paragraph and its references, to paste.
    #[param(inline)]
    format: Option<MethodsFormat>,
}

/// Describe how a result was made
///
/// A paragraph for a paper, with every step back to the files, what was assumed, and the works to cite.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/methods", tag = "jobs", params(Output),
    responses((status = 200, description = "The methods", content((Methods = "application/json"), (String = "text/plain")))),
)]
async fn write_methods(
    State(app): State<App>,
    caller: Caller,
    Ids(job_id): Ids,
    Query(output): Query<Output>,
) -> Result<Response> {
    let task = WriteMethods { job_id, format: output.format.unwrap_or_default() };
    let Held { value: Parcel { value: content_type, bytes }, share } =
        app.runners.perform(Lane::Reply, &caller.actor, task.into()).await?;
    whole(&app, &content_type, share.hold(bytes)).await
}
