//! What a request leaves to a spectral fit, and what is assumed in its place.

use super::ladder::Ladder;
use crate::domain::{Error, ForwardKind, ModelSpec, NoiseRule, NoiseSpec, Parameter, Result};
use crate::gp::model::spectral::Spectral;
use crate::gp::parts::forward::{ASSUMED_RADIUS_UM, Forward};
use crate::gp::parts::prior::{Defaults, Setting};
use crate::gp::search::task::Task;

pub struct Settings {
    /// With the radius that is given or assumed, or else the middle of its prior.
    pub forward: Forward,
    pub radius: Setting,
    pub ladder: Ladder,
    pub noise_by_channel: bool,
}

impl Settings {
    pub fn new(&Task { spec, layout, .. }: &Task) -> Result<Self> {
        if !matches!(spec.noise_variance, None | Some(NoiseSpec::Rule(_))) {
            return Err(Error::invalid(
                "the spectral family estimates the noise's spectrum, so model.noise_variance must be \"shared\" or \
                 \"per_channel\"; to fix it, use the separable family or post a whole fitted model",
            ));
        }
        Spectral::empty(spec)?;
        // A slab on one side would need twice the current for the same potentials.
        let is_unplaced =
            layout.kind == ForwardKind::Slab && spec.forward.is_none() && spec.gap_um.is_none() && !spec.centered;
        let spec = &ModelSpec {
            radius_um: spec.radius_um.or(layout.kind.has_radius().then_some(Parameter::Fixed(ASSUMED_RADIUS_UM))),
            two_sided: spec.two_sided || is_unplaced,
            ..spec.clone()
        };
        // Only a prior has the radius estimated, and then its own range sets the bounds.
        let usual = Defaults { range: [ASSUMED_RADIUS_UM; 2], bounds: [ASSUMED_RADIUS_UM; 2] };
        let radius = layout.spatial_settings(spec, usual)?.0[0];
        let radius_um = match radius {
            Setting::Fixed(radius_um) => radius_um,
            Setting::Estimated { prior, bounds } => prior.middle().clamp(bounds[0], bounds[1]),
        };
        let forward = layout.forward(spec, radius_um)?;
        let noise_by_channel = spec.noise_variance == Some(NoiseSpec::Rule(NoiseRule::PerChannel));
        Ok(Self { ladder: Ladder::new(spec, layout, &forward)?, forward, radius, noise_by_channel })
    }
}
