//! `/v1/batches`.

use std::time::Duration;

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
use super::extract::{Ids, Paging, Poster, Query, Wait};
use super::reply::{self, List};
use super::watch::Watch;
use crate::budget::Held;
use crate::domain::Result;
use crate::runner::tasks::{BatchRequest, PlanBatch};
use crate::runner::{Lane, Parcel};
use crate::store::{BatchRecord, Change, Counts, Form, Status, Table};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_batch, list_batches))
        .routes(routes!(get_batch, delete_batch))
        .routes(routes!(cancel_batch))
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

async fn await_batch(app: &App, id: &str, patience: Duration) -> Result<(Status, Response)> {
    let mut watch = Watch::new(app, patience);
    while !patience.is_zero() {
        let counts = app.store.batch(id).await?.counts;
        let mut left = counts.queued + counts.running;
        // The batch cannot be over before as many jobs have ended as it has left.
        let is_news = |change: &Change| {
            left -= u64::from(matches!(change, Change::Ended(_)));
            left == 0
        };
        if counts.status().has_ended() || !watch.next(is_news).await {
            break;
        }
    }
    let batch = app.store.batch(id).await?;
    Ok((batch.counts.status(), reply::json(app, batch, show).await?))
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
    body: Posted,
) -> Result<Response> {
    let (patience, stamp) = (wait.duration()?, poster.stamp(body.hash));
    let accept = async {
        let task = body.task(|body| PlanBatch { body, admission: app.limits.admission() });
        let Held { value: Parcel { value: (name, jobs), .. }, share: _share } =
            app.runners.perform(Lane::Plan, &stamp.actor, task).await?;
        app.store.submit_batch(&stamp, name, jobs, app.limits.max_queued_jobs).await
    };
    let id = app.store.once(&stamp, accept).await?;
    drop(body);
    tracing::info!(batch_id = id, "accepted");
    let (status, batch) = await_batch(&app, &id, patience).await?;
    Ok(reply::accepted(status, patience, format!("/v1/batches/{id}"), batch))
}

/// List batches
#[utoipa::path(
    get, path = "/v1/batches", tag = "batches", params(Paging),
    responses((status = 200, description = "A page of batches", body = List<Batch>)),
)]
async fn list_batches(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Response> {
    let listing = paging.listing()?;
    let in_brief = |batch| show(batch).map(|batch| Batch { job_ids: Vec::new(), ..batch });
    reply::list(&app, app.store.batches(&listing).await?, if listing.form == Form::Brief { in_brief } else { show })
        .await
}

/// Read a batch, or wait for it
#[utoipa::path(
    get, path = "/v1/batches/{id}", tag = "batches", params(Wait),
    responses((status = 200, description = "The batch", body = Batch)),
)]
async fn get_batch(State(app): State<App>, Ids(id): Ids, Query(wait): Query<Wait>) -> Result<Response> {
    await_batch(&app, &id, wait.duration()?).await.map(|(_, batch)| batch)
}

/// Cancel the jobs of a batch that have not ended
#[utoipa::path(
    post, path = "/v1/batches/{id}/cancel", tag = "batches",
    responses((status = 200, description = "The batch", body = Batch)),
)]
async fn cancel_batch(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Response> {
    app.store.cancel_batch(&caller.actor, &id).await?;
    reply::json(&app, app.store.batch(&id).await?, show).await
}

/// Delete a batch and all its jobs
#[utoipa::path(delete, path = "/v1/batches/{id}", tag = "batches", responses((status = 204, description = "It is gone")))]
async fn delete_batch(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Batches, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}
