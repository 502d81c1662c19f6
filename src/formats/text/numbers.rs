//! Numbers with a decimal point or a decimal comma.

use std::collections::HashSet;

use super::Row;
use crate::domain::{Error, Question, Result};
use crate::formats::refusal::{ambiguous, quoted};

/// What spreadsheets, R and pandas write for a missing number.
const MISSING: [&str; 5] = ["na", "n/a", "#n/a", "null", "none"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    pub fn given(spelling: Option<&str>) -> Result<Option<Self>> {
        match spelling {
            None => Ok(None),
            Some("point" | ".") => Ok(Some(Self::Point)),
            Some("comma" | ",") => Ok(Some(Self::Comma)),
            Some(other) => Err(Error::invalid(format!("decimal is {}; give point or comma", quoted(other)))),
        }
    }

    /// The mark that these cells use. `1,234` is always doubtful. `1.234` is so between semicolons, or where its
    /// column has whole numbers too, since a fixed number of decimals gives none.
    pub fn of(rows: &[&Row], delimiter: u8) -> Result<Self> {
        let cells =
            || rows.iter().flat_map(|row| row.cells().enumerate().map(|(column, cell)| (row.line, column, cell)));
        let whole: HashSet<usize> =
            cells().filter(|(.., cell)| cell.parse::<i64>().is_ok()).map(|cell| cell.1).collect();
        let (mut points, mut commas, mut doubtful) = (0, 0, None);
        for (line, column, cell) in cells() {
            let is_doubtful =
                || delimiter == b';' || cell.contains(',') || (delimiter != b',' && whole.contains(&column));
            match (Self::Point.parse(cell), Self::Comma.parse(cell)) {
                (Some(_), None) => points += 1,
                (None, Some(_)) => commas += 1,
                (Some(a), Some(b)) if a.total_cmp(&b).is_ne() && is_doubtful() => {
                    doubtful = doubtful.or(Some((line, cell, a, b)));
                }
                _ => {}
            }
        }
        match doubtful {
            Some((line, cell, a, b)) if points + commas == 0 => Err(ambiguous(format!(
                "line {line} has {}, which could be {a} or {b}; give decimal=point or decimal=comma",
                quoted(cell)
            ))
            .asking(Question::new("decimal").among(["point", "comma"]))),
            _ => Ok(if commas > points { Self::Comma } else { Self::Point }),
        }
    }

    /// A missing value is NaN. An empty cell is not a number.
    pub fn parse(self, cell: &str) -> Option<f64> {
        if (self == Self::Point || !cell.contains('.'))
            && let Ok(value) = cell.parse()
        {
            return Some(value);
        }
        if MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
            return Some(f64::NAN);
        }
        let (mark, group) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let cell = cell.replace(['−', '–'], "-");
        let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
        let groups: Vec<&str> = whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let lead = groups[0].trim_start_matches(['-', '+']);
        let is_grouped = (1..=3).contains(&lead.len())
            && !lead.starts_with('0')
            && groups[1..].iter().all(|digits| digits.len() == 3 && digits.bytes().all(|byte| byte.is_ascii_digit()));
        let point = if cell.contains(mark) { "." } else { "" };
        (groups.len() == 1 || is_grouped).then(|| format!("{}{point}{fraction}", groups.concat()).parse().ok())?
    }
}

/// The step of numbers that rise by the same amount each time, give or take their rounding.
pub fn evenly_spaced(values: &[f64]) -> Option<f64> {
    let step = (values.last()? - values[0]) / (values.len() - 1) as f64;
    let on_grid = |(index, value): (usize, &f64)| (value - values[0] - index as f64 * step).abs() <= 0.02 * step;
    (step > 0.0 && values.iter().enumerate().all(on_grid)).then_some(step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_mark_counts_only_between_groups_of_three() {
        for (cell, point, comma) in [
            ("1,5", None, Some(1.5)),
            ("−1.234,5", None, Some(-1234.5)),
            ("1,234.5", Some(1234.5), None),
            ("0,123", None, Some(0.123)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("1\u{a0}234", Some(1234.0), Some(1234.0)),
            ("1,5E-03", None, Some(0.0015)),
            ("12.03.2024", None, None),
            ("", None, None),
        ] {
            assert_eq!((Decimal::Point.parse(cell), Decimal::Comma.parse(cell)), (point, comma), "{cell}");
        }
    }
}
