//! CSV and its kin: a row for each sample or for each channel, with or without headings, times and trials.

mod columns;
mod sheet;

use std::sync::Arc;

use ndarray::Array3;

use super::format::{Format, Reader};
use crate::domain::{Error, Result, Traces};
use crate::formats::arrays::{Cropped, scan};
use crate::formats::bytes::Member;
use crate::formats::notes::Notes;
use crate::formats::refusal::{mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{Content, Rows, head_text};
use crate::formats::timeline::Timeline;
use crate::formats::units::{TIME, VOLTAGE, words};
use columns::{Columns, take_numbered_headings};
use sheet::Sheet;

pub const FORMAT: Format = Format { is_lazy: false, ..Format::new("csv", "CSV", recognises, Reader::File(open)) };

fn recognises(head: &[u8]) -> bool {
    !head.is_empty() && head_text(head).is_some()
}

fn open(file: &Member, reading: &Reading) -> Result<Source> {
    let mut rows = Rows::open(&file.open()?, reading.options.decimal.as_deref(), Content::Samples)?;
    let mut notes = Notes::default();
    take_numbered_headings(&mut rows, &mut notes);
    if let Some(first) = rows.ahead.front().filter(|first| first.line > 1) {
        notes.took(format!("numbers from line {} on", first.line));
    }
    let columns = Columns::of(&rows, reading, &mut notes);
    let [values, times, trials] =
        Sheet::read(&mut rows, [&columns.values, columns.time.as_slice(), columns.trial.as_slice()], reading.scratch)?;
    let trials = columns.trial.map(|_| count_trials(&trials)).transpose()?;

    // A column of times or of trials settles the axes.
    reading.uses(&["axes"]);
    let given = reading.options.axes.clone().filter(|_| columns.time.is_none() && trials.is_none());
    let axes = given.or_else(|| columns.axes(&rows));
    let counts = values.array(trials)?.oriented(axes.as_deref(), reading.probe_channels, reading.scratch)?;
    let mut source = Source { notes, ..Source::new(counts, false)? };

    let samples = source.counts.shape()[2];
    if let Some(column) = columns.time {
        require_same_times(&times, samples)?;
        source.clock = clock(&Cropped { source: times.trace(), samples: 0..samples }, rows.heading(column), reading)?;
    } else if let Some(times) = columns.heading_times(&rows).filter(|times| times.len() == samples) {
        let times = Array3::from_shape_vec((1, 1, samples), times).map_err(Error::internal)?;
        source.clock = clock(&times, rows.heading(0), reading)?;
    }
    if columns.values.len() == source.channels.len() {
        let headings: Vec<&str> = columns.values.iter().map(|&column| rows.heading(column)).collect();
        take_channel_headings(&headings, &mut source);
        if reading.options.channels.is_none() {
            warn_of_order(&headings, &mut source);
        }
    }
    Ok(source)
}

/// A heading may give its channel's unit, or show that it is no electrode.
fn take_channel_headings(headings: &[&str], source: &mut Source) {
    let names = ["trigger", "trig", "marker", "event", "events", "stim", "stimulus", "ttl", "sync"];
    let is_marks = |heading: &str| words(heading).first().is_some_and(|word| names.contains(&word.as_str()));
    let marks = headings.iter().enumerate().filter(|(_, heading)| is_marks(heading));
    source.event_names.extend(marks.clone().map(|(column, _)| format!("channel:{column}")));
    source.notes.left_out_all("columns that are not electrodes", marks.map(|(_, heading)| quoted(heading)));
    source.channels.retain(|channel| !is_marks(headings[channel.column]));
    let units: Option<Vec<f64>> =
        source.channels.iter().map(|channel| VOLTAGE.in_heading(headings[channel.column])).collect();
    if let Some(units) = units.filter(|units| !units.is_empty()) {
        source.channels.iter_mut().zip(&units).for_each(|(channel, unit_uv)| channel.gain = unit_uv / units[0]);
        source.unit_uv = Some(units[0]);
    }
}

/// Headings such as `ch1, ch10, ch2` may have been sorted as text, which would put the channels at the wrong depths.
fn warn_of_order(headings: &[&str], source: &mut Source) {
    let numbered = |column: usize| {
        let (name, rest) = headings[column].split_at(headings[column].find(|c: char| c.is_ascii_digit())?);
        let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let number: u64 = rest.strip_suffix(after)?.parse().ok()?;
        name.contains(char::is_alphabetic).then_some(((name, after), number, column))
    };
    let found: Option<Vec<_>> = source.channels.iter().map(|channel| numbered(channel.column)).collect();
    let Some(mut found) = found.filter(|found| found.windows(2).all(|pair| pair[0].0 == pair[1].0)) else { return };
    let Some(pair) = found.windows(2).find(|pair| pair[0].1 > pair[1].1) else { return };
    let [first, second] = [0, 1].map(|place| quoted(headings[pair[place].2]));
    found.sort_unstable();
    let order = found.iter().map(|(.., column)| column.to_string()).collect::<Vec<_>>().join(",");
    let detail = format!(
        "column {first} comes before {second}, and the channels were kept in the file's order; if the probe follows the \
         headings' numbers, give channels={order}"
    );
    source.notes.warn("channels_out_of_order", detail);
}

/// The rows of a trial are together, and every trial has as many.
fn count_trials(column: &Sheet) -> Result<usize> {
    let (mut starts, mut previous) = (0, f64::NAN);
    let mut length = None;
    scan(&*column.trace(), 0, |row, trial| {
        if std::mem::replace(&mut previous, trial) == trial {
            return Ok(());
        }
        if row > 0 && row != starts * *length.get_or_insert(row) {
            length = Some(0);
        }
        starts += 1;
        Ok(())
    })?;
    if length.is_some_and(|length| length * starts != column.rows) || starts == 0 {
        return Err(mismatch("the trials differ in their number of rows; give each as many, with its rows together"));
    }
    Ok(starts)
}

fn require_same_times(times: &Sheet, samples: usize) -> Result<()> {
    if times.rows == samples {
        return Ok(());
    }
    let trace: Arc<dyn Traces> = times.trace();
    let first = trace.read(0..1, 0..samples)?;
    scan(&*trace, 0, |row, time| match first[[0, 0, row % samples]] {
        expected if (time - expected).abs() <= 1e-9 * expected.abs() => Ok(()),
        expected => Err(mismatch(format!(
            "trial {} has the time {time} where the first has {expected}; give times relative to each trial's event",
            row / samples
        ))),
    })
}

/// The unit is that of the heading, of `time_unit`, or the one that agrees with `sampling_rate_hz`.
fn clock(times: &dyn Traces, heading: &str, reading: &Reading) -> Result<Clock> {
    let options = reading.options;
    if let Some(unit_ms) = TIME.in_heading(heading).or(TIME.given("time_unit", options.time_unit.as_deref())?) {
        return Ok(Clock::Listed(Timeline::listed(times, unit_ms)?));
    }
    let step = 1e3 / Timeline::listed(times, 1.0)?.rate_hz;
    // The times may also count samples.
    let agreeing = options.sampling_rate_hz.and_then(|rate_hz| {
        [1e3, 1.0, 1e-3, 1e3 / rate_hz].into_iter().find(|unit_ms| (step * unit_ms * rate_hz / 1e3 - 1.0).abs() < 1e-3)
    });
    let unit_ms = agreeing.ok_or_else(|| {
        let rate = options.sampling_rate_hz.map_or(String::new(), |rate_hz| format!(" that agrees with {rate_hz} Hz"));
        missing(format!("the times rise in steps of {step} and have no unit{rate}; give time_unit=s or time_unit=ms"))
    })?;
    Ok(Clock::Listed(Timeline::listed(times, unit_ms)?))
}
