//! Which two conditions of a prediction are tested against each other.

use serde_json::{Value, json};

use crate::cli::remote::id_of;
use crate::domain::list_some;

pub enum Skipped {
    /// And none was asked for.
    NoConditions,
    /// With its remedy.
    Because(String),
}

/// The request for the pair that was `asked` for, or else for the only two that there are.
pub fn contrast_of(prediction: &Value, asked: Option<&[String]>) -> Result<Value, Skipped> {
    let conditions = prediction["result"]["conditions"].as_array().map_or(&[][..], Vec::as_slice);
    let names: Vec<&str> = conditions.iter().filter_map(|condition| condition["name"].as_str()).collect();
    let listed = list_some(names.iter().map(|name| format!("{name:?}")));
    let pair = match (asked, &names[..]) {
        (Some([a, b]), _) => [a.as_str(), b.as_str()],
        (_, &[a, b]) => [a, b],
        (_, [] | [_]) => return Err(Skipped::NoConditions),
        _ => return Err(Skipped::Because(format!("the conditions are {listed}; name two with --contrast"))),
    };
    for name in pair {
        let trials = conditions
            .iter()
            .find(|condition| condition["name"] == name)
            .and_then(|condition| condition["trials"].as_array());
        match trials.map(Vec::len) {
            None => return Err(Skipped::Because(format!("no trial is of {name:?}; name two of [{listed}]"))),
            Some(1) => return Err(Skipped::Because(format!("{name:?} has one trial; a test needs at least two"))),
            Some(_) => {}
        }
    }
    if prediction["arrays"]["csd"].is_null() {
        return Err(Skipped::Because("it needs single trials; add csd to --outputs".into()));
    }
    let [a, b] = pair.map(|name| json!({"prediction_id": id_of(prediction), "conditions": [name]}));
    Ok(json!({"a": a, "b": b}))
}
