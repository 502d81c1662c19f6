//! Prints the tables for benches/tissue.py. Each cell of docs/evidence.md is a mean over three columns of neurons.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::cases::{Case, line, neuropixels, shanks};
use super::neurons::Activity;
use crate::harness::{Service, npy};

const RADII_UM: [f64; 3] = [125.0, 250.0, 500.0];

fn probes() -> [(&'static str, Vec<[f64; 2]>); 4] {
    [
        ("16 × 100 µm", line(16, 100.0)),
        ("32 × 50 µm", line(32, 50.0)),
        ("Neuropixels, 128", neuropixels(128)),
        ("four shanks", shanks()),
    ]
}

fn cases(contacts_um: &[[f64; 2]], radius_um: f64) -> Vec<Case> {
    (10..13).map(|seed| Case::new(contacts_um.to_vec(), radius_um, seed)).collect()
}

fn mean<T>(items: &[T], of: fn(&T) -> f64) -> f64 {
    items.iter().map(of).sum::<f64>() / items.len() as f64
}

fn score(service: &Service, cases: &[Case], request: Value) -> String {
    let scores: Vec<_> = cases.iter().map(|case| case.score(service, request.clone())).collect();
    format!("{:.2}, {:.2}×", mean(&scores, |score| score.error), mean(&scores, |score| score.size))
}

/// The default, kCSD, and on one shank the inverse CSD.
fn methods(service: &Service, cases: &[Case], is_one_shank: bool) -> String {
    let inverse =
        is_one_shank.then(|| score(service, cases, json!({"method": "icsd", "settings": {"smoothing_um": 25}})));
    [score(service, cases, json!({})), score(service, cases, json!({"method": "kcsd"})), inverse.unwrap_or_default()]
        .join(" | ")
}

/// For benches/default.py: the LFP and the contacts of two probes.
#[test]
#[ignore = "a benchmark"]
fn export() {
    let folder = PathBuf::from(std::env::var_os("TISSUE_FOLDER").expect("TISSUE_FOLDER names where to write"));
    for (name, contacts_um) in [("line", line(32, 50.0)), ("neuropixels", neuropixels(128))] {
        let Case { contacts_um, lfp, .. } = Case::active(contacts_um, 250.0, Activity::USUAL, 10);
        std::fs::write(folder.join(format!("{name}.npy")), npy(&lfp)).unwrap();
        std::fs::write(folder.join(format!("{name}.json")), json!(contacts_um).to_string()).unwrap();
    }
}

#[test]
#[ignore = "a benchmark"]
fn errors() {
    let service = Service::start();
    println!(
        "\n| probe | true radius | default | kCSD | inverse CSD | default, given the radius |\n|---|---|---|---|---|---|"
    );
    for (name, contacts_um) in probes() {
        for radius_um in RADII_UM {
            let cases = cases(&contacts_um, radius_um);
            let given = score(&service, &cases, json!({"model": {"radius_um": radius_um}}));
            println!("| {name} | {radius_um} µm | {} | {given} |", methods(&service, &cases, contacts_um != shanks()));
        }
    }
}

#[test]
#[ignore = "a benchmark"]
fn faults() {
    let (service, clean) = (Service::start(), cases(&line(32, 50.0), 250.0));
    println!("\n| 32 × 50 µm, true radius 250 µm, with | default | kCSD | inverse CSD |\n|---|---|---|---|");
    for (name, spoil) in [
        ("a live reference, a distant rhythm and 2% errors of gain", Case::with_faults as fn(Case) -> Case),
        ("offsets of 300 µV", Case::with_offsets),
        ("a dead channel, and one three times too loud", Case::with_bad_channels),
    ] {
        println!("| {name} | {} |", methods(&service, &Vec::from_iter(clean.iter().cloned().map(spoil)), true));
    }
}

#[test]
#[ignore = "a benchmark"]
fn intervals() {
    let service = Service::start();
    let cells = |cases: &[Case], model: Value| {
        let found: Vec<_> = cases.iter().map(|case| case.intervals(&service, model.clone())).collect();
        let shares = [mean(&found, |it| it.held), mean(&found, |it| it.evoked_held), mean(&found, |it| it.signed)];
        let [held, evoked_held, signed] = shares.map(|share| 100.0 * share);
        format!("{held:.0}%, {evoked_held:.0}% | {signed:.0}%")
    };
    println!(
        "\n| probe | true radius | radius assumed: held | signed | radius given: held | signed |\n|---|---|---|---|---|---|"
    );
    for (name, contacts_um) in probes() {
        for radius_um in RADII_UM {
            let cases = cases(&contacts_um, radius_um);
            let (assumed, given) = (cells(&cases, json!({})), cells(&cases, json!({"radius_um": radius_um})));
            println!("| {name} | {radius_um} µm | {assumed} | {given} |");
        }
    }
}

#[test]
#[ignore = "a benchmark"]
fn landmarks() {
    super::landmarks::table();
}
