//! Clients who are slow, or who never finish.

use std::io::{Read, Write};

use serde_json::json;

use super::{connect, status_of, wordy_coupling};
use crate::fixtures::*;
use crate::harness::{Service, eventually};

#[test]
fn stalled_downloads_hold_no_thread_and_little_memory_and_quiet_connections_are_closed() {
    let service = Service::start();
    let quiet = ["", "GET /healthz HTTP/1.1\r\nHost: local", "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"];
    let quiet = quiet.map(|sent| connect(&service, sent));

    let (data, job) = (wave((4, 8, 30_000), 0), service.run("couplings", wordy_coupling()));
    let (recording_id, server) = (store(&service, &data), service.process.0.id());
    let array = |format| format!("/v1/recordings/{recording_id}/arrays/lfp?format={format}");
    let paths = [array("npy"), array("csv"), array("mat"), job_path(&job), format!("{}/events", job_path(&job))];
    let before_kib = status_of(server, "RssAnon");
    let stall = |path| {
        let mut connection = connect(&service, &format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n"));
        connection.read_exact(&mut [0; 1000]).map(|()| connection).unwrap()
    };
    let _stalled: Vec<_> = paths.iter().cycle().take(100).map(stall).collect();
    assert_eq!(service.lfp(&recording_id), data);
    service.run("spectra", json!({"source": {"recording_id": recording_id}}));
    eventually("they hold little", || {
        let is_unheld = service.get("/metrics").text().contains("\ngpcsd_memory_bytes 0\n");
        is_unheld && status_of(server, "Threads") < 40 && status_of(server, "RssAnon") < before_kib + 50_000
    });

    for mut connection in quiet {
        connection.read_to_end(&mut Vec::new()).unwrap();
    }
}

#[test]
fn a_multipart_head_that_never_ends_is_refused_and_not_held() {
    let service = Service::start();
    let head = "Host: localhost\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: 9000000000";
    let mut connection = connect(&service, &format!("POST {UPLOAD} HTTP/1.1\r\n{head}\r\n\r\n--b\r\nName: "));
    connection.write_all(&vec![b'x'; 2_000_000]).unwrap();
    let mut status = [0; 12];
    connection.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 400");
}
