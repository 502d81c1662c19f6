//! Finds faulty channels. Every value is scanned once, and the statistics are taken on an excerpt of bounded size.

mod clipping;
mod excerpt;
mod hum;
mod misfits;
mod neighbours;
mod reference;
mod scan;
mod survey;
#[cfg(test)]
mod tests;
mod verdict;

use ndarray::Axis;
use serde_json::json;

use self::excerpt::Excerpt;
use self::misfits::Fault;
pub use self::reference::{ReferenceSign, reference_sign};
use self::scan::Scan;
use self::survey::Survey;
pub use self::verdict::surely_faulty;
use crate::domain::{Action, Recording, Remedy, Result, TimeAxis, USUAL_SDS_UV, Warning, list_some};
use crate::numerics::statistics::median;

const EXCLUDE: &str =
    "select.exclude_flagged leaves them out, and the default model does so by itself where it is sure";

/// What a look at a recording found.
#[derive(Clone, Debug, Default)]
pub struct Quality {
    pub warnings: Vec<Warning>,
    /// The channels that `exclude_flagged` leaves out, ascending.
    pub flagged_channels: Vec<usize>,
    pub all_finite: bool,
}

/// Reads the recording once, in bounded memory.
pub fn inspect(recording: &Recording) -> Result<Quality> {
    let (scan, survey) = rayon::join(|| scan::scan(&*recording.lfp), || Survey::take(recording));
    let (scan, mut survey) = (scan?, survey?);
    let mut quality = Quality { all_finite: scan.broken_trials.is_empty(), ..Quality::default() };
    quality.note_non_finite(&scan);
    if recording.trials() * recording.time.samples > 1 {
        let is_flat = |channel: &usize| scan.channels[*channel].lowest.value == scan.channels[*channel].highest.value;
        survey.faults.extend((0..scan.channels.len()).filter(is_flat).map(|channel| (channel, Fault::Dead)));
    }
    survey.faults.sort_by_key(|fault| fault.0);
    survey.faults.dedup_by_key(|fault| fault.0);
    quality.note_faults(&survey);
    quality.flagged_channels.extend(&recording.invalid_channels);
    let detail = |names| format!("the file marks {names} as faulty; {EXCLUDE}");
    quality.note("invalid_channels", recording.invalid_channels.clone(), [without_flagged()], detail);
    quality.flagged_channels.sort_unstable();
    quality.flagged_channels.dedup();
    quality.note_clipping(&scan, &survey.excerpt);
    let detail = |names| {
        format!(
            "{names} sit far from zero or from their neighbours, which looks like a steady current; select.baseline_ms takes that off, and so does the default model where most channels have an offset"
        )
    };
    quality.note("dc_offsets", survey.offset.clone(), [with_baseline(recording.time)], detail);
    quality.note_hum(&survey.excerpt, recording.time.sampling_rate_hz);
    let finite: Vec<usize> = (0..scan.channels.len()).filter(|&channel| survey.excerpt.finite[channel]).collect();
    let is_sound = |channel: &usize| quality.flagged_channels.binary_search(channel).is_err();
    let sound: Vec<usize> = finite.iter().copied().filter(is_sound).collect();
    quality.warnings.extend(doubtful_unit(&survey.excerpt, &sound));
    let sign = reference::judge(&survey.excerpt, recording.probe.positions_um(), &finite, &sound);
    let remedy = "the default model allows for that. With the paper's, set model.reference to \"free\"";
    quality.warnings.extend(sign.map(|sign| sign.warning(remedy)));
    Ok(quality)
}

/// Volts or millivolts read as µV give a CSD of the right shape and the wrong size, which nothing later would reveal.
fn doubtful_unit(excerpt: &Excerpt, channels: &[usize]) -> Option<Warning> {
    let typical_uv = median(excerpt.variances().select(Axis(0), channels)).sqrt();
    (excerpt.is_enough() && typical_uv > 0.0 && !USUAL_SDS_UV.contains(&typical_uv)).then(|| {
        let detail = format!(
            "a typical channel varies by {typical_uv:.2e} µV, which is unlike LFP; if the file is in other units, \
             upload it again with unit or scale"
        );
        let factors = [("mV", 1e3), ("V", 1e6), ("nV", 1e-3)].into_iter();
        let likely = factors.filter(|(_, factor)| USUAL_SDS_UV.contains(&(factor * typical_uv)));
        let remedy = |(unit, factor)| Action::Correct.setting(format!("They are in {unit}"), json!({"scale": factor}));
        let other = Action::Correct.asking("Scale them", &["scale"]);
        Warning::new("doubtful_unit", detail).offering(likely.map(remedy).chain([other]))
    })
}

pub fn without_flagged() -> Remedy {
    Action::Run.setting("Estimate without the flagged channels", json!({"select": {"exclude_flagged": true}}))
}

/// The time before the stimulus, or else the whole trial.
fn with_baseline(time: TimeAxis) -> Remedy {
    let end_ms = if time.place_of(0.0) > 0.0 { 0.0 } else { time.time_ms(time.samples) };
    Action::Run.setting("Estimate with a baseline", json!({"select": {"baseline_ms": [time.start_ms, end_ms]}}))
}

impl Quality {
    /// Warns of these channels, if there are any. `detail` is given their names.
    fn note(
        &mut self,
        code: &str,
        mut channels: Vec<usize>,
        remedies: impl IntoIterator<Item = Remedy>,
        detail: impl FnOnce(String) -> String,
    ) {
        channels.sort_unstable();
        channels.dedup();
        if !channels.is_empty() {
            let warning = Warning::new(code, detail(format!("channels {}", list_runs(&channels))));
            self.warnings.push(warning.about(channels).offering(remedies));
        }
    }

    fn note_non_finite(&mut self, scan: &Scan) {
        let channels: Vec<usize> =
            (0..scan.channels.len()).filter(|&channel| !scan.channels[channel].all_finite).collect();
        // Where most channels are broken, it is the trials or the times that are at fault.
        let flag = 2 * channels.len() <= scan.channels.len();
        self.flagged_channels.extend(channels.iter().filter(|_| flag));
        let trials = list_runs(&scan.broken_trials.iter().copied().collect::<Vec<_>>());
        let by_channel = if flag { "select.exclude_flagged" } else { "select.exclude_channels" };
        let remedy =
            if flag { without_flagged() } else { Action::Run.asking("Estimate in a window", &["select.window_ms"]) };
        self.note("non_finite_data", channels, [remedy], |names| {
            format!("{names} hold NaN or infinity, in trials {trials}; leave that out with {by_channel}, select.trials or select.window_ms")
        });
    }

    fn note_faults(&mut self, survey: &Survey) {
        self.flagged_channels.extend(survey.faults.iter().map(|fault| fault.0));
        let with = |wanted: fn(&Fault) -> bool| survey.faults.iter().filter(move |fault| wanted(&fault.1));
        let channels = |wanted| with(wanted).map(|fault| fault.0).collect::<Vec<_>>();
        self.note("dead_channels", channels(|fault| *fault == Fault::Dead), [without_flagged()], |names| {
            format!(
                "{names} are flat, or nearly so beside their neighbours; {EXCLUDE}. If one is the reference electrode, \
                 the paper's model also needs model.reference \"free\""
            )
        });
        self.note("noisy_channels", channels(|fault| *fault == Fault::Noisy), [without_flagged()], |names| {
            format!("{names} carry noise or an artefact that their neighbours do not; {EXCLUDE}")
        });
        let (mut gains, mut pairs) = (Vec::new(), Vec::new());
        for &(channel, fault) in &survey.faults {
            match fault {
                Fault::Scaled(gain) => gains.push(format!("{gain:.2}")),
                Fault::Swapped(other) if channel < other => pairs.push(format!("{channel} with {other}")),
                _ => {}
            }
        }
        self.note(
            "wrongly_scaled_channels",
            channels(|fault| matches!(fault, Fault::Scaled(_))),
            [without_flagged()],
            |names| {
                format!(
                    "{names} are about {} times what their neighbours imply; correct their gains. Until then {EXCLUDE}",
                    list_some(gains)
                )
            },
        );
        let rewired = || Action::Read.asking("Read with another wiring", &["channel_map"]);
        let swapped = channels(|fault| matches!(fault, Fault::Swapped(_)));
        self.note("out_of_order_channels", swapped, [rewired(), without_flagged()], |names| {
            format!(
                "{names} fit each other's places ({}); correct the wiring with channel_map. Until then {EXCLUDE}",
                list_some(pairs)
            )
        });
        self.note("out_of_order_channels", survey.shuffled.clone(), [rewired()], |names| {
            format!(
                "{names} resemble distant channels far more than their neighbours; check that the probe's positions \
                 are in the order of the file's channels, which is often not the order of the contacts, and if not, upload it \
                 again with channel_map"
            )
        });
    }

    fn note_clipping(&mut self, scan: &Scan, excerpt: &Excerpt) {
        let clipped = clipping::clipped(scan, excerpt);
        let remedies = [
            Action::Run.setting("Estimate without these channels", json!({"select": {"exclude_channels": clipped}})),
            Action::Prepare.asking("Reject large trials", &["reject.amplitude_uv"]),
        ];
        self.note("clipped_channels", clipped, remedies, |names| {
            format!(
                "{names} stick at their highest or lowest value, as when an amplifier saturates; leave out those \
                 times, trials or channels with select"
            )
        });
    }

    fn note_hum(&mut self, excerpt: &Excerpt, sampling_rate_hz: f64) {
        for mains_hz in [50.0, 60.0] {
            let (channels, amplitudes): (Vec<usize>, Vec<f64>) =
                hum::humming(excerpt, sampling_rate_hz, mains_hz).into_iter().unzip();
            let most = amplitudes.into_iter().fold(0.0, f64::max);
            let notch = json!({"notch": {"frequency_hz": mains_hz}});
            let remedy = Action::Prepare.setting(format!("Remove the hum at {mains_hz} Hz"), notch);
            self.note("mains_hum", channels, [remedy], |names| {
                format!("{names} carry a line at {mains_hz} Hz, of up to {most:.1} µV; remove it with a notch filter in /v1/preparations")
            });
        }
    }
}

/// Ascending numbers, with each longer run as "3 to 9".
pub fn list_runs(numbers: &[usize]) -> String {
    list_some(numbers.chunk_by(|a, b| a + 1 == *b).flat_map(|run| match run {
        [first, _, .., last] => vec![format!("{first} to {last}")],
        _ => run.iter().map(usize::to_string).collect(),
    }))
}
