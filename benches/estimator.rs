//! Times the likelihood with its gradient, the fit and the prediction, without the service: `cargo bench`.

use std::hint::black_box;
use std::time::Instant;

use gpcsd::ndarray::{Array2, Array3, Axis};
use gpcsd::serde_json::json;
use gpcsd::{Error, Fit, internals};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

const ROUNDS: usize = 7;

/// The mean time of as many runs as fit in a tenth of a second, and of at least one.
fn seconds<T>(work: impl Fn() -> T) -> f64 {
    let (started, mut runs) = (Instant::now(), 0.0);
    while started.elapsed().as_secs_f64() < 0.1 {
        black_box(work());
        runs += 1.0;
    }
    started.elapsed().as_secs_f64() / runs
}

fn median(mut values: [f64; ROUNDS]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[ROUNDS / 2]
}

/// Noise smoothed over channels and time, plus a little that is white.
fn recording(shape: [usize; 3]) -> Array3<f64> {
    let generator = &mut rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut white = || Array3::<f64>::from_shape_simple_fn(shape, || StandardNormal.sample(generator));
    let mut lfp = white();
    for (axis, memory) in [(1, 0.7), (1, 0.7), (1, 0.7), (2, 0.9)] {
        lfp.accumulate_axis_inplace(Axis(axis), |before, value| *value += memory * before);
    }
    lfp + 2.0 * white()
}

/// The best rate of square matrix products, with one on each core, in floating-point operations a second.
fn peak_rate() -> f64 {
    let rate = |size: usize| {
        let matrix = Array2::from_shape_fn((size, size), |(row, column)| (row + 2 * column) as f64);
        let products = |_: rayon::BroadcastContext| {
            let mut out = Array2::zeros((size, size));
            (0..4).for_each(|_| internals::product_into(out.view_mut(), matrix.view(), matrix.view()));
            out
        };
        (8 * size.pow(3) * rayon::current_num_threads()) as f64 / seconds(|| rayon::broadcast(products))
    };
    [192, 384, 768].map(rate).into_iter().fold(0.0, f64::max)
}

fn main() -> Result<(), Error> {
    println!("| trials × channels × samples | evaluation | GFLOP/s | of square products | share | fit | prediction |");
    println!("|---|---|---|---|---|---|---|");
    for shape @ [trials, channels, samples] in [[200, 24, 100], [2509, 24, 100], [200, 24, 1000], [200, 240, 100]] {
        let (lfp, depths_um) = (recording(shape), Array2::from_shape_fn((channels, 1), |(row, _)| 100.0 * row as f64));
        // The two take turns, since a shared machine's speed drifts.
        let rounds = internals::with_likelihood(&lfp, depths_um.view(), |evaluate| {
            evaluate().map(|_| [(); ROUNDS].map(|()| (seconds(evaluate), peak_rate())))
        })??;
        // For each value: two rotations, each with a symmetric product, over the channels and over half the samples.
        let operations = (lfp.len() * 3 * (channels + samples / 2)) as f64;
        let (evaluation, peak) = (median(rounds.map(|round| round.0)), median(rounds.map(|round| round.1)));
        let fit = || Fit::new(lfp.view(), depths_um.view(), 1000.0, &json!({"family": "separable"}));
        let fitted = fit()?;
        println!(
            "| {trials} × {channels} × {samples} | {:.1} ms | {:.0} | {:.0} | {:.0}% | {:.0} ms | {:.0} ms |",
            1e3 * evaluation,
            1e-9 * operations / evaluation,
            1e-9 * peak,
            100.0 * median(rounds.map(|(evaluation, peak)| operations / evaluation / peak)),
            1e3 * median([(); ROUNDS].map(|()| seconds(fit))),
            1e3 * median([(); ROUNDS].map(|()| seconds(|| fitted.csd(lfp.view())))),
        );
    }
    Ok(())
}
