//! `/v1/probes`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::access::Caller;
use super::body::Small;
use super::extract::{Ids, Paging, Poster, Query};
use super::reply::{self, List};
use super::upload::FileBytes;
use crate::domain::{Layer, Position, ProbeSpec, Result, Warning};
use crate::formats::{self, ProbeOptions, Report};
use crate::store::{ProbeDocument, ProbeRecord, Table};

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
    body: Small,
) -> Result<Response> {
    let (stamp, limits) = (poster.stamp(body.hash()), app.upload_limits());
    let opened = body.digest(&app, move |_, body| formats::read_probe(&body.0, &options, &limits)).await?;
    let document = ProbeDocument { spec: opened.probe.spec(), warnings: opened.warnings, report: Some(opened.report) };
    let id = app.store.add_probe(&stamp, &document).await?;
    Ok(reply::created(format!("/v1/probes/{id}"), show(app.store.probe(&id).await?)?))
}

/// List probes
#[utoipa::path(
    get, path = "/v1/probes", tag = "probes", params(Paging),
    responses((status = 200, description = "A page of probes", body = List<Probe>)),
)]
async fn list_probes(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Json<List<Probe>>> {
    List::of(app.store.probes(&paging.listing()?).await?, show)
}

/// Read a probe
#[utoipa::path(
    get, path = "/v1/probes/{id}", tag = "probes", responses((status = 200, description = "The probe", body = Probe)),
)]
async fn get_probe(State(app): State<App>, Ids(id): Ids) -> Result<Json<Probe>> {
    show(app.store.probe(&id).await?).map(Json)
}

/// Delete a probe
///
/// It is refused while a recording or an unfinished job uses the probe.
#[utoipa::path(delete, path = "/v1/probes/{id}", tag = "probes", responses((status = 204, description = "It is gone")))]
async fn delete_probe(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Probes, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}
