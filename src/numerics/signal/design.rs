//! Recursive filters as cascades of second-order sections.

use std::f64::consts::PI;

use num_complex::Complex64;

use crate::domain::{Error, Result, require_within};

/// The highest Butterworth order on offer.
const MAX_ORDER: usize = 8;
/// Below this share of the sampling rate, the rounding of a section's coefficients moves its poles visibly.
const FINEST: f64 = 1e-6;

/// (b₀ + b₁ z⁻¹ + b₂ z⁻²) / (1 + a₁ z⁻¹ + a₂ z⁻²).
#[derive(Clone, Copy, Debug)]
pub(super) struct Section {
    pub b: [f64; 3],
    pub a: [f64; 2],
}

impl Section {
    pub fn response(&self, radians_per_sample: f64) -> Complex64 {
        let delay = Complex64::cis(-radians_per_sample);
        ((self.b[2] * delay + self.b[1]) * delay + self.b[0]) / ((self.a[1] * delay + self.a[0]) * delay + 1.0)
    }

    fn pole_radius(&self) -> f64 {
        let root = Complex64::from(self.a[0] * self.a[0] - 4.0 * self.a[1]).sqrt();
        0.5 * (root - self.a[0]).norm().max((root + self.a[0]).norm())
    }
}

/// The frequencies that a filter keeps, in Hz.
#[derive(Clone, Copy, Debug)]
pub enum Pass {
    Below(f64),
    Above(f64),
    Between([f64; 2]),
}

/// A stable recursive filter.
#[derive(Clone, Debug)]
pub struct Filter {
    pub(super) sections: Vec<Section>,
}

impl Filter {
    /// The filter of `scipy.signal.butter`. `name` is the argument that gave the frequencies.
    pub fn butterworth(name: &str, order: usize, pass: Pass, sampling_rate_hz: f64) -> Result<Self> {
        require_within("order", order, 1..=MAX_ORDER)?;
        // Analogue frequencies, warped so that z = (1 + s) / (1 − s) brings them back to where they were asked for.
        let warp = |hz: f64| require_within_nyquist(name, hz, sampling_rate_hz).map(|share| (PI * share).tan());
        let section = |b: [f64; 3], poles: &[Complex64], unit_gain_at: f64| {
            let digital = |index: usize| poles.get(index).map_or(Complex64::ZERO, |s| (1.0 + s) / (1.0 - s));
            let a = [-(digital(0) + digital(1)).re, (digital(0) * digital(1)).re];
            let gain = Section { b, a }.response(unit_gain_at).norm();
            Section { b: b.map(|value| value / gain), a }
        };
        // One of each conjugate pair of the prototype's poles, and last the real pole of an odd order.
        let pole = |index: usize| Complex64::cis(PI * (0.5 + (index as f64 + 0.5) / order as f64));
        let prototype = (0..order.div_ceil(2)).map(|index| (pole(index), 2 * index + 1 == order));
        let one_sided = |cutoff: f64, zero: f64| {
            let unit_gain_at = if zero < 0.0 { 0.0 } else { PI };
            let of_pole = |(pole, real): (Complex64, bool)| match real {
                true => section([1.0, -zero, 0.0], &[pole * cutoff], unit_gain_at),
                false => section([1.0, -2.0 * zero, 1.0], &[pole * cutoff, pole.conj() * cutoff], unit_gain_at),
            };
            prototype.clone().map(of_pole).collect()
        };
        let sections = match pass {
            Pass::Below(hz) => one_sided(warp(hz)?, -1.0),
            Pass::Above(hz) => one_sided(warp(hz)?, 1.0),
            Pass::Between([low_hz, high_hz]) => {
                let (low, high) = (warp(low_hz)?, warp(high_hz)?);
                if high_hz - low_hz < FINEST * sampling_rate_hz {
                    return Err(Error::invalid(format!(
                        "{name} is [{low_hz}, {high_hz}]; give the lower edge first, at least {} Hz below the upper",
                        FINEST * sampling_rate_hz
                    )));
                }
                let centre = 2.0 * (low * high).sqrt().atan();
                let of_pole = |(pole, real): (Complex64, bool)| {
                    let middle = pole * 0.5 * (high - low);
                    let spread = (middle * middle - low * high).sqrt();
                    let (up, down) = (middle + spread, middle - spread);
                    let pairs = if real { vec![[up, down]] } else { vec![[up, up.conj()], [down, down.conj()]] };
                    pairs.into_iter().map(|poles| section([1.0, 0.0, -1.0], &poles, centre))
                };
                prototype.clone().flat_map(of_pole).collect()
            }
        };
        Ok(Self { sections })
    }

    /// The filter of `scipy.signal.iirnotch`, with a stop band `width_hz` wide at half power.
    pub fn notch(name: &str, frequency_hz: f64, width_hz: f64, sampling_rate_hz: f64) -> Result<Self> {
        let cosine = (2.0 * PI * require_within_nyquist(name, frequency_hz, sampling_rate_hz)?).cos();
        let gain = 1.0 / (1.0 + (PI * require_within_nyquist("width_hz", width_hz, sampling_rate_hz)?).tan());
        let section = Section { b: [gain, -2.0 * gain * cosine, gain], a: [-2.0 * gain * cosine, 2.0 * gain - 1.0] };
        Ok(Self { sections: vec![section] })
    }

    /// This filter followed by another.
    pub fn then(mut self, next: Self) -> Self {
        self.sections.extend(next.sections);
        self
    }

    /// The samples over which the slowest ringing falls by a factor of e.
    pub fn time_constant_samples(&self) -> f64 {
        -1.0 / self.sections.iter().map(Section::pole_radius).fold(0.1, f64::max).ln()
    }

    /// The samples that `scipy.signal.sosfiltfilt` adds at each end of a trace.
    pub fn padding(&self) -> usize {
        3 * (1 + self.sections.iter().map(|section| if section.b[2] == 0.0 { 1 } else { 2 }).sum::<usize>())
    }
}

/// The frequency as a share of the sampling rate.
fn require_within_nyquist(name: &str, frequency_hz: f64, sampling_rate_hz: f64) -> Result<f64> {
    let share = frequency_hz / sampling_rate_hz;
    if (FINEST..0.5 - FINEST).contains(&share) {
        return Ok(share);
    }
    Err(Error::invalid(format!(
        "{name} has {frequency_hz} Hz, but data sampled at {sampling_rate_hz} Hz can be filtered only from {} Hz to \
         below {} Hz; give a frequency in that range",
        FINEST * sampling_rate_hz,
        sampling_rate_hz / 2.0
    )))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numerics::testing::seeded_cases;

    fn power_gain(filter: &Filter, share: f64) -> f64 {
        filter.sections.iter().map(|section| section.response(2.0 * PI * share).norm_sqr()).product()
    }

    proptest! {
        #![proptest_config(seeded_cases(256))]

        #[test]
        fn every_design_is_stable_and_has_butterworths_gain(
            order in 1..=MAX_ORDER, low in -4.0..-0.7f64, ratio in 1.05..2.4f64, probe in 0.5..1.02f64,
        ) {
            let (low, high) = (10f64.powf(low), 10f64.powf(low) * ratio);
            let [w, w_low, w_high] = [probe * high, low, high].map(|share| (PI * share).tan());
            for (pass, detuning) in [
                (Pass::Below(high), w / w_high),
                (Pass::Above(low), w_low / w),
                (Pass::Between([low, high]), (w * w - w_low * w_high) / (w * (w_high - w_low))),
            ] {
                let filter = Filter::butterworth("f", order, pass, 1.0).unwrap();
                prop_assert!(filter.time_constant_samples() > 0.0);
                let expected = 1.0 / (1.0 + detuning.powi(2 * order as i32));
                prop_assert!((power_gain(&filter, probe * high) / expected - 1.0).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn a_notch_removes_its_frequency_and_halves_the_power_at_its_edges() {
        let notch = Filter::notch("f", 50.0, 2.0, 1000.0).unwrap();
        assert!(power_gain(&notch, 0.05) < 1e-20 && (power_gain(&notch, 0.0) - 1.0).abs() < 1e-12);
        assert!((power_gain(&notch, 0.049) - 0.5).abs() < 0.01 && (power_gain(&notch, 0.051) - 0.5).abs() < 0.01);
    }

    #[test]
    fn a_band_that_cannot_be_filtered_is_refused_by_name() {
        for band in [[0.0, 4.0], [8.0, 500.0], [12.0, 8.0], [8.0, 8.0], [f64::NAN, 8.0]] {
            let error = Filter::butterworth("band_hz", 4, Pass::Between(band), 1000.0).unwrap_err();
            assert!(error.detail.starts_with("band_hz"), "{error}");
        }
    }
}
