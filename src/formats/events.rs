//! Event times with their labels, from tables and from digital lines.

use std::collections::HashSet;

use serde_json::json;

use super::UploadOptions;
use super::arrays::scan;
use super::bytes::{Blob, Member, Scratch};
use super::refusal::{ambiguous, damaged, mismatch, missing, quoted, too_large};
use super::text::{
    Delimited, Table, doubt_labels, is_time_heading, is_workbook, json_bracket, json_document, whole_text,
};
use super::units::{TIME, time_unit_question, words};
use crate::domain::{Action, Error, Question, Result, Traces, Warning, list_some, require_conditions};

const MAX_EVENTS: usize = 200_000;
/// A column with more values than this does not look like conditions.
const MOST_CONDITIONS: usize = 64;
/// The columns that get a remedy each.
const MOST_OFFERED: usize = 8;
/// A proposed trial starts by one of these before its event, and ends three times as long after it.
const BASELINES_MS: [f64; 7] = [100.0, 50.0, 25.0, 10.0, 5.0, 2.0, 1.0];
const TIMING_WORDS: [&str; 6] = ["time", "duration", "stop", "end", "offset", "id"];

#[derive(Clone, Debug, PartialEq)]
pub struct Events {
    /// NaN for an event that did not happen.
    pub(super) times_ms: Vec<f64>,
    pub(super) conditions: Option<Vec<String>>,
    /// Columns that were not taken as the conditions, and look like them.
    passed_over: Vec<String>,
}

impl Events {
    pub fn new(times_ms: Vec<f64>, conditions: Option<Vec<String>>) -> Result<Self> {
        require_few_enough(times_ms.len())?;
        if let Some(labels) = &conditions {
            if labels.len() != times_ms.len() {
                return Err(mismatch(format!(
                    "there are {} conditions for {} event times; give one for each",
                    labels.len(),
                    times_ms.len()
                )));
            }
            require_conditions(labels.iter())?;
        }
        Ok(Self { times_ms, conditions, passed_over: Vec::new() })
    }

    pub fn count(&self) -> usize {
        self.times_ms.len()
    }

    /// From CSV or JSON, by the options `event_column`, `condition_column`, `time_unit` and `decimal`.
    pub fn from_text(text: &str, options: &UploadOptions) -> Result<Self> {
        let blob = Blob::from(text.as_bytes().to_vec());
        let table = match json_bracket(&blob.head(4096)?) {
            Some(_) => Table::from_json(&json_document(&blob)?)?,
            None => Table::from_csv(&Delimited::text(blob, options.decimal.as_deref())?)?,
        };
        Self::from_table(&table, options)
    }

    /// With a warning if its labels may have been misread.
    pub(super) fn read(file: &Member, options: &UploadOptions, scratch: &Scratch) -> Result<(Self, Option<Warning>)> {
        let events = Self::from_file(file, options, scratch).map_err(|error| file.blame(error))?;
        let doubt =
            if is_workbook(&file.head) { None } else { doubt_labels(&file.open()?, events.conditions.as_deref())? };
        Ok((events, doubt))
    }

    pub(super) fn from_file(file: &Member, options: &UploadOptions, scratch: &Scratch) -> Result<Self> {
        if file.file_name().to_lowercase().split('.').skip(1).any(|part| part == "evt") {
            return Self::from_neuroscope(&whole_text(&file.open()?)?);
        }
        let table = match json_bracket(&file.head) {
            Some(_) => Table::from_json(&json_document(&file.open()?)?)?,
            None => Table::from_csv(&Delimited::of(file, None, options.decimal.as_deref(), scratch)?)?,
        };
        Self::from_table(&table, options)
    }

    /// Each line of a .evt file is a time in ms and a description.
    fn from_neuroscope(text: &str) -> Result<Self> {
        let lines = text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).take(MAX_EVENTS + 1);
        let event = |line: &str| {
            let (time, label) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            let time_ms = time.parse::<f64>().map_err(|_| {
                damaged(format!("the line {} does not start with a time in ms; mend or remove it", quoted(line)))
            })?;
            Ok((time_ms, label.trim().to_owned()))
        };
        Self::labelled(lines.map(event).collect::<Result<_>>()?)
    }

    pub(super) fn from_table(table: &Table, options: &UploadOptions) -> Result<Self> {
        let column = match &options.event_column {
            Some(wanted) => table.named_column("event_column", wanted)?,
            None => time_column(table)?,
        };
        // The events files of BIDS are in seconds.
        let is_bids = table.headings.starts_with(&["onset".into(), "duration".into()]) && column == 0;
        let given = TIME.given("time_unit", options.time_unit.as_deref())?;
        let Some(unit_ms) = TIME.in_heading(table.heading(column)).or(given).or(is_bids.then_some(1e3)) else {
            return Err(missing(format!(
                "the event times in column {} have no unit; give time_unit=s or time_unit=ms, or head them time_s \
                 or time_ms",
                table.describe_column(column)
            ))
            .asking(time_unit_question()));
        };
        let labels = match &options.condition_column {
            Some(wanted) => Some(table.named_column("condition_column", wanted)?),
            None => usual_conditions(&table.headings),
        };
        let times_ms = table.numbers(column)?.iter().map(|time| time * unit_ms).collect();
        let others = (0..table.headings.len()).filter(|&other| other != column);
        let others = others.map(|other| (table.heading(other).to_owned(), table.texts(other)));
        Ok(Self::new(times_ms, labels.map(|column| table.texts(column)))?.beside(others, options))
    }

    /// From (time in ms, label).
    pub(super) fn labelled(events: Vec<(f64, String)>) -> Result<Self> {
        let (times_ms, labels) = events.into_iter().unzip();
        Self::new(times_ms, Some(labels))
    }

    /// Notes which of the other columns of their table could be the conditions, unless they have some that differ.
    pub(super) fn beside(self, columns: impl Iterator<Item = (String, Vec<String>)>, options: &UploadOptions) -> Self {
        let differ = |labels: &[String]| labels.iter().any(|label| *label != labels[0]);
        if options.condition_column.is_some() || self.conditions.as_deref().is_some_and(differ) {
            return self;
        }
        let is_likely = |(heading, labels): &(String, Vec<String>)| {
            let is_timing = words(heading).iter().any(|word| TIMING_WORDS.contains(&word.as_str()));
            !is_timing && !heading.is_empty() && labels.len() == self.count() && look_like_conditions(labels)
        };
        let passed_over = columns.filter(is_likely).map(|(heading, _)| heading).collect();
        Self { passed_over, ..self }
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        let take = |name: &String| {
            Action::Read.setting(format!("Take conditions from {}", quoted(name)), json!({"condition_column": name}))
        };
        let warning = passed_over(self.passed_over.iter().map(|name| quoted(name)))?;
        Some(warning.offering(self.passed_over.iter().take(MOST_OFFERED).map(take)))
    }

    /// The usual trial, or one of its proportions that is short enough for most trials not to overlap.
    pub(super) fn proposed_trial_ms(&self) -> [f64; 2] {
        let mut times_ms: Vec<f64> = self.times_ms.iter().copied().filter(|time_ms| time_ms.is_finite()).collect();
        times_ms.sort_by(f64::total_cmp);
        let mut gaps_ms: Vec<f64> =
            times_ms.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > 0.0).collect();
        gaps_ms.sort_by(f64::total_cmp);
        let short_gap_ms = gaps_ms.get(gaps_ms.len() / 10).copied().unwrap_or(f64::INFINITY);
        let before_ms = BASELINES_MS.into_iter().find(|before_ms| 4.0 * before_ms <= short_gap_ms + 1e-6);
        let before_ms = before_ms.unwrap_or(BASELINES_MS[BASELINES_MS.len() - 1]);
        [-before_ms, 3.0 * before_ms]
    }

    pub(super) fn question_of_trials(&self) -> Question {
        let [from_ms, to_ms] = self.proposed_trial_ms();
        let reason = format!("a trial is cut around each of {} events", self.count());
        Question::new("trial_ms").because(reason).proposing(Some(format!("{from_ms},{to_ms}")))
    }

    /// Where a bit turns on in a port whose value is logged, as (time in ms, value), whenever it changes.
    pub(super) fn rises_in(changes: &[(f64, u16)], bit: u16) -> Vec<f64> {
        let is_high = |value: u16| value >> bit & 1 == 1;
        // A line that is never low is not connected. Any other is taken to have been low before the first change.
        let mut was_high = changes.iter().all(|change| is_high(change.1));
        let rises =
            changes.iter().filter(|change| !std::mem::replace(&mut was_high, is_high(change.1)) && is_high(change.1));
        rises.map(|change| change.0).collect()
    }

    /// Where any of the bits in `mask` turns on in one channel. `time_ms` gives the time of a sample.
    pub(super) fn rising(
        words: &dyn Traces,
        channel: usize,
        mask: u16,
        time_ms: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        Self::edges(words, channel, |word, _| word as i32 as u16 & mask != 0, time_ms)
    }

    /// Where one channel rises through the middle of its range, having been in the lowest quarter.
    pub(super) fn pulses(values: &dyn Traces, channel: usize, time_ms: impl Fn(usize) -> f64) -> Result<Self> {
        let (mut low, mut high) = (f64::MAX, f64::MIN);
        scan(values, channel, |_, value| {
            (low, high) = (low.min(value), high.max(value));
            Ok(())
        })?;
        let is_high = |value: f64, was_high| match (value - low) / (high - low) {
            0.5.. => true,
            ..0.25 => false,
            _ => was_high,
        };
        Self::edges(values, channel, is_high, time_ms)
    }

    /// A line that starts high has no event there, since it rose at some time before.
    fn edges(
        values: &dyn Traces,
        channel: usize,
        is_high: impl Fn(f64, bool) -> bool,
        time_ms: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let (mut times_ms, mut was_high) = (Vec::new(), true);
        scan(values, channel, |sample, value| {
            let is_high = is_high(value, was_high);
            if is_high && !was_high {
                times_ms.push(time_ms(sample));
            }
            was_high = is_high;
            require_few_enough(times_ms.len())
        })?;
        Self::new(times_ms, None)
    }
}

/// The number in `events=sync:6`, if the request has this `prefix`.
pub(super) fn line_number(options: &UploadOptions, prefix: &str, lines: std::ops::Range<u16>) -> Result<Option<u16>> {
    line_in(options.events.as_deref().unwrap_or_default(), prefix, lines)
}

pub(super) fn line_in(name: &str, prefix: &str, lines: std::ops::Range<u16>) -> Result<Option<u16>> {
    let Some(digits) = name.strip_prefix(prefix).and_then(|rest| rest.strip_prefix(':')) else { return Ok(None) };
    digits.parse().ok().filter(|line| lines.contains(line)).map(Some).ok_or_else(|| {
        let (first, last) = (lines.start, lines.end - 1);
        Error::invalid(format!("events names the line {}; give {prefix}:{first} to {prefix}:{last}", quoted(digits)))
    })
}

/// Numbers that are conditions repeat. Words need not, in a short table.
pub(super) fn look_like_conditions(labels: &[String]) -> bool {
    let is_numeric = labels.iter().all(|label| label.is_empty() || label.parse::<f64>().is_ok());
    let most = MOST_CONDITIONS.min(if is_numeric { labels.len().div_ceil(2) } else { labels.len() });
    (2..=most).contains(&labels.iter().collect::<HashSet<_>>().len())
}

/// Nothing if there are no such columns.
pub(super) fn passed_over(columns: impl Iterator<Item = String>) -> Option<Warning> {
    let columns = list_some(columns);
    let detail = format!(
        "the trials are not told apart, though {columns} may hold their conditions; name one as condition_column"
    );
    (!columns.is_empty()).then(|| Warning::new("conditions_passed_over", detail))
}

/// The column that holds the conditions if none is named.
pub(super) fn usual_conditions(headings: &[String]) -> Option<usize> {
    let names = ["condition", "conditions", "trial type", "label", "stimulus", "stimulus name", "type", "annotation"];
    names.iter().find_map(|name| headings.iter().position(|heading| words(heading).join(" ") == *name))
}

fn time_column(table: &Table) -> Result<usize> {
    let numeric: Vec<usize> = (0..table.numeric.len()).filter(|&column| table.numeric[column]).collect();
    let is_time = |column: &&usize| {
        let heading = table.heading(**column);
        is_time_heading(heading)
            || words(heading).iter().any(|word| ["onset", "onsets", "start"].contains(&word.as_str()))
    };
    match (&numeric.iter().filter(is_time).collect::<Vec<_>>()[..], &numeric[..]) {
        (&[&column], _) | ([], &[column]) => Ok(column),
        _ => Err(ambiguous(format!(
            "it is not clear which column holds the event times; give event_column as one of {}",
            table.describe_columns()
        ))
        .asking(Question::new("event_column").among(numeric.iter().map(|&column| table.column_name(column))))),
    }
}

pub(super) fn require_few_enough(events: usize) -> Result<()> {
    if events <= MAX_EVENTS {
        return Ok(());
    }
    Err(too_large(format!("there are more events than the limit of {MAX_EVENTS}; check that they are the right ones")))
}
