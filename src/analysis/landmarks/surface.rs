//! The surface of the brain: slow LFP falls steeply there, and the contacts above all see the same.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ongoing::Ongoing;
use super::resampling::{Finding, bootstrap_mean, interval, resampled, step_at};
use crate::domain::{DepthAxis, Result, Shank};

/// The LFP is averaged over this long, which keeps what is under about 40 Hz.
const BIN_MS: f64 = 10.0;
/// What must lie above the surface.
const FEWEST_DEPTHS: usize = 3;
const SHORTEST_UM: f64 = 200.0;
/// The power must rise this many times, from this far above to its peak this far below.
const LEAST_RISE: f64 = 3.0;
const REACH_UM: f64 = 150.0;
/// From that far above, at most this share of that peak is a depth's own.
const MOST_OWN: f64 = 0.03;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Surface {
    pub depth_um: f64,
    pub depth_interval_um: [f64; 2],
    /// The power just below, over that just above.
    pub power_ratio: f64,
}

/// The slow LFP x of each depth, against that of the top one.
pub struct SurfaceProfiles<'a> {
    depths_um: &'a [f64],
    /// The rows from the top down.
    order: Vec<usize>,
    /// (group, depth, 2): the means of x² and of x x_top.
    moments: Array3<f64>,
}

/// By depth, in µV².
pub struct Powers {
    /// E x².
    pub total: Array1<f64>,
    /// What is left after regression on the top: E x² − (E x x_top)² / E x_top².
    pub own: Array1<f64>,
}

/// A rise in power that looks like a surface.
struct Rise {
    depth_um: f64,
    /// In µV² per µm.
    steepness: f64,
    /// The peak just below, over the most that is well above.
    power_ratio: f64,
}

impl<'a> SurfaceProfiles<'a> {
    pub fn of(ongoing: &'a Ongoing, depth_axis: DepthAxis) -> Result<Self> {
        let mut order: Vec<usize> = (0..ongoing.rows.len()).collect();
        if depth_axis == DepthAxis::Up {
            order.reverse();
        }
        let bin = (BIN_MS / ongoing.time.step_ms()).ceil() as usize;
        let moments = ongoing.by_group(2, |segment| {
            let lfp = Shank::means(&ongoing.rows, segment.index_axis(Axis(0), 0));
            let bins = (lfp.nrows(), lfp.ncols() / bin);
            let mut slow = Array2::from_shape_fn(bins, |(row, nth)| {
                lfp.slice(s![row, nth * bin..(nth + 1) * bin]).sum() / bin as f64
            });
            slow -= &(slow.sum_axis(Axis(1)) / bins.1 as f64).insert_axis(Axis(1));
            Ok(ndarray::stack![Axis(1), slow.pow2().sum_axis(Axis(1)), slow.dot(&slow.row(order[0]))] / bins.1 as f64)
        })?;
        Ok(Self { depths_um: &ongoing.depths_um, order, moments })
    }

    fn powers(&self, moments: ArrayView2<f64>) -> Powers {
        let (total, with_top) = (moments.column(0), moments.column(1));
        let of_top = total[self.order[0]].max(f64::MIN_POSITIVE);
        Powers { total: total.to_owned(), own: (&total - with_top.pow2() / of_top).mapv(|own| own.max(0.0)) }
    }

    fn mean_moments(&self) -> Array2<f64> {
        self.moments.sum_axis(Axis(0)) / self.moments.dim().0 as f64
    }

    pub fn profiles(&self) -> Powers {
        self.powers(self.mean_moments().view())
    }

    /// Of the power, from the depth before this place in `order` down to it.
    fn steepness(&self, power: &Array1<f64>, place: usize) -> f64 {
        let (above, below) = (self.order[place - 1], self.order[place]);
        (power[below] - power[above]) / (self.depths_um[below] - self.depths_um[above]).abs()
    }

    /// The rise from the depth before this place in `order` down to it, if it looks like a surface.
    fn rise_at(&self, Powers { total, own }: &Powers, place: usize) -> Option<Rise> {
        let (above, below) = self.order.split_at(place);
        let depth_um = self.depths_um[above[place - 1]].midpoint(self.depths_um[below[0]]);
        let away_um = |row: usize| (self.depths_um[row] - depth_um).abs();
        let just_below = below.iter().take_while(|&&row| away_um(row) <= REACH_UM);
        let well_above = || above.iter().filter(|&&row| away_um(row) >= REACH_UM);
        let peak = just_below.map(|&row| total[row]).fold(total[below[0]], f64::max);
        let outside = well_above().map(|&row| total[row]).fold(0.0, f64::max);

        let has_room = away_um(above[0]) >= SHORTEST_UM;
        // Contacts that are dead, or hold only zeros, say nothing of the tissue.
        let rises_enough = outside > 0.0 && peak >= LEAST_RISE * outside;
        let is_alike = well_above().all(|&row| own[row] < MOST_OWN * peak);
        let steepness = self.steepness(total, place);
        let is_steepest = (place + 1..self.order.len())
            .take_while(|&next| away_um(self.order[next - 1]) <= REACH_UM)
            .all(|next| self.steepness(total, next) <= steepness);
        (has_room && rises_enough && is_alike && is_steepest).then_some(Rise {
            depth_um,
            steepness,
            power_ratio: peak / outside,
        })
    }

    /// The steepest rise that looks like a surface.
    fn locate(&self, moments: ArrayView2<f64>) -> Option<Rise> {
        let powers = self.powers(moments);
        let rises = (FEWEST_DEPTHS..self.order.len()).filter_map(|place| self.rise_at(&powers, place));
        rises.max_by(|a, b| a.steepness.total_cmp(&b.steepness))
    }

    pub fn surface(&self, seed: u64) -> Finding<Surface> {
        let Rise { depth_um, power_ratio, .. } = self.locate(self.mean_moments().view()).ok_or_else(|| {
            format!(
                "at the probe's top end, {} µm, there are not {SHORTEST_UM} µm of contacts that are nearly identical and \
                 above a steep rise in power; it may lie wholly in the tissue",
                self.depths_um[self.order[0]]
            )
        })?;
        let others = resampled(seed, |generator| {
            Some(self.locate(bootstrap_mean(self.moments.view(), generator).view())?.depth_um)
        });
        let depth_interval_um = interval(depth_um, others, step_at(self.depths_um, depth_um));
        Ok(Surface { depth_um, depth_interval_um, power_ratio })
    }
}
