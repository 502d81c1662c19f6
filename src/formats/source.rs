//! What a reader is given, and what it hands on.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use super::UploadOptions;
use super::arrays::Array;
use super::bytes::{Member, Scratch};
use super::events::Events;
use super::notes::Notes;
use super::timeline::Timeline;
use super::units::LENGTH;
use crate::domain::{Result, Traces, list_some, require_few_channels};

/// One request to read a recording.
pub struct Reading<'a> {
    pub files: &'a [Member],
    pub options: &'a UploadOptions,
    /// How many channels the request's probe has.
    pub probe_channels: Option<usize>,
    pub scratch: &'a Scratch,
    used_options: RefCell<Vec<&'static str>>,
}

impl<'a> Reading<'a> {
    pub fn new(
        files: &'a [Member],
        options: &'a UploadOptions,
        probe_channels: Option<usize>,
        scratch: &'a Scratch,
    ) -> Self {
        Self { files, options, probe_channels, scratch, used_options: RefCell::default() }
    }

    /// Says that the reader acts on these options, of those that only some files have a use for.
    pub fn uses(&self, options: &[&'static str]) {
        self.used_options.borrow_mut().extend(options);
    }

    /// A list of the options that were given and that nothing acts on.
    pub fn unused_options(&self) -> String {
        let options = self.options;
        let given = [
            ("axes", options.axes.is_some()),
            ("variable", options.variable.is_some()),
            ("dtype", options.dtype.is_some()),
            ("channel_count", options.channel_count.is_some()),
            ("header_bytes", options.header_bytes.is_some()),
            ("position_rows", options.position_rows.is_some()),
            ("position_unit", options.position_unit.is_some()),
            ("event_column", options.event_column.is_some() && options.events.is_none()),
            ("condition_column", options.condition_column.is_some() && options.events.is_none()),
        ];
        let used = self.used_options.borrow();
        list_some(given.iter().filter(|(name, is_given)| *is_given && !used.contains(name)).map(|(name, _)| name))
    }

    /// A plain array as (trial, channel, time), by the request's `axes`.
    pub fn orient(&self, array: &Array) -> Result<Arc<dyn Traces>> {
        self.uses(&["axes"]);
        array.oriented(self.options.axes.as_deref(), self.probe_channels, self.scratch)
    }

    pub fn source_of(&self, array: &Array) -> Result<Source> {
        Source::new(self.orient(array)?, array.element.fits_single())
    }

    /// How many µm a length is, for positions whose file states no unit.
    pub fn position_unit_um(&self) -> Result<f64> {
        self.uses(&["position_unit"]);
        Ok(LENGTH.given("position_unit", self.options.position_unit.as_deref())?.unwrap_or(1.0))
    }

    pub fn file(&self, name: &str) -> Option<&Member> {
        self.files.iter().find(|file| file.name.eq_ignore_ascii_case(name))
    }
}

/// One electrode of a file.
#[derive(Clone, Debug)]
pub struct Channel {
    /// Its number among the channels of `counts`.
    pub column: usize,
    /// The value is `gain × count + offset`.
    pub gain: f64,
    pub offset: f64,
    /// How long after the nominal time it is sampled.
    pub delay_ms: f64,
    /// False for a reference site, or one that was switched off.
    pub used: bool,
    pub position_um: Option<Vec<f64>>,
    pub region: Option<String>,
}

impl Channel {
    pub fn at(column: usize) -> Self {
        Self { column, gain: 1.0, offset: 0.0, delay_ms: 0.0, used: true, position_um: None, region: None }
    }
}

/// What a file says of its sample times.
pub enum Clock {
    Unstated,
    RateHz(f64),
    Listed(Timeline),
}

impl Clock {
    /// For a timeline of sample counts, which says no more than the rate unless it has a gap.
    pub fn counted(timeline: Timeline) -> Self {
        if timeline.runs.len() > 1 { Self::Listed(timeline) } else { Self::RateHz(timeline.rate_hz) }
    }
}

/// A recording as its file describes it.
pub struct Source {
    /// As (trial, channel, time), with any channels that are not electrodes.
    pub counts: Arc<dyn Traces>,
    pub single_precision: bool,
    pub channels: Vec<Channel>,
    /// How many µV a value is, if the file says.
    pub unit_uv: Option<f64>,
    pub clock: Clock,
    /// The time of the first sample, where `clock` does not list it.
    pub start_ms: f64,
    /// The rate to come down to unless the request says otherwise.
    pub lfp_rate_hz: Option<f64>,
    /// Spans that the file marks as unusable. One of no length is a cut in the recording.
    pub invalid_ms: Vec<Range<f64>>,
    pub conditions: Option<Vec<String>>,
    /// The events that the request named, if they are this file's.
    pub events: Option<Events>,
    /// What `events` could name.
    pub event_names: Vec<String>,
    /// What else the file holds, for when the request lacks something.
    pub hints: Vec<String>,
    pub notes: Notes,
}

impl Source {
    /// With every channel an electrode, and nothing else known.
    pub fn new(counts: Arc<dyn Traces>, single_precision: bool) -> Result<Self> {
        let channels = counts.shape()[1];
        require_few_channels(channels)?;
        Ok(Self {
            counts,
            single_precision,
            channels: (0..channels).map(Channel::at).collect(),
            unit_uv: None,
            clock: Clock::Unstated,
            start_ms: 0.0,
            lfp_rate_hz: None,
            invalid_ms: Vec::new(),
            conditions: None,
            events: None,
            event_names: Vec::new(),
            hints: Vec::new(),
            notes: Notes::default(),
        })
    }

    /// The hints, to follow the remedy in a message.
    pub fn hints(&self) -> String {
        self.hints.iter().map(|hint| format!(" ({hint})")).collect()
    }
}
