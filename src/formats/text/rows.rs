//! The rows of a delimited file, after its title and its headings.

use std::collections::VecDeque;

use super::lines::{Delimited, Lines};
use super::{Decimal, Row, evenly_spaced};
use crate::domain::{Code, Error, Question, Result};
use crate::formats::refusal::{ambiguous, damaged, quoted};
use crate::formats::units::{LENGTH, TIME, VOLTAGE, words};

/// The rows, and the cells, that decide the layout of a file.
const SAMPLE_ROWS: usize = 256;
const SAMPLE_CELLS: usize = 1 << 20;

/// What the rows of a table are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// Numbers throughout, under headings that may be numbers too.
    Samples,
    /// Numbers beside labels, some of which may be numbers too.
    Records,
}

pub struct Rows {
    pub decimal: Decimal,
    /// One for each column, or none at all.
    pub headings: Vec<String>,
    /// For each column, whether it holds numbers.
    pub numeric: Vec<bool>,
    /// The first rows of data, which [`Rows::next`] has yet to give.
    pub ahead: VecDeque<Row>,
    lines: Lines,
}

impl Rows {
    pub fn open(text: &Delimited, content: Content) -> Result<Self> {
        let (given, mut lines) = (text.decimal, Lines::new(text)?);
        let (mut sample, mut cells) = (Vec::new(), 0);
        while (sample.len() < 3 || (sample.len() < SAMPLE_ROWS && cells < SAMPLE_CELLS))
            && let Some(row) = lines.next()?
        {
            cells += row.len();
            sample.push(row);
        }
        let data: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
        let decimal = given.map_or_else(|| Decimal::of(&data, lines.delimiter), Ok)?;
        let numeric = numeric_columns(&data);
        let Some(mut first) = sample.iter().position(|row| is_data(row, &numeric, decimal, content)) else {
            return Err(Error::new(
                Code::UnsupportedFormat,
                "the text holds no rows of numbers; give a table with commas, semicolons, tabs or spaces between them",
            ));
        };
        while content == Content::Records && first >= 2 && is_spoiled(&sample[first - 1], &sample[first - 2], &numeric)
        {
            first -= 1;
        }
        let mut ahead = VecDeque::from(sample.split_off(first));
        ahead.retain(|row| !row.is_comment());
        let mut rows = Self { decimal, headings: Vec::new(), numeric, ahead, lines };
        rows.take_headings(&sample);
        if given.is_none() {
            rows.require_clear_commas(sample.last())?;
        }
        Ok(rows)
    }

    pub fn width(&self) -> usize {
        self.numeric.len()
    }

    /// Empty if there are none.
    pub fn heading(&self, column: usize) -> &str {
        self.headings.get(column).map_or("", String::as_str)
    }

    pub fn next(&mut self) -> Result<Option<Row>> {
        let mut row = self.ahead.pop_front();
        while row.is_none() {
            let Some(next) = self.lines.next()? else { return Ok(None) };
            row = (!next.is_comment()).then_some(next);
        }
        let needed = self.numeric.iter().rposition(|&numeric| numeric).map_or(0, |last| last + 1);
        match row {
            Some(row) if row.len() < needed || row.width() > self.width() => Err(damaged(format!(
                "line {} has {} cells and the other rows have {}; mend it, or check that the file is not cut off",
                row.line,
                row.width(),
                self.width()
            ))),
            row => Ok(row),
        }
    }

    /// The last full row above the data, with a row of units beneath it joined on.
    fn take_headings(&mut self, above: &[Row]) {
        let is_unit = |cell: &str| [VOLTAGE, TIME, LENGTH].iter().any(|units| units.in_heading(cell).is_some());
        let is_units =
            |row: &Row| row.cells().all(|cell| ["", "-"].contains(&cell) || (words(cell).len() == 1 && is_unit(cell)));
        let (names, units) = match above {
            [.., names, units] if is_units(units) && names.width() >= units.width() => (names, Some(units)),
            [.., names] => (names, None),
            [] => return,
        };
        // NumPy writes "# " before the headings, which is a cell of its own when spaces separate them.
        let skipped = usize::from(self.lines.delimiter == b' ' && ["#", "%"].contains(&names.cell(0)));
        // R writes no heading over its row numbers.
        let is_numbered = self.ahead.iter().zip(1..).all(|(row, number)| row.cell(0).parse() == Ok(number));
        let unnamed = usize::from(
            is_numbered && names.width() > 1 && self.lines.is_spaced() && names.width() - skipped + 1 == self.width(),
        );
        let width = names.width() - skipped + unnamed;
        if self.numeric.iter().skip(width).any(|&numeric| numeric)
            || (self.lines.delimiter == b' ' && width > self.width())
        {
            return;
        }
        self.numeric.resize(self.width().max(width), false);
        let heading = |column: usize| {
            let Some(column) = column.checked_sub(unnamed) else { return String::new() };
            let name = names.cell(column + skipped).trim_start_matches(['#', '%']);
            format!("{name} {}", units.map_or("", |units| units.cell(column))).trim().to_owned()
        };
        self.headings = (0..self.width()).map(heading).collect();
    }

    /// Refuses `0,5` under one heading, or among whole numbers, since that may be one column with decimal commas.
    fn require_clear_commas(&self, above: Option<&Row>) -> Result<()> {
        let is_pair = |row: &&Row| row.len() == 2 && row.cell(1).starts_with(|c: char| c.is_ascii_digit());
        let is_whole = |row: &Row| row.len() <= 2 && row.cells().all(|cell| cell.parse::<i64>().is_ok());
        let has_single = above.into_iter().chain(&self.ahead).any(|row| row.len() == 1 && !row.is_comment());
        match self.ahead.iter().find(is_pair) {
            Some(row) if self.lines.delimiter == b',' && has_single && self.ahead.iter().all(is_whole) => {
                Err(ambiguous(format!(
                    "line {} has {}, which could be one number or two; give decimal=comma or decimal=point",
                    row.line,
                    quoted(&format!("{},{}", row.cell(0), row.cell(1)))
                ))
                .asking(Question::new("decimal").among(["point", "comma"])))
            }
            _ => Ok(()),
        }
    }
}

/// Judged by the later rows of the sample, which are past any title.
fn numeric_columns(rows: &[&Row]) -> Vec<bool> {
    let has_number = |row: &&&Row| row.cells().any(is_meant_as_number);
    let rows: Vec<&&Row> = rows.iter().filter(has_number).collect();
    let body = &rows[rows.len().saturating_sub(1) / 2..];
    let mut lengths: Vec<usize> = body.iter().map(|row| row.len()).collect();
    lengths.sort_unstable();
    let usual = lengths.get(lengths.len() / 2).copied().unwrap_or(0);
    let width = body.iter().map(|row| row.width()).filter(|&width| width <= usual).max().unwrap_or(0);
    let is_numeric = |column: usize| {
        let filled = body.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
        let (numbers, count) =
            filled.fold((0, 0), |(numbers, count), cell| (numbers + usize::from(is_meant_as_number(cell)), count + 1));
        numbers > 0 && 2 * numbers >= count
    };
    (0..width).map(is_numeric).collect()
}

/// A column of cells such as `12 uV` or `(3.5)` must be refused, and not left out as if it held labels.
fn is_meant_as_number(cell: &str) -> bool {
    let is_number = |text: &str| [Decimal::Point, Decimal::Comma].iter().any(|mark| mark.parse(text).is_some());
    let bare = cell.trim_end_matches(char::is_alphabetic);
    is_number(cell)
        || is_number(cell.trim_matches(['(', ')', '[', ']', '-']))
        || ([VOLTAGE, TIME, LENGTH].iter().any(|units| units.size(&cell[bare.len()..]).is_some())
            && is_number(bare.trim()))
}

/// Whether a row below a full one is a record whose numbers are missing or mistyped, and so not the headings.
fn is_spoiled(row: &Row, above: &Row, numeric: &[bool]) -> bool {
    let mut cells = (0..numeric.len()).filter(|&column| numeric[column]).map(|column| row.cell(column));
    !row.is_comment()
        && row.len().min(above.width()) >= numeric.len().max(2)
        && cells.all(|cell| cell.is_empty() || cell.starts_with('#') || cell.contains(char::is_numeric))
}

/// A row with a stray word among its numbers is data, so that it is refused and not skipped.
fn is_data(row: &Row, numeric: &[bool], decimal: Decimal, content: Content) -> bool {
    let cells: Vec<&str> =
        (0..numeric.len()).filter(|&column| numeric[column]).map(|column| row.cell(column)).collect();
    let numbers: Vec<f64> = cells.iter().filter_map(|cell| decimal.parse(cell)).collect();
    let texts = cells.iter().filter(|cell| !cell.is_empty()).count() - numbers.len();
    let is_axis = numbers.len() >= 3 && evenly_spaced(&numbers).is_some();
    match texts {
        _ if numbers.is_empty() || row.is_comment() => false,
        0 => numbers.len() == cells.len() || row.width() >= numeric.len() || decimal.parse(row.cell(0)).is_some(),
        _ if content == Content::Records => row.width() >= numeric.len(),
        // Not a short title, nor headings such as "time, 0, 100, 200".
        _ => row.width() >= numeric.len() && numbers.len() > texts && !is_axis,
    }
}
