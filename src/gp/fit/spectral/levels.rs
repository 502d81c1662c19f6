//! What a sample of the data says before all of it is read: each bin's level, each band's first weights, and whether the
//! amplifiers add offsets.

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::bins::{Bin, Spectrum, stretch_length};
use super::dictionary::Dictionary;
use super::scatter::{Scatter, coefficients, rows_of};
use super::weights::{self, Inverted, first_weights};
use crate::domain::Result;
use crate::gp::parts::cosines::CosineTransform;
use crate::gp::parts::time_basis::TimeBasis;
use crate::gp::posterior::{Offsets, channel_means};
use crate::gp::search::sampling;
use crate::gp::search::task::{Task, mean_square};
use crate::numerics::linalg::{eigh, product};

pub const SAMPLE_VALUES: usize = 1 << 21;
const FIRST_STEPS: u64 = 3;
/// No level is below this share of the data's mean square, so that a bin of exact zeros has a logarithm.
const LEAST_LEVEL: f64 = 1e-20;
/// Offsets are taken to be there when they raise the log density of the channels' means by this much.
const OFFSET_EVIDENCE: f64 = 5.0;
/// The LFP's own means are at most this many times as strong as its next frequency. Amplifiers pass no more.
const STRONGEST_MEANS: f64 = 20.0;

pub struct Levels {
    pub spectrum: Spectrum,
    /// For each band.
    pub firsts: Vec<Inverted>,
    pub offsets: Option<FoundOffsets>,
}

pub struct FoundOffsets {
    pub sd_uv: f64,
    pub values_uv: Array1<f64>,
}

/// The sample's cosine coefficients.
struct Sample {
    coefficients: Array2<f64>,
    stretches: usize,
    least_level: f64,
}

impl Sample {
    fn rows(&self, bin: &Bin) -> ArrayView2<'_, f64> {
        rows_of(&self.coefficients, self.stretches, &bin.modes)
    }

    /// The most likely level of these rows under a band's precision P: the mean of yᵀ P y for each dimension.
    fn level(&self, rows: ArrayView2<f64>, precision: &Array2<f64>, dimensions: f64) -> f64 {
        ((product(rows, precision.view()) * rows).sum() / (rows.nrows() as f64 * dimensions)).max(self.least_level)
    }

    /// Sets each bin's level to its plain mean square, and gives their scatter under those levels.
    fn plain_scatter(&self, bins: &mut [Bin]) -> Scatter {
        let mut scaled = Array2::zeros((0, self.coefficients.ncols()));
        for bin in bins {
            let rows = self.rows(bin);
            bin.level = (rows.flatten().dot(&rows.flatten()) / rows.len() as f64).max(self.least_level);
            scaled.append(Axis(0), (&rows / bin.level.sqrt()).view()).expect("every bin has all the channels");
        }
        Scatter::of_rows(scaled)
    }

    /// Sets the levels of each band's bins, and gives its first weights. The plain mean square comes first. It follows
    /// the broadest signal, such as a reference's, so it is then replaced by the level that those weights imply.
    fn fit_bands(&self, mut bands: Vec<&mut [Bin]>, dictionary: &Dictionary) -> Result<Vec<Inverted>> {
        let scatters: Vec<Scatter> =
            bands.par_iter_mut().with_max_len(1).map(|bins| self.plain_scatter(bins)).collect();
        let start = Inverted::each(dictionary, &[first_weights(dictionary)]).collect::<Result<Vec<_>>>()?.remove(0);
        let mixtures = weights::fit(dictionary, &scatters, vec![start; bands.len()], FIRST_STEPS)?;
        let firsts: Vec<Inverted> = mixtures.into_iter().map(|mixture| mixture.inverted).collect();
        bands.into_par_iter().zip(&firsts).with_max_len(1).for_each(|(bins, first)| {
            for bin in bins {
                bin.level = self.level(self.rows(bin), &first.precision, dictionary.dimensions());
            }
        });
        Ok(firsts)
    }
}

impl Levels {
    pub fn new(task: &Task, dictionary: &Dictionary) -> Result<Self> {
        let (Task { lfp, time, .. }, reference) = (*task, dictionary.reference);
        let traces = sampling::sample(lfp, stretch_length(time.samples), SAMPLE_VALUES)?;
        // A sample may be flat where the whole is not.
        let least_level = LEAST_LEVEL * mean_square(&traces, reference).or_else(|_| mean_square(lfp, reference))?;
        let (stretches, _, length) = traces.dim();
        let coefficients = coefficients(&traces, &TimeBasis::Cosines(CosineTransform::new(length)), reference);
        drop(traces);
        let (sample, mut spectrum) =
            (Sample { coefficients, stretches, least_level }, Spectrum::flat(length, stretches, time.sampling_rate_hz));

        // The means, which are the first bin, wait until it is known whether they hold offsets.
        let has_means = spectrum.bands[0].len() > 1;
        let bands = spectrum.bands.iter_mut().enumerate();
        let bands = bands.map(|(band, bins)| &mut bins[usize::from(band == 0 && has_means)..]).collect();
        let firsts = sample.fit_bands(bands, dictionary)?;
        let (lowest, dimensions) = (&firsts[0].precision, dictionary.dimensions());
        let offsets = if has_means { settle_means(task, &sample, lowest, dimensions, &mut spectrum)? } else { None };
        Ok(Self { spectrum, firsts, offsets })
    }
}

/// Sets the level of the means, and gives any offsets. That level is no lower than the next frequency's: where the means
/// were removed from these data, they need not be from the next. `precision` is that of the lowest band.
fn settle_means(
    task: &Task,
    sample: &Sample,
    precision: &Array2<f64>,
    dimensions: f64,
    spectrum: &mut Spectrum,
) -> Result<Option<FoundOffsets>> {
    let (next_level, means_uv) = (spectrum.bands[0][1].level, channel_means(task.lfp)?);
    let precision_at = |level: f64| precision * (task.time.samples as f64 / level);
    let sd_uv = task.spec.spectrum.as_ref().and_then(|spectrum| spectrum.offset_sd_uv);
    let sd_uv = sd_uv.map_or_else(|| offset_sd_uv(&means_uv, &precision_at(next_level), dimensions), Ok)?;
    let offsets_at = |level: f64| {
        let offsets = (sd_uv > 0.0).then(|| Offsets::new(precision_at(level).view(), sd_uv)).transpose()?;
        Ok(offsets.map(|offsets| FoundOffsets { sd_uv, values_uv: offsets.given(&means_uv) }))
    };
    let mut rows = sample.rows(&spectrum.bands[0][0]).to_owned();
    if let Some(offsets) = offsets_at(next_level)? {
        rows.scaled_add(-(spectrum.length as f64).sqrt(), &offsets.values_uv);
    }
    let level = sample.level(rows.view(), precision, dimensions).max(next_level);
    spectrum.bands[0][0].level = level;
    offsets_at(level)
}

/// The most likely sd σ of the offsets, or zero where a stronger LFP explains the channels' means ȳ about as well.
///
/// Along an eigenvector of the precision of the LFP's mean, with eigenvalue d, ȳ has the variance 1 / d + σ² with offsets,
/// and a / d for an LFP that is a times as strong.
fn offset_sd_uv(means_uv: &Array1<f64>, precision: &Array2<f64>, dimensions: f64) -> Result<f64> {
    let strength = means_uv.dot(&precision.dot(means_uv)) / dimensions;
    if strength < 2.0 {
        return Ok(0.0);
    }
    let (values, vectors) = eigh(precision.view())?;
    let kept = ndarray::s![values.len() - dimensions as usize..];
    let floor = 1e-15 * values[values.len() - 1];
    let (own, squares) = (values.slice(kept).mapv(|d| d.max(floor).recip()), means_uv.dot(&vectors).slice(kept).pow2());
    let log_density = |variances: Array1<f64>| -0.5 * (variances.ln() + &squares / &variances).sum();
    let tried = Array1::logspace(10.0, -8.0, 0.5, 171) * (squares.sum() / dimensions);
    let scored = tried.iter().map(|&variance| (log_density(&own + variance), variance));
    let (best, variance) = scored.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    Ok(if best > log_density(own * strength.min(STRONGEST_MEANS)) + OFFSET_EVIDENCE { variance.sqrt() } else { 0.0 })
}
