//! From stored numbers to µV.

use std::sync::Arc;

use ndarray::Axis;

use crate::domain::{Action, Error, Result, Traces, USUAL_SDS_UV, range, require_finite};
use crate::formats::UploadOptions;
use crate::formats::arrays::Picked;
use crate::formats::refusal::damaged;
use crate::formats::source::{Channel, Source};
use crate::formats::units::VOLTAGE;

/// The kept `channels` of the file, in µV.
pub fn in_microvolts(source: &mut Source, channels: &[Channel], options: &UploadOptions) -> Result<Picked> {
    let given = VOLTAGE.given("unit", options.unit.as_deref())?;
    let scale = options.scale.map(|scale| require_finite("scale", scale)).transpose()?;
    if scale == Some(0.0) {
        return Err(Error::invalid("scale is 0; give the size of one count in unit"));
    }
    let asked_uv = given.unwrap_or(1.0) * scale.unwrap_or(1.0);
    let Some(own_uv) = source.unit_uv else {
        source.notes.took(format!("{asked_uv} µV for each stored unit, since the file states no scale"));
        return Ok(scaled(&source.counts, channels, asked_uv));
    };
    if let Some(gain) = channels.iter().map(|channel| own_uv * channel.gain).find(|gain| !gain.is_normal()) {
        return Err(damaged(format!("the file gives a scale of {gain} µV a count; mend it")));
    }
    let own = scaled(&source.counts, channels, own_uv);
    let typical_gain = median(channels.iter().map(|channel| channel.gain.abs()).collect());
    // A file's own scale gives way to a full statement of another, or to any if it makes something unlike LFP.
    let replaces = match (given, scale) {
        (None, None) => false,
        (Some(_), Some(_)) => true,
        _ => is_unlike_lfp(&own)?,
    };
    if !replaces {
        if given.is_some_and(|given| given != own_uv) || scale.is_some() {
            let detail =
                "the file states its own unit and scale, so unit and scale were not used; give both to replace them";
            source.notes.advise(
                "unit_ignored",
                detail,
                [Action::Read.asking("Replace the file's scale", &["unit", "scale"])],
            );
        }
        let [low, high] = range(own.channels.iter().map(|pick| pick.1));
        let sizes = if low == high { (low as f32).to_string() } else { format!("{} to {}", low as f32, high as f32) };
        source.notes.took(format!("{sizes} µV for each stored unit, from the file"));
        return Ok(own);
    }
    // A gain that is a power of ten only changes the unit. Any other is that of an amplifier, which `unit` alone keeps.
    let is_amplifier = (typical_gain.log10() - typical_gain.log10().round()).abs() > 1e-6;
    let factor = if scale.is_none() && is_amplifier { asked_uv } else { asked_uv / typical_gain };
    let [now, before] = [factor, own_uv].map(|factor| (factor * typical_gain) as f32);
    source.notes.took(format!("{now} µV for each stored unit, from the request"));
    if now != before {
        let detail = format!("a stored unit is {now} µV as the request says, and not {before} µV as the file says");
        source.notes.warn("scale_replaced", detail);
    }
    Ok(scaled(&source.counts, channels, factor))
}

fn scaled(counts: &Arc<dyn Traces>, channels: &[Channel], factor: f64) -> Picked {
    let picks = channels.iter().map(|channel| (channel.column, factor * channel.gain, factor * channel.offset));
    Picked { source: counts.clone(), channels: picks.collect() }
}

fn is_unlike_lfp(lfp: &Picked) -> Result<bool> {
    typical_sd(lfp).map(|typical_uv| typical_uv > 0.0 && !USUAL_SDS_UV.contains(&typical_uv))
}

/// Of a channel, judged by some samples from the middle of the first trial. NaN if none varies.
pub fn typical_sd(lfp: &dyn Traces) -> Result<f64> {
    let [_, channels, samples] = lfp.shape();
    let count = samples.min((1 << 20) / channels);
    let excerpt = lfp.read(0..1, (samples - count) / 2..(samples + count) / 2)?;
    Ok(median(excerpt.std_axis(Axis(2), 0.0).into_iter().filter(|sd| *sd > 0.0).collect()))
}

/// NaN if there are no values.
fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
