//! The time axis of a recording: its rate, gaps, downsampling, range and trials.

use std::ops::Range;
use std::sync::Arc;

use super::align::{self, Aligned};
use super::gaps::{Gapped, without};
use crate::domain::{Error, Probe, Recording, Result, TimeAxis, Traces, list_some, require_finite, require_positive};
use crate::formats::arrays::Cropped;
use crate::formats::notes::Notes;
use crate::formats::refusal::missing;
use crate::formats::source::{Channel, Clock, Source};
use crate::formats::timeline::{Run, Timeline};
use crate::formats::{Events, Trials, UploadOptions};
use crate::numerics::signal::Decimated;

/// Rates closer than this fraction are the same rate, as far as a request can say.
const SAME_RATE: f64 = 1e-3;
const MAX_FACTOR: f64 = 1000.0;
/// New samples that the filter of `Decimated` reaches on each side, and one to spare.
const DECIMATION_REACH: f64 = 27.0;
/// A rate above this is for spikes.
const WIDEBAND_HZ: f64 = 15_000.0;

pub struct Sampling {
    /// On the file's clock.
    timeline: Timeline,
    /// The same samples on the recording's clock.
    grid: TimeAxis,
    /// The parts of the grid that hold usable samples.
    runs: Vec<Run>,
}

impl Sampling {
    pub fn of(source: &mut Source, options: &UploadOptions) -> Result<Self> {
        let given =
            options.sampling_rate_hz.map(|rate_hz| require_positive("sampling_rate_hz", rate_hz)).transpose()?;
        let even = |rate_hz| Timeline::even(source.start_ms, rate_hz, source.counts.shape()[2]);
        let (timeline, stated, is_listed) = match (std::mem::replace(&mut source.clock, Clock::Unstated), given) {
            (Clock::Listed(timeline), _) => (timeline, true, true),
            (Clock::RateHz(rate_hz), _) => (even(rate_hz), true, false),
            (Clock::Unstated, Some(rate_hz)) => (even(rate_hz), false, false),
            (Clock::Unstated, None) => {
                let hints = source.hints();
                return Err(missing(format!(
                    "the file does not state its sampling rate; give sampling_rate_hz{hints}"
                )));
            }
        };
        if let Some(rate_hz) = given.filter(|rate_hz| (rate_hz / timeline.rate_hz - 1.0).abs() > SAME_RATE) {
            return Err(Error::invalid(format!(
                "sampling_rate_hz is {rate_hz} but the file's rate is {} Hz; leave it out, or give downsample_to_hz",
                timeline.rate_hz
            )));
        }
        // Listed times are rounded, so a rate that agrees with them is the better figure.
        let rate_hz = given.filter(|_| is_listed).unwrap_or(timeline.rate_hz);
        let grid = TimeAxis::new(options.start_ms.unwrap_or(timeline.start_ms), rate_hz, timeline.places())?;
        if stated {
            source.notes.took(format!("{} Hz, starting at {} ms, from the file", timeline.rate_hz, timeline.start_ms));
        }
        if timeline.drift() > 1.0 {
            let drift_ms = timeline.drift() * grid.step_ms();
            let detail = format!(
                "the file's sample times stray by up to {drift_ms:.3} ms from an even {rate_hz} Hz; events given \
                 with the upload are placed by the file's times, and later ones by the even rate"
            );
            source.notes.warn("uneven_times", detail);
        }
        let place = |time_ms: f64| (timeline.place_of(time_ms) - 1e-6).ceil().max(0.0) as usize;
        let invalid = source.invalid_ms.iter().filter(|span| span.start <= span.end);
        let runs = without(&timeline.runs, invalid.map(|span| place(span.start)..place(span.end)).collect());
        Ok(Self { timeline, grid, runs })
    }

    /// The continuous recording, and how far from a sample its filters reach.
    pub fn recording(
        &self,
        mut lfp: Arc<dyn Traces>,
        probe: Probe,
        channels: &[Channel],
        source: &mut Source,
        options: &UploadOptions,
    ) -> Result<(Recording, f64)> {
        let (notes, mut time, mut reach) = (&mut source.notes, self.grid, 0.0);
        if self.runs.iter().map(|run| run.samples).sum::<usize>() < time.samples {
            lfp = Arc::new(Gapped { source: lfp, runs: self.runs.clone(), places: time.samples });
        }
        let target_hz = options.downsample_to_hz.or(source.lfp_rate_hz);
        match target_hz.map(|target_hz| ratio(time.sampling_rate_hz, target_hz)).transpose()? {
            Some((up, down)) if up < down => {
                lfp = Arc::new(Decimated::by_ratio(lfp, up, down));
                time = TimeAxis::new(time.start_ms, time.sampling_rate_hz * up as f64 / down as f64, lfp.shape()[2])?;
                reach += DECIMATION_REACH;
                notes.took(format!("low-passed and downsampled by {up}/{down} to {} Hz", time.sampling_rate_hz));
            }
            None if time.sampling_rate_hz > WIDEBAND_HZ => notes.warn(
                "wideband",
                format!(
                    "{} Hz is far more than LFP needs; downsample_to_hz=2500 makes jobs faster",
                    time.sampling_rate_hz
                ),
            ),
            _ => {}
        }
        let latest_ms = channels.iter().fold(0.0, |latest, channel| channel.delay_ms.max(latest));
        if latest_ms > 0.0 && options.align_samples != Some(false) {
            lfp = Arc::new(Aligned::new(lfp, channels.iter().map(|channel| channel.delay_ms / time.step_ms())));
            reach += align::REACH as f64;
            notes.took(format!("sampling delays of up to {:.0} µs, which were corrected", 1e3 * latest_ms));
        }
        if options.from_ms.or(options.to_ms).is_some() {
            let from = require_finite("from_ms", options.from_ms.unwrap_or(time.start_ms))?;
            let to = require_finite("to_ms", options.to_ms.unwrap_or(time.time_ms(time.samples)))?;
            let samples = time.window("the range of from_ms and to_ms", [from, to])?;
            notes.took(format!("{} of {} samples, by from_ms and to_ms", samples.len(), time.samples));
            time = time.part(samples.clone());
            lfp = Arc::new(Cropped { source: lfp, samples });
        }
        Ok((Recording::new(probe, time.start_ms, time.sampling_rate_hz, lfp)?, reach * time.step_ms()))
    }

    /// The pulses in one column of the file.
    pub fn pulses(&self, counts: &dyn Traces, column: usize) -> Result<Events> {
        Events::pulses(counts, column, |sample| self.timeline.time_ms(sample))
    }

    pub fn to_file_clock(&self, mut events: Events) -> Events {
        events.times_ms.iter_mut().for_each(|time_ms| *time_ms += self.timeline.start_ms - self.grid.start_ms);
        events
    }

    /// `events` are on the file's clock.
    pub fn cut(
        &self,
        whole: &Recording,
        mut events: Events,
        trial_ms: [f64; 2],
        reach_ms: f64,
        notes: &mut Notes,
    ) -> Result<Recording> {
        for time_ms in &mut events.times_ms {
            *time_ms = self.grid.start_ms + self.timeline.place_of(*time_ms) * self.grid.step_ms();
        }
        let trials = Trials::cut(whole, &events, trial_ms, |samples| {
            let [first_ms, last_ms] = [samples.start, samples.end - 1].map(|sample| whole.time.time_ms(sample));
            let places = self.places([first_ms - reach_ms, last_ms + reach_ms]);
            let next = self.runs.partition_point(|run| run.places().end <= places.start);
            Ok(self.runs.get(next).is_none_or(|run| run.place > places.start || run.places().end < places.end))
        })?;
        notes.took(format!(
            "{} trials around {} events, each moved by at most {:.3} ms to fall on a sample",
            trials.events.len(),
            events.count(),
            trials.largest_shift_ms
        ));
        notes.warnings.extend(trials.warning());
        Ok(trials.recording)
    }

    pub fn warn_of_gaps(&self, kept: TimeAxis, notes: &mut Notes) {
        let kept = self.places([kept.start_ms, kept.time_ms(kept.samples - 1)]);
        let ends = std::iter::once(0).chain(self.runs.iter().map(|run| run.places().end));
        let starts = self.runs.iter().map(|run| run.place).chain([self.grid.samples]);
        let gaps = ends.zip(starts).filter(|&(from, to)| from < kept.end && to > kept.start);
        let (joins, gaps): (Vec<_>, Vec<_>) = gaps.partition(|(from, to)| from == to);
        let time_ms = |place: usize| (self.grid.time_ms(place) * 1e6).round() / 1e6;
        if !joins.is_empty() {
            let detail = format!(
                "data were cut out before {} ms; trials that are cut with the upload avoid these joins, and later \
                 ones do not",
                list_some(joins.iter().map(|join| time_ms(join.0)))
            );
            notes.warn("joins", detail);
        }
        let spans = list_some(gaps.iter().map(|&(from, to)| format!("{} to {}", time_ms(from), time_ms(to))));
        if !spans.is_empty() {
            let detail = format!(
                "the recording has gaps or invalid spans, which hold NaN, from {spans} ms; keep a part without them \
                 with from_ms and to_ms, or cut trials with events and trial_ms"
            );
            notes.warn("gaps", detail);
        }
    }

    /// The places of the grid from one time to another, both included.
    fn places(&self, times_ms: [f64; 2]) -> Range<usize> {
        let [first, last] = times_ms.map(|time_ms| self.grid.place_of(time_ms));
        first.floor() as usize..self.grid.samples.min(last.ceil() as usize + 1)
    }
}

/// The simplest `(up, down)` that gives the target rate, or else the whole factor that stays above it.
fn ratio(rate_hz: f64, target_hz: f64) -> Result<(usize, usize)> {
    let factor = rate_hz / require_positive("downsample_to_hz", target_hz)?;
    if !(1.0 - SAME_RATE..=MAX_FACTOR).contains(&factor) {
        return Err(Error::invalid(format!(
            "downsample_to_hz is {target_hz} and the file's rate is {rate_hz} Hz; give from {} to {rate_hz}",
            rate_hz / MAX_FACTOR
        )));
    }
    let down = |up: usize| (factor * up as f64).round();
    let up = (1..=32).find(|&up| (down(up) / (factor * up as f64) - 1.0).abs() < SAME_RATE);
    Ok(up.map_or((1, factor as usize), |up| (up, down(up) as usize)))
}
