//! The limits on every text and list of a request. A field that is not named here holds at most a label.

use serde_json::Value;

use crate::domain::{Code, Error, MAX_LABEL_BYTES, MAX_NAME_BYTES, Result, require_short};

const MAX_ENTRIES: usize = 1_000_000;
const MAX_PATH_BYTES: usize = 4096;
/// As long as a query may be.
const MAX_OPTION_BYTES: usize = 65_536;
/// What a number or a text of a request takes beside its letters, as JSON in a list that has doubled and in its type.
const VALUE_BYTES: u64 = 200;

/// Refuses a request that is past a limit, and gives the memory that it takes once it is parsed. Only a new request is
/// held to this, so one that is stored still runs.
pub fn measure(request: &Value) -> Result<u64> {
    let of_field = |(name, value): (&String, &Value)| {
        let most_bytes = match name.as_str() {
            "name" => MAX_NAME_BYTES,
            "path" | "other_paths" => MAX_PATH_BYTES,
            "options" => MAX_OPTION_BYTES,
            "events_table" => usize::MAX,
            _ => MAX_LABEL_BYTES,
        };
        measure_part(name, value, most_bytes)
    };
    request.as_object().into_iter().flatten().map(of_field).sum()
}

/// `name` is that of the nearest field.
fn measure_part(name: &str, value: &Value, most_bytes: usize) -> Result<u64> {
    let inside: Result<u64> = match value {
        Value::String(text) => require_short(name, text, most_bytes).map(|()| 4 * text.len() as u64),
        Value::Array(entries) if entries.len() > MAX_ENTRIES => {
            let detail =
                format!("{name} has {} entries and the limit is {MAX_ENTRIES}; split the request", entries.len());
            Err(Error::new(Code::TooLarge, detail))
        }
        Value::Array(entries) => entries.iter().map(|entry| measure_part(name, entry, most_bytes)).sum(),
        Value::Object(fields) => fields.iter().map(|(name, value)| measure_part(name, value, most_bytes)).sum(),
        _ => Ok(0),
    };
    Ok(VALUE_BYTES + inside?)
}
