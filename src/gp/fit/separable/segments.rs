//! The data of a likelihood, as stretches of equal length folded into even and odd halves.

use ndarray::{Array2, ArrayView2, Axis, CowArray, Ix2};
use rayon::prelude::*;

use crate::domain::{Result, Traces};
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::search::sampling;
use crate::numerics::reshaped;
use crate::numerics::toeplitz::{Half, fold};

/// Trials of over `EXACT_SAMPLES` are taken in steps, each conditioned on the `CONTEXT` samples before it: the density
/// of a stretch of `STRETCH` over that of its overlap with the one before.
const STRETCH: usize = 1024;
pub const CONTEXT: usize = 384;
/// Numbers in one half of a block, so that the block and its products stay in the cache.
const BLOCK_VALUES: usize = 1 << 14;
/// Data past this size are read again for every evaluation.
pub const CACHE_BYTES: usize = 240 << 20;

/// Stretches of one length, whose log densities count with one sign.
pub struct Group<'a> {
    pub length: usize,
    pub sign: f64,
    /// The trial and first sample of each.
    starts: Vec<(usize, usize)>,
    lfp: &'a dyn Traces,
    /// Block after block, the even half first. One large allocation gets huge pages, which fill far faster.
    cache: Vec<f64>,
}

impl<'a> Group<'a> {
    fn new(lfp: &'a dyn Traces, length: usize, sign: f64, starts: Vec<(usize, usize)>) -> Self {
        Self { length, sign, starts, lfp, cache: Vec::new() }
    }

    /// About `values` numbers, in stretches of at most `longest` spread evenly through the data.
    pub fn sample(lfp: &'a dyn Traces, longest: usize, values: usize) -> Result<Self> {
        let (length, starts) = sampling::stretches(lfp.shape(), longest, values);
        Self::new(lfp, length, 1.0, starts).cached()
    }

    /// The groups whose signed sum is the log likelihood of all the data.
    pub fn whole(lfp: &'a dyn Traces, cached: bool) -> Result<Vec<Self>> {
        let [trials, _, samples] = lfp.shape();
        let every_trial =
            |firsts: &[usize]| (0..trials).flat_map(|trial| firsts.iter().map(move |&first| (trial, first))).collect();
        let groups = if samples <= EXACT_SAMPLES {
            vec![Self::new(lfp, samples, 1.0, every_trial(&[0]))]
        } else {
            let firsts: Vec<usize> = (0..samples - CONTEXT).step_by(STRETCH - CONTEXT).collect();
            let (full, last) = firsts.split_at(firsts.len() - 1);
            vec![
                Self::new(lfp, STRETCH, 1.0, every_trial(full)),
                Self::new(lfp, samples - last[0], 1.0, every_trial(last)),
                Self::new(lfp, CONTEXT, -1.0, every_trial(&firsts[1..])),
            ]
        };
        let fits = cached && 8 * groups.iter().map(Self::values).sum::<usize>() <= CACHE_BYTES;
        groups.into_iter().map(|group| if fits { group.cached() } else { Ok(group) }).collect()
    }

    fn cached(self) -> Result<Self> {
        let mut cache = vec![0.0; self.values()];
        cache.par_chunks_mut(self.block_values()).enumerate().try_for_each(|(block, out)| -> Result<()> {
            let [even, odd] = self.read(block)?.map(|half| half.into_raw_vec_and_offset().0);
            out[..even.len()].copy_from_slice(&even);
            out[even.len()..].copy_from_slice(&odd);
            Ok(())
        })?;
        Ok(Self { cache, ..self })
    }

    pub fn count(&self) -> usize {
        self.starts.len()
    }

    pub fn values(&self) -> usize {
        self.count() * self.length * self.lfp.shape()[1]
    }

    pub fn per_block(&self) -> usize {
        // Long stretches have a basis too large for the cache, and need enough rows to pay for fetching it.
        let channels = self.lfp.shape()[1];
        (2 * BLOCK_VALUES / (self.length * channels)).max(288 / channels).max(1)
    }

    fn block_values(&self) -> usize {
        self.per_block() * self.length * self.lfp.shape()[1]
    }

    pub fn blocks(&self) -> usize {
        self.count().div_ceil(self.per_block())
    }

    /// Both halves of a block, each with a row for each coordinate and a column for each stretch and channel.
    pub fn block(&self, block: usize) -> Result<[CowArray<'_, f64, Ix2>; 2]> {
        let Some(values) = self.cache.chunks(self.block_values()).nth(block) else {
            return Ok(self.read(block)?.map(CowArray::from));
        };
        let shape = (self.length, values.len() / self.length);
        let both = ArrayView2::from_shape(shape, values).expect("a block has whole stretches");
        let (even, odd) = both.split_at(Axis(0), Half::Even.size(self.length));
        Ok([even.into(), odd.into()])
    }

    fn read(&self, block: usize) -> Result<[Array2<f64>; 2]> {
        let starts = &self.starts[block * self.per_block()..self.count().min((block + 1) * self.per_block())];
        let traces = sampling::read(self.lfp, self.length, starts)?;
        Ok(fold(reshaped(traces, (starts.len() * self.lfp.shape()[1], self.length)).view()))
    }
}
