//! Second differences: CSD = −σ φ″.

use ndarray::{Array2, s};

use super::{Line, Maps};
use crate::numerics::linalg::product;
use crate::numerics::spline::linear_weights;

/// µA/mm³ in one (S/m) µV/µm².
const TO_CSD: f64 = 1e3;

#[derive(Clone, Debug)]
pub struct Traditional {
    pub conductivity_s_per_m: f64,
    pub smoothing_um: f64,
    pub pad_ends: bool,
}

impl Traditional {
    /// From the potentials on the line to the CSD at some depths and the LFP at others. The method takes current to
    /// enter in infinite sheets at the contacts, so its potential is straight between them.
    pub fn maps(&self, line: &Line, csd_at_um: &[f64], lfp_at_um: &[f64]) -> Maps {
        let (count, padded_um) = (line.depths_um.len(), line.padded_um());
        let mut csd = Array2::zeros((count, count));
        for depth in 0..count {
            let cell_um = 0.5 * (padded_um[depth + 2] - padded_um[depth]);
            // No current flows to a padding contact, which repeats its neighbour's potential.
            for other in [depth.wrapping_sub(1), depth + 1].into_iter().filter(|&other| other < count) {
                let gap_um = (line.depths_um[other] - line.depths_um[depth]).abs();
                let outflow = TO_CSD * self.conductivity_s_per_m / (gap_um * cell_um);
                csd[[depth, depth]] += outflow;
                csd[[depth, other]] -= outflow;
            }
        }
        let known = if self.pad_ends { 0..count } else { 1..count - 1 };
        let csd = product(line.smoother(known.clone(), self.smoothing_um).view(), csd.slice(s![known.clone(), ..]));
        let between = match &line.depths_um[known] {
            [_] => Array2::ones((csd_at_um.len(), 1)),
            knots_um => linear_weights(knots_um, csd_at_um),
        };
        let smoother = line.smoother(0..count, self.smoothing_um);
        let lfp = product(linear_weights(&line.depths_um, lfp_at_um).view(), smoother.view());
        Maps { csd: product(between.view(), csd.view()), lfp }
    }
}
