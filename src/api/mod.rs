//! The HTTP interface, with one file for each resource.

mod access;
mod app;
mod arrays;
mod batches;
mod body;
mod caller;
mod connections;
mod dashboard;
mod download;
mod durations;
mod exports;
mod extract;
mod figures;
mod jobs;
mod keys;
mod links;
mod live;
mod methods;
mod metrics;
mod openapi;
mod previews;
mod probes;
mod problem;
mod receive;
mod recordings;
mod reply;
mod revocation;
mod service;
mod settings;
mod shelf;
mod slice;
mod submission;
mod upload;
mod uploads;
mod watch;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::{HeaderValue, header};
use axum::middleware::from_fn_with_state;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::set_header::SetResponseHeaderLayer;
use utoipa_axum::router::OpenApiRouter;

use crate::runner::Runners;
use app::{App, Shared};
pub use connections::serve;
pub use settings::{Access, Limits};

/// Every route that the OpenAPI document describes, but for those of the kinds of job.
fn described_routes() -> OpenApiRouter<App> {
    OpenApiRouter::with_openapi(openapi::frame())
        .merge(probes::routes())
        .merge(recordings::routes())
        .merge(uploads::routes())
        .merge(previews::routes())
        .merge(jobs::routes())
        .merge(arrays::routes())
        .merge(exports::routes())
        .merge(live::routes())
        .merge(figures::routes())
        .merge(methods::routes())
        .merge(links::routes())
        .merge(batches::routes())
        .merge(service::routes())
        .merge(metrics::routes())
}

/// The OpenAPI document.
pub fn document() -> serde_json::Value {
    openapi::complete(described_routes().into_openapi())
}

/// It is called inside a runtime.
pub fn router(runners: Runners, limits: Limits, access: Access, stop: CancellationToken) -> Router {
    let (store, readers) = (runners.store().clone(), Arc::new(Semaphore::new(32)));
    let (durations, shelf) = Default::default();
    let app = Arc::new(Shared { store, limits, access, stop, runners, readers, durations, shelf });
    let tidied = app.clone();
    tokio::spawn(async move { tidied.stop.run_until_cancelled(tidied.shelf.keep_tidy()).await });
    let (routes, described) = described_routes().split_for_parts();
    let document = openapi::complete(described);
    let outermost_first = ServiceBuilder::new()
        .layer(SetRequestIdLayer::x_request_id(MakeRequestUuid))
        .layer(PropagateRequestIdLayer::x_request_id())
        .layer(from_fn_with_state(app.clone(), metrics::observe))
        .layer(SetResponseHeaderLayer::overriding(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")))
        .layer(CatchPanicLayer::custom(problem::panicked))
        .layer(DefaultBodyLimit::disable());
    routes
        .merge(submission::routes())
        .route_layer(from_fn_with_state(Arc::new(extract::KnownParameters::of(&document)), extract::refuse_unknown))
        .merge(openapi::browser(document))
        .merge(dashboard::routes())
        .fallback(problem::no_route)
        .method_not_allowed_fallback(problem::wrong_method)
        .layer(from_fn_with_state(app.clone(), access::guard))
        .layer(from_fn_with_state(app.clone(), body::see_through))
        .layer(tower::util::option_layer(app.access.cors()))
        .layer(outermost_first)
        .with_state(app)
}
