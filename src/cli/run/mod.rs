//! `gpcsd run`: files in, results out, through the same API as any other client.

mod args;
mod contrast;
mod inputs;
mod results;
mod work;

use std::process::ExitCode;

use clap::Parser;
use tempfile::TempDir;

pub use self::args::RunArgs;
use self::inputs::Input;
use self::work::{AT_ONCE_HERE, Ending, Work};
use super::remote::{Remote, unwritable};
use super::server::{Server, runtime, signal};
use super::settings::{Engine, ServeArgs, StoreArgs};
use crate::domain::{Code, Error, Result};
use crate::store::{Role, Store, Use};

pub fn run(args: &RunArgs) -> ExitCode {
    let ending = attempt(args).unwrap_or_else(|error| {
        super::tell(format!("gpcsd: {error}"));
        Ending::of(&error, if error.code == Code::Internal { Ending::Hindered } else { Ending::Usage })
    });
    ExitCode::from(ending as u8)
}

/// Fails only for what stands in the way of every file.
fn attempt(args: &RunArgs) -> Result<Ending> {
    let (request, inputs) = (args.request()?, Input::all(&args.files)?);
    let is_taken =
        |input: &&Input| args.out.join(&input.name).read_dir().is_ok_and(|mut inside| inside.next().is_some());
    if let Some(input) = inputs.iter().find(is_taken).filter(|_| !args.overwrite) {
        let folder = args.out.join(&input.name);
        return Err(Error::invalid(format!("{} is not empty; give another --out, or --overwrite", folder.display())));
    }
    if let Some(url) = args.server.as_ref().filter(|url| !["http", "https"].contains(&url.scheme())) {
        return Err(Error::invalid(format!("--server is {url}; start it with http:// or https://")));
    }
    std::fs::create_dir_all(&args.out).map_err(unwritable(&args.out))?;
    let runtime = runtime()?;
    let (remote, _own) = match &args.server {
        Some(url) => (Remote::new(url.as_str(), args.token.clone(), false)?, None),
        None => own_server(&runtime).map(|(remote, own)| (remote, Some(own)))?,
    };
    let work = Work::new(args, remote, request);
    runtime.block_on(async {
        let ending = tokio::select! {
            ending = work.all(&inputs) => ending,
            () = signal() => Ok(Ending::Interrupted),
        };
        work.cancel_unfinished().await;
        ending
    })
}

/// A server in a temporary folder, with no limits but the machine's. Its token keeps out other users of the machine.
fn own_server(runtime: &tokio::runtime::Runtime) -> Result<(Remote, (Server, TempDir))> {
    let folder = tempfile::Builder::new().prefix("gpcsd-").tempdir().map_err(unwritable(&std::env::temp_dir()))?;
    let mut settings = ServeArgs::parse_from(["serve", "--listen", "127.0.0.1:0", "--max-job-seconds", "1e9"]);
    settings.worker.store = StoreArgs::in_folder(folder.path());
    (settings.worker.workers, settings.worker.import_root) = (Some(AT_ONCE_HERE), None);
    (settings.max_upload_mb, settings.worker.max_stored_mb) = (u32::MAX, u32::MAX);
    (settings.cluster.engine, settings.quota_mb, settings.expire_days) = (Engine::Local, None, None);
    let token = runtime.block_on(async {
        let store = Store::open(settings.worker.store.settings(), Use::Alongside).await?;
        let token = store.create_token("run", Role::Admin).await;
        store.close().await;
        token
    })?;
    let server = Server::start(&settings)?;
    Ok((Remote::new(&server.url(), Some(token), true)?, (server, folder)))
}
