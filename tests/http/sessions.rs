//! Landmarks as users get them, averages across sessions, and the worked example of docs/findings.md.

use ndarray::{Array3, Axis, s};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{Api, Service, id, npy};
use crate::manual::follow;
use crate::spectra::number;

fn predict(api: &Api, recording_id: &Value) -> Value {
    api.run("predictions", json!({"recording_id": recording_id, "method": "kcsd", "by_condition": true}))
}

#[test]
fn proposed_layers_can_be_accepted_as_they_are_either_way_up() {
    let service = Service::start();
    let recording_id = session(&service, 2);
    let marks = service.run("landmarks", json!({"prediction_id": id(&predict(&service, &recording_id))}));
    let result = &marks["result"];
    let (depth_um, layers) = (number(&result["early_sink"]["depth_um"]), &result["proposed_layers"]);
    assert!(
        (number(&result["early_sink"]["onset_ms"]) - 12.8).abs() < 1.5 && result["reasons"]["crossover"].is_string()
    );
    assert!(
        layers[1]["name"] == "granular"
            && (number(&layers[1]["from_um"])..number(&layers[1]["to_um"])).contains(&depth_um)
    );
    let onset_at = |depth_um: f64| number(&result["sink_onsets_ms"][(depth_um / 100.0).round() as usize]);
    assert!(onset_at(depth_um - 500.0) > onset_at(depth_um) + 15.0);
    assert_near(
        &service.array(&marks, "avrec"),
        &service.array(&marks, "evoked_csd").abs().mean_axis(Axis(0)).unwrap(),
    );
    assert!(svg(&service, &marks, "").contains("No crossover found"));
    let path = format!("/v1/recordings/{}", recording_id.as_str().unwrap());
    assert_eq!(&service.patch(&path, json!({"layers": layers})).ok()["layers"], layers);

    let from_the_tip = service.probe(json!(Vec::from_iter((0..24).map(|channel| [0, 2300 - 100 * channel]))));
    let turned = service.run("corrections", json!({"recording_id": recording_id, "probe_id": from_the_tip}));
    let other =
        service.run("landmarks", json!({"prediction_id": id(&predict(&service, &turned["result"]["recording_id"]))}));
    assert!((number(&other["result"]["early_sink"]["depth_um"]) + depth_um - 2300.0).abs() < 1.0);
    assert!(
        other["result"]["proposed_layers"][0]["to_um"] == 2350.0 && warning_codes(&other) == ["depth_axis_assumed"]
    );
    let both =
        service.run("averages", json!({"sessions": [{"landmarks_id": id(&marks)}, {"landmarks_id": id(&other)}]}));
    let greatest = |name: &str| service.array(&both, name).fold(0.0, |most: f64, value| most.max(value.abs()));
    assert!(greatest("evoked_csd_se") < 1e-3 * greatest("evoked_csd") && both["result"]["sessions"][1]["flip"] == true);
    let missing =
        json!({"sessions": [{"landmarks_id": id(&marks)}, {"landmarks_id": id(&marks), "landmark": "crossover"}]});
    assert_refused(&service, "averages", missing, "invalid_argument", "sessions[1]: it has no crossover");
}

#[test]
fn without_time_before_the_stimulus_each_remedy_works() {
    let service = Service::start();
    let recording_id = store(&service, &wave((12, 8, 200), 0));
    let prediction = service.run("predictions", quick(&recording_id));
    assert_refused(
        &service,
        "landmarks",
        json!({"prediction_id": id(&prediction)}),
        "too_little_data",
        "before the stimulus",
    );
    let ongoing = service.run("landmarks", json!({"prediction_id": id(&prediction), "find": ["crossover", "surface"]}));
    assert!(ongoing["result"]["early_sink"].is_null() && svg(&service, &ongoing, "").contains("No surface found"));
    let earlier = service.run("corrections", json!({"recording_id": recording_id, "start_ms": -50}));
    let prediction = service.run("predictions", quick(earlier["result"]["recording_id"].as_str().unwrap()));
    assert_eq!(service.run("landmarks", json!({"prediction_id": id(&prediction)}))["result"]["trials"], 12);
}

#[test]
fn sessions_of_any_spacing_direction_and_rate_are_averaged_and_each_counts_once() {
    let service = Service::start();
    // The second difference of a cubic is exact, so each session's CSD is its gain × (depth from the anchor) × time.
    let session = |gain: f64, step_um: f64, anchor_um: f64, sign: f64, rate_hz: f64, trials: usize| {
        let lfp = Array3::from_shape_fn((trials, 12, 30), |(_, channel, sample)| {
            -gain * (sign * (step_um * channel as f64 - anchor_um)).powi(3) / 1800.0
                * (1000.0 * sample as f64 / rate_hz)
        });
        let query = format!("/v1/recordings?sampling_rate_hz={rate_hz}&spacing_um={step_um}&axes=trial,channel,time");
        let prediction = service.run("predictions", quick(id(&service.post_bytes(&query, npy(&lfp)).ok())));
        json!({"prediction_id": id(&prediction), "anchor_um": anchor_um, "flip": sign < 0.0})
    };
    let sessions = [
        session(1.0, 100.0, 530.0, 1.0, 1000.0, 2),
        session(2.0, 50.0, 200.0, -1.0, 2000.0, 40),
        session(6.0, 80.0, 400.0, 1.0, 500.0, 5),
    ];
    let job = service.run("averages", json!({"sessions": sessions}));
    let [positions_um, times_ms, counts] =
        ["positions_um", "times_ms", "sessions"].map(|name| Vec::from_iter(service.array(&job, name)));
    assert_eq!((positions_um, times_ms.len()), (Vec::from_iter((-6..9).map(|step| 50.0 * f64::from(step))), 30));
    assert_eq!(counts, [[3.0; 10].as_slice(), &[2.0; 5]].concat());
    let (mean, error) = (service.array(&job, "evoked_csd"), service.array(&job, "evoked_csd_se"));
    // At 100 and 300 µm, and 2.5 ms.
    assert!(
        (mean[[8, 5]] / 750.0 - 1.0).abs() < 1e-6
            && (error[[8, 5]] / (250.0 * (7.0f64 / 3.0).sqrt()) - 1.0).abs() < 1e-6
    );
    assert!(
        (mean[[12, 5]] / (3.5 * 750.0) - 1.0).abs() < 1e-6 && service.array(&job, "session_csd")[[1, 12, 5]].is_nan()
    );
    assert!(warning_codes(&job).is_empty() && svg(&service, &job, "&fade=true").contains("mean of 3 sessions"));
    assert_eq!(service.get(&format!("{}/arrays/session_csd?format=json", job_path(&job))).status, 200);

    assert_eq!(
        warning_codes(&service.run("averages", json!({"sessions": [sessions[0], sessions[0]]}))),
        ["repeated_recordings"]
    );
    assert_refused(&service, "averages", json!({"sessions": [sessions[0]]}), "too_little_data", "at least 2");
    let mut far = sessions.clone();
    far[0]["anchor_um"] = 9000.into();
    assert_refused(&service, "averages", json!({"sessions": far[..2]}), "empty_selection", "no two sessions");
}

#[test]
fn a_contrast_takes_sessions_as_its_units_and_pairs_them_by_recording() {
    let service = Service::start();
    let marked = |seed| {
        let prediction = predict(&service, &session(&service, seed));
        json!({"landmarks_id": id(&service.run("landmarks", json!({"prediction_id": id(&prediction), "find": ["early_sink"]})))})
    };
    let sessions = Vec::from_iter((0..7).map(marked));
    let average = |sessions: Vec<&Value>, condition: &str| {
        service.run("averages", json!({"sessions": sessions, "conditions": [condition]}))
    };
    let (a, b) = (average(sessions.iter().collect(), "deviant"), average(sessions.iter().rev().collect(), "standard"));
    let job = service.run("contrasts", json!({"a": {"average_id": id(&a)}, "b": {"average_id": id(&b)}}));
    let result = &job["result"];
    assert!(result["units"] == "sessions" && result["paired"] == true && result["exact"] == true);
    let sink = result["clusters"].as_array().unwrap().iter().find(|cluster| cluster["sign"] == -1).unwrap();
    assert!(sink["p_value"] == 1.0 / 64.0 && (number(&sink["peak_um"][0]) + 500.0).abs() <= 100.0, "{sink}");
    let positions: Vec<usize> = serde_json::from_value(result["positions"].clone()).unwrap();
    let differences = (service.array(&a, "session_csd") - service.array(&b, "session_csd").slice(s![..;-1, .., ..]))
        .select(Axis(1), &positions);
    assert_near(
        &service.array(&job, "t"),
        &(differences.mean_axis(Axis(0)).unwrap() / (differences.var_axis(Axis(0), 1.0) / 7.0).sqrt()),
    );
    assert!(svg(&service, &job, "").contains("deviant − standard, 7 paired sessions"));

    let [first, rest] = [&sessions[..3], &sessions[3..]]
        .map(|some| json!({"average_id": id(&average(some.iter().collect(), "deviant"))}));
    let groups = service.run("contrasts", json!({"a": first, "b": rest}));
    assert!(groups["result"]["counts"] == json!([3, 4]) && groups["result"]["permutations"] == 34);
    assert_refused(&service, "spectra", json!({"source": first}), "invalid_argument", "for a contrast");
}

#[test]
#[ignore = "needs curl and jq"]
fn the_manual_takes_three_sessions_to_an_aligned_average_and_a_contrast() {
    let (service, folder) = (Service::start(), tempfile::tempdir().unwrap());
    follow(include_str!("../../docs/findings.md"), &service, folder.path(), &[]);
    let text = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let [average, contrast] =
        ["average.json", "contrast.json"].map(|name| serde_json::from_str::<Value>(&text(name)).unwrap());
    let (csd, positions_um) =
        (service.array(&average, "evoked_csd"), Vec::from_iter(service.array(&average, "positions_um")));
    let sink_um = |sample: usize| {
        (0..positions_um.len())
            .min_by(|&a, &b| csd[[a, sample]].total_cmp(&csd[[b, sample]]))
            .map(|row| positions_um[row])
    };
    assert_eq!([70, 110].map(sink_um), [Some(0.0), Some(-500.0)]);
    let anchor_um = number(&average["result"]["sessions"][2]["anchor_um"]);
    let passing: Vec<_> = contrast["result"]["clusters"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|cluster| number(&cluster["p_value"]) < 0.01)
        .collect();
    assert!(
        passing
            .iter()
            .any(|cluster| cluster["sign"] == -1 && (number(&cluster["peak_um"][0]) - anchor_um + 500.0).abs() < 100.0)
    );
    assert!(text("methods.txt").contains("3 sessions was aligned on the early sink"));
}
