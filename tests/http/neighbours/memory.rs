//! `--memory-mb` holds for all work, whatever was estimated.

use serde_json::{Value, json};

use super::{hungry_spectrum, status_of, wordy_coupling};
use crate::fixtures::*;
use crate::harness::{Service, eventually, id, npy};

/// Queues jobs whose estimates say that they need nothing, and runs them with this much memory.
fn underestimated(count: usize, memory_mb: &str) -> (Service, Vec<Value>) {
    let mut service = Service::with(&["--workers", "0"]);
    let request = hungry_spectrum(&service);
    let jobs: Vec<_> = (0..count).map(|_| service.submit("spectra", request.clone())).collect();
    service.execute("UPDATE queue SET memory_bytes = 0");
    service.restart_with(&["--memory-mb", memory_mb, "--workers", "4"]);
    let jobs = jobs.iter().map(|job| service.wait(job)).collect();
    (service, jobs)
}

fn assert_all_given_back(service: &Service) {
    eventually("the budget is whole", || service.get("/metrics").text().contains("\ngpcsd_memory_bytes 0\n"));
}

#[test]
fn a_job_that_passes_the_limit_fails_alone_at_its_first_attempt() {
    let (service, jobs) = underestimated(1, "20");
    assert_eq!((&jobs[0]["error"]["code"], &jobs[0]["attempts"]), (&json!("memory_limit"), &json!(1)));
    assert!(jobs[0]["error"]["detail"].as_str().unwrap().contains("20 MB (--memory-mb); select fewer"));
    service.run("spectra", json!({"source": {"recording_id": store(&service, &lfp(2, 0))}}));
    assert_all_given_back(&service);
}

#[test]
fn jobs_that_outgrow_their_estimates_together_take_turns() {
    let (service, jobs) = underestimated(4, "80");
    assert!(jobs.iter().all(|job| job["status"] == "succeeded" && job["attempts"] == 1), "{jobs:?}");
    assert!(service.log().contains("outgrew its estimate"));
    assert_all_given_back(&service);
}

#[test]
fn a_request_that_passes_the_limit_is_refused_and_costs_the_server_nothing() {
    let mut service = Service::start();
    let recording_id = store(&service, &lfp(2, 0));
    let fit = service.run("fits", fixed_fit(&recording_id));
    service.restart_with(&["--memory-mb", "20"]);
    let peak_kib = || status_of(service.process.0.id(), "VmHWM");
    let before_kib = peak_kib();

    let zeros = format!("[{}0]", "0,".repeat(900_000));
    let (request, probe) =
        (format!("{{\"times_ms\": [{}0]}}", format!("{zeros},").repeat(15)), format!("{{\"positions_um\": {zeros}}}"));
    let live = format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit));
    for (reply, work) in [
        (service.post_bytes("/v1/predictions", &*request), "checking the request"),
        (service.post_bytes("/v1/batches", request), "checking the batch"),
        (service.post_bytes("/v1/probes", probe), "reading the probe"),
        (service.post_bytes(&format!("{UPLOAD}&condition=a"), npy(&wave((1_000_000, 1, 1), 0))), "reading the upload"),
        (service.post_bytes(&live, npy(&wave((1, 8, 2048), 0))), "factorising"),
        (service.get(&format!("/v1/recordings/{recording_id}/figure?width_px=3000&height_px=3000")), "the figure"),
    ] {
        assert_problem(reply, 422, "memory_limit", work);
    }
    assert!(peak_kib() < before_kib + 20_000);
    service.post_bytes(&live, npy(&lfp(1, 0))).array();
    assert!(array_files(&service).is_empty());
    assert_all_given_back(&service);
}

#[test]
fn uploads_that_fit_only_one_at_a_time_take_turns_and_leave_no_file_of_a_first_try() {
    let (service, file) = (Service::with(&["--memory-mb", "120"]), npy(&wave((500_000, 1, 1), 0)));
    let upload = || service.post_bytes(&format!("{UPLOAD}&condition=a"), &*file).ok();
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(upload))));
    assert_eq!(array_files(&service).len(), 4);
    assert_all_given_back(&service);
}

#[test]
fn a_job_is_refused_by_its_estimate_without_building_what_it_would_hold() {
    let mut service = Service::start();
    let recording_id = store(&service, &wave((2, 16, 250_000), 0));
    service.restart_with(&["--memory-mb", "5"]);
    let request = json!({"recording_id": recording_id, "select": {"subtract_evoked": true}});
    assert_problem(service.post("/v1/fits", request), 422, "memory_limit", "this fit would need about");
}

#[test]
fn a_kept_fit_gives_way_to_a_job_that_needs_its_memory() {
    let service = Service::with(&["--memory-mb", "150"]);
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(2, 0))));
    let live = format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit));
    let calls = [2040, 2041, 2040].map(|samples| service.post_bytes(&live, npy(&wave((1, 8, samples), 0))).array());
    assert_eq!(calls[0], calls[2]);
    service.run("spectra", hungry_spectrum(&service));
}

#[test]
fn a_runner_does_not_hold_on_to_the_matrices_that_it_has_freed() {
    let service = Service::start();
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(2, 0))));
    service
        .post_bytes(&format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit)), npy(&wave((1, 8, 2040), 0)))
        .array();
    // The fit keeps two and a half matrices of 2,040² values, which is 83 MB.
    let largest_kib = || service.process.runners().iter().map(|&runner| status_of(runner, "RssAnon")).max().unwrap();
    eventually("only the fit is left", || (80_000..110_000).contains(&largest_kib()));
}

#[test]
fn fits_that_are_called_once_push_each_other_out_and_spare_that_of_an_experiment() {
    let service = Service::with(&["--memory-mb", "150"]);
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(2, 0))));
    let live = format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit));
    let call = |samples| service.post_bytes(&live, npy(&wave((1, 8, samples), 0))).array();
    // One of the warm runners will keep the experiment's fit.
    let warm = service.process.runners();
    assert_eq!(call(40), call(40));
    (50..70).for_each(|samples| drop(call(samples)));
    eventually("most have gone", || service.process.runners().len() <= 8);
    assert!(service.process.runners().iter().any(|runner| warm.contains(runner)));
}

#[test]
fn a_list_of_long_results_ends_its_pages_early_or_comes_in_brief() {
    let mut service = Service::start();
    let mut jobs: Vec<_> = (0..3).map(|_| service.run("couplings", wordy_coupling())).collect();
    jobs.push(service.run("predictions", quick(&store(&service, &lfp(2, 0)))));
    jobs.reverse();
    // Each is more than this server has, and is read all the same.
    service.restart_with(&["--memory-mb", "5"]);
    let (mut path, mut pages) = (Some("/v1/jobs".to_owned()), Vec::new());
    while let Some(page) = path.map(|path| service.get(&path).ok()) {
        pages.push(page["items"].as_array().unwrap().clone());
        path = page["next_cursor"].as_str().map(|cursor| format!("/v1/jobs?cursor={cursor}"));
    }
    assert!(pages.len() == 4 && pages.concat() == jobs);

    for (index, job) in jobs.iter_mut().enumerate() {
        job["result"] = Value::Null;
        if index > 0 {
            job["request"] = Value::Null;
        }
    }
    assert_eq!(service.get("/v1/jobs?brief=true").ok(), json!({"items": jobs, "next_cursor": null}));
    assert_eq!(service.get("/v1/probes?brief=true").ok()["items"][0]["positions_um"], json!([]));
    assert_all_given_back(&service);
}
