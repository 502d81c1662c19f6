//! NWB 2: an ElectricalSeries with its electrodes and the file's tables of intervals.

use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype};

use super::format::{Format, Reader};
use super::{container, hdf5};
use crate::domain::{Code, Error, Result, Traces, list_some};
use crate::formats::arrays::Order;
use crate::formats::bytes::{Member, Scratch};
use crate::formats::events::{Events, usual_conditions};
use crate::formats::notes::Notes;
use crate::formats::refusal::{ambiguous, damaged, mismatch, quoted, unsupported};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::timeline::Timeline;
use crate::formats::units::VOLTAGE;
use crate::formats::variables::{Census, MAX_DEPTH};

pub const FORMAT: Format = Format::new("hdf5", "NWB or HDF5", hdf5::recognises, Reader::File(open));

/// Columns of the electrodes table that hold positions, best first: across the shank, through it, and along it.
const POSITION_COLUMNS: [[&str; 3]; 3] =
    [["rel_x", "rel_z", "rel_y"], ["probe_horizontal_position", "", "probe_vertical_position"], ["x", "z", "y"]];

/// Opens any HDF5 file, as NWB if it says that it is.
fn open(file: &Member, reading: &Reading) -> Result<Source> {
    let root = hdf5::root(file.open()?)?;
    if root.attribute("nwb_version").is_err() {
        return container::open(&hdf5::variables(file, reading.scratch)?, reading);
    }
    let mut all = Vec::new();
    for path in ["acquisition", "processing", "analysis", "scratch"] {
        if let Some(group) = hdf5::group(&root, path)? {
            find_series(&group, path, &mut all, &mut Census::default())?;
        }
    }
    reading.uses(&["variable"]);
    let (path, series) = choose(&all, reading.options.variable.as_deref())?;
    let mut source = open_series(&root, series, reading).map_err(|error| error.within(path))?;
    source.notes.report.format = "nwb".into();
    source.notes.took(format!("the series {path}"));
    source.notes.left_out_all("other series", all.iter().map(|(other, _)| other).filter(|other| *other != path));
    take_intervals(&root, reading, &mut source)?;
    Ok(source)
}

/// By what a group holds and not by its type, so that extensions of ElectricalSeries count too.
fn find_series(group: &Group, path: &str, found: &mut Vec<(String, Group)>, census: &mut Census) -> Result<()> {
    census.count(100)?;
    let (groups, datasets) = group.member_names()?;
    if ["data", "electrodes"].iter().all(|name| datasets.iter().any(|dataset| dataset == name)) {
        // A link gives a series a second path.
        let is_new = found.iter().all(|(_, known)| known.address() != group.address());
        if is_new && hdf5::text(group.attribute("neurodata_type")).as_deref() != Some("SpikeEventSeries") {
            found.push((path.to_owned(), group.clone()));
        }
    } else if path.matches('/').count() < MAX_DEPTH {
        groups
            .iter()
            .try_for_each(|name| find_series(&group.group(name)?, &format!("{path}/{name}"), found, census))?;
    }
    Ok(())
}

fn choose<'a>(all: &'a [(String, Group)], wanted: Option<&str>) -> Result<&'a (String, Group)> {
    let is_wanted = |path: &str| {
        wanted.is_none_or(|wanted| format!("/{path}").ends_with(&format!("/{}", wanted.trim_start_matches('/'))))
    };
    let paths = list_some(all.iter().map(|(path, _)| path));
    match (&all.iter().filter(|(path, _)| is_wanted(path)).collect::<Vec<_>>()[..], wanted) {
        ([only], _) => Ok(only),
        _ if all.is_empty() => Err(Error::new(
            Code::TooLittleData,
            "the NWB file holds no ElectricalSeries; send the file that has the LFP",
        )),
        ([], Some(wanted)) => Err(Error::invalid(format!("variable is {}; give one of {paths}", quoted(wanted)))),
        _ => Err(ambiguous(format!("the file holds several series; give variable as one of {paths}"))),
    }
}

fn required(group: &Group, name: &str) -> Result<Dataset> {
    hdf5::dataset(group, name)?.ok_or_else(|| damaged(format!("{name} is missing from the NWB file; write it again")))
}

fn numbers(dataset: &Dataset, scratch: &Scratch) -> Result<Vec<f64>> {
    hdf5::array(dataset, Order::RowMajor, scratch)?.numbers()
}

fn labels(column: &Dataset, scratch: &Scratch) -> Result<Vec<String>> {
    match column.dtype() {
        Datatype::String { .. } | Datatype::VarLen { .. } => {
            Census::default().count(column.num_elements()? as usize)?;
            Ok(column.read_strings()?)
        }
        // A float32 such as 0.04 would otherwise show the digits that widening gives it.
        Datatype::FloatingPoint { size: 4, .. } => {
            Ok(numbers(column, scratch)?.iter().map(|&x| (x as f32).to_string()).collect())
        }
        _ => Ok(numbers(column, scratch)?.iter().map(f64::to_string).collect()),
    }
}

fn open_series(root: &Group, series: &Group, reading: &Reading) -> Result<Source> {
    let (data, scratch) = (required(series, "data")?, reading.scratch);
    let array = hdf5::array(&data, Order::RowMajor, scratch)?;
    let counts: Arc<dyn Traces> = match array.shape.len() {
        1 => array.trace()?,
        2 => array.oriented(Some("time,channel"), None, scratch)?,
        _ => return Err(unsupported(format!("the data are {array}; give a series of time and channel"))),
    };
    let [_, channels, samples] = counts.shape();
    let rows = numbers(&required(series, "electrodes")?, scratch)?;
    let gains = hdf5::dataset(series, "channel_conversion")?.map(|gains| numbers(&gains, scratch)).transpose()?;
    if let Some(count) = [Some(rows.len()), gains.as_ref().map(Vec::len)].into_iter().flatten().find(|&n| n != channels)
    {
        return Err(mismatch(format!(
            "the data are {array} but the series has {count} electrodes or conversions; write it with time first"
        )));
    }
    let mut source = Source::new(counts, array.element.fits_single())?;
    // volts = data × conversion × channel_conversion + offset
    let (conversion, offset) = (hdf5::number(&data, "conversion")?, hdf5::number(&data, "offset")?);
    for (index, channel) in source.channels.iter_mut().enumerate() {
        channel.gain = conversion.unwrap_or(1.0) * gains.as_ref().map_or(1.0, |gains| gains[index]);
        channel.offset = offset.unwrap_or(0.0);
    }
    let unit = hdf5::text(data.attribute("unit"));
    source.unit_uv = Some(VOLTAGE.named("the unit of the data", unit.as_deref().unwrap_or("volts"))?);

    if let Some(start) = hdf5::dataset(series, "starting_time")? {
        source.start_ms = 1e3 * numbers(&start, scratch)?.first().copied().unwrap_or_default();
        source.clock = hdf5::number(&start, "rate")?.map_or(Clock::Unstated, Clock::RateHz);
    } else {
        let times = hdf5::array(&required(series, "timestamps")?, Order::RowMajor, scratch)?;
        if times.len() != samples {
            return Err(mismatch(format!(
                "there are {} timestamps for {samples} samples; write it again",
                times.len()
            )));
        }
        source.clock = Clock::Listed(Timeline::listed(&*times.trace()?, 1e3)?);
    }
    if let Some(table) = hdf5::group(root, "general/extracellular_ephys/electrodes")? {
        take_electrodes(&table, &rows, reading, &mut source)?;
    }
    Ok(source)
}

/// `rows` are row numbers of the table, not ids.
fn take_electrodes(table: &Group, rows: &[f64], reading: &Reading, source: &mut Source) -> Result<()> {
    fn pick<T: Clone>(column: Vec<T>, rows: &[f64]) -> Result<Vec<T>> {
        let cell = |&row: &f64| {
            column.get(row as usize).filter(|_| row >= 0.0).cloned().ok_or_else(|| {
                damaged(format!(
                    "electrodes has row {row}, but the table has {} rows; write row numbers, not ids",
                    column.len()
                ))
            })
        };
        rows.iter().map(cell).collect()
    }
    if let Some(column) = hdf5::dataset(table, "location")? {
        let regions = pick(labels(&column, reading.scratch)?, rows)?;
        source.channels.iter_mut().zip(regions).for_each(|(channel, region)| channel.region = Some(region));
    }
    let unit_um = reading.position_unit_um()?;
    let varies = |column: &Vec<f64>| column.iter().any(|value| *value != column[0]);
    for names in POSITION_COLUMNS {
        let mut columns = Vec::new();
        for name in names.into_iter().filter(|name| !name.is_empty()) {
            let Some(column) = hdf5::dataset(table, name)? else { continue };
            let column = pick(numbers(&column, reading.scratch)?, rows)?;
            if column.iter().any(|value| value.is_finite()) && (name != names[1] || varies(&column)) {
                columns.push((name, column));
            }
        }
        // The last coordinate runs along the shank, so it is one that varies.
        columns.sort_by_key(|(_, column)| varies(column));
        if columns.last().is_some_and(|(_, column)| varies(column) || rows.len() == 1) {
            for (index, channel) in source.channels.iter_mut().enumerate() {
                channel.position_um = Some(columns.iter().map(|(_, column)| unit_um * column[index]).collect());
            }
            source.notes.took(format!("the electrode columns {}", list_some(columns.iter().map(|(name, _)| name))));
            break;
        }
    }
    Ok(())
}

fn take_intervals(root: &Group, reading: &Reading, source: &mut Source) -> Result<()> {
    let Some(tables) = hdf5::group(root, "intervals")? else { return Ok(()) };
    let wanted =
        reading.options.events.as_deref().map(|path| path.trim_start_matches('/').trim_start_matches("intervals/"));
    for name in tables.member_names()?.0 {
        if name == "invalid_times" {
            let table = tables.group(&name)?;
            let column_ms = |column: &str| times_ms(&required(&table, column)?, reading.scratch);
            let (starts, stops) = (column_ms("start_time")?, column_ms("stop_time")?);
            source.invalid_ms = starts.into_iter().zip(stops).map(|(start, stop)| start..stop).collect();
            continue;
        }
        if wanted == Some(&name) {
            source.events = Some(events(&tables.group(&name)?, reading, &mut source.notes)?);
        }
        source.event_names.push(name);
    }
    Ok(())
}

fn times_ms(seconds: &Dataset, scratch: &Scratch) -> Result<Vec<f64>> {
    Ok(numbers(seconds, scratch)?.iter().map(|seconds| 1e3 * seconds).collect())
}

fn events(table: &Group, reading: &Reading, notes: &mut Notes) -> Result<Events> {
    let (options, scratch, all) = (reading.options, reading.scratch, table.member_names()?.1);
    // A column with an index holds a list in each row.
    let is_index = |column: &str| column.strip_suffix("_index").is_some_and(|list| all.contains(&list.into()));
    let is_plain = |column: &&String| !is_index(column) && !all.contains(&format!("{column}_index"));
    let columns: Vec<String> = all.iter().filter(is_plain).cloned().collect();
    let column = |argument: &str, wanted: &str| {
        if columns.iter().any(|column| column == wanted) {
            return required(table, wanted);
        }
        Err(Error::invalid(format!("{argument} is {}; give one of {}", quoted(wanted), list_some(&columns))))
    };
    let times = column("event_column", options.event_column.as_deref().unwrap_or("start_time"))?;
    let conditions = options.condition_column.as_ref().or(usual_conditions(&columns).map(|index| &columns[index]));
    let labels = conditions.map(|wanted| labels(&column("condition_column", wanted)?, scratch)).transpose()?;
    match conditions {
        Some(column) => notes.took(format!("conditions from the column {column}")),
        None => notes.left_out_all("columns, any of which condition_column can name", &columns),
    }
    Events::new(times_ms(&times, scratch)?, labels)
}
