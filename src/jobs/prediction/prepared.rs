//! A prediction that has been checked against what is stored, and how each kind of estimator writes it.

use std::sync::Arc;

use ndarray::Array2;

use super::conditions::Conditions;
use super::request::PredictionRequest;
use crate::analysis::rivals::{Rivals, Settings};
use crate::domain::{
    Code, Error, Finding, Frame, Monitor, Progress, Recording, Result, Selected, Selection, Warning, list_some,
};
use crate::gp::{Footprint, Layout, Model, Output, Pass, Posterior, Quantity, Sinks, apply_maps};
use crate::jobs::fit::{self, Fit, FitRequest, FitResult};
use crate::jobs::{Catalog, FinishedJob, JobKind, Workspace};

pub enum Estimator {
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
pub struct Made {
    pub fit_id: Option<String>,
    pub settings: Option<Settings>,
    pub assumption: Option<String>,
    pub resolution_um: f64,
    pub findings: Vec<Finding>,
    pub channels: Vec<usize>,
}

/// A request checked against what is stored.
pub struct Prepared {
    pub recording_id: String,
    pub recording: Recording,
    pub select: Selection,
    pub selected: Arc<Selected>,
    pub conditions: Conditions,
    pub baseline_dropped: Option<Warning>,
    pub estimator: Estimator,
    pub positions_um: Array2<f64>,
    pub outputs: Vec<Output>,
}

impl Prepared {
    pub fn new(request: &PredictionRequest, catalog: &dyn Catalog) -> Result<Self> {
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
            .ok_or_else(|| Error::new(Code::MissingArgument, "give fit_id, recording_id or both"))?;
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
            return Err(Error::new(Code::TooLittleData, detail));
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

    pub fn shape(&self, request: &PredictionRequest, output: &Output) -> [usize; 3] {
        let trials = if output.has_trials() { self.selected.trials.len() } else { 1 };
        [trials, self.positions_um.nrows(), request.times_ms.as_ref().map_or(self.selected.time.samples, Vec::len)]
    }

    /// Writes the outputs, and says how they were made.
    pub fn write(&self, request: &PredictionRequest, sinks: &Sinks, workspace: &dyn Workspace) -> Result<Made> {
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

    pub fn times_ms(&self, request: &PredictionRequest) -> Vec<f64> {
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
