//! Finds the lines of the shanks that a set of positions lie on.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::positions::squared_distance;
use super::{Frame, ranges, typical_spacing_um};

/// Positions this close across the probe are on one shank. Neuropixels spans 48 µm, and few shanks are under 125 apart.
const SHANK_UM: f64 = 90.0;
pub const SAME_DEPTH_UM: f64 = 0.01;
/// Positions within this many spacings of each other are on one track, where tracks lie at an angle.
const LINK_SPACINGS: f64 = 2.5;
/// Tracks are looked for among so many positions at most, since every pair is compared.
const MAX_LINKED: usize = 3000;
/// Over less than this, the slant of a chain of contacts is that of their stagger.
const SHORTEST_TRACK_UM: f64 = 300.0;
/// A track whose cosine with a coordinate is less than this lies across that coordinate.
const ACROSS: f64 = 0.05;

/// The line of a shank. A depth is the distance along it from where its `coordinate` is 0, so on a line that follows
/// that coordinate it is the coordinate itself.
#[derive(Clone, Debug)]
pub struct Track {
    /// Of length 1, and towards a greater `coordinate`.
    pub direction: Array1<f64>,
    /// The point of depth 0.
    origin_um: Array1<f64>,
    pub coordinate: usize,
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

    pub fn depth_um(&self, position_um: ArrayView1<f64>) -> f64 {
        self.direction
            .iter()
            .zip(position_um)
            .zip(&self.origin_um)
            .map(|((part, at), origin)| part * (at - origin))
            .sum()
    }

    /// The square of how far a position lies off it.
    pub fn off_um2(&self, position_um: ArrayView1<f64>) -> f64 {
        squared_distance(position_um, self.origin_um.view()) - self.depth_um(position_um).powi(2)
    }
}

/// The diagonal of the box that holds them.
fn length_um(positions_um: ArrayView2<f64>) -> f64 {
    ranges(positions_um).iter().map(|[low, high]| (high - low).powi(2)).sum::<f64>().sqrt()
}

/// One track if all follow a line. Else one for each chain of neighbours, if those follow lines and any is oblique.
/// Else the columns of their plane or volume.
pub fn tracks(positions_um: ArrayView2<f64>) -> Vec<Track> {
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
