//! Neuralynx: an .ncs file for each channel, and events in a .nev.

mod header;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::format::{Format, Reader};
use super::records::{self, Layout, Records};
use crate::domain::Result;
use crate::formats::arrays::{Blocks, Element, Kind};
use crate::formats::bytes::{Member, bytes_at, text_before_nul};
use crate::formats::events::{Events, line_number, require_few_enough};
use crate::formats::gaps::Gapped;
use crate::formats::notes::Notes;
use crate::formats::refusal::{damaged, missing, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::{LATE_SAMPLES, Piece, Run, Timeline};
use header::{Content, HEADER_BYTES, Header};

pub const FORMAT: Format = Format {
    is_lazy: false,
    is_companion: |file| ["txt", "cfg", "log", "xml", "nde", "mpg", "smi"].contains(&file.extension().as_str()),
    ..Format::new("neuralynx", "Neuralynx NCS", recognises, Reader::Set(open))
};

/// A record has its time in µs, a channel number, the rate in whole Hz, how many of its samples are valid, and those.
const LAYOUT: Layout = Layout {
    header_bytes: HEADER_BYTES,
    record_bytes: 1044,
    samples_at: 20,
    samples: 512,
    element: Element::little(Kind::I16),
};
const EVENT_BYTES: usize = 184;
/// Samples by which the jitter of the clock may make a record early.
const SLACK: f64 = 16.0;

fn recognises(head: &[u8]) -> bool {
    head.starts_with(b"########") && head.get(..64).is_some_and(|line| line.windows(9).any(|word| word == b"Neuralynx"))
}

fn open(files: &[&Member], reading: &Reading) -> Result<Source> {
    let (mut channels, mut logs, mut others, mut notes) = (Vec::new(), Vec::new(), Vec::new(), Notes::default());
    for &file in files {
        let header = Header::of(file)?;
        match header.content(file) {
            Content::Samples => {
                channels.push((stream_of(file, &header).map_err(|error| file.blame(error))?, file, header))
            }
            Content::Events => logs.push(file),
            Content::Other => others.push(quoted(&file.name)),
        }
    }
    notes.left_out_all("files of spikes or video", others);
    if channels.is_empty() {
        let name = quoted(&files[0].name);
        return Err(missing(format!("{name} is of Neuralynx, but holds no continuous channel; send the .ncs files")));
    }
    let (files, headers): (Vec<&Member>, Vec<Header>) =
        records::choose(channels, reading, &mut notes)?.into_iter().unzip();
    let Records { counts, shared, is_filled } = Records::of(&files, &LAYOUT, &mut notes)?;
    let (first_us, pieces) = pieces(&shared)?;
    let stated_hz = match headers[0].number("samplingfrequency")? {
        Some(rate_hz) => rate_hz,
        None => u32::from_le_bytes(shared.body.array_at(12)?).into(),
    };
    let timeline = Timeline::pieced(&pieces, measured_rate_hz(&pieces, stated_hz), SLACK)?;
    let runs = valid_runs(&pieces);
    let places = runs.last().map_or(0, |run| run.places().end);
    let counts = if places == counts.shape()[2] { counts } else { Arc::new(Gapped { source: counts, runs, places }) };

    let mut source = Source { notes, ..Source::new(counts, true)? };
    source.channels.iter_mut().zip(is_filled).for_each(|(channel, is_filled)| channel.used = is_filled);
    take_scales(&files, &headers, reading, &mut source)?;
    source.doubt_numbering(files.iter().map(|file| stem_and_part(file).0), reading.options);
    source.notes.took(format!("times from the first record, whose timestamp is {first_us} µs"));
    logs.retain(|log| log.folder() == files[0].folder());
    take_events(&logs, first_us, &timeline, reading, &mut source)?;
    source.take_timeline(timeline);
    Ok(source)
}

/// `CSC1_0001` is a later part of the channel `CSC1`.
fn stem_and_part(file: &Member) -> (&str, &str) {
    let stem = &file.stem()[file.folder().len()..];
    let is_part = |at: &usize| stem.len() - at == 5 && stem[at + 1..].starts_with('0');
    stem.split_at(stem.rfind('_').filter(is_part).unwrap_or(stem.len()))
}

/// Channels belong together if their names start alike, and they have one rate.
fn stream_of(file: &Member, header: &Header) -> Result<String> {
    let (stem, part) = stem_and_part(file);
    let start = &stem[..stem.find(|c: char| c.is_ascii_digit()).unwrap_or(0)];
    let rate = header.number("samplingfrequency")?.map_or(String::new(), |rate_hz| format!(" at {rate_hz} Hz"));
    Ok(format!("{}{start}*{part}.ncs{rate}", file.folder()))
}

/// The first record's timestamp, and every record with its time from then.
fn pieces(records: &Blocks) -> Result<(i64, Vec<Piece>)> {
    let (first_us, mut pieces) = (i64::from_le_bytes(records.body.array_at(0)?), Vec::new());
    records.each(|record| {
        let samples = u32::from_le_bytes(bytes_at(record, 16)) as usize;
        if samples > LAYOUT.samples {
            return Err(damaged(format!("record {} claims {samples} samples; copy the file again", pieces.len())));
        }
        pieces.push(Piece { time_ms: since_ms(first_us, bytes_at(record, 0)), samples });
        Ok(())
    })?;
    Ok((first_us, pieces))
}

fn since_ms(first_us: i64, timestamp: [u8; 8]) -> f64 {
    i64::from_le_bytes(timestamp).wrapping_sub(first_us) as f64 / 1e3
}

/// Where the valid samples of the records go once the unused ends of records are taken out.
fn valid_runs(pieces: &[Piece]) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    for (record, piece) in pieces.iter().enumerate().filter(|(_, piece)| piece.samples > 0) {
        let (stored, place) = (record * LAYOUT.samples, runs.last().map_or(0, |run| run.places().end));
        match runs.last_mut() {
            Some(run) if run.stored + run.samples == stored => run.samples += piece.samples,
            _ => runs.push(Run { stored, place, samples: piece.samples }),
        }
    }
    runs
}

/// Older systems sample up to 1% away from the rate that they state, which the times of the records show.
fn measured_rate_hz(pieces: &[Piece], stated_hz: f64) -> f64 {
    let rate_of = |pair: &[Piece]| 1e3 * pair[0].samples as f64 / (pair[1].time_ms - pair[0].time_ms);
    let mut rates: Vec<f64> =
        pieces.windows(2).map(rate_of).filter(|rate| (rate / stated_hz - 1.0).abs() < 0.02).collect();
    rates.sort_by(f64::total_cmp);
    let Some(&usual_hz) = rates.get(rates.len() / 2).filter(|_| rates.len() >= 3) else { return stated_hz };
    let (mut samples, mut span_ms) = (0.0, 0.0);
    for pair in pieces.windows(2).filter(|pair| pair[1].late_by(&pair[0], usual_hz).abs() < LATE_SAMPLES) {
        samples += pair[0].samples as f64;
        span_ms += pair[1].time_ms - pair[0].time_ms;
    }
    let strays = (span_ms * stated_hz / 1e3 - samples).abs() >= 0.25;
    if strays { 1e3 * samples / span_ms } else { stated_hz }
}

fn take_scales(files: &[&Member], headers: &[Header], reading: &Reading, source: &mut Source) -> Result<()> {
    let volts = |(file, header): (&&Member, &Header)| header.number("adbitvolts").map_err(|error| file.blame(error));
    let volts: Option<Vec<f64>> = files.iter().zip(headers).map(volts).collect::<Result<_>>()?;
    for (index, (channel, header)) in source.channels.iter_mut().zip(headers).enumerate() {
        let sign = if header.is("inputinverted", "true") { -1.0 } else { 1.0 };
        channel.gain = sign * volts.as_ref().map_or(1.0, |volts| 1e6 * volts[index]);
    }
    match volts {
        Some(_) => source.unit_uv = Some(1.0),
        None => source.warn_of_no_scale("a header has no ADBitVolts", reading.options),
    }
    if source.channels.iter().any(|channel| channel.gain < 0.0) {
        source.notes.took("the true sign, where InputInverted says that the samples are inverted");
    }
    source.note_high_pass(headers.iter().map(Header::high_pass_hz).fold(0.0, f64::max), "Neuralynx");
    if let Some(delay_us) = headers.iter().find_map(Header::filter_delay_us) {
        let detail = format!(
            "DspDelayCompensation was off, so the filters make the samples {delay_us} µs late against the events; \
             take that off any latency"
        );
        source.notes.warn("filter_delay", detail);
    }
    Ok(())
}

/// A record has its time in µs at byte 6, the value of a digital port at 16, and a text at 56.
fn take_events(
    logs: &[&Member],
    first_us: i64,
    timeline: &Timeline,
    reading: &Reading,
    source: &mut Source,
) -> Result<()> {
    if logs.is_empty() {
        return Ok(());
    }
    source.event_names.extend(["event".into(), "ttl:0 to ttl:15".into()]);
    let bit = line_number(reading.options, "ttl", 0..16)?;
    if bit.is_none() && reading.options.events.as_deref() != Some("event") {
        return Ok(());
    }
    timeline.require_one_clock()?;
    let (mut texts, mut ports) = (Vec::new(), BTreeMap::<String, Vec<(f64, u16)>>::new());
    for log in logs {
        records::body(log, HEADER_BYTES, EVENT_BYTES)?.each(|record| {
            let (time_ms, text) = (since_ms(first_us, bytes_at(record, 6)), text_before_nul(&record[56..]));
            // Such as "TTL Input on AcqSystem1_0 board 0 port 2 value (0x0004)." Older systems have other words.
            let value = u16::from_le_bytes(bytes_at(record, 16));
            if value != 0 || text.contains("TTL") {
                let port = text.split_once(" value").map_or("", |(port, _)| port);
                ports.entry(port.to_owned()).or_default().push((time_ms, value));
            }
            if !["Starting Recording", "Stopping Recording"].contains(&text.as_str()) {
                texts.push((time_ms, text));
            }
            require_few_enough(texts.len() / 2)
        })?;
    }
    let mut events = match bit {
        None => texts,
        Some(bit) => {
            let rises = |(port, changes): (&String, &Vec<_>)| {
                Events::rises_in(changes, bit).into_iter().map(|time_ms| (time_ms, port.clone())).collect::<Vec<_>>()
            };
            ports.iter().flat_map(rises).collect()
        }
    };
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    source.events = Some(Events::labelled(events)?);
    Ok(())
}
