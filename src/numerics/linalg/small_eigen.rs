//! Eigenvectors of a small symmetric matrix, by Householder reflections and then implicit QL steps.
//!
//! A search diagonalises hundreds of these. A general library spends most of that time on its blocking and on guards
//! against overflow, which a matrix with entries of at most 1 does not need.

use ndarray::{Array1, Array2, ArrayView2, s};
use pulp::{Simd, WithSimd};

use crate::numerics::vectors::{LANES, aligned};

/// QL steps for one eigenvalue. Two or three are usual.
const MOST_STEPS: usize = 40;

/// A symmetric matrix whose largest entry is 1 in size. The result is `None` if the steps do not converge.
pub struct SmallEigen<'a>(pub ArrayView2<'a, f64>);

impl WithSimd for SmallEigen<'_> {
    /// Eigenvalues, ascending, and eigenvectors as columns.
    type Output = Option<(Array1<f64>, Array2<f64>)>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (size, width) = (self.0.nrows(), self.0.nrows().next_multiple_of(LANES));
        let (mut matrix, mut vectors) = (aligned(size, width), aligned(size, width));
        matrix.slice_mut(s![.., ..size]).assign(&self.0);
        let (reflections, rows) = (matrix.as_slice_mut()?, vectors.as_slice_mut()?);
        let (mut diagonal, mut beside) = tridiagonalise(simd, reflections, width);
        multiply_out(simd, reflections, rows, width);
        diagonalise(simd, &mut diagonal, &mut beside, rows, width)?;

        let mut order = Vec::from_iter(0..size);
        order.sort_by(|&a, &b| diagonal[a].total_cmp(&diagonal[b]));
        let mut columns = Vec::with_capacity(size * size);
        (0..size).for_each(|place| columns.extend(order.iter().map(|vector| rows[vector * width + place])));
        Some((
            order.iter().map(|&index| diagonal[index]).collect(),
            Array2::from_shape_vec((size, size), columns).ok()?,
        ))
    }
}

/// Gives the diagonal, and the entry between each row and the next. Row r is left holding the u of its reflection
/// I − uuᵀ, which is zero from r on.
#[inline(always)]
fn tridiagonalise<S: Simd>(simd: S, matrix: &mut [f64], width: usize) -> (Vec<f64>, Vec<f64>) {
    let size = matrix.len() / width;
    let (mut diagonal, mut beside, mut change) = (vec![0.0; size], vec![0.0; size], vec![0.0; width]);
    for last in (0..size).rev() {
        let (above, rest) = matrix.split_at_mut(last * width);
        diagonal[last] = rest[last];
        rest[last..width].fill(0.0);
        let reach = last.next_multiple_of(S::F64_LANES);
        let (normal, change) = (&mut rest[..reach], &mut change[..reach]);
        let length = dot(simd, normal, normal).sqrt();
        if length < 1e-100 {
            normal.fill(0.0);
            continue;
        }
        let length = length.copysign(normal[last - 1]);
        beside[last - 1] = -length;
        normal[last - 1] += length;
        let scale = (length * normal[last - 1]).sqrt().recip();
        normal.iter_mut().for_each(|value| *value *= scale);

        // The reflected matrix is A − uwᵀ − wuᵀ, with w = Au − ½ (uᵀAu) u.
        combine(simd, normal, above, width, change);
        change[last..].fill(0.0);
        let along = dot(simd, normal, change);
        add_scaled(simd, change, -0.5 * along, normal);
        let (us, ws) = (S::as_simd_f64s(normal).0, S::as_simd_f64s(change).0);
        for (row, (&u, &w)) in above.chunks_exact_mut(width).zip(normal.iter().zip(&*change)) {
            let (u, w) = (simd.splat_f64s(-u), simd.splat_f64s(-w));
            for (value, (&us, &ws)) in S::as_mut_simd_f64s(row).0.iter_mut().zip(us.iter().zip(ws)) {
                *value = simd.mul_add_e_f64s(u, ws, simd.mul_add_e_f64s(w, us, *value));
            }
        }
    }
    (diagonal, beside)
}

/// Fills the zeroed `rows` with the basis in which the matrix is tridiagonal.
#[inline(always)]
fn multiply_out<S: Simd>(simd: S, reflections: &[f64], rows: &mut [f64], width: usize) {
    for (last, normal) in reflections.chunks_exact(width).enumerate() {
        let normal = &normal[..last.next_multiple_of(S::F64_LANES)];
        for row in rows.chunks_exact_mut(width).take(last) {
            add_scaled(simd, row, -dot(simd, row, normal), normal);
        }
        rows[last * width + last] = 1.0;
    }
}

/// Turns the diagonal into eigenvalues and `rows` into eigenvectors.
#[inline(always)]
fn diagonalise<S: Simd>(
    simd: S,
    diagonal: &mut [f64],
    beside: &mut [f64],
    rows: &mut [f64],
    width: usize,
) -> Option<()> {
    let size = diagonal.len();
    let (rows, width) = (S::as_mut_simd_f64s(rows).0, width / S::F64_LANES);
    for first in 0..size {
        for step in 0.. {
            // The last entry of `beside` is zero, so the search ends.
            let last = (first..size).find(|&index| beside[index].abs() <= 0.5 * f64::EPSILON)?;
            if last == first {
                break;
            }
            (step < MOST_STEPS).then_some(())?;
            // Wilkinson's shift: the eigenvalue of the leading 2 × 2 block that is nearer its first entry.
            let half_gap = 0.5 * (diagonal[first + 1] - diagonal[first]) / beside[first];
            let shift =
                diagonal[first] - beside[first] / (half_gap + (half_gap * half_gap + 1.0).sqrt().copysign(half_gap));
            let (mut sin, mut cos, mut moved, mut pivot) = (1.0, 1.0, 0.0, diagonal[last] - shift);
            for index in (first..last).rev() {
                let (bulge, kept) = (sin * beside[index], cos * beside[index]);
                let length = (bulge * bulge + pivot * pivot).sqrt();
                (length > 1e-140).then_some(())?;
                (beside[index + 1], sin, cos) = (length, bulge / length, pivot / length);
                let lower = diagonal[index + 1] - moved;
                let mixed = (diagonal[index] - lower) * sin + 2.0 * kept * cos;
                (moved, pivot) = (sin * mixed, cos * mixed - kept);
                diagonal[index + 1] = lower + moved;

                let (upper, lower) = rows[index * width..(index + 2) * width].split_at_mut(width);
                let [cos, sin, minus_sin] = [simd.splat_f64s(cos), simd.splat_f64s(sin), simd.splat_f64s(-sin)];
                for (upper, lower) in upper.iter_mut().zip(lower) {
                    (*upper, *lower) = (
                        simd.mul_add_e_f64s(minus_sin, *lower, simd.mul_f64s(cos, *upper)),
                        simd.mul_add_e_f64s(sin, *upper, simd.mul_f64s(cos, *lower)),
                    );
                }
            }
            diagonal[first] -= moved;
            (beside[first], beside[last]) = (pivot, 0.0);
        }
    }
    Some(())
}

/// `out` = Σ weight × row, over the first `out.len()` columns.
#[inline(always)]
fn combine<S: Simd>(simd: S, weights: &[f64], rows: &[f64], width: usize, out: &mut [f64]) {
    let (rows, width) = (S::as_simd_f64s(rows).0, width / S::F64_LANES);
    for (column, out) in S::as_mut_simd_f64s(out).0.iter_mut().enumerate() {
        let mut sum = simd.splat_f64s(0.0);
        for (row, &weight) in rows.chunks_exact(width).zip(weights) {
            sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), row[column], sum);
        }
        *out = sum;
    }
}

/// Over the whole vectors that both have.
#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let mut sum = simd.splat_f64s(0.0);
    for (&a, &b) in S::as_simd_f64s(a).0.iter().zip(S::as_simd_f64s(b).0) {
        sum = simd.mul_add_e_f64s(a, b, sum);
    }
    simd.reduce_sum_f64s(sum)
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, out: &mut [f64], scale: f64, values: &[f64]) {
    for (out, &value) in S::as_mut_simd_f64s(out).0.iter_mut().zip(S::as_simd_f64s(values).0) {
        *out = simd.mul_add_e_f64s(simd.splat_f64s(scale), value, *out);
    }
}

#[cfg(test)]
mod tests {
    use pulp::{Arch, Scalar, Scalar512b};

    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn awkward_matrices_are_rebuilt_from_orthonormal_vectors_at_every_vector_width() {
        for size in [1, 2, 3, 8, 9, 21, 50] {
            let random = normal((size, size), &mut seeded(1, 0));
            let entries: [&dyn Fn(usize, usize) -> f64; 7] = [
                &|i, j| random[[i, j]] + random[[j, i]],
                &|i, j| f64::from(i == j),
                &|_, _| 1.0,
                // Two blocks, most eigenvalues lost in rounding, entries of every size, and eigenvalues in close pairs.
                &|i, j| f64::from(i % 2 == j % 2),
                &|i, j| (-0.01 * i.abs_diff(j).pow(2) as f64).exp(),
                &|i, j| (random[[i, j]] + random[[j, i]]) * 0.45f64.powi((i + j) as i32),
                &|i, j| if i == j { i.abs_diff(size / 2).max(1) as f64 } else { f64::from(i.abs_diff(j) == 1) },
            ];
            for entry in entries {
                let matrix = Array2::from_shape_fn((size, size), |(i, j)| entry(i, j));
                let matrix = &matrix / matrix.fold(0.0, |most: f64, value| most.max(value.abs()));
                let task = || SmallEigen(matrix.view());
                for found in [Arch::new().dispatch(task()), task().with_simd(Scalar), task().with_simd(Scalar512b)] {
                    let (values, vectors) = found.unwrap();
                    assert!(values.to_vec().is_sorted());
                    assert_close(&vectors.t().dot(&vectors), &Array2::eye(size), 1e-13);
                    assert_close(&(&vectors * &values).dot(&vectors.t()), &matrix, 1e-13);
                }
            }
        }
    }
}
