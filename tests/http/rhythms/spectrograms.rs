//! Spectrograms and their contrasts.

use ndarray::{Array3, s};
use serde_json::{Value, json};

use super::{angle, assert_told, in_conditions, source, with};
use crate::fixtures::{assert_refused, svg, warning_codes};
use crate::harness::{Api, Service, id};
use crate::spectra::{noise, number};

/// From −500 ms, 40 Hz of 4 µV at channel 1, with any phase. From 0 on it has 8 µV in the trials of `loud`, which are the odd ones.
fn session(api: &Api) -> Value {
    let wave = |(trial, channel, sample): (usize, usize, usize)| {
        let amplitude = if trial % 2 == 1 && sample >= 250 { 8.0 } else { 4.0 };
        f64::from(channel == 1) * amplitude * (angle(40.0, sample) + 2.4 * trial as f64).cos()
    };
    in_conditions(
        api,
        &(Array3::from_shape_fn((40, 3, 500), wave) + noise((40, 3, 500), 1)),
        ["soft", "loud"],
        "&start_ms=-500",
    )
}

#[test]
fn power_has_units_and_changes_from_a_baseline_that_is_clear_of_the_ends() {
    let service = Service::start();
    let loud = with(session(&service), json!({"conditions": ["loud"]}));
    let request = json!({"source": loud, "frequencies_hz": [20, 40], "cycles": [4, 6], "times_ms": [-498, -200, 250.4], "baseline_ms": [-500, -100]});
    let job = service.run("spectrograms", request);
    let [power, induced, change, locking, edge] =
        ["power", "induced_power", "power_db", "phase_locking", "edge"].map(|name| service.array(&job, name));
    assert_eq!(service.array(&job, "times_ms").as_slice().unwrap(), [-498.0, -200.0, 250.0]);
    assert!(
        (power[[1, 1, 2]] / 32.0 - 1.0).abs() < 0.04
            && (induced[[1, 1, 2]] / 32.0 - 1.0).abs() < 0.05
            && locking[[1, 1, 2]] < 0.15
    );
    assert!((change[[1, 1, 2]] - 6.02).abs() < 0.2 && change[[1, 1, 1]].abs() < 0.3, "{change}");
    assert_eq!(edge.as_slice().unwrap(), [1.0, 0.0, 0.0, 1.0, 0.0, 0.0]);
    assert_eq!([&job["arrays"]["power"]["unit"], &job["arrays"]["power_db"]["unit"]], ["uV^2", "dB"]);
    assert_told(&service, &job, "Total power at 40 Hz", "4 to 6 cycles");

    let usual = service.run("spectrograms", json!({"source": loud, "baseline_ms": [-500, -300]}));
    let frequencies_hz = service.array(&usual, "frequencies_hz");
    assert!(
        (14.0..16.0).contains(&frequencies_hz[0]) && frequencies_hz[frequencies_hz.len() - 1] == 150.0,
        "{frequencies_hz}"
    );
    assert!(svg(&service, &usual, "&frequency_hz=100&depth_um=50,150").contains("Total power, at 100 µm"));
}

#[test]
fn a_flat_channel_and_a_lone_long_trial_are_warned_of() {
    let (service, mut lfp) = (Service::start(), noise((1, 2, 30_000), 2));
    lfp.slice_mut(s![.., 1, ..]).fill(0.1);
    let job = service.run("spectrograms", json!({"source": source(&service, &lfp, ""), "baseline_ms": [0, 9000]}));
    assert_eq!(warning_codes(&job), ["one_trial", "flat_positions", "sparse_times"]);
    assert_told(&service, &job, "one trial", "Morlet");
}

#[test]
fn a_contrast_of_spectrograms_finds_the_change_at_its_depth_frequency_and_time() {
    let service = Service::start();
    let whole = session(&service);
    let map = |part: Value| {
        service
            .run("spectrograms", json!({"source": with(whole.clone(), part), "frequencies_hz": [15, 25, 40, 70, 120]}))
    };
    let (all, soft) = (map(json!({})), map(json!({"conditions": ["soft"]})));
    let (loud, soft) =
        (json!({"spectrogram_id": id(&all), "conditions": ["loud"]}), json!({"spectrogram_id": id(&soft)}));
    for against in [json!({"b": soft}), json!({"baseline_ms": [-500, -100]})] {
        let job = service.run("contrasts", with(json!({"a": loud, "permutations": 200}), against));
        let (largest, difference) = (&job["result"]["clusters"][0], service.array(&job, "difference"));
        assert!(
            number(&largest["p_value"]) < 0.01
                && number(&largest["peak_ms"]) > 0.0
                && number(&job["result"]["clusters"][1]["p_value"]) > 0.05
        );
        assert_eq!(
            [&largest["peak_um"], &largest["peak_hz"], &job["result"]["unit"]],
            [&json!([100.0]), &json!(40.0), &json!("dB")]
        );
        assert!(
            (difference[[1, 2, 75]] - 6.02).abs() < 0.4
                && difference[[1, 2, 99]] == 0.0
                && warning_codes(&job).is_empty()
        );
        assert_told(&service, &job, "Difference at 40 Hz", "wavelet power in dB");
    }
    let other = service.run("spectrograms", json!({"source": whole, "frequencies_hz": [40]}));
    for b in [whole.clone(), json!({"spectrogram_id": id(&other)})] {
        assert_refused(&service, "contrasts", json!({"a": loud, "b": b}), "shape_mismatch", "same wavelets");
    }
    assert_refused(&service, "spectra", json!({"source": loud}), "invalid_argument", "is for a contrast");
}

#[test]
fn what_cannot_be_mapped_is_refused_with_what_is_needed() {
    let service = Service::start();
    let request = json!({"source": session(&service)});
    for (changes, code, words) in [
        (json!({"frequencies_hz": [200]}), "invalid_argument", "up to 178.5 Hz, or data sampled at 560 Hz"),
        (
            json!({"frequencies_hz": [4]}),
            "too_little_data",
            "spans 1194 ms; use trials longer than that, frequencies_hz from 4.8 Hz",
        ),
        (json!({"frequencies_hz": [10], "baseline_ms": [-500, -300]}), "too_little_data", "only -261 to 259 ms"),
        (json!({"frequencies_hz": [40, 30]}), "invalid_argument", "ascending"),
        (json!({"frequencies_hz": [0, 30]}), "invalid_argument", "above zero"),
        (json!({"frequencies_hz": [40], "cycles": [3, 4]}), "shape_mismatch", "cycles has 2"),
        (json!({"cycles": 0}), "invalid_argument", "from 2 to 100"),
        (json!({"times_ms": [500]}), "invalid_argument", "from -500 to 498 ms"),
        (json!({"times_ms": [0, 0.5]}), "invalid_argument", "2 ms apart"),
    ] {
        assert_refused(&service, "spectrograms", with(request.clone(), changes), code, words);
    }
    service.run("spectrograms", with(request, json!({"frequencies_hz": [4.8, 178.5]})));
    let (frequencies_hz, times_ms) =
        (Vec::from_iter((40..540).map(|step| f64::from(step) / 4.0)), Vec::from_iter((0..1000).map(|step| 2 * step)));
    let large = json!({"source": source(&service, &noise((1, 61, 1000), 3), ""), "frequencies_hz": frequencies_hz, "times_ms": times_ms});
    assert_refused(&service, "spectrograms", large, "too_large", "at most 983 times_ms");
}
