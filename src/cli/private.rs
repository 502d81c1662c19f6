//! A server for one program alone: that of `gpcsd run`, and of Python's `Client.local()`.

use std::io;
use std::path::Path;

use clap::Parser;
use tempfile::TempDir;

use super::remote::unwritable;
use super::server::Server;
use super::settings::{Engine, ServeArgs, StoreArgs};
use crate::domain::Result;
use crate::store::new_secret;

/// It has no limits but the machine's, and its token keeps out the machine's other users.
pub struct Private {
    pub server: Server,
    pub token: String,
    /// It is removed after the server has stopped.
    temporary: Option<TempDir>,
}

impl Private {
    /// In this folder, or else in a temporary one.
    pub fn start(folder: Option<&Path>, workers: Option<usize>) -> Result<Self> {
        let (folder, temporary) = match folder {
            Some(folder) => (folder.to_owned(), None),
            None => {
                let made = TempDir::with_prefix("gpcsd-").map_err(unwritable(&std::env::temp_dir()))?;
                (made.path().to_owned(), Some(made))
            }
        };
        // The environment may describe a lab's server, whose store and limits are not for this one.
        let mut settings = ServeArgs::parse_from(["serve", "--listen", "127.0.0.1:0", "--max-job-seconds", "1e9"]);
        settings.worker.store = StoreArgs::in_folder(&folder);
        (settings.worker.workers, settings.worker.import_root) = (workers, None);
        (settings.max_upload_mb, settings.worker.max_stored_mb) = (u32::MAX, u32::MAX);
        (settings.cluster.engine, settings.quota_mb, settings.expire_days) = (Engine::Local, None, None);
        let token = new_secret();
        Ok(Self { server: Server::start(&settings, Some(token.clone()))?, token, temporary })
    }
}

/// Prints its address and token, and serves until standard input closes, as it does however the parent ends.
pub fn serve(folder: Option<&Path>) -> Result<()> {
    let Private { server, token, temporary } = Private::start(folder, None)?;
    let (close, closed) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || close.send(io::copy(&mut io::stdin(), &mut io::sink())));
    let line = format!("{} {token}", server.url());
    server.running.announce_and_wait_for(&line, async { drop(closed.await) });
    drop(temporary);
    Ok(())
}
