//! Coherence, and coupling in ongoing activity.

use ndarray::{Array3, s};
use serde_json::json;

use super::{angle, assert_told, source, with, with_gap};
use crate::fixtures::{assert_refused, warning_codes};
use crate::harness::Service;
use crate::spectra::{noise, number};

/// Channel 1 holds channel 0 as it was 4 ms before, channel 2 holds it with no lag, and channel 3 is on its own.
fn related(trials: usize, samples: usize) -> Array3<f64> {
    let mut lfp = noise((trials, 4, samples), 1);
    let first = lfp.slice(s![.., 0, ..]).to_owned();
    lfp.slice_mut(s![.., 1, 2..]).scaled_add(1.0, &first.slice(s![.., ..-2]));
    lfp.slice_mut(s![.., 2, ..]).scaled_add(1.0, &first);
    lfp
}

#[test]
fn a_lag_is_told_from_mixing_and_both_from_nothing_in_trials_and_in_ongoing_activity() {
    let service = Service::start();
    for (lfp, segment_ms, in_methods) in [
        (related(60, 250), json!(null), "60 trials"),
        (with_gap(related(1, 30_000), 9_100..10_200), json!(1000.0), "57 consecutive segments"),
    ] {
        let whole = source(&service, &lfp, "");
        let sources = [
            with(whole.clone(), json!({"positions": [0], "group": "V1"})),
            with(whole, json!({"positions": [1, 2, 3], "group": "V2"})),
        ];
        let job = service.run(
            "coherences",
            json!({"sources": sources, "range_hz": [10, 100], "bands_hz": [[50, 75]], "alpha": 0.001}),
        );
        let passes = |name: &str| {
            let [values, levels] = ["", "_level"].map(|level| service.array(&job, &format!("band_{name}{level}")));
            [1, 2, 3].map(|other| values[[0, other, 0]].abs() > levels[[0, other, 0]])
        };
        assert_eq!(
            ["coherence", "imaginary_coherence", "wpli"].map(passes),
            [[true, true, false], [true, false, false], [true, false, false]]
        );
        let imaginary = service.array(&job, "band_imaginary_coherence");
        assert!(
            (imaginary[[0, 1, 0]] - 0.69).abs() < 0.04 && imaginary[[1, 0, 0]] == -imaginary[[0, 1, 0]],
            "{imaginary}"
        );
        assert!(
            job["result"]["segment_ms"] == segment_ms
                && warning_codes(&job).is_empty()
                && service.array(&job, "frequencies_hz")[0] == 10.0
        );
        assert_told(&service, &job, "wPLI, 50–75 Hz", in_methods);
    }
}

#[test]
fn an_evoked_response_is_warned_of_until_it_is_removed() {
    let service = Service::start();
    let evoked = source(
        &service,
        &(noise((40, 2, 250), 2) + Array3::from_shape_fn((1, 1, 250), |(.., sample)| angle(20.0, sample).sin())),
        "",
    );
    assert_eq!(warning_codes(&service.run("coherences", json!({"sources": [evoked]}))), ["evoked_response"]);
    let ongoing = with(evoked, json!({"select": {"subtract_evoked": true}}));
    assert!(warning_codes(&service.run("coherences", json!({"sources": [ongoing]}))).is_empty());
}

#[test]
fn what_has_no_coherence_is_refused_with_what_is_needed() {
    let (service, mut lfp) = (Service::start(), related(3, 250));
    let whole = source(&service, &lfp, "");
    let later = source(&service, &lfp, "&start_ms=1");
    for (changes, code, words) in [
        (json!({"bands_hz": [[200, 300]]}), "invalid_argument", "from 0 to 250 Hz"),
        (json!({"range_hz": [10, 40], "bands_hz": [[30, 50]]}), "invalid_argument", "not within range_hz"),
        (json!({"time_bandwidth": 0.5}), "invalid_argument", "give 1 to 50"),
        (json!({"alpha": 1e-300}), "invalid_argument", "give 1e-9 to 0.5"),
        (json!({"segment_ms": 400}), "too_little_data", "hold 3 segments of 400 ms"),
        (json!({"sources": [whole, later]}), "shape_mismatch", "from 1 ms"),
        (json!({"sources": [with(whole.clone(), json!({"positions": [2]}))]}), "too_little_data", "2 nodes"),
        (json!({"sources": [source(&service, &noise((2, 200, 1000), 3), "")]}), "too_large", "at most 177 nodes"),
    ] {
        assert_refused(&service, "coherences", with(json!({"sources": [whole]}), changes), code, words);
    }
    lfp.slice_mut(s![.., 2, ..]).fill(3.3);
    let failed = service.wait(&service.submit("coherences", json!({"sources": [whole, source(&service, &lfp, "")]})));
    assert!(
        failed["error"]["detail"].as_str().unwrap().starts_with("sources[1]: channel or position 2 is flat"),
        "{failed}"
    );
}

#[test]
fn a_continuous_recording_is_coupled_in_segments_without_its_gap() {
    let service = Service::start();
    let whole = source(&service, &with_gap(related(1, 30_000), 10_000..10_100), "");
    let job = service
        .run("couplings", json!({"sources": [whole], "band_hz": [40, 80], "segment_ms": 200, "torus_graph": {}}));
    let starts_ms = service.array(&job, "segment_starts_ms");
    assert_eq!((starts_ms.len(), starts_ms[99], starts_ms[100]), (299, 19_800.0, 20_200.0));
    let edges = job["result"]["slices"][0]["edges"].as_array().unwrap();
    // The pairs (0, 1) and (0, 2), and the three with node 3.
    assert_eq!([0, 1, 2, 4, 5].map(|pair| edges[pair]["significant"] == true), [true, true, false, false, false]);
    assert!(
        number(&job["result"]["segments"]["independent"]) > 200.0 && job["result"]["segments"]["torus_stride"] == 1
    );
    assert_told(&service, &job, "299 segments of 200 ms", "Bartlett");
    let usual = service.run("couplings", json!({"sources": [whole], "band_hz": [8, 12]}));
    assert!(
        warning_codes(&usual).is_empty()
            && (number(&usual["result"]["segments"]["segment_ms"]) / number(&usual["result"]["filter_edge_ms"]) - 4.0)
                .abs()
                < 0.01
    );
}

#[test]
fn two_unrelated_hums_are_not_called_coupled() {
    let service = Service::start();
    let hum = Array3::from_shape_fn((1, 2, 20_000), |(_, channel, sample)| {
        30.0 * (angle(50.0, sample) + channel as f64).sin()
    });
    let request = json!({"sources": [source(&service, &(hum + noise((1, 2, 20_000), 4)), "")], "band_hz": [40, 60]});
    let job = service.run("couplings", request.clone());
    let edge = &job["result"]["slices"][0]["edges"][0];
    assert!(
        number(&edge["plv"]) > 0.99
            && number(&edge["rayleigh_p_value"]) > 0.05
            && warning_codes(&job) == ["few_trials"],
        "{job}"
    );
    let failed = service.wait(&service.submit("couplings", with(request, json!({"torus_graph": {}}))));
    assert!(failed["error"]["detail"].as_str().unwrap().contains("are independent"), "{failed}");
}

#[test]
fn a_recording_with_a_gap_is_cut_at_even_steps_for_the_coupling_of_its_csd() {
    let service = Service::start();
    let whole = source(&service, &with_gap(related(1, 10_000), 4_000..4_100), "&start_ms=70");
    let cut = service.run("epochings", with(whole, json!({"every_ms": 1000, "trial_ms": [0, 1000]})));
    assert!(
        cut["result"]["trials"] == 19
            && cut["result"]["skipped"] == json!([{"event": 8, "time_ms": 8070.0, "reason": "gap"}]),
        "{cut}"
    );
    let csd = service.run("predictions", json!({"recording_id": cut["result"]["recording_id"], "method": "icsd"}));
    let job = service.run("coherences", json!({"sources": [{"prediction_id": csd["id"]}], "segment_ms": 1000}));
    assert_eq!([&job["result"]["trials"][18], &job["result"]["blocks"]], [18, 10]);
}
