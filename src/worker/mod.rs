//! Takes jobs from the store, gives each to a runner, and commits their results.

mod attempt;
mod monitor;
mod settings;
pub mod slurm;

use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::runner::Runners;
use crate::store::{Change, Room, Store};
pub use settings::{Post, Settings};

/// How often an idle worker looks for lapsed leases and for news that it missed.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const TIDY_EVERY: Duration = Duration::from_secs(600);

/// Works until `stop`, and returns once each of its jobs has ended or is back in the queue.
///
/// It takes only jobs whose estimates fit the budget together, so each is sure to get as much as its estimate.
pub async fn run(runners: Runners, settings: Settings, stop: CancellationToken) {
    let (store, budget_bytes) = (runners.store(), runners.store().budget().total_bytes());
    let mut changes = store.changes();
    let mut running = JoinSet::new();
    let mut promised_bytes = 0;
    while !stop.is_cancelled() {
        while running.len() < settings.slots {
            let free_bytes = budget_bytes.saturating_sub(promised_bytes);
            let room = Room { budget_bytes, free_bytes, is_idle: running.is_empty() };
            let claimed = store.claim(room, &settings.post.scope(), settings.lease).await;
            let Ok(Some(claim)) = claimed.inspect_err(|error| tracing::warn!(%error, "cannot take a job")) else {
                break;
            };
            let bytes = claim.memory_bytes;
            promised_bytes += bytes;
            running.spawn(attempt::run(runners.clone(), settings.clone(), claim, stop.clone()).map(move |()| bytes));
        }
        let queued = async { while !matches!(changes.recv().await, Ok(Change::Queued) | Err(RecvError::Lagged(_))) {} };
        tokio::select! {
            Some(Ok(bytes)) = running.join_next() => promised_bytes -= bytes,
            () = queued => {}
            () = tokio::time::sleep(LOOK_EVERY) => {}
            () = stop.cancelled() => {}
        }
    }
    running.join_all().await;
}

/// Tidies the store now and then, for as long as it is polled.
pub async fn keep_tidy(store: Store) {
    loop {
        if let Err(error) = store.tidy().await {
            tracing::error!(%error, "cannot tidy the store");
        }
        tokio::time::sleep(store.settings().expiry.map_or(TIDY_EVERY, |expiry| expiry.clamp(LOOK_EVERY, TIDY_EVERY)))
            .await;
    }
}
