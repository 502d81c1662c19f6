//! Runs the commands that the manual shows. They need bash, curl and jq, so `.ci/run` asks for these tests by name.

use std::path::Path;
use std::process::Command;

use ndarray::s;
use tempfile::TempDir;

use crate::fixtures::{lfp, printed};
use crate::harness::{Service, npy, read_npy};

/// Runs the page's shell blocks that call the server, in this folder, and gives what they print.
pub fn follow(page: &str, service: &Service, folder: &Path, variables: &[(&str, &str)]) -> String {
    let blocks = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap());
    let builds = |block: &str| ["cargo", "npm", "pip"].iter().any(|tool| block.starts_with(tool));
    let script: String = blocks.filter(|block| !builds(block)).collect();
    let script = script.replace("http://localhost:8080", "localhost:8080").replace("localhost:8080", &service.url);
    let mut bash = Command::new("bash");
    bash.args(["-euo", "pipefail", "-c", &script]).env("no_proxy", "*").envs(variables.iter().copied());
    printed(bash.current_dir(folder).output().unwrap())
}

/// Its lfp.npy has 8 trials of 8 channels and 40 samples.
fn folder_with_lfp() -> TempDir {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("lfp.npy"), npy(&lfp(8, 0))).unwrap();
    folder
}

#[test]
#[ignore = "needs curl and jq"]
fn the_readme_takes_a_file_to_its_csd() {
    let folder = folder_with_lfp();
    follow(include_str!("../../README.md"), &Service::start(), folder.path(), &[]);
    assert_eq!(read_npy(folder.path().join("csd.npy")).shape(), [8, 8, 40]);
}

#[test]
#[ignore = "needs curl and jq"]
fn the_page_on_the_api_runs_a_batch_draws_by_a_link_and_follows_a_trial() {
    let folder = folder_with_lfp();
    let file = |name: &str| folder.path().join(name);
    std::fs::write(file("trial.npy"), npy(&lfp(8, 0).slice(s![3, .., ..]))).unwrap();
    let said = follow(include_str!("../../docs/api.md"), &Service::start(), folder.path(), &[]);
    assert!(said.contains("\"succeeded\":2") && said.contains("\"trials\":9"), "{said}");
    assert!(std::fs::read(file("csd.png")).unwrap().starts_with(b"\x89PNG"));
    let difference = &read_npy(file("csd.npy")).slice(s![3..4, .., ..]).into_dyn() - &read_npy(file("live.npy"));
    assert!(difference.iter().all(|difference| difference.abs() < 1e-9));
}

#[test]
#[ignore = "needs curl and jq"]
fn the_papers_priors_give_a_slow_component_down_the_midline_and_three_candidates_are_scored() {
    let folder = folder_with_lfp();
    let output = follow(include_str!("../../docs/estimation.md"), &Service::start(), folder.path(), &[]);
    assert_eq!(read_npy(folder.path().join("slow.npy")).shape(), [8, 29, 40]);
    let names: Vec<_> = output.lines().filter_map(|line| Some(line.split_once('\t')?.0)).collect();
    assert_eq!(names, ["separable", "spectral", "kcsd"]);
}
