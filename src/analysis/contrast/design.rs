//! The t statistic of a contrast, and its threshold.

use ndarray::{ArrayView1, s};

use crate::numerics::statistics::student_bound;

/// The two-sided level past which a point joins a cluster.
const POINT_LEVEL: f64 = 0.05;
/// Steps in the table of thresholds.
const SHARES: usize = 256;
/// A variance under this share of the mean square is rounding.
const ROUNDING: f64 = 1e-24;
/// The ratio of variances up to which permuted labels hold their level within a tenth.
const LOPSIDED: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Design {
    /// Two groups of these sizes, the first before the second. Their labels are permuted.
    Groups(usize, usize),
    /// This many differences. Their signs are flipped.
    Pairs(usize),
}

/// The mean of some units, with the variance of that mean.
#[derive(Clone, Copy)]
pub struct Mean {
    pub value: f64,
    pub variance: f64,
}

impl Mean {
    /// What differences are set against.
    pub const ZERO: Self = Self { value: 0.0, variance: 0.0 };

    fn of(values: ArrayView1<f64>) -> Self {
        let count = values.len() as f64;
        let (value, of_units) = (values.sum() / count, values.var(1.0));
        Self { value, variance: if of_units > ROUNDING * value * value { of_units / count } else { 0.0 } }
    }

    #[inline(always)]
    pub fn less(self, other: Self) -> Difference {
        Difference { value: self.value - other.value, variances: [self.variance, other.variance] }
    }
}

/// A difference, and the variance of each of the two means in it.
#[derive(Clone, Copy)]
pub struct Difference {
    pub value: f64,
    pub variances: [f64; 2],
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
            // The binomial coefficient of a + b and a.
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

    /// Of one point, as its units were observed.
    pub fn observed(self, values: ArrayView1<f64>) -> Difference {
        match self {
            Self::Groups(a, _) => Mean::of(values.slice(s![..a])).less(Mean::of(values.slice(s![a..]))),
            Self::Pairs(_) => Mean::of(values).less(Mean::ZERO),
        }
    }

    /// If the units of a group that is no larger than the other scatter clearly more, permuted labels pass up to twice
    /// as often as they should. This then gives the first group's share of the variance of the difference.
    pub fn lopsided_share(self, observed: &[Difference]) -> Option<f64> {
        let Self::Groups(a, b) = self else { return None };
        // Each point's variances count as shares of their pooled one, so that no loud channel decides.
        let (mut own, mut other) = (0.0, 0.0);
        for Difference { variances, .. } in observed.iter().filter(|point| point.t().is_some()) {
            let of_units = [a as f64 * variances[0], b as f64 * variances[1]];
            let pooled = (a - 1) as f64 * of_units[0] + (b - 1) as f64 * of_units[1];
            (own, other) = (own + of_units[0] / pooled, other + of_units[1] / pooled);
        }
        let is_lopsided = (a <= b && own > LOPSIDED * other) || (b <= a && other > LOPSIDED * own);
        is_lopsided.then(|| own / a as f64 / (own / a as f64 + other / b as f64))
    }
}
