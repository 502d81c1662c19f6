//! What NWB's table of electrodes says of the channels of a series.

use std::collections::HashMap;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype};

use super::datasets::{labels, numbers};
use crate::domain::{Result, list_some};
use crate::formats::neuropixels::{FULL_RATE_HZ, Generation, LF_RATE_HZ, is_lf_rate};
use crate::formats::positions::any_overlap;
use crate::formats::readers::hdf5;
use crate::formats::refusal::damaged;
use crate::formats::source::{Delays, Reading, Source};

/// Columns that hold positions, best first: across the shank, through it, and along it. Only the last are in one frame
/// for all probes.
const POSITION_COLUMNS: [[&str; 3]; 3] =
    [["rel_x", "rel_z", "rel_y"], ["probe_horizontal_position", "", "probe_vertical_position"], ["x", "z", "y"]];

/// The rows of the table that a series has.
struct Electrodes<'a> {
    table: Group,
    /// Row numbers, not ids.
    rows: &'a [f64],
    reading: &'a Reading<'a>,
}

pub fn take(root: &Group, rows: &[f64], reading: &Reading, source: &mut Source) -> Result<()> {
    let Some(folder) = hdf5::group(root, "general/extracellular_ephys")? else { return Ok(()) };
    let Some(table) = hdf5::group(&folder, "electrodes")? else { return Ok(()) };
    let electrodes = Electrodes { table, rows, reading };
    for (channel, region) in source.channels.iter_mut().zip(electrodes.labels("location")?.unwrap_or_default()) {
        channel.region = Some(region);
    }
    for (channel, flag) in source.channels.iter_mut().zip(electrodes.labels("valid_data")?.unwrap_or_default()) {
        channel.is_valid = !["0", "false"].contains(&flag.to_lowercase().as_str());
    }
    let is_absolute = electrodes.take_positions(source)?;
    let groups = electrodes.groups(&folder)?.unwrap_or_default();
    let devices = devices_of(&groups);
    electrodes.take_groups(&groups, &devices, is_absolute, source);
    match electrodes.numbers("inter_sample_shift")? {
        Some(shifts) => take_shifts(&shifts, source),
        None if devices.iter().any(is_neuropixels) => {
            let why = "the file does not give them; if it has the channels of a layout as they were recorded, give that with align_samples=true";
            source.delays = Delays::Unknown(why.into());
        }
        None => {}
    }
    Ok(())
}

impl Electrodes<'_> {
    fn pick<T: Clone>(&self, column: Vec<T>) -> Result<Vec<T>> {
        let cell = |&row: &f64| {
            column.get(row as usize).filter(|_| row >= 0.0).cloned().ok_or_else(|| {
                damaged(format!(
                    "electrodes has row {row}, but the table has {} rows; write row numbers, not ids",
                    column.len()
                ))
            })
        };
        self.rows.iter().map(cell).collect()
    }

    fn numbers(&self, name: &str) -> Result<Option<Vec<f64>>> {
        hdf5::dataset(&self.table, name)?.map(|column| self.pick(numbers(&column, self.reading.scratch)?)).transpose()
    }

    fn labels(&self, name: &str) -> Result<Option<Vec<String>>> {
        hdf5::dataset(&self.table, name)?.map(|column| self.pick(labels(&column, self.reading.scratch)?)).transpose()
    }

    /// Whether the positions are in a frame that all probes share.
    fn take_positions(&self, source: &mut Source) -> Result<bool> {
        let unit_um = self.reading.position_unit_um()?;
        let varies = |column: &Vec<f64>| column.iter().any(|value| *value != column[0]);
        for names in POSITION_COLUMNS {
            let mut columns = Vec::new();
            for name in names.into_iter().filter(|name| !name.is_empty()) {
                let Some(column) = self.numbers(name)? else { continue };
                if column.iter().any(|value| value.is_finite()) && (name != names[1] || varies(&column)) {
                    columns.push((name, column));
                }
            }
            // The last coordinate runs along the shank, so it is one that varies.
            columns.sort_by_key(|(_, column)| varies(column));
            if columns.last().is_some_and(|(_, column)| varies(column) || self.rows.len() == 1) {
                for (index, channel) in source.channels.iter_mut().enumerate() {
                    channel.position_um = Some(columns.iter().map(|(_, column)| unit_um * column[index]).collect());
                }
                source.notes.took(format!("the electrode columns {}", list_some(columns.iter().map(|(name, _)| name))));
                return Ok(names[0] == "x");
            }
        }
        Ok(false)
    }

    /// The electrode group of each row, if the table has them.
    fn groups(&self, folder: &Group) -> Result<Option<Vec<Group>>> {
        let is_references = |column: &Dataset| matches!(column.dtype(), Datatype::Reference { size: 8, .. });
        let Some(column) = hdf5::dataset(&self.table, "group")?.filter(is_references) else { return Ok(None) };
        let addresses =
            column.read_raw_bytes()?.as_chunks::<8>().0.iter().map(|raw| u64::from_le_bytes(*raw)).collect();
        let groups: HashMap<u64, Group> =
            folder.members()?.0.into_iter().map(|group| (group.address(), group)).collect();
        Ok(self.pick(addresses)?.iter().map(|address| groups.get(address).cloned()).collect())
    }

    /// Relative positions hold within a group. Groups of one device that lie side by side are its shanks.
    fn take_groups(&self, groups: &[Group], devices: &[Group], is_absolute: bool, source: &mut Source) {
        let placed = (groups.iter().zip(&source.channels))
            .filter_map(|(group, channel)| Some((group.address(), channel.position_um.as_deref()?)));
        let (overlaps, is_spaced) = (any_overlap(placed), self.reading.options.spacing_um.is_some());
        if is_spaced || (!is_absolute && (devices.len() > 1 || overlaps)) {
            source.groups_clash = !is_spaced && devices.len() > 1 && overlaps;
            source
                .channels
                .iter_mut()
                .zip(groups)
                .for_each(|(channel, group)| channel.group = Some(group.name().into()));
        }
    }
}

/// Each once.
fn devices_of(groups: &[Group]) -> Vec<Group> {
    let distinct: HashMap<u64, &Group> = groups.iter().map(|group| (group.address(), group)).collect();
    let devices = distinct.values().filter_map(|group| group.group("device").ok());
    devices.map(|device| (device.address(), device)).collect::<HashMap<_, _>>().into_values().collect()
}

fn is_neuropixels(device: &Group) -> bool {
    let texts = ["description", "manufacturer"]
        .map(|name| hdf5::text(device.attribute(name)).unwrap_or_default().to_lowercase());
    texts.iter().any(|text| text.contains("neuropix") || text.starts_with("imec"))
}

/// The column holds each channel's turn as a part of a sample of the stream that it was written for, which need not be
/// this series. The number of turns tells the probe, and so the true delays.
fn take_shifts(shifts: &[f64], source: &mut Source) {
    let Some(rate_hz) = source.clock.rate_hz() else { return };
    if !shifts.iter().all(|shift| (0.0..1.0).contains(shift)) {
        source.delays = Delays::Unknown("inter_sample_shift is not from 0 to 1 for every channel".into());
        return;
    }
    if shifts.iter().all(|&shift| shift == 0.0) {
        source.delays = Delays::Corrected("inter_sample_shift is 0 for every channel".into());
        return;
    }
    let is_lf_band = is_lf_rate(rate_hz);
    let (first, second) = (Generation::First, Generation::Second);
    let steps = if is_lf_band {
        [(12.0, first), (13.0, first), (16.0, second)]
    } else {
        [(16.0, second), (13.0, first), (12.0, first)]
    };
    let fits = |(steps, _): &(f64, Generation)| {
        shifts.iter().all(|shift| (shift * steps - (shift * steps).round()).abs() < 0.01)
    };
    let probe = steps.into_iter().find(fits);
    for (channel, shift) in source.channels.iter_mut().zip(shifts) {
        channel.delay_ms = match probe {
            Some((steps, generation)) => {
                generation.delay_ms((shift * steps).round() as usize, generation.turns(), is_lf_band)
            }
            None => 1e3 * shift / rate_hz,
        };
    }
    source.delays = match [LF_RATE_HZ, FULL_RATE_HZ].iter().any(|own_hz| (rate_hz / own_hz - 1.0).abs() < 0.01) {
        true => Delays::Likely("the electrodes have the column inter_sample_shift".into()),
        false => Delays::Doubtful("inter_sample_shift gives them, but the series has been resampled since".into()),
    };
}
