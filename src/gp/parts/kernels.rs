//! Covariances in time.

use std::f64::consts::TAU;

use crate::domain::Kernel;

impl Kernel {
    /// The correlation k(d) at d = |Δt| / ℓ, and its derivative by log ℓ, −d k′(d).
    fn at(self, d: f64) -> (f64, f64) {
        // Cut off before the tail turns subnormal, which is slow.
        let decay = |exponent: f64| if exponent < 80.0 { (-exponent).exp() } else { 0.0 };
        let (a, b) = (3f64.sqrt() * d, 5f64.sqrt() * d);
        match self {
            Self::SquaredExponential => (decay(0.5 * d * d), d * d * decay(0.5 * d * d)),
            Self::Exponential => (decay(d), d * decay(d)),
            Self::Matern32 => ((1.0 + a) * decay(a), a * a * decay(a)),
            Self::Matern52 => ((1.0 + b + b * b / 3.0) * decay(b), b * b * (1.0 + b) / 3.0 * decay(b)),
        }
    }
}

/// One time scale of the CSD: variance × kernel(|Δt| / ℓ) × cos(2π f Δt).
#[derive(Clone, Debug, PartialEq)]
pub struct Component {
    pub name: String,
    pub kernel: Kernel,
    pub lengthscale_ms: f64,
    pub variance: f64,
    pub frequency_hz: Option<f64>,
}

impl Component {
    pub fn covariance(&self, lag_ms: f64) -> f64 {
        self.slopes(lag_ms)[1]
    }

    /// The covariance's derivatives by log length scale, log variance and log frequency.
    pub fn slopes(&self, lag_ms: f64) -> [f64; 3] {
        let (shape, slope) = self.kernel.at(lag_ms.abs() / self.lengthscale_ms);
        let angle = self.frequency_hz.map_or(0.0, |frequency_hz| 1e-3 * TAU * frequency_hz * lag_ms);
        let (sin, cos) = if angle == 0.0 { (0.0, 1.0) } else { angle.sin_cos() };
        [slope * cos, shape * cos, -shape * angle * sin].map(|value| self.variance * value)
    }

    /// The lag past which the correlation stays below `level`.
    pub fn reach_ms(&self, level: f64) -> f64 {
        let mut distances = (1..).map(|step| 0.25 * f64::from(step));
        self.lengthscale_ms * distances.find(|&d| self.kernel.at(d).0 < level).unwrap_or(1.0)
    }
}

/// The sum of the components' covariances at lags of 0, 1, 2, … steps.
pub fn lag_covariances(components: &[Component], step_ms: f64, count: usize) -> Vec<f64> {
    (0..count).map(|lag| components.iter().map(|component| component.covariance(lag as f64 * step_ms)).sum()).collect()
}
