//! Frees the large arrays of old results that can be made again. Their jobs stay, with the requests that make them.

use std::collections::HashSet;

use super::database::{Durability, Transaction, sql, to_json};
use super::recordings::RecordingRecord;
use super::{Actor, InputKind, JobRecord, Store, Table};
use crate::domain::{Result, if_present};

/// Jobs with arrays in files that ended before $1, and that no job has read since or is to read. A fit is what others
/// are made again from, and a simulation's truth belongs with its recording.
const STALE: &str = "\
    SELECT id FROM jobs WHERE status = 'succeeded' AND is_pinned = 0 AND finished_ms < $1 AND kind NOT IN ('fit', 'simulation') \
    AND EXISTS (SELECT 1 FROM segments WHERE holder_id = jobs.id AND file IS NOT NULL) \
    AND NOT EXISTS (SELECT 1 FROM job_inputs JOIN jobs AS reader ON reader.id = job_id \
                    WHERE input_id = jobs.id AND COALESCE(reader.finished_ms, $1) >= $1)";

impl Store {
    pub(super) async fn expire(&self) -> Result<()> {
        let Some(expiry) = self.settings.expiry else { return Ok(()) };
        let transaction = self.database.write(Durability::Buffered).await?;
        let before_ms = transaction.now_ms - expiry.as_millis() as i64;
        transaction.commit().await?;
        let mut files = Vec::new();
        for id in self.database.texts(sql!(STALE, before_ms)).await? {
            let mut transaction = self.database.write(Durability::Synced).await?;
            files.extend(transaction.expire(&id, before_ms).await?);
            transaction.commit().await?;
        }
        self.remove_files(files).await
    }

    pub async fn pin_job(&self, actor: &Actor, id: &str, is_pinned: bool) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(Table::Jobs, id, actor).await?;
        transaction.run(sql!("UPDATE jobs SET is_pinned = $1 WHERE id = $2", i64::from(is_pinned), id)).await?;
        transaction.commit().await
    }
}

impl Transaction<'_> {
    /// Gives the files that it freed, if the job is still stale.
    async fn expire(&mut self, id: &str, before_ms: i64) -> Result<Vec<String>> {
        if self.first(sql!(sqlx::AssertSqlSafe(format!("{STALE} AND id = $2")), before_ms, id)).await?.is_none() {
            return Ok(Vec::new());
        }
        let job = self.job(id).await?;
        if !self.can_make_again(&job).await? {
            return Ok(Vec::new());
        }
        let names = self
            .texts(sql!("SELECT name FROM segments WHERE holder_id = $1 AND file IS NOT NULL ORDER BY name", id))
            .await?;
        let files = self
            .texts(sql!("DELETE FROM segments WHERE holder_id = $1 AND file IS NOT NULL RETURNING file", id))
            .await?;
        let mut document = job.document;
        document.arrays.retain(|name, _| !names.contains(name));
        document.expired_arrays = names;
        self.run(sql!("UPDATE jobs SET document = $1 WHERE id = $2", to_json(&document)?, id)).await?;
        tracing::info!(job_id = id, "its large arrays have expired");
        Ok(files)
    }

    /// Whether all that it read is still there, and all that those read in turn, and no recording has gained trials since.
    async fn can_make_again(&mut self, job: &JobRecord) -> Result<bool> {
        let (mut inputs, mut seen) = (job.document.provenance.inputs.clone(), HashSet::new());
        while let Some(input) = inputs.pop() {
            let table = match input.kind {
                InputKind::Probe => Table::Probes,
                InputKind::Recording => Table::Recordings,
                InputKind::Job => Table::Jobs,
            };
            let Some(row) = if_present(self.row(table, &input.id).await)? else { return Ok(false) };
            match input.kind {
                InputKind::Recording if Some(RecordingRecord::of(&row)?.document.trials) != input.trials => {
                    return Ok(false);
                }
                InputKind::Job if seen.insert(input.id) => {
                    inputs.extend(JobRecord::of(&row)?.document.provenance.inputs)
                }
                _ => {}
            }
        }
        Ok(true)
    }
}
