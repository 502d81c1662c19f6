//! Help for loops that take several numbers at once.

use std::f64::consts::{LN_2, LOG2_E};
use std::slice::ChunksExactMut;

use ndarray::{Array1, Array2, ArrayView1, s};

/// The numbers in a cache line, and in the widest vector of any instruction set.
pub const LANES: usize = 8;

/// Runs `work` compiled for the vector instructions that this processor has.
/// Only code inlined into `work` gains, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// The rows of a matrix in standard layout, as slices.
#[inline(always)]
pub fn rows_mut(matrix: &mut Array2<f64>) -> ChunksExactMut<'_, f64> {
    let columns = matrix.ncols().max(1);
    matrix.as_slice_mut().expect("the layout is standard").chunks_exact_mut(columns)
}

/// A row of a matrix in standard layout.
#[inline(always)]
pub fn as_slice(row: ArrayView1<'_, f64>) -> &[f64] {
    row.to_slice().expect("the layout is standard")
}

/// Zeros that start on a cache line. With a multiple of `LANES` columns, no vector straddles two.
pub fn aligned(rows: usize, columns: usize) -> Array2<f64> {
    let padded = Array1::<f64>::zeros(rows * columns + LANES);
    let first = padded.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LANES;
    let values = padded.slice_move(s![first..first + rows * columns]);
    values.into_shape_with_order((rows, columns)).expect("the slice has that many")
}

/// exp(−x) for x ≥ 0, without a branch or a call, to about x units in the last place.
/// It is zero past `most`, which is at most 700.
#[inline(always)]
pub fn decay(x: f64, most: f64) -> f64 {
    // Adding this rounds to a whole number, and leaves that number in the lowest bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    const TAYLOR: [f64; 13] = {
        let (mut terms, mut power) = ([1.0; 13], 1);
        while power < terms.len() {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    let rounded = ROUNDER - x * LOG2_E;
    let rest = -x - (rounded - ROUNDER) * LN_2;
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = polynomial(&TAYLOR, rest) * power_of_two;
    if x > most { 0.0 } else { value }
}

/// The even and odd powers are summed apart, which halves the wait for each step.
#[inline(always)]
fn polynomial<const TERMS: usize>(coefficients: &[f64; TERMS], x: f64) -> f64 {
    let mut sums = [0.0; 2];
    for power in (0..TERMS).rev() {
        sums[power % 2] = sums[power % 2] * (x * x) + coefficients[power];
    }
    sums[0] + x * sums[1]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_matches_the_library_and_ends_in_zero() {
        for x in (0..70_000).map(|step| 0.00999 * f64::from(step)) {
            assert!((decay(x, 700.0) / (-x).exp() - 1.0).abs() < (3.0 + x) * f64::EPSILON, "at {x}");
        }
        assert_eq!([30.1, 1e9, f64::INFINITY].map(|x| decay(x, 30.0)), [0.0; 3]);
    }
}
