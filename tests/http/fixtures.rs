//! Small data and cheap jobs, for tests of the service rather than of its numbers.

use std::path::PathBuf;
use std::process::Output;

use ndarray::Array3;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::harness::{Api, Service, eventually, id, npy};

pub const UPLOAD: &str = "/v1/recordings?sampling_rate_hz=1000&spacing_um=100&axes=trial,channel,time";

/// A travelling wave in noise. It is stored in a file from seven trials on, and its [`quick`] CSD from nine.
pub fn lfp(trials: usize, seed: u64) -> Array3<f64> {
    wave((trials, 8, 40), seed)
}

pub fn wave(shape: (usize, usize, usize), seed: u64) -> Array3<f64> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    Array3::from_shape_fn(shape, |(trial, channel, sample)| {
        50.0 * (trial as f64 + 0.4 * channel as f64 + 0.3 * sample as f64).sin() + random.random_range(-5.0..5.0)
    })
}

/// Gives the recording's id.
pub fn store(api: &Api, lfp: &Array3<f64>) -> String {
    id(&api.post_bytes(UPLOAD, npy(lfp)).ok()).into()
}

pub fn append_path(recording_id: &str) -> String {
    format!("/v1/recordings/{recording_id}/trials?axes=trial,channel,time")
}

pub fn job_path(job: &Value) -> String {
    format!("/v1/jobs/{}", id(job))
}

/// A request for `predictions` that takes next to no time.
pub fn quick(recording_id: &str) -> Value {
    json!({"recording_id": recording_id, "method": "traditional", "outputs": ["csd"]})
}

/// Asserts that a job of [`quick`] holds the second differences of this LFP, worked out here.
#[track_caller]
pub fn assert_csd_of(api: &Api, job: &Value, lfp: &Array3<f64>) {
    let (csd, positions_um) = (api.array(job, "csd"), api.array(job, "positions_um"));
    let (trials, channels, samples) = lfp.dim();
    assert_eq!((csd.shape()[0], csd.shape()[2]), (trials, samples));
    for ((trial, channel, sample), middle) in lfp.indexed_iter().filter(|((_, c, _), _)| (1..channels - 1).contains(c))
    {
        let row = positions_um.iter().position(|&at_um| at_um == 100.0 * channel as f64).unwrap();
        let curvature = lfp[[trial, channel - 1, sample]] - 2.0 * middle + lfp[[trial, channel + 1, sample]];
        assert!((csd[[trial, row, sample]] + 0.03 * curvature).abs() < 1e-9);
    }
}

pub fn batch_of(count: usize, request: &Value) -> Value {
    json!({"jobs": vec![json!({"kind": "prediction", "request": request}); count]})
}

/// A request for `fits` that leaves nothing to estimate.
pub fn fixed_fit(recording_id: &str) -> Value {
    let components = json!([{"name": "slow", "kernel": "matern32", "lengthscale_ms": 6, "variance": 0.5}]);
    let model = json!({"radius_um": 200, "lengthscales_um": [150], "components": components, "noise_variance": 9});
    json!({"recording_id": recording_id, "model": model})
}

/// A request for `fits` that outlasts any test.
pub fn endless_fit(api: &Api) -> Value {
    json!({"recording_id": store(api, &wave((4, 12, 100), 0)), "model": {"family": "separable"}, "restarts": 1000})
}

/// Gives the job once it has this status.
#[track_caller]
pub fn await_status(api: &Api, job: &Value, status: &str) -> Value {
    let mut latest = Value::Null;
    eventually(&format!("the job is {status}"), || {
        latest = api.get(&job_path(job)).ok();
        latest["status"] == status
    });
    latest
}

pub fn listed(api: &Api, resources: &str) -> Vec<Value> {
    api.get(&format!("/v1/{resources}?limit=1000")).ok()["items"].as_array().unwrap().clone()
}

/// The files of the arrays of a service that keeps them in its data folder.
pub fn array_files(service: &Service) -> Vec<PathBuf> {
    let stores = std::fs::read_dir(service.data_dir().join("arrays")).unwrap();
    let files = stores.flat_map(|store| std::fs::read_dir(store.unwrap().path()).unwrap());
    files.map(|file| file.unwrap().path()).filter(|file| !file.ends_with("store")).collect()
}

/// The output of a command that must have succeeded.
#[track_caller]
pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// All that a command said, which must have failed.
#[track_caller]
pub fn complaint(output: Output) -> String {
    assert!(!output.status.success(), "{output:?}");
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// Asserts that a reply is this problem, and that its detail has these words.
#[track_caller]
pub fn assert_problem(reply: crate::harness::Reply, status: u16, code: &str, words: &str) {
    let problem = reply.problem();
    let is_expected = (reply.status, problem.status, &*problem.code) == (status, status, code);
    assert!(is_expected && problem.detail.contains(words), "{problem:?}");
}

/// The id of a simulated recording of 80 trials, which are `standard` and `deviant` in turn.
pub fn session(api: &Api, seed: u64) -> Value {
    api.run("simulations", json!({"template": "two_conditions", "seed": seed}))["result"]["recording_id"].take()
}

/// The codes of the warnings of a job or a recording.
pub fn warning_codes(resource: &Value) -> Vec<&str> {
    resource["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

/// A job's figure as SVG.
pub fn svg(api: &Api, job: &Value, query: &str) -> String {
    let reply = api.get(&format!("{}/figure?format=svg{query}", job_path(job)));
    assert_eq!(reply.status, 200, "{}", reply.text());
    reply.text()
}

#[track_caller]
pub fn assert_near(found: &ndarray::ArrayD<f64>, expected: &ndarray::ArrayD<f64>) {
    let size = expected.fold(0.0, |most: f64, value| most.max(value.abs()));
    assert!(found.shape() == expected.shape() && (found - expected).iter().all(|miss| miss.abs() <= 1e-9 * size));
}

#[track_caller]
pub fn assert_refused(api: &Api, route: &str, request: Value, code: &str, words: &str) {
    let problem = api.refusal(route, request);
    assert!(problem.code == code && problem.detail.contains(words), "{problem:?}");
}
