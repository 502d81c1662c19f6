//! Starts and stops a server or a worker inside this process.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::cluster;
use super::process::{runtime, signal};
use super::settings::{ServeArgs, WorkerArgs};
use crate::api::{self, Access};
use crate::domain::{Code, Error, Result};
use crate::runner::{Runners, prepare_server};
use crate::store::{Store, Use};
use crate::worker;

/// How long a database that does not answer can delay the end of the process.
const CLOSING: Duration = Duration::from_secs(3);

/// Workers, and whatever is served beside them, on threads of their own. Dropping it stops them gracefully.
pub struct Running {
    stop: CancellationToken,
    task: JoinHandle<()>,
    /// It is taken only to be shut down.
    runtime: Option<Runtime>,
}

impl Running {
    /// Says that the process is ready, once a signal would stop it gracefully. Returns when it has so stopped.
    pub fn announce_and_wait(self, line: &str) {
        self.announce_and_wait_for(line, std::future::pending());
    }

    /// The same, but it also stops at `end`.
    pub fn announce_and_wait_for(self, line: &str, end: impl Future<Output = ()>) {
        let Some(runtime) = &self.runtime else { return };
        runtime.block_on(async {
            let signal = signal();
            super::say(line);
            tokio::select! {
                () = signal => {}
                () = end => {}
            }
        });
    }
}

impl Drop for Running {
    /// A second signal ends the wait. Nothing is lost then either, but running jobs use up an attempt.
    fn drop(&mut self) {
        self.stop.cancel();
        let Some(runtime) = self.runtime.take() else { return };
        runtime.block_on(async {
            tokio::select! {
                _ = &mut self.task => {}
                () = signal() => {}
            }
        });
        runtime.shutdown_background();
    }
}

/// The API and its workers.
pub struct Server {
    address: SocketAddr,
    pub running: Running,
}

impl Server {
    /// Returns once requests are being taken.
    pub fn start(args: &ServeArgs, private_token: Option<String>) -> Result<Self> {
        let open_files = prepare_server();
        let (runtime, stop) = (runtime()?, CancellationToken::new());
        let (runners, listener) = runtime.block_on(open(args))?;
        let address = listener.local_addr()?;
        let access = Access { origins: args.cors_origin.clone(), any_host: args.allow_anonymous, private_token };
        let router = runtime.block_on(async { api::router(runners.clone(), args.limits(), access, stop.clone()) });
        let serving = api::serve(listener, router, open_files, stop.clone());
        if args.has_cluster() {
            runtime
                .spawn(stop.clone().run_until_cancelled_owned(cluster::engine(args, runners.store().clone())?.run()));
        }
        let task = runtime.spawn(run_with(serving, runners, args.worker_settings(), stop.clone()));
        Ok(Self { address, running: Running { stop, task, runtime: Some(runtime) } })
    }

    /// Where a client on this machine finds it, with no slash at the end.
    pub fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        format!("http://{address}")
    }
}

async fn open(args: &ServeArgs) -> Result<(Runners, TcpListener)> {
    if args.has_cluster() {
        cluster::check(args)?;
    }
    let store = Store::open(args.store_settings(), Use::Exclusive).await?;
    if !args.listen.ip().is_loopback() && !args.allow_anonymous && !store.has_tokens().await? {
        return Err(Error::new(
            Code::Forbidden,
            format!(
                "--listen {} would let anyone on the network read and delete data; \
                 first run `gpcsd token create NAME --role admin`, or pass --allow-anonymous",
                args.listen
            ),
        ));
    }
    let listener = TcpListener::bind(args.listen).await.map_err(|error| {
        let detail = format!("cannot listen on {}: {error}; choose another with --listen", args.listen);
        Error::new(Code::Unavailable, detail)
    })?;
    Ok((Runners::new(store).await?, listener))
}

/// `gpcsd serve`.
pub fn serve(args: &ServeArgs) -> Result<()> {
    let server = Server::start(args, None)?;
    let line = format!("listening on {}", server.url());
    server.running.announce_and_wait(&line);
    Ok(())
}

/// `gpcsd worker`.
pub fn work(args: &WorkerArgs) -> Result<()> {
    if args.store.database_url.is_none() || args.store.array_store.is_none() {
        let detail = "a worker needs the --database-url and the --array-store of the server that it works for";
        return Err(Error::new(Code::MissingArgument, detail));
    }
    if args.workers == Some(0) {
        return Err(Error::invalid(
            "--workers is 0, so this worker would run nothing; give 1 or more, or leave it out",
        ));
    }
    prepare_server();
    let (runtime, stop) = (runtime()?, CancellationToken::new());
    let runners =
        runtime.block_on(async { Runners::new(Store::open(args.store_settings(), Use::Exclusive).await?).await })?;
    let task = runtime.spawn(run_with(async {}, runners, args.settings(), stop.clone()));
    Running { stop, task, runtime: Some(runtime) }.announce_and_wait("waiting for jobs");
    Ok(())
}

/// Runs jobs beside `serving` until `stop`, gives both their grace, and closes the store.
async fn run_with(
    serving: impl Future<Output = ()>,
    runners: Runners,
    settings: worker::Settings,
    stop: CancellationToken,
) {
    let store = runners.store();
    let upkeep = [tokio::spawn(worker::keep_tidy(store.clone())), tokio::spawn(runners.clone().keep_trim())];
    let working = tokio::spawn(worker::run(runners.clone(), settings.clone(), stop.clone()));
    let grace_ends = async {
        stop.cancelled().await;
        tracing::info!("stopping");
        tokio::time::sleep(settings.grace).await;
    };
    tokio::select! {
        () = serving => {}
        () = grace_ends => {}
    }
    stop.cancelled().await;
    upkeep.iter().for_each(JoinHandle::abort);
    tokio::time::timeout(settings.grace + CLOSING, working).await.ok();
    tokio::time::timeout(CLOSING, runners.close()).await.ok();
    tokio::time::timeout(CLOSING, store.close()).await.ok();
}
