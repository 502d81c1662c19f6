//! Jobs that were submitted together.

use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;

use super::database::{Durability, from_json, sql, to_json};
use super::{Actor, Counts, Form, Header, Listing, NewJob, Page, Stamp, Store, Table, new_id};
use crate::budget::Held;
use crate::domain::Result;

#[derive(Serialize, Deserialize)]
pub struct BatchDocument {
    pub name: Option<String>,
    pub job_ids: Vec<String>,
}

pub struct BatchRecord {
    pub header: Header,
    pub document: BatchDocument,
    pub counts: Counts,
}

impl BatchRecord {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self { header: Header::of(row)?, document: from_json(row, "document")?, counts: Counts::default() })
    }
}

impl Store {
    /// Queues all of the jobs or none, and gives the batch's id.
    pub async fn submit_batch(
        &self,
        stamp: &Stamp,
        name: Option<String>,
        jobs: Vec<NewJob>,
        max_queued: usize,
    ) -> Result<String> {
        let (id, owner) = (new_id("batch"), &stamp.actor.name);
        let jobs: Vec<_> = jobs.into_iter().map(|job| (new_id("job"), job)).collect();
        let document = to_json(&BatchDocument { name, job_ids: jobs.iter().map(|(id, _)| id.clone()).collect() })?;
        let mut transaction = self.database.write(Durability::Synced).await?;
        if let Some(earlier) = transaction.earlier_try(stamp, &id).await? {
            return Ok(earlier);
        }
        let stored_bytes = jobs.iter().map(|(_, job)| job.stored_bytes).fold(0, u64::saturating_add);
        transaction.require_quota(owner, stored_bytes, self.settings.quota_bytes).await?;
        let insert = "INSERT INTO batches (id, owner, created_ms, document) VALUES ($1, $2, $3, $4)";
        transaction.run(sql!(insert, &id, owner, transaction.now_ms, document)).await?;
        transaction.enqueue(owner, Some(&id), &jobs, max_queued).await?;
        transaction.commit().await?;
        Ok(id)
    }

    async fn count_jobs(&self, batch: &mut BatchRecord) -> Result<()> {
        let select = "SELECT status, COUNT(*) AS count FROM jobs WHERE batch_id = $1 GROUP BY status";
        batch.counts = Counts::of(&self.database.all(sql!(select, &batch.header.id)).await?)?;
        Ok(())
    }

    pub async fn batch(&self, id: &str) -> Result<Held<BatchRecord>> {
        let mut batch = self.record(Table::Batches, Form::Whole, id, BatchRecord::of).await?;
        self.count_jobs(&mut batch.value).await.map(|()| batch)
    }

    pub async fn batches(&self, listing: &Listing) -> Result<Held<Page<BatchRecord>>> {
        let mut page = self.page(Table::Batches, listing, &[], BatchRecord::of).await?;
        for batch in &mut page.value.items {
            self.count_jobs(batch).await?;
        }
        Ok(page)
    }

    pub async fn cancel_batch(&self, actor: &Actor, id: &str) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(Table::Batches, id, actor).await?;
        let select = "SELECT id FROM jobs WHERE batch_id = $1 AND status IN ('queued', 'running')";
        for job_id in transaction.texts(sql!(select, id)).await? {
            transaction.cancel(&job_id).await?;
        }
        transaction.commit().await
    }
}
