//! TTL edges, which each processor keeps in a folder of its own for each stream.

use super::structure::{Listed, array_at, sample_numbers};
use crate::domain::{Error, Result, Traces, list_some};
use crate::formats::arrays::{Array, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_in};
use crate::formats::readers::npy;
use crate::formats::refusal::{ambiguous, mismatch, missing, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::Timeline;

/// The states of some lines, and the processor and stream that they are of.
struct Log<'a> {
    states: &'a Member,
    /// Such as `Crossing_Detector-108.ProbeA-LFP`.
    folder: &'a str,
    /// Whether it counts the samples of the stream that is read.
    shares_clock: bool,
}

/// `events=ttl:1` takes the stream's own line, or else that of the one other processor on the stream where it rises.
/// `ttl:1@NAME` takes that of the folder whose name holds `NAME`.
pub fn take(
    listed: &Listed,
    numbers: Option<&Array>,
    timeline: &Timeline,
    reading: &Reading,
    source: &mut Source,
) -> Result<()> {
    let (own, logs) = (listed.stream.folder(), logs(listed, reading));
    for log in &logs {
        let from = if log.folder == own { String::new() } else { format!("@{}", log.folder) };
        source.event_names.push(format!("ttl:1{from} to ttl:256{from}"));
    }
    let wanted = reading.options.events.as_deref().filter(|_| !logs.is_empty()).unwrap_or_default();
    let (wanted, named) = wanted.split_once('@').map_or((wanted, None), |(line, named)| (line, Some(named)));
    let Some(line) = line_in(wanted, "ttl", 1..257)? else { return Ok(()) };
    let (log, rising) = choose(&logs, own, named, line)?;
    source.notes.took(format!("the rising edges of line {line} in {}", log.states.folder()));
    let pick = |times: Array| match times.numbers()? {
        times if times.len() == rising.len() => {
            Ok(times.into_iter().zip(&rising).filter(|pair| *pair.1).map(|pair| pair.0))
        }
        times => Err(log.states.blame(mismatch(format!(
            "there are {} states for {} times; copy them again",
            rising.len(),
            times.len()
        )))),
    };
    let times_ms = if log.shares_clock {
        timeline.require_one_clock()?;
        let (Some(numbers), Some(when)) =
            (numbers.filter(|numbers| numbers.len() > 0), sample_numbers(log.states.folder(), reading)?)
        else {
            return Err(missing(
                "the events need sample_numbers.npy, of the stream and of the events; send the whole folder",
            ));
        };
        // Events count samples from the start of acquisition.
        let first = value_at(&*numbers.trace()?, 0)?;
        pick(when)?.map(|number| (number - first) * 1e3 / listed.stream.sample_rate).collect()
    } else {
        let (stream_s, events_s) = (seconds(&listed.folder, reading)?.trace()?, seconds(log.states.folder(), reading)?);
        if stream_s.shape()[2] != source.counts.shape()[2] {
            return Err(mismatch("timestamps.npy does not have a time for each sample; copy it again"));
        }
        let detail = format!(
            "the events of {} were placed by timestamps.npy, which is right only if the Record Node showed both streams \
             as synchronised",
            quoted(log.folder)
        );
        source.notes.warn("events_on_another_clock", detail);
        pick(events_s)?.map(|time_s| time_in_stream_ms(time_s, &*stream_s, timeline)).collect::<Result<_>>()?
    };
    source.events = Some(Events::new(times_ms, None)?);
    Ok(())
}

fn logs<'a>(listed: &Listed, reading: &Reading<'a>) -> Vec<Log<'a>> {
    let (own, events) = (listed.stream.folder(), format!("{}events/", listed.root));
    let stream_of = |folder: &'_ str| folder.split_once('.').map(|(_, stream)| stream.to_owned());
    let log = |states: &'a Member| {
        let (folder, rest) = states.name.strip_prefix(&events)?.split_once('/')?;
        // Before 0.6 streams were only numbered, so a folder with samples of its own is not on this stream.
        let shares_clock = folder == own || (stream_of(folder) == stream_of(own) && !listed.siblings.contains(&folder));
        (rest.starts_with("TTL") && rest.ends_with("states.npy")).then_some(Log { states, folder, shares_clock })
    };
    reading.files.iter().filter_map(log).collect()
}

/// With whether each of its states is a rise of the line. A state is a line's number, negative when it falls.
fn choose<'a>(logs: &'a [Log], own: &str, named: Option<&str>, line: u16) -> Result<(&'a Log<'a>, Vec<bool>)> {
    let mut found = Vec::new();
    for log in logs.iter().filter(|log| named.map_or(log.shares_clock, |named| log.folder.contains(named))) {
        let states = npy::array(&log.states.open()?)
            .and_then(|states| states.numbers())
            .map_err(|error| log.states.blame(error))?;
        found.push((log, states.iter().map(|&state| state == f64::from(line)).collect::<Vec<bool>>()));
    }
    let choices =
        |logs: &mut dyn Iterator<Item = &Log>| list_some(logs.map(|log| format!("ttl:{line}@{}", log.folder)));
    found.retain(|(_, rising)| rising.contains(&true));
    let is_meant = |log: &Log| log.folder == named.unwrap_or(own);
    match (found.iter().position(|(log, _)| is_meant(log)), found.len()) {
        (Some(index), _) => Ok(found.swap_remove(index)),
        (None, 1) => Ok(found.remove(0)),
        (None, 0) => Err(Error::new(
            crate::domain::Code::EmptySelection,
            format!(
                "there are no events, since line {line} never rises there; give another line, or one of {}",
                choices(&mut logs.iter())
            ),
        )),
        _ => Err(ambiguous(format!(
            "line {line} rises in several processors; give events as one of {}",
            choices(&mut found.iter().map(|(log, _)| *log))
        ))),
    }
}

/// Since 0.6, the times on the clock that all streams share. They are -1 where the stream was not synchronised.
fn seconds(folder: &str, reading: &Reading) -> Result<Array> {
    let times = array_at(&format!("{folder}timestamps.npy"), reading)?.filter(|times| times.element.kind == Kind::F64);
    match times {
        Some(times) if times.len() > 0 && value_at(&*times.trace()?, 0)? >= 0.0 => Ok(times),
        _ => Err(missing(format!(
            "the events are on another stream's clock, and {} has no synchronised timestamps.npy; send a table of their \
             times in this stream",
            quoted(folder)
        ))),
    }
}

fn value_at(trace: &dyn Traces, index: usize) -> Result<f64> {
    Ok(trace.read(0..1, index..index + 1)?[[0, 0, 0]])
}

/// From the last sample that is not after it.
fn time_in_stream_ms(time_s: f64, stream_s: &dyn Traces, timeline: &Timeline) -> Result<f64> {
    let (mut before, mut after) = (0, stream_s.shape()[2]);
    while after - before > 1 {
        let middle = before.midpoint(after);
        if value_at(stream_s, middle)? <= time_s { before = middle } else { after = middle }
    }
    Ok(timeline.time_ms(before) + 1e3 * (time_s - value_at(stream_s, before)?))
}
