//! The evoked CSD of each condition, and a prediction that reuses its fit's selection.

use ndarray::{Array1, Axis, s};
use serde_json::json;

use crate::fixtures::*;
use crate::harness::{Service, id, npy};

#[test]
fn each_condition_is_the_mean_of_its_own_trials_by_any_method() {
    let service = Service::start();
    let recording_id = session(&service, 0);
    for method in ["gpcsd", "icsd"] {
        let select = json!({"trials": Vec::from_iter((3..40).rev())});
        let job = service.run(
            "predictions",
            json!({"recording_id": recording_id, "method": method, "select": select, "by_condition": true}),
        );
        let (conditions, csd) = (&job["result"]["conditions"], service.array(&job, "csd"));
        assert!(
            conditions[0]["name"] == "deviant"
                && conditions[0]["trials"][1] == 37
                && conditions[1]["name"] == "standard"
        );
        for condition in 0..2 {
            let own = csd.slice(s![condition..;2, .., ..]).into_dyn();
            let array = |name: &str| service.array(&job, name).index_axis_move(Axis(0), condition);
            assert_near(&array("condition_csd"), &own.mean_axis(Axis(0)).unwrap());
            assert_near(&array("condition_csd_se"), &(own.var_axis(Axis(0), 1.0) / own.shape()[0] as f64).sqrt());
            if method == "gpcsd" {
                let select = json!({"trials": conditions[condition]["trials"]});
                let alone = json!({"fit_id": job["result"]["fit_id"], "select": select, "outputs": ["evoked_csd_low"]});
                assert_near(
                    &array("condition_csd_low"),
                    &service.array(&service.run("predictions", alone), "evoked_csd_low"),
                );
            }
        }
        let figure = service.get(&format!("{}/figure?format=json&fade=true", job_path(&job))).ok();
        let panels = figure["rows"][0].as_array().unwrap();
        assert!(panels.len() == 2 && panels[0]["scale"] == panels[1]["scale"]);
        assert!(svg(&service, &job, "&condition=standard").contains("of standard, mean of 18 trials"));
        assert_problem(
            service.get(&format!("{}/figure?condition=odd", job_path(&job))),
            422,
            "invalid_argument",
            "deviant, standard",
        );
        let source = json!({"prediction_id": id(&job), "conditions": ["deviant"]});
        assert_eq!(service.run("spectra", json!({"source": source}))["result"]["trials"], 19);
    }
    let source = json!({"recording_id": recording_id, "select": {"trials": [0, 1, 2]}, "conditions": ["standard"]});
    assert_eq!(service.run("spectra", json!({"source": source}))["result"]["trials"], 2);
    let lone =
        json!({"recording_id": recording_id, "method": "icsd", "select": {"trials": [0, 1, 2]}, "by_condition": true});
    assert_eq!(warning_codes(&service.run("predictions", lone)), ["one_trial"]);
    let unlabelled = json!({"recording_id": store(&service, &lfp(8, 0)), "by_condition": true});
    assert_refused(&service, "predictions", unlabelled, "missing_argument", "has none");
}

#[test]
fn a_dropped_baseline_is_warned_of_and_the_remedy_restores_it() {
    let service = Service::start();
    let offsets = Array1::linspace(-30.0, 40.0, 8).pow2().insert_axis(Axis(1));
    let recording_id = store(&service, &(lfp(8, 0) + offsets));
    let mut request = fixed_fit(&recording_id);
    request["select"] = json!({"baseline_ms": [0, 10], "window_ms": [5, 35], "trials": [1, 2, 5]});
    let fit = service.run("fits", request.clone());
    let predict = |more: serde_json::Value| {
        let mut request = more;
        request["fit_id"] = id(&fit).into();
        service.run("predictions", request)
    };
    assert_eq!(warning_codes(&predict(json!({}))), ["baseline_dropped"]);
    let (reused, spelled) = (predict(json!({"use_fit_select": true})), predict(json!({"select": request["select"]})));
    assert!(warning_codes(&reused).is_empty() && service.array(&reused, "csd") == service.array(&spelled, "csd"));
    let other =
        json!({"use_fit_select": true, "recording_id": store(&service, &lfp(4, 1)), "select": {"window_ms": [0, 20]}});
    assert_eq!(predict(other)["result"]["select"], json!({"baseline_ms": [0.0, 10.0], "window_ms": [0.0, 20.0]}));
    let live = service.post_bytes(&format!("/v1/fits/{}/csd?axes=trial,channel,time", id(&fit)), npy(&lfp(1, 0)));
    assert_eq!(live.headers["gpcsd-warnings"], "baseline_dropped");
}
