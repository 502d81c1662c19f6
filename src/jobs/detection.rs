//! The `detection` job: events in a band of a continuous recording, and the mean CSD or LFP around them.

use std::ops::Range;

use ndarray::aview1;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Site, Source, Together, TrialMatching};
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::rhythms::{Around, Band, Criteria, Event, Search, Stretch};
use crate::domain::{Action, Code, Error, Result, TimeAxis, Warning, require_within};

const USUAL_WINDOW_MS: [f64; 2] = [-200.0, 200.0];
/// Of the mean around the events.
const MAX_VALUES: usize = 10_000_000;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DetectionRequest {
    /// What is averaged around the events. It has one continuous trial.
    pub source: Source,
    /// Its position with the most power in the band is searched. The default is `source`.
    pub reference: Option<Source>,
    /// Such as [150, 250] for ripples.
    pub band_hz: [f64; 2],
    #[serde(default)]
    pub criteria: Criteria,
    /// What is averaged, relative to each event. The default is [−200, 200].
    pub window_ms: Option<[f64; 2]>,
}

/// Its array `envelope_sd` is the top of the envelope around each of `envelope_times_ms`, and NaN where nothing was
/// searched. If an event has its whole window there are also `mean` (position, time), `positions_um` and `times_ms`, and
/// if two have, `mean_se`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DetectionOutcome {
    /// `/v1/epochings` takes them by this job's id.
    pub events: Vec<Event>,
    pub reference: Site,
    /// What the envelope had to reach, in the unit of the reference.
    pub threshold: f64,
    /// Without the gaps, and what the filter distorts beside them.
    pub searched_ms: f64,
    /// How many events are in `mean`.
    pub averaged: usize,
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
    stretches: Vec<Stretch>,
    /// The samples of the window, counted from an event.
    offsets: Range<isize>,
}

impl DetectionRequest {
    /// What made an event, in words that follow "where".
    pub fn rule(&self, found: &DetectionOutcome) -> String {
        let ([from, to], depth_um) = (self.band_hz, found.reference.depth_um());
        format!(
            "the envelope of {from} to {to} Hz at {depth_um:.0} µm rose {} standard deviations above its mean",
            self.criteria.threshold_sd
        )
    }

    fn check_criteria(&self) -> Result<()> {
        let Criteria { threshold_sd, boundary_sd, min_gap_ms, min_duration_ms, max_duration_ms, .. } = self.criteria;
        require_within("criteria.threshold_sd", threshold_sd, 0.0..=1000.0)?;
        require_within("criteria.boundary_sd", boundary_sd, 0.0..=threshold_sd)?;
        require_within("criteria.min_gap_ms", min_gap_ms, 0.0..=1e6)?;
        require_within("criteria.min_duration_ms", min_duration_ms, 0.0..=1e6)?;
        max_duration_ms
            .map(|most_ms| require_within("criteria.max_duration_ms", most_ms, min_duration_ms..=1e9))
            .transpose()
            .map(drop)
    }

    fn offsets(&self, time: TimeAxis, positions: usize) -> Result<Range<isize>> {
        let [from, to] = self.window_ms.unwrap_or(USUAL_WINDOW_MS);
        let [first, end] = [from, to].map(|ms| TimeAxis { start_ms: 0.0, ..time }.place_of(ms).ceil());
        if end - first < 3.0 || from.abs().max(to.abs()) > 1e9 {
            return Err(Error::invalid(format!(
                "window_ms is [{from}, {to}]; give a start and an end at least 3 samples later, such as -200 and 200"
            )));
        }
        if (end - first) * positions as f64 > MAX_VALUES as f64 {
            let most_ms = (MAX_VALUES / positions) as f64 * time.step_ms();
            let detail = format!(
                "window_ms is [{from}, {to}], past the limit of {MAX_VALUES} values at {positions} positions; give under {most_ms:.0} ms"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        Ok(first as isize..end as isize)
    }

    fn prepare(&self, catalog: &dyn Catalog) -> Result<Prepared> {
        self.check_criteria()?;
        let sources = [&self.source, self.reference.as_ref().unwrap_or(&self.source)];
        let together = Together::pair(["source", "reference"], sources, TrialMatching::ByNumber, catalog)?;
        if together.trials.len() > 1 {
            let trials = together.trials.len();
            return Err(Error::invalid(format!(
                "source has {trials} trials, and events are sought in one continuous trial; give the recording before it was cut"
            )));
        }
        let reference = Band::new("band_hz", together.sources[1].signal.clone(), self.band_hz)?;
        let offsets = self.offsets(together.sources[0].signal.time, together.sources[0].indices.len())?;
        Ok(Prepared { stretches: together.stretches()?, together, reference, offsets })
    }
}

pub struct Detection;

impl JobKind for Detection {
    const NAME: &str = "detection";
    const ROUTE: &str = "/v1/detections";
    const SUMMARY: &str = "Find events such as ripples by a band's envelope, and average around them";
    type Request = DetectionRequest;
    type Outcome = DetectionOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let Prepared { together, reference, stretches, offsets } = request.prepare(catalog)?;
        let mean_bytes = 8 * (together.sources[0].indices.len() * offsets.len()) as u64;
        Ok(Plan {
            memory_bytes: Search::new(&reference, &stretches)?.memory_bytes() + together.held_bytes() + 4 * mean_bytes,
            stored_bytes: 2 * mean_bytes,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (Prepared { together, reference, stretches, offsets }, progress) =
            (request.prepare(workspace)?, workspace.progress());
        let (search, source) = (Search::new(&reference, &stretches)?, &together.sources[0]);
        let found = search.run(request.criteria, progress)?;
        workspace.put("envelope_sd", &["overview"], "1", &found.overview_sd)?;
        workspace.put("envelope_times_ms", &["overview"], "ms", &aview1(&found.overview_times_ms))?;
        let around = Around::of(&source.signal, &stretches, &found.events, offsets.clone())?;
        if around.count > 0 {
            workspace.put("mean", &["position", "time"], source.unit, &around.mean)?;
            around
                .standard_error
                .iter()
                .try_for_each(|error| workspace.put("mean_se", &["position", "time"], source.unit, error))?;
            workspace.put_positions("positions_um", &source.positions_um)?;
            workspace.put_times(
                "times_ms",
                &Vec::from_iter(offsets.map(|offset| offset as f64 * source.signal.time.step_ms())),
            )?;
        }
        if found.events.is_empty() {
            let top_sd = found.overview_sd.fold(0.0, |top: f64, level| top.max(*level));
            let detail = format!(
                "no event meets the criteria; the envelope reaches {top_sd:.1} standard deviations above its mean at most"
            );
            progress.warn(
                Warning::new("no_events", detail)
                    .offering([Action::Run.asking("Use another threshold", &["criteria.threshold_sd"])]),
            );
        }
        Ok(DetectionOutcome {
            reference: together.sources[1].site(found.position),
            threshold: found.envelope_mean + request.criteria.threshold_sd * found.envelope_sd,
            events: found.events,
            searched_ms: search.searched_ms(),
            averaged: around.count,
            unit: source.unit.into(),
            assumption: source.assumption.clone(),
            positions: source.indices.clone(),
            layers: source.layers.clone(),
        })
    }
}
