//! Intan RHD and RHS: blocks of samples after a header, or a header with one file for each signal or channel.

mod header;
mod separate;
mod signals;

use std::sync::Arc;

use super::format::{Format, Reader, split_path};
use crate::domain::{Error, Result, Traces};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Blocks, Element, Joined, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_number};
use crate::formats::notes::Notes;
use crate::formats::refusal::{ambiguous, cut_off, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::Timeline;
use header::{AMPLIFIER, DIGITAL_IN, Header, Listed, RHD, RHS};
use signals::Signals;

pub const FORMAT: Format = Format {
    partners,
    is_companion: |file| file.extension() == "dat" || file.file_name() == "settings.xml",
    ..Format::new("intan", "Intan RHD or RHS", recognises, Reader::Set(open))
};

const MICROVOLTS_PER_COUNT: f64 = 0.195;

fn recognises(head: &[u8]) -> bool {
    head.starts_with(&RHD) || head.starts_with(&RHS)
}

/// A header alone has its samples in the files beside it.
fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    match split_path(path) {
        (folder, "info.rhd" | "info.rhs") => vec![folder.into()],
        _ => Vec::new(),
    }
}

/// Several files are the consecutive parts of one recording, in the order of their names.
fn open(files: &[&Member], reading: &Reading) -> Result<Source> {
    let (header, rest) = Header::parse(files[0].open()?).map_err(|error| files[0].blame(error))?;
    let (bit, mut notes) = (line_number(reading.options, "din", 0..16)?, Notes::default());
    let signals = match files {
        [file] if rest.len() == 0 => separate::signals(&header, file.folder(), bit, reading, &mut notes)?,
        _ => blocks(&header, files, bit)?,
    };
    let samples = signals.amplifiers.shape()[2];
    let mut source = Source { notes, unit_uv: Some(1.0), ..Source::new(signals.amplifiers, true)? };
    take_amplifiers(&header, signals.zero, reading.options, &mut source);
    let timeline = match signals.sample_numbers {
        Some(numbers) => Timeline::counted(&*numbers, header.rate_hz)?,
        None => Timeline::even(0.0, header.rate_hz, samples),
    };
    if let Some(sample) = timeline.restart().filter(|_| files.len() > 1) {
        return Err(ambiguous(format!(
            "the files' sample counts start again at sample {sample}; send one recording at a time, with names that \
             sort in the order of its parts"
        )));
    }
    let inputs = header.channels[DIGITAL_IN].iter();
    source.event_names.extend(inputs.map(|input| format!("din:{} ({})", input.order, input.name)));
    if let Some((line, mask)) = signals.line {
        source.events = Some(Events::rising(&*line, 0, mask, |sample| timeline.time_ms(sample))?);
    }
    source.take_timeline(timeline);
    Ok(source)
}

fn take_amplifiers(header: &Header, zero: f64, options: &UploadOptions, source: &mut Source) {
    let amplifiers = &header.channels[AMPLIFIER];
    let port = |amplifier: &Listed| amplifier.name.split('-').next().unwrap_or_default().to_owned();
    source.channels.truncate(amplifiers.len());
    for (channel, amplifier) in source.channels.iter_mut().zip(amplifiers) {
        (channel.gain, channel.offset) = (MICROVOLTS_PER_COUNT, -MICROVOLTS_PER_COUNT * zero);
        channel.group = Some(format!("port {}", port(amplifier)));
    }
    if let [first, .., last] = &amplifiers[..] {
        source.notes.took(format!("the amplifier channels {} to {}", quoted(&first.name), quoted(&last.name)));
    }
    let others = header.channels[AMPLIFIER + 1..].iter().flatten();
    source.notes.left_out_all("other channels", others.map(|other| quoted(&other.name)));
    source.note_high_pass(header.high_pass_hz, "the Intan amplifier");
    source.doubt_numbering(amplifiers.iter().map(|amplifier| amplifier.name.as_str()), options);
    if options.spacing_um.is_some() {
        let places: Vec<_> = amplifiers.iter().map(|amplifier| (port(amplifier), amplifier.custom_order)).collect();
        source.doubt_order(&places, "the header gives the channels custom numbers", options);
    }
}

fn blocks(header: &Header, files: &[&Member], bit: Option<u16>) -> Result<Signals> {
    let (mut bodies, bytes) = (Vec::new(), header.block_bytes());
    for file in files {
        let blob = file.open()?;
        let (own, body) = Header::parse(blob.clone()).map_err(|error| file.blame(error))?;
        if own != *header {
            let (first, other) = (quoted(&files[0].name), quoted(&file.name));
            return Err(ambiguous(format!(
                "{first} and {other} differ in rate, filters or channels; send one recording at a time"
            )));
        }
        if !body.len().is_multiple_of(bytes as u64) {
            let expected = blob.len() - body.len() + body.len().next_multiple_of(bytes as u64);
            return Err(file.blame(cut_off("the last block of samples", expected, blob.len())));
        }
        bodies.push(Blocks { body, bytes });
    }
    let signal = |offset: usize, kind: Kind, channels: usize| {
        let parts = bodies.iter().map(|body| body.signal(offset, Element::little(kind), channels, header.block));
        Ok::<_, Error>(Arc::new(Joined::new(parts.collect::<Result<_>>()?, 2)) as Arc<dyn Traces>)
    };
    let bit = bit.filter(|_| !header.channels[DIGITAL_IN].is_empty());
    Ok(Signals {
        amplifiers: signal(4 * header.block, Kind::U16, header.channels[AMPLIFIER].len())?,
        zero: 32_768.0,
        sample_numbers: Some(signal(0, Kind::I32, 1)?),
        line: bit
            .map(|bit| signal(header.digital_offset(), Kind::U16, 1).map(|words| (words, 1 << bit)))
            .transpose()?,
    })
}
