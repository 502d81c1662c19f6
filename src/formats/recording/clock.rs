//! The rate that a file states, against the one that the request gives.

use std::ops::RangeInclusive;

use crate::domain::{Action, Error, Question, Result, TimeAxis, require_positive};
use crate::formats::UploadOptions;
use crate::formats::refusal::{damaged, missing};
use crate::formats::source::{Clock, Source};
use crate::formats::timeline::Timeline;

/// Rates closer than this fraction are the same rate, as far as a request can say.
pub const SAME_RATE: f64 = 1e-3;
/// Other rates are likely to be a period, or to come from times in the wrong unit.
const USUAL_RATES_HZ: RangeInclusive<f64> = 50.0..=200_000.0;

/// The file's sample times, and the rate of the recording.
pub fn timeline(source: &mut Source, options: &UploadOptions) -> Result<(Timeline, f64)> {
    let given = options.sampling_rate_hz.map(|rate_hz| require_positive("sampling_rate_hz", rate_hz)).transpose()?;
    let even = |rate_hz| Timeline::even(source.start_ms, rate_hz, source.counts.shape()[2]);
    let stated_hz = source.clock.rate_hz();
    let is_usual = |rate_hz: f64| USUAL_RATES_HZ.contains(&rate_hz);
    let agrees = |given: f64| stated_hz.is_some_and(|stated_hz| (given / stated_hz - 1.0).abs() <= SAME_RATE);
    let (timeline, rate_hz) = match (std::mem::replace(&mut source.clock, Clock::Unstated), given) {
        (Clock::Unstated, None) => {
            let hints = source.hints();
            return Err(missing(format!("the file does not state its sampling rate; give sampling_rate_hz{hints}"))
                .asking(Question::new("sampling_rate_hz").proposing(source.likely_rate_hz)));
        }
        // Listed times are rounded, so a rate that agrees with them is the better figure.
        (Clock::Listed(timeline), Some(given)) if agrees(given) => (timeline, given),
        (Clock::Listed(timeline), None) => (timeline.clone(), timeline.rate_hz),
        (Clock::RateHz(rate_hz), _) if given.is_none_or(agrees) => (even(rate_hz), rate_hz),
        (_, Some(given)) if let Some(stated_hz) = stated_hz.filter(|&stated_hz| is_usual(stated_hz)) => {
            return Err(Error::invalid(format!(
                "sampling_rate_hz is {given} but the file's rate is {stated_hz} Hz; leave it out, or give downsample_to_hz"
            )));
        }
        (Clock::Listed(timeline), Some(given)) => (timeline.clone().stretched(timeline.rate_hz / given), given),
        (_, given) => (even(given.unwrap_or_default()), given.unwrap_or_default()),
    };
    match stated_hz {
        Some(stated_hz) if given.is_none() && TimeAxis::new(0.0, stated_hz, 1).is_err() => {
            return Err(damaged(format!(
                "the file gives a rate of {stated_hz} Hz; give the true one as sampling_rate_hz"
            )));
        }
        Some(stated_hz) if given.is_none_or(agrees) => {
            source.notes.took(format!("{stated_hz} Hz, starting at {} ms, from the file", timeline.start_ms));
        }
        Some(stated_hz) => source.notes.left_out(format!("the file's rate of {stated_hz} Hz, which no LFP has")),
        None => {}
    }
    if !is_usual(rate_hz) && timeline.places() > 1 {
        let detail = format!(
            "no LFP is sampled at {rate_hz} Hz, so that may be a period, or come from times in another unit; give the \
             true rate as sampling_rate_hz"
        );
        source.notes.advise(
            "doubtful_rate",
            detail,
            [Action::Read.asking("Read at the true rate", &["sampling_rate_hz"])],
        );
    }
    Ok((timeline, rate_hz))
}
