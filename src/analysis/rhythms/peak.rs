//! The dominant peak of a spectrum.

use ndarray::ArrayView1;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::numerics::statistics::chi_squared_quantile;

/// The highest local maximum that stands out from the scatter of the estimate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SpectralPeak {
    pub frequency_hz: f64,
    pub power: f64,
    /// Its power as a multiple of the higher of the troughs on its two sides.
    pub prominence: f64,
}

/// The prominence that chance seldom gives any of `bins` bins, when each averages `estimates` independent ones.
pub(super) fn chance_prominence(estimates: f64, bins: usize) -> f64 {
    let tail = 0.1 / bins.max(1) as f64;
    chi_squared_quantile(1.0 - tail, 2.0 * estimates) / chi_squared_quantile(tail, 2.0 * estimates)
}

/// For each bin, the lowest power between it and the nearest higher bin before it.
fn troughs_before(power: ArrayView1<f64>) -> Vec<f64> {
    let mut troughs: Vec<f64> = Vec::with_capacity(power.len());
    // The bins that no later one has reached yet, which fall in power.
    let mut unreached: Vec<usize> = Vec::new();
    for (bin, &height) in power.iter().enumerate() {
        let mut lowest = height;
        while let Some(earlier) = unreached.pop_if(|earlier| power[*earlier] <= height) {
            lowest = lowest.min(troughs[earlier]);
        }
        unreached.push(bin);
        troughs.push(lowest);
    }
    troughs
}

pub(super) fn dominant(
    frequencies_hz: ArrayView1<f64>,
    power: ArrayView1<f64>,
    least_prominence: f64,
) -> Option<SpectralPeak> {
    let (before, mut after) = (troughs_before(power), troughs_before(power.slice(ndarray::s![..;-1])));
    after.reverse();
    let peak = |bin: usize| {
        let trough = before[bin].max(after[bin]).max(f64::EPSILON * power[bin]);
        SpectralPeak { frequency_hz: frequencies_hz[bin], power: power[bin], prominence: power[bin] / trough }
    };
    let peaks = (0..power.len()).map(peak);
    peaks.filter(|peak| peak.prominence > least_prominence).max_by(|a, b| a.power.total_cmp(&b.power))
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, array};

    use super::*;

    #[test]
    fn a_bump_on_a_falling_spectrum_wins_over_its_start_and_over_ripples() {
        let power = array![100.0, 50.0, 52.0, 10.0, 30.0, 29.0, 40.0, 5.0, 0.1, 2.0, 0.1];
        let frequencies_hz = Array1::range(1.0, 12.0, 1.0);
        let expected = SpectralPeak { frequency_hz: 7.0, power: 40.0, prominence: 4.0 };
        assert_eq!(dominant(frequencies_hz.view(), power.view(), 1.5), Some(expected));
        assert_eq!(dominant(frequencies_hz.view(), Array1::zeros(11).view(), 1.5), None);
    }
}
