//! This process's async runtime, and the signals that end it.

use tokio::runtime::Runtime;

use crate::domain::Result;

/// The async threads only pass messages, so a few are enough on any machine.
pub fn runtime() -> Result<Runtime> {
    let threads = rayon::current_num_threads().clamp(2, 4);
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?)
}

/// SIGTERM or Ctrl-C, from the moment of this call, which is made inside a runtime.
#[cfg(unix)]
pub fn signal() -> impl Future<Output = ()> {
    use tokio::signal::unix::{SignalKind, signal};
    let caught =
        signal(SignalKind::terminate()).and_then(|terminate| Ok((terminate, signal(SignalKind::interrupt())?)));
    async {
        let Ok((mut terminate, mut interrupt)) = caught else { return std::future::pending().await };
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(not(unix))]
pub async fn signal() {
    tokio::signal::ctrl_c().await.ok();
}
