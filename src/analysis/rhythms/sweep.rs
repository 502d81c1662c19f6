//! One pass over the trials of some bands, which gives their phases and the locking between them.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayViewMut3, Axis, s};
use num_complex::Complex64;
use rayon::prelude::*;

use super::locking::{Locking, set_phasors};
use super::phases::Band;
use crate::domain::{Error, Progress, Result, TraceSink, spans};

/// Trials whose phases are held at once, and how many of them one task reads.
const TRIALS_AT_ONCE: usize = 64;
const TRIALS_PER_TASK: usize = 4;

/// The nodes are the positions of each band in turn. All bands have the same trials.
pub struct Sweep<'a> {
    pub bands: &'a [Band],
    pub times_ms: &'a [f64],
    /// Which of those times have their phases written, and which their analytic signal kept.
    pub written: Range<usize>,
    pub kept: Range<usize>,
}

impl Sweep<'_> {
    /// Each band's nodes.
    pub fn nodes(&self) -> impl Iterator<Item = Range<usize>> {
        self.bands.iter().scan(0, |end, band| {
            *end += band.shape()[1];
            Some(*end - band.shape()[1]..*end)
        })
    }

    /// The trials, the nodes and the times.
    fn shape(&self) -> [usize; 3] {
        [self.bands[0].shape()[0], self.bands.iter().map(|band| band.shape()[1]).sum(), self.times_ms.len()]
    }

    pub fn memory_bytes(&self) -> u64 {
        let [trials, nodes, times] = self.shape();
        let per_thread = self.bands.iter().map(Band::reader_values).sum::<usize>() + 3 * nodes * times;
        let shared = (4 * nodes + 2 * TRIALS_AT_ONCE) * nodes * times + 2 * trials * nodes * self.kept.len();
        8 * (shared + per_thread * rayon::current_num_threads()) as u64
    }

    /// Gives the locking at every time, and the analytic signal as (trial, node, kept time).
    /// `no_phase` words the error for a trial and a node that have none.
    pub fn run(
        &self,
        phases_rad: &dyn TraceSink,
        no_phase: impl Fn(usize, usize) -> Error + Sync,
        progress: Progress,
    ) -> Result<(Locking, Array3<Complex64>)> {
        let [trials, nodes, times] = self.shape();
        let read = |first: usize, mut phasors: ArrayViewMut3<f64>, mut kept: ArrayViewMut3<Complex64>| {
            let mut readers: Vec<_> = self.bands.iter().map(|band| band.reader(self.times_ms)).collect();
            let mut analytic = Array2::zeros((nodes, times));
            for (trial, (phasors, mut kept)) in (first..).zip(phasors.outer_iter_mut().zip(kept.outer_iter_mut())) {
                for (reader, nodes) in readers.iter_mut().zip(self.nodes()) {
                    reader.read(trial, analytic.slice_mut(s![nodes, ..]))?;
                }
                set_phasors(phasors, analytic.view()).map_err(|node| no_phase(trial, node))?;
                kept.assign(&analytic.slice(s![.., self.kept.clone()]));
                let phases = analytic.slice(s![.., self.written.clone()]).mapv(Complex64::arg);
                phases_rad.write([trial, 0, 0], phases.view().insert_axis(Axis(0)))?;
            }
            Ok(())
        };
        let mut locking = Locking::new(nodes, times);
        let mut kept = Array3::zeros((trials, nodes, self.kept.len()));
        let mut phasors = Array3::zeros((TRIALS_AT_ONCE.min(trials), times, 2 * nodes));
        for round in spans(trials, TRIALS_AT_ONCE) {
            progress.report(round.start as f64 / trials as f64, "filtering");
            let mut phasors = phasors.slice_mut(s![..round.len(), .., ..]);
            let mut kept = kept.slice_mut(s![round.clone(), .., ..]);
            let tasks = phasors.axis_chunks_iter_mut(Axis(0), TRIALS_PER_TASK);
            let tasks = tasks.zip(kept.axis_chunks_iter_mut(Axis(0), TRIALS_PER_TASK));
            let tasks: Vec<_> = round.step_by(TRIALS_PER_TASK).zip(tasks).collect();
            // All tasks finish, so the error is that of the first trial at fault, whatever the threads do.
            let done: Vec<Result<()>> =
                tasks.into_par_iter().map(|(first, (phasors, kept))| read(first, phasors, kept)).collect();
            done.into_iter().collect::<Result<()>>()?;
            locking.add(phasors.view());
        }
        Ok((locking, kept))
    }
}
