//! What a spectrogram is asked for, and its checks.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::layout::{Layout, MAX_SAMPLES, require_fitting};
use crate::analysis::rhythms::Wavelet;
use crate::domain::{Code, Error, Result, TimeAxis, require_positive, require_within};
use crate::jobs::sources::Source;

const USUAL_CYCLES: f64 = 5.0;
const USUAL_HZ: [f64; 2] = [4.0, 150.0];
const USUAL_PER_OCTAVE: f64 = 6.0;
const USUAL_TIMES: usize = 500;
const MAX_FREQUENCIES: usize = 500;

/// One number for all frequencies, or one for each.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "a number, or a list with one for each frequency")]
pub enum Cycles {
    Same(f64),
    Each(Vec<f64>),
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SpectrogramRequest {
    pub source: Source,
    /// Ascending. The default is six to an octave, as far from 4 to 150 Hz as the trial, the baseline and the rate allow.
    pub frequencies_hz: Option<Vec<f64>>,
    /// From 2 to 100. A wavelet's standard deviation is cycles / 2πf. The default is 5.
    pub cycles: Option<Cycles>,
    /// Ascending. Each moves to its nearest sample. The default is up to 500 evenly spaced samples of `window_ms`.
    pub times_ms: Option<Vec<f64>>,
    /// In place of `times_ms`. The default is the trial.
    pub window_ms: Option<[f64; 2]>,
    /// Also give power in dB from its mean over this window.
    pub baseline_ms: Option<[f64; 2]>,
}

fn require_ascending(name: &str, values: &[f64], most: usize) -> Result<()> {
    if !(1..=most).contains(&values.len()) {
        return Err(Error::invalid(format!("{name} has {} entries; give 1 to {most}, or leave it out", values.len())));
    }
    match values.windows(2).find(|pair| pair[0] >= pair[1]) {
        Some(pair) => {
            Err(Error::invalid(format!("{name} has {} after {}; give each once, in ascending order", pair[1], pair[0])))
        }
        None => Ok(()),
    }
}

impl SpectrogramRequest {
    /// The lowest leaves a third of the trial out of reach of its ends, and a fifth of the baseline.
    fn usual_frequencies_hz(&self, cycles: f64, time: TimeAxis) -> Result<Vec<f64>> {
        let (at_1_hz, end_ms) = (Wavelet { frequency_hz: 1.0, cycles }, time.time_ms(time.samples - 1));
        let mut room_ms = (end_ms - time.start_ms) / 3.0;
        if let Some(window) = self.baseline_ms {
            let baseline = time.part(time.window("baseline_ms", window)?);
            let (from_ms, length_ms) = (baseline.start_ms, baseline.duration_ms());
            room_ms = room_ms.min(from_ms + 0.8 * length_ms - time.start_ms).min(end_ms - from_ms - 0.2 * length_ms);
        }
        let low_hz = (at_1_hz.reach_ms() / room_ms.max(0.0)).max(USUAL_HZ[0]);
        let high_hz = USUAL_HZ[1].min(0.495 * time.sampling_rate_hz / at_1_hz.top_hz());
        if low_hz >= high_hz {
            let detail = format!(
                "wavelets of {cycles} cycles fit the trial and its baseline only from {low_hz:.0} Hz, and the usual frequencies end at \
                 {high_hz:.0} Hz; use longer trials or fewer cycles, or give frequencies_hz"
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        let steps = (USUAL_PER_OCTAVE * (high_hz / low_hz).log2()).ceil();
        let frequency_hz =
            |step: usize| (100.0 * low_hz * (high_hz / low_hz).powf(step as f64 / steps)).round() / 100.0;
        let mut frequencies_hz: Vec<f64> = (0..=steps as usize).map(frequency_hz).collect();
        frequencies_hz.dedup();
        Ok(frequencies_hz)
    }

    fn wavelets(&self, time: TimeAxis) -> Result<Vec<Wavelet>> {
        let checked = |cycles: f64| require_within("cycles", cycles, 2.0..=100.0);
        let (frequencies_hz, cycles) =
            match (self.cycles.clone().unwrap_or(Cycles::Same(USUAL_CYCLES)), &self.frequencies_hz) {
                (Cycles::Same(cycles), Some(asked_hz)) => (asked_hz.clone(), vec![cycles]),
                (Cycles::Same(cycles), None) => (self.usual_frequencies_hz(checked(cycles)?, time)?, vec![cycles]),
                (Cycles::Each(cycles), Some(asked_hz)) if cycles.len() == asked_hz.len() => (asked_hz.clone(), cycles),
                (Cycles::Each(cycles), _) => {
                    let detail =
                        format!("cycles has {} entries; give one number, or as many frequencies_hz", cycles.len());
                    return Err(Error::new(Code::ShapeMismatch, detail));
                }
            };
        require_ascending("frequencies_hz", &frequencies_hz, MAX_FREQUENCIES)?;
        let wavelet = |(&hz, &cycles): (&f64, &f64)| {
            require_fitting(
                Wavelet { frequency_hz: require_positive("frequencies_hz", hz)?, cycles: checked(cycles)? },
                time,
            )
        };
        frequencies_hz.iter().zip(cycles.iter().cycle()).map(wavelet).collect()
    }

    pub fn layout(&self, time: TimeAxis) -> Result<Layout> {
        let wavelets = self.wavelets(time)?;
        let Some(times_ms) = &self.times_ms else {
            return Layout::spread(wavelets, time, self.window_ms, USUAL_TIMES, self.baseline_ms);
        };
        if self.window_ms.is_some() {
            return Err(Error::invalid("times_ms and window_ms both say which times to give; leave one of them out"));
        }
        require_ascending("times_ms", times_ms, MAX_SAMPLES)?;
        let sample_of = |time_ms: &f64| match time.place_of(*time_ms).round() {
            place if (0.0..time.samples as f64).contains(&place) => Ok(place as usize),
            _ => Err(Error::invalid(format!(
                "times_ms has {time_ms}, which is outside the trial; give times from {} to {} ms",
                time.start_ms,
                time.time_ms(time.samples - 1)
            ))),
        };
        let samples = times_ms.iter().map(sample_of).collect::<Result<Vec<_>>>()?;
        if !samples.is_sorted_by(|a, b| a < b) {
            return Err(Error::invalid(format!(
                "two of times_ms fall on one sample; give times at least {} ms apart",
                time.step_ms()
            )));
        }
        Layout::new(wavelets, time, &samples, 1, self.baseline_ms)
    }
}
