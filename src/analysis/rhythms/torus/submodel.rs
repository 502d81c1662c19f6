//! Which terms a torus graph has, and how the data choose them.

use ndarray::{Array2, ArrayView2, Axis};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::domain::{Action, Code, Error, Progress, Result, Warning};
use crate::numerics::statistics::{chi_squared_above, pair_count, pairs, rayleigh_p_value};

/// The level at which `auto` keeps marginals or sums.
const CHOICE_LEVEL: f64 = 0.01;
/// The level at which a user who left the marginals out is warned.
const WARNING_LEVEL: f64 = 1e-4;
/// Trials for each parameter that touches a node. The tests' levels have been simulated down to this.
const TRIALS_PER_PARAMETER: usize = 3;
const FEWEST_TRIALS: usize = 20;
/// The fit factors a dense matrix of this side.
const MAX_PARAMETERS: usize = 10_000;

/// The terms of a torus graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Submodel {
    /// Differences, with marginals and sums where Rayleigh tests find them non-uniform.
    Auto,
    /// Differences, sums and marginals.
    Full,
    /// Differences of phases only.
    Differences,
    /// Differences, and each node's own preferred phase.
    DifferencesMarginals,
}

impl Submodel {
    /// Parameters of one edge.
    pub(super) fn edge_width(self) -> usize {
        if self == Self::Full { 4 } else { 2 }
    }

    /// Parameters of one node's marginal.
    pub(super) fn marginal_width(self) -> usize {
        if matches!(self, Self::Full | Self::DifferencesMarginals) { 2 } else { 0 }
    }

    /// Parameters that touch one node.
    pub(super) fn node_width(self, nodes: usize) -> usize {
        self.edge_width() * (nodes - 1) + self.marginal_width()
    }

    pub(super) fn parameters(self, nodes: usize) -> usize {
        self.edge_width() * pair_count(nodes) + self.marginal_width() * nodes
    }

    /// For `Auto`, checks the smallest model that it can choose.
    pub(super) fn require_fits(self, trials: usize, nodes: usize) -> Result<()> {
        let (name, or_smaller) = match self {
            Self::Full => ("full", ", or set torus_graph.submodel to differences_marginals"),
            Self::DifferencesMarginals => ("differences_marginals", ", or set torus_graph.submodel to differences"),
            Self::Auto | Self::Differences => ("differences", ""),
        };
        let model = format!("a torus graph of {nodes} nodes with the submodel {name}");
        let remedy = format!("use fewer nodes, with positions, layers or one_per_layer{or_smaller}");
        let (parameters, needed) =
            (self.parameters(nodes), FEWEST_TRIALS.max(TRIALS_PER_PARAMETER * self.node_width(nodes)));
        if trials < needed {
            let detail =
                format!("{model} needs at least {needed} trials, and there are {trials}; add trials, or {remedy}");
            return Err(Error::new(Code::TooLittleData, detail));
        }
        if parameters > MAX_PARAMETERS {
            let detail = format!("{model} has {parameters} parameters, and the limit is {MAX_PARAMETERS}; {remedy}");
            return Err(Error::new(Code::TooLarge, detail));
        }
        Ok(())
    }

    /// This submodel, or for `Auto` the one that phases given as (trial, node) call for.
    pub(super) fn resolve(self, phases_rad: ArrayView2<f64>, progress: Progress) -> Result<Self> {
        let (trials, nodes) = phases_rad.dim();
        let phasors = phases_rad.as_standard_layout().mapv(Complex64::cis);
        // For the angles xᵢ, k = Σ w. For the angles xᵢ + xⱼ it is the sum of wᵢ wⱼ over pairs, ((Σ w)² − Σ w²) / 2.
        let marginals = || combined_p_value(phasors.sum_axis(Axis(0)).to_vec(), &phasors, |sum, _| sum);
        if self == Self::Differences && marginals() < WARNING_LEVEL {
            progress.warn(Warning::new(
                "phases_not_uniform",
                "some phases are locked to the trial, and the submodel differences takes two such nodes for coupled; set \
                 select.subtract_evoked, or set torus_graph.submodel to auto",
            ).offering([Action::Run.setting("Let the data choose the submodel", json!({"torus_graph": {"submodel": "auto"}}))]));
        }
        if self != Self::Auto {
            return Ok(self);
        }
        let sums = phasors.t().dot(&phasors);
        let of_sums = pairs(nodes).map(|pair| sums[pair]).collect();
        if combined_p_value(of_sums, &phasors, |sum, squares| 0.5 * (sum * sum - squares)) < CHOICE_LEVEL {
            let chosen = |error: Error| error.within("sums of phases are not uniform, so auto chose the full model");
            return Self::Full.require_fits(trials, nodes).map_err(chosen).map(|()| Self::Full);
        }
        Ok(if marginals() < CHOICE_LEVEL { Self::DifferencesMarginals } else { Self::Differences })
    }
}

/// Fisher's combination of the Rayleigh tests of these sums over trials, with Brown's allowance for their dependence.
///
/// The tests of angles a and b have the covariance 4 |E exp(i (a − b))|². Its sum over all a and b is 4 E |k|², where k
/// sums exp(i (a − a′)) over the angles of two different trials. `kernel` gives k from Σ w and Σ w², with w the nodes'
/// phasors in one trial over those in the other.
fn combined_p_value(
    sums: Vec<Complex64>,
    phasors: &Array2<Complex64>,
    kernel: fn(Complex64, Complex64) -> Complex64,
) -> f64 {
    let (trials, tests) = (phasors.nrows() as f64, sums.len() as f64);
    // −2 Σ ln p is χ² with 2 degrees of freedom for each test, if they are independent.
    let fisher: f64 = sums.iter().map(|sum| -2.0 * rayleigh_p_value(sum.norm() / trials, trials).ln()).sum();
    let inflation = (mean_squared_kernel(phasors, kernel) / tests).max(1.0);
    chi_squared_above(fisher / inflation, 2.0 * tests / inflation)
}

/// E |k|², over pairs of trials that are as far apart as can be.
fn mean_squared_kernel(phasors: &Array2<Complex64>, kernel: fn(Complex64, Complex64) -> Complex64) -> f64 {
    const TRIAL_PAIRS: usize = 4000;
    let trials = phasors.nrows();
    let apart = (1..=trials / 2).rev().flat_map(|lag| (0..trials).map(move |trial| (trial, (trial + lag) % trials)));
    let (mut total, mut count) = (0.0, 0.0);
    for (first, second) in apart.take(TRIAL_PAIRS) {
        let (mut sum, mut squares) = (Complex64::ZERO, Complex64::ZERO);
        for (a, b) in phasors.row(first).into_iter().zip(phasors.row(second)) {
            let w = a * b.conj();
            sum += w;
            squares += w * w;
        }
        total += kernel(sum, squares).norm_sqr();
        count += 1.0;
    }
    total / count
}

#[cfg(test)]
mod tests {
    use super::super::gibbs::Truth;
    use super::*;

    #[test]
    fn auto_keeps_the_terms_that_are_there_and_strong_coupling_does_not_fool_it() {
        let chosen = |truth: &Truth, seed| {
            Submodel::Auto.resolve(truth.sample(200, seed).view(), Progress::unwatched()).unwrap()
        };
        let chain = Truth::chains(&[6], 4.0);
        assert!((0..40).filter(|&seed| chosen(&chain, seed) != Submodel::Differences).count() <= 4);
        let mut locked = Truth::chains(&[6], 0.0);
        locked.marginals[2] = Complex64::ONE;
        assert_eq!(chosen(&locked, 1), Submodel::DifferencesMarginals);
        locked.sums.push(([0, 4], Complex64::new(0.0, 1.5)));
        assert_eq!(chosen(&locked, 1), Submodel::Full);
    }

    #[test]
    fn too_few_trials_are_refused_with_the_number_needed() {
        let error = Submodel::Auto.require_fits(281, 48).unwrap_err();
        assert!(error.detail.contains("at least 282 trials, and there are 281"), "{error}");
        assert!(Submodel::Auto.require_fits(282, 48).is_ok());
        assert_eq!(Submodel::Differences.require_fits(5000, 101).unwrap_err().code, Code::TooLarge);
    }
}
