//! Copies one store into another, of any back end. Backing up and restoring are both this.

use std::collections::HashSet;

use futures_util::TryStreamExt;
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Column, Row};

use super::database::{Durability, Statement, sql};
use super::{Store, blocking};
use crate::domain::{Code, Error, Result};

/// Every table but the store's own settings, each after those that it refers to.
const TABLES: [&str; 11] = [
    "tokens",
    "probes",
    "recordings",
    "recording_tags",
    "recording_texts",
    "batches",
    "jobs",
    "job_inputs",
    "queue",
    "segments",
    "idempotency_keys",
];
/// A copy starts again, keeping the files that it has, when a deletion takes a file from under it.
const TRIES: usize = 20;
const UNFINISHED: &str = "unfinished_copy";

impl Store {
    /// Fills an empty store with this one as it is at one moment. The rows arrive last, all or none.
    pub async fn copy_into(&self, target: &Self) -> Result<()> {
        for table in TABLES {
            if target.database.first(sql!(AssertSqlSafe(format!("SELECT * FROM {table} LIMIT 1")))).await?.is_some() {
                return Err(Error::new(Code::Conflict, format!("the target already holds {table}; give an empty one")));
            }
        }
        let mut transaction = target.database.write(Durability::Synced).await?;
        transaction
            .run(sql!("INSERT INTO settings (name, value) VALUES ($1, '') ON CONFLICT DO NOTHING", UNFINISHED))
            .await?;
        transaction.commit().await?;
        let mut copied = HashSet::new();
        for _ in 0..TRIES {
            if self.try_copy(target, &mut copied).await? {
                return target.recover_alone().await;
            }
        }
        Err(Error::new(Code::Conflict, "arrays are deleted faster than they can be copied; try at a quieter time"))
    }

    /// Fails if a copy into this store was cut off, so that nobody takes it for a sound and empty one.
    pub(super) async fn require_whole(&self) -> Result<()> {
        if self.database.first(sql!("SELECT name FROM settings WHERE name = $1", UNFINISHED)).await?.is_none() {
            return Ok(());
        }
        let detail = "a backup or restore into this store has not finished, so it holds nothing; run that again";
        Err(Error::new(Code::Conflict, detail))
    }

    async fn try_copy(&self, target: &Self, copied: &mut HashSet<String>) -> Result<bool> {
        let mut snapshot = self.database.snapshot().await?;
        for row in sql!("SELECT file FROM segments WHERE file IS NOT NULL").fetch_all(&mut *snapshot).await? {
            let name: String = row.try_get(0)?;
            let (from, to, file) = (self.files.clone(), target.files.clone(), name.clone());
            if copied.contains(&name) || blocking(move || from.copy_to(&file, &to)).await? {
                copied.insert(name);
            } else if self.database.first(sql!("SELECT file FROM segments WHERE file = $1", &name)).await?.is_none() {
                return Ok(false);
            }
            // A file that is lost from this store is lost from the copy too, and the check of the copy says so.
        }
        let mut transaction = target.database.write(Durability::Synced).await?;
        for table in TABLES {
            let mut rows = sql!(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch(&mut *snapshot);
            while let Some(row) = rows.try_next().await? {
                transaction.run(insertion(table, &row)?).await?;
            }
        }
        // A job that was running in this store did not crash in the copy.
        transaction.run(sql!("UPDATE jobs SET attempts = attempts - 1 WHERE status = 'running'")).await?;
        transaction
            .run(sql!("UPDATE jobs SET slurm_id = NULL, slurm_reason = NULL WHERE id IN (SELECT job_id FROM queue)"))
            .await?;
        transaction.run(sql!("DELETE FROM settings WHERE name = $1", UNFINISHED)).await?;
        transaction.commit().await?;
        Ok(true)
    }
}

/// Null columns are left out, since PostgreSQL wants to know the type of each null.
fn insertion(table: &str, row: &AnyRow) -> Result<Statement> {
    let is_set = |name: &&str| !row.try_get::<Option<String>, _>(*name).is_ok_and(|value| value.is_none());
    let names: Vec<&str> = row.columns().iter().map(Column::name).filter(is_set).collect();
    let places: Vec<String> = (1..=names.len()).map(|place| format!("${place}")).collect();
    let insert =
        sql!(AssertSqlSafe(format!("INSERT INTO {table} ({}) VALUES ({})", names.join(", "), places.join(", "))));
    names.into_iter().try_fold(insert, |insert, name| match row.try_get::<i64, _>(name) {
        Ok(number) => Ok(insert.bind(number)),
        Err(_) => Ok(insert.bind(row.try_get::<String, _>(name)?)),
    })
}
