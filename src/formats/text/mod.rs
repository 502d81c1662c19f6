//! Text as people and spreadsheets save it.

mod encoding;
mod json;
mod lines;
mod numbers;
mod row;
mod rows;
mod table;
mod workbook;
mod xml;

pub use encoding::{decoded, doubt_labels, head_text, whole_text};
pub use json::{json_bracket, json_document, json_fields, json_text};
pub use lines::Delimited;
pub use numbers::{Decimal, evenly_spaced};
pub use row::Row;
pub use rows::{Content, Rows};
pub use table::{Table, is_time_heading};
pub use workbook::{is_workbook, sheet_names};
pub use xml::xml_document;
