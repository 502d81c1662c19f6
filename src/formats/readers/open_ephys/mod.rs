//! Open Ephys binary: structure.oebin, and a folder of interleaved int16 for each stream.

pub mod continuous;
mod settings;
mod structure;
mod ttl;

use super::format::{Format, Reader, split_path};
use super::frames::Sizes;
use super::{raw, streams};
use crate::domain::{Error, Result, list_some};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Array, Element, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::Events;
use crate::formats::notes::Notes;
use crate::formats::numbering::numbered;
use crate::formats::refusal::{ambiguous, mismatch, missing, quoted};
use crate::formats::source::{Delays, Reading, Source};
use crate::formats::text::{head_text, json_fields, whole_text, xml_document};
use crate::formats::timeline::Timeline;
use structure::{Column, Listed, Stream, Structure, array_at, sample_numbers};

pub const FORMAT: Format =
    Format { partners, is_companion, ..Format::new("open_ephys", "Open Ephys binary", recognises, Reader::Set(open)) };

fn recognises(head: &[u8]) -> bool {
    let Some(text) = head_text(head) else { return false };
    let has_key = |key: &str| text.contains(&format!("\"{key}\""));
    (text.trim_start().starts_with('{') && has_key("GUI version")) || (has_key("continuous") && has_key("folder_name"))
}

fn is_companion(file: &Member) -> bool {
    let is_inside = file.folder().split('/').any(|folder| ["continuous", "events", "spikes"].contains(&folder));
    let names = ["settings", "sync_messages", "timestamps.npy", "sample_numbers.npy", "synchronized_timestamps.npy"];
    is_inside || names.iter().any(|name| file.file_name().starts_with(name))
}

/// A name with no extension is taken for a folder.
fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    match split_path(path) {
        (folder, "structure.oebin") => [folder.into()].into_iter().chain(settings::path(path)).collect(),
        (_, name) => settings::path(path).into_iter().filter(|_| !name.contains('.')).collect(),
    }
}

fn open(headers: &[&Member], reading: &Reading) -> Result<Source> {
    let parse = |header: &&Member| json_fields(&header.open()?).map_err(|error| header.blame(error));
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
            let folder = format!("{}continuous/{}/", header.folder(), stream.folder());
            let siblings = structure.continuous.iter().take(256).map(Stream::folder).collect();
            Listed { stream, root: header.folder(), folder, siblings }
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
    let (samples, mut notes) = (samples.open()?, Notes::default());
    let numbers = checked_sample_numbers(listed, samples.len() / 2, reading, &mut notes)?;
    let mut source = Source {
        notes,
        is_as_acquired: true,
        ..raw::frames(samples, Element::little(Kind::I16), stream.num_channels)?
    };
    source.channels.retain(|channel| stream.channels[channel.column].is_electrode());
    source.channels.iter_mut().for_each(|channel| channel.gain = stream.channels[channel.column].bit_volts);
    source.unit_uv = Some(1.0);
    let others = stream.channels.iter().filter(|column| !column.is_electrode());
    source.notes.left_out_all("channels that are not electrodes", others.map(|column| quoted(&column.channel_name)));
    take_settings(listed, reading, &mut source)?;

    let timeline = match numbers.as_ref().filter(|numbers| numbers.len() == source.counts.shape()[2]) {
        Some(numbers) => Timeline::counted(&*numbers.trace()?, stream.sample_rate).map_err(|error| {
            Error::new(
                error.code,
                format!("{error}, or leave sample_numbers.npy out to read the samples one after another"),
            )
        })?,
        None => Timeline::even(0.0, stream.sample_rate, source.counts.shape()[2]),
    };
    if let Some(sample) = timeline.restart() {
        let detail = format!(
            "the counts in sample_numbers.npy start again at sample {sample}, so what follows was put right after it"
        );
        source.notes.warn("sample_numbers", detail);
    }
    if let Some(column) = stream.channels.iter().position(Column::is_sync) {
        source.event_names.push("sync".into());
        if reading.options.events.as_deref() == Some("sync") {
            source.events = Some(Events::rising(&*source.counts, column, u16::MAX, |sample| timeline.time_ms(sample))?);
        }
    }
    ttl::take(listed, numbers.as_ref(), &timeline, reading, &mut source)?;
    source.take_timeline(timeline);
    Ok(source)
}

/// The stream's sample numbers, once they or its timestamps have shown that its `values` are as wide as the header says.
fn checked_sample_numbers(listed: &Listed, values: u64, reading: &Reading, notes: &mut Notes) -> Result<Option<Array>> {
    let stream = listed.stream;
    let gain = stream.channels.first().map_or(1.0, |column| column.bit_volts);
    let raw_options = format!("scale={gain}&sampling_rate_hz={}", stream.sample_rate);
    for other_file in ["sample_numbers.npy", "timestamps.npy"] {
        if let Some(times) = array_at(&format!("{}{other_file}", listed.folder), reading)? {
            let sizes = Sizes { samples_file: "continuous.dat", values, other_file, samples: times.len() as u64 };
            sizes.agree(stream.num_channels, &raw_options, notes)?;
            break;
        }
    }
    sample_numbers(&listed.folder, reading)
}

fn take_settings(listed: &Listed, reading: &Reading, source: &mut Source) -> Result<()> {
    let (stream, path) = (listed.stream, settings::path(listed.root).unwrap_or("settings.xml".into()));
    let name = path.rsplit('/').next().unwrap_or_default();
    let files = reading.files.iter().filter(|file| file.file_name() == name && listed.root.starts_with(file.folder()));
    let file = files.max_by_key(|file| file.name.len());
    let xml = file.map(|file| whole_text(&file.open()?)).transpose()?;
    let parsed = file.zip(xml.as_ref()).map(|(file, xml)| xml_document(xml).map_err(|error| file.blame(error)));
    let document = parsed.transpose()?;

    let electrodes: Vec<&Column> = source.channels.iter().map(|channel| &stream.channels[channel.column]).collect();
    let names: Vec<&str> = electrodes.iter().map(|column| column.channel_name.as_str()).collect();
    if stream.folder_name.contains("Neuropix") || stream.folder_name.starts_with("OneBox") {
        source.delays = Delays::Unknown(format!("the probe is not known; send {name}, or give layout"));
    }
    let described = settings::Stream {
        name: &stream.stream_name,
        folder: stream.folder(),
        rate_hz: stream.sample_rate,
        channel_names: names.clone(),
    };
    match &document {
        Some(document) if settings::describe(document, &described, source) => {
            source.notes.took(format!("the probe of {}", file.map_or(name, |file| &file.name)))
        }
        Some(_) => source.hints.push(format!("{name} has no positions that can be matched to these channels")),
        None => source.hints.push(format!("or send {name}, which has the positions of Neuropixels probes")),
    }
    source.doubt_numbering(names.iter().copied(), reading.options);
    if let Some(keys) =
        names.iter().map(|name| numbered(name)).collect::<Option<Vec<_>>>().filter(|_| reading.options.layout.is_some())
    {
        source.doubt_order(
            &keys,
            "a Channel Map has put the channels out of the order of their numbers",
            reading.options,
        );
    }
    if electrodes.iter().any(|column| column.history.contains("Bandpass Filter")) {
        match document.and_then(|document| settings::low_cut_hz(&document, &stream.stream_name)) {
            Some(cutoff_hz) => source.note_high_pass(cutoff_hz, "a Bandpass Filter"),
            None => source.notes.warn(
                "high_passed",
                "a Bandpass Filter came before the Record Node; check that its low cut left the LFP",
            ),
        }
    }
    Ok(())
}
