//! The trials and the times of a stored prediction, as those who read it need them.

use crate::domain::{Code, Error, Recording, Result, TimeAxis, list_some};

/// The places among `trials` of those in these conditions, of which there is at least one.
pub fn places_with(recording: &Recording, conditions: &[String], trials: &[usize]) -> Result<Vec<usize>> {
    let places = recording.places_with("conditions", conditions, trials)?;
    if places.is_empty() {
        let detail =
            format!("none of the selected trials is of conditions [{}]; select them too", list_some(conditions));
        return Err(Error::new(Code::EmptySelection, detail));
    }
    Ok(places)
}

/// The axis of times that ascend in even steps. Any others are refused.
pub fn even_axis(times_ms: &[f64]) -> Result<TimeAxis> {
    if let [first, .., last] = times_ms {
        let step_ms = (last - first) / (times_ms.len() - 1) as f64;
        let on_grid =
            |(sample, time_ms): (usize, &f64)| (time_ms - first - sample as f64 * step_ms).abs() < 1e-3 * step_ms;
        if times_ms.iter().enumerate().all(on_grid) {
            // Twelve digits give back a round rate that the division has blurred.
            let rate_hz = format!("{:.11e}", 1000.0 / step_ms).parse().map_err(Error::internal)?;
            return TimeAxis::new(*first, rate_hz, times_ms.len());
        }
    }
    Err(Error::invalid(
        "the prediction's times_ms are not an evenly spaced, ascending series; predict again without times_ms",
    ))
}
