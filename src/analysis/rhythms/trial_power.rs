//! The wavelet power of single trials, for a contrast.

use std::sync::OnceLock;

use ndarray::{Array3, ArrayViewMut3, Axis, s};
use num_complex::Complex64;

use super::signal::Signal;
use super::wavelets::{Bank, WorkingValues};
use crate::domain::{Error, Progress, Result, Traces};

/// In dB, as (trial, each frequency of each position in turn, time). It can be read once it has been computed.
///
/// It is 0 within a wavelet's reach of a trial's end, so that nothing is found there.
pub struct TrialPower {
    signal: Signal,
    bank: Bank,
    /// The points of the bank's grid that are kept.
    points: Vec<usize>,
    /// For each wavelet, the points whose mean is taken from each trial's.
    baselines: Option<Vec<Vec<usize>>>,
    /// (row, trial, time).
    decibels: OnceLock<Array3<f32>>,
}

impl TrialPower {
    pub fn new(signal: Signal, bank: Bank, points: Vec<usize>, baselines: Option<Vec<Vec<usize>>>) -> Self {
        Self { signal, bank, points, baselines, decibels: OnceLock::new() }
    }

    pub fn memory_bytes(&self) -> u64 {
        let WorkingValues { shared, of_position } = self.bank.working_values();
        (4 * self.shape().iter().product::<usize>() + 8 * (shared + rayon::current_num_threads() * of_position)) as u64
    }

    pub fn compute(&self, progress: Progress) -> Result<()> {
        let ([trials, rows, times], bank) = (self.shape(), &self.bank);
        let (planned, times_ms) = (bank.planned(), bank.grid.times_ms(bank.time));
        let mut decibels = Array3::zeros((rows, trials, times));
        for (position, mut of_position) in decibels.axis_chunks_iter_mut(Axis(0), bank.wavelets.len()).enumerate() {
            progress.report((position * bank.wavelets.len()) as f64 / rows as f64, "wavelets");
            let mut states: Vec<_> = of_position.outer_iter_mut().enumerate().collect();
            planned.each(&self.signal, position, &mut states, |(row, out), trial, transform: &[Complex64]| {
                let level = |point: &usize| 10.0 * (transform[*point].norm_sqr() + 1e-30).log10();
                let mean = |points: &Vec<usize>| points.iter().map(level).sum::<f64>() / points.len() as f64;
                let baseline = self.baselines.as_ref().map_or(0.0, |baselines| mean(&baselines[*row]));
                let clear_ms = bank.wavelets[*row].clear_ms(bank.time);
                for (out, point) in out.row_mut(trial).iter_mut().zip(&self.points) {
                    *out = if clear_ms.contains(&times_ms[*point]) { (level(point) - baseline) as f32 } else { 0.0 };
                }
            })?;
        }
        self.decibels.get_or_init(|| decibels);
        Ok(())
    }
}

impl Traces for TrialPower {
    fn shape(&self) -> [usize; 3] {
        let [trials, positions, _] = self.signal.traces.shape();
        [trials, positions * self.bank.wavelets.len(), self.points.len()]
    }

    fn read_into(&self, [trial, row, time]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let decibels = self.decibels.get().ok_or_else(|| Error::internal("power is read before it is computed"))?;
        let (trials, rows, times) = out.dim();
        let block = decibels.slice(s![row..row + rows, trial..trial + trials, time..time + times]);
        out.zip_mut_with(&block.permuted_axes([1, 0, 2]), |out, value| *out = f64::from(*value));
        Ok(())
    }
}
