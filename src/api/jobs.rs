//! `/v1/jobs`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio_util::task::AbortOnDropHandle;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::caller::Caller;
use super::download::{Chunks, chunks};
use super::extract::{Ids, Paging, Query, Wait};
use super::reply::{self, List};
use super::watch::Watch;
use crate::domain::{Error, Result, Warning};
use crate::jobs::find_kind;
use crate::store::{ArrayInfo, Change, Form, JobFilter, JobProgress, JobRecord, Provenance, SlurmPlace, Status, Table};

const LONGEST_STREAM: Duration = Duration::from_secs(30 * 24 * 3600);
/// A proxy may cut a stream that is silent for much longer.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_jobs))
        .routes(routes!(get_job, delete_job))
        .routes(routes!(cancel_job))
        .routes(routes!(pin_job))
        .routes(routes!(unpin_job))
        .routes(routes!(follow_job))
}

/// One computation.
#[derive(Serialize, ToSchema)]
struct Job {
    id: String,
    kind: String,
    status: Status,
    progress: JobProgress,
    owner: Option<String>,
    batch_id: Option<String>,
    #[schema(format = DateTime)]
    created_at: String,
    #[schema(format = DateTime)]
    started_at: Option<String>,
    #[schema(format = DateTime)]
    finished_at: Option<String>,
    /// How often it was started. That is more than once only if a process died or lost its store while running it.
    attempts: i64,
    /// Null unless it was left to a Slurm cluster.
    slurm: Option<SlurmPlace>,
    /// Whether it is kept from expiring, and from going with its last user.
    pinned: bool,
    /// As it was posted. Null only in a brief list.
    #[schema(value_type = Option<Object>)]
    request: Option<Box<RawValue>>,
    /// Null unless it has succeeded.
    #[schema(value_type = Option<Object>)]
    result: Option<Box<RawValue>>,
    /// By name. Each is at `/v1/jobs/{id}/arrays/{name}`.
    arrays: BTreeMap<String, ArrayInfo>,
    /// Those that it had as well. Posting its request again makes them anew.
    expired_arrays: Vec<String>,
    warnings: Vec<Warning>,
    error: Option<Error>,
    provenance: Provenance,
}

fn show(job: JobRecord) -> Result<Job> {
    let fraction = if job.status == Status::Succeeded { 1.0 } else { 0.0 };
    let reported = job.progress.filter(|progress| !progress.stage.is_empty());
    Ok(Job {
        id: job.header.id,
        kind: job.kind,
        status: job.status,
        progress: reported.unwrap_or_else(|| JobProgress { fraction, stage: job.status.name().into() }),
        owner: reply::owner(job.header.owner),
        batch_id: job.batch_id,
        created_at: reply::timestamp(job.header.created_ms),
        started_at: job.started_ms.map(reply::timestamp),
        finished_at: job.finished_ms.map(reply::timestamp),
        attempts: job.attempts,
        slurm: job.slurm,
        pinned: job.is_pinned,
        request: job.request.map(RawValue::from_string).transpose().map_err(Error::internal)?,
        result: job.result.map(RawValue::from_string).transpose().map_err(Error::internal)?,
        arrays: job.document.arrays,
        expired_arrays: job.document.expired_arrays,
        warnings: job.document.warnings,
        error: job.document.error,
        provenance: job.document.provenance,
    })
}

/// The job once it has ended, or as it is when the time is up.
pub async fn await_job(app: &App, id: &str, patience: Duration) -> Result<(Status, Response)> {
    let mut watch = Watch::new(app, patience);
    let is_end = |change: &Change| matches!(change, Change::Ended(ended) if ended == id);
    while !patience.is_zero() && !app.store.job(id, Form::Brief).await?.status.has_ended() && watch.next(is_end).await {
    }
    let job = app.store.job(id, Form::Whole).await?;
    Ok((job.status, reply::json(app, job, show).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only jobs of this kind, such as `fit`.
    kind: Option<String>,
    status: Option<Status>,
    /// Only the jobs of this batch.
    batch_id: Option<String>,
    /// Only jobs that read this recording, probe or job.
    input_id: Option<String>,
}

/// List jobs
#[utoipa::path(
    get, path = "/v1/jobs", tag = "jobs", params(Paging, Filter),
    responses((status = 200, description = "A page of jobs", body = List<Job>)),
)]
async fn list_jobs(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(Filter { kind, status, batch_id, input_id }): Query<Filter>,
) -> Result<Response> {
    kind.as_deref().map(find_kind).transpose()?;
    let page = app.store.jobs(&paging.listing()?, &JobFilter { kind, status, batch_id, input_id }).await?;
    reply::list(&app, page, show).await
}

/// Read a job, or wait for it
#[utoipa::path(
    get, path = "/v1/jobs/{id}", tag = "jobs", params(Wait),
    responses((status = 200, description = "The job", body = Job)),
)]
async fn get_job(State(app): State<App>, Ids(id): Ids, Query(wait): Query<Wait>) -> Result<Response> {
    await_job(&app, &id, wait.duration()?).await.map(|(_, job)| job)
}

/// Cancel a job
///
/// A job that has ended stays as it is.
#[utoipa::path(
    post, path = "/v1/jobs/{id}/cancel", tag = "jobs", responses((status = 200, description = "The job", body = Job)),
)]
async fn cancel_job(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Response> {
    app.store.cancel_job(&caller.actor, &id).await?;
    reply::json(&app, app.store.job(&id, Form::Whole).await?, show).await
}

/// Pin a job
///
/// Its arrays then never expire. A fit that a prediction made then outlives that prediction.
#[utoipa::path(post, path = "/v1/jobs/{id}/pin", tag = "jobs", responses((status = 200, description = "The job", body = Job)))]
async fn pin_job(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Response> {
    app.store.pin_job(&caller.actor, &id, true).await?;
    reply::json(&app, app.store.job(&id, Form::Whole).await?, show).await
}

/// Unpin a job
#[utoipa::path(post, path = "/v1/jobs/{id}/unpin", tag = "jobs", responses((status = 200, description = "The job", body = Job)))]
async fn unpin_job(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<Response> {
    app.store.pin_job(&caller.actor, &id, false).await?;
    reply::json(&app, app.store.job(&id, Form::Whole).await?, show).await
}

/// Delete a job and its arrays
///
/// A job that is running is stopped. It is refused while another unfinished job uses this one. A fit that it made is no
/// longer listed, and goes after a day, unless that is pinned or another job has used it.
#[utoipa::path(delete, path = "/v1/jobs/{id}", tag = "jobs", responses((status = 204, description = "It is gone")))]
async fn delete_job(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Jobs, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// A server-sent event.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the stream")]
struct JobEvent {
    /// The job, as JSON.
    #[schema(content_media_type = "application/json")]
    data: String,
}

/// Follow a job
///
/// Server-sent events, each with the whole job as its data: one at once, one for each change of status, progress or `slurm`,
/// and a last one when the job has ended. The stream then sets its id to `ended`, and a client that comes back with
/// that as `Last-Event-ID` gets 204, which stops an `EventSource` for good.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/events", tag = "jobs",
    responses(
        (status = 200, description = "The events", body = JobEvent, content_type = "text/event-stream"),
        (status = 204, description = "The client has had the last event"),
    ),
)]
async fn follow_job(State(app): State<App>, Ids(id): Ids, headers: HeaderMap) -> Result<Response> {
    let watch = Watch::new(&app, LONGEST_STREAM);
    let has_ended = app.store.job(&id, Form::Brief).await?.status.has_ended();
    if has_ended && headers.get("last-event-id").is_some_and(|last| last == "ended") {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let events = stream::unfold(Follower { app, id, watch, sent: None }, async |mut follower| {
        // A body is not polled while its client pauses, and a read of the store must not pause with it.
        let next = AbortOnDropHandle::new(tokio::spawn(async { follower.next().await.map(|event| (event, follower)) }));
        next.await.ok()?
    });
    let headers = [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-cache")];
    Ok((headers, Body::from_stream(events.flatten())).into_response())
}

struct Follower {
    app: App,
    id: String,
    watch: Watch,
    sent: Option<Standing>,
}

/// The parts of a job whose change is an event.
#[derive(PartialEq)]
struct Standing {
    status: Status,
    progress: Option<JobProgress>,
    slurm: Option<SlurmPlace>,
}

impl Standing {
    fn of(job: &JobRecord) -> Self {
        Self { status: job.status, progress: job.progress.clone(), slurm: job.slurm.clone() }
    }
}

impl Follower {
    /// The job when it next differs, or else a sign of life. There is nothing after its end, nor once it is deleted.
    async fn next(&mut self) -> Option<Chunks> {
        let text = |text: &'static str| stream::iter([Ok(text.into())]);
        let is_news = |change: &Change| matches!(change, Change::Advanced(id) | Change::Ended(id) if *id == self.id);
        let started = Instant::now();
        while let Some(sent) = &self.sent {
            if sent.status.has_ended() || !self.watch.next(is_news).await {
                return None;
            }
            let job = self.app.store.job(&self.id, Form::Brief).await.ok()?.value;
            if Standing::of(&job) != *sent {
                break;
            }
            if started.elapsed() > KEEP_ALIVE {
                return Some(text(":\n\n").boxed());
            }
        }
        let job = self.app.store.job(&self.id, Form::Whole).await.ok()?;
        self.sent = Some(Standing::of(&job));
        let end = if job.status.has_ended() { "\n\nid: ended\n\n" } else { "\n\n" };
        let data = chunks(&self.app, reply::to_json(job, show).await.ok()?).await.ok()?;
        Some(text("data: ").chain(data).chain(text(end)).boxed())
    }
}
