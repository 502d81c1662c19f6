//! An S3-compatible bucket. Calls that are not async block.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use futures_util::{TryFutureExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::Handle;

use super::disk::read_at;
use super::listed::Listed;
use crate::domain::{Code, Error, Result, spans};

/// S3 takes at most 10,000 parts, which makes the largest array 160 GiB.
const PART_BYTES: usize = 16 << 20;
const PARTS_IN_FLIGHT: usize = 2;

pub struct Bucket {
    client: AmazonS3,
    prefix: Path,
    runtime: Handle,
}

impl Bucket {
    /// The endpoint, region and keys come from the `AWS_` variables of the environment.
    pub fn new(url: &str, store_id: &str) -> Result<Self> {
        let (name, prefix) = url["s3://".len()..].split_once('/').unwrap_or((&url["s3://".len()..], ""));
        let retry = RetryConfig { max_retries: 5, retry_timeout: Duration::from_secs(30), ..RetryConfig::default() };
        let builder = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retry);
        // Without keys the client would ask the network for some, at a cloud provider's metadata address.
        let keys = [AmazonS3ConfigKey::AccessKeyId, AmazonS3ConfigKey::SecretAccessKey];
        if keys.iter().any(|key| builder.get_config_value(key).is_none_or(|value| value.is_empty())) {
            return Err(Error::new(
                Code::MissingArgument,
                format!("--array-store {url} needs keys; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"),
            ));
        }
        let prefix = Path::from(format!("{prefix}/{store_id}"));
        Ok(Self { client: builder.build()?, prefix, runtime: Handle::current() })
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.parts().chain([name.into()]).collect()
    }

    pub async fn put_empty(&self, name: &str) -> Result<()> {
        Ok(self.client.put(&self.path(name), Vec::new().into()).await.map(drop)?)
    }

    pub async fn has(&self, name: &str) -> Result<bool> {
        Ok(if_found(self.client.head(&self.path(name)).await)?.is_some())
    }

    pub fn upload(&self, name: &str, file: &File) -> Result<()> {
        let bytes = file.metadata()?.len() as usize;
        let read = |span: std::ops::Range<usize>| {
            let mut part = vec![0; span.len()];
            read_at(file, span.start, &mut part).map(|()| part)
        };
        self.runtime.block_on(async {
            if bytes <= PART_BYTES {
                return Ok(self.client.put(&self.path(name), read(0..bytes)?.into()).await.map(drop)?);
            }
            let mut upload = self.client.put_multipart(&self.path(name)).await?;
            let parts = spans(bytes, PART_BYTES)
                .map(|span| Ok::<_, Error>(upload.put_part(read(span)?.into()).map_err(Error::from)));
            let sent = match stream::iter(parts).try_buffer_unordered(PARTS_IN_FLIGHT).try_collect::<()>().await {
                Ok(()) => upload.complete().await.map(drop).map_err(Error::from),
                failed => failed,
            };
            // Parts that are left are billed, and no listing of objects shows them.
            if sent.is_err()
                && let Err(error) = upload.abort().await
            {
                tracing::error!(%error, name, "cannot abort an upload to the bucket, which keeps its parts");
            }
            sent
        })
    }

    /// Tells whether there was such an object. It comes in parts, each of which has the client's time limit to itself.
    pub fn download(&self, name: &str, file: &mut File) -> Result<bool> {
        self.runtime.block_on(async {
            let Some(object) = if_found(self.client.head(&self.path(name)).await)? else { return Ok(false) };
            for span in spans(object.size as usize, PART_BYTES) {
                file.write_all(&self.client.get_range(&object.location, span.start as u64..span.end as u64).await?)?;
            }
            Ok(true)
        })
    }

    pub fn delete(&self, name: &str) -> Result<()> {
        self.runtime.block_on(async {
            // A store without bulk delete may say "not found" of the call, and not of the object.
            if if_found(self.client.delete(&self.path(name)).await)?.is_none() && self.has(name).await? {
                let detail = "the array store does not know the call to delete; set AWS_DISABLE_BULK_DELETE=true";
                return Err(Error::new(Code::Unavailable, detail));
            }
            Ok(())
        })
    }

    pub fn list(&self) -> Result<Vec<Listed>> {
        let listed = self.client.list(Some(&self.prefix)).map_ok(|object| Listed {
            name: object.location.filename().unwrap_or_default().to_owned(),
            modified: object.last_modified.into(),
        });
        Ok(self.runtime.block_on(listed.try_collect())?)
    }
}

fn if_found<T>(outcome: object_store::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

impl From<object_store::Error> for Error {
    fn from(cause: object_store::Error) -> Self {
        Self::new(Code::Unavailable, format!("the array store failed: {cause}"))
    }
}
