//! The paper's model: the LFP's covariance is Ks ⊗ Kt + diag(noise) ⊗ I.

mod estimate;
mod fit;
mod guess;
mod likelihood;
mod objective;
mod parameters;
mod segments;
mod sums;
mod workload;

use ndarray::Array1;

pub(super) use fit::{Searched, check, fit, memory_bytes};
pub use workload::with_likelihood;

use super::kernels::Component;
use super::layout::Layout;
use super::modes::ModeBand;
use super::space::Space;
use crate::domain::{ComponentSpec, ModelSpec, Parameter, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct Separable {
    pub space: Space,
    pub components: Vec<Component>,
}

impl Separable {
    pub fn fixed(spec: &ModelSpec, layout: &Layout) -> Result<Self> {
        parameters::Parameters::new(spec, layout, parameters::ANY_TIME)?.fixed_process()
    }

    /// Temporal modes of these variances, which rounding may have left just below zero.
    pub fn modes(&self, variances: Array1<f64>) -> ModeBand<'_> {
        let (signal, noise) = (variances.mapv(|variance| variance.max(0.0)), Array1::ones(variances.len()));
        ModeBand { modes: 0..variances.len(), space: &self.space, signal, noise }
    }

    /// Adds this family's own fields to a spec.
    pub fn complete(&self, spec: ModelSpec) -> ModelSpec {
        let component = |component: &Component| ComponentSpec {
            name: component.name.clone(),
            kernel: component.kernel,
            lengthscale_ms: Some(Parameter::Fixed(component.lengthscale_ms)),
            variance: Some(Parameter::Fixed(component.variance)),
            frequency_hz: component.frequency_hz.map(Parameter::Fixed),
        };
        ModelSpec {
            lengthscales_um: Some(
                self.space.lengthscales_um.iter().map(|&scale| Some(Parameter::Fixed(scale))).collect(),
            ),
            components: Some(self.components.iter().map(component).collect()),
            ..spec
        }
    }
}
