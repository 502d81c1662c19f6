//! Tapered Fourier transforms, and the frequencies and bands that they resolve.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use num_complex::Complex64;
use realfft::{RealFftPlanner, RealToComplex};

use crate::domain::{Error, Result};
use crate::numerics::signal::{hann, slepians};
use crate::numerics::statistics::exact_mean;

/// Delta, theta, alpha, beta and gamma.
const USUAL_BANDS_HZ: [[f64; 2]; 5] = [[1.0, 4.0], [4.0, 8.0], [8.0, 13.0], [13.0, 30.0], [30.0, 80.0]];
const MAX_BANDS: usize = 1000;
const MAX_TIME_BANDWIDTH: f64 = 50.0;

/// An average of tapered periodograms over the segments of a trace. Each segment first loses its mean.
#[derive(Clone, Copy, Debug)]
pub struct Estimator {
    sampling_rate_hz: f64,
    segment: usize,
    hop: usize,
    taper: Taper,
}

#[derive(Clone, Copy, Debug)]
enum Taper {
    Flat,
    Hann,
    Slepians { time_bandwidth: f64, count: usize },
}

impl Estimator {
    pub fn periodogram(sampling_rate_hz: f64, samples: usize) -> Self {
        Self { sampling_rate_hz, segment: samples, hop: samples, taper: Taper::Flat }
    }

    /// Hann windows that overlap by half.
    pub fn welch(sampling_rate_hz: f64, segment: usize) -> Self {
        Self { sampling_rate_hz, segment, hop: segment.div_ceil(2), taper: Taper::Hann }
    }

    /// The 2 NW − 1 tapers that are well concentrated, with equal weights.
    pub fn multitaper(sampling_rate_hz: f64, segment: usize, time_bandwidth: f64) -> Result<Self> {
        let most = MAX_TIME_BANDWIDTH.min(0.25 * segment as f64);
        if !(1.0..=most).contains(&time_bandwidth) {
            let remedy =
                if most < 1.0 { "no taper fits; use longer trials".into() } else { format!("give 1 to {most}") };
            return Err(Error::invalid(format!("time_bandwidth is {time_bandwidth}; with {segment} samples {remedy}")));
        }
        let taper = Taper::Slepians { time_bandwidth, count: (2.0 * time_bandwidth) as usize - 1 };
        Ok(Self { sampling_rate_hz, segment, hop: segment, taper })
    }

    pub fn segment(&self) -> usize {
        self.segment
    }

    pub fn step_hz(&self) -> f64 {
        self.sampling_rate_hz / self.segment as f64
    }

    pub fn bins(&self) -> usize {
        self.segment / 2 + 1
    }

    pub fn tapers(&self) -> usize {
        if let Taper::Slepians { count, .. } = self.taper { count } else { 1 }
    }

    pub fn frequencies_hz(&self) -> Array1<f64> {
        (0..self.bins()).map(|bin| bin as f64 * self.sampling_rate_hz / self.segment as f64).collect()
    }

    /// The bins from the band's first frequency up to but not including its second.
    pub fn bins_in(&self, band_hz: [f64; 2]) -> Range<usize> {
        let [from, to] = band_hz.map(|hz| ((hz / self.step_hz() - 1e-9).ceil() as usize).min(self.bins()));
        from..to
    }

    /// The bins of a band that the argument `name` gave, of which there is at least one.
    pub fn require_bins(&self, name: &str, [from, to]: [f64; 2]) -> Result<Range<usize>> {
        let (bins, nyquist_hz) = (self.bins_in([from, to]), 0.5 * self.sampling_rate_hz);
        if from >= 0.0 && !bins.is_empty() && to <= nyquist_hz + self.step_hz() {
            return Ok(bins);
        }
        Err(Error::invalid(format!(
            "{name} has [{from}, {to}], but the spectrum runs from 0 to {nyquist_hz} Hz in steps of {:.4} Hz; give a \
             band within that range that holds a frequency, or use longer trials or segments",
            self.step_hz()
        )))
    }

    /// The bands asked for, or else the usual ones that lie within `range_hz` and hold a frequency, or else that range.
    pub fn bands_hz(&self, asked_hz: Option<&[[f64; 2]]>, range_hz: [f64; 2]) -> Result<Vec<[f64; 2]>> {
        let Some(bands_hz) = asked_hz else {
            let fits =
                |band: &[f64; 2]| band[0] >= range_hz[0] && band[1] <= range_hz[1] && !self.bins_in(*band).is_empty();
            let found: Vec<_> = USUAL_BANDS_HZ.into_iter().filter(fits).collect();
            return Ok(if found.is_empty() { vec![range_hz] } else { found });
        };
        if !(1..=MAX_BANDS).contains(&bands_hz.len()) {
            return Err(Error::invalid(format!("bands_hz has {} bands; give 1 to {MAX_BANDS}", bands_hz.len())));
        }
        bands_hz.iter().map(|&band| self.require_bins("bands_hz", band).map(|_| band)).collect()
    }

    pub(super) fn transforms(&self) -> Transforms {
        let windows = match self.taper {
            Taper::Flat => Array2::from_elem((1, self.segment), (self.segment as f64).sqrt().recip()),
            Taper::Hann => hann(self.segment).insert_axis(Axis(0)),
            Taper::Slepians { time_bandwidth, count } => slepians(self.segment, time_bandwidth, count),
        };
        Transforms { windows, fft: RealFftPlanner::new().plan_fft_forward(self.segment) }
    }

    /// The bins in which a peak can be told: not those that losing the mean has lowered, nor the last.
    pub(super) fn clean_bins(&self) -> Range<usize> {
        let first = match self.taper {
            Taper::Flat => 1,
            Taper::Hann => 2,
            Taper::Slepians { time_bandwidth, .. } => time_bandwidth.ceil() as usize,
        };
        first.min(self.bins() - 1)..self.bins() - 1
    }

    pub(super) fn segments(&self, samples: usize) -> usize {
        (samples - self.segment) / self.hop + 1
    }

    /// The one-sided density of one trace.
    pub(super) fn density(&self, trace: ArrayView1<f64>, transforms: &Transforms) -> Result<Array1<f64>> {
        let (mut power, segments) = (Array1::zeros(self.bins()), self.segments(trace.len()));
        let parts = (0..segments).map(|index| trace.slice(s![index * self.hop..index * self.hop + self.segment]));
        transforms.each(parts, |transform| {
            ndarray::azip!((power in &mut power, value in transform) *power += value.norm_sqr());
        })?;
        power /= self.sampling_rate_hz * (segments * self.tapers()) as f64;
        power.slice_mut(s![1..self.segment.div_ceil(2)]).mapv_inplace(|value| 2.0 * value);
        Ok(power)
    }
}

/// An estimator's windows, as rows, with the plan of their transform.
pub(super) struct Transforms {
    windows: Array2<f64>,
    fft: Arc<dyn RealToComplex<f64>>,
}

impl Transforms {
    /// Shows `take` the transform of each segment in turn, less its mean, under each window in turn.
    pub fn each<'a>(
        &self,
        segments: impl IntoIterator<Item = ArrayView1<'a, f64>>,
        mut take: impl FnMut(&[Complex64]),
    ) -> Result<()> {
        let fft = &self.fft;
        let (mut tapered, mut transform, mut scratch) =
            (fft.make_input_vec(), fft.make_output_vec(), fft.make_scratch_vec());
        for segment in segments {
            let mean = exact_mean(segment);
            for window in self.windows.outer_iter() {
                ndarray::azip!((out in &mut tapered, value in segment, weight in window) *out = (value - mean) * weight);
                fft.process_with_scratch(&mut tapered, &mut transform, &mut scratch).map_err(Error::internal)?;
                take(&transform);
            }
        }
        Ok(())
    }
}
