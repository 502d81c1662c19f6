//! Fitting a model of either family.

mod separable;
mod spectral;

use ndarray::Axis;

pub use self::separable::with_likelihood;
use crate::domain::{Error, Family, Finding, Parameter, Progress, Result};
use crate::gp::model::{Model, Process, Reporting};
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::forward::Crowd;
use crate::gp::posterior::{LeftOut, Offsets, Window, channel_means};
use crate::gp::search::patch::LARGE_CHANNELS;
use crate::gp::search::report::FamilyChoice;
use crate::gp::search::sampling;
use crate::gp::search::task::{Estimate, Task};

const MAX_RESTARTS: usize = 1000;
/// The size of the sample on which residuals are taken, and the length of a separable model's stretches in it.
const RESIDUAL_VALUES: usize = 60_000;
const RESIDUAL_SAMPLES: usize = 256;
/// Limits on a fitted `interval_scale`. The channels that are left out were in the fit, so it never narrows.
const INTERVAL_SCALES: [f64; 2] = [1.0, 10.0];
/// Real currents are grainy below about this, the reach of a few cells.
const RESOLUTION_UM: f64 = 25.0;
/// A radius that was not given is taken to be right within this factor.
const RADIUS_DOUBT: f64 = 2.0;

impl Task<'_> {
    /// Refuses what can be known to fail without reading the data.
    pub fn check(&self) -> Result<()> {
        if !(1..=MAX_RESTARTS).contains(&self.restarts) {
            return Err(Error::invalid(format!(
                "restarts is {}; give a number from 1 to {MAX_RESTARTS}",
                self.restarts
            )));
        }
        Reporting::new(self.spec)?;
        match self.spec.family_to_fit()? {
            Family::Separable => separable::check(self),
            Family::Spectral => spectral::check(self),
        }
    }

    /// Of the costliest model that the fit may try.
    pub fn footprint(&self) -> Result<Footprint> {
        match self.spec.family_to_fit()? {
            Family::Separable => separable::footprint(self),
            Family::Spectral => spectral::footprint(self),
        }
    }

    pub fn memory_bytes(&self) -> Result<u64> {
        let (footprint, electrodes) = (self.footprint()?, Crowd::of(self.layout.electrodes_um.view()));
        let of_data = if footprint.is_separable {
            separable::memory_bytes(self.lfp.shape())
        } else {
            spectral::memory_bytes(self, footprint.bands)
        };
        // Restarts run side by side on a patch of the probe.
        let patches = rayon::current_num_threads()
            * footprint.potentials(&Crowd::scattered(electrodes.points.min(LARGE_CHANNELS)), true);
        let of_space = footprint.potentials(&electrodes, true).max(if footprint.is_separable { patches } else { 0 });
        Ok(of_data + 8 * of_space as u64)
    }

    pub fn fit(&self, progress: Progress) -> Result<Estimate> {
        self.check()?;
        let mut estimate = match self.spec.family_to_fit()? {
            Family::Separable => separable::fit(self, progress),
            Family::Spectral => spectral::fit(self, progress),
        }?;
        estimate.model.reporting = self.reporting(&estimate.model)?;
        let left_out = self.leave_each_out(&estimate.model)?;
        self.calibrate(&mut estimate.model, &left_out);
        estimate.report.residuals = left_out.residuals;
        self.add_defaults(&mut estimate)?;
        progress.warn_all(estimate.warnings.drain(..));
        progress.warn_all(estimate.report.warnings(&estimate.model, left_out.lfp_rms_uv));
        Ok(estimate)
    }

    fn finds_bands(&self, model: &Model) -> bool {
        model.family() == Family::Spectral && self.spec.given_bands().is_none()
    }

    fn reporting(&self, model: &Model) -> Result<Reporting> {
        let (given, forward) = (Reporting::new(self.spec)?, model.forward());
        let is_doubtful = forward.kind.has_radius() && !matches!(self.spec.radius_um, Some(Parameter::Fixed(_)));
        let doubt_um = is_doubtful.then(|| [forward.radius_um / RADIUS_DOUBT, forward.radius_um * RADIUS_DOUBT]);
        let is_unstated = self.spec.resolution_um.is_none() && self.finds_bands(model);
        Ok(Reporting {
            resolution_um: if is_unstated { RESOLUTION_UM } else { given.resolution_um },
            radius_range_um: given.radius_range_um.or(doubt_um),
        })
    }

    /// Each channel predicted from the others, on a sample.
    fn leave_each_out(&self, model: &Model) -> Result<LeftOut> {
        let longest = match model.family() {
            Family::Separable => RESIDUAL_SAMPLES,
            Family::Spectral => spectral::stretch_length(self.time.samples),
        };
        let mut sample = sampling::sample(self.lfp, longest, RESIDUAL_VALUES)?;
        let window = Window::new(model, self.layout, self.time.step_ms(), sample.dim().2)?;
        if let Some(offsets) = Offsets::of(&window, self.time.samples)? {
            sample -= &offsets.given(&channel_means(&sample)?).insert_axis(Axis(1));
        }
        Ok(LeftOut::new(&window, sample.view()))
    }

    /// Widens a new spectral model's intervals to hold the channels that are left out.
    fn calibrate(&self, model: &mut Model, left_out: &LeftOut) {
        let is_given = self.spec.spectrum.as_ref().is_some_and(|spectrum| spectrum.interval_scale.is_some());
        if let (true, Process::Spectral(process)) = (self.finds_bands(model) && !is_given, &mut model.process) {
            process.interval_scale = left_out.interval_scale.clamp(INTERVAL_SCALES[0], INTERVAL_SCALES[1]);
        }
    }

    /// Says what was chosen for a request that names no family.
    fn add_defaults(&self, Estimate { report, .. }: &mut Estimate) -> Result<()> {
        if self.spec.asked_family()?.is_some() {
            return Ok(());
        }
        let reason = "it is the default, since it holds on real tissue. For the paper's model, set model.family to \"separable\"";
        report.family_choice = Some(FamilyChoice {
            family: Family::Spectral,
            reason: reason.into(),
            left_out_lead: None,
            log_evidence_lead: None,
        });
        if self.spec.forward.is_none() && self.layout.is_narrow() {
            let detail = "the probe is narrow, so it is taken as a line, and contacts at one depth have one CSD";
            report.findings.insert(0, Finding::new("narrow_probe_as_line", detail));
        }
        Ok(())
    }
}
