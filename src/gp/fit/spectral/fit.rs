//! The search for a spectral model.
//!
//! The radius comes first, from the frequencies that carry the signal: in weak ones, filters and noise would decide
//! it. With the radius held, each band then finds its own length scales.

use ndarray::Array1;
use rayon::prelude::*;

use super::bins::{self, Bin};
use super::likelihood::Profile;
use super::objective::{Band, Objective};
use crate::domain::{BinSpec, Error, NoiseRule, NoiseSpec, Progress, Reference, Result, Warning, spans};
use crate::gp::model::spectral::{Spectral, radius_defaults};
use crate::gp::model::{Model, Process};
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::modes::mean_variance;
use crate::gp::parts::noise::{Noise, add_pooling_prior};
use crate::gp::parts::prior::Setting;
use crate::gp::posterior::Window;
use crate::gp::search::patch::Patch;
use crate::gp::search::report::{Report, Restart};
use crate::gp::search::restarts::{contenders, restarted};
use crate::gp::search::sampling;
use crate::gp::search::task::{Estimate, Task, mean_square};
use crate::numerics::optimize::{Evaluation, Minimum};

/// The radius is estimated from the strongest bins that hold this share of the power.
const SIGNAL_SHARE: f64 = 0.99;
/// The restarts share this many of the strongest bins, with one length scale.
const RESTART_BINS: usize = 4;
/// An optimum of theirs this far behind the best in log posterior is dropped.
const RESTART_SLACK: f64 = 30.0;
/// With noise by channel, the most turns between the bands and the noise.
const NOISE_TURNS: usize = 6;
/// They stop once no channel's log noise moves this far.
const SETTLED_NOISE: f64 = 0.02;

fn is_fixed(task: &Task) -> bool {
    task.spec.spectrum.as_ref().is_some_and(|spectrum| spectrum.bands.is_some())
}

pub fn check(task: &Task) -> Result<()> {
    if is_fixed(task) {
        return Model::fixed(task.spec, task.layout)?.check_rate(task.time.sampling_rate_hz);
    }
    if !matches!(task.spec.noise_variance, None | Some(NoiseSpec::Rule(_))) {
        return Err(Error::invalid(
            "the spectral family estimates the noise's spectrum, so model.noise_variance must be \"shared\" or \
             \"per_channel\"; to fix it, use the separable family or post a whole fitted model",
        ));
    }
    Spectral::empty(task.spec)?;
    task.layout.spatial_settings(task.spec, radius_defaults(task.layout)?).map(drop)
}

pub fn memory_bytes([_, channels, samples]: [usize; 3]) -> u64 {
    let length = bins::stretch_length(samples);
    let matrices = (bins::TASKS + 1) * bins::bin_modes(length).len() + 40;
    (8 * (matrices * channels * channels + 4 * length * length + 16 * channels * length) + (32 << 20)) as u64
}

fn log_likelihood(model: &Model, &Task { layout, lfp, time, .. }: &Task, progress: Progress) -> Result<f64> {
    let mut total = 0.0;
    for (length, starts) in bins::tiles(lfp.shape()) {
        let window = Window::new(model, layout, time.step_ms(), length)?;
        let parts: Vec<_> = spans(starts.len(), bins::at_once(lfp.shape()[1], length)).collect();
        let squares = parts.into_par_iter().map(|part| {
            progress.check()?;
            Ok(window.whiten(sampling::read(lfp, length, &starts[part])?.view()).pow2().sum())
        });
        let squares: f64 = squares.collect::<Result<Vec<f64>>>()?.iter().sum();
        total += starts.len() as f64 * window.log_normaliser() - 0.5 * squares;
    }
    Ok(total)
}

/// The indices of the strongest bins, strongest first, leaving out the traces' means, which amplifiers set.
fn carrying_signal(bins: &[Bin], reference: Reference) -> Vec<usize> {
    let power = |&index: &usize| {
        if bins[index].modes.end > 1 { mean_variance(&bins[index].scatter, reference) } else { 0.0 }
    };
    let mut strongest = Vec::from_iter(0..bins.len());
    strongest.sort_by(|a, b| power(b).total_cmp(&power(a)));
    let mut spare = (1.0 - SIGNAL_SHARE) * strongest.iter().map(power).sum::<f64>();
    while strongest.len() > 1 && power(&strongest[strongest.len() - 1]) <= spare {
        spare -= strongest.pop().as_ref().map_or(0.0, power);
    }
    strongest
}

/// The part of each band that is among those bins.
fn strong_bands<'a>(bins: &'a [Bin], strongest: &[usize]) -> Vec<Band<'a>> {
    let mut bands = bins::bands(bins);
    bands.iter_mut().for_each(|band| band.retain(|bin| strongest.iter().any(|&index| bins[index].modes == bin.modes)));
    bands.retain(|band| !band.is_empty());
    bands
}

pub fn fit(task: &Task, progress: Progress) -> Result<Estimate> {
    let mut estimate = if is_fixed(task) {
        let model = Model::fixed(task.spec, task.layout)?;
        let log_likelihood = log_likelihood(&model, task, progress)?;
        Estimate { model, report: Report::new(log_likelihood, 0.0, Vec::new()), parameters: 0, warnings: Vec::new() }
    } else {
        search(task, progress)?
    };
    if task.time.samples > EXACT_SAMPLES {
        let detail = format!(
            "trials of over {EXACT_SAMPLES} samples are taken in independent stretches of {}, so log_likelihood is \
             approximate and all below {:.3} Hz is one bin; downsample to see further",
            bins::STRETCH,
            0.25 * task.time.sampling_rate_hz / bins::STRETCH as f64
        );
        estimate.warnings.push(Warning::new("approximate_likelihood", detail));
    }
    Ok(estimate)
}

/// Runs the restarts on a patch, and gives the optimum with the radius and that of each band.
fn start(
    common: &Objective,
    patch: &Patch,
    bins: &[Bin],
    strongest: &[usize],
) -> Result<(Vec<Restart>, Minimum, Vec<Minimum>)> {
    let mut common = Objective { layout: &patch.layout, noise: Array1::ones(patch.rows.len()), ..common.clone() };
    patch.narrow(&mut common.template);
    let bins: Vec<Bin> = bins.iter().map(|bin| bin.part(&patch.rows)).collect();
    let few = [strongest.iter().take(RESTART_BINS).map(|&index| &bins[index]).collect()];
    let progress = common.progress.part(0.3, 0.5);
    let found = restarted(common.task.restarts, progress, |restart| common.descend(&common.start(restart), &few));
    let restarts = found.iter().map(Restart::of).collect();

    progress.report(1.0, "estimating the radius")?;
    let strong = strong_bands(&bins, strongest);
    let candidates = contenders(found, RESTART_SLACK)?.into_iter();
    let finished = candidates.map(|minimum| common.descend(&common.widened(&minimum.point, strong.len()), &strong));
    let shared = contenders(finished.collect(), 0.0)?.swap_remove(0);
    let minima = fit_bands(&common, &shared, &bins::bands(&bins), None)?;
    Ok((restarts, shared, minima))
}

fn search(task: &Task, progress: Progress) -> Result<Estimate> {
    let Task { spec, layout, lfp, time, .. } = *task;
    let floor = 1e-20 * mean_square(lfp, spec.reference)?;
    let bins = bins::measure(lfp, time, spec.reference, progress.part(0.0, 0.3))?;
    let (settings, template) = layout.spatial_settings(spec, radius_defaults(layout)?)?;
    let mut common =
        Objective { task, layout, settings, template, noise: Array1::ones(lfp.shape()[1]), floor, progress };
    let (strongest, patch) = (carrying_signal(&bins, spec.reference), Patch::of(layout));
    let (bands, strong) = (bins::bands(&bins), strong_bands(&bins, &strongest));
    let (restarts, mut shared, mut minima) = start(&common, &patch, &bins, &strongest)?;

    let by_channel = spec.noise_variance == Some(NoiseSpec::Rule(NoiseRule::PerChannel));
    for _ in 0..if by_channel { NOISE_TURNS } else { usize::from(!patch.is_whole) } {
        progress.report(0.6, "finishing on every channel")?;
        let before = common.noise.clone();
        if by_channel {
            common.noise = common.holding_radius(&shared).improved_noise(&bands, &minima)?;
        }
        if common.shared() > 0 {
            shared = common.descend(&shared.point, &strong)?;
        }
        minima = fit_bands(&common, &shared, &bands, Some(&minima))?;
        if (&common.noise / before).iter().all(|change| change.ln().abs() < SETTLED_NOISE) {
            break;
        }
    }

    let objective = common.holding_radius(&shared);
    let profiles = bands.par_iter().zip(&minima).map(|(bins, minimum)| objective.profile(&minimum.point, bins, false));
    let profiles = profiles.collect::<Result<Vec<_>>>()?;
    let log_likelihood = profiles.iter().map(|profile| profile.log_likelihood).sum::<f64>();
    let mut log_prior = -minima.iter().map(|minimum| minimum.at.cost).sum::<f64>() - log_likelihood;
    if let Setting::Estimated { prior, .. } = common.settings[0] {
        log_prior += prior.log_density(shared.point[0].exp())[0];
    }
    if by_channel {
        let mut pooling = Evaluation::zero(objective.noise.len());
        add_pooling_prior(&mut pooling, &objective.noise.ln(), 0);
        log_prior -= pooling.cost;
    }
    let mut report = Report::new(log_likelihood, log_prior, restarts);
    report.add(&shared, None, common.found(&shared, strong.len(), |index| (index == 0).then(|| "radius_um".into())))?;
    for (band, minimum) in minima.iter().enumerate() {
        let name = |index: usize| Some(format!("spectrum.bands[{band}].lengthscales_um[{}]", index - 1));
        report.add(minimum, None, objective.found(minimum, 1, name))?;
    }
    let parameters = 2 * bins.len()
        + minima.iter().map(|minimum| minimum.point.len()).sum::<usize>()
        + common.shared()
        + if by_channel { objective.noise.len() - 1 } else { 0 };
    let model = assemble(&objective, &bands, &minima, &profiles, by_channel)?;
    Ok(Estimate { model, report, parameters, warnings: Vec::new() })
}

/// Finds each band's length scales at a fixed radius, from where they were or else from two starts.
fn fit_bands(common: &Objective, shared: &Minimum, bands: &[Band], before: Option<&[Minimum]>) -> Result<Vec<Minimum>> {
    let objective = common.holding_radius(shared);
    let middle = objective.start(0);
    let of_band = |band: usize| {
        // The radius was found with the lowest bands, as a rule, so their length scales are good starts.
        let first = (common.shared() + band * middle.len()).min(shared.point.len() - middle.len());
        let near = shared.point.slice(ndarray::s![first..first + middle.len()]).to_owned();
        let starts = before.map_or(vec![near, middle.clone()], |before| vec![before[band].point.clone()]);
        let found = starts.par_iter().map(|start| objective.descend(start, &bands[band..=band])).collect();
        Ok(contenders(found, 0.0)?.swap_remove(0))
    };
    (0..bands.len()).into_par_iter().with_max_len(1).map(of_band).collect()
}

/// Turns the variances of cosine coefficients into densities.
fn assemble(
    objective: &Objective,
    bands: &[Band],
    minima: &[Minimum],
    profiles: &[Profile],
    by_channel: bool,
) -> Result<Model> {
    let Task { spec, layout, time, .. } = objective.task;
    let top_hz = 0.5 * time.sampling_rate_hz;
    let of_band = |band: usize| bands[band].iter().zip(&profiles[band].levels);
    let (noise_variance, _) = (0..bands.len()).flat_map(of_band).fold((0.0, 0.0), |(sum, from_hz), (bin, level)| {
        (sum + level[1] * (bin.up_to_hz - from_hz) / top_hz, bin.up_to_hz)
    });
    let band = |band: usize| {
        let bins = of_band(band).map(|(bin, [signal, noise])| BinSpec {
            up_to_hz: bin.up_to_hz,
            csd_variance_per_hz: (signal / top_hz).max(1e-30),
            noise_share_per_hz: (noise / (top_hz * noise_variance)).max(1e-30),
        });
        (objective.space(&minima[band].point), bins.collect())
    };
    let process = Spectral { bands: (0..bands.len()).map(band).collect(), ..Spectral::empty(spec)? };
    let noise = if by_channel { (&objective.noise * noise_variance).to_vec() } else { vec![noise_variance] };
    Ok(Model {
        reference: spec.reference,
        noise: Noise::estimated(&noise, layout),
        process: Process::Spectral(process),
    })
}
