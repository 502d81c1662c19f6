//! Estimates a model's parameters from a recording.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::screening::Screening;
use crate::domain::{
    Action, ModelSpec, Position, Probe, ProbeSpec, Progress, Recording, Result, Selected, Selection, Warning,
    position_list,
};
use crate::gp::{DEFAULT_RESTARTS, Layout, Model, Report, Task};

pub struct Fit;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FitRequest {
    pub recording_id: String,
    #[serde(default)]
    pub select: Selection,
    #[serde(default)]
    pub model: ModelSpec,
    /// Starts of the search for a separable model, from 1 to 1,000. Default 10. A spectral one needs only one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restarts: Option<usize>,
    /// Seeds the starts. Default 0.
    #[serde(default)]
    pub seed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FitResult {
    pub recording_id: String,
    /// Numbers throughout. It can be posted back.
    pub model: ModelSpec,
    /// What the size of the CSD takes for granted, in one line. Null for a volume, which takes nothing.
    #[serde(default)]
    pub assumption: Option<String>,
    #[serde(flatten)]
    pub report: Report,
    /// The channels that were fitted.
    pub channels: Vec<usize>,
    /// Every channel of the probe. The fit applies to any recording with these positions.
    pub positions_um: Vec<Position>,
    pub seed: u64,
}

impl FitRequest {
    /// A warning if the fit had a baseline, and the data that it is now applied to have none.
    pub fn baseline_dropped(&self, select: &Selection, remedy: &str) -> Option<Warning> {
        let [from, to] = self.select.baseline_ms.filter(|_| select.baseline_ms.is_none() && !select.subtract_evoked)?;
        let detail = format!(
            "the fit had a baseline of [{from}, {to}] ms and these data have none, so any offsets of the channels are \
             taken for currents and can bury the response; {remedy}"
        );
        let same = Action::Run.setting("Use the fit's baseline", json!({"select": {"baseline_ms": [from, to]}}));
        Some(Warning::new("baseline_dropped", detail).offering([same]))
    }
}

impl FitResult {
    /// The model, with the probe as the fit saw it.
    pub fn restore(&self) -> Result<(Model, Layout)> {
        let probe = Probe::new(ProbeSpec { positions_um: self.positions_um.clone(), ..ProbeSpec::default() })?;
        let layout = Layout::new(&probe, &self.channels, self.model.forward)?;
        Ok((Model::fixed(&self.model, &layout)?, layout))
    }

    /// The model, and a selection from a recording on the same probe, without the channels that the fit left out.
    pub fn apply_to(&self, recording: &Recording, select: &Selection) -> Result<(Model, Layout, Selected)> {
        let positions_um = position_list(recording.probe.positions_um());
        if positions_um != self.positions_um {
            let (found, fitted) = (positions_um.len(), self.positions_um.len());
            let difference = match positions_um.iter().zip(&self.positions_um).position(|(a, b)| a != b) {
                Some(channel) if found == fitted => format!(
                    "its channel {channel} is at {:?} µm and the fit's at {:?}",
                    positions_um[channel].coordinates(),
                    self.positions_um[channel].coordinates()
                ),
                _ => format!("it has {found} channels and the fit's has {fitted}"),
            };
            return Err(crate::domain::Error::new(
                crate::domain::Code::ShapeMismatch,
                format!(
                    "the recording is not on the fit's probe: {difference}; fit this recording, posting the model back if it should stay the same"
                ),
            ));
        }
        let (model, layout) = self.restore()?;
        let left_out = (0..positions_um.len()).filter(|channel| self.channels.binary_search(channel).is_err());
        let exclude_channels = select.exclude_channels.iter().copied().chain(left_out).collect();
        let selected = Selection { exclude_channels, ..select.clone() }.apply(recording)?;
        model.check_rate(selected.time.sampling_rate_hz)?;
        let model =
            if select.baseline_ms.is_some() || select.subtract_evoked { model.without_offsets() } else { model };
        Ok((model, layout.keeping(&selected.channels), selected))
    }
}

/// A request checked against its recording.
pub struct Prepared<'a> {
    request: &'a FitRequest,
    recording: Recording,
    /// All that the request selects, and what is fitted of it.
    requested: Selected,
    selected: Selected,
    screening: Screening,
    pub layout: Layout,
}

impl<'a> Prepared<'a> {
    pub fn new(request: &'a FitRequest, catalog: &dyn Catalog) -> Result<Self> {
        let recording = catalog.recording(&request.recording_id)?;
        let requested = request.select.apply(&recording)?;
        let screening = Screening::new(&recording, &request.select, &requested, &request.model)?;
        let selected = requested.without(&screening.set_aside);
        let layout = Layout::to_fit(&recording.probe, &selected.channels, &request.model)?;
        let prepared = Self { request, recording, requested, selected, screening, layout };
        prepared.task().check()?;
        Ok(prepared)
    }

    pub fn task(&self) -> Task<'_> {
        let Self { request, selected, layout, .. } = self;
        let restarts = request.restarts.unwrap_or(DEFAULT_RESTARTS);
        Task { spec: &request.model, layout, lfp: selected, time: selected.time, restarts, seed: request.seed }
    }

    pub fn memory_bytes(&self) -> Result<u64> {
        Ok(self.task().memory_bytes()? + self.selected.held_bytes())
    }

    pub fn run(&self, progress: Progress) -> Result<FitResult> {
        let Self { request, recording, selected, .. } = self;
        progress.warn_all(recording.probe.warnings());
        let estimate = self.screening.fit(self.task(), progress)?;
        Ok(FitResult {
            recording_id: request.recording_id.clone(),
            model: estimate.model.spec(),
            assumption: estimate.model.assumption(),
            report: estimate.report,
            channels: selected.channels.clone(),
            positions_um: position_list(recording.probe.positions_um()),
            seed: request.seed,
        })
    }
}

impl JobKind for Fit {
    const NAME: &str = "fit";
    const ROUTE: &str = "/v1/fits";
    const SUMMARY: &str = "Fit a Gaussian-process model to a recording";
    type Request = FitRequest;
    type Outcome = FitResult;

    fn plan(request: &FitRequest, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        prepared.requested.verify()?;
        Ok(Plan { memory_bytes: prepared.memory_bytes()?, stored_bytes: 0 })
    }

    fn run(request: &FitRequest, workspace: &dyn Workspace) -> Result<FitResult> {
        Prepared::new(request, workspace)?.run(workspace.progress())
    }
}
