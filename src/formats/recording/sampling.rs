//! The time axis of a recording: its rate, gaps, downsampling, range and trials.

use std::ops::Range;
use std::sync::Arc;

use serde_json::json;

use super::align::{self, Aligned};
use super::clock::{self, SAME_RATE};
use crate::domain::{
    Action, Error, LATEST_START_MS, Probe, Recording, Result, TimeAxis, Traces, list_some, require_finite,
    require_positive,
};
use crate::formats::arrays::Cropped;
use crate::formats::gaps::{Gapped, without};
use crate::formats::notes::Notes;
use crate::formats::source::Source;
use crate::formats::timeline::{Run, Timeline};
use crate::formats::{Events, Trials, UploadOptions};
use crate::numerics::signal::Decimated;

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
        let (timeline, rate_hz) = clock::timeline(source, options)?;
        let is_dated = timeline.start_ms.abs() > LATEST_START_MS;
        if is_dated && options.start_ms.is_none() {
            source.notes.took("0 ms as the start, since the file's times are dates");
        }
        let start_ms = options.start_ms.unwrap_or(if is_dated { 0.0 } else { timeline.start_ms });
        let grid = TimeAxis::new(start_ms, rate_hz, timeline.places())?;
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

    pub fn rate_hz(&self) -> f64 {
        self.grid.sampling_rate_hz
    }

    /// The continuous recording, and how far from a sample its filters reach.
    pub fn recording(
        &self,
        mut lfp: Arc<dyn Traces>,
        probe: Probe,
        delays_ms: Option<Vec<f64>>,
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
            None if time.sampling_rate_hz > WIDEBAND_HZ => notes.advise(
                "wideband",
                format!(
                    "{} Hz is far more than LFP needs; downsample_to_hz=2500 makes jobs faster",
                    time.sampling_rate_hz
                ),
                [Action::Prepare.setting("Downsample to 2,500 Hz", json!({"sampling_rate_hz": 2500}))],
            ),
            _ => {}
        }
        if let Some(delays_ms) = delays_ms {
            lfp = Arc::new(Aligned::new(lfp, delays_ms.iter().map(|delay_ms| delay_ms / time.step_ms())));
            reach += align::REACH as f64;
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

    /// Times that are dates are on it already.
    pub fn to_file_clock(&self, mut events: Events) -> Events {
        let times_ms = events.times_ms.iter_mut().filter(|time_ms| time_ms.abs() <= 10.0 * LATEST_START_MS);
        times_ms.for_each(|time_ms| *time_ms += self.timeline.start_ms - self.grid.start_ms);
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
        notes.warnings.extend(trials.warnings(&events));
        Ok(trials.recording)
    }

    /// Filters spread the NaN of a gap by `reach_ms` to each side.
    pub fn warn_of_gaps(&self, kept: TimeAxis, reach_ms: f64, notes: &mut Notes) {
        let kept = self.places([kept.start_ms - reach_ms, kept.time_ms(kept.samples - 1) + reach_ms]);
        let ends = std::iter::once(0).chain(self.runs.iter().map(|run| run.places().end));
        let starts = self.runs.iter().map(|run| run.place).chain([self.grid.samples]);
        let gaps = ends.zip(starts).filter(|&(from, to)| from < kept.end && to > kept.start);
        let (joins, gaps): (Vec<_>, Vec<_>) = gaps.partition(|(from, to)| from == to);
        let time_ms = |place: usize, later_ms: f64| ((self.grid.time_ms(place) + later_ms) * 1e6).round() / 1e6;
        if !joins.is_empty() {
            let detail = format!(
                "data were cut out, or the clock started again, before {} ms; trials that are cut with the upload avoid these joins, and later \
                 ones do not",
                list_some(joins.iter().map(|join| time_ms(join.0, 0.0)))
            );
            notes.warn("joins", detail);
        }
        let span = |&(from, to): &(usize, usize)| format!("{} to {}", time_ms(from, -reach_ms), time_ms(to, reach_ms));
        let spans = list_some(gaps.iter().map(span));
        if !spans.is_empty() {
            let detail = format!(
                "the recording has gaps or invalid spans, which hold NaN, from {spans} ms; keep a part without them \
                 with from_ms and to_ms, or cut trials with events and trial_ms"
            );
            notes.advise("gaps", detail, [Action::Read.asking("Keep a part", &["from_ms", "to_ms"])]);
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
