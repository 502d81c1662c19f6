//! The spectral family. The cosine coefficients of a trial are independent, and those at frequency f have the
//! covariance signal(f) Ks(f) + noise(f) diag(noise variance).
//!
//! Both spectra are constant within a bin, and Ks within a band of bins. The cosine transform mirrors a window at its
//! ends rather than wrapping it, so there is no step there to ring.

use crate::domain::{BandSpec, BinSpec, Error, ForwardKind, ModelSpec, Parameter, Result, SpectrumSpec};
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::prior::{Defaults, not_a_number, require_ordinary};
use crate::gp::parts::space::Space;

pub const COMPONENTS: [&str; 2] = ["slow", "fast"];
const DEFAULT_SPLIT_HZ: f64 = 30.0;
const MAX_BANDS: usize = 64;

/// Real recordings are predicted best by a radius near zero, where the "CSD" tends to the LFP itself and its size
/// grows without limit. So the default bounds stop at about half the width of a cortical column.
pub fn radius_defaults(layout: &Layout) -> Result<Defaults> {
    let least_um: f64 = if layout.kind == ForwardKind::Cylinder { 150.0 } else { 100.0 };
    let Defaults { range, bounds } = Defaults::radius(layout.spread()?);
    let range = [range[0].max(0.5 * least_um), range[1].max(4.0 * least_um)];
    Ok(Defaults { range, bounds: [bounds[0].max(least_um), bounds[1].max(range[1])] })
}

#[derive(Clone, Debug, PartialEq)]
pub struct Spectral {
    /// From 0 Hz upward.
    pub bands: Vec<(Space, Vec<BinSpec>)>,
    pub split_hz: f64,
    pub interval_scale: f64,
}

impl Spectral {
    /// A model without bands, with the settings that `spec` gives.
    pub fn empty(spec: &ModelSpec) -> Result<Self> {
        let given = spec.spectrum.clone().unwrap_or_default();
        Ok(Self {
            bands: Vec::new(),
            split_hz: require_ordinary("spectrum.split_hz", given.split_hz.unwrap_or(DEFAULT_SPLIT_HZ))?,
            interval_scale: require_ordinary("spectrum.interval_scale", given.interval_scale.unwrap_or(1.0))?,
        })
    }

    pub fn fixed(spec: &ModelSpec, layout: &Layout) -> Result<Self> {
        let bands = spec.spectrum.as_ref().and_then(|spectrum| spectrum.bands.as_ref());
        let bands = bands.ok_or_else(|| not_a_number("spectrum.bands"))?;
        if !(1..=MAX_BANDS).contains(&bands.len()) || bands.iter().any(|band| band.bins.is_empty()) {
            return Err(Error::invalid(format!(
                "model.spectrum.bands has {} entries; give from 1 to {MAX_BANDS}, each with at least one bin",
                bands.len()
            )));
        }
        if spec.lengthscales_um.is_some() {
            return Err(Error::invalid(
                "each of model.spectrum.bands has its own lengthscales_um; leave out the model's",
            ));
        }
        if layout.kind.has_radius() && !matches!(spec.radius_um, Some(Parameter::Fixed(_))) {
            return Err(not_a_number("radius_um"));
        }
        let radius_um = layout.radius_setting(spec, radius_defaults(layout)?)?.least();
        let (mut process, mut from_hz) = (Self::empty(spec)?, 0.0);
        for (index, BandSpec { lengthscales_um, bins }) in bands.iter().enumerate() {
            for (place, bin) in bins.iter().enumerate() {
                let name = |field: &str| format!("spectrum.bands[{index}].bins[{place}].{field}");
                require_ordinary(&name("csd_variance_per_hz"), bin.csd_variance_per_hz)?;
                require_ordinary(&name("noise_share_per_hz"), bin.noise_share_per_hz)?;
                if require_ordinary(&name("up_to_hz"), bin.up_to_hz)? <= from_hz {
                    let (name, found) = (name("up_to_hz"), bin.up_to_hz);
                    return Err(Error::invalid(format!("model.{name} is {found}, after {from_hz}; list bins upward")));
                }
                from_hz = bin.up_to_hz;
            }
            process.bands.push((layout.space(spec, radius_um, lengthscales_um.clone())?, bins.clone()));
        }
        Ok(process)
    }

    /// Adds this family's own fields to a spec.
    pub fn complete(&self, spec: ModelSpec) -> ModelSpec {
        let band = |(space, bins): &(Space, Vec<BinSpec>)| BandSpec {
            lengthscales_um: space.lengthscales_um.clone(),
            bins: bins.clone(),
        };
        let spectrum = SpectrumSpec {
            split_hz: Some(self.split_hz),
            interval_scale: Some(self.interval_scale),
            bands: Some(self.bands.iter().map(band).collect()),
        };
        ModelSpec { spectrum: Some(spectrum), ..spec }
    }

    /// Refuses data that hold frequencies of which the model says nothing.
    pub fn check_rate(&self, rate_hz: f64) -> Result<()> {
        let top_hz = self.bands.iter().flat_map(|(_, bins)| bins).fold(0.0, |_, bin| bin.up_to_hz);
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

    /// The variances of a window's cosine coefficients. Each takes the mean of its band's spectra over its own width.
    pub fn modes(&self, rate_hz: f64, samples: usize) -> Result<Vec<ModeBand<'_>>> {
        self.check_rate(rate_hz)?;
        let (width_hz, mut found) = (0.5 * rate_hz / samples as f64, Vec::new());
        let (mut from_hz, mut first) = (0.0, 0);
        for (index, (space, bins)) in self.bands.iter().enumerate() {
            let edges_hz: Vec<f64> = [from_hz].into_iter().chain(bins.iter().map(|bin| bin.up_to_hz)).collect();
            from_hz = edges_hz[bins.len()];
            let is_last = index + 1 == self.bands.len();
            let modes = first..if is_last { samples } else { ((from_hz / width_hz).ceil() as usize).min(samples) };
            let mean = |mode: usize, density: fn(&BinSpec) -> f64| {
                let centre_hz = (mode as f64 * width_hz).min(from_hz);
                // Rounding must not let a sliver of a far stronger bin in.
                let (low, high) = (centre_hz - 0.499 * width_hz, centre_hz + 0.499 * width_hz);
                let overlap = |edges: &[f64]| (edges[1].min(high) - edges[0].max(low)).max(0.0);
                let sum: f64 = edges_hz.windows(2).zip(bins).map(|(edges, bin)| overlap(edges) * density(bin)).sum();
                0.5 * rate_hz * sum / overlap(&[edges_hz[0], from_hz])
            };
            first = modes.end;
            if !modes.is_empty() {
                let signal = modes.clone().map(|mode| mean(mode, |bin| bin.csd_variance_per_hz)).collect();
                let noise = modes.clone().map(|mode| mean(mode, |bin| bin.noise_share_per_hz)).collect();
                found.push(ModeBand { modes, space, signal, noise });
            }
        }
        Ok(found)
    }

    /// How much of the CSD at this frequency is in one of the `COMPONENTS`, or in the whole. `slow` is what a
    /// fourth-order Butterworth low-pass leaves when run forward and backward.
    pub fn share(&self, component: Option<usize>, frequency_hz: f64) -> f64 {
        let slow = 1.0 / (1.0 + (frequency_hz / self.split_hz).powi(8));
        component.map_or(1.0, |index| [slow, 1.0 - slow][index])
    }

    /// The lag past which that filter's response stays below `level`.
    pub fn reach_ms(&self, level: f64) -> f64 {
        -1000.0 * level.ln() / (2.4 * self.split_hz)
    }
}
