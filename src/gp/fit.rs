//! Fitting a model of either family.

use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array3, Axis};
use rayon::prelude::*;

use super::layout::Layout;
use super::model::{Model, Process};
use super::posterior::Window;
use super::report::Report;
use super::residuals::LeftOut;
use super::{choice, sampling, separable, spectral};
use crate::domain::{Code, Error, Family, ModelSpec, Progress, Reference, Result, TimeAxis, Traces, Warning, blocks};
use crate::numerics::optimize::Minimum;

pub const DEFAULT_RESTARTS: usize = 10;
const MAX_RESTARTS: usize = 1000;
const MOST_CANDIDATES: usize = 4;
/// The size of the sample on which residuals are taken, and the length of a separable model's stretches in it.
const RESIDUAL_VALUES: usize = 60_000;
const RESIDUAL_SAMPLES: usize = 256;
/// Limits on a fitted `interval_scale`.
const INTERVAL_SCALES: [f64; 2] = [0.75, 10.0];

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
    /// How many numbers were estimated.
    pub(super) parameters: usize,
    /// Held back until this estimate is chosen.
    pub(super) warnings: Vec<Warning>,
}

impl Task<'_> {
    /// Refuses what can be known to fail without reading the data.
    pub fn check(&self) -> Result<()> {
        if !(1..=MAX_RESTARTS).contains(&self.restarts) {
            return Err(Error::invalid(format!(
                "restarts is {}; give a number from 1 to {MAX_RESTARTS}",
                self.restarts
            )));
        }
        match self.spec.asked_family()? {
            Some(Family::Separable) => separable::check(self),
            Some(Family::Spectral) => spectral::check(self),
            None => separable::check(self).and_then(|()| spectral::check(self)),
        }
    }

    pub fn memory_bytes(&self) -> u64 {
        let (separable, spectral) =
            (separable::memory_bytes(self.lfp.shape()), spectral::memory_bytes(self.lfp.shape()));
        match self.spec.asked_family() {
            Ok(Some(Family::Separable)) => separable,
            Ok(Some(Family::Spectral)) => spectral,
            _ => separable + spectral,
        }
    }

    pub fn fit(&self, progress: Progress) -> Result<Estimate> {
        self.check()?;
        let mut estimate = match self.spec.asked_family()? {
            Some(Family::Separable) => self.with_residuals(separable::fit(self, progress)?),
            Some(Family::Spectral) => self.with_residuals(spectral::fit(self, progress)?),
            None => choice::fit(self, progress),
        }?;
        let warnings = estimate.warnings.drain(..).chain(estimate.report.warnings(&estimate.model));
        warnings.for_each(|warning| progress.warn(warning));
        Ok(estimate)
    }

    pub(super) fn residual_sample(&self, family: Family) -> Result<Array3<f64>> {
        let longest = match family {
            Family::Separable => RESIDUAL_SAMPLES,
            Family::Spectral => spectral::stretch_length(self.time.samples),
        };
        sampling::sample(self.lfp, longest, RESIDUAL_VALUES)
    }

    pub(super) fn leave_each_out(&self, model: &Model, sample: &Array3<f64>) -> Result<LeftOut> {
        let window = Window::new(model, self.layout, self.time.step_ms(), sample.dim().2)?;
        Ok(LeftOut::new(&window, self.layout, sample.view(), self.time.sampling_rate_hz))
    }

    pub(super) fn with_residuals(&self, estimate: Estimate) -> Result<Estimate> {
        let left_out = self.leave_each_out(&estimate.model, &self.residual_sample(estimate.model.family())?)?;
        Ok(self.with_left_out(estimate, &left_out))
    }

    /// Reports the residuals, and widens a spectral model's intervals to hold them.
    pub(super) fn with_left_out(&self, mut estimate: Estimate, left_out: &LeftOut) -> Estimate {
        estimate.report.residuals.clone_from(&left_out.residuals);
        let given = self.spec.spectrum.as_ref().is_some_and(|spectrum| spectrum.interval_scale.is_some());
        if let (Process::Spectral(process), 1.., false) = (&mut estimate.model.process, estimate.parameters, given) {
            process.interval_scale = left_out.interval_scale.clamp(INTERVAL_SCALES[0], INTERVAL_SCALES[1]);
        }
        estimate
    }
}

/// Runs the restarts side by side.
pub(super) fn restarted(
    restarts: usize,
    progress: Progress,
    run: impl Fn(usize) -> Result<Minimum> + Sync,
) -> Vec<Result<Minimum>> {
    let done = AtomicUsize::new(0);
    let counted = |restart: usize| {
        progress.check()?;
        let found = run(restart);
        let done = done.fetch_add(1, Ordering::Relaxed) + 1;
        progress.report(done as f64 / restarts as f64, &format!("restart {done} of {restarts}"))?;
        found
    };
    (0..restarts).into_par_iter().with_max_len(1).map(counted).collect()
}

/// The distinct minima within `slack` of the best, best first. A numerical failure counts only if there is nothing else.
pub(super) fn contenders(found: Vec<Result<Minimum>>, slack: f64) -> Result<Vec<Minimum>> {
    let (mut minima, mut failure) = (Vec::new(), Error::internal("no search was run"));
    for found in found {
        match found {
            Ok(minimum) => minima.push(minimum),
            Err(error) if error.code == Code::NumericalFailure => failure = error,
            Err(error) => return Err(error),
        }
    }
    minima.sort_by(|a, b| a.at.cost.total_cmp(&b.at.cost));
    let limit = minima.first().ok_or(failure)?.at.cost + slack;
    let mut kept: Vec<Minimum> = Vec::new();
    for minimum in minima.into_iter().filter(|minimum| minimum.at.cost <= limit) {
        // Two points within a standard error or two are the same optimum.
        let same = |other: &Minimum| {
            let apart = &minimum.point - &other.point;
            apart.dot(&other.at.curvature.dot(&apart)) < 4.0
        };
        if kept.len() < MOST_CANDIDATES && !kept.iter().any(same) {
            kept.push(minimum);
        }
    }
    Ok(kept)
}

/// The mean square of the data, after a free reference has removed the mean over channels.
pub(super) fn mean_square(lfp: &dyn Traces, reference: Reference) -> Result<f64> {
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
