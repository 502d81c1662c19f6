//! The methods paragraph of a result.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::fixtures::*;
use crate::harness::{Api, Service, id, npy};

fn methods(api: &Api, job: &Value) -> Value {
    api.get(&format!("{}/methods", job_path(job))).ok()
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn a_paragraph_leads_back_to_the_files_even_past_a_deleted_recording() {
    let root = tempfile::tempdir().unwrap();
    let service = Service::with(&["--import-root", root.path().to_str().unwrap()]);
    let (lfp, events) =
        (npy(&wave((1, 8, 2000), 0).remove_axis(ndarray::Axis(0))), "time_ms\n200\n500\n800\n1100\n1400\n");
    std::fs::write(root.path().join("day 1.npy"), &lfp).unwrap();
    std::fs::write(root.path().join("events.csv"), events).unwrap();
    let options = json!({"sampling_rate_hz": 1000, "spacing_um": 100, "axes": "channel,time", "events": "events.csv", "trial_ms": "-50,100"});
    let import =
        service.run("imports", json!({"path": "day 1.npy", "other_paths": ["events.csv"], "options": options}));
    let raw = import["result"]["recording_id"].as_str().unwrap();
    let filtered = service.run("preparations", json!({"recording_id": raw, "band_hz": [null, 200]}));
    let request = json!({"recording_id": filtered["result"]["recording_id"], "select": {"baseline_ms": [-50, 0]}});
    let prediction = service.run("predictions", request);
    let contrast = service.run("contrasts", json!({"a": {"prediction_id": id(&prediction)}, "baseline_ms": [-50, 0]}));
    let told = methods(&service, &contrast);
    for words in [
        "200 Hz",
        "5 trials of 8 channels",
        "from -50 to 0 ms",
        "radius of 250 µm",
        "Klein et al., 2021",
        "Maris",
        "all 15 other sign flips",
        env!("CARGO_PKG_VERSION"),
    ] {
        assert!(told["paragraph"].as_str().unwrap().contains(words), "{words}: {}", told["paragraph"]);
    }
    let sums = [sha256(&lfp), sha256(events.as_bytes())];
    assert!(
        sums.iter().all(|sum| told["files"].to_string().contains(sum))
            && told["references"].as_array().unwrap().len() == 2
    );
    assert_eq!(told["steps"].as_array().unwrap().last().unwrap()["request"], contrast["request"]);
    service.delete(&format!("/v1/recordings/{raw}"));
    assert!(told["is_whole"] == true && methods(&service, &contrast) == told);
    assert!(
        service
            .get(&format!("{}/methods?format=text", job_path(&contrast)))
            .text()
            .contains(&format!("{}  day 1.npy", sums[0]))
    );
    service.delete(&job_path(&prediction));
    assert_eq!(methods(&service, &contrast)["is_whole"], false);
    assert_eq!(service.get(&format!("{}/methods", job_path(&prediction))).status, 404);
}

#[test]
fn an_upload_records_the_checksum_of_what_was_sent_zipped_or_not() {
    let service = Service::start();
    let plain = npy(&lfp(8, 0));
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("lfp.npy", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut zip, &plain).unwrap();
    for body in [zip.finish().unwrap().into_inner(), plain] {
        assert_eq!(service.post_bytes(UPLOAD, body.clone()).ok()["report"]["files"][0]["sha256"], sha256(&body));
    }
}

#[test]
fn every_analysis_names_its_own_settings() {
    let service = Service::start();
    let recording_id = session(&service, 0);
    let prediction = service.run("predictions", json!({"recording_id": recording_id, "method": "icsd"}));
    let source = json!({"prediction_id": id(&prediction), "positions": [3, 9, 15]});
    let fit = service.run("fits", json!({"recording_id": recording_id, "select": {"subtract_evoked": true}}));
    for (route, request, words) in [
        ("spectra", json!({"source": source, "method": "multitaper"}), "3 Slepian tapers"),
        ("couplings", json!({"sources": [source], "band_hz": [30, 80], "torus_graph": {}}), "Klein et al., 2020"),
        ("timings", json!({"sources": [{"fit_id": id(&fit)}], "max_shift_ms": 7}), "up to 7 ms"),
        ("comparisons", json!({"recording_id": recording_id, "candidates": [{"method": "kcsd"}]}), "Potworowski"),
        ("landmarks", json!({"prediction_id": id(&prediction)}), "Pettersen"),
        ("corrections", json!({"recording_id": recording_id, "start_ms": -40}), "start from -50 to -40 ms"),
        ("simulations", json!({"template": "dipole", "seed": 4}), "seed 4"),
    ] {
        let paragraph = methods(&service, &service.run(route, request))["paragraph"].take();
        assert!(paragraph.as_str().unwrap().contains(words), "{paragraph}");
    }
}
