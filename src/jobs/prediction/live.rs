//! The CSD of single trials as they are recorded.

use ndarray::{Array2, ArrayView2, Axis};

use crate::domain::{Code, Error, Result, TimeAxis};
use crate::gp::{Layout, Posterior, Warm};
use crate::jobs::Catalog;
use crate::jobs::fit::Fit;

/// A fit, factorised for trials of one length and rate.
pub struct Live {
    warm: Warm,
    layout: Layout,
    samples: usize,
    /// What the size of the CSD takes for granted.
    pub assumption: Option<String>,
}

impl Live {
    pub fn new(catalog: &dyn Catalog, fit_id: &str, time: TimeAxis) -> Result<Self> {
        let (model, layout) = catalog.finished::<Fit>("fit_id", fit_id)?.1.restore()?;
        let warm = Posterior::new(&model, &layout, time)?.warm(layout.contacts_um().view())?;
        Ok(Self { warm, layout, samples: time.samples, assumption: model.forward().assumption() })
    }

    /// Where the CSD is given, as (position, coordinate): the electrodes, excluded ones too.
    pub fn positions_um(&self) -> Array2<f64> {
        self.layout.contacts_um()
    }

    /// The (position, time) CSD of a (channel, time) trial in µV that has every channel of the probe.
    /// It runs on the caller's thread alone.
    pub fn csd(&self, trial: ArrayView2<f64>) -> Result<Array2<f64>> {
        let needed = (self.layout.probe_channels(), self.samples);
        if trial.dim() != needed {
            let detail = format!(
                "the trial has {:?} channels and samples, but the fit needs {needed:?}; send every channel of its probe",
                trial.dim()
            );
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        let kept = trial.select(Axis(0), &self.layout.channels);
        if let Some(((channel, sample), value)) =
            kept.indexed_iter().find(|(_, value)| value.is_nan() || value.abs() > 1e100)
        {
            let channel = self.layout.channels[channel];
            let detail = format!(
                "the trial holds {value:e} at channel {channel}, sample {sample}; skip it, or use a fit that excludes that channel"
            );
            return Err(Error::new(Code::NonFiniteData, detail));
        }
        Ok(self.warm.csd(kept.view()))
    }
}
