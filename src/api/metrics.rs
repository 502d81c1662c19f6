//! A log line for each request, and Prometheus metrics.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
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

const BUCKETS_SECONDS: [f64; 9] = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 10.0, 60.0];

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_metrics))
}

/// Requests by their labels, which come from fixed sets and never from a client.
#[derive(Default)]
pub struct Metrics(Mutex<BTreeMap<String, Histogram>>);

#[derive(Default)]
struct Histogram {
    at_most: [u64; BUCKETS_SECONDS.len()],
    count: u64,
    seconds: f64,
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
    let mut requests = app.metrics.0.lock().unwrap_or_else(PoisonError::into_inner);
    let histogram = requests.entry(format!("method=\"{method}\",route=\"{route}\",status=\"{status}\"")).or_default();
    histogram.at_most.iter_mut().zip(BUCKETS_SECONDS).for_each(|(count, bound)| *count += u64::from(seconds <= bound));
    histogram.count += 1;
    histogram.seconds += seconds;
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
    for (labels, Histogram { at_most, count, seconds }) in
        &*app.metrics.0.lock().unwrap_or_else(PoisonError::into_inner)
    {
        let bounds = BUCKETS_SECONDS.iter().map(f64::to_string).chain(["+Inf".into()]);
        let counts = at_most.iter().chain([count]);
        text.extend(
            bounds.zip(counts).map(|(bound, count)| format!("{name}_bucket{{{labels},le=\"{bound}\"}} {count}\n")),
        );
        text += &format!("{name}_sum{{{labels}}} {seconds}\n{name}_count{{{labels}}} {count}\n");
    }
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
}
