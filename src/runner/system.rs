//! What the operating system lets a server and its runners do. Where it offers nothing, these do nothing.

use std::path::PathBuf;

/// The running program, which on Linux is found even after an upgrade has replaced its file.
pub fn own_program() -> std::io::Result<PathBuf> {
    let link = PathBuf::from("/proc/self/exe");
    if cfg!(target_os = "linux") && link.exists() { Ok(link) } else { std::env::current_exe() }
}

/// Sets up the process that answers requests. Gives how many files it may have open.
pub fn prepare_server() -> u64 {
    // Left alone, glibc keeps freed blocks of up to 32 MB for each thread, long after their shares have gone back.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: any values are sound.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 2 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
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

pub fn prepare_runner() {
    // Ctrl-C and systemd signal every process of the service. It is for the server to give work its grace.
    #[cfg(unix)]
    // SAFETY: ignoring a signal runs no code.
    unsafe {
        libc::signal(libc::SIGINT, libc::SIG_IGN);
        libc::signal(libc::SIGTERM, libc::SIG_IGN);
    }
    if cfg!(target_os = "linux") {
        // If the machine itself runs out of memory, a runner is killed before the server.
        std::fs::write("/proc/self/oom_score_adj", "1000").ok();
        std::fs::write("/proc/self/comm", "gpcsd").ok();
    }
}

/// Lets other threads go ahead of this one. Only Linux keeps a priority for each thread.
pub fn give_way(#[cfg_attr(not(target_os = "linux"), expect(unused_variables))] niceness: i32) {
    #[cfg(target_os = "linux")]
    rustix::process::nice(niceness).ok();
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
