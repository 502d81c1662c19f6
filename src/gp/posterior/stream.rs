//! Passes a recording through a linear estimator a block at a time, so that memory does not follow its size.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array3, ArrayView1, ArrayView2, ArrayView3, Axis, NewAxis, s};
use rayon::prelude::*;

use super::intervals::{Bounds, Spread};
use super::moments::Moments;
use super::output::Output;
use crate::domain::{Code, Error, Progress, Result, TraceSink, Traces, blocks, spans};

/// Numbers in the larger of a block's input and output.
const BLOCK_VALUES: usize = 1 << 15;
/// Trials are shared among at most this many tasks. The split is fixed, so the digits are too.
const TASKS: usize = 8;
/// Of one window.
pub const MOST_PLACES: usize = 4096;
const MAP_SAMPLES: usize = 1024;

/// Where each output goes. Those without trials are written as one trial.
pub type Sinks<'a> = [(Output, &'a dyn TraceSink)];

/// Trials, and where what is estimated of them goes.
pub struct Pass<'a> {
    pub lfp: &'a dyn Traces,
    pub sinks: &'a Sinks<'a>,
    pub progress: Progress<'a>,
}

/// Windows that are alike but for where they stand.
#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub samples: usize,
    /// The times wanted of each window, in samples from its first.
    pub places: Vec<f64>,
    /// For each window, its first sample, and the index of its first time among all those wanted.
    pub starts: Vec<(usize, usize)>,
}

impl Piece {
    /// Gives each of `places` to a window of `samples` in which it is at least `margin` from an end, other than the trial's own.
    pub fn cover(places: &[f64], trial_samples: usize, samples: usize, margin: usize) -> Vec<Self> {
        let hop = samples.saturating_sub(2 * margin).max(1);
        let first_sample = |place: f64| {
            (((place - margin as f64) / hop as f64) as usize).saturating_mul(hop).min(trial_samples - samples)
        };
        let (mut pieces, mut index) = (Vec::<Self>::new(), 0);
        for run in places.chunk_by(|a, b| first_sample(*a) == first_sample(*b)).flat_map(|run| run.chunks(MOST_PLACES))
        {
            let first = first_sample(run[0]);
            let local: Vec<f64> = run.iter().map(|place| place - first as f64).collect();
            match pieces.last_mut().filter(|piece| piece.places == local) {
                Some(piece) => piece.starts.push((first, index)),
                None => pieces.push(Self { samples, places: local, starts: vec![(first, index)] }),
            }
            index += run.len();
        }
        pieces
    }
}

/// The single-trial means that these outputs need, each once.
fn means_of(sinks: &Sinks) -> Vec<Output> {
    sinks.iter().filter_map(|(output, _)| output.mean()).fold(Vec::new(), |mut means, mean| {
        means.extend((!means.contains(&mean)).then_some(mean));
        means
    })
}

/// What an estimator makes of a block of windows, each as (trial, position, time).
pub struct Estimates {
    /// The `means_of` the outputs, in that order.
    pub means: Vec<Array3<f64>>,
    /// The CSD at the other radii that intervals allow for.
    pub at_other_radii: Vec<Array3<f64>>,
}

pub type Estimator<'a> = dyn Fn(ArrayView3<f64>) -> Estimates + Sync + 'a;

/// What a pass takes, in windows of `wide` samples or times: each thread's block, each task's moments, and the pieces.
pub fn memory_bytes([channels, positions]: [usize; 2], wide: usize, times: usize, outputs: &[Output]) -> u64 {
    let radii = if outputs.iter().any(Output::is_bound) { 3 } else { 1 };
    let block = |rows: usize| rows.max(96) * wide;
    let at_work = 4 * block(channels) + (outputs.len() + 3 * radii) * block(positions);
    let moments = 2 * (TASKS + 1) * radii * positions * wide;
    8 * (rayon::current_num_threads() * at_work + moments + 3 * times + (1 << 20)) as u64
}

/// What [`apply_maps`] takes beside its maps.
pub fn maps_bytes([_, channels, samples]: [usize; 3], [positions, times]: [usize; 2], outputs: &[Output]) -> u64 {
    let is_at_samples = times == samples;
    let wide = samples.min(MAP_SAMPLES).max(if is_at_samples { 0 } else { times.min(MOST_PLACES) });
    memory_bytes([channels, positions], wide, times, outputs)
}

/// One pass over a recording.
pub struct Stream<'a> {
    lfp: &'a dyn Traces,
    sinks: &'a Sinks<'a>,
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
            means: means_of(sinks),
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
        piece.starts.par_iter().try_for_each(|&(first_sample, first_time)| {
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

/// Passes a recording through (position, channel) maps that look at one moment at a time. `samples` are those wanted.
pub fn apply_maps(pass: &Pass, csd_map: ArrayView2<f64>, lfp_map: ArrayView2<f64>, samples: &[f64]) -> Result<()> {
    let stream = Stream::new(pass, csd_map.nrows(), samples.len());
    let trial_samples = pass.lfp.shape()[2];
    Piece::cover(samples, trial_samples, trial_samples.min(MAP_SAMPLES), 0).iter().try_for_each(|piece| {
        let wanted: Vec<usize> = piece.places.iter().map(|&place| place as usize).collect();
        let every_sample = wanted.iter().copied().eq(0..piece.samples);
        let estimate = |block: ArrayView3<f64>| {
            let block =
                if every_sample { ndarray::CowArray::from(block) } else { block.select(Axis(2), &wanted).into() };
            let mapped = |mean: &Output| {
                let map = if *mean == Output::CSD { csd_map.view() } else { lfp_map.view() };
                let mut values = Array3::zeros((block.dim().0, map.nrows(), wanted.len()));
                values
                    .outer_iter_mut()
                    .zip(block.outer_iter())
                    .for_each(|(out, trial)| crate::numerics::linalg::product_into(out, map, trial));
                values
            };
            Estimates { means: stream.means.iter().map(mapped).collect(), at_other_radii: Vec::new() }
        };
        stream.run(piece, &estimate, &[])
    })
}
