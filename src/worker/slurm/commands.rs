//! `sbatch`, `squeue` and `scancel`. Their arguments hold only the operator's settings, numbers and ids of our making.

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use super::node::{GROUPING, Order, VARIABLE};

/// The one script of every job.
const SCRIPT: &str = "#!/bin/sh\nexec \"$GPCSD_SLURM_PROGRAM\" slurm-task\n";
/// What a task takes beside its jobs' memory, and beside their time.
const OWN_BYTES: u64 = 150_000_000;
const OWN_TIME: Duration = Duration::from_secs(120);
const PATIENCE: Duration = Duration::from_secs(60);
/// What sbatch says when a later try may do better.
const PASSING: [&str; 7] =
    ["Unable to contact", "timed out", "temporarily", "Zero Bytes", "Communication", "MaxSubmit", "GrpSubmit"];

/// The operator's settings.
#[derive(Clone)]
pub struct Options {
    /// As the nodes see it.
    pub program: PathBuf,
    pub cpus: u32,
    pub partition: Option<String>,
    pub account: Option<String>,
    /// They come after ours, and so replace them.
    pub further: Vec<String>,
}

/// Why a command failed, in its own words.
#[derive(Debug)]
pub struct Refusal {
    pub words: String,
    /// Whether it may work later.
    pub is_passing: bool,
}

/// A job, or a task of an array, as `squeue` shows it.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    /// Such as `123` or `123_4`.
    pub id: String,
    pub state: String,
    pub reason: String,
    pub group: String,
}

impl Task {
    /// Of its array, or else its own.
    pub fn submission(&self) -> &str {
        self.id.split('_').next().unwrap_or_default()
    }

    pub fn is_pending(&self) -> bool {
        self.state == "PENDING"
    }

    pub fn has_ended(&self) -> bool {
        let ends = [
            "COMPLETED",
            "CANCELLED",
            "FAILED",
            "TIMEOUT",
            "OUT_OF_MEMORY",
            "NODE_FAIL",
            "PREEMPTED",
            "BOOT_FAIL",
            "DEADLINE",
        ];
        ends.contains(&self.state.as_str())
    }
}

async fn output(command: &mut Command, input: &str) -> Result<String, Refusal> {
    let program = command.as_std().get_program().display().to_string();
    let run = async {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
        if let Some(mut stdin) = child.stdin.take() {
            // One that ends without reading says why in its status.
            stdin.write_all(input.as_bytes()).await.ok();
        }
        child.wait_with_output().await
    };
    let passing = |words: String| Refusal { words: format!("{program}: {words}"), is_passing: true };
    let ended = tokio::time::timeout(PATIENCE, run).await.map_err(|_| passing("no answer in a minute".into()))?;
    let ended = ended.map_err(|error| passing(error.to_string()))?;
    if ended.status.success() {
        return Ok(String::from_utf8_lossy(&ended.stdout).into());
    }
    let words: String = String::from_utf8_lossy(&ended.stderr)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .chars()
        .take(500)
        .collect();
    Err(Refusal { is_passing: words.is_empty() || PASSING.iter().any(|sign| words.contains(sign)), words })
}

/// Submits `tasks` workers for the order's group, whose job name is `prefix` and its id. Gives Slurm's id.
pub async fn submit(options: &Options, prefix: &str, order: &Order, tasks: usize) -> Result<String, Refusal> {
    let minutes = (order.job_time + GROUPING + OWN_TIME).as_secs().div_ceil(60);
    let mebibytes = (order.store.memory_bytes + OWN_BYTES).div_ceil(1 << 20);
    let mut sbatch = Command::new("sbatch");
    sbatch.args(["--nodes=1", "--ntasks=1", "--chdir=/", "--output=/dev/null"]);
    sbatch.args([
        format!("--cpus-per-task={}", options.cpus),
        format!("--mem={mebibytes}"),
        format!("--time={minutes}"),
    ]);
    sbatch.args(options.partition.iter().map(|name| format!("--partition={name}")));
    sbatch.args(options.account.iter().map(|name| format!("--account={name}")));
    // The engine depends on these, so they come last. A task that Slurm began again would hide why it had ended.
    sbatch.args(&options.further).args([
        "--parsable",
        "--no-requeue",
        "--export=ALL",
        &format!("--job-name={prefix}{}", order.group),
    ]);
    sbatch.args(order.group.starts_with("batch").then(|| format!("--array=1-{tasks}")));
    sbatch.env(VARIABLE, serde_json::to_string(order).unwrap_or_default()).env("GPCSD_SLURM_PROGRAM", &options.program);
    sbatch.env("RAYON_NUM_THREADS", options.cpus.to_string());
    // A server that itself runs in an array must not pass that on as the task's id.
    sbatch.env_remove("SLURM_ARRAY_JOB_ID");
    // On a federation the id is followed by `;` and a cluster.
    Ok(output(&mut sbatch, SCRIPT).await?.trim().split(';').next().unwrap_or_default().into())
}

/// Ours, with those that have ended in the last minutes.
pub async fn tasks(prefix: &str) -> Result<Vec<Task>, Refusal> {
    let arguments = ["--me", "--all", "--noheader", "--array", "--states=all", "--format=%i|%T|%r|%j"];
    Ok(parse(&output(Command::new("squeue").args(arguments), "").await?, prefix))
}

fn parse(listing: &str, prefix: &str) -> Vec<Task> {
    let task = |line: &str| {
        let [id, state, reason, name] = *line.trim().splitn(4, '|').collect::<Vec<_>>() else { return None };
        Some(Task {
            id: id.into(),
            state: state.into(),
            reason: reason.into(),
            group: name.strip_prefix(prefix)?.into(),
        })
    };
    listing.lines().filter_map(task).collect()
}

/// Any of them that has started meanwhile is left to run.
pub async fn withdraw(ids: &[&str]) -> Result<(), Refusal> {
    output(Command::new("scancel").args(["--quiet", "--state=PENDING"]).args(ids), "").await.map(drop)
}

#[test]
fn only_our_own_lines_of_squeue_are_read() {
    let listing = "7_2|PENDING|Resources|gpcsd-ab-batch_1\n8|RUNNING|None|mine|gpcsd-ab-job_2\n9|RUNNING|None|gpcsd-cd-job_3\nCLUSTER: x\n";
    let [task] = &parse(listing, "gpcsd-ab-")[..] else { panic!("{listing}") };
    assert_eq!(
        (task.submission(), &task.group[..], &task.reason[..], task.is_pending()),
        ("7", "batch_1", "Resources", true)
    );
}
