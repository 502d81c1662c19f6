//! Fits and predictions, as a client sees them.

use ndarray::{Array3, ArrayD, Axis, s};
use serde_json::{Value, json};

use crate::fixtures::warning_codes;
use crate::harness::{Service, id, npy};

fn model() -> Value {
    json!({"radius_um": 200, "lengthscales_um": [150], "noise_variance": 9, "components": [
        {"name": "slow", "kernel": "squared_exponential", "lengthscale_ms": 12, "variance": 0.3},
        {"name": "fast", "kernel": "exponential", "lengthscale_ms": 3, "variance": 0.2}]})
}

fn depths(channels: usize) -> Vec<f64> {
    (0..channels).map(|channel| 100.0 * channel as f64).collect()
}

/// The LFP and the true CSD of 20 trials on 12 contacts.
fn draw(service: &Service) -> (Array3<f64>, ArrayD<f64>) {
    let probe_id = service.probe(json!(depths(12)));
    let request =
        json!({"probe_id": probe_id, "model": model(), "trials": 20, "samples": 40, "sampling_rate_hz": 1000});
    let job = service.run("simulations", request);
    (service.lfp(job["result"]["recording_id"].as_str().unwrap()), service.array(&job, "csd"))
}

fn csd(service: &Service, request: Value) -> ArrayD<f64> {
    service.array(&service.run("predictions", request), "csd")
}

/// The RMS difference as a share of the second array's RMS.
fn miss(found: &ArrayD<f64>, expected: &ArrayD<f64>) -> f64 {
    ((found - expected).pow2().sum() / expected.pow2().sum()).sqrt()
}

#[test]
fn one_request_takes_a_recording_to_its_csd_and_keeps_the_fit() {
    let service = Service::start();
    let (lfp, truth) = draw(&service);
    let recording_id = service.upload(&lfp, json!(depths(12)), 1000.0);
    let job = service.run("predictions", json!({"recording_id": recording_id, "model": {"radius_um": 200}}));
    let found = service.array(&job, "csd");
    assert!(miss(&found, &truth) < 0.3);
    assert!(miss(&service.array(&job, "evoked_csd"), &found.mean_axis(Axis(0)).unwrap()) < 1e-12);

    let fit = service.get(&format!("/v1/jobs/{}", job["result"]["fit_id"].as_str().unwrap())).ok();
    assert_eq!(fit["result"]["family_choice"]["family"], "spectral");
    assert_eq!(csd(&service, json!({"fit_id": id(&fit)})), found);
}

#[test]
fn origin_direction_order_unit_and_tilt_do_not_change_the_csd() {
    let service = Service::start();
    let (lfp, _) = draw(&service);
    for family in ["separable", "spectral"] {
        let estimate =
            |recording_id: &str| csd(&service, json!({"recording_id": recording_id, "model": {"family": family}}));
        let expected = estimate(&service.upload(&lfp, json!(depths(12)), 1000.0));
        let moved = |to: fn(f64) -> Value| Value::from_iter(depths(12).into_iter().map(to));
        for positions in [moved(|z| json!(z + 1000.0)), moved(|z| json!(-z)), moved(|z| json!([0.6 * z, 7, 0.8 * z]))] {
            assert!(miss(&estimate(&service.upload(&lfp, positions, 1000.0)), &expected) < 1e-4, "{family}");
        }
        let order = [3, 7, 0, 11, 5, 1, 9, 2, 10, 4, 8, 6];
        let shuffled = service.upload(&lfp.select(Axis(1), &order), json!(order.map(|index| 100 * index)), 1000.0);
        assert!(miss(&estimate(&shuffled), &expected.select(Axis(1), &order)) < 1e-4, "{family}");
        let route = "/v1/recordings?sampling_rate_hz=1000&spacing_um=100&axes=trial,channel,time&unit=V";
        assert!(
            miss(&estimate(id(&service.post_bytes(route, npy(&(&lfp * 1e-6))).ok())), &expected) < 1e-4,
            "{family}"
        );
    }
}

#[test]
fn what_an_excluded_channel_holds_does_not_matter() {
    let service = Service::start();
    let (mut lfp, _) = draw(&service);
    let results = [0.0, 1e9, f64::NAN].map(|value| {
        lfp.slice_mut(s![.., 4, ..]).fill(value);
        let recording_id = service.upload(&lfp, json!(depths(12)), 1000.0);
        let fit = service.run("fits", json!({"recording_id": recording_id, "select": {"exclude_channels": [4]}}));
        assert_eq!(fit["result"]["residuals"]["by_channel"][4]["channel"], 5);
        csd(&service, json!({"fit_id": id(&fit)}))
    });
    assert_eq!(results[0].shape(), [20, 12, 40]);
    assert!(results[0] == results[1] && results[0] == results[2]);
}

#[test]
fn the_parts_of_either_family_add_up_in_another_window() {
    let service = Service::start();
    let recording_id = service.upload(&draw(&service).0, json!(depths(12)), 1000.0);
    for model in [model(), json!({"family": "spectral"})] {
        let fit = json!({"recording_id": recording_id, "model": model, "select": {"window_ms": [0, 16]}});
        let fit = service.run("fits", fit);
        let again = service.run("fits", json!({"recording_id": recording_id, "model": fit["result"]["model"]}));
        assert_eq!(again["result"]["model"], fit["result"]["model"]);
        let outputs = ["csd", "csd.slow", "csd.fast", "lfp", "lfp.slow", "lfp.fast"];
        let job =
            service.run("predictions", json!({"fit_id": id(&fit), "outputs": outputs, "positions_um": [50, 725]}));
        for [whole, slow, fast] in outputs.map(|name| service.array(&job, name)).as_chunks().0 {
            assert_eq!(whole.shape(), [20, 2, 40]);
            assert!(miss(&(slow + fast), whole) < 1e-10 && miss(slow, whole) > 0.01);
        }
    }
}

#[test]
fn a_staggered_probe_shows_a_smooth_dipole_without_stripes() {
    let service = Service::start();
    let contacts: Vec<[f64; 2]> =
        (0..40).map(|at| [[43.0, 11.0, 59.0, 27.0][at % 4], 20.0 * (at / 2) as f64]).collect();
    let lfp = Array3::from_shape_fn((1, 40, 30), |(_, channel, sample)| {
        let pole =
            |depth_um: f64| 2e4 / (contacts[channel][0] - 35.0).hypot(contacts[channel][1] - depth_um).hypot(120.0);
        (pole(120.0) - pole(260.0)) * (-((sample as f64 - 15.0) / 5.0).powi(2)).exp()
    });
    let found = csd(&service, json!({"recording_id": service.upload(&lfp, json!(contacts), 1000.0)}));
    let by_row = found.slice(s![0, .., 15]).to_shape((20, 2)).unwrap().sum_axis(Axis(1));
    let stripes = by_row.diff(4, Axis(0)).abs().fold(0.0, |most: f64, &value| most.max(value)) / 16.0;
    assert!(by_row[6] > 0.0 && by_row[13] < 0.0 && stripes < 0.02 * by_row[6], "{by_row}");
}

#[test]
fn close_contacts_without_noise_give_finite_values_and_report_the_jitter() {
    let service = Service::start();
    let lfp =
        Array3::from_shape_fn((1, 64, 20), |(_, channel, sample)| (0.03 * channel as f64 + 0.2 * sample as f64).sin());
    let recording_id = service.upload(&lfp, Value::from_iter((0..64).map(|channel| 10 * channel)), 1000.0);
    let mut model = model();
    (model["lengthscales_um"], model["noise_variance"]) = (json!([500]), json!(0));
    let job = service.run("predictions", json!({"recording_id": recording_id, "model": model}));
    assert!(warning_codes(&job).contains(&"jitter_added"));
    assert!(["csd", "csd_sd"].iter().all(|name| service.array(&job, name).iter().all(|value| value.is_finite())));
}

#[test]
fn a_balanced_csd_integrates_to_zero() {
    let service = Service::start();
    let recording_id = service.upload(&draw(&service).0, json!(depths(12)), 1000.0);
    let positions: Vec<f64> = (0..300).map(|step| 5.0 * f64::from(step) - 197.5).collect();
    for family in ["separable", "spectral"] {
        let model = json!({"family": family, "charge_balance": true});
        let found = csd(&service, json!({"recording_id": recording_id, "model": model, "positions_um": positions}));
        assert!(found.sum_axis(Axis(1)).abs().sum() < 1e-3 * found.abs().sum(), "{family}");
    }
}

#[test]
fn requests_that_cannot_work_are_refused_with_their_cause() {
    let service = Service::start();
    let (mut lfp, _) = draw(&service);
    let recording_id = service.upload(&lfp, json!(depths(12)), 1000.0);
    for (model, cause) in [
        (json!({"domain_um": [[0, 2.3]]}), "[[0.0, 1100.0]]"),
        (json!({"forward": "slab"}), "use \"cylinder\""),
        (json!({"radius": 200}), "radius"),
        (json!({"radius_um": -1}), "model.radius_um is -1"),
        (json!({"radius_um": {"range": [300, 100]}}), "model.radius_um.range"),
        (json!({"noise_variance": [1, 2]}), "12 channels"),
        (json!({"family": "spectral", "noise_variance": 4}), "\"per_channel\""),
        (json!({"family": "spectral", "components": []}), "separable family"),
        (json!({"spectrum": {"split_hz": 0}}), "split_hz"),
        (json!({"spectrum": {"bands": []}}), "at least one bin"),
    ] {
        let problem = service.refusal("fits", json!({"recording_id": recording_id, "model": model}));
        assert!(problem.detail.contains(cause), "{model}: {}", problem.detail);
    }

    let fit = service.run("fits", json!({"recording_id": recording_id, "model": {"family": "spectral"}}));
    let (faster, other_probe) =
        (service.upload(&lfp, json!(depths(12)), 2000.0), service.upload(&lfp, Value::from_iter(20..32), 1000.0));
    lfp[[3, 7, 21]] = f64::NAN;
    for (mut request, cause) in [
        (json!({"recording_id": faster}), "downsample"),
        (json!({"recording_id": other_probe}), "not on the fit's probe"),
        (json!({"recording_id": service.upload(&lfp, json!(depths(12)), 1000.0)}), "trial 3, channel 7, sample 21"),
        (json!({"times_ms": [55]}), "outside the selected samples"),
        (json!({"outputs": ["csd.alpha"]}), "choose from"),
        (json!({"select": {"window_ms": [50, 60]}}), "holds no sample"),
    ] {
        request["fit_id"] = fit["id"].clone();
        let problem = service.refusal("predictions", request);
        assert!(problem.detail.contains(cause), "{cause}: {}", problem.detail);
    }
}
