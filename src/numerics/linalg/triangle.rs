//! Symmetric matrices Qₖ of one size, which are weighed and traced many times.
//!
//! Each is kept as its lower triangle in one row of a table, so the work for several sums is one matrix product, and
//! the table passes through the cache only once.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::products::{mirror, product_into};
use crate::numerics::vectors::as_slice;

/// Columns of the table that one task takes. The split is fixed, so the digits are too.
const COLUMNS_AT_ONCE: usize = 4096;

/// A symmetric matrix as its diagonal, and then what is below it, row by row.
pub struct Triangle(Array1<f64>);

impl Triangle {
    /// Reads the lower triangle.
    pub fn of(matrix: ArrayView2<f64>) -> Self {
        let (size, matrix) = (matrix.nrows(), matrix.as_standard_layout());
        let mut values = Vec::with_capacity(size * (size + 1) / 2);
        values.extend(matrix.diag());
        for (index, row) in matrix.outer_iter().enumerate() {
            values.extend_from_slice(&as_slice(row)[..index]);
        }
        Self(values.into())
    }

    pub fn whole(&self) -> Array2<f64> {
        let size = (2 * self.0.len()).isqrt();
        let (diagonal, mut below) = as_slice(self.0.view()).split_at(size);
        let mut matrix = Array2::from_diag(&ndarray::aview1(diagonal));
        for row in 0..size {
            matrix.slice_mut(s![row, ..row]).assign(&ndarray::aview1(&below[..row]));
            below = &below[row..];
        }
        mirror(matrix)
    }
}

pub struct Triangles {
    size: usize,
    /// (matrix, place in its triangle).
    table: Array2<f64>,
}

impl Triangles {
    /// `matrix(k)` gives Qₖ, or only its lower triangle.
    pub fn new(count: usize, size: usize, matrix: &(dyn Fn(usize) -> Array2<f64> + Sync)) -> Self {
        let mut table = Array2::zeros((count, size * (size + 1) / 2));
        let rows = table.outer_iter_mut().into_par_iter().enumerate();
        rows.for_each(|(k, mut row)| row.assign(&Triangle::of(matrix(k).view()).0));
        Self { size, table }
    }

    pub fn len(&self) -> usize {
        self.table.nrows()
    }

    pub fn diagonal(&self, k: usize) -> ArrayView1<'_, f64> {
        self.table.slice(s![k, ..self.size])
    }

    /// Σₖ wₖ Qₖ for each row w of the weights.
    pub fn sums(&self, weights: ArrayView2<f64>) -> Vec<Triangle> {
        let mut sums = Array2::zeros((weights.nrows(), self.table.ncols()));
        let parts = sums.axis_chunks_iter_mut(Axis(1), COLUMNS_AT_ONCE).into_par_iter();
        let columns = self.table.axis_chunks_iter(Axis(1), COLUMNS_AT_ONCE);
        parts.zip(columns).for_each(|(out, columns)| product_into(out, weights, columns));
        sums.outer_iter().map(|sum| Triangle(sum.to_owned())).collect()
    }

    /// tr(Qₖ A) as (A, k).
    pub fn traces(&self, others: &[&Triangle]) -> Array2<f64> {
        let of_part = |(part, columns): (usize, ArrayView2<f64>)| {
            // What is below the diagonal stands for what is above it too.
            let entry = |(place, other): (usize, usize)| {
                let place = part * COLUMNS_AT_ONCE + place;
                others[other].0[place] * if place < self.size { 1.0 } else { 2.0 }
            };
            let others = Array2::from_shape_fn((columns.ncols(), others.len()), entry);
            let mut traces = Array2::zeros((self.len(), others.ncols()));
            product_into(traces.view_mut(), columns, others.view());
            traces
        };
        let columns = self.table.axis_chunks_iter(Axis(1), COLUMNS_AT_ONCE).into_par_iter();
        let parts: Vec<Array2<f64>> = columns.enumerate().map(of_part).collect();
        parts.into_iter().fold(Array2::zeros((self.len(), others.len())), |sum, part| sum + part).reversed_axes()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn sums_and_traces_are_those_of_the_whole_matrices() {
        for size in [1, 2, 23, 130] {
            let [a, b, c] = [0, 1, 2].map(|stream| gram(normal((size, 5), &mut seeded(1, stream)).view()));
            let terms = Triangles::new(2, size, &|k| [&a, &b][k].clone());
            let sums = terms.sums(array![[1.0, -3.0], [0.0, 2.0]].view());
            assert_close(&sums[0].whole(), &(&a - 3.0 * &b), 1e-14);
            assert_close(&sums[1].whole(), &(2.0 * &b), 1e-14);
            let plain = Array2::from_shape_fn((3, 2), |(other, k)| ([&a, &b, &c][other] * [&a, &b][k]).sum());
            let others = [&a, &b, &c].map(|other| Triangle::of(other.view()));
            assert_close(&terms.traces(&others.each_ref()), &plain, 1e-12);
        }
    }
}
