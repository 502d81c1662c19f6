//! EDF, EDF+ and their 24-bit kin BDF: records that hold some samples of each signal in turn.

mod header;

use std::sync::Arc;

use super::format::{Format, Reader};
use super::streams;
use crate::domain::{Code, Error, Result};
use crate::formats::arrays::Joined;
use crate::formats::bytes::Member;
use crate::formats::events::{Events, line_number, require_few_enough};
use crate::formats::refusal::{damaged, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::{Piece, Timeline};
use header::{Header, Signal};

pub const FORMAT: Format =
    Format { is_lazy: false, ..Format::new("edf", "EDF or BDF", recognises, Reader::File(open)) };

/// The most bytes of annotations in one record.
const MAX_ANNOTATION_BYTES: u64 = 1 << 20;

/// The version is a lone 0, which text may start with too, so the start's date and time must have their dots.
fn recognises(head: &[u8]) -> bool {
    let has_date = head.len() >= 256 && [170, 173, 178, 181].iter().all(|&at| b".:/-".contains(&head[at]));
    head.starts_with(b"\xffBIOSEMI") || (head.starts_with(b"0       ") && has_date && !head[..256].contains(&b'\n'))
}

fn open(file: &Member, reading: &Reading) -> Result<Source> {
    let header = Header::parse(&file.open()?)?;
    let has_units = header.signals.iter().any(|signal| signal.unit_uv.is_some());
    let is_electrode = |signal: &Signal| (signal.unit_uv.is_some() || !has_units) && signal.is_from_brain();
    let all: Vec<&Signal> =
        header.signals.iter().filter(|signal| !signal.is_annotations() && signal.samples > 0).collect();

    // Signals of one rate are a stream, and the usual one has the most electrodes.
    let mut lengths: Vec<usize> = all.iter().map(|signal| signal.samples).collect();
    lengths.sort_unstable();
    lengths.dedup();
    if lengths.is_empty() {
        return Err(Error::new(Code::TooLittleData, "the file holds only annotations; send the one that has the LFP"));
    }
    let names: Vec<String> =
        lengths.iter().map(|&samples| format!("{} Hz", samples as f64 / header.record_s)).collect();
    let count = |samples: usize| all.iter().filter(|signal| signal.samples == samples && is_electrode(signal)).count();
    let counts: Vec<usize> = lengths.iter().map(|&samples| count(samples)).collect();
    let chosen = streams::choose(&names, |index| Some(&counts[index]) == counts.iter().max(), reading)?;
    let (samples, rate_hz) = (lengths[chosen], lengths[chosen] as f64 / header.record_s);
    let signals: Vec<&Signal> = all.iter().copied().filter(|signal| signal.samples == samples).collect();

    let adjoin = |a: &&Signal, b: &&Signal| a.first_byte + samples * header.element.bytes() == b.first_byte;
    let part = |run: &[&Signal]| header.records.signal(run[0].first_byte, header.element, run.len(), samples);
    let parts = signals.chunk_by(adjoin).map(part).collect::<Result<_>>()?;
    let mut source = Source::new(Arc::new(Joined::new(parts, 1)), header.element.fits_single())?;
    streams::report(&names, chosen, &mut source.notes);
    source.channels.retain(|channel| is_electrode(signals[channel.column]));
    let others = signals.iter().filter(|signal| !is_electrode(signal));
    source.notes.left_out_all("signals that are not electrodes", others.map(|signal| quoted(&signal.label)));
    take_scales(&signals, &mut source)?;

    let timeline = timeline(&header, samples, rate_hz)?;
    take_events(&header, &signals, &timeline, reading, &mut source)?;
    source.take_timeline(timeline);
    Ok(source)
}

fn take_scales(signals: &[&Signal], source: &mut Source) -> Result<()> {
    let electrodes: Vec<&Signal> = source.channels.iter().map(|channel| signals[channel.column]).collect();
    source.unit_uv = electrodes.first().and_then(|signal| signal.unit_uv);
    for (channel, signal) in source.channels.iter_mut().zip(&electrodes) {
        let size = signal.unit_uv.zip(source.unit_uv).map_or(1.0, |(own_uv, first_uv)| own_uv / first_uv);
        (channel.gain, channel.offset) = (size * signal.gain, size * signal.offset);
        if !channel.gain.is_normal() || !channel.offset.is_finite() {
            return Err(damaged(format!("the ranges of {} give no scale; export it again", quoted(&signal.label))));
        }
    }
    source.note_high_pass(electrodes.iter().map(|signal| signal.high_pass_hz).fold(0.0, f64::max), "the recorder");
    Ok(())
}

/// Each list of annotations in a record, as (onset in ms, texts). The first has no text, and gives the record's time.
fn annotations(header: &Header, record: usize) -> Result<Vec<(f64, Vec<String>)>> {
    let mut lists = Vec::new();
    for signal in header.signals.iter().filter(|signal| signal.is_annotations()) {
        let start = record as u64 * header.records.bytes as u64 + signal.first_byte as u64;
        let part = header.records.body.slice(start, (signal.samples * header.element.bytes()) as u64)?;
        // A list is an onset, perhaps byte 21 and a duration, and texts, each ended by byte 20.
        for list in part.whole("a record's annotations", MAX_ANNOTATION_BYTES)?.split(|&byte| byte == 0) {
            let list = String::from_utf8_lossy(list);
            let Some((timing, texts)) = list.split_once('\x14') else { continue };
            let onset_s: f64 = timing.split('\x15').next().unwrap_or_default().parse().map_err(|_| {
                damaged(format!("an annotation in record {record} is at {}; export the file again", quoted(timing)))
            })?;
            lists
                .push((1e3 * onset_s, texts.split('\x14').filter(|text| !text.is_empty()).map(String::from).collect()));
        }
    }
    Ok(lists)
}

fn record_time_ms(header: &Header, record: usize) -> Result<Option<f64>> {
    Ok(annotations(header, record)?.first().map(|list| list.0))
}

/// The first record starts at 0.
fn timeline(header: &Header, samples: usize, rate_hz: f64) -> Result<Timeline> {
    if !header.is_discontinuous {
        return Timeline::pieced(&[Piece { time_ms: 0.0, samples: samples * header.records.count() }], rate_hz, 0.0);
    }
    let (mut pieces, mut first_ms) = (Vec::new(), None);
    for record in 0..header.records.count() {
        let time_ms = record_time_ms(header, record)?
            .ok_or_else(|| damaged(format!("record {record} does not say when it starts; export the file again")))?;
        pieces.push(Piece { time_ms: time_ms - *first_ms.get_or_insert(time_ms), samples });
    }
    Timeline::pieced(&pieces, rate_hz, 1.5)
}

fn take_events(
    header: &Header,
    signals: &[&Signal],
    timeline: &Timeline,
    reading: &Reading,
    source: &mut Source,
) -> Result<()> {
    // BioSemi keeps its trigger inputs in the low 16 bits of this signal.
    if let Some(column) = signals.iter().position(|signal| signal.label == "Status") {
        source.event_names.push("din:0 to din:15".into());
        if let Some(bit) = line_number(reading.options, "din", 0..16)? {
            source.events = Some(Events::rising(&*source.counts, column, 1 << bit, |sample| timeline.time_ms(sample))?);
        }
    }
    if !header.signals.iter().any(Signal::is_annotations) {
        return Ok(());
    }
    source.event_names.push("event".into());
    if reading.options.events.as_deref() == Some("event") && header.records.count() > 0 {
        timeline.require_one_clock()?;
        let (first_ms, mut events) = (record_time_ms(header, 0)?.unwrap_or_default(), Vec::new());
        for record in 0..header.records.count() {
            for (onset_ms, texts) in annotations(header, record)? {
                events.extend(texts.into_iter().map(|text| (onset_ms - first_ms, text)));
            }
            require_few_enough(events.len())?;
        }
        source.events = Some(Events::labelled(events)?);
    }
    Ok(())
}
