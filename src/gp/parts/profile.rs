//! A variance that changes with depth. It is given at evenly spaced knots from one end of the domain to the other, and
//! is linear between them and constant past them: v(z) = Σₖ vₖ hₖ(z), where the hat hₖ is 1 at knot k and 0 at the rest.

use ndarray::{Array1, ArrayView1};

#[derive(Clone, Copy, Debug)]
pub struct Knots {
    pub side_um: [f64; 2],
    pub count: usize,
}

impl Knots {
    /// hₖ at these depths.
    pub fn hat(&self, knot: usize, depths_um: ArrayView1<f64>) -> Array1<f64> {
        let [low, high] = self.side_um;
        let place = |depth_um: f64| ((depth_um - low) / (high - low)).clamp(0.0, 1.0) * (self.count - 1) as f64;
        depths_um.mapv(|depth_um| (1.0 - (place(depth_um) - knot as f64).abs()).max(0.0))
    }
}

/// v at these depths.
pub fn variances_at(variances: &[f64], side_um: [f64; 2], depths_um: ArrayView1<f64>) -> Array1<f64> {
    let knots = Knots { side_um, count: variances.len() };
    let mut sum = Array1::zeros(depths_um.len());
    for (knot, &variance) in variances.iter().enumerate() {
        sum.scaled_add(variance, &knots.hat(knot, depths_um));
    }
    sum
}

/// The places at which a hat is above zero.
pub fn support(hat: &Array1<f64>) -> Vec<usize> {
    (0..hat.len()).filter(|&place| hat[place] > 0.0).collect()
}
