//! What each owner stores, and their quota.

use serde::Serialize;
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Row};
use utoipa::ToSchema;

use super::Store;
use super::database::{Transaction, sql};
use crate::domain::{Code, Error, Result};

/// A row for each array of a recording, array of a job, job and unfinished job, with its bytes in the column of its kind.
const HOLDINGS: &str = "\
    SELECT owner, bytes AS recorded, 0 AS made, 0 AS pinned, 0 AS reserved FROM segments JOIN recordings ON id = holder_id \
    UNION ALL SELECT owner, 0, bytes, bytes * is_pinned, 0 FROM segments JOIN jobs ON id = holder_id \
    UNION ALL SELECT owner, 0, CAST(octet_length(request) AS BIGINT) + COALESCE(octet_length(result), 0), 0, 0 FROM jobs \
    UNION ALL SELECT owner, 0, 0, 0, stored_bytes FROM queue JOIN jobs ON id = job_id";
const SUMS: &str = "CAST(SUM(recorded) AS BIGINT), CAST(SUM(made) AS BIGINT), CAST(SUM(pinned) AS BIGINT), CAST(SUM(reserved) AS BIGINT)";

/// What one owner stores.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Usage {
    /// The name of a token. It is null for what was made without one.
    pub owner: Option<String>,
    pub recording_bytes: u64,
    /// The arrays, requests and results of jobs.
    pub result_bytes: u64,
    /// The part of those that is arrays of pinned jobs.
    pub pinned_bytes: u64,
    /// What unfinished jobs are expected to store.
    pub reserved_bytes: u64,
    /// Recordings, results and what is reserved. A quota limits this.
    pub total_bytes: u64,
}

impl Usage {
    fn of(row: &AnyRow) -> Result<Self> {
        let bytes = |column: usize| row.try_get::<i64, _>(column).map(i64::unsigned_abs);
        let (recording_bytes, result_bytes, pinned_bytes, reserved_bytes) =
            (bytes(1)?, bytes(2)?, bytes(3)?, bytes(4)?);
        let (owner, total_bytes) =
            (Some(row.try_get::<String, _>(0)?), recording_bytes + result_bytes + reserved_bytes);
        Ok(Self {
            owner: owner.filter(|name| !name.is_empty()),
            recording_bytes,
            result_bytes,
            pinned_bytes,
            reserved_bytes,
            total_bytes,
        })
    }
}

fn select(condition: &str) -> AssertSqlSafe<String> {
    AssertSqlSafe(format!("SELECT owner, {SUMS} FROM ({HOLDINGS}) AS holdings {condition} GROUP BY owner"))
}

impl Store {
    /// Of every owner who has any, from the largest down.
    pub async fn usage(&self) -> Result<Vec<Usage>> {
        let mut owners =
            self.database.all(sql!(select(""))).await?.iter().map(Usage::of).collect::<Result<Vec<_>>>()?;
        owners.sort_by_key(|usage| (std::cmp::Reverse(usage.total_bytes), usage.owner.clone()));
        Ok(owners)
    }
}

impl Transaction<'_> {
    /// Fails if an owner may not add this much.
    pub(super) async fn require_quota(&mut self, owner: &str, more_bytes: u64, quota_bytes: Option<u64>) -> Result<()> {
        let Some(quota_bytes) = quota_bytes else { return Ok(()) };
        let usage = self
            .first(sql!(select("WHERE owner = $1"), owner))
            .await?
            .as_ref()
            .map(Usage::of)
            .transpose()?
            .unwrap_or_default();
        if usage.total_bytes.saturating_add(more_bytes) <= quota_bytes {
            return Ok(());
        }
        let [used, reserved, more, quota] =
            [usage.total_bytes, usage.reserved_bytes, more_bytes, quota_bytes].map(|bytes| bytes as f64 / 1e6);
        let detail = format!(
            "{used:.1} MB are stored under this name, counting {reserved:.1} MB for unfinished jobs, and {more:.1} MB more would pass the quota of {quota} MB \
             (--quota-mb); delete jobs or recordings, or give a prediction fewer outputs or dtype f32"
        );
        Err(Error::new(Code::QuotaExceeded, detail))
    }
}
