//! The Cholesky factor of Γ, by nested dissection.
//!
//! Γ joins two edges only if they share a node. So the edges within one half of the nodes are eliminated without touching
//! those within the other, and the edges between the halves come last. Done again in each half, that leaves a third of
//! the factor zero, and Γ itself is never formed.

use std::collections::HashMap;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::design::Design;
use super::regression::Regression;
use crate::domain::Result;
use crate::numerics::linalg::{Cholesky, add_product, product, product_into};

/// So few nodes are not halved again.
const FEW_NODES: usize = 12;

/// The columns of the factor for the parameters that are eliminated together: L for their own rows, and Wᵀ below.
struct Step {
    own: Vec<usize>,
    /// The parameters of the edges that leave its nodes, which are all that come later and are touched.
    later: Vec<usize>,
    lower: Cholesky,
    /// W, as (own, later).
    coupling: Array2<f64>,
}

pub struct Factor {
    /// In the order of elimination.
    steps: Vec<Step>,
}

/// Copies some rows into the top of `buffer`.
pub fn gathered<'a>(matrix: ArrayView2<f64>, rows: &[usize], buffer: &'a mut Array2<f64>) -> ArrayViewMut2<'a, f64> {
    let mut out = buffer.slice_mut(s![..rows.len(), ..matrix.ncols()]);
    out.outer_iter_mut().zip(rows).for_each(|(mut out, &row)| out.assign(&matrix.row(row)));
    out
}

/// The rows of a step's own parameters, with columns for those and then for its later ones.
struct Front {
    rows: Array2<f64>,
    /// Of each parameter.
    columns: HashMap<usize, usize>,
}

impl Front {
    /// Adds what it has of a matrix over these parameters. `block` gives some rows and columns of that, by their places in the list.
    fn add(&mut self, parameters: &[usize], block: impl Fn(&[usize], &[usize]) -> Array2<f64>) {
        let found =
            parameters.iter().enumerate().filter_map(|(place, parameter)| Some((place, *self.columns.get(parameter)?)));
        let (places, columns): (Vec<usize>, Vec<usize>) = found.clone().unzip();
        let (own_places, rows): (Vec<usize>, Vec<usize>) =
            found.filter(|(_, column)| *column < self.rows.nrows()).unzip();
        for (values, row) in block(&own_places, &places).outer_iter().zip(rows) {
            let mut row = self.rows.row_mut(row);
            columns.iter().zip(values).for_each(|(&column, value)| row[column] += value);
        }
    }
}

impl Factor {
    pub fn new(design: &Design, regressions: &[Regression]) -> Result<Self> {
        let mut factor = Self { steps: Vec::new() };
        factor.eliminate(design, regressions, 0..design.nodes()).map(|()| factor)
    }

    /// Adds the steps for all parameters that touch only these nodes.
    fn eliminate(&mut self, design: &Design, regressions: &[Regression], nodes: Range<usize>) -> Result<()> {
        let (first_step, middle) = (self.steps.len(), nodes.start.midpoint(nodes.end));
        let between = |ours: Range<usize>, theirs: Vec<usize>| -> Vec<usize> {
            design
                .edges_between([&Vec::from_iter(ours), &theirs])
                .into_iter()
                .flat_map(|edge| design.parameters_of(edge))
                .collect()
        };
        let own: Vec<usize> = if nodes.len() > FEW_NODES {
            self.eliminate(design, regressions, nodes.start..middle)?;
            self.eliminate(design, regressions, middle..nodes.end)?;
            between(nodes.start..middle, (middle..nodes.end).collect())
        } else {
            let of_node = |node: usize| {
                between(node..node + 1, (node + 1..nodes.end).collect()).into_iter().chain(design.marginal_of(node))
            };
            nodes.clone().flat_map(of_node).collect()
        };
        let later = between(nodes.clone(), (0..design.nodes()).filter(|node| !nodes.contains(node)).collect());

        // The own rows of Γ, less WᵀW of each earlier step.
        let columns: HashMap<usize, usize> = own.iter().chain(&later).copied().zip(0..).collect();
        let mut front = Front { rows: Array2::zeros((own.len(), columns.len())), columns };
        for node in nodes {
            let places = design.places(node);
            let parameters: Vec<usize> = places.iter().map(|place| place.parameter).collect();
            let signed = |a: usize, b: usize| places[a].sign * places[b].sign * regressions[node].gram[[a, b]];
            front.add(&parameters, |rows, columns| {
                Array2::from_shape_fn((rows.len(), columns.len()), |(i, j)| signed(rows[i], columns[j]))
            });
        }
        for Step { later, coupling, .. } in &self.steps[first_step..] {
            front.add(later, |rows, columns| {
                product((-coupling.t().select(Axis(0), rows)).view(), coupling.t().select(Axis(0), columns).t())
            });
        }
        // Those rows are [A B], with A = L Lᵀ and W = L⁻¹ B.
        let lower = Cholesky::new(front.rows.slice(s![.., ..own.len()]).t())?;
        let mut coupling = front.rows.slice(s![.., own.len()..]).to_owned();
        lower.whiten(coupling.view_mut());
        self.steps.push(Step { own, later, lower, coupling });
        Ok(())
    }

    /// Replaces `b`, which is (parameter, anything), by Γ⁻¹ b.
    pub fn solve_in_place(&self, mut b: ArrayViewMut2<f64>) {
        let buffer =
            |rows: fn(&Step) -> usize| Array2::zeros((self.steps.iter().map(rows).max().unwrap_or(0), b.ncols()));
        let (mut own_rows, mut later_rows) = (buffer(|step| step.own.len()), buffer(|step| step.later.len()));
        // Forward: b_own ← L⁻¹ b_own, and b_later ← b_later − Wᵀ b_own.
        for Step { own, later, lower, coupling } in &self.steps {
            let (mut solved, mut taken) =
                (gathered(b.view(), own, &mut own_rows), later_rows.slice_mut(s![..later.len(), ..]));
            lower.whiten(solved.view_mut());
            product_into(taken.view_mut(), coupling.t(), solved.view());
            own.iter().zip(solved.outer_iter()).for_each(|(&row, values)| b.row_mut(row).assign(&values));
            later.iter().zip(taken.outer_iter()).for_each(|(&row, values)| b.row_mut(row).scaled_add(-1.0, &values));
        }
        // Backward: b_own ← L⁻ᵀ (b_own − W b_later).
        for Step { own, later, lower, coupling } in self.steps.iter().rev() {
            let mut solved = gathered(b.view(), own, &mut own_rows);
            add_product(solved.view_mut(), -1.0, coupling.view(), gathered(b.view(), later, &mut later_rows).view());
            lower.solve_upper(solved.view_mut());
            own.iter().zip(solved.outer_iter()).for_each(|(&row, values)| b.row_mut(row).assign(&values));
        }
    }

    pub fn solve(&self, b: ArrayView2<f64>) -> Array2<f64> {
        let mut x = b.to_owned();
        self.solve_in_place(x.view_mut());
        x
    }
}

#[cfg(test)]
mod tests {
    use super::super::Submodel;
    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn dissection_solves_the_system_that_the_nodes_add_up_to() {
        for (nodes, submodel) in
            [(2, Submodel::Differences), (13, Submodel::Full), (27, Submodel::DifferencesMarginals)]
        {
            let design = Design::new(normal((200, nodes), &mut seeded(1, 0)).view(), submodel);
            let regressions = Regression::of_each_node(&design).unwrap();
            let mut gamma = Array2::<f64>::zeros((design.parameters(), design.parameters()));
            for (node, regression) in regressions.iter().enumerate() {
                let places = design.places(node);
                for ((a, b), value) in regression.gram.indexed_iter() {
                    gamma[[places[a].parameter, places[b].parameter]] += places[a].sign * places[b].sign * value;
                }
            }
            let b = normal((design.parameters(), 3), &mut seeded(1, 1));
            assert_close(&gamma.dot(&Factor::new(&design, &regressions).unwrap().solve(b.view())), &b, 1e-9);
        }
    }
}
