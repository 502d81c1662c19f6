//! What is gathered on the way from a result back to its files, and the paragraph that it makes.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::references::Reference;
use crate::domain::{Warning, printable};
use crate::formats::SourceFile;

/// Of sentences that differ at one stage, as those of many sessions do, the paragraph holds this many.
const MOST_ALIKE: usize = 2;

/// The order of the paragraph.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Reading,
    Preparing,
    Fitting,
    Estimating,
    Locating,
    Averaging,
    Analysing,
}

/// What was done to one recording, or by one job.
#[derive(Serialize, ToSchema)]
#[schema(as = MethodsStep)]
pub struct Step {
    /// Of the recording or job.
    pub id: String,
    pub text: String,
    /// What a job was asked for, whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<Value>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub stage: Stage,
}

#[derive(Serialize, ToSchema)]
pub struct Methods {
    /// To paste into a paper, and check.
    pub paragraph: String,
    /// Each comes after those that it rests on.
    pub steps: Vec<Step>,
    /// The files at the start of it all, with their checksums.
    pub files: Vec<SourceFile>,
    /// Of the gpcsd that ran each job.
    pub versions: BTreeSet<String>,
    pub assumptions: Vec<String>,
    pub references: Vec<String>,
    /// False if something that the result rests on has been deleted, so that a step is missing.
    pub is_whole: bool,
}

impl Methods {
    pub(super) fn new() -> Self {
        let (paragraph, steps, files, versions, assumptions, references) = Default::default();
        Self { paragraph, steps, files, versions, assumptions, references, is_whole: true }
    }

    /// Gives the citation for the text.
    pub(super) fn cite(&mut self, reference: Reference) -> &'static str {
        add_once(&mut self.references, reference.full.into());
        reference.short
    }

    pub(super) fn assume(&mut self, sentence: Option<&str>) {
        sentence.into_iter().for_each(|sentence| add_once(&mut self.assumptions, sentence.into()));
    }

    pub(super) fn write_paragraph(&mut self) {
        let mut sentences = Vec::new();
        for stage in self.steps.iter().map(|step| step.stage).collect::<BTreeSet<_>>() {
            let mut texts = Vec::new();
            let told = self.steps.iter().filter(|step| step.stage == stage && !step.text.is_empty());
            told.for_each(|step| add_once(&mut texts, step.text.clone()));
            if texts.len() > MOST_ALIKE {
                texts = vec![format!(
                    "{} (That is the first of {} variants, which the steps list.)",
                    texts[0],
                    texts.len()
                )];
            }
            sentences.extend(texts);
        }
        sentences.extend(self.assumptions.iter().map(|assumption| format!("{assumption}.")));
        sentences.push(format!("All was computed with gpcsd {}.", Vec::from_iter(self.versions.clone()).join(" and ")));
        self.paragraph = sentences.join(" ");
    }

    /// As plain text.
    pub fn page(&self) -> String {
        let steps =
            self.steps.iter().filter(|step| !step.text.is_empty()).map(|step| format!("{}: {}", step.id, step.text));
        let files = self.files.iter().map(|file| format!("{}  {} ({} bytes)", file.sha256, file.name, file.bytes));
        let sections = [
            ("References", self.references.clone()),
            ("Files, by SHA-256", files.collect()),
            ("Steps", steps.collect()),
        ];
        let mut lines = vec![self.paragraph.clone()];
        for (title, section) in sections.into_iter().filter(|(_, section)| !section.is_empty()) {
            lines.extend([String::new(), title.into()].into_iter().chain(section));
        }
        lines.iter().map(|line| format!("{}\n", printable(line))).collect()
    }
}

pub fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
