//! On a shared server, one request harms no other. These tests look at processes as Linux shows them.
#![cfg(target_os = "linux")]

mod clients;
mod estimates;
mod limits;
mod memory;
mod privacy;
mod runners;

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::fixtures::{store, wave};
use crate::harness::Api;

/// A number in a process's status, such as `Threads`, or `VmHWM` in KiB.
fn status_of(process_id: u32, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process_id}/status")).unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    line.map_or(0, |line| line.split_whitespace().next().unwrap().parse().unwrap())
}

/// A connection on which this much has been sent.
fn connect(api: &Api, sent: &str) -> TcpStream {
    let mut connection = TcpStream::connect(api.url.strip_prefix("http://").unwrap()).unwrap();
    connection.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    connection.write_all(sent.as_bytes()).unwrap();
    connection
}

/// A request for `spectra` that takes about 55 MB.
fn hungry_spectrum(api: &Api) -> Value {
    json!({"source": {"recording_id": store(api, &wave((1, 1, 300_007), 0))}})
}

/// A request for `couplings` whose result has about 3 MB.
fn wordy_coupling() -> Value {
    json!({"phases_rad": Vec::from_iter(wave((1, 30, 160), 0).rows().into_iter().map(|row| row.to_vec()))})
}
