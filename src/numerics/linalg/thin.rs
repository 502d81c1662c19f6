//! Matrix products with a side of a few dozen, which is what a probe's channels and a trial's samples make.
//!
//! A general library copies its operands into blocks and pads them to its tile, which at these sizes costs as much as
//! the arithmetic. These kernels read the operands where they lie, and keep a tile of the result in registers.

use std::array::from_fn;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, s};
use pulp::{Simd, WithSimd};

/// The most numbers in a vector of any instruction set. `Product` needs at least this many columns.
pub const LANES: usize = 8;
/// The most rows in a tile.
const TALLEST: usize = 8;

/// `out = scale a b`, or `out += scale a b`, where the rows of `out` and of `b` are contiguous.
pub struct Product<'a> {
    pub out: ArrayViewMut2<'a, f64>,
    pub a: ArrayView2<'a, f64>,
    pub b: ArrayView2<'a, f64>,
    pub scale: f64,
    pub adds: bool,
    /// Tiles wholly above the diagonal are skipped.
    pub lower: bool,
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.tiles(simd, S::REGISTER_COUNT >= 32);
    }
}

impl Product<'_> {
    /// The tiles are `large` where there are 32 vector registers.
    #[inline(always)]
    fn tiles<S: Simd>(mut self, simd: S, large: bool) {
        let (rows, columns) = self.out.dim();
        assert!(self.a.nrows() == rows && self.b.dim() == (self.a.ncols(), columns) && columns >= S::F64_LANES);
        assert!(self.out.strides()[1] == 1 && self.b.strides()[1] == 1);
        let (vectors, mut first) = (columns.div_ceil(S::F64_LANES), 0);
        while first < vectors {
            // The last vector overlaps the one before, so the two must be in one tile.
            let width = match vectors - first {
                left @ ..=3 => left,
                5.. if large => 3,
                _ => 2,
            };
            let mut row = if self.lower { first * S::F64_LANES } else { 0 };
            while row < rows {
                let reach = if self.lower { (row + TALLEST).div_ceil(S::F64_LANES) } else { vectors };
                row += match width.min(reach - first) {
                    1 => self.tallest::<S, 1>(simd, large, row, first),
                    2 => self.tallest::<S, 2>(simd, large, row, first),
                    _ => self.tallest::<S, 3>(simd, large, row, first),
                };
            }
            first += width;
        }
    }

    /// Computes as many rows from `top` as the registers hold, and returns how many.
    #[inline(always)]
    fn tallest<S: Simd, const WIDTH: usize>(&mut self, simd: S, large: bool, top: usize, first_vector: usize) -> usize {
        let (rows, columns) = self.out.dim();
        let starts: [usize; WIDTH] =
            from_fn(|vector| ((first_vector + vector) * S::F64_LANES).min(columns - S::F64_LANES));
        // SAFETY: each tile lies within `out`, whose shape and strides `tiles` has checked against the others.
        unsafe {
            match rows - top {
                TALLEST.. if large => self.tile::<S, TALLEST, WIDTH>(simd, top, starts),
                6.. if !large && WIDTH < 3 => self.tile::<S, 6, WIDTH>(simd, top, starts),
                3.. => self.tile::<S, 3, WIDTH>(simd, top, starts),
                2 => self.tile::<S, 2, WIDTH>(simd, top, starts),
                _ => self.tile::<S, 1, WIDTH>(simd, top, starts),
            }
        }
    }

    /// Computes the vectors that start at these columns, in `HEIGHT` rows from `top`, and returns that height.
    #[inline(always)]
    unsafe fn tile<S: Simd, const HEIGHT: usize, const WIDTH: usize>(
        &mut self,
        simd: S,
        top: usize,
        starts: [usize; WIDTH],
    ) -> usize {
        let ([down, across], b_down) = ([self.a.strides()[0], self.a.strides()[1]], self.b.strides()[0]);
        let (mut a, mut b) = (self.a.as_ptr().wrapping_offset(top as isize * down), self.b.as_ptr());
        let mut sums = [[simd.splat_f64s(0.0); WIDTH]; HEIGHT];
        // SAFETY: the caller vouches for the rows and columns, and the loop for the inner index.
        unsafe {
            for _ in 0..self.a.ncols() {
                let vectors: [S::f64s; WIDTH] = from_fn(|vector| load::<S>(b.add(starts[vector])));
                for (row, sums) in sums.iter_mut().enumerate() {
                    let factor = simd.splat_f64s(*a.offset(row as isize * down));
                    for (sum, &vector) in sums.iter_mut().zip(&vectors) {
                        *sum = simd.mul_add_e_f64s(factor, vector, *sum);
                    }
                }
                (a, b) = (a.wrapping_offset(across), b.wrapping_offset(b_down));
            }
            let (scale, out_down) = (simd.splat_f64s(self.scale), self.out.strides()[0]);
            for (row, sums) in sums.iter_mut().enumerate() {
                let out = self.out.as_mut_ptr().offset((top + row) as isize * out_down);
                for (sum, start) in sums.iter_mut().zip(starts) {
                    let before = if self.adds { load::<S>(out.add(start)) } else { simd.splat_f64s(0.0) };
                    *sum = simd.mul_add_e_f64s(scale, *sum, before);
                }
                for (&sum, start) in sums.iter().zip(starts) {
                    out.add(start).cast::<S::f64s>().write_unaligned(sum);
                }
            }
        }
        HEIGHT
    }
}

/// `out += a bᵀ` on and below the diagonal, where the rows of `a` and of `b` are contiguous and a whole number of
/// vectors long.
pub struct LowerDots<'a> {
    pub out: ArrayViewMut2<'a, f64>,
    pub a: ArrayView2<'a, f64>,
    pub b: ArrayView2<'a, f64>,
}

impl WithSimd for LowerDots<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 { self.tiles::<S, 5, 5>(simd) } else { self.tiles::<S, 3, 3>(simd) }
    }
}

impl LowerDots<'_> {
    #[inline(always)]
    fn tiles<S: Simd, const HEIGHT: usize, const WIDTH: usize>(mut self, simd: S) {
        let (size, length) = self.a.dim();
        assert!(self.b.dim() == (size, length) && self.a.strides()[1] == 1 && self.b.strides()[1] == 1);
        assert!(self.out.dim() == (size, size) && length.is_multiple_of(S::F64_LANES));
        let (a, b) = (self.a, self.b);
        // A tile that reaches past the last row repeats it.
        let row_of = |matrix: &ArrayView2<f64>, row: usize| {
            let first = matrix.as_ptr().wrapping_offset(row.min(size - 1) as isize * matrix.strides()[0]);
            // SAFETY: it starts a contiguous row of `length` numbers.
            unsafe { std::slice::from_raw_parts(first, length) }
        };
        for top in (0..size).step_by(HEIGHT) {
            let a: [&[f64]; HEIGHT] = from_fn(|row| row_of(&a, top + row));
            for left in (0..size.min(top + HEIGHT)).step_by(WIDTH) {
                let b: [&[f64]; WIDTH] = from_fn(|column| row_of(&b, left + column));
                let mut sums = [[simd.splat_f64s(0.0); WIDTH]; HEIGHT];
                for index in 0..length / S::F64_LANES {
                    // SAFETY: the vector lies within each row.
                    let at = |row: &[f64]| unsafe { load::<S>(row.as_ptr().add(index * S::F64_LANES)) };
                    let vectors: [S::f64s; WIDTH] = from_fn(|column| at(b[column]));
                    for (sums, a) in sums.iter_mut().zip(a) {
                        let factor = at(a);
                        for (sum, &vector) in sums.iter_mut().zip(&vectors) {
                            *sum = simd.mul_add_e_f64s(factor, vector, *sum);
                        }
                    }
                }
                let mut totals = [[0.0; WIDTH]; HEIGHT];
                for (totals, sums) in totals.iter_mut().zip(sums) {
                    for (total, sum) in totals.iter_mut().zip(sums) {
                        *total = simd.reduce_sum_f64s(sum);
                    }
                }
                for (row, totals) in (top..size).zip(&totals) {
                    (left..row + 1).zip(totals).for_each(|(column, total)| self.out[[row, column]] += total);
                }
            }
        }
    }
}

#[inline(always)]
unsafe fn load<S: Simd>(first: *const f64) -> S::f64s {
    // SAFETY: the caller vouches for a vector's worth of numbers.
    unsafe { first.cast::<S::f64s>().read_unaligned() }
}

/// Zeros that start on a cache line. With a multiple of `LANES` columns no vector straddles two, which is a sixth faster.
pub fn aligned(rows: usize, columns: usize) -> Array2<f64> {
    let padded = Array1::<f64>::zeros(rows * columns + LANES);
    let first = padded.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LANES;
    let values = padded.slice_move(s![first..first + rows * columns]);
    values.into_shape_with_order((rows, columns)).expect("the slice has that many")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use pulp::{Arch, Scalar, Scalar128b, Scalar512b};

    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::{assert_close, seeded_cases};

    /// Gives `kernel` the inside of a matrix, and checks that it has added `change` there and left the rim alone.
    fn check(change: &Array2<f64>, lower: bool, kernel: &dyn Fn(ArrayViewMut2<f64>)) {
        let mut found = normal((change.nrows() + 2, change.ncols() + 2), &mut seeded(1, 2));
        let mut expected = found.clone();
        kernel(found.slice_mut(s![1..-1, 1..-1]));
        for ((row, column), change) in change.indexed_iter() {
            let place = [row + 1, column + 1];
            expected[place] = if lower && column > row { found[place] } else { expected[place] + change };
        }
        assert_close(&found, &expected, 1e-13);
    }

    proptest! {
        #![proptest_config(seeded_cases(300))]

        #[test]
        fn products_match_plain_ones_at_every_vector_width(
            rows in 1..40usize, inner in 1..12usize, columns in LANES..45, lower: bool, transposed: bool,
        ) {
            let rows = if lower { columns } else { rows };
            let a = normal(if transposed { (inner, rows) } else { (rows, inner) }, &mut seeded(1, 0));
            let (a, b) = (if transposed { a.reversed_axes() } else { a }, normal((inner, columns), &mut seeded(1, 1)));
            let kernels: [fn(Product); 6] = [
                |product| Arch::new().dispatch(product),
                |product| product.with_simd(Scalar),
                |product| product.tiles(Scalar128b, false),
                |product| product.tiles(Scalar128b, true),
                |product| product.tiles(Scalar512b, false),
                |product| product.tiles(Scalar512b, true),
            ];
            for kernel in kernels {
                check(&(-2.0 * a.dot(&b)), lower, &|out| {
                    kernel(Product { out: out.reborrow(), a: a.view(), b: b.view(), scale: -2.0, adds: true, lower });
                });
                let mut out = Array2::from_elem((rows, columns), f64::NAN);
                kernel(Product { out: out.view_mut(), a: a.view(), b: b.view(), scale: 1.0, adds: false, lower: false });
                assert_close(&out, &a.dot(&b), 1e-13);
            }
        }

        #[test]
        fn dots_match_plain_ones_at_every_vector_width(size in 1..20usize, vectors in 1..4usize) {
            let [a, b] = [0, 1].map(|stream| normal((size, vectors * LANES), &mut seeded(1, stream)));
            let kernels: [fn(LowerDots); 3] = [
                |dots| Arch::new().dispatch(dots),
                |dots| dots.with_simd(Scalar),
                |dots| dots.tiles::<_, 5, 5>(Scalar512b),
            ];
            for kernel in kernels {
                check(&a.dot(&b.t()), true, &|out| kernel(LowerDots { out: out.reborrow(), a: a.view(), b: b.view() }));
            }
        }
    }
}
