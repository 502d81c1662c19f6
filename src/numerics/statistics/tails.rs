//! Tail probabilities that stay accurate far out, and accept any statistic.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};
use statrs::function::{beta, gamma};

/// Half of a normal distribution's 95% interval, in standard deviations.
pub const INTERVAL_SDS: f64 = 1.959_963_984_540_054;

/// P(χ² > x).
pub fn chi_squared_above(x: f64, freedom: f64) -> f64 {
    if x == f64::INFINITY {
        return 0.0;
    }
    gamma::checked_gamma_ur(0.5 * freedom, 0.5 * x).unwrap_or(1.0)
}

/// The x with P(χ² < x) = `probability`.
pub fn chi_squared_quantile(probability: f64, freedom: f64) -> f64 {
    ChiSquared::new(freedom).map_or(0.0, |distribution| distribution.inverse_cdf(probability))
}

/// P(Beta(a, b) > x).
pub fn beta_above(x: f64, a: f64, b: f64) -> f64 {
    beta::checked_beta_reg(b, a, (1.0 - x).clamp(0.0, 1.0)).unwrap_or(1.0)
}

/// P(|Z| > |z|).
pub fn normal_beyond(z: f64) -> f64 {
    libm::erfc(z.abs() / std::f64::consts::SQRT_2)
}

/// P(|T| > |t|).
pub fn student_beyond(t: f64, freedom: f64) -> f64 {
    beta::checked_beta_reg(0.5 * freedom, 0.5, freedom / (freedom + t * t)).unwrap_or(1.0)
}

/// The t with P(|T| > t) = `level`.
pub fn student_bound(level: f64, freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::INFINITY, |distribution| distribution.inverse_cdf(1.0 - 0.5 * level))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_match_their_closed_forms_far_out() {
        let close =
            |found: f64, expected: f64| assert!((found / expected - 1.0).abs() < 1e-8, "{found} for {expected}");
        close(chi_squared_above(200.0, 2.0), (-100f64).exp());
        close(chi_squared_above(81.0, 1.0), normal_beyond(-9.0));
        close(beta_above(0.1, 1.0, 500.0), 0.9f64.powi(500));
        close(student_beyond(30.0, 1.0), 1.0 - 30f64.atan() / std::f64::consts::FRAC_PI_2);
        for freedom in [2.0, 14.0, 5000.0] {
            assert!((chi_squared_above(chi_squared_quantile(0.9999, freedom), freedom) - 1e-4).abs() < 1e-6);
            assert!((chi_squared_above(chi_squared_quantile(1e-4, freedom), freedom) - 0.9999).abs() < 1e-5);
        }
        for freedom in [1.0, 3.7, 60.0, 1e5] {
            assert!((student_beyond(student_bound(0.05, freedom), freedom) - 0.05).abs() < 1e-6, "{freedom}");
        }
        assert_eq!([-1.0, 0.0, f64::INFINITY].map(|x| chi_squared_above(x, 3.0)), [1.0, 1.0, 0.0]);
        assert_eq!([0.0, f64::INFINITY].map(|t| student_beyond(t, 3.0)), [1.0, 0.0]);
    }
}
