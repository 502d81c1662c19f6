//! The data of each band, reduced to the products between channels: S = Σ y yᵀ / level over its cosine coefficients y.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::bins::{Spectrum, at_once, tiles};
use crate::domain::{Progress, Reference, Result, Traces};
use crate::gp::parts::cosines::CosineTransform;
use crate::gp::parts::time_basis::TimeBasis;
use crate::gp::search::sampling;
use crate::numerics::linalg::{add_lower_product, gram, mirror, thin_root};

/// The pass is shared among this many tasks. The split is fixed, so the digits are too.
pub const TASKS: usize = 4;

pub struct Scatter {
    /// R, with Rᵀ R = S.
    pub root: Array2<f64>,
    /// How many vectors y were summed, and the sum of the logarithms of their levels.
    pub count: f64,
    pub log_levels: f64,
}

impl Scatter {
    /// Of rows that are already divided by the roots of their levels.
    pub fn of_rows(rows: Array2<f64>) -> Self {
        let count = rows.nrows() as f64;
        let root = if rows.nrows() <= rows.ncols() { rows } else { thin_root(gram(rows.t()).view()) };
        Self { root, count, log_levels: 0.0 }
    }
}

/// The cosine coefficients of stretches, with a row for each mode and stretch. A free reference takes off the mean over
/// channels, which might dwarf the rest.
pub fn coefficients(stretches: &Array3<f64>, basis: &TimeBasis, reference: Reference) -> Array2<f64> {
    let mut rows = basis.coefficients(stretches.view());
    if reference == Reference::Free {
        rows.outer_iter_mut().for_each(|mut row| row -= row.sum() / row.len() as f64);
    }
    rows
}

/// The rows of `coefficients` for these modes.
pub fn rows_of<'a>(
    coefficients: &'a Array2<f64>,
    stretches: usize,
    modes: &std::ops::Range<usize>,
) -> ArrayView2<'a, f64> {
    coefficients.slice(s![modes.start * stretches..modes.end * stretches, ..])
}

/// Each band's, in one pass over all the data, less each channel's offset.
pub fn measure(
    lfp: &dyn Traces,
    spectrum: &Spectrum,
    offsets_uv: Option<&Array1<f64>>,
    reference: Reference,
    progress: Progress,
) -> Result<Vec<Scatter>> {
    let channels = lfp.shape()[1];
    let zeros = || vec![Array2::<f64>::zeros((channels, channels)); spectrum.bands.len()];
    let (mut sums, mut counts, mut log_levels) =
        (zeros(), vec![0.0; spectrum.bands.len()], vec![0.0; spectrum.bands.len()]);
    for (length, starts) in tiles(lfp.shape()) {
        let (basis, bands, at_once) =
            (TimeBasis::Cosines(CosineTransform::new(length)), spectrum.modes(length), at_once(channels, length));
        let scales: Array1<f64> = bands.iter().flat_map(|band| &band.signal).map(|level| level.powf(-0.5)).collect();
        let task = |own: &[(usize, usize)]| {
            let mut sums = zeros();
            for (index, starts) in own.chunks(at_once).enumerate() {
                progress.report((index * at_once) as f64 / own.len() as f64, "measuring the spectrum");
                let mut block = sampling::read(lfp, length, starts)?;
                offsets_uv.inspect(|offsets_uv| block -= &offsets_uv.view().insert_axis(Axis(1)));
                let mut rows = coefficients(&block, &basis, reference);
                rows.axis_chunks_iter_mut(Axis(0), starts.len())
                    .zip(&scales)
                    .for_each(|(mut rows, scale)| rows *= *scale);
                for band in &bands {
                    let own = rows_of(&rows, starts.len(), &band.modes);
                    add_lower_product(sums[band.band].view_mut(), own.t(), own);
                }
            }
            Ok(sums)
        };
        let tasks = starts.par_chunks(starts.len().div_ceil(TASKS).max(at_once));
        for parts in tasks.map(task).collect::<Result<Vec<_>>>()? {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += &part);
        }
        for band in &bands {
            counts[band.band] += (band.modes.len() * starts.len()) as f64;
            log_levels[band.band] += band.signal.ln().sum() * starts.len() as f64;
        }
    }
    let scatter = |(band, sum): (usize, Array2<f64>)| Scatter {
        root: thin_root(mirror(sum).view()),
        count: counts[band],
        log_levels: log_levels[band],
    };
    Ok(sums.into_par_iter().with_max_len(1).enumerate().map(scatter).collect())
}
