//! The queue as the Slurm engine sees it. Jobs go to the cluster in groups: a batch, or a job on its own.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Row};

use super::database::{Durability, sql};
use super::queue::{IS_SHORT, as_bigint};
use super::{SlurmPlace, Store};
use crate::domain::{Error, Result};

/// The jobs of a group that only the cluster can start.
#[derive(Clone, Debug, PartialEq)]
pub struct Waiting {
    /// Of the batch or the job.
    pub group: String,
    pub jobs: usize,
    /// The largest estimate.
    pub memory_bytes: u64,
}

/// What becomes of a job whose Slurm job has ended under it.
pub enum Wreck {
    /// It runs again with this estimate, and the attempt does not count.
    Again(u64),
    /// It runs again, unless that was its last attempt, which then fails with this.
    Retry(Error),
    Fail(Error),
}

/// Of the rows of the queue that are the cluster's, given as $1 the most memory that the server's own workers have.
fn is_waiting() -> String {
    format!("lease IS NULL AND NOT ({IS_SHORT} AND memory_bytes <= $1)")
}

/// A server with no workers has no room for even a job that needs nothing.
fn room(own_bytes: Option<u64>) -> i64 {
    own_bytes.map_or(-1, as_bigint)
}

impl Store {
    /// Makes this server the one that speaks to Slurm for a while, unless another is. Tells whether it is.
    pub async fn take_helm(&self, name: &str, term: Duration) -> Result<bool> {
        let mut transaction = self.database.write(Durability::Buffered).await?;
        let held = transaction
            .texts(sql!("SELECT value FROM settings WHERE name = 'slurm_helm'"))
            .await?
            .pop()
            .unwrap_or_default();
        let (ends_ms, holder) = held.split_once(' ').unwrap_or_default();
        if holder != name && ends_ms.parse().is_ok_and(|ends_ms: i64| ends_ms > transaction.now_ms) {
            return Ok(false);
        }
        let store =
            "INSERT INTO settings (name, value) VALUES ('slurm_helm', $1) ON CONFLICT (name) DO UPDATE SET value = $1";
        transaction.run(sql!(store, format!("{} {name}", transaction.now_ms + term.as_millis() as i64))).await?;
        transaction.commit().await.map(|()| true)
    }

    /// Queues again the jobs of lapsed leases, which a worker otherwise does when it looks for work.
    pub async fn take_back_lapsed(&self) -> Result<()> {
        let mut transaction = self.database.write(Durability::Buffered).await?;
        transaction.take_back(transaction.now_ms, self.settings.max_attempts).await?;
        transaction.commit().await
    }

    /// In the order of their turns. `own_bytes` is the memory of the server's workers, if it has any.
    pub async fn waiting_for_cluster(&self, own_bytes: Option<u64>) -> Result<Vec<Waiting>> {
        let select = format!(
            "SELECT COALESCE(batch_id, id), COUNT(*), MAX(memory_bytes) FROM queue JOIN jobs ON id = job_id WHERE {} GROUP BY 1 ORDER BY MIN(turn), 1",
            is_waiting()
        );
        let rows = self.database.all(sql!(AssertSqlSafe(select), room(own_bytes))).await?;
        let waiting = |row: &sqlx::any::AnyRow| {
            Ok(Waiting {
                group: row.try_get(0)?,
                jobs: row.try_get::<i64, _>(1)? as usize,
                memory_bytes: row.try_get::<i64, _>(2)? as u64,
            })
        };
        rows.iter().map(waiting).collect()
    }

    /// The Slurm jobs that are at work on one of ours.
    pub async fn busy_slurm_ids(&self) -> Result<Vec<String>> {
        self.database
            .texts(sql!(
                "SELECT slurm_id FROM queue JOIN jobs ON id = job_id WHERE lease IS NOT NULL AND slurm_id IS NOT NULL"
            ))
            .await
    }

    /// Says of the waiting jobs of each group where they are.
    pub async fn place_waiting(&self, own_bytes: Option<u64>, places: Vec<(String, SlurmPlace)>) -> Result<()> {
        let update = format!(
            "UPDATE jobs SET slurm_id = $3, slurm_reason = $4 WHERE (id = $2 OR batch_id = $2) AND id IN (SELECT job_id FROM queue WHERE {}) \
             AND (slurm_id IS DISTINCT FROM $3 OR slurm_reason IS DISTINCT FROM $4)",
            is_waiting()
        );
        for some in places.chunks(100) {
            let mut transaction = self.database.write(Durability::Buffered).await?;
            for (group, SlurmPlace { id, reason }) in some {
                transaction
                    .run(sql!(AssertSqlSafe(update.clone()), room(own_bytes), group, id.clone(), reason.clone()))
                    .await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }

    /// Fails the waiting jobs of a group whose estimates are at least `least_bytes`.
    pub async fn fail_waiting(
        &self,
        own_bytes: Option<u64>,
        group: &str,
        least_bytes: u64,
        error: Error,
    ) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        let select = format!(
            "SELECT id FROM queue JOIN jobs ON id = job_id WHERE {} AND (id = $2 OR batch_id = $2) AND memory_bytes >= $3",
            is_waiting()
        );
        for id in transaction.texts(sql!(AssertSqlSafe(select), room(own_bytes), group, as_bigint(least_bytes))).await?
        {
            transaction.abandon(&id, error.clone(), Vec::new()).await?;
        }
        transaction.commit().await
    }

    /// Settles the job that an ended Slurm job still holds, if there is one. `judge` is given its estimate.
    pub async fn salvage(&self, slurm_id: &str, judge: impl Fn(u64) -> Wreck) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        let select = "SELECT id, attempts, memory_bytes FROM queue JOIN jobs ON id = job_id WHERE lease IS NOT NULL AND slurm_id = $1";
        for row in transaction.all(sql!(select, slurm_id)).await? {
            let (id, attempts): (String, i64) = (row.try_get(0)?, row.try_get(1)?);
            match judge(row.try_get::<i64, _>(2)? as u64) {
                Wreck::Again(memory_bytes) => transaction.hand_back(&id, memory_bytes).await?,
                Wreck::Retry(_) if attempts < self.settings.max_attempts.into() => transaction.requeue(&id).await?,
                Wreck::Retry(error) | Wreck::Fail(error) => transaction.abandon(&id, error, Vec::new()).await?,
            }
        }
        transaction.commit().await
    }
}
