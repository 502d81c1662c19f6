//! The middle of a large probe, on which searches start.
//!
//! The model is the same everywhere along a probe, so a patch has the same optima as the whole, nearly, and an
//! evaluation costs the cube of its share. What is found there is always finished on every channel.

use ndarray::Axis;

use crate::domain::ranges;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::space::Space;

/// A probe of over `LARGE_CHANNELS` has a patch of `PATCH_CHANNELS`.
pub const LARGE_CHANNELS: usize = 128;
const PATCH_CHANNELS: usize = 72;
/// How far a patch's domain reaches past its contacts.
const MARGIN_UM: f64 = 400.0;

pub struct Patch {
    /// Its channels, by their places among those in use.
    pub rows: Vec<usize>,
    pub layout: Layout,
    pub is_whole: bool,
}

impl Patch {
    pub fn of(layout: &Layout) -> Self {
        let mut rows = Vec::from_iter(0..layout.channels.len());
        let is_whole = rows.len() <= LARGE_CHANNELS;
        if !is_whole {
            let centre_um = layout.electrodes_um.sum_axis(Axis(0)) / rows.len() as f64;
            let distances = (&layout.electrodes_um - &centre_um).pow2().sum_axis(Axis(1));
            rows.sort_by(|&a, &b| distances[a].total_cmp(&distances[b]));
            rows.truncate(PATCH_CHANNELS);
            rows.sort_unstable();
        }
        let channels: Vec<usize> = rows.iter().map(|&row| layout.channels[row]).collect();
        Self { layout: layout.keeping(&channels), rows, is_whole }
    }

    /// Cuts a field's domain down to the patch's surroundings.
    pub fn narrow(&self, space: &mut Space) {
        let spans_um = ranges(self.layout.electrodes_um.view()).into_iter().filter(|_| !self.is_whole);
        for ([low, high], [first, last]) in space.forward.domain_um.iter_mut().zip(spans_um) {
            (*low, *high) = (low.max(first - MARGIN_UM), high.min(last + MARGIN_UM));
        }
    }
}
