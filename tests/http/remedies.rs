//! A remedy, applied as it stands, ends its warning.

use ndarray::{Array3, s};
use serde_json::{Value, json};

use crate::fixtures::{UPLOAD, fixed_fit, warning_codes, wave};
use crate::harness::{Api, Service, id, npy};

fn merge(target: &mut Value, patch: &Value) {
    match patch.as_object() {
        Some(fields) => fields.iter().for_each(|(name, value)| merge(&mut target[name], value)),
        None => *target = patch.clone(),
    }
}

/// The first remedy of a warning, which must be of this action and need nothing more, patched into a request.
#[track_caller]
fn remedied(resource: &Value, code: &str, action: &str, mut request: Value) -> Value {
    let warning = resource["warnings"].as_array().unwrap().iter().find(|warning| warning["code"] == code);
    let remedy = &warning.unwrap_or_else(|| panic!("no {code} in {}", resource["warnings"]))["remedies"][0];
    assert!(remedy["action"] == action && remedy["ask"].is_null(), "{remedy}");
    merge(&mut request, &remedy["set"]);
    request
}

fn made_by(api: &Api, route: &str, request: Value) -> Value {
    let job = api.run(route, request);
    api.get(&format!("/v1/recordings/{}", job["result"]["recording_id"].as_str().unwrap())).ok()
}

#[test]
fn a_job_is_run_again_without_a_dead_channel() {
    let (service, mut lfp) = (Service::start(), wave((3, 12, 60), 0));
    lfp.slice_mut(s![.., 5, ..]).fill(0.0);
    let first = service.run("fits", fixed_fit(id(&service.post_bytes(UPLOAD, npy(&lfp)).ok())));
    let again = service.run("fits", remedied(&first, "flagged_channels_included", "run", first["request"].clone()));
    assert!(!warning_codes(&again).contains(&"flagged_channels_included"));
}

#[test]
fn volts_are_corrected_and_hum_is_removed() {
    let service = Service::start();
    let hum =
        Array3::from_shape_fn((1, 8, 4000), |(_, _, sample)| 80.0 * (0.1 * std::f64::consts::PI * sample as f64).sin());
    let slow = Array3::from_shape_fn(hum.dim(), |(_, channel, sample)| {
        40.0 * (0.3 * channel as f64 + 0.02 * sample as f64).sin()
    });
    let lfp = hum + slow + 0.2 * wave((1, 8, 4000), 0);
    let mut recording = service.post_bytes(UPLOAD, npy(&(&lfp * 1e-6))).ok();
    for (code, action, route) in [("doubtful_unit", "correct", "corrections"), ("mains_hum", "prepare", "preparations")]
    {
        recording =
            made_by(&service, route, remedied(&recording, code, action, json!({"recording_id": id(&recording)})));
        assert!(!warning_codes(&recording).contains(&code), "{}", recording["warnings"]);
    }
}

#[test]
fn files_are_read_again_with_the_column_that_was_passed_over() {
    let (service, lfp) = (Service::start(), npy(&wave((1, 8, 400), 0)));
    let files = [("lfp.npy", &lfp[..]), ("e.csv", b"time_ms,side\n50,left\n100,right\n150,left\n200,right\n")];
    let path = format!("{UPLOAD}&events=e.csv&trial_ms=0,40");
    let options = remedied(&service.post_files(&path, &files).ok(), "conditions_passed_over", "read", json!({}));
    let query = options.as_object().unwrap().iter().map(|(name, value)| format!("&{name}={}", value.as_str().unwrap()));
    let again = service.post_files(&(path + &query.collect::<String>()), &files).ok();
    assert!(again["conditions"][1] == "right" && !warning_codes(&again).contains(&"conditions_passed_over"));
}
