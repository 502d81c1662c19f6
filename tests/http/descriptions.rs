//! What is said of a recording after its upload, and corrections of it.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Api, Service, id};

fn found(api: &Api, query: &str) -> Vec<String> {
    let page = api.get(&format!("/v1/recordings?{query}")).ok();
    page["items"].as_array().unwrap().iter().map(|item| id(item).to_owned()).collect()
}

fn path(recording_id: &str) -> String {
    format!("/v1/recordings/{recording_id}")
}

#[test]
fn a_recording_is_found_by_its_tags_and_words_which_stay_text() {
    let mut service = Service::start();
    let [first, second] = [0, 1].map(|seed| store(&service, &lfp(8, seed)));
    let changes = json!({"name": "Maus Ä, day 1", "notes": "100% 'awake'", "tags": {"animal": "A", "time": "10:30"}});
    let before = service.get(&path(&first)).ok();
    let after = service.patch(&path(&first), changes.clone()).ok();
    assert!(
        ["name", "notes", "tags"].iter().all(|field| after[field] == changes[field])
            && after["checksum"] == before["checksum"]
    );
    service.patch(&path(&second), json!({"tags": {"animal": "B"}})).ok();
    service.restart();
    for query in ["tag=animal:A", "tag=time:10:30&tag=animal", "search=%C3%A4+DAY", "search=%25", "search=%27awake"] {
        assert_eq!(found(&service, query), [&*first], "{query}");
    }
    for query in ["tag=animal:a", "tag=animal:B&tag=time", "search=m_us", "search=%27%20OR%201=1"] {
        assert!(found(&service, query).is_empty(), "{query}");
    }
    assert_eq!(found(&service, "tag=animal&limit=1"), [&*second]);
    let cleared = service.patch(&path(&first), json!({"tags": null})).ok();
    assert!(cleared["name"] == changes["name"] && found(&service, "tag=animal") == [&*second]);
    service.delete(&path(&second));
    assert!(found(&service, "tag=animal").is_empty());

    let layer = |name, from_um, to_um| json!({"name": name, "from_um": from_um, "to_um": to_um});
    for (changes, status, code, words) in [
        (json!({"start_ms": 3}), 400, "unknown_field", "start_ms"),
        (json!({"tags": {"a:b": "c"}}), 422, "invalid_argument", "colon"),
        (json!({"notes": "n".repeat(20_001)}), 413, "too_large", "notes"),
        (
            json!({"name": "lost", "layers": [layer("a", 0, 200), layer("b", 100, 300)]}),
            422,
            "invalid_argument",
            "overlap",
        ),
    ] {
        assert_problem(service.patch(&path(&first), changes), status, code, words);
    }
    assert_eq!(service.get(&path(&first)).ok(), cleared);
}

#[test]
fn only_its_owner_or_an_admin_describes_a_recording() {
    let service = Service::start();
    let [owner, other, reader, admin] = [("a", "write"), ("b", "write"), ("c", "read"), ("d", "admin")]
        .map(|(name, role)| service.with_token(&service.token(name, role)));
    let path = path(&store(&owner, &lfp(8, 0)));
    assert_eq!(
        [other, reader, owner, admin].map(|api| api.patch(&path, json!({"name": "x"})).status),
        [403, 403, 200, 200]
    );
}

#[test]
fn layers_reach_existing_results_and_change_no_number_and_no_other_recording() {
    let service = Service::start();
    let [own, other] = [0, 1].map(|seed| store(&service, &lfp(30, seed)));
    let [prediction, beside] = [&own, &other].map(|recording_id| service.run("predictions", quick(recording_id)));
    let source = json!({"prediction_id": id(&prediction)});
    let spectrum = service.run("spectra", json!({"source": source}));
    let coupling = service.run("couplings", json!({"sources": [source], "band_hz": [40, 200]}));
    let csd = service.array(&prediction, "csd");
    service.patch(&path(&own), json!({"layers": [{"name": "<granular>", "from_um": 250, "to_um": 350}]})).ok();
    for job in [&prediction, &spectrum, &coupling] {
        assert!(svg(&service, job, "").contains("&lt;granular&gt;"), "{}", job["kind"]);
    }
    assert!(!svg(&service, &beside, "").contains("granular") && service.array(&prediction, "csd") == csd);
    let picked = json!({"source": {"prediction_id": id(&prediction), "layers": ["<granular>"]}});
    assert_eq!(service.run("spectra", picked.clone())["result"]["positions"], json!([2]));
    let filtered = service.run("preparations", json!({"recording_id": own, "band_hz": [null, 300]}));
    let select =
        json!({"source": {"recording_id": filtered["result"]["recording_id"], "select": {"layers": ["<granular>"]}}});
    assert_eq!(service.run("spectra", select)["result"]["positions"], json!([3]));
    service.patch(&path(&own), json!({"layers": null})).ok();
    assert_refused(&service, "spectra", picked, "invalid_argument", "PATCH");
}

#[test]
fn a_correction_makes_a_new_recording_and_leaves_the_old() {
    let service = Service::start();
    let wrong = store(&service, &lfp(8, 0));
    let layers = json!([{"name": "deep", "from_um": 400, "to_um": 800}]);
    let before = service.patch(&path(&wrong), json!({"tags": {"animal": "A"}, "layers": layers})).ok();
    let correct = |mut request: Value| {
        request["recording_id"] = wrong.clone().into();
        let job = service.run("corrections", request);
        service.get(&path(job["result"]["recording_id"].as_str().unwrap())).ok()
    };
    let mended = correct(json!({"sampling_rate_hz": 2000, "start_ms": -5, "unit": "mV"}));
    assert!(mended["sampling_rate_hz"] == 2000.0 && mended["start_ms"] == -5.0 && mended["tags"] == before["tags"]);
    assert_eq!((service.lfp(id(&mended)), &mended["layers"]), (1000.0 * lfp(8, 0), &before["layers"]));
    let moved = correct(json!({"spacing_um": 50}));
    assert!(warning_codes(&moved).contains(&"layers_dropped") && moved["probe_id"] != before["probe_id"]);
    let [old, new] = [&*wrong, id(&moved)]
        .map(|recording_id| service.array(&service.run("predictions", quick(recording_id)), "csd"));
    assert_near(&new, &(4.0 * old));
    assert_eq!(service.get(&path(&wrong)).ok(), before);
    assert_refused(
        &service,
        "corrections",
        json!({"recording_id": wrong, "start_ms": 0}),
        "missing_argument",
        "nothing would change",
    );
    let short = json!({"recording_id": wrong, "probe_id": service.probe(json!([0, 1]))});
    assert_refused(&service, "corrections", short, "shape_mismatch", "8 channels");
}

/// The archive of format 1 is of SQLite. This puts a store of either kind back as that format had it.
#[test]
fn a_store_of_format_1_is_migrated_and_its_recordings_can_be_found_and_described() {
    let mut service = Service::start();
    let old = service.post_bytes(&format!("{UPLOAD}&name=Old+Rat"), crate::harness::npy(&lfp(8, 0))).ok();
    service.process.kill();
    for statement in [
        "DROP TABLE recording_tags",
        "DROP TABLE recording_texts",
        "DELETE FROM _sqlx_migrations WHERE version = 2",
        r#"UPDATE recordings SET document = replace(document, '"notes":null,"tags":{},"layers":null,', '')"#,
    ] {
        service.execute(statement);
    }
    service.restart();
    assert!(found(&service, "search=old+rat") == [id(&old)] && service.get(&path(id(&old))).ok() == old);
    service.patch(&path(id(&old)), json!({"tags": {"animal": "A"}})).ok();
    assert!(found(&service, "tag=animal:A") == [id(&old)] && service.lfp(id(&old)) == lfp(8, 0));
}
