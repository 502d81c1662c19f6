//! A sheet of an Excel workbook as text with tabs between its cells, so that it is read as any table is.

use std::fmt::{Display, Write};
use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, Reader, Xls, Xlsb, Xlsx};

use crate::domain::{Error, Question, Result, list_some};
use crate::formats::bytes::{Blob, BlobReader, Scratch};
use crate::formats::refusal::{ambiguous, damaged, quoted, too_large};

/// The most in what is held whole: an .xls file, or a part of a newer one that is not a sheet.
const MAX_HELD_BYTES: u64 = 32 << 20;
/// The most cells that the sheets of an .xls file may span.
const MAX_HELD_CELLS: u64 = 1 << 22;
const MAX_SHEETS: usize = 1000;

enum Workbook {
    Xlsx(Box<Xlsx<BlobReader>>),
    Xlsb(Box<Xlsb<BlobReader>>),
    Xls(Box<Xls<BlobReader>>),
}

/// Any zip that is left once an upload is unpacked is tried as one.
pub fn is_workbook(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
}

/// Those that hold a table of numbers.
pub fn sheet_names(blob: &Blob, scratch: &Scratch) -> Result<Vec<String>> {
    guarded(|| Workbook::open(blob, scratch)?.filled_sheets())
}

/// Line n of the text is row n of the sheet.
pub fn sheet_as_text(blob: &Blob, wanted: Option<&str>, scratch: &Scratch) -> Result<Blob> {
    guarded(|| {
        let mut workbook = Workbook::open(blob, scratch)?;
        let sheets = workbook.filled_sheets()?;
        let names = list_some(sheets.iter().map(|name| quoted(name)));
        match (wanted, &sheets[..]) {
            (_, []) => Err(damaged("no sheet of the workbook holds a table of numbers; save it again with them")),
            (None, [only]) => workbook.text(only, scratch),
            (None, _) => Err(ambiguous(format!(
                "the workbook has several sheets; save one alone, or for samples or positions give variable as one of \
                 {names}"
            ))
            .asking(Question::new("variable").among(&sheets))),
            (Some(wanted), _) if sheets.iter().any(|name| name == wanted) => workbook.text(wanted, scratch),
            (Some(wanted), _) => Err(Error::invalid(format!("variable is {}; give one of {names}", quoted(wanted)))),
        }
    })
}

/// calamine indexes past the end of some damaged records.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(unreadable("a record is cut off")))
}

fn unreadable(cause: impl Display) -> Error {
    let cause = quoted(&cause.to_string());
    damaged(format!("the file cannot be read as a workbook: {cause}; save it as xlsx with no password, or as CSV"))
}

impl Workbook {
    fn open(blob: &Blob, scratch: &Scratch) -> Result<Self> {
        if blob.head(2)? != b"PK" {
            require_small_sheets(blob)?;
            return Ok(Self::Xls(Xls::new(blob.reader()).map_err(unreadable)?.into()));
        }
        let mut archive = zip::ZipArchive::new(blob.reader()).map_err(unreadable)?;
        let mut total = 0u64;
        for index in 0..archive.len() {
            let part = archive.by_index(index).map_err(unreadable)?;
            let (name, size) = (part.name().map_err(unreadable)?.into_owned(), part.size());
            total = total.saturating_add(size);
            scratch.allow("the unpacked workbook", total)?;
            if size > MAX_HELD_BYTES && !name.starts_with("xl/worksheets/") {
                let name = quoted(&name);
                return Err(too_large(format!(
                    "{name} is past the limit of {MAX_HELD_BYTES} bytes; save the sheet as CSV"
                )));
            }
            if io::copy(&mut part.take(size + 1), &mut io::sink()).map_err(unreadable)? != size {
                return Err(unreadable("a part is not of the size that it claims"));
            }
        }
        Ok(match archive.index_for_name("xl/workbook.bin") {
            Some(_) => Self::Xlsb(Xlsb::new(blob.reader()).map_err(unreadable)?.into()),
            None => Self::Xlsx(Xlsx::new(blob.reader()).map_err(unreadable)?.into()),
        })
    }

    /// Those with two numbers, or else those with one. A sheet of notes seldom has two.
    fn filled_sheets(&mut self) -> Result<Vec<String>> {
        let sheets = match self {
            Self::Xlsx(book) => book.sheets_metadata(),
            Self::Xlsb(book) => book.sheets_metadata(),
            Self::Xls(book) => book.sheets_metadata(),
        };
        let sheets = sheets.iter().filter(|sheet| sheet.typ == calamine::SheetType::WorkSheet).take(MAX_SHEETS);
        let mut filled = Vec::new();
        for name in sheets.map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
            let mut numbers = 0;
            self.cells(&name, |_, value| {
                numbers += usize::from(value.to_string().trim().parse::<f64>().is_ok());
                Ok(numbers < 2)
            })?;
            filled.push((name, numbers));
        }
        let most = filled.iter().map(|sheet| sheet.1).max().unwrap_or_default().max(1);
        Ok(filled.into_iter().filter(|sheet| sheet.1 == most).map(|sheet| sheet.0).collect())
    }

    /// Calls `visit` with (row, column) and the value of each cell that has one, row by row, until it gives false.
    fn cells(&mut self, sheet: &str, mut visit: impl FnMut((u32, u32), &Data) -> Result<bool>) -> Result<()> {
        let mut visit = |place, value: &Data| if *value == Data::Empty { Ok(true) } else { visit(place, value) };
        match self {
            Self::Xlsx(book) => {
                let mut cells = book.worksheet_cells_reader(sheet).map_err(unreadable)?;
                while let Some(cell) = cells.next_cell().map_err(unreadable)?
                    && visit(cell.get_position(), &cell.get_value().clone().into())?
                {}
            }
            Self::Xlsb(book) => {
                let mut cells = book.worksheet_cells_reader(sheet).map_err(unreadable)?;
                while let Some(cell) = cells.next_cell().map_err(unreadable)?
                    && visit(cell.get_position(), &cell.get_value().clone().into())?
                {}
            }
            Self::Xls(book) => {
                let range = book.worksheet_range(sheet).map_err(unreadable)?;
                let ((top, left), mut cells) = (range.start().unwrap_or_default(), range.used_cells());
                while let Some((row, column, value)) = cells.next()
                    && visit((top + row as u32, left + column as u32), value)?
                {}
            }
        }
        Ok(())
    }

    /// Every row has as many cells, from the first column that is used to the last.
    fn text(&mut self, sheet: &str, scratch: &Scratch) -> Result<Blob> {
        let (mut left, mut right, mut bottom, mut last) = (u32::MAX, 0, 0, None);
        self.cells(sheet, |place, _| {
            (left, right, bottom) = (left.min(place.1), right.max(place.1), place.0);
            if last.replace(place) >= Some(place) { Err(unreadable("its cells are out of order")) } else { Ok(true) }
        })?;
        if right >= 1 << 14 || bottom >= 1 << 20 {
            return Err(unreadable("a cell lies outside the sheet"));
        }
        let (mut spool, mut text, mut at) = (scratch.spool(), String::new(), None);
        let repeat = |text: &mut String, mark: char, count: u32| text.extend(std::iter::repeat_n(mark, count as usize));
        self.cells(sheet, |(row, column), value| {
            text.clear();
            match at.replace((row, column)) {
                Some((last_row, last_column)) if last_row == row => repeat(&mut text, '\t', column - last_column),
                before => {
                    let (last_row, last_column) = before.unwrap_or((0, right));
                    repeat(&mut text, '\t', right - last_column);
                    repeat(&mut text, '\n', row - last_row);
                    repeat(&mut text, '\t', column - left);
                }
            }
            write_cell(value, &mut text);
            spool.push(text.as_bytes()).map(|()| true)
        })?;
        spool.push(&b"\t".repeat(at.map_or(0, |(_, column)| right - column) as usize))?;
        spool.finish()
    }
}

fn write_cell(value: &Data, text: &mut String) {
    // Writing to a String cannot fail.
    let _ = match value {
        Data::Int(_) | Data::Float(_) | Data::Error(_) => write!(text, "{value}"),
        // These count days, and must not pass for numbers in the unit of their heading.
        Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => write!(text, "a date or clock time"),
        _ => write!(text, "\"{}\"", value.to_string().replace(char::is_control, " ").replace('"', "\"\"")),
    };
}

/// calamine makes room for every cell between the first and the last of each sheet of an .xls file as it opens it.
fn require_small_sheets(blob: &Blob) -> Result<()> {
    const SHEET_START: u16 = 0x0809;
    /// The records that hold cells. Each starts with its row and its column.
    const CELLS: [u16; 8] = [0x0006, 0x00bd, 0x00d6, 0x00fd, 0x0203, 0x0204, 0x0205, 0x027e];
    blob.require_at_most("the .xls workbook", MAX_HELD_BYTES)?;
    let mut file = cfb::CompoundFile::open(blob.reader()).map_err(unreadable)?;
    let stream = file.open_stream("Workbook").or_else(|_| file.open_stream("Book")).map_err(unreadable)?;
    let mut bytes = Vec::new();
    stream.take(MAX_HELD_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    let word = |at: usize| bytes.get(at..at + 2).map(|pair| u16::from_le_bytes([pair[0], pair[1]]));
    let (mut at, mut earlier, mut rows, mut columns) = (0, 0, 0, 0);
    while let (Some(kind), Some(length)) = (word(at), word(at + 2)) {
        if kind == SHEET_START {
            (earlier, rows, columns) = (earlier + rows * columns, 0, 0);
        } else if let (true, Some(row), Some(column)) = (CELLS.contains(&kind), word(at + 4), word(at + 6)) {
            // A run of numbers has six bytes for each.
            let run = if kind == 0x00bd { u64::from(length / 6) } else { 1 };
            (rows, columns) = (rows.max(u64::from(row) + 1), columns.max(u64::from(column) + run));
        }
        if earlier + rows * columns > MAX_HELD_CELLS {
            return Err(too_large(format!("the workbook spans over {MAX_HELD_CELLS} cells; save it as xlsx or CSV")));
        }
        at += 4 + usize::from(length);
    }
    Ok(())
}
