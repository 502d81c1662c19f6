//! The shapes that a fit may mix.
//!
//! Their length scales in depth double from 40 µm, a thin layer, to 640 µm, most of a cortex. Each but the finest comes
//! smooth and balanced. A finest balanced one would look just like errors in the channels' gains.

use crate::domain::{Error, ModelSpec, Parameter, Result, typical_spacing_um};
use crate::gp::model::bands::MAX_BLOBS;
use crate::gp::parts::forward::Forward;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::points::Shared;
use crate::gp::parts::settings::least_lengthscale_um;
use crate::gp::parts::shapes::blob_count;

const DEPTH_SCALES_UM: [f64; 5] = [40.0, 80.0, 160.0, 320.0, 640.0];
/// Across a plane or volume: within a column, and over several.
const ACROSS_SCALES_UM: [f64; 2] = [120.0, 480.0];
/// The finest scale is at least the contacts' spacing over this.
const FINEST_IN_SPACING: f64 = 5.0;
/// Variances are given about this far apart in depth, and no closer than this many length scales.
const KNOT_UM: f64 = 350.0;
const KNOT_SCALES: f64 = 2.5;

#[derive(Clone, Debug, PartialEq)]
pub struct Rung {
    pub lengthscales_um: Vec<f64>,
    pub balanced: bool,
}

pub struct Ladder {
    pub rungs: Vec<Rung>,
    /// The power of two by which every default length is multiplied, for a probe that is coarse or very large.
    coarseness: f64,
}

impl Ladder {
    pub fn new(spec: &ModelSpec, layout: &Layout, forward: &Forward) -> Result<Self> {
        let sites_um = layout.electrodes_um.select(ndarray::Axis(0), &Shared::new(layout.electrodes_um.view()).firsts);
        let least = typical_spacing_um(sites_um.view()) / FINEST_IN_SPACING / DEPTH_SCALES_UM[0];
        let ladders = (0..24).map(|power| Self::with(spec, forward, 2f64.powi(power)));
        ladders.filter(|ladder| ladder.coarseness >= least).find(|ladder| ladder.fits(forward)).ok_or_else(|| {
            Error::invalid(format!(
                "model.lengthscales_um are too short to fill the domain of {:?} µm with {MAX_BLOBS} blobs; raise them, \
                 leave them out, or shrink domain_um",
                forward.domain_um
            ))
        })
    }

    fn with(spec: &ModelSpec, forward: &Forward, coarseness: f64) -> Self {
        let last = forward.domain_um.len() - 1;
        let scales_um = |axis: usize| match spec.lengthscales_um.as_ref().and_then(|given| given[axis]) {
            Some(given) => scales_within(given),
            None if axis == last => DEPTH_SCALES_UM.map(|scale_um| scale_um * coarseness).to_vec(),
            None => ACROSS_SCALES_UM.map(|scale_um| scale_um * (0.5 * coarseness).max(1.0)).to_vec(),
        };
        let across_um: Vec<Vec<f64>> = (0..last).map(scales_um).collect();
        let mut rungs = Vec::new();
        // The axes across widen together.
        for width in 0..across_um.iter().map(Vec::len).max().unwrap_or(1) {
            for (step, depth_um) in scales_um(last).into_iter().enumerate() {
                let across_um = across_um.iter().map(|scales_um| scales_um[width.min(scales_um.len() - 1)]);
                let lengthscales_um: Vec<f64> = across_um.chain([depth_um]).collect();
                let kinds = [(false, !spec.charge_balance), (true, spec.charge_balance || step > 0)];
                for (balanced, _) in kinds.into_iter().filter(|(_, is_wanted)| *is_wanted) {
                    rungs.push(Rung { lengthscales_um: lengthscales_um.clone(), balanced });
                }
            }
        }
        Self { rungs, coarseness }
    }

    /// Whether a model with these shapes is within the limits on its work.
    fn fits(&self, forward: &Forward) -> bool {
        let long_enough =
            |(axis, scale_um): (usize, &f64)| *scale_um >= least_lengthscale_um(forward, axis) * (1.0 - 1e-9);
        let scales = self.rungs.chunk_by(|a, b| a.lengthscales_um == b.lengthscales_um);
        scales.map(|alike| blob_count(&forward.domain_um, &alike[0].lengthscales_um)).sum::<f64>() <= MAX_BLOBS
            && self.rungs.iter().all(|rung| rung.lengthscales_um.iter().enumerate().all(long_enough))
    }

    /// How many variances something of this length scale has along a side. One that spans much of a cortex has one.
    pub fn knots(&self, [low, high]: [f64; 2], scale_um: f64) -> usize {
        if scale_um > KNOT_UM * self.coarseness {
            return 1;
        }
        let step_um = (KNOT_UM * self.coarseness).max(KNOT_SCALES * scale_um);
        1 + ((high - low) / step_um).round().max(1.0) as usize
    }
}

/// A number is the one scale. A prior's range is spanned by at most six, a power of two apart.
fn scales_within(given: Parameter) -> Vec<f64> {
    match given {
        Parameter::Fixed(scale_um) => vec![scale_um],
        Parameter::Estimated(prior) => {
            let [least, most] = prior.bounds.unwrap_or(prior.range);
            let [low, high] = prior.range.map(|scale_um| scale_um.clamp(least, most));
            let ratio = ((high / low).log2() / 5.0).ceil().max(1.0).exp2();
            std::iter::successors(Some(low), |scale_um| Some(scale_um * ratio).filter(|&next| next <= high)).collect()
        }
    }
}
