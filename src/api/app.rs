//! The state of a server.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::durations::Durations;
use super::settings::{Access, Limits};
use super::shelf::Shelf;
use crate::runner::Runners;
use crate::store::Store;

/// What the handlers share.
pub struct Shared {
    pub store: Store,
    pub limits: Limits,
    pub access: Access,
    /// Ends waits and event streams when the server stops.
    pub stop: CancellationToken,
    pub runners: Runners,
    /// The threads that downloads may have, so that many of them leave some for the rest.
    pub readers: Arc<Semaphore>,
    pub durations: Durations,
    pub shelf: Shelf,
}

pub type App = Arc<Shared>;
