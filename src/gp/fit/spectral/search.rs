//! The search for a spectral model.
//!
//! The shapes are fixed, so the quadrature is done once, and each band only finds their weights.

use ndarray::{Array1, array};
use rayon::prelude::*;

use super::assemble::Mixed;
use super::dictionary::Dictionary;
use super::ladder::Ladder;
use super::levels::Levels;
use super::scatter::{self, Scatter};
use super::settings::Settings;
use super::weights::{self, Band, Inverted, Mixture};
use crate::domain::{Progress, Result};
use crate::gp::parts::forward::Forward;
use crate::gp::parts::noise::{add_pooling_prior, pooled_step};
use crate::gp::parts::prior::{Density, Setting};
use crate::gp::search::report::{Found, Report, Restart};
use crate::gp::search::task::{Estimate, Task};
use crate::numerics::optimize::{Evaluation, Minimum, Search, minimize};

const MOST_STEPS: u64 = 300;
/// The change of the log radius over which the slope and curvature of its score are taken. It is large, since that
/// score is only as smooth as the weights are exact.
const RADIUS_STEP: f64 = 0.15;
/// With noise by channel, the most turns between the bands and the noise. They stop once no log noise moves this far.
const NOISE_TURNS: usize = 30;
const SETTLED_NOISE: f64 = 0.02;

struct Searcher<'a> {
    task: &'a Task<'a>,
    ladder: &'a Ladder,
    scatters: Vec<Scatter>,
}

fn dictionary(task: &Task, ladder: &Ladder, forward: &Forward, noise: Option<&Array1<f64>>) -> Result<Dictionary> {
    Dictionary::new(ladder, task.layout, forward, task.spec.reference(), noise)
}

pub fn search(task: &Task, progress: Progress) -> Result<Estimate> {
    let Settings { mut forward, radius, ladder, noise_by_channel } = Settings::new(task)?;
    let mut noise = noise_by_channel.then(|| Array1::ones(task.layout.channels.len()));
    progress.report(0.0, "measuring the spectrum");
    let mut terms = dictionary(task, &ladder, &forward, noise.as_ref())?;
    let Levels { spectrum, mut firsts, offsets } = Levels::new(task, &terms)?;
    let offsets_uv = offsets.as_ref().map(|offsets| &offsets.values_uv);
    let scatters = scatter::measure(task.lfp, &spectrum, offsets_uv, terms.reference, progress.part(0.3, 0.5))?;
    let searcher = Searcher { task, ladder: &ladder, scatters };

    let mut found_radius = None;
    if let Setting::Estimated { prior, bounds } = radius {
        progress.report(0.5, "estimating the radius");
        let (prior, weights) = (prior.solve()?, Vec::from_iter(firsts.into_iter().map(|first| first.weights)));
        let minimum = searcher.radius(&forward, noise.as_ref(), &weights, prior, bounds.map(f64::ln))?;
        forward.radius_um = minimum.point[0].exp();
        terms = dictionary(task, &ladder, &forward, noise.as_ref())?;
        firsts = Inverted::each(&terms, &weights).collect::<Result<_>>()?;
        found_radius = Some((minimum, prior, bounds.map(f64::ln)));
    }
    progress.report(0.7, "weighing the shapes");
    let mut mixtures = weights::fit(&terms, &searcher.scatters, firsts, MOST_STEPS)?;
    if let Some(noise) = &mut noise {
        searcher.noise_by_channel(&forward, noise, &mut terms, &mut mixtures)?;
    }

    let mut report = report(&mixtures, noise.as_ref());
    if let Some((minimum, prior, log_bounds)) = found_radius {
        report.log_posterior += prior.log_density(forward.radius_um).value;
        report.add(
            &minimum,
            None,
            vec![Found { name: Some("radius_um".into()), value: forward.radius_um, log_bounds }],
        )?;
    }
    let mixed = Mixed { task, forward, dictionary: &terms, spectrum: &spectrum, mixtures: &mixtures };
    let model = mixed.model(noise.as_ref(), offsets.map_or(0.0, |offsets| offsets.sd_uv))?;
    report.findings = mixed.findings(&model);
    Ok(Estimate { model, report, warnings: Vec::new() })
}

/// The search has one start.
fn report(mixtures: &[Mixture], channel_noise: Option<&Array1<f64>>) -> Report {
    let log_likelihood: f64 = mixtures.iter().map(|mixture| mixture.log_likelihood).sum();
    let mut log_prior: f64 = mixtures.iter().map(|mixture| mixture.log_prior).sum();
    if let Some(noise) = channel_noise {
        let mut pooling = Evaluation::zero(noise.len());
        add_pooling_prior(&mut pooling, &noise.ln(), 0);
        log_prior -= pooling.cost;
    }
    let converged = mixtures.iter().all(|mixture| mixture.converged);
    let iterations = mixtures.iter().map(|mixture| mixture.steps).max().unwrap_or(0);
    let start = Restart { log_posterior: Some(log_likelihood + log_prior), iterations, converged, failure: None };
    Report { converged, ..Report::new(log_likelihood, log_prior, vec![start]) }
}

impl Searcher<'_> {
    fn bands(&self, dictionary: &Dictionary, starts: &[Array1<f64>]) -> Result<Vec<Mixture>> {
        let starts = Inverted::each(dictionary, starts).collect::<Result<_>>()?;
        weights::fit(dictionary, &self.scatters, starts, MOST_STEPS)
    }

    /// The most probable log radius, with the weights found anew at each.
    fn radius(
        &self,
        forward: &Forward,
        noise: Option<&Array1<f64>>,
        starts: &[Array1<f64>],
        prior: Density,
        log_bounds: [f64; 2],
    ) -> Result<Minimum> {
        let cost = |log_radius: f64| -> Result<f64> {
            let forward = Forward { radius_um: log_radius.exp(), ..forward.clone() };
            let mixtures = self.bands(&dictionary(self.task, self.ladder, &forward, noise)?, starts)?;
            Ok(-mixtures.iter().map(Mixture::log_posterior).sum::<f64>() - prior.log_density(forward.radius_um).value)
        };
        let evaluate = |point: &Array1<f64>| {
            let (below, here, above) = (cost(point[0] - RADIUS_STEP)?, cost(point[0])?, cost(point[0] + RADIUS_STEP)?);
            let slope = (above - below) / (2.0 * RADIUS_STEP);
            let curvature = ((above - 2.0 * here + below) / RADIUS_STEP.powi(2)).max(slope.abs());
            Evaluation { cost: here, gradient: array![slope], curvature: array![[curvature]] }.finite()
        };
        let values: usize = self.task.lfp.shape().iter().product();
        minimize(&evaluate, &array![forward.radius_um.ln()], Search::new(&[log_bounds], 0.1 + 1e-5 * values as f64, 12))
    }

    /// Moves each channel's noise towards what the bands ask for, in turns with their weights.
    fn noise_by_channel(
        &self,
        forward: &Forward,
        noise: &mut Array1<f64>,
        terms: &mut Dictionary,
        mixtures: &mut Vec<Mixture>,
    ) -> Result<()> {
        for _ in 0..NOISE_TURNS {
            let (mut found, mut expected) = (Array1::zeros(noise.len()), Array1::zeros(noise.len()));
            for (scatter, mixture) in self.scatters.iter().zip(&*mixtures) {
                let squares = Band { dictionary: terms, scatter }.noise_squares(mixture, noise);
                (found, expected) = (found + squares.found, expected + squares.expected);
            }
            let before = std::mem::replace(noise, pooled_step(noise, &found, &expected));
            *terms = dictionary(self.task, self.ladder, forward, Some(noise))?;
            let starts: Vec<_> = mixtures.iter().map(|mixture| mixture.inverted.weights.clone()).collect();
            *mixtures = self.bands(terms, &starts)?;
            if (&*noise / before).iter().all(|change| change.ln().abs() < SETTLED_NOISE) {
                break;
            }
        }
        Ok(())
    }
}
