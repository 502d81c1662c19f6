//! What can be asked about files before they are stored.

use ndarray::Array2;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::fixtures::{assert_problem, listed};
use crate::harness::{Service, id, npy};

const EVENTS: &[u8] = b"time_s,condition\n0.5,left\n1.5,right\n2.5,left\n";

/// Four seconds at 1 kHz, in mV.
fn continuous() -> Vec<u8> {
    npy(&Array2::from_shape_fn((6, 4000), |(channel, sample)| {
        0.1 * (0.4 * channel as f64 + 0.03 * sample as f64).sin()
    }))
}

fn asked(preview: &Value) -> Vec<(&str, Option<&str>)> {
    let questions = preview["questions"].as_array().unwrap().iter();
    let mut asked: Vec<_> =
        questions.map(|question| (question["parameter"].as_str().unwrap(), question["proposal"].as_str())).collect();
    asked.sort_unstable();
    asked
}

#[test]
fn all_questions_come_at_once_and_the_files_are_sent_once() {
    let (service, lfp) = (Service::start(), continuous());
    let files = [("lfp.npy", &lfp[..]), ("stimuli.csv", EVENTS)];
    let upload = service.post_files("/v1/uploads", &files).ok();
    let post = |route: &str, query: &str| service.post_bytes(&format!("{route}?upload_id={}&{query}", id(&upload)), []);
    let first = post("/v1/recordings/preview", "").ok();
    let expected = [
        ("events", Some("stimuli.csv")),
        ("sampling_rate_hz", None),
        ("spacing_um", None),
        ("trial_ms", Some("-100,300")),
        ("unit", Some("mV")),
    ];
    assert_eq!((asked(&first), &first["recording"]), (expected.into(), &Value::Null));

    let answers = "sampling_rate_hz=1000&spacing_um=50&unit=mV&events=stimuli.csv&trial_ms=-100,300";
    let second = post("/v1/recordings/preview", answers).ok();
    assert_eq!((asked(&second), &second["recording"]["conditions"]), (vec![], &json!({"left": 2, "right": 1})));
    assert!(listed(&service, "recordings").is_empty() && listed(&service, "probes").is_empty());
    let [held, direct] =
        [post("/v1/recordings", answers), service.post_files(&format!("/v1/recordings?{answers}"), &files)]
            .map(|reply| reply.ok());
    assert_eq!(service.lfp(id(&held)), service.lfp(id(&direct)));

    assert_eq!(service.delete(&format!("/v1/uploads/{}", id(&upload))).status, 204);
    assert_problem(post("/v1/recordings", answers), 404, "not_found", "send them again");
}

#[test]
fn held_files_are_their_owners_alone_and_stay_within_the_limit_of_one_upload() {
    let service = Service::with(&["--max-upload-mb", "1"]);
    let [own, other] = ["own", "other"].map(|name| service.with_token(&service.token(name, "write")));
    let theirs = other.post_bytes("/v1/uploads", vec![1; 400_000]).ok();
    let sent = [2, 3, 4].map(|byte| own.post_bytes("/v1/uploads", vec![byte; 400_000]).ok());
    let kept = own.get("/v1/uploads").ok();
    assert_eq!(Vec::from_iter(kept["items"].as_array().unwrap().iter().map(id)), [id(&sent[2]), id(&sent[1])]);
    let path = format!("/v1/uploads/{}", id(&theirs));
    assert_eq!([own.get(&path).status, own.delete(&path).status, other.get(&path).status], [404, 404, 200]);
    assert_eq!(own.post_bytes(&format!("/v1/recordings?upload_id={}", id(&theirs)), []).status, 404);
    let both = format!("/v1/recordings?upload_id={}", id(&sent[2]));
    assert_problem(own.post_bytes(&both, continuous()), 422, "invalid_argument", "empty body");
}

#[test]
fn the_import_root_is_listed_and_previewed_and_nothing_outside_it() {
    let folder = TempDir::new().unwrap();
    let root = folder.path().join("root");
    std::fs::create_dir_all(root.join("day1")).unwrap();
    std::fs::write(root.join("day1/lfp.npy"), continuous()).unwrap();
    std::fs::write(root.join("day1/stimuli.csv"), EVENTS).unwrap();
    std::fs::write(folder.path().join("private.npy"), continuous()).unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink(folder.path(), root.join("out")).unwrap();
    let service = Service::with(&["--import-root", root.to_str().unwrap()]);
    let paths = |query: &str| -> Vec<Value> {
        let found = service.get(&format!("/v1/imports/files?{query}")).ok();
        found["items"].as_array().unwrap().iter().map(|entry| entry["path"].clone()).collect()
    };
    assert_eq!(
        (paths(""), paths("deep=true")),
        (vec![json!("day1")], vec![json!("day1/lfp.npy"), json!("day1/stimuli.csv")])
    );
    for outside in ["..", "out", "day1/../..", folder.path().to_str().unwrap()] {
        let reply = service.get(&format!("/v1/imports/files?path={outside}"));
        assert!(reply.problem().status < 500 && !reply.text().contains("private"), "{outside}");
    }
    let preview = service.post("/v1/imports/preview", json!({"path": "day1"})).ok();
    assert!(asked(&preview).contains(&("events", Some("day1/stimuli.csv"))), "{preview}");
    assert!(service.post("/v1/imports/preview", json!({"path": "../private.npy"})).problem().status < 500);
}

#[test]
fn a_table_of_events_is_read_or_asked_about() {
    let service = Service::start();
    let events = service.post_bytes("/v1/epochings/preview", EVENTS).ok();
    assert_eq!((&events["times_ms"], &events["conditions"][1]), (&json!([500.0, 1500.0, 2500.0]), &json!("right")));
    let bare = b"time\n100\n200\n";
    let refusal: Value = serde_json::from_slice(&service.post_bytes("/v1/epochings/preview", bare).body).unwrap();
    assert_eq!(refusal["question"]["parameter"], "time_unit");
    let [from_ms, to_ms] = serde_json::from_value::<[f64; 2]>(
        service.post_bytes("/v1/epochings/preview?time_unit=ms", bare).ok()["trial_ms"].take(),
    )
    .unwrap();
    assert!(from_ms < 0.0 && to_ms > 0.0 && to_ms - from_ms <= 100.0, "trials must not overlap");
}
