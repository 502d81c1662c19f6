//! What the unit tests share.

use ndarray::{ArrayRef, Dimension};
use proptest::test_runner::{Config, RngSeed};

/// This many cases of a property test, the same on every run.
pub fn seeded_cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

/// The largest difference, as a share of the largest expected value, is below `tolerance`.
#[track_caller]
pub fn assert_close<D: Dimension>(found: &ArrayRef<f64, D>, expected: &ArrayRef<f64, D>, tolerance: f64) {
    assert_eq!(found.shape(), expected.shape());
    assert!(found.iter().chain(expected).all(|value| value.is_finite()), "a value is not finite");
    let largest = expected.fold(0.0, |most: f64, value| most.max(value.abs()));
    let miss = found.iter().zip(expected).fold(0.0, |most: f64, (a, b)| most.max((a - b).abs()));
    assert!(miss <= tolerance * largest, "off by {:e} of the largest value, past {tolerance:e}", miss / largest);
}

/// `gradient` matches central differences of `function` at `point`.
#[track_caller]
pub fn assert_gradient(function: impl Fn(&[f64]) -> f64, point: &[f64], gradient: &[f64], tolerance: f64) {
    const STEP: f64 = 1e-4;
    let slope = |axis: usize| {
        let at = |shift: f64| {
            let mut moved = point.to_vec();
            moved[axis] += shift;
            function(&moved)
        };
        (at(STEP) - at(-STEP)) / (2.0 * STEP)
    };
    for (axis, found) in gradient.iter().enumerate() {
        let expected = slope(axis);
        assert!((found - expected).abs() <= tolerance * (1.0 + expected.abs()), "axis {axis}: {found} for {expected}");
    }
}
