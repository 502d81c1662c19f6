//! Traditional, inverse and kernel CSD as methods of a prediction.

use ndarray::{Array3, s};
use serde_json::json;

use crate::harness::Service;
use crate::simulations::{recording_id, relative_error};

#[test]
fn second_differences_of_a_parabola_come_back_in_the_order_of_the_channels() {
    let service = Service::start();
    let depths_um = [300.0, 0.0, 150.0, 700.0, 420.0, 100.0, 500.0];
    let parabola =
        |(_, channel, sample): (usize, usize, usize)| 1e-3 * depths_um[channel] * depths_um[channel] * sample as f64;
    let recording_id = service.upload(&Array3::from_shape_fn((2, 7, 3), parabola), json!(depths_um), 1000.0);
    let job = service.run("predictions", json!({"recording_id": recording_id, "method": "traditional"}));
    assert_eq!(service.array(&job, "positions_um").flatten().to_vec(), [300.0, 150.0, 420.0, 100.0, 500.0]);
    let expected = Array3::from_shape_fn((2, 5, 3), |(_, _, sample)| -0.6 * sample as f64).into_dyn();
    assert!(relative_error(&service.array(&job, "csd"), &expected) < 1e-10);
}

#[test]
fn a_single_time_point_has_a_csd_by_every_method_that_needs_no_fit_of_it() {
    let service = Service::start();
    let depths_um: Vec<usize> = (0..8).map(|channel| 100 * channel).collect();
    let lfp = Array3::from_shape_fn((1, 8, 60), |(_, channel, sample)| {
        50.0 * (0.5 * channel as f64 + 0.3 * sample as f64).sin() + ((7 * channel * sample) % 5) as f64
    });
    let whole = service.upload(&lfp, json!(depths_um), 1000.0);
    let profile = service.upload(&lfp.slice(s![.., .., ..1]).to_owned(), json!(depths_um), 1000.0);
    let problem = service.post("/v1/predictions", json!({"recording_id": profile})).problem();
    assert!(problem.code == "constant_data" && problem.detail.contains("fit_id"), "{problem:?}");
    let fit = service.run("fits", json!({"recording_id": whole}));
    for mut request in [
        json!({"method": "traditional"}),
        json!({"method": "icsd"}),
        json!({"method": "kcsd"}),
        json!({"fit_id": fit["id"]}),
    ] {
        request["recording_id"] = json!(profile);
        let job = service.run("predictions", request.clone());
        // A sine in depth is a source where it is positive.
        let csd = service.array(&job, "csd");
        assert!(csd.iter().all(|value| value.is_finite()) && csd[[0, 3, 0]] > 0.0, "{request}: {csd}");
        assert_eq!(service.get(&format!("/v1/jobs/{}/figure", job["id"].as_str().unwrap())).status, 200);
    }
}

#[test]
fn inverse_methods_recover_a_template_and_their_settings_can_be_posted_back() {
    let service = Service::start();
    let truth = service.run("simulations", json!({"template": "dipole", "model": {"noise_variance": 0.01}}));
    for (method, most) in [("icsd", 1e-2), ("kcsd", 1e-3)] {
        let predict = |settings| {
            let request = json!({"recording_id": recording_id(&truth), "method": method, "settings": settings});
            service.run("predictions", request)
        };
        let job = predict(json!({"radius_um": 150}));
        let csd = service.array(&job, "csd");
        assert!(relative_error(&csd, &service.array(&truth, "csd")) < most, "{method}");
        assert_eq!(service.array(&predict(job["result"]["settings"].clone()), "csd"), csd);
    }
}

#[test]
fn what_an_excluded_channel_holds_does_not_reach_a_rival() {
    let service = Service::start();
    let depths_um: Vec<usize> = (0..24).map(|contact| 100 * contact).collect();
    let mut lfp =
        service.lfp(recording_id(&service.run("simulations", json!({"template": "laminar_response", "trials": 2}))));
    let ids = [0.0, f64::NAN].map(|value| {
        lfp.slice_mut(s![.., 7, ..]).fill(value);
        service.upload(&lfp, json!(depths_um), 1000.0)
    });
    for method in ["traditional", "icsd", "kcsd"] {
        let [zero, nan] = ids.each_ref().map(|id| {
            let request = json!({"recording_id": id, "method": method, "select": {"exclude_channels": [7]}});
            service.array(&service.run("predictions", request), "csd")
        });
        assert!(zero == nan && zero.shape()[1] == if method == "traditional" { 22 } else { 24 });
    }
}

#[test]
fn a_narrow_probe_is_a_line_unless_that_is_declined() {
    let service = Service::start();
    let probe_id =
        service.probe(json!((0..32).map(|contact| [32 * (contact % 2), 40 * (contact / 2)]).collect::<Vec<_>>()));
    let truth = service.run("simulations", json!({"template": "laminar_response", "probe_id": probe_id, "trials": 1}));
    let request =
        |method: &str, settings| json!({"recording_id": recording_id(&truth), "method": method, "settings": settings});
    let problem = service.refusal("predictions", request("icsd", json!({"as_line": false})));
    assert_eq!(problem.code, "unsupported_geometry");
    assert!(problem.detail.contains("settings.as_line") && problem.detail.contains("kcsd"), "{}", problem.detail);
    let positions = |request| service.array(&service.run("predictions", request), "positions_um");
    for (method, settings) in [("kcsd", json!({})), ("kcsd", json!({"gap_um": 10})), ("icsd", json!({}))] {
        assert_eq!(positions(request(method, settings)).shape(), [32, 2]);
    }
    let midline = positions(request("icsd", json!({"as_line": true})));
    assert!(midline.shape() == [16, 2] && midline.slice(s![.., 0]).iter().all(|&x| x == 16.0));
}
