//! The parts of the LFP that are no current near the probe.
//!
//! Each has a kernel k. With a variance vₖ at each knot in depth, its covariance is Σₖ vₖ √(hₖ(a) hₖ(b)) k(a, b): an
//! independent copy for each knot, faded by that knot's hat.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::points::Points;
use super::profile::{Knots, support};
use crate::domain::{NuisanceKind, NuisanceSpec};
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

    /// k(a, a).
    pub fn at(self, points: &Points, domain_um: &[[f64; 2]]) -> Array1<f64> {
        each(points).map(|point| self.kernel(point, point, domain_um)).collect()
    }
}

/// One knot's copy of a kernel, where it is not zero.
#[derive(Clone, Debug)]
pub struct Patch {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// √(hₖ(a) hₖ(b)) k(a, b) at those.
    pub values: Array2<f64>,
}

impl Patch {
    pub fn new(kernel: &Array2<f64>, [rows, columns]: [&Points; 2], knots: Knots, knot: usize) -> Self {
        let [down, across] = [rows, columns].map(|points| knots.hat(knot, points.depths_um()));
        let (rows, columns) = (support(&down), support(&across));
        let fade = |hat: Array1<f64>, places: &[usize]| hat.select(Axis(0), places).sqrt();
        let (down, across) = (fade(down, &rows), fade(across, &columns));
        let value = |(i, j): (usize, usize)| down[i] * across[j] * kernel[[rows[i], columns[j]]];
        Self { values: Array2::from_shape_fn((rows.len(), columns.len()), value), rows, columns }
    }

    /// `sum += weight × self`.
    pub fn add_to(&self, sum: &mut Array2<f64>, weight: f64) {
        for (&row, values) in self.rows.iter().zip(self.values.outer_iter()) {
            let out = sum.row_mut(row).into_slice().expect("the layout is standard");
            self.columns.iter().zip(as_slice(values)).for_each(|(&column, value)| out[column] += weight * value);
        }
    }

    /// Σ self ∘ matrix.
    pub fn dot(&self, matrix: &Array2<f64>) -> f64 {
        let of_row = |(&row, values): (&usize, ArrayView1<f64>)| {
            let other = as_slice(matrix.row(row));
            self.columns.iter().zip(as_slice(values)).map(|(&column, value)| other[column] * value).sum::<f64>()
        };
        self.rows.iter().zip(self.values.outer_iter()).map(of_row).sum()
    }
}

/// The kernels between two sets of points, each made once for all the bands that have it.
pub struct Kernels<'a> {
    points: [&'a Points; 2],
    side_um: [f64; 2],
    kernels: Vec<(NuisanceKind, Array2<f64>)>,
}

impl<'a> Kernels<'a> {
    pub fn new(kinds: impl Iterator<Item = NuisanceKind>, points: [&'a Points; 2], domain_um: &[[f64; 2]]) -> Self {
        let mut kernels: Vec<(NuisanceKind, Array2<f64>)> = Vec::new();
        for kind in kinds.filter(|&kind| kind != NuisanceKind::Contact) {
            if kernels.iter().all(|(known, _)| *known != kind) {
                kernels.push((kind, kind.between(points[0], points[1], domain_um)));
            }
        }
        Self { points, side_um: domain_um[domain_um.len() - 1], kernels }
    }

    /// Adds a nuisance's covariance.
    pub fn add(&self, NuisanceSpec { kind, variances }: &NuisanceSpec, sum: &mut Array2<f64>) {
        let Some((_, kernel)) = self.kernels.iter().find(|(known, _)| known == kind) else { return };
        if let [everywhere] = variances[..] {
            return sum.scaled_add(everywhere, kernel);
        }
        let knots = Knots { side_um: self.side_um, count: variances.len() };
        for (knot, &variance) in variances.iter().enumerate() {
            Patch::new(kernel, self.points, knots, knot).add_to(sum, variance);
        }
    }
}
