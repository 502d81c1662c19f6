//! How the CSD or LFP at chosen positions depends on a window's data.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};

use super::output::Quantity;
use super::window::{Band, Window};
use crate::domain::Result;
use crate::gp::parts::space::Cross;
use crate::numerics::linalg::{product, product_into};
use crate::numerics::reshaped;

/// For each band, a quantity's covariance with the spatial modes as (mode, position), and its own variance.
pub struct Sites {
    bands: Vec<Cross>,
}

impl Sites {
    /// With `reference`, the LFP is taken against the mean of the electrodes under those weights.
    pub fn new(
        window: &Window,
        electrodes_um: ArrayView2<f64>,
        quantity: Quantity,
        positions_um: ArrayView2<f64>,
        reference: Option<&Array1<f64>>,
    ) -> Result<Self> {
        use rayon::prelude::*;
        let of_band = |band: &Band| {
            let mut cross = match quantity {
                Quantity::Csd => band.space.csd_cross(electrodes_um, positions_um)?,
                Quantity::Lfp if positions_um == electrodes_um => {
                    Cross { covariance: band.covariance.clone(), variance: band.covariance.diag().to_owned() }
                }
                Quantity::Lfp => band.space.lfp_cross(electrodes_um, positions_um)?,
            };
            if let Some(weights) = reference {
                let with_mean = band.covariance.dot(weights);
                cross.variance += &(weights.dot(&with_mean) - 2.0 * weights.dot(&cross.covariance));
                cross.covariance -= &with_mean.insert_axis(Axis(1));
            }
            Ok(Cross { covariance: product(band.spatial.basis.t(), cross.covariance.view()), ..cross })
        };
        Ok(Self { bands: window.bands.par_iter().map(of_band).collect::<Result<_>>()? })
    }

    pub fn positions(&self) -> usize {
        self.bands[0].variance.len()
    }

    /// The posterior mean as (trial, position, time), from each band's data over their variance and `in_time` as (mode, time).
    pub fn mean(
        &self,
        window: &Window,
        weighted: &[Array2<f64>],
        trials: usize,
        in_time: &Array2<f64>,
        places: &[f64],
    ) -> Array3<f64> {
        let positions = self.positions();
        let mut by_mode = Array2::zeros((window.samples() * trials, positions));
        for ((band, cross), weighted) in window.bands.iter().zip(&self.bands).zip(weighted) {
            let out = by_mode.slice_mut(s![band.modes.start * trials..band.modes.end * trials, ..]);
            product_into(out, weighted.view(), cross.covariance.view());
        }
        let by_mode = reshaped(by_mode, (window.samples(), trials * positions));
        reshaped(window.at_places(&by_mode, in_time, places), (trials, positions, places.len()))
    }

    /// The posterior variance as (position, time), from the square of `in_time`.
    pub fn variance(&self, window: &Window, squared_in_time: &Array2<f64>) -> Array2<f64> {
        let mut variance = Array2::zeros((self.positions(), squared_in_time.ncols()));
        for (band, cross) in window.bands.iter().zip(&self.bands) {
            variance += &(&cross.variance * (band.signal.sum() / window.samples() as f64)).insert_axis(Axis(1));
            let by_spatial_mode = product(band.precision.t(), squared_in_time.slice(s![band.modes.clone(), ..]));
            variance -= &product(cross.covariance.pow2().t(), by_spatial_mode.view());
        }
        variance.mapv(|value: f64| value.max(0.0))
    }
}
