//! Minus the log posterior, over the logarithms of the free parameters.

use ndarray::{Array1, Array2, s};

use super::likelihood::{self, Factors};
use super::segments::Group;
use crate::domain::{Error, Reference, Result};
use crate::gp::model::parameters::{Parameters, Role};
use crate::gp::model::separable::Separable;
use crate::gp::parts::kernels::lag_covariances;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::{gain, mean_variance};
use crate::gp::parts::noise::{Noise, add_pooling_prior};
use crate::gp::parts::prior::{Density, LogDensity};
use crate::numerics::linalg::rotated;
use crate::numerics::optimize::Evaluation;

/// Noise is held at or above this share of the signal's variance, below which rounding would decide the result.
pub const NOISE_FLOOR: f64 = 1e-10;

#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub parameters: &'a Parameters,
    /// Of each free slot.
    pub priors: &'a [Density],
    pub layout: &'a Layout,
    pub reference: Reference,
    pub step_ms: f64,
    /// The mean square of the LFP, of which variances are shares.
    pub lfp_variance: f64,
    /// The noise slot stands for one coordinate for each channel.
    pub noise_by_channel: bool,
}

/// The parameters at one point of the search.
pub struct Point {
    pub process: Separable,
    pub noise: Noise,
    /// The derivatives of the log parameters by the search's coordinates, in which variances are shares.
    pub jacobian: Array2<f64>,
    pub factors: Factors,
}

impl Objective<'_> {
    /// The free slot behind each coordinate.
    pub fn coordinates(&self) -> Vec<(Role, [f64; 2])> {
        let copies =
            |role: Role| if role == Role::Noise && self.noise_by_channel { self.layout.channels.len() } else { 1 };
        let each =
            self.parameters.free().map(|(slot, _, bounds)| vec![(slot.role, bounds.map(f64::ln)); copies(slot.role)]);
        each.flatten().collect()
    }

    pub fn point(&self, logs: &Array1<f64>, samples: usize) -> Result<Point> {
        let mut process = self.parameters.process(logs.iter().map(|log| log.exp()));
        let free: Vec<_> = self.parameters.free().map(|(slot, ..)| slot).collect();
        let spatial: Vec<usize> = free
            .iter()
            .filter_map(|slot| if let Role::Spatial(index) = slot.role { Some(index) } else { None })
            .collect();
        let (spatial, spatial_slopes) = process.space.with_slopes(self.layout.electrodes_um.view(), &spatial)?;
        let gain = gain(&spatial, self.reference)?;

        let mut jacobian = Array2::eye(logs.len());
        let mut noise = self.parameters.fixed_noise.clone();
        for (coordinate, slot) in free.iter().enumerate() {
            match slot.role {
                Role::Temporal(component, _) if slot.is_share => {
                    process.components[component].variance *= self.lfp_variance / gain;
                    for (index, slope) in spatial_slopes.iter().enumerate() {
                        jacobian[[coordinate, index]] = -mean_variance(slope, self.reference) / gain;
                    }
                }
                Role::Noise => {
                    let values =
                        logs.slice(s![coordinate..]).exp() * if slot.is_share { self.lfp_variance } else { 1.0 };
                    noise = Some(Noise::estimated(&values.to_vec(), self.layout));
                }
                _ => {}
            }
        }
        let mut noise = noise.ok_or_else(|| Error::internal("the noise is neither fixed nor estimated"))?;
        if self.parameters.fixed_noise.is_some() {
            let signal = gain * process.components.iter().map(|component| component.variance).sum::<f64>();
            let estimated = free.iter().any(|slot| slot.role != Role::Noise);
            noise = noise.at_least(NOISE_FLOOR * if estimated { self.lfp_variance } else { signal });
        }

        let lag_slopes =
            free.iter().filter_map(|slot| self.lag_slope(&process, slot.role, samples)).collect::<Vec<_>>();
        let factors = Factors {
            spatial,
            lags: lag_covariances(&process.components, self.step_ms, samples),
            noise: noise.in_use(self.layout),
            noise_parameters: logs.len() - spatial_slopes.len() - lag_slopes.len(),
            reference: self.reference,
            spatial_slopes,
            lag_slopes,
        };
        Ok(Point { process, noise, jacobian, factors })
    }

    fn lag_slope(&self, process: &Separable, role: Role, samples: usize) -> Option<Vec<f64>> {
        let Role::Temporal(component, field) = role else { return None };
        Some((0..samples).map(|lag| process.components[component].slopes(lag as f64 * self.step_ms)[field]).collect())
    }

    /// Minus the log prior.
    pub fn penalty(&self, logs: &Array1<f64>) -> Evaluation {
        let mut total = Evaluation::zero(logs.len());
        for (first, ((slot, ..), prior)) in self.parameters.free().zip(self.priors).enumerate() {
            // With noise by channel, the slot's prior is on their geometric mean.
            let own = first..if slot.role == Role::Noise { logs.len() } else { first + 1 };
            let count = own.len() as f64;
            let LogDensity { value, slope, bend } =
                prior.log_density((logs.slice(s![own.clone()]).sum() / count).exp());
            total.cost -= value;
            total.gradient.slice_mut(s![own.clone()]).fill(-slope / count);
            total.curvature.slice_mut(s![own.clone(), own.clone()]).fill(bend / (count * count));
            if own.len() > 1 {
                add_pooling_prior(&mut total, logs, first);
            }
        }
        total
    }

    pub fn evaluate(&self, logs: &Array1<f64>, groups: &[Group]) -> Result<Evaluation> {
        let Point { jacobian, factors, .. } =
            self.point(logs, groups.iter().map(|group| group.length).max().unwrap_or(1))?;
        let (data, prior) = (likelihood::evaluate(&factors, groups)?, self.penalty(logs));
        let total = Evaluation {
            cost: data.cost + prior.cost,
            gradient: data.gradient.dot(&jacobian) + prior.gradient,
            curvature: rotated(data.curvature.view(), jacobian.view()) + prior.curvature,
        };
        total.finite()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::gp::model::{Model, Process};
    use crate::gp::tests::{Example, line, separable, spec};
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::{assert_close, assert_gradient};

    #[test]
    fn gradients_match_finite_differences_and_the_information_matches_their_change() {
        let components = json!([
            {"name": "a", "kernel": "squared_exponential", "frequency_hz": {"range": [20, 80]}},
            {"name": "b", "kernel": "exponential", "variance": {"range": [0.1, 1]}},
            {"name": "c", "kernel": "matern32"},
            {"name": "d", "kernel": "matern52", "variance": 0.1}]);
        let request = spec(json!({"components": components}));
        for (reference, noise_by_channel) in
            [(Reference::Absolute, false), (Reference::Free, false), (Reference::Free, true)]
        {
            let example = Example::new(separable(), line(5), [3, 9], 1);
            let layout = &example.layout;
            let parameters = &Parameters::new(&request, layout, example.time).unwrap();
            let priors = &parameters.priors().unwrap();
            let objective =
                Objective { parameters, priors, layout, reference, step_ms: 1.0, lfp_variance: 1e4, noise_by_channel };
            let typical: Vec<f64> = priors.iter().map(|prior| prior.typical().ln()).collect();
            let count = objective.coordinates().len();
            let point = Array1::from_shape_fn(count, |index| typical[index.min(typical.len() - 1)])
                + 0.3 * normal(count, &mut seeded(1, 0));
            let groups = Group::whole(&example.lfp, true).unwrap();
            let at = |logs: &[f64]| objective.evaluate(&logs.to_vec().into(), &groups).unwrap();
            let logs = point.to_vec();
            assert_gradient(|logs| at(logs).cost, &logs, &at(&logs).gradient.to_vec(), 1e-5);

            // Under data from the model at that point, the expected curvature is the mean of the real one.
            let Point { process, noise, .. } = objective.point(&point, 1).unwrap();
            let model = Model { reference, noise, process: Process::Separable(process), reporting: Default::default() };
            let many = Example::new(serde_json::to_value(model.spec()).unwrap(), line(5), [20_000, 9], 2);
            let groups = Group::whole(&many.lfp, true).unwrap();
            let at = |logs: &Array1<f64>| objective.evaluate(logs, &groups).unwrap();
            let (here, step) = (at(&point), 1e-4 * normal(count, &mut seeded(1, 1)));
            assert_close(&(at(&(&point + &step)).gradient - &here.gradient), &here.curvature.dot(&step), 0.05);
        }
    }
}
