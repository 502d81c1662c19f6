//! Phase-amplitude coupling, averages by phase, and detected events.

use std::f64::consts::FRAC_PI_2;

use ndarray::{Array3, Axis, s};
use serde_json::{Value, json};

use super::{RATE_HZ, angle, assert_told, in_conditions, source, with, with_gap};
use crate::fixtures::{assert_refused, warning_codes};
use crate::harness::{Service, id};
use crate::spectra::{noise, number};

/// A wandering 8 Hz rhythm of 10 µV at channel 0, and of −5 µV at channel 1. Noise at channel 2 peaks a quarter cycle after the crest.
fn nested(trials: usize, samples: usize) -> Array3<f64> {
    // Its speed changes seldom, since a jagged phase would itself be fast noise that follows the phase.
    let speeds = 0.015 * noise((trials, 1, samples), 1) + angle(8.0, 1);
    let mut phases = speeds.select(Axis(2), &Vec::from_iter((0..samples).map(|sample| sample / 60)));
    phases.slice_mut(s![.., .., 0]).mapv_inplace(|phase| 1000.0 * phase);
    phases.accumulate_axis_inplace(Axis(2), |before, phase| *phase += before);
    let mut lfp = noise((trials, 3, samples), 2);
    lfp.slice_mut(s![.., 0..1, ..]).scaled_add(10.0, &phases.cos());
    lfp.slice_mut(s![.., 1..2, ..]).scaled_add(-5.0, &phases.cos());
    lfp.slice_mut(s![.., 2..3, ..]).zip_mut_with(&phases, |value, phase| *value *= 1.0 + 0.6 * phase.sin());
    lfp
}

fn bands(source: &Value) -> Value {
    json!({"source": source, "phase_band_hz": [4, 12], "amplitude_band_hz": [60, 160]})
}

#[test]
fn modulation_is_found_where_it_is_and_at_its_phase_in_trials_and_in_ongoing_activity() {
    let service = Service::start();
    for (lfp, in_methods) in [
        (nested(30, 750), "other trials of the same condition"),
        (with_gap(nested(1, 30_000), 5000..5100), "circularly"),
    ] {
        let whole = source(&service, &lfp, "");
        let phase = with(whole.clone(), json!({"positions": [0, 2]}));
        let job = service.run("modulations", with(bands(&phase), json!({"amplitude_source": whole})));
        let passes = service.array(&job, "corrected_p_value").mapv(|p_value| p_value < 0.05);
        assert_eq!(passes.as_slice().unwrap(), [false, false, true, false, false, false]);
        let best = &job["result"]["strongest"];
        assert_eq!([&best["phase"]["index"], &best["amplitude"]["position_um"]], [&json!(0), &json!([200.0])]);
        assert!(
            (number(&best["preferred_phase_rad"]) - FRAC_PI_2).abs() < 0.1 && warning_codes(&job).is_empty(),
            "{job}"
        );
        assert_told(&service, &job, "corrected p ≤ 0.05 is outlined", in_methods);
    }
}

#[test]
fn conditions_with_different_responses_are_not_shuffled_together() {
    let service = Service::start();
    let respond = |(trial, _, sample): (usize, usize, usize)| {
        let phase = angle(8.0, sample) + 3.0 * (trial % 2) as f64;
        10.0 * phase.cos() + (1.0 + phase.cos()) * angle(100.0, sample).cos()
    };
    let lfp = Array3::from_shape_fn((30, 1, 500), respond) + noise((30, 1, 500), 3);
    let alike = service.run("modulations", bands(&source(&service, &lfp.slice(s![..;2, .., ..]).to_owned(), "")));
    assert_eq!(warning_codes(&alike), ["evoked_response"]);
    let p_value =
        |source| number(&service.run("modulations", bands(&source))["result"]["strongest"]["corrected_p_value"]);
    assert!(
        p_value(source(&service, &lfp, "")) < 0.01 && p_value(in_conditions(&service, &lfp, ["a", "b"], "")) > 0.05
    );
}

#[test]
fn the_mean_by_phase_is_the_wave_of_each_depth() {
    let service = Service::start();
    for lfp in [nested(30, 750) + 50.0, with_gap(nested(1, 20_000), 5000..5100)] {
        let job = service.run("cycles", json!({"source": source(&service, &lfp, ""), "band_hz": [4, 12], "bins": 36}));
        let (mean, errors, waves) =
            (service.array(&job, "mean"), service.array(&job, "mean_se"), service.array(&job, "phases_rad").cos());
        for (position, amplitude) in [10.0, -5.0, 0.0].into_iter().enumerate() {
            let misfit = (&mean.index_axis(Axis(0), position) - amplitude * &waves).abs();
            assert!(misfit.iter().all(|&misfit| misfit < 0.06 * f64::abs(amplitude) + 0.25), "{misfit}");
        }
        assert!(
            job["result"]["reference"]["index"] == 0
                && (0.03..0.09).contains(&errors.index_axis(Axis(0), 2).mean().unwrap()),
            "{errors}"
        );
        assert_told(&service, &job, "LFP by the phase of 4–12 Hz at 0 µm", "36 bins");
    }
}

#[test]
fn ripples_are_found_at_their_troughs_averaged_and_cut_into_trials() {
    let service = Service::start();
    // One lies across two pieces of the search, one is cut by the gap, and one is too near it for its window.
    let (centres, mut lfp) = ([2000, 9000, 16_396, 20_000, 20_160, 30_000], noise((1, 3, 40_000), 4));
    for (centre, offset) in centres.into_iter().flat_map(|centre| (0..100).map(move |offset| (centre, offset))) {
        let bump = (-0.5 * ((offset as f64 - 50.0) / 8.0).powi(2)).exp();
        lfp[[0, 1, centre + offset - 50]] -= 20.0 * bump * (angle(150.0, offset) - angle(150.0, 50)).cos();
        lfp[[0, 2, centre + offset - 50]] -= 30.0 * bump;
    }
    let whole = source(&service, &with_gap(lfp + 100.0, 20_000..20_100), "&start_ms=1000");
    let request = json!({"source": whole, "band_hz": [120, 180], "criteria": {"align": "trough"}});
    let job = service.run("detections", request.clone());
    let times_ms =
        Vec::from_iter(job["result"]["events"].as_array().unwrap().iter().map(|event| number(&event["time_ms"])));
    assert_eq!(
        times_ms,
        [2000, 9000, 16_396, 20_160, 30_000].map(|sample| 1000.0 + 1000.0 * f64::from(sample) / RATE_HZ)
    );
    let mean = service.array(&job, "mean");
    assert!(
        job["result"]["averaged"] == 4 && (mean[[1, 100]] + 20.0).abs() < 2.0 && (mean[[2, 100]] + 30.0).abs() < 2.0
    );
    assert_told(&service, &job, "5 events at 120–180 Hz", "at 100 µm rose 5 standard deviations");

    let cut = service.run("epochings", with(whole, json!({"detection_id": id(&job), "trial_ms": [-50, 50]})));
    assert!(
        service
            .lfp(cut["result"]["recording_id"].as_str().unwrap())
            .slice(s![.., 2, 25])
            .iter()
            .all(|&value| value < 75.0)
    );
    let events = |criteria: Value| service.run("detections", with(request.clone(), json!({"criteria": criteria})));
    assert_eq!(
        events(json!({"min_gap_ms": 15_000, "min_duration_ms": 1000}))["result"]["events"].as_array().unwrap().len(),
        1
    );
    let none = events(json!({"threshold_sd": 100}));
    assert_eq!(warning_codes(&none), ["no_events"]);
    assert_told(&service, &none, "0 events", "0 events");
}

#[test]
fn bands_and_trials_that_cannot_show_a_cycle_are_refused_with_what_is_needed() {
    let service = Service::start();
    let (trials, short, lone) = (
        source(&service, &nested(4, 500), ""),
        source(&service, &nested(4, 100), ""),
        source(&service, &nested(1, 3000), ""),
    );
    for (route, request, code, words) in [
        (
            "modulations",
            with(bands(&trials), json!({"amplitude_band_hz": [60, 75]})),
            "invalid_argument",
            "over 16 Hz wide",
        ),
        (
            "modulations",
            with(bands(&trials), json!({"amplitude_band_hz": [200, 300]})),
            "invalid_argument",
            "below 250 Hz",
        ),
        ("modulations", with(bands(&trials), json!({"surrogates": 5})), "invalid_argument", "from 20 to 10000"),
        (
            "modulations",
            with(bands(&trials), json!({"amplitude_source": lone})),
            "shape_mismatch",
            "amplitude_source has 1",
        ),
        ("modulations", bands(&short), "too_little_data", "use trials longer than"),
        ("modulations", bands(&lone), "too_little_data", "a longer recording"),
        (
            "cycles",
            json!({"source": trials, "reference": short, "band_hz": [20, 60], "window_ms": [0, 900]}),
            "invalid_argument",
            "from 0 to 198 ms",
        ),
        (
            "cycles",
            json!({"source": lone, "band_hz": [4, 12], "window_ms": [0, 900]}),
            "invalid_argument",
            "window_ms is for trials",
        ),
        ("detections", json!({"source": trials, "band_hz": [120, 180]}), "invalid_argument", "4 trials"),
        ("detections", json!({"source": lone, "band_hz": [150, 250]}), "invalid_argument", "below 250 Hz"),
        (
            "detections",
            json!({"source": lone, "band_hz": [120, 180], "criteria": {"boundary_sd": 6}}),
            "invalid_argument",
            "from 0 to 5",
        ),
    ] {
        assert_refused(&service, route, request, code, words);
    }
}
