//! What a timing job is asked for, and its checks.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::timing::{Line, SegmentationOptions, Task};
use crate::domain::{Error, Position, Recording, Result, Selected, Selection, Warning, if_present, position_matrix};
use crate::gp::{Layout, Model};
use crate::jobs::Catalog;
use crate::jobs::fit::Fit;
use crate::jobs::sources::{Matched, TrialMatching, TrialNumbers, each_source, group_name};
use crate::numerics::statistics::require_level;

/// Over all sources. Every pair of them is listed twice.
const MAX_COMPONENTS: usize = 500;

/// One probe's trials, and the fit of its ongoing activity.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TimingSource {
    /// A fit to the baseline, of either family.
    pub fit_id: String,
    /// The default is the fit's own.
    pub recording_id: Option<String>,
    /// Its `window_ms` should hold the response. Only the excluded channels come from the fit.
    #[serde(default)]
    pub select: Selection,
    /// The probe or area. The default is `source_0`, `source_1` and so on.
    pub group: Option<String>,
    /// The two ends of the line to work along. The default is the probe's midline.
    pub line_um: Option<[Position; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TimingRequest {
    pub sources: Vec<TimingSource>,
    /// The bound on a shift. The default is 20, or a quarter of the window if that is less.
    pub max_shift_ms: Option<f64>,
    /// The level for `significant`. The default is 0.001.
    pub alpha: Option<f64>,
    /// Also estimate each component's size on each trial.
    #[serde(default)]
    pub amplitudes: bool,
    #[serde(default)]
    pub segmentation: SegmentationOptions,
    #[serde(default)]
    pub match_trials: TrialMatching,
}

/// A source, checked but not yet read.
pub struct Probed {
    pub group: String,
    pub recording: Recording,
    pub model: Model,
    layout: Layout,
    pub selected: Selected,
    pub line: Line,
    /// Whether the fit saw the response itself.
    pub fitted_to_response: bool,
    pub baseline_dropped: Option<Warning>,
}

impl TimingSource {
    /// The recording behind it, if that is still there.
    pub fn recording(&self, catalog: &dyn Catalog) -> Result<Option<Recording>> {
        let of_fit = || Ok(catalog.finished::<Fit>("fit_id", &self.fit_id)?.1.recording_id);
        if_present(self.recording_id.clone().map_or_else(of_fit, Ok).and_then(|id| catalog.recording(&id)))
    }

    /// With `trials`, those of the recording in place of the selection's own.
    fn open(&self, place: usize, trials: Option<Vec<usize>>, catalog: &dyn Catalog) -> Result<Probed> {
        if self.select.subtract_evoked {
            return Err(Error::invalid(
                "select.subtract_evoked would leave no evoked response to time; turn it off here, and keep it for the fit",
            ));
        }
        let (asked, fit) = catalog.finished::<Fit>("fit_id", &self.fit_id)?;
        let recording_id = self.recording_id.as_ref().unwrap_or(&fit.recording_id);
        let recording = catalog.recording(recording_id)?;
        let select = Selection { trials: trials.or_else(|| self.select.trials.clone()), ..self.select.clone() };
        let (model, layout, selected) = fit.apply_to(&recording, &select)?;
        let ends_um = self.line_um.as_ref().map(|ends| position_matrix("line_um", ends)).transpose()?;
        let line = Line::new(model.forward(), &layout, ends_um.as_ref().map(|ends| ends.view()))?;
        let middle_ms = selected.time.time_ms(selected.time.samples / 2);
        let fitted_to_response = *recording_id == fit.recording_id
            && !asked.select.subtract_evoked
            && asked.select.window_ms.is_none_or(|[from, to]| (from..to).contains(&middle_ms));
        Ok(Probed {
            group: group_name(self.group.as_deref(), place),
            recording,
            model,
            layout,
            selected,
            line,
            fitted_to_response,
            baseline_dropped: asked.baseline_dropped(&select, &format!("set sources[{place}].select.baseline_ms")),
        })
    }
}

/// A request checked against its sources, which now hold the same trials.
pub struct Prepared<'a> {
    pub request: &'a TimingRequest,
    pub sources: Vec<Probed>,
    pub matched: Matched,
    pub max_shift_ms: f64,
    pub alpha: f64,
}

impl<'a> Prepared<'a> {
    pub fn new(request: &'a TimingRequest, catalog: &dyn Catalog) -> Result<Self> {
        let alpha = require_level("alpha", request.alpha.unwrap_or(0.001))?;
        let whole = each_source("sources", &request.sources, |place, source| source.open(place, None, catalog))?;
        let numbers: Vec<_> =
            whole.iter().map(|source| TrialNumbers::of(&source.recording, &source.selected.trials)).collect();
        let matched = request.match_trials.apply("sources", &numbers)?;
        let sources = each_source("sources", &request.sources, |place, source| {
            let shared = matched.places[place].iter().map(|&trial| whole[place].selected.trials[trial]).collect();
            source.open(place, Some(shared), catalog)
        })?;
        let quarters_ms = sources.iter().map(|source| 0.25 * source.selected.time.duration_ms());
        let max_shift_ms = request.max_shift_ms.unwrap_or(quarters_ms.fold(20.0, f64::min));
        Ok(Self { request, sources, matched, max_shift_ms, alpha })
    }

    pub fn task<'b>(&'b self, source: &'b Probed) -> Task<'b> {
        Task {
            model: &source.model,
            layout: &source.layout,
            lfp: &source.selected,
            time: source.selected.time,
            line: &source.line,
            segmentation: &self.request.segmentation,
            max_shift_ms: self.max_shift_ms,
            amplitudes: self.request.amplitudes,
        }
    }

    /// The memory that the largest source needs.
    pub fn check(&self) -> Result<u64> {
        let bytes = each_source("sources", &self.sources, |_, source| {
            let bytes = self.task(source).check()?;
            source.selected.verify().map(|()| bytes)
        })?;
        let each = self.request.segmentation.max_components;
        if each * self.sources.len() > MAX_COMPONENTS {
            return Err(Error::invalid(format!(
                "segmentation.max_components is {each} for each of {} sources, past {MAX_COMPONENTS} in all; lower it",
                self.sources.len()
            )));
        }
        Ok(bytes.into_iter().fold(0, u64::max))
    }
}
