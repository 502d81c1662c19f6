//! NumPy's npy, and npz, which is a zip of them.

use super::format::{Format, Reader};
use crate::domain::Result;
use crate::formats::arrays::{Array, Element, Kind, Order};
use crate::formats::bytes::{Blob, Member, Scratch};
use crate::formats::refusal::{cut_off, damaged, quoted, unsupported};
use crate::formats::variables::{Value, short_name};

pub const FORMAT: Format = Format::new("npy", "npy or npz", recognises, Reader::Variables(variables));

const MAX_HEADER_BYTES: u64 = 1 << 16;

pub fn recognises(head: &[u8]) -> bool {
    head.starts_with(b"\x93NUMPY")
}

fn variables(file: &Member, _: &Scratch) -> Result<Value> {
    array(&file.open()?).map(Value::Numbers)
}

pub fn archive(files: &[Member]) -> Result<Value> {
    let field = |file: &Member| {
        let value = Value::of(array(&file.open()?)).map_err(|error| file.blame(error))?;
        Ok((short_name(file.name.strip_suffix(".npy").unwrap_or(&file.name)), value))
    };
    files.iter().map(field).collect::<Result<_>>().map(Value::Record)
}

pub fn array(blob: &Blob) -> Result<Array> {
    let (header_start, header_bytes) = match blob.array_at::<12>(0)? {
        [.., 1, _, a, b, _, _] => (10, u16::from_le_bytes([a, b]).into()),
        [.., 2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]).into()),
        [.., version, _, _, _, _, _] => {
            return Err(unsupported(format!("npy version {version} is not known; save version 1")));
        }
    };
    let header = blob.slice(header_start, header_bytes)?.whole("the npy header", MAX_HEADER_BYTES)?;
    let header = String::from_utf8_lossy(&header).replace('"', "'");
    let Some((descr, order, shape)) = fields(&header) else {
        return Err(damaged(format!("the npy header {} cannot be parsed; save it again", quoted(header.trim()))));
    };
    // A boolean is a byte that holds 0 or 1.
    let element = Element::named(if descr == "|b1" { "u1" } else { descr }).ok_or_else(|| {
        unsupported(format!("the array's type is {}; save real numbers, as floats or integers", quoted(descr)))
    })?;
    let start = header_start + header_bytes;
    let end = shape.iter().fold(element.bytes() as u64, |bytes, &length| bytes.saturating_mul(length));
    if end.saturating_add(start) > blob.len() {
        return Err(cut_off(&format!("the npy file of shape {shape:?}"), end.saturating_add(start), blob.len()));
    }
    let data = blob.slice(start, end)?;
    if element.kind == Kind::F80 && (element.big_endian || !is_x86(&data.head(1 << 16)?)) {
        return Err(unsupported("the array holds 128-bit floats; save it as float64"));
    }
    Array::dense(&data, &shape, element, order)
}

/// From a Python literal such as `{'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }`.
fn fields(header: &str) -> Option<(&str, Order, Vec<u64>)> {
    let value = |key: &str| Some(header.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
    let descr = value("'descr'")?.strip_prefix('\'').map_or(Some("a record"), |rest| rest.split('\'').next())?;
    let order = match value("'fortran_order'")? {
        rest if rest.starts_with("True") => Order::ColumnMajor,
        rest if rest.starts_with("False") => Order::RowMajor,
        _ => return None,
    };
    let lengths = value("'shape'")?.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    // Python 2 wrote an L after long integers.
    let shape = lengths.filter(|length| !length.is_empty()).map(|length| length.trim_end_matches('L').parse().ok());
    Some((descr, order, shape.take(65).collect::<Option<_>>()?))
}

/// NumPy gives the long doubles of x86 and of ARM one name. Only x86 writes the leading 1, and pads from byte 10 on.
fn is_x86(bytes: &[u8]) -> bool {
    let numbers = bytes.as_chunks::<16>().0.iter().map(|raw| u128::from_le_bytes(*raw));
    let has_leading_one = |bits: u128| (bits >> 64 & 0x7fff != 0) == (bits >> 63 & 1 == 1);
    numbers.clone().all(has_leading_one)
        && (numbers.clone().any(|bits| bits << 48 != 0) || numbers.clone().all(|bits| bits == 0))
}
