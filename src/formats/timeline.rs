//! Sample times that a file lists one by one, which may have gaps.

use std::ops::Range;

use super::arrays::scan;
use super::refusal::{ambiguous, damaged};
use crate::domain::{Result, Traces};

const MAX_RUNS: usize = 100_000;
/// How often a sample's time is kept, so that events are placed by the listed times even when those drift.
const ANCHOR_EVERY: usize = 1024;
/// A piece that starts later than this follows a gap. Less is the rounding or jitter of a clock.
pub const LATE_SAMPLES: f64 = 0.75;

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

/// Consecutive samples of a file, with the time of the first.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub time_ms: f64,
    pub samples: usize,
}

impl Piece {
    /// How many samples after the end of the piece `before` it starts.
    pub fn late_by(&self, before: &Self, rate_hz: f64) -> f64 {
        (self.time_ms - before.time_ms) * rate_hz / 1e3 - before.samples as f64
    }
}

/// What lies between a sample and the one before.
#[derive(Clone, Copy, PartialEq)]
enum Seam {
    None,
    Gap,
    Join,
}

/// A sample whose time is kept.
struct Mark {
    time_ms: f64,
    stored: usize,
    seam: Seam,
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
                marks.push(Mark { time_ms, stored: sample, seam: if after_gap { Seam::Gap } else { Seam::None } });
            }
            previous_ms = time_ms;
            Ok(())
        })?;
        let step_ms = (within_ms + previous_ms - run_start_ms) / (samples - 1 - runs) as f64;
        // Digits that are the noise of subtracting large times are dropped, so that 1,000 Hz is not 999.9999999998.
        let noise = f64::EPSILON * previous_ms.abs() * (runs + 1) as f64 / (step_ms * samples as f64);
        let decimals = (-noise.log10() - 1.0).clamp(3.0, 8.0) as usize;
        let rate_hz = format!("{:.decimals$e}", 1000.0 / step_ms).parse().unwrap_or(f64::NAN);
        Self::through(&marks, rate_hz, samples)
    }

    /// From one trace that counts samples. Times start at 0, and nothing is scanned unless a count is skipped.
    pub fn counted(counts: &dyn Traces, rate_hz: f64) -> Result<Self> {
        let samples = counts.shape()[2];
        let count_at = |sample: usize| counts.read(0..1, sample..sample + 1).map(|block| block[[0, 0, 0]]);
        if samples < 2 || count_at(samples - 1)? - count_at(0)? == (samples - 1) as f64 {
            return Ok(Self::even(0.0, rate_hz, samples));
        }
        let (first, mut previous, mut pieces) = (count_at(0)?, f64::NAN, Vec::<Piece>::new());
        scan(counts, 0, |_, count| {
            let follows = count == std::mem::replace(&mut previous, count) + 1.0;
            match pieces.last_mut() {
                Some(piece) if follows => piece.samples += 1,
                _ => pieces.push(Piece { time_ms: (count - first) * 1e3 / rate_hz, samples: 1 }),
            }
            require_few_runs(pieces.len())
        })?;
        Self::pieced(&pieces, rate_hz, 0.5)
    }

    /// From stretches of samples that each state their time. One that starts more than `slack` samples before the
    /// last has ended is on a clock that was set back. It follows at once, after a join.
    pub fn pieced(pieces: &[Piece], rate_hz: f64, slack: f64) -> Result<Self> {
        if !rate_hz.is_normal() || rate_hz < 0.0 || pieces.iter().any(|piece| !piece.time_ms.is_finite()) {
            return Err(damaged(format!(
                "the file's rate of {rate_hz} Hz or its times cannot be right; copy it again"
            )));
        }
        let mut pieces = pieces.iter().filter(|piece| piece.samples > 0);
        let Some(mut before) = pieces.next() else { return Ok(Self::even(0.0, rate_hz, 0)) };
        let mut marks = vec![Mark { time_ms: before.time_ms, stored: 0, seam: Seam::None }];
        let (mut stored, mut set_back_ms, mut seams) = (before.samples, 0.0, 0);
        for piece in pieces {
            let seam = match piece.late_by(before, rate_hz) {
                LATE_SAMPLES.. => Seam::Gap,
                late if late < -slack.min(before.samples as f64 - 0.5) => {
                    set_back_ms -= late * 1e3 / rate_hz;
                    Seam::Join
                }
                _ => Seam::None,
            };
            seams += usize::from(seam != Seam::None);
            require_few_runs(seams)?;
            if seam != Seam::None || marks.last().is_some_and(|last| stored - last.stored >= ANCHOR_EVERY) {
                marks.push(Mark { time_ms: piece.time_ms + set_back_ms, stored, seam });
            }
            (stored, before) = (stored + piece.samples, piece);
        }
        Self::through(&marks, rate_hz, stored)
    }

    fn through(marks: &[Mark], rate_hz: f64, samples: usize) -> Result<Self> {
        let start_ms = marks[0].time_ms;
        let (mut runs, mut anchors) = (Vec::new(), Vec::new());
        let mut run = Run { stored: 0, place: 0, samples };
        for &Mark { time_ms, stored, seam } in marks {
            if seam != Seam::None {
                let before = Run { samples: stored - run.stored, ..run };
                let (place, end) = (((time_ms - start_ms) * rate_hz / 1000.0).round(), before.places().end);
                if !(0.0..1e12).contains(&place) {
                    return Err(damaged(format!(
                        "the sample times leap to {time_ms} ms at sample {stored}; mend them"
                    )));
                }
                let place = if seam == Seam::Gap { (place as usize).max(end + 1) } else { end };
                run = Run { stored, place, samples: samples - stored };
                runs.push(before);
            }
            anchors.push((time_ms, run.place + stored - run.stored));
        }
        runs.push(run);
        Ok(Self { start_ms, rate_hz, runs, anchors })
    }

    /// The same samples on a clock that reads `factor` times as much.
    pub fn stretched(mut self, factor: f64) -> Self {
        self.anchors.iter_mut().for_each(|(time_ms, _)| *time_ms *= factor);
        Self { start_ms: self.start_ms * factor, rate_hz: self.rate_hz / factor, ..self }
    }

    /// The first sample of the file after its clock was set back, if it ever was.
    pub fn restart(&self) -> Option<usize> {
        self.runs.windows(2).find(|pair| pair[0].places().end == pair[1].place).map(|pair| pair[1].stored)
    }

    /// For events that a file keeps apart from its samples, with only their times.
    pub fn require_one_clock(&self) -> Result<()> {
        self.restart().map_or(Ok(()), |sample| {
            Err(ambiguous(format!(
                "the file's clock starts again at sample {sample}, so its events cannot be placed; take them from a \
                 channel with events=channel:N, or send a table of their times in the joined recording"
            )))
        })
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

fn require_few_runs(runs: usize) -> Result<()> {
    if runs <= MAX_RUNS {
        return Ok(());
    }
    Err(damaged(format!("the sample times break off more than {MAX_RUNS} times; copy the file again")))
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
