//! Positions in any geometry as depths down their shanks.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::track::{SAME_DEPTH_UM, Track, tracks};
use super::{Code, Error, Result, typical_spacing_um};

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
#[derive(Clone)]
pub struct Shank {
    /// Ascending.
    pub depths_um: Vec<f64>,
    /// The positions of each row.
    pub rows: Vec<Vec<usize>>,
    pub number: usize,
    /// Of all the shanks.
    tracks: Vec<Track>,
}

impl Shank {
    pub fn new(positions_um: ArrayView2<f64>, number: usize) -> Result<Self> {
        let unfilled = Self { depths_um: Vec::new(), rows: Vec::new(), number, tracks: tracks(positions_um) };
        unfilled.other(number, positions_um)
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

    /// Any shank of the same probe, with those of these positions that are on it.
    pub fn other(&self, number: usize, positions_um: ArrayView2<f64>) -> Result<Self> {
        if number >= self.count() {
            let count = self.count();
            return Err(Error::invalid(format!("shank is {number}, and there are {count}; give 0 to {}", count - 1)));
        }
        let shank = Self { depths_um: Vec::new(), rows: Vec::new(), number, tracks: self.tracks.clone() };
        let (depths_um, rows) = shank.rows_of(positions_um);
        Ok(Self { depths_um, rows, ..shank })
    }

    /// The shank that is nearest to a position.
    pub fn number_at(&self, position_um: ArrayView1<f64>) -> usize {
        let distances = self.tracks.iter().map(|track| track.off_um2(position_um)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(number, _)| number)
    }

    /// How many shanks the positions have.
    pub fn count(&self) -> usize {
        self.tracks.len()
    }

    fn track(&self) -> &Track {
        &self.tracks[self.number]
    }

    /// Whether its depths differ from any one coordinate.
    pub fn is_oblique(&self) -> bool {
        self.track().direction[self.track().coordinate] < 0.9999
    }

    /// How far the last coordinate, of which layers are stretches, moves for each µm of depth. None if the shank lies across that coordinate.
    pub fn slope(&self) -> Option<f64> {
        let Track { direction, coordinate, .. } = self.track();
        (coordinate + 1 == direction.len()).then(|| direction[*coordinate])
    }

    /// Those of these positions that are on the shank, each with its depth, by depth.
    pub fn members(&self, positions_um: ArrayView2<f64>) -> Vec<(usize, f64)> {
        let own = positions_um
            .outer_iter()
            .enumerate()
            .filter(|(_, position_um)| self.number_at(*position_um) == self.number);
        let mut members: Vec<_> = own.map(|(place, position_um)| (place, self.track().depth_um(position_um))).collect();
        members.sort_by(|a, b| a.1.total_cmp(&b.1));
        members
    }

    /// The distinct depths of those members, and the members at each.
    pub fn rows_of(&self, positions_um: ArrayView2<f64>) -> (Vec<f64>, Vec<Vec<usize>>) {
        // Coordinates are rounded, which parts the contacts of one row on an oblique track by a little.
        let same_um = if self.is_oblique() {
            (0.1 * typical_spacing_um(positions_um)).clamp(SAME_DEPTH_UM, 2.0)
        } else {
            SAME_DEPTH_UM
        };
        let (mut depths_um, mut rows) = (Vec::<f64>::new(), Vec::<Vec<usize>>::new());
        for (position, depth_um) in self.members(positions_um) {
            match (depths_um.last(), rows.last_mut()) {
                (Some(last_um), Some(row)) if depth_um - last_um < same_um => row.push(position),
                _ => {
                    depths_um.push(depth_um);
                    rows.push(vec![position]);
                }
            }
        }
        (depths_um, rows)
    }

    pub fn depth_um(&self, position_um: &[f64]) -> f64 {
        self.track().depth_um(ndarray::aview1(position_um))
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

#[cfg(test)]
mod tests {
    use ndarray::{concatenate, s};

    use super::*;

    /// Contacts 100 µm apart, with coordinates rounded as a file has them.
    fn track(start_um: [f64; 3], direction: [f64; 3]) -> Array2<f64> {
        Array2::from_shape_fn((16, 3), |(contact, axis)| {
            (start_um[axis] + 100.0 * contact as f64 * direction[axis]).round()
        })
    }

    #[test]
    fn an_oblique_track_is_measured_along_itself_whichever_of_its_contacts_are_there() {
        let positions_um = track([300.0, -2000.0, 1200.0], [0.48, -0.64, 0.6]);
        let (whole, part) =
            (Shank::new(positions_um.view(), 0).unwrap(), Shank::new(positions_um.slice(s![5.., ..]), 0).unwrap());
        for (contact, depth_um) in whole.depths_um.iter().enumerate() {
            assert!((depth_um - 2000.0 - 100.0 * contact as f64).abs() < 1.0, "{depth_um}");
        }
        assert!(whole.count() == 1 && (part.depths_um[0] - whole.depths_um[5]).abs() < 1.0);
        assert!((whole.slope().unwrap() - 0.6).abs() < 1e-3);
    }

    #[test]
    fn two_tracks_at_different_angles_are_two_shanks() {
        let tracks = [track([0.0; 3], [0.0, -0.6, 0.8]), track([-600.0, -1900.0, 3000.0], [-0.28, 0.0, 0.96])];
        let positions_um = concatenate![Axis(0), tracks[0], tracks[1]];
        let second = Shank::new(positions_um.view(), 1).unwrap();
        assert_eq!((second.count(), second.rows.concat()), (2, Vec::from_iter(16..32)));
        assert!((second.step_um() - 100.0).abs() < 1.0);
    }

    #[test]
    fn short_shanks_keep_their_coordinate_whatever_their_stagger() {
        let tip = [[0.0, 0.0], [-8.5, 20.0], [8.5, 40.0], [-12.5, 60.0], [12.5, 80.0], [-16.5, 100.0], [45.0, 140.0]];
        for (shanks, rows) in [(1, 7), (4, 7), (4, 5), (4, 2)] {
            let positions_um = Array2::from_shape_fn((shanks * rows, 2), |(contact, axis)| {
                tip[contact % rows][axis] + [200.0 * (contact / rows) as f64, 0.0][axis]
            });
            let last = Shank::new(positions_um.view(), shanks - 1).unwrap();
            assert_eq!((last.count(), last.depths_um), (shanks, Vec::from_iter(tip[..rows].iter().map(|at| at[1]))));
        }
    }

    #[test]
    fn a_probe_that_follows_its_last_coordinate_keeps_it_exactly() {
        let staggered = Array2::from_shape_fn((40, 2), |(i, axis)| {
            [[43.0, 11.0, 59.0, 27.0][i % 4], 0.1 + 20.0 * (i / 2) as f64][axis]
        });
        assert_eq!(Shank::new(staggered.view(), 0).unwrap().depths_um, staggered.slice(s![..;2, 1]).to_vec());
    }
}
