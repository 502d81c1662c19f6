//! The cluster permutation test of Maris and Oostenveld (2007), over positions and times.
//!
//! The data are read a tile of points at a time, and again for each round of permutations, so memory follows neither the
//! number of units nor that of permutations.

mod clusters;
mod design;
mod neighbours;
mod shuffle;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use self::clusters::Clusters;
pub use self::design::Design;
use self::design::Threshold;
use self::neighbours::{earlier_neighbours, with_frequencies};
pub use self::shuffle::Shuffle;
use crate::domain::{Error, Progress, Result, Traces, Warning, blocks, spans};

/// Numbers in the data of a tile, and points in one at most.
const TILE_VALUES: usize = 1 << 18;
const TILE_POINTS: usize = 512;
/// Numbers in the maps of one round of permutations, and in its weights.
const ROUND_VALUES: usize = 1 << 24;
const ROUND_WEIGHTS: usize = 1 << 20;
const ROUND_PERMUTATIONS: usize = 500;
/// A rearranged mass this near the observed one is a tie, since its map has 32 bits.
const TIE: f64 = 1e-5;

/// Units as (unit, position, time), and the samples of them that are tested.
#[derive(Clone)]
pub struct Side {
    pub traces: Arc<dyn Traces>,
    pub samples: Range<usize>,
}

/// What the units are set against.
pub enum Against {
    /// Other units.
    Group(Side),
    /// One partner for each.
    Partners(Side),
    /// Each one's own mean over these samples.
    Baseline(Range<usize>),
    /// Zero, since they are differences already.
    Nothing,
}

pub struct Test {
    pub a: Side,
    pub against: Against,
    /// (position, coordinate).
    pub positions_um: Array2<f64>,
    /// The rows that each position has in turn. Each touches the one before it, and its like at a neighbouring position.
    pub frequencies: usize,
    /// Where there are no more arrangements than this, each is tried once.
    pub permutations: usize,
    pub threshold: Option<f64>,
    pub seed: u64,
}

/// Its arrays are (row, time).
pub struct Tested {
    pub difference: Array2<f64>,
    pub t: Array2<f64>,
    /// The number of a point's cluster, or −1.
    pub labels: Array2<f64>,
    /// Of each cluster, from the largest down.
    pub masses: Vec<f64>,
    pub p_values: Vec<f64>,
    pub shuffle: Shuffle,
    /// Points at which the units do not vary, where t is given as zero.
    pub flat_points: usize,
}

/// Some positions and some of the tested samples, which are consecutive points of the map.
type Tile = (Range<usize>, Range<usize>);

impl Side {
    /// As (unit, position, time).
    fn read(&self, (positions, samples): &Tile) -> Result<Array3<f64>> {
        let mut block = Array3::zeros((self.traces.shape()[0], positions.len(), samples.len()));
        self.traces.read_into([0, positions.start, self.samples.start + samples.start], block.view_mut())?;
        Ok(block)
    }
}

impl Test {
    pub fn design(&self) -> Design {
        match &self.against {
            Against::Group(b) => Design::Groups(self.a.traces.shape()[0], b.traces.shape()[0]),
            Against::Partners(_) | Against::Baseline(_) | Against::Nothing => Design::Pairs(self.a.traces.shape()[0]),
        }
    }

    pub fn is_exact(&self) -> bool {
        self.design().arrangements() <= (self.permutations + 1) as f64
    }

    /// How many arrangements are tried beside the observed one.
    pub fn rearrangements(&self) -> usize {
        if self.is_exact() { self.design().arrangements() as usize - 1 } else { self.permutations }
    }

    fn rows(&self) -> usize {
        self.positions_um.nrows() * self.frequencies
    }

    pub fn points(&self) -> usize {
        self.rows() * self.a.samples.len()
    }

    fn round(&self) -> usize {
        let fitting = (ROUND_VALUES / self.points()).min(ROUND_WEIGHTS / self.design().units());
        fitting.clamp(1, ROUND_PERMUTATIONS).min(self.rearrangements())
    }

    fn tiles(&self, samples: usize) -> Vec<Tile> {
        let points = (TILE_VALUES / self.design().units()).clamp(1, TILE_POINTS);
        blocks([self.rows(), 1, samples], points).collect()
    }

    pub fn memory_bytes(&self) -> u64 {
        let (points, units, threads) = (self.points(), self.design().units(), rayon::current_num_threads());
        let of_round = self.round() * (4 * points + 8 * units);
        // A thread has a tile with its sums, or a map with a run at every other point.
        let of_thread = 8 * (4 * TILE_VALUES + 2 * self.round() * TILE_POINTS) + 40 * points;
        let baselines = if matches!(self.against, Against::Baseline(_)) { 8 * units } else { 0 };
        (of_round + threads * of_thread + 100 * points + (200 + baselines) * self.rows()) as u64
    }

    /// (unit, position): the means over the baseline, if there is one.
    fn baselines(&self) -> Result<Option<Array2<f64>>> {
        let Against::Baseline(samples) = &self.against else { return Ok(None) };
        let side = Side { samples: samples.clone(), ..self.a.clone() };
        let mut sums = Array2::zeros((self.design().units(), self.rows()));
        for tile in self.tiles(samples.len()) {
            sums.slice_mut(s![.., tile.0.clone()]).scaled_add(1.0, &side.read(&tile)?.sum_axis(Axis(2)));
        }
        Ok(Some(sums / samples.len() as f64))
    }

    /// (unit, point): both groups, or the differences.
    fn read(&self, tile: &Tile, baselines: Option<&Array2<f64>>) -> Result<Array2<f64>> {
        let mut block = self.a.read(tile)?;
        match &self.against {
            Against::Group(b) => block.append(Axis(0), b.read(tile)?.view()).map_err(Error::internal)?,
            Against::Partners(b) => block -= &b.read(tile)?,
            Against::Baseline(_) | Against::Nothing => {}
        }
        if let Some(baselines) = baselines {
            block -= &baselines.slice(s![.., tile.0.clone(), ndarray::NewAxis]);
        }
        let (units, positions, samples) = block.dim();
        let values = block.to_shape((units, positions * samples)).map_err(Error::internal)?.into_owned();
        if !values.iter().all(|value| value.abs() < 1e100) {
            return Err(Error::overflowed("the contrast"));
        }
        Ok(values)
    }

    fn shuffle(&self, lopsided_share: Option<f64>, progress: Progress) -> Shuffle {
        match (self.design(), lopsided_share) {
            (Design::Pairs(pairs), _) => Shuffle::Signs(pairs),
            (Design::Groups(a, b), Some(share)) if !self.is_exact() => Shuffle::Deviations { a, b, share },
            (Design::Groups(a, b), share) => {
                if share.is_some() {
                    let detail = "one of these small groups scatters clearly more than the other, so a small p-value may be \
                                  due to their spreads and not their means; add trials or sessions, or pair them";
                    progress.warn(Warning::new("unequal_spread", detail));
                }
                Shuffle::Labels(a, b)
            }
        }
    }

    pub fn run(&self, progress: Progress) -> Result<Tested> {
        let (design, shape) = (self.design(), (self.rows(), self.a.samples.len()));
        let threshold = Threshold::new(design, self.threshold);
        let neighbours = with_frequencies(&earlier_neighbours(self.positions_um.view()), self.frequencies);
        let (tiles, baselines) = (self.tiles(shape.1), self.baselines()?);
        let read = |tile: &Tile| self.read(tile, baselines.as_ref());

        let observe = |tile| Ok(read(tile)?.columns().into_iter().map(|point| design.observed(point)).collect());
        let observed = tiles.par_iter().map(observe).collect::<Result<Vec<Vec<_>>>>()?.concat();
        let mut clusters = Clusters::default();
        clusters.find(&observed.iter().map(|&point| threshold.passed(point)).collect::<Vec<_>>(), &neighbours);
        let mut labels = Array2::from_elem(shape, -1.0);
        let masses =
            clusters.number(|number, position, times| labels.slice_mut(s![position, times]).fill(number as f64));

        let shuffle = self.shuffle(design.lopsided_share(&observed), progress);
        // With no cluster there is nothing to give a p-value.
        let mut largest: Vec<f64> = Vec::new();
        for round in spans(self.rearrangements(), self.round()).filter(|_| !masses.is_empty()) {
            progress.report(round.start as f64 / self.rearrangements() as f64, "permuting");
            let weights = shuffle.weights(round.clone(), (!self.is_exact()).then_some(self.seed));
            let rearrange = |tile| Ok(shuffle.rearranged(read(tile)?, weights.view(), &threshold));
            let maps = tiles.par_iter().map(rearrange).collect::<Result<Vec<_>>>()?;
            let largest_of = |(map, clusters): &mut (Vec<f32>, Clusters), arrangement: usize| {
                map.clear();
                maps.iter().for_each(|tile| map.extend(tile.row(arrangement)));
                clusters.find(map, &neighbours);
                clusters.largest()
            };
            largest.par_extend((0..round.len()).into_par_iter().map_init(Default::default, largest_of));
        }
        largest.sort_by(f64::total_cmp);
        // The share of the arrangements, the observed one among them, whose largest cluster is as large.
        let p_value = |mass: &f64| {
            let as_large = largest.len() - largest.partition_point(|&other| other < mass.abs() * (1.0 - TIE));
            (1 + as_large) as f64 / (1 + largest.len()) as f64
        };
        let point = |(position, time): (usize, usize)| observed[position * shape.1 + time];
        Ok(Tested {
            difference: Array2::from_shape_fn(shape, |at| point(at).value),
            t: Array2::from_shape_fn(shape, |at| point(at).t().unwrap_or(0.0)),
            labels,
            p_values: masses.iter().map(p_value).collect(),
            masses,
            shuffle,
            flat_points: observed.iter().filter(|point| point.t().is_none()).count(),
        })
    }
}
