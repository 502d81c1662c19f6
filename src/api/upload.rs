//! Streams the files of a request to the scratch folder.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use axum::body::Body;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::header;
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream};
use tempfile::TempPath;
use utoipa::ToSchema;
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};
use xxhash_rust::xxh3::Xxh3;

use super::App;
use super::body::{cause_of, save};
use crate::domain::{Code, Error, MAX_NAME_BYTES, Result, require_short};
use crate::formats::UploadOptions;
use crate::runner::tasks::Files;
use crate::runner::{Lane, TRIAL_BYTES};

const MAX_FILES: usize = 1000;
const MAX_UNSAVED_BYTES: usize = 1 << 20;

/// Describes a body that is one file.
pub enum FileBytes {}

impl utoipa::PartialSchema for FileBytes {
    fn schema() -> RefOr<Schema> {
        let binary = SchemaFormat::KnownFormat(KnownFormat::Binary);
        ObjectBuilder::new().schema_type(Type::String).format(Some(binary)).description(Some("A file.")).into()
    }
}

impl ToSchema for FileBytes {}

/// Describes a multipart body.
pub enum FileSet {}

impl utoipa::PartialSchema for FileSet {
    fn schema() -> RefOr<Schema> {
        let files = utoipa::openapi::ArrayBuilder::new().items(FileBytes::schema());
        let description = "Files that belong together, such as a .bin and its .meta, each in a part named `file`.";
        ObjectBuilder::new().property("file", files).required("file").description(Some(description)).into()
    }
}

impl ToSchema for FileSet {}

/// The files are removed when it is dropped.
#[derive(Default)]
pub struct Upload {
    /// Each with its name, which is empty for a bare body.
    files: Vec<(String, TempPath)>,
    bytes: u64,
    /// Of the names and contents, and so the same whatever boundary a multipart body has.
    hasher: Box<Xxh3>,
}

impl FromRequest<App> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (mut upload, scratch) = (Self::default(), app.store.format_limits().scratch);
        let content_type =
            request.headers().get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
        if !content_type.is_some_and(|content_type| content_type.starts_with(b"multipart/form-data")) {
            upload.receive(&scratch, String::new(), request.into_body().into_data_stream()).await?;
            return Ok(upload);
        }
        // The parser holds all that it has not passed on, which without a limit would be a head that never ends.
        let unsaved = Arc::new(AtomicUsize::new(0));
        let request = request.map(|body| metered(body, unsaved.clone()));
        let mut parts = Multipart::from_request(request, app).await.map_err(unreadable)?;
        while let Some(part) = parts.next_field().await.map_err(unreadable)? {
            if let Some(name) = Some(part.name().unwrap_or_default()).filter(|&name| name != "file") {
                let remedy = "name each file's part \"file\", and put settings in the query string";
                return Err(Error::new(Code::UnknownField, format!("a part of the body is named {name:?}; {remedy}")));
            }
            if upload.files.len() == MAX_FILES {
                return Err(Error::new(
                    Code::TooLarge,
                    format!("there are over {MAX_FILES} files; send them as a zip"),
                ));
            }
            let name = part.file_name().unwrap_or_default().to_owned();
            require_short("a file's name", &name, MAX_NAME_BYTES)?;
            upload.receive(&scratch, name, part.inspect_ok(|_| unsaved.store(0, Relaxed))).await?;
        }
        if upload.files.is_empty() {
            return Err(Error::new(
                Code::MissingArgument,
                "the body is empty; send a part named \"file\" for each file",
            ));
        }
        Ok(upload)
    }
}

impl Upload {
    async fn receive<E: std::error::Error + 'static>(
        &mut self,
        scratch: &Path,
        name: String,
        chunks: impl Stream<Item = Result<Bytes, E>> + Unpin,
    ) -> Result<()> {
        self.hasher.update(format!("{name:?}").as_bytes());
        let (path, bytes) = save(scratch, &mut self.hasher, chunks.map_err(unreadable)).await?;
        self.files.push((name, path));
        self.bytes += bytes;
        Ok(())
    }

    pub fn names(&self) -> Vec<String> {
        self.files.iter().map(|(name, _)| name.clone()).collect()
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn hash(&self) -> u128 {
        self.hasher.digest128()
    }

    /// For a runner to read while this lasts.
    pub fn files(&self, app: &App, options: UploadOptions) -> Files {
        let paths = self.files.iter().map(|(name, path)| (name.clone(), path.to_path_buf())).collect();
        Files { paths, options, max_upload_bytes: app.limits.max_upload_bytes }
    }

    /// A few trials go ahead of other work, and many are an upload like any other.
    pub fn lane_of_trials(&self) -> Lane {
        if self.bytes <= TRIAL_BYTES { Lane::Trial } else { Lane::Upload }
    }
}

/// Fails once too much has come since `unsaved` was last cleared.
///
/// The parser takes all that is ready before it passes any on, and can miss a first boundary that comes with the end of
/// the body. So each chunk, and the end, is given to it after a pause.
fn metered(body: Body, unsaved: Arc<AtomicUsize>) -> Body {
    Body::from_stream(stream::try_unfold((body.into_data_stream(), unsaved), async |(mut chunks, unsaved)| {
        tokio::task::yield_now().await;
        let Some(chunk) = chunks.try_next().await.map_err(unreadable)? else { return Ok(None) };
        if unsaved.fetch_add(chunk.len(), Relaxed) > MAX_UNSAVED_BYTES {
            let detail = format!("the body has over {MAX_UNSAVED_BYTES} bytes outside any part; check its boundary");
            return Err(Error::new(Code::MalformedRequest, detail));
        }
        Ok(Some((chunk, (chunks, unsaved))))
    }))
}

fn unreadable(error: impl std::error::Error + 'static) -> Error {
    cause_of(&error).unwrap_or_else(|| {
        let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
        Error::new(Code::MalformedRequest, format!("the multipart body cannot be read: {cause}"))
    })
}
