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

/// What a title says of the trials shown. `trial` is a number in the recording.
pub fn trials_shown(trial: Option<usize>, trials: usize) -> String {
    match trial {
        _ if trials == 1 && trial.unwrap_or(0) == 0 => String::new(),
        Some(trial) => format!(", trial {trial}"),
        None => format!(", mean of {trials} trials"),
    }
}
