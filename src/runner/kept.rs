//! Fits that are factorised for live calls. Each stays in a runner of its own, which keeps its share of the budget.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::handle::{Runner, Seat};
use super::memory::ALLOWANCE_BYTES;
use super::tasks::Factorise;
use crate::budget::Budget;

const MOST_KEPT: usize = 16;
/// A fit that has not been called for this long is dropped: in any case, and at the latest when memory is short.
const LONGEST_IDLE: Duration = Duration::from_secs(24 * 3600);
const LONGEST_IDLE_WHEN_SHORT: Duration = Duration::from_secs(40);

pub type Slot = Arc<tokio::sync::Mutex<Option<(Runner, Seat)>>>;

#[derive(Default)]
pub struct KeptFits(Mutex<Vec<Entry>>);

struct Entry {
    key: Factorise,
    slot: Slot,
    called: Instant,
}

impl Entry {
    /// Its memory times how long it has been idle, or nothing if it is in use. So a large fit that was called once goes
    /// long before the small one of an experiment.
    fn waste_byte_seconds(&self) -> Option<f64> {
        let kept = self.slot.try_lock().ok().filter(|_| Arc::strong_count(&self.slot) == 1)?;
        let idle_seconds = self.called.elapsed().as_secs_f64();
        Some(
            kept.as_ref()
                .map_or(f64::INFINITY, |(runner, _)| (runner.share.bytes() + ALLOWANCE_BYTES) as f64 * idle_seconds),
        )
    }
}

/// Drops the entry that wastes most, of those that are not in use and may go.
fn drop_one(entries: &mut Vec<Entry>, may_go: impl Fn(&Entry, f64) -> bool) {
    let wastes = entries.iter().enumerate().filter_map(|(index, entry)| Some((index, entry.waste_byte_seconds()?)));
    let most = wastes.filter(|&(index, waste)| may_go(&entries[index], waste)).max_by(|a, b| a.1.total_cmp(&b.1));
    if let Some((index, _)) = most {
        entries.swap_remove(index);
    }
}

impl KeptFits {
    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn slot(&self, key: &Factorise) -> Slot {
        let mut entries = self.entries();
        if let Some(entry) = entries.iter_mut().find(|entry| entry.key == *key) {
            entry.called = Instant::now();
            return entry.slot.clone();
        }
        if entries.len() >= MOST_KEPT {
            drop_one(&mut entries, |_, _| true);
        }
        let slot = Slot::default();
        entries.push(Entry { key: key.clone(), slot: slot.clone(), called: Instant::now() });
        slot
    }

    /// While others wait for memory, a fit goes once it has wasted as much as the whole budget for a second.
    pub fn sweep(&self, budget: &Budget) {
        drop_one(&mut self.entries(), |entry, waste_byte_seconds| {
            let (idle, is_wasteful) = (entry.called.elapsed(), waste_byte_seconds > budget.total_bytes() as f64);
            idle > LONGEST_IDLE || (budget.is_short() && (is_wasteful || idle > LONGEST_IDLE_WHEN_SHORT))
        });
    }

    pub fn take_all(&self) -> Vec<Runner> {
        let kept = |entry: Entry| entry.slot.try_lock().ok()?.take();
        self.entries().drain(..).filter_map(kept).map(|(runner, _)| runner).collect()
    }
}
