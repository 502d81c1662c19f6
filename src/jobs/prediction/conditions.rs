//! The evoked CSD of each condition.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::ArrayView3;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::rhythms::Signal;
use crate::analysis::rivals::Method;
use crate::domain::{CSD_UNIT, Code, Error, Progress, Recording, Result, Selected, TraceSink, Warning, list_some};
use crate::gp::{Output, Pass};
use crate::jobs::{Labels, Workspace};

const MAX_CONDITIONS: usize = 1000;

/// One of the first axis of `condition_csd`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = PredictedCondition)]
pub struct Condition {
    pub name: String,
    /// By their numbers in the recording.
    pub trials: Vec<usize>,
}

/// The selected trials, sorted into conditions. It is empty unless they were asked for.
#[derive(Default)]
pub struct Conditions {
    /// Each name with the places of its trials in the selection.
    groups: Vec<(String, Vec<usize>)>,
    /// What is kept of each.
    pub outputs: Vec<Output>,
}

/// One condition's part of an array of (condition, position, time).
struct Slab {
    array: Arc<dyn TraceSink>,
    condition: usize,
}

impl TraceSink for Slab {
    fn write(&self, [_, position, time]: [usize; 3], block: ArrayView3<f64>) -> Result<()> {
        self.array.write([self.condition, position, time], block)
    }
}

impl Conditions {
    /// In the order of their names, or of their values if all are numbers.
    pub fn of(recording: &Recording, selected: &Selected, method: Method) -> Result<Self> {
        let Some(labels) = &recording.conditions else {
            let detail = "by_condition needs a condition for each trial, and the recording has none; upload it with \
                          conditions or condition_column, or leave by_condition out";
            return Err(Error::new(Code::MissingArgument, detail));
        };
        let mut groups = BTreeMap::<&String, Vec<usize>>::new();
        for (place, &trial) in selected.trials.iter().enumerate() {
            groups.entry(&labels[trial]).or_default().push(place);
        }
        if groups.len() > MAX_CONDITIONS {
            let detail = format!(
                "there are {} conditions and by_condition takes {MAX_CONDITIONS}; name some in select.conditions",
                groups.len()
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let mut groups: Vec<_> = groups.into_iter().map(|(name, places)| (name.clone(), places)).collect();
        let value = |name: &str| name.parse().unwrap_or(f64::NAN);
        if groups.iter().all(|(name, _)| value(name).is_finite()) {
            groups.sort_by(|a, b| value(&a.0).total_cmp(&value(&b.0)));
        }
        let mut outputs = vec![Output::EvokedCsd];
        outputs.extend(groups.iter().all(|(_, places)| places.len() > 1).then_some(Output::EvokedCsdSe));
        if method == Method::Gpcsd {
            outputs.extend([Output::EvokedCsdLow, Output::EvokedCsdHigh]);
        }
        Ok(Self { groups, outputs })
    }

    pub fn count(&self) -> usize {
        self.groups.len()
    }

    pub fn listed(&self, selected: &Selected) -> Vec<Condition> {
        let listed = |(name, places): &(String, Vec<usize>)| Condition {
            name: name.clone(),
            trials: places.iter().map(|&place| selected.trials[place]).collect(),
        };
        self.groups.iter().map(listed).collect()
    }

    /// Starts the arrays, and has `estimate` make a pass over the trials of each condition.
    pub fn write(
        &self,
        selected: &Arc<Selected>,
        [positions, times]: [usize; 2],
        workspace: &dyn Workspace,
        progress: Progress,
        estimate: impl FnOnce(&[Pass]) -> Result<()>,
    ) -> Result<()> {
        let alone = list_some(self.groups.iter().filter(|(_, places)| places.len() == 1).map(|(name, _)| name));
        if !alone.is_empty() {
            let detail = format!(
                "conditions {alone} have one trial each, so there is no condition_csd_se; leave them out of \
                 select.conditions to get it"
            );
            progress.warn(Warning::new("one_trial", detail));
        }
        let labels = Labels { axes: &["condition", "position", "time"], unit: CSD_UNIT };
        let create = |output: &Output| {
            let name = output.to_string().replace("evoked", "condition");
            workspace.create_traces(&name, labels, [self.count(), positions, times])
        };
        let arrays = self.outputs.iter().map(create).collect::<Result<Vec<_>>>()?;
        let slabs: Vec<Vec<Slab>> = (0..self.count())
            .map(|condition| arrays.iter().map(|array| Slab { array: array.clone(), condition }).collect())
            .collect();
        let sinks: Vec<Vec<_>> = slabs
            .iter()
            .map(|slabs| self.outputs.iter().cloned().zip(slabs.iter().map(|slab| slab as &dyn TraceSink)).collect())
            .collect();
        let whole = Signal { traces: selected.clone(), time: selected.time };
        let parts: Vec<Signal> = self.groups.iter().map(|(_, places)| whole.with_trials(places.clone())).collect();
        let pass = |condition: usize| Pass {
            lfp: &*parts[condition].traces,
            sinks: &sinks[condition],
            progress: progress.step(condition, self.count()),
        };
        estimate(&(0..self.count()).map(pass).collect::<Vec<_>>())
    }
}
