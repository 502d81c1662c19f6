//! The trial average, with samples of its own noise.

use ndarray::{Array2, Array3, s};
use rand::RngExt;

use crate::domain::{Progress, Result, Traces, spans};
use crate::numerics::linalg::add_product;
use crate::numerics::random::seeded;
use crate::numerics::reshaped;

pub const REPLICATES: usize = 48;
/// Numbers read at once.
const READ_VALUES: usize = 1 << 19;

/// The average as (channel, time), and after it the replicates: averages of the trials' deviations from it under
/// random signs. Each has the covariance of the average's error, whatever the model says. The signs depend
/// only on the number of trials, so the replicates of simultaneous probes go together.
pub fn with_replicates(lfp: &dyn Traces, progress: Progress) -> Result<Array3<f64>> {
    let ([trials, channels, samples], mut generator) = (lfp.shape(), seeded(0, 0));
    let mut weights = Array2::from_elem((1 + REPLICATES, trials), 1.0 / trials as f64);
    for mut signs in weights.outer_iter_mut().skip(1) {
        signs.mapv_inplace(|_| if generator.random() { 1.0 } else { -1.0 });
        signs -= signs.sum() / trials as f64;
        signs /= (trials as f64 * (trials - 1) as f64).sqrt();
    }
    let mut sums = Array2::zeros((1 + REPLICATES, channels * samples));
    for part in spans(trials, READ_VALUES / (channels * samples)) {
        progress.report(part.start as f64 / trials as f64, "averaging");
        let block: Array2<f64> = reshaped(lfp.read(part.clone(), 0..samples)?, (part.len(), channels * samples));
        add_product(sums.view_mut(), 1.0, weights.slice(s![.., part]), block.view());
    }
    Ok(reshaped(sums, (1 + REPLICATES, channels, samples)))
}
