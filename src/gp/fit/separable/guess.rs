//! Where the restarts start.

use ndarray::{Array1, Array3, Axis, s};
use rand::RngExt;

use super::objective::Objective;
use crate::domain::Reference;
use crate::gp::model::parameters::Role;
use crate::gp::model::separable::Separable;
use crate::numerics::random::seeded;

/// What the data's own spectrum suggests.
pub struct Guess {
    noise_share: f64,
    /// The lag at which the correlation falls to 1/e.
    correlation_ms: f64,
}

impl Guess {
    pub fn new(sample: &Array3<f64>, objective: &Objective) -> Self {
        let mut sample = sample.clone();
        if objective.reference == Reference::Free {
            sample -= &(sample.sum_axis(Axis(1)) / sample.dim().1 as f64).insert_axis(Axis(1));
        }
        let length = sample.dim().2;
        let covariance = |lag: usize| {
            (&sample.slice(s![.., .., lag..]) * &sample.slice(s![.., .., ..length - lag])).mean().unwrap_or(0.0)
        };
        let mut lags = std::iter::successors(Some(1), |lag| Some(lag + 1 + lag / 2)).take_while(|&lag| lag < length);
        let variance = covariance(0);
        let lag = lags.find(|&lag| covariance(lag) < variance / std::f64::consts::E).unwrap_or(length);
        // What the fourth difference across neighbouring samples leaves is mostly noise.
        let rough = (0..4.min(length - 1)).fold(sample.clone(), |traces, _| traces.diff(1, Axis(2)));
        let noise_share = rough.pow2().mean().unwrap_or(0.0) / (300.0 * objective.lfp_variance);
        Self { noise_share: noise_share.clamp(1e-6, 0.3), correlation_ms: lag as f64 * objective.step_ms }
    }

    /// The first two starts spread the time scales about the data's, in either order. The others draw from the priors.
    pub fn start(&self, objective: &Objective, seed: u64, restart: usize) -> Array1<f64> {
        let generator = &mut seeded(seed, restart as u64);
        let Separable { components, .. } = &objective.parameters.template;
        let mut logs = Vec::new();
        for ((slot, _, [low, high]), prior) in objective.parameters.free().zip(objective.priors) {
            let jitter = if restart < 2 { 1.0 } else { generator.random_range(-1.5..1.5f64).exp() };
            let value = match slot.role {
                Role::Noise if slot.is_share => self.noise_share * jitter,
                Role::Temporal(..) if slot.is_share => jitter / components.len() as f64,
                Role::Temporal(component, 0) if restart < 2 => {
                    let rank = if restart == 0 { component } else { components.len() - 1 - component };
                    self.correlation_ms * 0.25f64.powf(rank as f64 - 0.25 * (components.len() - 1) as f64)
                }
                _ if restart < 2 => prior.typical(),
                _ => prior.draw(generator),
            };
            logs.push(value.clamp(low, high).ln());
        }
        logs.into()
    }
}
