//! A file as pieces that are made one at a time, so that a reader who pauses holds nothing up.

use std::iter::{from_fn, once};
use std::sync::Arc;

use ndarray::Array3;

use crate::domain::{Result, Traces};

/// Numbers read at once against the order of storage, where each block costs a read for every trace.
const MOST_COLUMN_VALUES: usize = if cfg!(test) { 40 } else { 1 << 22 };

pub type Pieces = Box<dyn Iterator<Item = Piece> + Send>;

/// A stretch of a file, not yet made.
pub struct Piece {
    /// What making it takes.
    pub memory_bytes: u64,
    /// This blocks.
    pub make: Box<dyn FnOnce() -> Result<Vec<u8>> + Send>,
}

pub fn fixed(bytes: impl Into<Vec<u8>>) -> Pieces {
    let bytes = bytes.into();
    Box::new(once(Piece { memory_bytes: 0, make: Box::new(|| Ok(bytes)) }))
}

/// The order in which a file has the numbers of an array.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// The last axis runs fastest.
    Rows,
    Columns,
}

/// Pieces of `count` numbers. `encode` is given them with the index of the first.
///
/// By columns, each piece may be twice the last. So a reader who pauses is owed no more than it has already taken.
pub fn of_values(
    values: Arc<dyn Traces>,
    order: Order,
    count: usize,
    encode: impl Fn(usize, &[f64]) -> Result<Vec<u8>> + Send + Sync + 'static,
) -> Pieces {
    let in_order = move |[a, b, c]: [usize; 3]| if order == Order::Rows { [a, b, c] } else { [c, b, a] };
    let (shape, encode) = (in_order(values.shape()), Arc::new(encode));
    let (mut next, mut most) = (0, if cfg!(test) { 10 } else { count });
    Box::new(from_fn(move || {
        let (origin, lengths) = block_at(shape, next, most)?;
        let (first, count, values, encode) = (next, lengths.iter().product::<usize>(), values.clone(), encode.clone());
        next += count;
        if order == Order::Columns {
            most = (2 * most).min(MOST_COLUMN_VALUES);
        }
        let make = move || {
            let mut block = Array3::zeros(lengths);
            let out = if order == Order::Rows { block.view_mut() } else { block.view_mut().reversed_axes() };
            values.read_into(in_order(origin), out)?;
            encode(first, block.as_slice().unwrap_or_default())
        };
        Some(Piece { memory_bytes: 16 * count as u64, make: Box::new(make) })
    }))
}

/// The origin and the lengths of the longest block, of at most `most` numbers, that goes on from the one at `first`.
fn block_at([planes, rows, columns]: [usize; 3], first: usize, most: usize) -> Option<([usize; 3], [usize; 3])> {
    if first >= planes * rows * columns {
        return None;
    }
    let origin @ [plane, row, column] = [first / columns / rows, first / columns % rows, first % columns];
    let lengths = if column > 0 || most < columns {
        [1, 1, most.min(columns - column)]
    } else if row > 0 || most < rows * columns {
        [1, (most / columns).min(rows - row), columns]
    } else {
        [(most / (rows * columns)).min(planes - plane), rows, columns]
    };
    Some((origin, lengths))
}
