//! Passes a recording through a linear estimator a block at a time, so that memory does not follow its size.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array3, ArrayView1, ArrayView3, Axis, NewAxis, s};
use rayon::prelude::*;

use super::intervals::{Bounds, Spread};
use super::moments::Moments;
use super::output::{Output, radii_for};
use super::pieces::{Piece, Start};
use crate::domain::{Code, Error, Progress, Result, TraceSink, Traces, blocks, spans};
use crate::numerics::distinct;

/// Numbers in the larger of a block's input and output.
const BLOCK_VALUES: usize = 1 << 15;
/// Trials are shared among at most this many tasks. The split is fixed, so the digits are too.
const TASKS: usize = 8;

/// Where each output goes. Those without trials are written as one trial.
pub type Sinks<'a> = [(Output, &'a dyn TraceSink)];

/// Trials, and where what is estimated of them goes.
pub struct Pass<'a> {
    pub lfp: &'a dyn Traces,
    pub sinks: &'a Sinks<'a>,
    pub progress: Progress<'a>,
}

/// What an estimator makes of a block of windows, each as (trial, position, time).
pub struct Estimates {
    /// One for each of the stream's `means`.
    pub means: Vec<Array3<f64>>,
    /// The CSD at the other radii that intervals allow for.
    pub at_other_radii: Vec<Array3<f64>>,
}

pub type Estimator<'a> = dyn Fn(ArrayView3<f64>) -> Estimates + Sync + 'a;

/// What a pass takes, in windows of `wide` samples or times: each thread's block, each task's moments, and the pieces.
pub fn memory_bytes([channels, positions]: [usize; 2], wide: usize, times: usize, outputs: &[Output]) -> u64 {
    let radii = radii_for(outputs);
    let block = |rows: usize| rows.max(96) * wide;
    let at_work = 4 * block(channels) + (outputs.len() + 3 * radii) * block(positions);
    let moments = 2 * (TASKS + 1) * radii * positions * wide;
    8 * (rayon::current_num_threads() * at_work + moments + 3 * times + (1 << 20)) as u64
}

/// One pass over a recording.
pub struct Stream<'a> {
    lfp: &'a dyn Traces,
    sinks: &'a Sinks<'a>,
    /// The single-trial means that the outputs need.
    pub means: Vec<Output>,
    positions: usize,
    progress: Progress<'a>,
    done: AtomicUsize,
    total: usize,
}

impl<'a> Stream<'a> {
    pub fn new(&Pass { lfp, sinks, progress }: &Pass<'a>, positions: usize, times: usize) -> Self {
        Self {
            lfp,
            sinks,
            means: distinct(sinks.iter().filter_map(|(output, _)| output.mean())),
            positions,
            progress,
            done: AtomicUsize::new(0),
            total: lfp.shape()[0] * times,
        }
    }

    fn wants(&self, outputs: &[Output]) -> bool {
        self.sinks.iter().any(|(wanted, _)| outputs.contains(wanted))
    }

    pub fn has_bounds(&self) -> bool {
        self.sinks.iter().any(|(output, _)| output.is_bound())
    }

    /// Writes one piece. `spreads` has one for each radius where intervals are wanted, the model's own first.
    pub fn run(&self, piece: &Piece, estimate: &Estimator, spreads: &[Spread]) -> Result<()> {
        let [trials, channels, _] = self.lfp.shape();
        if self.means.is_empty() {
            return Ok(());
        }
        let at_once = (BLOCK_VALUES / (channels.max(self.positions) * piece.samples.max(piece.places.len())))
            .max(96 / channels.max(self.positions))
            .max(1);
        piece.starts.par_iter().try_for_each(|&Start { sample: first_sample, time: first_time }| {
            let task = |own: Range<usize>| {
                let mut moments = Vec::new();
                for part in spans(own.len(), at_once) {
                    let trials = own.start + part.start..own.start + part.end;
                    let block = self.lfp.read(trials.clone(), first_sample..first_sample + piece.samples)?;
                    self.write_trials([trials.start, 0, first_time], &estimate(block.view()), spreads, &mut moments)?;
                    let more = part.len() * piece.places.len();
                    let done = self.done.fetch_add(more, Ordering::Relaxed) + more;
                    self.progress.report(done as f64 / self.total as f64, "predicting");
                }
                Ok(moments)
            };
            let tasks: Vec<_> = spans(trials, trials.div_ceil(TASKS).max(at_once)).collect();
            let merged = |a: Vec<Moments>, b: Vec<Moments>| a.into_iter().zip(b).map(|(a, b)| a.merged(b)).collect();
            let moments = tasks.into_par_iter().map(task).collect::<Result<Vec<_>>>()?.into_iter().reduce(merged);
            self.write_average([0, 0, first_time], &moments.unwrap_or_default(), spreads)
        })
    }

    /// Writes what has trials, and adds the CSD at each radius to its `moments` where an average is wanted.
    fn write_trials(
        &self,
        origin: [usize; 3],
        found: &Estimates,
        spreads: &[Spread],
        moments: &mut Vec<Moments>,
    ) -> Result<()> {
        for (mean, values) in self.means.iter().zip(&found.means) {
            self.write(mean, origin, values.view())?;
        }
        let Some(own) = self.means.iter().position(|mean| *mean == Output::CSD) else { return Ok(()) };
        let csds: Vec<&Array3<f64>> = [&found.means[own]].into_iter().chain(&found.at_other_radii).collect();
        if self.wants(&[Output::CsdLow, Output::CsdHigh]) {
            let Bounds { low, high } = Bounds::of_trials(&csds, spreads);
            self.write(&Output::CsdLow, origin, low.view())?;
            self.write(&Output::CsdHigh, origin, high.view())?;
        }
        let needs_scatter = self.wants(&[Output::EvokedCsdSe, Output::EvokedCsdLow, Output::EvokedCsdHigh]);
        if self.lfp.shape()[0] == 1 && !needs_scatter {
            // One trial is its own average.
            return self.write(&Output::EvokedCsd, origin, csds[0].view());
        }
        if needs_scatter || self.wants(&[Output::EvokedCsd]) {
            moments.resize_with(csds.len(), Moments::default);
            for (moments, csd) in moments.iter_mut().zip(csds) {
                csd.outer_iter().for_each(|trial| moments.add(trial));
            }
        }
        Ok(())
    }

    fn write_average(&self, origin: [usize; 3], moments: &[Moments], spreads: &[Spread]) -> Result<()> {
        let Some(own) = moments.first() else { return Ok(()) };
        self.write(&Output::EvokedCsd, origin, own.mean.view().insert_axis(Axis(0)))?;
        if self.wants(&[Output::EvokedCsdSe]) {
            self.write(&Output::EvokedCsdSe, origin, own.variance_of_mean().sqrt().view().insert_axis(Axis(0)))?;
        }
        if self.wants(&[Output::EvokedCsdLow, Output::EvokedCsdHigh]) {
            let Bounds { low, high } = Bounds::of_average(moments, spreads);
            self.write(&Output::EvokedCsdLow, origin, low.view())?;
            self.write(&Output::EvokedCsdHigh, origin, high.view())?;
        }
        Ok(())
    }

    /// Writes an output that has one value for each position, at all of `times`. Whole rows go in order, which the disk
    /// takes fastest.
    pub fn write_constant(&self, output: &Output, values: ArrayView1<f64>, times: usize) -> Result<()> {
        blocks([values.len(), 1, times], 1 << 17).try_for_each(|(positions, times)| {
            let column = values.slice(s![NewAxis, positions.clone(), NewAxis]);
            let block = Array3::zeros((1, positions.len(), times.len())) + column;
            self.write(output, [0, positions.start, times.start], block.view())
        })
    }

    /// Writes a block of an output, if it is wanted.
    pub fn write(&self, output: &Output, origin: [usize; 3], values: ArrayView3<f64>) -> Result<()> {
        let Some((_, sink)) = self.sinks.iter().find(|(wanted, _)| wanted == output) else { return Ok(()) };
        if !values.sum().is_finite() {
            return Err(Error::new(
                Code::NumericalFailure,
                format!("{output} overflowed; check the unit of the data and the model's variances"),
            ));
        }
        sink.write(origin, values)
    }
}
