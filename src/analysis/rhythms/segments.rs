//! Ongoing activity as trials: its stretches between gaps, and the segments cut from them.

use std::sync::Arc;

use ndarray::Axis;

use super::signal::Signal;
use crate::domain::{Code, Cut, Cuts, Error, Result, TimeAxis, blocks};

/// Numbers read at once in the search for gaps.
const SCAN_VALUES: usize = 1 << 18;

/// Part of a trial with no gap in it, from the time of its first sample to that of its last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stretch {
    pub trial: usize,
    pub from_ms: f64,
    pub to_ms: f64,
}

impl Stretch {
    /// Each trial, for a signal that is known to have no gap.
    pub fn whole_trials(signal: &Signal) -> Vec<Self> {
        let (from_ms, to_ms) = (signal.time.start_ms, signal.time.time_ms(signal.time.samples - 1));
        (0..signal.traces.shape()[0]).map(|trial| Self { trial, from_ms, to_ms }).collect()
    }

    /// A gap is a sample that no position has. `indices` name the positions in the refusal of any other NaN.
    pub fn between_gaps(signal: &Signal, indices: &[usize]) -> Result<Vec<Self>> {
        let (mut stretches, mut is_open) = (Vec::<Self>::new(), false);
        for (trials, samples) in blocks(signal.traces.shape(), SCAN_VALUES) {
            let block = signal.traces.read(trials.clone(), samples.clone())?;
            for (trial, traces) in trials.zip(block.outer_iter()) {
                let missing = traces.fold_axis(Axis(0), 0, |count, value| count + usize::from(!value.is_finite()));
                for (column, sample) in samples.clone().enumerate() {
                    let time_ms = signal.time.time_ms(sample);
                    match (missing[column], stretches.last_mut()) {
                        (0, Some(last)) if is_open && sample > 0 => last.to_ms = time_ms,
                        (0, _) => stretches.push(Self { trial, from_ms: time_ms, to_ms: time_ms }),
                        (count, _) if count == indices.len() => {}
                        _ => {
                            let row = traces.column(column).iter().position(|value| !value.is_finite());
                            let detail = format!(
                                "channel {} has no value at {time_ms} ms, where others have one, so this is no gap; leave \
                                 it out with select.exclude_channels",
                                indices[row.unwrap_or(0)]
                            );
                            return Err(Error::new(Code::NonFiniteData, detail));
                        }
                    }
                    is_open = missing[column] == 0;
                }
            }
        }
        Ok(stretches)
    }

    /// What two lists have in common. Each is in order.
    pub fn shared(mut ours: &[Self], mut theirs: &[Self]) -> Vec<Self> {
        let mut shared = Vec::new();
        while let ([own, ..], [other, ..]) = (ours, theirs) {
            let (from_ms, to_ms) = (own.from_ms.max(other.from_ms), own.to_ms.min(other.to_ms));
            if own.trial == other.trial && from_ms <= to_ms {
                shared.push(Self { trial: own.trial, from_ms, to_ms });
            }
            if (own.trial, own.to_ms) <= (other.trial, other.to_ms) { ours = &ours[1..] } else { theirs = &theirs[1..] }
        }
        shared
    }

    /// The samples of an axis that lie in it.
    pub fn samples(&self, time: TimeAxis) -> std::ops::Range<usize> {
        time.place_of(self.from_ms).ceil() as usize..time.place_of(self.to_ms) as usize + 1
    }
}

/// Segments that follow each other without overlap. Each is read with a margin on both sides, for a filter to settle in.
pub struct Segments {
    /// Where each margin starts, on `clock`.
    starts: Vec<Cut>,
    clock: TimeAxis,
    samples: usize,
    margin: usize,
}

impl Segments {
    /// As many as fit in each stretch, on the samples of the first of `axes`. There are at most `most` + 1.
    pub fn within(stretches: &[Stretch], axes: &[TimeAxis], length_ms: f64, margin_ms: f64, most: usize) -> Self {
        let clock = axes[0];
        let [samples, margin] =
            [length_ms, margin_ms].map(|ms| ((ms / clock.step_ms()).round() as usize).min(clock.samples + 1));
        let samples = samples.max(1);
        // On another clock a segment is rounded to other samples, and may end one of those later.
        let spare_ms = axes.iter().filter(|time| **time != clock).map(TimeAxis::step_ms).fold(0.0, f64::max);
        let of_stretch = |stretch: &Stretch| {
            let (trial, inside) =
                (stretch.trial, Stretch { to_ms: stretch.to_ms - spare_ms, ..*stretch }.samples(clock));
            let fits = move |sample: &usize| sample + samples + 2 * margin <= inside.end;
            (inside.start..).step_by(samples).take_while(fits).map(move |sample| Cut { trial, sample })
        };
        Self { starts: stretches.iter().flat_map(of_stretch).take(most + 1).collect(), clock, samples, margin }
    }

    pub fn count(&self) -> usize {
        self.starts.len()
    }

    pub fn length_ms(&self) -> f64 {
        self.samples as f64 * self.clock.step_ms()
    }

    /// On the clock of the trial that each was cut from.
    pub fn starts_ms(&self) -> Vec<f64> {
        self.starts.iter().map(|start| self.clock.time_ms(start.sample + self.margin)).collect()
    }

    /// Where a segment's margin starts among the samples of an axis.
    fn place(&self, start: &Cut, time: TimeAxis) -> f64 {
        time.place_of(self.clock.time_ms(start.sample))
    }

    /// The furthest that a segment is moved to start on a sample of this axis.
    pub fn largest_shift_ms(&self, time: TimeAxis) -> f64 {
        let places = self.starts.iter().map(|start| self.place(start, time));
        places.map(|place| (place - place.round()).abs()).fold(0.0, f64::max) * time.step_ms()
    }

    /// The segments as trials, each with its time 0 where its margin ends.
    pub fn cut(&self, signal: &Signal) -> Signal {
        let moved = |start: &Cut| Cut { sample: self.place(start, signal.time).round() as usize, ..*start };
        let span_ms = (self.samples + 2 * self.margin - 1) as f64 * self.clock.step_ms();
        let samples = (span_ms / signal.time.step_ms()).round() as usize + 1;
        let cuts = Cuts { whole: signal.traces.clone(), starts: self.starts.iter().map(moved).collect(), samples };
        let start_ms = 0.0 - self.margin as f64 * self.clock.step_ms();
        Signal { traces: Arc::new(cuts), time: TimeAxis { start_ms, samples, ..signal.time } }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::seeded;

    /// Each sample holds its own time.
    fn clock(start_ms: f64, rate_hz: f64, samples: usize, gaps: &[[usize; 2]]) -> Signal {
        let time = TimeAxis::new(start_ms, rate_hz, samples).unwrap();
        let mut traces = Array3::from_shape_fn((1, 2, samples), |(.., sample)| time.time_ms(sample));
        gaps.iter().for_each(|&[from, to]| traces.slice_mut(s![.., .., from..to]).fill(f64::NAN));
        Signal { traces: Arc::new(traces), time }
    }

    #[test]
    fn segments_of_any_two_clocks_hold_no_gap_and_the_same_times() {
        let mut random = seeded(1, 0);
        for _ in 0..200 {
            let mut any = || {
                let (gap, rate_hz) = (random.random_range(0..900), [500.0, 1000.0, 1000.3][random.random_range(0..3)]);
                clock(random.random_range(-20.0..20.0), rate_hz, 1000, &[[gap, gap + random.random_range(1..100)]])
            };
            let signals = [any(), any()];
            let [ours, theirs] = signals.each_ref().map(|signal| Stretch::between_gaps(signal, &[0, 1]).unwrap());
            let axes = signals.each_ref().map(|signal| signal.time);
            let segments = Segments::within(&Stretch::shared(&ours, &theirs), &axes, 30.0, 4.0, 1000);
            assert!(segments.count() > 20);
            let [first, second] = signals
                .each_ref()
                .map(|signal| segments.cut(signal))
                .map(|cut| cut.traces.read(0..segments.count(), 0..cut.time.samples).unwrap());
            assert!(first.sum().is_finite() && second.sum().is_finite());
            let apart_ms = (&first.slice(s![.., 0, 0]) - &second.slice(s![.., 0, 0]))
                .abs()
                .fold(0.0, |most: f64, ms| most.max(*ms));
            assert!((apart_ms - segments.largest_shift_ms(axes[1])).abs() < 1e-6 && apart_ms <= 1.0);
        }
    }

    #[test]
    fn segments_fill_each_stretch_and_a_broken_channel_is_no_gap() {
        let signal = clock(0.0, 1000.0, 100, &[[30, 45]]);
        let segments =
            Segments::within(&Stretch::between_gaps(&signal, &[0, 1]).unwrap(), &[signal.time], 10.0, 0.0, 99);
        let starts = segments.cut(&signal).traces.read(0..segments.count(), 0..1).unwrap();
        assert_eq!(starts.slice(s![.., 0, 0]).to_vec(), [0.0, 10.0, 20.0, 45.0, 55.0, 65.0, 75.0, 85.0]);
        let mut traces = signal.traces.read(0..1, 0..100).unwrap();
        traces[[0, 1, 7]] = f64::NAN;
        let error = Stretch::between_gaps(&Signal { traces: Arc::new(traces), ..signal }, &[4, 9]).unwrap_err();
        assert!(error.detail.starts_with("channel 9 has no value at 7 ms"), "{error}");
    }
}
