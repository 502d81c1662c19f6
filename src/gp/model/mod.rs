//! A model with a number for every parameter.

pub mod draw;
pub mod parameters;
pub mod separable;
pub mod spectral;

use ndarray::Array2;

use self::parameters::{ANY_TIME, Parameters};
use self::separable::Separable;
use self::spectral::{COMPONENTS, Spectral};
use crate::domain::{Family, ForwardKind, ModelSpec, Parameter, Reference, Result};
use crate::gp::parts::cosines::cosine_basis;
use crate::gp::parts::forward::Forward;
use crate::gp::parts::kernels::lag_covariances;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::noise::Noise;
use crate::gp::parts::prior::not_a_number;
use crate::gp::parts::space::Space;
use crate::numerics::toeplitz::diagonalise;

#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(super) reference: Reference,
    pub(super) noise: Noise,
    pub(super) process: Process,
}

/// The CSD's covariance.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Process {
    Separable(Separable),
    Spectral(Spectral),
}

impl Model {
    /// The model that `spec` gives in full, such as a fit's result.
    pub fn fixed(spec: &ModelSpec, layout: &Layout) -> Result<Self> {
        let process = match spec.asked_family()? {
            Some(Family::Spectral) => Process::Spectral(Spectral::fixed(spec, layout)?),
            _ => Process::Separable(Parameters::new(spec, layout, ANY_TIME)?.fixed_process()?),
        };
        let noise =
            Noise::fixed(spec.noise_variance.as_ref(), layout)?.ok_or_else(|| not_a_number("noise_variance"))?;
        Ok(Self { reference: spec.reference, noise, process })
    }

    /// The model as users write it, with numbers throughout.
    pub fn spec(&self) -> ModelSpec {
        let Space { forward, charge_balance, .. } = self.space();
        let common = ModelSpec {
            family: Some(self.family()),
            forward: Some(forward.kind),
            reference: self.reference,
            conductivity_s_per_m: Some(forward.conductivity_s_per_m),
            radius_um: forward.kind.has_radius().then_some(Parameter::Fixed(forward.radius_um)),
            gap_um: forward.gap_um,
            centered: forward.kind == ForwardKind::Slab && forward.gap_um.is_none(),
            domain_um: Some(forward.domain_um.clone()),
            charge_balance: *charge_balance,
            noise_variance: Some(self.noise.spec()),
            ..ModelSpec::default()
        };
        match &self.process {
            Process::Separable(process) => process.complete(common),
            Process::Spectral(process) => process.complete(common),
        }
    }

    pub fn family(&self) -> Family {
        match self.process {
            Process::Separable(_) => Family::Separable,
            Process::Spectral(_) => Family::Spectral,
        }
    }

    pub fn forward(&self) -> &Forward {
        &self.space().forward
    }

    fn space(&self) -> &Space {
        match &self.process {
            Process::Separable(process) => &process.space,
            Process::Spectral(process) => &process.bands[0].0,
        }
    }

    /// The names that `csd.NAME` and `lfp.NAME` take.
    pub fn component_names(&self) -> Vec<&str> {
        match &self.process {
            Process::Separable(process) => process.components.iter().map(|component| component.name.as_str()).collect(),
            Process::Spectral(_) => COMPONENTS.to_vec(),
        }
    }

    /// Refuses a sampling rate that the model does not cover.
    pub fn check_rate(&self, rate_hz: f64) -> Result<()> {
        match &self.process {
            Process::Separable(_) => Ok(()),
            Process::Spectral(process) => process.check_rate(rate_hz),
        }
    }

    /// An orthonormal (sample, mode) basis in which a window's modes are independent, and their variances.
    pub(super) fn temporal_modes(&self, step_ms: f64, samples: usize) -> Result<(Array2<f64>, Vec<ModeBand<'_>>)> {
        match &self.process {
            Process::Separable(process) => {
                let (values, basis) = diagonalise(&lag_covariances(&process.components, step_ms, samples))?;
                Ok((basis, vec![process.modes(values)]))
            }
            Process::Spectral(process) => Ok((cosine_basis(samples), process.modes(1000.0 / step_ms, samples)?)),
        }
    }

    /// How far in time a sample's influence on a component stays above `level`.
    pub(super) fn reach_ms(&self, level: f64) -> f64 {
        match &self.process {
            Process::Separable(process) => {
                process.components.iter().map(|component| component.reach_ms(level)).fold(0.0, f64::max)
            }
            Process::Spectral(process) => process.reach_ms(level),
        }
    }

    /// The factor on every standard deviation.
    pub(super) fn interval_scale(&self) -> f64 {
        match &self.process {
            Process::Separable(_) => 1.0,
            Process::Spectral(process) => process.interval_scale,
        }
    }
}

/// The names that `csd.NAME` and `lfp.NAME` will take once `spec` is fitted.
pub fn component_names(spec: &ModelSpec) -> Vec<&str> {
    let names =
        spec.components.as_ref().map(|components| components.iter().map(|component| component.name.as_str()).collect());
    names.unwrap_or_else(|| COMPONENTS.to_vec())
}
