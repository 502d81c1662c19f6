//! What a fit does by itself about faults in a recording: it sets bad channels aside, and frees a reference that was
//! taken from the channels. That is for the mixtures of the spectral family. Other models fit what they are given.

use super::quality::{ReferenceSign, list_runs, reference_sign, surely_faulty, without_flagged};
use crate::domain::{Family, Finding, ModelSpec, Progress, Recording, Reference, Result, Selected, Selection, Warning};
use crate::gp::{Estimate, Task};

/// Channels are set aside only while this many, and most of those selected, remain.
const LEAST_CHANNELS: usize = 3;

#[derive(Clone)]
pub struct Screening {
    /// By their numbers in the recording.
    pub set_aside: Vec<usize>,
    recording: Recording,
    is_mixture: bool,
}

impl Screening {
    pub fn new(recording: &Recording, select: &Selection, selected: &Selected, spec: &ModelSpec) -> Result<Self> {
        let is_mixture = spec.family_to_fit()? == Family::Spectral
            && spec.given_bands().is_none_or(|bands| bands.iter().any(|band| !band.shapes.is_empty()));
        let (flagged, keeps_flagged) =
            (flagged_among(recording, &selected.channels), select.exclude_flagged == Some(false));
        let leaves_enough = selected.channels.len() - flagged.len() >= LEAST_CHANNELS.max(flagged.len() + 1);
        let set_aside =
            if is_mixture && !keeps_flagged && leaves_enough { surely_faulty(selected, &flagged)? } else { Vec::new() };
        Ok(Self { set_aside, recording: recording.clone(), is_mixture })
    }

    /// Runs a task whose data are without the channels that are set aside.
    pub fn fit(&self, task: Task, progress: Progress) -> Result<Estimate> {
        let (mut spec, mut findings) = (task.spec.clone(), Vec::new());
        if !self.set_aside.is_empty() {
            let detail = format!(
                "channels {} were flagged as faulty, so they are left out and their CSD comes from their neighbours, \
                 which past the last sound contact is only a guess; \
                 set select.exclude_flagged to false to keep them",
                list_runs(&self.set_aside)
            );
            findings.push(Finding::new("channels_set_aside", detail));
        }
        self.warn_of_flagged(&task.layout.channels, progress);
        match self.reference_sign(&task)? {
            Some(sign @ ReferenceSign::Rereferenced(_)) if self.is_mixture && spec.reference.is_none() => {
                spec.reference = Some(Reference::Free);
                findings
                    .push(Finding::new("reference_freed", format!("{sign}; all that the channels share is ignored")));
            }
            // A mixture has a term for that.
            Some(ReferenceSign::Shared(_)) if self.is_mixture => {}
            Some(sign) => progress.warn(sign.warning("set model.reference to \"free\"")),
            None => {}
        }
        let mut estimate = Task { spec: &spec, ..task }.fit(progress)?;
        estimate.report.findings.splice(..0, findings);
        Ok(estimate)
    }

    fn reference_sign(&self, task: &Task) -> Result<Option<ReferenceSign>> {
        if task.spec.reference() == Reference::Free {
            return Ok(None);
        }
        // A reference taken over all the channels shows only among them all, whichever are selected.
        if self.is_mixture {
            return reference_sign(&*self.recording.lfp, self.recording.probe.positions_um());
        }
        reference_sign(task.lfp, task.layout.in_use_um().view())
    }

    fn warn_of_flagged(&self, channels: &[usize], progress: Progress) {
        let flagged = flagged_among(&self.recording, channels);
        if !flagged.is_empty() {
            let detail = format!(
                "channels {} were flagged on upload and are in this fit; see the recording's warnings, and set \
                 select.exclude_flagged to true to leave them out",
                list_runs(&flagged)
            );
            progress
                .warn(Warning::new("flagged_channels_included", detail).about(flagged).offering([without_flagged()]));
        }
    }
}

fn flagged_among(recording: &Recording, channels: &[usize]) -> Vec<usize> {
    recording.flagged_channels.iter().copied().filter(|channel| channels.binary_search(channel).is_ok()).collect()
}
