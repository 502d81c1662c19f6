//! What the operating system lets a server and its runners do. Where it offers nothing, these do nothing.

use std::path::PathBuf;
use std::time::Duration;

/// The running program, which on Linux is found even after an upgrade has replaced its file.
pub fn own_program() -> std::io::Result<PathBuf> {
    let link = PathBuf::from("/proc/self/exe");
    if cfg!(target_os = "linux") && link.exists() { Ok(link) } else { std::env::current_exe() }
}

/// Sets up the process that answers requests, before it has started its threads. Gives how many files it may have open.
pub fn prepare_server() -> u64 {
    schedule(0, Duration::from_micros(300));
    // Left alone, glibc keeps freed blocks of up to 32 MB for each thread, long after their shares have gone back.
    keep_freed_blocks(2 << 20);
    #[cfg(unix)]
    {
        use rustix::process::{Resource::Nofile, Rlimit, getrlimit, setrlimit};
        // macOS refuses more than this, whatever its hard limit says.
        const WANTED: u64 = 10_240;
        let Rlimit { current, maximum } = getrlimit(Nofile);
        let current = current.map(|current| current.max(maximum.map_or(WANTED, |most| most.min(WANTED))));
        setrlimit(Nofile, Rlimit { current, maximum }).ok();
        getrlimit(Nofile).current.unwrap_or(u64::MAX)
    }
    #[cfg(not(unix))]
    u64::MAX
}

/// Has glibc keep freed blocks below this size for the next use, and give larger ones back at once.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_freed_blocks(bytes: i32) {
    // SAFETY: any values are sound.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, bytes);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * bytes);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn keep_freed_blocks(_: i32) {}

/// Asks for a large block to be mapped in huge pages. Faulting it in 4 kB at a time can cost more than the work done on it.
pub fn prefer_huge_pages(block: *mut u8, bytes: usize) {
    const HUGE_BYTES: usize = 2 << 20;
    let skipped = block.align_offset(HUGE_BYTES);
    let whole = bytes.saturating_sub(skipped) / HUGE_BYTES * HUGE_BYTES;
    if whole > 0 && !block.is_null() {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies inside the block, and the advice changes nothing that it holds.
        unsafe {
            libc::madvise(block.add(skipped).cast(), whole, libc::MADV_HUGEPAGE);
        }
    }
}

pub fn prepare_runner() {
    // A search frees and takes the same matrices at every step. But `trim` cannot reach the end of a thread's heap, where
    // twice this much may stay and count against a task's grant.
    keep_freed_blocks(4 << 20);
    // Ctrl-C and systemd signal every process of the service. It is for the server to give work its grace.
    #[cfg(unix)]
    // SAFETY: ignoring a signal runs no code.
    unsafe {
        libc::signal(libc::SIGINT, libc::SIG_IGN);
        libc::signal(libc::SIGTERM, libc::SIG_IGN);
    }
    #[cfg(target_os = "linux")]
    {
        [libc::STDIN_FILENO, libc::STDOUT_FILENO].into_iter().for_each(widen);
        // If the machine itself runs out of memory, a runner is killed before the server.
        std::fs::write("/proc/self/oom_score_adj", "1000").ok();
        std::fs::write("/proc/self/comm", "gpcsd").ok();
    }
}

/// Lets other threads go ahead of this one. Only Linux keeps a priority for each thread.
pub fn give_way(niceness: i32) {
    if niceness > 0 {
        schedule(niceness, Duration::ZERO);
    }
}

/// Adds to this thread's niceness and sets its time slice, where zero is the usual one. Threads and processes that it
/// starts inherit both. Since Linux 6.12, a thread that wakes need not wait for the end of a longer slice than its own.
#[cfg(target_os = "linux")]
fn schedule(niceness: i32, slice: Duration) {
    let Ok(nice) = rustix::process::nice(niceness) else { return };
    // SAFETY: the attributes are plain numbers, and live through the call, which is told their size.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            let (size, sched_runtime) = (size_of::<libc::sched_attr>() as u32, slice.as_nanos() as u64);
            let attributes = libc::sched_attr { size, sched_nice: nice, sched_runtime, ..std::mem::zeroed() };
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn schedule(_: i32, _: Duration) {}

/// Lets a trial pass through a pipe in one go.
#[cfg(target_os = "linux")]
fn widen(pipe: std::os::fd::RawFd) {
    // SAFETY: it only resizes a buffer, or fails.
    unsafe { libc::fcntl(pipe, libc::F_SETPIPE_SZ, 1 << 18) };
}

/// The memory that the process really has, less what files back. Only Linux says.
pub fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?.split_whitespace().next()?;
    kibibytes.parse::<u64>().ok().map(|kibibytes| kibibytes << 10)
}

/// Gives freed memory back to the system.
pub fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only what has been freed.
    unsafe {
        libc::malloc_trim(0);
    }
}
