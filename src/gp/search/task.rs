//! What a fit is given, and what it gives back.

use ndarray::Axis;
use rayon::prelude::*;

use super::report::Report;
use crate::domain::{Code, Error, ModelSpec, Reference, Result, TimeAxis, Traces, Warning, blocks};
use crate::gp::model::Model;
use crate::gp::parts::layout::Layout;

pub const DEFAULT_RESTARTS: usize = 10;

/// What to fit, and to what.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub spec: &'a ModelSpec,
    pub layout: &'a Layout,
    /// The layout's channels, finite and not constant.
    pub lfp: &'a dyn Traces,
    pub time: TimeAxis,
    pub restarts: usize,
    pub seed: u64,
}

#[derive(Clone, Debug)]
pub struct Estimate {
    pub model: Model,
    pub report: Report,
    /// The family's own. `Task::fit` passes them on.
    pub warnings: Vec<Warning>,
}

/// The mean square of the data, after a free reference has removed the mean over channels.
pub fn mean_square(lfp: &dyn Traces, reference: Reference) -> Result<f64> {
    let shape = lfp.shape();
    let sums = |(trials, samples)| -> Result<[f64; 2]> {
        let mut block = lfp.read(trials, samples)?;
        let squares = |block: &ndarray::Array3<f64>| block.flatten().dot(&block.flatten());
        let raw = squares(&block);
        if reference == Reference::Free {
            block -= &(block.sum_axis(Axis(1)) / shape[1] as f64).insert_axis(Axis(1));
            return Ok([raw, squares(&block)]);
        }
        Ok([raw, raw])
    };
    let parts = blocks(shape, 1 << 15).collect::<Vec<_>>().into_par_iter().map(sums).collect::<Result<Vec<_>>>()?;
    let [raw, kept] =
        [0, 1].map(|which| parts.iter().map(|part| part[which]).sum::<f64>() / shape.iter().product::<usize>() as f64);
    if !(1e-40..1e40).contains(&raw) {
        return Err(Error::invalid(format!(
            "the selected data have an RMS of {:e} µV, which is no LFP; check the upload's unit",
            raw.sqrt()
        )));
    }
    if kept < 1e-24 * raw {
        return Err(Error::new(
            Code::ConstantData,
            "every selected channel holds the same signal, so a free reference leaves nothing; check the file and its axes",
        ));
    }
    Ok(kept)
}
