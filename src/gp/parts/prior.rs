//! Priors and bounds of parameters. All are positive, and are searched by their logarithms.

use rand_distr::Distribution;
use statrs::function::gamma::{gamma_lr, ln_gamma};

use crate::domain::{Code, Error, Parameter, PriorSpec, Result};
use crate::numerics::optimize::positive_root;
use crate::numerics::random::Generator;

/// No length, time, frequency or variance that a user gives may be further than this factor from 1.
const MOST_EXTREME: f64 = 1e30;

/// A prior as it is stated. Checks and estimates need no more, and only a search solves it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prior {
    /// Inverse gamma, with these 1% and 99% quantiles.
    Between([f64; 2]),
    HalfNormal {
        sd: f64,
    },
}

impl Prior {
    pub fn solve(self) -> Result<Density> {
        match self {
            Self::Between(range) => Density::between(range),
            Self::HalfNormal { sd } => Ok(Density::HalfNormal { sd }),
        }
    }

    /// A value that it finds plausible.
    pub fn middle(self) -> f64 {
        match self {
            Self::Between([low, high]) => (low * high).sqrt(),
            Self::HalfNormal { sd } => sd,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Density {
    InverseGamma { shape: f64, scale: f64 },
    HalfNormal { sd: f64 },
}

/// A log density at one value, with its derivative by the value's logarithm, and minus its second derivative.
pub struct LogDensity {
    pub value: f64,
    pub slope: f64,
    pub bend: f64,
}

impl Density {
    fn between([low, high]: [f64; 2]) -> Result<Self> {
        // Its reciprocal is gamma, and the ratio of two gamma quantiles depends only on the shape.
        let first_percentile = |shape: f64| {
            // The mass below x is less than x^shape / Γ(shape + 1).
            let least = ((0.01f64.ln() + ln_gamma(shape + 1.0)) / shape).exp();
            positive_root(|x| Ok(gamma_lr(shape, x) - 0.01), least, shape)
        };
        // A small shape is near `narrowness`, and a large one near its square.
        let narrowness = 4.65 / (high / low).ln();
        let rough = (narrowness + narrowness.powi(2)).max(0.2);
        let excess = |shape: f64| Ok(gamma_lr(shape, first_percentile(shape)? * high / low) - 0.99);
        let shape = positive_root(excess, 0.5 * rough, 2.0 * rough)?;
        Ok(Self::InverseGamma { shape, scale: high * first_percentile(shape)? })
    }

    pub fn log_density(&self, x: f64) -> LogDensity {
        match *self {
            // p(x) = scale^shape / Γ(shape) × x^−(shape + 1) × exp(−scale / x).
            Self::InverseGamma { shape, scale } => LogDensity {
                value: shape * scale.ln() - ln_gamma(shape) - (shape + 1.0) * x.ln() - scale / x,
                slope: scale / x - (shape + 1.0),
                bend: scale / x,
            },
            // p(x) = exp(−½ (x / sd)²) / (sd √(π / 2)).
            Self::HalfNormal { sd } => {
                let squared = (x / sd).powi(2);
                let value = -0.5 * squared - (sd * std::f64::consts::FRAC_PI_2.sqrt()).ln();
                LogDensity { value, slope: -squared, bend: 2.0 * squared }
            }
        }
    }

    /// A value in the middle of the distribution.
    pub fn typical(&self) -> f64 {
        match *self {
            Self::InverseGamma { shape, scale } => scale / shape,
            Self::HalfNormal { sd } => 0.674 * sd,
        }
    }

    pub fn draw(&self, generator: &mut Generator) -> f64 {
        match *self {
            Self::InverseGamma { shape, scale } => {
                rand_distr::Gamma::new(shape, 1.0).map_or(self.typical(), |gamma| scale / gamma.sample(generator))
            }
            Self::HalfNormal { sd } => sd * f64::abs(rand_distr::StandardNormal.sample(generator)),
        }
    }
}

/// The least and greatest distance between the points at which something was observed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub least: f64,
    pub greatest: f64,
}

/// With two or three points the rules for a range cross, or nearly. Its top is then four times its bottom.
fn uncrossed(low: f64, high: f64) -> [f64; 2] {
    [low, if high < 1.5 * low { 4.0 * low } else { high }]
}

/// A parameter's default 1% and 99% quantiles and bounds.
#[derive(Clone, Copy, Debug)]
pub struct Defaults {
    pub range: [f64; 2],
    pub bounds: [f64; 2],
}

impl Defaults {
    pub fn radius(probe: Spread) -> Self {
        Self::new(uncrossed(probe.least, 0.5 * probe.greatest), [0.5 * probe.least, 0.8 * probe.greatest])
    }

    /// For a length scale along an axis, within a probe or a time axis that spreads as `whole`.
    pub fn lengthscale(axis: Spread, whole: Spread) -> Self {
        Self::new(uncrossed(1.2 * axis.least, 0.8 * axis.greatest), [0.5 * whole.least, whole.greatest])
    }

    fn new(range: [f64; 2], [low, high]: [f64; 2]) -> Self {
        Self { range, bounds: [low, high.max(range[1])] }
    }
}

/// How a parameter gets its value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setting {
    Fixed(f64),
    Estimated { prior: Prior, bounds: [f64; 2] },
}

impl Setting {
    /// What the user gave as `model.NAME`, or the default.
    pub fn new(name: &str, given: Option<Parameter>, defaults: Defaults) -> Result<Self> {
        match given {
            Some(Parameter::Fixed(value)) => require_ordinary(name, value).map(Self::Fixed),
            Some(Parameter::Estimated(spec)) => Self::under(name, spec, defaults.bounds),
            None => Ok(Self::Estimated { prior: Prior::Between(defaults.range), bounds: defaults.bounds }),
        }
    }

    /// Estimated under the user's prior. Without bounds of its own it takes `usual_bounds`, widened to hold its range.
    pub fn under(name: &str, PriorSpec { range, bounds }: PriorSpec, usual_bounds: [f64; 2]) -> Result<Self> {
        let require_span = |part: &str, [low, high]: [f64; 2]| {
            let name = format!("{name}.{part}");
            let ratio = require_ordinary(&name, high)? / require_ordinary(&name, low)?;
            if (1.01..=1e12).contains(&ratio) {
                return Ok([low, high]);
            }
            Err(Error::invalid(format!(
                "model.{name} is [{low}, {high}]; give a low value, then one from 1.01 to 1e12 times as high, \
                 or fix the parameter with a single number"
            )))
        };
        let range = require_span("range", range)?;
        let widened = [usual_bounds[0].min(0.5 * range[0]), usual_bounds[1].max(2.0 * range[1])];
        Ok(Self::Estimated {
            prior: Prior::Between(range),
            bounds: bounds.map_or(Ok(widened), |bounds| require_span("bounds", bounds))?,
        })
    }

    /// The least value that the parameter can take.
    pub fn least(&self) -> f64 {
        match *self {
            Self::Fixed(value) => value,
            Self::Estimated { bounds, .. } => bounds[0],
        }
    }
}

/// Passes on the value of `model.NAME` if it is positive and of a size that arithmetic can carry.
pub fn require_ordinary(name: &str, value: f64) -> Result<f64> {
    if (1.0 / MOST_EXTREME..=MOST_EXTREME).contains(&value) {
        return Ok(value);
    }
    Err(Error::invalid(format!("model.{name} is {value:?}; give a number above zero, from 1e-30 to 1e30")))
}

pub fn not_a_number(name: &str) -> Error {
    Error::new(
        Code::MissingArgument,
        format!(
            "model.{name} must be given as a number here, since nothing is being estimated; a fit's result.model has them all"
        ),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::quadrature::Rule;
    use crate::numerics::testing::assert_gradient;

    #[test]
    fn the_density_puts_one_percent_below_the_range_and_98_inside() {
        for [low, high] in [[100.0f64, 1150.0], [30.0, 100.0], [1.0, 1.02], [0.05, 6e5], [1e-6, 1e6]] {
            let prior = Density::between([low, high]).unwrap();
            let mass = |from: f64, to: f64| {
                let rule = Rule::gauss_legendre(8).over_panels(&[from.ln(), to.ln()], 0.002);
                rule.nodes
                    .iter()
                    .zip(&rule.weights)
                    .map(|(x, w)| w * (x + prior.log_density(x.exp()).value).exp())
                    .sum::<f64>()
            };
            assert!((mass(1e-2 * low, low) - 0.01).abs() < 1e-6, "{low}");
            assert!((mass(low, high) - 0.98).abs() < 1e-6, "{low}");
        }
    }

    #[test]
    fn every_allowed_ratio_of_quantiles_is_met() {
        for ratio in
            std::iter::successors(Some(1.01f64), |ratio| Some(ratio.powf(1.1))).take_while(|&ratio| ratio < 1e12)
        {
            let Ok(Density::InverseGamma { shape, scale }) = Density::between([1.0, ratio]) else {
                panic!("at {ratio}")
            };
            let [above_low, above_high] = [scale, scale / ratio].map(|reciprocal| gamma_lr(shape, reciprocal));
            assert!((above_low - 0.99).abs() < 1e-8 && (above_high - 0.01).abs() < 1e-8, "at {ratio}");
        }
    }

    #[test]
    fn slopes_match_finite_differences() {
        for prior in [Density::between([1.0, 20.0]).unwrap(), Density::HalfNormal { sd: 2.0 }] {
            let LogDensity { slope, bend, .. } = prior.log_density(3.0);
            assert_gradient(|x| prior.log_density(x[0].exp()).value, &[3f64.ln()], &[slope], 1e-7);
            assert_gradient(|x| -prior.log_density(x[0].exp()).slope, &[3f64.ln()], &[bend], 1e-7);
        }
    }

    #[test]
    fn two_points_still_give_a_range_inside_its_bounds() {
        let spread = Spread { least: 32.0, greatest: 32.0 };
        for Defaults { range, bounds } in [Defaults::radius(spread), Defaults::lengthscale(spread, spread)] {
            assert!(bounds[0] < range[0] && 2.0 * range[0] < range[1] && range[1] <= bounds[1]);
        }
    }
}
