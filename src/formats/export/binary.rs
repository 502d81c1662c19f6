//! Arrays as npy and as MAT version 5.

use std::sync::Arc;

use super::pieces::{Order, Pieces, fixed, of_values};
use super::{ArrayExport, Precision};
use crate::domain::{Result, Traces};
use crate::formats::refusal::too_large;

const PIECE_VALUES: usize = 1 << 14;

fn data_bytes(array: &ArrayExport) -> u64 {
    let each = if array.precision == Precision::F32 { 4 } else { 8 };
    array.values.shape().iter().fold(each, |bytes, &length| bytes * length as u64)
}

pub fn floats(values: Arc<dyn Traces>, order: Order, precision: Precision) -> Pieces {
    of_values(values, order, PIECE_VALUES, move |_, values| {
        Ok(match precision {
            Precision::F32 => values.iter().map(|&x| (x as f32).to_le_bytes()).collect::<Vec<_>>().into_flattened(),
            Precision::F64 => values.iter().map(|x| x.to_le_bytes()).collect::<Vec<_>>().into_flattened(),
        })
    })
}

fn npy_header(array: &ArrayExport) -> Vec<u8> {
    let descr = if array.precision == Precision::F32 { "<f4" } else { "<f8" };
    let shape: String = array.shape().iter().map(|length| format!("{length}, ")).collect();
    let fields = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
    // With the ten bytes before it and its line feed, the header ends on a multiple of 64.
    let width = (fields.len() + 11).next_multiple_of(64) - 11;
    [&b"\x93NUMPY\x01\x00"[..], &(width as u16 + 1).to_le_bytes(), format!("{fields:width$}\n").as_bytes()].concat()
}

pub fn npy_bytes(array: &ArrayExport) -> u64 {
    npy_header(array).len() as u64 + data_bytes(array)
}

pub fn npy(array: &ArrayExport) -> Pieces {
    Box::new(fixed(npy_header(array)).chain(floats(array.values.clone(), Order::Rows, array.precision)))
}

/// All that comes before the numbers. A list is a column, and `csd.slow` is named `csd_slow`.
fn mat_header(array: &ArrayExport) -> Result<Vec<u8>> {
    let bytes = data_bytes(array);
    if bytes > i32::MAX as u64 - 1024 {
        return Err(too_large(format!(
            "the array has {bytes} bytes and a MAT variable holds under 2 GiB; take a slice, dtype=f32 or format=npy"
        )));
    }
    let tag = |kind: u32, bytes: u64| [kind.to_le_bytes(), (bytes as u32).to_le_bytes()].concat();
    let element = |kind: u32, data: &[u8]| {
        let padding = &[0; 8][..data.len().next_multiple_of(8) - data.len()];
        [&tag(kind, data.len() as u64), data, padding].concat()
    };
    let (class, kind) = if array.precision == Precision::F32 { (7, 7) } else { (6, 9) };
    let mut shape = array.shape();
    shape.resize(shape.len().max(2), 1);
    let shape: Vec<u8> = shape.iter().flat_map(|&length| (length as u32).to_le_bytes()).collect();
    let name: Vec<u8> = array.name.bytes().take(63).map(|c| if c.is_ascii_alphanumeric() { c } else { b'_' }).collect();
    let fields =
        [element(6, &[class, 0, 0, 0, 0, 0, 0, 0]), element(5, &shape), element(1, &name), tag(kind, bytes)].concat();
    let title = format!("{:116}\0\0\0\0\0\0\0\0\0\x01IM", "MATLAB 5.0 MAT-file, written by gpcsd");
    Ok([title.into_bytes(), tag(14, fields.len() as u64 + bytes.next_multiple_of(8)), fields].concat())
}

pub fn mat_bytes(array: &ArrayExport) -> Result<u64> {
    Ok(mat_header(array)?.len() as u64 + data_bytes(array).next_multiple_of(8))
}

pub fn mat(array: &ArrayExport) -> Result<Pieces> {
    let (values, bytes) = (floats(array.values.clone(), Order::Columns, array.precision), data_bytes(array));
    let padding = &[0; 8][..(bytes.next_multiple_of(8) - bytes) as usize];
    Ok(Box::new(fixed(mat_header(array)?).chain(values).chain(fixed(padding))))
}
