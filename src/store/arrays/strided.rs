//! Blocks of a row-major array as the fewest runs of consecutive values.

use ndarray::{ArrayView2, ArrayView3, ArrayViewMut3, Axis, ShapeBuilder};

use crate::domain::{Error, Result};

/// Reading over a gap of this many values costs less than another system call.
const CHEAP_GAP: usize = 512;
/// The most values that are read at once to pick from.
const SPAN_VALUES: usize = 1 << 15;

fn first_value(shape: [usize; 3], origin: [usize; 3], size: [usize; 3]) -> Result<usize> {
    if (0..3).any(|axis| origin[axis] + size[axis] > shape[axis]) {
        return Err(Error::internal(format!("a block of {size:?} at {origin:?} is outside an array of {shape:?}")));
    }
    Ok((origin[0] * shape[1] + origin[1]) * shape[2] + origin[2])
}

/// Fills `out` by calls of `read(index of the first value, run)`.
pub fn read_block(
    shape: [usize; 3],
    origin: [usize; 3],
    mut out: ArrayViewMut3<f64>,
    read: impl Fn(usize, &mut [f64]) -> Result<()>,
) -> Result<()> {
    let ([_, rows, columns], (_, height, width)) = (shape, out.dim());
    let first = first_value(shape, origin, out.dim().into())?;
    if out.is_empty() {
        return Ok(());
    }
    if let Some(run) = out.as_slice_mut().filter(|_| (height, width) == (rows, columns)) {
        return read(first, run);
    }
    let rows_at_once = if columns - width <= CHEAP_GAP { (SPAN_VALUES / columns).max(1) } else { 1 };
    let mut span = Vec::new();
    for (index, mut plane) in out.outer_iter_mut().enumerate() {
        let first = first + index * rows * columns;
        if let Some(run) = plane.as_slice_mut().filter(|_| width == columns) {
            read(first, run)?;
            continue;
        }
        for (index, mut part) in plane.axis_chunks_iter_mut(Axis(0), rows_at_once).enumerate() {
            let (first, height) = (first + index * rows_at_once * columns, part.nrows());
            if let Some(run) = part.as_slice_mut().filter(|_| height == 1) {
                read(first, run)?;
                continue;
            }
            span.resize((height - 1) * columns + width, 0.0);
            read(first, &mut span)?;
            let picked = ArrayView2::from_shape((height, width).strides((columns, 1)), &span);
            part.assign(&picked.map_err(Error::internal)?);
        }
    }
    Ok(())
}

/// Stores `block` by calls of `write(index of the first value, run)`.
pub fn write_block(
    shape: [usize; 3],
    origin: [usize; 3],
    block: ArrayView3<f64>,
    write: impl Fn(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    let ([_, rows, columns], (_, height, width)) = (shape, block.dim());
    let first = first_value(shape, origin, block.dim().into())?;
    if block.is_empty() {
        return Ok(());
    }
    let rows_at_once = if width == columns { height } else { 1 };
    let whole_planes = (height, width) == (rows, columns);
    let planes_at_once = if whole_planes { (SPAN_VALUES * 8 / (rows * columns)).max(1) } else { 1 };
    for (plane, planes) in block.axis_chunks_iter(Axis(0), planes_at_once).enumerate() {
        for (row, part) in planes.axis_chunks_iter(Axis(1), rows_at_once).enumerate() {
            let first = first + (plane * planes_at_once * rows + row * rows_at_once) * columns;
            match part.as_slice() {
                Some(run) => write(first, run)?,
                None => {
                    let mut copy = ndarray::Array3::zeros(part.dim());
                    copy.assign(&part);
                    write(first, &copy.into_raw_vec_and_offset().0)?;
                }
            }
        }
    }
    Ok(())
}

/// Pads a shape with leading ones, or merges its leading axes.
pub fn as_three_axes(shape: &[usize]) -> [usize; 3] {
    let mut reversed = shape.iter().rev().copied();
    let (columns, rows) = (reversed.next().unwrap_or(1), reversed.next().unwrap_or(1));
    [reversed.product(), rows, columns]
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use ndarray::{Array3, s};
    use proptest::prelude::*;

    use super::*;
    use crate::numerics::testing::seeded_cases;

    fn axis(most: usize) -> impl Strategy<Value = (usize, usize, usize)> {
        let part = |length: usize| prop_oneof![Just((0, length)), (0..=length, 0..=length)];
        (1..most).prop_flat_map(move |length| part(length).prop_map(move |(a, b)| (length, a.min(b), a.max(b))))
    }

    proptest! {
        #![proptest_config(seeded_cases(256))]
        #[test]
        fn any_block_in_any_layout_is_read_and_written_as_ndarray_does(
            (i, j, k) in (axis(4), axis(40), axis(1500)), transposed: bool,
        ) {
            let (shape, origin) = ([i.0, j.0, k.0], [i.1, j.1, k.1]);
            let flat: Vec<f64> = (1..=i.0 * j.0 * k.0).map(|value| value as f64).collect();
            let whole = Array3::from_shape_vec(shape, flat.clone()).unwrap();
            let region = s![i.1..i.2, j.1..j.2, k.1..k.2];
            let mut block = Array3::zeros(whole.slice(region).dim().set_f(transposed));
            read_block(shape, origin, block.view_mut(), |first, run| {
                run.copy_from_slice(&flat[first..first + run.len()]);
                Ok(())
            }).unwrap();
            prop_assert!(block == whole.slice(region));

            let written = RefCell::new(vec![0.0; flat.len()]);
            write_block(shape, origin, block.view(), |first, run| {
                written.borrow_mut()[first..first + run.len()].copy_from_slice(run);
                Ok(())
            }).unwrap();
            let mut expected = Array3::zeros(shape);
            expected.slice_mut(region).assign(&block);
            prop_assert!(expected.as_slice().unwrap() == written.into_inner());
        }
    }
}
