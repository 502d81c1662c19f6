//! The terms of a torus graph, node by node.
//!
//! Parameters come in pairs, for a cosine and a sine: each edge's difference and then its sum, and after all edges the
//! marginals. A node sees only the terms that touch it, in the same order, and always with its own phase first.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, azip, s};

use super::Submodel;
use crate::domain::spans;
use crate::numerics::statistics::{mean_resultant, pair_count, pair_index};

const TILE_TRIALS: usize = 96;

pub struct Design {
    pub submodel: Submodel,
    /// (node, trial), like `sin`.
    pub cos: Array2<f64>,
    pub sin: Array2<f64>,
}

/// A term of one node, as the whole graph has it.
#[derive(Clone, Copy)]
pub struct Place {
    pub parameter: usize,
    /// −1 where the parameter is that of sin(other − node), and the term is sin(node − other).
    pub sign: f64,
}

impl Design {
    pub fn new(phases_rad: ArrayView2<f64>, submodel: Submodel) -> Self {
        let by_node = phases_rad.reversed_axes();
        let by_node = by_node.as_standard_layout();
        Self { submodel, cos: by_node.cos(), sin: by_node.sin() }
    }

    pub fn nodes(&self) -> usize {
        self.cos.nrows()
    }

    pub fn trials(&self) -> usize {
        self.cos.ncols()
    }

    pub fn edges(&self) -> usize {
        pair_count(self.nodes())
    }

    pub fn parameters(&self) -> usize {
        self.submodel.parameters(self.nodes())
    }

    pub fn edges_between(&self, [ours, theirs]: [&[usize]; 2]) -> Vec<usize> {
        ours.iter().flat_map(|&i| theirs.iter().map(move |&j| pair_index(self.nodes(), i, j))).collect()
    }

    pub fn parameters_of(&self, edge: usize) -> Range<usize> {
        edge * self.submodel.edge_width()..(edge + 1) * self.submodel.edge_width()
    }

    pub fn marginal_of(&self, node: usize) -> Range<usize> {
        let (first, width) = (self.edges() * self.submodel.edge_width(), self.submodel.marginal_width());
        first + node * width..first + (node + 1) * width
    }

    /// The trials, in runs whose slopes stay in the cache.
    pub fn tiles(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        spans(self.trials(), TILE_TRIALS)
    }

    /// Where the edge to `other` lies among the terms of `node`.
    pub fn terms_with(&self, node: usize, other: usize) -> Range<usize> {
        self.parameters_of(other - usize::from(other > node))
    }

    pub fn others(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.nodes()).filter(move |&other| other != node)
    }

    /// Where each term of a node lies among the parameters.
    pub fn places(&self, node: usize) -> Vec<Place> {
        let of_edge = |other: usize| {
            let signs = [1.0, if other < node { -1.0 } else { 1.0 }, 1.0, 1.0];
            self.parameters_of(pair_index(self.nodes(), node, other)).zip(signs)
        };
        let of_marginal = self.marginal_of(node).map(|parameter| (parameter, 1.0));
        let terms = self.others(node).flat_map(of_edge).chain(of_marginal);
        terms.map(|(parameter, sign)| Place { parameter, sign }).collect()
    }

    /// The derivatives of a node's terms by its phase, as (term, trial): −sin and cos of each angle.
    pub fn slopes(&self, node: usize, trials: Range<usize>) -> Array2<f64> {
        let (cos, sin) = (self.cos.slice(s![.., trials.clone()]), self.sin.slice(s![.., trials.clone()]));
        let mut slopes = Array2::zeros((self.submodel.node_width(self.nodes()), trials.len()));
        // The angle of a term is x + turn × y, with x the node's phase and y the other's.
        let turns = &[-1.0, 1.0][..self.submodel.edge_width() / 2];
        let mut rows = slopes.outer_iter_mut();
        for (other, turn) in self.others(node).flat_map(|other| turns.iter().map(move |turn| (other, turn))) {
            let (Some(of_cos), Some(of_sin)) = (rows.next(), rows.next()) else { break };
            azip!((of_cos in of_cos, of_sin in of_sin, c in cos.row(node), s in sin.row(node), other_c in cos.row(other), other_s in sin.row(other)) {
                // −sin(x ± y) and cos(x ± y).
                *of_cos = -(s * other_c + turn * c * other_s);
                *of_sin = c * other_c - turn * s * other_s;
            });
        }
        if let (Some(mut of_cos), Some(mut of_sin)) = (rows.next(), rows.next()) {
            of_cos.scaled_add(-1.0, &sin.row(node));
            of_sin.assign(&cos.row(node));
        }
        slopes
    }

    /// I₁(|φ|) / I₀(|φ|) of the edge's two difference parameters.
    pub fn partial_plv(&self, parameters: ArrayView1<f64>, edge: usize) -> f64 {
        let first = self.parameters_of(edge).start;
        mean_resultant(parameters[first].hypot(parameters[first + 1]))
    }
}

/// Which slope equals minus the second derivative of a term, and with what sign: cos for a cosine, sin for a sine.
pub fn curvature_of(term: usize) -> (usize, f64) {
    (term ^ 1, if term.is_multiple_of(2) { 1.0 } else { -1.0 })
}
