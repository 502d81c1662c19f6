//! How the CSD or LFP at chosen positions depends on a window's data.
//!
//! With X the spatial covariance between the electrodes and the positions, and τₖ(t) the covariance in time with mode k,
//! the posterior mean is Σₖ τₖ(t) Xᵀ Cₖ⁻¹ yₖ, and its variance is the prior's less Σₖ τₖ(t)² diag(Xᵀ Cₖ⁻¹ X).

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use super::output::Quantity;
use super::times::Times;
use super::window::{Band, Window};
use crate::domain::{Result, spans};
use crate::gp::parts::points::{Points, Shared};
use crate::gp::parts::space::Cross;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;

/// Positions that read the shapes of a mixture together. A field without shapes bounds its own memory.
pub const POSITIONS_AT_ONCE: usize = 256;

pub struct Sites {
    bands: Vec<Weights>,
    /// Positions at one depth of a narrow probe have one CSD, which is found once.
    shared: Shared,
}

/// Of one band.
struct Weights {
    /// Wᵀ X, as (spatial mode, site).
    cross: Array2<f64>,
    /// W Wᵀ X, as (channel, site), where the band is uniform. It takes the data to the sites in one product.
    direct: Option<Array2<f64>>,
    /// The quantity's own variance at each site.
    variance: Array1<f64>,
}

/// For each band, the quantity at these points against the electrodes.
fn crosses(window: &Window, quantity: Quantity, points: &Points) -> Result<Vec<Cross>> {
    let of_part = |part: std::ops::Range<usize>| match (quantity, &points.select(&Vec::from_iter(part))) {
        (Quantity::Csd, points) => window.fields.csd_crosses(points, window.model.resolution_um()),
        (Quantity::Lfp, points) => window.fields.lfp_crosses(points),
    };
    let at_once = if window.model.is_mixture() { POSITIONS_AT_ONCE } else { points.len() };
    let parts = spans(points.len(), at_once).map(of_part).collect::<Result<Vec<_>>>()?;
    Ok((0..window.bands.len()).map(|band| Cross::joined(parts.iter().map(|part| &part[band]))).collect())
}

impl Sites {
    /// With `reference`, the LFP is taken against the mean of the electrodes under those weights.
    pub fn new(window: &Window, quantity: Quantity, points: &Points, reference: Option<&Array1<f64>>) -> Result<Self> {
        let shared = match quantity {
            Quantity::Csd => Shared::new(points.local_um.view()),
            Quantity::Lfp => Shared::new(concatenate![Axis(1), points.local_um, points.aside_um].view()),
        };
        let weights = |(band, Cross { mut covariance, mut variance }): (&Band, Cross)| {
            if let Some(weights) = reference {
                // With the mean m = wᵀy: var(x − m) = var(x) + wᵀMw − 2 wᵀX, and cov(y, x − m) = X − Mw.
                let with_mean = band.covariance.dot(weights);
                variance += &(weights.dot(&with_mean) - 2.0 * weights.dot(&covariance));
                covariance -= &with_mean.insert_axis(Axis(1));
            }
            let cross = product(band.spatial.basis.t(), covariance.view());
            let direct = band.is_uniform.then(|| product(band.spatial.basis.view(), cross.view()));
            Weights { cross, direct, variance }
        };
        let crosses = crosses(window, quantity, &points.select(&shared.firsts))?;
        Ok(Self { bands: window.bands.par_iter().zip(crosses).map(weights).collect(), shared })
    }

    /// Xᵀ Cₖ⁻¹ yₖ, as (mode, trial then site), from `TimeBasis::coefficients`.
    pub fn by_mode(&self, window: &Window, coefficients: ArrayView2<f64>) -> Array2<f64> {
        let (trials, sites) = (coefficients.nrows() / window.samples(), self.shared.firsts.len());
        let mut by_mode = Array2::zeros((coefficients.nrows(), sites));
        for (band, weights) in window.bands.iter().zip(&self.bands) {
            let mut out = by_mode.slice_mut(s![band.rows(trials), ..]);
            let Some(direct) = &weights.direct else {
                product_into(out, band.weighted(coefficients, trials, &band.precision).view(), weights.cross.view());
                continue;
            };
            product_into(out.view_mut(), coefficients.slice(s![band.rows(trials), ..]), direct.view());
            for (mut rows, precision) in out.axis_chunks_iter_mut(Axis(0), trials).zip(band.precision.column(0)) {
                rows *= *precision;
            }
        }
        reshaped(by_mode, (window.samples(), trials * sites))
    }

    /// The posterior mean as (trial, position, time).
    pub fn mean(&self, window: &Window, by_mode: &Array2<f64>, times: &Times) -> Array3<f64> {
        let (traces, sites) = (times.traces(&window.basis, by_mode), self.shared.firsts.len());
        let shape = (traces.nrows() / sites, self.shared.site_of.len(), traces.ncols());
        if self.shared.is_one_to_one() && traces.is_standard_layout() {
            return reshaped(traces, shape);
        }
        let mut mean = Array3::zeros(shape);
        for (mut trial, traces) in mean.outer_iter_mut().zip(traces.axis_chunks_iter(Axis(0), sites)) {
            trial.outer_iter_mut().zip(&self.shared.site_of).for_each(|(mut out, &site)| out.assign(&traces.row(site)));
        }
        mean
    }

    /// The variance at each position before any data are seen.
    pub fn prior_variance(&self, window: &Window) -> Array1<f64> {
        let mut variance = Array1::zeros(self.shared.firsts.len());
        for (band, weights) in window.bands.iter().zip(&self.bands) {
            variance.scaled_add(band.signal.sum() / window.samples() as f64, &weights.variance);
        }
        variance.select(Axis(0), &self.shared.site_of)
    }

    /// The posterior variance, with a row for each position and a column for each of those of τ².
    pub fn variance(&self, window: &Window, squared_in_time: &Array2<f64>) -> Array2<f64> {
        let mut explained = Array2::<f64>::zeros((self.shared.firsts.len(), squared_in_time.ncols()));
        for (band, weights) in window.bands.iter().zip(&self.bands) {
            let by_spatial_mode = product(band.precision.t(), squared_in_time.slice(s![band.modes.clone(), ..]));
            explained += &product(weights.cross.pow2().t(), by_spatial_mode.view());
        }
        let prior = self.prior_variance(window).insert_axis(Axis(1));
        (&prior - &explained.select(Axis(0), &self.shared.site_of)).mapv(|value| value.max(0.0))
    }

    /// (channel, position): what a constant on each channel adds to the mean, signal₀ C₀⁻¹ X.
    pub fn response_to_constants(&self, window: &Window) -> Array2<f64> {
        let band = &window.bands[0];
        let weighted = &band.spatial.basis * &band.precision.row(0) * band.signal[0];
        product(weighted.view(), self.bands[0].cross.view()).select(Axis(1), &self.shared.site_of)
    }
}
