//! The queue's guarantees. They are tested on SQLite and a folder, and by tests/backends.sh on PostgreSQL and S3.

use std::time::Duration;

use serde_json::json;
use sqlx::{AssertSqlSafe, Connection};
use tempfile::TempDir;

use super::*;

const TERM: Duration = Duration::from_secs(600);
const IDLE: Room = Room { budget_bytes: 100, free_bytes: 100, is_idle: true };

/// An empty store, and the folder that must outlive it.
async fn empty_store() -> (Store, TempDir) {
    let folder = TempDir::new().unwrap();
    let mut settings = Settings {
        data_dir: folder.path().into(),
        database_url: None,
        array_store: None,
        import_root: None,
        max_stored_bytes: u64::MAX,
        max_attempts: 3,
        memory_bytes: u64::MAX,
        quota_bytes: None,
        expiry: None,
    };
    if let Ok(url) = std::env::var("TEST_DATABASE_URL") {
        assert!(std::env::var("AWS_ENDPOINT").unwrap().starts_with("http://127.0.0.1:"));
        install_tls();
        let (schema, mut connection) = (new_id("test"), sqlx::PgConnection::connect(&url).await.unwrap());
        sqlx::query(AssertSqlSafe(format!("CREATE SCHEMA {schema}"))).execute(&mut connection).await.unwrap();
        settings.database_url = Some(format!("{url}?options=-csearch_path%3D{schema}"));
        settings.array_store = Some("s3://gpcsd/tests".into());
    }
    (Store::open(settings, Use::Exclusive).await.unwrap(), folder)
}

fn by(name: &str) -> Stamp {
    Stamp { actor: Actor { name: name.into(), is_admin: false, token_hash: None }, key: None }
}

fn new_job(kind: &str, memory_bytes: u64) -> NewJob {
    NewJob {
        kind: kind.into(),
        request: "{}".into(),
        provenance: Provenance::new(&json!({}), Vec::new()),
        memory_bytes,
        stored_bytes: 0,
    }
}

/// A result with one array that is large enough for a file.
async fn products(store: &Store, maker_id: &str, value: f64) -> Products {
    let draft = store.draft(maker_id, vec![5000], Precision::F64).unwrap();
    let segment = blocking(move || draft.write_values(0, &[value; 5000]).and_then(|()| draft.seal())).await.unwrap();
    let info = ArrayInfo { shape: vec![5000], axes: vec!["time".into()], unit: "uV".into() };
    let (provenance, arrays) = (Provenance::new(&json!({}), Vec::new()), vec![("a".into(), info, segment)]);
    Products { provenance, arrays, recordings: vec![], jobs: vec![] }
}

async fn claim(store: &Store, room: Room) -> Option<Claim> {
    store.claim(room, &Scope::All, TERM).await.unwrap()
}

async fn count_files(store: &Store) -> usize {
    let files = store.files.clone();
    blocking(move || files.list()).await.unwrap().len()
}

#[tokio::test]
async fn a_single_job_waits_for_at_most_one_job_of_a_batch_of_500() {
    let (store, _folder) = empty_store().await;
    store.submit_batch(&by("busy"), None, (0..500).map(|_| new_job("batch", 0)).collect(), 1000).await.unwrap();
    for owner in ["other", "busy", "other"] {
        claim(&store, IDLE).await.unwrap();
        let single = store.submit(&by(owner), new_job("single", 0), 1000).await.unwrap();
        let next = [claim(&store, IDLE).await.unwrap(), claim(&store, IDLE).await.unwrap()];
        assert!(next.iter().any(|claim| claim.lease.job_id == single), "{owner}");
    }
}

#[tokio::test]
async fn two_owners_take_turns_however_many_jobs_the_first_has_queued() {
    let (store, _folder) = empty_store().await;
    for owner in ["a", "a", "a", "a", "a", "b", "b"] {
        store.submit(&by(owner), new_job("any", 0), 10).await.unwrap();
    }
    let mut order = String::new();
    while let Some(claim) = claim(&store, IDLE).await {
        order += &claim.job.header.owner;
    }
    assert_eq!(order, "ababaaa");
}

#[tokio::test]
async fn a_job_that_does_not_fit_yet_is_waited_for_and_not_overtaken() {
    let (store, _folder) = empty_store().await;
    let large = store.submit(&by("a"), new_job("large", 60), 10).await.unwrap();
    store.submit(&by("a"), new_job("small", 1), 10).await.unwrap();
    assert!(claim(&store, Room { free_bytes: 59, is_idle: false, ..IDLE }).await.is_none());
    assert_eq!(claim(&store, Room { free_bytes: 60, is_idle: false, ..IDLE }).await.unwrap().lease.job_id, large);
}

#[tokio::test]
async fn workers_that_ask_at_once_never_get_the_same_job() {
    let (store, _folder) = empty_store().await;
    store.submit_batch(&by("a"), None, (0..10).map(|_| new_job("any", 0)).collect(), 10).await.unwrap();
    let claims = futures_util::future::join_all((0..16).map(|_| claim(&store, IDLE))).await;
    let ids: Vec<_> = claims.into_iter().flatten().map(|claim| claim.lease.job_id).collect();
    assert_eq!((ids.len(), ids.iter().collect::<std::collections::HashSet<_>>().len()), (10, 10));
}

#[tokio::test]
async fn a_worker_that_lost_its_lease_can_store_nothing() {
    let (store, _folder) = empty_store().await;
    let id = store.submit(&by("a"), new_job("any", 0), 10).await.unwrap();
    let stale = claim(&store, IDLE).await.unwrap().lease;
    store.take_back_all().await.unwrap();
    let current = claim(&store, IDLE).await.unwrap().lease;

    assert!(!store.renew(&stale, &JobProgress::default()).await.unwrap());
    store.fail(&stale, Error::internal("late"), Vec::new()).await.unwrap();
    assert!(!store.succeed(&stale, "1", vec![], &products(&store, &id, 1.0).await).await.unwrap());
    assert!(store.succeed(&current, "2", vec![], &products(&store, &id, 2.0).await).await.unwrap());
    assert!(!store.succeed(&current, "3", vec![], &products(&store, &id, 3.0).await).await.unwrap());

    let job = store.job(&id, Form::Whole).await.unwrap();
    assert_eq!((job.status, job.attempts, job.result.as_deref()), (Status::Succeeded, 2, Some("2")));
    let array = store.job_array(&job, "a").await.unwrap();
    assert_eq!(blocking(move || array.whole()).await.unwrap().into_raw_vec_and_offset().0, [2.0; 5000]);
    store.collect_orphans(Duration::ZERO).await.unwrap();
    assert_eq!(count_files(&store).await, 1);
}

#[tokio::test]
async fn a_job_handed_back_loses_no_attempt_and_waits_for_the_room_that_it_now_needs() {
    let (store, _folder) = empty_store().await;
    let id = store.submit(&by("a"), new_job("any", 0), 10).await.unwrap();
    store.hand_back(&claim(&store, IDLE).await.unwrap().lease, 60).await.unwrap();
    assert!(claim(&store, Room { free_bytes: 59, is_idle: false, ..IDLE }).await.is_none());
    for is_last in [false, false, true] {
        assert_eq!(claim(&store, IDLE).await.unwrap().is_last_attempt, is_last);
        store.take_back_all().await.unwrap();
    }
    assert_eq!(store.job(&id, Form::Whole).await.unwrap().status, Status::Failed);
}

#[tokio::test]
async fn a_file_without_a_row_is_collected_only_once_it_is_old_and_its_job_has_ended() {
    let (store, _folder) = empty_store().await;
    let id = store.submit(&by("a"), new_job("any", 0), 10).await.unwrap();
    let _uncommitted = products(&store, &id, 1.0).await;
    store.collect_orphans(Duration::ZERO).await.unwrap();
    store.cancel_job(&by("a").actor, &id).await.unwrap();
    store.tidy().await.unwrap();
    assert_eq!(count_files(&store).await, 1);
    store.collect_orphans(Duration::ZERO).await.unwrap();
    assert_eq!(count_files(&store).await, 0);
}

#[tokio::test]
async fn an_attempt_that_is_given_up_takes_its_own_files_and_none_that_a_row_names() {
    let (store, _folder) = empty_store().await;
    let id = store.submit(&by("a"), new_job("any", 0), 10).await.unwrap();
    let (lease, [dead, live]) = (claim(&store, IDLE).await.unwrap().lease, [(); 2].map(|()| store.unfinished(&id)));
    products(&store, &dead.maker_id(), 1.0).await;
    let made = products(&store, &live.maker_id(), 2.0).await;
    dead.settle(false).await;
    assert_eq!(count_files(&store).await, 1);
    // As after a commit that happened, though it reported failure.
    assert!(store.succeed(&lease, "2", vec![], &made).await.unwrap());
    live.settle(false).await;
    assert_eq!(count_files(&store).await, 1);
}

#[tokio::test]
async fn a_store_that_was_entered_reads_rows_and_cannot_change_one() {
    let (store, _folder) = empty_store().await;
    let id = store.submit(&by("a"), new_job("any", 0), 10).await.unwrap();
    let entered = Store::enter(store.entrance()).unwrap();
    assert!(entered.cancel_job(&by("a").actor, &id).await.is_err());
    assert_eq!(entered.job(&id, Form::Brief).await.unwrap().status, Status::Queued);
}
