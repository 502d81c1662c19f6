//! A prediction as an NWB file.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use serde_json::{Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::download::Download;
use super::extract::{Ids, Query};
use super::upload::FileBytes;
use super::{App, reply};
use crate::domain::{Code, Error, Result, Traces};
use crate::formats::{NwbArray, NwbExport, Subject};
use crate::jobs::JobKind;
use crate::jobs::prediction::Prediction;
use crate::store::{JobRecord, blocking};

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
async fn export_nwb(State(app): State<App>, Ids(id): Ids, Query(subject): Query<Subject>) -> Result<Response> {
    subject.check()?;
    let job = app.store.job(&id).await?;
    if job.kind != Prediction::NAME {
        return Err(Error::invalid(format!("{id} is a {} job; only a prediction can be exported as NWB", job.kind)));
    }
    let description = describe(&app, &job).await?;
    let subject = subject.or(stored_subject(&app, &description["result"]["recording_id"]).await?);
    let positions = app.store.job_array(&job, "positions_um").await?;
    let times = app.store.job_array(&job, "times_ms").await?;
    let mut outputs = Vec::new();
    for (name, info) in &job.document.arrays {
        if info.axes.ends_with(&["position".into(), "time".into()]) {
            outputs.push((name.clone(), info.clone(), app.store.job_array(&job, name).await?));
        }
    }
    let created_at = reply::timestamp(job.finished_ms.unwrap_or(job.header.created_ms));
    let download = Download { file_name: format!("{id}.nwb"), content_type: "application/x-hdf5", bytes: None };
    let export = blocking(move || {
        let arrays = outputs.into_iter().map(|(name, info, values)| {
            values.verify(0..values.shape().iter().product())?;
            Ok(NwbArray { name, unit: info.unit, by_trial: info.axes.len() == 3, values: Arc::new(values) })
        });
        let (positions, times_ms) = (positions.whole()?, times.whole()?.into_iter().collect());
        let shape = (positions.shape()[0], positions.len() / positions.shape()[0]);
        let positions_um = positions.into_shape_with_order(shape).map_err(Error::internal)?;
        let arrays = arrays.collect::<Result<_>>()?;
        Ok(NwbExport { identifier: id, created_at, description, subject, positions_um, times_ms, arrays })
    });
    let export = export.await?;
    download.send(move |out| export.write(out)).await
}

/// That of the upload which a recording was made from, as far as it and those between are still there.
async fn stored_subject(app: &App, recording_id: &Value) -> Result<Subject> {
    let mut id = recording_id.as_str().unwrap_or_default().to_owned();
    loop {
        let document = match app.store.recording(&id).await {
            Err(error) if error.code == Code::NotFound => return Ok(Subject::default()),
            recording => recording?.document,
        };
        match document.origin {
            Some(origin) => id = origin.recording_id,
            None => return Ok(document.report.and_then(|report| report.subject).unwrap_or_default()),
        }
    }
}

async fn describe(app: &App, job: &JobRecord) -> Result<Value> {
    let parse = |text: &str| serde_json::from_str::<Value>(text).map_err(Error::internal);
    let result = parse(job.require_result()?)?;
    let model = match result["fit_id"].as_str().filter(|_| result["model"].is_null()) {
        None => result["model"].clone(),
        Some(fit_id) => match app.store.job(fit_id).await {
            Err(error) if error.code == Code::NotFound => {
                let detail = format!("the fit {fit_id} was deleted, and the file must hold its model; predict again");
                return Err(Error::new(Code::Conflict, detail));
            }
            fit => parse(fit?.require_result()?)?["model"].take(),
        },
    };
    let (warnings, provenance) = (&job.document.warnings, &job.document.provenance);
    Ok(json!({
        "model": model, "request": parse(&job.request)?, "result": result, "warnings": warnings, "provenance": provenance,
    }))
}
