//! The search for the separable model's most probable parameters.
//!
//! Restarts run on a small sample of the data. Only the distinct optima that they reach go on to larger samples, and
//! those that fall clearly behind are dropped, so that all the data are passed over just a few times.

use ndarray::{Array1, Axis};

use super::estimate::estimate;
use super::guess::Guess;
use super::objective::Objective;
use super::segments::{CACHE_BYTES, Group};
use crate::domain::{NoiseRule, NoiseSpec, Progress, Result};
use crate::gp::model::parameters::Parameters;
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::prior::Density;
use crate::gp::search::patch::Patch;
use crate::gp::search::report::Restart;
use crate::gp::search::restarts::{contenders, restarted};
use crate::gp::search::sampling;
use crate::gp::search::task::{Estimate, Task, mean_square};
use crate::numerics::optimize::{Minimum, Search, minimize};

/// The size of the restarts' sample, and the factor by which each later one grows.
const FIRST_VALUES: usize = 20_000;
const FIRST_SAMPLES: usize = 256;
const GROWTH: usize = 16;
/// The longest stretches of those later samples. With longer ones, diagonalising would cost more than the data do.
const LATER_SAMPLES: usize = 512;
/// A candidate is followed if it may come within this of the best.
const CLOSE: f64 = 50.0;
/// Gains in log posterior too small to pursue, on a sample and on all the data. Chance alone puts a sample's optimum
/// half a unit off for each parameter.
const SAMPLE_TOLERANCE: f64 = 0.2;
const FINAL_TOLERANCE: f64 = 2e-4;
/// The last grows by this for each number of the data, up to 0.05, which is a third of a standard error.
const TOLERANCE_PER_VALUE: f64 = 2e-9;
const MAX_ITERATIONS: u64 = 200;

pub fn check(task: &Task) -> Result<()> {
    Parameters::new(task.spec, task.layout, task.time).map(drop)
}

/// With the radius and the length scales at their least. Around a thin cylinder, a long scale costs most.
pub fn footprint(task: &Task) -> Result<Footprint> {
    let parameters = Parameters::new(task.spec, task.layout, task.time)?;
    let mut footprint = parameters.template.footprint();
    footprint
        .plain_um
        .push(parameters.process(parameters.free().map(|(_, prior, _)| prior.middle())).space.lengthscales_um);
    Ok(footprint)
}

pub fn memory_bytes([trials, channels, samples]: [usize; 3]) -> u64 {
    let cached = (trials * channels * samples).saturating_mul(if samples > EXACT_SAMPLES { 18 } else { 8 });
    (cached.min(CACHE_BYTES) * 9 / 8
        + 8 * 60 * channels * channels
        + 8 * 12 * samples.min(EXACT_SAMPLES).pow(2)
        + (48 << 20)) as u64
}

pub fn fit(task: &Task, progress: Progress) -> Result<Estimate> {
    Searched::new(task, progress.part(0.0, 0.4))?.finish(progress.part(0.4, 1.0))
}

/// A fit whose restarts have run.
struct Searched<'a> {
    task: &'a Task<'a>,
    parameters: Parameters,
    priors: Vec<Density>,
    lfp_variance: f64,
    sample_values: usize,
    restarts: Vec<Restart>,
    /// Best first. There are none where nothing is estimated.
    candidates: Vec<Minimum>,
}

/// A sample's ranking of two optima is off by about the root of its size.
fn slack(values: usize) -> f64 {
    10.0 + 1.5 * (values as f64).sqrt()
}

impl<'a> Searched<'a> {
    fn new(task: &'a Task<'a>, progress: Progress) -> Result<Self> {
        let parameters = Parameters::new(task.spec, task.layout, task.time)?;
        let mut searched = Self {
            task,
            priors: parameters.priors()?,
            parameters,
            lfp_variance: 1.0,
            sample_values: 0,
            restarts: vec![],
            candidates: vec![],
        };
        if searched.parameters.free().next().is_none() {
            return Ok(searched);
        }
        searched.lfp_variance = mean_square(task.lfp, task.spec.reference())?;
        let patch = Patch::of(task.layout);
        let mut parameters = searched.parameters.clone();
        patch.narrow(&mut parameters.template.space);
        let sample = sampling::sample(task.lfp, FIRST_SAMPLES, FIRST_VALUES)?.select(Axis(1), &patch.rows);
        searched.sample_values = sample.len();
        // A patch may be flat where the whole is not.
        let own_variance = if patch.is_whole { None } else { mean_square(&sample, task.spec.reference()).ok() };
        let lfp_variance = own_variance.unwrap_or(searched.lfp_variance);
        let objective =
            Objective { parameters: &parameters, layout: &patch.layout, lfp_variance, ..searched.objective() };
        let (groups, guess) = (Group::whole(&sample, true)?, Guess::new(&sample, &objective));
        let found = restarted(task.restarts, progress, |restart| {
            let start = guess.start(&objective, task.seed, restart);
            descend(&objective, &groups, &start, SAMPLE_TOLERANCE, f64::INFINITY)
        });
        let restarts = found.iter().map(Restart::of).collect();
        let candidates = contenders(found, slack(sample.len()))?;
        Ok(Self { restarts, candidates, ..searched })
    }

    /// With one noise variance for all channels.
    fn objective(&self) -> Objective<'_> {
        let Self { task, parameters, priors, lfp_variance, .. } = self;
        let (layout, reference, step_ms) = (task.layout, task.spec.reference(), task.time.step_ms());
        Objective {
            parameters,
            priors,
            layout,
            reference,
            step_ms,
            lfp_variance: *lfp_variance,
            noise_by_channel: false,
        }
    }

    /// The points that are worth finishing, after ever larger samples.
    fn refined(&self, progress: Progress) -> Result<Vec<Array1<f64>>> {
        let (Self { task, .. }, objective) = (self, self.objective());
        if self.candidates.is_empty() {
            return Ok(vec![Array1::zeros(0)]);
        }
        let mut points = Vec::from_iter(self.candidates.iter().map(|minimum| minimum.point.clone()));
        let mut values = self.sample_values;
        while 4 * GROWTH * values < task.lfp.shape().iter().product() && 8 * GROWTH * values <= CACHE_BYTES / 4 {
            progress.report(0.0, "refining on a larger sample");
            let sample = [Group::sample(task.lfp, LATER_SAMPLES, GROWTH * values)?];
            values = sample[0].values();
            points = race(&objective, &sample, &points, SAMPLE_TOLERANCE, slack(values))?
                .into_iter()
                .map(|minimum| minimum.point)
                .collect();
        }
        Ok(points)
    }

    fn finish(&self, progress: Progress) -> Result<Estimate> {
        let candidates = self.refined(progress)?;
        progress.report(0.3, "finishing on all the data");
        let whole = Group::whole(self.task.lfp, !self.candidates.is_empty())?;
        let noise_by_channel = self.task.spec.noise_variance == Some(NoiseSpec::Rule(NoiseRule::PerChannel));
        let objective = Objective { noise_by_channel, ..self.objective() };
        let count = objective.coordinates().len();
        let widened = |point: &Array1<f64>| (0..count).map(|index| point[index.min(point.len() - 1)]).collect();
        let values: usize = self.task.lfp.shape().iter().product();
        let tolerance = (FINAL_TOLERANCE + TOLERANCE_PER_VALUE * values as f64).min(0.05);
        let starts: Vec<_> = candidates.iter().map(widened).collect();
        let best = race(&objective, &whole, &starts, tolerance, 0.0)?.swap_remove(0);
        estimate(self.task, &objective, best, self.restarts.clone())
    }
}

/// The `contenders` among searches from these starts, of which the likeliest is first.
fn race(
    objective: &Objective,
    groups: &[Group],
    starts: &[Array1<f64>],
    tolerance: f64,
    slack: f64,
) -> Result<Vec<Minimum>> {
    let mut found: Vec<Result<Minimum>> = Vec::new();
    for start in starts {
        let least = found.iter().flatten().map(|minimum| minimum.at.cost).fold(f64::INFINITY, f64::min);
        found.push(descend(objective, groups, start, tolerance, least + slack + CLOSE));
    }
    contenders(found, slack)
}

fn descend(
    objective: &Objective,
    groups: &[Group],
    start: &Array1<f64>,
    tolerance: f64,
    to_beat: f64,
) -> Result<Minimum> {
    let bounds: Vec<[f64; 2]> = objective.coordinates().into_iter().map(|(_, bounds)| bounds).collect();
    let search = Search { to_beat, ..Search::new(&bounds, tolerance, MAX_ITERATIONS) };
    minimize(&|logs| objective.evaluate(logs, groups), start, search)
}
