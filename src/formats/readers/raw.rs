//! Interleaved samples with no header that can be read.

use std::sync::Arc;

use serde_json::json;

use crate::domain::{Action, Error, MAX_CHANNELS, Question, Result, list_some, require_within};
use crate::formats::arrays::{Dense, Element, Kind};
use crate::formats::bytes::{Blob, Member};
use crate::formats::refusal::{damaged, missing, quoted};
use crate::formats::source::{Reading, Source};

pub fn open(file: &Member, dtype: &str, reading: &Reading) -> Result<Source> {
    reading.uses(&["dtype", "channel_count", "header_bytes"]);
    let element = Element::named(dtype).ok_or_else(|| {
        Error::invalid(format!("dtype is {}; give one of {}", quoted(dtype), list_some(Element::names())))
    })?;
    let Some(channels) = reading.options.channel_count.or(reading.probe_channels) else {
        return Err(missing("raw samples do not say how many channels they have; give channel_count or probe_id")
            .asking(Question::new("channel_count")));
    };
    require_within("channel_count", channels, 1..=MAX_CHANNELS)?;
    let blob = file.open()?.after(reading.options.header_bytes.unwrap_or(0))?;
    let fits = |channels: usize| blob.len().is_multiple_of((channels * element.bytes()) as u64);
    let may_have_sync =
        reading.options.channel_count.is_none() && reading.options.layout.is_some() && fits(channels + 1);
    let mut source = frames(blob, element, channels)?;
    source.is_as_acquired = element.kind == Kind::I16;
    if may_have_sync {
        let detail = format!(
            "the file was read as {channels} columns, and its size also fits one more, as with a sync channel; if it has \
             that, give channel_count={}&channels=0:{channels}",
            channels + 1
        );
        source.notes.advise(
            "width_assumed",
            detail,
            [Action::Read.setting(
                "It has a sync channel",
                json!({"channel_count": channels + 1, "channels": format!("0:{channels}")}),
            )],
        );
    }
    Ok(source)
}

/// Samples with one number for each channel in turn. A part of a sample is refused.
pub fn frames(blob: Blob, element: Element, channels: usize) -> Result<Source> {
    let frame_bytes = (channels as u64).saturating_mul(element.bytes() as u64).max(1);
    if !blob.len().is_multiple_of(frame_bytes) {
        return Err(damaged(format!(
            "{} bytes were found, and whole samples of {channels} channels at {} bytes each would be {} or {}; \
             the file is cut off, or the channel count or the type is wrong",
            blob.len(),
            element.bytes(),
            blob.len() / frame_bytes * frame_bytes,
            blob.len().next_multiple_of(frame_bytes)
        )));
    }
    Source::new(Arc::new(Dense::interleaved(blob, element, channels)), element.fits_single())
}
