//! Spectrograms, coherence, ongoing activity, and what follows a rhythm.

mod coherences;
mod cycles;
mod spectrograms;

use std::f64::consts::TAU;

use ndarray::{Array3, s};
use serde_json::{Value, json};

use crate::fixtures::svg;
use crate::harness::{Api, id, npy};
use crate::spectra::depths;

const RATE_HZ: f64 = 500.0;

/// The angle of a rhythm at a sample.
fn angle(hz: f64, sample: usize) -> f64 {
    TAU * hz * sample as f64 / RATE_HZ
}

/// A source of LFP. `query` holds more options of its upload.
fn source(api: &Api, lfp: &Array3<f64>, query: &str) -> Value {
    let probe_id = api.probe(depths(lfp.dim().1));
    let path = format!("/v1/recordings?probe_id={probe_id}&sampling_rate_hz={RATE_HZ}&axes=trial,channel,time{query}");
    json!({"recording_id": id(&api.post_bytes(&path, npy(lfp)).ok())})
}

/// The even trials, and then the odd ones, each with its label.
fn in_conditions(api: &Api, lfp: &Array3<f64>, [even, odd]: [&str; 2], query: &str) -> Value {
    let whole = source(api, &lfp.slice(s![..;2, .., ..]).to_owned(), &format!("&condition={even}{query}"));
    let path = format!(
        "/v1/recordings/{}/trials?axes=trial,channel,time&condition={odd}",
        whole["recording_id"].as_str().unwrap()
    );
    api.post_bytes(&path, npy(&lfp.slice(s![1..;2, .., ..]))).ok();
    whole
}

fn with(mut request: Value, changes: Value) -> Value {
    request.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    request
}

fn with_gap(mut lfp: Array3<f64>, samples: std::ops::Range<usize>) -> Array3<f64> {
    lfp.slice_mut(s![.., .., samples]).fill(f64::NAN);
    lfp
}

/// Its figure and its paragraph say these things, and none of its arrays holds NaN.
fn assert_told(api: &Api, job: &Value, in_figure: &str, in_methods: &str) {
    assert!(svg(api, job, "").contains(in_figure), "{in_figure}");
    let paragraph = api.get(&format!("/v1/jobs/{}/methods?format=text", id(job))).text();
    assert!(paragraph.contains(in_methods), "{paragraph}");
    for name in job["arrays"].as_object().unwrap().keys().filter(|name| *name != "envelope_sd") {
        assert!(api.array(job, name).sum().is_finite(), "{name}");
    }
}
