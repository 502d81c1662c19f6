//! Sends long replies so that a client who reads slowly holds no thread and little memory.

use std::fs::File;
use std::io::{Seek, Write};

use axum::body::Body;
use axum::http::header;
use axum::response::Response;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tokio_util::io::ReaderStream;

use super::App;
use crate::budget::Held;
use crate::domain::{Error, Result};
use crate::formats::{Piece, Pieces};
use crate::store::blocking;

/// The most of a reply that waits in memory for its client.
const CHUNK_BYTES: usize = 1 << 17;

pub type Chunks = BoxStream<'static, Result<Bytes>>;

impl AsRef<[u8]> for Held<Vec<u8>> {
    fn as_ref(&self) -> &[u8] {
        &self.value
    }
}

/// Long bytes wait in an unnamed file, and their share goes back. On a full disk they stay in memory, and keep it.
pub async fn chunks(app: &App, bytes: Held<Vec<u8>>) -> Result<Chunks> {
    if bytes.len() <= CHUNK_BYTES {
        return Ok(stream::iter([Ok(bytes.value.into())]).boxed());
    }
    let scratch = app.store.format_limits().scratch;
    let set_aside = move |bytes: &[u8]| {
        let mut file = tempfile::tempfile_in(scratch)?;
        file.write_all(bytes).and_then(|()| file.rewind()).map(|()| file)
    };
    let read_back = |file: File| ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK_BYTES / 2);
    blocking(move || match set_aside(&bytes) {
        Ok(file) => Ok(read_back(file).err_into().boxed()),
        Err(_) => Ok(stream::iter([Ok(Bytes::from_owner(bytes))]).boxed()),
    })
    .await
}

/// A reply that has been made whole.
pub async fn whole(app: &App, content_type: &str, bytes: Held<Vec<u8>>) -> Result<Response> {
    let reply =
        Response::builder().header(header::CONTENT_TYPE, content_type).header(header::CONTENT_LENGTH, bytes.len());
    reply.body(Body::from_stream(chunks(app, bytes).await?)).map_err(Error::internal)
}

/// Each piece is made only when the client has taken the one before.
pub fn piece_by_piece(app: &App, pieces: Pieces) -> Chunks {
    let app = app.clone();
    let made = move |Piece { memory_bytes, make }| {
        let app = app.clone();
        async move {
            let share = app.store.budget().take(memory_bytes).await?;
            chunks(&app, read(&app, move || Ok(share.hold(make()?))).await?).await
        }
    };
    // A body is not polled while its client pauses, and a piece that was begun must not hold its share for that long.
    let apart = move |piece| tokio::spawn(made(piece));
    stream::iter(pieces).then(apart).map(|made| made.map_err(Error::internal)?).try_flatten().boxed()
}

/// Reads stored arrays, on one of the threads that downloads may have.
pub async fn read<T: Send + 'static>(app: &App, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let turn = app.readers.clone().acquire_owned().await.map_err(Error::internal)?;
    blocking(move || work().inspect(|_| drop(turn))).await
}

/// The name with only what any header and file system take.
pub fn plain_name(name: &str) -> String {
    name.chars()
        .map(|letter| if letter.is_ascii_alphanumeric() || "._-".contains(letter) { letter } else { '_' })
        .collect()
}

pub struct Download {
    pub file_name: String,
    pub content_type: &'static str,
    pub bytes: Option<u64>,
}

impl Download {
    /// A failure from here on breaks the connection, so that no client takes a part for the whole.
    pub fn send(self, chunks: Chunks) -> Result<Response> {
        let file_name = plain_name(&self.file_name);
        let mut reply = Response::builder()
            .header(header::CONTENT_TYPE, self.content_type)
            .header(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\""));
        if let Some(bytes) = self.bytes {
            reply = reply.header(header::CONTENT_LENGTH, bytes);
        }
        reply.body(Body::from_stream(chunks)).map_err(Error::internal)
    }
}
