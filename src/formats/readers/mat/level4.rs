//! MAT version 4: matrices one after another, each with five words and a name before it.

use super::word;
use crate::domain::Result;
use crate::formats::arrays::{Array, Element, Kind, Order};
use crate::formats::bytes::{Member, Scratch};
use crate::formats::readers::format::{Format, Reader};
use crate::formats::refusal::damaged;
use crate::formats::variables::{Census, Value};

pub const FORMAT: Format = Format::new("mat", "MAT 4", recognises, Reader::Variables(variables));

const HEADER_BYTES: u64 = 20;
const MAX_NAME_BYTES: u64 = 64;

struct Header {
    name: String,
    element: Element,
    shape: [u64; 2],
    is_complex: bool,
    is_numeric: bool,
    bytes: u64,
}

fn recognises(head: &[u8]) -> bool {
    header(head).is_some()
}

fn header(bytes: &[u8]) -> Option<Header> {
    let words: [[u8; 4]; 5] = *bytes.as_chunks::<4>().0.first_chunk()?;
    // The first word has four decimal digits: the byte order, 0, the type of number, and the kind of matrix.
    let big_endian = word(words[0], false) >= 1000;
    let [digits, rows, columns, complex, name_bytes] = words.map(|bytes| u64::from(word(bytes, big_endian)));
    let kind = *[Kind::F64, Kind::F32, Kind::I32, Kind::I16, Kind::U16, Kind::U8].get(digits as usize / 10 % 100)?;
    let name = bytes
        .get(HEADER_BYTES as usize..(HEADER_BYTES + name_bytes.min(MAX_NAME_BYTES)) as usize)?
        .strip_suffix(&[0])?;
    let is_sound =
        digits / 1000 == u64::from(big_endian) && digits % 10 <= 2 && complex <= 1 && name_bytes <= MAX_NAME_BYTES;
    (is_sound && name.first()?.is_ascii_alphabetic() && name.iter().all(u8::is_ascii_graphic)).then(|| Header {
        name: String::from_utf8_lossy(name).into(),
        element: Element { kind, big_endian },
        shape: [rows, columns],
        is_complex: complex == 1,
        is_numeric: digits % 10 == 0,
        bytes: HEADER_BYTES + name_bytes,
    })
}

fn variables(file: &Member, _: &Scratch) -> Result<Value> {
    let (mut rest, mut fields, mut census) = (file.open()?, Vec::new(), Census::default());
    while rest.len() > 0 {
        census.count(1)?;
        let Some(header) = header(&rest.head(HEADER_BYTES + MAX_NAME_BYTES)?) else {
            return Err(damaged(format!(
                "the last {} bytes of the MAT file are not a matrix; save it again",
                rest.len()
            )));
        };
        let data = rest.after(header.bytes)?;
        let array = Array::dense(&data, &header.shape, header.element, Order::ColumnMajor)?;
        rest = data.after((array.len() * header.element.bytes()) as u64 * (1 + u64::from(header.is_complex)))?;
        let is_real = header.is_numeric && !header.is_complex;
        let value = if is_real { Value::Numbers(array) } else { Value::Other("text, sparse or complex".into()) };
        fields.push((header.name, value));
    }
    Ok(Value::Record(fields))
}
