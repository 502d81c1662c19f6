//! Streams the files of a request to the scratch folder.

use std::path::Path;

use axum::extract::{FromRequest, Multipart, Request};
use axum::http::header;
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tempfile::TempPath;
use tokio::io::{AsyncWriteExt, BufWriter};
use utoipa::ToSchema;
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};
use xxhash_rust::xxh3::Xxh3;

use super::App;
use super::body::cause_of;
use crate::domain::{Code, Error, Result};
use crate::formats::{InputFile, UploadOptions};

const MAX_FILES: usize = 1000;
const BUFFER_BYTES: usize = 1 << 20;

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
    pub files: Vec<InputFile>,
    /// Of the names and contents, and so the same whatever boundary a multipart body has.
    hasher: Box<Xxh3>,
    temporary: Vec<TempPath>,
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
            upload.receive(&scratch, part.file_name().unwrap_or_default().into(), part).await?;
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
        mut chunks: impl Stream<Item = Result<Bytes, E>> + Unpin,
    ) -> Result<()> {
        let (file, path) = tempfile::NamedTempFile::new_in(scratch)?.into_parts();
        self.hasher.update(format!("{name:?}").as_bytes());
        self.files.push(InputFile { name, path: path.to_path_buf(), open: |path| Ok(std::fs::File::open(path)?) });
        self.temporary.push(path);
        let mut file = BufWriter::with_capacity(BUFFER_BYTES, tokio::fs::File::from_std(file));
        while let Some(chunk) = chunks.next().await.transpose().map_err(unreadable)? {
            self.hasher.update(&chunk);
            file.write_all(&chunk).await?;
        }
        Ok(file.flush().await?)
    }

    pub fn hash(&self) -> u128 {
        self.hasher.digest128()
    }
}

/// The options for more trials of a stored recording, whose rate need not be given again.
pub fn like_recording(options: UploadOptions, sampling_rate_hz: Option<f64>) -> UploadOptions {
    // A file that is downsampled has another rate than the recording.
    let stored = sampling_rate_hz.filter(|_| options.downsample_to_hz.is_none());
    UploadOptions { sampling_rate_hz: options.sampling_rate_hz.or(stored), ..options }
}

fn unreadable(error: impl std::error::Error + 'static) -> Error {
    cause_of(&error).unwrap_or_else(|| {
        let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
        Error::new(Code::MalformedRequest, format!("the multipart body cannot be read: {cause}"))
    })
}
