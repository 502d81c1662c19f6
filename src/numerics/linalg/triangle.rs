//! A symmetric matrix kept as its lower triangle, for sums over many of them that memory's speed would limit.

use ndarray::{Array2, ArrayView2, s};

use super::products::{dot_slices, mirror};
use crate::numerics::vectors::{as_slice, vectorized};

#[derive(Clone, Debug)]
pub struct Triangle {
    size: usize,
    /// The diagonal, and then what is below it, row by row.
    values: Vec<f64>,
}

impl Triangle {
    pub fn zeros(size: usize) -> Self {
        Self { size, values: vec![0.0; size * (size + 1) / 2] }
    }

    /// Reads the lower triangle.
    pub fn of(matrix: ArrayView2<f64>) -> Self {
        let (size, matrix) = (matrix.nrows(), matrix.as_standard_layout());
        let mut values = Vec::with_capacity(size * (size + 1) / 2);
        values.extend(matrix.diag());
        for (index, row) in matrix.outer_iter().enumerate() {
            values.extend_from_slice(&as_slice(row)[..index]);
        }
        Self { size, values }
    }

    pub fn whole(&self) -> Array2<f64> {
        let (diagonal, mut below) = self.values.split_at(self.size);
        let mut matrix = Array2::from_diag(&ndarray::aview1(diagonal));
        for row in 0..self.size {
            matrix.slice_mut(s![row, ..row]).assign(&ndarray::aview1(&below[..row]));
            below = &below[row..];
        }
        mirror(matrix)
    }

    pub fn diagonal(&self, index: usize) -> f64 {
        self.values[index]
    }

    pub fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    /// `self += weight × other`.
    pub fn add(&mut self, weight: f64, other: &Self) {
        vectorized(
            #[inline(always)]
            || self.values.iter_mut().zip(&other.values).for_each(|(sum, value)| *sum += weight * value),
        );
    }

    /// tr(self other).
    pub fn trace_with(&self, other: &Self) -> f64 {
        let ((diagonal, below), (other_diagonal, other_below)) =
            (self.values.split_at(self.size), other.values.split_at(self.size));
        dot_slices(diagonal, other_diagonal) + 2.0 * dot_slices(below, other_below)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn sums_and_traces_are_those_of_the_whole_matrices() {
        for size in [1, 2, 23] {
            let [a, b] = [0, 1].map(|stream| gram(normal((size, 5), &mut seeded(1, stream)).view()));
            let mut sum = Triangle::of(a.view());
            sum.add(-3.0, &Triangle::of(b.view()));
            assert_close(&sum.whole(), &(&a - 3.0 * &b), 1e-14);
            let trace = Triangle::of(a.view()).trace_with(&Triangle::of(b.view()));
            assert!((trace / a.dot(&b).diag().sum() - 1.0).abs() < 1e-12);
        }
    }
}
