//! Evenly spaced sample times.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Code, Error, Result, require_finite, require_positive};

/// A time within this many samples of a sample counts as that sample, whatever rounding did to it.
const SAME_SAMPLE: f64 = 1e-6;

/// Further from zero, a time no longer holds the digits of a sample.
pub const LATEST_START_MS: f64 = 1e10;

/// The times of a trial's samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeAxis {
    pub start_ms: f64,
    pub sampling_rate_hz: f64,
    pub samples: usize,
}

impl TimeAxis {
    pub fn new(start_ms: f64, sampling_rate_hz: f64, samples: usize) -> Result<Self> {
        require_positive("sampling_rate_hz", sampling_rate_hz)?;
        if !(1e-3..=1e7).contains(&sampling_rate_hz) {
            return Err(Error::invalid(format!(
                "sampling_rate_hz is {sampling_rate_hz:e}; give the samples per second, from 0.001 to 10,000,000"
            )));
        }
        if require_finite("start_ms", start_ms)?.abs() > LATEST_START_MS {
            return Err(Error::invalid(format!(
                "start_ms is {start_ms:e}; give a time within 1e10 ms of zero, such as the time since the stimulus"
            )));
        }
        Ok(Self { start_ms, sampling_rate_hz, samples })
    }

    pub fn step_ms(&self) -> f64 {
        1000.0 / self.sampling_rate_hz
    }

    pub fn duration_ms(&self) -> f64 {
        self.samples as f64 * self.step_ms()
    }

    pub fn time_ms(&self, sample: usize) -> f64 {
        self.start_ms + sample as f64 * 1000.0 / self.sampling_rate_hz
    }

    pub fn times_ms(&self) -> Vec<f64> {
        (0..self.samples).map(|sample| self.time_ms(sample)).collect()
    }

    /// Where a time falls, in samples from the first.
    pub fn place_of(&self, time_ms: f64) -> f64 {
        let place = (time_ms - self.start_ms) / self.step_ms();
        if (place - place.round()).abs() < SAME_SAMPLE { place.round() } else { place }
    }

    /// The samples from `from` up to but not including `to`. `name` is the argument that gave them.
    pub fn window(&self, name: &str, [from, to]: [f64; 2]) -> Result<Range<usize>> {
        let first_at = |time_ms: f64| self.place_of(time_ms).ceil().clamp(0.0, self.samples as f64) as usize;
        let samples = first_at(from)..first_at(to);
        if samples.is_empty() {
            return Err(Error::new(
                Code::EmptySelection,
                format!(
                    "{name} [{from}, {to}] is empty: it holds no sample; the samples run from {} to {} ms, \
                     and a window includes its start and excludes its end",
                    self.start_ms,
                    self.time_ms(self.samples.saturating_sub(1)),
                ),
            ));
        }
        Ok(samples)
    }

    pub fn part(&self, samples: Range<usize>) -> Self {
        Self { start_ms: self.time_ms(samples.start), samples: samples.len(), ..*self }
    }
}

impl std::fmt::Display for TimeAxis {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} samples at {} Hz from {} ms", self.samples, self.sampling_rate_hz, self.start_ms)
    }
}

/// A start and an end as a query writes them. `name` is the argument that gave them.
pub fn parse_window(name: &str, text: &str) -> Result<[f64; 2]> {
    let ends = text.split_once(',').and_then(|(from, to)| Some([from.trim().parse().ok()?, to.trim().parse().ok()?]));
    ends.filter(|[from, to]| from < to)
        .ok_or_else(|| Error::invalid(format!("{name} is {text:?}; give a start and a later end, such as -100,400")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_includes_its_start_and_excludes_its_end_despite_rounding() {
        let axis = TimeAxis::new(-5.0, 10_000.0, 300).unwrap();
        for first in 0..299 {
            let from = -5.0 + 0.1 * first as f64;
            assert_eq!(axis.window("w", [from, from + 0.1]).unwrap(), first..first + 1);
        }
        assert_eq!(axis.window("w", [25.0, 30.0]).unwrap_err().code, Code::EmptySelection);
    }
}
