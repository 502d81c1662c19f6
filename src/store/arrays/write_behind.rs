//! Syncs a file while it is still being written, so that the sync which makes it durable has little left to wait for.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;

/// Shorter runs may be scattered over the file, and syncing among them would write the same pages again and again.
const LONG_RUN_BYTES: usize = 1 << 17;
/// Long runs ask for a sync each time that they come to this much.
pub const STEP_BYTES: usize = 1 << 20;

/// The default syncs nothing.
#[derive(Default)]
pub struct WriteBehind(Mutex<Option<Syncing>>);

struct Syncing {
    waiting_bytes: usize,
    requests: SyncSender<()>,
    thread: JoinHandle<io::Result<()>>,
}

impl WriteBehind {
    pub fn new(sync: impl Fn() -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (requests, received) = sync_channel(1);
        let thread = std::thread::Builder::new().spawn(move || received.iter().try_for_each(|()| sync()))?;
        Ok(Self(Mutex::new(Some(Syncing { waiting_bytes: 0, requests, thread }))))
    }

    /// Takes note of a run of consecutive bytes. It never waits for the disk.
    pub fn wrote(&self, bytes: usize) {
        if bytes >= LONG_RUN_BYTES
            && let Some(syncing) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)
        {
            syncing.waiting_bytes += bytes;
            if syncing.waiting_bytes >= STEP_BYTES {
                syncing.waiting_bytes = 0;
                // A request that is already waiting covers these bytes too, and `finish` reports a failure.
                syncing.requests.try_send(()).ok();
            }
        }
    }

    /// Waits for the syncs that were asked for. The system reports a lost write only once, so a failure here is final.
    pub fn finish(&self) -> io::Result<()> {
        let syncing = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Some(Syncing { requests, thread, .. }) = syncing else { return Ok(()) };
        drop(requests);
        thread.join().map_err(|_| io::Error::other("a sync panicked"))?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_step_of_long_runs_is_synced_and_its_failure_is_reported() {
        let runs = STEP_BYTES / LONG_RUN_BYTES;
        let cases = [(LONG_RUN_BYTES - 1, 100, false), (LONG_RUN_BYTES, runs - 1, false), (LONG_RUN_BYTES, runs, true)];
        for (bytes, runs, is_synced) in cases.into_iter().chain([(STEP_BYTES, 100, true)]) {
            let behind = WriteBehind::new(|| Err(io::ErrorKind::StorageFull.into())).unwrap();
            (0..runs).for_each(|_| behind.wrote(bytes));
            assert_eq!(
                behind.finish().err().map(|error| error.kind()),
                is_synced.then_some(io::ErrorKind::StorageFull)
            );
        }
    }
}
