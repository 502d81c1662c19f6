//! Uploads and downloads.

use std::io::Write;

use ndarray::Array3;
use serde_json::{Value, json};

use super::{fixture, fixtures};
use crate::harness::{Service, id, npy};
use crate::manual::follow;

fn zipped(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn a_set_of_files_reads_alike_as_multipart_and_as_a_zip() {
    let service = Service::start();
    let (meta, samples) = (fixture("run.lf.meta"), fixture("run.lf.bin"));
    let files = [("day/run.lf.meta", &meta[..]), ("day/run.lf.bin", &samples), ("__MACOSX/day/._run.lf.bin", b"x")];
    let path = "/v1/recordings?align_samples=false";
    for recording in [service.post_files(path, &files).ok(), service.post_bytes(path, zipped(&files)).ok()] {
        assert_eq!(recording["report"]["format"], "spikeglx");
        assert_eq!(service.lfp(id(&recording))[[0, 1, 2]], 102.0 * 9.375);
    }
}

#[test]
fn a_download_in_any_format_uploads_again_unchanged() {
    let service = Service::start();
    let lfp = Array3::from_shape_fn((2, 3, 5), |(i, j, k)| ((31 * i + 7 * j + k) as f64).sin());
    let recording_id = service.upload(&lfp, json!([0, 50, 100]), 1000.0);
    for format in ["npy", "json", "csv", "mat"] {
        let file = service.get(&format!("/v1/recordings/{recording_id}/arrays/lfp?format={format}")).body;
        let again = service.post_bytes("/v1/recordings?sampling_rate_hz=1&spacing_um=50&axes=trial,channel,time", file);
        assert_eq!(service.lfp(id(&again.ok())), lfp, "{format}");
    }
}

#[test]
fn a_damaged_or_expanding_file_is_refused_by_name_and_leaves_nothing() {
    let service = Service::with(&["--max-stored-mb", "1"]);
    let path = "/v1/recordings?sampling_rate_hz=1000&spacing_um=50";
    let large = zipped(&[("zeros.npy", &npy(&ndarray::Array2::zeros((2, 100_000))))]);
    let problem = service.post_bytes(path, large).problem();
    assert!(problem.status == 413 && problem.detail.contains("zeros.npy"), "{problem:?}");
    let problem = service.post_files(path, &[("half.nwb", &fixture("session.nwb")[..40_000])]).problem();
    assert!(problem.code == "damaged_file" && problem.detail.contains("half.nwb"), "{problem:?}");
    assert_eq!(service.get("/v1/recordings").ok()["items"], json!([]));
}

/// Each file that the page names is a fixture under that name.
#[test]
#[ignore = "needs curl and jq"]
fn the_commands_of_the_manual_work() {
    let folder = tempfile::TempDir::new().unwrap();
    for file in std::fs::read_dir(fixtures()).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    for (shown, name) in [("rat.mat", "struct_v7.mat"), ("lfp.csv", "table.csv"), ("lfp.dat", "run.lf.bin")] {
        std::fs::write(folder.path().join(shown), fixture(name)).unwrap();
    }
    let service = Service::with(&["--import-root", folder.path().to_str().unwrap()]);
    let lfp = Array3::from_shape_fn((1, 4, 900), |(_, j, k)| ((j * j * k) as f64).sin());
    let recording_id = service.upload(&lfp, json!([0, 50, 100, 150]), 1000.0);
    let prediction = service.run("predictions", json!({"recording_id": recording_id, "method": "traditional"}));
    let variables = [("RECORDING", recording_id.as_str()), ("PREDICTION", id(&prediction))];
    let printed = follow(include_str!("../../../docs/formats.md"), &service, folder.path(), &variables);
    let replies: Vec<Value> = serde_json::Deserializer::from_str(&printed).into_iter().map(Result::unwrap).collect();
    let (previews, stored): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply["questions"].is_array());
    assert_eq!((previews.len(), stored.len()), (1, 13));
    for reply in stored {
        assert!(reply["id"].is_string() && reply.get("status").is_none_or(|status| status == "succeeded"), "{reply}");
    }
    assert!(std::fs::read(folder.path().join("csd.mat")).unwrap().starts_with(b"MATLAB"));
    assert!(std::fs::read(folder.path().join("csd.nwb")).unwrap().starts_with(b"\x89HDF"));
}
