//! The positions of a planar array as the cells of a picture.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::scene::{Axis, Panel, outer_edges};
use crate::domain::{Frame, range, typical_spacing_um};

const MAX_CELLS: usize = 200;
/// A cell takes the value of a position within this many spacings. A missing contact of a grid stays blank.
const REACH: f64 = 0.75;
/// The rows and the columns of a grid are no more unlike in their spacing than this.
const SQUARE: f64 = 1.5;

pub struct Plane {
    frame: Frame,
    /// Across and along, each ascending.
    centres_um: [Vec<f64>; 2],
    spacing_um: f64,
}

impl Plane {
    /// None unless the positions span a plane.
    pub fn new(positions_um: ArrayView2<f64>) -> Option<Self> {
        let frame = Some(Frame::of(positions_um)).filter(|frame| frame.dimensions() == 2)?;
        let (local_um, spacing_um) = (frame.to_local(positions_um), typical_spacing_um(positions_um));
        Some(Self { centres_um: [0, 1].map(|axis| centres(local_um.column(axis), spacing_um)), frame, spacing_um })
    }

    pub fn centres_um(&self) -> [&[f64]; 2] {
        self.centres_um.each_ref().map(|centres_um| &centres_um[..])
    }

    /// Whether its contacts are about as close across as along, so that no direction is that of a shank.
    pub fn is_grid(&self) -> bool {
        let steps_um = self.centres_um[0].windows(2).map(|pair| pair[1] - pair[0]);
        range(steps_um)[1] <= SQUARE * self.spacing_um
    }

    /// For each cell, as (row, column), the position that it shows.
    pub fn nearest(&self, positions_um: ArrayView2<f64>) -> Array2<Option<usize>> {
        let ([across_um, along_um], reach_um) = (&self.centres_um, REACH * self.spacing_um);
        let mut cells = Array2::from_elem((along_um.len(), across_um.len()), (reach_um, None));
        let within = |centres_um: &[f64], at_um: f64| {
            centres_um.partition_point(|&centre| centre < at_um - reach_um)
                ..centres_um.partition_point(|&centre| centre <= at_um + reach_um)
        };
        for (position, at_um) in self.frame.to_local(positions_um).outer_iter().enumerate() {
            for row in within(along_um, at_um[1]) {
                for column in within(across_um, at_um[0]) {
                    let distance_um = (across_um[column] - at_um[0]).hypot(along_um[row] - at_um[1]);
                    if distance_um < cells[[row, column]].0 {
                        cells[[row, column]] = (distance_um, Some(position));
                    }
                }
            }
        }
        cells.mapv(|(_, position)| position)
    }

    pub fn panel(&self, title: String) -> Panel {
        let [x, y] = [("Across (µm)", 0), ("Along (µm)", 1)]
            .map(|(label, axis)| Axis::new(label, outer_edges(&self.centres_um[axis])));
        Panel { equal_scales: true, ..Panel::new(title, x, y) }
    }
}

/// The distinct coordinates, or if they are too many then even steps over them.
fn centres(coordinates_um: ArrayView1<f64>, spacing_um: f64) -> Vec<f64> {
    let mut centres_um = coordinates_um.to_vec();
    centres_um.sort_by(f64::total_cmp);
    centres_um.dedup_by(|next, kept| *next - *kept < 0.1 * spacing_um);
    let [low_um, high_um] = range(coordinates_um.iter().copied());
    if centres_um.len() <= MAX_CELLS { centres_um } else { Array1::linspace(low_um, high_um, MAX_CELLS).to_vec() }
}
