//! NWB 2: an ElectricalSeries with its electrodes and the file's tables of events.

mod datasets;
mod electrodes;
mod tables;

use std::sync::Arc;

use hdf5_reader::group::Group;

use super::format::{Format, Reader};
use super::{container, hdf5};
use crate::domain::{Code, Error, Question, Result, Traces, list_some};
use crate::formats::Subject;
use crate::formats::arrays::Order;
use crate::formats::bytes::Member;
use crate::formats::refusal::{ambiguous, mismatch, quoted, unsupported};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::timeline::Timeline;
use crate::formats::units::VOLTAGE;
use crate::formats::variables::{Census, MAX_DEPTH};
use datasets::{labels, numbers, required};

pub const FORMAT: Format = Format::new("hdf5", "NWB or HDF5", hdf5::recognises, Reader::File(open));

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
    tables::take(&root, reading, &mut source)?;
    if let Some(subject) = hdf5::group(&root, "general/subject")? {
        let field = |name: &str| labels(&hdf5::dataset(&subject, name).ok()??, reading.scratch).ok()?.pop();
        source.notes.report.subject = Subject::of_file(field);
    }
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
        _ => Err(ambiguous(format!("the file holds several series; give variable as one of {paths}"))
            .asking(Question::new("variable").among(all.iter().map(|(path, _)| path)))),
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
    electrodes::take(root, &rows, reading, &mut source)?;
    Ok(source)
}
