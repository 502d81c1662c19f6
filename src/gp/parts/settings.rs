//! The spatial settings of a model on a probe: its forward model and domain, and how its radius and length scales are set.

use super::forward::Forward;
use super::layout::Layout;
use super::prior::{Defaults, Setting, Spread, require_ordinary};
use super::space::Space;
use crate::domain::{Error, ForwardKind, ModelSpec, Result, ranges};

/// How far the default domain reaches past the outer contacts.
const MARGIN_UM: f64 = 200.0;
/// A side of the domain is at most this many length scales long, for each number of dimensions. It bounds the work.
const MOST_SCALES: [f64; 3] = [2000.0, 1000.0, 40.0];

impl Layout {
    /// The forward model that `spec` describes, with this radius.
    pub fn forward(&self, spec: &ModelSpec, radius_um: f64) -> Result<Forward> {
        let (kind, slab) = (self.kind, self.kind == ForwardKind::Slab);
        let foreign = [
            ("radius_um", spec.radius_um.is_some() && !kind.has_radius()),
            ("radius_range_um", spec.radius_range_um.is_some() && !kind.has_radius()),
            ("centered", spec.centered && (!slab || spec.two_sided)),
            ("two_sided", spec.two_sided && !slab),
            ("gap_um", spec.gap_um.is_some() && (!slab || spec.centered || spec.two_sided)),
        ];
        if let Some((name, _)) = foreign.iter().find(|(_, given)| *given) {
            let placed = match (slab, spec.two_sided, spec.centered) {
                (true, true, _) => "two_sided ",
                (true, _, true) => "centered ",
                _ => "",
            };
            return Err(Error::invalid(format!(
                "model.{name} has no meaning for a {placed}{}; leave it out",
                kind.name()
            )));
        }
        let gap_um = spec.gap_um.unwrap_or(10.0);
        if !(0.0..=1e4).contains(&gap_um) {
            return Err(Error::invalid(format!("model.gap_um is {gap_um}; give a distance from 0 to 10,000")));
        }
        Ok(Forward {
            kind,
            conductivity_s_per_m: require_ordinary("conductivity_s_per_m", spec.conductivity_s_per_m.unwrap_or(0.3))?,
            radius_um,
            gap_um: (slab && !spec.centered && !spec.two_sided).then_some(gap_um),
            two_sided: spec.two_sided,
            domain_um: self.domain_um(spec.domain_um.as_deref())?,
        })
    }

    fn domain_um(&self, given: Option<&[[f64; 2]]>) -> Result<Vec<[f64; 2]>> {
        let Some(domain_um) = given else {
            let sides = ranges(self.frame.to_local(self.contacts_um().view()).view());
            return Ok(sides.iter().map(|[low, high]| [low - MARGIN_UM, high + MARGIN_UM]).collect());
        };
        self.require_one_for_each_axis("domain_um", domain_um.len())?;
        let used = ranges(self.electrodes_um.view());
        let holds = |(&[low, high], &[first, last]): (&[f64; 2], &[f64; 2])| {
            low <= first + 1e-6 && last - 1e-6 <= high && (1e-3..1e9).contains(&(high - low))
        };
        if !domain_um.iter().zip(&used).all(holds) {
            return Err(Error::invalid(format!(
                "model.domain_um is {domain_um:?} but the electrodes span {used:?} µm along the model's axes; \
                 give a [low, high] for each axis that holds them, or leave it out"
            )));
        }
        Ok(domain_um.to_vec())
    }

    pub fn require_one_for_each_axis(&self, name: &str, count: usize) -> Result<()> {
        if count == self.kind.dimensions() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "model.{name} has {count} entries; a {} needs {}, one for each of its axes",
            self.kind.name(),
            self.kind.dimensions()
        )))
    }

    /// How the radius is set. A volume has none, and holds it at 1.
    pub fn radius_setting(&self, spec: &ModelSpec, defaults: Defaults) -> Result<Setting> {
        if !self.kind.has_radius() {
            return Ok(Setting::Fixed(1.0));
        }
        let setting = Setting::new("radius_um", spec.radius_um, defaults)?;
        let greatest = if let Setting::Estimated { bounds, .. } = setting { bounds[1] } else { setting.least() };
        if spec.radius_um.is_some() && (setting.least() < 0.01 || greatest > 1e7) {
            return Err(Error::invalid(format!(
                "model.radius_um would range from {} to {greatest}; keep it from 0.01 to 1e7 µm, and check its unit",
                setting.least()
            )));
        }
        Ok(setting)
    }

    /// How the radius and each length scale are set, and the field with each at its least.
    pub fn spatial_settings(&self, spec: &ModelSpec, radius: Defaults) -> Result<(Vec<Setting>, Space)> {
        let mut settings = vec![self.radius_setting(spec, radius)?];
        let defaults = self.lengthscale_defaults(&self.forward(spec, settings[0].least())?)?;
        let given = spec.lengthscales_um.clone().unwrap_or_else(|| vec![None; defaults.len()]);
        self.require_one_for_each_axis("lengthscales_um", given.len())?;
        for (axis, (given, defaults)) in given.into_iter().zip(defaults).enumerate() {
            settings.push(Setting::new(&format!("lengthscales_um[{axis}]"), given, defaults)?);
        }
        let space = self.space(spec, settings[0].least(), settings[1..].iter().map(Setting::least).collect())?;
        Ok((settings, space))
    }

    /// The default prior and bounds of the length scale along each axis.
    fn lengthscale_defaults(&self, forward: &Forward) -> Result<Vec<Defaults>> {
        let whole = self.spread()?;
        let defaults = |axis: usize| {
            let own = self.spread_along(axis..axis + 1).unwrap_or(whole);
            let own = Spread { least: own.least.max(0.25 * whole.least), ..own };
            let Defaults { range, bounds: [low, high] } = Defaults::lengthscale(own, whole);
            let low = low.max(least_lengthscale_um(forward, axis));
            Defaults { range, bounds: [low, high.max(2.0 * low)] }
        };
        Ok((0..self.kind.dimensions()).map(defaults).collect())
    }

    /// The field that `spec` describes, with this radius and these length scales.
    pub fn space(&self, spec: &ModelSpec, radius_um: f64, lengthscales_um: Vec<f64>) -> Result<Space> {
        let forward = self.forward(spec, radius_um)?;
        self.require_one_for_each_axis("lengthscales_um", lengthscales_um.len())?;
        for (axis, &scale_um) in lengthscales_um.iter().enumerate() {
            let least_um = least_lengthscale_um(&forward, axis);
            if !(least_um * (1.0 - 1e-9)..=1e7).contains(&scale_um) {
                return Err(Error::invalid(format!(
                    "model.lengthscales_um[{axis}] would be {scale_um}; on a domain of {:?} µm it must stay from \
                     {least_um} to 1e7 µm, so raise it or its lower bound, or shrink domain_um",
                    forward.domain_um[axis]
                )));
            }
        }
        Ok(Space { forward, lengthscales_um, charge_balance: spec.charge_balance })
    }
}

pub fn least_lengthscale_um(forward: &Forward, axis: usize) -> f64 {
    let lengths = forward.domain_um.iter().map(|[low, high]| high - low);
    let by_side = (forward.domain_um[axis][1] - forward.domain_um[axis][0]) / MOST_SCALES[forward.domain_um.len() - 1];
    // A plane also holds at most 200² squares of a length scale each.
    if forward.domain_um.len() == 2 { by_side.max(lengths.product::<f64>().sqrt() / 200.0) } else { by_side }
}
