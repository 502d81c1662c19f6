//! A log line for each request, and Prometheus metrics.

use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tracing::Instrument;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use crate::domain::Result;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_metrics))
}

pub async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let id = request.headers().get("x-request-id").and_then(|id| id.to_str().ok()).unwrap_or_default();
    let (method, path) = (request.method().as_str(), request.uri().path());
    let span = tracing::info_span!("request", request_id = id, method, path, caller = tracing::field::Empty);
    let method = ["GET", "POST", "DELETE"].into_iter().find(|&known| known == method).unwrap_or("other");
    let route = request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str).to_owned();
    let started = Instant::now();
    let reply = next.run(request).instrument(span.clone()).await;
    let (status, seconds) = (reply.status().as_u16(), started.elapsed().as_secs_f64());
    // Polling would drown the rest of the log.
    if method == "GET" && status < 400 {
        tracing::debug!(parent: &span, status, seconds, "replied");
    } else {
        tracing::info!(parent: &span, status, seconds, "replied");
    }
    app.durations.record(format!("method=\"{method}\",route=\"{route}\",status=\"{status}\""), seconds);
    reply
}

/// Read metrics in Prometheus's text format
#[utoipa::path(get, path = "/metrics", tag = "service", responses((status = 200, description = "Metrics", body = String)))]
async fn get_metrics(State(app): State<App>) -> Result<Response> {
    let totals = app.store.totals().await?;
    let heading = |name: &str, kind: &str, help: &str| format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
    let mut text = heading("gpcsd_jobs", "gauge", "Jobs in the store, by status.");
    for (status, count) in serde_json::json!(totals.jobs).as_object().into_iter().flatten() {
        text += &format!("gpcsd_jobs{{status=\"{status}\"}} {count}\n");
    }
    let waited_ms = totals.oldest_queued_ms.map_or(0, |since| chrono::Utc::now().timestamp_millis() - since);
    for (name, help, value) in [
        ("gpcsd_longest_wait_seconds", "The age of the oldest queued job.", waited_ms.max(0) / 1000),
        ("gpcsd_recordings", "Recordings in the store.", totals.recordings),
        ("gpcsd_array_bytes", "The size of all stored arrays.", totals.array_bytes),
        (
            "gpcsd_memory_bytes",
            "What this process has given out of --memory-mb.",
            app.store.budget().used_bytes() as i64,
        ),
    ] {
        text += &format!("{}{name} {value}\n", heading(name, "gauge", help));
    }
    let name = "gpcsd_refused_removals_total";
    text += &format!(
        "{}{name} {}\n",
        heading(name, "counter", "Array files that this process could not remove."),
        totals.refused_removals
    );
    let name = "gpcsd_http_request_duration_seconds";
    text += &heading(name, "histogram", "Time from a request to the head of its reply.");
    text += &app.durations.lines(name);
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
}
