//! Positions in a table of text.

use super::wiring;
use crate::domain::{Position, ProbeSpec, Result};
use crate::formats::notes::Notes;
use crate::formats::positions::require_few_contacts;
use crate::formats::refusal::ambiguous;
use crate::formats::text::{Delimited, Table, doubt_labels};
use crate::formats::units::{LENGTH, words};

/// Words in the heading of each coordinate. The last that is found runs along the shank.
const COORDINATES: [&[&str]; 3] =
    [&["x", "xc", "xcoords", "horizontal"], &["y", "yc", "ycoords", "vertical"], &["z", "depth", "depths"]];

/// `unit_um` is for columns whose headings have no unit.
pub fn read(text: &Delimited, unit_um: f64, notes: &mut Notes) -> Result<ProbeSpec> {
    let table = Table::from_csv(text)?;
    let channel = table.column(&["channel", "ch", "chan", "device"]).filter(|&column| table.numeric[column]);
    let columns = coordinate_columns(&table, channel)?;
    let mut coordinates = Vec::new();
    for &column in &columns {
        let unit_um = LENGTH.in_heading(table.heading(column)).unwrap_or(unit_um);
        coordinates.push(table.numbers(column)?.iter().map(|value| unit_um * value).collect::<Vec<_>>());
        notes.took(format!("a coordinate from column {}", table.describe_column(column)));
    }
    // One row with no headings is a list of depths.
    if coordinates[0].len() == 1 && table.headings.is_empty() {
        coordinates = vec![coordinates.concat()];
    }
    let rows = match channel {
        Some(column) => wiring::by_channel(&table.describe_column(column), &table.numbers(column)?, false, notes)?,
        None => (0..coordinates[0].len()).collect(),
    };
    require_few_contacts(rows.len())?;
    let regions = table.column(&["region", "location", "area", "layer"]).filter(|column| !columns.contains(column));
    let regions = regions.map(|column| table.texts(column));
    notes.warnings.extend(doubt_labels(&text.blob, regions.as_deref())?);
    let position = |&row: &usize| Position::Coordinates(coordinates.iter().map(|column| column[row]).collect());
    Ok(ProbeSpec {
        positions_um: rows.iter().map(position).collect(),
        regions: regions.map(|names| rows.iter().map(|&row| names[row].clone()).collect()),
        ..ProbeSpec::default()
    })
}

fn coordinate_columns(table: &Table, channel: Option<usize>) -> Result<Vec<usize>> {
    let numeric: Vec<usize> =
        (0..table.numeric.len()).filter(|&column| table.numeric[column] && Some(column) != channel).collect();
    let headed = |names: &[&str]| {
        let has_name = |&column: &usize| words(table.heading(column)).iter().any(|word| names.contains(&word.as_str()));
        numeric.iter().copied().filter(has_name).collect::<Vec<_>>()
    };
    let named = COORDINATES.map(headed);
    let is_list = table.headings.is_empty() && table.texts(0).len() == 1;
    // Headings that only number the columns, or none, leave their order to say which is which.
    let is_unnamed = numeric.iter().all(|&column| !table.heading(column).contains(char::is_alphabetic));
    match named.concat() {
        columns if !columns.is_empty() && named.iter().all(|found| found.len() <= 1) => Ok(columns),
        _ if numeric.len() == 1 || (is_unnamed && (2..=3).contains(&numeric.len())) || is_list => Ok(numeric),
        _ => Err(ambiguous(format!(
            "it is not clear which of the columns {} are coordinates; head them x, y and z, or depth",
            table.describe_columns()
        ))),
    }
}
