//! The line along which the evoked CSD is segmented, and the cells of the whole domain that go with each place on it.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::domain::{Error, Result, range};
use crate::gp::{BlobAxis, Forward, Layout};

/// Steps of the line for each spacing of the contacts.
const STEPS_PER_SPACING: f64 = 4.0;
const MOST_PLACES: f64 = 400.0;
/// Cells along the last axis of the domain and across it, for each number of dimensions.
const MOST_CELLS: [[f64; 2]; 3] = [[MOST_PLACES, 1.0], [MOST_PLACES, 24.0], [80.0, 14.0]];
/// A cell's current is spread as a Gaussian this many cells wide.
const BLOB_WIDTH: f64 = 0.5;

pub struct Line {
    /// (place, coordinate of the user's), evenly spaced from one side of the domain to the other.
    pub positions_um: Array2<f64>,
    pub step_um: f64,
    /// The places at which a component may peak: those among the electrodes, and within the user's own line.
    pub inside: RangeInclusive<usize>,
    /// (cell, local axis). The last axis varies fastest.
    pub cells_um: Array2<f64>,
    /// For each place, the cells that lie beside it.
    pub cells_at: Vec<Vec<usize>>,
    lattice: Vec<BlobAxis>,
}

impl Line {
    /// `ends_um` holds two positions in the user's coordinates. Without them the line is the midline along the shank.
    pub fn new(forward: &Forward, layout: &Layout, ends_um: Option<ArrayView2<f64>>) -> Result<Self> {
        let (domain_um, electrodes_um) = (&forward.domain_um, &layout.electrodes_um);
        let last = domain_um.len() - 1;
        let (start, direction, length_um) = match ends_um {
            Some(ends_um) => {
                let ends_um = layout.frame.place("line_um", ends_um, layout.contacts_um().view())?;
                let span = &ends_um.row(1) - &ends_um.row(0);
                let length_um = span.dot(&span).sqrt();
                (ends_um.row(0).to_owned(), span / length_um, Some(length_um))
            }
            None => {
                let middle =
                    electrodes_um.map_axis(Axis(0), |axis| 0.5 * range(axis.iter().copied()).iter().sum::<f64>());
                (middle, Array2::eye(last + 1).row(last).to_owned(), None)
            }
        };
        // Distances along the line: it is in the domain from `from` to `to`, and among the electrodes from `low` to `high`.
        let (mut from, mut to) = (f64::NEG_INFINITY, f64::INFINITY);
        for (axis, sides_um) in domain_um.iter().enumerate() {
            let [enters, leaves] = range(sides_um.iter().map(|side_um| (side_um - start[axis]) / direction[axis]));
            (from, to) = (from.max(enters), to.min(leaves));
        }
        let [low, high] = range((electrodes_um - &start).dot(&direction));
        let [low, high] = length_um.map_or([low, high], |length_um| [low.max(0.0), high.min(length_um)]);
        if !(low.max(from) < high.min(to) && (to - from).is_finite()) {
            return Err(Error::invalid(
                "line_um does not run past the contacts; give two different positions among them",
            ));
        }
        let finest_um = layout.spread()?.least / STEPS_PER_SPACING;
        let count = |length_um: f64, most: f64| (length_um / finest_um - 1e-6).ceil().clamp(1.0, most) as usize;
        let places = count(to - from, MOST_PLACES);
        let step_um = (to - from) / places as f64;
        let local_um = Array2::from_shape_fn((places, last + 1), |(place, axis)| {
            start[axis] + direction[axis] * (from + (place as f64 + 0.5) * step_um)
        });
        let place_of = |along_um: f64| (((along_um - from) / step_um) as usize).min(places - 1);
        let axis = |(axis, [low, high]): (usize, &[f64; 2])| {
            let cells = count(high - low, MOST_CELLS[last][usize::from(axis < last)]);
            let side_um = (high - low) / cells as f64;
            BlobAxis {
                centres_um: (0..cells).map(|cell| low + (cell as f64 + 0.5) * side_um).collect(),
                width_um: BLOB_WIDTH * side_um,
            }
        };
        let lattice: Vec<BlobAxis> = domain_um.iter().enumerate().map(axis).collect();
        let cells_um = lattice_points(&lattice);
        let mut cells_at = vec![Vec::new(); places];
        for (cell, along_um) in (&cells_um - &start).dot(&direction).into_iter().enumerate() {
            cells_at[place_of(along_um)].push(cell);
        }
        let inside = place_of(low - 0.5 * step_um)..=place_of(high + 0.49 * step_um);
        Ok(Self { positions_um: layout.frame.to_user(local_um.view()), step_um, inside, cells_um, cells_at, lattice })
    }

    pub fn places(&self) -> usize {
        self.positions_um.nrows()
    }

    pub fn cells(&self) -> usize {
        self.cells_um.nrows()
    }

    /// The position of a place, which may lie between two.
    pub fn position_um(&self, place: f64) -> Array1<f64> {
        let [first, last] = [0, self.places() - 1].map(|place| self.positions_um.row(place));
        &first + &((&last - &first) * (place / (self.places() - 1).max(1) as f64))
    }

    /// The potentials in µV, as (electrode, cell), of 1 µA/mm³ in each cell.
    pub fn cell_potentials(&self, forward: &Forward, layout: &Layout) -> Result<Array2<f64>> {
        // A blob that peaks at 1 holds as much current as √2π × its width in cells, along each axis.
        let filled = (BLOB_WIDTH * TAU.sqrt()).powi(self.lattice.len() as i32);
        Ok(forward.blob_potentials(layout.electrodes_um.view(), &self.lattice)? / filled)
    }
}

fn lattice_points(lattice: &[BlobAxis]) -> Array2<f64> {
    let cells_from = |axis: usize| lattice[axis..].iter().map(|axis| axis.centres_um.len()).product::<usize>();
    Array2::from_shape_fn((cells_from(0), lattice.len()), |(cell, axis)| {
        lattice[axis].centres_um[cell % cells_from(axis) / cells_from(axis + 1)]
    })
}
