//! Tests of edges and of groups that hold their level with many parameters.
//!
//! Fit one node's phase x given some others, and let ψ be the derivative of that log density. Integrating by parts,
//! the residual u = exp(ix) (iψ − 1) has mean zero given those others. If no edge joins two nodes, and each is fitted
//! without the other, the product of their residuals has mean zero too. Errors in the two fits enter only through
//! their product, whose one effect is to use up degrees of freedom, as the regressors of a partial correlation do.
//! No covariance of many parameters is estimated, which is where the Wald test fails.

use ndarray::{Array1, Array2, Axis, aview1, aview2, azip, concatenate, s};
use rayon::prelude::*;

use super::design::Design;
use super::regression::Regression;
use crate::domain::Result;
use crate::numerics::linalg::{Cholesky, gram, product};
use crate::numerics::statistics::{beta_above, least_of, pairs, sign_flip_p_value};
use crate::numerics::vectors::as_slice;

/// The real and imaginary parts of a complex number for each trial.
type Parts = [Array1<f64>; 2];

/// u = exp(ix) (iψ − 1), from the cosine and the sine of x.
#[inline(always)]
fn residual(cos: f64, sin: f64, score: f64) -> [f64; 2] {
    [-(sin * score + cos), cos * score - sin]
}

/// The products of two residuals that an edge with `width` parameters answers to: the two parts of u v̄ for differences,
/// and all four products of parts when there are sums as well.
#[inline(always)]
fn products_of(width: usize, [a, b]: [f64; 2], [c, d]: [f64; 2]) -> [f64; 4] {
    if width == 2 { [a * c + b * d, b * c - a * d, 0.0, 0.0] } else { [a * c, a * d, b * c, b * d] }
}

/// Those of each of `ours` with each of `theirs`, as (score, trial).
fn products(width: usize, ours: &[Parts], theirs: &[Parts]) -> Array2<f64> {
    let mut scores = Array2::zeros((width * ours.len() * theirs.len(), ours[0][0].len()));
    scores.outer_iter_mut().into_par_iter().enumerate().for_each(|(row, out)| {
        let (u, v, part) = (&ours[row / width / theirs.len()], &theirs[row / width % theirs.len()], row % width);
        azip!((out in out, &a in &u[0], &b in &u[1], &c in &v[0], &d in &v[1]) *out = products_of(width, [a, b], [c, d])[part]);
    });
    scores
}

/// The factor of a matrix of products, which may be singular to within rounding.
fn root_of(mut products: Array2<f64>) -> Result<Cholesky> {
    products.diag_mut().mapv_inplace(|value| value * (1.0 + 1e-12) + f64::MIN_POSITIVE);
    Cholesky::new(products.view())
}

/// The weights of a node's slopes in its ψ with each other node left out in turn, as (other node, term).
///
/// With G the node's share of Γ and φ its whole fit, the fit without the terms t is φ − G⁻¹[·, t] (G⁻¹[t, t])⁻¹ φ[t].
fn weights_without_each(design: &Design, node: usize, regression: &Regression) -> Result<Array2<f64>> {
    let inverse = regression.factor.inverse();
    let whole = inverse.dot(&regression.target);
    let mut weights = Array2::zeros((design.nodes(), whole.len()));
    for other in design.others(node) {
        let terms = design.terms_with(node, other);
        let block = Cholesky::new(inverse.slice(s![terms.clone(), terms.clone()]))?;
        let pull = block.solve(whole.slice(s![terms.clone()]).insert_axis(Axis(1)));
        weights.row_mut(other).assign(&(&whole - &pull.column(0).dot(&inverse.slice(s![terms, ..]))));
    }
    Ok(weights)
}

/// Over some trials: the sums of an edge's products, and of their products with each other.
#[derive(Clone, Copy, Default)]
struct Moments {
    sums: [f64; 4],
    squares: [[f64; 4]; 4],
}

impl Moments {
    #[inline(always)]
    fn add<const WIDTH: usize>(&mut self, ours: [f64; 2], theirs: [f64; 2]) {
        let products = products_of(WIDTH, ours, theirs);
        for row in 0..WIDTH {
            self.sums[row] += products[row];
            (0..=row).for_each(|column| self.squares[row][column] += products[row] * products[column]);
        }
    }

    /// sᵀ Q⁻¹ s, of the sums s and the squares Q.
    fn explained(&self, width: usize) -> Result<f64> {
        let mut sums = aview1(&self.sums[..width]).insert_axis(Axis(1)).to_owned();
        root_of(aview2(&self.squares).slice(s![..width, ..width]).to_owned())?.whiten(sums.view_mut());
        Ok(sums.pow2().sum())
    }
}

/// For each edge, Hotelling's test that the products of its two residuals have mean zero.
pub fn edge_p_values(design: &Design, regressions: &[Regression]) -> Result<Vec<f64>> {
    let without = |(node, regression)| weights_without_each(design, node, regression);
    let weights: Vec<Array2<f64>> = regressions.par_iter().enumerate().map(without).collect::<Result<_>>()?;
    let (ends, width) = (Vec::from_iter(pairs(design.nodes())), design.submodel.edge_width());
    let mut moments = vec![Moments::default(); ends.len()];
    for tile in design.tiles() {
        let of_node =
            |(node, weights): (usize, &Array2<f64>)| product(weights.view(), design.slopes(node, tile.clone()).view());
        let scores: Vec<Array2<f64>> = weights.par_iter().enumerate().map(of_node).collect();
        let residuals = |node: usize, without: usize| {
            let [cos, sin] = [&design.cos, &design.sin].map(|all| &as_slice(all.row(node))[tile.clone()]);
            cos.iter()
                .zip(sin)
                .zip(as_slice(scores[node].row(without)))
                .map(|((&cos, &sin), &score)| residual(cos, sin, score))
        };
        moments.par_iter_mut().zip(&ends).for_each(|(moments, &[i, j])| {
            let both = residuals(i, j).zip(residuals(j, i));
            if width == 2 {
                both.for_each(|(u, v)| moments.add::<2>(u, v))
            } else {
                both.for_each(|(u, v)| moments.add::<4>(u, v))
            }
        });
    }
    let trials = design.trials() as f64;
    let kept = 1.0 - 0.5 * design.submodel.node_width(design.nodes() - 1) as f64 / trials;
    // With no edge, sᵀ Q⁻¹ s / n is Beta(w / 2, (n − w) / 2) for w products, once it is scaled by the share of the
    // degrees of freedom that the two fits have kept.
    let p_value = |moments: &Moments| {
        let share_explained = kept * moments.explained(width)? / trials;
        Ok(beta_above(share_explained, 0.5 * width as f64, 0.5 * (trials - width as f64)))
    };
    moments.iter().map(p_value).collect()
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
    let scores = design.tiles().flat_map(|tile| product(weights.view(), design.slopes(node, tile).view()));
    let phasors = design.cos.row(node).into_iter().zip(design.sin.row(node));
    let residuals: Vec<[f64; 2]> = phasors.zip(scores).map(|((&cos, &sin), score)| residual(cos, sin, score)).collect();
    Ok([0, 1].map(|part| aview2(&residuals).column(part).to_owned()))
}

/// Orthonormal combinations of `residuals` that are orthogonal to a constant and to the phasors of the nodes `given`.
/// Without sums, the combinations are complex, so that turning every phase by one angle changes nothing.
fn whitened(design: &Design, given: &[usize], residuals: Vec<Parts>) -> Result<Vec<Parts>> {
    let (trials, complex) = (design.trials(), design.submodel.edge_width() == 2);
    let count = 1 + given.len() + residuals.len();
    let constant = [Array1::ones(trials), Array1::zeros(trials)];
    let phasors = given.iter().map(|&node| [design.cos.row(node).to_owned(), design.sin.row(node).to_owned()]);
    let in_order = [constant].into_iter().chain(phasors).chain(residuals);
    let mut rows = Array2::zeros((2 * count, if complex { 2 * trials } else { trials }));
    for (mut rows, [re, im]) in rows.axis_chunks_iter_mut(Axis(0), 2).zip(in_order) {
        // As real vectors, the complex multiples of u are spanned by u and i u.
        let [first, second] =
            if complex { [concatenate![Axis(0), re, im], concatenate![Axis(0), -&im, re]] } else { [re, im] };
        rows.row_mut(0).assign(&first);
        rows.row_mut(1).assign(&second);
    }
    // Whitening by the Cholesky factor is Gram-Schmidt: each row loses what it shares with those before it.
    root_of(gram(rows.view()))?.whiten(rows.view_mut());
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
    let scores = products(design.submodel.edge_width(), &side(groups[0], groups[1])?, &side(groups[1], groups[0])?);
    let used = 1 + given.len() * design.submodel.edge_width() / 2;
    let dense = sign_flip_p_value(scores, 1.0 - used as f64 / design.trials() as f64);
    Ok(least_of(2, dense.min(sparse)))
}
