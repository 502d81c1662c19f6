//! What counts as an event, given an envelope one sample at a time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Code, Error, Result};

pub const MAX_EVENTS: usize = 100_000;

/// The moment of an event that is its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = EventAlignment)]
pub enum Alignment {
    /// The top of the envelope. An oscillation cancels in the average around it.
    #[default]
    Envelope,
    /// The least value of the band-passed signal.
    Trough,
    /// Its greatest value.
    Crest,
}

/// Levels are in standard deviations of the envelope above its mean.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
#[schema(as = EventCriteria)]
pub struct Criteria {
    /// What the envelope must reach. The default is 5.
    pub threshold_sd: f64,
    /// An event lasts while the envelope is above this. The default is 1.
    pub boundary_sd: f64,
    /// Events with less than this between them are joined.
    pub min_gap_ms: f64,
    /// Shorter events are dropped, after the joining.
    pub min_duration_ms: f64,
    /// So are longer ones.
    pub max_duration_ms: Option<f64>,
    pub align: Alignment,
}

impl Default for Criteria {
    fn default() -> Self {
        Self {
            threshold_sd: 5.0,
            boundary_sd: 1.0,
            min_gap_ms: 0.0,
            min_duration_ms: 0.0,
            max_duration_ms: None,
            align: Alignment::Envelope,
        }
    }
}

/// Its times are on the recording's clock.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = DetectedEvent)]
pub struct Event {
    pub time_ms: f64,
    pub start_ms: f64,
    pub end_ms: f64,
    /// The top of its envelope, in standard deviations above the mean.
    pub peak_sd: f64,
}

/// An event while it grows.
#[derive(Clone, Copy)]
struct Excursion {
    event: Event,
    stretch: usize,
    /// What its time is chosen to maximise.
    score: f64,
}

impl Excursion {
    fn followed_by(self, later: Self) -> Self {
        let best = if later.score > self.score { later } else { self };
        let peak_sd = self.event.peak_sd.max(later.event.peak_sd);
        Self {
            event: Event { start_ms: self.event.start_ms, end_ms: later.event.end_ms, peak_sd, ..best.event },
            ..best
        }
    }
}

/// One sample of the band that is searched.
pub struct Sample {
    pub stretch: usize,
    pub time_ms: f64,
    /// The envelope, in standard deviations above its mean.
    pub level_sd: f64,
    /// The band-passed signal.
    pub filtered: f64,
}

/// Takes the samples in order. An excursion that an end of its stretch cuts short is no event.
pub struct Tracker {
    criteria: Criteria,
    kept: Vec<Excursion>,
    /// The excursion that the envelope is in.
    open: Option<Excursion>,
    /// The stretch in which the envelope was last at or under the boundary.
    quiet_in: Option<usize>,
}

impl Tracker {
    pub fn new(criteria: Criteria) -> Self {
        Self { criteria, kept: Vec::new(), open: None, quiet_in: None }
    }

    #[inline]
    pub fn take(&mut self, Sample { stretch, time_ms, level_sd, filtered }: Sample) -> Result<()> {
        if level_sd <= self.criteria.boundary_sd {
            self.quiet_in = Some(stretch);
            return match self.open.take() {
                Some(ended) if ended.stretch == stretch && ended.event.peak_sd >= self.criteria.threshold_sd => {
                    self.keep(ended)
                }
                _ => Ok(()),
            };
        }
        let score = match self.criteria.align {
            Alignment::Envelope => level_sd,
            Alignment::Trough => -filtered,
            Alignment::Crest => filtered,
        };
        let event = Event { time_ms, start_ms: time_ms, end_ms: time_ms, peak_sd: level_sd };
        let here = Excursion { event, stretch, score };
        let began_in_stretch = self.quiet_in == Some(stretch);
        self.open = began_in_stretch.then(|| self.open.map_or(here, |open| open.followed_by(here)));
        Ok(())
    }

    /// Joins it to the one before, if that is near.
    fn keep(&mut self, next: Excursion) -> Result<()> {
        let min_gap_ms = self.criteria.min_gap_ms;
        match self.kept.last_mut() {
            Some(last) if last.stretch == next.stretch && next.event.start_ms - last.event.end_ms < min_gap_ms => {
                *last = last.followed_by(next)
            }
            _ => self.kept.push(next),
        }
        if self.kept.len() > MAX_EVENTS {
            return Err(Error::new(
                Code::TooLarge,
                format!("there are over {MAX_EVENTS} events, which is the limit; raise criteria.threshold_sd"),
            ));
        }
        Ok(())
    }

    /// Those that are neither too short nor too long.
    pub fn events(self) -> Vec<Event> {
        let durations_ms = self.criteria.min_duration_ms..=self.criteria.max_duration_ms.unwrap_or(f64::INFINITY);
        let events = self.kept.into_iter().map(|kept| kept.event);
        events.filter(|event| durations_ms.contains(&(event.end_ms - event.start_ms))).collect()
    }
}
