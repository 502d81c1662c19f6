//! The files of a request, in the scratch folder.

use std::path::Path;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use tempfile::TempPath;
use tokio::io::{AsyncWriteExt, BufWriter};
use xxhash_rust::xxh3::Xxh3;

use super::Limits;
use crate::domain::Result;
use crate::formats::UploadOptions;
use crate::runner::tasks::Files;
use crate::runner::{Lane, TRIAL_BYTES};

/// The most of a body that waits in memory for the rest.
pub const BUFFER_BYTES: usize = 1 << 17;

/// The files are removed when it is dropped.
#[derive(Default)]
pub struct Upload {
    /// Each with its name, which is empty for a bare body.
    files: Vec<(String, TempPath)>,
    bytes: u64,
    /// Of the names and contents, and so the same whatever boundary a multipart body has.
    hasher: Box<Xxh3>,
}

impl Upload {
    /// Writes one more file to the scratch folder.
    pub async fn add(
        &mut self,
        scratch: &Path,
        name: String,
        chunks: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<()> {
        self.hasher.update(format!("{name:?}").as_bytes());
        let (path, bytes) = save(scratch, &mut self.hasher, chunks).await?;
        self.files.push((name, path));
        self.bytes += bytes;
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.files.len()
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
    pub fn files(&self, limits: &Limits, options: UploadOptions) -> Files {
        let paths = self.files.iter().map(|(name, path)| (name.clone(), path.to_path_buf())).collect();
        Files { paths, options, max_upload_bytes: limits.max_upload_bytes }
    }

    /// A few trials go ahead of other work, and many are an upload like any other.
    pub fn lane_of_trials(&self) -> Lane {
        if self.bytes <= TRIAL_BYTES { Lane::Trial } else { Lane::Upload }
    }
}

/// Writes a body to a new file of the scratch folder, and gives that with its size.
pub async fn save(
    scratch: &Path,
    hasher: &mut Xxh3,
    mut chunks: impl Stream<Item = Result<Bytes>> + Unpin,
) -> Result<(TempPath, u64)> {
    let ((file, path), mut bytes) = (tempfile::NamedTempFile::new_in(scratch)?.into_parts(), 0);
    let mut file = BufWriter::with_capacity(BUFFER_BYTES, tokio::fs::File::from_std(file));
    while let Some(chunk) = chunks.try_next().await? {
        hasher.update(&chunk);
        bytes += chunk.len() as u64;
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    Ok((path, bytes))
}
