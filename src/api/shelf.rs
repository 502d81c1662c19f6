//! Files that have been sent and wait to be read. They lie in this process's scratch folder, and end with it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use super::upload::Upload;
use crate::domain::{Code, Error, Result};
use crate::store::{Actor, IdempotencyKey, Stamp, new_id};

/// From its last use.
const KEPT_FOR: Duration = Duration::from_secs(3600);
const MOST_OF_AN_OWNER: usize = 100;

#[derive(Clone)]
pub struct Shelved {
    pub id: String,
    pub owner: String,
    pub upload: Arc<Upload>,
    pub expires: Instant,
    key: Option<IdempotencyKey>,
}

impl Shelved {
    fn is_open_to(&self, actor: &Actor) -> bool {
        actor.is_admin || actor.name == self.owner
    }
}

/// By their ids, and so the oldest first.
#[derive(Default)]
pub struct Shelf(Mutex<BTreeMap<String, Shelved>>);

fn gone(id: &str) -> Error {
    let detail =
        format!("there is no upload {id:.100?}; files are kept for an hour and not past a restart, so send them again");
    Error::new(Code::NotFound, detail)
}

impl Shelf {
    fn all(&self) -> MutexGuard<'_, BTreeMap<String, Shelved>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An owner's files together stay within `most_bytes`, and the oldest make room.
    pub fn put(&self, Stamp { actor, key }: Stamp, upload: Upload, most_bytes: u64) -> Result<Shelved> {
        let mut all = self.all();
        let own: Vec<Shelved> = all.values().rev().filter(|other| other.owner == actor.name).cloned().collect();
        for (earlier, (earlier_key, key)) in
            own.iter().filter_map(|earlier| Some((earlier, earlier.key.as_ref().zip(key.as_ref())?)))
        {
            if earlier_key.name == key.name {
                return key.require_same(&earlier_key.fingerprint).map(|()| earlier.clone());
            }
        }
        let mut bytes = upload.bytes();
        for (newer, earlier) in (1..).zip(&own) {
            bytes += earlier.upload.bytes();
            if bytes > most_bytes || newer >= MOST_OF_AN_OWNER {
                all.remove(&earlier.id);
            }
        }
        let (id, expires) = (new_id("upload"), Instant::now() + KEPT_FOR);
        let shelved = Shelved { id: id.clone(), owner: actor.name, upload: Arc::new(upload), expires, key };
        all.insert(id, shelved.clone());
        Ok(shelved)
    }

    /// This counts as a use.
    pub fn get(&self, actor: &Actor, id: &str) -> Result<Shelved> {
        let mut all = self.all();
        let shelved = all.get_mut(id).filter(|shelved| shelved.is_open_to(actor)).ok_or_else(|| gone(id))?;
        shelved.expires = Instant::now() + KEPT_FOR;
        Ok(shelved.clone())
    }

    /// The newest first.
    pub fn list(&self, actor: &Actor) -> Vec<Shelved> {
        self.all().values().rev().filter(|shelved| shelved.is_open_to(actor)).cloned().collect()
    }

    pub fn remove(&self, actor: &Actor, id: &str) -> Result<()> {
        self.get(actor, id).map(|_| drop(self.all().remove(id)))
    }

    /// Removes what has expired, for as long as it is polled.
    pub async fn keep_tidy(&self) {
        loop {
            tokio::time::sleep(KEPT_FOR / 60).await;
            self.all().retain(|_, shelved| shelved.expires > Instant::now());
        }
    }
}
