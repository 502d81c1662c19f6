//! Arrays of (trial, channel, time) that may be too large for memory.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use ndarray::{Array3, ArrayView3, ArrayViewMut3, s};

use super::Result;

/// An array of (trial, channel or position, time) that is read a block at a time, from any thread.
pub trait Traces: Send + Sync {
    fn shape(&self) -> [usize; 3];

    /// Fills `out` with the block whose first element is at `origin`. The block lies inside the array.
    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()>;

    /// Every channel over these trials and samples.
    fn read(&self, trials: Range<usize>, samples: Range<usize>) -> Result<Array3<f64>> {
        let mut block = Array3::zeros((trials.len(), self.shape()[1], samples.len()));
        self.read_into([trials.start, 0, samples.start], block.view_mut())?;
        Ok(block)
    }

    /// Fills `out` with these trials and channels, in the order given, from `sample` on.
    fn read_picked(
        &self,
        trials: &[usize],
        channels: &[usize],
        sample: usize,
        mut out: ArrayViewMut3<f64>,
    ) -> Result<()> {
        for (trial_places, trial) in runs(trials) {
            for (channel_places, channel) in runs(channels) {
                self.read_into([trial, channel, sample], out.slice_mut(s![trial_places.clone(), channel_places, ..]))?;
            }
        }
        Ok(())
    }
}

/// Each run of consecutive indices, as its places in the list and its first index.
fn runs(indices: &[usize]) -> impl Iterator<Item = (Range<usize>, usize)> {
    indices.chunk_by(|a, b| a + 1 == *b).scan(0, |place, run| {
        *place += run.len();
        Some((*place - run.len()..*place, run[0]))
    })
}

/// An array of (trial, channel or position, time) that is written a block at a time, in any order, from any thread.
pub trait TraceSink: Send + Sync {
    fn write(&self, origin: [usize; 3], block: ArrayView3<f64>) -> Result<()>;
}

impl Traces for Array3<f64> {
    fn shape(&self) -> [usize; 3] {
        self.dim().into()
    }

    fn read_into(&self, [i, j, k]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, channels, samples) = out.dim();
        out.assign(&self.slice(s![i..i + trials, j..j + channels, k..k + samples]));
        Ok(())
    }
}

impl Traces for Arc<dyn Traces> {
    fn shape(&self) -> [usize; 3] {
        (**self).shape()
    }

    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        (**self).read_into(origin, out)
    }
}

/// Equally long stretches of other traces, as trials.
pub struct Cuts {
    pub whole: Arc<dyn Traces>,
    pub starts: Vec<Cut>,
    pub samples: usize,
}

/// Where a stretch starts.
#[derive(Clone, Copy)]
pub struct Cut {
    pub trial: usize,
    pub sample: usize,
}

impl Traces for Cuts {
    fn shape(&self) -> [usize; 3] {
        [self.starts.len(), self.whole.shape()[1], self.samples]
    }

    fn read_into(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        (0..out.dim().0).try_for_each(|index| {
            let start = self.starts[trial + index];
            self.whole
                .read_into([start.trial, channel, start.sample + sample], out.slice_mut(s![index..=index, .., ..]))
        })
    }
}

impl TraceSink for Mutex<Array3<f64>> {
    fn write(&self, [i, j, k]: [usize; 3], block: ArrayView3<f64>) -> Result<()> {
        let (trials, channels, samples) = block.dim();
        let mut array = self.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        array.slice_mut(s![i..i + trials, j..j + channels, k..k + samples]).assign(&block);
        Ok(())
    }
}

/// Cuts `0..count` into consecutive ranges of at most `most`.
pub fn spans(count: usize, most: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let most = most.max(1);
    (0..count).step_by(most).map(move |start| start..count.min(start.saturating_add(most)))
}

/// Covers an array with (trials, samples) blocks of every channel, each of about `values` numbers.
/// A trial is cut only when it is larger than that.
pub fn blocks(
    [trials, channels, samples]: [usize; 3],
    values: usize,
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    let samples_at_once = values / channels.max(1);
    spans(trials, samples_at_once / samples.max(1))
        .flat_map(move |trials| spans(samples, samples_at_once).map(move |samples| (trials.clone(), samples)))
}
