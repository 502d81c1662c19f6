//! Eigendecompositions, Cholesky factors and linear systems.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, MatRef, Par};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, ShapeBuilder};

use super::{as_faer, as_faer_mut, in_faer, mirror};
use crate::domain::{Code, Error, Result};
use crate::numerics::vectors::vectorized;

fn to_ndarray(matrix: MatRef<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |(row, column)| matrix[(row, column)])
}

fn breakdown(what: &str) -> Error {
    Error::new(Code::NumericalFailure, format!("{what}; check the data and the parameters for extreme values"))
}

fn require_finite(matrix: ArrayView2<f64>) -> Result<()> {
    if matrix.fold(true, |finite, value| finite & value.is_finite()) {
        return Ok(());
    }
    Err(breakdown("a matrix holds NaN or infinity"))
}

/// Eigenvalues, ascending, and eigenvectors, as columns, of a symmetric matrix.
pub fn eigh(matrix: ArrayView2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    // The bits of a size sort as it does, with infinity and NaN last.
    let scale = f64::from_bits(matrix.fold(0, |most, value| most.max(value.abs().to_bits())));
    require_finite(ndarray::aview2(&[[scale]]))?;
    if scale == 0.0 {
        return Ok((Array1::zeros(matrix.nrows()), Array2::eye(matrix.nrows())));
    }
    // Entries far below rounding error would only breed subnormal numbers, which are slow.
    let scaled = matrix.mapv(|value| if value.abs() < 1e-40 * scale { 0.0 } else { value / scale });
    let (values, vectors) = backend::eigh(scaled).ok_or_else(|| breakdown("an eigendecomposition did not converge"))?;
    Ok((values * scale, vectors))
}

/// `x` with `a x = b`, for any invertible `a`.
pub fn solve(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Result<Array2<f64>> {
    use faer::linalg::solvers::Solve;
    let solution = to_ndarray(as_faer(a).partial_piv_lu().solve(as_faer(b)).as_ref());
    require_finite(solution.view()).map_err(|_| breakdown("a linear system is singular"))?;
    Ok(solution)
}

/// The factor `L` of a positive definite matrix `L Lᵀ`.
#[derive(Clone, Debug)]
pub struct Cholesky {
    lower: Array2<f64>,
}

impl Cholesky {
    /// Reads the lower triangle.
    pub fn new(matrix: ArrayView2<f64>) -> Result<Self> {
        Self::of_symmetric(mirror(matrix.as_standard_layout().into_owned()))
    }

    /// Works in the matrix's own memory, and may read either triangle.
    pub fn of_symmetric(matrix: Array2<f64>) -> Result<Self> {
        require_finite(matrix.view())?;
        let lower = backend::cholesky(matrix).ok_or_else(|| breakdown("a matrix is not positive definite"))?;
        Ok(Self { lower })
    }

    pub fn lower(&self) -> ArrayView2<'_, f64> {
        self.lower.view()
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * self.lower.diag().iter().map(|value| value.ln()).sum::<f64>()
    }

    /// Replaces `b` by `L⁻¹ b`.
    pub fn whiten(&self, b: ArrayViewMut2<f64>) {
        in_faer(|| solve_lower_triangular_in_place(as_faer(self.lower()), as_faer_mut(b), Par::Seq));
    }

    /// Replaces `b` by `L⁻ᵀ b`.
    pub fn solve_upper(&self, b: ArrayViewMut2<f64>) {
        in_faer(|| solve_upper_triangular_in_place(as_faer(self.lower.t()), as_faer_mut(b), Par::Seq));
    }

    /// `x` with `L Lᵀ x = b`.
    pub fn solve(&self, b: ArrayView2<f64>) -> Array2<f64> {
        let mut x = b.to_owned();
        self.whiten(x.view_mut());
        self.solve_upper(x.view_mut());
        x
    }

    /// `L⁻¹`.
    pub fn inverse_lower(&self) -> Array2<f64> {
        let mut inverse = Array2::zeros(self.lower.dim().f());
        in_faer(|| invert_lower_triangular(as_faer_mut(inverse.view_mut()), as_faer(self.lower()), Par::Seq));
        inverse
    }

    /// `(L Lᵀ)⁻¹`.
    pub fn inverse(&self) -> Array2<f64> {
        use BlockStructure::{TriangularLower as Lower, TriangularUpper as Upper};
        let (root, mut inverse) = (self.inverse_lower(), Array2::zeros(self.lower.dim()));
        let (out, root) = (as_faer_mut(inverse.view_mut().reversed_axes()), as_faer(root.view()));
        in_faer(|| matmul(out, Upper, Accum::Replace, root.transpose(), Upper, root, Lower, 1.0, Par::Seq));
        mirror(inverse)
    }
}

/// `R` with `Rᵀ R = matrix`, which is positive semi-definite, and with no more rows than its rank. This is Cholesky's
/// method with the largest diagonal as each pivot.
pub fn thin_root(matrix: ArrayView2<f64>) -> Array2<f64> {
    let size = matrix.nrows();
    let mut unexplained = matrix.diag().to_vec();
    let rounding = 1e-14 * unexplained.iter().sum::<f64>();
    let mut rows: Vec<f64> = Vec::new();
    for _ in 0..size {
        let pivot = (0..size).max_by(|&a, &b| unexplained[a].total_cmp(&unexplained[b])).unwrap_or(0);
        if unexplained[pivot] <= rounding {
            break;
        }
        let mut row = matrix.row(pivot).to_vec();
        vectorized(
            #[inline(always)]
            || {
                for earlier in rows.chunks_exact(size) {
                    let share = earlier[pivot];
                    for (value, earlier) in row.iter_mut().zip(earlier) {
                        *value -= share * earlier;
                    }
                }
            },
        );
        let scale = unexplained[pivot].sqrt().recip();
        for (value, left) in row.iter_mut().zip(&mut unexplained) {
            *value *= scale;
            *left -= *value * *value;
        }
        unexplained[pivot] = 0.0;
        rows.extend(row);
    }
    Array2::from_shape_vec((rows.len() / size.max(1), size), rows).expect("every row is whole")
}

#[cfg(not(feature = "lapack"))]
mod backend {
    use faer::dyn_stack::{MemBuffer, MemStack};
    use faer::linalg::cholesky::llt::factor as llt;
    use faer::linalg::evd::{self, ComputeEigenvectors};

    use super::*;
    use crate::numerics::linalg::small_eigen::SmallEigen;

    /// Up to this size `SmallEigen` is the faster.
    const SMALL: usize = 128;
    /// From this size a factor is worth sharing among cores.
    const PARALLEL_CHOLESKY: usize = 512;

    pub fn eigh(matrix: Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
        let small = (matrix.nrows() <= SMALL).then(|| pulp::Arch::new().dispatch(SmallEigen(matrix.view())));
        small.flatten().or_else(|| in_faer(|| general_eigh(matrix)))
    }

    fn general_eigh(matrix: Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
        let (size, defaults) = (matrix.nrows(), Default::default());
        let (mut values, mut vectors) = (faer::diag::Diag::zeros(size), faer::Mat::zeros(size, size));
        let scratch = evd::self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, Par::Seq, defaults);
        let mut scratch = MemBuffer::new(scratch);
        let (matrix, stack) = (as_faer(matrix.t()), MemStack::new(&mut scratch));
        evd::self_adjoint_evd(matrix, values.as_mut(), Some(vectors.as_mut()), Par::Seq, stack, defaults).ok()?;
        Some((values.column_vector().iter().copied().collect(), to_ndarray(vectors.as_ref())))
    }

    pub fn cholesky(matrix: Array2<f64>) -> Option<Array2<f64>> {
        // faer works down columns, and a symmetric matrix is its own transpose.
        let (size, mut lower) = (matrix.nrows(), matrix.reversed_axes());
        let cores = if size >= PARALLEL_CHOLESKY { Par::rayon(0) } else { Par::Seq };
        let mut scratch = MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(size, cores, Default::default()));
        let (place, stack) = (as_faer_mut(lower.view_mut()), MemStack::new(&mut scratch));
        in_faer(|| llt::cholesky_in_place(place, Default::default(), cores, stack, Default::default())).ok()?;
        (1..size).for_each(|column| lower.slice_mut(ndarray::s![..column, column]).fill(0.0));
        Some(lower)
    }
}

#[cfg(feature = "lapack")]
mod backend {
    use ndarray_linalg::{CholeskyInto, EighInto, UPLO};

    use super::{Array1, Array2};

    // ndarray-linalg's own way to link it builds a downloader and a TLS library, even for a system copy.
    #[link(name = "openblas")]
    unsafe extern "C" {}

    pub fn eigh(matrix: Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
        matrix.eigh_into(UPLO::Lower).ok()
    }

    pub fn cholesky(matrix: Array2<f64>) -> Option<Array2<f64>> {
        matrix.cholesky_into(UPLO::Lower).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn factorisations_rebuild_their_matrix() {
        for size in [1, 2, 7, 40, 170] {
            let matrix = gram(normal((size, size + 5), &mut seeded(2, size as u64)).view());
            let (values, vectors) = eigh(matrix.view()).unwrap();
            assert_close(&(&vectors * &values).dot(&vectors.t()), &matrix, 1e-12);
            assert!(values.to_vec().is_sorted());
            let factor = Cholesky::new(matrix.view()).unwrap();
            assert_close(&factor.inverse().dot(&matrix), &Array2::eye(size), 1e-9);
            assert_close(&factor.solve(vectors.view()), &solve(matrix.view(), vectors.view()).unwrap(), 1e-9);
            assert!((factor.log_determinant() - values.mapv(f64::ln).sum()).abs() < 1e-8);
        }
    }

    #[test]
    fn a_thin_root_has_a_row_for_each_dimension_that_its_matrix_spans() {
        for (size, rank) in [(1, 1), (9, 0), (9, 4), (40, 40)] {
            let matrix = gram(normal((size, rank), &mut seeded(3, rank as u64)).view());
            let root = thin_root(matrix.view());
            assert_eq!(root.dim(), (rank, size));
            assert!((root.t().dot(&root) - matrix).iter().all(|miss| miss.abs() < 1e-11));
        }
    }

    #[test]
    fn a_broken_matrix_is_an_error() {
        assert!(eigh(Array2::from_elem((2, 2), f64::NAN).view()).is_err());
        assert!(Cholesky::new((-Array2::<f64>::eye(2)).view()).is_err());
        assert!(solve(Array2::ones((2, 2)).view(), Array2::eye(2).view()).is_err());
    }
}
