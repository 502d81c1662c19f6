//! Contacts as potentials at ascending depths along one line.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use crate::domain::{Frame, Result};
use crate::numerics::linalg::{Cholesky, gram};
use crate::numerics::signal::gaussian;

/// Depths of a narrow probe over which the change of potential across its width is judged.
const STAGGER_DEPTHS: usize = 7;
/// The terms of that polynomial that hold the distance to the side.
const SIDEWAYS_TERMS: usize = 5;

/// The distinct depths of a set of contacts.
#[derive(Clone, Debug)]
pub struct Line {
    /// Ascending.
    pub depths_um: Vec<f64>,
    /// The contacts at each depth.
    pub contacts: Vec<Vec<usize>>,
    /// How far each contact lies to the side, as a share of the farthest, if they do not lie on the line.
    sideways: Option<Array1<f64>>,
}

impl Line {
    /// Along the one axis of `frame`.
    pub fn new(frame: &Frame, contacts_um: ArrayView2<f64>) -> Self {
        let local_um = frame.to_local(contacts_um);
        let along_um = local_um.column(0);
        let mut order: Vec<usize> = (0..along_um.len()).collect();
        order.sort_by(|&a, &b| along_um[a].total_cmp(&along_um[b]));
        let is_wide = Frame::of(contacts_um).dimensions() > 1;
        let mean_gap_um = (along_um[order[order.len() - 1]] - along_um[order[0]]) / order.len() as f64;
        // Rounded coordinates part the contacts of one row by a little.
        let same_um = if is_wide { (0.25 * mean_gap_um).min(2.0) } else { 1e-7 };
        let rows = order.chunk_by(|&a, &b| along_um[b] - along_um[a] <= same_um);
        let contacts: Vec<Vec<usize>> = rows.map(<[usize]>::to_vec).collect();
        let mean_um = |row: &Vec<usize>| row.iter().map(|&contact| along_um[contact]).sum::<f64>() / row.len() as f64;
        let sideways = is_wide.then(|| {
            let off_um = &contacts_um - &frame.to_user(local_um.view());
            let farthest = off_um.row(frame.farthest(contacts_um).index);
            off_um.dot(&farthest) / farthest.dot(&farthest)
        });
        Self { depths_um: contacts.iter().map(mean_um).collect(), contacts, sideways }
    }

    /// Whether the contacts lie beside the line.
    pub fn is_wide(&self) -> bool {
        self.sideways.is_some()
    }

    /// The median distance between neighbouring depths, or of two middle ones the greater.
    pub fn spacing_um(&self) -> f64 {
        let mut gaps_um: Vec<f64> = self.depths_um.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps_um.sort_by(f64::total_cmp);
        gaps_um[gaps_um.len() / 2]
    }

    /// The depths with one more past each end, as far out as the next depth is in.
    pub fn padded_um(&self) -> Vec<f64> {
        let (depths_um, last) = (&self.depths_um[..], self.depths_um.len() - 1);
        [&[2.0 * depths_um[0] - depths_um[1]], depths_um, &[2.0 * depths_um[last] - depths_um[last - 1]]].concat()
    }

    /// The edges of the cells that reach halfway from each depth to its neighbours.
    pub fn cell_edges_um(&self) -> Vec<f64> {
        self.padded_um().windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect()
    }

    /// The mean of the contacts at each depth, as (depth, contact).
    pub fn means(&self) -> Array2<f64> {
        let mut weights = Array2::zeros((self.contacts.len(), self.contacts.iter().map(Vec::len).sum()));
        for (mut row, contacts) in weights.outer_iter_mut().zip(&self.contacts) {
            contacts.iter().for_each(|&contact| row[contact] = 1.0 / contacts.len() as f64);
        }
        weights
    }

    /// The potential on the line, as (depth, contact).
    ///
    /// The rows of a staggered probe lie to the left and right in turn, and second differences would turn that into
    /// stripes. So each row's mean is corrected by the sideways terms of a polynomial fitted around it.
    pub fn potentials(&self) -> Result<Array2<f64>> {
        let mut weights = self.means();
        let Some(sideways) = &self.sideways else { return Ok(weights) };
        let square = sideways.mapv(|side| side * side);
        let square = &square - square.sum() / square.len() as f64;
        // Four columns, as on Neuropixels 1.0, take a cubic.
        let cube = sideways.powi(3);
        let count = STAGGER_DEPTHS.min(self.contacts.len());
        for (depth, mut row) in weights.outer_iter_mut().enumerate() {
            let first = depth.saturating_sub(count / 2).min(self.contacts.len() - count);
            let (contacts, along) = self.around(depth, first..first + count);
            let (side, side_squared) = (sideways.select(Axis(0), &contacts), square.select(Axis(0), &contacts));
            let fit = polynomial_fit(&side, &side_squared, &along, count.min(4))?;
            // At its own depth z is 0, so the row's mean holds only the first three terms, each by its mean over the row.
            let correction =
                &fit.row(0) * row.dot(sideways) + &fit.row(1) * row.dot(&square) + &fit.row(2) * row.dot(&cube);
            contacts.iter().zip(&correction).for_each(|(&contact, share)| row[contact] -= share);
        }
        Ok(weights)
    }

    /// The contacts at these depths, and how far each is past the depth `centre`, as a share of their span.
    fn around(&self, centre: usize, depths: Range<usize>) -> (Vec<usize>, Array1<f64>) {
        let span_um = self.depths_um[depths.end - 1] - self.depths_um[depths.start];
        let along = |depth: usize| (self.depths_um[depth] - self.depths_um[centre]) / span_um;
        let pairs = depths.flat_map(|depth| self.contacts[depth].iter().map(move |&contact| (contact, along(depth))));
        let (contacts, along): (Vec<usize>, Vec<f64>) = pairs.unzip();
        (contacts, along.into())
    }

    /// Gaussian smoothing among these depths, as (depth, depth). Each counts by the width of its cell.
    pub fn smoother(&self, depths: Range<usize>, sd_um: f64) -> Array2<f64> {
        if sd_um == 0.0 {
            return Array2::eye(depths.len());
        }
        let (edges_um, depths_um) = (&self.cell_edges_um()[depths.start..], &self.depths_um[depths]);
        let weights = Array2::from_shape_fn((depths_um.len(), depths_um.len()), |(to, from)| {
            (edges_um[from + 1] - edges_um[from]) * gaussian(depths_um[to] - depths_um[from], sd_um)
        });
        &weights / &weights.sum_axis(Axis(1)).insert_axis(Axis(1))
    }
}

/// (term, contact): the map from potentials to their least-squares coefficients of x, x², x³, xz and xz², and then of
/// `powers` powers of z from the zeroth. x is the distance to the side, and z that along the line.
fn polynomial_fit(
    side: &Array1<f64>,
    side_squared: &Array1<f64>,
    along: &Array1<f64>,
    powers: usize,
) -> Result<Array2<f64>> {
    let mut terms = Array2::zeros((SIDEWAYS_TERMS + powers, side.len()));
    terms.row_mut(0).assign(side);
    terms.row_mut(1).assign(side_squared);
    terms.row_mut(2).assign(&side.powi(3));
    terms.row_mut(3).assign(&(side * along));
    terms.row_mut(4).assign(&(side * &along.pow2()));
    for (power, mut term) in terms.slice_mut(s![SIDEWAYS_TERMS.., ..]).outer_iter_mut().enumerate() {
        term.assign(&along.mapv(|along| along.powi(power as i32)));
    }
    // (T Tᵀ + ridge)⁻¹ T. The ridge leaves to depth whatever the layout cannot tell from it.
    let mut normal = gram(terms.view());
    for (term, sum) in normal.diag_mut().indexed_iter_mut() {
        *sum += if term < SIDEWAYS_TERMS { 1e-5 } else { 1e-12 };
    }
    Ok(Cholesky::new(normal.view())?.solve(terms.view()))
}
