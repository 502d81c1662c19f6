//! The analytic signal of a frequency band, whose angle is the phase.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayViewMut2, Axis, concatenate, s};
use num_complex::Complex64;
use rayon::prelude::*;

use super::Signal;
use crate::domain::{Action, Code, Error, Result, TimeAxis, Traces, Warning, list_some, spans};
use crate::numerics::linalg::{eigh, gram};
use crate::numerics::signal::{Filter, Hilbert, LANES, Pass, ZeroPhase, transform_values};

const ORDER: usize = 4;
/// The most pieces of a signal that are read to find its strongest position.
const PIECES_TRIED: usize = 64;
/// A spatial pattern with less than this share of a position's variance is not resolved.
const RESOLVED_VARIANCE: f64 = 1e-5;

/// A signal seen through a zero-phase Butterworth band-pass.
pub struct Band {
    /// The argument that gave the band.
    name: &'static str,
    signal: Signal,
    band_hz: [f64; 2],
    filter: Filter,
}

impl Band {
    pub fn new(name: &'static str, signal: Signal, band_hz: [f64; 2]) -> Result<Self> {
        let filter = Filter::butterworth(name, ORDER, Pass::Between(band_hz), signal.time.sampling_rate_hz)?;
        let band = Self { name, signal, band_hz, filter };
        let (samples, padding) = (band.signal.time.samples, band.filter.padding());
        if samples <= padding {
            return Err(Error::new(
                Code::TooLittleData,
                format!(
                    "a trial has {samples} samples, too short to filter: that takes more than {padding}, and the \
                     filter's edge spans {:.0} ms at each end; use longer trials",
                    band.edge_ms()
                ),
            ));
        }
        Ok(band)
    }

    pub fn shape(&self) -> [usize; 3] {
        self.signal.traces.shape()
    }

    pub fn band_hz(&self) -> [f64; 2] {
        self.band_hz
    }

    /// Of another signal at the same rate, whose trials are long enough.
    pub fn of(&self, signal: Signal) -> Self {
        Self { signal, filter: self.filter.clone(), ..*self }
    }

    /// Only these positions, in this order.
    pub fn with_positions(&self, positions: Vec<usize>) -> Self {
        self.of(self.signal.with_positions(positions))
    }

    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// The numbers that a reader holds, and that its plans do.
    pub fn reader_values(&self) -> usize {
        (3 * LANES + 8) * self.shape()[2] + 3 * transform_values(self.shape()[2])
    }

    /// Each position's squared envelope, summed over these times of one trial.
    pub fn energy(&self, trial: usize, times_ms: &[f64]) -> Result<Array1<f64>> {
        let mut energy = Array1::zeros(self.shape()[1]);
        for part in spans(energy.len(), LANES) {
            let mut analytic = Array2::zeros((part.len(), times_ms.len()));
            self.with_positions(part.clone().collect()).reader(times_ms).read(trial, analytic.view_mut())?;
            energy.slice_mut(s![part]).assign(&analytic.map(Complex64::norm_sqr).sum_axis(Axis(1)));
        }
        Ok(energy)
    }

    /// How far the ends of a trial reach into it: the time constant of the filter's slowest ringing.
    pub fn edge_ms(&self) -> f64 {
        self.filter.time_constant_samples() * self.signal.time.step_ms()
    }

    /// The samples of `time` in `window_ms`, or else all that are out of reach of the ends of a trial. There is at least one.
    pub fn samples_within(&self, time: TimeAxis, window_ms: Option<[f64; 2]>) -> Result<Range<usize>> {
        let own = self.signal.time;
        let Some(window_ms) = window_ms else {
            let clear_ms = [own.start_ms + self.edge_ms(), own.time_ms(own.samples - 1) - self.edge_ms()];
            let too_short = |_| Error::new(Code::TooLittleData, self.too_short());
            return time.window("window_ms", clear_ms).map_err(too_short);
        };
        let samples = time.window("window_ms", window_ms)?;
        let covered = -0.5..=own.samples as f64 - 0.5;
        if [samples.start, samples.end - 1].iter().all(|&sample| covered.contains(&own.place_of(time.time_ms(sample))))
        {
            return Ok(samples);
        }
        let (first_ms, last_ms) = (own.start_ms, own.time_ms(own.samples - 1));
        Err(Error::invalid(format!(
            "the phase is known only from {first_ms} to {last_ms} ms; give a window_ms within that"
        )))
    }

    fn edge_span(&self) -> String {
        let [low, high] = self.band_hz;
        format!(
            "the filter for {low} to {high} Hz has an edge that spans {:.0} ms at each end of a trial",
            self.edge_ms()
        )
    }

    fn too_short(&self) -> String {
        format!(
            "{}, so a trial of {:.0} ms is too short for the band and every phase is distorted; use trials longer than \
             {:.0} ms, or a wider band",
            self.edge_span(),
            self.signal.time.duration_ms(),
            2.0 * self.edge_ms()
        )
    }

    /// Says so if phases at these times depend on how the ends of the trial were padded.
    /// `name` is the argument that gave the times.
    pub fn edge_warning(&self, name: &str, times_ms: &[f64]) -> Option<Warning> {
        let (time, edge_ms, span) = (self.signal.time, self.edge_ms(), self.edge_span());
        let (from, to) = (time.start_ms + edge_ms, time.time_ms(time.samples - 1) - edge_ms);
        if from > to {
            let remedy = Action::Run.asking("Use another band", &[self.name]);
            return Some(Warning::new("trial_too_short", self.too_short()).offering([remedy]));
        }
        let outside: Vec<_> = times_ms.iter().filter(|time_ms| !(from..=to).contains(time_ms)).collect();
        let detail = format!(
            "{span}, so the phases at {} ms are distorted; use times from {} to {} ms, longer trials or a wider band",
            list_some(&outside),
            from.ceil(),
            to.floor()
        );
        (!outside.is_empty())
            .then(|| Warning::new("filter_edge", detail).offering([Action::Run.asking("Use other times", &[name])]))
    }

    /// Reads the analytic signal at these times, which lie within the trial. Each thread needs its own reader.
    pub fn reader(&self, times_ms: &[f64]) -> BandReader<'_> {
        let samples = self.signal.time.samples;
        let place = |time_ms: &f64| {
            let place = self.signal.time.place_of(*time_ms).clamp(0.0, (samples - 1) as f64);
            let before = (place as usize).min(samples - 2);
            (before, place - before as f64)
        };
        let lanes = LANES.min(self.shape()[1]);
        BandReader {
            traces: &*self.signal.traces,
            places: times_ms.iter().map(place).collect(),
            zero_phase: ZeroPhase::new(&self.filter),
            hilbert: Hilbert::new(samples),
            real: Array3::zeros((1, lanes, samples)),
            imaginary: Array2::zeros((lanes, samples)),
        }
    }
}

pub struct BandReader<'a> {
    traces: &'a dyn Traces,
    /// For each time, the sample before it and how far past that sample it lies.
    places: Vec<(usize, f64)>,
    zero_phase: ZeroPhase<'a>,
    hilbert: Hilbert,
    real: Array3<f64>,
    imaginary: Array2<f64>,
}

impl BandReader<'_> {
    /// Fills `out`, which is (position, time), for one trial. A flat trace gives zeros, since it has no phase.
    pub fn read(&mut self, trial: usize, mut out: ArrayViewMut2<Complex64>) -> Result<()> {
        for part in spans(out.nrows(), LANES) {
            self.traces.read_into([trial, part.start, 0], self.real.slice_mut(s![.., ..part.len(), ..]))?;
            let mut real = self.real.slice_mut(s![0, ..part.len(), ..]);
            for mut trace in real.outer_iter_mut() {
                if trace.iter().all(|value| *value == trace[0]) {
                    trace.fill(0.0);
                }
            }
            let mut imaginary = self.imaginary.slice_mut(s![..part.len(), ..]);
            self.zero_phase.apply(real.view_mut());
            self.hilbert.apply(real.view(), imaginary.view_mut());
            for ((position, real), imaginary) in part.zip(real.outer_iter()).zip(imaginary.outer_iter()) {
                // The transform of a flat trace holds the rounding errors of the trace that shared its FFT.
                let live = f64::from(real.iter().any(|value| *value != 0.0));
                let at = |sample: usize| Complex64::new(real[sample], live * imaginary[sample]);
                for (out, &(before, past)) in out.row_mut(position).iter_mut().zip(&self.places) {
                    *out = at(before) * (1.0 - past) + at(before + 1) * past;
                }
            }
        }
        Ok(())
    }
}

/// The position with the most energy in some evenly spread ones of `pieces` pieces.
pub(super) fn strongest(pieces: usize, energy: impl Fn(usize) -> Result<Array1<f64>> + Sync + Send) -> Result<usize> {
    let tried: Vec<usize> = (0..pieces).step_by(pieces.div_ceil(PIECES_TRIED)).collect();
    let energies = tried.into_par_iter().map(energy).collect::<Result<Vec<_>>>()?;
    let total = energies.into_iter().reduce(|total, energy| total + energy).unwrap_or_default();
    Ok((0..total.len()).max_by(|&a, &b| total[a].total_cmp(&total[b])).unwrap_or(0))
}

/// How many independent spatial patterns there are in an analytic signal, given as (trial, position).
pub fn resolved_count(analytic: ArrayView2<Complex64>) -> Result<usize> {
    let (real, imaginary) = (analytic.mapv(|value| value.re), analytic.mapv(|value| value.im));
    let covariance = gram(concatenate![Axis(0), real, imaginary].t());
    let scales = covariance.diag().sqrt();
    let (variances, _) = eigh((&covariance / &scales / scales.view().insert_axis(Axis(1))).view())?;
    Ok(variances.iter().filter(|&&variance| variance > RESOLVED_VARIANCE).count())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::numerics::random::{normal, seeded};
    use std::f64::consts::TAU;

    fn band(traces: Array3<f64>, sampling_rate_hz: f64, band_hz: [f64; 2]) -> Band {
        let time = TimeAxis::new(0.0, sampling_rate_hz, traces.dim().2).unwrap();
        Band::new("band_hz", Signal { traces: Arc::new(traces), time }, band_hz).unwrap()
    }

    #[test]
    fn a_cosine_has_its_own_phase_between_samples_and_at_any_rate() {
        for rate_hz in [200.0, 2500.0, 30_000.0] {
            let angle = |seconds: f64| TAU * 6.0 * seconds + 0.7;
            let wave = |(_, position, sample)| 50.0 + position as f64 * angle(sample as f64 / rate_hz).cos();
            let band = band(Array3::from_shape_fn((1, 2, 6 * rate_hz as usize), wave), rate_hz, [4.0, 8.0]);
            let mut found = Array2::zeros((2, 2));
            band.reader(&[3000.0, 3101.7]).read(0, found.view_mut()).unwrap();
            assert_eq!(found.row(0).sum(), Complex64::ZERO);
            assert!((found[[1, 0]] - Complex64::cis(angle(3.0))).norm() < 0.01, "{rate_hz}");
            assert!((found[[1, 1]] - Complex64::cis(angle(3.1017))).norm() < 0.01, "{rate_hz}");
        }
    }

    #[test]
    fn short_trials_and_times_near_an_end_are_warned_of_with_the_edge_span() {
        let short = band(Array3::zeros((1, 1, 100)), 1000.0, [4.0, 8.0]);
        let warning = short.edge_warning("times_ms", &[50.0]).unwrap();
        assert_eq!(warning.code, "trial_too_short");
        assert!(warning.detail.contains(&format!("{:.0} ms", short.edge_ms())), "{}", warning.detail);
        let long = band(Array3::zeros((1, 1, 2000)), 1000.0, [4.0, 8.0]);
        assert!(long.edge_warning("times_ms", &[1000.0]).is_none());
        assert!(long.edge_warning("times_ms", &[1000.0, 1900.0]).unwrap().detail.contains("at 1900 ms"));
    }

    #[test]
    fn mixtures_of_a_few_patterns_count_as_that_few() {
        let mixed = normal((100, 3), &mut seeded(1, 0)).dot(&normal((3, 8), &mut seeded(1, 1)));
        assert_eq!(resolved_count(mixed.mapv(Complex64::from).view()).unwrap(), 3);
    }
}
