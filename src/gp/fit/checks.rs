//! Holds a fitted model against channels that are left out.

use ndarray::Array3;

use super::spectral;
use crate::domain::{Family, Result};
use crate::gp::model::{Model, Process};
use crate::gp::posterior::{LeftOut, Window};
use crate::gp::search::sampling;
use crate::gp::search::task::{Estimate, Task};

/// The size of the sample on which residuals are taken, and the length of a separable model's stretches in it.
const RESIDUAL_VALUES: usize = 60_000;
const RESIDUAL_SAMPLES: usize = 256;
/// Limits on a fitted `interval_scale`.
const INTERVAL_SCALES: [f64; 2] = [0.75, 10.0];

impl Task<'_> {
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
