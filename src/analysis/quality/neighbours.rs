//! How well each contact's trace is foretold by the contacts around it.

use ndarray::{Array2, ArrayView2};

use crate::domain::Result;
use crate::numerics::linalg::Cholesky;
use crate::numerics::statistics::median;

/// Contacts that foretell one.
pub const STENCIL: usize = 6;
/// Contacts remembered around each one, so that enough are left when some are set aside.
const AROUND: usize = 48;

/// A number for the traces, and one for their changes from sample to sample.
pub type Pair = [f64; 2];

/// Contacts with the covariances of their traces. Contacts are numbered by their rows.
pub struct Neighbours {
    pub distances_um: Array2<f64>,
    pub covariances: [Array2<f64>; 2],
    /// Contacts that are set aside, and foretell no other.
    pub aside: Vec<bool>,
    /// The contacts around each, nearest first.
    around: Vec<Vec<usize>>,
    lengthscale_um: f64,
}

/// The weights that interpolate to one contact from others.
pub struct Stencil {
    pub contact: usize,
    pub weights: Vec<(usize, f64)>,
    /// The error to be expected of a smooth field, in a unit of its own. It is larger at an end or in a gap.
    pub leeway: f64,
}

impl Neighbours {
    pub fn new(positions_um: ArrayView2<f64>, covariances: [Array2<f64>; 2]) -> Self {
        let count = positions_um.nrows();
        let mut distances_um = Array2::<f64>::zeros((count, count));
        for axis in positions_um.columns() {
            for (mut row, from) in distances_um.outer_iter_mut().zip(axis) {
                row.zip_mut_with(&axis, |sum, to| *sum += (to - from) * (to - from));
            }
        }
        distances_um.mapv_inplace(f64::sqrt);
        let around = |contact: usize| {
            // Distances are not negative, so their bits sort as they do.
            let mut others: Vec<(u64, usize)> =
                distances_um.row(contact).iter().map(|d| d.to_bits()).zip(0..).collect();
            let last = AROUND.min(count - 1);
            others.select_nth_unstable(last);
            others[..last].sort_unstable();
            others[1..=last].iter().map(|other| other.1).collect()
        };
        let around: Vec<Vec<usize>> = (0..count).map(around).collect();
        let lengthscale_um = 8.0 * median((0..count).map(|contact| distances_um[[contact, around[contact][0]]]));
        Self { distances_um, covariances, aside: vec![false; count], around, lengthscale_um }
    }

    /// The contacts that are not set aside.
    pub fn kept(&self) -> Vec<usize> {
        (0..self.aside.len()).filter(|&contact| !self.aside[contact]).collect()
    }

    /// Up to `count` kept contacts nearest to one, other than those in `without`.
    pub fn nearest(&self, contact: usize, count: usize, without: &[usize]) -> Vec<usize> {
        let usable = self.around[contact].iter().filter(|other| !self.aside[**other] && !without.contains(other));
        usable.take(count).copied().collect()
    }

    /// Ordinary kriging under a Matérn 3/2 kernel so broad that on a line it is nearly a cubic spline.
    /// There is none for a contact with fewer than three others around it.
    pub fn stencil(&self, contact: usize, without: &[usize]) -> Result<Option<Stencil>> {
        const NUGGET: f64 = 1e-4;
        let others = self.nearest(contact, STENCIL, without);
        if others.len() < 3 {
            return Ok(None);
        }
        let kernel = |a: usize, b: usize| {
            let scaled = self.distances_um[[a, b]] / self.lengthscale_um;
            (1.0 + scaled) * (-scaled).exp() + NUGGET * f64::from(a == b)
        };
        let among = Array2::from_shape_fn((others.len(), others.len()), |(a, b)| kernel(others[a], others[b]));
        let sides = Array2::from_shape_fn((others.len(), 2), |(a, side)| [kernel(others[a], contact), 1.0][side]);
        let solved = Cholesky::new(among.view())?.solve(sides.view());
        let (simple, level) = (solved.column(0), solved.column(1));
        // The weights sum to one, so that a signal common to all contacts leaves no error.
        let shortfall = 1.0 - simple.sum();
        let weights = others.iter().zip(simple).zip(level);
        let weights = weights.map(|((&other, own), share)| (other, own + share * shortfall / level.sum())).collect();
        let variance = 1.0 + NUGGET - simple.dot(&sides.column(0)) + shortfall * shortfall / level.sum();
        Ok(Some(Stencil { contact, weights, leeway: variance.sqrt() }))
    }

    /// The root mean square of a contact's trace.
    pub fn size(&self, contact: usize) -> Pair {
        self.covariances.each_ref().map(|covariance| covariance[[contact, contact]].sqrt())
    }

    /// The mean square of what a stencil foretells, and its mean product with the contact's own trace.
    /// `trace_at` says whose trace each contact is taken to hold.
    pub fn moments(&self, stencil: &Stencil, view: usize, trace_at: impl Fn(usize) -> usize) -> (f64, f64) {
        let with = |contact: usize| {
            let term =
                |&(other, weight): &(usize, f64)| weight * self.covariances[view][[trace_at(contact), trace_at(other)]];
            stencil.weights.iter().map(term).sum::<f64>()
        };
        (stencil.weights.iter().map(|&(other, weight)| weight * with(other)).sum(), with(stencil.contact))
    }

    /// The root mean square of a stencil's error.
    pub fn error(&self, stencil: &Stencil, trace_at: impl Fn(usize) -> usize + Copy) -> Pair {
        let own = trace_at(stencil.contact);
        [0, 1].map(|view| {
            let (foretold, shared) = self.moments(stencil, view, trace_at);
            (self.covariances[view][[own, own]] - 2.0 * shared + foretold).max(0.0).sqrt()
        })
    }

    /// The error that is usual around a stencil's contact, judged without the contacts in `without`,
    /// and whether that contact is much harder to foretell than those around it.
    pub fn usual_error(&self, stencil: &Stencil, without: &[usize]) -> Result<Option<(Pair, bool)>> {
        let mut errors = Vec::new();
        let mut least_leeway = f64::INFINITY;
        for other in self.nearest(stencil.contact, STENCIL, without) {
            let Some(theirs) = self.stencil(other, without)? else { return Ok(None) };
            let allowance = (stencil.leeway / theirs.leeway).max(1.0);
            errors.push(self.error(&theirs, |contact| contact).map(|error| error * allowance));
            least_leeway = least_leeway.min(theirs.leeway);
        }
        let usual = [0, 1].map(|view| median(errors.iter().map(|error| error[view])));
        Ok(Some((usual, stencil.leeway > 2.0 * least_leeway)))
    }
}
