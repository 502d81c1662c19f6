//! Picks the recording out of a file of named arrays.

use std::sync::Arc;

use serde_json::json;

use super::{eeglab, fieldtrip};
use crate::domain::{Action, Code, Error, MAX_CHANNELS, Question, Result, Traces, list_some};
use crate::formats::Events;
use crate::formats::arrays::{Array, Joined};
use crate::formats::positions::coordinates;
use crate::formats::refusal::{ambiguous, mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::timeline::Timeline;
use crate::formats::units::{TIME, time_unit_question};
use crate::formats::variables::{Value, describe};

/// The most arrays that `variable` may stack.
const MAX_STACKED: usize = 64;
/// What labs call the sampling rate.
const RATE_NAMES: [&str; 11] = [
    "fs",
    "Fs",
    "FS",
    "sr",
    "srate",
    "fsample",
    "sampleRate",
    "samplingRate",
    "sample_rate",
    "sampling_rate",
    "sampling_rate_hz",
];

pub fn open(root: &Value, reading: &Reading) -> Result<Source> {
    reading.uses(&["variable"]);
    let mut source = match reading.options.variable.as_deref() {
        Some(paths) if paths.contains(',') => {
            let arrays = paths.split(',').take(MAX_STACKED + 1).map(|path| root.named_array("variable", path));
            let arrays: Vec<&Array> = arrays.collect::<Result<_>>()?;
            if arrays.len() > MAX_STACKED {
                return Err(Error::invalid(format!("variable names more than {MAX_STACKED} arrays; name fewer")));
            }
            let mut source = joined(&arrays, 1, reading)?;
            source.notes.took(format!("the arrays {paths}, stacked as channels"));
            source
        }
        Some(path) => within(root, root.named("variable", path)?, path, reading)?,
        None => within(root, root, "", reading)?,
    };
    if matches!(source.clock, Clock::Unstated) {
        source.clock = root.number_field("sampling_rate_hz").map_or(Clock::Unstated, Clock::RateHz);
        source.start_ms = root.number_field("start_ms").or(reading.options.start_ms).unwrap_or_default();
    }
    take_positions(root, reading, &mut source)?;
    take_events(root, reading, &mut source)?;
    if let Value::Record(fields) = root {
        let names = fields.iter().map(|(name, value)| match value.array() {
            Some(array) => array.number().map_or(format!("{name} ({array})"), |number| format!("{name} = {number}")),
            None => name.clone(),
        });
        source
            .hints
            .push(format!("the file has {}; positions_variable takes positions from an array", list_some(names)));
    }
    Ok(source)
}

/// The recording that `value` is, or the only one that it holds.
fn within(root: &Value, value: &Value, path: &str, reading: &Reading) -> Result<Source> {
    let mut structures = Vec::new();
    value.walk(path, &mut |path, value| {
        let is_structure = fieldtrip::recognises(value) || eeglab::recognises(value);
        structures.extend(is_structure.then(|| (path.to_owned(), value)));
        !is_structure
    });
    let cells: Option<Vec<&Array>> = value.items().iter().map(Value::array).collect();
    let (mut source, taken) = match (&structures[..], value, cells) {
        ([(path, structure)], ..) => {
            let open = if eeglab::recognises(structure) { eeglab::open } else { fieldtrip::open };
            (
                open(structure, reading)?,
                format!("the structure {}", if path.is_empty() { "at the top level" } else { path }),
            )
        }
        ([_, ..], ..) => {
            let paths = list_some(structures.iter().map(|(path, _)| path));
            return Err(ambiguous(format!("the file holds several recordings; give variable as one of {paths}"))
                .asking(Question::new("variable").among(structures.iter().map(|(path, _)| path))));
        }
        ([], Value::Numbers(array), _) => {
            (of_array(root, array, path, reading)?, format!("the array {}", format!("{path} ({array})").trim()))
        }
        ([], Value::List(_), Some(cells)) => (joined(&cells, 0, reading)?, format!("the cells of {path}, as trials")),
        _ => return only_array(root, value, path, reading),
    };
    source.notes.took(taken);
    Ok(source)
}

fn only_array(root: &Value, value: &Value, path: &str, reading: &Reading) -> Result<Source> {
    let mut arrays = value.arrays(path, |array| array.len() > 1);
    arrays.retain(|(path, _)| path != "positions_um" && Some(path) != reading.options.positions_variable.as_ref());
    let all = arrays.clone();
    let fits_probe = |array: &Array| reading.probe_channels.is_some_and(|channels| array.shape.contains(&channels));
    for fits in [&(|array: &Array| array.rank() > 1) as &dyn Fn(&Array) -> bool, &fits_probe] {
        if arrays.iter().any(|(_, array)| fits(array)) {
            arrays.retain(|(_, array)| fits(array));
        }
    }
    match &arrays[..] {
        [(path, array)] => {
            let mut source = of_array(root, array, path, reading).map_err(|error| error.within(path))?;
            source.notes.took(format!("the array {path} ({array})"));
            source
                .notes
                .left_out_all("other arrays", all.iter().map(|(other, _)| other).filter(|other| *other != path));
            Ok(source)
        }
        [] => Err(Error::new(
            Code::TooLittleData,
            format!("no array of real numbers was found, only {}; save the LFP as one", value.contents()),
        )),
        _ => {
            let (listed, names) = (describe(&arrays), arrays.iter().map(|(path, _)| path));
            let question = Question::new("variable").among(names).because(format!("the LFP could be any of {listed}"));
            Err(ambiguous(format!("several arrays could be the LFP; give variable as one of {listed}"))
                .asking(question))
        }
    }
}

/// An array, with what the struct that holds it says of its times.
fn of_array(root: &Value, array: &Array, path: &str, reading: &Reading) -> Result<Source> {
    let mut source = reading.source_of(array)?;
    let (parent, name) = path.rsplit_once(['.', '/']).unwrap_or(("", path));
    let Ok(parent) = root.named("variable", parent) else { return Ok(source) };
    if name == "data" && parent.field("samplingRate").is_some() {
        take_buzcode_clock(parent, &mut source)?;
    } else if let Some((name, rate_hz)) = RATE_NAMES.iter().find_map(|name| Some((name, parent.number_field(name)?))) {
        // Such a field may be the rate of other data, so it is not used unasked.
        source.hints.push(format!("{name} beside the array is {rate_hz}"));
        source.likely_rate_hz = Some(rate_hz);
        if let Some(given_hz) =
            reading.options.sampling_rate_hz.filter(|given_hz| (given_hz / rate_hz - 1.0).abs() > 1e-3)
        {
            let detail = format!(
                "sampling_rate_hz is {given_hz} and was used, but {name} beside the array is {rate_hz}; check which holds"
            );
            source.notes.advise(
                "rates_differ",
                detail,
                [Action::Read.setting(format!("Read at {rate_hz} Hz"), json!({"sampling_rate_hz": rate_hz}))],
            );
        }
    }
    Ok(source)
}

/// buzcode keeps `samplingRate` and `timestamps`, in seconds, beside `data`.
fn take_buzcode_clock(lfp: &Value, source: &mut Source) -> Result<()> {
    let Some(rate_hz) = lfp.number_field("samplingRate") else { return Ok(()) };
    source.clock = Clock::RateHz(rate_hz);
    let Some(times) = lfp.array_field("timestamps").filter(|times| times.len() > 1) else { return Ok(()) };
    let (mut timeline, samples) = (Timeline::listed(&*times.trace()?, 1e3)?, source.counts.shape()[2]);
    if times.len() != samples || (timeline.rate_hz / rate_hz - 1.0).abs() > 1e-3 {
        return Err(mismatch(format!(
            "timestamps has {} times at {} Hz, but data has {samples} samples and samplingRate is {rate_hz}; check axes, \
             or save the struct without the field that is wrong",
            times.len(),
            timeline.rate_hz
        )));
    }
    timeline.rate_hz = rate_hz;
    source.take_timeline(timeline);
    Ok(())
}

/// Arrays laid end to end as trials (axis 0) or channels (axis 1).
fn joined(arrays: &[&Array], axis: usize, reading: &Reading) -> Result<Source> {
    let parts: Vec<Arc<dyn Traces>> = arrays.iter().map(|array| reading.orient(array)).collect::<Result<_>>()?;
    let agrees =
        |part: &Arc<dyn Traces>| (0..3).all(|other| other == axis || part.shape()[other] == parts[0].shape()[other]);
    if let Some(odd) = parts.iter().position(|part| !agrees(part)) {
        return Err(mismatch(format!(
            "the arrays of variable cannot be joined, since one is {} and another {}; name one, or give axes",
            arrays[0], arrays[odd]
        )));
    }
    Source::new(Arc::new(Joined::new(parts, axis)), arrays.iter().all(|array| array.element.fits_single()))
}

/// From an array of times, with any labels from an array or a cell array beside it.
fn take_events(root: &Value, reading: &Reading, source: &mut Source) -> Result<()> {
    let (options, path) = (reading.options, reading.options.events.as_deref().filter(|_| source.events.is_none()));
    let Some((path, times)) = path.and_then(|path| Some((path, root.named_array("events", path).ok()?))) else {
        return Ok(());
    };
    let Some(unit_ms) = TIME.in_heading(path).or(TIME.given("time_unit", options.time_unit.as_deref())?) else {
        return Err(missing(format!(
            "the event times in {} have no unit; give time_unit=s or time_unit=ms",
            quoted(path)
        ))
        .asking(time_unit_question()));
    };
    times.trace().map_err(|error| error.within("events"))?;
    let labels = |path: &str| match root.named("condition_column", path)? {
        Value::Numbers(array) => Ok(array.numbers()?.iter().map(f64::to_string).collect()),
        cells => cells.items().iter().map(Value::label).collect::<Option<_>>().ok_or_else(|| {
            Error::invalid(format!("condition_column is {}; name numbers, or a cell array of text", quoted(path)))
        }),
    };
    let conditions = options.condition_column.as_deref().map(labels).transpose()?;
    let mut others = Vec::new();
    root.walk("", &mut |other, value| {
        let length = value.array().map_or(value.items().len(), Array::len);
        others.extend((other != path && length == times.len() && others.len() < 100).then(|| other.to_owned()));
        matches!(value, Value::Record(_))
    });
    let others = others.into_iter().filter_map(|other| Some((other.clone(), labels(&other).ok()?)));
    let events = Events::new(times.numbers()?.iter().map(|time| time * unit_ms).collect(), conditions)?;
    source.events = Some(events.beside(others, options));
    Ok(())
}

fn take_positions(root: &Value, reading: &Reading, source: &mut Source) -> Result<()> {
    let options = reading.options;
    let has_other = reading.probe_channels.is_some() || options.spacing_um.is_some();
    let path = match options.positions_variable.as_deref() {
        Some(path) => path,
        None if root.array_field("positions_um").is_some() && !has_other => "positions_um",
        None => {
            let holds_enough = |array: &Array| {
                let rows = match array.shape[..] {
                    [rows] | [1..=3, rows @ (4..)] | [rows, 1..=3] => rows,
                    _ => 0,
                };
                (source.channels.len()..=MAX_CHANNELS).contains(&rows) && rows != source.counts.shape()[2]
            };
            source.position_arrays = root.arrays("", holds_enough).into_iter().map(|(path, _)| path).collect();
            return Ok(());
        }
    };
    let array = root.named_array("positions_variable", path)?;
    reading.uses(&["position_rows"]);
    let positions = coordinates(array, path, options.position_rows.as_deref(), reading.position_unit_um()?)?;
    let channels = source.channels.len();
    if positions.len() != channels {
        return Err(mismatch(format!(
            "the recording has {channels} channels but {} gives {} positions; pick those of the channels, in their order, \
             with position_rows, or stack arrays with variable=a,b",
            quoted(path),
            positions.len()
        )).asking(Question::new("position_rows").among([format!("0:{channels}"), format!("-{channels}:"), "::-1".into()])));
    }
    source.channels.iter_mut().zip(positions).for_each(|(channel, position)| channel.position_um = Some(position));
    Ok(())
}
