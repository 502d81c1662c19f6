//! `gpcsd run`, and what `gpcsd demo` refuses.

use std::path::Path;
use std::process::{Command, Stdio};

use ndarray::{Array2, ArrayD};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Process, Service, eventually, gpcsd, npy, read_npy};

const READING: &str = "--sampling-rate-hz 1000 --spacing-um 100 --start-ms -10";

/// A folder with a.npy and b.npy, of 12 channels by 30 samples, in which b is twice a.
fn files() -> TempDir {
    let folder = TempDir::new().unwrap();
    let wave = |(channel, sample): (usize, usize)| {
        let (depth, time) = (channel as f64, sample as f64);
        40.0 * (0.6 * depth + 0.2 * time).sin() + ((channel * 31 + sample * sample * 17) % 13) as f64 / 6.0
    };
    for (name, gain) in [("a.npy", 1.0), ("b.npy", 2.0)] {
        std::fs::write(folder.path().join(name), npy(&(Array2::from_shape_fn((12, 30), wave) * gain))).unwrap();
    }
    std::fs::create_dir(folder.path().join("tmp")).unwrap();
    folder
}

fn command(folder: &TempDir, words: &str) -> Command {
    let mut command = gpcsd();
    command.arg("run").args(words.split_whitespace()).current_dir(folder);
    command.env("TMPDIR", folder.path().join("tmp")).env("no_proxy", "127.0.0.1");
    command
}

/// Checks the exit status, and gives standard output and standard error.
#[track_caller]
fn run(folder: &TempDir, words: &str, status: i32) -> [String; 2] {
    let output = command(folder, words).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    assert!(listing(&folder.path().join("tmp")).is_empty());
    [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap())
}

fn listing(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn array(folder: &TempDir, path: &str) -> ArrayD<f64> {
    read_npy(folder.path().join(path))
}

#[test]
fn a_file_gives_arrays_a_figure_and_a_model_that_applies_to_another() {
    let folder = files();
    assert_eq!(run(&folder, &format!("a.npy --out out {READING}"), 0)[0].trim(), "out/a");
    let expected = "csd.npy csd_sd.npy evoked_csd.npy figure.png methods.txt model.json positions_um.npy summary.json times_ms.npy";
    assert_eq!(listing(&folder.path().join("out/a")).join(" "), expected);
    assert!(std::fs::read(folder.path().join("out/a/figure.png")).unwrap().starts_with(b"\x89PNG"));
    assert_eq!(array(&folder, "out/a/times_ms.npy")[0], -10.0);
    run(&folder, &format!("b.npy --out out --model out/a/model.json --figure none {READING}"), 0);
    let [a, b] = ["out/a/csd.npy", "out/b/csd.npy"].map(|path| array(&folder, path));
    assert!(a.shape() == [1, 12, 30] && (&b - 2.0 * &a).pow2().sum() < 1e-12 * b.pow2().sum());
}

#[test]
fn a_bad_file_is_named_and_does_not_stop_the_others() {
    let folder = files();
    std::fs::write(folder.path().join("cut.npy"), &npy(&Array2::<f64>::ones((12, 30)))[..999]).unwrap();
    let [done, errors] =
        run(&folder, &format!("a.npy cut.npy absent.npy b.npy a.npy --out out --method icsd {READING}"), 1);
    assert_eq!((done.lines().count(), listing(&folder.path().join("out"))), (2, vec!["a".into(), "b".into()]));
    for words in ["gpcsd: cut.npy: ", "gpcsd: absent.npy: cannot read", "2 of 4 recordings failed"] {
        assert!(errors.contains(words), "{errors}");
    }
}

#[test]
fn earlier_results_give_way_only_on_request_and_only_to_new_ones() {
    let (folder, words) = (files(), format!("a.npy --out out --method icsd --figure none {READING}"));
    run(&folder, &words, 0);
    std::fs::write(folder.path().join("out/a/notes.txt"), "mine").unwrap();
    let before = listing(&folder.path().join("out/a"));
    assert!(run(&folder, &words, 2)[1].contains("--overwrite"));
    run(&folder, &format!("{words} --overwrite --channels 0:2"), 1);
    assert_eq!(listing(&folder.path().join("out/a")), before);
    run(&folder, &format!("{words} --overwrite --format mat --outputs csd"), 0);
    assert_eq!(
        listing(&folder.path().join("out/a")).join(" "),
        "csd.mat methods.txt notes.txt positions_um.mat summary.json times_ms.mat"
    );
}

#[test]
fn wrong_arguments_are_refused_before_any_work() {
    let folder = files();
    for (words, complaint) in [
        ("--spacing-um wide", "--spacing-um"),
        ("--method icds", "icsd"),
        (r#"--model {"radius":1}"#, "radius_um"),
        ("--model absent.json", "--model is"),
        (r#"--method icsd --request {"method":"kcsd"}"#, "give it once"),
        ("--server localhost:1", "http://"),
        ("--probe a.npy", "--probe a.npy"),
    ] {
        let [_, errors] = run(&folder, &format!("a.npy --out out {words}"), 2);
        assert!(errors.contains(complaint), "{errors}");
    }
    assert!(run(&folder, "a.npy --out b.npy/out", 3)[1].contains("cannot write"));
}

#[test]
fn a_lab_server_gives_the_same_numbers_and_keeps_the_work() {
    let (folder, mut service) = (files(), Service::start());
    let token = service.token("lab", "write");
    let probe = json!({"positions_um": (0..12).map(|contact| 100 * contact).collect::<Vec<_>>()});
    std::fs::write(folder.path().join("probe.json"), probe.to_string()).unwrap();
    run(&folder, &format!("b.npy --out here --method kcsd --figure none {READING}"), 0);
    let words =
        format!("a.npy b.npy --server {} --method kcsd --sampling-rate-hz 1000 --probe probe.json", service.url);
    assert!(run(&folder, &format!("{words} --out there"), 3)[1].contains("token"));
    run(&folder, &format!("{words} --out there --token {token} --figure svg"), 0);
    assert_eq!(array(&folder, "there/b/csd.npy"), array(&folder, "here/b/csd.npy"));
    assert_eq!(service.with_token(&token).get("/v1/jobs").ok()["items"].as_array().unwrap().len(), 2);
    service.process.kill();
    assert!(run(&folder, &format!("{words} --out nowhere"), 3)[1].contains("check --server"));
}

#[test]
fn an_interrupted_run_cancels_its_jobs() {
    let (folder, service) = (files(), Service::with(&["--workers", "0"]));
    let mut command = command(&folder, &format!("a.npy b.npy --out out --server {} {READING}", service.url));
    let mut process = Process(command.stderr(Stdio::null()).spawn().unwrap());
    let jobs = |status: &str| -> Value { service.get(&format!("/v1/jobs?status={status}")).ok()["items"].take() };
    eventually("both jobs are queued", || jobs("queued")[1].is_object());
    assert_eq!(process.terminate().code(), Some(130));
    assert!(jobs("cancelled")[1].is_object() && listing(&folder.path().join("out")).is_empty());
}

#[test]
fn the_demo_names_the_remedy_for_a_data_folder_with_tokens() {
    let mut service = Service::start();
    service.token("lab", "admin");
    service.process.kill();
    let said = crate::fixtures::complaint(service.command(&["demo", "--no-browser", "--listen", "127.0.0.1:0"]));
    assert!(said.contains("give the demo another with --data-dir"), "{said}");
}
