//! The worker, on kinds of job that misbehave or that watch each other.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rayon::prelude::*;
use serde_json::Value;

use super::*;
use crate::domain::{Code, Result};
use crate::jobs::Workspace;
use crate::store::tests::{by, empty_store, new_job};
use crate::store::{JobRecord, Status};

const fn kind(name: &'static str, run: fn(&Value, &dyn Workspace) -> Result<Value>) -> Kind {
    Kind { name, run, ..Kind::of::<crate::jobs::fit::Fit>() }
}

static AT_WORK: AtomicUsize = AtomicUsize::new(0);
static ALL_THREADS_BUSY: AtomicBool = AtomicBool::new(false);

const KINDS: &[Kind] = &[
    kind("panics", |_, _| Ok((0..8).into_par_iter().map(|n| [1, 2][n]).sum::<i32>().into())),
    kind("sums", |_, _| Ok((0..1000).into_par_iter().sum::<i32>().into())),
    kind("reads its priority", |_, _| Ok(rayon::broadcast(|_| niceness()).into_iter().min().into())),
    kind("counts its company", |_, _| {
        AT_WORK.fetch_add(1, SeqCst);
        std::thread::sleep(Duration::from_millis(30));
        Ok(AT_WORK.fetch_sub(1, SeqCst).into())
    }),
    kind("holds every thread", |_, workspace| {
        let (progress, held) = (workspace.progress(), AtomicUsize::new(0));
        rayon::broadcast(|threads| {
            ALL_THREADS_BUSY.fetch_or(held.fetch_add(1, SeqCst) + 1 == threads.num_threads(), SeqCst);
            while progress.check().is_ok() {
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        progress.check().map(|()| Value::Null)
    }),
];

fn niceness() -> i32 {
    let status = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    let (_, after_name) = status.rsplit_once(") ").unwrap();
    after_name.split(' ').nth(16).unwrap().parse().unwrap()
}

fn start(store: &Store) {
    let long = Duration::from_secs(600);
    let settings = Settings { kinds: KINDS, slots: 4, memory_bytes: 100, job_time: long, lease: long, grace: long };
    tokio::spawn(run(store.clone(), settings, CancellationToken::new()));
}

async fn submit(store: &Store, kind: &str, memory_bytes: u64) -> String {
    store.submit(&by(""), new_job(kind, memory_bytes), 100).await.unwrap()
}

async fn ended(store: &Store, id: &str) -> JobRecord {
    for _ in 0..6000 {
        let job = store.job(id).await.unwrap();
        if job.status.has_ended() {
            return job;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("{id} never ended");
}

#[tokio::test]
async fn a_panic_on_any_thread_fails_its_job_and_no_other() {
    let (store, _folder) = empty_store().await;
    start(&store);
    for _ in 0..5 {
        let job = ended(&store, &submit(&store, "panics", 100).await).await;
        let error = job.document.error.unwrap();
        assert_eq!((job.status, job.attempts, error.code), (Status::Failed, 1, Code::Internal));
        assert!(error.detail.contains("index out of bounds"), "{error}");
    }
    assert_eq!(ended(&store, &submit(&store, "sums", 100).await).await.result.unwrap(), "499500");
}

#[tokio::test]
async fn running_jobs_stay_within_the_memory_budget_together() {
    let (store, _folder) = empty_store().await;
    let mut ids = Vec::new();
    for _ in 0..8 {
        ids.push(submit(&store, "counts its company", 40).await);
    }
    start(&store);
    for id in ids {
        let at_work: usize = ended(&store, &id).await.result.unwrap().parse().unwrap();
        assert!(at_work <= 2, "{at_work} jobs of 40 bytes ran in a budget of 100");
    }
}

#[tokio::test]
async fn a_job_that_holds_all_its_threads_does_not_hold_up_another() {
    let (store, _folder) = empty_store().await;
    start(&store);
    let long = submit(&store, "holds every thread", 0).await;
    while !ALL_THREADS_BUSY.load(SeqCst) {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert_eq!(ended(&store, &submit(&store, "sums", 0).await).await.status, Status::Succeeded);
    store.cancel_job(&by("").actor, &long).await.unwrap();
    // It needs the whole budget and a slot, and a cancelled job gives both back.
    assert_eq!(ended(&store, &submit(&store, "sums", 100).await).await.status, Status::Succeeded);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_thread_of_a_job_gives_way_to_those_that_answer_requests() {
    let ((store, _folder), before) = (empty_store().await, niceness());
    start(&store);
    let of_job = ended(&store, &submit(&store, "reads its priority", 0).await).await.result.unwrap();
    assert_eq!((of_job.parse(), niceness()), (Ok(19.min(before + 15)), before));
}
