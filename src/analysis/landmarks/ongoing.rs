//! The LFP down one shank, cut into segments and pooled into groups.

use std::sync::Arc;

use ndarray::{Array3, Axis, s};
use rayon::prelude::*;

use super::resampling::{Finding, GROUPS};
use crate::domain::{Result, TimeAxis, Traces};

const SEGMENT_MS: f64 = 500.0;
/// A shorter segment may have no frequency in the crossover's low band.
const SHORTEST_MS: f64 = 120.0;
const FEWEST_SEGMENTS: usize = 8;
/// A longer recording is sampled evenly.
const MOST_SEGMENTS: usize = 512;

pub struct Ongoing {
    lfp: Arc<dyn Traces>,
    /// Of a segment.
    pub time: TimeAxis,
    /// Each segment's trial and first sample.
    segments: Vec<[usize; 2]>,
    /// Ascending, with the channels at each.
    pub depths_um: Vec<f64>,
    pub rows: Vec<Vec<usize>>,
}

impl Ongoing {
    pub fn new(lfp: Arc<dyn Traces>, time: TimeAxis, depths_um: Vec<f64>, rows: Vec<Vec<usize>>) -> Finding<Self> {
        let samples = time.samples.min((SEGMENT_MS / time.step_ms()).ceil() as usize);
        let (each, time) = (time.samples / samples, time.part(0..samples));
        let count = lfp.shape()[0] * each;
        if count < FEWEST_SEGMENTS || time.duration_ms() < SHORTEST_MS {
            return Err(format!(
                "it needs {FEWEST_SEGMENTS} trials of {SHORTEST_MS} ms, or {} s of LFP, and there are {} of {} ms",
                FEWEST_SEGMENTS as f64 * SEGMENT_MS / 1000.0,
                lfp.shape()[0],
                (lfp.shape()[2] as f64 * time.step_ms()).round()
            ));
        }
        let kept = count.min(MOST_SEGMENTS);
        let segments = (0..kept).map(|nth| nth * count / kept).map(|nth| [nth / each, nth % each * samples]).collect();
        Ok(Self { lfp, time, segments, depths_um, rows })
    }

    pub fn memory_bytes(&self) -> u64 {
        let segment = self.lfp.shape()[1] * self.time.samples;
        8 * (4 * rayon::current_num_threads() * segment + 200 * GROUPS * self.rows.len()) as u64
    }

    /// (group, depth, anything): for each group, the mean of what `measure` gives for its (1, channel, time) segments.
    pub fn by_group(
        &self,
        columns: usize,
        measure: impl Fn(Array3<f64>) -> Result<ndarray::Array2<f64>> + Sync,
    ) -> Result<Array3<f64>> {
        let groups = self.segments.len().min(GROUPS);
        let mut means = Array3::zeros((groups, self.rows.len(), columns));
        means.axis_iter_mut(Axis(0)).into_par_iter().enumerate().try_for_each(|(group, mut mean)| {
            let own = self.segments[group..].iter().step_by(groups);
            let share = 1.0 / own.len() as f64;
            own.into_iter().try_for_each(|&[trial, first]| {
                let segment = self.lfp.read(trial..trial + 1, first..first + self.time.samples)?;
                measure(segment).map(|values| mean.scaled_add(share, &values.slice(s![.., ..columns])))
            })
        })?;
        Ok(means)
    }
}
