//! Fits that are factorised for live calls. Each stays in a runner of its own, which keeps its share of the budget.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::handle::{RUNNER_BYTES, Runner, Seat};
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
    is_called_again: bool,
}

impl Entry {
    /// Its memory, or nothing if it is in use.
    fn idle_bytes(&self) -> Option<u64> {
        let kept = self.slot.try_lock().ok().filter(|_| Arc::strong_count(&self.slot) == 1)?;
        Some(kept.as_ref().map_or(0, |(runner, _)| runner.share.bytes() + RUNNER_BYTES))
    }

    fn waste_byte_seconds(&self) -> Option<f64> {
        self.idle_bytes().map(|bytes| bytes as f64 * self.called.elapsed().as_secs_f64())
    }
}

/// Drops one of the entries that are not in use and may go, and tells whether there was one. Those that were called
/// only once go first, so the fit of an experiment outlasts them; and then the one that wastes most.
fn drop_one(entries: &mut Vec<Entry>, may_go: impl Fn(&Entry, f64) -> bool) -> bool {
    let wastes = entries.iter().enumerate().filter_map(|(index, entry)| Some((index, entry.waste_byte_seconds()?)));
    let candidates = wastes.filter(|&(index, waste)| may_go(&entries[index], waste));
    let first = candidates.max_by_key(|&(index, waste)| (!entries[index].is_called_again, waste as u64));
    first.map(|(index, _)| entries.swap_remove(index)).is_some()
}

impl KeptFits {
    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A new one first makes room, so that those beside it hold at most half of the budget.
    pub fn slot(&self, key: &Factorise, budget: &Budget) -> Slot {
        let mut entries = self.entries();
        if let Some(entry) = entries.iter_mut().find(|entry| entry.key == *key) {
            (entry.called, entry.is_called_again) = (Instant::now(), true);
            return entry.slot.clone();
        }
        // These were never factorised.
        entries.retain(|entry| entry.idle_bytes() != Some(0));
        let is_full = |entries: &[Entry]| {
            let bytes: u64 = entries.iter().filter_map(Entry::idle_bytes).sum();
            entries.len() >= MOST_KEPT || (entries.len() > 1 && bytes > budget.total_bytes() / 2)
        };
        while is_full(&entries) && drop_one(&mut entries, |_, _| true) {}
        let slot = Slot::default();
        entries.push(Entry { key: key.clone(), slot: slot.clone(), called: Instant::now(), is_called_again: false });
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
