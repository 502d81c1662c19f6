//! `/v1/probes`.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::body::Posted;
use super::caller::Caller;
use super::extract::{Ids, Paging, Poster, Query};
use super::receive::FileBytes;
use super::reply::{self, List};
use crate::domain::{Layer, Position, ProbeSpec, Result, Warning};
use crate::formats::{ProbeOptions, Report};
use crate::runner::Lane;
use crate::runner::tasks::ReadProbe;
use crate::store::{Form, ProbeDocument, ProbeRecord, Table};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_probe, list_probes)).routes(routes!(get_probe, delete_probe))
}

/// Where the channels of a recording are.
#[derive(Serialize, ToSchema)]
struct Probe {
    id: String,
    name: Option<String>,
    owner: Option<String>,
    #[schema(format = DateTime)]
    created_at: String,
    channels: usize,
    /// A list of coordinates for each channel.
    positions_um: Vec<Position>,
    layers: Vec<Layer>,
    regions: Option<Vec<String>>,
    warnings: Vec<Warning>,
    report: Option<Report>,
}

fn show(ProbeRecord { header, document }: ProbeRecord) -> Result<Probe> {
    let ProbeDocument { spec: ProbeSpec { positions_um, name, layers, regions }, warnings, report } = document;
    let (owner, created_at) = (reply::owner(header.owner), reply::timestamp(header.created_ms));
    let channels = positions_um.len();
    Ok(Probe { id: header.id, name, owner, created_at, channels, positions_um, layers, regions, warnings, report })
}

/// Store a probe
///
/// The body is its positions as JSON, or a probe file in any format, whatever the Content-Type says.
#[utoipa::path(
    post, path = "/v1/probes", tag = "probes", params(ProbeOptions),
    request_body(content((ProbeSpec = "application/json"), (FileBytes = "application/octet-stream"))),
    responses((status = 201, description = "The probe", body = Probe)),
)]
async fn create_probe(
    State(app): State<App>,
    Query(options): Query<ProbeOptions>,
    poster: Poster,
    body: Posted,
) -> Result<Response> {
    let (stamp, max_upload_bytes) = (poster.stamp(body.hash), app.limits.max_upload_bytes);
    let task = body.task(|body| ReadProbe { body, options, max_upload_bytes });
    let document = app.runners.perform(Lane::Plan, &stamp.actor, task).await?;
    let id = app.store.add_probe(&stamp, &document.value.value).await?;
    drop(document);
    Ok(reply::created(format!("/v1/probes/{id}"), reply::json(&app, app.store.probe(&id).await?, show).await?))
}

/// List probes
#[utoipa::path(
    get, path = "/v1/probes", tag = "probes", params(Paging),
    responses((status = 200, description = "A page of probes", body = List<Probe>)),
)]
async fn list_probes(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Response> {
    let listing = paging.listing()?;
    let in_brief = |probe| show(probe).map(|probe| Probe { positions_um: Vec::new(), regions: None, ..probe });
    reply::list(&app, app.store.probes(&listing).await?, if listing.form == Form::Brief { in_brief } else { show })
        .await
}

/// Read a probe
#[utoipa::path(
    get, path = "/v1/probes/{id}", tag = "probes", responses((status = 200, description = "The probe", body = Probe)),
)]
async fn get_probe(State(app): State<App>, Ids(id): Ids) -> Result<Response> {
    reply::json(&app, app.store.probe(&id).await?, show).await
}

/// Delete a probe
///
/// It is refused while a recording or an unfinished job uses the probe.
#[utoipa::path(delete, path = "/v1/probes/{id}", tag = "probes", responses((status = 204, description = "It is gone")))]
async fn delete_probe(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Probes, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}
