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

    /// The power of each depth, and its own part: what is left after regression on the top, E x² − (E x x_top)² / E x_top².
    fn powers(&self, moments: ArrayView2<f64>) -> [Array1<f64>; 2] {
        let (power, top) = (moments.column(0), moments[[self.order[0], 0]].max(f64::MIN_POSITIVE));
        [power.to_owned(), (&power - moments.column(1).pow2() / top).mapv(|own| own.max(0.0))]
    }

    fn mean_moments(&self) -> Array2<f64> {
        self.moments.sum_axis(Axis(0)) / self.moments.dim().0 as f64
    }

    /// Those two, in µV².
    pub fn profiles(&self) -> [Array1<f64>; 2] {
        self.powers(self.mean_moments().view())
    }

    /// The depth of the steepest rise that looks like a surface, and how many times the power rises there.
    fn locate(&self, moments: ArrayView2<f64>) -> Option<(f64, f64)> {
        let [power, own] = self.powers(moments);
        let steepness = |place: usize| {
            let [last, first] = [self.order[place - 1], self.order[place]];
            (power[first] - power[last]) / (self.depths_um[first] - self.depths_um[last]).abs()
        };
        let judged = |place: usize| {
            let (above, below) = self.order.split_at(place);
            let [last, first] = [above[place - 1], below[0]];
            let edge_um = self.depths_um[last].midpoint(self.depths_um[first]);
            let away_um = |row: usize| (self.depths_um[row] - edge_um).abs();
            let peak = below
                .iter()
                .take_while(|&&row| away_um(row) <= REACH_UM)
                .fold(power[first], |peak, &row| peak.max(power[row]));
            let outside =
                above.iter().filter(|&&row| away_um(row) >= REACH_UM).fold(0.0, |most: f64, &row| most.max(power[row]));
            let is_alike = above.iter().all(|&row| away_um(row) < REACH_UM || own[row] < MOST_OWN * peak);
            let is_steepest = (place + 1..self.order.len())
                .take_while(|&next| away_um(self.order[next - 1]) <= REACH_UM)
                .all(|next| steepness(next) <= steepness(place));
            // Contacts that are dead, or hold only zeros, say nothing of the tissue.
            let is_surface = away_um(above[0]) >= SHORTEST_UM
                && outside > 0.0
                && peak >= LEAST_RISE * outside
                && is_alike
                && is_steepest;
            is_surface.then_some((steepness(place), (edge_um, peak / outside)))
        };
        (FEWEST_DEPTHS..self.order.len()).filter_map(judged).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, found)| found)
    }

    pub fn surface(&self, seed: u64) -> Finding<Surface> {
        let (depth_um, power_ratio) = self.locate(self.mean_moments().view()).ok_or_else(|| {
            format!(
                "at the probe's top end, {} µm, there are not {SHORTEST_UM} µm of contacts that are nearly identical and \
                 above a steep rise in power; it may lie wholly in the tissue",
                self.depths_um[self.order[0]]
            )
        })?;
        let others =
            resampled(seed, |generator| Some(self.locate(bootstrap_mean(self.moments.view(), generator).view())?.0));
        let depth_interval_um = interval(depth_um, others, step_at(self.depths_um, depth_um));
        Ok(Surface { depth_um, depth_interval_um, power_ratio })
    }
}
