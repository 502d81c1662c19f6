//! Sample times that a file lists one by one, which may have gaps.

use std::ops::Range;

use super::arrays::scan;
use super::refusal::damaged;
use crate::domain::{Result, Traces};

const MAX_RUNS: usize = 100_000;
/// How often a sample's time is kept, so that events are placed by the listed times even when those drift.
const ANCHOR_EVERY: usize = 1024;

/// Consecutive samples with no gap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    /// The number of the first in the file.
    pub stored: usize,
    /// Where it falls on an even grid that runs through the gaps.
    pub place: usize,
    pub samples: usize,
}

impl Run {
    pub fn places(&self) -> Range<usize> {
        self.place..self.place + self.samples
    }
}

#[derive(Clone, Debug)]
pub struct Timeline {
    pub start_ms: f64,
    pub rate_hz: f64,
    pub runs: Vec<Run>,
    /// (time in ms, place on the grid), ascending.
    anchors: Vec<(f64, usize)>,
}

impl Timeline {
    pub fn even(start_ms: f64, rate_hz: f64, samples: usize) -> Self {
        Self { start_ms, rate_hz, runs: vec![Run { stored: 0, place: 0, samples }], anchors: vec![(start_ms, 0)] }
    }

    /// From one trace of times, each `unit_ms` long.
    pub fn listed(times: &dyn Traces, unit_ms: f64) -> Result<Self> {
        let samples = times.shape()[2];
        let head: Vec<f64> = times.read(0..1, 0..samples.min(4096))?.into_iter().collect();
        let mut steps: Vec<f64> = head.windows(2).map(|pair| (pair[1] - pair[0]) * unit_ms).collect();
        steps.sort_by(f64::total_cmp);
        let Some(&usual_ms) = steps.get(steps.len().saturating_sub(1) / 2) else {
            return Err(damaged(format!("there are {samples} sample times, and a rate needs at least 2")));
        };
        // (time, sample, whether a run starts here), and the time within runs.
        let (mut marks, mut runs, mut within_ms, mut previous_ms) = (Vec::new(), 0, 0.0, f64::NAN);
        let mut run_start_ms = head[0] * unit_ms;
        scan(times, 0, |sample, time| {
            let (time_ms, step_ms) = (time * unit_ms, time * unit_ms - previous_ms);
            if !time_ms.is_finite() {
                return Err(damaged(format!("the time of sample {sample} is missing or not finite; fill it in")));
            }
            if step_ms <= 0.0 || step_ms < 0.45 * usual_ms || runs > MAX_RUNS {
                return Err(damaged(format!(
                    "the sample times do not rise evenly: sample {sample} is at {time_ms} ms, the one before at \
                     {previous_ms} ms, and the usual step is {usual_ms} ms; save the times with more digits, \
                     or resample the data"
                )));
            }
            let after_gap = step_ms > 1.55 * usual_ms;
            if after_gap {
                within_ms += previous_ms - std::mem::replace(&mut run_start_ms, time_ms);
                runs += 1;
            }
            if after_gap || sample % ANCHOR_EVERY == 0 {
                marks.push((time_ms, sample, after_gap));
            }
            previous_ms = time_ms;
            Ok(())
        })?;
        let step_ms = (within_ms + previous_ms - run_start_ms) / (samples - 1 - runs) as f64;
        // Nine digits drop the noise of subtracting times, so that 1,000 Hz is not 999.9999999998.
        let rate_hz = format!("{:.8e}", 1000.0 / step_ms).parse().unwrap_or(f64::NAN);
        Self::through(&marks, rate_hz, samples)
    }

    /// From one trace that counts samples. Times start at 0, and nothing is scanned unless a count is skipped.
    pub fn counted(counts: &dyn Traces, rate_hz: f64) -> Result<Self> {
        let samples = counts.shape()[2];
        let count_at = |sample: usize| counts.read(0..1, sample..sample + 1).map(|block| block[[0, 0, 0]]);
        if samples < 2 || count_at(samples - 1)? - count_at(0)? == (samples - 1) as f64 {
            return Ok(Self::even(0.0, rate_hz, samples));
        }
        let mut listed = Self::listed(counts, 1000.0 / rate_hz)?;
        listed.anchors.iter_mut().for_each(|(time_ms, _)| *time_ms -= listed.start_ms);
        Ok(Self { start_ms: 0.0, rate_hz, ..listed })
    }

    fn through(marks: &[(f64, usize, bool)], rate_hz: f64, samples: usize) -> Result<Self> {
        let start_ms = marks[0].0;
        let (mut runs, mut anchors) = (Vec::new(), Vec::new());
        let mut run = Run { stored: 0, place: 0, samples };
        for &(time_ms, stored, after_gap) in marks {
            if after_gap {
                let before = Run { samples: stored - run.stored, ..run };
                let place = ((time_ms - start_ms) * rate_hz / 1000.0).round();
                if !(0.0..1e12).contains(&place) {
                    return Err(damaged(format!(
                        "the sample times leap to {time_ms} ms at sample {stored}; mend them"
                    )));
                }
                run = Run { stored, place: (place as usize).max(before.places().end + 1), samples: samples - stored };
                runs.push(before);
            }
            anchors.push((time_ms, run.place + stored - run.stored));
        }
        runs.push(run);
        Ok(Self { start_ms, rate_hz, runs, anchors })
    }

    /// The length of the grid.
    pub fn places(&self) -> usize {
        self.runs.last().map_or(0, |run| run.places().end)
    }

    /// Where a time on the file's clock falls on the grid.
    pub fn place_of(&self, time_ms: f64) -> f64 {
        let after = self.anchors.partition_point(|(anchor_ms, _)| *anchor_ms <= time_ms);
        let (anchor_ms, place) = self.anchors[after.saturating_sub(1)];
        place as f64 + (time_ms - anchor_ms) * self.rate_hz / 1000.0
    }

    /// The time on the file's clock of a sample of the file.
    pub fn time_ms(&self, stored: usize) -> f64 {
        let run = self.runs[self.runs.partition_point(|run| run.stored <= stored) - 1];
        let place = run.place + stored - run.stored;
        let (anchor_ms, anchor) = self.anchors[self.anchors.partition_point(|anchor| anchor.1 <= place) - 1];
        anchor_ms + (place - anchor) as f64 * 1000.0 / self.rate_hz
    }

    /// How far the listed times stray from the grid, in samples.
    pub fn drift(&self) -> f64 {
        let stray = |&(time_ms, place): &(f64, usize)| (time_ms - self.start_ms) * self.rate_hz / 1000.0 - place as f64;
        self.anchors.iter().map(stray).fold(0.0, |most, stray| stray.abs().max(most))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    fn listed(times_ms: Vec<f64>) -> Result<Timeline> {
        Timeline::listed(&Array3::from_shape_vec((1, 1, times_ms.len()), times_ms).unwrap(), 1.0)
    }

    #[test]
    fn one_lost_sample_is_a_gap_and_does_not_change_the_rate() {
        let timeline = listed((0..50).filter(|&k| k != 20).map(|k| 7.0 + 0.4 * f64::from(k)).collect()).unwrap();
        assert_eq!(timeline.rate_hz, 2500.0);
        assert_eq!(timeline.runs.iter().map(Run::places).collect::<Vec<_>>(), [0..20, 21..50]);
    }

    #[test]
    fn an_event_finds_its_sample_on_a_clock_that_drifts() {
        let time_ms = |sample: usize| sample as f64 + 1e-8 * (sample as f64).powi(2);
        let timeline = listed((0..40_000).map(time_ms).collect()).unwrap();
        assert!(timeline.drift() > 3.0);
        assert!((0..40_000).all(|sample| timeline.place_of(time_ms(sample)).round() == sample as f64));
        assert!((0..40_000).all(|sample| (timeline.time_ms(sample) - time_ms(sample)).abs() < 0.5));
    }

    #[test]
    fn times_that_run_backwards_are_refused_with_their_place() {
        assert!(listed(vec![0.0, 1.0, 2.0, 1.0, 4.0, 5.0]).unwrap_err().detail.contains("sample 3"));
    }
}
