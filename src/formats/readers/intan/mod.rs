//! Intan RHD: blocks of samples after a header, or a header with one file for each signal or channel.

mod header;

use std::sync::Arc;

use ndarray::{Array3, ArrayViewMut3, s};

use super::format::{Format, Reader, split_path};
use super::raw;
use crate::domain::{Result, Traces, spans};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Dense, Element, Joined, Kind};
use crate::formats::bytes::{Blob, Member};
use crate::formats::events::{Events, line_number};
use crate::formats::refusal::{ambiguous, cut_off, mismatch, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::timeline::Timeline;
use header::{AMPLIFIER, DIGITAL_IN, Header};

pub const FORMAT: Format = Format { partners, ..Format::new("intan", "Intan RHD", recognises, Reader::Set(open)) };

const MICROVOLTS_PER_COUNT: f64 = 0.195;

/// Each as (1, channel, time).
struct Signals {
    amplifiers: Arc<dyn Traces>,
    /// The count that stands for 0 V.
    zero: f64,
    sample_numbers: Option<Arc<dyn Traces>>,
    digital_inputs: Option<Arc<dyn Traces>>,
}

fn recognises(head: &[u8]) -> bool {
    head.starts_with(&0xc691_2702_u32.to_le_bytes())
}

/// A header alone has its samples in the files beside it.
fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    match split_path(path) {
        (folder, "info.rhd") => vec![folder.into()],
        _ => Vec::new(),
    }
}

/// Several files are the consecutive parts of one recording, in the order of their names.
fn open(files: &[&Member], reading: &Reading) -> Result<Source> {
    let (header, rest) = Header::parse(files[0].open()?).map_err(|error| files[0].blame(error))?;
    let signals = match files {
        [file] if rest.len() == 0 => separate_files(&header, file.folder(), reading)?,
        _ => blocks(&header, files)?,
    };
    let samples = signals.amplifiers.shape()[2];
    let mut source = Source { unit_uv: Some(1.0), ..Source::new(signals.amplifiers, true)? };
    for channel in &mut source.channels {
        (channel.gain, channel.offset) = (MICROVOLTS_PER_COUNT, -MICROVOLTS_PER_COUNT * signals.zero);
    }
    if let [first, .., last] = &header.names[AMPLIFIER][..] {
        source.notes.took(format!("the amplifier channels {} to {}", quoted(first), quoted(last)));
    }
    source
        .notes
        .left_out_all("other channels", header.names[AMPLIFIER + 1..].iter().flatten().map(|name| quoted(name)));
    let timeline = match signals.sample_numbers.filter(|numbers| numbers.shape()[2] == samples) {
        Some(numbers) => Timeline::counted(&*numbers, header.rate_hz)?,
        None => Timeline::even(0.0, header.rate_hz, samples),
    };
    if let Some(words) = signals.digital_inputs.filter(|words| words.shape()[2] == samples) {
        source.event_names.push("din:0 to din:15".into());
        if let Some(bit) = line_number(reading.options, "din", 0..16)? {
            source.events = Some(Events::rising(&*words, 0, 1 << bit, |sample| timeline.time_ms(sample))?);
        }
    }
    source.clock = Clock::counted(timeline);
    Ok(source)
}

fn blocks(header: &Header, files: &[&Member]) -> Result<Signals> {
    let (mut bodies, block_bytes) = (Vec::new(), header.block_bytes() as u64);
    for file in files {
        let blob = file.open()?;
        let (own, body) = Header::parse(blob.clone()).map_err(|error| file.blame(error))?;
        if own != *header {
            let (first, other) = (quoted(&files[0].name), quoted(&file.name));
            return Err(ambiguous(format!(
                "{first} and {other} differ in rate or channels; send one recording at a time"
            )));
        }
        if !body.len().is_multiple_of(block_bytes) {
            let expected = blob.len() - body.len() + body.len().next_multiple_of(block_bytes);
            return Err(file.blame(cut_off("the last block of samples", expected, blob.len())));
        }
        bodies.extend((body.len() > 0).then_some(body));
    }
    let signal = |offset: usize, kind: Kind, channels: usize| {
        let part = |body: &Blob| {
            let shape = [(body.len() / block_bytes) as usize, channels, header.block];
            let blocks = Dense::new(body.after(offset as u64)?, Element::little(kind), shape);
            Ok(Arc::new(Unfolded(blocks.spaced(header.block_bytes()))) as Arc<dyn Traces>)
        };
        bodies.iter().map(part).collect::<Result<_>>().map(|parts| Arc::new(Joined::new(parts, 2)) as Arc<dyn Traces>)
    };
    let has_inputs = !header.names[DIGITAL_IN].is_empty();
    Ok(Signals {
        amplifiers: signal(4 * header.block, Kind::U16, header.names[AMPLIFIER].len())?,
        zero: 32_768.0,
        sample_numbers: Some(signal(0, Kind::I32, 1)?),
        digital_inputs: has_inputs.then(|| signal(header.digital_offset(), Kind::U16, 1)).transpose()?,
    })
}

fn separate_files(header: &Header, folder: &str, reading: &Reading) -> Result<Signals> {
    let signal = |name: &str, kind: Kind, channels: usize| {
        let frames = |file: &Member| {
            raw::frames(file.open()?, Element::little(kind), channels).map_err(|error| file.blame(error))
        };
        reading.file(&format!("{folder}{name}.dat")).map(|file| frames(file).map(|source| source.counts)).transpose()
    };
    let names = &header.names[AMPLIFIER];
    let amplifiers = match signal("amplifier", Kind::I16, names.len())? {
        Some(amplifiers) => amplifiers,
        None => {
            let channel = |name: &String| {
                signal(&format!("amp-{name}"), Kind::I16, 1)?.ok_or_else(|| {
                    let name = quoted(&format!("amp-{name}.dat"));
                    missing(format!(
                        "the RHD file is only a header; send amplifier.dat, or {name} and the rest, with it"
                    ))
                })
            };
            let parts: Vec<Arc<dyn Traces>> = names.iter().map(channel).collect::<Result<_>>()?;
            if parts.iter().any(|part| part.shape() != parts[0].shape()) {
                return Err(mismatch("the files of the channels differ in their bytes; copy them again"));
            }
            Arc::new(Joined::new(parts, 1))
        }
    };
    let (sample_numbers, digital_inputs) = (signal("time", Kind::I32, 1)?, signal("digitalin", Kind::U16, 1)?);
    Ok(Signals { amplifiers, zero: 0.0, sample_numbers, digital_inputs })
}

/// (block, channel, sample of the block) as (1, channel, time).
struct Unfolded(Dense);

impl Traces for Unfolded {
    fn shape(&self) -> [usize; 3] {
        let [blocks, channels, block] = self.0.shape();
        [1, channels, blocks * block]
    }

    fn read_into(&self, [_, channel, first]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        const BLOCKS_AT_ONCE: usize = 8;
        let (block, (_, channels, samples)) = (self.0.shape()[2], out.dim());
        let (first_block, end) = (first / block, first + samples);
        for some in spans(end.div_ceil(block) - first_block, BLOCKS_AT_ONCE) {
            let mut values = Array3::zeros((some.len(), channels, block));
            self.0.read_into([first_block + some.start, channel, 0], values.view_mut())?;
            for (index, values) in some.zip(values.outer_iter()) {
                let start = (first_block + index) * block;
                let (from, to) = (start.max(first), end.min(start + block));
                out.slice_mut(s![0, .., from - first..to - first])
                    .assign(&values.slice(s![.., from - start..to - start]));
            }
        }
        Ok(())
    }
}
