//! Errors as RFC 9457 problems.

use std::any::Any;

use axum::Json;
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::{Code, Error, Question};

/// Why a request was refused or failed.
#[derive(Serialize, ToSchema)]
pub struct Problem {
    /// The HTTP status, in words.
    title: &'static str,
    status: u16,
    code: Code,
    /// The argument, its value and the remedy.
    detail: String,
    /// If an option for reading a file would settle it.
    #[serde(skip_serializing_if = "Option::is_none")]
    question: Option<Box<Question>>,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let Self { code, detail, question } = self;
        let status = StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        if status.is_server_error() {
            tracing::error!(?code, detail);
        }
        let title = status.canonical_reason().unwrap_or_default();
        let problem = Problem { title, status: code.status(), code, detail, question };
        let mut reply = (status, [(header::CONTENT_TYPE, "application/problem+json")], Json(problem)).into_response();
        let advice = match code {
            Code::Unauthorized => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            Code::QueueFull | Code::Unavailable => Some((header::RETRY_AFTER, HeaderValue::from_static("5"))),
            _ => None,
        };
        reply.headers_mut().extend(advice);
        reply
    }
}

pub async fn no_route(uri: Uri) -> Error {
    Error::new(Code::NotFound, format!("there is no route {}; /docs lists them", uri.path()))
}

pub async fn wrong_method(method: Method, uri: Uri) -> Error {
    Error::new(Code::MethodNotAllowed, format!("{} does not take {method}; see the Allow header", uri.path()))
}

pub fn panicked(_: Box<dyn Any + Send>) -> Response {
    Error::internal("the request met a fault in gpcsd; the server's log has more").into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_code_beside_its_status() {
        let rows: Vec<_> = include_str!("../../docs/api.md").lines().filter_map(|row| row.split_once(" | ")).collect();
        let schema = serde_json::json!(<Code as utoipa::PartialSchema>::schema());
        for name in schema["enum"].as_array().unwrap() {
            let status = serde_json::from_value::<Code>(name.clone()).unwrap().status().to_string();
            let name = format!("`{}`", name.as_str().unwrap());
            assert!(rows.iter().any(|(statuses, codes)| statuses.contains(&status) && codes.contains(&name)), "{name}");
        }
    }
}
