//! Blob potentials for a Green's function written as Σ weight × exp(−rate r²).
//!
//! Each term factors by axis, and along one axis its integral against a blob has a closed form. So there is no grid to
//! refine, and the singularity at an electrode costs nothing.

use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

use super::{BlobAxis, Blobs, Crowd, Forward, Wanted};
use crate::domain::Result;
use crate::numerics::linalg::{eigh, gram, product, product_into};

/// The trapezoid rule's step in log t. Its relative error is about exp(−π² / 2 STEP).
const STEP: f64 = 0.36;
/// Terms this much broader than the domain are merged into one, and so are those this much sharper than a blob.
const BROAD: f64 = 0.12;
const SHARP: f64 = 40.0;
/// Mixing an axis with more blobs than this costs more than it saves.
const MOST_MIXED: usize = 200;

#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub rate: f64,
    pub weight: f64,
    /// The weight's derivative by log radius.
    pub radius_slope: f64,
}

/// `density(t)` is the term of rate t² for each unit of log t. `depth_um` is how far sources reach out of the domain's plane.
pub fn blobs(
    forward: &Forward,
    depth_um: f64,
    density: impl Fn(f64) -> Term,
    electrodes_um: ArrayView2<f64>,
    lattice: &[BlobAxis],
    wanted: Wanted,
) -> Result<Box<dyn Blobs>> {
    let sides = forward.domain_um.iter().zip(electrodes_um.columns());
    let squared_extent = sides.map(|(&[low, high], places)| {
        (places.fold(high, |most, &x| most.max(x)) - places.fold(low, |least, &x| least.min(x))).powi(2)
    });
    let extent_um = (squared_extent.sum::<f64>() + depth_um * depth_um).sqrt();
    let finest_um = lattice.iter().zip(&forward.domain_um).map(|(axis, [low, high])| axis.width_um.min(high - low));
    let terms = discretise(density, BROAD / extent_um, SHARP / finest_um.fold(extent_um, f64::min), lattice.len());
    let tables = (0..lattice.len()).map(|axis| {
        AxisTable::new(electrodes_um.column(axis), &terms, &lattice[axis], forward.domain_um[axis], wanted)
    });
    let axes = tables.collect::<Result<_>>()?;
    Ok(Box::new(Tables { terms, axes, slopes: wanted.slopes }))
}

/// Each axis's table, with its slopes and its mixed copy, and the product of those before the last.
pub fn table_values(forward: &Forward, crowd: &Crowd, lattice: &[BlobAxis], slopes: bool) -> usize {
    let extent_um = forward.domain_um.iter().map(|[low, high]| high - low).sum::<f64>() + forward.radius_um;
    let finest_um = lattice.iter().fold(extent_um, |least, axis| least.min(axis.width_um));
    let terms = ((SHARP / BROAD * extent_um / finest_um).ln() / STEP) as usize + 3;
    let counts = || lattice.iter().map(|axis| axis.centres_um.len());
    let copies = |count: usize| (1 + usize::from(slopes)) * (1 + usize::from(count <= MOST_MIXED));
    let tables: usize = counts().zip(crowd.distinct).map(|(count, distinct)| copies(count) * distinct * count).sum();
    terms * (tables + 2 * counts().take(lattice.len() - 1).product::<usize>())
}

fn discretise(density: impl Fn(f64) -> Term, least_t: f64, most_t: f64, dimensions: usize) -> Vec<Term> {
    let at = |index: i32| {
        let term = density((f64::from(index) * STEP).exp());
        Term { weight: STEP * term.weight, radius_slope: STEP * term.radius_slope, ..term }
    };
    let (first, last) = ((least_t.ln() / STEP).floor() as i32, (most_t.ln() / STEP).ceil() as i32);
    let merged = |rate: f64, indices: Range<i32>, share: &dyn Fn(&Term) -> f64| {
        indices.map(at).fold(Term { rate, weight: 0.0, radius_slope: 0.0 }, |sum, term| Term {
            rate,
            weight: sum.weight + share(&term) * term.weight,
            radius_slope: sum.radius_slope + share(&term) * term.radius_slope,
        })
    };
    // Broad terms have weights in proportion to t; this rate keeps their sum's curvature at r = 0.
    let broad_rate = at(first).rate * (1.0 - (-STEP).exp()) / (1.0 - (-3.0 * STEP).exp());
    let broad = merged(broad_rate, first - 80..first + 1, &|_| 1.0);
    // Sharp terms act only through their integrals.
    let sharp_rate = at(last).rate;
    let sharp = merged(sharp_rate, last..last + 30, &|term| (sharp_rate / term.rate).powf(0.5 * dimensions as f64));
    let terms = [broad].into_iter().chain((first + 1..last).map(at)).chain([sharp]);
    terms.filter(|term| term.weight > 1e-9 * broad.weight).collect()
}

/// One axis's integrals, with a row for each distinct electrode coordinate and term, and a column for each blob.
struct AxisTable {
    /// For each electrode, which distinct coordinate is its own.
    coordinate_of: Vec<usize>,
    values: Array2<f64>,
    /// By log width. Without columns when not wanted.
    slopes: Array2<f64>,
    mixture: Option<Array2<f64>>,
}

impl AxisTable {
    fn new(
        places_um: ArrayView1<f64>,
        terms: &[Term],
        axis: &BlobAxis,
        side_um: [f64; 2],
        wanted: Wanted,
    ) -> Result<Self> {
        let mut distinct = places_um.to_vec();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        let coordinate_of = places_um.iter().map(|&place| distinct.partition_point(|&other| other < place)).collect();
        let (rows, count) = (distinct.len() * terms.len(), axis.centres_um.len());
        let mut values = Array2::zeros((rows, count));
        let mut slopes = Array2::zeros((rows, if wanted.slopes { count } else { 0 }));
        for (row, (mut values, mut slopes)) in values.outer_iter_mut().zip(slopes.outer_iter_mut()).enumerate() {
            let overlap =
                Overlap::new(distinct[row / terms.len()], terms[row % terms.len()].rate, axis.width_um, side_um);
            for (blob, &centre_um) in axis.centres_um.iter().enumerate() {
                let (value, slope) = overlap.with_blob_at(centre_um);
                values[blob] = value;
                if wanted.slopes {
                    slopes[blob] = slope;
                }
            }
        }
        let mut table = Self { coordinate_of, values, slopes, mixture: None };
        // Mixing pays when the electrodes see few combinations: on a short axis, or one with few distinct coordinates.
        if wanted.mixing && count <= MOST_MIXED && (count < 32 || 2 * distinct.len() < count) {
            table.mix(terms)?;
        }
        Ok(table)
    }

    fn mix(&mut self, terms: &[Term]) -> Result<()> {
        let mut weighted = self.values.clone();
        for (mut row, term) in weighted.outer_iter_mut().zip(terms.iter().cycle()) {
            row *= term.weight;
        }
        let (strengths, directions) = eigh(gram(weighted.t()).view())?;
        let floor = 1e-11 * strengths[strengths.len() - 1];
        let first = strengths.iter().position(|&strength| strength > floor).unwrap_or(0);
        let mixture = directions.slice_move(s![.., first..]);
        self.values = product(self.values.view(), mixture.view());
        if !self.slopes.is_empty() {
            self.slopes = product(self.slopes.view(), mixture.view());
        }
        self.mixture = Some(mixture);
        Ok(())
    }

    /// (term, blob) for one electrode.
    fn of(&self, electrode: usize, terms: usize, slope: bool) -> ArrayView2<'_, f64> {
        let first = self.coordinate_of[electrode] * terms;
        (if slope { &self.slopes } else { &self.values }).slice(s![first..first + terms, ..])
    }
}

/// ∫ exp(−rate (x − electrode)²) exp(−β (x − centre)²) dx over one side of the domain, with β = 1 / 2 width².
struct Overlap {
    electrode_um: f64,
    beta: f64,
    /// rate + β, the product's own rate, and its root.
    sum: f64,
    root: f64,
    /// How far the product's centre lies from the blob's towards the electrode.
    pull: f64,
    side_um: [f64; 2],
}

impl Overlap {
    fn new(electrode_um: f64, rate: f64, width_um: f64, side_um: [f64; 2]) -> Self {
        let beta = 0.5 / (width_um * width_um);
        Self { electrode_um, beta, sum: rate + beta, root: (rate + beta).sqrt(), pull: rate / (rate + beta), side_um }
    }

    /// The integral, and its derivative by log width, which is the same integral weighted by 2β (x − centre)².
    #[inline]
    fn with_blob_at(&self, centre_um: f64) -> (f64, f64) {
        let apart = self.electrode_um - centre_um;
        let exponent = self.pull * self.beta * apart * apart;
        if exponent > 30.0 {
            return (0.0, 0.0);
        }
        let (height, shift) = ((-exponent).exp(), self.pull * apart);
        let edge = |edge_um: f64| {
            let from_middle = edge_um - centre_um - shift;
            let z = self.root * from_middle;
            if z.abs() > 5.2 { (z.signum(), 0.0) } else { (libm::erf(z), (from_middle + 2.0 * shift) * (-z * z).exp()) }
        };
        let (low, high) = (edge(self.side_um[0]), edge(self.side_um[1]));
        let area = 0.5 * PI.sqrt() / self.root * (high.0 - low.0);
        let moment = (shift * shift + 0.5 / self.sum) * area - 0.5 / self.sum * (high.1 - low.1);
        (height * area, 2.0 * self.beta * height * moment)
    }
}

struct Tables {
    terms: Vec<Term>,
    axes: Vec<AxisTable>,
    slopes: bool,
}

impl Tables {
    /// Weight × the tables of all axes but the last, as (term, blob), with the slope in place of axis `sloped`.
    fn leading(&self, electrode: usize, weight: fn(&Term) -> f64, sloped: Option<usize>) -> Array2<f64> {
        let terms = self.terms.len();
        let start = Array2::from_shape_fn((terms, 1), |(term, _)| weight(&self.terms[term]));
        self.axes[..self.axes.len() - 1].iter().enumerate().fold(start, |so_far, (axis, table)| {
            let next = table.of(electrode, terms, sloped == Some(axis));
            let mut both = Array2::zeros((terms, so_far.ncols() * next.ncols()));
            for (mut part, column) in both.axis_chunks_iter_mut(Axis(1), next.ncols()).zip(so_far.columns()) {
                ndarray::Zip::from(&mut part)
                    .and(next)
                    .and_broadcast(column.insert_axis(Axis(1)))
                    .for_each(|out, a, b| *out = a * b);
            }
            both
        })
    }
}

impl Blobs for Tables {
    fn mixture(&self, axis: usize) -> Option<&Array2<f64>> {
        self.axes[axis].mixture.as_ref()
    }

    fn planes(&self, stretch: Range<usize>) -> Vec<Array2<f64>> {
        let last = self.axes.len() - 1;
        let (leading_axes, last_axis) = (&self.axes[..last], &self.axes[last]);
        let electrodes = last_axis.coordinate_of.len();
        let lines: usize = leading_axes.iter().map(|table| table.values.ncols()).product();
        // Electrodes of one column share the leading axes' part, which is held for one column at a time.
        let column_of =
            |&electrode: &usize| [0, 1].map(|axis| leading_axes.get(axis).map(|table| table.coordinate_of[electrode]));
        let mut in_columns: Vec<usize> = (0..electrodes).collect();
        in_columns.sort_by_key(column_of);
        let plane = |weight: fn(&Term) -> f64, sloped: Option<usize>| {
            let mut plane = ndarray::Array3::zeros((electrodes, lines, stretch.len()));
            for column in in_columns.chunk_by(|a, b| column_of(a) == column_of(b)) {
                let leading = self.leading(column[0], weight, sloped);
                for &electrode in column {
                    let along = last_axis.of(electrode, self.terms.len(), sloped == Some(last));
                    product_into(
                        plane.index_axis_mut(Axis(0), electrode),
                        leading.t(),
                        along.slice(s![.., stretch.clone()]),
                    );
                }
            }
            crate::numerics::reshaped(plane, (electrodes, lines * stretch.len()))
        };
        let mut planes = vec![plane(|term| term.weight, None)];
        if self.slopes {
            planes.push(plane(|term| term.radius_slope, None));
            planes.extend((0..=last).map(|axis| plane(|term| term.weight, Some(axis))));
        }
        planes
    }
}
