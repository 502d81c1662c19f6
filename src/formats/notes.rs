//! What a user is told of how a file was read.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{SourceFile, Subject};
use crate::domain::{Remedy, Warning, list_some};

/// What was taken from a file, and what was left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = FileReport)]
pub struct Report {
    pub format: String,
    pub taken: Vec<String>,
    pub left_out: Vec<String>,
    /// For Neuropixels, whether the sampling delays are known to be corrected. `taken` or `left_out` says why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub samples_aligned: Option<bool>,
    /// The animal or person, if the file describes one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<Subject>,
    /// Whether it was downsampled or cut as it was read, so that its samples depend on the rate it was read at.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub relies_on_rate: bool,
    /// The files that were read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<SourceFile>,
}

/// The report and the warnings, as they are gathered.
#[derive(Default)]
pub struct Notes {
    pub report: Report,
    pub warnings: Vec<Warning>,
}

impl Notes {
    pub fn took(&mut self, what: impl Into<String>) {
        self.report.taken.push(what.into());
    }

    pub fn left_out(&mut self, what: impl Into<String>) {
        self.report.left_out.push(what.into());
    }

    /// Notes the things of one kind that were left out, if there are any.
    pub fn left_out_all<T: std::fmt::Display>(&mut self, kind: &str, names: impl IntoIterator<Item = T>) {
        let names = list_some(names);
        if !names.is_empty() {
            self.left_out(format!("{kind}: {names}"));
        }
    }

    /// Of several warnings with one code, the first is kept.
    pub fn warn(&mut self, code: &str, detail: impl Into<String>) {
        self.advise(code, detail, []);
    }

    /// The same, with remedies.
    pub fn advise(&mut self, code: &str, detail: impl Into<String>, remedies: impl IntoIterator<Item = Remedy>) {
        if self.warnings.iter().all(|warning| warning.code != code) {
            self.warnings.push(Warning::new(code, detail).offering(remedies));
        }
    }
}
