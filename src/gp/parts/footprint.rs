//! What a model's geometry costs in memory. Sizes are counts of numbers.

use super::field::Field;
use super::forward::{Crowd, Forward};
use super::shapes::{Reading, Readings};
use super::space::{PLANE_VALUES, lattice_values};
use crate::numerics::distinct;

/// The spatial scales that a model has, or the costliest that its fit may try.
#[derive(Clone)]
pub struct Footprint {
    pub forward: Forward,
    /// Of the shapes, which are all held at once.
    pub shapes_um: Vec<Vec<f64>>,
    /// Of the fields without shapes, which are made a few planes at a time.
    pub plain_um: Vec<Vec<f64>>,
    pub bands: usize,
    /// Whether its basis in time is a matrix, and not a fast transform.
    pub is_separable: bool,
}

impl Footprint {
    /// Of the bands of a spectral model.
    pub fn of(fields: &[&Field]) -> Self {
        let shapes_um: Vec<_> =
            fields.iter().flat_map(|field| field.shapes.iter().map(|shape| field.lengthscales_um(shape))).collect();
        let plain = fields.iter().filter(|field| field.shapes.is_empty());
        Self {
            forward: fields[0].space.forward.clone(),
            shapes_um: distinct(shapes_um),
            plain_um: plain.map(|field| field.space.lengthscales_um.clone()).collect(),
            bands: fields.len(),
            is_separable: false,
        }
    }

    /// For the potentials at some points. `slopes` are for the fit of a separable model.
    pub fn potentials(&self, crowd: &Crowd, slopes: bool) -> usize {
        let plain = self.plain_um.iter().map(|scales_um| lattice_values(&self.forward, scales_um, crowd, slopes));
        self.bands_at_once() * plain.max().unwrap_or(0)
            + Readings::values(&self.forward, &self.shapes_um, crowd, Reading::Potential)
    }

    /// For the CSD at some points, beside the electrodes' potentials.
    pub fn densities(&self, points: usize) -> usize {
        let reading = Reading::Csd { resolution_um: 0.0 };
        self.bands_at_once() * self.plain_um.len().min(1) * 8 * PLANE_VALUES
            + Readings::values(&self.forward, &self.shapes_um, &Crowd::scattered(points), reading)
    }

    fn bands_at_once(&self) -> usize {
        self.bands.min(rayon::current_num_threads())
    }
}
