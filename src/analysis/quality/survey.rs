//! The checks that compare each channel with its neighbours, on an excerpt.

use ndarray::{Array1, Axis};

use super::excerpt::Excerpt;
use super::hum;
use super::misfits::{self, Fault};
use super::neighbours::Neighbours;
use crate::domain::{Recording, Result, TimeAxis};
use crate::numerics::statistics::median;

/// The excerpt holds about this many values,
const EXCERPT_VALUES: usize = 1 << 18;
/// and a segment never more than this many.
const SEGMENT_VALUES: usize = 1 << 20;
/// Contacts that are compared with one another at once. A larger probe is cut up by depth.
const MOST_CONTACTS: usize = 512;

/// What the excerpt shows of each channel among its neighbours.
pub struct Survey {
    pub excerpt: Excerpt,
    pub faults: Vec<(usize, Fault)>,
    /// The channels of each part of the probe that is in no order at all.
    pub shuffled: Vec<usize>,
    /// The channels with a DC offset.
    pub offset: Vec<usize>,
}

impl Survey {
    pub fn take(recording: &Recording) -> Result<Self> {
        let probe = &recording.probe;
        let excerpt = Excerpt::read(&*recording.lfp, EXCERPT_VALUES, segment_length(probe.channels(), recording.time))?;
        let mut survey = Self { excerpt, faults: Vec::new(), shuffled: Vec::new(), offset: Vec::new() };
        if !survey.excerpt.is_enough() {
            return Ok(survey);
        }
        let variances = survey.excerpt.variances();
        let means = survey.excerpt.means.mean_axis(Axis(0)).unwrap_or_default();
        let spreads = (&variances + survey.excerpt.means.var_axis(Axis(0), 0.0)).mapv(f64::sqrt);
        // What is left of a constant once its mean is taken off is rounding error.
        let varies = |channel: &usize| variances[*channel].sqrt() > 1e-12 * means[*channel].abs();
        let finite = (0..probe.channels()).filter(|&channel| survey.excerpt.finite[channel]);
        let (mut channels, still): (Vec<usize>, Vec<usize>) = finite.partition(varies);
        if channels.len() >= still.len() {
            survey.faults.extend(still.into_iter().map(|channel| (channel, Fault::Dead)));
        }
        survey.offset.extend(channels.iter().filter(|&&channel| means[channel].abs() > 10.0 * spreads[channel]));
        channels.sort_by(|&a, &b| probe.depths_um()[a].total_cmp(&probe.depths_um()[b]));
        let parts = channels.len().div_ceil(MOST_CONTACTS).max(1);
        for channels in channels.chunks(channels.len().div_ceil(parts).max(1)).filter(|channels| channels.len() >= 4) {
            let positions_um = probe.positions_um().select(Axis(0), channels);
            let mut contacts = Neighbours::new(positions_um.view(), survey.excerpt.covariances(channels));
            if misfits::are_shuffled(&contacts) {
                survey.shuffled.extend(channels);
                continue;
            }
            survey.faults.extend(misfits::find(&mut contacts)?.into_iter().map(|(contact, fault)| match fault {
                Fault::Swapped(other) => (channels[contact], Fault::Swapped(channels[other])),
                _ => (channels[contact], fault),
            }));
            let offset =
                offset_contacts(&contacts, &means.select(Axis(0), channels), &spreads.select(Axis(0), channels));
            survey.offset.extend(offset.into_iter().map(|contact| channels[contact]));
        }
        survey.offset.retain(|channel| survey.faults.iter().all(|fault| fault.0 != *channel));
        Ok(survey)
    }
}

/// Samples enough to tell hum, up to a second, as far as the bounds on an excerpt allow.
fn segment_length(channels: usize, TimeAxis { sampling_rate_hz: rate_hz, samples, .. }: TimeAxis) -> usize {
    let length = (EXCERPT_VALUES as f64 / (8 * channels) as f64).clamp(hum::LEAST_DURATION_S * rate_hz, rate_hz);
    let length = (length.ceil() as usize).max(256).min(SEGMENT_VALUES / channels);
    // A trial that is only a little longer is read whole, so that no part of a response is missed.
    if samples < 2 * length { samples } else { length }
}

/// The contacts whose mean is farther from those around them than their traces ever stray.
fn offset_contacts(contacts: &Neighbours, means: &Array1<f64>, spreads: &Array1<f64>) -> Vec<usize> {
    let covariance = &contacts.covariances[0];
    let is_offset = |&contact: &usize| {
        let around = contacts.nearest(contact, 4, &[]);
        let apart = |&other: &usize| {
            (covariance[[contact, contact]] + covariance[[other, other]] - 2.0 * covariance[[contact, other]])
                .abs()
                .sqrt()
        };
        let level = median(around.iter().chain([&contact]).map(|&other| means[other]));
        (means[contact] - level).abs() > spreads[contact].max(4.0 * median(around.iter().map(apart)))
    };
    contacts.kept().into_iter().filter(is_offset).collect()
}
