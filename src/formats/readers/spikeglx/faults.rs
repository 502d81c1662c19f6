//! What a .meta says is wrong with its samples, or has changed in the course of them.

use super::meta::Meta;
use crate::domain::{Result, list_some};
use crate::formats::arrays::scan;
use crate::formats::neuropixels::FULL_RATE_HZ;
use crate::formats::refusal::{damaged, too_large};
use crate::formats::source::Source;

/// The bit of a status word that marks a sample which was lost, and written as zeros.
const MISSED: i32 = 1 << 11;
const MAX_SPANS: usize = 100_000;

/// The status words are the columns from `first_status` on. They are scanned only if the .meta counts lost samples.
pub fn take_missed(meta: &Meta, first_status: usize, rate_hz: f64, source: &mut Source) -> Result<()> {
    // Such as imErrFlags0_IS_CT_SR_LK_PP_SY_MS=1 0 0 0 1 0 600.
    let mut counts = meta.starting("imErrFlags").filter(|(key, _)| key.ends_with("_MS"));
    let is_unfinished =
        meta.text("fileSizeBytes").is_none() && meta.text("appVersion").is_some_and(|date| date >= "2025");
    if !is_unfinished && counts.all(|(_, counts)| counts.split_whitespace().last().is_none_or(|missed| missed == "0")) {
        return Ok(());
    }
    let columns = source.counts.shape()[1];
    if first_status == columns && !is_unfinished {
        let detail = "SpikeGLX lost samples and wrote zeros for them, and the sync channel that marks those was not \
                      saved; look for stretches where every channel is 0, and leave them out";
        source.notes.warn("lost_samples", detail);
    }
    let time_ms = |sample: usize| sample as f64 * 1e3 / rate_hz;
    for column in first_status..columns {
        let spans = &mut source.invalid_ms;
        scan(&*source.counts, column, |sample, word| {
            match spans.last_mut() {
                _ if word as i32 & MISSED == 0 => {}
                Some(span) if span.end == time_ms(sample) => span.end = time_ms(sample + 1),
                _ => spans.push(time_ms(sample)..time_ms(sample + 1)),
            }
            if spans.len() > MAX_SPANS {
                return Err(too_large(format!(
                    "samples were lost over {MAX_SPANS} times; check that the .bin is the .meta's own"
                )));
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// A survey moves from bank to bank, so the sites that its .meta gives hold for one stretch at most.
pub fn take_survey(meta: &Meta, source: &mut Source) {
    // Each entry is a shank, a bank, and the samples of the AP band at which the move began and had settled.
    let moves = meta.table("svySBTT").map(|table| [vec![table.heading], table.entries].concat());
    let describe = |entry: &Vec<f64>| match entry[..] {
        [shank, bank, began, settled] if began > 0.0 => {
            let [began_ms, settled_ms] = [began, settled].map(|sample| (sample * 1e3 / FULL_RATE_HZ).round());
            Some(format!("to shank {shank} and bank {bank} from {began_ms} to {settled_ms} ms"))
        }
        _ => None,
    };
    let has_banks = meta.text("imIsSvyRun") == Some("true") && meta.text("imSvyMaxBnk").is_some_and(|bank| bank != "0");
    let moves = match moves {
        Some(moves) => list_some(moves.iter().filter_map(describe)),
        None if has_banks && meta.text("svySegStartSecs").is_none() => "from bank to bank".into(),
        None => String::new(),
    };
    if !moves.is_empty() {
        let detail = format!(
            "this is a survey run, which moves {moves}; export one bank with SpikeGLX's viewer, or keep one stretch \
             with from_ms and to_ms and give the probe of its sites"
        );
        source.channels.iter_mut().for_each(|channel| channel.position_um = None);
        source.hints.push(detail.clone());
        source.notes.warn("survey_run", detail);
    }
}

/// The .meta states the size of the .bin twice: in bytes, and in seconds. `columns` is the width that it lists.
pub fn require_sizes(meta: &Meta, name: &str, bytes: u64, columns: usize, rate_hz: f64) -> Result<()> {
    if let Some(expected) = meta.optional::<u64>("fileSizeBytes")?.filter(|&expected| expected != bytes) {
        return Err(damaged(format!(
            "{expected} bytes were expected in {name} and {bytes} found; copy it again, or take the line fileSizeBytes out \
             of the .meta to read what is there"
        )));
    }
    // A file that was only cut short hardly ever makes another whole width.
    let samples = meta
        .text("fileTimeSecs")
        .and_then(|seconds| seconds.parse().ok())
        .map_or(0, |s: f64| (s * rate_hz).round() as u64);
    match bytes.checked_div(samples.saturating_mul(2)) {
        Some(width) if width * 2 * samples == bytes && width != columns as u64 && width > 0 => Err(damaged(format!(
            "nSavedChans is {columns}, but {name} holds {width} numbers for each of the {samples} samples of fileTimeSecs; \
             send the .meta that was written with it, or if it was cut short, take the line fileTimeSecs out"
        ))),
        _ => Ok(()),
    }
}
