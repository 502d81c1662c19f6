//! SpikeGLX: interleaved int16 in a .bin, described by a .meta.

mod meta;

use super::format::{Format, Reader};
use super::{raw, streams};
use crate::domain::Result;
use crate::formats::UploadOptions;
use crate::formats::arrays::{Element, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_number};
use crate::formats::neuropixels::{self, LF_RATE_HZ};
use crate::formats::refusal::{damaged, missing, quoted, unsupported};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{head_text, whole_text};
use meta::Meta;

pub const FORMAT: Format = Format { partners, ..Format::new("spikeglx", "SpikeGLX", recognises, Reader::Set(open)) };

/// The bit of the sync column that the probe's sync input drives.
const SYNC_INPUT: u16 = 6;

fn recognises(head: &[u8]) -> bool {
    let is_key = |line: &str| {
        let key = line.split_once('=').map(|(key, _)| key.trim());
        key.is_some_and(|key| ["acqApLfSy", "acqMnMaXaDw", "acqXaDwSy", "nSavedChans", "typeThis"].contains(&key))
    };
    head_text(head).is_some_and(|text| text.split(['\n', '\r']).any(is_key))
}

/// With `dtype`, a .bin is read as raw samples.
fn partners(path: &str, options: &UploadOptions) -> Vec<String> {
    match path.rsplit_once('.') {
        Some((stem, "bin")) if options.dtype.is_none() => vec![format!("{stem}.meta")],
        Some((stem, "meta")) => vec![format!("{stem}.bin")],
        _ => Vec::new(),
    }
}

fn open(headers: &[&Member], reading: &Reading) -> Result<Source> {
    let stem = |header: &Member| header.name.rsplit_once('.').map_or(&*header.name, |(stem, _)| stem).to_owned();
    let names: Vec<String> = headers.iter().map(|header| stem(header)).collect();
    // Unless it is asked for, an AP band gives way to its LF band, and other devices to probes.
    let is_usual = |index: usize| match names[index].rsplit_once('.') {
        Some((run, "ap")) => !names.contains(&format!("{run}.lf")),
        Some((_, kind)) => kind != "nidq" && kind != "obx",
        None => true,
    };
    let chosen = streams::choose(&names, is_usual, reading)?;
    let header = headers[chosen];
    let others: Vec<&Member> = reading.files.iter().filter(|file| !recognises(&file.head)).collect();
    let named = reading.file(&format!("{}.bin", names[chosen]));
    let Some(samples) = named.or((headers.len() == 1 && others.len() == 1).then(|| others[0])) else {
        return Err(missing(format!(
            "the SpikeGLX header {} has no .bin with it; send both, as multipart or in a zip",
            quoted(&header.name)
        )));
    };
    let meta = Meta::parse(&whole_text(&header.open()?)?);
    let mut source = open_stream(&meta, samples, reading).map_err(|error| header.blame(error))?;
    streams::report(&names, chosen, &mut source.notes);
    Ok(source)
}

fn open_stream(meta: &Meta, samples: &Member, reading: &Reading) -> Result<Source> {
    if let Some(device) = meta.text("typeThis").filter(|device| *device != "imec") {
        return Err(unsupported(format!(
            "the stream is from {} and not from a probe; send the imec stream, or the .bin alone with dtype and scale",
            quoted(device)
        )));
    }
    let (channels, [.., sync], blob) = (meta.channels()?, meta.counts("snsApLfSy")?, samples.open()?);
    if let Some(expected) = meta.optional::<u64>("fileSizeBytes")?.filter(|&bytes| bytes != blob.len()) {
        return Err(damaged(format!(
            "{expected} bytes were expected in {} and {} found; copy it again, or take the line fileSizeBytes out of \
             the .meta to read what is there",
            quoted(&samples.name),
            blob.len()
        )));
    }
    let (electrodes, rate_hz) = (channels.len(), meta.required::<f64>("imSampRate")?);
    let frames = raw::frames(blob, Element::little(Kind::I16), electrodes + sync)?;
    let mut source = Source { channels, unit_uv: Some(1.0), clock: Clock::RateHz(rate_hz), ..frames };
    if rate_hz > 2.0 * LF_RATE_HZ {
        neuropixels::take_full_band(&mut source, meta.generation()?);
    }
    if meta.is_aligned() {
        source.notes.took("sampling delays as CatGT corrected them");
    } else if !meta.knows_delays()? {
        neuropixels::warn_of_unknown_delays(&mut source);
    }
    if sync > 0 {
        source.notes.left_out_all("sync channels", electrodes..electrodes + sync);
        source.event_names.extend(["sync".into(), "sync:0 to sync:15".into()]);
        let usual = (reading.options.events.as_deref() == Some("sync")).then_some(SYNC_INPUT);
        if let Some(bit) = line_number(reading.options, "sync", 0..16)?.or(usual) {
            let time_ms = |sample| sample as f64 * 1e3 / rate_hz;
            source.events = Some(Events::rising(&*source.counts, electrodes, 1 << bit, time_ms)?);
        }
    }
    Ok(source)
}
