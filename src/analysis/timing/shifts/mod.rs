//! The shift of each component on each trial, by maximum likelihood.
//!
//! A trial is the average, with each template T replaced by a T(t − τ), plus ongoing activity. It enters only through
//! its products with the bank of whitened templates.

mod bank;
mod search;

use ndarray::{Array1, Array2, ArrayView3, Axis};
use rayon::prelude::*;

pub use self::bank::Bank;
use self::bank::whitened;
use self::search::{Solution, Trial};
use crate::domain::{Progress, Result, Traces, spans};
use crate::gp::Posterior;
use crate::numerics::linalg::product_into;

/// Numbers that one task reads, and tasks between reports.
const READ_VALUES: usize = 1 << 18;
const TASKS_AT_ONCE: usize = 8;

/// Each array is (trial, component).
pub struct Shifts {
    pub shifts_ms: Array2<f64>,
    pub shifts_se_ms: Array2<f64>,
    pub at_bound: Array2<bool>,
    /// If they were estimated, as is the next.
    pub amplitudes: Option<Array2<f64>>,
    pub amplitudes_se: Option<Array2<f64>>,
    /// (component, component): the mean covariance of the shifts' errors, in ms².
    pub error_covariance: Array2<f64>,
}

/// The trials to be timed.
pub struct Trials<'a> {
    pub lfp: &'a dyn Traces,
    /// Their average, as one trial.
    pub mean: ArrayView3<'a, f64>,
    pub step_ms: f64,
    pub max_shift_ms: f64,
    pub amplitudes: bool,
}

impl Trials<'_> {
    /// Also gives the variance of the trials around the fit, as a multiple of what the model expects.
    pub fn shifts(&self, bank: &Bank, posterior: &Posterior, progress: Progress) -> Result<(Shifts, f64)> {
        let (solutions, covariance_sum) = self.solve(bank, posterior, progress)?;
        let (trials, count, knot_ms) = (solutions.len(), bank.components, bank.stride as f64 * self.step_ms);
        let gathered = |first: usize, of: fn(&Solution) -> &Array1<f64>| {
            Array2::from_shape_fn((trials, count), |(trial, component)| of(&solutions[trial])[first + component])
        };
        let (knots, knots_se) = (gathered(0, |found| &found.values), gathered(0, |found| &found.errors));
        let shifts = Shifts {
            shifts_ms: knots.mapv(|shift| (knot_ms * shift).clamp(-self.max_shift_ms, self.max_shift_ms)),
            shifts_se_ms: knots_se * knot_ms,
            at_bound: knots.mapv(|shift| shift.abs() >= bank.bound),
            amplitudes: self.amplitudes.then(|| gathered(count, |found| &found.values)),
            amplitudes_se: self.amplitudes.then(|| gathered(count, |found| &found.errors)),
            error_covariance: covariance_sum * knot_ms.powi(2) / trials as f64,
        };
        let misfit: f64 = solutions.iter().map(|solution| solution.misfit).sum();
        Ok((shifts, misfit / ((trials - 1) * bank.white.ncols()) as f64))
    }

    /// Each trial's solution, and the sum of the covariances of their shifts.
    fn solve(&self, bank: &Bank, posterior: &Posterior, progress: Progress) -> Result<(Vec<Solution>, Array2<f64>)> {
        let [trials, channels, samples] = self.lfp.shape();
        let unshifted: Vec<usize> = (0..bank.components).map(|component| bank.unshifted(component)).collect();
        let response: Array1<f64> = bank.white.select(Axis(0), &unshifted).sum_axis(Axis(0));
        let solve = |part: &std::ops::Range<usize>| {
            let white = whitened(posterior, (self.lfp.read(part.clone(), 0..samples)? - self.mean).view())? + &response;
            let mut products = Array2::zeros((part.len(), bank.white.nrows()));
            product_into(products.view_mut(), white.view(), bank.white.t());
            let trials = products.outer_iter().zip(white.outer_iter());
            trials
                .map(|(products, white)| {
                    Trial { bank, products, energy: white.dot(&white), amplitudes: self.amplitudes }.solve()
                })
                .collect::<Result<Vec<_>>>()
        };
        let parts: Vec<_> = spans(trials, (READ_VALUES / (channels * samples)).max(8)).collect();
        let (mut solutions, mut covariance_sum) = (Vec::new(), Array2::zeros((bank.components, bank.components)));
        for round in parts.chunks(TASKS_AT_ONCE) {
            progress.report(solutions.len() as f64 / trials as f64, "estimating shifts");
            let solved = round.par_iter().map(solve).collect::<Result<Vec<_>>>()?;
            for (solution, covariance) in solved.into_iter().flatten() {
                covariance_sum += &covariance;
                solutions.push(solution);
            }
        }
        Ok((solutions, covariance_sum))
    }
}
