//! Phase locking across trials, between every pair of nodes.

use ndarray::parallel::prelude::*;
use ndarray::{Array2, Array3, ArrayView2, ArrayView3, ArrayViewMut2, Axis, s};
use num_complex::Complex64;

use super::dependence::Dependence;
use crate::numerics::linalg::add_lower_product;
use crate::numerics::statistics::{median, pairs};

/// Running sums over trials of exp(i (xᵢ − xⱼ)), at several times.
pub struct Locking {
    /// For each time, the lower triangle of the products of the nodes' cosines and sines.
    products: Array3<f64>,
    trials: usize,
    /// (node, node): how many independent trials they are worth, if they follow each other in time.
    worth: Option<Array2<f64>>,
}

impl Locking {
    /// Of (trial, node) phases at one time.
    pub fn of(phases_rad: ArrayView2<f64>) -> Self {
        let (trials, nodes) = phases_rad.dim();
        let phasors = Array3::from_shape_fn((trials, 1, 2 * nodes), |(trial, _, part)| {
            let phase = phases_rad[[trial, part / 2]];
            if part.is_multiple_of(2) { phase.cos() } else { phase.sin() }
        });
        let mut locking = Self::new(nodes, 1);
        locking.add(phasors.view());
        locking
    }

    pub(super) fn new(nodes: usize, times: usize) -> Self {
        Self { products: Array3::zeros((times, 2 * nodes, 2 * nodes)), trials: 0, worth: None }
    }

    pub fn nodes(&self) -> usize {
        self.products.dim().1 / 2
    }

    pub fn trials(&self) -> usize {
        self.trials
    }

    /// Takes the trials as segments of one stretch of activity.
    pub fn allow_for(&mut self, dependence: &Dependence) {
        self.worth = Some(dependence.independent_segments());
    }

    /// The count behind the tests of a pair.
    pub fn independent_trials(&self, first: usize, second: usize) -> f64 {
        self.worth.as_ref().map_or(self.trials as f64, |worth| worth[[first, second]])
    }

    /// The median of that over all pairs.
    pub fn usual_trials(&self) -> f64 {
        median(pairs(self.nodes()).map(|[first, second]| self.independent_trials(first, second)))
    }

    /// Takes in more trials, as (trial, time, the cosine and then the sine of each node's phase in turn).
    pub(super) fn add(&mut self, phasors: ArrayView3<f64>) {
        let by_time = self.products.outer_iter_mut().into_par_iter().zip(phasors.axis_iter(Axis(1)));
        by_time.for_each(|(products, phasors)| add_lower_product(products, phasors.t(), phasors));
        self.trials += phasors.dim().0;
    }

    /// The mean of exp(i (x_first − x_second)). Its length is the PLV, and its angle is positive when `first` leads.
    pub fn mean(&self, first: usize, second: usize, time: usize) -> Complex64 {
        if first == second {
            return Complex64::ONE;
        }
        let sum = |a: usize, b: usize| self.products[[time, a.max(b), a.min(b)]];
        let (a, b) = (2 * first, 2 * second);
        // exp(i (x − y)) = cos x cos y + sin x sin y + i (sin x cos y − cos x sin y).
        Complex64::new(sum(a, b) + sum(a + 1, b + 1), sum(a + 1, b) - sum(a, b + 1)) / self.trials as f64
    }

    pub fn plv(&self, first: usize, second: usize, time: usize) -> f64 {
        self.mean(first, second, time).norm_sqr().sqrt().min(1.0)
    }

    /// Over some pairs of nodes.
    pub fn mean_plv(&self, pairs: &[[usize; 2]], time: usize) -> f64 {
        pairs.iter().map(|&[i, j]| self.plv(i, j, time)).sum::<f64>() / pairs.len() as f64
    }
}

/// Turns one trial's (node, time) analytic signal into what [`Locking::add`] takes, or names a node that has no phase.
pub(super) fn set_phasors(mut phasors: ArrayViewMut2<f64>, analytic: ArrayView2<Complex64>) -> Result<(), usize> {
    for (node, (values, mut parts)) in analytic.outer_iter().zip(phasors.axis_chunks_iter_mut(Axis(1), 2)).enumerate() {
        let (cos, sin) = parts.multi_slice_mut((s![.., 0], s![.., 1]));
        let mut sound = true;
        ndarray::azip!((value in values, cos in cos, sin in sin) {
            let scale = value.norm_sqr().sqrt().recip();
            (*cos, *sin) = (value.re * scale, value.im * scale);
            sound &= scale.is_normal();
        });
        if !sound {
            return Err(node);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn sums_taken_in_blocks_match_the_definition() {
        let phases = normal((30, 3, 5), &mut seeded(1, 0));
        let mut phasors = Array3::zeros((30, 3, 10));
        for (phasors, phases) in phasors.outer_iter_mut().zip(phases.outer_iter()) {
            set_phasors(phasors, phases.t().mapv(|phase| Complex64::from_polar(7.0, phase)).view()).unwrap();
        }
        let mut locking = Locking::new(5, 3);
        locking.add(phasors.slice(s![..7, .., ..]));
        locking.add(phasors.slice(s![7.., .., ..]));
        for (i, j, time) in ndarray::indices((5, 5, 3)) {
            let differences = &phases.slice(s![.., time, i]) - &phases.slice(s![.., time, j]);
            assert!((locking.mean(i, j, time) - differences.mapv(Complex64::cis).sum() / 30.0).norm() < 1e-14);
        }
    }
}
