//! What each node adds to the equations of score matching.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::design::{Design, curvature_of};
use crate::domain::{Code, Error, Result};
use crate::numerics::linalg::{Cholesky, add_lower_product, mirror};
use crate::numerics::statistics::pairs;

/// A term that the node's other terms explain to within this share of its variance cannot be estimated.
const DEPENDENT: f64 = 1e-11;

/// One node's share of Γ and of H.
pub struct Regression {
    pub gram: Array2<f64>,
    pub factor: Cholesky,
    pub target: Array1<f64>,
}

impl Regression {
    pub fn of_each_node(design: &Design) -> Result<Vec<Self>> {
        let of_node = |node: usize| {
            let terms = design.submodel.node_width(design.nodes());
            let (mut gram, mut sums) = (Array2::zeros((terms, terms)), Array1::<f64>::zeros(terms));
            for slopes in design.tiles().map(|trials| design.slopes(node, trials)) {
                add_lower_product(gram.view_mut(), slopes.view(), slopes.t());
                sums += &slopes.sum_axis(Axis(1));
            }
            let gram = mirror(gram);
            let sound = |factor: &Cholesky| {
                factor.lower().diag().iter().all(|pivot| pivot * pivot > DEPENDENT * design.trials() as f64)
            };
            let factor = Cholesky::new(gram.view()).ok().filter(sound).ok_or_else(|| dependent(design, node))?;
            let target = (0..sums.len()).map(curvature_of).map(|(slope, sign)| sign * sums[slope]).collect();
            Ok(Self { gram, factor, target })
        };
        (0..design.nodes()).into_par_iter().map(of_node).collect::<Vec<_>>().into_iter().collect()
    }
}

fn dependent(design: &Design, node: usize) -> Error {
    let (cos, sin) =
        (design.cos.dot(&design.cos.t()) + design.sin.dot(&design.sin.t()), design.sin.dot(&design.cos.t()));
    let plv = |[i, j]: [usize; 2]| cos[[i, j]].hypot(sin[[i, j]] - sin[[j, i]]) / design.trials() as f64;
    let [i, j] = pairs(design.nodes()).max_by(|a, b| plv(*a).total_cmp(&plv(*b))).unwrap_or([node; 2]);
    Error::new(
        Code::NumericalFailure,
        format!(
            "the phases are nearly dependent, so direct coupling cannot be told from indirect: nodes {i} and {j} have a \
             PLV of {:.6}; leave out nodes that repeat others or never vary, and use no more positions than the data resolve",
            plv([i, j])
        ),
    )
}
