//! Starts the Slurm engine of a server, and the worker that runs in each of its Slurm jobs.

use std::path::absolute;

use tokio_util::sync::CancellationToken;

use super::process::{runtime, signal};
use super::settings::ServeArgs;
use crate::domain::{Code, Error, Result};
use crate::runner::{Runners, prepare_server};
use crate::store::{self, Store, Use};
use crate::worker::slurm::{Engine, Options, Order};

/// Refuses a server that could not leave a job to a cluster.
pub fn check(args: &ServeArgs) -> Result<()> {
    if args.worker.store.database_url.is_none() || args.worker.store.array_store.is_none() {
        let detail = "--engine slurm needs PostgreSQL and an array store that the nodes share; give --database-url and --array-store";
        return Err(Error::new(Code::MissingArgument, detail));
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_missing = |program: &&str| !std::env::split_paths(&path).any(|folder| folder.join(program).is_file());
    ["sbatch", "squeue", "scancel"].into_iter().find(is_missing).map_or(Ok(()), |program| {
        Err(Error::new(
            Code::NotFound,
            format!("--engine slurm needs {program} on the PATH; run the server on a machine that can submit to Slurm"),
        ))
    })
}

pub fn engine(args: &ServeArgs, store: Store) -> Result<Engine> {
    let (cluster, own) = (&args.cluster, store.settings());
    // A task does not run in the server's folder.
    let array_store = match &own.array_store {
        Some(folder) if !folder.contains("://") => Some(absolute(folder)?.display().to_string()),
        bucket => bucket.clone(),
    };
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    Ok(Engine {
        name: format!("{}:{}", host.trim(), absolute(&own.data_dir)?.display()),
        options: Options {
            program: cluster.slurm_program.as_deref().map_or_else(std::env::current_exe, absolute)?,
            cpus: cluster.slurm_cpus,
            partition: cluster.slurm_partition.clone(),
            account: cluster.slurm_account.clone(),
            further: cluster.slurm_option.clone(),
        },
        order: Order {
            store: store::Settings { array_store, ..own.clone() },
            group: String::new(),
            job_time: args.worker.max_job_seconds,
            largest_bytes: args.largest_bytes(),
        },
        own_bytes: (args.worker.settings().slots > 0).then_some(own.memory_bytes),
        max_tasks: cluster.slurm_max_tasks as usize,
        poll: cluster.slurm_poll_seconds,
        store,
    })
}

/// `gpcsd slurm-task`.
pub fn work() -> Result<()> {
    prepare_server();
    let (order, folder, stop) =
        (Order::received()?, tempfile::Builder::new().prefix("gpcsd-").tempdir()?, CancellationToken::new());
    runtime()?.block_on(async {
        let (signal, stopping) = (signal(), stop.clone());
        tokio::spawn(async move {
            signal.await;
            stopping.cancel();
        });
        let settings = store::Settings { data_dir: folder.path().into(), ..order.store.clone() };
        let runners = Runners::new(Store::open(settings, Use::Exclusive).await?).await?;
        let outcome = order.carry_out(runners.clone(), stop).await;
        runners.close().await;
        runners.store().close().await;
        outcome
    })
}
