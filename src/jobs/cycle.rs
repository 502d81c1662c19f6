//! The `cycle` job: a CSD or LFP averaged by the phase of a rhythm.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Site, Source, Together, TrialMatching};
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::rhythms::{self, Band, PHASE_BINS, bin_centres_rad};
use crate::domain::{Result, require_within};

const CAVEAT: &str = "At and near the reference even noise gives a cycle, since the phase is taken from it";

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CycleRequest {
    /// What is averaged. It is not filtered, but each trace loses its mean.
    pub source: Source,
    /// Its position with the most power in the band gives the phase. The default is `source`.
    pub reference: Option<Source>,
    /// Such as [6, 10].
    pub band_hz: [f64; 2],
    /// From 4 to 360. The default is 18.
    pub bins: Option<usize>,
    /// Of each trial. The default is all that the filter's edges leave.
    pub window_ms: Option<[f64; 2]>,
    pub match_trials: Option<TrialMatching>,
}

/// Its arrays are `mean` and `mean_se` by (position, phase), `positions_um`, `phases_rad` (0 is the reference's crest),
/// and `samples` (how many fell in each bin).
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CycleOutcome {
    pub reference: Site,
    /// What the errors do not say.
    pub caveat: String,
    /// How many trials were used, or segments of a continuous recording.
    pub trials: usize,
    /// Null for trials.
    pub segment_ms: Option<f64>,
    /// The first and the last time that was used of each.
    pub window_ms: [f64; 2],
    /// Of `mean`: `uV` or `uA/mm^3`.
    pub unit: String,
    /// For a CSD, what its size takes for granted.
    pub assumption: Option<String>,
    /// For each position, its channel in the recording or its number in the prediction.
    pub positions: Vec<usize>,
    pub layers: Vec<Option<String>>,
}

/// A request checked against its source and its reference.
struct Prepared {
    together: Together,
    reference: Band,
    samples: Range<usize>,
    bins: usize,
}

impl Prepared {
    fn new(request: &CycleRequest, catalog: &dyn Catalog) -> Result<Self> {
        let bins = require_within("bins", request.bins.unwrap_or(PHASE_BINS), 4..=360)?;
        let sources = [&request.source, request.reference.as_ref().unwrap_or(&request.source)];
        let together =
            Together::pair(["source", "reference"], sources, request.match_trials.unwrap_or_default(), catalog)?;
        let band_of = |together: &Together| Band::new("band_hz", together.sources[1].signal.clone(), request.band_hz);
        let whole = band_of(&together)?;
        let (together, window_ms) = together.tiled(&whole, request.window_ms)?;
        let reference = band_of(&together)?;
        let samples = reference.samples_within(together.sources[0].signal.time, window_ms)?;
        together.verify()?;
        Ok(Self { together, reference, samples, bins })
    }

    fn work(&self) -> rhythms::Cycle<'_> {
        let (signal, blocks) = (&self.together.sources[0].signal, self.together.blocks());
        rhythms::Cycle { signal, reference: &self.reference, samples: self.samples.clone(), bins: self.bins, blocks }
    }
}

pub struct Cycle;

impl JobKind for Cycle {
    const NAME: &str = "cycle";
    const ROUTE: &str = "/v1/cycles";
    const SUMMARY: &str = "Average a CSD or LFP by the phase of a rhythm";
    type Request = CycleRequest;
    type Outcome = CycleOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        Ok(Plan {
            memory_bytes: prepared.work().memory_bytes() + prepared.together.held_bytes(),
            stored_bytes: 16 * (prepared.together.sources[0].indices.len() * prepared.bins) as u64,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (prepared, progress) = (Prepared::new(request, workspace)?, workspace.progress());
        let (together, source) = (&prepared.together, &prepared.together.sources[0]);
        let window_ms =
            [prepared.samples.start, prepared.samples.end - 1].map(|sample| source.signal.time.time_ms(sample));
        together.warn(progress);
        progress.warn_all(prepared.reference.edge_warning("window_ms", &window_ms));
        let found = prepared.work().run(progress)?;
        workspace.put("mean", &["position", "phase"], source.unit, &found.mean)?;
        workspace.put("mean_se", &["position", "phase"], source.unit, &found.standard_error)?;
        workspace.put_positions("positions_um", &source.positions_um)?;
        workspace.put("phases_rad", &["phase"], "rad", &bin_centres_rad(prepared.bins))?;
        workspace.put("samples", &["phase"], "1", &found.counts)?;
        Ok(CycleOutcome {
            reference: together.sources[1].site(found.reference),
            caveat: CAVEAT.into(),
            trials: together.trials.len(),
            segment_ms: together.segment_ms(),
            window_ms,
            unit: source.unit.into(),
            assumption: source.assumption.clone(),
            positions: source.indices.clone(),
            layers: source.layers.clone(),
        })
    }
}
