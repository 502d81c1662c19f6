//! SpikeGLX: interleaved int16 in a .bin, described by a .meta.

mod catgt;
mod faults;
mod meta;

use super::format::{Format, Reader};
use super::{mtscomp, raw, streams};
use crate::domain::Result;
use crate::formats::UploadOptions;
use crate::formats::arrays::{Element, Kind};
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_number};
use crate::formats::neuropixels::{self, is_lf_rate};
use crate::formats::refusal::{mismatch, missing, quoted, unsupported};
use crate::formats::source::{Clock, Delays, Reading, Source};
use crate::formats::text::{head_text, whole_text};
use catgt::Command;
use meta::Meta;

pub const FORMAT: Format = Format {
    partners,
    is_companion: |file| ["bin", "meta", "cbin", "ch"].contains(&file.extension().as_str()),
    ..Format::new("spikeglx", "SpikeGLX", recognises, Reader::Set(open))
};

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
    let names: Vec<String> = headers.iter().map(|header| header.stem().to_owned()).collect();
    // Unless it is asked for, an AP band gives way to its LF band, and other devices to probes.
    let is_usual = |index: usize| match names[index].rsplit_once('.') {
        Some((run, "ap")) => !names.contains(&format!("{run}.lf")),
        Some((_, kind)) => kind != "nidq" && kind != "obx",
        None => true,
    };
    let chosen = streams::choose(&names, is_usual, reading)?;
    let header = headers[chosen];
    let others: Vec<&Member> =
        reading.files.iter().filter(|file| !recognises(&file.head) && !mtscomp::recognises(&file.head)).collect();
    let named = reading.partner(header, "bin").or_else(|| reading.partner(header, "cbin"));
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
    let ((channels, knows_delays), [.., sync]) = (meta.channels()?, meta.counts("snsApLfSy")?);
    let (electrodes, rate_hz) = (channels.len(), meta.required::<f64>("imSampRate")?);
    let frames = frames(meta, samples, electrodes + sync, rate_hz, reading)?;
    let mut source = Source { channels, unit_uv: Some(1.0), clock: Clock::RateHz(rate_hz), ..frames };
    if !is_lf_rate(rate_hz) {
        neuropixels::take_full_band(&mut source, meta.part()?);
    }
    take_catgt(meta, knows_delays, rate_hz, &mut source);
    faults::take_missed(meta, electrodes, rate_hz, &mut source)?;
    faults::take_survey(meta, &mut source);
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

/// The samples of a .bin, or of a .cbin that it was compressed to.
fn frames(meta: &Meta, samples: &Member, columns: usize, rate_hz: f64, reading: &Reading) -> Result<Source> {
    let (name, has_index) = (quoted(&samples.name), reading.files.iter().any(|file| mtscomp::recognises(&file.head)));
    if samples.extension() == "bin" || (samples.extension() != "cbin" && !has_index) {
        let blob = samples.open()?;
        faults::require_sizes(meta, &name, blob.len(), columns, rate_hz)?;
        return raw::frames(blob, Element::little(Kind::I16), columns);
    }
    let source = mtscomp::frames(samples, reading)?;
    let [_, found, length] = source.counts.shape();
    if found != columns {
        return Err(mismatch(format!(
            "nSavedChans is {columns} but {name} has {found} columns; send its own .meta and .ch"
        )));
    }
    faults::require_sizes(meta, &format!("{name}, unpacked,"), 2 * (found * length) as u64, columns, rate_hz)?;
    Ok(source)
}

fn take_catgt(meta: &Meta, knows_delays: bool, rate_hz: f64, source: &mut Source) {
    let commands: Vec<Command> = meta.starting("catGTCmdline").map(|(_, line)| Command::parse(line)).collect();
    source.delays = match catgt::delays(&commands) {
        Delays::Present(_) | Delays::Doubtful(_) if !knows_delays => {
            Delays::Unknown("they are not known for this probe".into())
        }
        delays => delays,
    };
    let cutoffs_hz = commands.iter().filter_map(|command| command.high_pass_hz(is_lf_rate(rate_hz)));
    source.note_high_pass(cutoffs_hz.fold(0.0, f64::max), "CatGT");
    if commands.iter().any(Command::is_supercat) {
        let detail = "supercat joined several runs, and the .meta says neither where nor how they were filtered; see \
                      its file sc_offsets.txt, and keep trials clear of those times";
        source.notes.warn("joined_runs", detail);
    }
}
