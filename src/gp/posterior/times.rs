//! How the CSD at chosen times covaries with a window's temporal modes. Places count samples from the window's first.

use ndarray::{Array1, Array2, Axis};

use super::window::Window;
use crate::gp::model::Process;
use crate::gp::model::separable::Separable;
use crate::gp::parts::cosines::cosines;
use crate::gp::parts::kernels::lag_covariances;
use crate::gp::parts::time_basis::TimeBasis;
use crate::numerics::linalg::{product, product_into};

/// That covariance, for the whole CSD or for one component.
pub enum Times {
    /// As (mode, place).
    Matrix { covariance: Array2<f64>, is_mirrored: bool },
    /// Each mode's cosine times its variance, at a run of samples.
    Samples { variances: Array1<f64>, samples: std::ops::Range<usize> },
}

impl Times {
    pub fn new(window: &Window, component: Option<usize>, places: &[f64]) -> Self {
        let covariance = match (&window.model.process, &window.basis) {
            (Process::Separable(process), TimeBasis::Eigenvectors(vectors)) => {
                separable(window, process, &vectors.matrix, component, places)
            }
            (Process::Spectral(process), _) => {
                let width_hz = 500.0 / (window.step_ms * window.samples() as f64);
                let share = |mode: usize| process.share(component, mode as f64 * width_hz);
                let variances = Array1::from_shape_fn(window.samples(), share) * window.signal();
                let samples = places[0] as usize..places[0] as usize + places.len();
                if samples.end <= window.samples() && places.iter().copied().eq(samples.clone().map(|at| at as f64)) {
                    return Self::Samples { variances, samples };
                }
                (cosines(window.samples(), places.iter().copied()) * variances).reversed_axes()
            }
            (Process::Separable(_), TimeBasis::Cosines(_)) => unreachable!("a separable model has eigenvectors"),
        };
        let end = window.samples() as f64 - 1.0;
        let is_mirrored = places.iter().zip(places.iter().rev()).all(|(early, late)| early + late == end);
        Self::Matrix { covariance: covariance.as_standard_layout().into_owned(), is_mirrored }
    }

    /// (trace, place): the sum over modes of `by_mode`, which is (mode, trace), times the covariance.
    pub fn traces(&self, basis: &TimeBasis, by_mode: &Array2<f64>) -> Array2<f64> {
        match (self, basis) {
            (Self::Matrix { covariance, is_mirrored: true }, TimeBasis::Eigenvectors(vectors)) => {
                vectors.at_mirrored_places(by_mode, covariance)
            }
            (Self::Matrix { covariance, .. }, _) => {
                let mut traces = Array2::zeros((by_mode.ncols(), covariance.ncols()));
                product_into(traces.view_mut(), by_mode.t(), covariance.view());
                traces
            }
            (Self::Samples { variances, samples }, TimeBasis::Cosines(transform)) => {
                transform.traces(by_mode.view(), variances.view()).slice_move(ndarray::s![.., samples.clone()])
            }
            (Self::Samples { .. }, TimeBasis::Eigenvectors(_)) => unreachable!("only cosines are taken at samples"),
        }
    }
}

/// The square of the whole CSD's covariance, as (mode, place). Cosines swell at a window's ends, which the data do
/// not, so for them it is one column: the mean over the window.
pub fn squared_covariance(window: &Window, places: &[f64]) -> Array2<f64> {
    match (&window.model.process, &window.basis) {
        (Process::Separable(process), TimeBasis::Eigenvectors(vectors)) => {
            separable(window, process, &vectors.matrix, None, places).pow2()
        }
        _ => (window.signal().pow2() / window.samples() as f64).insert_axis(Axis(1)),
    }
}

/// Uᵀ K, where U holds the eigenvectors and K is the covariance between the samples and the places.
fn separable(
    window: &Window,
    process: &Separable,
    vectors: &Array2<f64>,
    component: Option<usize>,
    places: &[f64],
) -> Array2<f64> {
    let (samples, step_ms) = (window.samples(), window.step_ms);
    let components = component.map_or(&process.components[..], |index| &process.components[index..=index]);
    let rotated = |at: &dyn Fn((usize, usize)) -> f64| {
        product(vectors.t(), Array2::from_shape_fn((samples, places.len()), at).view())
    };
    if !places.iter().all(|place| place.fract() == 0.0 && (0.0..samples as f64).contains(place)) {
        return rotated(&|(sample, place)| {
            components.iter().map(|part| part.covariance((places[place] - sample as f64) * step_ms)).sum()
        });
    }
    if component.is_some() {
        let lags = lag_covariances(components, step_ms, samples);
        return rotated(&|(sample, place)| lags[sample.abs_diff(places[place] as usize)]);
    }
    // At the samples, Uᵀ K = diag(eigenvalues) Uᵀ.
    let wanted: Vec<usize> = places.iter().map(|&place| place as usize).collect();
    (vectors.select(Axis(0), &wanted) * &window.bands[0].signal).reversed_axes()
}
