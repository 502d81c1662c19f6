//! Signs that the potentials are not measured against a silent reference.

use ndarray::{Array1, ArrayView2, Axis};
use serde_json::json;

use super::excerpt::Excerpt;
use crate::domain::{Action, Result, Traces, Warning, ranges};
use crate::numerics::statistics::median;

/// Fewer channels than this share much of their signal by chance.
const LEAST_CHANNELS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReferenceSign {
    /// To this statistic of the channels.
    Rereferenced(&'static str),
    /// This share of the variance is common to all channels.
    Shared(f64),
}

impl std::fmt::Display for ReferenceSign {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Rereferenced(statistic) => {
                write!(formatter, "the {statistic} over channels is always zero, so the data look re-referenced to it")
            }
            Self::Shared(share) => write!(
                formatter,
                "{:.0}% of the variance is common to all channels, as from a live reference or a distant source",
                100.0 * share
            ),
        }
    }
}

impl ReferenceSign {
    pub fn warning(self, remedy: &str) -> Warning {
        let detail = format!("{self}; {remedy}, or the model will explain that with currents near the probe");
        let free = Action::Run.setting("Estimate with an unknown reference", json!({"model": {"reference": "free"}}));
        Warning::new("reference_not_silent", detail).offering([free])
    }
}

/// Whether the data look re-referenced or carry a strong common signal. Its work is bounded.
pub fn reference_sign(lfp: &dyn Traces, electrodes_um: ArrayView2<f64>) -> Result<Option<ReferenceSign>> {
    let [_, channels, samples] = lfp.shape();
    let excerpt = Excerpt::read(lfp, 1 << 16, samples.min((1 << 17) / channels).min(1024))?;
    let finite: Vec<usize> = (0..channels).filter(|&channel| excerpt.finite[channel]).collect();
    Ok(judge(&excerpt, electrodes_um, &finite, &finite))
}

/// A reference was taken over the `finite` channels, if at all, while only the `sound` ones show a common signal.
pub fn judge(
    excerpt: &Excerpt,
    electrodes_um: ArrayView2<f64>,
    finite: &[usize],
    sound: &[usize],
) -> Option<ReferenceSign> {
    if sound.len() < LEAST_CHANNELS || !excerpt.is_enough() {
        return None;
    }
    let instants = excerpt.instants(128);
    let over_time = |at: &dyn Fn(usize, usize) -> f64| {
        Array1::from_iter(instants.iter().map(|&(segment, sample)| at(segment, sample)))
    };
    let stored = |segment: usize, sample: usize| {
        finite
            .iter()
            .map(move |&channel| excerpt.traces[[segment, channel, sample]] + excerpt.means[[segment, channel]])
    };
    let mean = |segment, sample, channels: &[usize]| {
        channels.iter().map(|&channel| excerpt.traces[[segment, channel, sample]]).sum::<f64>() / channels.len() as f64
    };
    let squares: Vec<f64> = sound
        .iter()
        .map(|&channel| {
            instants.iter().map(|&(segment, sample)| excerpt.traces[[segment, channel, sample]].powi(2)).sum()
        })
        .collect();
    let (typical, total) = (median(squares.iter().copied()), squares.iter().sum::<f64>() / sound.len() as f64);
    // Even independent channels leave 1 / n of their variance in their mean.
    let vanishes = |trace: Array1<f64>| {
        trace.var(0.0) * (instants.len() * finite.len()) as f64 <= 0.003 * typical && typical > 0.0
    };
    let common = over_time(&|segment, sample| mean(segment, sample, sound));
    let share = common.dot(&common) / total;
    // The contacts of a short probe share more of what the tissue itself gives.
    let sides_um = ranges(electrodes_um.select(Axis(0), sound).view());
    let length_um = sides_um.iter().map(|[low, high]| high - low).fold(0.0, f64::hypot);
    if vanishes(over_time(&|segment, sample| mean(segment, sample, finite))) {
        Some(ReferenceSign::Rereferenced("mean"))
    } else if vanishes(over_time(&|segment, sample| median(stored(segment, sample)))) {
        Some(ReferenceSign::Rereferenced("median"))
    } else {
        (1.0 - share < 0.1 * (length_um / 1000.0).min(1.0)).then_some(ReferenceSign::Shared(share))
    }
}
