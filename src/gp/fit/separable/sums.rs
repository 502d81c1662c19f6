//! The one pass over the data that a likelihood and its gradient need.
//!
//! With Z the data in spatial modes (values λ) and temporal modes (values μ), D = λμ + 1 and α = Z / D, the pass forms
//! γ = α √(λμ). Its products over either kind of mode are the sums wanted, but for a scale on each row and column.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::segments::Group;
use crate::domain::{Result, spans};
use crate::gp::parts::modes::SpaceModes;
use crate::numerics::linalg::{add_lower_product, eigh, mirror, product_into};
use crate::numerics::toeplitz::Half;
use crate::numerics::vectors::{LANES, aligned, vectorized};

/// The blocks are shared among at most this many tasks. The split is fixed, so the digits are too.
const TASKS: usize = 8;
/// The least of the roots that scale γ, as a share of the greatest. It keeps them from being zero, and its square is
/// far below rounding error.
const LEAST_ROOT: f64 = 1e-12;

/// The eigenvectors of one half of Kt, as (coordinate, mode), and their eigenvalues.
pub struct TimeModes {
    pub half: Half,
    pub values: Array1<f64>,
    pub basis: Array2<f64>,
}

impl TimeModes {
    pub fn new(half: Half, lags: &[f64]) -> Result<Self> {
        let (values, basis) = eigh(half.block(lags).view())?;
        Ok(Self { half, values: values.mapv(|value| value.max(0.0)), basis })
    }

    /// D, as (temporal mode, spatial mode).
    pub fn variances(&self, space: &SpaceModes) -> Array2<f64> {
        &self.values.view().insert_axis(Axis(1)) * &space.values + 1.0
    }
}

/// Which of the matrices of `Sums` are needed. The others are left empty.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub spatial: bool,
    pub temporal: bool,
    pub noise: bool,
}

/// Sums over the stretches, in one half.
pub struct Sums {
    /// Σ Z², as (temporal mode, spatial mode).
    pub squares: Array2<f64>,
    /// Σ μ ααᵀ and Σ ααᵀ over spatial modes, and Σ λ ααᵀ over temporal ones.
    pub spatial: Array2<f64>,
    pub noise: Array2<f64>,
    pub temporal: Array2<f64>,
}

impl Sums {
    fn plus(self, other: Self) -> Self {
        Self {
            squares: self.squares + other.squares,
            spatial: self.spatial + other.spatial,
            noise: self.noise + other.noise,
            temporal: self.temporal + other.temporal,
        }
    }
}

pub fn sums(group: &Group, space: &SpaceModes, times: &[TimeModes; 2], wanted: Wanted) -> Result<[Sums; 2]> {
    let (basis, space_roots) =
        (padded(space.basis.view()), roots(&space.values, space.values.fold(0.0, |a, &b| b.max(a))));
    let greatest = times.iter().flat_map(|time| &time.values).fold(0.0, |a, &b| b.max(a));
    let passes = times.each_ref().map(|time| {
        let time_roots = roots(&time.values, greatest);
        let weights = &time_roots.view().insert_axis(Axis(1)) * &space_roots / time.variances(space);
        Pass { space_basis: &basis, time, space_roots: &space_roots, time_roots, weights: padded(weights.view()) }
    });
    let task = |blocks: Range<usize>| {
        let mut sums = passes.each_ref().map(|pass| pass.zeros(wanted));
        let columns = group.per_block().min(group.count()) * basis.ncols();
        let mut room = [(); 2].map(|()| aligned(times[0].values.len(), columns));
        for block in blocks {
            let halves = group.block(block)?;
            for ((pass, sums), traces) in passes.iter().zip(&mut sums).zip(&halves) {
                pass.add(traces.view(), sums, &mut room);
            }
        }
        Ok(sums)
    };
    let tasks: Vec<_> = spans(group.blocks(), group.blocks().div_ceil(TASKS).max(2)).collect();
    let parts = tasks.into_par_iter().map(task).collect::<Result<Vec<_>>>()?.into_iter();
    let both = |[even, odd]: [Sums; 2], [more_even, more_odd]: [Sums; 2]| [even.plus(more_even), odd.plus(more_odd)];
    let [even, odd] = parts.reduce(both).expect("a group has at least one block");
    Ok([passes[0].unscaled(even), passes[1].unscaled(odd)])
}

fn roots(values: &Array1<f64>, greatest: f64) -> Array1<f64> {
    let least = if greatest > 0.0 { LEAST_ROOT * greatest.sqrt() } else { LEAST_ROOT.powi(4) };
    values.mapv(|value| value.sqrt().max(least))
}

/// With columns of zeros up to a whole number of vectors.
fn padded(matrix: ArrayView2<f64>) -> Array2<f64> {
    let mut wide = aligned(matrix.nrows(), matrix.ncols().next_multiple_of(LANES));
    wide.slice_mut(s![.., ..matrix.ncols()]).assign(&matrix);
    wide
}

/// What turns one half of a block into γ. Spatial modes are padded.
struct Pass<'a> {
    space_basis: &'a Array2<f64>,
    time: &'a TimeModes,
    space_roots: &'a Array1<f64>,
    time_roots: Array1<f64>,
    /// √(λμ) / D.
    weights: Array2<f64>,
}

impl Pass<'_> {
    fn zeros(&self, wanted: Wanted) -> Sums {
        let (temporal, spatial) = self.weights.dim();
        let square = |wanted: bool, size: usize| Array2::zeros(if wanted { (size, size) } else { (0, 0) });
        Sums {
            squares: aligned(temporal, spatial),
            spatial: square(wanted.spatial, spatial),
            noise: square(wanted.noise, spatial),
            temporal: square(wanted.temporal, temporal),
        }
    }

    /// Adds the lower triangles of γ's products to `sums`.
    fn add(&self, traces: ArrayView2<f64>, sums: &mut Sums, room: &mut [Array2<f64>; 2]) {
        let (Some(traces @ [_, ..]), (temporal, spatial)) = (traces.as_slice(), self.weights.dim()) else { return };
        let rows = traces.len() / self.space_basis.nrows();
        let [first, gamma] = room.each_mut().map(|room| &mut room.as_slice_mut().unwrap_or_default()[..rows * spatial]);
        product_into(matrix_mut(first, rows), matrix(traces, rows), self.space_basis.view());
        product_into(matrix_mut(gamma, temporal), self.time.basis.t(), matrix(first, temporal));
        let squares = sums.squares.as_slice_mut().unwrap_or_default();
        vectorized(
            #[inline(always)]
            || weigh(gamma, self.weights.as_slice().unwrap_or_default(), squares, spatial),
        );
        if !sums.spatial.is_empty() {
            add_lower_product(sums.spatial.view_mut(), matrix(gamma, rows).t(), matrix(gamma, rows));
        }
        if !sums.temporal.is_empty() {
            add_lower_product(sums.temporal.view_mut(), matrix(gamma, temporal), matrix(gamma, temporal).t());
        }
        if !sums.noise.is_empty() {
            let mut by_mode = matrix_mut(gamma, temporal);
            by_mode *= &self.time_roots.recip().insert_axis(Axis(1));
            add_lower_product(sums.noise.view_mut(), matrix(gamma, rows).t(), matrix(gamma, rows));
        }
    }

    /// Drops the padding and the roots.
    fn unscaled(&self, sums: Sums) -> Sums {
        let over = |lower: Array2<f64>, roots: &Array1<f64>| {
            if lower.is_empty() {
                return lower;
            }
            let scale = roots.recip();
            mirror(&lower.slice(s![..roots.len(), ..roots.len()]) * &scale * scale.view().insert_axis(Axis(1)))
        };
        Sums {
            squares: sums.squares.slice(s![.., ..self.space_roots.len()]).to_owned(),
            spatial: over(sums.spatial, self.space_roots),
            noise: over(sums.noise, self.space_roots),
            temporal: over(sums.temporal, &self.time_roots),
        }
    }
}

/// Adds Z², as (temporal mode, stretch, spatial mode), to `squares`, and then turns Z into γ.
#[inline(always)]
fn weigh(rotated: &mut [f64], weights: &[f64], squares: &mut [f64], spatial: usize) {
    let by_mode = rotated.chunks_exact_mut(rotated.len() / weights.len() * spatial);
    for ((stretches, weights), squares) in by_mode.zip(weights.chunks(spatial)).zip(squares.chunks_mut(spatial)) {
        let stretches = stretches.as_chunks_mut::<LANES>().0;
        let vectors = weights.as_chunks::<LANES>().0.iter().zip(squares.as_chunks_mut::<LANES>().0);
        for (place, (&weights, squares)) in vectors.enumerate() {
            let mut sums = *squares;
            for stretch in stretches.chunks_exact_mut(spatial / LANES) {
                let values = stretch[place];
                (0..LANES).for_each(|lane| sums[lane] += values[lane] * values[lane]);
                stretch[place] = std::array::from_fn(|lane| values[lane] * weights[lane]);
            }
            *squares = sums;
        }
    }
}

fn matrix(values: &[f64], rows: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, values.len() / rows), values).expect("the rows divide the length")
}

fn matrix_mut(values: &mut [f64], rows: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((rows, values.len() / rows), values).expect("the rows divide the length")
}
