//! The analytic signal of a frequency band, whose angle is the phase.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, concatenate, s};
use num_complex::Complex64;

use super::Signal;
use crate::domain::{Action, Code, Error, Result, Traces, Warning, list_some, spans};
use crate::numerics::linalg::{eigh, gram};
use crate::numerics::signal::{Filter, Hilbert, LANES, Pass, ZeroPhase};

const ORDER: usize = 4;
/// A spatial pattern with less than this share of a position's variance is not resolved.
const RESOLVED_VARIANCE: f64 = 1e-5;

/// A signal seen through a zero-phase Butterworth band-pass.
pub struct Band {
    signal: Signal,
    band_hz: [f64; 2],
    filter: Filter,
}

impl Band {
    pub fn new(signal: Signal, band_hz: [f64; 2]) -> Result<Self> {
        let filter = Filter::butterworth("band_hz", ORDER, Pass::Between(band_hz), signal.time.sampling_rate_hz)?;
        let band = Self { signal, band_hz, filter };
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

    /// How far the ends of a trial reach into it: the time constant of the filter's slowest ringing.
    pub fn edge_ms(&self) -> f64 {
        self.filter.time_constant_samples() * self.signal.time.step_ms()
    }

    /// Says so if phases at these times depend on how the ends of the trial were padded.
    pub fn edge_warning(&self, times_ms: &[f64]) -> Option<Warning> {
        let (time, edge_ms, [low, high]) = (self.signal.time, self.edge_ms(), self.band_hz);
        let (from, to) = (time.start_ms + edge_ms, time.time_ms(time.samples - 1) - edge_ms);
        let span =
            format!("the filter for {low} to {high} Hz has an edge that spans {edge_ms:.0} ms at each end of a trial");
        if from > to {
            let length_ms = time.duration_ms();
            let detail = format!(
                "{span}, so a trial of {length_ms:.0} ms is too short for the band and every phase is distorted; \
                 use trials longer than {:.0} ms, or a wider band",
                2.0 * edge_ms
            );
            return Some(
                Warning::new("trial_too_short", detail)
                    .offering([Action::Run.asking("Use another band", &["band_hz"])]),
            );
        }
        let outside: Vec<_> = times_ms.iter().filter(|time_ms| !(from..=to).contains(time_ms)).collect();
        let detail = format!(
            "{span}, so the phases at {} ms are distorted; use times from {} to {} ms, longer trials or a wider band",
            list_some(&outside),
            from.ceil(),
            to.floor()
        );
        (!outside.is_empty()).then(|| {
            Warning::new("filter_edge", detail).offering([Action::Run.asking("Use other times", &["times_ms"])])
        })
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
    use std::f64::consts::TAU;
    use std::sync::Arc;

    use super::*;
    use crate::domain::TimeAxis;
    use crate::numerics::random::{normal, seeded};

    fn band(traces: Array3<f64>, sampling_rate_hz: f64, band_hz: [f64; 2]) -> Band {
        let time = TimeAxis::new(0.0, sampling_rate_hz, traces.dim().2).unwrap();
        Band::new(Signal { traces: Arc::new(traces), time }, band_hz).unwrap()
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
        let warning = short.edge_warning(&[50.0]).unwrap();
        assert_eq!(warning.code, "trial_too_short");
        assert!(warning.detail.contains(&format!("{:.0} ms", short.edge_ms())), "{}", warning.detail);
        let long = band(Array3::zeros((1, 1, 2000)), 1000.0, [4.0, 8.0]);
        assert!(long.edge_warning(&[1000.0]).is_none());
        assert!(long.edge_warning(&[1000.0, 1900.0]).unwrap().detail.contains("at 1900 ms"));
    }

    #[test]
    fn mixtures_of_a_few_patterns_count_as_that_few() {
        let mixed = normal((100, 3), &mut seeded(1, 0)).dot(&normal((3, 8), &mut seeded(1, 1)));
        assert_eq!(resolved_count(mixed.mapv(Complex64::from).view()).unwrap(), 3);
    }
}
