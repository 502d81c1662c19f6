//! The route of each kind of job.

use axum::Router;
use axum::extract::State;
use axum::response::Response;
use axum::routing::post;

use super::body::Posted;
use super::extract::{Poster, Query, Wait};
use super::jobs::await_job;
use super::{App, reply};
use crate::budget::Held;
use crate::domain::Result;
use crate::jobs::{KINDS, Kind};
use crate::runner::Lane;
use crate::runner::tasks::PlanJob;

pub fn routes() -> Router<App> {
    KINDS.iter().fold(Router::new(), |router, kind| {
        router.route(kind.route, post(move |app, wait, poster, body| submit(kind, app, wait, poster, body)))
    })
}

async fn submit(
    kind: &'static Kind,
    State(app): State<App>,
    Query(wait): Query<Wait>,
    poster: Poster,
    body: Posted,
) -> Result<Response> {
    let (patience, stamp) = (wait.duration()?, poster.stamp(body.hash));
    let accept = async {
        let task = body.task(|body| PlanJob { kind: kind.name.into(), body, admission: app.limits.admission() });
        let Held { value: job, share: _share } = app.runners.perform(Lane::Plan, &stamp.actor, task).await?;
        app.store.submit(&stamp, job.value, app.limits.max_queued_jobs).await
    };
    let id = app.store.once(&stamp, accept).await?;
    drop(body);
    tracing::info!(job_id = id, kind = kind.name, "accepted");
    let (status, job) = await_job(&app, &id, patience).await?;
    Ok(reply::accepted(status, patience, format!("/v1/jobs/{id}"), job))
}
