//! The separable model's parameters: which are fixed, and the priors of the rest.

use super::separable::Separable;
use crate::domain::{ComponentSpec, Error, Kernel, ModelSpec, NoiseSpec, Parameter, Result, TimeAxis};
use crate::gp::parts::kernels::Component;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::noise::Noise;
use crate::gp::parts::prior::{Defaults, Density, Prior, Setting, Spread, not_a_number, require_ordinary};
use crate::gp::parts::space::Space;

const MAX_COMPONENTS: usize = 16;
/// Limits on a variance's share of the LFP's. The least keeps the noise well above the signal's rounding error.
const SHARE_BOUNDS: [f64; 2] = [1e-9, 100.0];
/// Stands in for the time axis where no prior is needed.
pub const ANY_TIME: TimeAxis = TimeAxis { start_ms: 0.0, sampling_rate_hz: 1000.0, samples: 100 };

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The radius (0), or the length scale of an axis (from 1).
    Spatial(usize),
    /// A component's length scale (0), variance (1) or frequency (2).
    Temporal(usize, usize),
    Noise,
}

#[derive(Clone, Debug)]
pub struct Slot {
    pub role: Role,
    pub setting: Setting,
    /// The setting is of a variance's share of the LFP's, not of the variance itself.
    pub is_share: bool,
}

/// Every parameter, in the order spatial, temporal, noise. Fixed noise has no slot.
#[derive(Clone, Debug)]
pub struct Parameters {
    pub slots: Vec<Slot>,
    pub fixed_noise: Option<Noise>,
    /// All but the numbers that the slots give.
    pub template: Separable,
}

impl Parameters {
    pub fn new(spec: &ModelSpec, layout: &Layout, time: TimeAxis) -> Result<Self> {
        let plain = |role: Role, setting: Setting| Slot { role, setting, is_share: false };
        let (spatial, space) = layout.spatial_settings(spec, Defaults::radius(layout.spread()?))?;
        let mut slots: Vec<Slot> =
            spatial.into_iter().enumerate().map(|(index, setting)| plain(Role::Spatial(index), setting)).collect();

        let specs = spec.components.clone().unwrap_or_else(default_components);
        require_sound(&specs)?;
        let spread = Spread { least: time.step_ms(), greatest: time.step_ms() * (time.samples - 1) as f64 };
        let in_time = Defaults::lengthscale(spread, spread);
        for (index, component) in specs.iter().enumerate() {
            let name = |field: &str| format!("components[{index}].{field}");
            slots.push(plain(
                Role::Temporal(index, 0),
                Setting::new(&name("lengthscale_ms"), component.lengthscale_ms, in_time)?,
            ));
            slots.push(variance_slot(&name("variance"), Role::Temporal(index, 1), component.variance, 2.0)?);
            let setting = match component.frequency_hz {
                None => continue,
                Some(Parameter::Fixed(0.0)) => Setting::Fixed(0.0),
                Some(Parameter::Fixed(value)) => Setting::Fixed(require_ordinary(&name("frequency_hz"), value)?),
                Some(Parameter::Estimated(prior)) => Setting::under(&name("frequency_hz"), prior, prior.range)?,
            };
            slots.push(plain(Role::Temporal(index, 2), setting));
        }

        let fixed_noise = Noise::fixed(spec.noise_variance.as_ref(), layout)?;
        if fixed_noise.is_none() {
            let given = if let Some(NoiseSpec::Estimated(prior)) = spec.noise_variance {
                Some(Parameter::Estimated(prior))
            } else {
                None
            };
            slots.push(variance_slot("noise_variance", Role::Noise, given, 0.5)?);
        }
        let component = |spec: ComponentSpec| Component {
            name: spec.name,
            kernel: spec.kernel,
            lengthscale_ms: 1.0,
            variance: 1.0,
            frequency_hz: None,
        };
        Ok(Self {
            slots,
            fixed_noise,
            template: Separable { space, components: specs.into_iter().map(component).collect() },
        })
    }

    /// The slots to be estimated, with their priors and bounds.
    pub fn free(&self) -> impl Iterator<Item = (&Slot, Prior, [f64; 2])> {
        self.slots.iter().filter_map(|slot| match slot.setting {
            Setting::Estimated { prior, bounds } => Some((slot, prior, bounds)),
            Setting::Fixed(_) => None,
        })
    }

    /// The density of each of those.
    pub fn priors(&self) -> Result<Vec<Density>> {
        self.free().map(|(_, prior, _)| prior.solve()).collect()
    }

    /// The process with these values in its free slots, in order. Shares are left as they are.
    pub fn process(&self, mut values: impl Iterator<Item = f64>) -> Separable {
        let mut process = self.template.clone();
        let Separable { space: Space { forward, lengthscales_um, .. }, components } = &mut process;
        for slot in &self.slots {
            let value =
                if let Setting::Fixed(value) = slot.setting { value } else { values.next().unwrap_or(f64::NAN) };
            match slot.role {
                Role::Spatial(0) => forward.radius_um = value,
                Role::Spatial(axis) => lengthscales_um[axis - 1] = value,
                Role::Temporal(index, 0) => components[index].lengthscale_ms = value,
                Role::Temporal(index, 1) => components[index].variance = value,
                Role::Temporal(index, _) => components[index].frequency_hz = Some(value),
                Role::Noise => {}
            }
        }
        process
    }

    pub fn fixed_process(&self) -> Result<Separable> {
        match self.free().find(|(slot, ..)| slot.role != Role::Noise) {
            Some((slot, ..)) => Err(not_a_number(&slot.role.name(&self.template))),
            None => Ok(self.process(std::iter::empty())),
        }
    }
}

impl Role {
    /// The parameter's name in `standard_errors` and `at_bound`.
    pub fn name(self, process: &Separable) -> String {
        match self {
            Self::Spatial(0) => "radius_um".into(),
            Self::Spatial(axis) => format!("lengthscales_um[{}]", axis - 1),
            Self::Temporal(index, field) => {
                format!("{}.{}", process.components[index].name, ["lengthscale_ms", "variance", "frequency_hz"][field])
            }
            Self::Noise => "noise_variance".into(),
        }
    }
}

fn variance_slot(name: &str, role: Role, given: Option<Parameter>, share_sd: f64) -> Result<Slot> {
    let setting = match given {
        None => Setting::Estimated { prior: Prior::HalfNormal { sd: share_sd }, bounds: SHARE_BOUNDS },
        Some(Parameter::Fixed(0.0)) => Setting::Fixed(0.0),
        Some(Parameter::Fixed(value)) => Setting::Fixed(require_ordinary(name, value)?),
        Some(Parameter::Estimated(prior)) => {
            Setting::under(name, prior, [1e-3 * prior.range[0], 1e3 * prior.range[1]])?
        }
    };
    Ok(Slot { role, setting, is_share: given.is_none() })
}

fn default_components() -> Vec<ComponentSpec> {
    let component = |name: &str, kernel| ComponentSpec {
        name: name.into(),
        kernel,
        lengthscale_ms: None,
        variance: None,
        frequency_hz: None,
    };
    vec![component("slow", Kernel::SquaredExponential), component("fast", Kernel::Exponential)]
}

fn require_sound(components: &[ComponentSpec]) -> Result<()> {
    if !(1..=MAX_COMPONENTS).contains(&components.len()) {
        return Err(Error::invalid(format!(
            "model.components has {} entries; give from 1 to {MAX_COMPONENTS}",
            components.len()
        )));
    }
    if components.iter().all(|component| component.variance == Some(Parameter::Fixed(0.0))) {
        return Err(Error::invalid(
            "model.components all have a variance of 0, which leaves no CSD; give one a variance above zero",
        ));
    }
    for (index, ComponentSpec { name, .. }) in components.iter().enumerate() {
        let plain =
            (1..=32).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        if !plain || components[..index].iter().any(|earlier| earlier.name == *name) {
            return Err(Error::invalid(format!(
                "model.components[{index}].name is {name:?}; give each component its own name of 1 to 32 letters, digits, _ and -"
            )));
        }
    }
    Ok(())
}
