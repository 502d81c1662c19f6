//! Tests of edges and of groups that hold their level with many parameters.
//!
//! Fit one node's phase x given some others, and let ψ be the derivative of that log density. Integrating by parts,
//! the residual u = exp(ix) (iψ − 1) has mean zero given those others. If no edge joins two nodes, and each is fitted
//! without the other, the product of their residuals has mean zero too. Errors in the two fits enter only through
//! their product, whose one effect is to use up degrees of freedom, as the regressors of a partial correlation do.
//! No covariance of many parameters is estimated, which is where the Wald test fails.

use ndarray::{Array1, Array2, ArrayView1, Axis, azip, concatenate, s};
use rayon::prelude::*;

use super::Submodel;
use super::design::Design;
use super::fit::Regression;
use crate::domain::Result;
use crate::numerics::linalg::{Cholesky, gram, product};
use crate::numerics::statistics::{beta_above, least_of, pairs, sign_flip_p_value};

/// The real and imaginary parts of a complex number for each trial.
type Parts = [Array1<f64>; 2];

fn residual(design: &Design, node: usize, score: ArrayView1<f64>) -> Parts {
    let (cos, sin) = (design.cos.row(node), design.sin.row(node));
    [-(&sin * &score + cos), &cos * &score - sin]
}

/// The products of each of `ours` with each of `theirs` that the submodel's edges answer to, as (score, trial):
/// the two parts of u v̄ for differences, and all four products of parts when there are sums as well.
fn products(submodel: Submodel, ours: &[Parts], theirs: &[Parts]) -> Array2<f64> {
    let width = submodel.edge_width();
    let mut scores = Array2::zeros((width * ours.len() * theirs.len(), ours[0][0].len()));
    let both = ours.iter().flat_map(|u| theirs.iter().map(move |v| (u, v)));
    for (mut scores, (u, v)) in scores.axis_chunks_iter_mut(Axis(0), width).zip(both) {
        for (part, out) in scores.outer_iter_mut().enumerate() {
            let (u_re, u_im, v_re, v_im) = (&u[0], &u[1], &v[0], &v[1]);
            match (width, part) {
                (2, 0) => azip!((out in out, a in u_re, b in u_im, c in v_re, d in v_im) *out = a * c + b * d),
                (2, _) => azip!((out in out, a in u_re, b in u_im, c in v_re, d in v_im) *out = b * c - a * d),
                _ => azip!((out in out, a in &u[part / 2], c in &v[part % 2]) *out = a * c),
            }
        }
    }
    scores
}

/// Replaces the rows by orthonormal ones, each made from itself and those before it.
fn orthonormalise(rows: &mut Array2<f64>) -> Result<()> {
    let mut products = gram(rows.view());
    products.diag_mut().mapv_inplace(|value| value * (1.0 + 1e-12) + f64::MIN_POSITIVE);
    Cholesky::new(products.view())?.whiten(rows.view_mut());
    Ok(())
}

/// A node's ψ with each other node left out in turn, as (other node, trial).
fn scores_without_each(design: &Design, node: usize, regression: &Regression) -> Result<Array2<f64>> {
    let inverse = regression.factor.inverse();
    let whole = inverse.dot(&regression.target);
    let mut weights = Array2::zeros((design.nodes(), whole.len()));
    for other in design.others(node) {
        let terms = design.terms_with(node, other);
        let block = Cholesky::new(inverse.slice(s![terms.clone(), terms.clone()]))?;
        let pull = block.solve(whole.slice(s![terms.clone()]).insert_axis(Axis(1)));
        weights.row_mut(other).assign(&(&whole - &pull.column(0).dot(&inverse.slice(s![terms, ..]))));
    }
    Ok(product(weights.view(), design.slopes(node, 0..design.trials()).view()))
}

/// For each edge, Hotelling's test that the products of its two residuals have mean zero.
pub fn edge_p_values(design: &Design, regressions: &[Regression]) -> Result<Vec<f64>> {
    let without = |(node, regression)| scores_without_each(design, node, regression);
    let scores: Vec<Array2<f64>> = regressions.par_iter().enumerate().map(without).collect::<Result<_>>()?;
    let (trials, width) = (design.trials() as f64, design.submodel.edge_width() as f64);
    let kept = 1.0 - 0.5 * design.submodel.node_width(design.nodes() - 1) as f64 / trials;
    let p_value = |[i, j]: [usize; 2]| {
        let (ours, theirs) = (residual(design, i, scores[i].row(j)), residual(design, j, scores[j].row(i)));
        let mut products = products(design.submodel, &[ours], &[theirs]);
        orthonormalise(&mut products)?;
        let explained = products.sum_axis(Axis(1)).pow2().sum() / trials;
        Ok(beta_above(kept * explained, 0.5 * width, 0.5 * (trials - width)))
    };
    pairs(design.nodes()).collect::<Vec<_>>().into_par_iter().map(p_value).collect()
}

/// A node's residual from a fit without the nodes in `left_out`.
fn residual_without(design: &Design, node: usize, regression: &Regression, left_out: &[usize]) -> Result<Parts> {
    let dropped = |term: &usize| left_out.iter().any(|&other| design.terms_with(node, other).contains(term));
    let terms: Vec<usize> = (0..regression.target.len()).filter(|term| !dropped(term)).collect();
    let mut weights = Array2::zeros((1, regression.target.len()));
    if !terms.is_empty() {
        let factor = Cholesky::new(regression.gram.select(Axis(0), &terms).select(Axis(1), &terms).view())?;
        let solution = factor.solve(regression.target.select(Axis(0), &terms).insert_axis(Axis(1)).view());
        terms.iter().zip(&solution).for_each(|(&term, weight)| weights[[0, term]] = *weight);
    }
    Ok(residual(design, node, product(weights.view(), design.slopes(node, 0..design.trials()).view()).row(0)))
}

/// Orthonormal combinations of `residuals` that are orthogonal to a constant and to the phasors of the nodes `given`.
/// Without sums, the combinations are complex, so that turning every phase by one angle changes nothing.
fn whitened(design: &Design, given: &[usize], residuals: Vec<Parts>) -> Result<Vec<Parts>> {
    let (trials, complex) = (design.trials(), design.submodel.edge_width() == 2);
    let constant = [Array1::ones(trials), Array1::zeros(trials)];
    let phasors = given.iter().map(|&node| [design.cos.row(node).to_owned(), design.sin.row(node).to_owned()]);
    let mut rows = Array2::zeros((2 * (1 + given.len() + residuals.len()), if complex { 2 * trials } else { trials }));
    for (mut rows, [re, im]) in
        rows.axis_chunks_iter_mut(Axis(0), 2).zip([constant].into_iter().chain(phasors).chain(residuals))
    {
        let [first, second] =
            if complex { [concatenate![Axis(0), re, im], concatenate![Axis(0), -&im, re]] } else { [re, im] };
        rows.row_mut(0).assign(&first);
        rows.row_mut(1).assign(&second);
    }
    orthonormalise(&mut rows)?;
    let parts = |rows: ndarray::ArrayView2<f64>| match complex {
        true => [rows.slice(s![0, ..trials]).to_owned(), rows.slice(s![0, trials..]).to_owned()],
        false => [rows.row(0).to_owned(), rows.row(1).to_owned()],
    };
    Ok(rows.axis_chunks_iter(Axis(0), 2).skip(1 + given.len()).map(parts).collect())
}

/// The test that no edge joins two groups, given all other nodes.
///
/// Many weak edges show in the sum of the squared canonical correlations of the groups' residuals, and a few strong
/// ones in the least p-value of an edge. The test takes the better of the two, and pays for the choice.
pub fn group_p_value(
    design: &Design,
    regressions: &[Regression],
    groups: [&[usize]; 2],
    edge_p_values: &[f64],
) -> Result<f64> {
    let edges = design.edges_between(groups);
    let sparse = least_of(edges.len(), edges.iter().map(|&edge| edge_p_values[edge]).fold(1.0, f64::min));
    if edges.len() == 1 {
        return Ok(sparse);
    }
    let given: Vec<usize> =
        (0..design.nodes()).filter(|node| groups.iter().all(|group| !group.contains(node))).collect();
    let side = |ours: &[usize], theirs: &[usize]| {
        let residuals = ours.par_iter().map(|&node| residual_without(design, node, &regressions[node], theirs));
        whitened(design, &given, residuals.collect::<Result<_>>()?)
    };
    let scores = products(design.submodel, &side(groups[0], groups[1])?, &side(groups[1], groups[0])?);
    let used = 1 + given.len() * design.submodel.edge_width() / 2;
    let dense = sign_flip_p_value(scores.view(), 1.0 - used as f64 / design.trials() as f64);
    Ok(least_of(2, dense.min(sparse)))
}
