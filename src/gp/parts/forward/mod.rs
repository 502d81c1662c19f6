//! Forward models: the potential that a CSD makes at the electrodes.
//!
//! Everything is built from one quantity, the potential of a Gaussian blob of CSD cut off at the domain's edge.

mod blobs;
mod cylinder;
mod gaussian_sum;
mod parameters;
mod physics;
mod slab;
mod volume;

use ndarray::{Array2, ArrayView2, s};

use crate::domain::{ForwardKind, Result, spans};
pub use blobs::{BlobAxis, Crowd};
pub(super) use blobs::{Blobs, Wanted};
pub use parameters::{ASSUMED_RADIUS_UM, Forward};
use physics::Physics;

impl ForwardKind {
    fn physics(self) -> &'static Physics {
        match self {
            Self::Cylinder => &cylinder::PHYSICS,
            Self::Slab => &slab::PHYSICS,
            Self::Volume => &volume::PHYSICS,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.physics().name
    }

    pub(crate) fn dimensions(self) -> usize {
        self.physics().dimensions
    }

    pub(crate) fn has_radius(self) -> bool {
        self.dimensions() < 3
    }
}

impl Forward {
    /// The potential in µV at this distance from 1 µA/mm³ of CSD, for each µm, µm² or µm³ that it fills.
    pub fn green(&self, distance_um: f64) -> f64 {
        self.scale() * (self.kind.physics().green)(self, distance_um)
    }

    /// The potentials in µV, as (electrode, blob), of blobs that peak at 1 µA/mm³. The last axis varies fastest.
    pub fn blob_potentials(&self, electrodes_um: ArrayView2<f64>, lattice: &[BlobAxis]) -> Result<Array2<f64>> {
        let blobs = self.blobs(electrodes_um, lattice, Wanted::default())?;
        let count: usize = lattice.iter().map(|axis| axis.centres_um.len()).product();
        let last = lattice.last().map_or(1, |axis| axis.centres_um.len().max(1));
        let mut potentials = Array2::zeros((electrodes_um.nrows(), count));
        for stretch in spans(last.min(count), 64) {
            let planes = &blobs.planes(stretch.clone())[0];
            for (line, part) in planes.axis_chunks_iter(ndarray::Axis(1), stretch.len()).enumerate() {
                potentials.slice_mut(s![.., line * last + stretch.start..line * last + stretch.end]).assign(&part);
            }
        }
        Ok(potentials)
    }

    /// The numbers from which the potentials of a lattice are made, for a memory estimate.
    pub fn table_values(&self, crowd: &Crowd, lattice: &[BlobAxis], slopes: bool) -> usize {
        (self.kind.physics().table_values)(self, crowd, lattice, slopes)
    }

    pub(super) fn blobs(
        &self,
        electrodes_um: ArrayView2<f64>,
        lattice: &[BlobAxis],
        wanted: Wanted,
    ) -> Result<Box<dyn Blobs>> {
        (self.kind.physics().blobs)(self, electrodes_um, lattice, wanted)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::gp::parts::dense::{forward_model, quadrature};
    use crate::numerics::testing::assert_close;

    /// Sums green × blob over a fine grid.
    fn plain(forward: &Forward, electrodes: &Array2<f64>, lattice: &[BlobAxis]) -> Array2<f64> {
        let (nodes, matrix) = quadrature(forward, electrodes.view(), 25.0);
        let centres = lattice.iter().fold(vec![vec![]], |heads: Vec<Vec<f64>>, axis| {
            heads.iter().flat_map(|head| axis.centres_um.iter().map(move |&c| [&head[..], &[c]].concat())).collect()
        });
        let blobs = Array2::from_shape_fn((nodes.nrows(), centres.len()), |(node, blob)| {
            let along = |axis: usize| ((nodes[[node, axis]] - centres[blob][axis]) / lattice[axis].width_um).powi(2);
            (-0.5 * (0..lattice.len()).map(along).sum::<f64>()).exp()
        });
        matrix.dot(&blobs)
    }

    #[test]
    fn cylinder_matches_plain_quadrature_from_thin_to_wide() {
        let electrodes = array![[300.0], [0.0], [130.0], [900.0]];
        for (radius_um, width_um) in [(2.0, 300.0), (200.0, 100.0), (3000.0, 20.0)] {
            let forward = Forward { radius_um, ..forward_model(ForwardKind::Cylinder, &[[-200.0, 1000.0]]) };
            let lattice = [BlobAxis { centres_um: vec![-250.0, 120.0, 990.0, 500.0], width_um }];
            let found = forward.blob_potentials(electrodes.view(), &lattice).unwrap();
            assert_close(&found, &plain(&forward, &electrodes, &lattice), 1e-9);
        }
    }

    #[test]
    fn slab_matches_plain_quadrature_with_any_gap_and_centred() {
        let electrodes = array![[43.0, 0.0], [11.0, 0.0], [43.0, 220.0]];
        for (radius_um, gap_um, width_um) in
            [(150.0, Some(10.0), 40.0), (20.0, Some(0.0), 15.0), (2000.0, Some(60.0), 300.0), (400.0, None, 50.0)]
        {
            let slab = forward_model(ForwardKind::Slab, &[[-5.0, 75.0], [-50.0, 260.0]]);
            let forward = Forward { radius_um, gap_um, ..slab };
            let lattice = [
                BlobAxis { centres_um: vec![-20.0, 40.0], width_um },
                BlobAxis { centres_um: vec![0.0, 100.0, 270.0], width_um: 1.5 * width_um },
            ];
            let found = forward.blob_potentials(electrodes.view(), &lattice).unwrap();
            assert_close(&found, &plain(&forward, &electrodes, &lattice), 1e-5);
        }
    }

    #[test]
    fn volume_gives_the_closed_form_potential_of_a_gaussian_blob() {
        let forward = forward_model(ForwardKind::Volume, &[[-3000.0, 3000.0]; 3]);
        let electrodes = array![[0.0, 0.0, 1e-3], [30.0, -40.0, 0.0], [100.0, 200.0, 50.0], [2900.0, 0.0, -2500.0]];
        for width_um in [15.0, 80.0, 400.0] {
            let lattice = vec![BlobAxis { centres_um: vec![0.0], width_um }; 3];
            let found = forward.blob_potentials(electrodes.view(), &lattice).unwrap();
            let current = (std::f64::consts::TAU.sqrt() * width_um).powi(3);
            for (electrode, found) in electrodes.outer_iter().zip(found) {
                let distance = electrode.dot(&electrode).sqrt();
                let exact = current * forward.green(distance) * libm::erf(distance / (2f64.sqrt() * width_um));
                assert!((found / exact - 1.0).abs() < 1e-5, "{found} for {exact} at {distance} µm");
            }
        }
    }
}
