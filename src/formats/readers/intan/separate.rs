//! The files beside a header alone: one for each type of signal, or one for each channel.

use std::sync::Arc;

use super::header::{AMPLIFIER, AUXILIARY, DIGITAL_IN, Header};
use super::signals::Signals;
use crate::domain::{Question, Result, Traces};
use crate::formats::arrays::{Element, Joined, Kind};
use crate::formats::bytes::Member;
use crate::formats::notes::Notes;
use crate::formats::readers::frames::Sizes;
use crate::formats::readers::raw;
use crate::formats::refusal::{ambiguous, mismatch, missing, quoted};
use crate::formats::source::Reading;

fn frames(file: &Member, kind: Kind, columns: usize) -> Result<Arc<dyn Traces>> {
    Ok(raw::frames(file.open()?, Element::little(kind), columns).map_err(|error| file.blame(error))?.counts)
}

/// `bit` is the digital input that the request names.
pub fn signals(
    header: &Header,
    folder: &str,
    bit: Option<u16>,
    reading: &Reading,
    notes: &mut Notes,
) -> Result<Signals> {
    let file = |name: &str| reading.file(&format!("{folder}{name}.dat"));
    let sample_numbers = file("time").map(|file| frames(file, Kind::I32, 1)).transpose()?;
    // Each of these has one number for each sample.
    let witness = match (&sample_numbers, file("digitalin")) {
        (Some(numbers), _) => Some(("time.dat", numbers.shape()[2] as u64)),
        (None, Some(words)) => Some(("digitalin.dat", words.open()?.len() / 2)),
        (None, None) => None,
    };
    let raw_options = format!("scale=0.195&sampling_rate_hz={}", header.rate_hz);
    let mut check = |samples_file: &str, values: u64, columns: usize| match witness {
        Some((other_file, samples)) => {
            Sizes { samples_file, values, other_file, samples }.agree(columns, &raw_options, notes)
        }
        None => Ok(false),
    };
    let (amplifiers, has_times) = match file("amplifier") {
        Some(wide) => {
            let values = wide.open()?.len() / 2;
            let columns =
                width(header, values, witness.map(|(_, samples)| samples), file("auxiliary").is_some(), reading)?;
            let has_times = check("amplifier.dat", values, columns)?;
            (frames(wide, Kind::I16, columns)?, has_times)
        }
        None => {
            let channels = by_channel(header, &file)?;
            let has_times = channels.shape()[2] as u64 == witness.map_or(0, |(_, samples)| samples);
            if let Some((name, samples)) = witness.filter(|_| !has_times) {
                let detail = format!(
                    "{name} has {samples} samples and each channel {}, so gaps cannot be found",
                    channels.shape()[2]
                );
                notes.warn("sample_numbers", detail);
            }
            (channels, has_times)
        }
    };
    let line = bit.map(|bit| line(header, bit, &file, amplifiers.shape()[2])).transpose()?;
    Ok(Signals { amplifiers, zero: 0.0, sample_numbers: sample_numbers.filter(|_| has_times), line })
}

/// The columns of amplifier.dat. RHX can put the auxiliary inputs after the amplifiers, and the header does not say so.
fn width(
    header: &Header,
    values: u64,
    samples: Option<u64>,
    has_auxiliary_file: bool,
    reading: &Reading,
) -> Result<usize> {
    let narrow = header.channels[AMPLIFIER].len();
    let wide = narrow + header.channels[AUXILIARY].len();
    if wide == narrow || has_auxiliary_file || !header.is_from_rhx {
        return Ok(narrow);
    }
    if let Some(samples) = samples.filter(|&samples| samples > 0) {
        return Ok(if (values as f64 / samples as f64).round() == wide as f64 { wide } else { narrow });
    }
    reading.uses(&["channel_count"]);
    // RHX writes whole blocks, unless the file was cut afterwards.
    let fits = |block: usize| [narrow, wide].map(|columns| values.is_multiple_of((columns * block) as u64));
    match (reading.options.channel_count, if fits(header.block) == [false; 2] { fits(1) } else { fits(header.block) }) {
        (Some(given), _) if given == narrow || given == wide => Ok(given),
        (None, [_, false]) => Ok(narrow),
        (None, [false, true]) => Ok(wide),
        _ => Err(ambiguous(format!(
            "amplifier.dat could have {narrow} columns, or {wide} with the auxiliary inputs; send time.dat too, or give \
             channel_count as one of {narrow}, {wide}"
        )).asking(Question::new("channel_count").among([narrow, wide]))),
    }
}

fn by_channel<'a>(header: &Header, file: &impl Fn(&str) -> Option<&'a Member>) -> Result<Arc<dyn Traces>> {
    let mut parts: Vec<Arc<dyn Traces>> = Vec::new();
    for name in header.channels[AMPLIFIER].iter().map(|amplifier| format!("amp-{}", amplifier.name)) {
        let shown = quoted(&format!("{name}.dat"));
        let Some(file) = file(&name) else {
            return Err(missing(format!(
                "the Intan file is only a header; send amplifier.dat, or {shown} and the rest, with it"
            )));
        };
        let part = frames(file, Kind::I16, 1)?;
        if parts.first().is_some_and(|first| first.shape() != part.shape()) {
            return Err(mismatch(format!("{shown} differs in its bytes from the files before it; copy them again")));
        }
        parts.push(part);
    }
    Ok(Arc::new(Joined::new(parts, 1)))
}

/// A bit of the word that all inputs share, or else the input's own file.
fn line<'a>(
    header: &Header,
    bit: u16,
    file: &impl Fn(&str) -> Option<&'a Member>,
    samples: usize,
) -> Result<(Arc<dyn Traces>, u16)> {
    let input = header.channels[DIGITAL_IN].iter().find(|input| input.order == usize::from(bit));
    let own_name = input.map(|input| format!("board-{}", input.name));
    let (file, mask) = match (file("digitalin"), own_name.as_deref().and_then(file)) {
        (Some(shared), _) => (shared, 1 << bit),
        (None, Some(own)) => (own, u16::MAX),
        (None, None) => {
            let own = own_name.map_or(String::new(), |name| format!(" or {}", quoted(&format!("{name}.dat"))));
            let inputs = header.channels[DIGITAL_IN].iter().map(|input| format!("din:{}", input.order));
            let inputs = crate::domain::list_some(inputs);
            return Err(missing(format!(
                "events is din:{bit}; send digitalin.dat{own} with it. The header lists [{inputs}]"
            )));
        }
    };
    match frames(file, Kind::U16, 1)? {
        words if words.shape()[2] == samples => Ok((words, mask)),
        words => Err(file.blame(mismatch(format!(
            "it has {} samples and the amplifiers {samples}; copy them again",
            words.shape()[2]
        )))),
    }
}
