//! What settings.xml says of a Neuropixels probe, and of the filters after it.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use crate::formats::neuropixels::{self, Generation, Part, SHANK_PITCH_UM};
use crate::formats::source::{Delays, Source};

/// Words in the name of a probe, and a part that is wired and sampled as it is. They stand in for a part number.
const MODELS: [(&str, &str); 10] = [
    ("Passive", "NP1200"),
    ("2.0", "NP2013"),
    ("Type 1", "NP1120"),
    ("Type 2", "NP1121"),
    ("Type 3", "NP1122"),
    ("Type 4", "NP1123"),
    ("Ultra", "NP1100"),
    ("1.0", "NP1000"),
    ("NHP", "NP1030"),
    ("Opto", "NP1300"),
];

/// One stream of a recording, as structure.oebin gives it.
pub struct Stream<'a> {
    pub name: &'a str,
    /// Such as `Neuropix-PXI-100.1`: the processor, its id, and the stream's name or number.
    pub folder: &'a str,
    pub rate_hz: f64,
    /// Of each electrode.
    pub channel_names: Vec<&'a str>,
}

/// For a path through the folder experiment1, the settings.xml beside that folder. Experiment 2 has settings_2.xml.
pub fn path(path: &str) -> Option<String> {
    let folders: Vec<&str> = path.split('/').collect();
    let (place, number) = (folders.iter().enumerate().rev())
        .find_map(|(place, folder)| Some((place, folder.strip_prefix("experiment")?.parse::<u32>().ok()?)))?;
    let name = if number == 1 { "settings.xml".into() } else { format!("settings_{number}.xml") };
    Some([&folders[..place], &[&name]].concat().join("/"))
}

fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|inner| inner.has_tag_name(tag))
}

/// The first two numbers of a version.
fn version(text: &str) -> Option<(u32, u32)> {
    let mut numbers = text.trim().split('.').map(|number| number.parse().ok());
    Some((numbers.next()??, numbers.next()??))
}

/// The element that describes a probe, within the processor that reads it.
#[derive(Clone, Copy)]
struct Probe<'a> {
    node: Node<'a, 'a>,
    processor: Node<'a, 'a>,
}

/// Gives the channels their positions and delays, if the settings hold the probe of this stream.
pub fn describe(document: &Document, stream: &Stream, source: &mut Source) -> bool {
    let mut processors = document.descendants().filter(|node| node.has_tag_name("PROCESSOR"));
    let Some(probe) = processors.find_map(|processor| Probe::of(processor, stream)) else { return false };
    let (part, is_lf_band) = (probe.part(), neuropixels::is_lf_rate(stream.rate_hz));
    if !is_lf_band {
        neuropixels::take_full_band(source, part);
    }
    let sites = probe.sites_um();
    let Some(numbers) = probe.channel_numbers(&stream.channel_names, &sites) else { return false };
    let delays_ms: Option<Vec<f64>> = numbers.iter().map(|&number| part?.delay_ms(number, is_lf_band)).collect();
    for (index, (channel, number)) in source.channels.iter_mut().zip(numbers).enumerate() {
        channel.position_um = sites.get(&number).cloned();
        channel.delay_ms = delays_ms.as_ref().map_or(0.0, |delays_ms| delays_ms[index]);
        match part.filter(|part| part.reference == Some(number)) {
            Some(part) if part.generation == Generation::First => channel.used = false,
            // On 2.0 that channel can be switched to ordinary sites too.
            Some(_) => channel.is_valid = false,
            None => {}
        }
    }
    source.delays = match delays_ms {
        Some(_) => Delays::Present("Open Ephys saves the channels as they were sampled".into()),
        None => Delays::Unknown("they are not known for this probe".into()),
    };
    source.channels.iter().all(|channel| channel.position_um.is_some())
}

impl<'a> Probe<'a> {
    /// A processor lists its probes in the order of their streams.
    fn of(processor: Node<'a, 'a>, stream: &Stream) -> Option<Self> {
        let (source, number) = stream.folder.split_once('.').unwrap_or_default();
        let own_id = ["nodeId", "NodeId"].iter().find_map(|name| processor.attribute(*name));
        if own_id.zip(source.rsplit_once('-')).is_some_and(|(own, (_, id))| own != id && id.parse::<u32>().is_ok()) {
            return None;
        }
        let is_probe = |node: &Node| {
            (node.has_tag_name("NP_PROBE") || child(*node, "SELECTED_ELECTRODES").is_some())
                && node.attribute("probeSerialNumber") != Some("0")
                && node.ancestors().all(|outer| outer.attribute("isEnabled") != Some("0"))
        };
        let probes: Vec<Self> = processor.descendants().filter(is_probe).map(|node| Self { node, processor }).collect();
        let is_onix = probes.first()?.is_onix();
        let streams =
            processor.children().filter(|node| node.has_tag_name("STREAM")).filter_map(|node| node.attribute("name"));
        let is_of_probe = |name: &&str| if is_onix { name.contains("Probe") } else { !name.ends_with("ADC") };
        let mut names: Vec<&str> = streams.filter(is_of_probe).map(probe_name).collect();
        names.dedup();
        match names.iter().position(|name| *name == probe_name(stream.name)) {
            Some(index) if names.len() == probes.len() => Some(probes[index]),
            None if names.is_empty() && probes.len() == 1 => Some(probes[0]),
            // Versions before 0.6 number their streams, and give a probe one for each band.
            None if names.is_empty() => {
                let bands =
                    |probe: &Self| probe.part().map(|part| if part.generation == Generation::First { 2 } else { 1 });
                let bands: Vec<usize> = probes.iter().map(bands).collect::<Option<_>>()?;
                probes.into_iter().zip(bands).flat_map(|(probe, bands)| vec![probe; bands]).nth(number.parse().ok()?)
            }
            _ => None,
        }
    }

    fn is_onix(&self) -> bool {
        !self.node.has_tag_name("NP_PROBE")
    }

    fn numbered_part(&self) -> Option<&'static Part> {
        Part::numbered(self.node.attribute("probe_part_number").or(self.node.attribute("probePartNumber"))?)
    }

    fn part(&self) -> Option<&'static Part> {
        let model = self.node.attribute("probe_name").unwrap_or_default();
        self.numbered_part().or_else(|| Part::numbered(MODELS.iter().find(|(word, _)| model.contains(word))?.1))
    }

    fn gui_version(&self) -> Option<(u32, u32)> {
        version(child(child(self.node.document().root_element(), "INFO")?, "VERSION")?.text()?)
    }

    /// The attributes of a child by their channel. They are named `CH7`, or on Quad Base `CH7_2` with the shank.
    fn by_channel(&self, tag: &str) -> HashMap<usize, &'a str> {
        let attributes = child(self.node, tag).into_iter().flat_map(|node| node.attributes());
        let channel = |name: &str| name.strip_prefix("CH")?.split('_').next()?.parse().ok();
        attributes.filter_map(|attribute| Some((channel(attribute.name())?, attribute.value()))).collect()
    }

    /// Where each channel's site is.
    fn sites_um(&self) -> HashMap<usize, Vec<f64>> {
        let (across, along) = (self.by_channel("ELECTRODE_XPOS"), self.by_channel("ELECTRODE_YPOS"));
        let stated =
            |(&channel, x): (&usize, &&str)| Some((channel, vec![x.parse().ok()?, along.get(&channel)?.parse().ok()?]));
        let mut sites: HashMap<usize, Vec<f64>> = across.iter().filter_map(stated).collect();
        if sites.is_empty() {
            // ONIX numbers the sites on from shank to shank.
            let selected = |(channel, site): (usize, &str)| {
                let (grid, site) = (self.numbered_part()?.grid, site.parse::<usize>().ok()?);
                Some((channel, grid.site_um(site / (grid.columns * grid.rows), site % (grid.columns * grid.rows))))
            };
            return self.by_channel("SELECTED_ELECTRODES").into_iter().filter_map(selected).collect();
        }
        self.mend_heights(&mut sites);
        self.mend_ultra_rows(&mut sites);
        self.mend_columns(&mut sites);
        sites
    }

    /// Until July 2022 the plugin added each shank's offset to y as well as to x. That takes the second and third shank
    /// off the grid of rows. The fourth stays on it, so there the version of the GUI decides.
    fn mend_heights(&self, sites: &mut HashMap<usize, Vec<f64>>) {
        const ROW_PITCH_UM: f64 = 15.0;
        // A channel's entry is its bank, and on a probe of several shanks its shank too.
        let shank = |(channel, entry): (usize, &str)| Some((channel, entry.split_once(':')?.1.parse::<f64>().ok()?));
        let shanks: HashMap<usize, f64> = self.by_channel("CHANNELS").into_iter().filter_map(shank).collect();
        let offset_um = |channel: &usize| SHANK_PITCH_UM * shanks.get(channel).unwrap_or(&0.0);
        let is_on_grid = |height_um: f64| height_um >= 0.0 && height_um % ROW_PITCH_UM == 0.0;
        let fits_as_it_is = sites.values().all(|site| is_on_grid(site[1]));
        let fits_mended = sites.iter().all(|(channel, site)| is_on_grid(site[1] - offset_um(channel)));
        if fits_mended && (!fits_as_it_is || self.gui_version().is_some_and(|gui| gui < (0, 6))) {
            sites.iter_mut().for_each(|(channel, site)| site[1] -= offset_um(channel));
        }
    }

    /// Until December 2023 the plugin put the rows of Ultra probes too far apart, by their number of columns.
    fn mend_ultra_rows(&self, sites: &mut HashMap<usize, Vec<f64>>) {
        let Some(grid) = self.part().filter(|part| part.is_ultra()).map(|part| part.grid) else { return };
        let columns = grid.columns as f64;
        if sites.values().all(|site| site[1] % (columns * grid.row_pitch_um) == 0.0) {
            sites.values_mut().for_each(|site| site[1] /= columns);
        }
    }

    /// The plugin has given some probes of two columns the stagger of a similar one. The part number knows better.
    fn mend_columns(&self, sites: &mut HashMap<usize, Vec<f64>>) {
        let Some(part) =
            self.numbered_part().filter(|part| part.generation == Generation::First && part.grid.columns == 2)
        else {
            return;
        };
        let listed_um = |channel: usize, site: &[f64]| {
            part.grid.position_um(0, channel % 2, (site[1] / part.grid.row_pitch_um).round() as usize)[0]
        };
        let shifts_um: Vec<f64> = sites.iter().map(|(&channel, site)| site[0] - listed_um(channel, site)).collect();
        if part.reference.is_some() && shifts_um.iter().any(|shift_um| (shift_um - shifts_um[0]).abs() > 1.0) {
            sites.iter_mut().for_each(|(&channel, site)| site[0] = listed_um(channel, site));
        }
    }

    /// Names count from 0 since version 0.7 of the plugin, and from 1 before that and on ONIX. Their range may show it too.
    fn channel_numbers(&self, names: &[&str], sites: &HashMap<usize, Vec<f64>>) -> Option<Vec<usize>> {
        let number = |name: &&str| name.trim_start_matches(char::is_alphabetic).parse().ok();
        let numbers: Vec<usize> = names.iter().map(number).collect::<Option<_>>()?;
        let plugin = self.processor.attribute("libraryVersion").and_then(version);
        let is_old = self.is_onix() || self.gui_version().is_some_and(|gui| gui < (0, 6));
        let first = match plugin {
            _ if numbers.contains(&0) => 0,
            _ if is_old || numbers.contains(&sites.len()) => 1,
            Some(plugin) => usize::from(plugin < (0, 7)),
            None if names.first()?.starts_with("CH") => return None,
            None => 1,
        };
        Some(numbers.iter().map(|number| number - first).collect())
    }
}

fn probe_name(stream: &str) -> &str {
    stream.trim_end_matches("-AP").trim_end_matches("-LFP")
}

/// The low cut of the Bandpass Filters for a stream, if they all have the same.
pub fn low_cut_hz(document: &Document, stream: &str) -> Option<f64> {
    let is_named = |node: &Node, tag: &str, test: &dyn Fn(&str) -> bool| {
        node.has_tag_name(tag) && node.attribute("name").is_some_and(test)
    };
    let filters =
        document.descendants().filter(|node| is_named(node, "PROCESSOR", &|name| name.ends_with("Bandpass Filter")));
    let of_stream = |node: &Node| !node.ancestors().any(|outer| is_named(&outer, "STREAM", &|name| name != stream));
    let cut_hz = |node: Node| {
        let is_off = node.attribute("enable_stream").or(node.attribute("shouldFilter")) == Some("0");
        node.attribute("low_cut")
            .or(node.attribute("lowcut"))?
            .parse()
            .ok()
            .map(|cut_hz: f64| if is_off { 0.0 } else { cut_hz })
    };
    let cuts_hz: Vec<f64> =
        filters.flat_map(|filter| filter.descendants()).filter(of_stream).filter_map(cut_hz).collect();
    cuts_hz.first().copied().filter(|first| cuts_hz.iter().all(|cut_hz| cut_hz == first))
}
