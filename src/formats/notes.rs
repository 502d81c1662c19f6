//! What a user is told of how a file was read.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Warning, list_some};

/// What was taken from a file, and what was left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = FileReport)]
pub struct Report {
    pub format: String,
    pub taken: Vec<String>,
    pub left_out: Vec<String>,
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

    pub fn warn(&mut self, code: &str, detail: impl Into<String>) {
        self.warnings.push(Warning::new(code, detail));
    }
}
