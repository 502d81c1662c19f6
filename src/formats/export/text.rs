//! Arrays as JSON and as CSV. Each number has the fewest digits that give it back exactly.

use std::io::{self, Write};

use super::pieces::{Order, Pieces, fixed, of_values};
use super::{ArrayExport, Precision};
use crate::domain::spans;

const PIECE_VALUES: usize = 1 << 12;

/// What is not finite is `null`.
fn write_number(value: f64, precision: Precision, out: &mut impl Write) -> io::Result<()> {
    match precision {
        Precision::F32 => Ok(serde_json::to_writer(out, &(value as f32))?),
        Precision::F64 => Ok(serde_json::to_writer(out, &value)?),
    }
}

/// Nested lists, one level for each axis.
pub fn json(array: &ArrayExport) -> Pieces {
    let (shape, precision) = (array.shape(), array.precision);
    if shape.contains(&0) {
        return fixed(b"[]\n");
    }
    // How many numbers a list holds at each level.
    let sizes: Vec<usize> = (0..shape.len()).map(|axis| shape[axis..].iter().product()).collect();
    let levels = move |index: usize| sizes.iter().rev().take_while(|&&size| index.is_multiple_of(size)).count();
    numbers(array, move |index, value, out| {
        out.write_all(&b",[[["[usize::from(index == 0)..=levels(index)])?;
        write_number(value, precision, out)?;
        out.write_all(&b"]]]"[..levels(index + 1)])
    })
}

/// A row for each index of the leading axes, and a column for each of the last. A list is one column.
pub fn csv(array: &ArrayExport) -> Pieces {
    let (shape, precision) = (array.shape(), array.precision);
    let (leading, width) = match &shape[..] {
        [leading @ .., _, last] => (shape[..=leading.len()].to_vec(), *last),
        _ => (Vec::new(), 1),
    };
    let headings = headings(array, leading.len(), width);
    let rows = numbers(array, move |index, value, out| {
        match (index % width, &leading[..]) {
            (0, [_, inner]) => write!(out, "\n{},{},", index / width / inner, index / width % inner),
            (0, [_]) => write!(out, "\n{},", index / width),
            (0, _) => out.write_all(b"\n"),
            _ => out.write_all(b","),
        }?;
        if value.is_finite() { write_number(value, precision, out) } else { write!(out, "{value}") }
    });
    Box::new(headings.chain(rows))
}

fn headings(array: &ArrayExport, leading_axes: usize, width: usize) -> Pieces {
    // No name can be taken for a formula or a separator.
    let plain = |name: &str| name.replace(|c: char| !c.is_alphanumeric() && c != '.', "_");
    let Some(across) = array.axes.last().filter(|_| leading_axes > 0).map(|axis| plain(axis)) else {
        return fixed(plain(&array.name));
    };
    let mut leading: Vec<String> = array.axes.iter().take(leading_axes).map(|axis| plain(axis)).collect();
    if leading.len() == 2 && leading[0] == leading[1] {
        leading[1].push_str("_2");
    }
    let columns = spans(width, PIECE_VALUES)
        .flat_map(move |part| fixed(part.map(|index| format!(",{across}_{index}")).collect::<String>()));
    Box::new(fixed(leading.join(",")).chain(columns))
}

/// Every number as `write` puts it, given its index; and a last line feed.
fn numbers(
    array: &ArrayExport,
    write: impl Fn(usize, f64, &mut Vec<u8>) -> io::Result<()> + Send + Sync + 'static,
) -> Pieces {
    let encode = move |first: usize, values: &[f64]| {
        let mut out = Vec::new();
        (first..).zip(values).try_for_each(|(index, &value)| write(index, value, &mut out))?;
        Ok(out)
    };
    Box::new(of_values(array.values.clone(), Order::Rows, PIECE_VALUES, encode).chain(fixed(b"\n")))
}
