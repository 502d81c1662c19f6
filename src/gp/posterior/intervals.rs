//! 95% intervals for the true CSD at the probe, which allow for what the posterior leaves out.
//!
//! The model's currents are the same across the column, and real ones are not: the cells beside the probe are a sample
//! of the column's, with inputs and strengths of their own. So at one radius the truth is c = ĉ + e + κ (c′ + ĉ ε), where
//! e is the posterior's error, c′ another draw from the prior, and ε standard normal. Its variance about ĉ is
//! posterior + κ² (prior + ĉ²).
//!
//! A radius that was not given is only known to lie in a range. The interval is the union of those at the model's
//! radius and at both ends of the range, so it holds whichever radius is true, and not just on average over them.

use ndarray::{Array1, Array2, Array3, Axis, Zip};

use super::moments::Moments;
use crate::gp::parts::forward::{ASSUMED_RADIUS_UM, Forward};
use crate::numerics::statistics::INTERVAL_SDS;

/// κ in a column of the assumed radius, as measured on simulated neurons.
const GRAIN: f64 = 0.175;

/// κ. The wider the column, the less of it is near the probe: on those neurons, κ grows about as the cube root of the
/// radius. That is not carried past the radii at which it was measured, half and twice the assumed one.
pub fn grain(forward: &Forward) -> f64 {
    let widening = if forward.kind.has_radius() { forward.radius_um / ASSUMED_RADIUS_UM } else { 1.0 };
    GRAIN * widening.clamp(0.5, 2.0).cbrt()
}

/// What the interval at one radius needs beside ĉ.
pub struct Spread {
    /// posterior + κ² prior, as (position, time).
    unseen: Array2<f64>,
    /// κ.
    grain: f64,
}

impl Spread {
    pub fn new(posterior: Array2<f64>, prior: Array1<f64>, grain: f64) -> Self {
        Self { unseen: posterior + (prior * grain * grain).insert_axis(Axis(1)), grain }
    }
}

pub struct Bounds {
    pub low: Array3<f64>,
    pub high: Array3<f64>,
}

impl Bounds {
    fn empty(shape: (usize, usize, usize)) -> Self {
        Self { low: Array3::from_elem(shape, f64::INFINITY), high: Array3::from_elem(shape, f64::NEG_INFINITY) }
    }

    /// Widens them to hold csd ± 1.96 √(variance + κ² csd²).
    fn include(&mut self, csd: ndarray::ArrayView3<f64>, variance: &Array2<f64>, grain: f64) {
        Zip::from(&mut self.low).and(&mut self.high).and(csd).and_broadcast(variance).for_each(
            |low, high, csd, variance| {
                let half = INTERVAL_SDS * (variance + (grain * csd).powi(2)).sqrt();
                (*low, *high) = (low.min(csd - half), high.max(csd + half));
            },
        );
    }

    /// Of single trials, from their CSD at each radius.
    pub fn of_trials(csds: &[&Array3<f64>], spreads: &[Spread]) -> Self {
        let mut bounds = Self::empty(csds[0].dim());
        for (csd, spread) in csds.iter().zip(spreads) {
            bounds.include(csd.view(), &spread.unseen, spread.grain);
        }
        bounds
    }

    /// Of the evoked CSD, as one trial, from the trials' moments at each radius.
    ///
    /// What a trial hides of the response is hidden in every trial, and does not average away. So the average keeps the
    /// share of the unseen variance that it has of the power at its position. The scatter among trials comes on top.
    pub fn of_average(moments: &[Moments], spreads: &[Spread]) -> Self {
        let (positions, times) = moments[0].mean.dim();
        let mut bounds = Self::empty((1, positions, times));
        for (moments, spread) in moments.iter().zip(spreads) {
            let evoked_power = moments.mean.pow2().sum_axis(Axis(1));
            let power = &evoked_power + moments.squares.sum_axis(Axis(1)) / moments.count;
            let share = (evoked_power / power).mapv(|share| share.max(moments.count.recip()));
            let variance = &spread.unseen * &share.insert_axis(Axis(1)) + moments.variance_of_mean();
            bounds.include(moments.mean.view().insert_axis(Axis(0)), &variance, spread.grain);
        }
        bounds
    }
}
