//! Open Ephys's older format: a .continuous file for each channel, and TTL edges in an .events file.

use std::collections::HashMap;

use serde_json::json;

use super::structure::is_electrode_name;
use crate::domain::{Action, Result};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Blocks, Element, Kind};
use crate::formats::bytes::{Member, bytes_at};
use crate::formats::events::{Events, line_number, require_few_enough};
use crate::formats::notes::Notes;
use crate::formats::readers::format::{Format, Reader};
use crate::formats::readers::records::{self, Layout, Records};
use crate::formats::refusal::{damaged, missing, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::{Piece, Timeline};

pub const FORMAT: Format = Format {
    is_lazy: false,
    is_companion: |file| ["events", "timestamps", "openephys", "xml"].contains(&file.extension().as_str()),
    ..Format::new("open_ephys_continuous", "Open Ephys .continuous", recognises, Reader::Set(open))
};

const HEADER_BYTES: u64 = 1024;
/// A record has the number of its first sample, its count of samples, the number of its recording, those, and `MARKER`.
const LAYOUT: Layout = Layout {
    header_bytes: HEADER_BYTES,
    record_bytes: 2070,
    samples_at: 12,
    samples: 1024,
    element: Element { kind: Kind::I16, big_endian: true },
};
const MARKER: [u8; 10] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 255];
const EVENT_BYTES: usize = 16;
const TTL: u8 = 3;

/// Lines such as `header.channel = 'CH1';`.
struct Header(HashMap<String, String>);

impl Header {
    fn of(file: &Member) -> Self {
        let text = String::from_utf8_lossy(&file.head[..file.head.len().min(HEADER_BYTES as usize)]);
        let pairs = text.split([';', '\n']).filter_map(|line| line.trim().strip_prefix("header.")?.split_once('='));
        Self(pairs.map(|(key, value)| (key.trim().into(), value.trim().trim_matches('\'').into())).collect())
    }

    fn text(&self, key: &str) -> &str {
        self.0.get(key).map_or("", String::as_str)
    }

    fn number(&self, key: &str, file: &Member) -> Result<f64> {
        let text = self.text(key);
        text.parse().map_err(|_| file.blame(damaged(format!("{key} is {}; send it as it was written", quoted(text)))))
    }
}

fn recognises(head: &[u8]) -> bool {
    head.starts_with(b"header.format = 'Open Ephys Data Format'")
}

/// The file's name with `*` for its channel, as in `100_*_2` for the second experiment of processor 100.
fn pattern(file: &Member, header: &Header) -> String {
    let mut parts: Vec<&str> = file.stem()[file.folder().len()..].split('_').collect();
    let channel = parts.iter().rposition(|part| *part == header.text("channel")).unwrap_or(1.min(parts.len() - 1));
    parts[channel] = "*";
    format!("{}{}", file.folder(), parts.join("_"))
}

fn open(all: &[&Member], reading: &Reading) -> Result<Source> {
    let (mut channels, mut notes) = (Vec::new(), Notes::default());
    for &file in all {
        let header = Header::of(file);
        if header.text("channelType") == "Continuous" || file.extension() == "continuous" {
            channels.push((format!("{}.continuous", pattern(file, &header)), file, header));
        }
    }
    if channels.is_empty() {
        return Err(all[0].blame(missing("this file of Open Ephys holds no channel; send the .continuous files")));
    }
    let mut chosen = records::choose(channels, reading, &mut notes)?;
    // The electrodes come first, so that they are numbered from 0.
    chosen.sort_by_key(|(_, header)| !is_electrode_name(header.text("channel")));
    let (files, headers): (Vec<&Member>, Vec<Header>) = chosen.into_iter().unzip();
    let Records { counts, shared, is_filled } = Records::of(&files, &LAYOUT, &mut notes)?;
    let (rate_hz, first) = (headers[0].number("sampleRate", files[0])?, i64::from_le_bytes(shared.body.array_at(0)?));
    let time_ms = |number: [u8; 8]| i64::from_le_bytes(number).wrapping_sub(first) as f64 * 1e3 / rate_hz;
    let timeline = Timeline::pieced(&pieces(&shared, time_ms).map_err(|error| files[0].blame(error))?, rate_hz, 0.5)?;

    let mut source = Source { notes, unit_uv: Some(1.0), is_as_acquired: true, ..Source::new(counts, true)? };
    for (index, channel) in source.channels.iter_mut().enumerate() {
        (channel.gain, channel.used) = (headers[index].number("bitVolts", files[index])?, is_filled[index]);
    }
    let names: Vec<&str> = headers.iter().map(|header| header.text("channel")).collect();
    let (electrodes, others): (Vec<&str>, Vec<&str>) = names.iter().partition(|name| is_electrode_name(name));
    source.channels.truncate(electrodes.len());
    source.notes.left_out_all("channels that are not electrodes", others.into_iter().map(quoted));
    source.doubt_numbering(electrodes.into_iter(), reading.options);
    warn_of_padding(&timeline, reading.options, &mut source)?;

    let stream = pattern(files[0], &headers[0]);
    let (front, back) = stream.split_once('*').unwrap_or_default();
    let names = [format!("{}{back}", front.trim_end_matches('_')), format!("{}all_channels{back}", files[0].folder())];
    if let Some(log) =
        all.iter().find(|file| file.extension() == "events" && names.iter().any(|name| name == file.stem()))
    {
        source.event_names.push("ttl:1 to ttl:256".into());
        if let Some(line) = line_number(reading.options, "ttl", 1..257)? {
            timeline.require_one_clock()?;
            source.events = Some(rises(log, line, time_ms)?);
        }
    }
    source.take_timeline(timeline);
    Ok(source)
}

fn pieces(records: &Blocks, time_ms: impl Fn([u8; 8]) -> f64) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    records.each(|record| {
        if !record.ends_with(&MARKER) {
            return Err(damaged(format!("record {} does not end with its marker; copy the file again", pieces.len())));
        }
        pieces.push(Piece { time_ms: time_ms(bytes_at(record, 0)), samples: LAYOUT.samples });
        Ok(())
    })?;
    Ok(pieces)
}

/// When recording stops, the last record is filled up with zeros.
fn warn_of_padding(timeline: &Timeline, options: &UploadOptions, source: &mut Source) -> Result<()> {
    const TELLING_SAMPLES: usize = 4;
    let samples = source.counts.shape()[2];
    let last = source.counts.read(0..1, samples - LAYOUT.samples..samples)?;
    let zeros =
        last.axis_iter(ndarray::Axis(2)).rev().take_while(|frame| frame.iter().all(|&count| count == 0.0)).count();
    if (TELLING_SAMPLES..samples).contains(&zeros) {
        let end_ms = options.start_ms.unwrap_or_default() + timeline.time_ms(samples - zeros);
        let detail =
            format!("the last {zeros} samples are zeros that fill up a record; leave them out with to_ms={end_ms}");
        if options.to_ms.is_none_or(|to_ms| to_ms > end_ms) {
            source.notes.advise(
                "zero_padding",
                detail,
                [Action::Read.setting("Read without them", json!({"to_ms": end_ms}))],
            );
        }
    }
    Ok(())
}

/// A record has its sample number, its type at byte 10, whether the line rose at 12, and the line from 0 at 13.
fn rises(log: &Member, line: u16, time_ms: impl Fn([u8; 8]) -> f64) -> Result<Events> {
    let mut times_ms = Vec::new();
    records::body(log, HEADER_BYTES, EVENT_BYTES)?.each(|record| {
        if record[10] == TTL && record[12] == 1 && u16::from(record[13]) + 1 == line {
            times_ms.push(time_ms(bytes_at(record, 0)));
        }
        require_few_enough(times_ms.len())
    })?;
    Events::new(times_ms, None)
}
