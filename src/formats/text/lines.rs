//! A delimited file as rows of cells.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use csv::{ReaderBuilder, StringRecord};

use super::{Decimal, Row, decoded, head_text, workbook};
use crate::domain::Result;
use crate::formats::bytes::{Blob, Member, Scratch};
use crate::formats::refusal::{damaged, too_large};

const MAX_LINE_BYTES: usize = 16 << 20;

/// The text of a table, with what is known of how it is written.
pub struct Delimited {
    pub blob: Blob,
    pub decimal: Option<Decimal>,
    delimiter: Option<u8>,
}

impl Delimited {
    /// `decimal` is as the request spells it.
    pub fn text(blob: Blob, decimal: Option<&str>) -> Result<Self> {
        Ok(Self { blob, decimal: Decimal::given(decimal)?, delimiter: None })
    }

    /// A file of text, or a sheet of a workbook: the one that is named, or else the only one with numbers.
    pub fn of(file: &Member, sheet: Option<&str>, decimal: Option<&str>, scratch: &Scratch) -> Result<Self> {
        if !workbook::is_workbook(&file.head) {
            return Self::text(file.open()?, decimal);
        }
        let blob = workbook::sheet_as_text(&file.open()?, sheet, scratch)?;
        Ok(Self { blob, decimal: Some(Decimal::Point), delimiter: Some(b'\t') })
    }
}

fn delimiter_of(head: &str, decimal: Option<Decimal>) -> u8 {
    if let Some(&[mark, b'\r' | b'\n', ..]) = head.strip_prefix("sep=").map(str::as_bytes) {
        return mark;
    }
    // Quoted text becomes a single letter.
    let unquoted = |line: &str| line.split('"').step_by(2).collect::<Vec<_>>().join("q");
    let has_digit = |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !line.starts_with(['#', '%']);
    let lines: Vec<String> = head.split(['\n', '\r']).filter(has_digit).map(unquoted).collect();
    let body = &lines[lines.len().saturating_sub(1) / 2..];
    let count = |test: &dyn Fn(&str) -> bool| body.iter().filter(|line| test(line)).count();
    let mostly = |test: &dyn Fn(&str) -> bool| 2 * count(test) >= body.len().max(1);
    // One label with a tab or a semicolon in it does not outweigh a comma in every line.
    let parts = |test: &dyn Fn(&str) -> bool| {
        2 * count(test) > body.len() || (mostly(test) && count(&|line| line.contains(',')) < body.len())
    };
    let has_tab = |line: &str| line.trim_end().contains('\t') && !line.contains(",\t") && !line.contains(";\t");
    let spaced_numbers = |line: &str| {
        let is_number =
            |word: &str| !word.ends_with(',') && !word.starts_with(',') && Decimal::Comma.parse(word).is_some();
        line.trim().contains(' ') && line.split_whitespace().all(is_number)
    };
    let separating_comma = |line: &str| match decimal {
        Some(Decimal::Comma) => line.contains("q,") || line.contains(",q"),
        _ => line.contains(',') && !spaced_numbers(line),
    };
    if parts(&has_tab) {
        b'\t'
    } else if let Some(mark) = [b';', b'|'].into_iter().find(|&mark| parts(&|line| line.contains(char::from(mark)))) {
        mark
    } else if mostly(&separating_comma)
        || (decimal != Some(Decimal::Comma) && mostly(&|line| !line.trim().contains(' ')))
    {
        b','
    } else if mostly(&|line| line.trim().contains(' ')) {
        b' '
    } else {
        b'\t'
    }
}

/// Every row that is not blank.
pub struct Lines {
    reader: csv::Reader<Metered>,
    pub delimiter: u8,
    /// Bytes read since the last row.
    unparsed: Rc<Cell<usize>>,
}

impl Lines {
    pub fn new(Delimited { blob, decimal, delimiter }: &Delimited) -> Result<Self> {
        let Some(head) = head_text(&blob.head(1 << 18)?) else {
            return Err(damaged("the table holds control characters or binary data; save it again as plain text"));
        };
        let delimiter = delimiter.unwrap_or_else(|| delimiter_of(&head, *decimal));
        let unparsed = Rc::new(Cell::new(0));
        let text = Metered {
            text: Box::new(decoded(blob)?.chain(&b"\n"[..])),
            unparsed: unparsed.clone(),
            after_return: false,
        };
        let reader = ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text);
        Ok(Self { reader, delimiter, unparsed })
    }

    pub fn is_spaced(&self) -> bool {
        self.delimiter.is_ascii_whitespace()
    }

    pub fn next(&mut self) -> Result<Option<Row>> {
        let mut cells = StringRecord::new();
        while self.reader.read_record(&mut cells).map_err(|cause| match cause.into_kind() {
            csv::ErrorKind::Io(cause) => cause.into(),
            other => damaged(format!("the text cannot be read ({other:?}); save it again as UTF-8")),
        })? {
            self.unparsed.set(0);
            if self.delimiter == b' ' {
                cells = cells.iter().filter(|cell| !cell.is_empty()).collect();
            }
            let row = Row { line: self.reader.position().line() - 1, cells };
            if row.width() > 0 {
                return Ok(Some(row));
            }
            cells = row.cells;
        }
        Ok(None)
    }
}

/// Stops a row from growing without end, and ends each line with a line feed alone, so that lines can be counted.
struct Metered {
    text: Box<dyn Read>,
    unparsed: Rc<Cell<usize>>,
    after_return: bool,
}

impl Read for Metered {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unparsed.get() > MAX_LINE_BYTES {
            return Err(io::Error::other(too_large(format!(
                "a row is longer than the limit of {MAX_LINE_BYTES} bytes; write one row for each sample"
            ))));
        }
        loop {
            let (count, mut kept) = (self.text.read(out)?, 0);
            for index in 0..count {
                let byte = out[index];
                out[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            self.unparsed.set(self.unparsed.get() + kept);
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
