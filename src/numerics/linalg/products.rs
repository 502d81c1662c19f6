//! Matrix products.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Par};
use ndarray::parallel::prelude::*;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::{as_faer, as_faer_mut, in_faer};
use crate::domain::spans;
use crate::numerics::vectors::{LANES, vectorized};

/// Multiply-adds past which a product is worth sharing among cores.
const PARALLEL_WORK: usize = 1 << 24;

fn multiply(out: ArrayViewMut2<f64>, accumulate: Accum, scale: f64, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    if out.strides()[0] == 1 && out.strides()[1] != 1 {
        return multiply(out.reversed_axes(), accumulate, scale, b.t(), a.t());
    }
    // faer's kernels are fastest when the result's columns are contiguous.
    let out = as_faer_mut(out.reversed_axes());
    in_faer(|| faer::linalg::matmul::matmul(out, accumulate, as_faer(b.t()), as_faer(a.t()), scale, Par::Seq));
}

/// `a b`, on all cores when it is large. The split is fixed, so the digits do not depend on the number of cores.
pub fn product(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((a.nrows(), b.ncols()));
    let pieces = (a.len() * b.ncols() / PARALLEL_WORK).min(a.nrows() / 96).min(16);
    if pieces < 2 {
        product_into(out.view_mut(), a, b);
        return out;
    }
    let rows = a.nrows().div_ceil(pieces.next_multiple_of(2));
    let parts = out.axis_chunks_iter_mut(Axis(0), rows).into_par_iter();
    parts.zip(a.axis_chunks_iter(Axis(0), rows)).for_each(|(out, a)| product_into(out, a, b));
    out
}

/// `out = a b`, on this thread.
pub fn product_into(out: ArrayViewMut2<f64>, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    multiply(out, Accum::Replace, 1.0, a, b);
}

/// `out += scale a b`, on this thread.
pub fn add_product(out: ArrayViewMut2<f64>, scale: f64, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    multiply(out, Accum::Add, scale, a, b);
}

/// Adds the lower triangle of `a b` to that of `out`, for products known to be symmetric.
pub fn add_lower_product(out: ArrayViewMut2<f64>, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    let full = BlockStructure::Rectangular;
    let (out, upper) = (as_faer_mut(out.reversed_axes()), BlockStructure::TriangularUpper);
    in_faer(|| triangular::matmul(out, upper, Accum::Add, as_faer(b.t()), full, as_faer(a.t()), full, 1.0, Par::Seq));
}

/// Adds the lower triangle of `a aᵀ` to that of `out`, on all cores when it is large. The split is fixed.
pub fn add_lower_gram(mut out: ArrayViewMut2<f64>, a: ArrayView2<f64>) {
    const PANEL_ROWS: usize = 288;
    let panels = out.axis_chunks_iter_mut(Axis(0), PANEL_ROWS).into_par_iter().enumerate().rev().with_max_len(1);
    panels.for_each(|(panel, mut out)| {
        let rows = panel * PANEL_ROWS..panel * PANEL_ROWS + out.nrows();
        let (own, earlier) = (a.slice(s![rows.clone(), ..]), a.slice(s![..rows.start, ..]));
        add_product(out.slice_mut(s![.., ..rows.start]), 1.0, own, earlier.t());
        add_lower_product(out.slice_mut(s![.., rows]), own, own.t());
    });
}

/// Copies the lower triangle onto the upper.
pub fn mirror(mut matrix: Array2<f64>) -> Array2<f64> {
    let size = matrix.nrows();
    if !matrix.is_standard_layout() {
        matrix = matrix.as_standard_layout().into_owned();
    }
    let values = matrix.as_slice_mut().expect("the layout is standard");
    // A few rows at a time fill whole cache lines of the upper triangle.
    for rows in spans(size, LANES) {
        for column in 0..rows.end {
            for row in rows.start.max(column + 1)..rows.end {
                values[column * size + row] = values[row * size + column];
            }
        }
    }
    matrix
}

/// `a aᵀ`, on this thread.
pub fn gram(a: ArrayView2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((a.nrows(), a.nrows()));
    add_lower_product(out.view_mut(), a, a.t());
    mirror(out)
}

/// `basisᵀ matrix basis`, of a symmetric matrix.
pub fn rotated(matrix: ArrayView2<f64>, basis: ArrayView2<f64>) -> Array2<f64> {
    let mut lower = Array2::zeros((basis.ncols(), basis.ncols()));
    add_lower_product(lower.view_mut(), basis.t(), product(matrix, basis).view());
    mirror(lower)
}

/// Σ a ∘ b, of two matrices of one shape.
pub fn dot(a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    assert_eq!(a.dim(), b.dim());
    let (Some(a), Some(b)) = (a.as_slice(), b.as_slice()) else { return (a * b).sum() };
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<{ 4 * LANES }>(), b.as_chunks::<{ 4 * LANES }>());
    let mut sums = [0.0; 4 * LANES];
    vectorized(
        #[inline(always)]
        || {
            for (a, b) in a.iter().zip(b) {
                for lane in 0..4 * LANES {
                    sums[lane] += a[lane] * b[lane];
                }
            }
        },
    );
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn products_match_the_plain_ones_for_any_strides() {
        let (a, b) = (normal((400, 336), &mut seeded(1, 0)), normal((336, 400), &mut seeded(1, 1)));
        assert_close(&product(a.view(), b.view()), &a.dot(&b), 1e-13);
        let mut lower = Array2::ones((400, 400));
        add_lower_gram(lower.view_mut(), a.view());
        assert_close(&mirror(lower), &(1.0 + a.dot(&a.t())), 1e-13);
        for a in [a.slice(s![..20;-1, ..48;3]), a.slice(s![..11, ..16]), b.slice(s![..16, ..21]).reversed_axes()] {
            for b in [b.slice(s![..7, ..16]).reversed_axes(), b.slice(s![..16;-1, 3..22]), b.slice(s![..16, ..3])] {
                assert_close(&product(a, b), &a.dot(&b), 1e-13);
                let mut by_columns = Array2::ones((b.ncols(), a.nrows())).reversed_axes();
                add_product(by_columns.view_mut(), -2.0, a, b);
                assert_close(&by_columns, &(1.0 - 2.0 * a.dot(&b)), 1e-13);
            }
            let square = gram(a);
            assert_close(&square, &a.dot(&a.t()), 1e-13);
            assert_close(&rotated(square.view(), a), &a.t().dot(&square).dot(&a), 1e-13);
            assert!((dot(&square, &square) / square.pow2().sum() - 1.0).abs() < 1e-13);
        }
    }
}
