//! The memory of `--memory-mb`, which all work shares.

use std::ops::{Deref, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::Notify;

use crate::domain::{Code, Error, Result};

/// Work of up to this size takes no share, so it never waits.
pub const SMALL_BYTES: u64 = 1 << 20;
/// How long a request waits for memory that others hold.
const PATIENCE: Duration = Duration::from_secs(60);

/// A handle that is cheap to clone. Whoever fits goes ahead, so a large wish holds up no smaller one.
#[derive(Clone)]
pub struct Budget(Arc<Account>);

struct Account {
    total_bytes: u64,
    free_bytes: AtomicU64,
    waiting: AtomicUsize,
    freed: Notify,
}

/// A part of the budget, which goes back when it is dropped.
pub struct Share {
    budget: Budget,
    bytes: u64,
}

/// A value with the share that pays for it.
pub struct Held<T> {
    pub value: T,
    pub share: Share,
}

impl Budget {
    pub fn new(total_bytes: u64) -> Self {
        let (waiting, freed) = Default::default();
        Self(Arc::new(Account { total_bytes, free_bytes: total_bytes.into(), waiting, freed }))
    }

    pub fn total_bytes(&self) -> u64 {
        self.0.total_bytes
    }

    pub fn used_bytes(&self) -> u64 {
        self.0.total_bytes - self.0.free_bytes.load(SeqCst)
    }

    /// Whether anyone is waiting for memory.
    pub fn is_short(&self) -> bool {
        self.0.waiting.load(SeqCst) > 0
    }

    pub fn nothing(&self) -> Share {
        Share { budget: self.clone(), bytes: 0 }
    }

    /// For a request. More than there is counts as all of it, so that what a larger server stored can still be read.
    pub async fn take(&self, bytes: u64) -> Result<Share> {
        let (mut share, bytes) = (self.nothing(), if bytes > SMALL_BYTES { bytes.min(self.total_bytes()) } else { 0 });
        patiently(share.grow(bytes..=bytes)).await?;
        Ok(share)
    }
}

/// Gives up a request's wait for memory after a while.
pub async fn patiently<T>(wait: impl Future<Output = T>) -> Result<T> {
    let detail = "other work holds the memory that this needs (--memory-mb); try again when it has ended";
    tokio::time::timeout(PATIENCE, wait).await.map_err(|_| Error::new(Code::Unavailable, detail))
}

impl Share {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Grows to as much of this range as is free. Tells whether it has reached the range.
    pub fn try_grow(&mut self, wanted: RangeInclusive<u64>) -> bool {
        let [least, most] = [wanted.start(), wanted.end()].map(|bytes| bytes.saturating_sub(self.bytes));
        let left = |free: u64| (free >= least).then(|| free.saturating_sub(most));
        let before = self.budget.0.free_bytes.fetch_update(SeqCst, SeqCst, left);
        before.map(|free| self.bytes += free.min(most)).is_ok()
    }

    /// The same, once the least of the range is free.
    pub async fn grow(&mut self, wanted: RangeInclusive<u64>) {
        struct Waiting(Budget);
        impl Drop for Waiting {
            fn drop(&mut self) {
                self.0.0.waiting.fetch_sub(1, SeqCst);
            }
        }
        let budget = self.budget.clone();
        loop {
            let freed = budget.0.freed.notified();
            if self.try_grow(wanted.clone()) {
                return;
            }
            budget.0.waiting.fetch_add(1, SeqCst);
            let _waiting = Waiting(budget.clone());
            freed.await;
        }
    }

    /// Moves all of it into a new share.
    pub fn split_off(&mut self) -> Self {
        Self { budget: self.budget.clone(), bytes: std::mem::take(&mut self.bytes) }
    }

    pub fn hold<T>(self, value: T) -> Held<T> {
        Held { value, share: self }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.budget.0.free_bytes.fetch_add(self.bytes, SeqCst);
            self.budget.0.freed.notify_waiters();
        }
    }
}

impl<T> Held<T> {
    pub fn try_map<U>(self, change: impl FnOnce(T) -> Result<U>) -> Result<Held<U>> {
        change(self.value).map(|value| self.share.hold(value))
    }
}

impl<T> Deref for Held<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::prelude::*;

    use super::*;
    use crate::numerics::testing::seeded_cases;

    #[tokio::test]
    async fn a_wish_that_must_wait_holds_up_no_smaller_one_and_is_met_once_there_is_room() {
        let budget = Budget::new(100 * SMALL_BYTES);
        let first = budget.take(60 * SMALL_BYTES).await.unwrap();
        let mut large = std::pin::pin!(budget.take(u64::MAX));
        assert!((&mut large).now_or_never().is_none() && budget.is_short());
        assert_eq!(budget.take(40 * SMALL_BYTES).await.unwrap().bytes(), 40 * SMALL_BYTES);
        drop(first);
        let all = large.await.unwrap();
        assert!(all.bytes() == budget.total_bytes() && !budget.is_short());
        assert_eq!(budget.take(SMALL_BYTES).await.unwrap().bytes(), 0);
    }

    proptest! {
        #![proptest_config(seeded_cases(64))]

        #[test]
        fn shares_never_come_to_more_than_the_budget(steps in prop::collection::vec((0..4usize, 0..120u64, 0..50u64), 0..60)) {
            let budget = Budget::new(100);
            let mut shares = [(); 4].map(|()| budget.nothing());
            for (index, least, more) in steps {
                let of_others = budget.used_bytes() - shares[index].bytes();
                prop_assert_eq!(shares[index].try_grow(least..=least + more), of_others + least <= 100);
                if more % 3 == 0 {
                    drop(shares[index].split_off());
                }
                prop_assert_eq!(shares.iter().map(Share::bytes).sum::<u64>(), budget.used_bytes());
            }
        }
    }
}
