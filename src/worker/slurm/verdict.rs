//! How many tasks a group needs, and what the end of a task means for its job.

use super::commands::Task;
use crate::domain::{Code, Error};
use crate::store::Wreck;
use crate::worker::attempt::too_large_for_cluster;

/// A batch starts with this many tasks. It gets more only while those run and jobs still wait.
const FIRST_TASKS: usize = 8;
const LEAST_BYTES: u64 = 100_000_000;

/// The tasks of a group that have not ended.
#[derive(Clone, Copy, Default)]
pub struct Crew {
    pub pending: usize,
    /// Started, and about to take a job.
    pub idle: usize,
    pub busy: usize,
}

impl Crew {
    /// How many more to submit for these waiting jobs. The number at most doubles, so short jobs finish with few.
    pub fn lacking(self, jobs: usize) -> usize {
        let unspoken_for = jobs.saturating_sub(self.idle + self.pending);
        let wanted = self.busy.max(FIRST_TASKS).saturating_sub(self.idle + self.pending);
        // An array is not topped up one task at a time.
        if self.pending > 0 && 2 * wanted < self.busy.max(FIRST_TASKS) { 0 } else { unspoken_for.min(wanted) }
    }

    /// How many of the pending ones have no job left.
    pub fn spare(self, jobs: usize) -> usize {
        self.pending.saturating_sub(jobs)
    }
}

/// What a task is given for jobs of this estimate.
pub fn budget_bytes(estimate_bytes: u64, largest_bytes: u64) -> u64 {
    (estimate_bytes + estimate_bytes / 4).max(LEAST_BYTES).min(largest_bytes).max(estimate_bytes)
}

/// Of a job of this estimate, which the task held when it ended.
pub fn wreck(task: &Task, estimate_bytes: u64, largest_bytes: u64) -> Wreck {
    let Task { id, state, .. } = task;
    match state.as_str() {
        "PREEMPTED" => Wreck::Again(estimate_bytes),
        "OUT_OF_MEMORY" if estimate_bytes >= largest_bytes => Wreck::Fail(too_large_for_cluster(largest_bytes)),
        "OUT_OF_MEMORY" => Wreck::Again((2 * budget_bytes(estimate_bytes, largest_bytes)).min(largest_bytes)),
        "TIMEOUT" | "DEADLINE" => {
            let detail = format!(
                "Slurm ended its job {id} as {state}; select less data, or ask the operator for a longer time limit"
            );
            Wreck::Fail(Error::new(Code::TimeLimit, detail))
        }
        _ => {
            let detail = format!(
                "every attempt was cut off, the last when Slurm's job {id} ended as {state}; post it again, or see `sacct -j {id}`"
            );
            Wreck::Retry(Error::new(Code::Unavailable, detail))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_gets_one_task_and_a_batch_a_few_that_double_while_all_are_busy() {
        let lacking = |pending, idle, busy, jobs| Crew { pending, idle, busy }.lacking(jobs);
        assert_eq!([lacking(0, 0, 0, 1), lacking(1, 0, 0, 1), lacking(0, 1, 0, 1), lacking(0, 0, 1, 0)], [1, 0, 0, 0]);
        assert_eq!(
            [lacking(0, 0, 0, 9999), lacking(6, 0, 2, 9999), lacking(0, 0, 32, 9999), lacking(0, 0, 32, 5)],
            [8, 0, 32, 5]
        );
    }

    #[test]
    fn memory_doubles_up_to_the_limit_and_only_preemption_and_memory_cost_no_attempt() {
        let of = |state: &str, megabytes: u64| {
            let task = Task { id: "7_1".into(), state: state.into(), reason: String::new(), group: String::new() };
            match wreck(&task, megabytes * 1_000_000, 1_000_000_000) {
                Wreck::Again(bytes) => format!("again with {}", bytes / 1_000_000),
                Wreck::Retry(error) => format!("retry, or {:?}", error.code),
                Wreck::Fail(error) => format!("{:?}", error.code),
            }
        };
        assert_eq!(
            [1, 200, 600, 1000].map(|megabytes| of("OUT_OF_MEMORY", megabytes)),
            ["again with 200", "again with 500", "again with 1000", "MemoryLimit"]
        );
        assert_eq!(
            ["PREEMPTED", "TIMEOUT", "NODE_FAIL"].map(|state| of(state, 7)),
            ["again with 7", "TimeLimit", "retry, or Unavailable"]
        );
    }
}
