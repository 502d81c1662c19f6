//! Trials past the exact limit, against the exact result.

use ndarray::array;

use super::*;
use crate::gp::posterior::Window;
use crate::numerics::testing::assert_close;

#[test]
fn long_trials_stay_close_to_the_exact_likelihood_and_csd() {
    for (model, likelihood_error, csd_error) in
        [(separable(), 1e-6, 1e-6), (spectral(), 3e-3, 1e-2), (mixture(), 3e-3, 3e-2)]
    {
        let example = Example::new(model, line(6), [1, 2300], 3);
        let Example { model, layout, lfp, .. } = &example;
        let exact = Window::new(model, layout, 1.0, 2300).unwrap();
        let squares = exact.whiten(lfp.view()).pow2();
        assert!((squares.mean().unwrap() - 1.0).abs() < 0.05, "a long draw has the model's covariance");

        let (estimate, warnings) = example.fit(&model.spec());
        assert_eq!(warnings, ["approximate_likelihood"]);
        let likelihood = exact.log_normaliser() - 0.5 * squares.sum();
        assert_close(&array![estimate.report.log_likelihood], &array![likelihood], likelihood_error);

        let exact = Posterior::with_window(example.time, exact, 0).unwrap();
        let exact = exact.collect(lfp, Output::CSD, layout.contacts_um().view(), Progress::unwatched()).unwrap();
        let miss = ((example.predict(model, Output::CSD) - &exact).pow2().sum() / exact.pow2().sum()).sqrt();
        println!(
            "{:?}: log likelihood {} for {likelihood}, CSD off by {miss:e}",
            model.family(),
            estimate.report.log_likelihood
        );
        assert!(miss < csd_error, "{miss}");
        assert!((0.93..0.97).contains(&example.score(model).1));
    }
}

#[test]
fn a_short_window_under_a_spectral_model_does_not_ring_at_its_edges() {
    let mut example = Example::new(separable(), line(12), [300, 120], 5);
    let model = example.fit(&spec(json!({"family": "spectral"}))).0.model;
    let window = ndarray::s![.., .., 40..70];
    (example.lfp, example.csd) = (example.lfp.slice(window).to_owned(), example.csd.slice(window).to_owned());
    example.time = example.time.part(40..70);
    let miss = (example.predict(&model, Output::CSD) - &example.csd).pow2();
    let by_time = miss.sum_axis(Axis(0)).sum_axis(Axis(0)).sqrt();
    assert!(by_time.iter().all(|error| *error < 1.3 * by_time[15]), "{by_time}");
}
