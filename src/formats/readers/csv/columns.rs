//! What each column of a table of samples is.

use crate::formats::notes::Notes;
use crate::formats::refusal::quoted;
use crate::formats::source::Reading;
use crate::formats::text::{Row, Rows, evenly_spaced, is_time_heading};
use crate::formats::units::words;

/// Fewer rows than this can rise evenly by chance.
const TELLING_ROWS: usize = 5;

/// Which columns hold what.
#[derive(Default)]
pub struct Columns {
    pub values: Vec<usize>,
    pub time: Option<usize>,
    pub trial: Option<usize>,
    /// Whether a column names the channel of each row.
    by_channel: bool,
}

fn numbers<'a>(rows: &Rows, cells: impl Iterator<Item = &'a str>) -> Vec<f64> {
    cells.map(|cell| rows.decimal.parse(cell).unwrap_or(f64::NAN)).collect()
}

/// A first row such as pandas' `0,1,2`, or one of times or depths that is labelled so, is not data.
pub fn take_numbered_headings(rows: &mut Rows, notes: &mut Notes) {
    let along = |row: &Row| {
        numbers(rows, row.cells().take(rows.width()).skip(usize::from(!rows.numeric[0] || row.cell(0).is_empty())))
    };
    let (Some(first), Some(second)) = (rows.ahead.front(), rows.ahead.get(1)) else { return };
    let (label, values) = (first.cell(0), along(first));
    let counts = values.len() >= 3 && values[0].abs() <= 1.0 && first.cells().all(|cell| !cell.contains(['.', ',']));
    let is_numbering = counts && evenly_spaced(&values) == Some(1.0) && evenly_spaced(&along(second)).is_none();
    let is_labelled = is_time_heading(label) || (is_channel_heading(label) && label != second.cell(0));
    let has_corner =
        label.is_empty() && !second.cell(0).is_empty() && evenly_spaced(&values).is_some() && values.len() >= 2;
    if rows.headings.is_empty() && (is_numbering || is_labelled || has_corner) {
        notes.took(format!("line {} as headings, since it numbers the columns", first.line));
        rows.headings = (0..rows.width()).map(|column| first.cell(column).to_owned()).collect();
        rows.ahead.pop_front();
    }
}

fn is_channel_heading(heading: &str) -> bool {
    let names = ["channel", "ch", "chan", "electrode", "contact", "position", "depth"];
    matches!(&words(heading)[..], [name] | [name, _] if names.contains(&name.as_str()))
        && !heading.contains(|c: char| c.is_ascii_digit())
}

impl Columns {
    pub fn of(rows: &Rows, reading: &Reading, notes: &mut Notes) -> Self {
        let mut columns = Self::default();
        let mut others = Vec::new();
        for column in 0..rows.width() {
            let heading = rows.heading(column);
            let is_blank = rows.ahead.iter().all(|row| row.cell(column).is_empty());
            let is_first = columns.values.is_empty();
            match words(heading).join(" ").as_str() {
                "" if is_blank => {}
                _ if !rows.numeric[column] && !is_blank => {
                    let label = |row: usize| rows.ahead.get(row).map(|row| row.cell(column));
                    let is_name =
                        label(0).is_some_and(|label| label.starts_with(char::is_alphabetic)) && label(0) != label(1);
                    columns.by_channel |= is_first && (is_channel_heading(heading) || (heading.is_empty() && is_name));
                    others.push(column);
                }
                "trial" | "epoch" | "sweep" if columns.trial.is_none() => columns.trial = Some(column),
                _ if is_time_heading(heading) && columns.time.is_none() => columns.time = Some(column),
                _ if is_first
                    && is_channel_heading(heading)
                    && rows.headings.iter().filter(|other| *other == heading).count() == 1 =>
                {
                    columns.by_channel = true;
                    others.push(column);
                }
                "index" | "sample" | "samples" | "frame" | "condition" | "unnamed 0" => others.push(column),
                _ if is_time_heading(heading) => others.push(column),
                _ => columns.values.push(column),
            }
        }
        columns.take_unnamed_axis(rows, reading, notes);
        let name =
            |&column: &usize| rows.headings.get(column).map_or((column + 1).to_string(), |heading| quoted(heading));
        notes.left_out_all("columns that are not samples", others.iter().map(name));
        columns
    }

    /// The times in headings that run along the row, as "time_ms, 0, 0.5, 1" does.
    pub fn heading_times(&self, rows: &Rows) -> Option<Vec<f64>> {
        if self.time.is_some() || !is_time_heading(rows.heading(0)) {
            return None;
        }
        self.values.iter().map(|&column| rows.decimal.parse(rows.heading(column))).collect()
    }

    /// What the rows and the columns of the values are, if the table shows it. Any trials come first.
    pub fn axes(&self, rows: &Rows) -> Option<String> {
        let is_named = self.values.iter().all(|&column| rows.heading(column).contains(char::is_alphabetic));
        let trial = if self.trial.is_some() { "trial," } else { "" };
        if self.time.is_none() && (self.by_channel || self.heading_times(rows).is_some()) {
            return Some(format!("{trial}channel,time"));
        }
        (self.time.is_some() || self.trial.is_some() || is_named).then(|| format!("{trial}time,channel"))
    }

    /// No LFP rises by the same step in every row, so a first column that does counts the rows or gives their times.
    fn take_unnamed_axis(&mut self, rows: &Rows, reading: &Reading, notes: &mut Notes) {
        let [first, second, ..] = self.values[..] else { return };
        let down = |column: usize| numbers(rows, rows.ahead.iter().map(|row| row.cell(column)));
        let (values, heading) = (down(first), rows.headings.get(first));
        let is_corner = heading.is_some_and(String::is_empty);
        let is_telling = values.len() >= TELLING_ROWS && evenly_spaced(&down(second)).is_none();
        let is_channel =
            reading.probe_channels == Some(self.values.len()) || heading.is_some_and(|name| !name.is_empty());
        let Some(step) = evenly_spaced(&values).filter(|_| is_corner || (is_telling && !is_channel)) else { return };
        let is_count = step == 1.0 && (values[0] == 0.0 || values[0] == 1.0) && reading.options.time_unit.is_none();
        self.values.remove(0);
        if !is_count && self.time.is_none() {
            self.time = Some(first);
        }
        if !is_corner {
            let role = if is_count { "a count of the rows" } else { "the time" };
            let detail =
                format!("column {} rises evenly, so it was taken as {role}; head it if it is a channel", first + 1);
            notes.warn("unnamed_time_column", detail);
        }
    }
}
