//! The `comparison` job: models and rival methods, scored on held-out channels.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fit::Fit;
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::comparison::{Contest, Contestant, Sums, Yardstick};
use crate::analysis::rivals::{Method, Settings};
use crate::analysis::screening::Screening;
use crate::domain::{Code, Error, LFP_UNIT, ModelSpec, Result, Selection, Warning, require_within};
use crate::gp::{DEFAULT_RESTARTS, Layout, Model};

const MAX_CANDIDATES: usize = 32;
const MAX_FOLDS: usize = 512;

pub struct Comparison;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ComparisonRequest {
    pub recording_id: String,
    #[serde(default)]
    pub select: Selection,
    pub candidates: Vec<Candidate>,
    /// Every this-many-th contact of each column is hidden at once. Default 4.
    #[serde(default)]
    pub folds: Option<usize>,
    /// Of each fit.
    #[serde(default)]
    pub restarts: Option<usize>,
    #[serde(default)]
    pub seed: u64,
}

/// A `model` to fit without each fold, a finished fit whose parameters are held, or a rival `method` with its
/// `settings`. An empty object is the default model.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Candidate {
    /// By default, its family or method.
    pub name: Option<String>,
    pub model: Option<ModelSpec>,
    pub fit_id: Option<String>,
    pub method: Method,
    pub settings: Settings,
}

/// The array `rms_error_uv` has the error of each candidate on each of `held_out_channels`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ComparisonResult {
    /// In the order of the request.
    pub candidates: Vec<Score>,
    /// The index of the candidate with the least error.
    pub best: usize,
    /// Plain interpolation along each column.
    pub yardsticks: Vec<YardstickScore>,
    /// The channels hidden together, numbered as uploaded.
    pub folds: Vec<Vec<usize>>,
    /// Of the hidden channels.
    pub signal_rms_uv: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Score {
    pub name: String,
    pub method: Method,
    pub rms_error_uv: f64,
    /// As a share of `signal_rms_uv`.
    pub relative_error: f64,
    /// As a multiple of the better yardstick's error. Null if that is zero.
    pub error_over_interpolation: Option<f64>,
    /// The mean log predictive density of one hidden value in µV. Null for a method that gives no distribution.
    pub log_density: Option<f64>,
    /// The share of hidden values inside the 95% predictive interval. Null for a method that gives none.
    pub coverage: Option<f64>,
    /// What was fitted in each fold.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub models: Vec<ModelSpec>,
    /// How the method was set in each fold.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub settings: Vec<Settings>,
    /// The first of each kind that its folds raised.
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct YardstickScore {
    pub name: Yardstick,
    pub rms_error_uv: f64,
    pub relative_error: f64,
}

impl JobKind for Comparison {
    const NAME: &str = "comparison";
    const ROUTE: &str = "/v1/comparisons";
    const SUMMARY: &str = "Score models and rival methods on channels that they are not shown";
    type Request = ComparisonRequest;
    type Outcome = ComparisonResult;

    fn plan(request: &ComparisonRequest, catalog: &dyn Catalog) -> Result<Plan> {
        let (contest, contestants) = request.prepare(catalog)?;
        contest.selected.verify()?;
        let plan = |(index, contestant)| contest.plan(contestant).map_err(in_candidate(index));
        let bytes = contestants.iter().enumerate().map(plan).collect::<Result<Vec<_>>>()?;
        Ok(Plan {
            memory_bytes: bytes.into_iter().fold(0, u64::max),
            stored_bytes: 8 * (contest.selected.channels.len() * (1 + contestants.len())) as u64,
        })
    }

    fn run(request: &ComparisonRequest, workspace: &dyn Workspace) -> Result<ComparisonResult> {
        let ((contest, contestants), progress) = (request.prepare(workspace)?, workspace.progress());
        let (yardsticks, signal_rms_uv) = yardsticks(&contest)?;
        let to_beat_uv = yardsticks[0].rms_error_uv.min(yardsticks[1].rms_error_uv);
        let (count, mut candidates, mut by_channel) = (contestants.len(), Vec::new(), Vec::new());
        for (index, (candidate, contestant)) in request.candidates.iter().zip(&contestants).enumerate() {
            let label = format!("candidate {} of {count}", index + 1);
            let (attempts, warnings) =
                contest.enter(contestant, &label, progress.step(index, count)).map_err(in_candidate(index))?;
            by_channel.push(attempts.iter().flat_map(|attempt| attempt.sums.clone()).collect::<Vec<Sums>>());
            let sums: Sums = by_channel[index].iter().copied().sum();
            let share = |sum: f64| (candidate.method == Method::Gpcsd).then_some(sum / sums.values);
            candidates.push(Score {
                name: candidate.label(),
                method: candidate.method,
                rms_error_uv: sums.rms_error(),
                relative_error: sums.rms_error() / signal_rms_uv,
                error_over_interpolation: (to_beat_uv > 0.0).then(|| sums.rms_error() / to_beat_uv),
                log_density: share(sums.log_density),
                coverage: share(sums.covered),
                models: attempts.iter().filter_map(|attempt| attempt.model.clone()).collect(),
                settings: attempts.iter().filter_map(|attempt| attempt.settings.clone()).collect(),
                warnings,
            });
        }
        let folds = contest.hidden_channels();
        put_errors(&folds.concat(), &by_channel, workspace)?;
        let best = (0..count).min_by(|&a, &b| candidates[a].rms_error_uv.total_cmp(&candidates[b].rms_error_uv));
        Ok(ComparisonResult { candidates, best: best.unwrap_or(0), yardsticks, folds, signal_rms_uv })
    }
}

fn in_candidate(index: usize) -> impl Fn(Error) -> Error {
    move |error| error.within(format!("candidates[{index}]"))
}

/// Their scores, and the RMS of the hidden channels.
fn yardsticks(contest: &Contest) -> Result<(Vec<YardstickScore>, f64)> {
    let measure = |name| contest.interpolate(name).map(|sums| (name, sums));
    let measured = [measure(Yardstick::Linear)?, measure(Yardstick::CubicSpline)?];
    let signal_rms_uv = (measured[0].1.squared_signal / measured[0].1.values).sqrt();
    if !(1e-100..1e100).contains(&signal_rms_uv) {
        return Err(Error::invalid(format!(
            "the hidden channels have an RMS of {signal_rms_uv:e} µV, so errors mean nothing; check select and the \
             upload's unit"
        )));
    }
    let score = |(name, sums): (Yardstick, Sums)| YardstickScore {
        name,
        rms_error_uv: sums.rms_error(),
        relative_error: sums.rms_error() / signal_rms_uv,
    };
    Ok((measured.map(score).into(), signal_rms_uv))
}

/// `sums` has each candidate's for each of `channels`. They are stored with the channels ascending.
fn put_errors(channels: &[usize], sums: &[Vec<Sums>], workspace: &dyn Workspace) -> Result<()> {
    let mut order: Vec<usize> = (0..channels.len()).collect();
    order.sort_by_key(|&place| channels[place]);
    let errors_uv = Array2::from_shape_fn((sums.len(), order.len()), |(row, rank)| sums[row][order[rank]].rms_error());
    let channels = Array1::from_iter(order.iter().map(|&place| channels[place] as f64));
    workspace.put("held_out_channels", &["channel"], "", &channels)?;
    workspace.put("rms_error_uv", &["candidate", "channel"], LFP_UNIT, &errors_uv)
}

impl Candidate {
    fn label(&self) -> String {
        let family = self.model.as_ref().and_then(|model| serde_json::to_value(model.family).ok());
        let family = family.and_then(|family| family.as_str().map(str::to_owned));
        let fit = self.fit_id.as_ref().map(|id| format!("fit {id}"));
        self.name.clone().or(fit).or(family).unwrap_or_else(|| self.method.to_string())
    }
}

impl ComparisonRequest {
    fn prepare(&self, catalog: &dyn Catalog) -> Result<(Contest, Vec<Contestant>)> {
        if !(1..=MAX_CANDIDATES).contains(&self.candidates.len()) {
            return Err(Error::invalid(format!(
                "candidates has {} entries; give from 1 to {MAX_CANDIDATES}, such as \
                 [{{\"model\": {{\"family\": \"spectral\"}}}}, {{\"method\": \"kcsd\"}}]",
                self.candidates.len()
            )));
        }
        let folds = require_within("folds", self.folds.unwrap_or(4), 2..=MAX_FOLDS)?;
        let contest = Contest::new(catalog.recording(&self.recording_id)?, &self.select, folds)?;
        let contestant =
            |(index, candidate)| self.contestant(candidate, &contest, catalog).map_err(in_candidate(index));
        let contestants = self.candidates.iter().enumerate().map(contestant).collect::<Result<_>>()?;
        Ok((contest, contestants))
    }

    fn contestant(&self, candidate: &Candidate, contest: &Contest, catalog: &dyn Catalog) -> Result<Contestant> {
        let Candidate { model, fit_id, method, settings, .. } = candidate;
        settings.check(*method)?;
        let layout = |spec: &ModelSpec| Layout::to_fit(&contest.recording.probe, &contest.selected.channels, spec);
        let screening = |spec: &ModelSpec| Screening::new(&contest.recording, &self.select, &contest.selected, spec);
        match (method, model, fit_id) {
            (Method::Gpcsd, _, None) => {
                let (spec, restarts) = (model.clone().unwrap_or_default(), self.restarts.unwrap_or(DEFAULT_RESTARTS));
                Ok(Contestant::Refitted {
                    layout: layout(&spec)?,
                    screening: Box::new(screening(&spec)?),
                    spec,
                    restarts,
                    seed: self.seed,
                })
            }
            (Method::Gpcsd, None, Some(id)) => {
                let spec = catalog.finished::<Fit>("fit_id", id)?.1.model;
                let layout = layout(&spec)?;
                Ok(Contestant::Held {
                    model: Model::fixed(&spec, &layout)?,
                    layout,
                    set_aside: screening(&spec)?.set_aside,
                })
            }
            (_, None, None) => Ok(Contestant::Rival { method: *method, settings: settings.clone() }),
            _ => Err(Error::new(
                Code::AmbiguousInput,
                "it has more than one of model, fit_id and a rival method; make each a candidate of its own",
            )),
        }
    }
}
