//! How often the levels and tests of rhythms call unrelated signals coupled, and how often they find what is there.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use ndarray::{Array1, Array2, Array3, Axis, s};
use rand::RngExt;
use rayon::prelude::*;

use super::torus::{Submodel, TorusGraph, TorusOptions};
use super::*;
use crate::domain::{Error, Progress, TimeAxis};
use crate::numerics::random::{normal, seeded};
use crate::numerics::signal::gaussian;
use crate::numerics::statistics::{pairs, rayleigh_p_value};

const RATE_HZ: f64 = 250.0;
const LEVEL: f64 = 0.05;

fn signal(traces: Array3<f64>) -> Signal {
    Signal { time: TimeAxis::new(0.0, RATE_HZ, traces.dim().2).unwrap(), traces: Arc::new(traces) }
}

/// Noise whose power falls with frequency.
fn background(shape: [usize; 3], seed: u64) -> Array3<f64> {
    let mut noise = normal(shape, &mut seeded(seed, 0));
    noise.accumulate_axis_inplace(Axis(2), |before, value| *value += 0.7 * before);
    noise
}

/// Of an 8 Hz rhythm at each position, which forgets its phase by a factor of e in `memory_s`.
fn wandering_rad(shape: [usize; 3], memory_s: f64, seed: u64) -> Array3<f64> {
    let mut generator = seeded(seed, 1);
    let mut steps = normal(shape, &mut generator) * (2.0 / (memory_s * RATE_HZ)).sqrt() + TAU * 8.0 / RATE_HZ;
    steps.slice_mut(s![.., .., 0]).map_inplace(|start| *start = generator.random_range(0.0..TAU));
    steps.accumulate_axis_inplace(Axis(2), |before, phase| *phase += before);
    steps
}

/// Two minutes of unrelated rhythms, or of a chain in which each position also holds `link` times the one before.
fn ongoing(positions: usize, memory_s: f64, link: f64, seed: u64) -> Signal {
    let shape = [1, positions, 120 * RATE_HZ as usize];
    let mut traces = 4.0 * wandering_rad(shape, memory_s, seed).cos() + background(shape, seed);
    traces.accumulate_axis_inplace(Axis(1), |before, value| *value += link * before);
    signal(traces)
}

fn segments(whole: &Signal, length_ms: f64, margin_ms: f64) -> Signal {
    Segments::within(&Stretch::whole_trials(whole), &[whole.time], length_ms, margin_ms, 10_000).cut(whole)
}

/// The mean of each outcome over the runs.
fn rates<const N: usize>(runs: u64, run: impl Fn(u64) -> [f64; N] + Sync + Send) -> [f64; N] {
    let all: Vec<[f64; N]> = (0..runs).into_par_iter().map(run).collect();
    std::array::from_fn(|place| all.iter().map(|outcomes| outcomes[place]).sum::<f64>() / runs as f64)
}

fn share(passes: impl IntoIterator<Item = bool>) -> f64 {
    Array1::from_iter(passes.into_iter().map(f64::from)).mean().unwrap()
}

/// How often coherence, its imaginary part and wPLI of the first node with the others pass their levels, at 8 Hz and in a band.
fn coherence_passes(signal: Signal, blocks: Blocks) -> [f64; 3] {
    let estimator = Estimator::multitaper(RATE_HZ, signal.time.samples, 2.0).unwrap();
    let (bins, bands) = (0..40, Vec::from_iter(std::iter::once(6..11)));
    let found = Tapered { signals: &[signal], estimator, bins, bands, blocks }.run(Progress::unwatched()).unwrap();
    [Measure::Coherence, Measure::Imaginary, Measure::Wpli].map(|measure| {
        let excess = found.measure(measure, 0).abs() - found.level(measure, 0, LEVEL);
        share(excess.slice(s![1.., ..]).select(Axis(1), &[8, 40]).iter().map(|&excess| excess > 0.0))
    })
}

/// Trials whose size varies by a factor of `spread`, and in which each position holds `mixing` times the first.
fn coherence_of_trials(runs: u64, trials: usize, spread: f64, mixing: f64) -> [f64; 3] {
    rates(runs, |seed| {
        let mut traces =
            background([trials, 4, 250], seed) * (spread.ln() * normal((trials, 1, 1), &mut seeded(seed, 2))).exp();
        traces += &(mixing * &traces.slice(s![.., ..1, ..]));
        coherence_passes(signal(traces), Blocks::of_trials(trials))
    })
}

/// Of coherence: with the segments in blocks, and as if they were independent.
fn coherence_of_segments(runs: u64, memory_s: f64, link: f64) -> [f64; 2] {
    rates(runs, |seed| {
        let cut = segments(&ongoing(if link == 0.0 { 4 } else { 2 }, memory_s, link, seed), 1000.0, 0.0);
        [Blocks::of_segments(120), Blocks::of_trials(120)].map(|blocks| coherence_passes(cut.clone(), blocks)[0])
    })
}

/// Rayleigh's test and a torus graph's edges, each allowing for dependence and then not. A refused graph finds nothing.
fn locking_of_segments(runs: u64, memory_s: f64, link: f64) -> [f64; 4] {
    rates(runs, |seed| {
        let nodes = if link == 0.0 { 3 } else { 2 };
        let bands = [Band::new("", segments(&ongoing(nodes, memory_s, link, seed), 500.0, 0.0), [4.0, 14.0]).unwrap()];
        let (count, sweep) =
            (bands[0].shape()[0], Sweep { bands: &bands, times_ms: &[250.0], written: 0..1, kept: 0..1 });
        let phases = Mutex::new(Array3::zeros((count, nodes, 1)));
        let (mut locking, analytic) =
            sweep.run(&phases, |_, _| Error::internal("flat"), Progress::unwatched()).unwrap();
        let (dependence, phases) = (Dependence::of(analytic.index_axis(Axis(2), 0)), phases.into_inner().unwrap());
        let rayleigh = |locking: &Locking| {
            share(
                pairs(nodes)
                    .map(|[i, j]| rayleigh_p_value(locking.plv(i, j, 0), locking.independent_trials(i, j)) < LEVEL),
            )
        };
        let plain = rayleigh(&locking);
        locking.allow_for(&dependence);
        let edges = |stride: usize| {
            let options = TorusOptions { submodel: Submodel::Differences, ..TorusOptions::default() };
            let graph = TorusGraph::fit(
                phases.slice(s![..;stride, .., 0]),
                &[Vec::from_iter(0..nodes)],
                &options,
                Progress::unwatched(),
            );
            graph.map_or(0.0, |graph| share(graph.edges.iter().map(|edge| edge.p_value < LEVEL)))
        };
        [rayleigh(&locking), plain, edges(dependence.stride()), edges(1)]
    })
}

/// Whether one pair passes, and whether any does after the correction.
fn modulation_passes(signal: &Signal, window_ms: [f64; 2], surrogates: &Surrogates, seed: u64) -> [f64; 2] {
    let [phase, amplitude] = [[5.0, 11.0], [50.0, 90.0]].map(|band_hz| Band::new("", signal.clone(), band_hz).unwrap());
    let times_ms = signal.time.part(signal.time.window("", window_ms).unwrap()).times_ms();
    let work = Modulation { phase: &phase, amplitude: &amplitude, times_ms: &times_ms, surrogates, count: 99, seed };
    let found = work.run(|_, _| Error::internal("flat"), Progress::unwatched()).unwrap();
    [
        share(found.p_value.diag().iter().map(|&p| p <= LEVEL)),
        f64::from(found.corrected_p_value.iter().any(|&p| p <= LEVEL)),
    ]
}

/// Noise that is `depth` stronger at the crest of these phases, and as much weaker at their trough.
fn bursts(phases_rad: &Array3<f64>, depth: f64, seed: u64) -> Array3<f64> {
    2.0 * normal(phases_rad.dim(), &mut seeded(seed, 3)) * (1.0 + depth * phases_rad.cos())
}

/// Forty trials with a slow wave and a burst of noise at 500 ms.
fn modulation_of_trials(runs: u64, jitter_ms: f64, depth: f64) -> [f64; 2] {
    rates(runs, |seed| {
        let (shape, delays_ms) = ([40, 3, 250], jitter_ms * normal(40, &mut seeded(seed, 4)));
        let since_ms =
            Array3::from_shape_fn(shape, |(trial, _, sample)| 4.0 * sample as f64 - 500.0 - delays_ms[trial]);
        let (slow, fast) = (
            since_ms.mapv(|ms| 12.0 * gaussian(ms, 100.0) * (TAU * 0.008 * ms).cos()),
            since_ms.mapv(|ms| 5.0 * gaussian(ms, 15.0)),
        );
        let phases_rad = wandering_rad(shape, 0.3, seed);
        let evoked = slow + fast * normal(shape, &mut seeded(seed, 5));
        let signal =
            signal(background(shape, seed) + 4.0 * phases_rad.cos() + bursts(&phases_rad, depth, seed) + evoked);
        modulation_passes(&signal, [200.0, 800.0], &Surrogates::Shuffled(vec![Vec::from_iter(0..40)]), seed)
    })
}

/// A minute in which the fast noise follows the rhythm, or else an unrelated one at the same frequency.
fn modulation_ongoing(runs: u64, memory_s: f64, is_coupled: bool) -> [f64; 2] {
    rates(runs, |seed| {
        let shape = [1, 3, 60 * RATE_HZ as usize];
        let (own_rad, other_rad) = (wandering_rad(shape, memory_s, seed), wandering_rad(shape, memory_s, seed + runs));
        let fast = if is_coupled { bursts(&own_rad, 0.1, seed) } else { bursts(&other_rad, 0.5, seed) };
        let cut = segments(&signal(background(shape, seed) + 4.0 * own_rad.cos() + fast), 1000.0, 500.0);
        modulation_passes(&cut, [0.0, 1000.0], &Surrogates::Shifted, seed)
    })
}

/// How often the mean by phase of an unrelated rhythm is more than two errors from zero.
fn cycles_of_segments(runs: u64, memory_s: f64) -> [f64; 1] {
    rates(runs, |seed| {
        let cut = segments(&ongoing(3, memory_s, 0.0, seed), 1000.0, 500.0);
        let (reference, signal) =
            (Band::new("", cut.with_positions(vec![0]), [5.0, 11.0]).unwrap(), cut.with_positions(vec![1, 2]));
        let blocks = Blocks::of_segments(cut.traces.shape()[0]);
        let found = Cycle { signal: &signal, reference: &reference, samples: 125..375, bins: 18, blocks }
            .run(Progress::unwatched())
            .unwrap();
        [share((found.mean / found.standard_error).iter().map(|score| score.abs() > 1.96))]
    })
}

/// Events a minute, in Gaussian noise at 1,000 Hz, from 150 to 250 Hz.
fn false_events(minutes: u64, threshold_sd: f64) -> [f64; 1] {
    rates(minutes, |seed| {
        let time = TimeAxis::new(0.0, 1000.0, 60_000).unwrap();
        let noise = Signal { traces: Arc::new(background([1, 1, 60_000], seed)), time };
        let band = Band::new("", noise.clone(), [150.0, 250.0]).unwrap();
        let search = Search::new(&band, &Stretch::whole_trials(&noise)).unwrap();
        [search.run(Criteria { threshold_sd, ..Criteria::default() }, Progress::unwatched()).unwrap().events.len()
            as f64]
    })
}

fn assert_level(rate: f64) {
    assert!((0.015..0.1).contains(&rate), "{rate}");
}

#[test]
fn the_levels_of_coherence_hold_with_uneven_trials_and_those_of_lag_with_mixing_too() {
    coherence_of_trials(150, 12, 1.5, 0.0).into_iter().for_each(assert_level);
    let [coherence, imaginary, wpli] = coherence_of_trials(150, 12, 1.0, 1.0);
    assert!(coherence > 0.9, "{coherence}");
    [imaginary, wpli].into_iter().for_each(assert_level);
}

#[test]
fn segments_of_a_steady_rhythm_are_not_taken_for_independent_trials() {
    let ([coherence, plain], [rayleigh, plain_rayleigh, edges, plain_edges]) =
        (coherence_of_segments(60, 3.0, 0.0), locking_of_segments(80, 2.0, 0.0));
    assert!(coherence.max(rayleigh).max(edges) < 0.12, "{coherence}, {rayleigh}, {edges}");
    assert!(plain.min(plain_rayleigh).min(plain_edges) > 0.15, "{plain}, {plain_rayleigh}, {plain_edges}");
    assert!(locking_of_segments(10, 0.5, 0.7).iter().all(|&power| power > 0.8));
}

#[test]
fn shuffled_trials_hold_their_level_with_an_evoked_response_and_find_real_coupling() {
    let [one, any] = modulation_of_trials(60, 0.0, 0.0);
    assert!(one < 0.1 && any < 0.13, "{one}, {any}");
    assert!(modulation_of_trials(8, 0.0, 0.5)[0] > 0.9);
}

#[test]
#[ignore = "prints the table of the manual, in minutes"]
fn print_the_rates_of_rhythms() {
    let percent = |rate: f64| format!("{:.1}%", 100.0 * rate);
    let row = |name: &str, case: &str, runs: u64, ours: &[f64], plain: &[f64]| {
        let [ours, plain] =
            [ours, plain].map(|rates| rates.iter().copied().map(percent).collect::<Vec<_>>().join(", "));
        println!("| {name} | {case} | {runs} | {ours} | {plain} |");
    };
    for (case, trials, spread, mixing) in [
        ("5 trials", 5, 1.0, 0.0),
        ("100 trials, sizes spread twofold", 100, 2.0, 0.0),
        ("100 trials, mixed with no lag", 100, 1.0, 1.0),
    ] {
        row("Coherence, imaginary, wPLI", case, 1000, &coherence_of_trials(1000, trials, spread, mixing), &[]);
    }
    for (memory_s, link) in [(0.3, 0.0), (3.0, 0.0), (10.0, 0.0), (0.3, 0.3)] {
        let case = format!("2 min, memory {memory_s} s{}", if link > 0.0 { ", linked" } else { "" });
        let ([coherence, plain], [rayleigh, plain_rayleigh, edges, plain_edges]) =
            (coherence_of_segments(400, memory_s, link), locking_of_segments(400, memory_s, link));
        row(
            "Coherence, Rayleigh, torus edge",
            &case,
            400,
            &[coherence, rayleigh, edges],
            &[plain, plain_rayleigh, plain_edges],
        );
    }
    for (case, jitter_ms, depth) in [
        ("evoked", 0.0, 0.0),
        ("evoked, 5 ms of jitter", 5.0, 0.0),
        ("evoked, 20 ms of jitter", 20.0, 0.0),
        ("evoked, linked", 0.0, 0.2),
    ] {
        let found = modulation_of_trials(400, jitter_ms, depth);
        row("Modulation, one pair and any", &format!("40 trials, {case}"), 400, &found, &[]);
    }
    for (memory_s, is_coupled) in [(0.3, false), (3.0, false), (0.3, true)] {
        let case = format!("1 min, memory {memory_s} s{}", if is_coupled { ", linked" } else { "" });
        row("Modulation, one pair and any", &case, 400, &modulation_ongoing(400, memory_s, is_coupled), &[]);
    }
    row("Cycle, past 1.96 errors", "2 min, memory 0.3 s", 200, &cycles_of_segments(200, 0.3), &[]);
    println!(
        "{:?} events a minute at 3, 4 and 5 SD",
        Array2::from(Vec::from([3.0, 4.0, 5.0].map(|threshold_sd| false_events(100, threshold_sd)))).column(0).to_vec()
    );
}
