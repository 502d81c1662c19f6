use std::sync::Arc;

use ndarray::{Array2, Array3, array, s};

use super::*;
use crate::domain::{DepthAxis, TimeAxis};
use crate::numerics::random::{normal, seeded};
use crate::numerics::signal::gaussian;

fn depths_um() -> Vec<f64> {
    (0..24).map(|row| 80.0 * f64::from(row)).collect()
}

/// A sink at 730 µm that peaks at 15 ms, and a later one that is twice as strong, in groups with this much noise.
fn sinks(size: f64, noise: f64, seed: u64) -> Array3<f64> {
    let bump = |row: usize, sample: usize, [depth_um, time_ms]: [f64; 2]| {
        gaussian(80.0 * row as f64 - depth_um, 100.0) * gaussian(sample as f64 - time_ms, 4.0)
    };
    let csd = Array2::from_shape_fn((24, 60), |(row, at)| {
        -bump(row, at, [730.0, 15.0]) - 2.0 * bump(row, at, [1300.0, 35.0])
    });
    noise * normal((20, 24, 60), &mut seeded(seed, 1 << 40)) + size * csd
}

fn early_sink(groups: Array3<f64>, seed: u64) -> Option<EarlySink> {
    let (csd, time) = (groups.mean_axis(Axis(0)).unwrap(), TimeAxis::new(0.0, 1000.0, 60).unwrap());
    Evoked::new(csd, &depths_um(), time, Scatter::Trials(groups), None, seed)
        .early_sink(seed)
        .ok()
        .map(|(sink, _)| sink)
}

#[test]
fn the_first_sink_is_found_before_the_largest_and_its_intervals_hold() {
    let onset_ms = 15.0 - 4.0 * (2.0 * 5f64.ln()).sqrt();
    let exact = early_sink(sinks(1.0, 1e-6, 0), 0).unwrap();
    assert!((exact.depth_um - 730.0).abs() < 3.0 && (exact.onset_ms - onset_ms).abs() < 0.1, "{exact:?}");
    assert!((exact.extent_um[1] - exact.extent_um[0] - 235.5).abs() < 10.0 && exact.peak_ms == 15.0, "{exact:?}");
    let holds = |[low, high]: [f64; 2], truth: f64| (low..=high).contains(&truth);
    let found: Vec<_> = (0..30).map(|seed| early_sink(sinks(1.0, 0.3, seed), seed).unwrap()).collect();
    let held =
        found.iter().filter(|sink| holds(sink.depth_interval_um, 730.0) && holds(sink.onset_interval_ms, onset_ms));
    assert!(held.count() >= 27, "{found:?}");
}

#[test]
fn of_simultaneous_sinks_the_stronger_is_taken_and_of_equals_the_upper() {
    let found = |lower: f64, depth_axis| {
        let bump = |(row, at): (usize, usize), centre: usize, time_ms: f64| {
            gaussian(row as f64 - centre as f64, 1.0) * gaussian(at as f64 - time_ms, 3.0)
        };
        let csd = Array2::from_shape_fn((24, 60), |point| -bump(point, 8, 13.0) - lower * bump(point, 18, 11.0));
        let (time, quiet) =
            (TimeAxis::new(0.0, 1000.0, 60).unwrap(), Scatter::Baseline(1e-3 * normal((24, 50), &mut seeded(0, 0))));
        let (sink, _) = Evoked::new(csd, &depths_um(), time, quiet, depth_axis, 0).early_sink(0).unwrap();
        (sink.depth_um.round(), sink.rivals_um)
    };
    assert_eq!(found(0.7, Some(DepthAxis::Up)), (640.0, vec![]));
    assert_eq!(found(1.1, Some(DepthAxis::Down)), (640.0, vec![1440.0]));
    assert_eq!(found(0.9, Some(DepthAxis::Up)), (1440.0, vec![640.0]));
    assert_eq!(found(1.1, None), (1440.0, vec![640.0]));
}

#[test]
fn noise_alone_seldom_has_a_sink() {
    assert!((0..100).filter(|&seed| early_sink(sinks(0.0, 1.0, seed), seed).is_some()).count() <= 4);
}

#[test]
fn avrec_and_the_residual_follow_their_formulas() {
    let csd = array![[3.0, 0.0], [-1.0, 0.0]];
    assert_eq!((avrec(csd.view()), relative_residual(csd.view())), (array![2.0, 0.0], array![0.5, 0.0]));
}

fn ongoing(lfp: Array3<f64>) -> Ongoing {
    let (time, rows) = (TimeAxis::new(0.0, 500.0, lfp.dim().2).unwrap(), (0..24).map(|row| vec![row]).collect());
    Ongoing::new(Arc::new(lfp), time, depths_um(), rows).unwrap()
}

#[test]
fn a_crossover_is_found_either_way_up_and_none_where_only_the_gains_slope() {
    let white: Array3<f64> = normal((1, 24, 20_008), &mut seeded(3, 0));
    let slow = (0..8).fold(Array3::zeros((1, 24, 20_000)), |sum, lag| sum + white.slice(s![.., .., lag..lag + 20_000]));
    let fast = &white.slice(s![.., .., 1..20_001]) - &white.slice(s![.., .., ..20_000]);
    let ramp = Array1::<f64>::linspace(0.2, 1.0, 24).sqrt().insert_axis(Axis(1));
    let laminar = &slow * &ramp + 5.0 * &fast * ramp.slice(s![..;-1, ..]);
    let find = |lfp: Array3<f64>, axis| BandProfiles::of(&ongoing(lfp)).unwrap().unwrap().crossover(axis, 0);
    let (down, up) =
        (find(laminar.clone(), None).unwrap(), find(laminar.slice(s![.., ..;-1, ..]).to_owned(), None).unwrap());
    assert!((down.depth_um - 920.0).abs() < 120.0 && (down.depth_um + up.depth_um - 1840.0).abs() < 1e-6, "{down:?}");
    assert_eq!((down.depth_axis, up.depth_axis), (DepthAxis::Down, DepthAxis::Up));
    assert!(find(laminar, Some(DepthAxis::Up)).unwrap_err().contains("check depth_axis"));
    assert!(find((&slow + &fast) * &ramp, None).is_err() && find(slow + fast, None).is_err());
}

#[test]
fn segments_of_any_length_give_finite_profiles_or_a_reason() {
    for samples in 40..80 {
        let (lfp, time) = (normal((8, 3, samples), &mut seeded(0, 0)), TimeAxis::new(0.0, 500.0, samples).unwrap());
        match Ongoing::new(Arc::new(lfp), time, vec![0.0, 1.0, 2.0], vec![vec![0], vec![1], vec![2]]) {
            Ok(ongoing) => assert!(BandProfiles::of(&ongoing).unwrap().unwrap().profiles().sum().is_finite()),
            Err(reason) => assert!(samples < 60 && reason.contains("120 ms")),
        }
    }
}

#[test]
fn the_surface_is_below_the_contacts_that_are_alike_and_only_at_the_top() {
    let mut lfp: Array3<f64> = normal((12, 24, 100), &mut seeded(4, 0));
    let find = |lfp: &Array3<f64>, axis| SurfaceProfiles::of(&ongoing(lfp.clone()), axis).unwrap().surface(0).ok();
    assert!(find(&lfp, DepthAxis::Down).is_none());
    lfp.slice_mut(s![.., ..5, ..]).mapv_inplace(|value| 0.4 * value);
    assert!(find(&lfp, DepthAxis::Down).is_none(), "weak contacts that differ are in tissue");
    let shared = lfp.slice(s![.., ..1, ..]).to_owned();
    lfp.slice_mut(s![.., ..5, ..]).assign(&shared);
    assert_eq!(find(&lfp, DepthAxis::Down).unwrap().depth_um, 360.0);
    assert!(find(&lfp, DepthAxis::Up).is_none());
    assert_eq!(find(&lfp.slice(s![.., ..;-1, ..]).to_owned(), DepthAxis::Up).unwrap().depth_um, 1480.0);
}
