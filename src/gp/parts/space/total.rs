//! The total current in the domain, which charge balance holds at zero.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

use ndarray::{Array1, Array2};

use super::lattice::Lattice;

/// That total, as a function of the blobs' heights.
pub struct Totals {
    /// For each axis, each blob's integral.
    pub unmixed: Vec<Array1<f64>>,
    /// For each axis, the factors of a row for the total and of one for its slope by each log ℓ.
    pub integrals: Vec<Array2<f64>>,
    pub variance: f64,
    pub log_variance_slopes: Vec<f64>,
}

impl Totals {
    pub fn new(lattice: &Lattice, domain_um: &[[f64; 2]], lengthscales_um: &[f64]) -> Self {
        let (mut unmixed, mut integrals) = (Vec::new(), Vec::new());
        for (index, (axis, &side_um)) in lattice.axes.iter().zip(domain_um).enumerate() {
            let rows = Array2::from_shape_fn((1 + lattice.axes.len(), axis.centres_um.len()), |(row, blob)| {
                let (value, slope) = blob_integral(axis.centres_um[blob], axis.width_um, side_um);
                if row == index + 1 { slope } else { value }
            });
            unmixed.push(rows.row(0).to_owned());
            integrals.push(lattice.mixed(index, rows));
        }
        let sides = domain_um.iter().zip(lengthscales_um).map(|(&side_um, &scale_um)| side_variance(side_um, scale_um));
        let (variances, log_variance_slopes): (Vec<f64>, _) = sides.unzip();
        Self { unmixed, integrals, variance: variances.iter().product(), log_variance_slopes }
    }
}

/// The kernel's double integral over a side, and its logarithm's slope by log ℓ.
pub fn side_variance([low, high]: [f64; 2], scale_um: f64) -> (f64, f64) {
    let z = (high - low) / (SQRT_2 * scale_um);
    let (along, ends) = (PI.sqrt() * z * libm::erf(z), (-z * z).exp_m1());
    (2.0 * scale_um * scale_um * (along + ends), (along + 2.0 * ends) / (along + ends))
}

/// A blob's integral over a side, and its derivative by log width.
pub fn blob_integral(centre_um: f64, width_um: f64, side_um: [f64; 2]) -> (f64, f64) {
    let [low, high] = side_um.map(|edge_um| (edge_um - centre_um) / width_um);
    let value = width_um * FRAC_PI_2.sqrt() * (libm::erf(high / SQRT_2) - libm::erf(low / SQRT_2));
    (value, value - width_um * (high * (-0.5 * high * high).exp() - low * (-0.5 * low * low).exp()))
}
