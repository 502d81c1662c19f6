//! Summaries of a sample of numbers.

use ndarray::{Array1, ArrayView, ArrayView1, ArrayViewMut, Dimension};

use crate::numerics::signal::gaussian;

/// The quantile of ascending values, interpolated as numpy does.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let place = probability * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

/// NaN if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let count = values.len();
    if count == 0 {
        return f64::NAN;
    }
    let (below, &mut middle, _) = values.select_nth_unstable_by(count / 2, f64::total_cmp);
    if count % 2 == 1 { middle } else { 0.5 * (middle + below.iter().copied().fold(f64::MIN, f64::max)) }
}

/// Measured from the first value, so that the mean of a flat trace is exactly its value.
pub fn exact_mean(values: ArrayView1<f64>) -> f64 {
    let first = values[0];
    first + values.fold(0.0, |sum, value| sum + (value - first)) / values.len() as f64
}

/// Welford's update, with `count` including the new values.
pub fn update_mean<D: Dimension>(
    mean: ArrayViewMut<f64, D>,
    scatter: ArrayViewMut<f64, D>,
    values: ArrayView<f64, D>,
    count: usize,
) {
    let weight = 1.0 / count as f64;
    ndarray::azip!((mean in mean, scatter in scatter, value in values) {
        let before = value - *mean;
        *mean += before * weight;
        *scatter += before * (value - *mean);
    });
}

/// A Gaussian kernel density estimate on a grid, with Silverman's bandwidth but none below `least_bandwidth`.
pub fn density(values: ArrayView1<f64>, grid: ArrayView1<f64>, least_bandwidth: f64) -> Array1<f64> {
    let (mut sorted, count) = (values.to_vec(), values.len() as f64);
    sorted.sort_by(f64::total_cmp);
    let spread = values.std(0.0).min((quantile(&sorted, 0.75) - quantile(&sorted, 0.25)) / 1.34);
    let bandwidth = (0.9 * spread * count.powf(-0.2)).max(least_bandwidth);
    grid.mapv(|at| {
        let [from, to] = [-7.0, 7.0].map(|reach| sorted.partition_point(|&value| value < at + reach * bandwidth));
        let sum: f64 = sorted[from..to].iter().map(|value| gaussian(value - at, bandwidth)).sum();
        sum / (count * bandwidth * std::f64::consts::TAU.sqrt())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    #[test]
    fn the_density_of_normal_draws_is_the_normal_density() {
        let grid = Array1::<f64>::linspace(-5.0, 5.0, 101);
        let expected = grid.mapv(|x| (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt());
        let found = density(normal(20_000, &mut seeded(1, 0)).view(), grid.view(), 0.0);
        assert_close(&found, &expected, 0.05);
        assert!((0.1 * found.sum() - 1.0).abs() < 1e-3);
    }

    #[test]
    fn quantiles_interpolate() {
        assert_eq!([0.0, 0.25, 1.0].map(|probability| quantile(&[1.0, 3.0, 9.0], probability)), [1.0, 2.0, 9.0]);
    }
}
