//! The `timing` job: evoked components, and their shifts on single trials.

mod outcome;
mod request;

pub use self::outcome::TimingOutcome;
use self::request::{Prepared, TimingRequest};
use super::sources::each_source;
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::timing::{DENSITY_POINTS, Pooled};
use crate::domain::{Result, Warning};

pub struct Timing;

impl JobKind for Timing {
    const NAME: &str = "timing";
    const ROUTE: &str = "/v1/timings";
    const SUMMARY: &str = "Find the components of an evoked CSD and their timing on single trials";
    type Request = TimingRequest;
    type Outcome = TimingOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let working_bytes = prepared.check()?;
        let images: usize =
            prepared.sources.iter().map(|source| 2 * source.line.places() * source.selected.time.samples).sum();
        let components = request.segmentation.max_components * prepared.sources.len();
        let stored_bytes = 8 * (images + components * (6 * prepared.matched.trials.len() + DENSITY_POINTS)) as u64;
        Ok(Plan { memory_bytes: working_bytes + 2 * stored_bytes + 1000 * components.pow(2) as u64, stored_bytes })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (prepared, progress) = (Prepared::new(request, workspace)?, workspace.progress());
        prepared.check()?;
        progress.warn_all(prepared.matched.warning.clone());
        let timed = each_source("sources", &prepared.sources, |place, source| {
            progress.warn_all(source.baseline_dropped.clone());
            if source.fitted_to_response {
                let detail = format!(
                    "the fit of sources[{place}] saw the response, so it counts that as ongoing activity and overstates the \
                     errors; fit a baseline with select.window_ms and select.subtract_evoked"
                );
                progress.warn(Warning::new("fit_includes_response", detail));
            }
            prepared.task(source).run(progress.step(place, prepared.sources.len()))
        })?;
        let pooled = Pooled::of(&timed);
        outcome::put_arrays(&prepared, &pooled, workspace)?;
        let outcome = TimingOutcome::new(&prepared, &pooled);
        outcome.warn(&timed, progress);
        Ok(outcome)
    }
}
