//! One server for many people: tokens, other sites' pages, limits and batches.

use reqwest::Method;
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Process, Reply, Service, id, npy};

#[test]
fn once_there_is_a_token_every_route_that_holds_data_needs_one() {
    let service = Service::start();
    let document = service.get("/openapi.json").ok();
    let reader = service.with_token(&service.token("reader", "read"));
    for (route, item) in document["paths"].as_object().unwrap().iter().filter(|(route, _)| !route.ends_with('z')) {
        for method in item.as_object().unwrap().keys().map(|method| method.to_uppercase().parse::<Method>().unwrap()) {
            let path = route.replace(['{', '}'], "");
            assert_problem(Reply::of(service.request(method.clone(), &path)), 401, "unauthorized", "Bearer");
            let status = Reply::of(reader.request(method.clone(), &path)).status;
            let is_for_writers = method != Method::GET || route == "/v1/imports/files";
            assert_eq!(status == 403, is_for_writers, "{method} {route}: {status}");
        }
    }
    assert_eq!(["/healthz", "/readyz", "/docs/"].map(|path| service.get(path).status), [200; 3]);
    assert_eq!(reader.get("/v1/service").ok()["role"], "read");
}

#[test]
fn a_secret_is_kept_nowhere_and_revoking_it_takes_effect_at_once() {
    let service = Service::with(&["--log", "debug"]);
    let secret = service.token("rig-1", "write");
    let rig = service.with_token(&secret);
    store(&rig, &lfp(2, 0));
    assert!(complaint(service.command(&["token", "create", "rig-1"])).contains("revoke it first"));
    let files =
        std::fs::read_dir(service.data_dir()).unwrap().filter_map(|file| std::fs::read(file.unwrap().path()).ok());
    let mut texts = files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).chain([service.log()]);
    assert!(texts.all(|text| !text.contains(&secret)));

    printed(service.command(&["token", "revoke", "rig-1"]));
    assert_problem(rig.get("/v1/recordings"), 401, "unauthorized", "revoked");
    assert_problem(service.get("/v1/recordings"), 401, "unauthorized", "needs a token");
    let list = printed(service.command(&["token", "list"]));
    assert!(list.starts_with("rig-1\twrite") && list.contains("revoked") && !list.contains(&secret), "{list}");
    let renewed = service.with_token(&service.token("rig-1", "write"));
    assert_eq!(renewed.delete(&format!("/v1/recordings/{}", id(&listed(&renewed, "recordings")[0]))).status, 204);
}

#[test]
fn only_its_owner_or_an_admin_changes_a_piece_of_work() {
    let service = Service::with(&["--workers", "0"]);
    let [owner, other, admin] = [("owner", "write"), ("other", "write"), ("admin", "admin")]
        .map(|(name, role)| service.with_token(&service.token(name, role)));
    for allowed in [&owner, &admin] {
        let recording = owner.post_bytes(UPLOAD, npy(&lfp(2, 0))).ok();
        let job = owner.submit("predictions", quick(id(&recording)));
        let batch = format!("/v1/batches/{}", id(&owner.submit("batches", batch_of(2, &quick(id(&recording))))));
        assert_eq!(other.get(&job_path(&job)).ok()["owner"], "owner");
        for (method, path) in [
            (Method::POST, append_path(id(&recording))),
            (Method::POST, format!("{}/cancel", job_path(&job))),
            (Method::POST, format!("{batch}/cancel")),
            (Method::DELETE, job_path(&job)),
            (Method::DELETE, batch),
            (Method::DELETE, format!("/v1/recordings/{}", id(&recording))),
            (Method::DELETE, format!("/v1/probes/{}", recording["probe_id"].as_str().unwrap())),
        ] {
            let body = if path.contains("/trials") { npy(&lfp(1, 1)) } else { Vec::new() };
            assert_problem(
                Reply::of(other.request(method.clone(), &path).body(body.clone())),
                403,
                "forbidden",
                "owner",
            );
            assert!(Reply::of(allowed.request(method, &path).body(body)).status < 300, "{path}");
        }
    }
    let probe = |api: &crate::harness::Api| api.with_header("idempotency-key", "same").probe(json!([0, 50]));
    assert_ne!(probe(&owner), probe(&other));
    assert_eq!(admin.get("/v1/probes?owner=other").ok()["items"][0]["id"], probe(&other));
}

#[test]
fn the_server_listens_beyond_loopback_only_with_tokens() {
    let mut service = Service::start();
    service.process.kill();
    let serve = ["serve", "--listen", "0.0.0.0:0"];
    assert!(complaint(service.command(&serve)).contains("--allow-anonymous"));
    service.token("admin", "admin");
    let (_process, line) =
        Process::start(service.prepare(&serve).env("GPCSD_WORKERS", "0"), &service.data_dir().join("log"));
    let api = crate::harness::Api::at(line.trim().strip_prefix("listening on ").unwrap());
    assert_eq!(api.get("/v1/jobs").status, 401);
}

#[test]
fn a_page_of_another_site_can_neither_post_nor_read() {
    let mut service = Service::start();
    let probe = json!({"positions_um": [0, 50]});
    for (name, value) in [
        ("origin", "https://other.example"),
        ("origin", "null"),
        ("origin", "http://127.0.0.1:1"),
        ("sec-fetch-site", "cross-site"),
        ("host", "other.example"),
        ("host", "localhost.other.example"),
    ] {
        let page = service.with_header(name, value);
        assert_problem(page.post("/v1/probes", probe.clone()), 403, "forbidden", "");
        let reply = page.get("/v1/probes");
        assert!(reply.status == 403 && !reply.headers.contains_key("access-control-allow-origin"), "{value}");
    }
    let rebound = service.with_header("host", "other.example").with_header("origin", "http://other.example");
    assert_eq!(rebound.get("/v1/probes").status, 403);
    assert!(listed(&service, "probes").is_empty());
    service.with_header("origin", &service.url).post("/v1/probes", probe.clone()).ok();

    service.restart_with(&["--cors-origin", "https://lab.example"]);
    for (origin, is_allowed) in [("https://lab.example", true), ("https://lab.example.org", false)] {
        let page = service.with_header("origin", origin);
        let asking = page.request(Method::OPTIONS, "/v1/probes").header("access-control-request-method", "POST");
        let posted = page.post("/v1/probes", probe.clone());
        assert_eq!(posted.status == 201, is_allowed);
        for reply in [Reply::of(asking), posted] {
            assert_eq!(reply.headers.get("access-control-allow-origin").is_some_and(|to| to == origin), is_allowed);
        }
    }
    service.restart_with(&["--allow-anonymous"]);
    assert_eq!(service.with_header("host", "lab-server").get("/v1/probes").status, 200);
}

#[test]
fn a_body_is_taken_up_to_its_limit_and_refused_past_it() {
    let mut service = Service::with(&["--max-upload-mb", "1"]);
    let padded = |bytes: usize| format!("{{\"positions_um\": [0, 50]{}}}", " ".repeat(bytes - 25));
    assert_eq!(service.post_bytes("/v1/probes", padded(1_000_000)).status, 201);
    assert_problem(service.post_bytes("/v1/probes", padded(1_000_001)), 413, "too_large", "--max-upload-mb");
    let unstated_length = reqwest::blocking::Body::new(std::io::Cursor::new(npy(&lfp(400, 0))));
    let chunked = Reply::of(service.request(Method::POST, UPLOAD).body(unstated_length));
    assert_problem(chunked, 413, "too_large", "--max-upload-mb");
    let nested = |depth: usize| format!("{{\"seed\": {}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1));
    assert_problem(service.post_bytes("/v1/fits", nested(127)), 422, "invalid_argument", "seed");
    assert_problem(service.post_bytes("/v1/fits", nested(128)), 413, "too_large", "127 deep");

    service.restart_with(&["--max-stored-mb", "1"]);
    assert_problem(service.post_bytes("/v1/fits", vec![b' '; 32_000_001]), 413, "too_large", "32000000");
    assert_problem(service.post_bytes(UPLOAD, npy(&lfp(400, 0))), 413, "too_large", "");
    let mut request = quick(&store(&service, &lfp(390, 0)));
    request["outputs"] = json!(["csd", "lfp"]);
    assert_problem(service.post("/v1/predictions", request), 413, "too_large", "--max-stored-mb");
}

#[test]
fn a_job_past_the_memory_limit_is_refused_and_one_past_the_time_limit_is_stopped() {
    let mut service = Service::with(&["--memory-mb", "1"]);
    let request = endless_fit(&service);
    assert_problem(service.post("/v1/fits", request.clone()), 422, "memory_limit", "--memory-mb");
    service.restart_with(&["--max-job-seconds", "0.05"]);
    let job = service.wait(&service.submit("fits", request));
    assert_eq!((&job["status"], &job["error"]["code"]), (&json!("failed"), &json!("time_limit")));
}

#[test]
fn one_owners_full_queue_leaves_room_for_others() {
    let service = Service::with(&["--workers", "0", "--max-queued-jobs", "3"]);
    let [busy, other] = ["busy", "other"].map(|name| service.with_token(&service.token(name, "write")));
    let request = quick(&store(&busy, &lfp(2, 0)));
    assert_problem(busy.post("/v1/batches", batch_of(4, &request)), 413, "too_large", "--max-queued-jobs");
    busy.submit("batches", batch_of(2, &request));
    assert_problem(busy.post("/v1/batches", batch_of(2, &request)), 429, "queue_full", "2 unfinished");
    let last = busy.submit("predictions", request.clone());
    let refused = busy.post("/v1/predictions", request.clone());
    assert!(refused.status == 429 && refused.headers.contains_key("retry-after"));
    other.submit("predictions", request.clone());
    busy.post_bytes(&format!("{}/cancel", job_path(&last)), "").ok();
    busy.submit("predictions", request);
}

#[test]
fn a_batch_is_accepted_whole_is_followed_as_one_and_lets_a_single_job_through() {
    let mut service = Service::with(&["--workers", "0"]);
    let data = lfp(2, 0);
    let request = quick(&store(&service, &data));
    let mut faulty = batch_of(3, &request);
    faulty["jobs"][2]["request"]["recording_id"] = "none".into();
    assert_problem(service.post("/v1/batches", faulty), 404, "not_found", "jobs[2]");
    assert!(listed(&service, "jobs").is_empty());

    let batch = service.submit("batches", batch_of(12, &request));
    let single = service.submit("predictions", request.clone());
    let dropped = service.submit("batches", batch_of(2, &request));
    let dropped = service.post_bytes(&format!("/v1/batches/{}/cancel", id(&dropped)), "").ok();
    assert_eq!((&dropped["status"], &dropped["counts"]["cancelled"]), (&json!("cancelled"), &json!(2)));

    service.restart_with(&["--workers", "1"]);
    let ended = service.get(&format!("/v1/batches/{}?wait=500", id(&batch))).ok();
    assert_eq!((&ended["status"], &ended["counts"]["succeeded"]), (&json!("succeeded"), &json!(12)));
    let jobs = service.get(&format!("/v1/jobs?batch_id={}", id(&batch))).ok()["items"].as_array().unwrap().clone();
    assert_eq!(json!(jobs.iter().rev().map(id).collect::<Vec<_>>()), batch["job_ids"]);
    let start = |job: &Value| job["started_at"].as_str().unwrap().to_owned();
    let single_start = start(&service.wait(&single));
    assert_eq!(jobs.iter().filter(|job| start(job) < single_start).count(), 1);
    assert_csd_of(&service, &jobs[0], &data);
}
