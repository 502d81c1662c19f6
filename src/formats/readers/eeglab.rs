//! EEGLAB's EEG structure, with its samples inside it or in a .fdt file sent with it.

use crate::domain::{Result, list_some};
use crate::formats::arrays::{Array, Element, Kind, Order};
use crate::formats::bytes::Member;
use crate::formats::refusal::{damaged, mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::variables::Value;
use crate::formats::{Events, UploadOptions};

pub fn recognises(value: &Value) -> bool {
    ["data", "srate", "xmin"].iter().all(|name| value.field(name).is_some())
}

pub fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    path.strip_suffix(".set").map(|stem| format!("{stem}.fdt")).into_iter().collect()
}

pub fn is_sample_file(file: &Member) -> bool {
    file.name.to_lowercase().ends_with(".fdt")
}

pub fn open(eeg: &Value, reading: &Reading) -> Result<Source> {
    let number = |name: &str| {
        eeg.number_field(name)
            .ok_or_else(|| damaged(format!("the field {name} is not a number; save the dataset again")))
    };
    let data = match eeg.field("data") {
        Some(Value::Numbers(array)) => array.clone(),
        Some(Value::Text(path)) => {
            sample_file(path, [number("nbchan")?, number("pnts")?, number("trials")?].map(|n| n as u64), reading)?
        }
        _ => return Err(damaged("the field data does not hold real numbers; save the dataset again")),
    };
    let axes = if data.shape.len() == 3 { "channel,time,trial" } else { "channel,time" };
    let mut source = Source::new(data.oriented(Some(axes), None, reading.scratch)?, data.element.fits_single())?;
    for (name, found) in ["trials", "nbchan", "pnts"].into_iter().zip(source.counts.shape()) {
        if let Some(stated) = eeg.number_field(name).filter(|&stated| stated != found as f64) {
            return Err(mismatch(format!(
                "{name} is {stated} but data is {data}; run eeg_checkset and save the dataset again"
            )));
        }
    }
    let rate_hz = number("srate")?;
    (source.clock, source.start_ms) = (Clock::RateHz(rate_hz), 1e3 * number("xmin")?);
    source.notes.report.format = "eeglab".into();
    match source.counts.shape()[0] {
        1 => take_events(eeg, rate_hz, reading, &mut source)?,
        trials => source.conditions = conditions(eeg).filter(|labels| labels.len() == trials),
    }
    Ok(source)
}

/// The path that the dataset gives is never opened. Datasets are often renamed, so a single .fdt is taken as it.
fn sample_file(path: &str, shape: [u64; 3], reading: &Reading) -> Result<Array> {
    let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
    let sent: Vec<&Member> = reading.files.iter().filter(|file| is_sample_file(file)).collect();
    let Some(file) = sent.iter().find(|file| sent.len() == 1 || file.file_name() == name) else {
        return Err(missing(format!("the samples are in {}; send both files, as multipart or in a zip", quoted(name))));
    };
    let blob = file.open()?;
    let expected = shape.iter().fold(4, |bytes: u64, &length| bytes.saturating_mul(length));
    if blob.len() != expected {
        let found = blob.len();
        return Err(file
            .blame(damaged(format!("{expected} bytes were expected and {found} found; send the dataset's own file"))));
    }
    Array::dense(&blob, &shape, Element::little(Kind::F32), Order::ColumnMajor)
}

/// For each epoch, the type of its event at time 0.
fn conditions(eeg: &Value) -> Option<Vec<String>> {
    let condition = |epoch: &Value| {
        let mut events = epoch.field("eventtype")?.items().iter().zip(epoch.field("eventlatency")?.items());
        events.find(|(_, latency)| latency.array().and_then(Array::number).is_some_and(|ms| ms.abs() < 1e-6))?.0.label()
    };
    eeg.field("epoch")?.items().iter().map(condition).collect()
}

/// Latencies count samples from 1. An event of type `boundary`, or -99 where types are numbers, marks where data were cut out.
fn take_events(eeg: &Value, rate_hz: f64, reading: &Reading, source: &mut Source) -> Result<()> {
    let (mut times_ms, mut types) = (Vec::new(), Vec::new());
    for event in eeg.field("event").map_or(&[][..], Value::items) {
        let Some(latency) = event.number_field("latency") else { continue };
        let time_ms = source.start_ms + (latency - 1.0) * 1e3 / rate_hz;
        let label = |field: &str| event.field(field).and_then(Value::label).unwrap_or_default();
        if ["boundary", "-99"].contains(&label("type").trim().to_lowercase().as_str()) {
            source.invalid_ms.push(time_ms..time_ms);
        } else {
            times_ms.push(time_ms);
            types.push(label(reading.options.condition_column.as_deref().unwrap_or("type")));
        }
    }
    if times_ms.is_empty() {
        return Ok(());
    }
    source.event_names.push("event".into());
    if reading.options.events.as_deref() == Some("event") {
        if let Some(wanted) = reading.options.condition_column.as_ref().filter(|_| types.iter().all(String::is_empty)) {
            let fields = list_some(eeg.field("event").and_then(|events| events.items().first()).map(Value::contents));
            return Err(missing(format!("condition_column is {}, but an event has {fields}", quoted(wanted))));
        }
        source.events = Some(Events::new(times_ms, Some(types))?);
    }
    Ok(())
}
