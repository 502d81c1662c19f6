//! The .prb files of Klusta, phy and SpyKING CIRCUS. They are Python, which is read and never run.

use serde_json::Value;

use super::{literal, wiring};
use crate::domain::{ProbeSpec, Result};
use crate::formats::bytes::Blob;
use crate::formats::notes::Notes;
use crate::formats::positions::{any_overlap, require_few_contacts, scaled};
use crate::formats::refusal::{damaged, missing, quoted};
use crate::formats::text::head_text;

pub fn recognises(blob: &Blob) -> Result<bool> {
    let assigns =
        |line: &str| line.trim().strip_prefix("channel_groups").is_some_and(|rest| rest.trim().starts_with('='));
    Ok(head_text(&blob.head(1 << 20)?).is_some_and(|text| text.split(['\n', '\r']).any(assigns)))
}

/// Each group lists its `channels`, numbered from 0, and has a `geometry` that gives the position of each.
pub fn read(text: &str, unit_um: f64, notes: &mut Notes) -> Result<ProbeSpec> {
    let names = literal::assignments(text)?;
    let Some(groups) = names.get("channel_groups").and_then(Value::as_object) else {
        return Err(damaged("channel_groups is not a dict; give one with an entry for each shank"));
    };
    let (mut channels, mut positions, mut has_channel_0) = (Vec::new(), Vec::new(), false);
    for (shank, (name, group)) in groups.iter().enumerate() {
        let lacks = |what: &str| missing(format!("group {} has no {what}; add that", quoted(name)));
        let geometry = &group["geometry"];
        has_channel_0 |= geometry.get("0").is_some();
        for channel in group["channels"].as_array().ok_or_else(|| lacks("list of channels"))? {
            let channel = channel.as_f64().ok_or_else(|| lacks("number for one of its channels"))?;
            let entry = geometry.get(channel.to_string()).or(geometry.get(channel as usize)).and_then(Value::as_array);
            let position = entry.and_then(|entry| entry.iter().map(Value::as_f64).collect::<Option<Vec<f64>>>());
            positions.push((shank as u64, position.ok_or_else(|| lacks(&format!("position for channel {channel}")))?));
            channels.push(channel);
            require_few_contacts(channels.len())?;
        }
    }
    if any_overlap(positions.iter().map(|(shank, position)| (*shank, &position[..]))) {
        let detail = "the groups lie on top of one another, so each may have coordinates of its own; add each shank's \
                      offset to its x, or keep one shank with position_rows";
        notes.warn("several_groups", detail);
    }
    has_channel_0 |=
        names.get("total_nb_channels").and_then(Value::as_f64).is_some_and(|total| total > channels.len() as f64);
    let contacts = wiring::by_channel("channels", &channels, has_channel_0, notes)?;
    let positions_um = contacts.iter().map(|&contact| scaled(&positions[contact].1, unit_um)).collect();
    Ok(ProbeSpec { positions_um, ..ProbeSpec::default() })
}
