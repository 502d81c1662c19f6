//! A model with a number for every parameter.

pub mod bands;
pub mod draw;
pub mod parameters;
pub mod separable;
pub mod spectral;

use self::parameters::{ANY_TIME, Parameters};
use self::separable::Separable;
use self::spectral::{COMPONENTS, Spectral};
use crate::domain::{Error, Family, ForwardKind, ModelSpec, Parameter, Reference, Result, require_within};
use crate::gp::parts::cosines::CosineTransform;
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::forward::Forward;
use crate::gp::parts::kernels::lag_covariances;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::noise::Noise;
use crate::gp::parts::prior::not_a_number;
use crate::gp::parts::space::Space;
use crate::gp::parts::time_basis::{Eigenvectors, TimeBasis};
use crate::numerics::toeplitz::diagonalise;

#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(super) reference: Reference,
    pub(super) noise: Noise,
    pub(super) process: Process,
    pub(super) reporting: Reporting,
}

/// What shapes a model's results, and has no part in its likelihood.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reporting {
    /// The sd of the Gaussian in depth over which the CSD is averaged.
    pub resolution_um: f64,
    /// The least and greatest radius that intervals allow for. `None` takes the radius as known.
    pub radius_range_um: Option<[f64; 2]>,
}

impl Reporting {
    /// As `spec` gives it.
    pub fn new(spec: &ModelSpec) -> Result<Self> {
        if let Some([low, high]) =
            spec.radius_range_um.filter(|&[low, high]| !(1e-3 <= low && low <= high && high <= 1e8))
        {
            return Err(Error::invalid(format!(
                "model.radius_range_um is [{low}, {high}]; give the least radius and then the greatest, from 0.001 to 1e8 µm"
            )));
        }
        let resolution_um = require_resolution("model.resolution_um", spec.resolution_um.unwrap_or(0.0))?;
        Ok(Self { resolution_um, radius_range_um: spec.radius_range_um })
    }
}

pub fn require_resolution(name: &str, resolution_um: f64) -> Result<f64> {
    require_within(name, resolution_um, 0.0..=1e5)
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
        Ok(Self { reference: spec.reference(), noise, process, reporting: Reporting::new(spec)? })
    }

    /// The model as users write it, with numbers throughout.
    pub fn spec(&self) -> ModelSpec {
        let Space { forward, charge_balance, .. } = self.space();
        let common = ModelSpec {
            family: Some(self.family()),
            forward: Some(forward.kind),
            reference: Some(self.reference),
            conductivity_s_per_m: Some(forward.conductivity_s_per_m),
            radius_um: forward.kind.has_radius().then_some(Parameter::Fixed(forward.radius_um)),
            gap_um: forward.gap_um,
            radius_range_um: self.reporting.radius_range_um,
            resolution_um: Some(self.reporting.resolution_um),
            centered: forward.kind == ForwardKind::Slab && forward.gap_um.is_none() && !forward.two_sided,
            two_sided: forward.two_sided,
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

    pub fn footprint(&self) -> Footprint {
        match &self.process {
            Process::Separable(process) => process.footprint(),
            Process::Spectral(process) => Footprint::of(&Vec::from_iter(process.bands.iter().map(|band| &band.field))),
        }
    }

    fn space(&self) -> &Space {
        match &self.process {
            Process::Separable(process) => &process.space,
            Process::Spectral(process) => &process.bands[0].field.space,
        }
    }

    pub fn resolution_um(&self) -> f64 {
        self.reporting.resolution_um
    }

    pub fn with_resolution(mut self, resolution_um: f64) -> Self {
        self.reporting.resolution_um = resolution_um;
        self
    }

    /// The same for data whose offsets are already gone, as after a baseline.
    pub fn without_offsets(mut self) -> Self {
        if let Process::Spectral(process) = &mut self.process {
            process.offset_sd_uv = 0.0;
        }
        self
    }

    pub(super) fn offset_sd_uv(&self) -> f64 {
        match &self.process {
            Process::Separable(_) => 0.0,
            Process::Spectral(process) => process.offset_sd_uv,
        }
    }

    /// The model of the same potentials in a column of another radius. A thin layer's potential grows as the radius
    /// does, so the currents' sd is taken to fall as much.
    pub(super) fn with_radius(&self, radius_um: f64) -> Self {
        let (mut other, factor) = (self.clone(), (self.forward().radius_um / radius_um).powi(2));
        match &mut other.process {
            Process::Separable(process) => {
                process.space.forward.radius_um = radius_um;
                process.components.iter_mut().for_each(|component| component.variance *= factor);
            }
            Process::Spectral(process) => {
                process.bands.iter_mut().for_each(|band| band.field.space.forward.radius_um = radius_um);
                process.scale_currents(factor);
            }
        }
        other
    }

    /// What the CSD's size takes for granted, in one line.
    pub fn assumption(&self) -> Option<String> {
        let range =
            self.reporting.radius_range_um.map(|[low, high]| format!("; intervals allow for {low:.0} to {high:.0} µm"));
        Some(format!("{}{}", self.forward().assumption()?, range.unwrap_or_default()))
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

    /// The basis in which a window's modes are independent, and their variances.
    pub(super) fn temporal_modes(&self, step_ms: f64, samples: usize) -> Result<(TimeBasis, Vec<ModeBand>)> {
        match &self.process {
            Process::Separable(process) => {
                let (values, basis) = diagonalise(&lag_covariances(&process.components, step_ms, samples))?;
                Ok((TimeBasis::Eigenvectors(Box::new(Eigenvectors::new(basis))), vec![process.modes(values)]))
            }
            Process::Spectral(process) => {
                Ok((TimeBasis::Cosines(CosineTransform::new(samples)), process.modes(1000.0 / step_ms, samples)?))
            }
        }
    }

    /// Whether it is of the spectral family, with shapes.
    pub(super) fn is_mixture(&self) -> bool {
        matches!(&self.process, Process::Spectral(process) if process.bands.iter().any(|band| !band.field.shapes.is_empty()))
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
