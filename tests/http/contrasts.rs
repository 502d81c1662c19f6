//! What a contrast takes as its units, and what it refuses. Its statistics are tested beside their code.

use ndarray::{Array3, Axis, s};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Service, id};

fn paired_t(differences: Array3<f64>) -> ndarray::ArrayD<f64> {
    let error = (differences.var_axis(Axis(0), 1.0) / differences.dim().0 as f64).sqrt();
    (differences.mean_axis(Axis(0)).unwrap() / error).into_dyn()
}

#[test]
fn conditions_differ_where_the_simulation_made_them_and_a_seed_gives_the_same_numbers() {
    let service = Service::start();
    let prediction = service.run("predictions", json!({"recording_id": session(&service, 1), "method": "kcsd"}));
    let of = |condition| json!({"prediction_id": id(&prediction), "conditions": [condition]});
    let request = json!({"a": of("deviant"), "b": of("standard"), "window_ms": [0, 150], "permutations": 199});
    let job = service.run("contrasts", request.clone());
    let (result, labels) = (&job["result"], service.array(&job, "labels"));
    assert!(result["counts"] == json!([40, 40]) && result["paired"] == false && labels.shape() == [24, 150]);
    for (number, cluster) in result["clusters"].as_array().unwrap()[..2].iter().enumerate() {
        assert!(cluster["p_value"] == 0.005 && (cluster["peak_ms"].as_f64().unwrap() - 60.0).abs() < 12.0, "{cluster}");
        assert_eq!(cluster["points"], labels.iter().filter(|&&label| label == number as f64).count());
    }
    assert_eq!(&service.run("contrasts", request)["result"], result);
    let figure = svg(&service, &job, "");
    assert!(
        figure.contains("deviant − standard") && figure.contains("p = 0.005") && figure.contains("does not locate")
    );
}

#[test]
fn trials_are_paired_by_number_in_order_or_with_their_baseline() {
    let service = Service::start();
    let (first, second) = (lfp(10, 0), lfp(10, 1));
    let [a, b] = [&first, &second].map(|lfp| store(&service, lfp));
    let some =
        |recording_id: &str, trials: &[usize]| json!({"recording_id": recording_id, "select": {"trials": trials}});
    let t = |request: Value| {
        let job = service.run("contrasts", request);
        (service.array(&job, "t"), job)
    };
    let (by_number, job) = t(json!({"a": some(&a, &[0, 1, 2, 3, 4]), "b": some(&b, &[9, 4, 3, 2, 1]), "paired": true}));
    assert_near(&by_number, &paired_t((&first - &second).slice_move(s![1..5, .., ..])));
    assert!(warning_codes(&job) == ["trials_matched", "too_few_to_test"] && job["result"]["permutations"] == 7);
    let (in_order, _) = t(json!({"a": some(&a, &[0, 1, 2]), "b": some(&a, &[5, 6, 7]), "paired": true}));
    assert_near(&in_order, &paired_t(&first.slice(s![..3, .., ..]) - &first.slice(s![5..8, .., ..])));
    let (from_baseline, job) = t(json!({"a": {"recording_id": a}, "baseline_ms": [0, 10], "window_ms": [10, 40]}));
    let level = first.slice(s![.., .., ..10]).mean_axis(Axis(2)).unwrap().insert_axis(Axis(2));
    assert_near(&from_baseline, &paired_t(&first.slice(s![.., .., 10..]) - level));
    assert!(svg(&service, &job, "").contains("a − baseline, 10 paired trials"));
}

#[test]
fn on_a_plane_a_cluster_spreads_through_space_whatever_the_order_of_the_channels() {
    let service = Service::start();
    let place = |channel: usize| [channel * 7 % 16 / 4, channel * 7 % 4].map(|step| 400.0 * step as f64);
    let (mut a, b) = (wave((12, 16, 10), 0), wave((12, 16, 10), 1));
    (0..16)
        .filter(|&channel| place(channel)[1] == 400.0)
        .for_each(|channel| a.slice_mut(s![.., channel, 4]).mapv_inplace(|x| x + 500.0));
    let [a, b] = [a, b]
        .map(|lfp| json!({"recording_id": service.upload(&lfp, json!(Vec::from_iter((0..16).map(place))), 1000.0)}));
    let cluster = service.run("contrasts", json!({"a": a, "b": b}))["result"]["clusters"][0].take();
    assert!(cluster["points"] == 4 && cluster["extent_um"] == json!([[0.0, 400.0], [1200.0, 400.0]]), "{cluster}");
}

#[test]
fn sources_that_do_not_match_are_refused_with_what_is_needed() {
    let service = Service::start();
    let own = store(&service, &lfp(8, 0));
    let on = |lfp: Array3<f64>, step_um: f64, rate_hz: f64| json!({"recording_id": service.upload(&lfp, json!(Vec::from_iter((0..8).map(|place| step_um * f64::from(place)))), rate_hz)});
    for (more, code, words) in [
        (json!({}), "missing_argument", "b or baseline_ms"),
        (json!({"baseline_ms": [-100, 0]}), "empty_selection", "run from 0"),
        (json!({"b": on(lfp(1, 1), 100.0, 1000.0)}), "too_little_data", "b has only one"),
        (json!({"b": on(lfp(8, 1), 50.0, 1000.0)}), "shape_mismatch", "position 1 of a"),
        (json!({"b": on(lfp(8, 1), 100.0, 500.0)}), "shape_mismatch", "one rate"),
        (
            json!({"b": on(lfp(7, 1), 100.0, 1000.0), "paired": true}),
            "shape_mismatch",
            "a has 8 trials as uploaded and b has 7",
        ),
        (
            json!({"b": {"prediction_id": id(&service.run("predictions", quick(&own)))}}),
            "shape_mismatch",
            "CSD of both",
        ),
        (json!({"b": {"recording_id": own, "select": {"trials": [0, 1]}}}), "invalid_argument", "2 trials in common"),
        (json!({"b": {"recording_id": own, "conditions": ["odd"]}}), "invalid_argument", "no conditions"),
    ] {
        let mut request = more;
        request["a"] = json!({"recording_id": own});
        assert_refused(&service, "contrasts", request, code, words);
    }
    let same =
        service.wait(&service.submit("contrasts", json!({"a": {"recording_id": own}, "b": {"recording_id": own}})));
    assert_eq!(same["error"]["code"], "constant_data");
}
