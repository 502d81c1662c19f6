//! Power spectra averaged over trials, and the power in bands.

use ndarray::{Array2, Array3, ArrayView1, Axis, s};
use rayon::prelude::*;

use super::estimator::Estimator;
use super::peak::{SpectralPeak, chance_prominence, dominant};
use crate::domain::{Error, Progress, Result, Traces, spans};
use crate::numerics::statistics::update_mean;

/// Numbers read at once, unless one trace is longer.
const READ_VALUES: usize = 1 << 20;

/// Spectra of every position.
pub struct Spectra {
    /// (position, frequency), in the square of the signal's unit per Hz.
    pub power: Array2<f64>,
    /// The sum of squared deviations of the trials from `power`.
    scatter: Array2<f64>,
    /// (position, band, trial), with the total over all frequencies as a last band.
    in_bands: Array3<f64>,
    estimator: Estimator,
    /// Independent estimates behind each value of `power`.
    estimates: f64,
}

/// A mean over trials with its standard error, which one trial cannot give.
pub struct Estimate {
    pub mean: Array2<f64>,
    pub standard_error: Option<Array2<f64>>,
}

impl Spectra {
    pub fn of(traces: &dyn Traces, estimator: Estimator, bands_hz: &[[f64; 2]], progress: Progress) -> Result<Self> {
        let [trials, positions, samples] = traces.shape();
        let transforms = estimator.transforms();
        let bands: Vec<_> =
            bands_hz.iter().map(|&band| estimator.bins_in(band)).chain(std::iter::once(0..estimator.bins())).collect();
        let mut power = Array2::zeros((positions, estimator.bins()));
        let mut scatter = power.clone();
        let mut in_bands = Array3::zeros((positions, bands.len(), trials));
        let at_once = (READ_VALUES / samples).clamp(rayon::current_num_threads().min(positions), positions);
        let parts = spans(positions, at_once)
            .flat_map(|rows| spans(trials, READ_VALUES / (at_once * samples)).map(move |part| (rows.clone(), part)));
        let mut done = 0;
        for (rows, part) in parts {
            progress.report(done as f64 / (trials * positions) as f64, "spectra");
            done += rows.len() * part.len();
            let mut block = Array3::zeros((part.len(), rows.len(), samples));
            traces.read_into([part.start, rows.start, 0], block.view_mut())?;
            let (mut power, mut scatter) =
                (power.slice_mut(s![rows.clone(), ..]), scatter.slice_mut(s![rows.clone(), ..]));
            let mut in_bands = in_bands.slice_mut(s![rows, .., ..]);
            let sums =
                power.outer_iter_mut().into_par_iter().zip(scatter.outer_iter_mut()).zip(in_bands.outer_iter_mut());
            sums.zip(block.axis_iter(Axis(1))).try_for_each(|(((mut power, mut scatter), mut in_bands), traces)| {
                for (trial, trace) in part.clone().zip(traces.outer_iter()) {
                    let density = estimator.density(trace, &transforms)?;
                    for (band, bins) in bands.iter().enumerate() {
                        in_bands[[band, trial]] = estimator.step_hz() * density.slice(s![bins.clone()]).sum();
                    }
                    update_mean(power.view_mut(), scatter.view_mut(), density.view(), trial + 1);
                }
                Ok::<_, Error>(())
            })?;
        }
        // The standard errors square the power, so they are the first to overflow.
        if !in_bands.pow2().sum().is_finite() || !scatter.sum().is_finite() {
            return Err(Error::overflowed("the power"));
        }
        let estimates = (trials * estimator.segments(samples) * estimator.tapers()) as f64;
        Ok(Self { power, scatter, in_bands, estimator, estimates })
    }

    pub fn power_se(&self) -> Option<Array2<f64>> {
        let trials = self.in_bands.dim().2 as f64;
        (trials > 1.0).then(|| (&self.scatter / (trials * (trials - 1.0))).sqrt())
    }

    /// (position, band).
    pub fn band_power(&self) -> Estimate {
        over_trials(&self.in_bands.slice(s![.., ..-1, ..]).to_owned())
    }

    /// Band power as a share of the position's total, which is zero for a flat position.
    pub fn relative_band_power(&self) -> Estimate {
        let (bands, total) = self.in_bands.view().split_at(Axis(1), self.in_bands.dim().1 - 1);
        let sum = |values: ndarray::ArrayView3<f64>| values.sum_axis(Axis(2)).insert_axis(Axis(2));
        let per_total = sum(total).mapv(|total| if total > 0.0 { total.recip() } else { 0.0 });
        let share = sum(bands) * &per_total;
        // Each trial's first-order effect on a ratio of means: with r = Σ b / Σ t, it is r + n (b − r t) / Σ t. The mean
        // of these is r, and their scatter gives its error.
        let deviations = (&bands - &share * &total) * per_total * bands.dim().2 as f64;
        over_trials(&(deviations + share))
    }

    /// Band power as a share of the strongest position's.
    pub fn band_profile(&self) -> Array2<f64> {
        let power = self.band_power().mean;
        &power / &power.fold_axis(Axis(0), f64::MIN_POSITIVE, |most, power| most.max(*power))
    }

    /// The peak of the mean over positions, and that of each position.
    pub fn peaks(&self) -> (Option<SpectralPeak>, Vec<Option<SpectralPeak>>) {
        let (bins, frequencies_hz) = (self.estimator.clean_bins(), self.estimator.frequencies_hz());
        let least = chance_prominence(self.estimates, bins.len());
        let peak = |power: ArrayView1<f64>| {
            dominant(frequencies_hz.slice(s![bins.clone()]), power.slice(s![bins.clone()]), least)
        };
        let mean = self.power.sum_axis(Axis(0)) / self.power.nrows() as f64;
        (peak(mean.view()), self.power.outer_iter().map(peak).collect())
    }
}

fn over_trials(values: &Array3<f64>) -> Estimate {
    let trials = values.dim().2 as f64;
    let standard_error = (trials > 1.0).then(|| values.std_axis(Axis(2), 1.0) / trials.sqrt());
    Estimate { mean: values.sum_axis(Axis(2)) / trials, standard_error }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use ndarray::Array1;

    use super::*;
    use crate::domain::Code;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    fn estimators() -> [Estimator; 3] {
        [
            Estimator::periodogram(500.0, 250),
            Estimator::welch(500.0, 125),
            Estimator::multitaper(500.0, 250, 2.0).unwrap(),
        ]
    }

    #[test]
    fn every_estimator_gives_a_sine_its_power_and_its_frequency() {
        let sine =
            |(trial, _, sample): (usize, usize, usize)| 7.0 + 4.0 * (TAU * 0.08 * sample as f64 + trial as f64).sin();
        let traces = Array3::from_shape_fn((40, 1, 250), sine) + 0.1 * normal((40, 1, 250), &mut seeded(1, 0));
        for estimator in estimators() {
            let spectra = Spectra::of(&traces, estimator, &[[20.0, 60.0]], Progress::unwatched()).unwrap();
            assert!((spectra.band_power().mean[[0, 0]] / 8.0 - 1.0).abs() < 0.01, "{estimator:?}");
            assert!(spectra.relative_band_power().mean[[0, 0]] > 0.99);
            assert!((spectra.peaks().0.unwrap().frequency_hz - 40.0).abs() <= 2.0);
        }
    }

    #[test]
    fn white_noise_has_its_density_no_peak_and_errors_that_match_its_scatter() {
        let traces = 3.0 * normal((30, 200, 250), &mut seeded(2, 0));
        for estimator in estimators() {
            let spectra = Spectra::of(&traces, estimator, &[[50.0, 150.0]], Progress::unwatched()).unwrap();
            let density = spectra.power.mean_axis(Axis(0)).unwrap().slice_move(s![3..estimator.bins() - 1]);
            assert_close(&density, &Array1::from_elem(density.len(), 9.0 / 250.0), 0.06);
            assert!(spectra.peaks().1.iter().flatten().count() <= 6);
            let at_one_frequency = |values: &Array2<f64>| values.slice(s![.., 20..21]).to_owned();
            let power_se = spectra.power_se().as_ref().map(at_one_frequency);
            let power = Estimate { mean: at_one_frequency(&spectra.power), standard_error: power_se };
            for estimate in [spectra.band_power(), spectra.relative_band_power(), power] {
                let claimed = estimate.standard_error.unwrap().pow2().mean().unwrap().sqrt();
                assert!((estimate.mean.std(1.0) / claimed - 1.0).abs() < 0.15, "{estimator:?}");
            }
        }
    }

    #[test]
    fn power_that_overflows_is_an_error() {
        for scale in [1e90, 1e160] {
            let traces = scale * normal((3, 1, 250), &mut seeded(3, 0));
            let error = Spectra::of(&traces, estimators()[0], &[[4.0, 8.0]], Progress::unwatched()).err().unwrap();
            assert_eq!(error.code, Code::NumericalFailure);
        }
    }

    #[test]
    fn one_flat_trial_has_no_power_no_error_and_no_nan() {
        let flat = Array3::from_elem((1, 2, 250), 0.1);
        let spectra = Spectra::of(&flat, estimators()[0], &[[4.0, 8.0]], Progress::unwatched()).unwrap();
        assert_eq!(spectra.power.sum() + spectra.relative_band_power().mean.sum(), 0.0);
        assert!(spectra.power_se().is_none() && spectra.peaks().0.is_none());
    }
}
