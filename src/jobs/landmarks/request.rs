//! What a search for landmarks is asked for, and what it reads.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::landmarks::{Evoked, FEWEST_BASELINE_SAMPLES, FEWEST_TRIALS, Finding, GROUPS, Ongoing, Scatter};
use crate::domain::{Code, DepthAxis, Error, Result, Selection, if_present};
use crate::jobs::Catalog;
use crate::jobs::sources::Response;

pub const USUAL_WINDOW_MS: [f64; 2] = [0.0, 100.0];
/// Of the time before the stimulus, only this much counts as the baseline.
const BASELINE_MS: f64 = 200.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Landmark {
    #[default]
    EarlySink,
    Crossover,
    Surface,
}

impl Landmark {
    pub fn name(self) -> &'static str {
        match self {
            Self::EarlySink => "early sink",
            Self::Crossover => "crossover",
            Self::Surface => "surface",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LandmarksRequest {
    /// Time 0 is the stimulus.
    pub prediction_id: String,
    /// Use only trials with one of these condition labels.
    pub conditions: Option<Vec<String>>,
    /// Needed if there are several, counted from 0.
    pub shank: Option<usize>,
    /// Look only from the first depth up to but not including the second, such as the cortex of a long probe.
    pub depth_um: Option<[f64; 2]>,
    /// Where to look for the early sink. The default is [0, 100].
    pub window_ms: Option<[f64; 2]>,
    /// The default is the recording's, or else what the crossover shows. Without either it is `down` for positions with one coordinate, else `up`.
    pub depth_axis: Option<DepthAxis>,
    /// The default is all three. Only `early_sink` needs a stimulus.
    pub find: Option<Vec<Landmark>>,
    #[serde(default)]
    pub seed: u64,
}

/// The samples that the early sink is read from.
pub struct Stimulus {
    pub baseline: Range<usize>,
    pub window: Range<usize>,
}

/// A request checked against its prediction.
pub struct Prepared {
    pub response: Response,
    /// If the early sink is wanted.
    pub stimulus: Option<Stimulus>,
    /// If another landmark is.
    pub ongoing: Option<Finding<Ongoing>>,
    pub memory_bytes: u64,
}

impl LandmarksRequest {
    pub fn wants(&self, landmark: Landmark) -> bool {
        self.find.as_ref().is_none_or(|wanted| wanted.contains(&landmark))
    }

    fn holds(&self, depth_um: f64) -> bool {
        self.depth_um.is_none_or(|[from, to]| (from..to).contains(&depth_um))
    }

    pub fn prepare(&self, catalog: &dyn Catalog) -> Result<Prepared> {
        if self.find.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::invalid("find is empty; name early_sink, crossover or surface, or leave it out"));
        }
        let mut response = Response::open(catalog, &self.prediction_id, self.conditions.as_deref(), self.shank)?;
        let shank = &mut response.shank;
        (shank.depths_um, shank.rows) =
            shank.depths_um.drain(..).zip(shank.rows.drain(..)).filter(|row| self.holds(row.0)).unzip();
        let depths = shank.rows.len();
        if depths < 3 {
            let detail = format!(
                "landmarks need a CSD at 3 depths or more, and there are {depths}; widen depth_um, or predict at more"
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        let stimulus = self.wants(Landmark::EarlySink).then(|| self.stimulus(&response)).transpose()?;
        let wants_lfp = self.wants(Landmark::Crossover) || self.wants(Landmark::Surface);
        let ongoing = wants_lfp.then(|| self.ongoing(&response, catalog)).transpose()?;
        let mut memory_bytes = (8 << 20) + ongoing.iter().flatten().map(Ongoing::memory_bytes).sum::<u64>();
        if let Some(Stimulus { window, .. }) = &stimulus {
            let maps = GROUPS + 6 + 2 * rayon::current_num_threads();
            memory_bytes += 3 * response.check()? + 8 * (depths * (maps * window.len() + 400)) as u64;
        }
        Ok(Prepared { response, stimulus, ongoing, memory_bytes })
    }

    fn stimulus(&self, response: &Response) -> Result<Stimulus> {
        let time = response.time;
        let baseline = time.window("the baseline", [-BASELINE_MS, 0.0]).unwrap_or(0..0);
        let needed = if is_judged_by_trials(response) { 1 } else { FEWEST_BASELINE_SAMPLES };
        if baseline.len() < needed {
            let detail = format!(
                "the early sink needs a baseline before the stimulus at 0 ms, of at least {needed} of the samples, and the \
                 prediction has {} since it starts at {} ms; predict from an earlier time, mend start_ms with \
                 /v1/corrections, or set find to [\"crossover\", \"surface\"], which need no stimulus",
                baseline.len(),
                time.start_ms
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        let window_ms @ [from, _] = self.window_ms.unwrap_or(USUAL_WINDOW_MS);
        if from < 0.0 {
            return Err(Error::invalid(format!(
                "window_ms starts at {from}, before the stimulus; start it at 0 or later"
            )));
        }
        Ok(Stimulus { baseline, window: time.window("window_ms", window_ms)? })
    }

    /// The LFP that the prediction was made from, over its whole trials.
    fn ongoing(&self, response: &Response, catalog: &dyn Catalog) -> Result<Finding<Ongoing>> {
        let Some(recording) = if_present(catalog.recording(&response.prediction.recording_id))? else {
            return Ok(Err("it needs the LFP, and the recording has been deleted".into()));
        };
        let exclude_channels = response.prediction.left_out(recording.probe.channels());
        let select = Selection { exclude_channels, trials: Some(response.trials.clone()), ..Selection::default() };
        let selected = select.apply(&recording)?;
        if let Err(error) = selected.verify_finite() {
            return if error.code == Code::NonFiniteData {
                Ok(Err("it needs whole trials of LFP, and these hold NaN".into()))
            } else {
                Err(error)
            };
        }
        let (depths_um, rows) = response.shank.rows_of(selected.electrodes_um.view());
        let (depths_um, rows): (Vec<_>, Vec<_>) =
            depths_um.into_iter().zip(rows).filter(|row| self.holds(row.0)).unzip();
        if rows.len() < 3 {
            return Ok(Err("it needs contacts at more depths of this shank".into()));
        }
        let time = selected.time;
        Ok(Ongoing::new(Arc::new(selected), time, depths_um, rows))
    }
}

fn is_judged_by_trials(response: &Response) -> bool {
    response.has_singles() && response.trials.len() >= FEWEST_TRIALS
}

impl Stimulus {
    /// `csd` is the whole evoked CSD, as (depth, time).
    pub fn evoked<'a>(
        &self,
        response: &'a Response,
        csd: &Array2<f64>,
        depth_axis: Option<DepthAxis>,
        seed: u64,
    ) -> Result<Evoked<'a>> {
        let level =
            |before: ndarray::ArrayView2<f64>| (before.sum_axis(Axis(1)) / before.ncols() as f64).insert_axis(Axis(1));
        let (before, trials) = (csd.slice(s![.., self.baseline.clone()]), response.trials.len());
        let scatter = if is_judged_by_trials(response) {
            let count = trials.min(GROUPS);
            let mut groups = Array3::zeros((count, csd.nrows(), self.window.len()));
            for (group, mut own) in groups.outer_iter_mut().enumerate() {
                let sum =
                    |samples: &Range<usize>| response.sum((group..trials).step_by(count).collect(), samples.clone());
                own.scaled_add(
                    count as f64 / trials as f64,
                    &(sum(&self.window)? - level(sum(&self.baseline)?.view())),
                );
            }
            Scatter::Trials(groups)
        } else {
            Scatter::Baseline(&before - level(before))
        };
        let after = &csd.slice(s![.., self.window.clone()]) - level(before);
        Ok(Evoked::new(
            after,
            &response.shank.depths_um,
            response.time.part(self.window.clone()),
            scatter,
            depth_axis,
            seed,
        ))
    }
}
