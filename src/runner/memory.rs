//! Holds a runner to the memory that it was granted.
//!
//! Every allocation is counted before it is made. One that would pass the grant waits while the server is asked for
//! more, and the server either grants that or kills the runner. What Rust does not allocate is caught by [`watch`].

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use super::system::{prefer_huge_pages, resident_bytes, trim};

/// What a task may use without a share of the budget.
pub const ALLOWANCE_BYTES: u64 = 8_000_000;
/// What a runner has resident beside its task: stacks, its connection and the like.
const OWN_BYTES: u64 = 8_000_000;
/// A thread adds to the count in steps of this size, so that threads do not contend for it.
const STEP_BYTES: i64 = 1 << 15;
/// What the system's allocator adds to a block.
const HEADER_BYTES: i64 = 16;
const WATCH_EVERY: Duration = Duration::from_millis(50);

static USED: AtomicI64 = AtomicI64::new(0);
static PEAK: AtomicI64 = AtomicI64::new(0);
static IS_AT_WORK: AtomicBool = AtomicBool::new(false);
/// Changes with `GRANTING` held.
static GRANTED: AtomicI64 = AtomicI64::new(i64::MAX);
static GRANTING: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
/// Asks the server. Only a runner has it, so in other processes nothing is counted.
static ASK: OnceLock<fn(u64)> = OnceLock::new();

thread_local! {
    static UNCOUNTED: Cell<i64> = const { Cell::new(0) };
    /// True for a thread that is asking, and for the one that receives grants.
    static NEVER_WAITS: Cell<bool> = const { Cell::new(false) };
}

/// The system's allocator, which in a runner keeps count.
pub struct Metered;

// SAFETY: every call goes to the system's allocator as it came, and nothing here unwinds.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout, layout.size() as i64 + HEADER_BYTES);
        advised(unless_refused(unsafe { System.alloc(layout) }), layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout, layout.size() as i64 + HEADER_BYTES);
        advised(unless_refused(unsafe { System.alloc_zeroed(layout) }), layout)
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(layout, size as i64 - layout.size() as i64);
        unless_refused(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(layout, -(layout.size() as i64) - HEADER_BYTES);
        unsafe { System.dealloc(block, layout) }
    }
}

/// Only faer aligns to pages, for buffers of twice the processor's last cache of which it touches little.
#[inline]
fn is_counted(layout: Layout) -> bool {
    ASK.get().is_some() && layout.align() < 4096
}

/// A block that is counted is paid for in full, so huge pages cannot take it past its grant.
#[inline]
fn advised(block: *mut u8, layout: Layout) -> *mut u8 {
    if is_counted(layout) {
        prefer_huge_pages(block, layout.size());
    }
    block
}

#[inline]
fn count(layout: Layout, change_bytes: i64) {
    if !is_counted(layout) {
        return;
    }
    let uncounted = UNCOUNTED.get().saturating_add(change_bytes);
    if uncounted.abs() < STEP_BYTES {
        return UNCOUNTED.set(uncounted);
    }
    UNCOUNTED.set(0);
    let used = USED.fetch_add(uncounted, Relaxed).saturating_add(uncounted);
    if uncounted > 0 {
        PEAK.fetch_max(used, Relaxed);
        secure(used);
    }
}

/// A block that the system refuses is past any limit, and the task ends as one that passed its own.
fn unless_refused(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        secure(i64::MAX);
    }
    block
}

/// Returns once the grant is at least this much.
fn secure(bytes: i64) {
    let is_short = || GRANTED.load(Relaxed) < bytes;
    if let (true, Some(ask)) = (is_short(), ASK.get())
        && !NEVER_WAITS.replace(true)
    {
        ask(bytes.unsigned_abs());
        let granting = GRANTING.0.lock().unwrap_or_else(PoisonError::into_inner);
        drop(GRANTING.1.wait_while(granting, |()| is_short()));
        NEVER_WAITS.set(false);
    }
}

/// Starts to count. The calling thread is the one that will receive grants.
pub fn start(ask: fn(u64)) -> std::io::Result<()> {
    NEVER_WAITS.set(true);
    ASK.get_or_init(|| ask);
    if resident_bytes().is_some() {
        std::thread::Builder::new().name("memory".into()).spawn(watch)?;
    }
    Ok(())
}

pub fn grant(bytes: u64) {
    let _granting = GRANTING.0.lock().unwrap_or_else(PoisonError::into_inner);
    GRANTED.store(bytes.try_into().unwrap_or(i64::MAX), Relaxed);
    GRANTING.1.notify_all();
}

/// A runner that holds nothing of earlier tasks counts from nothing again, since threads that ended leave a drift.
pub fn begin_task(granted_bytes: u64, holds_nothing: bool) {
    if holds_nothing {
        USED.store(0, Relaxed);
    }
    grant(granted_bytes);
    IS_AT_WORK.store(true, Relaxed);
}

/// Gives the most that was in use.
pub fn end_task() -> u64 {
    IS_AT_WORK.store(false, Relaxed);
    PEAK.swap(0, Relaxed).unsigned_abs()
}

/// Holds the resident size to the grant as well.
fn watch() {
    let of_task = || resident_bytes().unwrap_or(0).saturating_sub(OWN_BYTES) as i64;
    loop {
        std::thread::sleep(WATCH_EVERY);
        if IS_AT_WORK.load(Relaxed) && of_task() > GRANTED.load(Relaxed) {
            trim();
            secure(of_task());
        }
    }
}
