//! The settings of a store, a worker and a server. Each flag has a variable in the environment.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use axum::http::{HeaderValue, Uri};
use clap::{Args, Parser, ValueEnum, value_parser};

use crate::{api, store, worker};

const MB: u64 = 1_000_000;
const DAY_SECONDS: f64 = 86_400.0;

#[derive(Clone, Args)]
#[command(next_help_heading = "Storage")]
pub struct StoreArgs {
    /// The folder that holds everything, or with the next two flags only temporary files
    #[arg(long, env = "GPCSD_DATA_DIR", default_value = "gpcsd-data", value_name = "DIR", global = true)]
    pub data_dir: PathBuf,
    /// A postgres:// URL to use in place of SQLite
    #[arg(long, env = "GPCSD_DATABASE_URL", hide_env_values = true, value_name = "URL", global = true)]
    pub database_url: Option<String>,
    /// A shared folder or s3://bucket/prefix for the arrays
    #[arg(long, env = "GPCSD_ARRAY_STORE", value_name = "PLACE", global = true)]
    pub array_store: Option<String>,
}

#[derive(Clone, Args)]
pub struct WorkerArgs {
    #[command(flatten)]
    pub store: StoreArgs,
    /// A folder whose files requests may import
    #[arg(long, env = "GPCSD_IMPORT_ROOT", value_name = "DIR")]
    pub import_root: Option<PathBuf>,
    /// Jobs that run at once, sharing the cores; 0 leaves them to `gpcsd worker` [default: the cores, from 2 to 8]
    #[arg(long, env = "GPCSD_WORKERS", value_name = "N", help_heading = "Jobs")]
    pub workers: Option<usize>,
    /// The memory that jobs and requests share, and so the most for one [default: half of the machine's]
    #[arg(long, env = "GPCSD_MEMORY_MB", value_name = "MB", help_heading = "Jobs")]
    pub memory_mb: Option<u32>,
    /// The longest that a job may run
    #[arg(long, env = "GPCSD_MAX_JOB_SECONDS", default_value = "21600", value_parser = seconds)]
    #[arg(value_name = "S", help_heading = "Jobs")]
    pub max_job_seconds: Duration,
    /// The most that one upload or job may store
    #[arg(long, env = "GPCSD_MAX_STORED_MB", default_value_t = 100_000, value_name = "MB", help_heading = "Jobs")]
    pub max_stored_mb: u32,
    /// How often a job is started if its process keeps dying
    #[arg(long, env = "GPCSD_MAX_ATTEMPTS", default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    #[arg(value_name = "N", help_heading = "Jobs")]
    pub max_attempts: u32,
    /// How long a silent worker keeps its jobs before others take them over
    #[arg(long, env = "GPCSD_LEASE_SECONDS", default_value = "10", value_parser = lease_seconds)]
    #[arg(value_name = "S", help_heading = "Jobs")]
    pub lease_seconds: Duration,
    /// How long requests and jobs get to finish after SIGTERM; jobs then go back to the queue
    #[arg(long, env = "GPCSD_GRACE_SECONDS", default_value = "5", value_parser = seconds)]
    #[arg(value_name = "S", help_heading = "Jobs")]
    pub grace_seconds: Duration,
}

/// `ServeArgs::parse_from(["serve", ...])` gives the settings for a server inside another command.
#[derive(Clone, Parser)]
pub struct ServeArgs {
    /// The address and port; port 0 takes any free one
    #[arg(long, env = "GPCSD_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
    pub listen: SocketAddr,
    /// Listen beyond loopback though there are no tokens, so that anyone who can connect is an admin
    #[arg(long, env = "GPCSD_ALLOW_ANONYMOUS", value_parser = clap::builder::BoolishValueParser::new())]
    pub allow_anonymous: bool,
    /// A site whose pages may call the API, such as https://lab.example.org; can be repeated
    #[arg(long, env = "GPCSD_CORS_ORIGIN", value_delimiter = ',', value_parser = origin, value_name = "ORIGIN")]
    pub cors_origin: Vec<HeaderValue>,
    /// The largest request body, before and after it is unpacked
    #[arg(long, env = "GPCSD_MAX_UPLOAD_MB", default_value_t = 20_000, value_name = "MB")]
    pub max_upload_mb: u32,
    /// The most unfinished jobs that one owner may have
    #[arg(long, env = "GPCSD_MAX_QUEUED_JOBS", default_value_t = 10_000, value_name = "N")]
    pub max_queued_jobs: usize,
    /// The most that one owner may store [default: no limit]
    #[arg(long, env = "GPCSD_QUOTA_MB", value_name = "MB")]
    pub quota_mb: Option<u32>,
    /// Remove the large arrays of results that can be made again, this long after their last use [default: never]
    #[arg(long, env = "GPCSD_EXPIRE_DAYS", value_parser = days, value_name = "DAYS")]
    pub expire_days: Option<Duration>,
    #[command(flatten)]
    pub worker: WorkerArgs,
    #[command(flatten)]
    pub cluster: ClusterArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Engine {
    /// On this machine, and on any `gpcsd worker`
    Local,
    /// On a Slurm cluster, but for short ones
    Slurm,
}

#[derive(Clone, Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Where jobs run
    #[arg(long, env = "GPCSD_ENGINE", default_value = "local")]
    pub engine: Engine,
    /// The partition of each Slurm job
    #[arg(long, env = "GPCSD_SLURM_PARTITION", value_name = "NAME")]
    pub slurm_partition: Option<String>,
    /// The account of each
    #[arg(long, env = "GPCSD_SLURM_ACCOUNT", value_name = "NAME")]
    pub slurm_account: Option<String>,
    /// A further option of sbatch, such as --qos=long; can be repeated, or put one on each line of the variable
    #[arg(long, env = "GPCSD_SLURM_OPTION", value_delimiter = '\n', allow_hyphen_values = true, value_parser = long_option, value_name = "OPTION")]
    pub slurm_option: Vec<String>,
    /// The cores of each
    #[arg(long, env = "GPCSD_SLURM_CPUS", default_value_t = 4, value_parser = value_parser!(u32).range(1..), value_name = "N")]
    pub slurm_cpus: u32,
    /// The most memory for one job on the cluster
    #[arg(long, env = "GPCSD_SLURM_MEMORY_MB", default_value_t = 64_000, value_name = "MB")]
    pub slurm_memory_mb: u32,
    /// The most Slurm jobs and tasks of arrays that wait or run at once
    #[arg(long, env = "GPCSD_SLURM_MAX_TASKS", default_value_t = 100, value_parser = value_parser!(u32).range(1..), value_name = "N")]
    pub slurm_max_tasks: u32,
    /// How long a job may run on the server before it is left to the cluster
    #[arg(long, env = "GPCSD_SLURM_AFTER_SECONDS", default_value = "2", value_parser = seconds, value_name = "S")]
    pub slurm_after_seconds: Duration,
    /// How often Slurm is asked about the jobs that it has
    #[arg(long, env = "GPCSD_SLURM_POLL_SECONDS", default_value = "10", value_parser = lease_seconds, value_name = "S")]
    pub slurm_poll_seconds: Duration,
    /// This program, as the nodes see it [default: its path here]
    #[arg(long, env = "GPCSD_SLURM_PROGRAM", value_name = "FILE")]
    pub slurm_program: Option<PathBuf>,
}

impl StoreArgs {
    /// A store that is all in one folder, whatever the environment says.
    pub fn in_folder(data_dir: &Path) -> Self {
        Self { data_dir: data_dir.into(), database_url: None, array_store: None }
    }

    /// For a command that neither takes uploads nor runs jobs.
    pub fn settings(&self) -> store::Settings {
        let Self { data_dir, database_url, array_store } = self.clone();
        let (max_stored_bytes, max_attempts, memory_bytes) = (u64::MAX, u32::MAX, u64::MAX);
        store::Settings {
            data_dir,
            database_url,
            array_store,
            import_root: None,
            max_stored_bytes,
            max_attempts,
            memory_bytes,
            quota_bytes: None,
            expiry: None,
        }
    }
}

impl WorkerArgs {
    pub fn store_settings(&self) -> store::Settings {
        store::Settings {
            import_root: self.import_root.clone(),
            max_stored_bytes: u64::from(self.max_stored_mb) * MB,
            max_attempts: self.max_attempts,
            memory_bytes: self.memory_mb.map_or_else(|| machine_memory_bytes() / 2, |mb| u64::from(mb) * MB),
            ..self.store.settings()
        }
    }

    pub fn settings(&self) -> worker::Settings {
        worker::Settings {
            slots: self.workers.unwrap_or_else(|| rayon::current_num_threads().clamp(2, 8)),
            job_time: self.max_job_seconds,
            lease: self.lease_seconds,
            grace: self.grace_seconds,
            post: worker::Post::Alone,
        }
    }
}

impl ServeArgs {
    pub fn store_settings(&self) -> store::Settings {
        let quota_bytes = self.quota_mb.map(|mb| u64::from(mb) * MB);
        store::Settings { quota_bytes, expiry: self.expire_days, ..self.worker.store_settings() }
    }

    pub fn has_cluster(&self) -> bool {
        self.cluster.engine == Engine::Slurm
    }

    /// The most memory for one job, wherever it runs.
    pub fn largest_bytes(&self) -> u64 {
        if self.has_cluster() {
            u64::from(self.cluster.slurm_memory_mb) * MB
        } else {
            self.worker.store_settings().memory_bytes
        }
    }

    pub fn worker_settings(&self) -> worker::Settings {
        let on_server =
            worker::Post::Server { patience: self.cluster.slurm_after_seconds, largest_bytes: self.largest_bytes() };
        worker::Settings {
            post: if self.has_cluster() { on_server } else { worker::Post::Alone },
            ..self.worker.settings()
        }
    }

    pub fn limits(&self) -> api::Limits {
        api::Limits {
            max_upload_bytes: u64::from(self.max_upload_mb) * MB,
            max_stored_bytes: self.worker.store_settings().max_stored_bytes,
            max_queued_jobs: self.max_queued_jobs,
            max_job_memory_bytes: self.largest_bytes(),
            max_job_seconds: self.worker.max_job_seconds.as_secs_f64(),
            quota_bytes: self.store_settings().quota_bytes,
            expire_days: self.expire_days.map(|expiry| expiry.as_secs_f64() / DAY_SECONDS),
            has_cluster: self.has_cluster(),
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds, from 0 to 1e9")
}

fn lease_seconds(text: &str) -> Result<Duration, &'static str> {
    seconds(text).ok().filter(|lease| lease.as_secs() >= 1).ok_or("give a number of seconds, 1 or more")
}

fn days(text: &str) -> Result<Duration, &'static str> {
    let days = text.parse().ok().filter(|days| *days > 0.0 && *days <= 1e5);
    days.map(|days: f64| Duration::from_secs_f64(days * DAY_SECONDS))
        .ok_or("give a number of days, above 0 and up to 100,000")
}

/// A bare word would be taken for the script.
fn long_option(text: &str) -> Result<String, &'static str> {
    text.starts_with("--")
        .then(|| text.into())
        .ok_or("give one long option of sbatch with any value after =, such as --qos=long")
}

fn origin(text: &str) -> Result<HeaderValue, &'static str> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let uri = text
        .parse::<Uri>()
        .ok()
        .filter(|uri| uri.scheme().is_some() && uri.path_and_query().is_some_and(|rest| rest == "/"));
    let origin = uri.filter(|_| !text.contains('*')).and_then(|_| text.parse().ok());
    origin.ok_or("give a scheme and a host with no path or wildcard, such as https://lab.example.org")
}

/// What Linux lets this process use, within a container or a Slurm job too. Elsewhere it is taken to be 8 GB.
fn machine_memory_bytes() -> u64 {
    let read = |path: PathBuf| std::fs::read_to_string(path).unwrap_or_default();
    let installed = read("/proc/meminfo".into()).split_whitespace().nth(1).and_then(|kib| kib.parse::<u64>().ok());
    let groups = read("/proc/self/cgroup".into());
    let group =
        PathBuf::from("/sys/fs/cgroup").join(groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or(""));
    let allowed = group.ancestors().filter_map(|group| read(group.join("memory.max")).trim().parse().ok());
    allowed.chain(installed.map(|kib| kib * 1024)).min().unwrap_or(8_000 * MB)
}
