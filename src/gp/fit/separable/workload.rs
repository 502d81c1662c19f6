//! The inner loop of a fit, laid open for `benches/estimator.rs`.

use ndarray::{Array1, Array3, ArrayView2};

use super::objective::Objective;
use super::segments::Group;
use crate::domain::{ModelSpec, Probe, Reference, Result, TimeAxis};
use crate::gp::model::parameters::Parameters;
use crate::gp::parts::layout::Layout;
use crate::gp::search::task::mean_square;

/// Hands `time` one evaluation of the default model's log posterior with its gradient and information.
pub fn with_likelihood<T>(
    lfp: &Array3<f64>,
    positions_um: ArrayView2<f64>,
    time: impl FnOnce(&dyn Fn() -> Result<f64>) -> T,
) -> Result<T> {
    let ((_, channels, samples), reference) = (lfp.dim(), Reference::Absolute);
    let layout = &Layout::new(&Probe::at(positions_um)?, &Vec::from_iter(0..channels), None)?;
    let parameters = &Parameters::new(&ModelSpec::default(), layout, TimeAxis::new(0.0, 1000.0, samples)?)?;
    let lfp_variance = mean_square(lfp, reference)?;
    let priors = &parameters.priors()?;
    let objective =
        Objective { parameters, priors, layout, reference, step_ms: 1.0, lfp_variance, noise_by_channel: false };
    let point: Array1<f64> = priors.iter().map(|prior| prior.typical().ln()).collect();
    let groups = Group::whole(lfp, true)?;
    Ok(time(&|| Ok(objective.evaluate(&point, &groups)?.cost)))
}
