//! Positions in any geometry as depths down their shanks.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::positions::squared_distance;
use super::{Code, Error, Frame, Result, ranges, typical_spacing_um};

/// Positions this close across the probe are on one shank. Neuropixels spans 48 µm, and few shanks are under 125 apart.
const SHANK_UM: f64 = 90.0;
const SAME_DEPTH_UM: f64 = 0.01;
/// A step this many times the usual one is a gap, of which nothing is known.
const GAP_STEPS: f64 = 6.0;
/// Positions within this many spacings of each other are on one track, where tracks lie at an angle.
const LINK_SPACINGS: f64 = 2.5;
/// Tracks are looked for among so many positions at most, since every pair is compared.
const MAX_LINKED: usize = 3000;
/// Over less than this, the slant of a chain of contacts is that of their stagger.
const SHORTEST_TRACK_UM: f64 = 300.0;
/// A track whose cosine with a coordinate is less than this lies across that coordinate.
const ACROSS: f64 = 0.05;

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

/// The line of a shank. A depth is the distance along it from where its `coordinate` is 0, so on a line that follows
/// that coordinate it is the coordinate itself.
#[derive(Clone, Debug)]
struct Track {
    /// Of length 1, and towards a greater `coordinate`.
    direction: Array1<f64>,
    /// The point of depth 0.
    origin_um: Array1<f64>,
    coordinate: usize,
}

impl Track {
    fn new(through_um: ArrayView1<f64>, direction: Array1<f64>) -> Self {
        let coordinate = (0..direction.len()).rev().find(|&axis| direction[axis].abs() > ACROSS).unwrap_or(0);
        let direction = &direction * direction[coordinate].signum();
        let origin_um = &through_um - &(&direction * (through_um[coordinate] / direction[coordinate]));
        Self { direction, origin_um, coordinate }
    }

    /// The line that these positions follow, if they follow one.
    fn along(positions_um: ArrayView2<f64>) -> Option<Self> {
        let middle_um = positions_um.mean_axis(Axis(0)).filter(|_| length_um(positions_um) > SAME_DEPTH_UM)?;
        let track = Self::new(middle_um.view(), Frame::with_axes(positions_um, 1).along_shank());
        if Frame::of(positions_um).dimensions() == 1 {
            return Some(track);
        }
        // A few rows of several shanks make a narrow strip too, but one that lies across them and has gaps.
        let (last, spans_um) = (middle_um.len() - 1, ranges(positions_um));
        let is_strip = || track.direction[last].abs() < 0.5 && chains(positions_um).len() > 1;
        let is_upright = spans_um[..last].iter().all(|[low, high]| high - low < SHANK_UM);
        let upright = || Self::new(middle_um.view(), Array2::eye(last + 1).row(last).to_owned());
        (Frame::is_narrow(positions_um) && !is_strip()).then(|| if is_upright { upright() } else { track })
    }

    fn depth_um(&self, position_um: ArrayView1<f64>) -> f64 {
        self.direction
            .iter()
            .zip(position_um)
            .zip(&self.origin_um)
            .map(|((part, at), origin)| part * (at - origin))
            .sum()
    }

    /// The square of how far a position lies off it.
    fn off_um2(&self, position_um: ArrayView1<f64>) -> f64 {
        squared_distance(position_um, self.origin_um.view()) - self.depth_um(position_um).powi(2)
    }
}

/// The diagonal of the box that holds them.
fn length_um(positions_um: ArrayView2<f64>) -> f64 {
    ranges(positions_um).iter().map(|[low, high]| (high - low).powi(2)).sum::<f64>().sqrt()
}

/// One track if all follow a line. Else one for each chain of neighbours, if those follow lines and any is oblique.
/// Else the columns of their plane or volume.
fn tracks(positions_um: ArrayView2<f64>) -> Vec<Track> {
    if let Some(track) = Track::along(positions_um) {
        return vec![track];
    }
    let of_chain = |chain: &Vec<usize>| {
        let chain_um = positions_um.select(Axis(0), chain);
        Track::along(chain_um.view()).filter(|_| length_um(chain_um.view()) >= SHORTEST_TRACK_UM)
    };
    let own: Option<Vec<Track>> = chains(positions_um).iter().map(of_chain).collect();
    let is_oblique = |track: &Track| track.direction[track.coordinate] < 1.0;
    own.filter(|tracks| tracks.iter().any(is_oblique)).unwrap_or_else(|| columns(positions_um))
}

/// Groups in which each position is linked to the others through near neighbours. None, if there are too many.
fn chains(positions_um: ArrayView2<f64>) -> Vec<Vec<usize>> {
    if positions_um.nrows() > MAX_LINKED {
        return Vec::new();
    }
    let link_um2 = (LINK_SPACINGS * typical_spacing_um(positions_um)).powi(2);
    let (mut rest, mut chains): (Vec<usize>, Vec<Vec<usize>>) = ((0..positions_um.nrows()).collect(), Vec::new());
    while !rest.is_empty() {
        let (mut chain, mut reached) = (vec![rest.remove(0)], 0);
        while let Some(&from) = chain.get(reached) {
            let is_near = |to: &mut usize| squared_distance(positions_um.row(from), positions_um.row(*to)) <= link_um2;
            chain.extend(rest.extract_if(.., is_near).collect::<Vec<_>>());
            reached += 1;
        }
        chains.push(chain);
    }
    chains
}

/// In order across the probe, each through the middle of its positions.
fn columns(positions_um: ArrayView2<f64>) -> Vec<Track> {
    let direction = Frame::of(positions_um).along_shank();
    let places_um = &positions_um - &(positions_um.dot(&direction).insert_axis(Axis(1)) * &direction);
    let mut places_um: Vec<ArrayView1<f64>> = places_um.outer_iter().collect();
    places_um.sort_by(|a, b| a.iter().partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    let mut columns: Vec<Vec<ArrayView1<f64>>> = Vec::new();
    for place_um in places_um {
        let is_near =
            |column: &&mut Vec<ArrayView1<f64>>| column[0].iter().zip(place_um).all(|(a, b)| (a - b).abs() < SHANK_UM);
        match columns.iter_mut().rev().find(is_near) {
            Some(column) => column.push(place_um),
            None => columns.push(vec![place_um]),
        }
    }
    let track = |column: &Vec<ArrayView1<f64>>| {
        let sum_um = column.iter().fold(Array1::zeros(direction.len()), |sum_um, place_um| sum_um + place_um);
        Track::new((sum_um / column.len() as f64).view(), direction.clone())
    };
    columns.iter().map(track).collect()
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
