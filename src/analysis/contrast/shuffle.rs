//! Rearrangements of the units that are as likely as the observed one if there is no difference.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::design::{Design, Mean, Threshold};
use crate::numerics::linalg::product_into;
use crate::numerics::random::seeded;

/// A scatter under this share of the sum of squares that it came from is rounding.
const ROUNDING: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shuffle {
    /// Of this many differences.
    Signs(usize),
    /// Of two groups of these sizes.
    Labels(usize, usize),
    /// The signs of two groups' deviations from their common mean, so that each unit keeps its group and its spread (a
    /// wild bootstrap). `share` is the first group's part of the variance, by which the other counts in that mean.
    Deviations { a: usize, b: usize, share: f64 },
}

/// The mean of n units and its variance (Q − S²/n) / n(n − 1), from their sum S and their sum of squares Q.
#[derive(Clone, Copy)]
struct Averager {
    each: f64,
    each_pair: f64,
}

impl Averager {
    fn of(count: usize) -> Self {
        Self { each: 1.0 / count as f64, each_pair: 1.0 / (count as f64 * (count - 1) as f64) }
    }

    /// `scale` is the sum of squares whose rounding Q carries.
    #[inline(always)]
    fn mean(self, sum: f64, squares: f64, scale: f64) -> Mean {
        let scatter = squares - sum * sum * self.each;
        Mean {
            value: sum * self.each,
            variance: if scatter > ROUNDING * scale { scatter * self.each_pair } else { 0.0 },
        }
    }
}

fn weighted(weights: ArrayView2<f64>, values: ArrayView2<f64>) -> Array2<f64> {
    let mut sums = Array2::zeros((weights.nrows(), values.ncols()));
    product_into(sums.view_mut(), weights, values);
    sums
}

impl Shuffle {
    /// (arrangement, unit): a sign, or 1 for the first group and 0 for the second. With a seed they are drawn, and
    /// without one they are listed, from 0 for the one after the observed.
    pub fn weights(self, numbers: Range<usize>, seed: Option<u64>) -> Array2<f64> {
        let units = match self {
            Self::Signs(pairs) => pairs,
            Self::Labels(a, b) | Self::Deviations { a, b, .. } => a + b,
        };
        let mut weights = Array2::zeros((numbers.len(), units));
        for (number, mut row) in numbers.zip(weights.outer_iter_mut()) {
            match (self, &mut seed.map(|seed| seeded(seed, number as u64))) {
                (Self::Labels(a, _), Some(generator)) => {
                    Vec::from_iter(0..units).partial_shuffle(generator, a).0.iter().for_each(|&unit| row[unit] = 1.0);
                }
                (Self::Labels(a, b), None) => row.assign(&nth_choice(a, b, number + 1)),
                (_, Some(generator)) => row.map_inplace(|sign| *sign = if generator.random() { 1.0 } else { -1.0 }),
                (_, None) => row
                    .indexed_iter_mut()
                    .for_each(|(unit, sign)| *sign = 1.0 - 2.0 * (((number + 1) >> unit) & 1) as f64),
            }
        }
        weights
    }

    /// (arrangement, point): what passes the threshold, for `values` as (unit, point).
    ///
    /// With weights w, a sum is S = w·x and a sum of squares Q = w·x², so all arrangements take two matrix products.
    /// Signs leave Q as it is.
    pub fn rearranged(self, mut values: Array2<f64>, weights: ArrayView2<f64>, threshold: &Threshold) -> Array2<f32> {
        if !matches!(self, Self::Signs(_)) {
            // Measured from the first unit, a flat point is exactly zero.
            values -= &values.row(0).to_owned();
        }
        match self {
            Self::Signs(pairs) => flipped_signs(values.view(), weights, pairs, threshold),
            Self::Labels(a, b) => {
                values -= &(values.sum_axis(Axis(0)) / (a + b) as f64);
                permuted_labels(values.view(), weights, [a, b], threshold)
            }
            Self::Deviations { a, b, share } => {
                // The common mean is (1 − share) ā + share b̄.
                let sum = |units: Range<usize>| values.slice(s![units, ..]).sum_axis(Axis(0));
                values -= &(sum(0..a) * ((1.0 - share) / a as f64) + sum(a..a + b) * (share / b as f64));
                flipped_deviations(values.view(), weights, [a, b], threshold)
            }
        }
    }
}

fn flipped_signs(values: ArrayView2<f64>, signs: ArrayView2<f64>, pairs: usize, threshold: &Threshold) -> Array2<f32> {
    let (sums, squares) = (weighted(signs, values), values.pow2().sum_axis(Axis(0)));
    let of_pairs = Averager::of(pairs);
    Zip::from(&sums)
        .and_broadcast(&squares)
        .map_collect(|&sum, &squares| threshold.passed(of_pairs.mean(sum, squares, squares).less(Mean::ZERO)) as f32)
}

/// `values` have a mean of zero, so the second group's sum is minus the first's, and it has the rest of the squares.
fn permuted_labels(
    values: ArrayView2<f64>,
    in_first: ArrayView2<f64>,
    sizes: [usize; 2],
    threshold: &Threshold,
) -> Array2<f32> {
    let (sums, squared) = (weighted(in_first, values), values.pow2());
    let (squares, totals) = (weighted(in_first, squared.view()), squared.sum_axis(Axis(0)));
    let [of_a, of_b] = sizes.map(Averager::of);
    Zip::from(&sums).and(&squares).and_broadcast(&totals).map_collect(|&sum, &squares, &total| {
        threshold.passed(of_a.mean(sum, squares, total).less(of_b.mean(-sum, total - squares, total))) as f32
    })
}

/// `values` are the deviations from the common mean.
fn flipped_deviations(
    values: ArrayView2<f64>,
    signs: ArrayView2<f64>,
    [a, b]: [usize; 2],
    threshold: &Threshold,
) -> Array2<f32> {
    let sums = |units: Range<usize>| weighted(signs.slice(s![.., units.clone()]), values.slice(s![units, ..]));
    let squares = |units: Range<usize>| values.slice(s![units, ..]).pow2().sum_axis(Axis(0));
    let (sums_a, sums_b, squares_a, squares_b) = (sums(0..a), sums(a..a + b), squares(0..a), squares(a..a + b));
    let (of_a, of_b) = (Averager::of(a), Averager::of(b));
    let all = Zip::from(&sums_a).and(&sums_b).and_broadcast(&squares_a).and_broadcast(&squares_b);
    all.map_collect(|&sum_a, &sum_b, &squares_a, &squares_b| {
        let (mean_a, mean_b) = (of_a.mean(sum_a, squares_a, squares_a), of_b.mean(sum_b, squares_b, squares_b));
        threshold.passed(mean_a.less(mean_b)) as f32
    })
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
