//! Estimates the CSD of a recording, by a fitted model or by a rival method.

mod conditions;
mod live;
mod request;

use std::sync::Arc;

use ndarray::Array2;
use serde_json::json;

use super::fit::{self, Fit, FitRequest, FitResult};
use super::{Catalog, Dtype, FinishedJob, JobKind, Labels, Plan, Workspace};
use crate::analysis::rivals::{Rivals, Settings};
use crate::domain::{
    Action, CSD_UNIT, Error, Finding, Frame, LFP_UNIT, MAX_LABEL_BYTES, Monitor, Progress, Recording, Result, Selected,
    Selection, Traces, Warning, list_some,
};
use crate::gp::{Footprint, Layout, Model, Output, Pass, Posterior, Quantity, Sinks, apply_maps, maps_bytes};
use conditions::Conditions;
pub use live::Live;
pub use request::{PredictionRequest, PredictionResult};

/// What a position takes as a point, and in the result with its layer's name.
const POSITION_BYTES: u64 = 500 + 4 * MAX_LABEL_BYTES as u64;

pub struct Prediction;

enum Estimator {
    Fitted {
        id: String,
        fit: Box<FitResult>,
        layout: Layout,
        footprint: Footprint,
    },
    /// The fit is still to be made.
    Unfitted {
        request: Box<FitRequest>,
        layout: Layout,
        footprint: Footprint,
        memory_bytes: u64,
    },
    Rival(Rivals),
}

/// The part of a result that is known only once the outputs are written.
struct Made {
    fit_id: Option<String>,
    settings: Option<Settings>,
    assumption: Option<String>,
    resolution_um: f64,
    findings: Vec<Finding>,
    channels: Vec<usize>,
}

/// A request checked against what is stored.
struct Prepared {
    recording_id: String,
    recording: Recording,
    select: Selection,
    selected: Arc<Selected>,
    conditions: Conditions,
    baseline_dropped: Option<Warning>,
    estimator: Estimator,
    positions_um: Array2<f64>,
    outputs: Vec<Output>,
}

impl Prepared {
    fn new(request: &PredictionRequest, catalog: &dyn Catalog) -> Result<Self> {
        request.check()?;
        let (asked, fit) =
            request.fit_id.as_deref().map(|id| catalog.finished::<Fit>("fit_id", id)).transpose()?.unzip();
        let select = request.selection(asked.as_ref());
        let remedy = "set use_fit_select to reuse the fit's selection, or give select.baseline_ms";
        let baseline_dropped = asked.and_then(|asked| asked.baseline_dropped(&select, remedy));
        let recording_id = request
            .recording_id
            .clone()
            .or(fit.as_ref().map(|fit| fit.recording_id.clone()))
            .ok_or_else(|| Error::new(crate::domain::Code::MissingArgument, "give fit_id, recording_id or both"))?;
        let recording = catalog.recording(&recording_id)?;
        let selected = select.apply(&recording)?;
        let (estimator, selected) =
            match (Rivals::new(request.method, &request.settings, selected.electrodes_um.view())?, fit) {
                (Some(rival), _) => (Estimator::Rival(rival), selected),
                (None, Some(fit)) => {
                    let (model, layout, selected) = fit.apply_to(&recording, &select)?;
                    (
                        Estimator::Fitted {
                            id: request.fit_id.clone().unwrap_or_default(),
                            fit: Box::new(fit),
                            layout,
                            footprint: model.footprint(),
                        },
                        selected,
                    )
                }
                (None, None) => {
                    let (select, model) = (select.clone(), request.model.clone().unwrap_or_default());
                    let request =
                        FitRequest { recording_id: recording_id.clone(), select, model, restarts: None, seed: 0 };
                    let fit = fit::Prepared::new(&request, catalog)?;
                    let (memory_bytes, footprint, layout) = (fit.memory_bytes()?, fit.task().footprint()?, fit.layout);
                    (Estimator::Unfitted { request: Box::new(request), layout, footprint, memory_bytes }, selected)
                }
            };
        let (positions_um, outputs) = match &estimator {
            Estimator::Rival(rival) => {
                let given =
                    request.positions(&recording.probe, &selected, &Frame::of(selected.electrodes_um.view()))?;
                let positions_um =
                    given.map_or_else(|| rival.default_positions_um(recording.probe.positions_um()), Ok)?;
                rival.check_positions(positions_um.view())?;
                (positions_um, request.rival_outputs(selected.time)?)
            }
            Estimator::Fitted { fit, layout, .. } => {
                request.model_targets(&fit.model, layout, &recording.probe, &selected)?
            }
            Estimator::Unfitted { request: fit, layout, .. } => {
                request.model_targets(&fit.model, layout, &recording.probe, &selected)?
            }
        };
        if outputs.contains(&Output::EvokedCsdSe) && selected.trials.len() < 2 {
            let detail = "outputs has \"evoked_csd_se\", which needs at least two trials, and there is one; use csd_sd";
            return Err(Error::new(crate::domain::Code::TooLittleData, detail));
        }
        let conditions = request.by_condition.then(|| Conditions::of(&recording, &selected, request.method));
        let (conditions, selected) = (conditions.transpose()?.unwrap_or_default(), Arc::new(selected));
        Ok(Self {
            recording_id,
            recording,
            select,
            selected,
            conditions,
            baseline_dropped,
            estimator,
            positions_um,
            outputs,
        })
    }

    /// Has `estimate` make a pass over all of `selected`, and one over each condition.
    fn write_passes(
        &self,
        request: &PredictionRequest,
        whole: Pass,
        selected: &Arc<Selected>,
        workspace: &dyn Workspace,
        estimate: impl FnOnce(&Pass, &[Pass]) -> Result<()>,
    ) -> Result<()> {
        let [_, positions, times] = self.shape(request, &Output::CSD);
        let share = if request.by_condition { 0.4 } else { 1.0 };
        let (first, rest) = (whole.progress.part(0.0, share), whole.progress.part(share, 1.0));
        let whole = Pass { progress: first, ..whole };
        self.conditions.write(selected, [positions, times], workspace, rest, |parts| estimate(&whole, parts))
    }

    fn shape(&self, request: &PredictionRequest, output: &Output) -> [usize; 3] {
        let trials = if output.has_trials() { self.selected.trials.len() } else { 1 };
        [trials, self.positions_um.nrows(), request.times_ms.as_ref().map_or(self.selected.time.samples, Vec::len)]
    }

    /// Writes the outputs, and says how they were made.
    fn write(&self, request: &PredictionRequest, sinks: &Sinks, workspace: &dyn Workspace) -> Result<Made> {
        let progress = workspace.progress();
        match &self.estimator {
            Estimator::Fitted { id, fit, .. } => self.write_fitted(request, id, fit, sinks, workspace, progress),
            Estimator::Unfitted { request: fit_request, .. } => {
                let (id, fit) = fit_first(fit_request, workspace, progress.part(0.0, 0.7))?;
                self.write_fitted(request, &id, &fit, sinks, workspace, progress.part(0.7, 1.0))
            }
            Estimator::Rival(rival) => {
                let Self { selected, positions_um, .. } = self;
                let wants_lfp = self.outputs.contains(&Output::LFP);
                let (maps, settings) =
                    rival.build(&**selected, positions_um.view(), wants_lfp, progress.part(0.0, 0.5))?;
                let samples: Vec<f64> =
                    self.times_ms(request).iter().map(|&time_ms| selected.time.place_of(time_ms).round()).collect();
                let whole = Pass { lfp: &**selected, sinks, progress: progress.part(0.5, 1.0) };
                self.write_passes(request, whole, selected, workspace, |whole, parts| {
                    let mut passes = [whole].into_iter().chain(parts);
                    passes.try_for_each(|pass| apply_maps(pass, maps.csd.view(), maps.lfp.view(), &samples))
                })?;
                Ok(Made {
                    fit_id: None,
                    assumption: rival.assumption(),
                    resolution_um: settings.smoothing_um.unwrap_or(0.0),
                    settings: Some(settings),
                    findings: Vec::new(),
                    channels: selected.channels.clone(),
                })
            }
        }
    }

    fn write_fitted(
        &self,
        request: &PredictionRequest,
        id: &str,
        fit: &FitResult,
        sinks: &Sinks,
        workspace: &dyn Workspace,
        progress: Progress,
    ) -> Result<Made> {
        progress.report(0.0, "factorising the model");
        let (model, layout, selected) = fit.apply_to(&self.recording, &self.select)?;
        let resolution_um = request.resolution_um.unwrap_or(model.resolution_um());
        let model = model.with_resolution(resolution_um);
        self.warn_of_positions(request, &model, &layout, progress);
        let posterior = Posterior::new(&model, &layout, selected.time)?;
        let selected = Arc::new(selected);
        self.write_passes(request, Pass { lfp: &*selected, sinks, progress }, &selected, workspace, |whole, parts| {
            posterior.predict(whole, parts, self.positions_um.view(), request.times_ms.as_deref())
        })?;
        Ok(Made {
            fit_id: Some(id.into()),
            settings: None,
            assumption: model.assumption(),
            resolution_um,
            findings: fit.report.findings.clone(),
            channels: selected.channels.clone(),
        })
    }

    fn times_ms(&self, request: &PredictionRequest) -> Vec<f64> {
        request.times_ms.clone().unwrap_or_else(|| self.selected.time.times_ms())
    }

    fn warn_of_positions(&self, request: &PredictionRequest, model: &Model, layout: &Layout, progress: Progress) {
        let (domain_um, local_um) = (&model.forward().domain_um, layout.frame.to_local(self.positions_um.view()));
        let outside = |&index: &usize| {
            local_um.row(index).iter().zip(domain_um).any(|(x, [low, high])| !(low - 1e-6..=high + 1e-6).contains(x))
        };
        let outside: Vec<usize> = (0..local_um.nrows()).filter(outside).collect();
        if !outside.is_empty() && self.outputs.iter().any(|output| output.quantity() == Quantity::Csd) {
            let detail = format!(
                "positions {} lie outside the model's domain of {domain_um:?} µm, where it has no currents, so their CSD \
                 is only an extrapolation; widen model.domain_um",
                list_some(outside)
            );
            progress.warn(Warning::new("outside_domain", detail));
        }
        let off_frame: Vec<usize> =
            (0..layout.probe_channels()).filter(|channel| !layout.contacts.contains(channel)).collect();
        if !off_frame.is_empty() && request.positions_um.is_none() && request.positions.is_none() {
            let detail = format!(
                "excluded channels {} lie off the line or plane of the others and are not among the positions",
                list_some(&off_frame)
            );
            progress.warn(Warning::new("positions_left_out", detail).about(off_frame));
        }
    }
}

/// Makes a fit and keeps it as a job of its own. Its warnings belong to both jobs.
fn fit_first(request: &FitRequest, workspace: &dyn Workspace, progress: Progress) -> Result<(String, FitResult)> {
    struct Both<'a>(Progress<'a>, std::sync::Mutex<Vec<Warning>>);
    impl Monitor for Both<'_> {
        fn report(&self, fraction: f64, stage: &str) {
            self.0.report(fraction, stage);
        }
        fn warn(&self, warning: Warning) {
            self.0.warn(warning.clone());
            self.1.warn(warning);
        }
    }
    let monitor = Both(progress, Default::default());
    let fit = fit::Prepared::new(request, workspace)?.run(Progress::new(&monitor))?;
    let job = FinishedJob {
        kind: Fit::NAME.into(),
        request: serde_json::to_value(request).map_err(Error::internal)?,
        result: serde_json::to_value(&fit).map_err(Error::internal)?,
        warnings: monitor.1.into_inner().map_err(Error::internal)?,
        version: env!("CARGO_PKG_VERSION").into(),
    };
    Ok((workspace.add_job(job)?, fit))
}

impl JobKind for Prediction {
    const NAME: &str = "prediction";
    const ROUTE: &str = "/v1/predictions";
    const SUMMARY: &str = "Estimate the CSD of a recording";
    type Request = PredictionRequest;
    type Outcome = PredictionResult;

    fn plan(request: &PredictionRequest, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let Prepared { selected, conditions, .. } = &prepared;
        let outputs = &[&prepared.outputs[..], &conditions.outputs].concat();
        // Only a fit needs more than one time point.
        let is_profile = selected.time.samples == 1 && !matches!(prepared.estimator, Estimator::Unfitted { .. });
        if is_profile { selected.verify_finite() } else { selected.verify() }?;
        let [_, positions, times] = prepared.shape(request, &Output::CSD);
        let predicting =
            |footprint, layout| Posterior::memory_bytes(footprint, layout, selected.time, [positions, times], outputs);
        let working_bytes = match &prepared.estimator {
            Estimator::Fitted { layout, footprint, .. } => predicting(footprint, layout),
            Estimator::Unfitted { layout, footprint, memory_bytes, .. } => {
                predicting(footprint, layout).max(*memory_bytes)
            }
            Estimator::Rival(rival) => {
                rival.memory_bytes(positions) + maps_bytes(selected.shape(), [positions, times], outputs)
            }
        };
        let bytes =
            |each: u64, shape: [usize; 3]| shape.iter().fold(each, |bytes, &side| bytes.saturating_mul(side as u64));
        let each = if request.dtype == Dtype::F32 { 4 } else { 8 };
        let of_outputs = prepared.outputs.iter().map(|output| bytes(each, prepared.shape(request, output)));
        let stored_bytes =
            of_outputs.chain(conditions.outputs.iter().map(|_| bytes(8, [conditions.count(), positions, times])));
        // Each condition lists the channels that it reads.
        let listed_bytes = (8 * conditions.count() * selected.channels.len()) as u64;
        Ok(Plan {
            memory_bytes: working_bytes + listed_bytes + selected.held_bytes() + POSITION_BYTES * positions as u64,
            stored_bytes: stored_bytes.fold(0, u64::saturating_add),
        })
    }

    fn run(request: &PredictionRequest, workspace: &dyn Workspace) -> Result<PredictionResult> {
        let prepared = Prepared::new(request, workspace)?;
        let Prepared { recording, selected, positions_um, outputs, .. } = &prepared;
        workspace.progress().warn_all(prepared.baseline_dropped.clone());
        if selected.subtract_evoked && outputs.contains(&Output::EvokedCsd) {
            let detail = "select.subtract_evoked has removed the trial average, so evoked_csd is zero; turn it off to see the evoked CSD";
            let keep = Action::Run.setting("Keep the evoked response", json!({"select": {"subtract_evoked": false}}));
            workspace.progress().warn(Warning::new("evoked_subtracted", detail).offering([keep]));
        }
        let create = |output: &Output| {
            let axes = &["trial", "position", "time"][usize::from(!output.has_trials())..];
            let unit = if output.quantity() == Quantity::Csd { CSD_UNIT } else { LFP_UNIT };
            workspace.create_traces_as(
                &output.to_string(),
                Labels { axes, unit },
                prepared.shape(request, output),
                request.dtype,
            )
        };
        let arrays = outputs.iter().map(create).collect::<Result<Vec<_>>>()?;
        let sinks: Vec<_> = outputs.iter().cloned().zip(arrays.iter().map(|array| &**array)).collect();
        let Made { fit_id, settings, assumption, resolution_um, findings, channels } =
            prepared.write(request, &sinks, workspace)?;

        workspace.put_positions("positions_um", positions_um)?;
        workspace.put_times("times_ms", &prepared.times_ms(request))?;
        Ok(PredictionResult {
            fit_id,
            recording_id: prepared.recording_id.clone(),
            method: request.method,
            settings,
            assumption,
            resolution_um,
            findings,
            trials: selected.trials.clone(),
            channels,
            layers: recording.probe.layers_at(positions_um.view()),
            conditions: prepared.conditions.listed(selected),
            select: request.use_fit_select.then(|| prepared.select.clone()),
        })
    }
}
