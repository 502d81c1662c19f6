//! The numbers of a forward model.

use crate::domain::ForwardKind;

/// (µA/mm³) × µm² / (S/m), in µV.
const TO_MICROVOLTS: f64 = 1e-3;

/// The radius that is assumed where none is given, as by the other methods of this field.
pub const ASSUMED_RADIUS_UM: f64 = 250.0;

/// A forward model with all its parameters. Positions are in the local coordinates of the electrodes' frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Forward {
    pub kind: ForwardKind,
    pub conductivity_s_per_m: f64,
    /// The cylinder's radius or the slab's thickness. The volume has none.
    pub radius_um: f64,
    /// From the contacts to the slab's near face, or `None` for a slab centred on them.
    pub gap_um: Option<f64>,
    /// A centred slab is `radius_um` thick on each side of the contacts, and not in all.
    pub two_sided: bool,
    /// The CSD is zero outside this box, which has one side for each local axis.
    pub domain_um: Vec<[f64; 2]>,
}

impl Forward {
    /// The domain along the last axis.
    pub fn depth_side_um(&self) -> [f64; 2] {
        self.domain_um[self.domain_um.len() - 1]
    }

    /// What the size of a CSD under this model takes for granted, in a few words. A volume takes nothing.
    pub fn assumption(&self) -> Option<String> {
        let radius_um = if self.radius_um < 10.0 { self.radius_um as f32 } else { self.radius_um.round() as f32 };
        match self.kind {
            ForwardKind::Cylinder => Some(format!("The size of the CSD assumes a radius of {radius_um} µm")),
            ForwardKind::Slab if self.two_sided => {
                Some(format!("The size of the CSD assumes a radius of {radius_um} µm on each side"))
            }
            ForwardKind::Slab => Some(format!("The size of the CSD assumes a slab {radius_um} µm thick")),
            ForwardKind::Volume => None,
        }
    }

    /// 10⁻³ / σ, which turns the units of a `Physics` into µV.
    pub(super) fn scale(&self) -> f64 {
        TO_MICROVOLTS / self.conductivity_s_per_m
    }
}
