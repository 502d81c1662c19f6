use std::collections::BTreeSet;

use ndarray::{Array1, ArrayView2, array};
use rand::RngExt;

use super::*;
use crate::analysis::testing::staggered_um;
use crate::numerics::random::{Generator, normal, seeded};
use crate::numerics::statistics::student_beyond;

fn side(values: Array3<f64>) -> Side {
    Side { samples: 0..values.dim().2, traces: Arc::new(values) }
}

fn on_a_line(a: Array3<f64>, against: Against, permutations: usize) -> Test {
    let positions_um = Array2::from_shape_fn((a.dim().1, 1), |(position, _)| 50.0 * position as f64);
    Test { a: side(a), against, positions_um, frequencies: 1, permutations, threshold: None, seed: 7 }
}

/// Of unit variance, and alike over 3 positions and 6 samples.
fn smooth_noise(units: usize, [positions, samples]: [usize; 2], generator: &mut Generator) -> Array3<f64> {
    let white: Array3<f64> = normal((units, positions + 2, samples + 5), generator);
    let shifted = |shift: usize| white.slice(s![.., shift / 6..shift / 6 + positions, shift % 6..shift % 6 + samples]);
    (1..18).fold(shifted(0).to_owned(), |sum, shift| sum + shifted(shift)) / 18f64.sqrt()
}

/// The masses on a line, by flood fill, from the largest down.
fn plain_masses(mut passed: Array2<f64>) -> Vec<f64> {
    let mut masses = Vec::new();
    for start in ndarray::indices(passed.dim()) {
        let (sign, mut mass, mut open) = (passed[start].signum(), 0.0, vec![start]);
        while let Some((row, column)) = open.pop() {
            if let Some(t) = passed.get_mut((row, column)).filter(|t| sign * **t > 0.0) {
                mass += std::mem::take(t);
                open.extend([
                    (row + 1, column),
                    (row.wrapping_sub(1), column),
                    (row, column + 1),
                    (row, column.wrapping_sub(1)),
                ]);
            }
        }
        masses.extend((mass != 0.0).then_some(mass));
    }
    masses.sort_by(|a, b| b.abs().total_cmp(&a.abs()));
    masses
}

#[test]
fn masses_and_exact_p_values_match_a_plain_search_of_every_arrangement() {
    for seed in 0..12 {
        let generator = &mut seeded(seed, 0);
        let (is_paired, first) = (seed % 2 == 0, generator.random_range(2..6));
        let size = [generator.random_range(1..7), generator.random_range(1..if seed < 2 { 700 } else { 40 })];
        let all = smooth_noise(8, size, generator) + if is_paired { 0.3 } else { 1e4 };
        let masses_of = |bits: usize| {
            let [a, b] =
                [1, 0].map(|bit| all.select(Axis(0), &Vec::from_iter((0..8).filter(|unit| (bits >> unit) & 1 == bit))));
            let moments = |x: Array3<f64>| (x.mean_axis(Axis(0)).unwrap(), x.var_axis(Axis(0), 1.0) / x.dim().0 as f64);
            let t = if is_paired {
                let (mean, variance) = moments(ndarray::concatenate![Axis(0), a, -b]);
                mean / variance.sqrt()
            } else {
                let (a, b) = (moments(a), moments(b));
                (a.0 - b.0) / (a.1 + b.1).sqrt()
            };
            plain_masses(t.mapv(|t| if t.abs() > 1.8 { t } else { 0.0 }))
        };
        let (a, b) = all.view().split_at(Axis(0), first);
        let (test, observed) = match is_paired {
            true => (on_a_line(all.clone(), Against::Partners(side(0.0 * &all)), 1000), 255),
            false => (on_a_line(a.to_owned(), Against::Group(side(b.to_owned())), 1000), (1 << first) - 1),
        };
        let arrangements = (0..256usize).filter(|bits| is_paired || bits.count_ones() as usize == first);
        let largest: Vec<f64> =
            arrangements.map(|bits| masses_of(bits).first().map_or(0.0, |mass| mass.abs())).collect();
        let found = Test { threshold: Some(1.8), ..test }.run(Progress::unwatched()).unwrap();
        assert_eq!(found.masses.len(), masses_of(observed).len());
        for (number, mass) in masses_of(observed).into_iter().enumerate() {
            let p_value = largest.iter().filter(|&&other| other >= mass.abs() * (1.0 - TIE)).count() as f64
                / largest.len() as f64;
            let labelled: f64 =
                found.t.iter().zip(&found.labels).filter(|(_, label)| **label == number as f64).map(|(t, _)| t).sum();
            assert!((found.masses[number] / mass - 1.0).abs() < 1e-6 && (labelled / mass - 1.0).abs() < 1e-6, "{seed}");
            assert!(
                (found.p_values[number] - p_value).abs() < 1e-9,
                "{seed}: {} for {p_value}",
                found.p_values[number]
            );
        }
    }
}

#[test]
fn a_point_joins_a_cluster_when_welchs_test_rejects() {
    let generator = &mut seeded(1, 0);
    let (a, b): (Array3<f64>, Array3<f64>) = (2.0 * normal((4, 20, 200), generator), normal((15, 20, 200), generator));
    let found = on_a_line(a.clone(), Against::Group(side(b.clone())), 20).run(Progress::unwatched()).unwrap();
    let (a, b) = (a.var_axis(Axis(0), 1.0) / 4.0, b.var_axis(Axis(0), 1.0) / 15.0);
    let freedom = (&a + &b).pow2() / (a.pow2() / 3.0 + b.pow2() / 14.0);
    for (at, &t) in found.t.indexed_iter() {
        let p_value = student_beyond(t, freedom[at]);
        assert!((p_value < 0.05) == (found.labels[at] >= 0.0) || (p_value - 0.05).abs() < 1e-4);
    }
}

#[test]
fn flipped_deviations_match_their_plain_t_and_are_kept_for_a_smaller_group_that_scatters_more() {
    let generator = &mut seeded(5, 0);
    let (values, shuffle) = (normal((30, 50), generator) + 1e3, Shuffle::Deviations { a: 8, b: 22, share: 0.7 });
    let (weights, design) = (shuffle.weights(0..6, Some(1)), Design::Groups(8, 22));
    let threshold = Threshold::new(design, Some(0.01));
    let mean = |units: Range<usize>| values.slice(s![units, ..]).mean_axis(Axis(0)).unwrap();
    let deviations = &values - (0.3 * mean(0..8) + 0.7 * mean(8..30));
    for ((arrangement, point), t) in shuffle.rearranged(values.clone(), weights.view(), &threshold).indexed_iter() {
        let flipped = &deviations.column(point) * &weights.row(arrangement);
        assert!((threshold.passed(design.observed(flipped.view())) - f64::from(*t)).abs() < 1e-5);
    }
    for (spreads, is_lopsided) in [([1.4, 1.0], true), ([1.0, 1.0], false), ([1.0, 3.0], false)] {
        let [a, b] = [0, 1].map(|group| spreads[group] * smooth_noise([8, 22][group], [12, 40], generator));
        let found = on_a_line(b, Against::Group(side(a)), 20).run(Progress::unwatched()).unwrap();
        assert_eq!(matches!(found.shuffle, Shuffle::Deviations { .. }), is_lopsided, "{spreads:?}");
    }
}

#[test]
fn flat_points_have_no_t_and_a_baseline_takes_each_units_own_mean() {
    let mut a = smooth_noise(9, [4, 30], &mut seeded(2, 0))
        + Array1::linspace(0.0, 800.0, 9).into_shape_with_order((9, 1, 1)).unwrap();
    a.slice_mut(s![.., 3, ..]).fill(0.25);
    let found = on_a_line(a.clone(), Against::Baseline(2..9), 100).run(Progress::unwatched()).unwrap();
    let change = &a - &a.slice(s![.., .., 2..9]).mean_axis(Axis(2)).unwrap().insert_axis(Axis(2));
    assert!((found.difference - change.mean_axis(Axis(0)).unwrap()).iter().all(|miss| miss.abs() < 1e-9));
    assert!(found.flat_points == 30 && found.t.row(3).iter().all(|&t| t == 0.0));
}

#[test]
fn neighbours_are_those_in_space() {
    let pairs = |positions_um: ArrayView2<f64>| -> BTreeSet<(usize, usize)> {
        let lists = earlier_neighbours(positions_um).into_iter().enumerate();
        lists.flat_map(|(own, others)| others.into_iter().map(move |other| (other, own))).collect()
    };
    assert_eq!(pairs(array![[200.0], [0.0], [100.0], [2000.0], [2100.0]].view()), [(0, 2), (1, 2), (3, 4)].into());
    let grid_um = Array2::from_shape_fn((6, 2), |(at, axis)| [250.0 * (at / 3) as f64, 20.0 * (at % 3) as f64][axis]);
    assert_eq!(pairs(grid_um.view()), [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)].into());
    let staggered = pairs(staggered_um(8).view());
    assert!(staggered.len() >= 7 && staggered.iter().all(|(a, b)| b / 2 - a / 2 == 1), "{staggered:?}");
}

/// The units and the spread of each group. With no second group, the first holds differences.
const DESIGNS: [(&str, [usize; 2], [f64; 2]); 7] = [
    ("20 and 20", [20, 20], [1.0, 1.0]),
    ("20 and 20, one with three times the spread", [20, 20], [3.0, 1.0]),
    ("10 and 40", [10, 40], [1.0, 1.0]),
    ("10 and 40, the 10 with three times the spread", [10, 40], [3.0, 1.0]),
    ("10 and 40, the 40 with three times the spread", [10, 40], [1.0, 3.0]),
    ("20 pairs", [20, 0], [1.0, 0.0]),
    ("8 pairs", [8, 0], [1.0, 0.0]),
];

/// The share of runs with a cluster of p ≤ 0.05, given a patch of 3 × 10 points that is `effect` standard errors high.
fn rejections(units: [usize; 2], spreads: [f64; 2], effect: f64, runs: u64) -> f64 {
    let rejects = |run: &u64| {
        let generator = &mut seeded(*run, 1 << 40);
        let [mut a, b] = [0, 1].map(|group| spreads[group] * smooth_noise(units[group], [12, 40], generator));
        let error = (spreads[0].powi(2) / units[0] as f64 + spreads[1].powi(2) / units[1].max(1) as f64).sqrt();
        a.slice_mut(s![.., 4..7, 15..25]).mapv_inplace(|value| value + effect * error);
        let against = if units[1] == 0 { Against::Partners(side(0.0 * &a)) } else { Against::Group(side(b)) };
        let found = Test { seed: *run, ..on_a_line(a, against, 199) }.run(Progress::unwatched()).unwrap();
        found.p_values.first().is_some_and(|&p_value| p_value <= 0.05)
    };
    (0..runs).into_par_iter().filter(rejects).count() as f64 / runs as f64
}

#[test]
fn the_test_holds_its_level_and_has_power_also_for_unequal_groups_of_unequal_spread() {
    for (name, units, spreads) in DESIGNS {
        let (level, power) = (rejections(units, spreads, 0.0, 300), rejections(units, spreads, 4.0, 40));
        assert!((0.015..0.085).contains(&level) && power > 0.6, "{name}: {level}, {power}");
    }
}

#[test]
#[ignore = "prints a table of docs/evidence.md"]
fn contrast_error_rates() {
    for (name, units, spreads) in DESIGNS {
        let rates = [(0.0, 4000), (3.0, 1000), (4.0, 1000)]
            .map(|(effect, runs)| 100.0 * rejections(units, spreads, effect, runs));
        println!("| {name} | {:.1}% | {:.0}% | {:.0}% |", rates[0], rates[1], rates[2]);
    }
}
