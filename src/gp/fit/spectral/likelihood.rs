//! The likelihood of frequency bins that share a spatial covariance, with their powers and noise ratios maximised out.
//!
//! In spatial modes with values λ, a bin's covariance is power × (λ + ratio). The best power has a closed form, and
//! the best ratio is a search in one variable. At both, the gradient by a spatial parameter is the plain one.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::bins::Bin;
use crate::domain::{Reference, Result};
use crate::gp::parts::modes::{SpaceModes, gain, mean_variance};
use crate::numerics::linalg::{dot, product, rotated};
use crate::numerics::log_product;
use crate::numerics::optimize::Evaluation;

/// Limits on the logarithm of the noise's variance over the signal's, and the step of the scan between them.
const LOG_RATIOS: [f64; 2] = [-21.0, 9.0];
const SCAN_STEP: f64 = 1.5;
/// A bin of few numbers often fits best with no noise at all, and would then be inverted without restraint. So the
/// log ratio has a weak prior, (ratio / (1 + ratio)) to this power.
const NOISE_PRIOR_POWER: f64 = 0.25;

/// The spatial side of the model.
pub struct Factors<'a> {
    pub covariance: Array2<f64>,
    pub slopes: Vec<Array2<f64>>,
    /// Each channel's noise, as a multiple of a typical one's.
    pub noise: ArrayView1<'a, f64>,
    pub reference: Reference,
    /// A variance added to every spatial mode of the data, so that a bin of exact zeros has a logarithm.
    pub floor: f64,
}

pub struct Profile {
    /// Minus the log likelihood and the ratios' log prior, over the spatial parameters.
    pub at: Evaluation,
    pub log_likelihood: f64,
    /// For each bin, the variance of a cosine coefficient of the CSD, and of a typical channel's noise.
    pub levels: Vec<[f64; 2]>,
    basis: Array2<f64>,
    /// Over spatial modes: the squares of the noise that the data show, and those that the model expects.
    noise_found: Array2<f64>,
    noise_expected: Array1<f64>,
}

impl Profile {
    /// For each channel, those squares. Their difference is twice the log likelihood's slope by its log noise.
    pub fn noise_squares(&self, noise: ArrayView1<f64>) -> [Array1<f64>; 2] {
        let found = (product(self.basis.view(), self.noise_found.view()) * &self.basis).sum_axis(Axis(1));
        [found * noise, self.basis.pow2().dot(&self.noise_expected) * noise]
    }
}

pub fn profile(factors: Factors, bins: &[&Bin]) -> Result<Profile> {
    let Factors { covariance, slopes, noise, reference, floor } = factors;
    let gain = gain(&covariance, reference)?;
    let space = SpaceModes::new((covariance / gain).view(), noise, reference)?;
    let of_unit_gain = |slope: Array2<f64>| {
        let mut own = rotated(slope.view(), space.basis.view()) / gain;
        own.diag_mut().scaled_add(-mean_variance(&slope, reference) / gain, &space.values);
        own
    };
    let slopes: Vec<Array2<f64>> = slopes.into_iter().map(of_unit_gain).collect();
    let (size, parameters) = (space.values.len(), slopes.len());
    let mut total = Profile {
        at: Evaluation::zero(parameters),
        log_likelihood: 0.0,
        levels: Vec::new(),
        basis: space.basis.clone(),
        noise_found: Array2::zeros((size, size)),
        noise_expected: Array1::zeros(size),
    };
    for &&Bin { count, ref scatter, .. } in bins {
        let mut found = rotated(scatter.view(), space.basis.view());
        let squares = found.diag().mapv(|sum| (sum / count).max(0.0) + floor);
        let search = RatioSearch { values: &space.values, squares: &squares, count };
        let log_ratio = search.best();
        let ratio = log_ratio.exp();
        let precision = (&space.values + ratio).recip();
        let power = squares.dot(&precision) / size as f64;
        total.levels.push([power / gain, power * ratio]);
        let constant = space.noise_log_determinant + size as f64 * (1.0 + (TAU / size as f64).ln());
        let cost = search.cost(log_ratio) + 0.5 * count * constant;
        total.at.cost += cost;
        total.log_likelihood -= cost + log_prior(log_ratio);

        let weights = &precision.view().insert_axis(Axis(1)) * &precision;
        found.zip_mut_with(&weights, |found, weight| *found *= weight / power);
        total.noise_found.scaled_add(ratio, &found);
        total.noise_expected.scaled_add(ratio * count, &precision);

        // The power, and the ratio unless it is at a limit, can absorb these changes of the modes' log variances.
        let free_ratio = !LOG_RATIOS.contains(&log_ratio);
        let centred = &precision - precision.sum() / size as f64;
        let spread = centred.dot(&centred);
        let by_ratio = centred * if free_ratio && spread > 0.0 { spread.powf(-0.5) } else { 0.0 };
        let diagonals: Vec<Array1<f64>> = slopes.iter().map(|slope| &slope.diag() * &precision).collect();
        for (row, (slope, own)) in slopes.iter().zip(&diagonals).enumerate() {
            total.at.gradient[row] += 0.5 * (count * own.sum() - dot(slope, &found));
            let weighted = slope * &weights;
            for (column, other) in diagonals.iter().enumerate() {
                let absorbed = own.sum() * other.sum() / size as f64 + own.dot(&by_ratio) * other.dot(&by_ratio);
                let plain = dot(&weighted, &slopes[column]);
                total.at.curvature[[row, column]] += 0.5 * count * (plain - absorbed);
            }
        }
    }
    Ok(total)
}

fn log_prior(log_ratio: f64) -> f64 {
    -NOISE_PRIOR_POWER * (-log_ratio).exp().ln_1p()
}

struct RatioSearch<'a> {
    values: &'a Array1<f64>,
    /// The data's mean square in each spatial mode.
    squares: &'a Array1<f64>,
    count: f64,
}

impl RatioSearch<'_> {
    /// Minus the log posterior at the best power, but for a constant.
    fn cost(&self, log_ratio: f64) -> f64 {
        let variances = self.values + log_ratio.exp();
        let misfit = variances.len() as f64 * (self.squares / &variances).sum().ln();
        0.5 * self.count * (misfit + log_product(&variances)) - log_prior(log_ratio)
    }

    fn slope(&self, log_ratio: f64) -> f64 {
        let ratio = log_ratio.exp();
        let sums = self.squares.iter().zip(self.values).fold([0.0; 3], |sums, (square, value)| {
            let share = ratio / (value + ratio);
            [sums[0] + share, sums[1] + square * share, sums[2] + square * share * share]
        });
        0.5 * self.count * (sums[0] - self.values.len() as f64 * sums[2] / sums[1]) - NOISE_PRIOR_POWER / (1.0 + ratio)
    }

    /// The lowest of all minima, each bracketed by a scan and then found by Ridders' method.
    fn best(&self) -> f64 {
        let steps = ((LOG_RATIOS[1] - LOG_RATIOS[0]) / SCAN_STEP) as usize;
        let at = |log_ratio: f64| (log_ratio, self.slope(log_ratio));
        let scan: Vec<_> = (0..=steps).map(|step| at(LOG_RATIOS[0] + step as f64 * SCAN_STEP)).collect();
        let root = |bracket: &[(f64, f64)]| {
            let (mut low, mut high, mut found) = (bracket[0], bracket[1], bracket[0]);
            for _ in 0..4 {
                let middle = at(0.5 * (low.0 + high.0));
                found = at(middle.0 - (middle.0 - low.0) * middle.1 / (middle.1 * middle.1 - low.1 * high.1).sqrt());
                if !found.1.is_finite() {
                    return middle.0;
                }
                for point in [middle, found] {
                    if (low.0..=high.0).contains(&point.0) {
                        *(if point.1 < 0.0 { &mut low } else { &mut high }) = point;
                    }
                }
            }
            found.0
        };
        let minima = scan.windows(2).filter(|pair| pair[0].1 < 0.0 && pair[1].1 >= 0.0).map(root);
        let limits =
            [(scan[0], -1.0), (scan[steps], 1.0)].into_iter().filter(|((_, slope), outward)| slope * outward <= 0.0);
        let costs = minima
            .chain(limits.map(|((log_ratio, _), _)| log_ratio))
            .map(|log_ratio| (log_ratio, self.cost(log_ratio)));
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |(log_ratio, _)| log_ratio)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::Progress;
    use crate::gp::fit::spectral::bins::measure;
    use crate::gp::model::Process;
    use crate::gp::tests::{Example, line, spectral};
    use crate::numerics::testing::{assert_close, assert_gradient};

    #[test]
    fn slopes_and_curvature_match_finite_differences() {
        let example = Example::new(spectral(), line(9), [2000, 20], 1);
        let bins = measure(&example.lfp, example.time, Reference::Absolute, Progress::unwatched()).unwrap();
        let Process::Spectral(process) = &example.model.process else { unreachable!() };
        let bins: Vec<&Bin> = bins[3..].iter().collect();
        for reference in [Reference::Absolute, Reference::Free] {
            let at = |logs: &[f64]| {
                let mut space = process.bands[1].0.clone();
                (space.forward.radius_um, space.lengthscales_um[0]) = (logs[0].exp(), logs[1].exp());
                let (covariance, slopes) = space.with_slopes(example.layout.electrodes_um.view(), &[0, 1]).unwrap();
                let noise = Array1::from_shape_fn(9, |channel| if channel == 3 { logs[2].exp() } else { 1.0 });
                profile(Factors { covariance, slopes, noise: noise.view(), reference, floor: 0.0 }, &bins).unwrap()
            };
            let off = [200f64.ln(), 130f64.ln(), 0.0];
            let (here, [found, expected]) = (at(&off).at, at(&off).noise_squares(Array1::ones(9).view()));
            let gradient = [here.gradient[0], here.gradient[1], 0.5 * (expected[3] - found[3])];
            assert_gradient(|logs| at(logs).at.cost, &off, &gradient, 1e-4);

            let [truth, near] = [0.0, 1e-3].map(|step| at(&[250f64.ln() + step, 110f64.ln() - step, 0.0]).at);
            let foreseen = truth.curvature.dot(&ndarray::array![1e-3, -1e-3]);
            assert_close(&(near.gradient - truth.gradient), &foreseen, 0.1);
        }
    }
}
