//! Fitting a model of either family.

mod checks;
mod choice;
mod separable;
mod spectral;

pub use separable::with_likelihood;

use crate::domain::{Error, Family, Progress, Result};
use crate::gp::search::task::{Estimate, Task};

const MAX_RESTARTS: usize = 1000;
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
}
