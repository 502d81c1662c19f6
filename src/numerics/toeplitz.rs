//! Symmetric Toeplitz matrices, split into an even and an odd half that each cost an eighth to diagonalise.

use std::f64::consts::FRAC_1_SQRT_2;

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};

use super::linalg::eigh;
use super::vectors::LANES;
use crate::domain::{Result, spans};

/// The vectors that keep their sign when reversed, or those that change it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Half {
    Even,
    Odd,
}

impl Half {
    pub const BOTH: [Self; 2] = [Self::Even, Self::Odd];

    /// How many coordinates this half of a vector has.
    pub fn size(self, length: usize) -> usize {
        if self == Self::Even { length.div_ceil(2) } else { length / 2 }
    }

    fn sign(self) -> f64 {
        if self == Self::Even { 1.0 } else { -1.0 }
    }

    /// This half's block of the matrix whose first row is `lags`.
    pub fn block(self, lags: &[f64]) -> Array2<f64> {
        let (length, size) = (lags.len(), self.size(lags.len()));
        let mirrored: Vec<f64> = lags.iter().rev().chain(lags.iter().skip(1)).copied().collect();
        let mut entries = Vec::with_capacity(size * size);
        for row in 0..size {
            // The lags |row − column| and length − 1 − row − column.
            let (near, far) = (&mirrored[length - 1 - row..][..size], &mirrored[row..][..size]);
            entries.extend(near.iter().zip(far).map(|(near, far)| near + self.sign() * far));
        }
        let mut block = Array2::from_shape_vec((size, size), entries).expect("each row gave that many");
        if 2 * size > length {
            block.row_mut(size - 1).mapv_inplace(|value| value * FRAC_1_SQRT_2);
            block.column_mut(size - 1).mapv_inplace(|value| value * FRAC_1_SQRT_2);
        }
        block
    }

    /// The full vectors, as columns, that have these coordinates in this half.
    fn unfold(self, coordinates: ArrayView2<f64>, length: usize) -> Array2<f64> {
        Array2::from_shape_fn((length, coordinates.ncols()), |(row, column)| match (2 * row + 1).cmp(&length) {
            std::cmp::Ordering::Less => FRAC_1_SQRT_2 * coordinates[[row, column]],
            std::cmp::Ordering::Equal if self == Self::Even => coordinates[[row, column]],
            std::cmp::Ordering::Equal => 0.0,
            std::cmp::Ordering::Greater => self.sign() * FRAC_1_SQRT_2 * coordinates[[length - 1 - row, column]],
        })
    }
}

/// The coordinates of each row in `Half::BOTH`, as (coordinate, row).
pub fn fold(rows: ArrayView2<f64>) -> [Array2<f64>; 2] {
    let (rows, (count, length)) = (rows.as_standard_layout(), rows.dim());
    let rows = rows.as_slice().unwrap_or_default();
    let mut halves = Half::BOTH.map(|half| Array2::zeros((half.size(length), count)));
    let [even, odd] = halves.each_mut().map(|half| half.as_slice_mut().unwrap_or_default());
    // A few rows at a time fill whole cache lines of the result, and stay in the cache themselves.
    for (part, rows) in spans(count, 2 * LANES).zip(rows.chunks(2 * LANES * length.max(1))) {
        let mut evens = even.chunks_exact_mut(count);
        for (early, (odd, even)) in odd.chunks_exact_mut(count).zip(&mut evens).enumerate() {
            let outs = even[part.clone()].iter_mut().zip(&mut odd[part.clone()]);
            for ((even, odd), row) in outs.zip(rows.chunks_exact(length)) {
                let (early, late) = (row[early], row[length - 1 - early]);
                (*even, *odd) = ((early + late) * FRAC_1_SQRT_2, (early - late) * FRAC_1_SQRT_2);
            }
        }
        for middle in evens {
            middle[part.clone()]
                .iter_mut()
                .zip(rows.chunks_exact(length))
                .for_each(|(out, row)| *out = row[length / 2]);
        }
    }
    halves
}

/// Eigenvalues, and eigenvectors as columns, of the matrix whose first row is `lags`.
pub fn diagonalise(lags: &[f64]) -> Result<(Array1<f64>, Array2<f64>)> {
    let of = |half: Half| {
        eigh(half.block(lags).view()).map(|(values, vectors)| (values, half.unfold(vectors.view(), lags.len())))
    };
    let (even, odd) = rayon::join(|| of(Half::Even), || of(Half::Odd));
    let (even, odd) = (even?, odd?);
    Ok((concatenate![Axis(0), even.0, odd.0], concatenate![Axis(1), even.1, odd.1]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn the_halves_rebuild_the_matrix_at_odd_and_even_sizes() {
        for length in 1..8 {
            let lags: Vec<f64> = (0..length).map(|lag| 1.0 / (1.0 + lag as f64)).collect();
            let (values, vectors) = diagonalise(&lags).unwrap();
            let matrix = Array2::from_shape_fn((length, length), |(i, j)| lags[i.abs_diff(j)]);
            assert_close(&(&vectors * &values).dot(&vectors.t()), &matrix, 1e-13);
        }
    }

    #[test]
    fn unfolding_the_halves_gives_the_rows_back() {
        for (count, length) in [(1, 1), (3, 2), (16, 7), (37, 10)] {
            let rows = normal((count, length), &mut seeded(1, 0));
            let [even, odd] = fold(rows.view());
            let back = Half::Even.unfold(even.view(), length) + Half::Odd.unfold(odd.view(), length);
            assert_close(&back.t(), &rows, 1e-14);
        }
    }
}
