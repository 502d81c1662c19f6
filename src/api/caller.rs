//! Whoever made a request, as the guard found them.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Role};

/// Whoever made the request.
#[derive(Clone)]
pub struct Caller {
    pub actor: Actor,
    pub role: Role,
    /// Whether it came with the key of a link, which opens one resource alone.
    pub has_key: bool,
}

impl Caller {
    pub fn require_writer(&self) -> Result<()> {
        if self.role > Role::Read {
            return Ok(());
        }
        let detail = format!("the token {:?} may only read; ask for one with the role write", self.actor.name);
        Err(Error::new(Code::Forbidden, detail))
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().cloned().ok_or_else(|| Error::internal("a route outside /v1 asked for its caller"))
    }
}
