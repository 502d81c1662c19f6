//! Safe retries: a request that is sent again with its `Idempotency-Key` makes nothing new.

use sqlx::Row;
use sqlx::any::AnyRow;

use super::database::{Transaction, sql};
use super::{Actor, Store};
use crate::domain::{Code, Error, Result};

const KEY_LIFE_MS: i64 = 7 * 24 * 3600 * 1000;
const FIND_KEY: &str = "SELECT fingerprint, resource_id FROM idempotency_keys WHERE owner = $1 AND name = $2";

/// Who makes a resource, and how a retry of the request is known.
#[derive(Clone, Debug)]
pub struct Stamp {
    pub actor: Actor,
    pub key: Option<IdempotencyKey>,
}

#[derive(Clone, Debug)]
pub struct IdempotencyKey {
    pub name: String,
    /// A checksum of the request.
    pub fingerprint: String,
}

impl IdempotencyKey {
    fn earlier_id(&self, row: Option<AnyRow>) -> Result<Option<String>> {
        let Some(row) = row else { return Ok(None) };
        self.require_same(row.try_get("fingerprint")?)?;
        Ok(Some(row.try_get("resource_id")?))
    }

    /// Fails unless the request that first came with this key was the same.
    pub fn require_same(&self, earlier_fingerprint: &str) -> Result<()> {
        if earlier_fingerprint == self.fingerprint {
            return Ok(());
        }
        Err(Error::new(
            Code::Conflict,
            format!("Idempotency-Key {:?} was used for a different request; give each request its own key", self.name),
        ))
    }
}

impl Store {
    /// The id that an earlier try of this request made, or else the one that `make` gives. A retry is so spared the
    /// work, and checks that may no longer pass. Tries that come at once are told apart when `make` stores its resource.
    pub async fn once(&self, stamp: &Stamp, make: impl Future<Output = Result<String>>) -> Result<String> {
        if let Some(key) = &stamp.key
            && let Some(id) =
                key.earlier_id(self.database.first(sql!(FIND_KEY, &stamp.actor.name, &key.name)).await?)?
        {
            return Ok(id);
        }
        make.await
    }
}

impl Transaction<'_> {
    /// Begins all that a request stores. Gives the id that an earlier try of it made, or else notes that this one makes `id`.
    pub(super) async fn earlier_try(&mut self, stamp: &Stamp, id: &str) -> Result<Option<String>> {
        self.require_unrevoked(&stamp.actor).await?;
        let Some(key) = &stamp.key else { return Ok(None) };
        let earlier = key.earlier_id(self.first(sql!(FIND_KEY, &stamp.actor.name, &key.name)).await?)?;
        if earlier.is_none() {
            let insert = "INSERT INTO idempotency_keys (owner, name, fingerprint, resource_id, created_ms) \
                          VALUES ($1, $2, $3, $4, $5)";
            self.run(sql!(insert, &stamp.actor.name, &key.name, &key.fingerprint, id, self.now_ms)).await?;
        }
        Ok(earlier)
    }

    pub(super) async fn forget_old_keys(&mut self) -> Result<()> {
        self.run(sql!("DELETE FROM idempotency_keys WHERE created_ms < $1", self.now_ms - KEY_LIFE_MS)).await.map(drop)
    }
}
