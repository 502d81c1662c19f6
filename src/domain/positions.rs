//! Positions as users write them, and as (position, coordinate) matrices.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Error, Result};

/// No coordinate is further than this from zero.
pub(super) const FARTHEST_UM: f64 = 1e8;

/// One, two or three coordinates in µm, the last along the shank. With one, a bare number will do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a position: a number, or a list of 1 to 3 numbers")]
pub enum Position {
    Depth(f64),
    Coordinates(Vec<f64>),
}

impl Position {
    pub fn coordinates(&self) -> &[f64] {
        match self {
            Self::Depth(depth_um) => std::slice::from_ref(depth_um),
            Self::Coordinates(coordinates) => coordinates,
        }
    }
}

/// Positions as a checked (position, coordinate) matrix. `name` is the argument that gave them.
pub fn position_matrix(name: &str, positions: &[Position]) -> Result<Array2<f64>> {
    let Some(first) = positions.first() else {
        return Err(Error::invalid(format!("{name} is empty; give at least one position")));
    };
    let width = first.coordinates().len();
    for (index, position) in positions.iter().map(Position::coordinates).enumerate() {
        if position.len() != width || !(1..=3).contains(&width) {
            return Err(Error::invalid(format!(
                "{name}[{index}] has {} coordinates and {name}[0] has {width}; give every position the same 1, 2 or 3",
                position.len()
            )));
        }
        if !position.iter().all(|value| value.abs() <= FARTHEST_UM) {
            return Err(Error::invalid(format!(
                "{name}[{index}] is {position:?}; give finite coordinates in µm, within {FARTHEST_UM:e} of zero"
            )));
        }
    }
    Ok(Array2::from_shape_fn((positions.len(), width), |(row, axis)| positions[row].coordinates()[axis]))
}

/// A (position, coordinate) matrix as a list of coordinate lists.
pub fn position_list(positions: ArrayView2<f64>) -> Vec<Position> {
    positions.outer_iter().map(|row| Position::Coordinates(row.to_vec())).collect()
}

/// The least and greatest value, passing over NaN. With no value, the least is ∞ and the greatest −∞.
pub fn range(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)])
}

/// The range of each column.
pub fn ranges(points: ArrayView2<f64>) -> Vec<[f64; 2]> {
    points.columns().into_iter().map(|column| range(column.iter().copied())).collect()
}

/// The median distance from a contact to its nearest neighbour, judged on at most 64 of them.
pub fn typical_spacing_um(contacts_um: ArrayView2<f64>) -> f64 {
    let nearest = |from: ArrayView1<f64>| {
        let mut squared = Array1::<f64>::zeros(contacts_um.nrows());
        for (places_um, own_um) in contacts_um.columns().into_iter().zip(from) {
            squared.zip_mut_with(&places_um, |sum, place_um| *sum += (own_um - place_um).powi(2));
        }
        squared.into_iter().filter(|&squared| squared > 0.0).fold(f64::INFINITY, f64::min).sqrt()
    };
    let some = contacts_um.outer_iter().step_by(contacts_um.nrows().div_ceil(64).max(1));
    let mut spacings: Vec<f64> = some.map(nearest).filter(|spacing| spacing.is_finite()).collect();
    spacings.sort_by(f64::total_cmp);
    spacings.get(spacings.len() / 2).copied().unwrap_or(0.0)
}

pub(super) fn squared_distance(a: ArrayView1<f64>, b: ArrayView1<f64>) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}
