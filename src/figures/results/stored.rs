//! What figures read of a finished job.

use ndarray::{Array2, Ix2};

use crate::domain::{Code, Error, Result};
use crate::jobs::Catalog;

pub fn matrix(catalog: &dyn Catalog, id: &str, name: &str) -> Result<Array2<f64>> {
    catalog.array(id, name)?.into_dimensionality::<Ix2>().map_err(Error::internal)
}

pub fn list(catalog: &dyn Catalog, id: &str, name: &str) -> Result<Vec<f64>> {
    Ok(catalog.array(id, name)?.into_iter().collect())
}

/// For what a figure can do without, such as a recording that has been deleted since.
pub fn if_present<T>(found: Result<T>) -> Result<Option<T>> {
    match found {
        Err(error) if error.code == Code::NotFound => Ok(None),
        found => found.map(Some),
    }
}
