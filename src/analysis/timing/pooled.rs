//! The components of simultaneous probes in one list, probe by probe.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};

use super::average::REPLICATES;
use super::relations::{self, ShiftCorrelation, ShiftLag};
use super::segmentation::Basin;
use super::shifts::Shifts;
use super::task::Timed;
use crate::domain::range;
use crate::numerics::statistics::density;

pub const DENSITY_POINTS: usize = 1000;

pub struct Pooled<'a> {
    pub probes: &'a [Timed],
    /// For each component, its probe and its number there.
    pub members: Vec<(usize, usize)>,
    /// Errors on different probes are independent.
    pub shifts: Shifts,
}

impl<'a> Pooled<'a> {
    /// There is at least one probe, and all have the same trials.
    pub fn of(probes: &'a [Timed]) -> Self {
        let of_probe = |probe: usize| (0..probes[probe].segmentation.basins.len()).map(move |own| (probe, own));
        let members: Vec<_> = (0..probes.len()).flat_map(of_probe).collect();
        let covariance = |(i, j): (usize, usize)| match [members[i], members[j]] {
            [(probe, i), (other, j)] if probe == other => probes[probe].shifts.error_covariance[[i, j]],
            _ => 0.0,
        };
        let parts = || probes.iter().map(|probe| &probe.shifts);
        let if_estimated = |of: fn(&Shifts) -> Option<&Array2<f64>>| {
            let all: Vec<_> = parts().map(of).collect::<Option<_>>()?;
            Some(side_by_side(all.into_iter().map(|part| part.view())))
        };
        let shifts = Shifts {
            shifts_ms: side_by_side(parts().map(|part| part.shifts_ms.view())),
            shifts_se_ms: side_by_side(parts().map(|part| part.shifts_se_ms.view())),
            at_bound: side_by_side(parts().map(|part| part.at_bound.view())),
            amplitudes: if_estimated(|part| part.amplitudes.as_ref()),
            amplitudes_se: if_estimated(|part| part.amplitudes_se.as_ref()),
            error_covariance: Array2::from_shape_fn((members.len(), members.len()), covariance),
        };
        Self { probes, members, shifts }
    }

    /// A component's basin, and the probe that it is on.
    pub fn basin(&self, component: usize) -> (&'a Basin, &'a Timed) {
        let (probe, own) = self.members[component];
        (&self.probes[probe].segmentation.basins[own], &self.probes[probe])
    }

    /// The time of a component's centre of mass.
    pub fn centre_ms(&self, component: usize) -> f64 {
        let (basin, Timed { time, .. }) = self.basin(component);
        time.start_ms + basin.centre[1] * time.step_ms()
    }

    /// (trial, component).
    pub fn peak_times_ms(&self) -> Array2<f64> {
        &self.shifts.shifts_ms + &Array1::from_shape_fn(self.members.len(), |component| self.centre_ms(component))
    }

    /// A grid that reaches this far past every peak time, and their density on it as (component, time).
    pub fn peak_densities(&self, margin_ms: f64) -> (Array1<f64>, Array2<f64>) {
        let peak_times_ms = self.peak_times_ms();
        let [first, last] = range(peak_times_ms.iter().copied());
        let grid_ms = Array1::linspace(first - margin_ms, last + margin_ms, DENSITY_POINTS);
        let mut densities = Array2::zeros((self.members.len(), DENSITY_POINTS));
        for (mut out, times_ms) in densities.outer_iter_mut().zip(peak_times_ms.columns()) {
            out.assign(&density(times_ms, grid_ms.view(), grid_ms[1] - grid_ms[0]));
        }
        (grid_ms, densities)
    }

    pub fn correlations(&self, alpha: f64) -> Vec<ShiftCorrelation> {
        let touching = |pair: [usize; 2]| {
            let [(probe, i), (other, j)] = pair.map(|component| self.members[component]);
            probe == other && self.probes[probe].segmentation.touch(i, j)
        };
        relations::correlations(self.shifts.shifts_ms.view(), self.shifts.error_covariance.view(), alpha, touching)
    }

    pub fn lags(&self, alpha: f64) -> Vec<ShiftLag> {
        let centre_errors_ms = Array2::from_shape_fn((REPLICATES, self.members.len()), |(replicate, component)| {
            let (basin, probe) = self.basin(component);
            basin.centre_errors[replicate] * probe.time.step_ms()
        });
        relations::lags(self.peak_times_ms().view(), centre_errors_ms.view(), alpha)
    }
}

fn side_by_side<'a, T: Clone + 'a>(parts: impl Iterator<Item = ArrayView2<'a, T>>) -> Array2<T> {
    concatenate(Axis(1), &parts.collect::<Vec<_>>()).expect("the probes have the same trials")
}
