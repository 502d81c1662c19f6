//! Which of a file's electrodes are kept, and at which of the probe's positions each is.

use serde_json::json;

use crate::domain::{Action, Code, Error, Result};
use crate::formats::refusal::{mismatch, quoted};
use crate::formats::source::Source;
use crate::formats::{UploadOptions, indices};

/// One channel of the recording.
#[derive(Clone, Copy, PartialEq)]
pub struct Wire {
    /// Its index in `source.channels`.
    pub electrode: usize,
    /// The number of its position: among those of the probe, those of the file, or the steps of `spacing_um`.
    pub place: usize,
}

/// `positions` is how many the request's probe has, if it names one.
pub fn of(source: &mut Source, positions: Option<usize>, options: &UploadOptions) -> Result<Vec<Wire>> {
    let columns = source.counts.shape()[1];
    let asked = options.channels.as_deref().map(|list| indices::parse("channels", list, columns)).transpose()?;
    let picked = asked.map(|asked| asked.into_iter().filter_map(|column| source.electrode_at(column)).collect());
    let wires = match options.channel_map.as_deref() {
        Some(list) => mapped(source, list, picked, positions, options)?,
        None => {
            let picked = picked.unwrap_or_else(|| (0..source.channels.len()).collect());
            unmapped(source, picked, positions, options)?
        }
    };
    let (kept, unused): (Vec<Wire>, Vec<Wire>) = wires.iter().partition(|wire| source.channels[wire.electrode].used);
    if kept.is_empty() {
        return Err(Error::new(Code::EmptySelection, "channels leaves no electrode that is in use; name others"));
    }
    let column = |wire: &Wire| source.channels[wire.electrode].column;
    source.notes.left_out_all("reference or unused channels", unused.iter().map(column));
    let taken = indices::describe(&kept.iter().map(column).collect::<Vec<_>>());
    source.notes.took(format!("channels {taken} of the file's {columns}, numbered here from 0 in that order"));
    let is_reordered = !kept.is_sorted_by_key(|wire| wire.electrode) && !kept.is_sorted_by_key(|wire| wire.place);
    if is_reordered && options.channel_map.is_none() {
        let detail = "channels lists the columns in another order, but each keeps its own position, so the CSD is as \
                      it was; if that list is the order of the columns along the probe, give it as channel_map instead";
        source.notes.advise(
            "channels_reordered",
            detail,
            [Action::Read
                .setting("That list is the wiring", json!({"channels": null, "channel_map": options.channels}))],
        );
    }
    Ok(kept)
}

/// In the order of the probe, unless `channels` gives another.
fn mapped(
    source: &mut Source,
    list: &str,
    picked: Option<Vec<usize>>,
    positions: Option<usize>,
    options: &UploadOptions,
) -> Result<Vec<Wire>> {
    let columns = columns_by_place(list, source.counts.shape()[1])?;
    let expected = positions.unwrap_or(source.channels.len());
    if options.spacing_um.is_none() && columns.len() != expected {
        return Err(mismatch(format!(
            "channel_map has {} entries for {expected} positions; give the file's column at each, or -1 for none",
            columns.len()
        )));
    }
    let mut wires = Vec::new();
    for (place, column) in columns.iter().enumerate().filter_map(|(place, column)| Some((place, (*column)?))) {
        let electrode = source.electrode_at(column).ok_or_else(|| {
            Error::invalid(format!("channel_map has column {column}, which is not an electrode; put -1 in its place"))
        })?;
        wires.push(Wire { electrode, place });
    }
    let counts_from_one = columns.iter().all(|column| column.is_some_and(|column| (1..=wires.len()).contains(&column)));
    if counts_from_one && source.electrode_at(0).is_some_and(|electrode| source.channels[electrode].used) {
        let detail =
            "channel_map leaves out column 0 and no other before its last; if it is numbered from 1, subtract 1";
        source.notes.warn("wiring_from_one", detail);
    }
    source.notes.took("the place of each column from channel_map");
    let wire_of = |electrode: usize| wires.iter().find(|wire| wire.electrode == electrode).copied();
    Ok(picked.map_or(wires.clone(), |picked| picked.into_iter().filter_map(wire_of).collect()))
}

/// A list of indices in which -1 marks a position with no column, as it does in probeinterface.
fn columns_by_place(list: &str, count: usize) -> Result<Vec<Option<usize>>> {
    let is_unwired = |item: &&str| item.trim() == "-1";
    let wired: Vec<&str> = list.split(',').filter(|item| !is_unwired(item)).collect();
    if wired.is_empty() || list.matches(',').count() > 2 * crate::domain::MAX_CHANNELS {
        return Err(Error::invalid(format!("channel_map is {}; give one column for each position", quoted(list))));
    }
    indices::parse("channel_map", &wired.join(","), count)?;
    let mut columns = Vec::new();
    for item in list.split(',') {
        if is_unwired(&item) {
            columns.push(None);
        } else {
            columns.extend(indices::parse("channel_map", item, count)?.into_iter().map(Some));
        }
    }
    Ok(columns)
}

/// A probe may describe every electrode of the file, those in use, those that `channels` picks, or those of these in use.
fn unmapped(
    source: &mut Source,
    picked: Vec<usize>,
    positions: Option<usize>,
    options: &UploadOptions,
) -> Result<Vec<Wire>> {
    let Some(count) = positions else {
        let rank = |electrode: usize| source.channels[electrode].rank.filter(|_| options.spacing_um.is_some());
        return Ok(picked
            .iter()
            .map(|&electrode| Wire { electrode, place: rank(electrode).unwrap_or(electrode) })
            .collect());
    };
    let in_use = |some: &[usize]| some.iter().copied().filter(|&electrode| source.channels[electrode].used).collect();
    let all: Vec<usize> = (0..source.channels.len()).collect();
    let lists: [Vec<usize>; 4] = [all.clone(), in_use(&all), in_use(&picked), picked.clone()];
    let Some(described) = lists.iter().find(|list| list.len() == count) else {
        return Err(mismatch(format!(
            "the recording has {} channels but the probe has {count} positions; give one position for each channel, \
             say which column is at each with channel_map, keep some with channels, or check axes",
            lists[2].len()
        )));
    };
    if count < all.len() && count == picked.len() && lists[2].len() < count && count == lists[1].len() {
        let detail = "the probe has as many positions as channels picks, and as the file has electrodes in use, and was \
                      taken to describe those in use; if it describes the others, give that list as channel_map instead";
        source.notes.advise(
            "wiring_assumed",
            detail,
            [Action::Read
                .setting("That list is the wiring", json!({"channels": null, "channel_map": options.channels}))],
        );
    }
    let mut places = vec![0; all.len()];
    described.iter().enumerate().for_each(|(place, &electrode)| places[electrode] = place);
    Ok(picked.iter().map(|&electrode| Wire { electrode, place: places[electrode] }).collect())
}
