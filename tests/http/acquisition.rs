//! Following a running experiment: appended trials, safe retries, live estimates, and files on the server.

use ndarray::{Axis, concatenate, s};
use serde_json::json;

use crate::fixtures::*;
use crate::harness::{Service, id, npy};

#[test]
fn a_job_sees_the_trials_that_were_there_when_it_was_accepted() {
    let (mut service, data) = (Service::with(&["--workers", "0"]), lfp(19, 1));
    let recording_id = store(&service, &data.slice(s![..8, .., ..]).to_owned());
    let early = service.submit("predictions", quick(&recording_id));
    let one_trial = npy(&data.index_axis(Axis(0), 8));
    assert_eq!(service.post_bytes(&format!("/v1/recordings/{recording_id}/trials"), one_trial).ok()["trials"], 9);
    let grown = service.post_bytes(&append_path(&recording_id), npy(&data.slice(s![9.., .., ..]))).ok();
    let late = service.submit("predictions", quick(&recording_id));

    service.restart_with(&[]);
    let (early, late) = (service.wait(&early), service.wait(&late));
    assert_eq!(service.lfp(&recording_id), data);
    assert_csd_of(&service, &early, &data.slice(s![..8, .., ..]).to_owned());
    assert_csd_of(&service, &late, &data);
    assert_ne!(early["provenance"]["inputs"][0]["checksum"], grown["checksum"]);
    assert_eq!(late["provenance"]["inputs"][0]["checksum"], grown["checksum"]);
}

#[test]
fn trials_unlike_the_recording_are_refused_and_labels_stay_with_their_trials() {
    let service = Service::start();
    let recording = service.post_bytes(&format!("{UPLOAD}&condition=left"), npy(&lfp(2, 0))).ok();
    let append = |query: &str, shape| {
        service.post_bytes(&format!("{}{query}", append_path(id(&recording))), npy(&wave(shape, 1)))
    };
    assert_problem(append("&condition=right", (1, 8, 41)), 422, "shape_mismatch", "41 samples");
    assert_problem(append("&condition=right", (1, 7, 40)), 422, "shape_mismatch", "7");
    assert_problem(append("&condition=right&sampling_rate_hz=500", (1, 8, 40)), 422, "shape_mismatch", "500");
    assert_problem(append("&condition=right&start_ms=5", (1, 8, 40)), 422, "shape_mismatch", "start_ms");
    assert_problem(append("", (1, 8, 40)), 422, "missing_argument", "condition");
    assert_eq!(listed(&service, "recordings"), std::slice::from_ref(&recording));

    assert_eq!(append("&condition=right", (1, 8, 40)).ok()["conditions"], json!(["left", "left", "right"]));
    let mut request = quick(id(&recording));
    request["select"] = json!({"conditions": ["right"]});
    assert_csd_of(&service, &service.run("predictions", request), &lfp(1, 1));
}

#[test]
fn appended_trials_take_the_recordings_start_only_if_they_are_given_none() {
    let (service, file) = (Service::start(), npy(&lfp(1, 0)));
    let path = append_path(id(&service.post_bytes(&format!("{UPLOAD}&start_ms=-10"), &*file).ok()));
    assert_problem(service.post_bytes(&format!("{path}&start_ms=0"), &*file), 422, "shape_mismatch", "start_ms of 0");
    service.post_bytes(&format!("{path}&start_ms=-10"), &*file).ok();
    assert_eq!(service.post_bytes(&path, file).ok()["trials"], 3);
}

#[test]
fn nan_in_an_appended_trial_is_refused_by_later_jobs_with_its_place() {
    let (service, mut more) = (Service::start(), lfp(2, 1));
    let recording_id = store(&service, &lfp(3, 0));
    more[[1, 5, 7]] = f64::NAN;
    assert_eq!(service.post_bytes(&append_path(&recording_id), npy(&more)).ok()["all_finite"], false);
    assert_problem(service.post("/v1/predictions", quick(&recording_id)), 422, "non_finite_data", "trial 4");
}

#[test]
fn trials_appended_at_once_all_arrive_whole() {
    let service = Service::start();
    let recording_id = store(&service, &lfp(1, 0));
    std::thread::scope(|scope| {
        for seed in 1..20 {
            let (service, path) = (&service, append_path(&recording_id));
            scope.spawn(move || service.post_bytes(&path, npy(&lfp(7, seed))).ok());
        }
    });
    let stored = service.lfp(&recording_id);
    assert_eq!(stored.dim().0, 1 + 19 * 7);
    let appended = stored.slice(s![1.., .., ..]);
    assert!((1..20).all(|seed| appended.axis_chunks_iter(Axis(0), 7).any(|trials| trials == lfp(7, seed))));
}

#[test]
fn a_post_that_is_sent_again_with_its_key_makes_nothing_new() {
    let mut service = Service::start();
    let recording_id = store(&service, &lfp(2, 0));
    let posts = [
        ("/v1/probes".to_owned(), json!({"positions_um": [0, 50]}).to_string().into_bytes()),
        (UPLOAD.into(), npy(&lfp(8, 1))),
        (append_path(&recording_id), npy(&lfp(8, 2))),
        ("/v1/predictions?wait=500".into(), quick(&recording_id).to_string().into()),
        ("/v1/batches?wait=500".into(), batch_of(2, &quick(&recording_id)).to_string().into()),
    ];
    let send = |service: &Service, index: usize| {
        let (path, body) = &posts[index];
        service.with_header("idempotency-key", &format!("key {index}")).post_bytes(path, &**body).ok()
    };
    let at_once = |index| {
        let replies = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(|| send(&service, index))).map(|reply| reply.join().unwrap())
        });
        assert!(replies.iter().all(|reply| *reply == replies[0]), "{replies:?}");
        replies[0].clone()
    };
    let first: Vec<_> = (0..posts.len()).map(at_once).collect();
    service.restart();
    assert_eq!((0..posts.len()).map(|index| send(&service, index)).collect::<Vec<_>>(), first);

    assert_eq!(["probes", "recordings", "jobs", "batches"].map(|all| listed(&service, all).len()), [3, 2, 3, 1]);
    assert_eq!(service.lfp(&recording_id), concatenate![Axis(0), lfp(2, 0), lfp(8, 2)]);
    let reused = service.with_header("idempotency-key", "key 1");
    assert_problem(reused.post_bytes(UPLOAD, npy(&lfp(8, 9))), 409, "conflict", "key 1");
    assert_problem(reused.post_bytes(&format!("{UPLOAD}&unit=mV"), npy(&lfp(8, 1))), 409, "conflict", "key 1");
}

#[test]
fn a_multipart_upload_is_the_same_request_whatever_its_boundary() {
    let service = Service::start();
    let (file, keyed) = (npy(&lfp(8, 0)), service.with_header("idempotency-key", "once"));
    let recording = keyed.post_files(UPLOAD, &[("../../day 1.npy", &file)]).ok();
    assert_eq!(keyed.post_files(UPLOAD, &[("../../day 1.npy", &file)]).ok(), recording);
    assert_eq!(service.lfp(id(&recording)), lfp(8, 0));
    let unbounded = service.with_header("content-type", "multipart/form-data; boundary=x");
    assert_problem(unbounded.post_bytes(UPLOAD, file), 400, "malformed_request", "multipart");
}

#[test]
fn the_live_call_gives_the_csd_of_a_prediction_while_every_worker_is_busy() {
    let (service, mut data) = (Service::with(&["--workers", "1"]), lfp(3, 1));
    data.slice_mut(s![.., 2, ..]).fill(f64::NAN);
    let recording_id = store(&service, &data);
    let mut request = fixed_fit(&recording_id);
    request["select"] = json!({"exclude_channels": [2]});
    let fit = service.run("fits", request);
    let predict = |recording_id: &str| {
        let job = service.run("predictions", json!({"fit_id": fit["id"], "recording_id": recording_id}));
        service.array(&job, "csd")
    };
    let slower = service.post_bytes(&UPLOAD.replace("1000", "500"), npy(&data)).ok();
    let short = data.slice(s![..1, .., ..25]).to_owned();
    let expected = [predict(&recording_id), predict(id(&slower)), predict(&store(&service, &short))];

    let long = service.submit("fits", endless_fit(&service));
    let live = |query: &str, file: Vec<u8>| service.post_bytes(&format!("/v1/fits/{}/csd?{query}", id(&fit)), file);
    for _cold_then_warm in 0..2 {
        let found = [
            live("axes=trial,channel,time", npy(&data)),
            live("axes=trial,channel,time&sampling_rate_hz=500", npy(&data)),
            live("unit=mV", npy(&(&short.index_axis(Axis(0), 0).t() / 1000.0))),
        ];
        for (found, expected) in found.iter().map(|reply| reply.array()).zip(&expected) {
            assert_eq!(found.shape(), expected.shape());
            assert!((found - expected).iter().all(|difference| difference.abs() < 1e-9));
        }
    }
    assert!(service.get(&job_path(&long)).ok()["finished_at"].is_null());
    service.delete(&job_path(&long));

    let mut trial = lfp(1, 2).remove_axis(Axis(0));
    assert_problem(live("", npy(&trial.slice(s![..7, ..]))), 422, "shape_mismatch", "8");
    trial[[5, 9]] = f64::INFINITY;
    assert_problem(live("", npy(&trial)), 422, "non_finite_data", "channel 5, sample 9");
    assert_problem(live("", npy(&ndarray::Array2::zeros((8, 250_001)))), 413, "too_large", "/v1/predictions");
    service.delete(&job_path(&fit));
    assert_problem(live("axes=trial,channel,time", npy(&data)), 404, "not_found", id(&fit));
}

#[cfg(unix)]
#[test]
fn an_import_reads_files_under_the_root_and_no_others() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("root");
    std::fs::create_dir(&root).unwrap();
    for place in ["root/inside.npy", "outside.npy"] {
        std::fs::write(folder.path().join(place), npy(&lfp(8, 0))).unwrap();
    }
    std::os::unix::fs::symlink("../outside.npy", root.join("link.npy")).unwrap();
    let mut service = Service::with(&["--import-root", root.to_str().unwrap()]);
    let request = |path: &str| json!({"path": path, "options": {"sampling_rate_hz": 1000, "spacing_um": 100, "axes": "trial,channel,time"}});
    let job = service.run("imports", request("inside.npy"));
    assert_eq!(service.lfp(job["result"]["recording_id"].as_str().unwrap()), lfp(8, 0));
    assert_problem(service.post("/v1/imports", request("link.npy")), 404, "not_found", "link.npy");
    for path in ["../outside.npy", folder.path().join("outside.npy").to_str().unwrap()] {
        assert_problem(service.post("/v1/imports", request(path)), 403, "forbidden", "relative");
    }
    service.restart_with(&[]);
    assert_problem(service.post("/v1/imports", request("inside.npy")), 403, "forbidden", "--import-root");
}

#[test]
fn only_a_prediction_exports_as_nwb_and_the_file_holds_its_model() {
    let service = Service::start();
    let fit = service.run("fits", fixed_fit(&store(&service, &lfp(8, 0))));
    let prediction = service.run("predictions", json!({"fit_id": fit["id"]}));
    let export = |job| service.get(&format!("{}/nwb", job_path(job)));
    let file = export(&prediction);
    assert!(file.body.starts_with(b"\x89HDF"), "{}", file.text());
    assert!(["matern32", id(&prediction)].iter().all(|word| file.text().contains(word)));
    assert_problem(export(&fit), 422, "invalid_argument", "prediction");
    service.delete(&job_path(&fit));
    assert_problem(export(&prediction), 409, "conflict", "deleted");
}
