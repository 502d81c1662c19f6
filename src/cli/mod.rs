//! Arguments and start-up.

mod admin;
mod cluster;
mod demo;
mod output;
mod private;
mod process;
mod remote;
mod run;
mod server;
mod settings;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::domain::Result;
use output::{LogFormat, say, start_logging, tell};
use settings::{ServeArgs, StoreArgs, WorkerArgs};

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Which events to log, such as `debug` or `warn` [default: info for serve and worker, else warn]
    #[arg(long, global = true, env = "GPCSD_LOG", help_heading = "Logging", value_name = "FILTER")]
    log: Option<String>,
    /// How log lines are written to standard error
    #[arg(long, global = true, env = "GPCSD_LOG_FORMAT", help_heading = "Logging", default_value = "text")]
    log_format: LogFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Estimate the CSD of files, with no server to set up
    Run(Box<run::RunArgs>),
    /// Start the service
    Serve(Box<ServeArgs>),
    /// Start the service with a simulated two-probe study in it, and open the dashboard
    Demo(Box<demo::DemoArgs>),
    /// Run jobs for a service that keeps its queue in PostgreSQL
    Worker(WorkerArgs),
    /// Make, list and revoke access tokens
    Token(admin::TokenArgs),
    /// Copy everything into a new data folder; the service can keep running
    Backup(admin::BackupArgs),
    /// Fill an empty store, of any kind, from a backup
    Restore(admin::RestoreArgs),
    /// Verify the database and every array; the service can keep running
    Check(StoreArgs),
    /// Print the OpenAPI document
    Openapi,
    /// Serve the program that starts this alone, until it closes standard input; Python's `Client.local()` does
    #[command(hide = true)]
    Private {
        /// The data folder [default: a temporary one]
        folder: Option<PathBuf>,
    },
    /// Do the work that a server or a worker sends; they start this themselves
    #[command(hide = true)]
    Runner,
    /// Run jobs inside a Slurm job; a server with `--engine slurm` submits this itself
    #[command(hide = true)]
    SlurmTask,
}

/// Runs the `gpcsd` command.
pub fn main() -> ExitCode {
    let Cli { command, log, log_format } = Cli::parse();
    let usual_level =
        if matches!(command, Command::Serve(_) | Command::Worker(_) | Command::SlurmTask) { "info" } else { "warn" };
    crate::store::install_tls();
    let format_name = if matches!(log_format, LogFormat::Json) { "json" } else { "text" };
    crate::runner::pass_on(["--log", log.as_deref().unwrap_or("warn"), "--log-format", format_name]);
    let outcome = start_logging(log.as_deref().unwrap_or(usual_level), log_format).and_then(|()| run(command));
    outcome.inspect_err(|error| tell(format!("gpcsd: {error}"))).unwrap_or(ExitCode::FAILURE)
}

fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Run(args) => return Ok(run::run(&args)),
        Command::Serve(args) => server::serve(&args)?,
        Command::Demo(args) => demo::run(&args)?,
        Command::Worker(args) => server::work(&args)?,
        Command::Token(args) => process::runtime()?.block_on(args.run())?,
        Command::Backup(args) => process::runtime()?.block_on(args.run())?,
        Command::Restore(args) => process::runtime()?.block_on(args.run())?,
        Command::Check(args) => process::runtime()?.block_on(admin::check(&args))?,
        Command::Private { folder } => private::serve(folder.as_deref())?,
        Command::Runner => crate::runner::serve_tasks()?,
        Command::SlurmTask => cluster::work()?,
        Command::Openapi => say(format!("{:#}", crate::api::document())),
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn each_flag_of_serve_is_also_a_variable_of_the_same_name() {
        let cli = Cli::command();
        for flag in cli.find_subcommand("serve").unwrap().get_arguments().chain(cli.get_arguments()) {
            let variable = format!("GPCSD_{}", flag.get_long().unwrap().to_uppercase().replace('-', "_"));
            assert_eq!(flag.get_env(), Some(variable.as_ref()));
        }
    }
}
