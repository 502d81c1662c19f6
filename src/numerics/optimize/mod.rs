//! Minimisation within bounds for objectives that know their expected curvature, such as a Fisher information.
//!
//! The solver is a trust-region Newton method for argmin, whose own solvers take no bounds. When a model is wrong its
//! expected curvature is too, so recent steps correct it as in BFGS.

mod quadratic;
mod root;

use std::collections::VecDeque;

use argmin::core::{Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use ndarray::{Array1, Array2, Zip};

use self::quadratic::minimize_quadratic;
pub use self::quadratic::solve_damped;
pub use self::root::positive_root;
use crate::domain::{Code, Error, Result};

/// Limits on the largest change of any coordinate in a step.
const FIRST_REACH: f64 = 1.5;
const MOST_REACH: f64 = 3.0;
const LEAST_REACH: f64 = 1e-7;
/// Only steps shorter than this tell of the curvature near the current point, and only this many are kept.
const LOCAL_STEP: f64 = 0.6;
const KEPT_STEPS: usize = 8;
/// A search is out of the running when it starts behind by this many times the gain that it foresees.
const HOPELESS: f64 = 20.0;

/// An objective at one point.
#[derive(Clone, Debug)]
pub struct Evaluation {
    pub cost: f64,
    pub gradient: Array1<f64>,
    /// Positive semi-definite.
    pub curvature: Array2<f64>,
}

impl Evaluation {
    pub fn zero(coordinates: usize) -> Self {
        Self { cost: 0.0, gradient: Array1::zeros(coordinates), curvature: Array2::zeros((coordinates, coordinates)) }
    }

    /// Fails unless every number is finite.
    pub fn finite(self) -> Result<Self> {
        if (self.cost + self.gradient.sum() + self.curvature.sum()).is_finite() {
            return Ok(self);
        }
        let detail = "the likelihood overflowed; check the unit of the data and any fixed variances";
        Err(Error::new(Code::NumericalFailure, detail))
    }
}

/// Where to search and when to stop.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    pub bounds: &'a [[f64; 2]],
    /// Converged when a Newton step would lower the cost by less than this.
    pub tolerance: f64,
    pub max_iterations: u64,
    /// The search ends at its start, unconverged, if it has no prospect of a cost this low.
    pub to_beat: f64,
}

impl<'a> Search<'a> {
    pub fn new(bounds: &'a [[f64; 2]], tolerance: f64, max_iterations: u64) -> Self {
        Self { bounds, tolerance, max_iterations, to_beat: f64::INFINITY }
    }
}

#[derive(Clone, Debug)]
pub struct Minimum {
    pub point: Array1<f64>,
    pub at: Evaluation,
    pub iterations: u64,
    pub converged: bool,
}

/// Minimises from `start`. A numerical failure away from the start only shortens the step.
pub fn minimize(
    objective: &dyn Fn(&Array1<f64>) -> Result<Evaluation>,
    start: &Array1<f64>,
    search: Search,
) -> Result<Minimum> {
    let point: Array1<f64> = start.iter().zip(search.bounds).map(|(x, &[low, high])| x.clamp(low, high)).collect();
    let at = objective(&point)?;
    let solver = Scoring { search, point, at, reach: FIRST_REACH, surprises: VecDeque::new() };
    let executor =
        Executor::new(objective, solver).ctrlc(false).configure(|state| state.max_iters(search.max_iterations));
    let outcome = executor.run().map_err(from_argmin)?;
    let converged = outcome.state.get_termination_reason() == Some(&TerminationReason::SolverConverged);
    let (iterations, Scoring { point, at, .. }) = (outcome.state.get_iter(), outcome.solver);
    Ok(Minimum { point, at, iterations, converged })
}

fn from_argmin(error: argmin::core::Error) -> Error {
    error.downcast().unwrap_or_else(Error::internal)
}

struct Scoring<'a> {
    search: Search<'a>,
    point: Array1<f64>,
    at: Evaluation,
    reach: f64,
    /// Recent steps, each with the part of the gradient's change that the expected curvature did not foresee.
    surprises: VecDeque<(Array1<f64>, Array1<f64>)>,
}

type Progress = IterState<(), (), (), (), (), f64>;

impl Solver<&dyn Fn(&Array1<f64>) -> Result<Evaluation>, Progress> for Scoring<'_> {
    fn name(&self) -> &str {
        "Fisher scoring within bounds"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&dyn Fn(&Array1<f64>) -> Result<Evaluation>>,
        state: Progress,
    ) -> Result<(Progress, Option<KV>), argmin::core::Error> {
        let curvature = self.corrected_curvature();
        let (far_step, far_gain) = self.step(&curvature, MOST_REACH)?;
        // A gain below the cost's own rounding and quadrature error cannot be seen, let alone had.
        let stalled = self.reach < LEAST_REACH;
        let tolerance = self.search.tolerance.max(self.at.cost.abs() * if stalled { 1e-7 } else { 1e-11 });
        if far_gain < tolerance {
            return Ok((state.terminate_with(TerminationReason::SolverConverged), None));
        }
        // Later, a small foreseen gain may only mean that the search is creeping along a curved valley.
        let is_hopeless = state.get_iter() == 0 && self.at.cost - HOPELESS * far_gain > self.search.to_beat;
        if stalled || is_hopeless {
            return Ok((state.terminate_with(TerminationReason::SolverExit("no step is of use".into())), None));
        }
        let (step, gain) =
            if largest(&far_step) <= self.reach { (far_step, far_gain) } else { self.step(&curvature, self.reach)? };
        let point: Array1<f64> =
            (&self.point + &step).iter().zip(self.search.bounds).map(|(x, &[low, high])| x.clamp(low, high)).collect();
        let at = match problem.problem("evaluations", |objective| Ok(objective(&point)))? {
            Err(error) if error.code != Code::NumericalFailure => return Err(error.into()),
            found => found.ok(),
        };
        self.learn(point, step, gain, at);
        Ok((state.cost(self.at.cost), None))
    }
}

fn largest(step: &Array1<f64>) -> f64 {
    step.fold(0.0, |most: f64, x| most.max(x.abs()))
}

impl Scoring<'_> {
    fn learn(&mut self, point: Array1<f64>, step: Array1<f64>, foreseen_gain: f64, at: Option<Evaluation>) {
        let length = largest(&step);
        let Some(at) = at else {
            self.reach = 0.25 * length;
            return;
        };
        let ratio = (self.at.cost - at.cost) / foreseen_gain;
        if ratio < 0.1 {
            self.reach = 0.35 * length;
        } else if ratio > 0.6 {
            self.reach = self.reach.max(2.0 * length).min(MOST_REACH);
        }
        if length < LOCAL_STEP {
            let foreseen = 0.5 * (self.at.curvature.dot(&step) + at.curvature.dot(&step));
            self.surprises.push_back((step, &at.gradient - &self.at.gradient - foreseen));
            self.surprises.drain(..self.surprises.len().saturating_sub(KEPT_STEPS));
        } else if ratio > 0.0 {
            self.surprises.clear();
        }
        if ratio > 0.0 {
            (self.point, self.at) = (point, at);
        }
    }

    fn corrected_curvature(&self) -> Array2<f64> {
        let mut curvature = self.at.curvature.clone();
        for (step, surprise) in &self.surprises {
            let (foreseen, seen) = (curvature.dot(step), self.at.curvature.dot(step) + surprise);
            let (foreseen_bend, seen_bend) = (foreseen.dot(step), seen.dot(step));
            if foreseen_bend <= 0.0 {
                continue;
            }
            // Powell's damping keeps the matrix positive.
            let share =
                if seen_bend >= 0.2 * foreseen_bend { 1.0 } else { 0.8 * foreseen_bend / (foreseen_bend - seen_bend) };
            let seen = share * &seen + (1.0 - share) * &foreseen;
            let seen_bend = seen.dot(step);
            Zip::indexed(&mut curvature).for_each(|(i, j), value| {
                *value += seen[i] * seen[j] / seen_bend - foreseen[i] * foreseen[j] / foreseen_bend;
            });
        }
        curvature
    }

    /// The step within `reach` and the bounds that minimises the quadratic model, and the gain that the model foresees.
    fn step(&self, curvature: &Array2<f64>, reach: f64) -> Result<(Array1<f64>, f64)> {
        let room = |(x, &[low, high]): (&f64, &[f64; 2])| [(low - x).max(-reach), (high - x).min(reach)];
        let room: Vec<[f64; 2]> = self.point.iter().zip(self.search.bounds).map(room).collect();
        let step = minimize_quadratic(&self.at.gradient, curvature, &room)?;
        let gain = -step.dot(&(&self.at.gradient + 0.5 * curvature.dot(&step)));
        Ok((step, gain))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::numerics::linalg::gram;

    /// Rosenbrock's valley, with the Gauss-Newton curvature.
    fn valley(point: &Array1<f64>) -> Result<Evaluation> {
        let residuals = array![10.0 * (point[1] - point[0] * point[0]), 1.0 - point[0]];
        let slopes = array![[-20.0 * point[0], 10.0], [-1.0, 0.0]];
        Ok(Evaluation {
            cost: 0.5 * residuals.dot(&residuals),
            gradient: residuals.dot(&slopes),
            curvature: gram(slopes.t()),
        })
    }

    #[test]
    fn the_minimum_is_found_inside_and_on_a_bound() {
        for (high, expected) in [(5.0, 1.0), (0.5, 0.5)] {
            let bounds = [[-5.0, high], [-5.0, 5.0]];
            let found = minimize(&valley, &array![-1.2, 1.0], Search::new(&bounds, 1e-12, 100)).unwrap();
            assert!(found.converged);
            assert!((found.point[0] - expected).abs() < 1e-5 && (found.point[1] - expected * expected).abs() < 1e-5);
        }
    }

    #[test]
    fn running_out_of_iterations_is_not_convergence() {
        let search = Search::new(&[[-5.0, 5.0]; 2], 1e-12, 2);
        assert!(!minimize(&valley, &array![-1.2, 1.0], search).unwrap().converged);
    }

    #[test]
    fn a_search_gives_up_only_on_a_cost_that_is_out_of_reach() {
        let search = |to_beat: f64| Search { to_beat, ..Search::new(&[[-5.0, 5.0]; 2], 1e-12, 100) };
        let [within, beyond] = [1e-6, -1e3].map(|cost| minimize(&valley, &array![-1.2, 1.0], search(cost)).unwrap());
        assert!(within.converged && within.at.cost < 1e-6);
        assert!(!beyond.converged && beyond.point == array![-1.2, 1.0]);
    }
}
