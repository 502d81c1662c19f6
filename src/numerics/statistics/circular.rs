//! Statistics of angles.

/// I₁(κ) / I₀(κ), the mean resultant length of a von Mises distribution.
pub fn mean_resultant(concentration: f64) -> f64 {
    if concentration > 500.0 {
        let x = 1.0 / concentration;
        return 1.0 - x * (0.5 + x * (0.125 + x * 0.125));
    }
    // The continued fraction from Iₙ / Iₙ₋₁ = κ / (2n + κ Iₙ₊₁ / Iₙ).
    let depth = 30 + concentration as usize / 2;
    (1..=depth).rev().fold(0.0, |ratio, order| concentration / (2.0 * order as f64 + concentration * ratio))
}

/// The mean resultant length to be expected of `count` uniform angles, when they are many.
pub fn chance_resultant(count: f64) -> f64 {
    0.5 * (std::f64::consts::PI / count).sqrt()
}

/// The chance that `count` uniform angles have a mean resultant this long, by Zar's approximation.
pub fn rayleigh_p_value(resultant: f64, count: f64) -> f64 {
    let (base, length) = (1.0 + 2.0 * count, 2.0 * count * resultant.min(1.0));
    (-length * length / (base + (base * base - length * length).sqrt())).exp()
}

/// The mean cosine between pairs of different trials, which estimates the squared resultant without bias.
pub fn pairwise_phase_consistency(resultant: f64, count: f64) -> f64 {
    (count * resultant * resultant - 1.0) / (count - 1.0)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::seeded;

    #[test]
    fn the_mean_resultant_matches_its_integral() {
        for concentration in [0.0, 0.01, 1.5, 20.0, 100.0, 499.0, 501.0, 1e4] {
            let cosines = (0..4000).map(|step| (TAU * f64::from(step) / 4000.0).cos());
            let weight = |cosine: f64| (concentration * (cosine - 1.0)).exp();
            let expected = cosines.clone().map(|c| c * weight(c)).sum::<f64>() / cosines.map(weight).sum::<f64>();
            assert!((mean_resultant(concentration) - expected).abs() < 1e-10, "{concentration}");
        }
    }

    #[test]
    fn uniform_angles_keep_rayleighs_level_and_have_no_consistency() {
        const RUNS: usize = 20_000;
        let mut generator = seeded(1, 0);
        let mut resultant =
            || (0..20).map(|_| Complex64::cis(TAU * generator.random::<f64>())).sum::<Complex64>().norm();
        let resultants: Vec<f64> = (0..RUNS).map(|_| resultant() / 20.0).collect();
        let rejected = resultants.iter().filter(|&&resultant| rayleigh_p_value(resultant, 20.0) < 0.05).count();
        assert!((900..1100).contains(&rejected), "{rejected}");
        let consistency: f64 = resultants.iter().map(|&resultant| pairwise_phase_consistency(resultant, 20.0)).sum();
        assert!((consistency / RUNS as f64).abs() < 0.001);
    }
}
