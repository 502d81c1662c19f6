//! Parts that the replies of all resources share.

use std::time::Duration;

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::Result;
use crate::store::{Page, Status};

/// One page of a list, newest first.
#[derive(Serialize, ToSchema)]
pub struct List<T> {
    items: Vec<T>,
    /// Pass it as `cursor` for the next page. It is null on the last.
    next_cursor: Option<String>,
}

impl<T> List<T> {
    pub fn of<R>(page: Page<R>, show: impl Fn(R) -> Result<T>) -> Result<Json<Self>> {
        Ok(Json(Self {
            items: page.items.into_iter().map(show).collect::<Result<_>>()?,
            next_cursor: page.next_cursor,
        }))
    }
}

/// In RFC 3339.
pub fn timestamp(unix_ms: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(unix_ms).unwrap_or_default())
}

/// A server without tokens has no owners.
pub fn owner(name: String) -> Option<String> {
    Some(name).filter(|name| !name.is_empty())
}

/// The reply to a POST that stored the resource at `location`.
pub fn created(location: String, resource: impl Serialize) -> Response {
    (StatusCode::CREATED, [(header::LOCATION, location)], Json(resource)).into_response()
}

/// The reply to a POST that queued the work at `location`. Without `wait` it is 202 however quick the work was, so that
/// a client meets one case and not two.
pub fn accepted(status: Status, waited: Duration, location: String, work: impl Serialize) -> Response {
    let status = if status.has_ended() && !waited.is_zero() { StatusCode::OK } else { StatusCode::ACCEPTED };
    (status, [(header::LOCATION, location)], Json(work)).into_response()
}
