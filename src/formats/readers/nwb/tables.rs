//! NWB's tables of intervals and of events.

use hdf5_reader::Dataset;
use hdf5_reader::group::Group;

use super::datasets::{labels, numbers, required};
use crate::domain::{Error, Result, list_some};
use crate::formats::bytes::Scratch;
use crate::formats::events::{Events, usual_conditions};
use crate::formats::notes::Notes;
use crate::formats::readers::hdf5;
use crate::formats::refusal::{ambiguous, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::variables::Census;

/// Series that hold events: NWB's own, and those of the extension ndx-events. Any labels are their `data`.
const EVENT_SERIES: [&str; 4] = ["AnnotationSeries", "Events", "LabeledEvents", "TTLs"];
/// Columns that are looked at for conditions that were passed over.
const MAX_COLUMNS: usize = 100;

struct Table {
    /// In /intervals, its name. Elsewhere, its path.
    name: String,
    group: Group,
    /// The column of its times, in seconds.
    times: &'static str,
}

pub fn take(root: &Group, reading: &Reading, source: &mut Source) -> Result<()> {
    let (mut tables, mut census) = (Vec::new(), Census::default());
    for path in ["intervals", "events", "acquisition", "processing", "stimulus"] {
        let found = hdf5::group(root, path)
            .and_then(|group| group.map_or(Ok(()), |group| find(&group, path, &mut tables, &mut census)));
        // The other places hold all kinds of things, and one that cannot be read must not keep the LFP from being read.
        match found {
            Err(error) if path != "intervals" => {
                source.notes.left_out(format!("any further tables in /{path}: {error}"))
            }
            found => found?,
        }
    }
    if let Some(place) = tables.iter().position(|table| table.name == "invalid_times") {
        let table = tables.remove(place).group;
        let column_ms = |column: &str| times_ms(&required(&table, column)?, reading.scratch);
        let (starts, stops) = (column_ms("start_time")?, column_ms("stop_time")?);
        source.invalid_ms = starts.into_iter().zip(stops).map(|(start, stop)| start..stop).collect();
    }
    source.event_names.extend(tables.iter().map(|table| table.name.clone()));
    let Some(wanted) = reading.options.events.as_deref() else { return Ok(()) };
    let wanted = wanted.trim_start_matches('/').trim_start_matches("intervals/");
    let exact = tables.iter().find(|table| table.name == wanted);
    let ending = tables.iter().filter(|table| table.name.ends_with(&format!("/{wanted}")));
    match exact.map_or_else(|| ending.collect(), |table| vec![table])[..] {
        [] => {}
        [table] => source.events = Some(events(table, reading, &mut source.notes)?),
        ref several => {
            let names = list_some(several.iter().map(|table| &table.name));
            return Err(ambiguous(format!(
                "several tables are called {}; give events as one of {names}",
                quoted(wanted)
            )));
        }
    }
    Ok(())
}

fn find(group: &Group, path: &str, found: &mut Vec<Table>, census: &mut Census) -> Result<()> {
    census.count(10)?;
    let (groups, datasets) = group.member_names()?;
    let is_series =
        hdf5::text(group.attribute("neurodata_type")).is_some_and(|kind| EVENT_SERIES.contains(&kind.as_str()));
    let names: &[&'static str] = if is_series { &["timestamps"] } else { &["start_time", "timestamp"] };
    if let Some(times) = names.iter().find(|name| datasets.iter().any(|dataset| dataset == *name)) {
        found.push(Table { name: path.trim_start_matches("intervals/").to_owned(), group: group.clone(), times });
    } else if path.matches('/').count() < 3 {
        groups.iter().try_for_each(|name| find(&group.group(name)?, &format!("{path}/{name}"), found, census))?;
    }
    Ok(())
}

fn times_ms(seconds: &Dataset, scratch: &Scratch) -> Result<Vec<f64>> {
    Ok(numbers(seconds, scratch)?.iter().map(|seconds| 1e3 * seconds).collect())
}

fn events(table: &Table, reading: &Reading, notes: &mut Notes) -> Result<Events> {
    let (options, scratch, all) = (reading.options, reading.scratch, table.group.member_names()?.1);
    // A column with an index holds a list in each row.
    let is_index = |column: &str| column.strip_suffix("_index").is_some_and(|list| all.contains(&list.into()));
    let is_plain = |column: &&String| !is_index(column) && !all.contains(&format!("{column}_index"));
    let columns: Vec<String> = all.iter().filter(is_plain).cloned().collect();
    let column = |argument: &str, wanted: &str| {
        if columns.iter().any(|column| column == wanted) {
            return required(&table.group, wanted);
        }
        Err(Error::invalid(format!("{argument} is {}; give one of {}", quoted(wanted), list_some(&columns))))
    };
    let time_name = options.event_column.as_deref().unwrap_or(table.times);
    let times = column("event_column", time_name)?;
    let of_series = || columns.iter().position(|name| name == "data" && table.times == "timestamps");
    let usual = usual_conditions(&columns).or_else(of_series).map(|index| &columns[index]);
    let conditions = options.condition_column.as_ref().or(usual);
    let chosen = conditions.map(|wanted| labels(&column("condition_column", wanted)?, scratch)).transpose()?;
    match conditions {
        Some(column) => notes.took(format!("conditions from the column {column}")),
        None => notes.left_out_all("columns, any of which condition_column can name", &columns),
    }
    let others = columns.iter().filter(|name| *name != time_name).take(MAX_COLUMNS);
    let others = others.filter_map(|name| Some((name.clone(), labels(&column("", name).ok()?, scratch).ok()?)));
    Ok(Events::new(times_ms(&times, scratch)?, chosen)?.beside(others, options))
}
