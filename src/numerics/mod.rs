//! Linear algebra, quadrature, filters and distributions. Nothing here knows neuroscience.

pub mod linalg;
pub mod optimize;
pub mod quadrature;
pub mod random;
pub mod signal;
pub mod spline;
pub mod statistics;
#[cfg(test)]
pub mod testing;
pub mod toeplitz;
pub mod vectors;

/// The same elements, in row-major order, under another shape of the same size.
pub fn reshaped<D: ndarray::Dimension, S: ndarray::IntoDimension>(
    array: ndarray::Array<f64, D>,
    shape: S,
) -> ndarray::Array<f64, S::Dim> {
    array.into_shape_clone(shape.into_dimension()).expect("both shapes have the same size")
}

/// Each once, in the order in which they first come.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut found = Vec::new();
    for item in items {
        if !found.contains(&item) {
            found.push(item);
        }
    }
    found
}

/// Σ log of values from 10⁻⁷⁵ to 10⁷⁵, with a quarter of the logarithms.
pub fn log_product<D: ndarray::Dimension>(values: &ndarray::Array<f64, D>) -> f64 {
    let values = values.as_slice_memory_order().expect("an owned array is contiguous");
    values.chunks(4).map(|four| four.iter().product::<f64>().ln()).sum()
}
