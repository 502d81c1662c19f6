//! Morlet wavelet transforms, by way of the Fourier transform.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis, s};
use num_complex::Complex64;
use rayon::prelude::*;
use realfft::{RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use super::signal::Signal;
use crate::domain::{Error, Result, TimeAxis, spans};
use crate::numerics::signal::{gaussian, transform_values};
use crate::numerics::statistics::exact_mean;

/// In standard deviations. Within its reach of a trial's end, over 0.1% of a wavelet lies outside the trial.
const REACH: f64 = 3.0;
/// Past this a wavelet is taken as zero, in time and in frequency.
const SUPPORT: f64 = 5.5;
/// The spectra of this many trials are held at once, unless they take more numbers than `ROUND_VALUES`.
const ROUND_TRIALS: usize = 16;
const ROUND_VALUES: usize = 1 << 19;

/// A Gaussian with sd = cycles / 2πf, times exp(2πi f t) less the constant that gives it a mean of zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wavelet {
    pub frequency_hz: f64,
    pub cycles: f64,
}

impl Wavelet {
    pub fn sd_ms(&self) -> f64 {
        1000.0 * self.cycles / (TAU * self.frequency_hz)
    }

    fn sd_hz(&self) -> f64 {
        self.frequency_hz / self.cycles
    }

    pub fn reach_ms(&self) -> f64 {
        REACH * self.sd_ms()
    }

    /// The top of its band. With that under the Nyquist frequency, it passes under 0.04% of a cosine's alias.
    pub fn top_hz(&self) -> f64 {
        self.frequency_hz + 2.0 * self.sd_hz()
    }

    /// The first and the last time of a trial that are out of reach of its ends.
    pub fn clear_ms(&self, time: TimeAxis) -> std::ops::RangeInclusive<f64> {
        time.start_ms + self.reach_ms()..=time.time_ms(time.samples - 1) - self.reach_ms()
    }

    /// Its Fourier transform, which is √2 at its own frequency: a cosine of amplitude A comes out with |z|² = A² / 2.
    fn gain(&self, hz: f64) -> f64 {
        let bell = |from_centre_hz: f64| gaussian(from_centre_hz, self.sd_hz());
        let unscaled = |hz: f64| bell(hz - self.frequency_hz) - bell(self.frequency_hz) * bell(hz);
        std::f64::consts::SQRT_2 * unscaled(hz) / unscaled(self.frequency_hz)
    }
}

/// Evenly spaced samples of a trial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    pub first: usize,
    pub step: usize,
    pub count: usize,
}

impl Grid {
    pub fn sample(&self, point: usize) -> usize {
        self.first + point * self.step
    }

    pub fn times_ms(&self, time: TimeAxis) -> Vec<f64> {
        (0..self.count).map(|point| time.time_ms(self.sample(point))).collect()
    }
}

/// Wavelets to be applied to a signal at the samples of a grid. Each trace loses its mean, and is zero outside its trial.
#[derive(Clone)]
pub struct Bank {
    pub wavelets: Vec<Wavelet>,
    pub time: TimeAxis,
    pub grid: Grid,
}

/// The numbers that a bank holds while it works, for a memory estimate.
pub struct WorkingValues {
    /// In its tables and plans.
    pub shared: usize,
    /// For each position that is being transformed.
    pub of_position: usize,
}

/// A bank with its tables and plans.
pub(super) struct Planned<'a> {
    bank: &'a Bank,
    /// One for each length of transform.
    forward: Vec<Arc<dyn RealToComplex<f64>>>,
    filters: Vec<Filter>,
}

struct Filter {
    /// Its place in `forward`.
    length: usize,
    /// The gains of consecutive bins, from one that may be negative.
    first_bin: isize,
    gains: Vec<f64>,
    inverse: Arc<dyn Fft<f64>>,
}

impl Bank {
    fn support(&self, wavelet: &Wavelet) -> usize {
        (SUPPORT * wavelet.sd_ms() / self.time.step_ms()).ceil() as usize
    }

    /// The samples that some wavelet covers from some point of the grid.
    pub fn samples(&self) -> Range<usize> {
        let support = self.wavelets.iter().map(|wavelet| self.support(wavelet)).max().unwrap_or(0);
        self.grid.first.saturating_sub(support)
            ..self.time.samples.min(self.grid.sample(self.grid.count - 1) + 1 + support)
    }

    /// Of a transform with room for no end to wrap onto the other: the grid's step times a power of two times 1, 3, 5 or 9.
    fn length(&self, wavelet: &Wavelet) -> usize {
        let points = (self.samples().len() + self.support(wavelet)).div_ceil(self.grid.step);
        let rounded = [1, 3, 5, 9].map(|odd| odd * points.div_ceil(odd).next_power_of_two());
        self.grid.step * rounded.into_iter().min().unwrap_or(points)
    }

    fn lengths(&self) -> Vec<usize> {
        let mut lengths: Vec<usize> = self.wavelets.iter().map(|wavelet| self.length(wavelet)).collect();
        lengths.sort_unstable();
        lengths.dedup();
        lengths
    }

    fn round_trials(&self) -> usize {
        (ROUND_VALUES / self.lengths().iter().sum::<usize>()).clamp(1, ROUND_TRIALS)
    }

    /// The bins in which a wavelet is not zero. Those of the constant that it loses lie around 0 Hz.
    fn bins(&self, wavelet: &Wavelet) -> Range<isize> {
        let step_hz = self.time.sampling_rate_hz / self.length(wavelet) as f64;
        let [low_hz, high_hz] = [-SUPPORT, SUPPORT].map(|sds| wavelet.frequency_hz + sds * wavelet.sd_hz());
        let low_hz = if wavelet.cycles < SUPPORT { -SUPPORT * wavelet.sd_hz() } else { low_hz };
        (low_hz / step_hz).floor() as isize..(high_hz / step_hz).ceil() as isize
    }

    pub fn working_values(&self) -> WorkingValues {
        let plans: usize = self.lengths().into_iter().map(transform_values).sum();
        let gains: usize = self.wavelets.iter().map(|wavelet| self.bins(wavelet).len()).sum();
        let spectra = self.round_trials() * (self.samples().len() + self.lengths().iter().sum::<usize>());
        WorkingValues { shared: 2 * plans + gains, of_position: spectra + 2 * plans }
    }

    pub(super) fn planned(&self) -> Planned<'_> {
        let (lengths, mut real, mut complex) = (self.lengths(), RealFftPlanner::new(), FftPlanner::new());
        let filter = |wavelet: &Wavelet| {
            let (length, bins) = (self.length(wavelet), self.bins(wavelet));
            let gain =
                |bin: isize| wavelet.gain(bin as f64 * self.time.sampling_rate_hz / length as f64) / length as f64;
            Filter {
                length: lengths.partition_point(|&other| other < length),
                first_bin: bins.start,
                gains: bins.map(gain).collect(),
                inverse: complex.plan_fft_inverse(length / self.grid.step),
            }
        };
        let filters = self.wavelets.iter().map(filter).collect();
        Planned { bank: self, forward: lengths.iter().map(|&length| real.plan_fft_forward(length)).collect(), filters }
    }
}

impl Planned<'_> {
    /// For each length, (trial, bin). Time runs from the grid's first sample, with what is before that at the far end.
    fn spectra(&self, signal: &Signal, position: usize, trials: Range<usize>) -> Result<Vec<Array2<Complex64>>> {
        let samples = self.bank.samples();
        let mut traces = Array3::zeros((trials.len(), 1, samples.len()));
        signal.traces.read_into([trials.start, position, samples.start], traces.view_mut())?;
        let mut traces = traces.remove_axis(Axis(1));
        for mut trace in traces.outer_iter_mut() {
            trace -= exact_mean(trace.view());
        }
        let of_length = |fft: &Arc<dyn RealToComplex<f64>>| {
            let (mut padded, mut scratch) = (fft.make_input_vec(), fft.make_scratch_vec());
            let mut spectra = Array2::zeros((trials.len(), fft.complex_len()));
            let rows = spectra.as_slice_mut().unwrap_or_default().chunks_exact_mut(fft.complex_len());
            for (trace, spectrum) in traces.outer_iter().zip(rows) {
                padded.fill(0.0);
                ndarray::aview_mut1(&mut padded).slice_mut(s![..trace.len()]).assign(&trace);
                padded.rotate_left(self.bank.grid.first - samples.start);
                fft.process_with_scratch(&mut padded, spectrum, &mut scratch).map_err(Error::internal)?;
            }
            Ok(spectra)
        };
        self.forward.iter().map(of_length).collect()
    }

    /// Shows `take` the transform z of each trial of a position on the grid, in order, with the state of its wavelet.
    pub fn each<S: Send>(
        &self,
        signal: &Signal,
        position: usize,
        states: &mut [S],
        take: impl Fn(&mut S, usize, &[Complex64]) + Sync,
    ) -> Result<()> {
        for round in spans(signal.traces.shape()[0], self.bank.round_trials()) {
            let spectra = self.spectra(signal, position, round.clone())?;
            states.par_iter_mut().zip(&self.filters).for_each(|(state, filter)| {
                let mut values = vec![Complex64::ZERO; filter.inverse.len()];
                let mut scratch = vec![Complex64::ZERO; filter.inverse.get_inplace_scratch_len()];
                for (trial, spectrum) in round.clone().zip(spectra[filter.length].outer_iter()) {
                    filter.fold(
                        spectrum.to_slice().unwrap_or_default(),
                        self.forward[filter.length].len(),
                        &mut values,
                    );
                    filter.inverse.process_with_scratch(&mut values, &mut scratch);
                    take(state, trial, &values[..self.bank.grid.count]);
                }
            });
        }
        Ok(())
    }
}

impl Filter {
    /// The filtered spectrum, wrapped onto the bins of `out`. Its inverse is then exactly every `step`th sample of the whole.
    /// `half` holds the bins of a real trace from 0 to `length` / 2.
    fn fold(&self, half: &[Complex64], length: usize, out: &mut [Complex64]) {
        out.fill(Complex64::ZERO);
        let (mut gains, mut bin) = (&self.gains[..], self.first_bin.rem_euclid(length as isize) as usize);
        while !gains.is_empty() {
            // A run of bins ends where they wrap around `out`, or pass between the positive and the negative frequencies.
            let (place, is_positive) = (bin % out.len(), bin < half.len());
            let side_end = if is_positive { half.len() } else { length };
            let run = gains.len().min(out.len() - place).min(side_end - bin);
            let targets = out[place..place + run].iter_mut().zip(gains);
            if is_positive {
                targets.zip(&half[bin..]).for_each(|((out, gain), value)| *out += value * gain);
            } else {
                // For a real trace, X(length − k) is the conjugate of X(k).
                let mirrored = half[..=length - bin].iter().rev();
                targets.zip(mirrored).for_each(|((out, gain), value)| *out += value.conj() * gain);
            }
            (gains, bin) = (&gains[run..], (bin + run) % length);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn the_transform_on_any_grid_is_the_convolution_with_the_wavelet() {
        let mut random = seeded(1, 0);
        for _ in 0..60 {
            let (samples, step) = (random.random_range(150..400), random.random_range(1..12));
            let first = random.random_range(0..samples / 2);
            let grid = Grid { first, step, count: random.random_range(1..=(samples - first) / step) };
            let mut any =
                || Wavelet { frequency_hz: random.random_range(30.0..240.0), cycles: random.random_range(2.0..9.0) };
            let bank =
                Bank { wavelets: vec![any(), any()], time: TimeAxis::new(-50.0, 1000.0, samples).unwrap(), grid };
            let traces = normal((2, 1, samples), &mut random) + 30.0;
            let mut found = [Vec::new(), Vec::new()];
            let signal = Signal { traces: Arc::new(traces.clone()), time: bank.time };
            bank.planned().each(&signal, 0, &mut found, |found, _, values| *found = values.to_vec()).unwrap();
            let trace = traces.slice(s![1, 0, ..]);
            let mean = trace.slice(s![bank.samples()]).mean().unwrap();
            for (wavelet, found) in bank.wavelets.iter().zip(found) {
                let offset = (-0.5 * wavelet.cycles.powi(2)).exp();
                let scale = 2f64.sqrt() / (wavelet.sd_ms() * TAU.sqrt() * (1.0 - offset * offset));
                let shape = |ms: f64| {
                    (Complex64::cis(TAU * wavelet.frequency_hz * ms / 1000.0) - offset) * gaussian(ms, wavelet.sd_ms())
                };
                for (point, value) in found.iter().enumerate() {
                    let term =
                        |sample: usize| shape(grid.sample(point) as f64 - sample as f64) * (trace[sample] - mean);
                    assert!(
                        (value - scale * (0..samples).map(term).sum::<Complex64>()).norm() < 1e-6,
                        "{wavelet:?} on {grid:?}"
                    );
                }
            }
        }
    }
}
