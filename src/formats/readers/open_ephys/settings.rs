//! What settings.xml says of a Neuropixels probe.

use roxmltree::{Document, Node};

use crate::domain::Result;
use crate::formats::neuropixels::{self, Generation};
use crate::formats::refusal::damaged;
use crate::formats::source::Source;

/// The reference site of Neuropixels 1.0.
const REFERENCE: usize = 191;

/// For a path through the folder experiment1, the settings.xml beside that folder. Experiment 2 has settings_2.xml.
pub fn path(path: &str) -> Option<String> {
    let folders: Vec<&str> = path.split('/').collect();
    let (place, number) = (folders.iter().enumerate().rev())
        .find_map(|(place, folder)| Some((place, folder.strip_prefix("experiment")?.parse::<u32>().ok()?)))?;
    let name = if number == 1 { "settings.xml".into() } else { format!("settings_{number}.xml") };
    Some([&folders[..place], &[&name]].concat().join("/"))
}

/// Gives the channels their positions and delays, if the settings hold the probe of this stream.
/// `names` has the name of every column of the stream.
pub fn describe(xml: &str, stream: &str, names: &[&str], is_lf_band: bool, source: &mut Source) -> Result<bool> {
    let document = Document::parse(xml.trim_start())
        .map_err(|cause| damaged(format!("the XML cannot be parsed: {cause}; send it whole, or leave it out")))?;
    let Some(probe) = probe_of(&document, stream) else { return Ok(false) };
    let child = |tag: &str| probe.children().find(|node| node.has_tag_name(tag));
    let (Some(across), Some(along)) = (child("ELECTRODE_XPOS"), child("ELECTRODE_YPOS")) else { return Ok(false) };
    let names: Vec<&str> = source.channels.iter().map(|channel| names[channel.column]).collect();
    let Some(numbers) = probe_numbers(&names, across.attributes().len()) else { return Ok(false) };
    let model = probe.attribute("probe_name").unwrap_or_default();
    let generation = [("1.0", Generation::First), ("Ultra", Generation::First), ("2.0", Generation::Second)]
        .into_iter()
        .find_map(|(mark, generation)| model.contains(mark).then_some(generation));
    for (channel, number) in source.channels.iter_mut().zip(numbers) {
        let coordinate = |node: Node| node.attribute(format!("CH{number}").as_str())?.parse().ok();
        channel.position_um = [across, along].into_iter().map(coordinate).collect();
        channel.delay_ms =
            generation.map_or(0.0, |generation| generation.delay_ms(generation.turn(number), is_lf_band));
        channel.used = !(model.contains("1.0") && number == REFERENCE);
    }
    if !is_lf_band {
        neuropixels::take_full_band(source, generation);
    }
    if generation.is_none() {
        neuropixels::warn_of_unknown_delays(source);
    }
    Ok(true)
}

fn probe_name(stream: &str) -> &str {
    stream.trim_end_matches("-AP").trim_end_matches("-LFP")
}

/// A processor lists its probes in the order of their streams.
fn probe_of<'a>(document: &'a Document, stream: &str) -> Option<Node<'a, 'a>> {
    let is_probe = |node: &Node| node.has_tag_name("NP_PROBE") && node.attribute("isEnabled") != Some("0");
    let probes: Vec<Node> = document.descendants().filter(is_probe).collect();
    let processor = probes.first()?.ancestors().find(|node| node.has_tag_name("PROCESSOR"))?;
    let streams =
        processor.children().filter(|node| node.has_tag_name("STREAM")).filter_map(|node| node.attribute("name"));
    let mut names: Vec<&str> = streams.filter(|name| !name.ends_with("ADC")).map(probe_name).collect();
    names.dedup();
    match names.iter().position(|name| *name == probe_name(stream)) {
        Some(index) if names.len() == probes.len() => Some(probes[index]),
        // Versions before 0.6 do not name their streams.
        None if names.is_empty() && probes.len() == 1 => Some(probes[0]),
        _ => None,
    }
}

/// Names such as `AP1` count from 1. `CH` names count from 0 or from 1 by version, which only their range can show.
fn probe_numbers(names: &[&str], sites: usize) -> Option<Vec<usize>> {
    let number = |name: &&str| name.trim_start_matches(char::is_alphabetic).parse().ok();
    let numbers: Vec<usize> = names.iter().map(number).collect::<Option<_>>()?;
    if numbers.contains(&0) {
        return Some(numbers);
    }
    let from_one = numbers.contains(&sites) || !names.first()?.starts_with("CH");
    from_one.then(|| numbers.iter().map(|number| number - 1).collect())
}
