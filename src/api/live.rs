//! The CSD of trials as they are recorded, without the queue.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::caller::Caller;
use super::download::whole;
use super::extract::{Ids, Query};
use super::receive::{FileBytes, FileSet};
use super::upload::Upload;
use crate::budget::Held;
use crate::domain::Result;
use crate::formats::{ArrayFormat, Precision, UploadOptions};
use crate::runner::Parcel;
use crate::runner::tasks::{EstimateLive, ReadTrials};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(estimate_live))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Answer {
    /// The format of the reply. The default is `npy`.
    #[param(inline)]
    format: Option<ArrayFormat>,
    /// The floats of the reply. The default is `f64`.
    #[param(inline)]
    csd_dtype: Option<Precision>,
}

/// Get the CSD of a trial at once
///
/// The body is one trial or a few, as for an upload, with every channel of the fit's probe. The sampling rate defaults
/// to that of the fit's recording. The reply is (trial, position, time) in µA/mm³, at the electrodes. Nothing is stored.
/// The header `Gpcsd-Warnings` has the codes of any warnings from reading the file, and `baseline_dropped` if the fit had
/// a baseline, which the sender must then subtract. `Gpcsd-Assumption` has the radius that the size of the CSD assumes.
#[utoipa::path(
    post, path = "/v1/fits/{id}/csd", tag = "analyses", params(Answer, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 200, description = "The array")),
)]
async fn estimate_live(
    State(app): State<App>,
    caller: Caller,
    Ids(id): Ids,
    Query(answer): Query<Answer>,
    Query(options): Query<UploadOptions>,
    upload: Upload,
) -> Result<Response> {
    let reading = ReadTrials { fit_id: id, files: upload.files(&app.limits, options) };
    let Held { value: Parcel { value: trials, bytes }, share } =
        app.runners.perform(upload.lane_of_trials(), &caller.actor, reading.into()).await?;
    let (format, precision) = (answer.format.unwrap_or_default(), answer.csd_dtype.unwrap_or_default());
    let estimating = Parcel { value: EstimateLive { shape: trials.shape, format, precision }, bytes };
    let Parcel { value: assumption, bytes } = app.runners.estimate_live(&caller.actor, trials.fit, estimating).await?;

    let warnings = (!trials.warning_codes.is_empty()).then(|| [("gpcsd-warnings", trials.warning_codes.join(", "))]);
    let assumption = assumption.map(|line| [("gpcsd-assumption", line.replace('µ', "u"))]);
    Ok((warnings, assumption, whole(&app, format.content_type(), share.hold(bytes)).await?).into_response())
}
