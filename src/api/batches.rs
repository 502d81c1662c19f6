//! `/v1/batches`.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::access::Caller;
use super::body::Small;
use super::extract::{Ids, Paging, Poster, Query, Wait};
use super::reply::{self, List};
use super::submission::plan;
use super::watch::Watch;
use crate::domain::{Code, Error, Result};
use crate::jobs::{find_kind, parse_request};
use crate::store::{BatchRecord, Change, Counts, NewJob, Status, Table};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_batch, list_batches))
        .routes(routes!(get_batch, delete_batch))
        .routes(routes!(cancel_batch))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BatchRequest {
    name: Option<String>,
    #[schema(min_items = 1)]
    jobs: Vec<BatchEntry>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BatchEntry {
    /// Such as `fit` or `prediction`.
    kind: String,
    /// What would be posted to that kind's own route.
    #[schema(value_type = Object)]
    request: Value,
}

/// Jobs that were submitted together.
#[derive(Serialize, ToSchema)]
struct Batch {
    id: String,
    name: Option<String>,
    owner: Option<String>,
    #[schema(format = DateTime)]
    created_at: String,
    /// It ends once every job has: as `failed` if any failed, else as `cancelled` if any was cancelled.
    status: Status,
    counts: Counts,
    /// In the order of the request.
    job_ids: Vec<String>,
}

fn show(BatchRecord { header, document, counts }: BatchRecord) -> Result<Batch> {
    let (owner, created_at) = (reply::owner(header.owner), reply::timestamp(header.created_ms));
    let (name, job_ids) = (document.name, document.job_ids);
    Ok(Batch { id: header.id, name, owner, created_at, status: counts.status(), counts, job_ids })
}

async fn await_batch(app: &App, id: &str, patience: Duration) -> Result<Batch> {
    let mut watch = Watch::new(app, patience);
    loop {
        let batch = show(app.store.batch(id).await?)?;
        let mut left = batch.counts.queued + batch.counts.running;
        // The batch cannot be over before as many jobs have ended as it has left.
        let is_news = |change: &Change| {
            left -= u64::from(matches!(change, Change::Ended(_)));
            left == 0
        };
        if batch.status.has_ended() || !watch.next(is_news).await {
            return Ok(batch);
        }
    }
}

/// This blocks.
fn plan_all(app: &App, body: Small) -> Result<(Option<String>, Vec<NewJob>)> {
    let BatchRequest { name, jobs } = parse_request(&body.json()?)?;
    let (count, most) = (jobs.len(), app.limits.max_queued_jobs);
    if count == 0 {
        return Err(Error::invalid("jobs is empty; give at least one"));
    }
    if count > most {
        let detail = format!("jobs has {count} entries and the limit is {most} (--max-queued-jobs); split the batch");
        return Err(Error::new(Code::TooLarge, detail));
    }
    let planned = jobs.iter().enumerate().map(|(index, entry)| {
        let job = find_kind(&entry.kind).and_then(|kind| plan(app, kind, &entry.request));
        job.map_err(|error| error.within(format!("jobs[{index}]")))
    });
    Ok((name, planned.collect::<Result<_>>()?))
}

/// Submit many jobs as one
///
/// All are accepted or none. A batch takes turns with other people's jobs, and with its owner's single ones.
#[utoipa::path(
    post, path = "/v1/batches", tag = "batches", params(Wait), request_body = BatchRequest,
    responses(
        (status = 200, description = "The batch, which ended within `wait`", body = Batch),
        (status = 202, description = "The batch", body = Batch),
    ),
)]
async fn create_batch(
    State(app): State<App>,
    Query(wait): Query<Wait>,
    poster: Poster,
    body: Small,
) -> Result<Response> {
    let (patience, stamp) = (wait.duration()?, poster.stamp(body.hash()));
    let accept = async {
        let (name, jobs) = body.digest(&app, plan_all).await?;
        app.store.submit_batch(&stamp, name, jobs, app.limits.max_queued_jobs).await
    };
    let id = app.store.once(&stamp, accept).await?;
    tracing::info!(batch_id = id, "accepted");
    let batch = await_batch(&app, &id, patience).await?;
    Ok(reply::accepted(batch.status, patience, format!("/v1/batches/{id}"), batch))
}

/// List batches
#[utoipa::path(
    get, path = "/v1/batches", tag = "batches", params(Paging),
    responses((status = 200, description = "A page of batches", body = List<Batch>)),
)]
async fn list_batches(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Json<List<Batch>>> {
    List::of(app.store.batches(&paging.listing()?).await?, show)
}

/// Read a batch, or wait for it
#[utoipa::path(
    get, path = "/v1/batches/{id}", tag = "batches", params(Wait),
    responses((status = 200, description = "The batch", body = Batch)),
)]
async fn get_batch(State(app): State<App>, Ids(id): Ids, Query(wait): Query<Wait>) -> Result<Json<Batch>> {
    await_batch(&app, &id, wait.duration()?).await.map(Json)
}

/// Cancel the jobs of a batch that have not ended
#[utoipa::path(
    post, path = "/v1/batches/{id}/cancel", tag = "batches",
    responses((status = 200, description = "The batch", body = Batch)),
)]
async fn cancel_batch(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Json<Batch>> {
    app.store.cancel_batch(&caller.actor, &id).await?;
    show(app.store.batch(&id).await?).map(Json)
}

/// Delete a batch and all its jobs
#[utoipa::path(delete, path = "/v1/batches/{id}", tag = "batches", responses((status = 204, description = "It is gone")))]
async fn delete_batch(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Batches, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}
