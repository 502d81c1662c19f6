//! What other accounts, a file's author and a revoked token cannot do.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use serde_json::json;
use tempfile::TempDir;

use super::connect;
use crate::fixtures::*;
use crate::harness::{Service, eventually, gpcsd, npy};

fn is_private(path: &Path) -> bool {
    path.metadata().unwrap().permissions().mode() & 0o077 == 0
}

#[test]
fn new_data_folders_and_backups_are_private_and_a_folder_with_other_things_keeps_its_mode() {
    let (service, shared) = (Service::start(), Arc::new(TempDir::new().unwrap()));
    let [new, empty, used] = ["new", "empty", "data"].map(|name| shared.path().join(name));
    for folder in [&empty, &used.join("notes")] {
        std::fs::create_dir_all(folder).unwrap();
    }
    for folder in [&empty, &used] {
        std::fs::set_permissions(folder, PermissionsExt::from_mode(0o755)).unwrap();
    }
    [&new, &empty].into_iter().for_each(|to| drop(printed(service.command(&["backup", to.to_str().unwrap()]))));
    assert!([service.data_dir(), new, empty].iter().all(|folder| is_private(folder)));

    let _other = Service::start_in(shared, &[]);
    let own = ["gpcsd.sqlite", "gpcsd.sqlite-wal", "arrays", "gpcsd.scratch"];
    assert!(!is_private(&used) && own.iter().all(|name| is_private(&used.join(name))));
}

#[test]
fn text_from_a_file_starts_no_line_and_sends_no_escape() {
    let root = TempDir::new().unwrap();
    let (name, file) = ("a\u{1b}[31m\u{9b}\nA LINE OF MY OWN", root.path().join("two.json"));
    // It is too long to be opened before it is queued, so its refusal is logged.
    let arrays = json!({name: [[1, 2, 3], [4, 5, 7]], "b": [[1, 2, 3], [4, 5, 7]]});
    std::fs::write(&file, format!("{arrays}{}", " ".repeat(17 << 20))).unwrap();
    let service = Service::with(&["--import-root", root.path().to_str().unwrap()]);
    let options = json!({"sampling_rate_hz": 1000, "spacing_um": 100});
    service.wait(&service.submit("imports", json!({"path": "two.json", "options": options})));
    let mut run = gpcsd();
    run.args(["run", "--sampling-rate-hz", "1000", "--spacing-um", "100", "--out"])
        .arg(root.path().join("out"))
        .arg(file);
    for text in [service.log(), complaint(run.output().unwrap())] {
        assert!(
            text.contains("OF MY OWN") && !text.contains("\nA LINE") && !text.contains(['\u{1b}', '\u{9b}']),
            "{text}"
        );
    }
}

#[test]
fn revoking_a_token_ends_its_streams_waits_downloads_and_uploads() {
    let service = Service::with(&["--workers", "0"]);
    let [secret, other] = ["rig", "other"].map(|name| service.token(name, "write"));
    let (other, file) = (service.with_token(&other), npy(&lfp(8, 0)));
    let recording_id = store(&other, &wave((1, 8, 250_000), 0));
    let job = job_path(&other.submit("predictions", quick(&recording_id)));
    let begin = |line: &str, more: &str| {
        connect(
            &service,
            &format!("{line} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {secret}\r\n{more}\r\n"),
        )
    };
    let mut streams = [format!("GET {job}/events"), format!("GET /v1/recordings/{recording_id}/arrays/lfp")]
        .map(|line| begin(&line, ""));
    streams.iter_mut().for_each(|stream| stream.read_exact(&mut [0; 200]).unwrap());
    let wait = begin(&format!("GET {job}?wait=500"), "");
    let [mut finished, stalled] =
        [(); 2].map(|()| begin(&format!("POST {UPLOAD}"), &format!("Content-Length: {}\r\n", file.len())));
    let temporary_files = || std::fs::read_dir(service.data_dir().join("gpcsd.scratch")).unwrap().count();
    eventually("the uploads have begun", || temporary_files() == 2);

    printed(service.command(&["token", "revoke", "rig"]));
    finished.write_all(&file).unwrap();
    // A new token of the same name saves nothing that the old one began.
    service.token("rig", "write");
    for mut connection in [finished, stalled, wait] {
        let mut status = [0; 12];
        connection.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 401");
    }
    for mut stream in streams {
        assert!(stream.read_to_end(&mut Vec::new()).unwrap() < 15_000_000);
    }
    eventually("nothing is left of them", || temporary_files() == 0 && array_files(&service).len() == 1);
    assert_eq!(listed(&other, "recordings").len(), 1);
}
