//! What a prediction is asked for, and what it reports.

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::conditions::Condition;
use crate::analysis::rivals::{Method, Settings};
use crate::domain::{
    Code, Error, Finding, Frame, MAX_POSITIONS, ModelSpec, Placement, Position, Probe, Result, Selected, Selection,
    TimeAxis, position_matrix,
};
use crate::gp::{Layout, Output, Posterior, component_names, require_resolution};
use crate::jobs::Dtype;
use crate::jobs::fit::FitRequest;

const MAX_TIMES: usize = 1_000_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PredictionRequest {
    /// The fit to use. Without it, one is made first from the selected data.
    pub fit_id: Option<String>,
    /// Any recording on the fit's probe. By default, the fit's own.
    pub recording_id: Option<String>,
    /// The fit's excluded channels stay excluded. Nothing else of its `select` carries over without `use_fit_select`.
    pub select: Selection,
    /// Take from the fit's `select` whatever `select` does not give: its baseline, window, conditions and
    /// `subtract_evoked`, and for its own recording its trials.
    pub use_fit_select: bool,
    /// Also give the evoked CSD of each condition, as (condition, position, time): `condition_csd`, `condition_csd_se`
    /// and, for `gpcsd`, the 95% interval from `condition_csd_low` to `condition_csd_high`.
    pub by_condition: bool,
    /// The model of the fit that is made when there is no `fit_id`.
    pub model: Option<ModelSpec>,
    pub method: Method,
    /// For a method other than `gpcsd`.
    pub settings: Settings,
    /// By default, all electrodes, excluded ones too.
    pub positions_um: Option<Vec<Position>>,
    /// A rule in place of `positions_um`.
    pub positions: Option<Placement>,
    /// The longest step of a midline or grid. By default, the spacing of the contacts.
    pub step_um: Option<f64>,
    /// By default, the selected samples.
    pub times_ms: Option<Vec<f64>>,
    /// The sd of the Gaussian in depth over which the CSD is averaged. By default, the model's.
    pub resolution_um: Option<f64>,
    /// Any of `csd`, `csd.NAME`, `csd_sd`, `lfp`, `lfp.NAME`, `lfp_predictive_sd`, `evoked_csd` and `evoked_csd_se`,
    /// and the bounds of 95% intervals for the true CSD: `csd_low`, `csd_high`, `evoked_csd_low` and `evoked_csd_high`.
    /// By default `csd`, `evoked_csd` and, for `gpcsd`, `csd_sd`.
    pub outputs: Option<Vec<String>>,
    /// How `outputs` are stored. The default is `f64`.
    pub dtype: Dtype,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PredictionResult {
    /// Null for a method that makes no fit.
    pub fit_id: Option<String>,
    pub recording_id: String,
    pub method: Method,
    /// The method's settings, with every default and choice filled in. Null for `gpcsd`.
    pub settings: Option<Settings>,
    /// What the size of the CSD takes for granted, in one line. Null where that is nothing but the conductivity.
    #[serde(default)]
    pub assumption: Option<String>,
    /// The sd of the Gaussian in depth over which the CSD is averaged. For another method, its `smoothing_um`.
    #[serde(default)]
    pub resolution_um: f64,
    /// What the fit found in its data, and what it did about it.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// For each trial of the arrays, its number in the recording.
    pub trials: Vec<usize>,
    /// The channels that were used.
    pub channels: Vec<usize>,
    /// For each position, its layer or region when the job ran. Figures and sources use the recording's present ones.
    pub layers: Vec<Option<String>>,
    /// With `by_condition`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// With `use_fit_select`: the selection that was used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub select: Option<Selection>,
}

impl PredictionResult {
    /// Those of a probe's `channels` that were not used.
    pub fn left_out(&self, channels: usize) -> Vec<usize> {
        (0..channels).filter(|channel| self.channels.binary_search(channel).is_err()).collect()
    }

    /// What was selected, given the request that made it.
    pub fn selection<'a>(&'a self, request: &'a PredictionRequest) -> &'a Selection {
        self.select.as_ref().unwrap_or(&request.select)
    }
}

impl PredictionRequest {
    /// Refuses fields that contradict each other or are past a limit.
    pub(super) fn check(&self) -> Result<()> {
        let rival = self.method != Method::Gpcsd;
        self.resolution_um.map(|resolution_um| require_resolution("resolution_um", resolution_um)).transpose()?;
        let clashes = [
            (
                rival && self.resolution_um.is_some(),
                "resolution_um is for method gpcsd; set settings.smoothing_um, or for kcsd settings.width_um",
            ),
            (
                rival && (self.fit_id.is_some() || self.model.is_some()),
                "fit_id and model are for method gpcsd; the other methods make no fit, so give recording_id and settings",
            ),
            (
                self.fit_id.is_some() && self.model.is_some(),
                "model is for the fit that is made when there is no fit_id; give one or the other",
            ),
            (
                self.use_fit_select && self.fit_id.is_none(),
                "use_fit_select takes the selection of the fit in fit_id; give that, or leave it out",
            ),
            (
                self.positions.is_some() && self.positions_um.is_some(),
                "positions and positions_um both say where to predict; give one or the other",
            ),
            (
                self.step_um.is_some() && !matches!(self.positions, Some(Placement::Midline | Placement::Grid)),
                "step_um needs positions to be \"midline\" or \"grid\"; set that, or leave it out",
            ),
            (self.outputs.as_ref().is_some_and(Vec::is_empty), "outputs is empty; name at least one, or leave it out"),
            (
                self.times_ms.as_ref().is_some_and(Vec::is_empty),
                "times_ms is empty; give at least one time, or leave it out",
            ),
            (
                self.times_ms.iter().flatten().any(|time_ms| time_ms.abs() > 1e11),
                "times_ms has a time more than 1e11 ms from zero; check its unit",
            ),
        ];
        if let Some((_, detail)) = clashes.iter().find(|(found, _)| *found) {
            return Err(Error::invalid(*detail));
        }
        let sizes = [
            ("positions_um", self.positions_um.as_ref().map_or(0, Vec::len), MAX_POSITIONS),
            ("times_ms", self.times_ms.as_ref().map_or(0, Vec::len), MAX_TIMES),
        ];
        match sizes.iter().find(|(_, count, most)| count > most) {
            Some((name, count, most)) => Err(Error::new(
                Code::TooLarge,
                format!("{name} has {count} entries and the limit is {most}; split the request"),
            )),
            None => Ok(()),
        }
    }

    /// `select`, and with `use_fit_select` what it takes from the fit. The fit's channels carry over in any case.
    pub(super) fn selection(&self, fit: Option<&FitRequest>) -> Selection {
        let own = self.select.clone();
        let Some(fit) = fit.filter(|_| self.use_fit_select) else { return own };
        let is_own_recording = self.recording_id.as_ref().is_none_or(|id| *id == fit.recording_id);
        Selection {
            trials: own.trials.or_else(|| fit.select.trials.clone().filter(|_| is_own_recording)),
            conditions: own.conditions.or_else(|| fit.select.conditions.clone()),
            baseline_ms: own.baseline_ms.or(fit.select.baseline_ms),
            window_ms: own.window_ms.or(fit.select.window_ms),
            subtract_evoked: own.subtract_evoked || fit.select.subtract_evoked,
            ..own
        }
    }

    /// The positions asked for, if any, in the user's coordinates.
    pub(super) fn positions(&self, probe: &Probe, selected: &Selected, frame: &Frame) -> Result<Option<Array2<f64>>> {
        let given = self.positions_um.as_ref().map(|positions| position_matrix("positions_um", positions));
        given
            .or(self.positions.map(|rule| rule.positions_um(probe, &selected.channels, frame, self.step_um)))
            .transpose()
    }

    fn outputs(&self, default: &[&str], components: &[&str]) -> Result<Vec<Output>> {
        let names = self.outputs.as_ref().map_or(default.to_vec(), |names| names.iter().map(String::as_str).collect());
        names.into_iter().try_fold(Vec::new(), |mut outputs, name| {
            let output = Output::named(name, components)?;
            outputs.extend((!outputs.contains(&output)).then_some(output));
            Ok(outputs)
        })
    }

    /// The positions and outputs for a Gaussian-process model.
    pub(super) fn model_targets(
        &self,
        spec: &ModelSpec,
        layout: &Layout,
        probe: &Probe,
        selected: &Selected,
    ) -> Result<(Array2<f64>, Vec<Output>)> {
        layout.spread()?;
        let positions_um = self.positions(probe, selected, &layout.frame)?.unwrap_or_else(|| layout.contacts_um());
        layout.place(positions_um.view())?;
        let outputs = self.outputs(&["csd", "csd_sd", "evoked_csd"], &component_names(spec))?;
        Posterior::check_times(spec, selected.time, self.times_ms.as_deref().unwrap_or_default(), &outputs)?;
        Ok((positions_um, outputs))
    }

    pub(super) fn rival_outputs(&self, time: TimeAxis) -> Result<Vec<Output>> {
        let offered = ["csd", "evoked_csd", "evoked_csd_se", "lfp"];
        if let Some(name) = self.outputs.iter().flatten().find(|name| !offered.contains(&name.as_str())) {
            return Err(Error::invalid(format!(
                "outputs has {name:?}, but method {} gives only {}; components, standard deviations and intervals need method gpcsd",
                self.method,
                offered.join(", ")
            )));
        }
        let on_sample = |time_ms: &&f64| {
            time.place_of(**time_ms).fract() == 0.0 && (0.0..time.samples as f64).contains(&time.place_of(**time_ms))
        };
        if let Some(time_ms) = self.times_ms.iter().flatten().find(|time_ms| !on_sample(time_ms)) {
            return Err(Error::invalid(format!(
                "times_ms has {time_ms}, but method {} works only at the selected samples, every {} ms from {} ms; \
                 give such times, or use method gpcsd",
                self.method,
                time.step_ms(),
                time.start_ms
            )));
        }
        self.outputs(&offered[..2], &[])
    }
}
