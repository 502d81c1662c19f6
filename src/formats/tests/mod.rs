//! The readers and writers, from bytes to values. `tests/fixtures/formats/make.py` says what each file holds.

mod acquisition;
mod arrays;
mod damage;
mod export;
mod neuropixels;
mod probes;
mod remedies;
mod rigs;
mod tables;
mod trials;

use std::io::Write;

use ndarray::Array3;

use super::bytes::{Member, Scratch};
use super::{Opened, recording};
use crate::domain::{Code, Result};

const LIMIT_BYTES: u64 = 1 << 20;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/formats/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A fixture of text with some parts replaced.
fn edited(name: &str, changes: &[(&str, &str)]) -> Vec<u8> {
    let change = |text: String, (old, new): &(&str, &str)| {
        assert!(text.contains(old), "{name} has no {old}");
        text.replace(old, new)
    };
    changes.iter().fold(String::from_utf8(fixture(name)).unwrap(), change).into()
}

/// The values of most fixtures.
fn ramp(trials: usize, channels: usize, samples: usize) -> Array3<f64> {
    Array3::from_shape_fn((trials, channels, samples), |(i, j, k)| (1000 * i + 100 * j + k) as f64)
}

fn scratch() -> Scratch {
    Scratch::new(LIMIT_BYTES, std::env::temp_dir())
}

fn open_set(files: &[(&str, Vec<u8>)], query: &str) -> Result<Opened> {
    let members = files.iter().map(|(name, bytes)| Member::holding(name, bytes.clone()).unwrap()).collect();
    recording::open(members, &serde_urlencoded::from_str(query).unwrap(), None, &scratch())
}

fn open_fixtures(names: &[&str], query: &str) -> Result<Opened> {
    open_set(&names.iter().map(|&name| (name, fixture(name))).collect::<Vec<_>>(), query)
}

/// As the body of a request.
fn open(bytes: impl Into<Vec<u8>>, query: &str) -> Result<Opened> {
    open_set(&[("", bytes.into())], query)
}

fn zipped(files: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn npy(descr: &str, is_fortran: bool, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let order = if is_fortran { "True" } else { "False" };
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape})}}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

/// What a message says to give, as a query: its first `name=value`, with any that `&` joins to it.
#[track_caller]
fn advised(message: &str, name: &str) -> String {
    let start = message.find(&format!("{name}=")).unwrap_or_else(|| panic!("no {name}= in {message}"));
    message[start..].split(' ').next().unwrap().trim_end_matches([',', ';', '.']).to_owned()
}

#[track_caller]
fn refusal(outcome: Result<Opened>) -> String {
    outcome.err().expect("it was accepted").detail
}

impl Opened {
    fn depths_um(&self) -> Vec<f64> {
        self.recording.probe.depths_um().to_vec()
    }

    fn codes(&self) -> Vec<&str> {
        self.warnings.iter().map(|warning| warning.code.as_str()).collect()
    }

    /// The first value of each trial, in counts of this size.
    fn firsts(&self, microvolts: f64) -> Vec<f64> {
        self.lfp().outer_iter().map(|trial| (trial[[0, 0]] / microvolts).round()).collect()
    }

    fn lfp(&self) -> Array3<f64> {
        let [trials, _, samples] = self.recording.lfp.shape();
        self.recording.lfp.read(0..trials, 0..samples).unwrap()
    }

    /// (start in ms, rate in Hz).
    fn clock(&self) -> (f64, f64) {
        (self.recording.time.start_ms, self.recording.time.sampling_rate_hz)
    }

    fn conditions(&self) -> Vec<&str> {
        self.recording.conditions.iter().flatten().map(String::as_str).collect()
    }

    #[track_caller]
    fn warning(&self, code: &str) -> &str {
        let found = self.warnings.iter().find(|warning| warning.code == code);
        &found.unwrap_or_else(|| panic!("no {code} in {:?}", self.warnings)).detail
    }
}

#[track_caller]
fn assert_close(found: &Array3<f64>, expected: &Array3<f64>) {
    let agree = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * (1.0 + b.abs()) || (a.is_nan() && b.is_nan());
    assert!(found.dim() == expected.dim() && found.iter().zip(expected).all(agree), "{found}\nis not\n{expected}");
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, code: Code, words: &[&str]) {
    let Err(error) = outcome else { panic!("it was accepted, and should have been refused with {words:?}") };
    assert!(error.code == code && words.iter().all(|word| error.detail.contains(word)), "{error:?}");
}
