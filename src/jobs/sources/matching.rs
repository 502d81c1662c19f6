//! Pairs the trials of simultaneous recordings.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Code, Error, Recording, Result, Warning, list_some};

/// How the trials of different sources are paired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TrialMatching {
    /// By their numbers in the uploads, which must be of one size. A trial that any source lacks is dropped from all.
    #[default]
    ByNumber,
    /// First with first, second with second, as selected.
    InOrder,
}

/// A source's trials, by their numbers in the upload that it descends from.
#[derive(Clone)]
pub struct TrialNumbers {
    pub numbers: Vec<usize>,
    pub uploaded: usize,
}

impl TrialNumbers {
    /// `trials` are numbered as in `recording`.
    pub fn of(recording: &Recording, trials: &[usize]) -> Self {
        match &recording.origin {
            Some(origin) => Self {
                numbers: trials.iter().map(|&trial| origin.trials[trial]).collect(),
                uploaded: origin.uploaded_trials,
            },
            None => Self { numbers: trials.to_vec(), uploaded: recording.trials() },
        }
    }
}

/// The trials that sources share.
pub struct Matched {
    /// By their numbers in the first source's upload.
    pub trials: Vec<usize>,
    /// For each source, where those trials lie among its own.
    pub places: Vec<Vec<usize>>,
    pub warning: Option<Warning>,
}

impl TrialMatching {
    /// Of two sources that are arguments with these names.
    pub fn apply_to_pair(self, [first, second]: [&str; 2], sources: &[TrialNumbers]) -> Result<Matched> {
        let named = |detail: &str| {
            detail
                .replace("sources[0]", first)
                .replace("sources[1]", second)
                .replace("sources", &format!("{first} and {second}"))
        };
        let matched = self.apply("sources", sources).map_err(|error| Error::new(error.code, named(&error.detail)))?;
        Ok(Matched {
            warning: matched.warning.map(|warning| Warning::new(&warning.code, named(&warning.detail))),
            ..matched
        })
    }

    /// `name` is the argument that lists the sources, of which there is at least one.
    pub fn apply(self, name: &str, sources: &[TrialNumbers]) -> Result<Matched> {
        let count = |source: &TrialNumbers| if self == Self::ByNumber { source.uploaded } else { source.numbers.len() };
        if let Some(odd) = sources.iter().position(|source| count(source) != count(&sources[0])) {
            let (stage, remedy) = match self {
                Self::ByNumber => (
                    "uploaded",
                    "use simultaneous recordings, or select the trials that belong together and set match_trials to in_order",
                ),
                Self::InOrder => ("selected", "select as many from each"),
            };
            let (first, other) = (count(&sources[0]), count(&sources[odd]));
            let detail = format!(
                "{name}[0] has {first} trials as {stage} and {name}[{odd}] has {other}, so they cannot be paired; {remedy}"
            );
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        let mut trials = sources[0].numbers.clone();
        if self == Self::InOrder {
            return Ok(Matched { places: vec![(0..trials.len()).collect(); sources.len()], trials, warning: None });
        }
        let lookups: Vec<HashMap<usize, usize>> =
            sources.iter().map(|source| source.numbers.iter().copied().zip(0..).collect()).collect();
        trials.retain(|trial| lookups.iter().all(|lookup| lookup.contains_key(trial)));
        let counts = list_some(sources.iter().map(|source| source.numbers.len()));
        if trials.is_empty() {
            let detail = format!("{name} have {counts} trials and share none; select the same trials from each");
            return Err(Error::new(Code::EmptySelection, detail));
        }
        let warning = sources.iter().any(|source| source.numbers != trials).then(|| {
            let detail = format!(
                "{name} have {counts} trials, not all the same or not in one order; they were paired by their numbers as \
                 uploaded, and the {} that all share were used",
                trials.len()
            );
            Warning::new("trials_matched", detail)
        });
        let places = lookups.iter().map(|lookup| trials.iter().map(|trial| lookup[trial]).collect()).collect();
        Ok(Matched { trials, places, warning })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(numbers: &[usize], uploaded: usize) -> TrialNumbers {
        TrialNumbers { numbers: numbers.to_vec(), uploaded }
    }

    #[test]
    fn a_trial_that_one_source_lacks_is_dropped_from_all() {
        let matched =
            TrialMatching::ByNumber.apply("sources", &[source(&[0, 1, 3, 4], 5), source(&[4, 2, 1, 0], 5)]).unwrap();
        assert_eq!((matched.trials, matched.places), (vec![0, 1, 4], vec![vec![0, 1, 3], vec![3, 2, 0]]));
        assert!(matched.warning.is_some());
    }

    #[test]
    fn uploads_of_different_sizes_are_paired_only_on_request() {
        let sources = [source(&[0, 1], 30), source(&[5, 6], 29)];
        let error = TrialMatching::ByNumber.apply("sources", &sources).err().unwrap();
        assert!(error.detail.contains("30 trials") && error.detail.contains("has 29"), "{error}");
        assert_eq!(TrialMatching::InOrder.apply("sources", &sources).unwrap().places, [[0, 1], [0, 1]]);
    }
}
