//! Estimation, judged by what it recovers and by its error rates.

use ndarray::{Array1, array, s};

use super::*;
use crate::domain::Family;
use crate::numerics::random::{normal, seeded};
use crate::numerics::testing::assert_close;

fn unfitted() -> Value {
    json!({"components": [{"name": "slow", "kernel": "squared_exponential"}, {"name": "fast", "kernel": "exponential"}]})
}

#[test]
fn standard_errors_and_intervals_hold_their_level() {
    let truth = [
        ("radius_um", "/radius_um"),
        ("lengthscales_um[0]", "/lengthscales_um/0"),
        ("slow.lengthscale_ms", "/components/0/lengthscale_ms"),
        ("fast.variance", "/components/1/variance"),
        ("noise_variance", "/noise_variance"),
    ];
    let (mut scores, mut held) = (Vec::new(), 0.0);
    for seed in 0..16 {
        let example = Example::new(separable(), line(10), [60, 40], seed);
        let (estimate, warnings) = example.fit(&spec(unfitted()));
        assert_eq!(warnings, Vec::<String>::new(), "seed {seed}");
        let found = serde_json::to_value(estimate.model.spec()).unwrap();
        let number = |model: &Value, path: &str| model.pointer(path).unwrap().as_f64().unwrap();
        let errors = &estimate.report.standard_errors;
        scores.extend(truth.map(|(name, path)| (number(&found, path) - number(&separable(), path)) / errors[name]));
        held += example.score(&estimate.model).1 / 16.0;
    }
    let spread = Array1::from(scores).pow2().mean().unwrap().sqrt();
    assert!((0.75..1.3).contains(&spread), "{spread}");
    assert!((0.92..0.96).contains(&held), "{held}");
}

#[test]
fn the_default_is_within_twice_the_least_squared_error_whichever_family_made_the_data() {
    for (model, radius_um) in [(separable(), 200), (spectral(), 250), (mixture(), 250)] {
        for seed in 0..3 {
            let example = Example::new(with(model.clone(), json!({"resolution_um": 25})), line(12), [40, 100], seed);
            let (estimate, warnings) = example.fit(&spec(json!({"radius_um": radius_um})));
            assert_eq!(estimate.report.family_choice.unwrap().family, Family::Spectral);
            assert_eq!(warnings, Vec::<String>::new());
            let ((error, held), (least, _)) = (example.score(&estimate.model), example.score(&example.model));
            assert!(error < 2.0 * least && (0.9..0.995).contains(&held), "{model} {seed}: {error} {least} {held}");
        }
    }
}

#[test]
fn a_fit_posted_back_has_the_same_likelihood_and_a_repeat_the_same_numbers() {
    let example = Example::new(spectral(), line(8), [5, 61], 4);
    for family in ["separable", "spectral"] {
        for changes in [json!({}), json!({"reference": "free", "noise_variance": "per_channel"})] {
            let request = spec(with(json!({"family": family}), changes));
            let (first, second) = (example.fit(&request).0, example.fit(&request).0);
            assert_eq!((&first.model, &first.report), (&second.model, &second.report));
            let back = example.fit(&spec(serde_json::to_value(first.model.spec()).unwrap())).0;
            assert_eq!(back.model, first.model);
            assert_close(&array![back.report.log_likelihood], &array![first.report.log_likelihood], 1e-7);
        }
    }
}

#[test]
fn noise_by_channel_finds_a_noisy_channel_that_shared_noise_warns_of() {
    let mut noise = vec![4.0; 16];
    noise[5] = 1600.0;
    let example = Example::new(with(separable(), json!({"noise_variance": noise})), line(16), [30, 60], 2);
    for family in ["separable", "spectral"] {
        let (estimate, _) = example.fit(&spec(json!({"family": family, "noise_variance": "per_channel"})));
        let ratios = estimate.model.noise.in_use(&example.layout) / Array1::from(noise.clone());
        assert!(ratios.slice(s![2..14]).iter().all(|ratio| (0.6..1.6).contains(ratio)), "{family}: {ratios}");
    }
    assert!(example.fit(&spec(separable())).1.contains(&"poorly_fitted_channels".into()));
}

#[test]
fn white_noise_in_place_of_coloured_is_called_a_poor_fit() {
    let example = Example::new(spectral(), line(12), [20, 100], 0);
    let poor = |model: Value| example.fit(&spec(model)).1.contains(&"poor_fit".into());
    assert!(poor(separable()) && !poor(spectral()));
}

#[test]
fn an_estimated_radius_is_doubted_when_it_is_implausible_or_the_model_fits_badly() {
    let doubt = |model: Value, request: Value| {
        let (example, warnings) = (Example::new(model, line(12), [40, 60], 0), Mutex::new(Vec::<Warning>::new()));
        example.task(&spec(request)).fit(Progress::new(&warnings)).unwrap();
        let warnings = warnings.into_inner().unwrap();
        warnings.into_iter().find(|warning| warning.code == "radius_undetermined").map(|warning| warning.detail)
    };
    assert_eq!(doubt(separable(), unfitted()), None);
    let narrow = with(separable(), json!({"radius_um": 70, "noise_variance": 0.1}));
    assert!(doubt(narrow.clone(), unfitted()).unwrap().contains("implausible"));
    assert_eq!(doubt(narrow, with(unfitted(), json!({"radius_um": 70}))), None);
    let bounded = with(unfitted(), json!({"radius_um": {"range": [240, 260], "bounds": [20, 1000]}}));
    let detail = doubt(with(spectral(), json!({"noise_variance": 900})), bounded).unwrap();
    assert!(detail.contains("fits badly") && detail.contains("size of the CSD is not to be trusted"), "{detail}");
}

#[test]
fn a_free_reference_ignores_what_the_channels_share() {
    let mut example = Example::new(spectral(), line(8), [4, 50], 0);
    let request = spec(json!({"reference": "free"}));
    let before = example.predict(&example.fit(&request).0.model, Output::CSD);
    example.lfp += &(500.0 * normal((4, 1, 50), &mut seeded(9, 0)));
    assert_close(&example.predict(&example.fit(&request).0.model, Output::CSD), &before, 1e-4);
}

#[test]
fn removing_each_traces_mean_does_not_teach_the_model_that_means_are_noise() {
    let mut example = Example::new(spectral(), line(12), [40, 100], 0);
    let raw = example.lfp.clone();
    example.lfp -= &raw.mean_axis(Axis(2)).unwrap().insert_axis(Axis(2));
    let model = example.fit(&spec(json!({"family": "spectral"}))).0.model;
    example.lfp = raw;
    let (error, least) = (example.score(&model).0, example.score(&example.model).0);
    assert!(error < 1.5 * least, "{error} for {least}");
}

#[test]
fn the_smallest_recordings_give_finite_results_in_every_family() {
    for (channels, samples) in [(2, 2), (2, 9), (3, 3), (4, 8), (5, 2)] {
        let example = Example::new(separable(), line(channels), [1, samples], 0);
        for family in [json!(null), json!("separable"), json!("spectral")] {
            for reference in ["absolute", "free"] {
                let (estimate, _) = example.fit(&spec(json!({"family": family, "reference": reference})));
                assert!(!serde_json::to_string(&estimate.report.residuals).unwrap().contains("null"));
                assert!(estimate.report.log_posterior.is_finite() && example.score(&estimate.model).0.is_finite());
            }
        }
    }
}

#[test]
fn a_search_that_starts_on_a_patch_of_a_large_probe_reaches_the_truth() {
    let example = Example::new(separable(), line(130), [6, 16], 0);
    let truth = example.fit(&spec(separable())).0.report.log_likelihood;
    assert!(example.fit(&spec(unfitted())).0.report.log_likelihood > truth);
}
