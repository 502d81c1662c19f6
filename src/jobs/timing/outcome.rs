//! What a timing job reports and stores.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::request::Prepared;
use crate::analysis::timing::{Pooled, SegmentationOptions, ShiftCorrelation, ShiftLag, Timed};
use crate::domain::{CSD_UNIT, Progress, Result, Warning, list_some};
use crate::jobs::Workspace;
use crate::jobs::sources::array_name;

/// The share of trials at the bound, and the residual variance, past which a warning is due.
const OFTEN_AT_BOUND: f64 = 0.05;
const POOR_FIT: f64 = 2.0;

/// A source or a sink of the evoked CSD.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EvokedComponent {
    pub group: String,
    /// Which of `sources` it is from.
    pub source: usize,
    /// 1 for a source and −1 for a sink.
    pub sign: i8,
    /// The centre of mass of what stands above the noise.
    pub center_um: Vec<f64>,
    pub center_ms: f64,
    pub peak_um: Vec<f64>,
    pub peak_ms: f64,
    /// In µA/mm³.
    pub peak_csd: f64,
    /// The two ends of its basin along the line, and in time.
    pub extent_um: [Vec<f64>; 2],
    pub extent_ms: [f64; 2],
    /// At the centre of mass.
    pub layer: Option<String>,
    /// The standard deviation of its estimated shifts.
    pub shift_sd_ms: f64,
    /// The root mean square of their standard errors. Only what `shift_sd_ms` has beyond this is real.
    pub shift_se_ms: f64,
    pub trials_at_bound: usize,
}

/// Its arrays by (trial, component) are `shifts_ms` (positive is later), `shifts_se_ms`, `at_bound` (1 or 0),
/// `peak_times_ms`, and on request `amplitudes` and `amplitudes_se`. `peak_density` is (component, time) at
/// `density_times_ms`. The first source has `evoked_csd` and `labels` (a component's number, or −1) by (position, time),
/// with `positions_um` and `times_ms`; the second has `evoked_csd.1`, `labels.1` and so on.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TimingOutcome {
    /// Source by source, in order of time.
    pub components: Vec<EvokedComponent>,
    /// For every pair of components, like `lags`.
    pub correlations: Vec<ShiftCorrelation>,
    pub lags: Vec<ShiftLag>,
    /// The trials used, by their numbers in the first source's upload.
    pub trials: Vec<usize>,
    /// For each source.
    pub groups: Vec<String>,
    /// For each source, the variance of its trials around the fit, as a multiple of what the baseline model expects.
    pub residual_variances: Vec<f64>,
    /// For each source, what the size of its CSD takes for granted.
    #[serde(default)]
    pub assumptions: Vec<Option<String>>,
    pub max_shift_ms: f64,
    pub alpha: f64,
    pub segmentation: SegmentationOptions,
}

impl EvokedComponent {
    fn new(prepared: &Prepared, pooled: &Pooled, component: usize) -> Self {
        let ((place, _), (basin, Timed { time, .. })) = (pooled.members[component], pooled.basin(component));
        let (source, shifts) = (&prepared.sources[place], &pooled.shifts);
        let position_um = |place: usize| source.line.positions_um.row(place).to_vec();
        let centre_um = source.line.position_um(basin.centre[0]);
        Self {
            group: source.group.clone(),
            source: place,
            sign: basin.sign,
            center_um: centre_um.to_vec(),
            center_ms: pooled.centre_ms(component),
            peak_um: position_um(basin.peak[0]),
            peak_ms: time.time_ms(basin.peak[1]),
            peak_csd: basin.peak_csd,
            extent_um: basin.extent[0].map(position_um),
            extent_ms: basin.extent[1].map(|sample| time.time_ms(sample)),
            layer: source.recording.probe.layer_at(centre_um.view()).map(str::to_owned),
            shift_sd_ms: shifts.shifts_ms.column(component).std(1.0),
            shift_se_ms: shifts.error_covariance[[component, component]].sqrt(),
            trials_at_bound: shifts.at_bound.column(component).iter().filter(|&&at_bound| at_bound).count(),
        }
    }
}

pub fn put_arrays(prepared: &Prepared, pooled: &Pooled, workspace: &dyn Workspace) -> Result<()> {
    let mut first = 0;
    for (place, (source, timed)) in prepared.sources.iter().zip(pooled.probes).enumerate() {
        let labels = timed.segmentation.labels.mapv(|label| label.map_or(-1.0, |label| (first + label) as f64));
        first += timed.segmentation.basins.len();
        workspace.put(&array_name("labels", place), &["position", "time"], "1", &labels)?;
        workspace.put(&array_name("evoked_csd", place), &["position", "time"], CSD_UNIT, &timed.evoked_csd)?;
        workspace.put_positions(&array_name("positions_um", place), &source.line.positions_um)?;
        workspace.put_times(&array_name("times_ms", place), &timed.time.times_ms())?;
    }
    let (shifts, by_trial) = (&pooled.shifts, &["trial", "component"]);
    workspace.put("shifts_ms", by_trial, "ms", &shifts.shifts_ms)?;
    workspace.put("peak_times_ms", by_trial, "ms", &pooled.peak_times_ms())?;
    workspace.put("shifts_se_ms", by_trial, "ms", &shifts.shifts_se_ms)?;
    workspace.put("at_bound", by_trial, "1", &shifts.at_bound.mapv(f64::from))?;
    if let (Some(amplitudes), Some(errors)) = (&shifts.amplitudes, &shifts.amplitudes_se) {
        workspace.put("amplitudes", by_trial, "1", amplitudes)?;
        workspace.put("amplitudes_se", by_trial, "1", errors)?;
    }
    let (grid_ms, densities) = pooled.peak_densities(0.5 * prepared.max_shift_ms);
    workspace.put_times("density_times_ms", &grid_ms.to_vec())?;
    workspace.put("peak_density", &["component", "time"], "1/ms", &densities)
}

impl TimingOutcome {
    pub(super) fn new(prepared: &Prepared, pooled: &Pooled) -> Self {
        Self {
            components: (0..pooled.members.len()).map(|index| EvokedComponent::new(prepared, pooled, index)).collect(),
            correlations: pooled.correlations(prepared.alpha),
            lags: pooled.lags(prepared.alpha),
            trials: prepared.matched.trials.clone(),
            groups: prepared.sources.iter().map(|source| source.group.clone()).collect(),
            residual_variances: pooled.probes.iter().map(|timed| timed.residual_variance).collect(),
            assumptions: prepared.sources.iter().map(|source| source.model.forward().assumption()).collect(),
            max_shift_ms: prepared.max_shift_ms,
            alpha: prepared.alpha,
            segmentation: prepared.request.segmentation,
        }
    }

    pub(super) fn warn(&self, timed: &[Timed], progress: Progress) {
        let warn_of = |code: &str, offenders: Vec<String>, detail: &str| {
            if !offenders.is_empty() {
                progress.warn(Warning::new(code, detail.replace("{}", &list_some(offenders))));
            }
        };
        let numbered = |count: usize, fails: &dyn Fn(usize) -> bool| {
            (0..count).filter(|&index| fails(index)).map(|index| index.to_string()).collect()
        };
        warn_of(
            "shifts_at_bound",
            numbered(self.components.len(), &|index| {
                self.components[index].trials_at_bound as f64 > OFTEN_AT_BOUND * self.trials.len() as f64
            }),
            "components {} often end at the bound, so they are too weak to time or move further than it allows; see the array \
             at_bound, and raise segmentation.threshold or max_shift_ms",
        );
        warn_of(
            "components_left_out",
            numbered(timed.len(), &|source| timed[source].segmentation.left_out > 0),
            "sources {} have more components than segmentation.max_components, and the weakest stay unshifted; raise it to time them",
        );
        warn_of(
            "poor_baseline_fit",
            numbered(timed.len(), &|source| self.residual_variances[source] > POOR_FIT),
            "the trials of sources {} vary far more than their fit expects, so standard errors are too small; reject artefacts, \
             set amplitudes, or fit a baseline of the same recording",
        );
        let suspect = self.correlations.iter().filter(|pair| pair.significant && pair.touching);
        warn_of(
            "touching_components",
            suspect.map(|pair| format!("{:?}", pair.components)).collect(),
            "the correlated components {} share a border, where part of one is counted in the other; that alone can correlate \
             their shifts, so rely on pairs that are apart or on different probes",
        );
    }
}
