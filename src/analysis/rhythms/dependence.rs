//! Segments that follow each other are not independent, since a rhythm remembers its phase.

use ndarray::{Array2, ArrayView2};
use num_complex::Complex64;
use rustfft::FftPlanner;

use crate::numerics::linalg::gram;
use crate::numerics::signal::transform_values;

/// A squared autocorrelation that changes the variance of a sum by under a twentieth.
const FORGOTTEN: f64 = 0.02;
const FEWEST_BLOCKS: usize = 10;

/// Runs of consecutive trials whose sums are taken as independent.
#[derive(Clone, Copy, Debug)]
pub struct Blocks {
    trials: usize,
    pub count: usize,
}

impl Blocks {
    /// Each trial is a block.
    pub fn of_trials(trials: usize) -> Self {
        Self { trials, count: trials }
    }

    /// √n blocks of √n segments, so that more data make them both more and longer.
    pub fn of_segments(segments: usize) -> Self {
        Self { trials: segments, count: segments.isqrt().max(FEWEST_BLOCKS).min(segments) }
    }

    /// Whether a trial is the last of its block. The blocks' sizes differ by one at most.
    pub fn ends_with(&self, trial: usize) -> bool {
        (trial + 1) * self.count % self.trials < self.count
    }
}

/// What each node's phase in one segment says of its phase in others.
///
/// With z = exp(i phase), that is the autocorrelation ρ(k) = Σₜ z(t + k) z̄(t) / n.
pub struct Dependence {
    /// (node, frequency): the Fourier transform of ρ, over twice as many lags as there are segments.
    periodograms: Array2<f64>,
}

impl Dependence {
    pub fn memory_bytes(segments: usize, nodes: usize) -> u64 {
        8 * (2 * segments * (nodes + 3) + 2 * transform_values(2 * segments) + 2 * nodes * nodes) as u64
    }

    /// `analytic` is (segment, node).
    pub fn of(analytic: ArrayView2<Complex64>) -> Self {
        let (segments, nodes) = analytic.dim();
        let fft = FftPlanner::new().plan_fft_forward(2 * segments);
        let mut periodograms = Array2::zeros((nodes, 2 * segments));
        for (values, mut periodogram) in analytic.columns().into_iter().zip(periodograms.outer_iter_mut()) {
            let mut phasors: Vec<Complex64> = values.iter().map(|value| value / value.norm()).collect();
            phasors.resize(2 * segments, Complex64::ZERO);
            fft.process(&mut phasors);
            ndarray::azip!((out in &mut periodogram, value in &phasors) *out = value.norm_sqr() / segments as f64);
        }
        Self { periodograms }
    }

    fn segments(&self) -> usize {
        self.periodograms.ncols() / 2
    }

    /// (node, node): n / Σₖ ρᵢ(k) ρ̄ⱼ(k), from 2 to n.
    ///
    /// If two nodes are unrelated, their mean phase difference scatters as that of so many independent segments would
    /// (Bartlett 1935). The sum over lags is the mean product of the periodograms.
    pub fn independent_segments(&self) -> Array2<f64> {
        let segments = self.segments() as f64;
        let over_lags = gram(self.periodograms.view()) / (2.0 * segments);
        over_lags.mapv(|sum| (segments / sum).max(2.0).min(segments))
    }

    /// The least step between segments at which no node's |ρ|² is more than a trifle above what chance gives the greatest.
    pub fn stride(&self) -> usize {
        let (segments, nodes) = (self.segments(), self.periodograms.nrows());
        let fft = FftPlanner::new().plan_fft_inverse(2 * segments);
        let mut greatest = vec![0.0f64; segments];
        for periodogram in self.periodograms.outer_iter() {
            let mut by_lag: Vec<Complex64> =
                periodogram.iter().map(|power| (power / (2 * segments) as f64).into()).collect();
            fft.process(&mut by_lag);
            greatest.iter_mut().zip(by_lag).for_each(|(most, correlation)| *most = most.max(correlation.norm_sqr()));
        }
        let allowed = FORGOTTEN + (1.0 + (nodes as f64).ln()) / segments as f64;
        (1..segments).find(|&lag| greatest[lag] <= allowed).unwrap_or(segments)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn wandering_phases_are_worth_what_their_autocorrelation_says() {
        for step_rad in [0.5, 1.0, 5.0] {
            let mut phases = step_rad * normal((20_000, 2), &mut seeded(1, 0));
            phases.accumulate_axis_inplace(Axis(0), |before, phase| *phase += before);
            let dependence = Dependence::of(phases.mapv(|phase| Complex64::from_polar(3.0, phase)).view());
            // Each step multiplies ρ² by this.
            let kept = f64::exp(-step_rad * step_rad);
            let expected = 20_000.0 * (1.0 - kept) / (1.0 + kept);
            assert!((dependence.independent_segments()[[0, 1]] / expected - 1.0).abs() < 0.1, "{step_rad}");
            let stride = (FORGOTTEN.ln() / kept.ln()).ceil();
            assert!((dependence.stride() as f64 - stride).abs() <= 0.25 * stride, "{step_rad}");
        }
    }

    #[test]
    fn blocks_cover_the_trials_evenly() {
        for segments in 2..400 {
            let blocks = Blocks::of_segments(segments);
            let ends: Vec<usize> = (0..segments).filter(|&trial| blocks.ends_with(trial)).collect();
            assert_eq!((ends.len(), ends[ends.len() - 1]), (blocks.count, segments - 1));
            assert!(ends.windows(2).all(|pair| (pair[1] - pair[0]).abs_diff(segments / blocks.count) <= 1));
        }
    }
}
