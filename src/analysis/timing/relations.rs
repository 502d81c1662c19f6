//! How the timings of components relate across trials.

use ndarray::{ArrayView2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::numerics::linalg::gram;
use crate::numerics::statistics::{normal_beyond, pair_count, pairs, student_beyond};

/// Whether two components tend to be early and late on the same trials.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ShiftCorrelation {
    pub components: [usize; 2],
    /// Pearson's, of the estimated shifts. Null, like the p-values, when either never varies.
    pub correlation: Option<f64>,
    /// The correlation that shared errors of estimation alone would give. Zero between sources.
    pub error_correlation: f64,
    /// Fisher's z test against zero, as published.
    pub fisher_p_value: Option<f64>,
    /// The same test against `error_correlation`, not corrected for the number of pairs.
    pub p_value: Option<f64>,
    /// Whether `p_value` passes `alpha` after Bonferroni's correction.
    pub significant: bool,
    /// Whether the two share a border, where part of one may be counted in the other.
    pub touching: bool,
}

/// Whether one component peaks before another.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ShiftLag {
    pub components: [usize; 2],
    /// The mean peak time of the second less that of the first: positive when the first leads.
    pub lag_ms: f64,
    /// From the scatter of the trials or from the error of the two centres, whichever is greater.
    pub lag_se_ms: f64,
    /// The paired t test, as published, which takes the centres as exact. Null when the difference never varies.
    pub paired_p_value: Option<f64>,
    /// The t test with `lag_se_ms`, not corrected for the number of pairs.
    pub p_value: Option<f64>,
    /// Whether `p_value` passes `alpha` after Bonferroni's correction.
    pub significant: bool,
}

fn passes(p_value: Option<f64>, alpha: f64, components: usize) -> bool {
    p_value.is_some_and(|p_value| p_value * pair_count(components) as f64 <= alpha)
}

/// `shifts_ms` is (trial, component), and `error_covariance` that of its errors.
pub fn correlations(
    shifts_ms: ArrayView2<f64>,
    error_covariance: ArrayView2<f64>,
    alpha: f64,
    touching: impl Fn([usize; 2]) -> bool,
) -> Vec<ShiftCorrelation> {
    let (trials, count) = (shifts_ms.nrows() as f64, shifts_ms.ncols());
    let covariance = gram((&shifts_ms - &(shifts_ms.sum_axis(Axis(0)) / trials)).t()) / (trials - 1.0);
    let correlation = |[i, j]: [usize; 2]| {
        let varies = covariance[[i, i]].min(covariance[[j, j]]) > 1e-18;
        let correlation =
            varies.then(|| (covariance[[i, j]] / (covariance[[i, i]] * covariance[[j, j]]).sqrt()).clamp(-1.0, 1.0));
        // Errors cannot be more than all of the variance.
        let variance = |k: usize| covariance[[k, k]].max(error_covariance[[k, k]]);
        let error_correlation = error_covariance[[i, j]] / (variance(i) * variance(j)).sqrt();
        // The null is a covariance, so as a correlation it varies with the sample's variances, which widens z.
        let against = |null: f64| {
            let se = (1.0 + null * null).sqrt() / (1.0 - null * null) / (trials - 3.0).sqrt();
            correlation.map(|found| normal_beyond((found.atanh() - null.atanh()) / se))
        };
        let p_value = against(error_correlation);
        ShiftCorrelation {
            components: [i, j],
            correlation,
            error_correlation,
            fisher_p_value: against(0.0),
            p_value,
            significant: passes(p_value, alpha, count),
            touching: touching([i, j]),
        }
    };
    pairs(count).map(correlation).collect()
}

/// `peak_times_ms` is (trial, component), and `centre_errors_ms` holds replicates of the error of their means.
pub fn lags(peak_times_ms: ArrayView2<f64>, centre_errors_ms: ArrayView2<f64>, alpha: f64) -> Vec<ShiftLag> {
    let (trials, count) = (peak_times_ms.nrows() as f64, peak_times_ms.ncols());
    let replicates = centre_errors_ms.nrows() as f64;
    let lag = |[i, j]: [usize; 2]| {
        let differences = &peak_times_ms.column(j) - &peak_times_ms.column(i);
        let (lag_ms, paired_se_ms) = (differences.sum() / trials, differences.std(1.0) / trials.sqrt());
        let of_centres = (&centre_errors_ms.column(j) - &centre_errors_ms.column(i)).pow2().sum() / replicates;
        let lag_se_ms = paired_se_ms.max(of_centres.sqrt());
        let test = |se_ms: f64, freedom: f64| (se_ms > 1e-9).then(|| student_beyond(lag_ms / se_ms, freedom));
        let p_value = test(lag_se_ms, replicates.min(trials - 1.0));
        ShiftLag {
            components: [i, j],
            lag_ms,
            lag_se_ms,
            paired_p_value: test(paired_se_ms, trials - 1.0),
            p_value,
            significant: passes(p_value, alpha, count),
        }
    };
    pairs(count).map(lag).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn independent_shifts_with_shared_errors_keep_the_level_of_both_tests() {
        let mixing = array![[0.8, 0.0], [0.5, 0.6]];
        let mut rejected = [0; 3];
        for run in 0..2000 {
            let shifts_ms =
                normal((60, 2), &mut seeded(run, 0)) + normal((60, 2), &mut seeded(run, 1)).dot(&mixing.t());
            let found = &correlations(shifts_ms.view(), gram(mixing.view()).view(), 0.05, |_| false)[0];
            let calls = [
                found.significant,
                lags(shifts_ms.view(), Array2::zeros((48, 2)).view(), 0.05)[0].significant,
                found.fisher_p_value.unwrap() < 0.05,
            ];
            rejected.iter_mut().zip(calls).for_each(|(count, call)| *count += usize::from(call));
        }
        assert!(
            (70..130).contains(&rejected[0]) && (70..130).contains(&rejected[1]) && rejected[2] > 600,
            "{rejected:?}"
        );
    }

    #[test]
    fn an_error_of_the_centres_is_not_taken_for_a_lag() {
        let found = (0..1000).map(|run| {
            let errors_ms = normal((49, 2), &mut seeded(run, 0));
            let peak_times_ms = normal((100, 2), &mut seeded(run, 1)) + errors_ms.row(48);
            lags(peak_times_ms.view(), errors_ms.slice(ndarray::s![..48, ..]), 0.05).remove(0)
        });
        let (paired, calibrated): (Vec<bool>, Vec<bool>) =
            found.map(|lag| (lag.paired_p_value.unwrap() < 0.05, lag.significant)).unzip();
        let [paired, calibrated] = [paired, calibrated].map(|calls| calls.into_iter().filter(|&call| call).count());
        assert!(paired > 700 && (30..75).contains(&calibrated), "{paired}, {calibrated}");
    }

    #[test]
    fn shifts_that_never_vary_give_null_and_not_nan() {
        let shifts_ms = Array2::from_elem((9, 2), 0.1);
        assert!(correlations(shifts_ms.view(), Array2::eye(2).view(), 0.05, |_| false)[0].correlation.is_none());
        assert!(lags(shifts_ms.view(), Array2::zeros((48, 2)).view(), 0.05)[0].p_value.is_none());
    }
}
