//! Intervals for partial PLV from resampled trials.
//!
//! A resampling weights each trial by how often it was drawn. Its Γ is near that of all trials, so conjugate gradients
//! preconditioned by that factor solve it in a few steps, and a batch of resamplings makes each step a matrix product.

use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array1, Array2, Axis};
use rand::RngExt;
use rayon::prelude::*;

use super::design::{Design, Place, curvature_of};
use super::fit::Fit;
use crate::domain::{Code, Error, Progress, Result, spans};
use crate::numerics::linalg::{add_product, product_into};
use crate::numerics::random::seeded;
use crate::numerics::statistics::quantile;

const REFITS_AT_ONCE: usize = 125;
/// Trials in a product, few enough for it to stay in cache.
const TRIALS_AT_ONCE: usize = 256;
/// A refit is done when its error is this share of its distance from the fit to all trials.
const TOLERANCE: f64 = 1e-3;
const MAX_STEPS: usize = 500;

/// The 95% percentile interval of each edge.
pub fn intervals(fit: &Fit, refits: usize, seed: u64, progress: Progress) -> Result<Vec<[f64; 2]>> {
    let (design, done) = (fit.design, AtomicUsize::new(0));
    let batch = |part: std::ops::Range<usize>| {
        let report = || {
            let done = done.load(Ordering::Relaxed);
            progress.report(done as f64 / refits as f64, &format!("bootstrap refit {done} of {refits}"))
        };
        let parameters = refit(fit, &draw_counts(design.trials(), part.clone(), seed), report)?;
        done.fetch_add(part.len(), Ordering::Relaxed);
        Ok(Array2::from_shape_fn((design.edges(), part.len()), |(edge, refit)| {
            design.partial_plv(parameters.column(refit), edge)
        }))
    };
    let parts: Vec<_> = spans(refits, REFITS_AT_ONCE.min(refits.div_ceil(2))).collect();
    let batches: Vec<Array2<f64>> = parts.into_par_iter().map(batch).collect::<Result<_>>()?;
    let interval = |edge: usize| {
        let mut values: Vec<f64> = batches.iter().flat_map(|batch| batch.row(edge)).copied().collect();
        values.sort_by(f64::total_cmp);
        [0.025, 0.975].map(|probability| quantile(&values, probability))
    };
    Ok((0..design.edges()).map(interval).collect())
}

/// How often each trial is drawn, as (trial, refit).
fn draw_counts(trials: usize, refits: std::ops::Range<usize>, seed: u64) -> Array2<f64> {
    let mut counts = Array2::zeros((trials, refits.len()));
    for (mut counts, refit) in counts.columns_mut().into_iter().zip(refits) {
        let mut generator = seeded(seed, refit as u64);
        (0..trials).for_each(|_| counts[generator.random_range(0..trials)] += 1.0);
    }
    counts
}

/// Each resampling's Γ times its column of `vectors`, less `target_share` times its H.
///
/// With D a node's slopes as (term, trial) and w the counts, the node adds D diag(w) Dᵀ to Γ, and to H the entries of
/// D w that [`curvature_of`] picks.
fn apply(design: &Design, counts: &Array2<f64>, vectors: &Array2<f64>, target_share: f64) -> Array2<f64> {
    let mut out = Array2::zeros(vectors.dim());
    let mut scores = Array2::zeros((TRIALS_AT_ONCE, vectors.ncols()));
    for node in 0..design.nodes() {
        let places = design.places(node);
        let own = Array2::from_shape_fn((places.len(), vectors.ncols()), |(term, refit)| {
            places[term].sign * vectors[[places[term].parameter, refit]]
        });
        let (mut sums, mut slope_sums) = (Array2::zeros(own.dim()), Array2::zeros(own.dim()));
        for (trials, counts) in
            spans(design.trials(), TRIALS_AT_ONCE).zip(counts.axis_chunks_iter(Axis(0), TRIALS_AT_ONCE))
        {
            let slopes = design.slopes(node, trials);
            let mut scores = scores.slice_mut(ndarray::s![..counts.nrows(), ..]);
            product_into(scores.view_mut(), slopes.t(), own.view());
            scores *= &counts;
            add_product(sums.view_mut(), 1.0, slopes.view(), scores.view());
            if target_share != 0.0 {
                add_product(slope_sums.view_mut(), target_share, slopes.view(), counts);
            }
        }
        for (term, &Place { parameter, sign }) in places.iter().enumerate() {
            let (partner, turn) = curvature_of(term);
            out.row_mut(parameter).scaled_add(sign, &sums.row(term));
            out.row_mut(parameter).scaled_add(-sign * turn, &slope_sums.row(partner));
        }
    }
    out
}

/// The parameters of each resampling, as (parameter, refit). Each column is its own run of conjugate gradients on
/// Γ φ = H, with the residual r, the direction p, and M the Γ of all trials.
fn refit(fit: &Fit, counts: &Array2<f64>, report: impl Fn()) -> Result<Array2<f64>> {
    let dots = |a: &Array2<f64>, b: &Array2<f64>| (a * b).sum_axis(Axis(0));
    let ratio = |above: &Array1<f64>, below: &Array1<f64>| above / &below.mapv(|value| value.max(f64::MIN_POSITIVE));
    let mut parameters =
        Array2::from_shape_fn((fit.parameters.len(), counts.ncols()), |(place, _)| fit.parameters[place]);
    // r = H − Γ φ, p = M⁻¹ r, and the size is rᵀ M⁻¹ r.
    let mut residual = -apply(fit.design, counts, &parameters, 1.0);
    let mut direction = fit.factor.solve(residual.view());
    let mut sizes = dots(&residual, &direction);
    let goals = &sizes * TOLERANCE.powi(2);
    for _ in 0..MAX_STEPS {
        report();
        // The step is α = size / pᵀ Γ p: φ gains α p, and r loses α Γ p.
        let image = apply(fit.design, counts, &direction, 0.0);
        let steps = ratio(&sizes, &dots(&direction, &image));
        parameters += &(&direction * &steps);
        residual -= &(image * &steps);
        let preconditioned = fit.factor.solve(residual.view());
        let new_sizes = dots(&residual, &preconditioned);
        if new_sizes.iter().zip(&goals).all(|(size, goal)| size <= goal) {
            return Ok(parameters);
        }
        // p ← M⁻¹ r + (new size / size) p.
        direction = preconditioned + direction * ratio(&new_sizes, &sizes);
        sizes = new_sizes;
    }
    Err(Error::new(
        Code::NumericalFailure,
        "a resampling of the trials does not determine the graph; use more trials or fewer nodes, or set torus_graph.bootstrap to 0",
    ))
}

#[cfg(test)]
mod tests {
    use super::super::Submodel;
    use super::super::gibbs::Truth;
    use super::super::regression::Regression;
    use super::*;
    use crate::numerics::statistics::mean_resultant;
    use crate::numerics::testing::assert_close;

    fn fitted(design: &Design) -> Fit<'_> {
        Fit::new(design, &Regression::of_each_node(design).unwrap()).unwrap()
    }

    #[test]
    fn a_refit_matches_a_fresh_fit_to_the_drawn_trials() {
        let phases = Truth::chains(&[3, 3], 1.5).sample(300, 1);
        for submodel in [Submodel::Full, Submodel::Differences] {
            let counts = draw_counts(300, 0..3, 7);
            let refits = refit(&fitted(&Design::new(phases.view(), submodel)), &counts, || ()).unwrap();
            for (counts, found) in counts.columns().into_iter().zip(refits.columns()) {
                let drawn: Vec<usize> = (0..300).flat_map(|trial| vec![trial; counts[trial] as usize]).collect();
                assert_close(
                    &found,
                    &fitted(&Design::new(phases.select(Axis(0), &drawn).view(), submodel)).parameters,
                    1e-3,
                );
            }
        }
    }

    #[test]
    fn intervals_cover_the_true_strength_and_follow_the_seed() {
        let truth = Truth::chains(&[2], 1.0);
        let interval = |data_seed: u64, seed: u64| {
            let design = Design::new(truth.sample(200, data_seed).view(), Submodel::Differences);
            intervals(&fitted(&design), 200, seed, Progress::unwatched()).unwrap()[0]
        };
        let covered =
            (0..100).map(|run| interval(run, 0)).filter(|[low, high]| (*low..*high).contains(&mean_resultant(1.0)));
        assert!((87..100).contains(&covered.count()));
        assert_eq!(interval(0, 1), interval(0, 1));
        assert_ne!(interval(0, 1), interval(0, 2));
    }
}
