//! Whether the delays of channels that take turns at a converter are corrected, and why.

use serde_json::json;

use super::wiring::Wire;
use crate::domain::Action;
use crate::formats::UploadOptions;
use crate::formats::neuropixels::{self, Part};
use crate::formats::source::{Delays, Source};

/// Gives the delay to take off each channel, if that is to be done. `part` is that of the request's probe.
pub fn to_correct(
    source: &mut Source,
    wires: &[Wire],
    part: Option<&Part>,
    rate_hz: f64,
    options: &UploadOptions,
) -> Option<Vec<f64>> {
    if let (Delays::Unstated | Delays::Unknown(_), Some(part)) = (&source.delays, part) {
        take_from_probe(source, wires, part, rate_hz);
    }
    let delays_ms: Vec<f64> = wires.iter().map(|wire| source.channels[wire.electrode].delay_ms).collect();
    let delays = format!("sampling delays of up to {:.0} µs", 1e3 * delays_ms.iter().fold(0.0, |a, &b| b.max(a)));
    let (notes, asked) = (&mut source.notes, options.align_samples);
    let corrects = match (&source.delays, asked) {
        (Delays::Unstated, Some(true)) => {
            let detail = "align_samples had no effect, since neither the file nor the probe gives sampling delays; \
                          for Neuropixels give layout, or send the .meta or settings.xml";
            notes.warn("delays_unknown", detail);
            return None;
        }
        (Delays::Unstated, _) => return None,
        (Delays::Corrected(why), _) => {
            notes.took(format!("the samples as already aligned, since {why}"));
            if asked == Some(true) {
                notes.warn("already_aligned", format!("align_samples was not followed, since {why}"));
            }
            notes.report.samples_aligned = Some(true);
            return None;
        }
        (_, Some(false)) => {
            notes.left_out("the correction of sampling delays, since align_samples is false");
            false
        }
        (Delays::Unknown(why), _) => {
            notes.left_out("the correction of sampling delays, since they are not known");
            notes.warn("delays_unknown", format!("the sampling delays were not corrected, since {why}"));
            false
        }
        (Delays::Doubtful(why), None) => {
            notes.left_out(format!("the correction of {delays}, since {why}"));
            let detail = format!(
                "{delays} were not corrected, since {why}; give align_samples=true if nothing has corrected them"
            );
            notes.advise(
                "delays_not_corrected",
                detail,
                [Action::Read.setting("Correct the delays", json!({"align_samples": true}))],
            );
            false
        }
        (Delays::Likely(why), None) => {
            notes.took(format!("{delays}, which were corrected, since {why}"));
            let detail =
                format!("{delays} were corrected, since {why}; give align_samples=false if that was done before");
            notes.advise(
                "delays_assumed",
                detail,
                [Action::Read.setting("They were corrected before", json!({"align_samples": false}))],
            );
            true
        }
        (Delays::Doubtful(_) | Delays::Likely(_), Some(true)) => {
            notes.took(format!("{delays}, which were corrected, since align_samples is true"));
            true
        }
        (Delays::Present(why), _) => {
            notes.took(format!("{delays}, which were corrected, since {why}"));
            true
        }
    };
    notes.report.samples_aligned = Some(corrects);
    (corrects && delays_ms.iter().any(|&delay_ms| delay_ms > 0.0)).then_some(delays_ms)
}

/// The probe's positions are those of the part's channels, in their order.
fn take_from_probe(source: &mut Source, wires: &[Wire], part: &Part, rate_hz: f64) {
    let is_lf_band = neuropixels::is_lf_rate(rate_hz);
    for wire in wires {
        source.channels[wire.electrode].delay_ms = part.delay_ms(wire.place, is_lf_band).unwrap_or_default();
    }
    source.delays = if source.is_as_acquired {
        Delays::Likely("the probe is a Neuropixels and the file is as a rig writes it".into())
    } else {
        Delays::Doubtful("the probe is a Neuropixels, but the file does not say what was done to its samples".into())
    };
    if !is_lf_band && part.generation == neuropixels::Generation::First {
        neuropixels::take_full_band(source, Some(part));
    }
}
