//! FieldTrip's raw structure, with cells of trials and of times, and its timelock structure.

use std::sync::Arc;

use crate::domain::{Error, Result, Traces};
use crate::formats::arrays::{Array, Cropped, Joined};
use crate::formats::events::{look_like_conditions, passed_over};
use crate::formats::refusal::{damaged, mismatch, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::timeline::Timeline;
use crate::formats::units::LENGTH;
use crate::formats::variables::Value;

pub fn recognises(value: &Value) -> bool {
    let has_trials = matches!(value.field("trial"), Some(Value::List(_)));
    let is_timelock = value.field("dimord").is_some() && value.field("trial").or(value.field("avg")).is_some();
    value.field("label").is_some() && value.field("time").is_some() && (has_trials || is_timelock)
}

pub fn open(data: &Value, reading: &Reading) -> Result<Source> {
    let trials = arrays(data, if data.field("trial").is_some() { "trial" } else { "avg" })?;
    let (times, labels) = (arrays(data, "time")?, labels(data));
    if trials.len() != times.len() || trials.is_empty() {
        return Err(mismatch(format!(
            "trial has {} cells and time has {}; save one for each",
            trials.len(),
            times.len()
        )));
    }
    let mut parts = Vec::new();
    for (number, (trial, time)) in (1..).zip(trials.iter().zip(times)) {
        let axes = if trial.shape.len() == 3 { "trial,channel,time" } else { "channel,time" };
        let traces = trial.oriented(Some(axes), None, reading.scratch)?;
        let timeline =
            Timeline::listed(&*time.trace()?, 1e3).map_err(|error| error.within(format!("time{{{number}}}")))?;
        if traces.shape()[1..] != [labels.len(), time.len()] || timeline.runs.len() > 1 {
            return Err(mismatch(format!(
                "trial {number} is {trial}, with {} labels and {} times; save a label for each row and evenly spaced \
                 times for the columns",
                labels.len(),
                time.len()
            )));
        }
        parts.push((traces, timeline));
    }
    let listed_hz = parts[0].1.rate_hz;
    let rate_hz =
        data.number_field("fsample").filter(|rate_hz| (rate_hz / listed_hz - 1.0).abs() < 1e-3).unwrap_or(listed_hz);
    let mut source = shared_span(parts, rate_hz, trials.iter().all(|trial| trial.element.fits_single()))?;
    source.notes.report.format = "fieldtrip".into();
    take_conditions(data, reading, &mut source)?;
    if let Some(electrodes) = data.field("elec") {
        take_positions(electrodes, &labels, &mut source)?;
    }
    Ok(source)
}

fn arrays<'a>(data: &'a Value, field: &str) -> Result<Vec<&'a Array>> {
    let arrays = data.field(field).and_then(|value| value.items().iter().map(Value::array).collect());
    arrays.ok_or_else(|| damaged(format!("the field {field} holds something other than real numbers; save it again")))
}

fn labels(value: &Value) -> Vec<String> {
    let items = value.field("label").map_or(&[][..], Value::items);
    items.iter().map(|item| item.label().unwrap_or_default()).collect()
}

/// Trials may start and end at different times. The times that all of them have are kept.
fn shared_span(parts: Vec<(Arc<dyn Traces>, Timeline)>, rate_hz: f64, single_precision: bool) -> Result<Source> {
    let start_ms = parts.iter().fold(f64::MIN, |latest, (_, timeline)| timeline.start_ms.max(latest));
    let mut spans = Vec::new();
    for (number, (_, timeline)) in (1..).zip(&parts) {
        let first = timeline.place_of(start_ms);
        if (first - first.round()).abs() > 0.01 || (timeline.rate_hz / rate_hz - 1.0).abs() > 1e-3 {
            return Err(mismatch(format!(
                "the samples of trial {number} fall between those of the others; put the trials on one time axis"
            )));
        }
        spans.push(first.round() as usize..timeline.places());
    }
    let samples = spans.iter().map(ExactSizeIterator::len).min().unwrap_or_default();
    if samples == 0 {
        return Err(mismatch("the trials have no time in common; give their times relative to an event"));
    }
    let longest = parts.iter().map(|(_, timeline)| timeline.places()).max().unwrap_or_default();
    let window = |((source, _), span): ((Arc<dyn Traces>, _), std::ops::Range<usize>)| {
        Arc::new(Cropped { source, samples: span.start..span.start + samples }) as Arc<dyn Traces>
    };
    let joined = Joined::new(parts.into_iter().zip(spans).map(window).collect(), 0);
    let mut source =
        Source { clock: Clock::RateHz(rate_hz), start_ms, ..Source::new(Arc::new(joined), single_precision)? };
    if samples < longest {
        let detail = format!(
            "the trials differ in their times, so only the {samples} of up to {longest} samples that all have are kept"
        );
        source.notes.warn("trials_trimmed", detail);
    }
    Ok(source)
}

fn take_conditions(data: &Value, reading: &Reading, source: &mut Source) -> Result<()> {
    let Some(info) = data.array_field("trialinfo").filter(|_| reading.options.events.is_none()) else { return Ok(()) };
    reading.uses(&["condition_column"]);
    let info = info.matrix()?;
    let column = match reading.options.condition_column.as_deref() {
        Some(wanted) => wanted.parse().ok().filter(|&column| column < info.ncols()).ok_or_else(|| {
            let count = info.ncols();
            Error::invalid(format!(
                "condition_column is {}; trialinfo has {count} columns, numbered from 0",
                quoted(wanted)
            ))
        })?,
        None if info.ncols() == 1 => 0,
        None => {
            source.notes.left_out("trialinfo, a column of which condition_column can name by its number from 0");
            let labels = |column: usize| info.column(column).iter().map(f64::to_string).collect::<Vec<_>>();
            let likely = (0..info.ncols()).filter(|&column| look_like_conditions(&labels(column)));
            source.notes.warnings.extend(passed_over(likely.map(|column| format!("column {column} of trialinfo"))));
            return Ok(());
        }
    };
    if info.nrows() == source.counts.shape()[0] {
        source.conditions = Some(info.column(column).iter().map(f64::to_string).collect());
        source.notes.took(format!("conditions from column {column} of trialinfo"));
    }
    Ok(())
}

/// The electrodes have their own labels, in any order.
fn take_positions(electrodes: &Value, channels: &[String], source: &mut Source) -> Result<()> {
    let unit_um = electrodes.field("unit").and_then(|unit| LENGTH.size(&unit.label()?));
    let positions = electrodes.array_field("chanpos").or(electrodes.array_field("elecpos"));
    let (Some(unit_um), Some(positions)) = (unit_um, positions) else { return Ok(()) };
    let (positions, names) = (positions.matrix()?, labels(electrodes));
    for (channel, label) in source.channels.iter_mut().zip(channels) {
        let row = names.iter().take(positions.nrows()).position(|name| name == label);
        channel.position_um = row.map(|row| positions.row(row).iter().take(4).map(|x| unit_um * x).collect());
    }
    Ok(())
}
