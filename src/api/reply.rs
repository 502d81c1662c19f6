//! Parts that the replies of all resources share.

use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::download::whole;
use crate::budget::Held;
use crate::domain::{Error, Result};
use crate::store::{Page, Status, blocking};

/// One page of a list, newest first. A page of long items has fewer than `limit`.
#[derive(Serialize, ToSchema)]
pub struct List<T> {
    items: Vec<T>,
    /// Pass it as `cursor` for the next page. It is null on the last.
    next_cursor: Option<String>,
}

impl<T> List<T> {
    /// One that has no second page.
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next_cursor: None }
    }
}

/// Shows a record as JSON. A long one is written off the async threads, and keeps its share until it is set aside.
pub async fn json<R: Send + 'static, T: Serialize>(
    app: &App,
    record: Held<R>,
    show: impl FnOnce(R) -> Result<T> + Send + 'static,
) -> Result<Response> {
    whole(app, "application/json", to_json(record, show).await?).await
}

pub async fn to_json<R: Send + 'static, T: Serialize>(
    record: Held<R>,
    show: impl FnOnce(R) -> Result<T> + Send + 'static,
) -> Result<Held<Vec<u8>>> {
    let is_long = record.share.bytes() > 0;
    let write = move || record.try_map(|record| serde_json::to_vec(&show(record)?).map_err(Error::internal));
    if is_long { blocking(write).await } else { write() }
}

pub async fn list<R: Send + 'static, T: Serialize>(
    app: &App,
    page: Held<Page<R>>,
    show: impl Fn(R) -> Result<T> + Send + 'static,
) -> Result<Response> {
    let show_all = move |Page { items, next_cursor }| {
        Ok(List { items: items.into_iter().map(show).collect::<Result<_>>()?, next_cursor })
    };
    json(app, page, show_all).await
}

/// In RFC 3339.
pub fn timestamp(unix_ms: i64) -> String {
    chrono::DateTime::from_timestamp_millis(unix_ms)
        .unwrap_or_default()
        .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}

/// A server without tokens has no owners.
pub fn owner(name: String) -> Option<String> {
    Some(name).filter(|name| !name.is_empty())
}

/// The reply to a POST that stored the resource at `location`.
pub fn created(location: String, resource: Response) -> Response {
    (StatusCode::CREATED, [(header::LOCATION, location)], resource).into_response()
}

/// The reply to a POST that queued the work at `location`. Without `wait` it is 202 however quick the work was, so that
/// a client meets one case and not two.
pub fn accepted(status: Status, waited: Duration, location: String, work: Response) -> Response {
    let status = if status.has_ended() && !waited.is_zero() { StatusCode::OK } else { StatusCode::ACCEPTED };
    (status, [(header::LOCATION, location)], work).into_response()
}
