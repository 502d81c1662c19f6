//! Positions in any geometry as depths down one shank.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Code, Error, Frame, Result, ranges};

/// Positions this close across the probe are on one shank. Neuropixels spans 48 µm, and few shanks are under 125 apart.
const SHANK_UM: f64 = 90.0;
const SAME_DEPTH_UM: f64 = 0.01;
/// A step this many times the usual one is a gap, of which nothing is known.
const GAP_STEPS: f64 = 6.0;

/// Which way the coordinate along the probe grows: `down` into the tissue, or `up` from the tip.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DepthAxis {
    Down,
    Up,
}

impl DepthAxis {
    /// For positions with this many coordinates. Probe files count from the tip.
    pub fn usual(coordinates: usize) -> Self {
        if coordinates == 1 { Self::Down } else { Self::Up }
    }
}

/// One shank of a set of positions, with those at the same depth gathered into a row.
pub struct Shank {
    /// Ascending.
    pub depths_um: Vec<f64>,
    /// The positions of each row.
    pub rows: Vec<Vec<usize>>,
    pub number: usize,
    frame: Frame,
    /// Which of the user's coordinates is the depth.
    coordinate: usize,
    /// Where each shank begins, across the probe.
    shanks_um: Vec<Array1<f64>>,
}

impl Shank {
    pub fn new(positions_um: ArrayView2<f64>, number: usize) -> Result<Self> {
        let spreads: Vec<f64> = ranges(positions_um).iter().map(|[low, high]| high - low).collect();
        let last = spreads.len() - 1;
        let coordinate = (0..=last).rev().find(|&axis| spreads[axis] > SAME_DEPTH_UM).unwrap_or(last);
        let frame = Frame::of(positions_um);
        let mut shank =
            Self { depths_um: Vec::new(), rows: Vec::new(), number, frame, coordinate, shanks_um: Vec::new() };
        let mut across: Vec<_> = shank.across_um(positions_um).outer_iter().map(|row| row.to_owned()).collect();
        across.sort_by(|a, b| a.iter().partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        for place in across {
            if shank.number_at(place.view()).is_none() {
                shank.shanks_um.push(place);
            }
        }
        if number >= shank.count() {
            let count = shank.count();
            return Err(Error::invalid(format!("shank is {number}, and there are {count}; give 0 to {}", count - 1)));
        }
        (shank.depths_um, shank.rows) = shank.rows_of(positions_um);
        Ok(shank)
    }

    /// The one with this number, which can be left out only if there is no other.
    pub fn chosen(positions_um: ArrayView2<f64>, number: Option<usize>) -> Result<Self> {
        let shank = Self::new(positions_um, number.unwrap_or(0))?;
        if number.is_none() && shank.count() > 1 {
            let (count, last) = (shank.count(), shank.count() - 1);
            let detail =
                format!("the positions lie on {count} shanks, and this needs one; give shank, from 0 to {last}");
            return Err(Error::new(Code::MissingArgument, detail));
        }
        Ok(shank)
    }

    fn across_um(&self, positions_um: ArrayView2<f64>) -> Array2<f64> {
        self.frame.to_local(positions_um).slice_move(s![.., ..-1])
    }

    fn number_at(&self, across_um: ArrayView1<f64>) -> Option<usize> {
        let near = |start: &Array1<f64>| start.iter().zip(across_um).all(|(a, b)| (a - b).abs() < SHANK_UM);
        self.shanks_um.iter().position(near)
    }

    /// How many shanks the positions have.
    pub fn count(&self) -> usize {
        self.shanks_um.len()
    }

    /// Whether depth is the last coordinate, as it is for layers.
    pub fn runs_along_last(&self, coordinates: usize) -> bool {
        self.coordinate + 1 == coordinates
    }

    /// Those of these positions that are on the shank, each with its depth, by depth.
    pub fn members(&self, positions_um: ArrayView2<f64>) -> Vec<(usize, f64)> {
        let across_um = self.across_um(positions_um);
        let is_on = |place: &usize| self.count() == 1 || self.number_at(across_um.row(*place)) == Some(self.number);
        let depth = |place| (place, positions_um[[place, self.coordinate]]);
        let mut members: Vec<_> = (0..positions_um.nrows()).filter(is_on).map(depth).collect();
        members.sort_by(|a, b| a.1.total_cmp(&b.1));
        members
    }

    /// The distinct depths of those members, and the members at each.
    pub fn rows_of(&self, positions_um: ArrayView2<f64>) -> (Vec<f64>, Vec<Vec<usize>>) {
        let (mut depths_um, mut rows) = (Vec::<f64>::new(), Vec::<Vec<usize>>::new());
        for (position, depth_um) in self.members(positions_um) {
            match (depths_um.last(), rows.last_mut()) {
                (Some(last_um), Some(row)) if depth_um - last_um < SAME_DEPTH_UM => row.push(position),
                _ => {
                    depths_um.push(depth_um);
                    rows.push(vec![position]);
                }
            }
        }
        (depths_um, rows)
    }

    pub fn depth_um(&self, position_um: &[f64]) -> f64 {
        position_um[self.coordinate]
    }

    /// The usual step between depths, or 0 if there is one depth.
    pub fn step_um(&self) -> f64 {
        let mut steps: Vec<f64> = self.depths_um.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        steps.get(steps.len() * 3 / 4).copied().unwrap_or(0.0)
    }

    /// The rows that follow a gap.
    pub fn gaps(&self) -> Vec<usize> {
        let longest_um = GAP_STEPS * self.step_um();
        (1..self.depths_um.len()).filter(|&row| self.depths_um[row] - self.depths_um[row - 1] > longest_um).collect()
    }

    /// The mean over each row of (position, anything).
    pub fn gather(&self, values: ArrayView2<f64>) -> Array2<f64> {
        Self::means(&self.rows, values)
    }

    /// The same for any rows. One with no position is NaN.
    pub fn means(rows: &[Vec<usize>], values: ArrayView2<f64>) -> Array2<f64> {
        let mut gathered = Array2::zeros((rows.len(), values.ncols()));
        for (mut out, row) in gathered.axis_iter_mut(Axis(0)).zip(rows) {
            row.iter().for_each(|&position| out += &values.row(position));
            out /= row.len() as f64;
        }
        gathered
    }
}
