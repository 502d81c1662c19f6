//! From what a file holds to the recording that was asked for.

mod align;
mod clock;
mod delays;
mod probe;
mod sampling;
mod scale;
mod wiring;

use std::sync::Arc;

use super::bytes::{Member, Scratch, take_named, unpack};
use super::events::line_number;
use super::neuropixels::Part;
use super::refusal::{missing, quoted};
use super::source::{Channel, Reading, Source};
use super::{Events, InputFile, Report, UploadOptions, readers};
use crate::domain::{Code, Error, Probe, Recording, Result, Warning, list_some, parse_window, require_conditions};
use sampling::Sampling;
pub use scale::typical_sd;

const GO_TOGETHER: &str = "events and trial_ms go together; give both, such as events=trials&trial_ms=-100,400";

/// A recording whose LFP is read from its files when asked for.
pub struct Opened {
    pub recording: Recording,
    /// Whether 32-bit floats hold the values as well as the file did.
    pub single_precision: bool,
    pub warnings: Vec<Warning>,
    pub report: Report,
    /// Those of the files given that it is read from.
    pub files: Vec<InputFile>,
    /// Whether the file says how many µV its numbers are.
    pub states_unit: bool,
    /// What `events` could name in the file itself.
    pub event_names: Vec<String>,
}

pub fn open(given: Vec<Member>, options: &UploadOptions, probe: Option<Probe>, scratch: &Scratch) -> Result<Opened> {
    let trial_ms = trial_window(options)?;
    let probe = probe::named(probe, options)?;
    let mut files = unpack(given, scratch)?;
    let events_file = options.events.as_deref().and_then(|name| take_named(&mut files, name));
    let sent_probe = probe::from_set(&mut files, options, scratch)?;
    let probe = probe.or(sent_probe.as_ref().map(|sent| sent.probe.clone()));
    let reading = Reading::new(&files, options, probe.as_ref().map(Probe::channels), scratch);
    let mut source = readers::open(&reading)?;
    require_data(&source)?;
    if let Some(sent) = sent_probe {
        source.notes.took(format!("positions from {}", quoted(options.probe_file.as_deref().unwrap_or_default())));
        let of_probe = sent.probe.warnings();
        source.notes.warnings.extend(sent.warnings.into_iter().filter(|warning| !of_probe.contains(warning)));
    }

    let pulse_column = line_number(options, "channel", 0..source.counts.shape()[1] as u16)?.map(usize::from);
    source.channels.iter_mut().for_each(|channel| channel.used &= Some(channel.column) != pulse_column);
    let wires = wiring::of(&mut source, probe.as_ref().map(Probe::channels), options)?;
    let part = probe.as_ref().and_then(Part::of_probe);
    let is_from_file = probe.is_none() || options.probe_file.is_some();
    let probe = probe::of_channels(&mut source, &wires, probe, options)?;
    if is_from_file {
        probe.require_short_names()?;
    }
    let channels: Vec<Channel> = wires.iter().map(|wire| source.channels[wire.electrode].clone()).collect();
    let lfp = Arc::new(scale::in_microvolts(&mut source, &channels, options)?);

    let sampling = Sampling::of(&mut source, options)?;
    let delays_ms = delays::to_correct(&mut source, &wires, part, sampling.rate_hz(), options);
    let (mut recording, reach_ms) = sampling.recording(lfp, probe, delays_ms, &mut source, options)?;
    recording.invalid_channels = (0..channels.len()).filter(|&channel| !channels[channel].is_valid).collect();
    if let Some(column) = pulse_column {
        source.events = Some(sampling.pulses(&*source.counts, column)?);
    }
    recording.conditions = source.conditions.take();
    match (events(&mut source, events_file.as_ref(), &sampling, &reading)?, trial_ms) {
        (Some(events), Some(trial_ms)) => {
            recording = sampling.cut(&recording, events, trial_ms, reach_ms, &mut source.notes)?
        }
        (Some(events), None) => return Err(missing(GO_TOGETHER).asking(events.question_of_trials())),
        (None, _) => sampling.warn_of_gaps(recording.time, reach_ms, &mut source.notes),
    }
    require_within_limit(&recording, scratch)?;
    require_conditions(recording.conditions.iter().flatten())?;
    source.notes.report.relies_on_rate =
        trial_ms.is_some() || options.downsample_to_hz.or(options.from_ms).or(options.to_ms).is_some();
    let mut warnings = source.notes.warnings;
    warnings.extend(recording.probe.warnings());
    Ok(Opened {
        recording,
        single_precision: source.single_precision,
        warnings,
        report: source.notes.report,
        files: Vec::new(),
        states_unit: source.unit_uv.is_some(),
        event_names: source.event_names,
    })
}

fn trial_window(options: &UploadOptions) -> Result<Option<[f64; 2]>> {
    match (&options.events, &options.trial_ms) {
        // Events without a window are refused once they have been read, so that the refusal can propose one.
        (_, None) => Ok(None),
        (Some(_), Some(text)) => parse_window("trial_ms", text).map(Some),
        (None, Some(_)) => Err(missing(GO_TOGETHER)),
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

/// On the clock of the file.
fn events(
    source: &mut Source,
    file: Option<&Member>,
    sampling: &Sampling,
    reading: &Reading,
) -> Result<Option<Events>> {
    let Some(name) = &reading.options.events else {
        source.notes.left_out_all("events, which events and trial_ms would cut trials around", &source.event_names);
        return Ok(None);
    };
    if let Some(file) = file {
        let (events, doubt) = Events::read(file, reading.options, reading.scratch)?;
        source.notes.warnings.extend(doubt);
        return Ok(Some(sampling.to_file_clock(events)));
    }
    source.events.take().map(Some).ok_or_else(|| {
        let own = list_some(&source.event_names);
        let own = if own.is_empty() { own } else { format!(", or one of {own}") };
        Error::invalid(format!(
            "events is {}; give the name of a table sent with the data, an array of the file, channel:N for \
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
