//! CSV and its kin: a row for each sample or for each channel, with or without headings, times and trials.

mod columns;
mod sheet;

use std::sync::Arc;

use ndarray::Array3;

use super::format::{Format, Reader};
use crate::domain::{Error, Result, Traces};
use crate::formats::Events;
use crate::formats::arrays::{Cropped, scan};
use crate::formats::bytes::Member;
use crate::formats::notes::Notes;
use crate::formats::numbering::{Numbered, numbered};
use crate::formats::refusal::{mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{Content, Delimited, Rows, Table, head_text, is_workbook, sheet_names};
use crate::formats::timeline::Timeline;
use crate::formats::units::{TIME, VOLTAGE, time_unit_question, words};
use columns::{Columns, take_numbered_headings};
use sheet::Sheet;

pub const FORMAT: Format = Format { is_lazy: false, ..Format::new("csv", "CSV", recognises, Reader::File(open)) };
pub const WORKBOOK: Format =
    Format { is_lazy: false, ..Format::new("excel", "Excel", is_workbook, Reader::File(open_workbook)) };

fn recognises(head: &[u8]) -> bool {
    !head.is_empty() && head_text(head).is_some()
}

fn open(file: &Member, reading: &Reading) -> Result<Source> {
    read(&Delimited::text(file.open()?, reading.options.decimal.as_deref())?, reading)
}

/// `variable` names the sheet of the samples, and `events` may name another.
fn open_workbook(file: &Member, reading: &Reading) -> Result<Source> {
    reading.uses(&["variable"]);
    let (options, mut sheets) = (reading.options, sheet_names(&file.open()?, reading.scratch)?);
    let sheet = |name: Option<&str>| Delimited::of(file, name, None, reading.scratch);
    let events = options.events.as_ref().filter(|name| sheets.contains(name));
    sheets.retain(|name| Some(name) != events);
    let chosen = options.variable.as_ref().or(sheets.first().filter(|_| sheets.len() == 1));
    let mut source = read(&sheet(chosen.map(String::as_str))?, reading)?;
    source.notes.took(format!("the sheet {}", quoted(chosen.map_or("", String::as_str))));
    source.event_names.extend(sheets.iter().filter(|name| Some(*name) != chosen).cloned());
    if let Some(name) = events {
        let events = Table::from_csv(&sheet(Some(name))?).and_then(|table| Events::from_table(&table, options));
        source.events = Some(events.map_err(|error| error.within(quoted(name)))?);
    }
    Ok(source)
}

fn read(text: &Delimited, reading: &Reading) -> Result<Source> {
    let mut rows = Rows::open(text, Content::Samples)?;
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
    // One time gives no rate.
    if let Some(column) = columns.time.filter(|_| samples > 1) {
        require_same_times(&times, samples)?;
        source.clock = clock(&Cropped { source: times.trace(), samples: 0..samples }, rows.heading(column), reading)?;
    } else if let Some(times) = columns.heading_times(&rows).filter(|times| times.len() == samples && samples > 1) {
        let times = Array3::from_shape_vec((1, 1, samples), times).map_err(Error::internal)?;
        source.clock = clock(&times, rows.heading(0), reading)?;
    }
    if columns.values.len() == source.channels.len() {
        let headings: Vec<&str> = columns.values.iter().map(|&column| rows.heading(column)).collect();
        take_channel_headings(&headings, &mut source);
        warn_of_order(&headings, reading, &mut source);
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
fn warn_of_order(headings: &[&str], reading: &Reading, source: &mut Source) {
    let names: Vec<&str> = source.channels.iter().map(|channel| headings[channel.column]).collect();
    let keys = names
        .iter()
        .map(|name| numbered(name).filter(|key| key.0.contains(char::is_alphabetic) && !key.0.ends_with(['.', ','])));
    let is_alike = |pair: &[Numbered]| (pair[0].0, pair[0].2) == (pair[1].0, pair[1].2);
    let Some(keys) = keys.collect::<Option<Vec<_>>>().filter(|keys| keys.windows(2).all(is_alike)) else { return };
    if let Some(place) = keys.windows(2).position(|pair| pair[0] > pair[1]) {
        let cause = format!("column {} comes before {}", quoted(names[place]), quoted(names[place + 1]));
        source.doubt_order(&keys, &cause, reading.options);
    }
    source.doubt_numbering(names.into_iter(), reading.options);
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
            .asking(time_unit_question())
    })?;
    Ok(Clock::Listed(Timeline::listed(times, unit_ms)?))
}
