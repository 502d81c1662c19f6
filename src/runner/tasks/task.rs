//! What a task provides, and what it is given.

use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;

use crate::domain::Result;
use crate::jobs::prediction::Live;
use crate::runner::messages::{News, Parcel};
use crate::store::{Store, StoreCatalog};

/// Work that can be started again from nothing, at any moment.
pub trait Task: Serialize + DeserializeOwned {
    const NAME: &str;
    /// What an error calls it, and what a user can do if it takes too much.
    const WORK: &str;
    const REMEDY: &str;
    type Answer: Serialize + DeserializeOwned;

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<Self::Answer>>;

    /// If it makes files, what they are named after. They are removed before it is started again.
    fn maker_id(&self) -> Option<&str> {
        None
    }
}

pub struct Context {
    pub(super) store: Store,
    /// Tells the server.
    pub(super) tell: fn(News),
    /// The fit that this runner keeps for live calls.
    pub(super) live: OnceLock<Live>,
}

impl Context {
    pub fn new(store: Store, tell: fn(News)) -> Self {
        Self { store, tell, live: OnceLock::new() }
    }

    pub fn keeps_a_fit(&self) -> bool {
        self.live.get().is_some()
    }

    pub(super) fn catalog(&self) -> StoreCatalog {
        StoreCatalog::new(self.store.clone(), Vec::new())
    }
}

/// Waits for the store.
pub fn wait<T>(read: impl Future<Output = T>) -> T {
    Handle::current().block_on(read)
}
