//! Numbers as a figure prints them.

/// As short as it can be written, without the noise of rounding, and with a true minus sign.
pub fn number(value: f64) -> String {
    let rounded = format!("{value:.11e}").parse().unwrap_or(value) + 0.0;
    let is_plain = rounded == 0.0 || (1e-4..1e11).contains(&rounded.abs());
    if is_plain { format!("{rounded}") } else { format!("{rounded:e}") }.replace('-', "−")
}

/// To three figures.
pub fn rounded(value: f64) -> String {
    number(format!("{value:.2e}").parse().unwrap_or(value))
}

/// A time for a title: to three figures, or to the millisecond if that is more.
pub fn time(time_ms: f64) -> String {
    let shown_ms = if time_ms.abs() < 100.0 { (100.0 * time_ms).round() / 100.0 } else { time_ms.round() };
    format!("{} ms", if shown_ms.abs() < 100.0 { rounded(shown_ms) } else { number(shown_ms) })
}

pub fn band([from_hz, to_hz]: [f64; 2]) -> String {
    format!("{}–{} Hz", rounded(from_hz), rounded(to_hz))
}

/// What was averaged over: trials, or segments of this length.
pub fn units(count: usize, segment_ms: Option<f64>) -> String {
    match segment_ms {
        Some(segment_ms) => format!("{count} segments of {}", time(segment_ms)),
        None if count == 1 => "one trial".into(),
        None => format!("{count} trials"),
    }
}

/// What a title says of the trials shown. `trial` is a number in the recording.
pub fn trials_shown(trial: Option<usize>, trials: usize) -> String {
    match trial {
        _ if trials == 1 && trial.unwrap_or(0) == 0 => String::new(),
        Some(trial) => format!(", trial {trial}"),
        None => format!(", mean of {trials} trials"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_off_an_uneven_rate_is_round_in_a_title() {
        let shown = [149.998_050_02, -39.999_48, 8.875, 1234.56, -1e-13].map(time);
        assert_eq!(shown, ["150 ms", "−40 ms", "8.88 ms", "1235 ms", "0 ms"]);
    }
}
