//! Trials cut from a continuous recording.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Events;
use crate::domain::{Code, Cut, Cuts, Error, Recording, Result, TimeAxis, Warning, list_some, require_finite};

/// Why an event gave no trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SkipReason {
    /// The trial would start before the recording or end after it.
    Edge,
    /// The trial would cross a gap, or a span marked as invalid.
    Gap,
    /// The event has no time.
    NoTime,
}

/// An event that gave no trial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SkippedEvent {
    /// Its number among the events, from 0.
    pub event: usize,
    pub time_ms: Option<f64>,
    pub reason: SkipReason,
}

pub struct Trials {
    pub recording: Recording,
    /// For each trial, the number of its event.
    pub events: Vec<usize>,
    pub skipped: Vec<SkippedEvent>,
    /// The furthest that an event was moved to fall on a sample.
    pub largest_shift_ms: f64,
}

impl Trials {
    /// `has_gap` is asked about the samples of each trial that lies inside the recording.
    pub fn cut(
        whole: &Recording,
        events: &Events,
        trial_ms: [f64; 2],
        mut has_gap: impl FnMut(Range<usize>) -> Result<bool>,
    ) -> Result<Self> {
        if whole.trials() != 1 {
            return Err(Error::invalid(format!(
                "the recording already has {} trials; events can only cut a continuous one",
                whole.trials()
            )));
        }
        let (time, offsets) = (whole.time, offsets(whole.time, trial_ms)?);
        let (mut starts, mut kept, mut skipped, mut largest_shift) = (Vec::new(), Vec::new(), Vec::new(), 0.0);
        for (event, &time_ms) in events.times_ms.iter().enumerate() {
            let place = time.place_of(time_ms);
            let (first, end) = (place.round() + offsets.start, place.round() + offsets.end);
            let reason = if !time_ms.is_finite() {
                SkipReason::NoTime
            } else if !(first >= 0.0 && end <= time.samples as f64) {
                SkipReason::Edge
            } else if has_gap(first as usize..end as usize)? {
                SkipReason::Gap
            } else {
                largest_shift = (place - place.round()).abs().max(largest_shift);
                starts.push(Cut { trial: 0, sample: first as usize });
                kept.push(event);
                continue;
            };
            skipped.push(SkippedEvent { event, time_ms: time_ms.is_finite().then_some(time_ms), reason });
        }
        if kept.is_empty() {
            return Err(no_trials(time, &skipped, trial_ms));
        }
        let lfp = Arc::new(Cuts { whole: whole.lfp.clone(), starts, samples: (offsets.end - offsets.start) as usize });
        let label = |labels: &Vec<String>| kept.iter().map(|&event| labels[event].clone()).collect();
        let recording = Recording {
            probe_id: whole.probe_id.clone(),
            invalid_channels: whole.invalid_channels.clone(),
            conditions: events.conditions.as_ref().map(label),
            ..Recording::new(whole.probe.clone(), offsets.start * time.step_ms(), time.sampling_rate_hz, lfp)?
        };
        Ok(Self { recording, events: kept, skipped, largest_shift_ms: largest_shift * time.step_ms() })
    }

    /// `events` are those that the trials were cut by.
    pub fn warnings(&self, events: &Events) -> Vec<Warning> {
        let total = self.events.len() + self.skipped.len();
        let detail = format!("{} of {total} events gave no trial: {}", self.skipped.len(), describe(&self.skipped));
        let skipped = (!self.skipped.is_empty()).then(|| Warning::new("events_left_out", detail));
        skipped.into_iter().chain(events.warning()).collect()
    }
}

/// The samples of a trial, counted from its event.
fn offsets(time: TimeAxis, [from, to]: [f64; 2]) -> Result<Range<f64>> {
    let from_event = TimeAxis { start_ms: 0.0, ..time };
    let [first, end] = [require_finite("trial_ms", from)?, require_finite("trial_ms", to)?];
    // Adding zero turns -0 into 0.
    let offsets = from_event.place_of(first).ceil() + 0.0..from_event.place_of(end).ceil();
    if offsets.is_empty() || from.abs().max(to.abs()) > 1e9 {
        return Err(Error::invalid(format!(
            "trial_ms is [{from}, {to}]; give a start and a later end relative to the event, such as -100 and 400, \
             with at least one sample between them"
        )));
    }
    Ok(offsets)
}

fn describe(skipped: &[SkippedEvent]) -> String {
    list_some(skipped.iter().map(|SkippedEvent { event, time_ms, reason }| {
        let at_ms = (time_ms.unwrap_or_default() * 1e6).round() / 1e6;
        match reason {
            SkipReason::Edge => format!("event {event} at {at_ms} ms is too near an edge"),
            SkipReason::Gap => format!("event {event} at {at_ms} ms is too near a gap"),
            SkipReason::NoTime => format!("event {event} has no time"),
        }
    }))
}

fn no_trials(time: TimeAxis, skipped: &[SkippedEvent], [from, to]: [f64; 2]) -> Error {
    let why = if skipped.is_empty() { "there are no events".to_owned() } else { describe(skipped) };
    Error::new(
        Code::EmptySelection,
        format!(
            "no event gives a trial from {from} to {to} ms within the recording, which runs from {} to {} ms: {why}; \
             check the events, their unit and trial_ms",
            time.start_ms,
            time.time_ms(time.samples)
        ),
    )
}
