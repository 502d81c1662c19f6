//! The header of an EDF or BDF file: fields of text, first for the file and then for its signals.

use std::str::FromStr;

use crate::domain::{Result, require_few_channels};
use crate::formats::arrays::{Blocks, Element, Kind};
use crate::formats::bytes::Blob;
use crate::formats::refusal::{cut_off, damaged, quoted};
use crate::formats::units::{VOLTAGE, words};

/// The first words of the labels of signals that are voltages and not from the brain.
const NOT_ELECTRODES: [&str; 9] = ["ecg", "ekg", "eog", "emg", "status", "trig", "trigger", "sync", "ttl"];

pub struct Signal {
    pub label: String,
    /// How many µV its unit is, if that is a voltage.
    pub unit_uv: Option<f64>,
    /// The value is `gain × count + offset`, in its unit.
    pub gain: f64,
    pub offset: f64,
    pub high_pass_hz: f64,
    /// In each record.
    pub samples: usize,
    /// Where its samples start in a record.
    pub first_byte: usize,
}

impl Signal {
    pub fn is_annotations(&self) -> bool {
        self.label.ends_with("DF Annotations")
    }

    pub fn is_from_brain(&self) -> bool {
        let words = words(&self.label);
        let first = words.first().map_or("", |word| word.trim_end_matches(|c: char| c.is_ascii_digit()));
        !NOT_ELECTRODES.contains(&first)
    }
}

pub struct Header {
    pub element: Element,
    pub record_s: f64,
    /// Whether the records may have gaps between them.
    pub is_discontinuous: bool,
    pub signals: Vec<Signal>,
    pub records: Blocks,
}

/// Some writers put the µ of µV in Latin-1, and some in UTF-8.
fn text(field: &[u8]) -> String {
    let decoded = str::from_utf8(field).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(field).0, Into::into);
    decoded.trim_matches([' ', '\0']).to_owned()
}

fn number<T: FromStr>(name: &str, field: &[u8]) -> Result<T> {
    let text = text(field).replace(',', ".");
    text.parse().map_err(|_| damaged(format!("the header's {name} is {}; export the file again", quoted(&text))))
}

/// From a note such as `HP:0.1Hz LP:75Hz`.
fn high_pass_hz(note: &str) -> Option<f64> {
    let after = note.to_lowercase().split_once("hp")?.1.trim_start_matches([':', ' ']).to_owned();
    after.split_once("hz")?.0.trim().parse().ok()
}

impl Header {
    pub fn parse(blob: &Blob) -> Result<Self> {
        let head: [u8; 256] = blob.array_at(0)?;
        let element = Element::little(if head[0] == 0xff { Kind::I24 } else { Kind::I16 });
        let count: usize = number("number of signals", &head[252..])?;
        require_few_channels(count)?;
        let fields = blob.slice(256, 256 * count as u64)?.head(u64::MAX)?;
        let (mut signals, mut record_bytes) = (Vec::new(), 0);
        for index in 0..count {
            // A field is listed for all signals before the next. `before` is the width of the fields before it.
            let field = |before: usize, width: usize| &fields[before * count + index * width..][..width];
            let [low, high, low_count, high_count] =
                [104, 112, 120, 128].map(|before| number::<f64>("range", field(before, 8)));
            let (low, low_count, samples) = (low?, low_count?, number::<usize>("samples in a record", field(216, 8))?);
            let (gain, unit) = ((high? - low) / (high_count? - low_count), text(field(96, 8)));
            signals.push(Signal {
                label: text(field(0, 16)),
                unit_uv: VOLTAGE.size(&unit).or(unit.eq_ignore_ascii_case("nv").then_some(1e-3)),
                gain,
                offset: low - gain * low_count,
                high_pass_hz: high_pass_hz(&text(field(136, 80))).unwrap_or_default(),
                samples,
                first_byte: record_bytes,
            });
            record_bytes += samples * element.bytes();
        }
        let header_bytes = 256 * (count as u64 + 1);
        if number::<u64>("size", &head[184..192])? != header_bytes || record_bytes == 0 {
            return Err(damaged(format!("the header's size does not fit its {count} signals; export the file again")));
        }
        let records = Blocks { body: blob.after(header_bytes)?, bytes: record_bytes };
        // The count is -1 until recording stops.
        let stated =
            u64::try_from(number::<i64>("number of records", &head[236..244])?).unwrap_or(records.count() as u64);
        let expected = stated.saturating_mul(record_bytes as u64).saturating_add(header_bytes);
        if expected > blob.len() {
            return Err(cut_off("the file", expected, blob.len()));
        }
        if stated < records.count() as u64 {
            let found = records.count();
            return Err(damaged(format!(
                "the header lists {stated} records and the file holds {found}; export it again"
            )));
        }
        let (record_s, is_discontinuous) = (number("duration of a record", &head[244..252])?, &head[195..197] == b"+D");
        Ok(Self { element, record_s, is_discontinuous, signals, records })
    }
}
