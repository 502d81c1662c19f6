//! The level of the LFP at each frequency. Dividing by it lets all the frequencies of a band share one covariance.

use std::ops::Range;

use crate::domain::{BinSpec, spans};
use crate::gp::model::spectral::{BandModes, band_modes};
use crate::gp::parts::EXACT_SAMPLES;

/// A trial of over `EXACT_SAMPLES` is cut into stretches this long, which count as independent.
pub const STRETCH: usize = 1024;
/// Bins are a quarter of an octave wide, or one coefficient where that is wider.
const BIN_RATIO: f64 = 1.19;
/// There are at most about this many bands, evenly spaced in log frequency and at least an octave wide.
pub const BANDS: usize = 8;
/// The lowest band has at least this many vectors of coefficients besides the means.
const LEAST_VECTORS: usize = 5;
const BLOCK_VALUES: usize = 1 << 16;

pub fn stretch_length(samples: usize) -> usize {
    if samples <= EXACT_SAMPLES { samples } else { STRETCH }
}

/// Each length of stretch, with the trial and first sample of every such stretch.
pub fn tiles([trials, _, samples]: [usize; 3]) -> Vec<(usize, Vec<(usize, usize)>)> {
    let parts: Vec<_> = spans(samples, stretch_length(samples)).collect();
    let starts = |parts: &[Range<usize>]| {
        (0..trials).flat_map(|trial| parts.iter().map(move |part| (trial, part.start))).collect()
    };
    parts.chunk_by(|a, b| a.len() == b.len()).map(|parts| (parts[0].len(), starts(parts))).collect()
}

/// How many stretches to read at once.
pub fn at_once(channels: usize, length: usize) -> usize {
    (BLOCK_VALUES / (channels * length)).max(128 / channels).max(1)
}

#[derive(Clone, Debug)]
pub struct Bin {
    /// The cosines of a stretch that fall in it.
    pub modes: Range<usize>,
    /// The variance of one of their coefficients, as a multiple of the band's covariance.
    pub level: f64,
}

/// The bins of each band, for stretches of one length.
#[derive(Clone, Debug)]
pub struct Spectrum {
    pub bands: Vec<Vec<Bin>>,
    pub length: usize,
    pub rate_hz: f64,
}

impl Spectrum {
    /// For this many stretches, with every level at 1.
    pub fn flat(length: usize, stretches: usize, rate_hz: f64) -> Self {
        let next = |first: usize| {
            let end = ((first as f64 * BIN_RATIO).round() as usize).max(first + 1);
            first..if 2 * end - first > 2 * length - end { length } else { end }
        };
        let lowest_end = 1 + LEAST_VECTORS.div_ceil(stretches).max(2);
        let widening = (length as f64 / lowest_end as f64).powf(1.0 / (BANDS as f64 - 0.5)).max(2.0);
        let (mut bands, mut band_end): (Vec<Vec<Bin>>, f64) = (vec![Vec::new()], lowest_end as f64);
        for modes in std::iter::successors(Some(next(0)), |last| (last.end < length).then(|| next(last.end))) {
            // A remainder too narrow to be a band joins the last.
            if modes.start as f64 >= band_end && length as f64 >= 1.5 * modes.start as f64 {
                band_end = widening * modes.start as f64;
                bands.push(Vec::new());
            }
            bands.last_mut().expect("there is a band").push(Bin { modes, level: 1.0 });
        }
        Self { bands, length, rate_hz }
    }

    /// One band's bins as a model has them, where a level of 1 stands for this CSD variance and this share of the noise.
    pub fn bin_specs(&self, band: usize, csd_variance: f64, noise_share: f64) -> Vec<BinSpec> {
        let top_hz = 0.5 * self.rate_hz;
        let spec = |Bin { modes, level }: &Bin| BinSpec {
            up_to_hz: if modes.end == self.length {
                top_hz
            } else {
                top_hz * (modes.end as f64 - 0.5) / self.length as f64
            },
            csd_variance_per_hz: level * csd_variance / top_hz,
            noise_share_per_hz: level * noise_share / top_hz,
        };
        self.bands[band].iter().map(spec).collect()
    }

    /// The mean over all frequencies of one band's levels, which are zero outside it.
    pub fn power(&self, band: usize) -> f64 {
        let bins = self.bin_specs(band, 1.0, 1.0);
        let from_hz = band
            .checked_sub(1)
            .map_or(0.0, |below| self.bin_specs(below, 1.0, 1.0).last().map_or(0.0, |bin| bin.up_to_hz));
        let starts_hz = [from_hz].into_iter().chain(bins.iter().map(|bin| bin.up_to_hz));
        bins.iter().zip(starts_hz).map(|(bin, from_hz)| bin.csd_variance_per_hz * (bin.up_to_hz - from_hz)).sum()
    }

    /// The modes of a stretch of any length in each band, with their levels as `signal`.
    pub fn modes(&self, length: usize) -> Vec<BandModes> {
        let bands: Vec<Vec<BinSpec>> = (0..self.bands.len()).map(|band| self.bin_specs(band, 1.0, 1.0)).collect();
        band_modes(&bands.iter().map(Vec::as_slice).collect::<Vec<_>>(), self.rate_hz, length)
    }
}
