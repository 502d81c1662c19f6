//! The files of work whose rows are not yet committed.

use super::database::{Durability, sql};
use super::{Store, blocking};
use crate::domain::Result;

/// Stands for all the files of one attempt, whichever process made them. Unless they are kept, they go when it does.
pub struct Unfinished {
    /// It is taken once the files are settled.
    store: Option<Store>,
    maker_id: String,
}

impl Unfinished {
    /// The start of their names.
    pub fn maker_id(&self) -> String {
        self.maker_id.clone()
    }

    /// Keeps the files if their rows were stored, and else removes them.
    pub async fn settle(mut self, is_stored: bool) {
        if let Some(store) = self.store.take().filter(|_| !is_stored) {
            store.discard(self.maker_id()).await;
        }
    }

    /// Settles them after `work`, which tells whether it stored their rows.
    pub async fn keep_if_stored<T>(self, work: impl Future<Output = Result<(bool, T)>>) -> Result<T> {
        let outcome = work.await;
        self.settle(matches!(outcome, Ok((true, _)))).await;
        outcome.map(|(_, value)| value)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let (Some(store), Ok(runtime)) = (self.store.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(store.discard(self.maker_id()));
        }
    }
}

impl Store {
    /// Begins an attempt at a job or an upload. The files of a job that has not ended are never taken for orphans.
    pub fn unfinished(&self, work_id: &str) -> Unfinished {
        let (nonce, _) = uuid::Uuid::new_v4().as_u64_pair();
        Unfinished { store: Some(self.clone()), maker_id: format!("{work_id}.{nonce:016x}") }
    }

    /// Removes the files of this maker that no row names.
    pub async fn discard(self, maker_id: String) {
        if let Err(error) = self.remove_unnamed(maker_id).await {
            tracing::warn!(%error, "cannot remove the files of unfinished work; they are collected later");
        }
    }

    async fn remove_unnamed(&self, maker_id: String) -> Result<()> {
        let (files, pattern) = (self.files.clone(), format!("{maker_id}%"));
        let mut made = blocking(move || files.made_by(&maker_id)).await?;
        if made.is_empty() {
            return Ok(());
        }
        // A commit that reported failure may yet have happened. After a turn to write, it is no longer under way.
        self.database.write(Durability::Buffered).await?.commit().await?;
        let named = self.database.texts(sql!("SELECT file FROM segments WHERE file LIKE $1", pattern)).await?;
        made.retain(|name| !named.contains(name));
        self.remove_files(made).await
    }
}
