use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array2, Array3, s};

use super::*;
use crate::analysis::testing::staggered_um;
use crate::domain::Probe;
use crate::numerics::random::{normal, seeded};

fn linear_um(channels: usize) -> Array2<f64> {
    Array2::from_shape_fn((channels, 1), |(channel, _)| 100.0 * channel as f64)
}

/// At 1 kHz, slow sources 150 µm to the side of the contacts, and white noise of 2 µV.
fn clean(positions_um: &Array2<f64>, trials: usize, samples: usize, seed: u64) -> Array3<f64> {
    let (channels, generator) = (positions_um.nrows(), &mut seeded(seed, 0));
    let fields = Array2::from_shape_fn((channels, channels), |(contact, source)| {
        let offset_um = &positions_um.row(contact) - &positions_um.row(source);
        (1.0 + offset_um.dot(&offset_um) / 150f64.powi(2)).powf(-1.5)
    });
    let mut lfp = normal((trials, channels, samples), generator) * 2.0;
    for mut trial in lfp.outer_iter_mut() {
        let mut sources = normal((channels, samples + 100), generator);
        sources.accumulate_axis_inplace(Axis(1), |before, now| *now += 0.95 * before);
        trial.scaled_add(15.0, &fields.dot(&sources.slice(s![.., 100..])));
    }
    lfp
}

fn look(positions_um: &Array2<f64>, lfp: Array3<f64>) -> Quality {
    inspect(&Recording::new(Probe::at(positions_um.view()).unwrap(), 0.0, 1000.0, Arc::new(lfp)).unwrap()).unwrap()
}

fn findings(quality: &Quality) -> Vec<(&str, Vec<usize>)> {
    quality.warnings.iter().map(|warning| (warning.code.as_str(), warning.channels.clone())).collect()
}

/// The warnings about a clean linear recording after `spoil`, for a few seeds, and the last of those looks.
#[track_caller]
fn assert_found(spoil: impl Fn(&mut Array3<f64>), expected: &[(&str, Vec<usize>)]) -> Quality {
    let with_seed = |seed: u64| {
        let mut lfp = clean(&linear_um(24), 6, 300, seed);
        spoil(&mut lfp);
        let quality = look(&linear_um(24), lfp);
        assert_eq!(findings(&quality), expected, "seed {seed}: {:?}", quality.warnings);
        quality
    };
    (0..3).map(with_seed).collect::<Vec<_>>().remove(2)
}

fn scale(lfp: &mut Array3<f64>, channel: usize, gain: f64) {
    lfp.index_axis_mut(Axis(1), channel).mapv_inplace(|value| gain * value);
}

#[test]
fn clean_recordings_seldom_raise_an_alarm() {
    let cases = [(linear_um(24), 1, 60), (linear_um(8), 4, 250), (linear_um(32), 1, 600), (staggered_um(64), 2, 200)];
    let mut alarms = Vec::new();
    for (seed, (positions_um, trials, samples)) in cases.iter().cycle().take(120).enumerate() {
        alarms.extend(look(positions_um, clean(positions_um, *trials, *samples, seed as u64)).warnings);
    }
    assert!(alarms.len() <= 1, "{alarms:?}");
}

#[test]
fn independent_channels_are_not_faults_but_a_dead_or_loud_one_among_them_is() {
    let mut lfp = normal((2, 16, 400), &mut seeded(1, 0));
    assert_eq!(findings(&look(&linear_um(16), lfp.clone())), []);
    scale(&mut lfp, 3, 0.02);
    scale(&mut lfp, 11, 5.0);
    assert_eq!(look(&linear_um(16), lfp).flagged_channels, [3, 11]);
}

#[test]
fn dead_channels_are_named() {
    let spoil = |lfp: &mut Array3<f64>| {
        lfp.index_axis_mut(Axis(1), 0).fill(0.1);
        lfp.index_axis_mut(Axis(1), 9).assign(&normal((6, 300), &mut seeded(9, 9)));
    };
    assert_eq!(assert_found(spoil, &[("dead_channels", vec![0, 9])]).flagged_channels, [0, 9]);
}

#[test]
fn a_wrong_gain_is_named_with_its_size_wherever_it_is() {
    for (channel, gain) in [(0, 5.0), (1, 5.0), (12, 3.0), (12, 0.1), (7, -1.0), (23, 1000.0)] {
        let quality = assert_found(|lfp| scale(lfp, channel, gain), &[("wrongly_scaled_channels", vec![channel])]);
        let told: f64 = quality.warnings[0]
            .detail
            .split(' ')
            .find_map(|word| word.contains('.').then(|| word.parse().unwrap()))
            .unwrap();
        assert!((told / gain - 1.0).abs() < 0.35, "{told} for {gain}");
    }
}

#[test]
fn noisy_channels_are_named_even_side_by_side() {
    let spoil = |lfp: &mut Array3<f64>| {
        for channel in [4, 15, 16] {
            lfp.index_axis_mut(Axis(1), channel).scaled_add(40.0, &normal((6, 300), &mut seeded(7, channel as u64)));
        }
    };
    assert_found(spoil, &[("noisy_channels", vec![4, 15, 16])]);
}

#[test]
fn swapped_channels_are_named_in_pairs() {
    for [a, b] in [[10, 11], [3, 19]] {
        let mut order: Vec<usize> = (0..24).collect();
        order.swap(a, b);
        let quality = assert_found(|lfp| *lfp = lfp.select(Axis(1), &order), &[("out_of_order_channels", vec![a, b])]);
        assert!(quality.warnings[0].detail.contains(&format!("{a} with {b}")));
    }
}

#[test]
fn a_probe_in_the_wrong_order_is_told_so_and_loses_no_channel() {
    let order: Vec<usize> = (0..24).map(|place| place * 7 % 24).collect();
    let quality =
        assert_found(|lfp| *lfp = lfp.select(Axis(1), &order), &[("out_of_order_channels", (0..24).collect())]);
    assert!(quality.flagged_channels.is_empty());
}

#[test]
fn an_artefact_shared_by_a_stretch_of_channels_is_named_whole() {
    let positions_um = staggered_um(96);
    let mut lfp = clean(&positions_um, 2, 150, 1);
    lfp.slice_mut(s![.., 80.., ..]).scaled_add(600.0, &normal((2, 1, 150), &mut seeded(2, 0)));
    let quality = look(&positions_um, lfp);
    assert_eq!(findings(&quality), [("noisy_channels", (80..96).collect())]);
    assert!(quality.warnings[0].detail.starts_with("channels 80 to 95 "));
}

#[test]
fn offsets_hum_and_clipping_are_named_but_not_flagged() {
    let offset = |lfp: &mut Array3<f64>| lfp.index_axis_mut(Axis(1), 5).mapv_inplace(|value| value + 400.0);
    let hum = |lfp: &mut Array3<f64>| {
        lfp.indexed_iter_mut().for_each(|((_, _, sample), value)| *value += 70.0 * (TAU * 0.06 * sample as f64).sin());
    };
    let clip = |lfp: &mut Array3<f64>| lfp.index_axis_mut(Axis(1), 8).mapv_inplace(|value| value.min(120.0));
    for quality in [
        assert_found(offset, &[("dc_offsets", vec![5])]),
        assert_found(hum, &[("mains_hum", (0..24).collect())]),
        assert_found(clip, &[("clipped_channels", vec![8])]),
    ] {
        assert!(quality.flagged_channels.is_empty());
    }
}

#[test]
fn rounding_is_not_taken_for_clipping() {
    let wave = |(_, channel, sample): (usize, usize, usize)| {
        (60.0 * (0.004 * sample as f64 + 0.4 * channel as f64).sin()).round()
    };
    let quality = look(&linear_um(8), Array3::from_shape_fn((1, 8, 4000), wave));
    assert!(quality.warnings.iter().all(|warning| warning.code != "clipped_channels"));
}

#[test]
fn nan_blames_a_channel_or_a_trial_as_it_should() {
    let quality = assert_found(|lfp| lfp[[4, 17, 299]] = f64::INFINITY, &[("non_finite_data", vec![17])]);
    assert!(!quality.all_finite && quality.flagged_channels == [17]);
    let quality =
        assert_found(|lfp| lfp.index_axis_mut(Axis(0), 2).fill(f64::NAN), &[("non_finite_data", (0..24).collect())]);
    assert!(quality.flagged_channels.is_empty() && quality.warnings[0].detail.contains("in trials 2;"));
}

#[test]
fn a_reference_that_is_not_silent_is_noticed() {
    let spoils: [fn(&mut Array3<f64>); 3] = [
        |lfp| *lfp -= &lfp.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1)),
        |lfp| *lfp -= &lfp.map_axis(Axis(1), |across| median(across.iter().copied())).insert_axis(Axis(1)),
        |lfp| lfp.scaled_add(500.0, &normal((6, 1, 300), &mut seeded(5, 0))),
    ];
    for spoil in spoils {
        assert_found(spoil, &[("reference_not_silent", vec![])]);
        let mut lfp = clean(&linear_um(24), 6, 300, 0);
        assert_eq!(reference_sign(&lfp, linear_um(24).view()), Ok(None));
        spoil(&mut lfp);
        assert!(reference_sign(&lfp, linear_um(24).view()).unwrap().is_some());
    }
}

#[test]
fn no_shape_or_scale_of_data_breaks_the_checks() {
    for shape in [(1, 1, 1), (1, 1, 500), (50, 3, 1), (40, 4, 2), (1, 5, 33), (1, 2, 20_000), (1, 600, 40)] {
        for factor in [0.0, 1e-200, 1.0, 1e200, f64::NAN] {
            let quality = look(&linear_um(shape.1), normal(shape, &mut seeded(3, 0)) * factor);
            assert_eq!(quality.all_finite, !factor.is_nan());
            assert!(
                factor == 0.0 || quality.flagged_channels.is_empty(),
                "{shape:?} × {factor}: {:?}",
                quality.warnings
            );
        }
    }
}

#[test]
fn millivolts_or_nanovolts_taken_for_microvolts_are_doubted() {
    for factor in [1e-3, 1e3] {
        assert_found(|lfp| *lfp *= factor, &[("doubtful_unit", Vec::new())]);
    }
}
