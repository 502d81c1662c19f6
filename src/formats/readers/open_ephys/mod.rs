//! Open Ephys binary: structure.oebin, and a folder of interleaved int16 for each stream.

mod settings;

use serde::Deserialize;

use super::format::{Format, Reader, split_path};
use super::{npy, raw, streams};
use crate::domain::{Result, list_some};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Array, Element, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_number};
use crate::formats::refusal::{ambiguous, damaged, mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{head_text, json_document, whole_text};
use crate::formats::timeline::Timeline;
use crate::formats::units::VOLTAGE;

pub const FORMAT: Format =
    Format { partners, ..Format::new("open_ephys", "Open Ephys", recognises, Reader::Set(open)) };

#[derive(Deserialize)]
struct Structure {
    continuous: Vec<Stream>,
}

#[derive(Deserialize)]
struct Stream {
    folder_name: String,
    sample_rate: f64,
    #[serde(default)]
    stream_name: String,
    num_channels: usize,
    channels: Vec<Column>,
}

#[derive(Deserialize)]
struct Column {
    channel_name: String,
    bit_volts: f64,
    #[serde(default)]
    units: String,
}

impl Column {
    fn is_sync(&self) -> bool {
        self.channel_name.to_uppercase().contains("SYNC")
    }

    /// The other channels are in volts, whether or not `units` says so.
    fn is_electrode(&self) -> bool {
        let name = self.channel_name.to_uppercase();
        let is_other = self.is_sync() || name.contains("ADC") || name.contains("AUX") || name.starts_with("AI");
        !is_other && (self.units.is_empty() || VOLTAGE.size(&self.units) == Some(1.0))
    }
}

/// A stream of one recording, and where its files are.
struct Listed<'a> {
    stream: &'a Stream,
    /// The folder of structure.oebin.
    root: &'a str,
    /// The folder of continuous.dat.
    folder: String,
}

impl Listed<'_> {
    fn name(&self) -> String {
        format!("{}{}", self.root, self.stream.folder_name.trim_end_matches('/'))
    }

    fn has_electrodes(&self) -> bool {
        self.stream.channels.iter().any(Column::is_electrode)
    }
}

fn recognises(head: &[u8]) -> bool {
    let Some(text) = head_text(head) else { return false };
    let has_key = |key: &str| text.contains(&format!("\"{key}\""));
    (text.trim_start().starts_with('{') && has_key("GUI version")) || (has_key("continuous") && has_key("folder_name"))
}

/// A name with no extension is taken for a folder.
fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    match split_path(path) {
        (folder, "structure.oebin") => [folder.into()].into_iter().chain(settings::path(path)).collect(),
        (_, name) => settings::path(path).into_iter().filter(|_| !name.contains('.')).collect(),
    }
}

fn open(headers: &[&Member], reading: &Reading) -> Result<Source> {
    let parse = |header: &&Member| {
        let structure = json_document(&header.open()?).and_then(|document| {
            serde_path_to_error::deserialize(document)
                .map_err(|cause| damaged(format!("{cause}; send it as it was written")))
        });
        structure.map_err(|error| header.blame(error))
    };
    let structures: Vec<Structure> = headers.iter().map(parse).collect::<Result<_>>()?;
    let (present, absent) = locate(headers, &structures, reading)?;
    let names: Vec<String> = present.iter().map(Listed::name).collect();
    let is_usual = |index: usize| {
        let lf_band = names[index].strip_suffix("-AP").map(|probe| format!("{probe}-LFP"));
        present[index].has_electrodes() && lf_band.is_none_or(|name| !names.contains(&name))
    };
    let chosen = streams::choose(&names, is_usual, reading)?;
    let mut source = open_stream(&present[chosen], reading).map_err(|error| error.within(&names[chosen]))?;
    streams::report(&names, chosen, &mut source.notes);
    source.notes.left_out_all("streams that are listed but were not sent", absent);
    Ok(source)
}

/// The streams that have a continuous.dat, and the names of those that do not.
fn locate<'a>(
    headers: &[&'a Member],
    all: &'a [Structure],
    reading: &Reading,
) -> Result<(Vec<Listed<'a>>, Vec<String>)> {
    let listed = headers.iter().zip(all).flat_map(|(header, structure)| {
        structure.continuous.iter().take(256).map(|stream| {
            let folder = format!("{}continuous/{}/", header.folder(), stream.folder_name.trim_end_matches('/'));
            Listed { stream, root: header.folder(), folder }
        })
    });
    let has_samples = |folder: &str| reading.file(&format!("{folder}continuous.dat")).is_some();
    let (present, mut absent): (Vec<Listed>, Vec<Listed>) = listed.partition(|listed| has_samples(&listed.folder));
    let names: Vec<String> = absent.iter().map(Listed::name).collect();
    if !present.is_empty() {
        return Ok((present, names));
    }
    // Multipart often drops the folders. One loose continuous.dat can then be any of the streams.
    let loose: Vec<&Member> = reading.files.iter().filter(|file| file.file_name() == "continuous.dat").collect();
    let ([file], false) = (&loose[..], absent.is_empty()) else {
        return Err(missing(format!(
            "no continuous.dat was found for the streams {}; send the recording's folder as a zip",
            list_some(names)
        )));
    };
    if let Some(named) = absent.iter().position(|listed| file.folder().ends_with(&listed.stream.folder_name)) {
        absent = vec![absent.swap_remove(named)];
    }
    if reading.options.variable.is_none() && absent.iter().filter(|listed| listed.has_electrodes()).count() > 1 {
        return Err(ambiguous(format!(
            "continuous.dat came without its folder; say which stream it is with variable: {}",
            list_some(names)
        )));
    }
    Ok((absent.into_iter().map(|listed| Listed { folder: file.folder().into(), ..listed }).collect(), Vec::new()))
}

fn open_stream(listed: &Listed, reading: &Reading) -> Result<Source> {
    let stream = listed.stream;
    let samples = reading.file(&format!("{}continuous.dat", listed.folder));
    let Some(samples) = samples.filter(|_| stream.num_channels == stream.channels.len()) else {
        let (stated, found) = (stream.num_channels, stream.channels.len());
        return Err(mismatch(format!(
            "num_channels is {stated} but {found} are listed; send the file as it was written"
        )));
    };
    let mut source = raw::frames(samples.open()?, Element::little(Kind::I16), stream.num_channels)?;
    source.channels.retain(|channel| stream.channels[channel.column].is_electrode());
    source.channels.iter_mut().for_each(|channel| channel.gain = stream.channels[channel.column].bit_volts);
    source.unit_uv = Some(1.0);
    let others = stream.channels.iter().filter(|column| !column.is_electrode());
    source.notes.left_out_all("channels that are not electrodes", others.map(|column| quoted(&column.channel_name)));
    take_settings(listed, reading, &mut source)?;

    let (numbers, count) = (sample_numbers(&listed.folder, reading)?, source.counts.shape()[2]);
    let timeline = match &numbers {
        Some(numbers) if numbers.len() == count => Timeline::counted(&*numbers.trace()?, stream.sample_rate)?,
        Some(numbers) => {
            let detail =
                format!("there are {} sample numbers for {count} samples, so gaps cannot be found", numbers.len());
            source.notes.warn("sample_numbers", detail);
            Timeline::even(0.0, stream.sample_rate, count)
        }
        None => Timeline::even(0.0, stream.sample_rate, count),
    };
    if let Some(column) = stream.channels.iter().position(Column::is_sync) {
        source.event_names.push("sync".into());
        if reading.options.events.as_deref() == Some("sync") {
            source.events = Some(Events::rising(&*source.counts, column, u16::MAX, |sample| timeline.time_ms(sample))?);
        }
    }
    take_ttl(listed, numbers.as_ref(), reading, &mut source)?;
    source.clock = Clock::counted(timeline);
    Ok(source)
}

fn array_at(name: &str, reading: &Reading) -> Result<Option<Array>> {
    reading.file(name).map(|file| npy::array(&file.open()?).map_err(|error| file.blame(error))).transpose()
}

/// Before version 0.6 they were in timestamps.npy, which has since held seconds as floats.
fn sample_numbers(folder: &str, reading: &Reading) -> Result<Option<Array>> {
    match array_at(&format!("{folder}sample_numbers.npy"), reading)? {
        None => {
            Ok(array_at(&format!("{folder}timestamps.npy"), reading)?.filter(|array| array.element.kind == Kind::I64))
        }
        numbers => Ok(numbers),
    }
}

fn take_settings(listed: &Listed, reading: &Reading, source: &mut Source) -> Result<()> {
    let path = settings::path(listed.root).unwrap_or("settings.xml".into());
    let name = path.rsplit('/').next().unwrap_or_default();
    let files = reading.files.iter().filter(|file| file.file_name() == name && listed.root.starts_with(file.folder()));
    let Some(file) = files.max_by_key(|file| file.name.len()) else {
        source.hints.push(format!("or send {name}, which has the positions of Neuropixels probes"));
        return Ok(());
    };
    let stream = listed.stream;
    let names: Vec<&str> = stream.channels.iter().map(|column| column.channel_name.as_str()).collect();
    let (xml, is_lf_band) = (whole_text(&file.open()?)?, stream.sample_rate < 5000.0);
    match settings::describe(&xml, &stream.stream_name, &names, is_lf_band, source) {
        Ok(true) => source.notes.took(format!("the probe of {}", file.name)),
        Ok(false) => source.hints.push(format!("{name} has no positions that can be matched to these channels")),
        Err(error) => return Err(file.blame(error)),
    }
    Ok(())
}

/// A state is a line's number, negative when it falls. Events count samples from the start of acquisition.
fn take_ttl(listed: &Listed, numbers: Option<&Array>, reading: &Reading, source: &mut Source) -> Result<()> {
    let events = format!("{}events/{}/TTL", listed.root, listed.stream.folder_name.trim_end_matches('/'));
    let is_states = |file: &&Member| file.name.starts_with(&events) && file.file_name().ends_with("states.npy");
    let Some(file) = reading.files.iter().find(is_states) else { return Ok(()) };
    source.event_names.push("ttl:1 to ttl:256".into());
    let Some(line) = line_number(reading.options, "ttl", 1..257)? else { return Ok(()) };
    let first =
        numbers.filter(|numbers| numbers.len() > 0).map(|numbers| numbers.trace()?.read(0..1, 0..1)).transpose()?;
    let (Some(first), Some(when)) = (first, sample_numbers(file.folder(), reading)?) else {
        return Err(missing(
            "the events need sample_numbers.npy, of the stream and of the events; send the whole folder",
        ));
    };
    let (states, when) = (npy::array(&file.open()?)?.numbers()?, when.numbers()?);
    if states.len() != when.len() {
        return Err(file.blame(mismatch(format!(
            "there are {} states for {} times; copy them again",
            states.len(),
            when.len()
        ))));
    }
    let rising = when.iter().zip(states).filter(|(_, state)| *state == f64::from(line));
    let times_ms = rising.map(|(number, _)| (number - first[[0, 0, 0]]) * 1e3 / listed.stream.sample_rate);
    source.events = Some(Events::new(times_ms.collect(), None)?);
    Ok(())
}
