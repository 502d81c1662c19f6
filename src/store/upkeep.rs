//! Recovery, collecting orphans, and counting.

use std::collections::HashSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use sqlx::Row;

use super::database::{Durability, sql};
use super::{Counts, Store, blocking};
use crate::domain::{Error, Result};

/// A file without a row may belong to an upload in progress until it has been left alone for this long.
pub(super) const ORPHAN_AGE: Duration = Duration::from_secs(3600);
const CACHE_BYTES: u64 = 20_000_000_000;

/// The size of the store.
pub struct Totals {
    pub jobs: Counts,
    pub recordings: i64,
    pub array_bytes: i64,
    /// Since this process started.
    pub refused_removals: u64,
    /// When the queued job that has waited longest was accepted.
    pub oldest_queued_ms: Option<i64>,
}

impl Store {
    /// Picks up after the last process, when no other can be at work.
    pub(super) async fn recover_alone(&self) -> Result<()> {
        // A full disk must not keep the server from starting, or nothing could be deleted. So space is freed first.
        if let Err(error) = self.remove_files(self.orphans(None).await?).await {
            tracing::error!(%error, "cannot collect orphaned files");
        }
        self.take_back_all().await
    }

    /// Files that no row names. With an age, those that may still get a row are spared.
    pub(super) async fn orphans(&self, least_age: Option<Duration>) -> Result<Vec<String>> {
        // In this order, a file whose job ends meanwhile is seen as either unfinished or named.
        let files = self.files.clone();
        let mut listed = blocking(move || files.list()).await?;
        if let Some(age) = least_age {
            let unfinished: HashSet<_> =
                self.database.texts(sql!("SELECT job_id FROM queue")).await?.into_iter().collect();
            listed.retain(|file| file.is_older_than(age) && !unfinished.contains(file.work_id()));
        }
        let named = self.database.texts(sql!("SELECT file FROM segments WHERE file IS NOT NULL")).await?;
        let named: HashSet<_> = named.into_iter().collect();
        Ok(listed.into_iter().map(|file| file.name).filter(|name| !named.contains(name)).collect())
    }

    pub(super) async fn collect_orphans(&self, least_age: Duration) -> Result<()> {
        self.remove_files(self.orphans(Some(least_age)).await?).await
    }

    /// Removes expired arrays, left-overs, old idempotency keys, cached files past the limit and orphaned files. It is safe beside any work.
    pub async fn tidy(&self) -> Result<()> {
        let freed =
            self.collect_orphans(ORPHAN_AGE).await.and(self.expire().await).and(self.collect_left_overs().await);
        self.fill_reserve().await?;
        let files = self.files.clone();
        blocking(move || files.trim_cache(CACHE_BYTES)).await?;
        let mut transaction = self.database.write(Durability::Buffered).await?;
        transaction.forget_old_keys().await?;
        transaction.commit().await.and(freed)
    }

    pub async fn totals(&self) -> Result<Totals> {
        let jobs = self.database.all(sql!("SELECT status, COUNT(*) AS count FROM jobs GROUP BY status")).await?;
        let select = "SELECT (SELECT COUNT(*) FROM recordings), CAST(COALESCE(SUM(bytes), 0) AS BIGINT), \
                      (SELECT MIN(created_ms) FROM jobs WHERE status = 'queued') FROM segments";
        let row = self.database.first(sql!(select)).await?.ok_or_else(|| Error::internal("a sum gave no row"))?;
        Ok(Totals {
            jobs: Counts::of(&jobs)?,
            recordings: row.try_get(0)?,
            array_bytes: row.try_get(1)?,
            refused_removals: self.refused_removals.load(Ordering::Relaxed),
            oldest_queued_ms: row.try_get(2)?,
        })
    }
}
