//! The life of the processes that do the work.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Service, eventually, id, npy, parent_of, signal};

/// The name and the niceness of each thread of a process.
fn threads(process_id: u32) -> Vec<(String, i32)> {
    let of_thread = |thread: std::fs::DirEntry| {
        let stat = std::fs::read_to_string(thread.path().join("stat")).ok()?;
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
        Some((name.to_owned(), fields.split(' ').nth(16)?.parse().ok()?))
    };
    std::fs::read_dir(format!("/proc/{process_id}/task"))
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(of_thread)
        .collect()
}

/// Starts a job, and freezes its runner, which then heeds nothing but a kill.
fn frozen_job(service: &Service, request: &Value) -> (Value, u32) {
    let (job, mut found) = (service.submit("fits", request.clone()), None);
    eventually("a runner has the job", || {
        let has_job = |&runner: &u32| threads(runner).iter().any(|(name, _)| name == "job");
        found = service.process.runners().into_iter().find(has_job);
        found.is_some()
    });
    assert!(signal(found.unwrap(), "STOP"));
    (job, found.unwrap())
}

#[test]
fn cancelling_and_the_time_limit_free_the_worker_whatever_its_job_is_doing() {
    for (flags, code) in [(&[][..], "cancelled"), (&["--max-job-seconds", "2"], "time_limit")] {
        let service = Service::with(&[&["--workers", "1"], flags].concat());
        let (job, runner) = frozen_job(&service, &endless_fit(&service));
        if flags.is_empty() {
            service.post_bytes(&format!("{}/cancel", job_path(&job)), "").ok();
        }
        assert_eq!(service.wait(&job)["error"]["code"], code);
        service.run("predictions", quick(&store(&service, &lfp(2, 0))));
        assert_eq!(parent_of(runner), None);
    }
}

#[test]
fn a_server_that_is_killed_leaves_no_process_behind() {
    let mut service = Service::start();
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(2, 0))));
    service.post_bytes(&format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit)), npy(&lfp(1, 0))).array();
    await_status(&service, &service.submit("fits", endless_fit(&service)), "running");
    let runners = service.process.runners();
    assert!(runners.len() >= 2);
    service.process.kill();
    eventually("they have ended", || runners.iter().all(|&runner| parent_of(runner).is_none()));
}

#[test]
fn small_jobs_share_a_warm_runner_that_gives_way_to_the_server_and_heeds_no_sigterm() {
    let service = Service::with(&["--workers", "1"]);
    let request = quick(&store(&service, &lfp(2, 0)));
    service.run("predictions", request.clone());
    let warm = service.process.runners();
    warm.iter().for_each(|&runner| assert!(signal(runner, "TERM")));
    (0..5).for_each(|_| drop(service.run("predictions", request.clone())));
    assert_eq!(service.process.runners(), warm);

    let own = threads(service.process.0.id())[0].1;
    let of_jobs: Vec<_> = warm.into_iter().flat_map(threads).filter(|(name, _)| name == "job").collect();
    assert!(!of_jobs.is_empty() && of_jobs.iter().all(|(_, niceness)| *niceness == 19.min(own + 15)));
}

#[test]
fn a_warm_live_call_and_an_append_wait_for_no_upload_factorisation_or_job() {
    let service = Service::start();
    let recording_id = store(&service, &lfp(2, 0));
    let live = format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&service.run("fits", fixed_fit(&recording_id))));
    let experiment = || {
        service.post_bytes(&append_path(&recording_id), npy(&lfp(1, 1))).ok();
        service.post_bytes(&live, npy(&lfp(1, 1))).array()
    };
    let before = experiment();
    // Other work is given to runners that are frozen, so it stays under way for as long as the test likes.
    eventually("a runner is warm", || service.process.runners().len() >= 3);
    std::thread::scope(|scope| {
        (0..2).for_each(|_| drop(scope.spawn(|| store(&service, &lfp(3000, 0)))));
        scope.spawn(|| service.post("/v1/predictions?wait=500", quick(&recording_id)).ok());
        let is_of_experiment = |runner: &u32| threads(*runner).iter().any(|(name, _)| name == "urgent");
        let frozen: Vec<u32> =
            service.process.runners().into_iter().filter(|runner| !is_of_experiment(runner)).collect();
        frozen.iter().for_each(|&runner| _ = signal(runner, "STOP"));
        for samples in [2000, 2001] {
            let (service, live) = (&service, &live);
            scope.spawn(move || service.post_bytes(live, npy(&wave((1, 8, samples), 0))).array());
        }
        let during: Vec<_> = (0..5).map(|_| experiment()).collect();
        frozen.iter().for_each(|&runner| _ = signal(runner, "CONT"));
        assert!(!frozen.is_empty() && during.iter().all(|csd| *csd == before));
    });
    assert_eq!(service.get(&format!("/v1/recordings/{recording_id}")).ok()["trials"], json!(8));
}

#[test]
fn a_live_call_factorises_again_when_the_runner_that_kept_its_fit_has_died() {
    let service = Service::start();
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(2, 0))));
    let call = || service.post_bytes(&format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit)), npy(&lfp(1, 0)));
    let (before, runners) = (call().array(), service.process.runners());
    runners.iter().for_each(|&runner| _ = signal(runner, "KILL"));
    eventually("they have ended", || runners.iter().all(|&runner| super::status_of(runner, "Threads") <= 1));
    assert_eq!(call().array(), before);
}
