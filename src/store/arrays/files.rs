//! The folder of array files, which is either their home or a cache of a bucket.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::bucket::Bucket;
use super::disk::sync_folder;
use super::listed::Listed;
use crate::domain::{Error, Result};

/// An empty file that shows a process that it was given the same array store as the others.
const MARKER: &str = "store";
/// A cached file is not dropped while it is this new, since it may be in use or not yet in the bucket.
const CACHE_MIN_AGE: Duration = Duration::from_secs(3600);

/// The files of one store. They are kept under the store's id, so no database mistakes another's files for orphans.
pub struct Files {
    folder: PathBuf,
    bucket: Option<Bucket>,
}

impl Files {
    /// Their place in the data folder, unless `array_store` is a folder.
    pub fn root(data_dir: &Path, array_store: Option<&str>) -> Option<PathBuf> {
        match array_store {
            None => Some(data_dir.join("arrays")),
            Some(url) => url.starts_with("s3://").then(|| data_dir.join("cache")),
        }
    }

    /// `array_store` is a folder or an `s3://` URL. Without one the files are in the data folder.
    pub fn new(data_dir: &Path, array_store: Option<&str>, store_id: &str) -> Result<Self> {
        let bucket = match array_store {
            Some(url) if url.starts_with("s3://") => Some(Bucket::new(url, store_id)?),
            Some(url) if url.contains("://") => {
                return Err(Error::invalid(format!("--array-store is {url:?}; give a folder or s3://bucket/prefix")));
            }
            _ => None,
        };
        let root = Self::root(data_dir, array_store).or(array_store.map(PathBuf::from));
        let folder = root.unwrap_or_default().join(store_id);
        if bucket.is_some() {
            fs::create_dir_all(&folder)?;
        }
        Ok(Self { folder, bucket })
    }

    /// Marks the place as this store's.
    pub async fn found(&self) -> Result<()> {
        if let Some(bucket) = &self.bucket {
            return bucket.put_empty(MARKER).await;
        }
        fs::create_dir_all(&self.folder)?;
        File::create(self.folder.join(MARKER))?;
        Ok(self.folder.ancestors().take(3).filter(|folder| folder.is_dir()).try_for_each(sync_folder)?)
    }

    /// Whether another store has arrays in the folder that holds this one's.
    pub fn has_neighbours(&self) -> bool {
        let stores = self.folder.parent().and_then(|root| fs::read_dir(root).ok()).into_iter().flatten().flatten();
        let mut stores = stores.map(|store| store.path()).filter(|store| store.join(MARKER).exists());
        stores.any(|store| fs::read_dir(store).is_ok_and(|files| files.count() > 1))
    }

    pub async fn is_founded(&self) -> Result<bool> {
        match &self.bucket {
            Some(bucket) => bucket.has(MARKER).await,
            None => Ok(self.folder.join(MARKER).try_exists()?),
        }
    }

    pub(super) fn create(&self, maker_id: &str) -> Result<(String, File)> {
        let name = format!("{maker_id}.{}", uuid::Uuid::new_v4().simple());
        let file = File::create_new(self.folder.join(&name))?;
        Ok((name, file))
    }

    /// Makes a complete file durable, and readable by the other machines. This blocks.
    pub(super) fn publish(&self, name: &str, file: &File) -> Result<()> {
        if let Some(bucket) = &self.bucket {
            return bucket.upload(name, file);
        }
        file.sync_data()?;
        Ok(sync_folder(&self.folder)?)
    }

    /// Gives `None` if there is no such file. This blocks.
    pub(super) fn open(&self, name: &str) -> Result<Option<File>> {
        let path = self.folder.join(name);
        match (File::open(&path), &self.bucket) {
            (Ok(file), _) => Ok(Some(file)),
            (Err(error), _) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            (Err(_), None) => Ok(None),
            (Err(_), Some(bucket)) => {
                let mut copy = tempfile::NamedTempFile::new_in(&self.folder)?;
                let found = bucket.download(name, copy.as_file_mut())?;
                Ok(found.then(|| copy.persist(path)).transpose().map_err(io::Error::from)?)
            }
        }
    }

    /// Copies a file into another store, and tells whether it was there to copy. This blocks.
    pub fn copy_to(&self, name: &str, target: &Self) -> Result<bool> {
        let Some(mut source) = self.open(name)? else { return Ok(false) };
        let mut options = File::options();
        let mut copy = options.read(true).write(true).create(true).truncate(true).open(target.folder.join(name))?;
        io::copy(&mut source, &mut copy)?;
        target.publish(name, &copy)?;
        [self, target].into_iter().for_each(|files| files.distrust(name));
        Ok(true)
    }

    /// Drops a cached copy, so that the next read fetches the original.
    pub fn distrust(&self, name: &str) {
        if self.bucket.is_some()
            && let Err(error) = self.remove_local(name)
        {
            tracing::warn!(%error, name, "cannot remove a cached array");
        }
    }

    fn remove_local(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.folder.join(name)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// This blocks.
    pub fn remove(&self, name: &str) -> Result<()> {
        self.distrust(name);
        self.bucket.as_ref().map_or_else(|| self.remove_local(name), |bucket| bucket.delete(name))
    }

    /// This blocks.
    pub fn list(&self) -> Result<Vec<Listed>> {
        let mut files = match &self.bucket {
            Some(bucket) => bucket.list()?,
            None => self.list_local()?.into_iter().map(|(file, _)| file).collect(),
        };
        files.retain(|file| file.name != MARKER);
        Ok(files)
    }

    /// The files that this machine made for one maker. Those of a bucket are in the cache as well. This blocks.
    pub fn made_by(&self, maker_id: &str) -> Result<Vec<String>> {
        let names = fs::read_dir(&self.folder)?.flatten().filter_map(|entry| entry.file_name().into_string().ok());
        Ok(names.filter(|name| name.starts_with(maker_id)).collect())
    }

    /// Each file with its size.
    fn list_local(&self) -> Result<Vec<(Listed, u64)>> {
        let describe = |entry: fs::DirEntry| {
            let (name, metadata) = (entry.file_name().into_string().ok()?, entry.metadata().ok()?);
            Some((Listed { name, modified: metadata.modified().ok()? }, metadata.len()))
        };
        Ok(fs::read_dir(&self.folder)?.flatten().filter_map(describe).collect())
    }

    /// Drops the oldest cached files until the rest fit. This blocks.
    pub fn trim_cache(&self, most_bytes: u64) -> Result<()> {
        if self.bucket.is_none() {
            return Ok(());
        }
        let mut files = self.list_local()?;
        files.sort_by_key(|(file, _)| std::cmp::Reverse(file.modified));
        let mut total_bytes = 0;
        for (file, bytes) in files {
            total_bytes += bytes;
            if total_bytes > most_bytes && file.is_older_than(CACHE_MIN_AGE) {
                self.distrust(&file.name);
            }
        }
        Ok(())
    }
}
