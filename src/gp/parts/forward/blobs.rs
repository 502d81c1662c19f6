//! A lattice of Gaussian blobs of CSD, and what a forward model is asked about it.

use std::collections::HashSet;
use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2};

/// One axis of a lattice of blobs exp(−½ ((x − centre) / width)²).
#[derive(Clone, Debug)]
pub struct BlobAxis {
    pub centres_um: Vec<f64>,
    pub width_um: f64,
}

impl BlobAxis {
    /// Blobs whose independent heights make a field of length scale ℓ. They are ℓ / √2 wide, stand `spacing` × ℓ apart,
    /// and reach `margin` × ℓ past the side.
    pub fn across([low, high]: [f64; 2], scale_um: f64, spacing: f64, margin: f64) -> Self {
        let half = ((0.5 * (high - low) / scale_um + margin) / spacing).ceil() as i32;
        let centres = (-half..=half).map(|index| 0.5 * (low + high) + f64::from(index) * spacing * scale_um);
        Self { centres_um: centres.collect(), width_um: scale_um / std::f64::consts::SQRT_2 }
    }

    /// Each blob's average over a Gaussian about each place, as (place, blob). Their variances add, and its area stays.
    pub fn heights(&self, places_um: ArrayView1<f64>, blur_um: f64) -> Array2<f64> {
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
    pub(super) distinct: [usize; 3],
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
pub struct Wanted {
    /// The derivatives by log radius, then by each axis's log width.
    pub slopes: bool,
    /// Permission to replace an axis's blobs by the fewer combinations of them that the electrodes can tell apart.
    pub mixing: bool,
}

/// The potentials of a lattice, made a few planes at a time to bound memory.
pub trait Blobs: Sync {
    /// (blob, combination) with orthonormal columns, where this axis was mixed.
    fn mixture(&self, axis: usize) -> Option<&Array2<f64>>;

    /// The (electrode, blob) potentials for this stretch of the last axis, then any slopes. The last axis varies fastest.
    fn planes(&self, stretch: Range<usize>) -> Vec<Array2<f64>>;
}
