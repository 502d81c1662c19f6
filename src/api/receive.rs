//! Takes the files of a request from its body, or from the shelf.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Multipart, Request};
use axum::http::header;
use futures_util::{TryStreamExt, stream};
use serde::Deserialize;
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::body::cause_of;
use super::caller::Caller;
use super::extract::Query;
use super::upload::Upload;
use crate::domain::{Code, Error, MAX_NAME_BYTES, Result, require_short};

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

impl FromRequest<App> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (mut upload, scratch) = (Self::default(), app.store.format_limits().scratch);
        let content_type =
            request.headers().get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
        if !content_type.is_some_and(|content_type| content_type.starts_with(b"multipart/form-data")) {
            upload.add(&scratch, String::new(), request.into_body().into_data_stream().map_err(unreadable)).await?;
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
            if upload.count() == MAX_FILES {
                return Err(Error::new(
                    Code::TooLarge,
                    format!("there are over {MAX_FILES} files; send them as a zip"),
                ));
            }
            let name = part.file_name().unwrap_or_default().to_owned();
            require_short("a file's name", &name, MAX_NAME_BYTES)?;
            upload.add(&scratch, name, part.inspect_ok(|_| unsaved.store(0, Relaxed)).map_err(unreadable)).await?;
        }
        if upload.count() == 0 {
            return Err(Error::new(
                Code::MissingArgument,
                "the body is empty; send a part named \"file\" for each file",
            ));
        }
        Ok(upload)
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Earlier {
    /// Files that were sent to `/v1/uploads`, in place of a body.
    upload_id: Option<String>,
}

/// The files of the body, or those that `upload_id` names.
pub struct Sent(pub Arc<Upload>);

impl FromRequest<App> for Sent {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (mut parts, body) = request.into_parts();
        let (Query(Earlier { upload_id }), caller) =
            (Query::from_request_parts(&mut parts, app).await?, Caller::from_request_parts(&mut parts, app).await?);
        let Some(id) = upload_id else {
            return Upload::from_request(Request::from_parts(parts, body), app).await.map(Arc::new).map(Self);
        };
        if axum::body::to_bytes(body, 0).await.is_err() {
            return Err(Error::invalid(
                "upload_id and the body both give files; send an empty body, or leave upload_id out",
            ));
        }
        app.shelf.get(&caller.actor, &id).map(|shelved| Self(shelved.upload))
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
