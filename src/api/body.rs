//! Request bodies and their limits.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::extract::{FromRequest, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tempfile::TempPath;
use tokio::time::timeout;
use tracing::Instrument;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::App;
use super::upload::{BUFFER_BYTES, save};
use crate::domain::{Code, Error, Result};
use crate::runner::{Parcel, tasks};

/// The limit of a body that is read whole.
pub const MAX_JSON_BYTES: u64 = 32_000_000;
/// A client that sends nothing for this long has gone.
const STALL: Duration = Duration::from_secs(120);
/// How long the rest of a refused body is read, since a client that is cut off while sending may miss the reply.
const LINGER: Duration = Duration::from_secs(5);

/// Runs a request that changes things to its end even if the client leaves, and holds its body to the upload limit.
pub async fn see_through(State(app): State<App>, request: Request, next: Next) -> Result<Response> {
    if request.method().is_safe() {
        return Ok(next.run(request).await);
    }
    let (stated_bytes, most_bytes) = (stated_bytes(&request), app.limits.max_upload_bytes);
    let is_coming = !request.headers().contains_key(header::EXPECT);
    let (parts, body) = request.into_parts();
    let incoming = Incoming { chunks: Some(body.into_data_stream()), bytes: 0, most_bytes, is_coming };
    if stated_bytes > most_bytes {
        return Err(upload_too_large(most_bytes));
    }
    let chunks = stream::try_unfold(incoming, async |mut incoming| {
        Ok::<_, Error>(incoming.next().await?.map(|chunk| (chunk, incoming)))
    });
    let request = Request::from_parts(parts, Body::from_stream(chunks.fuse()));
    tokio::spawn(next.run(request).in_current_span()).await.map_err(Error::internal)
}

fn stated_bytes(request: &Request) -> u64 {
    let length = request.headers().get(header::CONTENT_LENGTH);
    length.and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or(0)
}

fn upload_too_large(most_bytes: u64) -> Error {
    let remedy = "put the file under the server's --import-root and use POST /v1/imports";
    Error::new(Code::TooLarge, format!("the body is over {most_bytes} bytes, the limit (--max-upload-mb); {remedy}"))
}

struct Incoming {
    chunks: Option<BodyDataStream>,
    bytes: u64,
    most_bytes: u64,
    /// False while the client still waits to be asked for the body.
    is_coming: bool,
}

impl Incoming {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let Some(chunks) = &mut self.chunks else { return Ok(None) };
        self.is_coming = true;
        match timeout(STALL, chunks.next()).await {
            Ok(None) => Ok(self.chunks.take().and(None)),
            Ok(Some(Ok(chunk))) => {
                self.bytes += chunk.len() as u64;
                if self.bytes > self.most_bytes { Err(upload_too_large(self.most_bytes)) } else { Ok(Some(chunk)) }
            }
            _ => Err(Error::new(
                Code::MalformedRequest,
                format!("the body broke off after {} bytes, and nothing was stored; send it again", self.bytes),
            )),
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some(mut chunks) = self.chunks.take().filter(|_| self.is_coming) {
            tokio::spawn(timeout(LINGER, async move { while let Some(Ok(_)) = chunks.next().await {} }));
        }
    }
}

/// Finds the service's own error inside that of a library that read the body.
pub fn cause_of(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
    std::iter::successors(Some(error), |error| error.source()).find_map(|error| error.downcast_ref().cloned())
}

/// A body that a runner reads whole. A long one waits in a file.
pub struct Posted {
    bytes: Vec<u8>,
    file: Option<TempPath>,
    pub hash: u128,
}

impl FromRequest<App> for Posted {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let within_limit = |bytes: u64| {
            let detail =
                || format!("the body is over {MAX_JSON_BYTES} bytes, the limit here; upload data as a recording");
            if bytes <= MAX_JSON_BYTES { Ok(()) } else { Err(Error::new(Code::TooLarge, detail())) }
        };
        within_limit(stated_bytes(&request))?;
        let (mut bytes, mut received_bytes) = (Vec::new(), 0);
        let mut chunks = request.into_body().into_data_stream().map(|chunk| {
            let chunk = chunk.map_err(|error| cause_of(&error).unwrap_or_else(|| Error::internal(error)))?;
            received_bytes += chunk.len() as u64;
            within_limit(received_bytes).map(|()| chunk)
        });
        while bytes.len() <= BUFFER_BYTES {
            let Some(chunk) = chunks.try_next().await? else {
                return Ok(Self { hash: xxh3_128(&bytes), bytes, file: None });
            };
            bytes.extend_from_slice(&chunk);
        }
        let (mut hasher, chunks) = (Box::new(Xxh3::new()), stream::iter([Ok(bytes.into())]).chain(chunks));
        let (file, _) = save(&app.store.format_limits().scratch, &mut hasher, chunks).await?;
        Ok(Self { bytes: Vec::new(), file: Some(file), hash: hasher.digest128() })
    }
}

impl Posted {
    /// A task that reads it, while this lasts.
    pub fn task<T>(&self, task: impl FnOnce(tasks::Body) -> T) -> Parcel<T> {
        let place = self.file.as_ref().map_or(tasks::Body::Sent, |file| tasks::Body::File(file.to_path_buf()));
        Parcel { value: task(place), bytes: self.bytes.clone() }
    }
}
