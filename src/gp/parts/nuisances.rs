//! The parts of the LFP that are no current near the probe.
//!
//! Each has a kernel k. With a variance vₖ at each knot in depth, its covariance is Σₖ vₖ √(hₖ(a) hₖ(b)) k(a, b): an
//! independent copy for each knot, faded by that knot's hat.

use std::ops::Range;

use ndarray::{Array1, Array2, aview1};
use rayon::prelude::*;

use super::points::Points;
use super::profile::{Knots, support};
use crate::domain::{NuisanceKind, NuisanceSpec};
use crate::numerics::distinct;
use crate::numerics::signal::gaussian;
use crate::numerics::vectors::as_slice;

/// How far past the domain a distant source stands.
const DISTANT_UM: f64 = 800.0;
/// The distance over which the cells beside a contact fade.
pub const NEARBY_UM: f64 = 30.0;
/// A slope across the probe is given at this distance from its middle, and is alike over this much depth.
const SIDEWAYS_UM: f64 = 25.0;
const SIDEWAYS_DEPTH_UM: f64 = 150.0;

/// One of some points.
#[derive(Clone, Copy)]
struct Point<'a> {
    local_um: &'a [f64],
    aside_um: &'a [f64],
}

fn each(points: &Points) -> impl Iterator<Item = Point<'_>> {
    let both = points.local_um.outer_iter().zip(points.aside_um.outer_iter());
    both.map(|(local_um, aside_um)| Point { local_um: as_slice(local_um), aside_um: as_slice(aside_um) })
}

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

impl NuisanceKind {
    /// k(a, b), for two contacts. What a contact has alone is shared with no other, so it is zero here.
    #[inline]
    fn kernel(self, a: Point, b: Point, domain_um: &[[f64; 2]]) -> f64 {
        // A source past this end of each axis, whose potential falls as 1 / distance and is 1 at the domain's edge.
        let distant = |end: usize| {
            let potential = |point: Point, axis: usize| {
                DISTANT_UM / (DISTANT_UM + (point.local_um[axis] - domain_um[axis][end]).abs())
            };
            (0..domain_um.len()).map(|axis| potential(a, axis) * potential(b, axis)).sum::<f64>()
        };
        match self {
            Self::Reference => 1.0,
            Self::DistantLow => distant(0),
            Self::DistantHigh => distant(1),
            Self::Sideways => {
                let sides: f64 = a.aside_um.iter().zip(b.aside_um).map(|(a, b)| a * b).sum();
                let apart_um = squared_distance(a.local_um, b.local_um).sqrt();
                sides / SIDEWAYS_UM.powi(2) * gaussian(apart_um, SIDEWAYS_DEPTH_UM)
            }
            Self::NearbyCells => {
                let squared = squared_distance(a.local_um, b.local_um) + squared_distance(a.aside_um, b.aside_um);
                (-squared.sqrt() / NEARBY_UM).exp()
            }
            Self::Contact => 0.0,
        }
    }

    /// k between two sets of points.
    pub fn between(self, rows: &Points, columns: &Points, domain_um: &[[f64; 2]]) -> Array2<f64> {
        let columns: Vec<Point> = each(columns).collect();
        let values = each(rows).flat_map(|a| columns.iter().map(move |&b| self.kernel(a, b, domain_um)));
        Array2::from_shape_vec((rows.len(), columns.len()), values.collect()).expect("every pair has a value")
    }

    /// Its copy for each knot.
    pub fn patches(self, points: [&Points; 2], domain_um: &[[f64; 2]], knots: Knots) -> Vec<Patch> {
        let [rows, columns] = points.map(|points| Vec::from_iter(each(points)));
        Patch::at_knots(|row, column| self.kernel(rows[row], columns[column], domain_um), points, knots)
    }

    /// k(a, a).
    pub fn at(self, points: &Points, domain_um: &[[f64; 2]]) -> Array1<f64> {
        each(points).map(|point| self.kernel(point, point, domain_um)).collect()
    }
}

/// One knot's copy of a kernel, √(hₖ(a) hₖ(b)) k(a, b), where it is not zero.
#[derive(Default)]
pub struct Patch {
    runs: Vec<Run>,
    /// Of each run in turn.
    values: Vec<f64>,
}

/// Neighbouring entries in one row.
struct Run {
    row: usize,
    columns: Range<usize>,
}

impl Patch {
    /// One for each knot. `kernel` takes a row and a column.
    pub fn at_knots(kernel: impl Fn(usize, usize) -> f64, [rows, columns]: [&Points; 2], knots: Knots) -> Vec<Self> {
        let at_knot = |knot: usize| {
            let [down, across] = [rows, columns].map(|points| knots.hat(knot, points.depths_um()).sqrt());
            let (mut patch, columns) = (Self::default(), support(&across));
            for row in support(&down) {
                for &column in &columns {
                    patch.push(row, column, down[row] * across[column] * kernel(row, column));
                }
            }
            patch
        };
        (0..knots.count).map(at_knot).collect()
    }

    #[inline]
    fn push(&mut self, row: usize, column: usize, value: f64) {
        if value == 0.0 {
            return;
        }
        match self.runs.last_mut() {
            Some(run) if run.row == row && run.columns.end == column => run.columns.end += 1,
            _ => self.runs.push(Run { row, columns: column..column + 1 }),
        }
        self.values.push(value);
    }

    /// The places of each run in a matrix of this width in standard layout, and its values.
    fn placed(&self, width: usize) -> impl Iterator<Item = (Range<usize>, &[f64])> {
        let mut rest = &self.values[..];
        self.runs.iter().map(move |Run { row, columns }| {
            let values = rest.split_off(..columns.len()).expect("every run has its values");
            (row * width + columns.start..row * width + columns.end, values)
        })
    }

    /// `sum += weight × self`.
    pub fn add_to(&self, sum: &mut Array2<f64>, weight: f64) {
        let (width, sum) = (sum.ncols(), sum.as_slice_mut().expect("the layout is standard"));
        for (places, values) in self.placed(width) {
            sum[places].iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
    }

    /// Σ self ∘ matrix.
    pub fn dot(&self, matrix: &Array2<f64>) -> f64 {
        let (width, matrix) = (matrix.ncols(), matrix.as_slice().expect("the layout is standard"));
        self.placed(width).map(|(places, values)| aview1(&matrix[places]).dot(&aview1(values))).sum()
    }
}

/// The nuisances between two sets of points, each made once for all the bands that have it.
pub struct Kernels(Vec<(NuisanceKind, Vec<Patch>)>);

impl Kernels {
    pub fn new<'a>(
        nuisances: impl Iterator<Item = &'a NuisanceSpec>,
        points: [&Points; 2],
        domain_um: &[[f64; 2]],
    ) -> Self {
        let shared = nuisances.filter(|nuisance| nuisance.kind != NuisanceKind::Contact);
        let wanted = distinct(shared.map(|nuisance| (nuisance.kind, nuisance.variances.len())));
        let make = |(kind, count): (NuisanceKind, usize)| {
            let knots = Knots { side_um: domain_um[domain_um.len() - 1], count };
            (kind, kind.patches(points, domain_um, knots))
        };
        Self(wanted.into_par_iter().map(make).collect())
    }

    /// Adds a nuisance's covariance.
    pub fn add(&self, NuisanceSpec { kind, variances }: &NuisanceSpec, sum: &mut Array2<f64>) {
        let known = self.0.iter().find(|(known, patches)| known == kind && patches.len() == variances.len());
        for (patch, &variance) in known.into_iter().flat_map(|(_, patches)| patches).zip(variances) {
            patch.add_to(sum, variance);
        }
    }
}
