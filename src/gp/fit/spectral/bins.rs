//! The data reduced to one matrix of products between channels for each frequency bin, in a single pass.

use std::ops::Range;

use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use crate::domain::{Progress, Reference, Result, TimeAxis, Traces, spans};
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::cosines::cosine_basis;
use crate::gp::parts::modes::mean_variance;
use crate::gp::search::sampling;
use crate::numerics::linalg::{add_lower_product, mirror, product_into};
use crate::numerics::reshaped;

/// A trial of over `EXACT_SAMPLES` is cut into stretches this long, which count as independent.
pub const STRETCH: usize = 1024;
/// Bins are a quarter of an octave wide, or one coefficient where that is wider.
const BIN_RATIO: f64 = 1.19;
/// There are about this many bands, evenly spaced in log frequency and at least an octave wide.
const BANDS: f64 = 6.0;
const BLOCK_VALUES: usize = 1 << 16;
/// The pass is shared among this many tasks. The split is fixed, so the digits are too.
pub const TASKS: usize = 4;

#[derive(Clone, Debug)]
pub struct Bin {
    /// The cosines of a whole stretch that fall in it.
    pub modes: Range<usize>,
    pub up_to_hz: f64,
    /// How many vectors y of coefficients were summed, and Σ yyᵀ.
    pub count: f64,
    pub scatter: Array2<f64>,
}

impl Bin {
    /// For some of the channels.
    pub fn part(&self, rows: &[usize]) -> Self {
        Self { scatter: self.scatter.select(Axis(0), rows).select(Axis(1), rows), modes: self.modes.clone(), ..*self }
    }
}

pub fn stretch_length(samples: usize) -> usize {
    if samples <= EXACT_SAMPLES { samples } else { STRETCH }
}

/// Each length of stretch, with the trial and first sample of every such stretch.
pub fn tiles([trials, _, samples]: [usize; 3]) -> Vec<(usize, Vec<(usize, usize)>)> {
    let parts: Vec<_> = spans(samples, stretch_length(samples)).collect();
    let starts = |parts: &[Range<usize>]| {
        (0..trials).flat_map(|trial| parts.iter().map(move |part| (trial, part.start))).collect()
    };
    parts.chunk_by(|a, b| a.len() == b.len()).map(|parts| (parts[0].len(), starts(parts))).collect()
}

/// How many stretches to read at once.
pub fn at_once(channels: usize, length: usize) -> usize {
    (BLOCK_VALUES / (channels * length)).max(128 / channels).max(1)
}

pub fn bin_modes(length: usize) -> Vec<Range<usize>> {
    let next = |first: usize| {
        let end = ((first as f64 * BIN_RATIO).round() as usize).max(first + 1);
        first..if 2 * end - first > 2 * length - end { length } else { end }
    };
    std::iter::successors(Some(next(0)), |last| (last.end < length).then(|| next(last.end))).collect()
}

pub fn measure(lfp: &dyn Traces, time: TimeAxis, reference: Reference, progress: Progress) -> Result<Vec<Bin>> {
    let (channels, longest) = (lfp.shape()[1], stretch_length(time.samples));
    let edge = |mode: usize| if mode == longest { 1.0 } else { (mode as f64 - 0.5) / longest as f64 };
    let empty = |modes: Range<usize>| Bin {
        up_to_hz: 0.5 * time.sampling_rate_hz * edge(modes.end),
        modes,
        count: 0.0,
        scatter: Array2::zeros((channels, channels)),
    };
    let mut bins: Vec<Bin> = bin_modes(longest).into_iter().map(empty).collect();
    for (length, starts) in tiles(lfp.shape()) {
        let (basis, at_once) = (cosine_basis(length), at_once(channels, length));
        let first_at = |mode: usize| (edge(mode) * length as f64).ceil().max(0.0) as usize;
        let modes: Vec<_> = bins.iter().map(|bin| first_at(bin.modes.start)..first_at(bin.modes.end)).collect();
        let task = |own: &[(usize, usize)]| {
            let mut sums = vec![Array2::zeros((channels, channels)); modes.len()];
            for (index, starts) in own.chunks(at_once).enumerate() {
                progress.report((index * at_once) as f64 / own.len() as f64, "measuring the spectrum")?;
                add_block(sampling::read(lfp, length, starts)?, &basis, &modes, &mut sums);
            }
            Ok(sums)
        };
        let tasks = starts.par_chunks(starts.len().div_ceil(TASKS).max(at_once));
        for sums in tasks.map(task).collect::<Result<Vec<_>>>()? {
            bins.iter_mut().zip(sums).for_each(|(bin, sum)| bin.scatter += &mirror(sum));
        }
        bins.iter_mut().zip(modes).for_each(|(bin, modes)| bin.count += (modes.len() * starts.len()) as f64);
    }
    // Where each trace's mean was removed, the first bin holds only rounding error, which says nothing of other windows.
    if bins.len() > 1 && mean_variance(&bins[0].scatter, reference) < 1e-6 * mean_variance(&bins[1].scatter, reference)
    {
        let first = bins.remove(0);
        bins[0].scatter += &first.scatter;
        (bins[0].count, bins[0].modes.start) = (bins[0].count + first.count, 0);
    }
    Ok(bins)
}

fn add_block(block: Array3<f64>, basis: &Array2<f64>, modes: &[Range<usize>], sums: &mut [Array2<f64>]) {
    let (stretches, channels, length) = block.dim();
    let mut coefficients = Array2::zeros((length, stretches * channels));
    product_into(coefficients.view_mut(), basis.t(), reshaped(block, (stretches * channels, length)).t());
    let coefficients = reshaped(coefficients, (length * stretches, channels));
    for (modes, sum) in modes.iter().zip(sums) {
        let own = coefficients.slice(s![modes.start * stretches..modes.end * stretches, ..]);
        add_lower_product(sum.view_mut(), own.t(), own);
    }
}

/// Sorts the bins into bands. A remainder too narrow to be one joins the last.
pub fn bands(bins: &[Bin]) -> Vec<Vec<&Bin>> {
    let length = bins[bins.len() - 1].modes.end as f64;
    let widening = length.powf(1.0 / BANDS).max(2.0);
    let mut bands = vec![vec![&bins[0]]];
    for bin in &bins[1..] {
        let (last, first_mode) = (bands.len() - 1, bin.modes.start as f64);
        if first_mode >= widening * bands[last][0].modes.start.max(1) as f64 && length >= 1.5 * first_mode {
            bands.push(vec![bin]);
        } else {
            bands[last].push(bin);
        }
    }
    bands
}
