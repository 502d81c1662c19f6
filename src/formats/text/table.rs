//! A small table with named columns, such as positions or events.

use serde_json::Value;

use super::{Content, Decimal, Delimited, Row, Rows};
use crate::domain::{Error, Result, list_some};
use crate::formats::refusal::{damaged, mismatch, quoted, too_large};
use crate::formats::units::{TIME, words};

const MAX_CELLS: usize = 1 << 21;

pub struct Table {
    /// One for each column, or none at all.
    pub headings: Vec<String>,
    /// For each column, whether it holds numbers.
    pub numeric: Vec<bool>,
    rows: Vec<Row>,
    decimal: Decimal,
    /// What a row is called in a message.
    row_name: &'static str,
}

impl Table {
    pub fn from_csv(text: &Delimited) -> Result<Self> {
        let (mut reader, mut rows) = (Rows::open(text, Content::Records)?, Vec::new());
        while let Some(row) = reader.next()? {
            rows.push(row);
            require_small(rows.len(), reader.width())?;
        }
        Ok(Self { headings: reader.headings, numeric: reader.numeric, rows, decimal: reader.decimal, row_name: "line" })
    }

    /// From a list of values, a list of objects, or an object of lists.
    pub fn from_json(document: &Value) -> Result<Self> {
        let (headings, columns): (Vec<String>, Vec<Vec<&Value>>) = match document {
            Value::Array(items) => match items.first() {
                Some(Value::Object(first)) => {
                    require_small(items.len(), first.len())?;
                    first.keys().map(|key| (key.clone(), items.iter().map(|item| &item[key]).collect())).unzip()
                }
                _ => (Vec::new(), vec![items.iter().collect()]),
            },
            Value::Object(fields) => match fields.values().next() {
                Some(list) if fields.len() == 1 && list[0].is_object() => return Self::from_json(list),
                _ => fields
                    .iter()
                    .filter_map(|(key, list)| Some((key.clone(), list.as_array()?.iter().collect())))
                    .unzip(),
            },
            _ => Default::default(),
        };
        let count = columns.first().map_or(0, Vec::len);
        if count == 0 || columns.iter().any(|column| column.len() != count) {
            return Err(mismatch("the JSON holds no table; give a list of objects, or lists of one length"));
        }
        require_small(count, columns.len())?;
        let text = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let rows = (0..count).map(|row| Row::new(row as u64, columns.iter().map(|column| text(column[row])))).collect();
        let is_number =
            |value: &&Value| value.is_number() || value.as_str().is_some_and(|text| text.parse::<f64>().is_ok());
        let numeric = columns.iter().map(|column| column.iter().any(is_number)).collect();
        Ok(Self { headings, numeric, rows, decimal: Decimal::Point, row_name: "item" })
    }

    pub fn heading(&self, column: usize) -> &str {
        self.headings.get(column).map_or("", String::as_str)
    }

    /// The first column whose heading starts with one of these words.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        self.headings
            .iter()
            .position(|heading| words(heading).first().is_some_and(|word| names.contains(&word.as_str())))
    }

    /// The column that the argument `name` gives by its heading, or by its number from 0.
    pub fn named_column(&self, name: &str, wanted: &str) -> Result<usize> {
        let by_heading = self.headings.iter().position(|heading| heading.eq_ignore_ascii_case(wanted.trim()));
        by_heading.or(wanted.parse().ok().filter(|&column| column < self.numeric.len())).ok_or_else(|| {
            Error::invalid(format!(
                "{name} is {}; give one of the columns: {}",
                quoted(wanted),
                self.describe_columns()
            ))
        })
    }

    /// What `named_column` finds it by.
    pub fn column_name(&self, column: usize) -> String {
        if self.heading(column).is_empty() { column.to_string() } else { self.heading(column).into() }
    }

    pub fn describe_columns(&self) -> String {
        list_some((0..self.numeric.len()).map(|column| self.describe_column(column)))
    }

    pub fn describe_column(&self, column: usize) -> String {
        if self.heading(column).is_empty() { column.to_string() } else { quoted(self.heading(column)) }
    }

    pub fn texts(&self, column: usize) -> Vec<String> {
        self.rows.iter().map(|row| row.cell(column).to_owned()).collect()
    }

    /// An empty cell is NaN.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        let number = |row: &Row| match row.cell(column) {
            "" => Ok(f64::NAN),
            cell => self.decimal.parse(cell).ok_or_else(|| {
                damaged(format!(
                    "{} {} has {} in column {}, which is not a number; mend or remove it",
                    self.row_name,
                    row.line,
                    quoted(cell),
                    self.describe_column(column)
                ))
            }),
        };
        self.rows.iter().map(number).collect()
    }
}

fn require_small(rows: usize, columns: usize) -> Result<()> {
    if rows.saturating_mul(columns) <= MAX_CELLS {
        return Ok(());
    }
    Err(too_large(format!("the table has more than the limit of {MAX_CELLS} cells; check that it is the right file")))
}

/// Whether a heading such as `t`, `Time (s)` or `ms` names a time.
pub fn is_time_heading(heading: &str) -> bool {
    const NAMES: [&str; 9] = ["t", "time", "times", "timestamp", "timestamps", "zeit", "temps", "tiempo", "tempo"];
    match &words(heading)[..] {
        [unit] if TIME.size(unit).is_some() => true,
        [name, rest @ ..] => NAMES.contains(&name.as_str()) && rest.iter().all(|word| word.parse::<u32>().is_err()),
        [] => false,
    }
}
