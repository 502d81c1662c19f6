//! Resources, jobs, arrays and errors: the contract that every analysis shares.

use std::io::{BufRead, BufReader};

use ndarray::s;
use reqwest::Method;
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Reply, Service, id, npy};

#[test]
fn a_recording_goes_from_upload_to_csd_and_the_result_says_what_made_it() {
    let (service, data) = (Service::start(), lfp(10, 1));
    let created = service.post_bytes(&format!("{UPLOAD}&start_ms=-10&name=first"), npy(&data));
    let recording = created.ok();
    assert_eq!(created.status, 201);
    assert_eq!(service.get(created.headers["location"].to_str().unwrap()).ok(), recording);
    let described = ["trials", "channels", "samples", "start_ms", "name"].map(|field| &recording[field]);
    assert_eq!(json!(described), json!([10, 8, 40, -10.0, "first"]));
    assert_eq!(service.lfp(id(&recording)), data);

    let mut request = fixed_fit(id(&recording));
    request["seed"] = 7.into();
    let accepted = service.post("/v1/fits", request.clone());
    assert_eq!(accepted.status, 202);
    let fit = service.wait(&accepted.ok());
    assert_eq!((&fit["status"], &fit["request"]), (&json!("succeeded"), &request));
    let input = json!({"kind": "recording", "id": recording["id"], "checksum": recording["checksum"], "trials": 10});
    assert_eq!(fit["provenance"], json!({"version": env!("CARGO_PKG_VERSION"), "seed": 7, "inputs": [input]}));

    let waited = service.post("/v1/predictions?wait=500", json!({"fit_id": fit["id"]}));
    let prediction = waited.ok();
    assert_eq!((waited.status, &prediction["progress"]["fraction"]), (200, &json!(1.0)));
    let csd = json!({"shape": [10, 8, 40], "axes": ["trial", "position", "time"], "unit": "uA/mm^3"});
    assert_eq!(prediction["arrays"]["csd"], csd);
    assert_eq!(prediction["provenance"]["inputs"][0]["id"], fit["id"]);
    assert_eq!(prediction["provenance"]["inputs"][1], input);
    assert_eq!(service.array(&prediction, "times_ms")[0], -10.0);
}

#[test]
fn the_checksum_of_a_recording_follows_its_values() {
    let (service, mut data) = (Service::start(), lfp(10, 1));
    let checksum = |data: &ndarray::Array3<f64>| service.post_bytes(UPLOAD, npy(data)).ok()["checksum"].take();
    let first = checksum(&data);
    assert_eq!(checksum(&data), first);
    data[[9, 7, 39]] += 1e-9;
    assert_ne!(checksum(&data), first);
}

#[test]
fn arrays_are_sliced_as_in_python_in_every_format() {
    // Over 16 MiB, so that it goes to a bucket in parts.
    let (service, data) = (Service::start(), wave((9, 8, 30_000), 2));
    let recording_id = store(&service, &data);
    let get = |query: &str| service.get(&format!("/v1/recordings/{recording_id}/arrays/lfp?{query}"));
    assert!(get("").array() == data.view().into_dyn());
    assert_eq!(get("trial=1::3&channel=-2&time=5:20000:7").array(), data.slice(s![1..;3, 6..7, 5..20000;7]).into_dyn());
    let (part, query) = (data.slice(s![2..4, 1..3, 10..13]), "trial=2:4&channel=1:3&time=10:13");
    assert_eq!(get(&format!("{query}&dtype=f32")).array(), part.mapv(|value| f64::from(value as f32)).into_dyn());
    for format in ["json", "csv"] {
        let text = get(&format!("{query}&format={format}")).text();
        let numbers: Vec<f64> = text.split(|c| "[],\r\n".contains(c)).filter_map(|word| word.parse().ok()).collect();
        assert!(part.iter().all(|value| numbers.contains(value)), "{text}");
    }
    let mat = get(&format!("{query}&format=mat"));
    assert_eq!(mat.headers["content-disposition"], "attachment; filename=\"lfp.mat\"");
    assert_eq!(service.lfp(id(&service.post_bytes(UPLOAD, mat.body).ok())), part);

    assert_problem(get("trial=9"), 422, "invalid_argument", "9 entries");
    assert_problem(get("time=5:5"), 422, "empty_selection", "time");
    assert_problem(get("position=1"), 400, "unknown_field", "channel");
    assert_problem(get("format=xls"), 422, "invalid_argument", "npy");
}

#[test]
fn every_resource_is_listed_in_pages_and_deleted() {
    let service = Service::start();
    let recording_ids: Vec<_> =
        (0..3).map(|seed| service.upload(&lfp(2, seed), crate::spectra::depths(8), 1000.0)).collect();
    for recording_id in &recording_ids {
        service.post("/v1/batches?wait=500", batch_of(1, &quick(recording_id))).ok();
    }
    let of_input =
        service.get(&format!("/v1/jobs?input_id={}&kind=prediction&status=succeeded", recording_ids[1])).ok();
    assert_eq!(of_input["items"], json!([listed(&service, "jobs")[1]]));
    let probe_path = format!("/v1/probes/{}", id(&listed(&service, "probes")[0]));
    assert_problem(service.delete(&probe_path), 409, "conflict", &recording_ids[2]);

    for resources in ["jobs", "batches", "recordings", "probes"] {
        let (all, first) = (listed(&service, resources), service.get(&format!("/v1/{resources}?limit=2")).ok());
        let cursor = first["next_cursor"].as_str().unwrap();
        assert_eq!(first["items"], json!(all[..2]));
        let second = service.get(&format!("/v1/{resources}?limit=2&cursor={cursor}")).ok();
        assert_eq!(second, json!({"items": all[2..], "next_cursor": null}));
        for path in all.iter().map(|item| format!("/v1/{resources}/{}", id(item))) {
            assert_eq!(service.delete(&path).status, 204);
            assert_problem(service.get(&path), 404, "not_found", resources);
            assert_problem(service.delete(&path), 404, "not_found", resources);
        }
        assert!(listed(&service, resources).is_empty());
    }
}

#[test]
fn a_faulty_request_is_refused_by_name_and_leaves_nothing() {
    let service = Service::start();
    let recording_id = store(&service, &lfp(2, 0));
    let fit = |rest: &str| service.post_bytes("/v1/fits", format!(r#"{{"recording_id": "{recording_id}"{rest}}}"#));
    assert_problem(fit(r#", "restart": 3"#), 400, "unknown_field", "restart");
    assert_problem(fit(r#", "select": {"trails": [0]}"#), 400, "unknown_field", "trails");
    assert_problem(fit(r#", "select": {"trials": ["a"]}"#), 422, "invalid_argument", "select.trials[0]");
    assert_problem(fit(r#", "select": {"window_ms": [90, 99]}"#), 422, "empty_selection", "window_ms");
    assert_problem(fit(r#", "seed": 1, "seed": 2"#), 400, "malformed_request", "\"seed\" is given twice");
    assert_problem(fit(","), 400, "malformed_request", "column");
    assert_problem(service.post_bytes("/v1/fits", ""), 400, "malformed_request", "empty");
    assert_problem(service.post("/v1/fits", json!([])), 400, "malformed_request", "object");
    assert_problem(service.post("/v1/fits", json!({})), 422, "missing_argument", "recording_id");
    for unknown in ["none", "'; DROP TABLE jobs; --", "a\0b"] {
        assert_problem(service.post("/v1/fits", json!({"recording_id": unknown})), 404, "not_found", "recording");
    }
    assert_problem(service.post("/v1/fits?wiat=1", json!({})), 400, "unknown_field", "wiat");
    assert_problem(service.post("/v1/fits?wait=nan", json!({})), 422, "invalid_argument", "wait");
    assert_problem(service.get("/v1/jobs?limit=1&limit=2"), 422, "invalid_argument", "twice");
    assert_problem(service.get("/v1/jobs?limit=1001"), 422, "invalid_argument", "limit");
    assert_problem(service.get("/v1/jobs/%ff"), 404, "not_found", "UTF-8");
    assert_problem(service.get("/v1/job"), 404, "not_found", "/docs");
    assert_problem(Reply::of(service.request(Method::PUT, "/v1/jobs")), 405, "method_not_allowed", "PUT");

    let file = npy(&lfp(10, 0));
    assert_problem(service.post_bytes(UPLOAD, &file[..file.len() - 8]), 422, "damaged_file", "");
    assert_problem(service.post_bytes(&format!("{UPLOAD}&units=mV"), &*file), 400, "unknown_field", "units");
    assert_problem(service.post_bytes(&format!("{UPLOAD}&start_ms=x"), &*file), 422, "invalid_argument", "start_ms");
    assert_eq!(["jobs", "recordings", "probes"].map(|all| listed(&service, all).len()), [0, 1, 1]);
    assert_eq!(std::fs::read_dir(service.data_dir().join("gpcsd.scratch")).unwrap().count(), 0);
}

#[test]
fn a_job_is_followed_by_events_and_cancelling_it_frees_its_worker() {
    let service = Service::with(&["--workers", "1"]);
    let recording_id = store(&service, &lfp(2, 0));
    let (long, next) =
        (service.submit("fits", endless_fit(&service)), service.submit("predictions", quick(&recording_id)));
    let stream = service.request(Method::GET, &format!("{}/events", job_path(&long))).send().unwrap();
    assert_eq!(stream.headers()["content-type"], "text/event-stream");
    let data = |line: std::io::Result<String>| serde_json::from_str::<Value>(line.unwrap().strip_prefix("data:")?).ok();
    let mut events = BufReader::new(stream).lines().filter_map(data);
    events.find(|job| job["status"] == "running" && job["progress"]["stage"] != "running").unwrap();

    assert_eq!(service.get(&format!("{}?wait=0.01", job_path(&next))).ok()["status"], "queued");
    assert_problem(service.get(&format!("{}/arrays/csd", job_path(&next))), 409, "conflict", "queued");
    assert_problem(service.post("/v1/predictions", json!({"fit_id": long["id"]})), 409, "conflict", "running");

    let cancel = |job: &Value| service.post_bytes(&format!("{}/cancel", job_path(job)), "").ok();
    assert_eq!(cancel(&long)["status"], "cancelled");
    assert_eq!(events.last().unwrap()["error"]["code"], "cancelled");
    assert_eq!(service.wait(&next)["status"], "succeeded");
    assert_eq!(cancel(&next)["status"], "succeeded");
    assert_problem(service.get(&format!("{}/arrays/cds", job_path(&next))), 404, "not_found", "csd");
}

#[test]
fn the_api_is_browsable_with_no_outside_request() {
    let service = Service::start();
    let page = service.get("/docs/");
    assert!(page.headers["content-security-policy"].to_str().unwrap().starts_with("default-src 'self';"));
    let text = page.text();
    let links: Vec<_> = text.split(" src=\"").skip(1).chain(text.split(" href=\"").skip(1)).collect();
    assert!(links.len() >= 3, "{text}");
    for link in links.iter().map(|rest| rest.split('"').next().unwrap()) {
        assert_eq!(service.get(&format!("/docs/{}", link.trim_start_matches("./"))).status, 200, "{link}");
    }
    let settings = service.get("/docs/swagger-initializer.js").text();
    assert!(settings.contains("/openapi.json") && !settings.contains("://"), "{settings}");
    let from_command: Value =
        serde_json::from_str(&printed(crate::harness::gpcsd().arg("openapi").output().unwrap())).unwrap();
    assert!(service.get("/openapi.json").ok() == from_command);
}
