//! One row of a table.

use csv::StringRecord;

/// A row that is not blank.
#[derive(Clone)]
pub struct Row {
    /// Counted from 1, as an editor shows it.
    pub line: u64,
    pub(super) cells: StringRecord,
}

impl Row {
    pub fn new(line: u64, cells: impl IntoIterator<Item = String>) -> Self {
        Self { line, cells: cells.into_iter().collect() }
    }

    /// Without surrounding space. Past the end of the row it is empty.
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or_default();
        cell.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\x1a".contains(c))
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.cells.len()).map(|column| self.cell(column))
    }

    /// With any empty cells at the end.
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// Up to the last cell that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    pub fn is_comment(&self) -> bool {
        let first = self.cell(0);
        first.starts_with('%') || (first.starts_with('#') && !first.ends_with(['!', '?']) && first != "#N/A")
    }
}
