//! The paper's model: the LFP's covariance is Ks ⊗ Kt + diag(noise) ⊗ I.

use ndarray::Array1;

use crate::domain::{ComponentSpec, ModelSpec, Parameter};
use crate::gp::parts::field::Field;
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::kernels::Component;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::space::Space;

#[derive(Clone, Debug, PartialEq)]
pub struct Separable {
    pub space: Space,
    pub components: Vec<Component>,
}

impl Separable {
    pub fn footprint(&self) -> Footprint {
        Footprint { is_separable: true, ..Footprint::of(&[&Field::plain(self.space.clone())]) }
    }

    /// Temporal modes of these variances, which rounding may have left just below zero.
    pub fn modes(&self, variances: Array1<f64>) -> ModeBand {
        let (signal, noise) = (variances.mapv(|variance| variance.max(0.0)), Array1::ones(variances.len()));
        ModeBand { modes: 0..variances.len(), field: Field::plain(self.space.clone()), signal, noise }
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
