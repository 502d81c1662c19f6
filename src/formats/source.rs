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
use crate::domain::{Action, Result, Traces, list_some, require_few_channels};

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
            ("position_rows", options.position_rows.is_some() && options.probe_file.is_none()),
            ("position_unit", options.position_unit.is_some() && options.probe_file.is_none()),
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

    pub fn file(&self, name: &str) -> Option<&'a Member> {
        self.files.iter().find(|file| file.name.eq_ignore_ascii_case(name))
    }

    /// The file with this extension that has the name of `file`. Archives add ids to names, so if the set has one file
    /// of each of the two extensions, that will do.
    pub fn partner(&self, file: &Member, extension: &str) -> Option<&'a Member> {
        let only = |extension: &str| {
            let mut found = self.files.iter().filter(|other| other.extension() == extension);
            found.next().filter(|_| found.next().is_none())
        };
        self.file(&format!("{}.{extension}", file.stem())).or_else(|| only(&file.extension()).and(only(extension)))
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
    /// False for one that the file has, but marks as faulty.
    pub is_valid: bool,
    pub position_um: Option<Vec<f64>>,
    pub region: Option<String>,
    /// Its probe or shank, where the positions of one say nothing of where another is.
    pub group: Option<String>,
    /// Its place along its shank, where that is not its place in the file.
    pub rank: Option<usize>,
}

impl Channel {
    pub fn at(column: usize) -> Self {
        let (position_um, region, group, rank) = (None, None, None, None);
        Self {
            column,
            gain: 1.0,
            offset: 0.0,
            delay_ms: 0.0,
            used: true,
            is_valid: true,
            position_um,
            region,
            group,
            rank,
        }
    }
}

/// What a file says of the delays of channels that take turns at a converter. Each holds the reason.
pub enum Delays {
    Unstated,
    /// There are some, of unknown sizes.
    Unknown(String),
    /// Each channel has its `delay_ms`.
    Present(String),
    /// The same, unless something has corrected them, which is not likely.
    Likely(String),
    /// The same, unless something has corrected them, which it may well have.
    Doubtful(String),
    Corrected(String),
}

/// What a file says of its sample times.
pub enum Clock {
    Unstated,
    RateHz(f64),
    Listed(Timeline),
}

impl Clock {
    pub fn rate_hz(&self) -> Option<f64> {
        match self {
            Self::Unstated => None,
            Self::RateHz(rate_hz) => Some(*rate_hz),
            Self::Listed(timeline) => Some(timeline.rate_hz),
        }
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
    pub delays: Delays,
    /// Whether the file is in a form that rigs write and analyses seldom do.
    pub is_as_acquired: bool,
    /// Whether channels of different groups are known not to lie where their positions would put them.
    pub groups_clash: bool,
    /// Spans that the file marks as unusable. One of no length is a cut in the recording.
    pub invalid_ms: Vec<Range<f64>>,
    pub conditions: Option<Vec<String>>,
    /// The events that the request named, if they are this file's.
    pub events: Option<Events>,
    /// What `events` could name.
    pub event_names: Vec<String>,
    /// What else the file holds, for when the request lacks something.
    pub hints: Vec<String>,
    /// A number beside the samples that looks like their rate.
    pub likely_rate_hz: Option<f64>,
    /// What `positions_variable` could name.
    pub position_arrays: Vec<String>,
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
            delays: Delays::Unstated,
            is_as_acquired: false,
            groups_clash: false,
            invalid_ms: Vec::new(),
            conditions: None,
            events: None,
            event_names: Vec::new(),
            hints: Vec::new(),
            likely_rate_hz: None,
            position_arrays: Vec::new(),
            notes: Notes::default(),
        })
    }

    /// The index in `channels` of a column, if that is an electrode.
    pub fn electrode_at(&self, column: usize) -> Option<usize> {
        self.channels.binary_search_by_key(&column, |channel| channel.column).ok()
    }

    /// For a timeline of records or sample counts, which says no more than a start and a rate unless it is uneven.
    pub fn take_timeline(&mut self, timeline: Timeline) {
        self.start_ms = timeline.start_ms;
        let is_even = timeline.runs.len() == 1 && timeline.drift() < 0.5;
        self.clock = if is_even { Clock::RateHz(timeline.rate_hz) } else { Clock::Listed(timeline) };
    }

    /// Says that `what` took out all that is slower than `cutoff_hz`.
    pub fn note_high_pass(&mut self, cutoff_hz: f64, what: &str) {
        let cause = format!("{what} high-passed these channels at {} Hz", cutoff_hz as f32);
        match cutoff_hz {
            100.0.. => self.notes.warn("ap_band", format!("{cause}, which leaves no LFP; send the unfiltered data")),
            _ if cutoff_hz > 10.0 => self.notes.warn("high_passed", format!("{cause}, so slower currents are missing")),
            _ if cutoff_hz > 0.0 => self.notes.took(format!("the samples as they are: {cause}")),
            _ => {}
        }
    }

    /// For the format of a rig, whose numbers are counts of unknown size unless its header gives that.
    pub fn warn_of_no_scale(&mut self, why: &str, options: &UploadOptions) {
        if options.scale.is_none() {
            let detail = format!("{why}, so a count was taken as one unit; give its size with scale");
            self.notes.advise("no_scale", detail, [Action::Correct.asking("Set the µV of a count", &["scale"])]);
        }
    }

    /// The hints, to follow the remedy in a message.
    pub fn hints(&self) -> String {
        self.hints.iter().map(|hint| format!(" ({hint})")).collect()
    }
}
