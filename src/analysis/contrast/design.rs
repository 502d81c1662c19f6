//! The t statistic of a contrast, and the rearrangements of its units that are equally likely under no difference.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::numerics::linalg::product_into;
use crate::numerics::random::seeded;
use crate::numerics::statistics::student_bound;

/// The two-sided level past which a point joins a cluster.
const POINT_LEVEL: f64 = 0.05;
/// Steps in the table of thresholds.
const SHARES: usize = 256;
/// A variance under this share of the mean square is rounding.
const ROUNDING: f64 = 1e-24;
/// The same for a variance that comes from sums of squares.
const ROUNDING_OF_SUMS: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Design {
    /// Two groups of these sizes, the first before the second. Their labels are permuted.
    Groups(usize, usize),
    /// This many differences. Their signs are flipped.
    Pairs(usize),
}

/// A difference, and the variance of each of the two means in it.
#[derive(Clone, Copy)]
pub struct Difference {
    pub value: f64,
    variances: [f64; 2],
}

impl Difference {
    /// t = (ā − b̄) / √(s²a / na + s²b / nb), or nothing where the units do not vary.
    pub fn t(self) -> Option<f64> {
        let variance = self.variances[0] + self.variances[1];
        (variance > 0.0).then(|| self.value / variance.sqrt())
    }
}

/// The |t| past which a point joins a cluster.
pub struct Threshold {
    /// By the share c that the first group has of the variance, from 0 to 1.
    bounds: Vec<f64>,
    least_squared: f64,
}

impl Threshold {
    /// Unless it is `fixed`, that of Student's t with Welch's degrees of freedom: 1/ν = c²/(na − 1) + (1 − c)²/(nb − 1).
    pub fn new(design: Design, fixed: Option<f64>) -> Self {
        let bounds = match (fixed, design) {
            (Some(bound), _) => vec![bound; 2],
            (None, Design::Pairs(pairs)) => vec![student_bound(POINT_LEVEL, (pairs - 1) as f64); 2],
            (None, Design::Groups(a, b)) => {
                let freedom = |c: f64| (c * c / (a - 1) as f64 + (1.0 - c).powi(2) / (b - 1) as f64).recip();
                (0..=SHARES).map(|step| student_bound(POINT_LEVEL, freedom(step as f64 / SHARES as f64))).collect()
            }
        };
        Self { least_squared: bounds.iter().copied().fold(f64::INFINITY, f64::min).powi(2), bounds }
    }

    /// t if it is past the threshold, and otherwise zero.
    #[inline(always)]
    pub fn passed(&self, Difference { value, variances: [a, b] }: Difference) -> f64 {
        if value * value <= self.least_squared * (a + b) || a + b <= 0.0 {
            return 0.0;
        }
        let place = (a / (a + b)).clamp(0.0, 1.0) * (self.bounds.len() - 1) as f64;
        let below = (place as usize).min(self.bounds.len() - 2);
        let bound = self.bounds[below] + (place - below as f64) * (self.bounds[below + 1] - self.bounds[below]);
        let t = value / (a + b).sqrt();
        if t.abs() > bound { t } else { 0.0 }
    }
}

impl Design {
    pub fn units(self) -> usize {
        match self {
            Self::Groups(a, b) => a + b,
            Self::Pairs(pairs) => pairs,
        }
    }

    /// How many arrangements there are, the observed one among them. Flipping every sign makes no new one.
    pub fn arrangements(self) -> f64 {
        match self {
            Self::Groups(a, b) => {
                (1..=a.min(b)).fold(1.0, |count, k| (count * (a.max(b) + k) as f64 / k as f64).round())
            }
            Self::Pairs(pairs) => 2f64.powf((pairs - 1) as f64),
        }
    }

    /// The least p-value that any data could give. Two groups of one size give the same clusters when they swap.
    pub fn least_p_value(self) -> f64 {
        let alike = if matches!(self, Self::Groups(a, b) if a == b) { 2.0 } else { 1.0 };
        alike / self.arrangements()
    }

    /// (arrangement, unit): a sign, or 1 for the first group and 0 for the second. With a seed they are drawn, and
    /// without one they are listed, from 0 for the one after the observed.
    pub fn weights(self, numbers: Range<usize>, seed: Option<u64>) -> Array2<f64> {
        let mut weights = Array2::zeros((numbers.len(), self.units()));
        for (number, mut row) in numbers.zip(weights.outer_iter_mut()) {
            let mut generator = seed.map(|seed| seeded(seed, number as u64));
            match (self, &mut generator) {
                (Self::Pairs(_), Some(generator)) => {
                    row.map_inplace(|sign| *sign = if generator.random() { 1.0 } else { -1.0 })
                }
                (Self::Pairs(_), None) => {
                    row.indexed_iter_mut()
                        .for_each(|(unit, sign)| *sign = 1.0 - 2.0 * (((number + 1) >> unit) & 1) as f64);
                }
                (Self::Groups(a, _), Some(generator)) => {
                    let mut units: Vec<usize> = (0..row.len()).collect();
                    units.partial_shuffle(generator, a).0.iter().for_each(|&unit| row[unit] = 1.0);
                }
                (Self::Groups(a, b), None) => row.assign(&nth_choice(a, b, number + 1)),
            }
        }
        weights
    }

    /// Of one point, as its units were observed.
    pub fn observed(self, values: ArrayView1<f64>) -> Difference {
        let mean_and_variance = |values: ArrayView1<f64>| {
            let count = values.len() as f64;
            let (mean, variance) = (values.sum() / count, values.var(1.0));
            (mean, if variance > ROUNDING * mean * mean { variance / count } else { 0.0 })
        };
        let (a, b) = match self {
            Self::Groups(a, _) => (mean_and_variance(values.slice(s![..a])), mean_and_variance(values.slice(s![a..]))),
            Self::Pairs(_) => (mean_and_variance(values), (0.0, 0.0)),
        };
        Difference { value: a.0 - b.0, variances: [a.1, b.1] }
    }

    /// (arrangement, point): what passes the threshold, for `values` as (unit, point).
    ///
    /// With weights w, a sum is S = w·x and a sum of squares Q = w·x², so all arrangements take two matrix products.
    /// The variance of a mean of n is then (Q − S²/n) / n(n − 1). Signs leave Q as it is.
    pub fn rearranged(self, mut values: Array2<f64>, weights: ArrayView2<f64>, threshold: &Threshold) -> Array2<f32> {
        let weighted = |values: &Array2<f64>| {
            let mut sums = Array2::zeros((weights.nrows(), values.ncols()));
            product_into(sums.view_mut(), weights, values.view());
            sums
        };
        let of_mean = |count: usize| {
            let (each, each_pair) = (1.0 / count as f64, 1.0 / (count as f64 * (count - 1) as f64));
            move |sum: f64, squares: f64, all_squares: f64| {
                let scatter = squares - sum * sum * each;
                (sum * each, if scatter > ROUNDING_OF_SUMS * all_squares { scatter * each_pair } else { 0.0 })
            }
        };
        match self {
            Self::Pairs(pairs) => {
                let (sums, squares, of_pairs) = (weighted(&values), values.pow2().sum_axis(Axis(0)), of_mean(pairs));
                Zip::from(&sums).and_broadcast(&squares).map_collect(|&sum, &squares| {
                    let (value, variance) = of_pairs(sum, squares, squares);
                    threshold.passed(Difference { value, variances: [variance, 0.0] }) as f32
                })
            }
            Self::Groups(a, b) => {
                // About their mean the groups' sums are opposite. The first unit goes first, so a flat point is exactly 0.
                values -= &values.row(0).to_owned();
                values -= &(values.sum_axis(Axis(0)) / (a + b) as f64);
                let (sums, squared, of_a, of_b) = (weighted(&values), values.pow2(), of_mean(a), of_mean(b));
                let (squares, totals) = (weighted(&squared), squared.sum_axis(Axis(0)));
                Zip::from(&sums).and(&squares).and_broadcast(&totals).map_collect(|&sum, &squares, &total| {
                    let (a, b) = (of_a(sum, squares, total), of_b(-sum, total - squares, total));
                    threshold.passed(Difference { value: a.0 - b.0, variances: [a.1, b.1] }) as f32
                })
            }
        }
    }
}

/// The way of this rank to order `ones` and `zeros`, from all the ones first.
fn nth_choice(mut ones: usize, mut zeros: usize, rank: usize) -> Array1<f64> {
    let mut rank = rank as f64;
    Array1::from_shape_simple_fn(ones + zeros, || {
        let with_one_next = if ones == 0 { 0.0 } else { Design::Groups(ones - 1, zeros).arrangements() };
        if rank < with_one_next {
            ones -= 1;
            return 1.0;
        }
        (rank, zeros) = (rank - with_one_next, zeros - 1);
        0.0
    })
}
