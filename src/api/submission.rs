//! The route of each kind of job.

use axum::Router;
use axum::extract::State;
use axum::response::Response;
use axum::routing::post;
use serde_json::Value;

use super::body::Small;
use super::extract::{Poster, Query, Wait};
use super::jobs::await_job;
use super::{App, reply};
use crate::domain::{Code, Error, Result};
use crate::jobs::{KINDS, Kind};
use crate::store::{NewJob, Provenance, StoreCatalog};

pub fn routes() -> Router<App> {
    KINDS.iter().fold(Router::new(), |router, kind| {
        router.route(kind.route, post(move |app, wait, poster, body| submit(kind, app, wait, poster, body)))
    })
}

/// Refuses a request that is known to fail or that is past a limit. This blocks.
pub fn plan(app: &App, kind: &Kind, request: &Value) -> Result<NewJob> {
    let catalog = StoreCatalog::new(app.store.clone(), Vec::new());
    let plan = (kind.plan)(request, &catalog)?;
    if plan.memory_bytes > app.limits.max_job_memory_bytes {
        return Err(Error::new(
            Code::MemoryLimit,
            format!(
                "this {} would need about {} MB of memory and the limit is {} MB (--memory-mb); \
                 select fewer samples or channels, or downsample",
                kind.name,
                plan.memory_bytes.div_ceil(1_000_000),
                app.limits.max_job_memory_bytes / 1_000_000
            ),
        ));
    }
    app.store.require_storable(plan.stored_bytes)?;
    let provenance = Provenance::new(request, catalog.inputs().clone());
    Ok(NewJob { kind: kind.name.into(), request: request.to_string(), provenance, memory_bytes: plan.memory_bytes })
}

async fn submit(
    kind: &'static Kind,
    State(app): State<App>,
    Query(wait): Query<Wait>,
    poster: Poster,
    body: Small,
) -> Result<Response> {
    let (patience, stamp) = (wait.duration()?, poster.stamp(body.hash()));
    let accept = async {
        let job = body.digest(&app, |app, body| plan(app, kind, &body.json()?)).await?;
        app.store.submit(&stamp, job, app.limits.max_queued_jobs).await
    };
    let id = app.store.once(&stamp, accept).await?;
    tracing::info!(job_id = id, kind = kind.name, "accepted");
    let job = await_job(&app, &id, patience).await?;
    Ok(reply::accepted(job.status, patience, format!("/v1/jobs/{id}"), job))
}
