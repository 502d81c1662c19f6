//! Workers as processes of their own, on PostgreSQL and S3 or a shared folder.

use serde_json::json;
use tempfile::TempDir;

use crate::backend;
use crate::fixtures::*;
use crate::harness::{Process, Service, eventually, gpcsd, id, signal};

/// A worker with no folder in common with the server, unless the flags name one.
fn worker(service: &Service, flags: &[&str]) -> (Process, TempDir) {
    let (mut command, folder) = (gpcsd(), TempDir::new().unwrap());
    backend::attach(&mut command, service.data_dir().parent().unwrap());
    command.args(["worker", "--workers", "1", "--lease-seconds", "2", "--data-dir"]).arg(folder.path()).args(flags);
    (Process::start(&mut command, &folder.path().join("log")).0, folder)
}

fn log((_, folder): &(Process, TempDir)) -> String {
    std::fs::read_to_string(folder.path().join("log")).unwrap()
}

/// Freezes a worker at a moment when it holds a job, and gives that job's id.
fn freeze_in_a_job(service: &Service, worker: &(Process, TempDir)) -> String {
    let (mut held, to_runners) =
        (None, |name| worker.0.runners().into_iter().for_each(|runner| _ = signal(runner, name)));
    eventually("the worker is caught in a job", || {
        // A worker whose runner stands still finishes any commit, and then waits with the next job.
        to_runners("STOP");
        std::thread::sleep(std::time::Duration::from_millis(200));
        let log = log(worker);
        let started = log.lines().last().filter(|line| line.ends_with("started"));
        held = started.and_then(|line| line.split('"').nth(1)).map(String::from);
        held.as_ref().is_some_and(|id| service.get(&format!("/v1/jobs/{id}")).ok()["status"] == "running")
    });
    worker.0.signal("STOP");
    to_runners("CONT");
    held.unwrap()
}

#[test]
#[ignore = "needs the servers that tests/backends.sh starts"]
fn three_workers_finish_a_batch_with_one_killed_midway_and_every_job_has_one_result() {
    let service = Service::with(&["--workers", "0"]);
    let data: Vec<_> = (0..60).map(|seed| lfp(9, seed)).collect();
    let entry = |data| json!({"kind": "prediction", "request": quick(&store(&service, data))});
    let request = json!({"jobs": data.iter().map(entry).collect::<Vec<_>>()});
    let mut workers = [(); 3].map(|()| worker(&service, &[]));
    let batch = service.submit("batches", request);
    eventually("the first worker is under way", || log(&workers[0]).contains("finished"));
    let held_id = freeze_in_a_job(&service, &workers[0]);
    workers[0].0.kill();

    let ended = service.get(&format!("/v1/batches/{}?wait=500", id(&batch))).ok();
    assert_eq!(ended["counts"]["succeeded"], 60, "{ended}");
    assert!(workers[1..].iter_mut().all(|worker| worker.0.terminate().success()));
    let logs = workers.each_ref().map(log);
    assert!(logs.iter().all(|log| log.contains("stored=true")));
    for (job_id, data) in batch["job_ids"].as_array().unwrap().iter().zip(&data) {
        let job = service.wait(&json!({"id": job_id}));
        let commits =
            logs.iter().flat_map(|log| log.lines()).filter(|l| l.contains(id(&job)) && l.contains("stored=true"));
        assert_eq!(commits.count(), 1, "{job}");
        assert!(id(&job) != held_id || job["attempts"].as_u64() > Some(1), "{job}");
        assert_csd_of(&service, &job, data);
    }
    printed(service.command(&["check"]));
}

#[test]
#[ignore = "needs the servers that tests/backends.sh starts"]
fn a_worker_that_wakes_after_its_job_was_taken_over_changes_nothing_and_works_on() {
    let (service, data) = (Service::with(&["--workers", "0"]), lfp(9, 0));
    let (sleeper, request) = (worker(&service, &[]), quick(&store(&service, &data)));
    let batch = service.submit("batches", batch_of(40, &request));
    let held = json!({"id": freeze_in_a_job(&service, &sleeper)});
    let mut other = worker(&service, &[]);
    service.get(&format!("/v1/batches/{}?wait=500", id(&batch))).ok();
    let taken_over = service.wait(&held);
    other.0.terminate();

    sleeper.0.signal("CONT");
    service.run("predictions", request);
    assert_eq!(service.wait(&held), taken_over);
    assert_csd_of(&service, &held, &data);
}

#[test]
#[ignore = "needs the servers that tests/backends.sh starts"]
fn workers_share_a_folder_and_one_given_another_folder_is_refused() {
    let (shared, data) = (TempDir::new().unwrap(), lfp(9, 0));
    let flags = ["--array-store", shared.path().to_str().unwrap()];
    let service = Service::with(&[flags, ["--workers", "0"]].concat());
    let _worker = worker(&service, &flags);
    assert_csd_of(&service, &service.run("predictions", quick(&store(&service, &data))), &data);

    let long = service.submit("fits", endless_fit(&service));
    await_status(&service, &long, "running");
    service.post_bytes(&format!("{}/cancel", job_path(&long)), "").ok();
    service.run("predictions", quick(&store(&service, &data)));

    let elsewhere = TempDir::new().unwrap();
    assert!(
        complaint(service.command(&["check", "--array-store", elsewhere.path().to_str().unwrap()]))
            .contains("are not in")
    );
}

#[test]
#[ignore = "needs the servers that tests/backends.sh starts"]
fn the_server_and_its_workers_carry_on_after_the_database_drops_their_connections() {
    let (service, data) = (Service::with(&["--workers", "0"]), lfp(9, 0));
    let (_worker, request) = (worker(&service, &[]), quick(&store(&service, &data)));
    let batch = service.submit("batches", batch_of(20, &request));
    let name = backend::schema(service.data_dir().parent().unwrap());
    let statement =
        format!("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = '{name}'");
    backend::execute(&std::env::var("TEST_DATABASE_URL").unwrap(), statement);
    let ended = service.get(&format!("/v1/batches/{}?wait=500", id(&batch))).ok();
    assert_eq!(ended["counts"]["succeeded"], 20, "{:?}", listed(&service, "jobs"));
    assert_csd_of(&service, &service.run("predictions", request), &data);
}

#[test]
fn a_worker_without_a_shared_store_is_refused() {
    assert!(complaint(gpcsd().arg("worker").output().unwrap()).contains("--database-url"));
}
