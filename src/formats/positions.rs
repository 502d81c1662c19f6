//! Positions as files hold them, for probes and recordings alike.

use std::collections::HashMap;

use super::arrays::Array;
use super::indices;
use super::refusal::{mismatch, too_large};
use crate::domain::{MAX_CHANNELS, Position, Result};

pub fn require_few_contacts(contacts: usize) -> Result<()> {
    if contacts <= MAX_CHANNELS {
        return Ok(());
    }
    Err(too_large(format!(
        "there are {contacts} contacts and the limit is {MAX_CHANNELS}; check that they are positions"
    )))
}

pub fn scaled(coordinates: &[f64], unit_um: f64) -> Position {
    Position::Coordinates(coordinates.iter().map(|value| unit_um * value).collect())
}

/// Positions in µm from a list of depths, or from a matrix with the coordinates along its short side.
pub fn coordinates(array: &Array, name: &str, rows: Option<&str>, unit_um: f64) -> Result<Vec<Vec<f64>>> {
    let matrix = array.matrix()?;
    let matrix = match matrix.dim() {
        (1, _) | (2..=3, 4..) => matrix.reversed_axes(),
        (_, 1..=3) => matrix,
        _ => return Err(mismatch(format!("the array {name} is {array}; give 1, 2 or 3 coordinates for each channel"))),
    };
    require_few_contacts(matrix.nrows())?;
    let rows = indices::parse("position_rows", rows.unwrap_or(":"), matrix.nrows())?;
    Ok(rows.iter().map(|&row| matrix.row(row).iter().map(|value| unit_um * value).collect()).collect())
}

/// Whether the boxes around any two groups of positions touch, as those of two shanks cannot.
pub fn any_overlap<'a>(positions: impl Iterator<Item = (u64, &'a [f64])>) -> bool {
    let mut boxes: HashMap<u64, Vec<[f64; 2]>> = HashMap::new();
    for (group, position) in positions {
        let sides = boxes.entry(group).or_insert_with(|| vec![[f64::MAX, f64::MIN]; position.len()]);
        sides.iter_mut().zip(position).for_each(|(side, x)| *side = [side[0].min(*x), side[1].max(*x)]);
    }
    let boxes: Vec<_> = boxes.into_values().collect();
    let touch = |one: &[[f64; 2]], other: &[[f64; 2]]| one.iter().zip(other).all(|(a, b)| a[0] <= b[1] && b[0] <= a[1]);
    boxes.iter().enumerate().any(|(index, one)| boxes[..index].iter().any(|other| touch(one, other)))
}
