//! All SQL and all array files.
//!
//! A file is complete and synced before the row that names it is committed, and it never changes after that.

mod arrays;
mod batches;
mod catalog;
mod check;
mod cluster;
mod copy;
mod database;
mod deletion;
mod descriptions;
mod expiry;
mod idempotency;
mod import_root;
mod jobs;
mod open;
mod probes;
mod queue;
mod recordings;
mod reserve;
mod resource;
mod segments;
#[cfg(test)]
mod tests;
mod tokens;
mod unfinished;
mod upkeep;
mod usage;

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;

use crate::budget::Budget;
use crate::domain::{Code, Error, Result};
use crate::formats;
use arrays::Files;
pub use arrays::{Draft, Precision, Segment, StoredArray};
pub use batches::BatchRecord;
pub use catalog::StoreCatalog;
pub use cluster::{Waiting, Wreck};
pub use database::Change;
use database::{Database, sql};
pub use descriptions::RecordingFilter;
pub use idempotency::{IdempotencyKey, Stamp};
pub use import_root::Entry;
pub use jobs::{
    ArrayInfo, Counts, Input, InputKind, JobFilter, JobProgress, JobRecord, NewJob, Provenance, SlurmPlace, Status,
};
pub use open::{Entrance, Use};
pub use probes::{ProbeDocument, ProbeRecord};
pub use queue::{Claim, Products, Room, Scope, given_up};
pub use recordings::{RecordingDraft, RecordingRecord, SealedRecording};
use reserve::Reserve;
pub use resource::{Actor, Form, Header, Listing, Page, Table, new_id};
pub use tokens::{Role, is_same_secret, new_secret};
pub use usage::Usage;

/// Where a store is, and what it allows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    pub data_dir: PathBuf,
    /// PostgreSQL, in place of SQLite in the data folder.
    pub database_url: Option<String>,
    /// A folder or an `s3://` URL, in place of the data folder.
    pub array_store: Option<String>,
    pub import_root: Option<PathBuf>,
    /// The most that a file may expand to, and that one job may store.
    pub max_stored_bytes: u64,
    /// How often a job is started before it is given up.
    pub max_attempts: u32,
    /// The memory that long rows share with all other work.
    pub memory_bytes: u64,
    /// The most that one owner may store.
    pub quota_bytes: Option<u64>,
    /// How long the arrays of a result that can be made again are kept after their last use.
    pub expiry: Option<Duration>,
}

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct Store {
    database: Arc<Database>,
    files: Arc<Files>,
    settings: Arc<Settings>,
    id: Arc<str>,
    budget: Budget,
    reserve: Reserve,
    /// Since this process started.
    refused_removals: Arc<AtomicU64>,
    _folder_lock: Option<Arc<File>>,
}

impl Store {
    /// Whether other processes may be running jobs.
    pub fn is_shared(&self) -> bool {
        self.database.is_postgres()
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// It differs between any two stores.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn format_limits(&self) -> formats::Limits {
        formats::Limits { expanded_bytes: self.settings.max_stored_bytes, scratch: self.settings.scratch() }
    }

    pub fn has_import_root(&self) -> bool {
        self.settings.import_root.is_some()
    }

    /// What a folder under the import root holds; or if `deep`, every file at or under that place.
    pub async fn import_entries(&self, path: String, deep: bool) -> Result<Vec<Entry>> {
        let settings = self.settings.clone();
        blocking(move || import_root::entries(settings.import_root.as_deref(), &path, deep)).await
    }

    /// Fails if one request may not add this much to the store.
    pub fn require_storable(&self, bytes: u64) -> Result<()> {
        if bytes <= self.settings.max_stored_bytes {
            return Ok(());
        }
        Err(Error::new(
            Code::TooLarge,
            format!(
                "this would store {} MB and the limit is {} MB (--max-stored-mb); ask for fewer trials, samples or outputs",
                bytes.div_ceil(1_000_000),
                self.settings.max_stored_bytes / 1_000_000
            ),
        ))
    }

    /// Changes can be missed, so whoever waits on them also looks now and then.
    pub fn changes(&self) -> broadcast::Receiver<Change> {
        self.database.changes()
    }

    /// Fails unless the database answers.
    pub async fn ping(&self) -> Result<()> {
        self.database.all(sql!("SELECT name FROM settings")).await.map(drop)
    }

    pub async fn close(&self) {
        self.database.close().await;
    }
}

/// Gives the HTTP clients, which are built without one, their TLS provider. A second call does nothing.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but the other provider is a large C build")]
pub fn install_tls() {
    rustls::crypto::ring::default_provider().install_default().ok();
}

/// Runs work that blocks, off the async threads.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let span = tracing::Span::current();
    tokio::task::spawn_blocking(move || span.in_scope(work)).await.map_err(Error::internal)?
}
