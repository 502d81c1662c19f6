//! Spatial covariances of the LFP and the CSD, for a CSD of unit variance.

mod lattice;
mod total;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use self::lattice::{Lattice, PLANE_VALUES};
use self::total::{Totals, blob_integral, side_variance};
use super::forward::{BlobAxis, Forward};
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

    /// The CSD at `positions_um` against the LFP.
    pub fn csd_cross(&self, electrodes_um: ArrayView2<f64>, positions_um: ArrayView2<f64>) -> Result<Cross> {
        let lattice = Lattice::new(&self.forward, &self.lengthscales_um, electrodes_um, false)?;
        let heights = |(axis, places_um): (&BlobAxis, ArrayView1<f64>)| {
            Array2::from_shape_fn((places_um.len(), axis.centres_um.len()), |(place, blob)| {
                let squared = ((places_um[place] - axis.centres_um[blob]) / axis.width_um).powi(2);
                if squared < 80.0 { (-0.5 * squared).exp() } else { 0.0 }
            })
        };
        let mut factors: Vec<Array2<f64>> = lattice.axes.iter().zip(positions_um.columns()).map(heights).collect();
        // The total current rides along as one more position.
        let (totals, count) =
            (Totals::new(&lattice, &self.forward.domain_um, &self.lengthscales_um), positions_um.nrows());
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
        let mut cross =
            Cross { covariance: covariance.slice(s![.., ..count]).to_owned(), variance: Array1::ones(count) };
        if self.charge_balance {
            cross.covariance -= &(outer(covariance.column(count), with_total.view()) / totals.variance);
            cross.variance -= &(with_total.pow2() / totals.variance);
        }
        Ok(cross)
    }

    /// The covariance of the CSD among `positions_um`.
    pub fn csd_covariance(&self, positions_um: ArrayView2<f64>) -> Array2<f64> {
        let scaled = &positions_um / &ArrayView1::from(&self.lengthscales_um);
        let kernel = Array2::from_shape_fn((scaled.nrows(), scaled.nrows()), |(a, b)| {
            (-0.5 * scaled.row(a).iter().zip(scaled.row(b)).map(|(a, b)| (a - b) * (a - b)).sum::<f64>()).exp()
        });
        if !self.charge_balance {
            return kernel;
        }
        let (mut with_total, mut total_variance) = (Array1::ones(scaled.nrows()), 1.0);
        for ((places_um, &side_um), &scale_um) in
            positions_um.columns().into_iter().zip(&self.forward.domain_um).zip(&self.lengthscales_um)
        {
            with_total *= &places_um.mapv(|place_um| blob_integral(place_um, scale_um, side_um).0);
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
                    (space.csd_cross(electrodes.view(), positions.view()).unwrap(), &plain.csd_at),
                    (space.lfp_cross(electrodes.view(), positions.view()).unwrap(), &plain.lfp_at),
                ] {
                    assert_close(&found.covariance, &plain.covariance, tolerance);
                    assert_close(&found.variance, &plain.variance, tolerance);
                }
                assert_close(&space.csd_covariance(positions.view()).diag(), &plain.csd_at.variance, tolerance);
            }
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
