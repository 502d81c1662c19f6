//! A signal averaged by the phase of a rhythm.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, Axis};
use num_complex::Complex64;
use rayon::prelude::*;

use super::dependence::Blocks;
use super::phase_bins::bin_of;
use super::phases::{Band, BandReader, strongest};
use super::signal::Signal;
use crate::domain::{Code, Error, Progress, Result, spans};
use crate::numerics::statistics::exact_mean;

const ROUND_TRIALS: usize = 32;
const POSITIONS_AT_ONCE: usize = 16;

/// The reference has the signal's trials, and covers the times of `samples`.
pub struct Cycle<'a> {
    pub signal: &'a Signal,
    pub reference: &'a Band,
    pub samples: Range<usize>,
    pub bins: usize,
    pub blocks: Blocks,
}

pub struct ByPhase {
    /// The position of the reference with the most power in the band, which gave the phase.
    pub reference: usize,
    /// (position, bin), as is the next.
    pub mean: Array2<f64>,
    pub standard_error: Array2<f64>,
    /// The samples in each bin.
    pub counts: Array1<f64>,
}

/// Of some trials: the sum s of each position's samples in each bin, and their count c.
struct Binned {
    sums: Array2<f64>,
    counts: Array1<f64>,
}

impl Binned {
    fn zeros(positions: usize, bins: usize) -> Self {
        Self { sums: Array2::zeros((positions, bins)), counts: Array1::zeros(bins) }
    }

    fn add(&mut self, other: &Self) {
        self.sums += &other.sums;
        self.counts += &other.counts;
    }
}

/// Sums over the blocks, each of which has its own s and c.
struct OverBlocks {
    /// Σ s and Σ c.
    total: Binned,
    /// Σ s², Σ s c and Σ c².
    squared_sums: Array2<f64>,
    products: Array2<f64>,
    squared_counts: Array1<f64>,
}

impl OverBlocks {
    fn zeros(positions: usize, bins: usize) -> Self {
        Self {
            total: Binned::zeros(positions, bins),
            squared_sums: Array2::zeros((positions, bins)),
            products: Array2::zeros((positions, bins)),
            squared_counts: Array1::zeros(bins),
        }
    }

    fn add(&mut self, block: Binned) {
        self.total.add(&block);
        self.squared_sums += &block.sums.pow2();
        self.squared_counts += &block.counts.pow2();
        self.products += &(block.sums * block.counts.insert_axis(Axis(0)));
    }
}

impl Cycle<'_> {
    pub fn memory_bytes(&self) -> u64 {
        let [_, positions, samples] = self.signal.traces.shape();
        let per_thread = self.reference.reader_values() + (4 * POSITIONS_AT_ONCE + 6) * samples;
        let energies = 64 * self.reference.shape()[1];
        8 * ((ROUND_TRIALS + 12) * positions * self.bins + energies + rayon::current_num_threads() * per_thread) as u64
    }

    /// Each trace first loses its mean.
    fn binned(&self, trial: usize, reader: &mut BandReader) -> Result<Binned> {
        let [_, positions, samples] = self.signal.traces.shape();
        let mut analytic = Array2::zeros((1, self.samples.len()));
        reader.read(trial, analytic.view_mut())?;
        if analytic.iter().all(|value| *value == Complex64::ZERO) {
            let detail = "the reference is flat in a trial, so it has no phase there; leave out that trial, or pick another position";
            return Err(Error::new(Code::ConstantData, detail));
        }
        let bins: Vec<usize> = analytic.iter().map(|&value| bin_of(value, self.bins)).collect();
        let mut binned = Binned::zeros(positions, self.bins);
        bins.iter().for_each(|&bin| binned.counts[bin] += 1.0);
        for part in spans(positions, POSITIONS_AT_ONCE) {
            let mut traces = Array3::zeros((1, part.len(), samples));
            self.signal.traces.read_into([trial, part.start, 0], traces.view_mut())?;
            for (position, trace) in part.zip(traces.rows()) {
                let (mean, mut sums) = (exact_mean(trace), binned.sums.row_mut(position));
                self.samples.clone().zip(&bins).for_each(|(sample, &bin)| sums[bin] += trace[sample] - mean);
            }
        }
        Ok(binned)
    }

    /// Bins every trial by the phase of `band`, which has one position.
    fn over_blocks(&self, band: &Band, times_ms: &[f64], progress: Progress) -> Result<OverBlocks> {
        let [trials, positions, _] = self.signal.traces.shape();
        let (mut block, mut sums) = (Binned::zeros(positions, self.bins), OverBlocks::zeros(positions, self.bins));
        for round in spans(trials, ROUND_TRIALS) {
            progress.report(round.start as f64 / trials as f64, "binning by phase");
            let tasks = round.clone().into_par_iter();
            let binned = tasks.map_init(|| band.reader(times_ms), |reader, trial| self.binned(trial, reader));
            for (trial, binned) in round.zip(binned.collect::<Result<Vec<_>>>()?) {
                block.add(&binned);
                if self.blocks.ends_with(trial) {
                    sums.add(std::mem::replace(&mut block, Binned::zeros(positions, self.bins)));
                }
            }
        }
        Ok(sums)
    }

    /// The mean is m = Σ s / Σ c, and its variance is B / (B − 1) · Σ (s − m c)² / (Σ c)² over the B blocks.
    pub fn run(&self, progress: Progress) -> Result<ByPhase> {
        let times_ms = self.signal.time.part(self.samples.clone()).times_ms();
        let reference = strongest(self.signal.traces.shape()[0], |trial| self.reference.energy(trial, &times_ms))?;
        let band = self.reference.with_positions(vec![reference]);
        let OverBlocks { total, squared_sums, products, squared_counts } =
            self.over_blocks(&band, &times_ms, progress)?;
        if total.counts.iter().any(|&count| count == 0.0) {
            let detail = format!(
                "some of the {} bins hold no sample; give fewer bins, more trials, or a window_ms of at least one cycle",
                self.bins
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        let (mean, blocks) = (&total.sums / &total.counts, self.blocks.count as f64);
        // Σ (s − m c)² = Σ s² − 2 m Σ s c + m² Σ c².
        let scatter = squared_sums - 2.0 * &mean * products + mean.pow2() * squared_counts;
        if !scatter.sum().is_finite() {
            return Err(Error::overflowed("the average"));
        }
        let standard_error =
            scatter.mapv(|scatter| (scatter.max(0.0) * blocks / (blocks - 1.0)).sqrt()) / &total.counts;
        Ok(ByPhase { reference, mean, standard_error, counts: total.counts })
    }
}
