//! Dense linear algebra on ndarray types. faer does the work, and the `lapack` feature hands the factorisations to
//! LAPACK.

mod factors;
mod products;
#[cfg(not(feature = "lapack"))]
mod small_eigen;
mod triangle;

use faer::{MatMut, MatRef};
use ndarray::{ArrayView2, ArrayViewMut2};

pub use factors::{Cholesky, eigh, solve, thin_root};
pub use products::{add_lower_gram, add_lower_product, add_product, dot, gram, mirror, product, product_into, rotated};
pub use triangle::{Triangle, Triangles};

/// Runs a call of faer. Its x86 kernels leave the vector registers' upper halves in use, which slows all the scalar
/// code that follows on this thread, so they are cleared.
#[inline]
fn in_faer<R>(call: impl FnOnce() -> R) -> R {
    let result = call();
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
    result
}

fn as_faer(matrix: ArrayView2<'_, f64>) -> MatRef<'_, f64> {
    let ((rows, columns), strides) = (matrix.dim(), matrix.strides());
    // SAFETY: the pointer, shape and strides come from a live view, and the result borrows for the same lifetime.
    unsafe { MatRef::from_raw_parts(matrix.as_ptr(), rows, columns, strides[0], strides[1]) }
}

fn as_faer_mut(mut matrix: ArrayViewMut2<'_, f64>) -> MatMut<'_, f64> {
    let ((rows, columns), [down, across]) = (matrix.dim(), [matrix.strides()[0], matrix.strides()[1]]);
    // SAFETY: as above; the view is consumed, so the result is the only way to its elements.
    unsafe { MatMut::from_raw_parts_mut(matrix.as_mut_ptr(), rows, columns, down, across) }
}
