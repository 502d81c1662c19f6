//! Deleting, which must work on a full disk too, since it is the remedy for one.

use super::database::{Durability, Transaction, sql};
use super::{Actor, Change, Store, Table, blocking};
use crate::domain::{Code, Error, Result, list_some};

/// A left-over is no longer listed, but its id works for this long, so a program may still reuse it or delete it.
const LEFT_OVER_MS: i64 = 24 * 3600 * 1000;

impl Store {
    /// Deletes a resource and frees its space. A job that has not ended is stopped, and a batch takes its jobs with it.
    pub async fn delete(&self, table: Table, actor: &Actor, id: &str) -> Result<()> {
        let files = self.reserve.lend(|| self.delete_rows(table, actor, id)).await?;
        let removed =
            self.remove_files(files).await.map_err(|error| error.within(format!("{id} is deleted, but for now")));
        self.fill_reserve().await.and(removed)
    }

    /// Deletes what was made automatically, and has had no user for a while.
    pub(super) async fn collect_left_overs(&self) -> Result<()> {
        let (mut transaction, mut files) = (self.database.write(Durability::Buffered).await?, Vec::new());
        for table in [Table::Jobs, Table::Probes] {
            let select =
                format!("SELECT id FROM {} WHERE released_ms < $1 AND {}", table.names().1, table.is_left_over());
            for id in transaction.texts(sql!(sqlx::AssertSqlSafe(select), transaction.now_ms - LEFT_OVER_MS)).await? {
                files.extend(transaction.delete_row(table, &id).await?);
            }
        }
        transaction.commit().await?;
        self.remove_files(files).await
    }

    pub(super) async fn fill_reserve(&self) -> Result<()> {
        if self.is_shared() {
            return Ok(());
        }
        let reserve = self.reserve.clone();
        blocking(move || {
            reserve.fill();
            Ok(())
        })
        .await
    }

    /// Gives the files that they named.
    async fn delete_rows(&self, table: Table, actor: &Actor, id: &str) -> Result<Vec<String>> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(table, id, actor).await?;
        let mut files = Vec::new();
        match table {
            Table::Probes => transaction.require_no_recordings(id).await?,
            Table::Batches => {
                for job_id in transaction.texts(sql!("SELECT id FROM jobs WHERE batch_id = $1", id)).await? {
                    files.extend(transaction.delete_row(Table::Jobs, &job_id).await?);
                }
            }
            Table::Recordings | Table::Jobs => {}
        }
        files.extend(transaction.delete_row(table, id).await?);
        transaction.commit().await?;
        Ok(files)
    }
}

impl Transaction<'_> {
    async fn delete_row(&mut self, table: Table, id: &str) -> Result<Vec<String>> {
        let select = "SELECT job_id FROM job_inputs JOIN queue USING (job_id) WHERE input_id = $1 ORDER BY job_id";
        let users = self.texts(sql!(select, id)).await?;
        if !users.is_empty() {
            let users = list_some(users);
            let detail = format!("{id} is in use by jobs that have not ended: {users}; wait for them or cancel them");
            return Err(Error::new(Code::Conflict, detail));
        }
        for release in [
            "UPDATE jobs SET released_ms = $1 WHERE is_automatic = 1 AND id IN (SELECT input_id FROM job_inputs WHERE job_id = $2)",
            "UPDATE probes SET released_ms = $1 WHERE is_automatic = 1 \
             AND id IN (SELECT input_id FROM job_inputs WHERE job_id = $2 UNION SELECT probe_id FROM recordings WHERE id = $2)",
        ] {
            self.run(sql!(release, self.now_ms, id)).await?;
        }
        self.run(sql!(sqlx::AssertSqlSafe(format!("DELETE FROM {} WHERE id = $1", table.names().1)), id)).await?;
        let files = self.texts(sql!("SELECT file FROM segments WHERE holder_id = $1 AND file IS NOT NULL", id)).await?;
        self.run(sql!("DELETE FROM segments WHERE holder_id = $1", id)).await?;
        self.announce(Change::Ended(id.into()));
        Ok(files)
    }

    async fn require_no_recordings(&mut self, probe_id: &str) -> Result<()> {
        let users = self.texts(sql!("SELECT id FROM recordings WHERE probe_id = $1 ORDER BY id", probe_id)).await?;
        if users.is_empty() {
            return Ok(());
        }
        let detail = format!("{probe_id} is the probe of recordings {}; delete them first", list_some(users));
        Err(Error::new(Code::Conflict, detail))
    }
}
