//! Currents of one spatial scale whose variance changes with depth.
//!
//! A shape is a sum of fixed patterns with independent heights: c(x) = Σⱼ aⱼ pⱼ(x), where aⱼ has the variance v(zⱼ) at
//! the pattern's depth. A smooth shape's patterns are a lattice of Gaussian blobs of width ℓ / √2, so that with a
//! constant v its covariance is v exp(−½ Σ (Δx / ℓ)²). A balanced shape's are the differences of blobs that are
//! neighbours in depth, each of which sums to zero over the domain.

use std::f64::consts::FRAC_PI_2;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::forward::{BlobAxis, Crowd, Forward};
use super::points::Shared;
use super::space::blob_integral;
use crate::domain::Result;
use crate::numerics::{distinct, reshaped};

/// Blobs stand this many length scales apart, and reach this many past the domain. The covariance is then within
/// 2 exp(−π² / 2 SPACING²) + exp(−2 MARGIN²), or 10⁻³, of the one above.
const SPACING: f64 = 0.7;
const MARGIN: f64 = 2.0;

fn lattice(domain_um: &[[f64; 2]], lengthscales_um: &[f64]) -> Vec<BlobAxis> {
    let axis = |(&side_um, &scale_um): (&[f64; 2], &f64)| BlobAxis::across(side_um, scale_um, SPACING, MARGIN);
    domain_um.iter().zip(lengthscales_um).map(axis).collect()
}

/// How many blobs a shape of these length scales has, or a few more.
pub fn blob_count(domain_um: &[[f64; 2]], lengthscales_um: &[f64]) -> f64 {
    let along = |([low, high], scale_um): (&[f64; 2], &f64)| ((high - low) / scale_um + 2.0 * MARGIN) / SPACING + 3.0;
    domain_um.iter().zip(lengthscales_um).map(along).product()
}

/// What some sites read of the patterns of one shape.
pub struct Patterns {
    /// (site, pattern).
    pub values: Array2<f64>,
    /// Of each pattern.
    pub depths_um: Array1<f64>,
}

impl Patterns {
    /// From what the sites read of each blob. The scale makes Σⱼ pⱼ(x)² = 1.
    fn smooth(of_blobs: Array2<f64>, lattice: &[BlobAxis]) -> Self {
        let centres_um = &lattice[lattice.len() - 1].centres_um;
        let depths_um = centres_um.iter().copied().cycle().take(of_blobs.ncols()).collect();
        Self { values: of_blobs * (SPACING / FRAC_PI_2.sqrt()).powf(0.5 * lattice.len() as f64), depths_um }
    }

    /// With I a blob's integral over the domain, pattern j is (Iⱼ₊₁ pⱼ − Iⱼ pⱼ₊₁) / √(Iⱼ² + Iⱼ₊₁²), scaled likewise.
    fn balanced(&self, along: &BlobAxis, side_um: [f64; 2]) -> Self {
        let (sites, count) = (self.values.nrows(), along.centres_um.len());
        let integral = |centre_um: &f64| blob_integral(*centre_um, along.width_um, side_um).0;
        let integrals: Array1<f64> = along.centres_um.iter().map(integral).collect();
        let (this, next) = (integrals.slice(s![..-1]), integrals.slice(s![1..]));
        let unlikeness = 1.0 - (-0.5 * SPACING * SPACING).exp();
        let norms = ((this.pow2() + next.pow2()) * unlikeness).sqrt();
        let lines = self.values.len() / count;
        let blobs = self.values.to_shape((lines, count)).expect("the last axis varies fastest");
        let pairs = &blobs.slice(s![.., ..-1]) * &(&next / &norms) - &blobs.slice(s![.., 1..]) * &(&this / &norms);
        let values = reshaped(pairs, (sites, lines / sites * (count - 1)));
        let between_um = along.centres_um.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
        Self { depths_um: between_um.cycle().take(values.ncols()).collect(), values }
    }
}

/// What is read at a site.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    Potential,
    /// The CSD, averaged in depth over a Gaussian of this sd.
    Csd {
        resolution_um: f64,
    },
}

/// What some points read of the shapes of several scales.
pub struct Readings {
    pub shared: Shared,
    /// For each scale, its smooth patterns and its balanced ones.
    tables: Vec<(Vec<f64>, [Patterns; 2])>,
}

impl Readings {
    /// `scales_um` has the length scales of each shape, and may repeat them.
    pub fn new(forward: &Forward, scales_um: &[Vec<f64>], local_um: ArrayView2<f64>, reading: Reading) -> Result<Self> {
        let shared = Shared::new(local_um);
        let sites_um = local_um.select(Axis(0), &shared.firsts);
        let table = |scale_um: &Vec<f64>| {
            let lattice = lattice(&forward.domain_um, scale_um);
            let of_blobs = match reading {
                Reading::Potential => forward.blob_potentials(sites_um.view(), &lattice)?,
                Reading::Csd { resolution_um } => densities(&lattice, sites_um.view(), resolution_um),
            };
            let (smooth, last) = (Patterns::smooth(of_blobs, &lattice), lattice.len() - 1);
            let balanced = smooth.balanced(&lattice[last], forward.domain_um[last]);
            Ok((scale_um.clone(), [smooth, balanced]))
        };
        let tables = distinct(scales_um).into_par_iter().map(table).collect::<Result<_>>()?;
        Ok(Self { shared, tables })
    }

    /// The most numbers that `new` holds for these distinct scales, of which each thread works on one.
    pub fn values(forward: &Forward, scales_um: &[Vec<f64>], crowd: &Crowd, reading: Reading) -> usize {
        let (mut kept, mut at_work) = (0, Vec::new());
        for lattice in scales_um.iter().map(|scale_um| lattice(&forward.domain_um, scale_um)) {
            let table = crowd.points * lattice.iter().map(|axis| axis.centres_um.len()).product::<usize>();
            kept += 2 * table;
            at_work.push(
                table + if reading == Reading::Potential { forward.table_values(crowd, &lattice, false) } else { 0 },
            );
        }
        at_work.sort_unstable();
        kept + at_work.iter().rev().take(rayon::current_num_threads()).sum::<usize>()
    }

    pub fn of(&self, lengthscales_um: &[f64], balanced: bool) -> &Patterns {
        let table = self.tables.iter().find(|(known, _)| known == lengthscales_um);
        &table.expect("the readings were made for this shape").1[usize::from(balanced)]
    }
}

/// The CSD of each blob, as (site, blob). The last axis varies fastest.
fn densities(lattice: &[BlobAxis], sites_um: ArrayView2<f64>, resolution_um: f64) -> Array2<f64> {
    let along = |(index, (axis, places_um)): (usize, (&BlobAxis, ArrayView1<f64>))| {
        axis.heights(places_um, if index + 1 == lattice.len() { resolution_um } else { 0.0 })
    };
    let both = |outer: Array2<f64>, inner: Array2<f64>| {
        let shape = (outer.nrows(), outer.ncols() * inner.ncols());
        reshaped(&outer.insert_axis(Axis(2)) * &inner.insert_axis(Axis(1)), shape)
    };
    lattice.iter().zip(sites_um.columns()).enumerate().map(along).reduce(both).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::ForwardKind;
    use crate::gp::parts::dense::{example_space, quadrature};
    use crate::numerics::linalg::gram;
    use crate::numerics::testing::assert_close;

    #[test]
    fn patterns_make_the_stated_covariance_and_their_potentials_are_those_of_plain_quadrature() {
        for kind in [ForwardKind::Cylinder, ForwardKind::Slab] {
            let (space, electrodes) = example_space(kind);
            let (forward, scales) = (&space.forward, [space.lengthscales_um.clone()]);
            let read = |at: &Array2<f64>, reading| Readings::new(forward, &scales, at.view(), reading).unwrap();
            for resolution_um in [0.0, 25.0] {
                let csd = read(&electrodes, Reading::Csd { resolution_um });
                let stated = space.csd_covariance(electrodes.view(), resolution_um);
                assert_close(&gram(csd.of(&scales[0], false).values.view()), &stated, 1e-3);
            }
            let (nodes, matrix) = quadrature(forward, electrodes.view(), 25.0);
            let (csd, lfp) = (read(&nodes, Reading::Csd { resolution_um: 0.0 }), read(&electrodes, Reading::Potential));
            for balanced in [false, true] {
                let plain = matrix.dot(&csd.of(&scales[0], balanced).values);
                assert_close(&lfp.of(&scales[0], balanced).values, &plain, 1e-4);
            }
        }
    }

    #[test]
    fn balanced_patterns_sum_to_zero_and_have_unit_variance_inside_the_domain() {
        let (space, _) = example_space(ForwardKind::Cylinder);
        let depths_um = Array1::range(-199.9, 720.0, 0.2).insert_axis(Axis(1));
        let readings =
            Readings::new(&space.forward, &[vec![60.0]], depths_um.view(), Reading::Csd { resolution_um: 0.0 })
                .unwrap();
        let values = &readings.of(&[60.0], true).values;
        assert!(values.sum_axis(Axis(0)).iter().all(|total| total.abs() < 1e-3));
        assert!(values.pow2().sum_axis(Axis(1)).slice(s![1500..3000]).iter().all(|sum| (sum - 1.0).abs() < 0.01));
    }
}
