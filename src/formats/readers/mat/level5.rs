//! MAT versions 5 to 7: tagged elements, nested for cells and structs, and compressed variable by variable.

use std::io::{BufReader, Read};

use flate2::bufread::ZlibDecoder;

use super::word;
use crate::domain::Result;
use crate::formats::arrays::{Array, Element, Kind, Order};
use crate::formats::bytes::{Blob, Member, Scratch, Spool};
use crate::formats::readers::eeglab;
use crate::formats::readers::format::{Format, Reader};
use crate::formats::refusal::damaged;
use crate::formats::variables::{Census, MAX_DEPTH, Value, short_name};

pub const FORMAT: Format = Format {
    is_lazy: false,
    partners: eeglab::partners,
    ..Format::new("mat", "MAT 5 to 7", recognises, Reader::Variables(variables))
};

const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF_8: u32 = 16;
const UTF_16: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
/// Longer text is not a label or a name.
const MAX_TEXT_BYTES: u64 = 4096;

/// The version is in the last four of the 128 bytes of the header, with the byte order.
fn recognises(head: &[u8]) -> bool {
    matches!(head.get(124..128), Some(b"\x00\x01IM" | b"\x01\x00MI")) || head.starts_with(b"MATLAB 5.0 MAT-file")
}

fn variables(file: &Member, scratch: &Scratch) -> Result<Value> {
    let blob = file.open()?;
    let mut parser = Parser { big_endian: &blob.array_at(HEADER_BYTES - 2)? == b"MI", census: Census::default() };
    let (mut rest, mut fields, mut spool) = (blob.after(HEADER_BYTES)?, Vec::new(), scratch.spool());
    while rest.len() > 0 {
        match parser.element(&mut rest)? {
            (COMPRESSED, packed) => parser.inflate(&packed, &mut spool)?,
            (kind, body) => fields.push(parser.matrix(kind, body, 0)?),
        }
    }
    let mut rest = spool.finish()?;
    while rest.len() > 0 {
        fields.push(parser.next_matrix(&mut rest, 0)?);
    }
    // MATLAB keeps the insides of its objects in a variable with no name.
    fields.retain(|(name, _)| !name.is_empty());
    Ok(Value::Record(fields))
}

struct Parser {
    big_endian: bool,
    census: Census,
}

impl Parser {
    /// Takes one element off the front of `rest`, and gives its type and its data.
    fn element(&self, rest: &mut Blob) -> Result<(u32, Blob)> {
        let tag: [u8; 8] = rest.array_at(0)?;
        let [first, second] = [0, 1].map(|index| word(tag.as_chunks::<4>().0[index], self.big_endian));
        // Up to four bytes are packed into the tag, with their count in the upper half of the first word.
        let (kind, start, bytes) = if first >> 16 == 0 { (first, 8, second) } else { (first & 0xffff, 4, first >> 16) };
        let (data, end) = (rest.slice(start, bytes.into())?, start + u64::from(bytes));
        *rest = rest.after(if kind == COMPRESSED { end } else { end.next_multiple_of(8).min(rest.len()) })?;
        Ok((kind, data))
    }

    fn inflate(&mut self, packed: &Blob, spool: &mut Spool) -> Result<()> {
        self.census.count(10)?;
        let mut unpacked =
            ZlibDecoder::new(BufReader::with_capacity(packed.len().clamp(1, 1 << 16) as usize, packed.reader()));
        let mut tag = [[0; 4]; 2];
        unpacked.read_exact(tag.as_flattened_mut()).map_err(|cause| {
            damaged(format!("a variable of the MAT file cannot be unpacked ({cause}); copy or save it again"))
        })?;
        let bytes = u64::from(word(tag[1], self.big_endian));
        spool.push(tag.as_flattened())?;
        spool.expand("a variable of the MAT file", unpacked, bytes)?;
        spool.push(&[0; 8][..(bytes.next_multiple_of(8) - bytes) as usize])
    }

    fn words(&self, rest: &mut Blob) -> Result<Vec<u32>> {
        let bytes = self.element(rest)?.1.whole("the shape of a MAT variable", 1024)?;
        Ok(bytes.as_chunks::<4>().0.iter().map(|bytes| word(*bytes, self.big_endian)).collect())
    }

    fn next_matrix(&mut self, rest: &mut Blob, depth: usize) -> Result<(String, Value)> {
        let (kind, body) = self.element(rest)?;
        self.matrix(kind, body, depth)
    }

    fn matrix(&mut self, kind: u32, mut body: Blob, depth: usize) -> Result<(String, Value)> {
        self.census.count(1)?;
        if kind != MATRIX {
            return Err(damaged(format!(
                "the MAT file has an element of type {kind} in place of a variable; save it again"
            )));
        }
        if body.len() == 0 || depth > MAX_DEPTH {
            return Ok((String::new(), Value::Other("empty, or nested too deeply".into())));
        }
        let flags = self.words(&mut body)?.first().copied().unwrap_or_default();
        let class = flags & 0xff;
        // An object of class 17 has no shape.
        let shape: Vec<u64> =
            if class == 17 { Vec::new() } else { self.words(&mut body)?.into_iter().map(u64::from).collect() };
        let name = short_name(&String::from_utf8_lossy(&self.element(&mut body)?.1.head(MAX_TEXT_BYTES)?));
        let count = shape.iter().fold(1, |count: u64, &length| count.saturating_mul(length));
        let value = match class {
            1 => Value::List((0..count).map(|_| Ok(self.next_matrix(&mut body, depth + 1)?.1)).collect::<Result<_>>()?),
            2 => self.records(body, count, depth)?,
            4 if shape.first().is_some_and(|&rows| rows <= 1) => self.text(body)?,
            6..=15 if flags & COMPLEX_FLAG != 0 => Value::Other("complex numbers".into()),
            6..=15 => self.numbers(body, &shape, count).map_err(|error| error.within(&name))?,
            _ => Value::Other("an object, a sparse matrix or lines of text".into()),
        };
        Ok((name, value))
    }

    fn records(&mut self, mut body: Blob, count: u64, depth: usize) -> Result<Value> {
        let name_bytes = self.words(&mut body)?.first().map_or(1, |&bytes| bytes.max(1) as usize);
        let names = self.element(&mut body)?.1.whole("the field names of a struct", 1 << 20)?;
        let name = |padded: &[u8]| {
            short_name(&String::from_utf8_lossy(padded.split(|&byte| byte == 0).next().unwrap_or_default()))
        };
        let mut records = Vec::new();
        for _ in 0..count {
            self.census.count(1)?;
            let fields =
                names.chunks(name_bytes).map(|padded| Ok((name(padded), self.next_matrix(&mut body, depth + 1)?.1)));
            records.push(Value::Record(fields.collect::<Result<_>>()?));
        }
        Ok(if count == 1 { records.remove(0) } else { Value::List(records) })
    }

    fn text(&self, mut body: Blob) -> Result<Value> {
        if body.len() == 0 {
            return Ok(Value::Text(String::new()));
        }
        let (kind, data) = self.element(&mut body)?;
        let encoding = match kind {
            1 | 2 | UTF_8 => encoding_rs::UTF_8,
            4 | UTF_16 if self.big_endian => encoding_rs::UTF_16BE,
            4 | UTF_16 => encoding_rs::UTF_16LE,
            _ => return Ok(Value::Other("text".into())),
        };
        Ok(Value::Text(encoding.decode_without_bom_handling(&data.head(MAX_TEXT_BYTES)?).0.into()))
    }

    /// The type of the stored numbers may be narrower than the class of the array.
    fn numbers(&self, mut body: Blob, shape: &[u64], count: u64) -> Result<Value> {
        let (code, data) = self.element(&mut body)?;
        let kind = match code {
            1 => Kind::I8,
            2 => Kind::U8,
            3 => Kind::I16,
            4 => Kind::U16,
            5 => Kind::I32,
            6 => Kind::U32,
            7 => Kind::F32,
            9 => Kind::F64,
            12 => Kind::I64,
            13 => Kind::U64,
            _ => return Err(damaged(format!("the numbers are of the unknown type {code}; save the file again"))),
        };
        let element = Element { kind, big_endian: self.big_endian };
        let expected = count.saturating_mul(element.bytes() as u64);
        if expected != data.len() {
            return Err(damaged(format!(
                "the shape {shape:?} needs {expected} bytes and {} were found; save the file again",
                data.len()
            )));
        }
        Value::of(Array::dense(&data, shape, element, Order::ColumnMajor))
    }
}
