//! What a program needs to act on a warning or a refusal, which their details say only in words.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

/// A file may hold any number of things to choose from.
const MAX_CHOICES: usize = 200;

/// Where the fields of a remedy go.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RemedyAction)]
pub enum Action {
    /// Into the request of the job that has the warning, which is then posted again. For a warning of a recording,
    /// into a prediction of it.
    Run,
    /// Into the options with which the files are read, by another upload or import.
    Read,
    /// Into a correction of the recording, at `/v1/corrections`.
    Correct,
    /// Into a preparation of the recording, at `/v1/preparations`.
    Prepare,
}

/// One way to deal with a warning.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Remedy {
    /// What it does, in words for a button.
    pub label: String,
    pub action: Action,
    /// The fields to set, as a JSON merge patch: null takes one out. `exclude_channels` adds to those already excluded.
    #[schema(value_type = Object)]
    pub set: Value,
    /// The fields whose values only the user knows, such as `settings.width_um`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ask: Vec<String>,
}

impl Action {
    pub fn setting(self, label: impl Into<String>, set: Value) -> Remedy {
        Remedy { label: label.into(), action: self, set, ask: Vec::new() }
    }

    pub fn asking(self, label: &str, fields: &[&str]) -> Remedy {
        Remedy { ask: fields.iter().map(|&field| field.into()).collect(), ..self.setting(label, json!({})) }
    }
}

/// Something that a file does not say, or that can be read in several ways.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Question {
    /// The option that answers it.
    pub parameter: String,
    /// Why it is asked.
    pub reason: String,
    /// Whether the files can be read without an answer.
    pub optional: bool,
    /// Values that would do. There may be others.
    pub choices: Vec<String>,
    /// The answer that the files suggest, for the user to confirm.
    pub proposal: Option<String>,
    /// Options that can be given in place of `parameter`.
    pub instead: Vec<String>,
}

impl Question {
    pub fn new(parameter: &str) -> Self {
        Self { parameter: parameter.into(), ..Self::default() }
    }

    pub fn among<T: ToString>(self, choices: impl IntoIterator<Item = T>) -> Self {
        Self { choices: choices.into_iter().take(MAX_CHOICES).map(|choice| choice.to_string()).collect(), ..self }
    }

    pub fn proposing(self, proposal: Option<impl ToString>) -> Self {
        Self { proposal: proposal.map(|proposal| proposal.to_string()), ..self }
    }

    pub fn because(self, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    pub fn optional(self) -> Self {
        Self { optional: true, ..self }
    }
}
