//! Forward models: the potential that a CSD makes at the electrodes.
//!
//! Everything is built from one quantity, the potential of a Gaussian blob of CSD cut off at the domain's edge.

mod cylinder;
mod gaussian_sum;
mod slab;
mod volume;

use std::collections::HashSet;
use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, s};

use crate::domain::{ForwardKind, Result, spans};

/// (µA/mm³) × µm² / (S/m), in µV.
const TO_MICROVOLTS: f64 = 1e-3;

/// The radius that is assumed where none is given, as by the other methods of this field.
pub const ASSUMED_RADIUS_UM: f64 = 250.0;

/// A forward model with all its parameters. Positions are in the local coordinates of the electrodes' frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Forward {
    pub kind: ForwardKind,
    pub conductivity_s_per_m: f64,
    /// The cylinder's radius or the slab's thickness. The volume has none.
    pub radius_um: f64,
    /// From the contacts to the slab's near face, or `None` for a slab centred on them.
    pub gap_um: Option<f64>,
    /// A centred slab is `radius_um` thick on each side of the contacts, and not in all.
    pub two_sided: bool,
    /// The CSD is zero outside this box, which has one side for each local axis.
    pub domain_um: Vec<[f64; 2]>,
}

/// The physics of one kind of forward model, in units of 10⁻³ / σ.
struct Physics {
    name: &'static str,
    dimensions: usize,
    green: fn(&Forward, f64) -> f64,
    blobs: MakeBlobs,
    /// The numbers that those blobs hold, with or without slopes.
    table_values: fn(&Forward, &Crowd, &[BlobAxis], bool) -> usize,
}

type MakeBlobs = fn(&Forward, ArrayView2<f64>, &[BlobAxis], Wanted) -> Result<Box<dyn Blobs>>;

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

/// One axis of a lattice of blobs exp(−½ ((x − centre) / width)²).
#[derive(Clone, Debug)]
pub struct BlobAxis {
    pub centres_um: Vec<f64>,
    pub width_um: f64,
}

impl BlobAxis {
    /// Blobs whose independent heights make a field of length scale ℓ. They are ℓ / √2 wide, stand `spacing` × ℓ apart,
    /// and reach `margin` × ℓ past the side.
    pub(super) fn across([low, high]: [f64; 2], scale_um: f64, spacing: f64, margin: f64) -> Self {
        let half = ((0.5 * (high - low) / scale_um + margin) / spacing).ceil() as i32;
        let centres = (-half..=half).map(|index| 0.5 * (low + high) + f64::from(index) * spacing * scale_um);
        Self { centres_um: centres.collect(), width_um: scale_um / std::f64::consts::SQRT_2 }
    }

    /// Each blob's average over a Gaussian about each place, as (place, blob). Their variances add, and its area stays.
    pub(super) fn heights(&self, places_um: ArrayView1<f64>, blur_um: f64) -> Array2<f64> {
        let width_um = self.width_um.hypot(blur_um);
        let peak = self.width_um / width_um;
        Array2::from_shape_fn((places_um.len(), self.centres_um.len()), |(place, blob)| {
            let squared = ((places_um[place] - self.centres_um[blob]) / width_um).powi(2);
            if squared < 80.0 { peak * (-0.5 * squared).exp() } else { 0.0 }
        })
    }
}

/// How many points read a lattice, and how many distinct coordinates they have along each axis.
#[derive(Clone, Copy, Debug)]
pub struct Crowd {
    pub points: usize,
    distinct: [usize; 3],
}

impl Crowd {
    pub fn of(local_um: ArrayView2<f64>) -> Self {
        let mut crowd = Self::scattered(local_um.nrows());
        for (distinct, places_um) in crowd.distinct.iter_mut().zip(local_um.columns()) {
            *distinct = places_um.iter().map(|place_um| place_um.to_bits()).collect::<HashSet<_>>().len();
        }
        crowd
    }

    pub fn scattered(points: usize) -> Self {
        Self { points, distinct: [points; 3] }
    }
}

/// What is needed of a lattice besides its potentials.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Wanted {
    /// The derivatives by log radius, then by each axis's log width.
    pub slopes: bool,
    /// Permission to replace an axis's blobs by the fewer combinations of them that the electrodes can tell apart.
    pub mixing: bool,
}

/// The potentials of a lattice, made a few planes at a time to bound memory.
pub(super) trait Blobs: Sync {
    /// (blob, combination) with orthonormal columns, where this axis was mixed.
    fn mixture(&self, axis: usize) -> Option<&Array2<f64>>;

    /// The (electrode, blob) potentials for this stretch of the last axis, then any slopes. The last axis varies fastest.
    fn planes(&self, stretch: Range<usize>) -> Vec<Array2<f64>>;
}

impl Forward {
    /// The domain along the last axis.
    pub fn depth_side_um(&self) -> [f64; 2] {
        self.domain_um[self.domain_um.len() - 1]
    }

    /// What the size of a CSD under this model takes for granted, in a few words. A volume takes nothing.
    pub fn assumption(&self) -> Option<String> {
        let radius_um = if self.radius_um < 10.0 { self.radius_um as f32 } else { self.radius_um.round() as f32 };
        match self.kind {
            ForwardKind::Cylinder => Some(format!("The size of the CSD assumes a radius of {radius_um} µm")),
            ForwardKind::Slab if self.two_sided => {
                Some(format!("The size of the CSD assumes a radius of {radius_um} µm on each side"))
            }
            ForwardKind::Slab => Some(format!("The size of the CSD assumes a slab {radius_um} µm thick")),
            ForwardKind::Volume => None,
        }
    }

    fn scale(&self) -> f64 {
        TO_MICROVOLTS / self.conductivity_s_per_m
    }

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
