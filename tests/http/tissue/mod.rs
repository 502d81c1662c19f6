//! The default request against simulated neurons, whose currents do not come from its own model.

mod cases;
mod landmarks;
mod neurons;
mod tables;

use ndarray::{Axis, s};
use serde_json::{Value, json};

use self::cases::{Case, line, neuropixels, shanks};
use self::neurons::RATE_HZ;
use crate::harness::{Service, id, npy};

fn codes(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item["code"].as_str().unwrap()).collect()
}

#[test]
fn the_default_is_right_in_size_and_pattern_and_says_what_it_assumes_without_a_warning() {
    let service = Service::start();
    for contacts_um in [line(16, 100.0), neuropixels(96), shanks()] {
        let case = Case::new(contacts_um, 250.0, 0);
        let job = case.predict(&service, json!({}));
        let score = case.score_of(&service, &job);
        let rival = case.score(&service, json!({"method": "kcsd"}));
        assert!(
            score.error < (1.05 * rival.error).min(0.35) && (0.75..1.15).contains(&score.size),
            "{score:?} {rival:?}"
        );
        assert_eq!((codes(&job["warnings"]), &job["result"]["resolution_um"]), (vec![], &json!(25.0)));
        let assumption = job["result"]["assumption"].as_str().unwrap();
        assert!(assumption.contains("radius of 250 µm"), "{assumption}");
        assert!(service.get(&format!("/v1/jobs/{}/figure?format=svg", id(&job))).text().contains("radius of 250 µm"));
    }
}

#[test]
fn faults_are_dealt_with_and_named() {
    let (service, clean) = (Service::start(), Case::new(line(32, 50.0), 250.0, 1));
    let mut averaged = clean.clone();
    averaged.lfp -= &clean.lfp.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
    let least = clean.score(&service, json!({})).error;
    for (case, finding, harm) in [
        (clean.clone().with_faults(), "shared_signal_removed", 0.1),
        (clean.clone().with_offsets(), "offsets_removed", 0.3),
        (clean.clone().with_bad_channels(), "channels_set_aside", 0.05),
        (averaged, "reference_freed", 0.05),
    ] {
        let job = case.predict(&service, json!({}));
        let error = case.score_of(&service, &job).error;
        assert!(
            error < least + harm && codes(&job["result"]["findings"]).contains(&finding),
            "{finding}: {error} {least} {job}"
        );
    }
    let kept = clean.with_bad_channels().predict(&service, json!({"select": {"exclude_flagged": false}}));
    assert!(
        kept["result"]["channels"].as_array().unwrap().len() == 32
            && codes(&kept["warnings"]).contains(&"flagged_channels_included")
    );
}

#[test]
fn a_channel_that_a_sharp_layer_could_explain_on_a_coarse_probe_is_flagged_but_kept() {
    let (service, mut case) = (Service::start(), Case::new(line(16, 100.0), 250.0, 2));
    case.lfp.slice_mut(s![.., 7, ..]).mapv_inplace(|value| 1.7 * value);
    let job = case.predict(&service, json!({}));
    assert!(
        job["result"]["channels"].as_array().unwrap().len() == 16
            && codes(&job["warnings"]).contains(&"flagged_channels_included")
    );
}

#[test]
fn the_one_active_shank_of_a_sparse_array_is_no_fault() {
    let grid_um = (0..25).map(|contact| [400.0 * (contact / 5 - 2) as f64, 100.0 + 400.0 * (contact % 5) as f64]);
    let (service, mut case) = (Service::start(), Case::new(grid_um.collect(), 150.0, 6));
    case.lfp.slice_mut(s![.., 1, ..]).fill(0.0);
    let job = case.predict(&service, json!({}));
    assert_eq!(job["result"]["channels"], json!(Vec::from_iter((0..25).filter(|&channel| channel != 1))));
    assert!(case.score_of(&service, &job).size > 0.3);
}

#[test]
fn intervals_hold_whatever_the_radius_and_still_give_signs() {
    let service = Service::start();
    for radius_um in [150.0, 250.0, 400.0] {
        let case = Case::new(line(32, 50.0), radius_um, 3);
        let (assumed, given) =
            (case.intervals(&service, json!({})), case.intervals(&service, json!({"radius_um": radius_um})));
        assert!(assumed.held > 0.9 && assumed.evoked_held > 0.9 && assumed.signed > 0.3, "{radius_um}: {assumed:?}");
        assert!((0.85..0.995).contains(&given.held) && given.evoked_held > 0.85, "{radius_um}: {given:?}");
    }
}

#[test]
fn whatever_takes_a_fit_takes_the_default() {
    let (service, case) = (Service::start(), Case::new(neuropixels(48), 250.0, 4).with_offsets().with_bad_channels());
    let recording_id = service.upload(&case.lfp, json!(case.contacts_um), RATE_HZ);
    let fit = service.run("fits", json!({"recording_id": recording_id}));
    let (fit_id, model) = (id(&fit), &fit["result"]["model"]);
    let first = |fit_id: &str| {
        service.array(&service.run("predictions", json!({"fit_id": fit_id, "select": {"trials": [0]}})), "csd")
    };
    let posted = service.run("fits", json!({"recording_id": recording_id, "model": model}));
    assert_eq!(first(id(&posted)), first(fit_id));
    let live = service
        .post_bytes(&format!("/v1/fits/{fit_id}/csd?axes=trial,channel,time"), npy(&case.lfp.slice(s![..1, .., ..])));
    assert!((live.array() - first(fit_id)).iter().all(|miss| miss.abs() < 1e-6));

    let timing = service.run("timings", json!({"sources": [{"fit_id": fit_id}]}));
    assert!(!timing["result"]["components"].as_array().unwrap().is_empty());
    assert!(timing["result"]["assumptions"][0].as_str().unwrap().contains("250 µm"));
    let candidates = json!([{"fit_id": fit_id}, {}, {"method": "icsd"}]);
    let select = json!({"exclude_flagged": true, "baseline_ms": [0, 15]});
    let compared =
        service.run("comparisons", json!({"recording_id": recording_id, "select": select, "candidates": candidates}));
    assert!(compared["result"]["candidates"][1]["error_over_interpolation"].as_f64().unwrap() < 1.0, "{compared}");

    let (probe_id, mut model) = (service.probe(json!(case.contacts_um)), model.clone());
    model["spectrum"]["offset_sd_uv"].take();
    let request =
        json!({"probe_id": probe_id, "model": model, "trials": 8, "samples": 120, "sampling_rate_hz": RATE_HZ});
    let truth = service.run("simulations", request);
    let back = service.run("predictions", json!({"model": model, "recording_id": truth["result"]["recording_id"]}));
    let scores = (service.array(&back, "csd") - service.array(&truth, "csd")) / service.array(&back, "csd_sd");
    assert!((0.8..1.1).contains(&scores.std(0.0)), "{}", scores.std(0.0));
}

#[test]
fn a_figure_fades_exactly_where_the_interval_holds_zero() {
    let (service, case) = (Service::start(), Case::new(line(16, 100.0), 250.0, 5));
    let job = case.predict(
        &service,
        json!({"outputs": ["csd", "csd_low", "csd_high", "evoked_csd", "evoked_csd_low", "evoked_csd_high"]}),
    );
    for (query, name, trial) in [("", "evoked_csd", None), ("&trial=3", "csd", Some(3))] {
        let figure = service.get(&format!("/v1/jobs/{}/figure?format=json&fade=true{query}", id(&job))).ok();
        let numbers = |field: &str| {
            figure["rows"][0][0]["marks"][0][field].as_array().unwrap().iter().map(|number| number.as_f64().unwrap())
        };
        let faded =
            numbers("values").zip(numbers("errors")).filter(|(value, error)| value.abs() < 1.96 * error).count();
        let products = service.array(&job, &format!("{name}_low")) * service.array(&job, &format!("{name}_high"));
        let products = trial.map_or(products.view(), |trial| products.index_axis(Axis(0), trial));
        assert!(faded > 0 && faded == products.iter().filter(|&&product| product < 0.0).count(), "{name}");
    }
}
