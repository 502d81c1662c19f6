//! Picks the family that the data support.
//!
//! The likelihood alone would not do: on oversampled data it mostly rewards predicting the next sample, which says
//! nothing of the CSD. So the paper's model must also predict channels from their neighbours about as well,
//! and know how well it does so at every frequency.

use super::{separable, spectral};
use crate::domain::{Error, Family, Progress, Result};
use crate::gp::model::Model;
use crate::gp::search::report::FamilyChoice;
use crate::gp::search::task::{Estimate, Task};

/// With fewer channels or samples, a spectrum of noise cannot be told from one of signal.
const LEAST_CHANNELS: usize = 4;
const LEAST_SAMPLES: usize = 8;
/// A lead in the log density of left-out channels, for each value, that settles the choice.
const DECISIVE_LEAD: f64 = 0.02;

pub fn fit(task: &Task, progress: Progress) -> Result<Estimate> {
    let chosen = |mut estimate: Estimate, [left_out_lead, log_evidence_lead]: [Option<f64>; 2], reason: String| {
        let family = estimate.model.family();
        estimate.report.family_choice = Some(FamilyChoice { family, reason, left_out_lead, log_evidence_lead });
        Ok(estimate)
    };
    let [trials, channels, samples] = task.lfp.shape();
    if channels < LEAST_CHANNELS || samples < LEAST_SAMPLES {
        let reason = format!(
            "{channels} channels of {samples} samples are too few to estimate spectra of both signal and noise"
        );
        return chosen(task.with_residuals(separable::fit(task, progress)?)?, [None, None], reason);
    }
    let (spectral, searched) = rayon::join(
        || spectral::fit(task, progress.part(0.0, 0.6)),
        || separable::Searched::new(task, progress.silent()),
    );
    let (spectral, searched) = (spectral?, searched?);
    let values = (trials * channels * samples) as f64;

    let rival = searched.model.as_ref().ok_or_else(|| Error::internal("the default model has nothing to estimate"))?;
    let sample = task.residual_sample(Family::Spectral)?;
    let score = |model: &Model| task.leave_each_out(model, &sample);
    let (for_spectral, for_separable) = rayon::join(|| score(&spectral.model), || score(rival));
    let (for_spectral, for_separable) = (for_spectral?, for_separable?);
    let spectral = task.with_left_out(spectral, &for_spectral);
    let left_out = for_spectral.log_density - for_separable.log_density;
    let otherwise = "For the paper's model, set model.family to \"separable\"";
    // Both were fitted with those channels, which flatters the one with more parameters.
    if left_out > DECISIVE_LEAD + spectral.parameters as f64 / values {
        let reason = format!(
            "the spectral model predicts channels that are left out better, by {left_out:.2} in log density for each \
             value. {otherwise}"
        );
        return chosen(spectral, [Some(left_out), None], reason);
    }
    if let (Some(band), None) = (for_separable.residuals.poor_band(), for_spectral.residuals.poor_band()) {
        let reason = format!(
            "the separable model misjudges its errors from {:.0} to {:.0} Hz by a factor of {:.2}, and the spectral one \
             does not. {otherwise}",
            band.from_hz, band.to_hz, band.error_ratio
        );
        return chosen(spectral, [Some(left_out), None], reason);
    }

    let separable = searched.finish(progress.part(0.6, 1.0))?;
    let evidence = |fit: &Estimate| fit.report.log_likelihood - 0.5 * fit.parameters as f64 * values.ln();
    let lead = evidence(&spectral) - evidence(&separable);
    let (estimate, reason) = if lead > 0.0 {
        (spectral, format!("the spectral model leads by {lead:.0} in log evidence. {otherwise}"))
    } else {
        let reason = "and predicts channels that are left out about as well: white noise and one spatial scale will do";
        let reason = format!("the separable model leads by {:.0} in log evidence, {reason}", -lead);
        (task.with_residuals(separable)?, reason)
    };
    chosen(estimate, [Some(left_out), Some(lead)], reason)
}
