//! The spectral family. The cosine coefficients of a trial are independent, and those at frequency f have the
//! covariance signal(f) M + noise(f) diag(noise variance).
//!
//! Both spectra are constant within a bin. M, the covariance of a `Field`, is constant within a band of bins.

use std::ops::Range;

use ndarray::Array1;

use super::bands::{SpectralBand, checked_bands};
use crate::domain::{BandSpec, BinSpec, Error, ModelSpec, Result, SpectrumSpec, require_within};
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::prior::require_ordinary;

pub const COMPONENTS: [&str; 2] = ["slow", "fast"];
const DEFAULT_SPLIT_HZ: f64 = 30.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Spectral {
    /// From 0 Hz upward.
    pub bands: Vec<SpectralBand>,
    pub split_hz: f64,
    pub interval_scale: f64,
    /// Of a constant on each channel, which every trial shares. Zero where there is none.
    pub offset_sd_uv: f64,
}

/// The cosine coefficients of a window that fall in one band.
pub struct BandModes {
    pub band: usize,
    pub modes: Range<usize>,
    /// For each, the variance of the CSD, and that of the noise as a multiple of each channel's.
    pub signal: Array1<f64>,
    pub noise: Array1<f64>,
}

/// Sorts a window's coefficients into bands. Coefficient k of N stands at k w, where w = rate / 2N is also its width.
pub fn band_modes(bands: &[&[BinSpec]], rate_hz: f64, samples: usize) -> Vec<BandModes> {
    let width_hz = 0.5 * rate_hz / samples as f64;
    let (mut found, mut from_hz, mut first) = (Vec::new(), 0.0, 0);
    for (band, &bins) in bands.iter().enumerate() {
        let to_hz = bins.last().map_or(from_hz, |bin| bin.up_to_hz);
        let is_last = band + 1 == bands.len();
        let end = if is_last { samples } else { ((to_hz / width_hz).ceil() as usize).min(samples) };
        let spectra = BandSpectra { bins, from_hz, to_hz, rate_hz, width_hz };
        if first < end {
            let signal = (first..end).map(|mode| spectra.variance(mode, |bin| bin.csd_variance_per_hz)).collect();
            let noise = (first..end).map(|mode| spectra.variance(mode, |bin| bin.noise_share_per_hz)).collect();
            found.push(BandModes { band, modes: first..end, signal, noise });
        }
        (from_hz, first) = (to_hz, end);
    }
    found
}

/// The spectra of one band, as the coefficients of one window see them.
struct BandSpectra<'a> {
    bins: &'a [BinSpec],
    from_hz: f64,
    to_hz: f64,
    rate_hz: f64,
    /// Of a coefficient.
    width_hz: f64,
}

impl BandSpectra<'_> {
    /// rate / 2 × the mean of the density over the part of the coefficient's width that lies in the band.
    fn variance(&self, mode: usize, density: fn(&BinSpec) -> f64) -> f64 {
        let centre_hz = (mode as f64 * self.width_hz).min(self.to_hz);
        // Rounding must not let a sliver of a far stronger bin in.
        let (low_hz, high_hz) = (centre_hz - 0.499 * self.width_hz, centre_hz + 0.499 * self.width_hz);
        let overlap_hz = |from_hz: f64, to_hz: f64| (to_hz.min(high_hz) - from_hz.max(low_hz)).max(0.0);
        let (mut integral, mut bin_from_hz) = (0.0, self.from_hz);
        for bin in self.bins {
            integral += overlap_hz(bin_from_hz, bin.up_to_hz) * density(bin);
            bin_from_hz = bin.up_to_hz;
        }
        0.5 * self.rate_hz * integral / overlap_hz(self.from_hz, self.to_hz)
    }
}

impl Spectral {
    /// A model without bands, with the settings that `spec` gives.
    pub fn empty(spec: &ModelSpec) -> Result<Self> {
        let SpectrumSpec { split_hz, interval_scale, offset_sd_uv, .. } = spec.spectrum.clone().unwrap_or_default();
        Ok(Self {
            bands: Vec::new(),
            split_hz: require_ordinary("spectrum.split_hz", split_hz.unwrap_or(DEFAULT_SPLIT_HZ))?,
            interval_scale: require_ordinary("spectrum.interval_scale", interval_scale.unwrap_or(1.0))?,
            offset_sd_uv: require_within("model.spectrum.offset_sd_uv", offset_sd_uv.unwrap_or(0.0), 0.0..=1e20)?,
        })
    }

    pub fn fixed(spec: &ModelSpec, layout: &Layout) -> Result<Self> {
        Ok(Self { bands: checked_bands(spec, layout)?, ..Self::empty(spec)? })
    }

    /// Adds this family's own fields to a spec.
    pub fn complete(&self, spec: ModelSpec) -> ModelSpec {
        let band = |SpectralBand { field, bins }: &SpectralBand| BandSpec {
            lengthscales_um: field.space.lengthscales_um.clone(),
            shapes: field.shapes.clone(),
            nuisances: field.nuisances.clone(),
            bins: bins.clone(),
        };
        let spectrum = SpectrumSpec {
            split_hz: Some(self.split_hz),
            interval_scale: Some(self.interval_scale),
            offset_sd_uv: (self.offset_sd_uv > 0.0).then_some(self.offset_sd_uv),
            bands: Some(self.bands.iter().map(band).collect()),
        };
        ModelSpec { spectrum: Some(spectrum), ..spec }
    }

    /// Multiplies the variance of the currents, and nothing else.
    pub fn scale_currents(&mut self, factor: f64) {
        for SpectralBand { field, bins } in &mut self.bands {
            bins.iter_mut().for_each(|bin| bin.csd_variance_per_hz *= factor);
            field.nuisances.iter_mut().flat_map(|nuisance| &mut nuisance.variances).for_each(|share| *share /= factor);
        }
    }

    /// Refuses data that hold frequencies of which the model says nothing.
    pub fn check_rate(&self, rate_hz: f64) -> Result<()> {
        let top_hz = self.bands.iter().flat_map(|band| &band.bins).next_back().map_or(0.0, |bin| bin.up_to_hz);
        // Two probes of one rig differ in rate by parts in ten thousand.
        if 0.5 * rate_hz <= 1.001 * top_hz {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "the spectral model reaches {top_hz} Hz, but data sampled at {rate_hz} Hz reach {}; fit these data, or \
             downsample them to {} Hz",
            0.5 * rate_hz,
            2.0 * top_hz
        )))
    }

    /// The variances of a window's cosine coefficients.
    pub fn modes(&self, rate_hz: f64, samples: usize) -> Result<Vec<ModeBand>> {
        self.check_rate(rate_hz)?;
        let bins: Vec<&[BinSpec]> = self.bands.iter().map(|band| &band.bins[..]).collect();
        let with_field = |BandModes { band, modes, signal, noise }| ModeBand {
            modes,
            field: self.bands[band].field.clone(),
            signal,
            noise,
        };
        Ok(band_modes(&bins, rate_hz, samples).into_iter().map(with_field).collect())
    }

    /// How much of the CSD at this frequency is in one of the `COMPONENTS`, or in the whole. `slow` is what a
    /// fourth-order Butterworth low-pass leaves when run forward and backward.
    pub fn share(&self, component: Option<usize>, frequency_hz: f64) -> f64 {
        let slow = 1.0 / (1.0 + (frequency_hz / self.split_hz).powi(8));
        component.map_or(1.0, |index| [slow, 1.0 - slow][index])
    }

    /// The lag past which that filter's response stays below `level`. Its slowest poles decay as exp(−2π sin(π/8) f t),
    /// and 2π sin(π/8) is 2.4.
    pub fn reach_ms(&self, level: f64) -> f64 {
        -1000.0 * level.ln() / (2.4 * self.split_hz)
    }
}
