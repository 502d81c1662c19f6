//! Samples that a file keeps in blocks, with other things between them.

use std::sync::Arc;

use ndarray::{Array3, ArrayViewMut3, s};

use super::views::Permuted;
use super::{Dense, Element};
use crate::domain::{Result, Traces, spans};
use crate::formats::bytes::Blob;

/// Numbers read at once, where blocks are smaller than this.
const READ_VALUES: usize = 1 << 16;

/// Blocks of one size that follow one another.
#[derive(Clone)]
pub struct Blocks {
    pub body: Blob,
    pub bytes: usize,
}

impl Blocks {
    /// How many are whole.
    pub fn count(&self) -> usize {
        (self.body.len() / self.bytes.max(1) as u64) as usize
    }

    /// What each block holds from `offset` on, one channel after another, as (1, channel, time).
    pub fn signal(&self, offset: usize, element: Element, channels: usize, samples: usize) -> Result<Arc<dyn Traces>> {
        let start = self.body.after((offset as u64).min(self.body.len()))?;
        let dense = |shape| Dense::new(start, element, shape).spaced(self.bytes);
        Ok(match samples {
            1 => Arc::new(Permuted::new(dense([self.count(), 1, channels]), [1, 2, 0])),
            _ => Arc::new(Unfolded(dense([self.count(), channels, samples]))),
        })
    }

    /// The number at `offset` in each block, as one trace.
    pub fn field(&self, offset: usize, element: Element) -> Result<Arc<dyn Traces>> {
        self.signal(offset, element, 1, 1)
    }

    /// Calls `visit` with the bytes of each block, in order.
    pub fn each(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut buffer = Vec::new();
        for some in spans(self.count(), (1 << 18) / self.bytes.max(1)) {
            buffer.resize(some.len() * self.bytes, 0);
            self.body.read_at(some.start as u64 * self.bytes as u64, &mut buffer)?;
            buffer.chunks(self.bytes.max(1)).try_for_each(&mut visit)?;
        }
        Ok(())
    }
}

/// (block, channel, sample of the block) as (1, channel, time).
struct Unfolded(Dense);

impl Traces for Unfolded {
    fn shape(&self) -> [usize; 3] {
        let [blocks, channels, block] = self.0.shape();
        [1, channels, blocks * block]
    }

    fn read_into(&self, [_, channel, first]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        if out.is_empty() {
            return Ok(());
        }
        let (block, (_, channels, samples)) = (self.0.shape()[2], out.dim());
        let (first_block, end) = (first / block, first + samples);
        // The samples that are wanted of a block, as counted in it and as counted in `out`.
        let wanted = |index: usize| {
            let start = (first_block + index) * block;
            let (from, to) = (start.max(first), end.min(start + block));
            (from - start..to - start, from - first..to - first)
        };
        for some in spans(end.div_ceil(block) - first_block, READ_VALUES / (channels * block)) {
            if some.len() == 1 {
                let (within, place) = wanted(some.start);
                self.0
                    .read_into([first_block + some.start, channel, within.start], out.slice_mut(s![.., .., place]))?;
                continue;
            }
            let mut values = Array3::zeros((some.len(), channels, block));
            self.0.read_into([first_block + some.start, channel, 0], values.view_mut())?;
            for (index, values) in some.zip(values.outer_iter()) {
                let (within, place) = wanted(index);
                out.slice_mut(s![0, .., place]).assign(&values.slice(s![.., within]));
            }
        }
        Ok(())
    }
}
