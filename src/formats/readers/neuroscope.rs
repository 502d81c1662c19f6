//! Neuroscope: interleaved samples in a .lfp, .eeg or .dat file, described by an .xml.

use std::str::FromStr;

use roxmltree::Node;

use super::format::{Format, Reader};
use super::{raw, streams};
use crate::domain::{MAX_CHANNELS, Result};
use crate::formats::UploadOptions;
use crate::formats::arrays::{Element, Kind};
use crate::formats::bytes::Member;
use crate::formats::refusal::{damaged, missing, quoted};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{head_text, whole_text, xml_document};

pub const FORMAT: Format = Format {
    partners,
    is_companion: |file| BANDS.contains(&file.extension().as_str()) || recognises(&file.head),
    ..Format::new("neuroscope", "Neuroscope", recognises, Reader::Set(open))
};

/// The extensions of the files of samples. The last is the wideband one.
const BANDS: [&str; 3] = ["lfp", "eeg", "dat"];

fn recognises(head: &[u8]) -> bool {
    head_text(head).is_some_and(|text| text.trim_start().starts_with('<') && text.contains("<parameters"))
}

/// With `dtype`, the samples are read as raw ones.
fn partners(path: &str, options: &UploadOptions) -> Vec<String> {
    match path.rsplit_once('.') {
        Some((stem, "lfp" | "eeg" | "dat")) if options.dtype.is_none() => vec![format!("{stem}.xml")],
        Some((stem, "xml")) => BANDS.map(|band| format!("{stem}.{band}")).into(),
        _ => Vec::new(),
    }
}

fn open(headers: &[&Member], reading: &Reading) -> Result<Source> {
    let pairs = |find: &dyn Fn(&Member, &str) -> Option<usize>| -> Vec<(usize, usize)> {
        let found = |header: usize| BANDS.iter().filter_map(move |band| Some((header, find(headers[header], band)?)));
        (0..headers.len()).flat_map(found).collect()
    };
    let files = reading.files;
    let mut found =
        pairs(&|header, band| files.iter().position(|file| file.stem() == header.stem() && file.extension() == band));
    if found.is_empty() && headers.len() == 1 {
        found = pairs(&|_, band| files.iter().position(|file| file.extension() == band));
    }
    if found.is_empty() {
        let name = quoted(&headers[0].name);
        return Err(missing(format!("the Neuroscope header {name} has no .lfp, .eeg or .dat with it; send both")));
    }
    let names: Vec<String> = found.iter().map(|&(_, file)| files[file].name.clone()).collect();
    let is_first_of_its_header = |index: usize| index == 0 || found[index - 1].0 != found[index].0;
    let chosen = streams::choose(&names, is_first_of_its_header, reading)?;
    let (header, samples) = (headers[found[chosen].0], &files[found[chosen].1]);
    let mut source = open_band(&whole_text(&header.open()?)?, samples, reading).map_err(|error| header.blame(error))?;
    streams::report(&names, chosen, &mut source.notes);
    Ok(source)
}

fn inside<'a>(node: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.descendants().filter(move |inner| inner.has_tag_name(tag))
}

fn value<T: FromStr>(node: Node) -> Result<T> {
    let text = node.text().unwrap_or_default().trim();
    text.parse().map_err(|_| damaged(format!("{} is {}; write a number", node.tag_name().name(), quoted(text))))
}

fn open_band(xml: &str, samples: &Member, reading: &Reading) -> Result<Source> {
    let document = xml_document(xml)?;
    let root = document.root();
    let stated = |section: &'static str, tag: &'static str| {
        inside(root, section).flat_map(|section| inside(section, tag)).next().map(value::<f64>).transpose()
    };
    let columns = stated("acquisitionSystem", "nChannels")?.unwrap_or(f64::NAN);
    let bits = stated("acquisitionSystem", "nBits")?.unwrap_or(16.0);
    if !(1.0..=MAX_CHANNELS as f64).contains(&columns) || ![12.0, 14.0, 16.0, 32.0].contains(&bits) {
        return Err(damaged(format!("nChannels is {columns} and nBits {bits}; write the recording's own")));
    }
    let element = Element::little(if bits == 32.0 { Kind::I32 } else { Kind::I16 });
    let mut source = raw::frames(samples.open()?, element, columns as usize).map_err(|error| samples.blame(error))?;
    let (section, rate) = match samples.extension().as_str() {
        "dat" => ("acquisitionSystem", "samplingRate"),
        _ => ("fieldPotentials", "lfpSamplingRate"),
    };
    source.clock = stated(section, rate)?.map_or(Clock::Unstated, Clock::RateHz);
    match (stated("acquisitionSystem", "voltageRange")?, stated("acquisitionSystem", "amplification")?) {
        (Some(range_v), Some(amplification)) => {
            source.unit_uv = Some(1.0);
            let gain = 1e6 * range_v / bits.exp2() / amplification;
            source.channels.iter_mut().for_each(|channel| channel.gain = gain);
        }
        _ => source.warn_of_no_scale("the .xml has no voltageRange or amplification", reading.options),
    }
    take_shanks(root, &mut source)?;
    let events = reading.files.iter().filter(|file| file.file_name().contains(".evt"));
    source.event_names.extend(events.map(|file| file.file_name().to_owned()));
    Ok(source)
}

/// Each group lists the channels of one shank in order of depth. A channel in none is not on the probe.
fn take_shanks(root: Node, source: &mut Source) -> Result<()> {
    let groups = inside(root, "anatomicalDescription").flat_map(|section| inside(section, "group"));
    for (shank, group) in (1..).zip(groups) {
        for (rank, listed) in inside(group, "channel").enumerate() {
            let (column, columns) = (value::<usize>(listed)?, source.channels.len());
            let Some(channel) = source.channels.get_mut(column).filter(|channel| channel.rank.is_none()) else {
                return Err(damaged(format!(
                    "the groups list channel {column} twice, or it is not among the {columns} of nChannels; mend that"
                )));
            };
            (channel.rank, channel.group) = (Some(rank), Some(format!("shank {shank}")));
            channel.is_valid = listed.attribute("skip") != Some("1");
        }
    }
    if source.channels.iter().any(|channel| channel.rank.is_some()) {
        source.channels.iter_mut().for_each(|channel| channel.used = channel.rank.is_some());
        source.groups_clash = true;
        source.notes.took("the order of each shank's channels from the .xml, for spacing_um");
    }
    Ok(())
}
