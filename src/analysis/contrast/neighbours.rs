//! Which positions touch.

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::domain::typical_spacing_um;

/// Positions further apart than this many usual spacings, and than `REACH_UM`, lie across a gap.
const REACH_SPACINGS: f64 = 6.0;
const REACH_UM: f64 = 500.0;

/// For each position, its neighbours that come before it in the list.
///
/// Two positions are neighbours if no third is nearer to both than they are to each other (the relative neighbourhood
/// graph). That gives the next on a line and the four sides on a grid, whatever its spacings and the order of the list.
pub fn earlier_neighbours(positions_um: ArrayView2<f64>) -> Vec<Vec<usize>> {
    let reach_um = REACH_UM.max(REACH_SPACINGS * typical_spacing_um(positions_um));
    let points: Vec<Vec<f64>> = positions_um.outer_iter().map(|row| row.to_vec()).collect();
    let squared = |a: usize, b: usize| points[a].iter().zip(&points[b]).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
    let of = |own: usize| {
        let all = (0..points.len()).map(|other| (squared(own, other), other));
        let mut near: Vec<_> = all.filter(|&(apart, other)| other != own && apart <= reach_um * reach_um).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        let is_clear = |apart: f64, other: usize| {
            let less = apart * (1.0 - 1e-6);
            !near.iter().take_while(|(nearer, _)| *nearer < less).any(|&(_, third)| squared(third, other) < less)
        };
        near.iter().filter(|&&(apart, other)| other < own && is_clear(apart, other)).map(|&(_, other)| other).collect()
    };
    (0..points.len()).into_par_iter().map(of).collect()
}

/// The same for rows that are each frequency of each position in turn.
pub fn with_frequencies(of_positions: &[Vec<usize>], frequencies: usize) -> Vec<Vec<usize>> {
    let of_row = |row: usize| {
        let (position, frequency) = (row / frequencies, row % frequencies);
        let beside = of_positions[position].iter().map(|other| other * frequencies + frequency);
        beside.chain((frequency > 0).then(|| row - 1)).collect()
    };
    (0..of_positions.len() * frequencies).map(of_row).collect()
}
