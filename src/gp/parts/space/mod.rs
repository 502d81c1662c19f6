//! Spatial covariances of the LFP and the CSD, for a CSD of unit variance.

mod lattice;
mod total;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use self::lattice::Lattice;
pub use self::lattice::{PLANE_VALUES, lattice_values};
pub use self::total::blob_integral;
use self::total::{Totals, side_variance};
use super::forward::Forward;
use crate::domain::{Result, spans};
use crate::numerics::linalg::{add_lower_product, add_product, mirror};

/// With more electrodes than this, the slopes are worth a core each.
const PARALLEL_ELECTRODES: usize = 128;

/// A Gaussian field of CSD under a forward model. Positions are local.
#[derive(Clone, Debug, PartialEq)]
pub struct Space {
    pub forward: Forward,
    pub lengthscales_um: Vec<f64>,
    /// Conditions the field on integrating to zero over the domain.
    pub charge_balance: bool,
}

/// How a quantity at some positions covaries with the noiseless LFP at the electrodes.
#[derive(Clone, Debug)]
pub struct Cross {
    /// (electrode, position).
    pub covariance: Array2<f64>,
    /// The quantity's own variance at each position.
    pub variance: Array1<f64>,
}

impl Cross {
    /// The positions of each of at least one part, in turn.
    pub fn joined<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let (covariances, variances): (Vec<_>, Vec<_>) =
            parts.map(|part| (part.covariance.view(), part.variance.view())).unzip();
        Self {
            covariance: concatenate(Axis(1), &covariances).expect("every part has a row for each electrode"),
            variance: concatenate(Axis(0), &variances).expect("there is a part"),
        }
    }
}

/// The field after averaging in depth.
struct Averaged {
    lengthscales_um: Array1<f64>,
    variance: f64,
}

impl Space {
    /// The covariance of the noiseless LFP at the electrodes.
    pub fn covariance(&self, electrodes_um: ArrayView2<f64>) -> Result<Array2<f64>> {
        Ok(self.covariances(electrodes_um, &[])?.swap_remove(0))
    }

    /// That covariance, and its derivatives by the wanted logarithms: 0 for the radius, then one for each length scale.
    pub fn with_slopes(
        &self,
        electrodes_um: ArrayView2<f64>,
        wanted: &[usize],
    ) -> Result<(Array2<f64>, Vec<Array2<f64>>)> {
        let mut all = self.covariances(electrodes_um, wanted)?;
        let slopes = wanted.iter().map(|index| std::mem::take(&mut all[index + 1])).collect();
        Ok((all.swap_remove(0), slopes))
    }

    /// The covariance, then a place for every slope. Only the wanted ones are filled in.
    fn covariances(&self, electrodes_um: ArrayView2<f64>, wanted: &[usize]) -> Result<Vec<Array2<f64>>> {
        let slopes = !wanted.is_empty();
        let lattice = Lattice::new(&self.forward, &self.lengthscales_um, electrodes_um, slopes)?;
        let (size, count) = (lattice.electrodes, if slopes { 2 + lattice.axes.len() } else { 1 });
        let totals = self.charge_balance.then(|| Totals::new(&lattice, &self.forward.domain_um, &self.lengthscales_um));
        let mut sums = vec![Array2::zeros((size, size)); count];
        let mut with_total = Array2::<f64>::zeros((count, size));
        for stretch in lattice.stretches() {
            let planes = lattice.blobs.planes(stretch.clone());
            let at_once = if size > PARALLEL_ELECTRODES { 1 } else { count };
            sums.par_iter_mut().zip(&planes).enumerate().with_min_len(at_once).for_each(|(index, (sum, plane))| {
                if index == 0 {
                    add_lower_product(sum.view_mut(), plane.view(), plane.t());
                } else if wanted.contains(&(index - 1)) {
                    add_product(sum.view_mut(), 1.0, plane.view(), planes[0].t());
                }
            });
            if let Some(totals) = &totals {
                let rows = lattice.rows(&totals.integrals, stretch);
                for (index, mut out) in with_total.outer_iter_mut().enumerate() {
                    out += &planes[index].dot(&rows.row(0));
                    if index >= 2 {
                        out += &planes[0].dot(&rows.row(index - 1));
                    }
                }
            }
        }
        let mut sums = sums.into_iter();
        let mut all: Vec<Array2<f64>> =
            sums.next().map(mirror).into_iter().chain(sums.map(|half| &half + &half.t())).collect();
        all.iter_mut().for_each(|matrix| *matrix *= lattice.variance);
        with_total *= lattice.variance;
        // With the lattice held still, a blob's variance falls as 1/ℓ.
        for index in 2..count {
            all[index] = &all[index] - &all[0];
            let own = with_total.row(0).to_owned();
            with_total.row_mut(index).scaled_add(-1.0, &own);
        }
        if let Some(totals) = totals {
            let gain = &with_total.row(0) / totals.variance;
            all[0] -= &outer(gain.view(), with_total.row(0));
            for (index, matrix) in all.iter_mut().enumerate().skip(1) {
                let own_slope = if index >= 2 { totals.log_variance_slopes[index - 2] } else { 0.0 };
                let half = outer(gain.view(), (&with_total.row(index) - &with_total.row(0) * (0.5 * own_slope)).view());
                *matrix -= &(&half + &half.t());
            }
        }
        Ok(all)
    }

    /// The CSD at `positions_um`, averaged in depth over a Gaussian of sd `resolution_um`, against the LFP.
    pub fn csd_cross(
        &self,
        electrodes_um: ArrayView2<f64>,
        positions_um: ArrayView2<f64>,
        resolution_um: f64,
    ) -> Result<Cross> {
        let lattice = Lattice::new(&self.forward, &self.lengthscales_um, electrodes_um, false)?;
        let blobs: usize = lattice.axes.iter().map(|axis| axis.centres_um.len()).sum();
        let parts = positions_um.axis_chunks_iter(Axis(0), 2 * PLANE_VALUES / blobs);
        let parts: Vec<Cross> = parts.map(|part_um| self.csd_cross_of_few(&lattice, part_um, resolution_um)).collect();
        Ok(Cross::joined(parts.iter()))
    }

    /// For so few positions that their readings of each axis's blobs can be held.
    fn csd_cross_of_few(&self, lattice: &Lattice, positions_um: ArrayView2<f64>, resolution_um: f64) -> Cross {
        let blurs_um = self.blurs_um(resolution_um);
        let heights = |axis: usize| lattice.axes[axis].heights(positions_um.column(axis), blurs_um[axis]);
        let mut factors: Vec<Array2<f64>> = (0..lattice.axes.len()).map(heights).collect();
        // The total current rides along as one more position.
        let (totals, count) =
            (Totals::new(lattice, &self.forward.domain_um, &self.lengthscales_um), positions_um.nrows());
        let mut with_total = Array1::from_elem(count, lattice.variance);
        for (axis, factor) in factors.iter_mut().enumerate() {
            with_total *= &factor.dot(&totals.unmixed[axis]);
            *factor =
                concatenate![Axis(0), lattice.mixed(axis, factor.clone()), totals.integrals[axis].slice(s![..1, ..])];
        }
        let mut covariance = Array2::zeros((lattice.electrodes, count + 1));
        for stretch in lattice.stretches() {
            let plane = lattice.blobs.planes(stretch.clone()).swap_remove(0);
            for part in spans(count + 1, PLANE_VALUES / plane.ncols()) {
                let factors: Vec<_> =
                    factors.iter().map(|factor| factor.slice(s![part.clone(), ..]).to_owned()).collect();
                let rows = lattice.rows(&factors, stretch.clone());
                add_product(covariance.slice_mut(s![.., part]), lattice.variance, plane.view(), rows.t());
            }
        }
        let mut cross = Cross {
            covariance: covariance.slice(s![.., ..count]).to_owned(),
            variance: Array1::from_elem(count, self.averaged(resolution_um).variance),
        };
        if self.charge_balance {
            cross.covariance -= &(outer(covariance.column(count), with_total.view()) / totals.variance);
            cross.variance -= &(with_total.pow2() / totals.variance);
        }
        cross
    }

    /// The sd of the average along each axis.
    fn blurs_um(&self, resolution_um: f64) -> Array1<f64> {
        let axes = self.lengthscales_um.len();
        Array1::from_shape_fn(axes, |axis| if axis + 1 == axes { resolution_um } else { 0.0 })
    }

    /// Averaging over a Gaussian of sd ρ turns ℓ into √(ℓ² + 2ρ²), and the variance into ℓ over that.
    fn averaged(&self, resolution_um: f64) -> Averaged {
        let own_um = ArrayView1::from(&self.lengthscales_um);
        let lengthscales_um = (own_um.pow2() + 2.0 * self.blurs_um(resolution_um).pow2()).sqrt();
        Averaged { variance: (&own_um / &lengthscales_um).product(), lengthscales_um }
    }

    /// The covariance of that average among `positions_um`.
    pub fn csd_covariance(&self, positions_um: ArrayView2<f64>, resolution_um: f64) -> Array2<f64> {
        let Averaged { lengthscales_um, variance } = self.averaged(resolution_um);
        let scaled = &positions_um / &lengthscales_um;
        let kernel = Array2::from_shape_fn((scaled.nrows(), scaled.nrows()), |(a, b)| {
            variance
                * (-0.5 * scaled.row(a).iter().zip(scaled.row(b)).map(|(a, b)| (a - b) * (a - b)).sum::<f64>()).exp()
        });
        if !self.charge_balance {
            return kernel;
        }
        let (mut with_total, mut total_variance) = (Array1::ones(scaled.nrows()), 1.0);
        for (axis, blur_um) in self.blurs_um(resolution_um).into_iter().enumerate() {
            let (side_um, scale_um) = (self.forward.domain_um[axis], self.lengthscales_um[axis]);
            let width_um = scale_um.hypot(blur_um);
            let integral = |place_um: f64| scale_um / width_um * blob_integral(place_um, width_um, side_um).0;
            with_total *= &positions_um.column(axis).mapv(integral);
            total_variance *= side_variance(side_um, scale_um).0;
        }
        kernel - outer(with_total.view(), with_total.view()) / total_variance
    }

    /// The noiseless LFP at `positions_um` against that at the electrodes.
    pub fn lfp_cross(&self, electrodes_um: ArrayView2<f64>, positions_um: ArrayView2<f64>) -> Result<Cross> {
        let size = electrodes_um.nrows();
        let mut cross = Cross {
            covariance: Array2::zeros((size, positions_um.nrows())),
            variance: Array1::zeros(positions_um.nrows()),
        };
        for part in spans(positions_um.nrows(), size.max(256) * 2) {
            let mut all = electrodes_um.to_owned();
            let mut places = Vec::new();
            for position in positions_um.slice(s![part.clone(), ..]).outer_iter() {
                places.push(electrodes_um.outer_iter().position(|electrode| electrode == position).unwrap_or_else(
                    || {
                        all = concatenate![Axis(0), all, position.insert_axis(Axis(0))];
                        all.nrows() - 1
                    },
                ));
            }
            let joint = self.covariance(all.view())?;
            cross
                .covariance
                .slice_mut(s![.., part.clone()])
                .assign(&joint.slice(s![..size, ..]).select(Axis(1), &places));
            cross.variance.slice_mut(s![part]).assign(&joint.diag().select(Axis(0), &places));
        }
        Ok(cross)
    }
}

fn outer(a: ArrayView1<f64>, b: ArrayView1<f64>) -> Array2<f64> {
    &a.insert_axis(Axis(1)) * &b
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::ForwardKind;
    use crate::gp::parts::dense::{DenseSpace, example_space};
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::{assert_close, assert_gradient};

    #[test]
    fn covariances_match_plain_quadrature_with_and_without_charge_balance() {
        for (kind, tolerance) in [(ForwardKind::Cylinder, 1e-8), (ForwardKind::Slab, 1e-5)] {
            for charge_balance in [false, true] {
                let (space, electrodes) = example_space(kind);
                let space = Space { charge_balance, ..space };
                let positions = electrodes.slice(s![..3, ..]).mapv(|x| 0.9 * x + 4.0);
                let plain = DenseSpace::new(&space, electrodes.view(), positions.view());
                assert_close(&space.covariance(electrodes.view()).unwrap(), &plain.lfp, tolerance);
                for (found, plain) in [
                    (space.csd_cross(electrodes.view(), positions.view(), 0.0).unwrap(), &plain.csd_at),
                    (space.lfp_cross(electrodes.view(), positions.view()).unwrap(), &plain.lfp_at),
                ] {
                    assert_close(&found.covariance, &plain.covariance, tolerance);
                    assert_close(&found.variance, &plain.variance, tolerance);
                }
                assert_close(&space.csd_covariance(positions.view(), 0.0).diag(), &plain.csd_at.variance, tolerance);
            }
        }
    }

    #[test]
    fn a_resolution_is_the_average_of_the_csd_over_a_gaussian_in_depth() {
        let steps_um = Array1::range(-150.0, 151.0, 5.0);
        let weights = steps_um.mapv(|step_um| crate::numerics::signal::gaussian(step_um, 25.0));
        let weights = &weights / weights.sum();
        for (kind, charge_balance) in [(ForwardKind::Cylinder, true), (ForwardKind::Slab, false)] {
            let (space, electrodes) = example_space(kind);
            let (space, at) = (Space { charge_balance, ..space }, electrodes.slice(s![2..3, ..]));
            let mut around = at.select(Axis(0), &vec![0; steps_um.len()]);
            around.column_mut(at.ncols() - 1).scaled_add(1.0, &steps_um);
            let sharp = space.csd_cross(electrodes.view(), around.view(), 0.0).unwrap().covariance;
            let variance = ndarray::array![space.csd_covariance(around.view(), 0.0).dot(&weights).dot(&weights)];
            let found = space.csd_cross(electrodes.view(), at, 25.0).unwrap();
            assert_close(&found.covariance.column(0), &sharp.dot(&weights), 1e-6);
            assert_close(&found.variance, &variance, 1e-6);
            assert_close(&space.csd_covariance(at, 25.0).diag(), &variance, 1e-6);
        }
    }

    #[test]
    fn slopes_match_finite_differences_in_every_geometry() {
        for kind in [ForwardKind::Cylinder, ForwardKind::Slab, ForwardKind::Volume] {
            for charge_balance in [false, true] {
                let (space, electrodes) = example_space(kind);
                let at = |logs: &[f64]| Space {
                    forward: Forward { radius_um: logs[0].exp(), ..space.forward.clone() },
                    lengthscales_um: logs[1..].iter().map(|log| log.exp()).collect(),
                    charge_balance,
                };
                let point: Vec<f64> =
                    [space.forward.radius_um].iter().chain(&space.lengthscales_um).map(|x| x.ln()).collect();
                let all = at(&point).covariances(electrodes.view(), &[0, 1, 2, 3]).unwrap();
                let probe = normal(all[0].dim(), &mut seeded(3, 0)) / all[0][[0, 0]];
                let gradient: Vec<f64> = all[1..].iter().map(|slope| (slope * &probe).sum()).collect();
                let value = |logs: &[f64]| (at(logs).covariance(electrodes.view()).unwrap() * &probe).sum();
                assert_gradient(value, &point, &gradient, 1e-4);
            }
        }
    }
}
