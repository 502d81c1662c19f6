//! Score matching, and the Wald tests as published.
//!
//! The fit minimises the sum over trials and nodes of ψ²/2 + ψ′, where ψ is the derivative of the log density by that
//! node's phase. That is Γ φ = H, and each node adds a small block to Γ.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::design::{Design, Place, curvature_of};
use super::factor::{Factor, gathered};
use super::regression::Regression;
use crate::domain::{Result, spans};
use crate::numerics::linalg::{Cholesky, add_lower_gram, product};
use crate::numerics::statistics::chi_squared_above;

/// Trials whose influences are found together, at most.
const TRIALS_AT_ONCE: usize = 216;

pub struct Fit<'a> {
    pub design: &'a Design,
    /// Of Γ.
    pub factor: Factor,
    pub parameters: Array1<f64>,
}

impl<'a> Fit<'a> {
    pub fn new(design: &'a Design, regressions: &[Regression]) -> Result<Self> {
        let mut target = Array2::zeros((design.parameters(), 1));
        for (node, regression) in regressions.iter().enumerate() {
            for (place, value) in design.places(node).into_iter().zip(&regression.target) {
                target[[place.parameter, 0]] += place.sign * value;
            }
        }
        let factor = Factor::new(design, regressions)?;
        let parameters = factor.solve(target.view()).remove_axis(Axis(1));
        Ok(Self { design, factor, parameters })
    }

    /// Each trial's term of Γ φ − H, as (parameter, trial). A node's term T adds T′ ψ + T″, where ψ = Σ φ T′.
    fn residuals(&self, trials: std::ops::Range<usize>) -> Array2<f64> {
        let mut residuals = Array2::zeros((self.parameters.len(), trials.len()));
        for node in 0..self.design.nodes() {
            let (places, slopes) = (self.design.places(node), self.design.slopes(node, trials.clone()));
            let own: Array1<f64> = places.iter().map(|place| place.sign * self.parameters[place.parameter]).collect();
            let score = product(own.view().insert_axis(Axis(0)), slopes.view());
            for (term, &Place { parameter, sign }) in places.iter().enumerate() {
                let (partner, turn) = curvature_of(term);
                ndarray::azip!((out in residuals.row_mut(parameter), slope in slopes.row(term), score in score.row(0), bend in slopes.row(partner)) {
                    *out += sign * (slope * score - turn * bend);
                });
            }
        }
        residuals
    }

    pub fn sandwich(&self) -> Sandwich<'_> {
        let parts: Vec<_> = spans(self.design.trials(), TRIALS_AT_ONCE).collect();
        let influence = |trials| {
            let mut residuals = self.residuals(trials);
            self.factor.solve_in_place(residuals.view_mut());
            residuals
        };
        Sandwich { fit: self, influences: parts.into_par_iter().with_max_len(1).map(influence).collect() }
    }
}

/// The parameters' covariance, as the sum of the squares of the trials' influences on them.
pub struct Sandwich<'a> {
    fit: &'a Fit<'a>,
    /// Blocks of (parameter, trial).
    influences: Vec<Array2<f64>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Wald {
    pub statistic: f64,
    pub p_value: f64,
}

impl Sandwich<'_> {
    /// The test that these edges are all absent, unless the trials are too few to give their covariance.
    pub fn test(&self, edges: &[usize]) -> Option<Wald> {
        let places: Vec<usize> = edges.iter().flat_map(|&edge| self.fit.design.parameters_of(edge)).collect();
        if places.len() >= self.fit.design.trials() {
            return None;
        }
        let mut covariance = Array2::zeros((places.len(), places.len()));
        let mut chosen = Array2::zeros((places.len(), TRIALS_AT_ONCE));
        for influence in &self.influences {
            add_lower_gram(covariance.view_mut(), gathered(influence.view(), &places, &mut chosen).view());
        }
        // φᵀ V⁻¹ φ, of these parameters and their covariance V.
        let mut whitened = self.fit.parameters.select(Axis(0), &places).insert_axis(Axis(1));
        Cholesky::new(covariance.view()).ok()?.whiten(whitened.view_mut());
        let statistic = whitened.pow2().sum();
        Some(Wald { statistic, p_value: chi_squared_above(statistic, places.len() as f64) })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{ArrayView2, concatenate};
    use num_complex::Complex64;

    use super::super::Submodel;
    use super::super::gibbs::Truth;
    use super::*;
    use crate::numerics::linalg::solve;
    use crate::numerics::statistics::{pair_index, pairs};
    use crate::numerics::testing::assert_close;

    fn regressions(design: &Design) -> Result<Vec<Regression>> {
        Regression::of_each_node(design)
    }

    /// The parameters and their covariance, from each trial's whole Jacobian.
    fn dense(phases: ArrayView2<f64>, submodel: Submodel) -> (Array1<f64>, Array2<f64>) {
        let unit = |node: usize| Array2::<f64>::eye(phases.ncols()).row(node).to_owned();
        let of_edge =
            |[i, j]: [usize; 2]| [unit(i) - unit(j), unit(i) + unit(j)].into_iter().take(submodel.edge_width() / 2);
        let marginals = (0..phases.ncols()).map(unit).filter(|_| submodel.marginal_width() > 0);
        let mixes: Vec<Array1<f64>> = pairs(phases.ncols()).flat_map(of_edge).chain(marginals).collect();
        let of_trial = |x: ndarray::ArrayView1<f64>| {
            let wave = |term: usize, lead: f64| {
                (mixes[term / 2].dot(&x) + (lead - (term % 2) as f64) * std::f64::consts::FRAC_PI_2).cos()
            };
            let jacobian = Array2::from_shape_fn((2 * mixes.len(), x.len()), |(term, node)| {
                mixes[term / 2][node] * wave(term, 1.0)
            });
            let h =
                Array2::from_shape_fn((2 * mixes.len(), 1), |(term, _)| mixes[term / 2].pow2().sum() * wave(term, 0.0));
            (jacobian.dot(&jacobian.t()), h)
        };
        let terms: Vec<_> = phases.outer_iter().map(of_trial).collect();
        let (gamma, h) = terms.iter().cloned().reduce(|a, b| (a.0 + b.0, a.1 + b.1)).unwrap();
        let parameters = solve(gamma.view(), h.view()).unwrap();
        let residuals: Vec<_> = terms.iter().map(|(gamma, h)| gamma.dot(&parameters) - h).collect();
        let residuals =
            concatenate(Axis(1), &residuals.iter().map(|column| column.view()).collect::<Vec<_>>()).unwrap();
        let influence = solve(gamma.view(), residuals.view()).unwrap();
        (parameters.remove_axis(Axis(1)), influence.dot(&influence.t()))
    }

    #[test]
    fn the_fit_by_nodes_matches_the_dense_one_in_every_submodel() {
        let phases = Truth::chains(&[2, 2], 1.0).sample(300, 1);
        for submodel in [Submodel::Full, Submodel::Differences, Submodel::DifferencesMarginals] {
            let design = Design::new(phases.view(), submodel);
            let fit = Fit::new(&design, &regressions(&design).unwrap()).unwrap();
            let (parameters, covariance) = dense(phases.view(), submodel);
            assert_close(&fit.parameters, &parameters, 1e-10);
            let places: Vec<usize> = design.parameters_of(1).chain(design.parameters_of(4)).collect();
            let chosen = parameters.select(Axis(0), &places).insert_axis(Axis(1));
            let block = covariance.select(Axis(0), &places).select(Axis(1), &places);
            let expected = (solve(block.view(), chosen.view()).unwrap() * chosen).sum();
            let found = fit.sandwich().test(&[1, 4]).unwrap().statistic;
            assert!((found / expected - 1.0).abs() < 1e-9);
        }
    }

    #[test]
    fn the_parameters_of_a_sampled_graph_are_recovered() {
        let mut truth = Truth::chains(&[3], 0.0);
        truth.differences = vec![([0, 2], Complex64::new(0.6, -0.9))];
        truth.sums.push(([1, 2], Complex64::new(-0.4, 0.7)));
        truth.marginals[1] = Complex64::new(0.3, 0.5);
        let design = Design::new(truth.sample(5000, 2).view(), Submodel::Full);
        let mut expected = Array1::zeros(18);
        for (place, [cos, sin]) in
            [(4 * pair_index(3, 2, 0), [0.6, -0.9]), (4 * pair_index(3, 1, 2) + 2, [-0.4, 0.7]), (14, [0.3, 0.5])]
        {
            (expected[place], expected[place + 1]) = (cos, sin);
        }
        assert_close(&Fit::new(&design, &regressions(&design).unwrap()).unwrap().parameters, &expected, 0.1);
    }

    #[test]
    fn a_node_that_repeats_another_is_refused_by_name() {
        let phases = Truth::chains(&[3], 1.0).sample(100, 3);
        let repeated = concatenate![Axis(1), phases, phases.select(Axis(1), &[1]) + 0.5];
        let error = regressions(&Design::new(repeated.view(), Submodel::Differences)).err().unwrap();
        assert!(error.detail.contains("nodes 1 and 3"), "{error}");
    }
}
