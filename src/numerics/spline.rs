//! Interpolation between ascending knots: straight lines and cubic splines.

use ndarray::{Array1, Array2};

/// What settles a cubic spline at its two ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ends {
    /// The first two pieces are one cubic, and so are the last two, as in scipy's `CubicSpline`.
    NotAKnot,
    /// The slope is zero.
    Flat,
}

/// Cubic splines that share their knots. Beyond the knots the outer pieces go on.
pub struct Spline {
    knots: Vec<f64>,
    /// (knot, curve).
    values: Array2<f64>,
    /// (knot, curve).
    slopes: Array2<f64>,
}

impl Spline {
    /// Through `values`, (knot, curve), at two or more knots.
    pub fn new(knots: Vec<f64>, values: Array2<f64>, ends: Ends) -> Self {
        let slopes = slopes(&knots, &values, ends);
        Self { knots, values, slopes }
    }

    /// The curves that are one at a single knot and zero at the others. Their values are the knots' weights.
    pub fn cardinal(knots: &[f64], ends: Ends) -> Self {
        Self::new(knots.to_vec(), Array2::eye(knots.len()), ends)
    }

    /// One curve at one point.
    pub fn value(&self, curve: usize, point: f64) -> f64 {
        let (left, share) = locate(&self.knots, point);
        let (width, rest) = (self.knots[left + 1] - self.knots[left], 1.0 - share);
        let (start, end) = ([left, curve], [left + 1, curve]);
        rest * rest * ((1.0 + 2.0 * share) * self.values[start] + width * share * self.slopes[start])
            + share * share * ((1.0 + 2.0 * rest) * self.values[end] - width * rest * self.slopes[end])
    }

    /// (point, curve).
    pub fn at(&self, points: &[f64]) -> Array2<f64> {
        Array2::from_shape_fn((points.len(), self.values.ncols()), |(row, curve)| self.value(curve, points[row]))
    }
}

/// The weights, (point, knot), of straight lines between two or more knots.
pub fn linear_weights(knots: &[f64], points: &[f64]) -> Array2<f64> {
    let mut weights = Array2::zeros((points.len(), knots.len()));
    for (mut row, &point) in weights.outer_iter_mut().zip(points) {
        let (left, share) = locate(knots, point);
        (row[left], row[left + 1]) = (1.0 - share, share);
    }
    weights
}

/// The piece that holds a point, and how far along it the point lies.
fn locate(knots: &[f64], point: f64) -> (usize, f64) {
    let left = knots.partition_point(|&knot| knot <= point).clamp(1, knots.len() - 1) - 1;
    (left, (point - knots[left]) / (knots[left + 1] - knots[left]))
}

/// Solves hᵢ sᵢ₋₁ + 2 (hᵢ₋₁ + hᵢ) sᵢ + hᵢ₋₁ sᵢ₊₁ = 3 (hᵢ dᵢ₋₁ + hᵢ₋₁ dᵢ), where piece i has width hᵢ and secant dᵢ.
fn slopes(knots: &[f64], values: &Array2<f64>, ends: Ends) -> Array2<f64> {
    let last = knots.len() - 1;
    let width = |piece: usize| knots[piece + 1] - knots[piece];
    let secant = |piece: usize| (&values.row(piece + 1) - &values.row(piece)) / width(piece);
    // An end's equation: the factors of its own slope and of its neighbour's, and the right side.
    let end = |outer: usize, inner: usize| match (ends, last) {
        (Ends::Flat, _) => (1.0, 0.0, Array1::zeros(values.ncols())),
        (Ends::NotAKnot, 1) => (1.0, 0.0, secant(outer)),
        (Ends::NotAKnot, 2) => (1.0, 1.0, secant(outer) * 2.0),
        (Ends::NotAKnot, _) => {
            let (near, far) = (width(outer), width(inner));
            let right = secant(outer) * (far * (3.0 * near + 2.0 * far)) + secant(inner) * (near * near);
            (far, near + far, right / (near + far))
        }
    };
    let (mut slopes, mut above) = (Array2::zeros(values.dim()), vec![0.0; last + 1]);
    for knot in 0..=last {
        let (below, own, next, right) = if knot == 0 {
            let (own, next, right) = end(0, 1);
            (0.0, own, next, right)
        } else if knot == last {
            let (own, below, right) = end(last - 1, last.saturating_sub(2));
            (below, own, 0.0, right)
        } else {
            let (before, after) = (width(knot - 1), width(knot));
            (after, 2.0 * (before + after), before, (secant(knot - 1) * after + secant(knot) * before) * 3.0)
        };
        let previous = knot.saturating_sub(1);
        let pivot = own - below * above[previous];
        let row = (right - &slopes.row(previous) * below) / pivot;
        slopes.row_mut(knot).assign(&row);
        above[knot] = next / pivot;
    }
    for knot in (0..last).rev() {
        let next = slopes.row(knot + 1).to_owned();
        slopes.row_mut(knot).scaled_add(-above[knot], &next);
    }
    slopes
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numerics::testing::{assert_close, seeded_cases};

    const POINTS: [f64; 6] = [-0.2, 0.3, 1.0, 1.7, 2.2, 3.1];

    proptest! {
        #![proptest_config(seeded_cases(256))]

        #[test]
        fn not_a_knot_splines_reproduce_polynomials(widths in prop::collection::vec(0.2..2.0f64, 1..9)) {
            let knots: Vec<f64> = (0..=widths.len()).map(|count| widths[..count].iter().sum()).collect();
            let polynomial = |at: &[f64]| Array1::from_iter(at.iter().map(|x| (x - 0.7).powi(widths.len().min(3) as i32)));
            let found = Spline::cardinal(&knots, Ends::NotAKnot).at(&POINTS).dot(&polynomial(&knots));
            assert_close(&found, &polynomial(&POINTS), 1e-9);
        }
    }

    #[test]
    fn flat_ends_reproduce_a_cubic_that_is_flat_there() {
        let (knots, cubic) = ([0.0, 0.4, 1.5, 1.9, 3.0], |x: &f64| x * x * (9.0 - 2.0 * x));
        let found = Spline::cardinal(&knots, Ends::Flat).at(&POINTS).dot(&Array1::from_iter(knots.iter().map(cubic)));
        assert_close(&found, &Array1::from_iter(POINTS.iter().map(cubic)), 1e-12);
    }

    #[test]
    fn straight_lines_weigh_only_the_two_nearest_knots() {
        let weights = linear_weights(&[0.0, 1.0, 5.0], &[0.0, 2.0, 5.0]);
        assert_eq!(weights, ndarray::array![[1.0, 0.0, 0.0], [0.0, 0.75, 0.25], [0.0, 0.0, 1.0]]);
    }
}
