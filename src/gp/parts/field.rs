//! The spatial covariance of one band: currents under a forward model, and nuisances beside them.
//!
//! With P what the contacts read of a shape's patterns and v their variances, the LFP's covariance is
//! Σ P diag(v) Pᵀ over the shapes, plus that of each nuisance. All is for a CSD of unit variance.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::nuisances::Kernels;
use super::points::Points;
use super::profile::variances_at;
use super::shapes::{Reading, Readings};
use super::space::{Cross, Space};
use crate::domain::{NuisanceKind, NuisanceSpec, Result, ShapeSpec};
use crate::numerics::linalg::add_product;

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The forward model, and the length scales that shapes stretch. With no shapes, it is itself the currents.
    pub space: Space,
    pub shapes: Vec<ShapeSpec>,
    pub nuisances: Vec<NuisanceSpec>,
}

impl Field {
    /// Currents of one scale, and nothing else.
    pub fn plain(space: Space) -> Self {
        Self { space, shapes: Vec::new(), nuisances: Vec::new() }
    }

    pub fn lengthscales_um(&self, shape: &ShapeSpec) -> Vec<f64> {
        self.space.lengthscales_um.iter().zip(&shape.stretch).map(|(scale_um, stretch)| scale_um * stretch).collect()
    }

    fn variances_at(&self, variances: &[f64], depths_um: ndarray::ArrayView1<f64>) -> Array1<f64> {
        variances_at(variances, self.space.forward.depth_side_um(), depths_um)
    }

    /// The variance of what a contact at each point would have alone.
    pub fn contact_variance(&self, points: &Points) -> Array1<f64> {
        let own = self.nuisances.iter().filter(|nuisance| nuisance.kind == NuisanceKind::Contact);
        own.fold(Array1::zeros(points.len()), |sum, own| sum + self.variances_at(&own.variances, points.depths_um()))
    }

    /// Σ P diag(v) Qᵀ, where P and Q are what the rows and the columns read.
    fn shapes_between(&self, rows: &Readings, columns: &Readings) -> Array2<f64> {
        let mut sum = Array2::zeros((rows.shared.firsts.len(), columns.shared.firsts.len()));
        for shape in &self.shapes {
            let [down, across] = [rows, columns].map(|read| read.of(&self.lengthscales_um(shape), shape.balanced));
            let weighted = &down.values * &self.variances_at(&shape.variances, down.depths_um.view());
            add_product(sum.view_mut(), 1.0, weighted.view(), across.values.t());
        }
        rows.shared.spread(&columns.shared, sum.view())
    }

    /// The diagonal of that, for one set of points.
    fn shapes_at(&self, readings: &Readings) -> Array1<f64> {
        let mut sum = Array1::zeros(readings.shared.firsts.len());
        for shape in &self.shapes {
            let patterns = readings.of(&self.lengthscales_um(shape), shape.balanced);
            sum += &patterns.values.pow2().dot(&self.variances_at(&shape.variances, patterns.depths_um.view()));
        }
        sum.select(Axis(0), &readings.shared.site_of)
    }
}

/// The fields of several bands as the electrodes see them. They share a forward model, and most of the work.
pub struct Fields {
    pub fields: Vec<Field>,
    pub electrodes: Points,
    potentials: Readings,
}

fn read(fields: &[Field], points: &Points, reading: Reading) -> Result<Readings> {
    let scales_um = fields.iter().flat_map(|field| field.shapes.iter().map(|shape| field.lengthscales_um(shape)));
    Readings::new(&fields[0].space.forward, &Vec::from_iter(scales_um), points.local_um.view(), reading)
}

impl Fields {
    pub fn new(fields: Vec<Field>, electrodes: Points) -> Result<Self> {
        Ok(Self { potentials: read(&fields, &electrodes, Reading::Potential)?, fields, electrodes })
    }

    fn kernels(&self, columns: &Points) -> Kernels {
        let nuisances = self.fields.iter().flat_map(|field| &field.nuisances);
        Kernels::new(nuisances, [&self.electrodes, columns], &self.fields[0].space.forward.domain_um)
    }

    /// For each band, the covariance of all that the electrodes record but their noise.
    pub fn covariances(&self) -> Result<Vec<Array2<f64>>> {
        let kernels = self.kernels(&self.electrodes);
        let of_field = |field: &Field| {
            let mut covariance = match field.shapes[..] {
                [] => field.space.covariance(self.electrodes.local_um.view())?,
                _ => field.shapes_between(&self.potentials, &self.potentials),
            };
            field.nuisances.iter().for_each(|nuisance| kernels.add(nuisance, &mut covariance));
            covariance.diag_mut().scaled_add(1.0, &field.contact_variance(&self.electrodes));
            Ok(covariance)
        };
        self.fields.par_iter().map(of_field).collect()
    }

    /// For each band, the CSD at these points against the electrodes.
    pub fn csd_crosses(&self, points: &Points, resolution_um: f64) -> Result<Vec<Cross>> {
        let csd = read(&self.fields, points, Reading::Csd { resolution_um })?;
        let of_field = |field: &Field| match field.shapes[..] {
            [] => field.space.csd_cross(self.electrodes.local_um.view(), points.local_um.view(), resolution_um),
            _ => {
                Ok(Cross { covariance: field.shapes_between(&self.potentials, &csd), variance: field.shapes_at(&csd) })
            }
        };
        self.fields.par_iter().map(of_field).collect()
    }

    /// For each band, the covariance of the CSD among these points.
    pub fn csd_covariances(&self, points: &Points, resolution_um: f64) -> Result<Vec<Array2<f64>>> {
        let csd = read(&self.fields, points, Reading::Csd { resolution_um })?;
        let of_field = |field: &Field| match field.shapes[..] {
            [] => field.space.csd_covariance(points.local_um.view(), resolution_um),
            _ => field.shapes_between(&csd, &csd),
        };
        Ok(self.fields.iter().map(of_field).collect())
    }

    /// For each band, the LFP at these points against the electrodes. It has every nuisance but a contact's own.
    pub fn lfp_crosses(&self, points: &Points) -> Result<Vec<Cross>> {
        let (lfp, kernels) = (read(&self.fields, points, Reading::Potential)?, self.kernels(points));
        let of_field = |field: &Field| {
            let mut cross = match field.shapes[..] {
                [] => field.space.lfp_cross(self.electrodes.local_um.view(), points.local_um.view())?,
                _ => {
                    Cross { covariance: field.shapes_between(&self.potentials, &lfp), variance: field.shapes_at(&lfp) }
                }
            };
            for nuisance in &field.nuisances {
                kernels.add(nuisance, &mut cross.covariance);
                cross.variance += &(nuisance.kind.at(points, &field.space.forward.domain_um)
                    * field.variances_at(&nuisance.variances, points.depths_um()));
            }
            Ok(cross)
        };
        self.fields.par_iter().map(of_field).collect()
    }
}
