//! Kilosort's channel maps.

use super::wiring::by_channel;
use crate::domain::{Error, Probe, ProbeSpec, Result};
use crate::formats::notes::Notes;
use crate::formats::positions::{require_few_contacts, scaled};
use crate::formats::refusal::{mismatch, missing};
use crate::formats::variables::Value;

/// In MAT files `chanMap` starts at 1. The JSON of Kilosort 4 starts it at 0, and has `xc` and `yc`.
/// Gives the probe, and its channels that are not connected.
pub fn read(root: &Value, unit_um: f64, notes: &mut Notes) -> Result<(ProbeSpec, Vec<usize>)> {
    let is_version_4 = root.field("xc").is_some();
    let list = |name: &str| match root.array_field(name) {
        Some(array) => array.numbers(),
        None => Err(missing(format!("the channel map has no {name}, only {}; save it again", root.contents()))),
    };
    let [across, along] = if is_version_4 { ["xc", "yc"] } else { ["xcoords", "ycoords"] }.map(list);
    let (across, along, mut wiring) = (across?, along?, list("chanMap")?);
    let connected = if root.field("connected").is_some() { list("connected")? } else { vec![1.0; wiring.len()] };
    if [&across, &along, &connected].iter().any(|list| list.len() != wiring.len()) {
        let lengths = [&wiring, &across, &along, &connected].map(Vec::len);
        return Err(mismatch(format!(
            "chanMap, the coordinates and connected have the lengths {lengths:?}; make them one"
        )));
    }
    if !is_version_4 {
        if wiring.contains(&0.0) {
            return Err(Error::invalid(
                "chanMap has a 0, so it is probably numbered from 0; add 1, as Kilosort expects",
            ));
        }
        wiring.iter_mut().for_each(|number| *number -= 1.0);
    }
    let spec = |contacts: &[usize]| ProbeSpec {
        positions_um: contacts.iter().map(|&contact| scaled(&[across[contact], along[contact]], unit_um)).collect(),
        ..ProbeSpec::default()
    };
    // Dead channels stay, since the recording has them, unless the map gives them no place of their own.
    let is_dead = |contact: &usize| connected[*contact] == 0.0;
    require_few_contacts(wiring.len())?;
    if Probe::new(spec(&(0..wiring.len()).collect::<Vec<_>>())).is_err() {
        (0..wiring.len()).filter(is_dead).for_each(|contact| wiring[contact] = -1.0);
    }
    // In a MAT file the numbering is beyond doubt. In JSON, n_chan may count a channel 0 that is left out.
    let has_channel_0 = !is_version_4 || root.number_field("n_chan").is_some_and(|count| count > wiring.len() as f64);
    let contacts = by_channel("chanMap", &wiring, has_channel_0, notes)?;
    let dead: Vec<usize> = (0..contacts.len()).filter(|&channel| is_dead(&contacts[channel])).collect();
    Ok((spec(&contacts), dead))
}
