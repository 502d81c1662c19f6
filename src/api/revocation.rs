//! Ends what a token has under way when it is revoked. Another process revokes it, so the store is asked now and then.

use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use tokio_util::task::AbortOnDropHandle;

use super::App;
use crate::domain::{Error, Result};
use crate::store::Actor;

const ASK_EVERY: Duration = Duration::from_secs(1);

/// Gives up the request with 401, or breaks off its reply.
pub async fn until_revoked(app: &App, actor: Actor, reply: impl Future<Output = Response>) -> Result<Response> {
    let Some(hash) = actor.token_hash.clone() else { return Ok(reply.await) };
    let store = app.store.clone();
    let mut revoked = AbortOnDropHandle::new(tokio::spawn(async move {
        loop {
            tokio::time::sleep(ASK_EVERY).await;
            if store.is_revoked(&hash).await == Ok(true) {
                return actor.revoked();
            }
        }
    }));
    let reply = tokio::select! {
        biased;
        reply = reply => reply,
        error = &mut revoked => return Err(error.unwrap_or_else(Error::internal)),
    };
    // A body of a known size is all there already, and has to keep that size.
    if axum::body::HttpBody::size_hint(reply.body()).exact().is_some() {
        return Ok(reply);
    }
    Ok(reply.map(|body| {
        Body::from_stream(stream::try_unfold((body.into_data_stream(), revoked), async |(mut chunks, mut revoked)| {
            let chunk = tokio::select! {
                biased;
                error = &mut revoked => return Err(error.unwrap_or_else(Error::internal)),
                chunk = chunks.next() => chunk.transpose().map_err(Error::internal)?,
            };
            Ok(chunk.map(|chunk| (chunk, (chunks, revoked))))
        }))
    }))
}
