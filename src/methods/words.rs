//! Values as a sentence holds them.

use serde::Serialize;
use serde_json::Value;

use crate::domain::{Selection, list_some};

/// To at most six figures.
pub fn number(value: f64) -> String {
    format!("{}", format!("{value:.5e}").parse().unwrap_or(value) + 0.0)
}

pub fn span([from, to]: [f64; 2], unit: &str) -> String {
    format!("{} to {} {unit}", number(from), number(to))
}

pub fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Trials, or segments of this length.
pub fn units(count: usize, segment_ms: Option<f64>) -> String {
    match segment_ms {
        Some(segment_ms) => {
            format!("{} of {} ms without gaps", counted(count, "consecutive segment"), number(segment_ms))
        }
        None => counted(count, "trial"),
    }
}

/// Whatever is set, by the names of the API: `a = 1, b = x`. A bare value is only that.
pub fn values(settings: &impl Serialize) -> String {
    fn plain(value: &Value) -> String {
        match value {
            Value::Object(fields) => {
                let set = fields.iter().filter(|(_, value)| !value.is_null());
                list_some(set.map(|(name, value)| format!("{name} = {}", plain(value))))
            }
            Value::Array(entries) => format!("[{}]", list_some(entries.iter().map(plain))),
            Value::String(text) => text.clone(),
            Value::Number(value) if value.is_f64() => number(value.as_f64().unwrap_or_default()),
            other => other.to_string(),
        }
    }
    plain(&serde_json::to_value(settings).unwrap_or_default())
}

/// ` (a; b)` for the parts that there are, or nothing.
pub fn aside(parts: impl IntoIterator<Item = Option<String>>) -> String {
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    if parts.is_empty() { String::new() } else { format!(" ({})", parts.join("; ")) }
}

pub fn of_conditions(conditions: Option<&Vec<String>>) -> Option<String> {
    conditions.map(|names| format!("condition{} {}", if names.len() == 1 { "" } else { "s" }, list_some(names)))
}

/// What a selection does, as the parts of an aside.
pub fn selecting(select: &Selection) -> Vec<Option<String>> {
    vec![
        (!select.exclude_channels.is_empty())
            .then(|| format!("without channels {}", list_some(&select.exclude_channels))),
        (select.exclude_flagged == Some(true)).then(|| "without flagged channels".into()),
        select.layers.as_ref().map(|names| format!("in {}", list_some(names))),
        select.depth_um.map(|depths| span(depths, "µm")),
        select.trials.as_ref().map(|trials| counted(trials.len(), "chosen trial")),
        of_conditions(select.conditions.as_ref()),
        select.baseline_ms.map(|window| format!("less each trial's mean from {}", span(window, "ms"))),
        select.window_ms.map(|window| span(window, "ms")),
        select.subtract_evoked.then(|| "less the trial average".into()),
    ]
}
