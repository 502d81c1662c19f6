//! The `landmarks` job: the early sink, the spectrolaminar crossover and the surface, and the layers that they suggest.

mod request;

use std::collections::BTreeMap;

use ndarray::{Axis, aview1};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

pub use self::request::{Landmark, USUAL_WINDOW_MS};
use self::request::{LandmarksRequest, Prepared, Stimulus};
use super::sources::Response;
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::landmarks::{
    BandProfiles, Crossover, EarlySink, Finding, Ongoing, Surface, SurfaceProfiles, avrec, proposed_layers,
    relative_residual,
};
use crate::domain::{Action, CSD_UNIT, DepthAxis, Layer, Progress, Remedy, Result, Warning, list_some};

const NOT_ASKED: &str = "it was not asked for";
/// An early sink and a crossover that are further apart than this do not mark one layer.
const AGREEMENT_UM: f64 = 300.0;
const CAVEAT: &str = "Landmarks are evidence to confirm, and no histology. The early sink marks the input layer only in \
                      sensory cortex; the crossover was shown in primates, and is disputed";

/// Behind the early sink are the arrays `evoked_csd` (position, time) at `positions_um` and `times_ms`, `sink_profile`
/// (position), and by time `avrec` and `relative_residual`. Behind the others, at `lfp_depths_um`, are `band_profile`
/// (band, depth) for 10–19 and 75–150 Hz, `slow_power`, and `own_slow_power`, which the top contact does not explain.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LandmarksResult {
    pub prediction_id: String,
    pub recording_id: String,
    pub early_sink: Option<EarlySink>,
    pub crossover: Option<Crossover>,
    pub surface: Option<Surface>,
    /// For each landmark that is null, why.
    pub reasons: BTreeMap<Landmark, String>,
    /// To accept, or edit, as `layers` in `PATCH /v1/recordings/{id}`. Empty without an early sink or a crossover.
    pub proposed_layers: Vec<Layer>,
    /// At each of `positions_um`, when its first sink sets in. Null where none stands out.
    pub sink_onsets_ms: Vec<Option<f64>>,
    /// The direction that the surface and the layers rest on.
    pub depth_axis: DepthAxis,
    pub shank: usize,
    /// Depths are distances along the shank, and layers are stretches of the last coordinate, which moves this far for
    /// each µm of depth. It is 1 unless the shank is oblique.
    #[serde(default)]
    pub slope: Option<f64>,
    pub trials: usize,
    /// What the size of the CSD takes for granted.
    pub assumption: Option<String>,
    pub caveat: String,
}

impl LandmarksResult {
    /// The depth of a landmark with its interval, or why there is none.
    pub fn depth_um(&self, landmark: Landmark) -> Finding<(f64, [f64; 2])> {
        let found = match landmark {
            Landmark::EarlySink => self.early_sink.as_ref().map(|found| (found.depth_um, found.depth_interval_um)),
            Landmark::Crossover => self.crossover.as_ref().map(|found| (found.depth_um, found.depth_interval_um)),
            Landmark::Surface => self.surface.as_ref().map(|found| (found.depth_um, found.depth_interval_um)),
        };
        found.ok_or_else(|| self.reasons.get(&landmark).cloned().unwrap_or_default())
    }

    fn warn(&self, progress: Progress, window_start_ms: Option<f64>) {
        let Some(sink) = &self.early_sink else { return };
        let narrowed = || Action::Run.asking("Look between these depths", &["depth_um"]);
        if !sink.rivals_um.is_empty() {
            let detail = format!(
                "sinks at {} µm are as early as the one at {:.0} µm and about as strong; the thalamus drives layers 4 and 6 \
                 together, so the upper is taken if depth_axis is known, and else the stronger; look at the figure, and \
                 give depth_axis or depth_um to choose",
                list_some(&sink.rivals_um),
                sink.depth_um
            );
            progress.warn(Warning::new("simultaneous_sinks", detail).offering([narrowed()]));
        }
        if window_start_ms.is_some_and(|start_ms| sink.onset_ms <= start_ms) {
            let detail = "the early sink is already there when the window starts, so it may be an artefact of the stimulus; \
                          check that time 0 is the stimulus, and start window_ms after any artefact";
            let later = Action::Run.asking("Look between these times", &["window_ms"]);
            progress.warn(Warning::new("sink_at_window_start", detail).offering([later]));
        }
        if let Some(apart_um) = self
            .crossover
            .as_ref()
            .map(|crossover| (crossover.depth_um - sink.depth_um).abs())
            .filter(|&apart_um| apart_um > AGREEMENT_UM)
        {
            let detail = format!(
                "the early sink and the crossover are {apart_um:.0} µm apart; the proposed layers follow the sink, so look \
                 at the figure before accepting them"
            );
            progress.warn(Warning::new("landmarks_disagree", detail).offering([narrowed()]));
        }
    }
}

pub struct Landmarks;

impl JobKind for Landmarks {
    const NAME: &str = "landmarks";
    const ROUTE: &str = "/v1/landmarks";
    const SUMMARY: &str = "Find the early sink, the spectrolaminar crossover and the surface, and propose layers";
    type Request = LandmarksRequest;
    type Outcome = LandmarksResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let Prepared { response, stimulus, memory_bytes, .. } = request.prepare(catalog)?;
        let samples = if stimulus.is_some() { response.time.samples } else { 0 };
        Ok(Plan { memory_bytes, stored_bytes: 8 * ((response.shank.rows.len() + 3) * (samples + 7)) as u64 })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (Prepared { response, stimulus, ongoing, .. }, progress) =
            (request.prepare(workspace)?, workspace.progress());
        let (shank, usual) = (&response.shank, DepthAxis::usual(response.coordinates));
        workspace.put_positions("positions_um", &aview1(&shank.depths_um).insert_axis(Axis(1)))?;
        if let Some(Ok(ongoing)) = &ongoing {
            workspace.put("lfp_depths_um", &["depth"], "um", &aview1(&ongoing.depths_um))?;
        }
        let lfp_for = |landmark| match ongoing.as_ref().filter(|_| request.wants(landmark)) {
            Some(ongoing) => ongoing.as_ref().map_err(String::clone),
            None => Err(NOT_ASKED.into()),
        };

        progress.report(0.0, "looking at the LFP");
        let stated = request.depth_axis.or(response.depth_axis);
        let crossover = find_crossover(lfp_for(Landmark::Crossover), stated, request.seed, workspace)?;
        let known = stated.or(crossover.as_ref().ok().map(|crossover| crossover.depth_axis));
        let depth_axis = known.unwrap_or(usual);
        if depth_axis != stated.unwrap_or(usual) {
            let detail = "the crossover shows the probe to lie the other way up than its coordinates usually do, and the \
                          other landmarks and the layers follow that; give depth_axis if you know which way it lies";
            progress.warn(Warning::new("depth_axis_inferred", detail).offering(directions()));
        }
        let surface = find_surface(lfp_for(Landmark::Surface), depth_axis, request.seed, workspace)?;

        progress.report(0.5, "looking for the early sink");
        // A lone coordinate is a depth, but a probe file may count from either end.
        let known = known.or((response.coordinates == 1).then_some(usual));
        let (early_sink, sink_onsets_ms) = match &stimulus {
            Some(stimulus) => find_sink(&response, stimulus, known, request.seed, workspace)?,
            None => (Err(NOT_ASKED.into()), Vec::new()),
        };
        let reasons = [
            (Landmark::EarlySink, early_sink.as_ref().err()),
            (Landmark::Crossover, crossover.as_ref().err()),
            (Landmark::Surface, surface.as_ref().err()),
        ];
        let reasons = reasons.into_iter().filter_map(|(landmark, reason)| Some((landmark, reason?.clone()))).collect();
        let (early_sink, crossover, surface) = (early_sink.ok(), crossover.ok(), surface.ok());

        let (half_um, last) = (0.5 * shank.step_um(), shank.depths_um.len() - 1);
        let ends_um = [shank.depths_um[0] - half_um, shank.depths_um[last] + half_um];
        let layers = proposed_layers(early_sink.as_ref(), crossover.as_ref(), surface.as_ref(), depth_axis, ends_um);
        let result = LandmarksResult {
            prediction_id: request.prediction_id.clone(),
            recording_id: response.prediction.recording_id.clone(),
            proposed_layers: layers.iter().filter_map(|layer| Some(layer.stretched(shank.slope()?))).collect(),
            early_sink,
            crossover,
            surface,
            reasons,
            sink_onsets_ms,
            depth_axis,
            shank: shank.number,
            slope: shank.slope(),
            trials: response.trials.len(),
            assumption: response.prediction.assumption.clone(),
            caveat: CAVEAT.into(),
        };
        if known.is_none() && !result.proposed_layers.is_empty() {
            let detail = "nothing shows which way up the probe lies, so its last coordinate is taken to count up from the \
                          tip; if it counts down into the tissue, give depth_axis as down";
            progress.warn(Warning::new("depth_axis_assumed", detail).offering(directions()));
        }
        result.warn(progress, stimulus.map(|stimulus| response.time.time_ms(stimulus.window.start)));
        Ok(result)
    }
}

fn directions() -> [Remedy; 2] {
    [("Positions count down into the tissue", DepthAxis::Down), ("Positions count up from the tip", DepthAxis::Up)]
        .map(|(label, depth_axis)| Action::Run.setting(label, json!({"depth_axis": depth_axis})))
}

/// With the onset at each depth.
fn find_sink(
    response: &Response,
    stimulus: &Stimulus,
    depth_axis: Option<DepthAxis>,
    seed: u64,
    workspace: &dyn Workspace,
) -> Result<(Finding<EarlySink>, Vec<Option<f64>>)> {
    let csd = response.evoked()?;
    workspace.put_times("times_ms", &response.time.times_ms())?;
    workspace.put("evoked_csd", &["position", "time"], CSD_UNIT, &csd)?;
    workspace.put("avrec", &["time"], CSD_UNIT, &avrec(csd.view()))?;
    workspace.put("relative_residual", &["time"], "1", &relative_residual(csd.view()))?;
    let evoked = stimulus.evoked(response, &csd, depth_axis, seed)?;
    let found = evoked.early_sink(seed);
    found.iter().try_for_each(|(_, profile)| workspace.put("sink_profile", &["position"], CSD_UNIT, profile))?;
    Ok((found.map(|(sink, _)| sink), evoked.onsets_ms()))
}

fn find_crossover(
    ongoing: Finding<&Ongoing>,
    depth_axis: Option<DepthAxis>,
    seed: u64,
    workspace: &dyn Workspace,
) -> Result<Finding<Crossover>> {
    let bands = ongoing.map_or_else(|reason| Ok(Err(reason)), BandProfiles::of)?;
    bands.iter().try_for_each(|bands| workspace.put("band_profile", &["band", "depth"], "1", &bands.profiles()))?;
    Ok(bands.and_then(|bands| bands.crossover(depth_axis, seed)))
}

fn find_surface(
    ongoing: Finding<&Ongoing>,
    depth_axis: DepthAxis,
    seed: u64,
    workspace: &dyn Workspace,
) -> Result<Finding<Surface>> {
    let profiles = match ongoing {
        Ok(ongoing) => SurfaceProfiles::of(ongoing, depth_axis)?,
        Err(reason) => return Ok(Err(reason)),
    };
    let powers = profiles.profiles();
    workspace.put("slow_power", &["depth"], "uV^2", &powers.total)?;
    workspace.put("own_slow_power", &["depth"], "uV^2", &powers.own)?;
    Ok(profiles.surface(seed))
}
