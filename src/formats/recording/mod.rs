//! From what a file holds to the recording that was asked for.

mod align;
mod gaps;
mod probe;
mod sampling;

use std::sync::Arc;

use super::arrays::Picked;
use super::bytes::{Member, Scratch, unpack};
use super::events::line_number;
use super::refusal::{damaged, missing, quoted};
use super::source::{Channel, Reading, Source};
use super::text::doubt_labels;
use super::units::VOLTAGE;
use super::{Events, Report, UploadOptions, indices, readers};
use crate::domain::{Code, Error, Probe, Recording, Result, Warning, list_some, parse_window, range, require_finite};
use sampling::Sampling;

/// A recording whose LFP is read from its files when asked for.
pub struct Opened {
    pub recording: Recording,
    /// Whether 32-bit floats hold the values as well as the file did.
    pub single_precision: bool,
    pub warnings: Vec<Warning>,
    pub report: Report,
}

pub fn open(given: Vec<Member>, options: &UploadOptions, probe: Option<Probe>, scratch: &Scratch) -> Result<Opened> {
    let trial_ms = trial_window(options)?;
    let probe = probe::named(probe, options)?;
    let mut files = unpack(given, scratch)?;
    let is_events =
        |file: &Member| options.events.as_deref().is_some_and(|name| name == file.name || name == file.file_name());
    let events_file = files.iter().position(is_events).map(|index| files.remove(index));
    let reading = Reading::new(&files, options, probe.as_ref().map(Probe::channels), scratch);
    let mut source = readers::open(&reading)?;
    require_data(&source)?;

    let pulse_column = line_number(options, "channel", 0..source.counts.shape()[1] as u16)?.map(usize::from);
    source.channels.iter_mut().for_each(|channel| channel.used &= Some(channel.column) != pulse_column);
    let kept = kept_channels(&mut source, options)?;
    let probe = probe::of_channels(&mut source, &kept, probe, options)?;
    let channels: Vec<Channel> = kept.iter().map(|&index| source.channels[index].clone()).collect();
    let factor = microvolts(&mut source, options)?;
    let picks = channels.iter().map(|channel| (channel.column, factor * channel.gain, factor * channel.offset));
    let lfp = Arc::new(Picked { source: source.counts.clone(), channels: picks.collect() });

    let sampling = Sampling::of(&mut source, options)?;
    let (mut recording, reach_ms) = sampling.recording(lfp, probe, &channels, &mut source, options)?;
    if let Some(column) = pulse_column {
        source.events = Some(sampling.pulses(&*source.counts, column)?);
    }
    recording.conditions = source.conditions.take();
    match (events(&mut source, events_file.as_ref(), &sampling, options)?, trial_ms) {
        (Some(events), Some(trial_ms)) => {
            recording = sampling.cut(&recording, events, trial_ms, reach_ms, &mut source.notes)?
        }
        _ => sampling.warn_of_gaps(recording.time, &mut source.notes),
    }
    require_within_limit(&recording, scratch)?;
    let mut warnings = source.notes.warnings;
    warnings.extend(recording.probe.warnings());
    Ok(Opened { recording, single_precision: source.single_precision, warnings, report: source.notes.report })
}

fn trial_window(options: &UploadOptions) -> Result<Option<[f64; 2]>> {
    match (&options.events, &options.trial_ms) {
        (None, None) => Ok(None),
        (Some(_), Some(text)) => parse_window("trial_ms", text).map(Some),
        _ => Err(missing("events and trial_ms go together; give both, such as events=trials&trial_ms=-100,400")),
    }
}

fn require_data(source: &Source) -> Result<()> {
    let ([trials, _, samples], channels) = (source.counts.shape(), source.channels.len());
    if [trials, channels, samples].contains(&0) {
        return Err(Error::new(
            Code::TooLittleData,
            format!(
                "the recording is empty: {trials} trials, {channels} electrodes, {samples} samples; check the file"
            ),
        ));
    }
    Ok(())
}

/// Indices into `source.channels`.
fn kept_channels(source: &mut Source, options: &UploadOptions) -> Result<Vec<usize>> {
    let columns = source.counts.shape()[1];
    let asked = options.channels.as_deref().map(|list| indices::parse("channels", list, columns)).transpose()?;
    let index_of = |column: usize| source.channels.binary_search_by_key(&column, |channel| channel.column).ok();
    let electrodes = asked.unwrap_or_else(|| (0..columns).collect()).into_iter().filter_map(index_of);
    let (kept, unused): (Vec<usize>, Vec<usize>) = electrodes.partition(|&index| source.channels[index].used);
    if kept.is_empty() {
        return Err(Error::new(Code::EmptySelection, "channels leaves no electrode that is in use; name others"));
    }
    let column = |&index: &usize| source.channels[index].column;
    source.notes.left_out_all("reference or unused channels", unused.iter().map(column));
    let taken = indices::describe(&kept.iter().map(column).collect::<Vec<_>>());
    source.notes.took(format!("channels {taken} of the file's {columns}, numbered here from 0 in that order"));
    Ok(kept)
}

/// How many µV a value is.
fn microvolts(source: &mut Source, options: &UploadOptions) -> Result<f64> {
    let given = VOLTAGE.given("unit", options.unit.as_deref())?;
    let scale = options.scale.map(|scale| require_finite("scale", scale)).transpose()?;
    if scale == Some(0.0) {
        return Err(Error::invalid("scale is 0; give the size of one count in unit"));
    }
    let Some(own) = source.unit_uv else {
        let factor = given.unwrap_or(1.0) * scale.unwrap_or(1.0);
        source.notes.took(format!("{factor} µV for each stored unit, since the file states no scale"));
        return Ok(factor);
    };
    if given.is_some_and(|given| given != own) || scale.is_some() {
        source.notes.warn("unit_ignored", "the file states its own unit and scale, so unit and scale were not used");
    }
    let gains = source.channels.iter().map(|channel| own * channel.gain);
    if let Some(gain) = gains.clone().find(|gain| !gain.is_normal()) {
        return Err(damaged(format!("the file gives a scale of {gain} µV a count; mend it")));
    }
    let [low, high] = range(gains);
    let sizes = if low == high { (low as f32).to_string() } else { format!("{} to {}", low as f32, high as f32) };
    source.notes.took(format!("{sizes} µV for each stored unit, from the file"));
    Ok(own)
}

/// On the clock of the file.
fn events(
    source: &mut Source,
    file: Option<&Member>,
    sampling: &Sampling,
    options: &UploadOptions,
) -> Result<Option<Events>> {
    let Some(name) = &options.events else {
        source.notes.left_out_all("events, which events and trial_ms would cut trials around", &source.event_names);
        return Ok(None);
    };
    if let Some(file) = file {
        let blob = file.open()?;
        let events = Events::from_file(&blob, options).map_err(|error| file.blame(error))?;
        source.notes.warnings.extend(doubt_labels(&blob, events.conditions.as_deref())?);
        return Ok(Some(sampling.to_file_clock(events)));
    }
    source.events.take().map(Some).ok_or_else(|| {
        let own = list_some(&source.event_names);
        let own = if own.is_empty() { own } else { format!(", or one of {own}") };
        Error::invalid(format!(
            "events is {}; give the name of a CSV or JSON file sent with the data, an array of the file, channel:N for \
             the pulses in a channel{own}",
            quoted(name)
        ))
    })
}

/// Gaps and overlapping trials can make far more of a file than it holds. A value counts as the 16 bits of most files.
fn require_within_limit(recording: &Recording, scratch: &Scratch) -> Result<()> {
    let [trials, channels, samples] = recording.lfp.shape();
    let bytes = [trials, channels, samples].iter().fold(2, |bytes: u64, &length| bytes.saturating_mul(length as u64));
    scratch.allow(&format!("{trials} trials of {channels} channels and {samples} samples"), bytes)
}
