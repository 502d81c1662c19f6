//! Names, labels and lists have limits, and what was stored past them still works.

use serde_json::json;

use crate::fixtures::*;
use crate::harness::{Reply, Service, id, npy};

#[test]
fn every_name_and_label_is_taken_up_to_its_limit_and_refused_past_it() {
    let (service, file) = (Service::with(&["--workers", "0"]), npy(&lfp(2, 0)));
    let recording_id = store(&service, &lfp(2, 0));
    let layer = |name| json!({"positions_um": [0], "layers": [{"name": name, "from_um": 0, "to_um": 1}]});
    let candidate = |name| json!({"recording_id": recording_id, "candidates": [{"name": name, "method": "icsd"}]});
    let batch = |name| json!({"name": name, "jobs": batch_of(1, &quick(&recording_id))["jobs"]});
    let cases: [(usize, &dyn Fn(String) -> Reply); 12] = [
        (1000, &|name| service.post_bytes(&format!("{UPLOAD}&name={name}"), &*file)),
        (1000, &|name| service.post_files(UPLOAD, &[(&name, &file)])),
        (200, &|label| service.post_bytes(&format!("{UPLOAD}&condition={label}"), &*file)),
        (1000, &|name| service.post("/v1/probes", json!({"positions_um": [0], "name": name}))),
        (1000, &|name| service.post(&format!("/v1/probes?name={name}"), json!({"positions_um": [0]}))),
        (200, &|label| service.post("/v1/probes", json!({"positions_um": [0], "regions": [label]}))),
        (200, &|label| service.post("/v1/probes", layer(label))),
        (1000, &|name| service.post("/v1/batches", batch(name))),
        (1000, &|name| service.post("/v1/simulations", json!({"template": "dipole", "name": name}))),
        (200, &|label| service.post("/v1/comparisons", candidate(label))),
        (200, &|label| service.post("/v1/couplings", json!({"phases_rad": [[0, 1], [1, 3]], "groups": [label, "b"]}))),
        (200, &|label| service.post("/v1/spectra", json!({"source": {"recording_id": recording_id, "group": label}}))),
    ];
    for (most_bytes, post) in cases {
        post("x".repeat(most_bytes)).ok();
        assert_problem(post("x".repeat(most_bytes + 1)), 413, "too_large", &format!("the limit is {most_bytes};"));
    }
    let many = npy(&wave((80_001, 1, 1), 0));
    let labelled = service.post_bytes(&format!("{UPLOAD}&condition={}", "x".repeat(200)), many);
    assert_problem(labelled, 413, "too_large", "trial 80000");
    let select = json!({"exclude_channels": vec![0; 1_000_001]});
    let listed = service.post("/v1/fits", json!({"recording_id": recording_id, "select": select}));
    assert_problem(listed, 413, "too_large", "exclude_channels has 1000001 entries");
    let quoting = service.post_bytes(&format!("{UPLOAD}&unit={}", "x".repeat(60_000)), &*file);
    assert!(quoting.problem().detail.len() < 5000);
}

#[test]
fn what_was_stored_with_longer_names_is_still_read_run_and_appended_to() {
    let mut service = Service::with(&["--workers", "0"]);
    let layers = json!([{"name": "SHORT", "from_um": 0, "to_um": 900}]);
    let probe = service
        .post("/v1/probes", json!({"positions_um": Vec::from_iter((0..800).step_by(100)), "layers": layers}))
        .ok();
    let path =
        format!("/v1/recordings?sampling_rate_hz=1000&axes=trial,channel,time&condition=SHORT&probe_id={}", id(&probe));
    let recording = service.post_bytes(&path, npy(&lfp(2, 0))).ok();
    let queued = service.submit("spectra", json!({"source": {"recording_id": recording["id"], "layers": ["SHORT"]}}));
    let long = "x".repeat(5000);
    for (table, column) in [("probes", "document"), ("recordings", "document"), ("jobs", "request")] {
        service.execute(&format!("UPDATE {table} SET {column} = replace({column}, 'SHORT', '{long}')"));
    }
    service.restart_with(&[]);
    assert_eq!(service.wait(&queued)["result"]["layers"][0], long);
    let grown = service.post_bytes(&format!("{}&condition=new", append_path(id(&recording))), npy(&lfp(1, 1))).ok();
    assert_eq!(grown["conditions"], json!([long, long, "new"]));
    service.run(
        "preparations",
        json!({"recording_id": recording["id"], "reject": {"difference": {"channels": [0, 1], "limit_uv": 1000}}}),
    );
}
