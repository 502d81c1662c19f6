//! The cosines of a window.

use std::f64::consts::PI;

use ndarray::Array2;

/// The orthonormal cosines of a window (DCT-II) at these places, which count samples, as (place, mode).
pub fn cosines(samples: usize, places: impl ExactSizeIterator<Item = f64>) -> Array2<f64> {
    let mut basis = Array2::zeros((places.len(), samples));
    for (mut row, place) in basis.outer_iter_mut().zip(places) {
        let turn = num_complex::Complex64::cis(PI * (place + 0.5) / samples as f64);
        let mut wave = num_complex::Complex64::from((2.0 / samples as f64).sqrt());
        for value in &mut row {
            (*value, wave) = (wave.re, wave * turn);
        }
        row[0] = (samples as f64).powf(-0.5);
    }
    basis
}

/// Those cosines at the window's own samples.
pub fn cosine_basis(samples: usize) -> Array2<f64> {
    cosines(samples, (0..samples).map(|sample| sample as f64))
}
