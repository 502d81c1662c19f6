//! The Gaussian bump, and blurring by it.

use ndarray::{Array2, ArrayView2, Axis};

use crate::numerics::linalg::product;

/// A Gaussian of height one, this far from its centre.
pub fn gaussian(offset: f64, sd: f64) -> f64 {
    (-0.5 * (offset / sd).powi(2)).exp()
}

/// A Gaussian blur of images of one shape.
pub struct Blur([Array2<f64>; 2]);

impl Blur {
    /// The standard deviations are in rows and in columns.
    pub fn new((rows, columns): (usize, usize), [down, across]: [f64; 2]) -> Self {
        Self([(rows, down), (columns, across)].map(|(size, sd)| {
            let weights = Array2::from_shape_fn((size, size), |(i, j)| match i.abs_diff(j) as f64 {
                0.0 => 1.0,
                distance if distance < 5.0 * sd => gaussian(distance, sd),
                _ => 0.0,
            });
            &weights / &weights.sum_axis(Axis(1)).insert_axis(Axis(1))
        }))
    }

    pub fn of(&self, image: ArrayView2<f64>) -> Array2<f64> {
        product(self.0[0].view(), product(image, self.0[1].t()).view())
    }
}
