//! Usage, quotas, expiry, 32-bit predictions, and what goes with its last user.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Api, Service, eventually, id, npy};

/// 0.8 MB.
fn large() -> ndarray::Array3<f64> {
    wave((25, 8, 500), 0)
}

fn usage(api: &Api) -> Vec<Value> {
    api.get("/v1/usage").ok()["owners"].as_array().unwrap().clone()
}

#[test]
fn a_quota_counts_each_owners_uploads_results_and_unfinished_jobs_and_deleting_frees_it() {
    let service = Service::with(&["--quota-mb", "2", "--workers", "0"]);
    let [ours, theirs] = ["ours", "theirs"].map(|name| service.with_token(&service.token(name, "write")));
    let recording_id = store(&ours, &large());
    let queued = ours.submit("predictions", quick(&recording_id));
    for reply in [
        ours.post("/v1/predictions", quick(&recording_id)),
        ours.post("/v1/batches", batch_of(1, &quick(&recording_id))),
        ours.post_bytes(&append_path(&recording_id), npy(&large())),
        ours.post_bytes("/v1/recordings?spacing_um=100&sampling_rate_hz=1000&axes=trial,channel,time", npy(&large())),
    ] {
        assert_problem(reply, 507, "quota_exceeded", "quota of 2 MB");
    }
    theirs.submit("predictions", quick(&recording_id));
    let owners = usage(&theirs);
    assert_eq!(
        [&owners[0]["owner"], &owners[0]["recording_bytes"], &owners[1]["recording_bytes"]],
        [&json!("ours"), &json!(800_000), &json!(0)]
    );
    assert!(
        owners[0]["reserved_bytes"] == owners[1]["reserved_bytes"]
            && owners[0]["total_bytes"].as_u64() > Some(1_300_000)
    );
    assert!(crate::backend::is_shared() || array_files(&service).len() == 1);
    ours.delete(&job_path(&queued));
    ours.submit("predictions", quick(&recording_id));
}

#[test]
fn a_prediction_in_32_bits_takes_half_the_space_and_keeps_seven_digits() {
    let service = Service::start();
    let mut request = quick(&store(&service, &large()));
    let result_bytes = || usage(&service)[0]["result_bytes"].as_f64().unwrap();
    let (wide, wide_bytes) = (service.run("predictions", request.clone()), result_bytes());
    request["dtype"] = "f32".into();
    let narrow = service.run("predictions", request.clone());
    assert!((result_bytes() / wide_bytes - 1.5).abs() < 0.01);
    assert_eq!(service.array(&narrow, "csd"), service.array(&wide, "csd").mapv(|value| f64::from(value as f32)));
    request["recording_id"] = store(&service, &(1e42 * lfp(2, 0))).into();
    assert!(
        service.wait(&service.submit("predictions", request))["error"]["detail"].as_str().unwrap().contains("32 bits")
    );
}

#[test]
fn only_results_that_can_be_made_again_expire_and_only_if_they_are_not_pinned() {
    let mut service = Service::start();
    let [kept, deleted, grown] = [(); 3].map(|()| store(&service, &large()));
    let [pinned, orphan, outdated, plain] =
        [&kept, &deleted, &grown, &kept].map(|id| service.run("predictions", quick(id)));
    let of_orphan =
        service.run("spectra", json!({"source": {"prediction_id": orphan["id"]}, "bands_hz": vec![[10, 20]; 500]}));
    assert_eq!(service.post_bytes(&format!("{}/pin", job_path(&pinned)), "").ok()["pinned"], true);
    service.delete(&format!("/v1/recordings/{deleted}"));
    service.post_bytes(&append_path(&grown), npy(&large())).ok();
    let csd = service.array(&plain, "csd");

    service.restart_with(&["--expire-days", "1e-7"]);
    let expired = |job: &Value| service.get(&job_path(job)).ok()["expired_arrays"] == json!(["csd"]);
    eventually("the plain one expires", || expired(&plain));
    assert_problem(
        service.get(&format!("{}/arrays/csd", job_path(&plain))),
        410,
        "expired",
        "post the job's request again",
    );
    assert_refused(&service, "spectra", json!({"source": {"prediction_id": plain["id"]}}), "expired", "csd");
    assert_eq!((service.array(&plain, "times_ms").len(), service.lfp(&kept)), (500, large()));
    [&pinned, &orphan, &outdated].into_iter().for_each(|job| assert_eq!(service.array(job, "csd"), csd));
    assert!(
        service.array(&of_orphan, "band_power").sum() > 0.0
            && usage(&service)[0]["pinned_bytes"].as_u64() > Some(500_000)
    );
    service.post_bytes(&format!("{}/unpin", job_path(&pinned)), "").ok();
    eventually("the unpinned one expires", || expired(&pinned));
    printed(service.command(&["check"]));

    service.restart_with(&[]);
    assert_eq!(service.array(&service.run("predictions", plain["request"].clone()), "csd"), csd);
}

#[test]
fn a_fit_and_a_probe_that_nobody_asked_for_go_with_their_last_user() {
    let mut service = Service::start();
    let asked = service.upload(&lfp(2, 0), crate::spectra::depths(8), 1000.0);
    let [recording, asked_probe] =
        [store(&service, &lfp(4, 0)), asked].map(|id| service.get(&format!("/v1/recordings/{id}")).ok());
    let request = fixed_fit(id(&recording));
    let exists = |resources: &str, id: &Value| listed(&service, resources).iter().any(|item| item["id"] == *id);
    let [first, pinned] = [(); 2].map(|()| service.run("predictions", request.clone()));
    let (fit_id, asked_fit) = (&first["result"]["fit_id"], service.run("fits", request));
    service.post_bytes(&format!("/v1/jobs/{}/pin", pinned["result"]["fit_id"].as_str().unwrap()), "").ok();
    let [second, of_asked] =
        [fit_id, &asked_fit["id"]].map(|fit_id| service.run("predictions", json!({"fit_id": fit_id})));
    [&first, &pinned, &of_asked].into_iter().for_each(|job| _ = service.delete(&job_path(job)));
    assert!([fit_id, &pinned["result"]["fit_id"], &asked_fit["id"]].iter().all(|id| exists("jobs", id)));
    service.delete(&job_path(&second));
    assert!(!exists("jobs", fit_id) && exists("probes", &recording["probe_id"]));
    [&recording, &asked_probe]
        .into_iter()
        .for_each(|recording| _ = service.delete(&format!("/v1/recordings/{}", id(recording))));
    assert!(!exists("probes", &recording["probe_id"]) && exists("probes", &asked_probe["probe_id"]));

    let paths = [
        format!("/v1/jobs/{}", fit_id.as_str().unwrap()),
        format!("/v1/probes/{}", recording["probe_id"].as_str().unwrap()),
    ];
    assert!(paths.iter().all(|path| service.get(path).status == 200));
    ["jobs", "probes"]
        .into_iter()
        .for_each(|table| service.execute(&format!("UPDATE {table} SET released_ms = released_ms - 90000000")));
    service.restart();
    eventually("both are gone", || paths.iter().all(|path| service.get(path).status == 404));
    assert_eq!([listed(&service, "jobs").len(), listed(&service, "probes").len()], [2, 1]);
}
