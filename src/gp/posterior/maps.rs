//! The other CSD methods, which are linear maps of the channels at one instant, through the posterior's stream.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis};

use super::output::Output;
use super::pieces::{MOST_PLACES, Piece};
use super::stream::{Estimates, Pass, Stream, memory_bytes};
use crate::domain::Result;
use crate::numerics::linalg::product_into;

const MAP_SAMPLES: usize = 1024;

/// What [`apply_maps`] takes beside its maps.
pub fn maps_bytes([_, channels, samples]: [usize; 3], [positions, times]: [usize; 2], outputs: &[Output]) -> u64 {
    let is_at_samples = times == samples;
    let wide = samples.min(MAP_SAMPLES).max(if is_at_samples { 0 } else { times.min(MOST_PLACES) });
    memory_bytes([channels, positions], wide, times, outputs)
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
                for (out, trial) in values.outer_iter_mut().zip(block.outer_iter()) {
                    product_into(out, map, trial);
                }
                values
            };
            Estimates { means: stream.means.iter().map(mapped).collect(), at_other_radii: Vec::new() }
        };
        stream.run(piece, &estimate, &[])
    })
}
