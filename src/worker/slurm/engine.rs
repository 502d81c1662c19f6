//! The server's side: keeps as many tasks on the cluster as the queue needs.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use tokio::sync::broadcast::error::RecvError;
use tokio::time::{sleep, timeout};

use super::commands::{self, Options, Refusal, Task};
use super::node::Order;
use super::verdict::{Crew, budget_bytes, wreck};
use crate::domain::{Code, Error, Result, list_some};
use crate::store::{Change, SlurmPlace, Store, Waiting};

/// Slurm is asked no more often than this, however many jobs are posted.
const LEAST_PAUSE: Duration = Duration::from_millis(500);
/// Longer than any one command of Slurm is waited for.
const HELM_TERM: Duration = Duration::from_secs(90);

pub struct Engine {
    pub store: Store,
    /// Tells this server from others of the store, and stays the same when it restarts.
    pub name: String,
    pub options: Options,
    /// For any group. Its memory and its group are filled in.
    pub order: Order,
    /// The memory of the server's own workers, if it has any.
    pub own_bytes: Option<u64>,
    pub max_tasks: usize,
    pub poll: Duration,
}

/// What is remembered between two looks. A restart loses nothing by forgetting it.
#[derive(Default)]
struct Memory {
    /// Tasks whose end has been dealt with.
    settled: HashSet<String>,
    /// For each group, the submissions whose tasks have failed with no job in hand, since any last ran one.
    stillborn: HashMap<String, BTreeSet<String>>,
    /// Whether no task was left at the last look.
    is_quiet: bool,
}

impl Engine {
    /// For as long as it is polled. Tasks that run when it stops go on, and commit their results themselves.
    pub async fn run(self) {
        let (mut changes, mut memory) = (self.store.changes(), Memory::default());
        loop {
            if let Err(error) = self.look(&mut memory).await {
                tracing::warn!(%error, "cannot bring the cluster in line with the queue");
            }
            sleep(LEAST_PAUSE.min(self.poll)).await;
            let queued =
                async { while !matches!(changes.recv().await, Ok(Change::Queued) | Err(RecvError::Lagged(_))) {} };
            timeout(self.poll.saturating_sub(LEAST_PAUSE), queued).await.ok();
            changes = changes.resubscribe();
        }
    }

    /// Of the names of this store's Slurm jobs.
    fn prefix(&self) -> String {
        format!("gpcsd-{}-", &self.store.id()[self.store.id().len().saturating_sub(8)..])
    }

    async fn has_helm(&self) -> Result<bool> {
        self.store.take_helm(&self.name, HELM_TERM + self.poll).await
    }

    async fn look(&self, memory: &mut Memory) -> Result<()> {
        let waiting = || self.store.waiting_for_cluster(self.own_bytes);
        if !self.has_helm().await? {
            memory.is_quiet = false;
            return Ok(());
        }
        if memory.is_quiet && waiting().await?.is_empty() {
            return self.store.take_back_lapsed().await;
        }
        // Slurm is asked before the store, so a task that starts in between is counted as about to take a job, and never missed.
        let tasks = match commands::tasks(&self.prefix()).await {
            Ok(tasks) => tasks,
            Err(Refusal { words, .. }) => {
                tracing::warn!(words, "Slurm does not answer");
                let place = SlurmPlace {
                    id: None,
                    reason: Some(format!("Slurm does not answer, and is being asked again ({words})")),
                };
                let places = waiting().await?.into_iter().map(|waiting| (waiting.group, place.clone())).collect();
                return self.store.place_waiting(self.own_bytes, places).await;
            }
        };
        self.settle(&tasks, memory).await?;
        self.store.take_back_lapsed().await?;
        let (waiting, busy) = (waiting().await?, HashSet::<String>::from_iter(self.store.busy_slurm_ids().await?));
        let mut groups: HashMap<&str, (Crew, Vec<&Task>)> = HashMap::new();
        for task in tasks.iter().filter(|task| !task.has_ended()) {
            let (crew, pending) = groups.entry(&task.group).or_default();
            match (busy.contains(&task.id), task.is_pending()) {
                (true, _) => crew.busy += 1,
                (false, false) if ["RUNNING", "CONFIGURING"].contains(&task.state.as_str()) => crew.idle += 1,
                // One that is suspended, or is completing on a node that hangs, may stay so for hours.
                (false, false) => {}
                (false, true) => {
                    crew.pending += 1;
                    pending.push(task);
                }
            }
        }
        memory.is_quiet = groups.is_empty() && waiting.is_empty();
        memory.stillborn.retain(|group, _| {
            waiting.iter().any(|own| own.group == *group) && groups.get(&**group).is_none_or(|(crew, _)| crew.busy == 0)
        });

        let jobs: HashMap<&str, usize> = waiting.iter().map(|waiting| (&*waiting.group, waiting.jobs)).collect();
        let spare = groups.iter().flat_map(|(group, (crew, pending))| {
            pending.iter().rev().take(crew.spare(jobs.get(group).copied().unwrap_or(0)))
        });
        let spare: Vec<&str> = spare.map(|task| &*task.id).collect();
        if !spare.is_empty()
            && let Err(Refusal { words, .. }) = commands::withdraw(&spare).await
        {
            tracing::warn!(words, "cannot withdraw tasks that have no job left");
        }

        let live: usize = groups.values().map(|(crew, _)| crew.pending + crew.idle + crew.busy).sum();
        let (mut free, mut places) = (self.max_tasks.saturating_sub(live - spare.len()), Vec::new());
        for waiting in &waiting {
            let (crew, pending) = groups.remove(&*waiting.group).unwrap_or_default();
            let (lacking, before) = (crew.lacking(waiting.jobs).min(free), place_of(crew, &pending, self.max_tasks));
            free -= lacking;
            let submitted =
                if lacking > 0 && self.has_helm().await? { self.submit(waiting, lacking, memory).await? } else { None };
            places.extend(
                submitted.filter(|_| pending.is_empty()).or(before).map(|place| (waiting.group.clone(), place)),
            );
        }
        self.store.place_waiting(self.own_bytes, places).await
    }

    /// Deals with the tasks that have newly ended.
    async fn settle(&self, tasks: &[Task], memory: &mut Memory) -> Result<()> {
        let busy = self.store.busy_slurm_ids().await?;
        for task in tasks.iter().filter(|task| task.has_ended() && !memory.settled.contains(&task.id)) {
            if busy.contains(&task.id) {
                tracing::warn!(slurm_id = task.id, state = task.state, "a Slurm job ended in the middle of a job");
                self.store
                    .salvage(&task.id, |estimate_bytes| wreck(task, estimate_bytes, self.order.largest_bytes))
                    .await?;
            } else if task.state == "COMPLETED" {
                memory.stillborn.remove(&task.group);
            } else if !["CANCELLED", "PREEMPTED"].contains(&task.state.as_str()) {
                memory.stillborn.entry(task.group.clone()).or_default().insert(task.submission().into());
            }
        }
        memory.settled = tasks.iter().filter(|task| task.has_ended()).map(|task| task.id.clone()).collect();
        Ok(())
    }

    /// Gives where the group's jobs now wait, unless they have been failed.
    async fn submit(&self, waiting: &Waiting, tasks: usize, memory: &mut Memory) -> Result<Option<SlurmPlace>> {
        let fail = async |least_bytes: u64, detail: String| {
            tracing::warn!(group = waiting.group, detail, "failed");
            self.store
                .fail_waiting(self.own_bytes, &waiting.group, least_bytes, Error::new(Code::Unavailable, detail))
                .await
                .map(|()| None)
        };
        if let Some(failed) =
            memory.stillborn.get(&waiting.group).filter(|failed| failed.len() >= self.order.store.max_attempts as usize)
        {
            let detail = format!(
                "Slurm's jobs {} failed before they could start this one; check that the nodes can run {} and reach the database and the array \
                 store. --slurm-option=--output=FILE keeps their log",
                list_some(failed),
                self.options.program.display()
            );
            return fail(0, detail).await;
        }
        let mut order = Order { group: waiting.group.clone(), ..self.order.clone() };
        order.store.memory_bytes = budget_bytes(waiting.memory_bytes, order.largest_bytes);
        match commands::submit(&self.options, &self.prefix(), &order, tasks).await {
            Ok(id) => {
                tracing::info!(group = waiting.group, slurm_id = id, tasks, "submitted");
                Ok(Some(SlurmPlace { id: Some(id), reason: Some("Submitted".into()) }))
            }
            Err(Refusal { words, is_passing: true }) => Ok(Some(SlurmPlace {
                id: None,
                reason: Some(format!("Slurm did not take it, and is being asked again ({words})")),
            })),
            // It may be the memory that was refused, so the group's much smaller jobs get a try of their own.
            Err(Refusal { words, .. }) => {
                let asked = format!("{} cores and {} MB", self.options.cpus, order.store.memory_bytes / 1_000_000);
                fail(waiting.memory_bytes / 2, format!("Slurm refused the job, which asked for {asked} ({words}); check the server's --slurm-* settings")).await
            }
        }
    }
}

/// Where the jobs of a group wait, if it is for more than a task that has started.
fn place_of(crew: Crew, pending: &[&Task], max_tasks: usize) -> Option<SlurmPlace> {
    match pending.first() {
        Some(task) if task.reason == "None" => {
            Some(SlurmPlace { id: Some(task.submission().into()), reason: Some("Submitted".into()) })
        }
        Some(task) => Some(SlurmPlace { id: Some(task.submission().into()), reason: Some(task.reason.clone()) }),
        None if crew.idle > 0 => None,
        None => Some(SlurmPlace {
            id: None,
            reason: Some(format!("The server has its {max_tasks} tasks on the cluster (--slurm-max-tasks)")),
        }),
    }
}
