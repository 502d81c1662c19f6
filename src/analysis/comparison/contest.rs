//! A selection from a recording, cut into folds that each contestant faces in turn.

use std::sync::Mutex;

use super::contestant::{Attempt, Contestant, Split};
use super::folds::{Fold, Folds, Yardstick};
use super::scorer::{Scorer, Sums};
use crate::domain::{Error, Monitor, Progress, Recording, Result, Selected, Selection, Warning};

pub struct Contest {
    pub recording: Recording,
    pub selected: Selected,
    select: Selection,
    folds: Folds,
}

impl Contest {
    pub fn new(recording: Recording, select: &Selection, folds: usize) -> Result<Self> {
        let selected = select.apply(&recording)?;
        let folds = Folds::new(selected.electrodes_um.view(), folds)?;
        Ok(Self { recording, selected, select: select.clone(), folds })
    }

    /// The channels that each fold hides, by their numbers in the recording.
    pub fn hidden_channels(&self) -> Vec<Vec<usize>> {
        self.folds.folds.iter().map(|fold| self.numbered(&fold.hidden)).collect()
    }

    /// Refuses what is known to fail on the fold that hides most, and estimates the memory that it needs.
    pub fn plan(&self, contestant: &Contestant) -> Result<u64> {
        let folds = &self.folds.folds;
        let widest = folds.iter().fold(&folds[0], |a, b| if b.hidden.len() > a.hidden.len() { b } else { a });
        let bytes = contestant.plan(&self.split(widest)?);
        let bytes = bytes.map_err(|error| error.within(format!("with {} channels hidden", widest.hidden.len())))?;
        Ok(bytes + 32 * self.selected.channels.len().pow(2) as u64 + 2 * self.selected.held_bytes())
    }

    /// The sums of a yardstick over all folds.
    pub fn interpolate(&self, yardstick: Yardstick) -> Result<Sums> {
        let score = |fold: &Fold| {
            let Split { kept, hidden } = self.split(fold)?;
            let scorer = Scorer::new(&hidden, None);
            scorer.apply(self.folds.interpolation(yardstick, fold).view(), &kept)?;
            Ok(scorer.finish().into_iter().sum::<Sums>())
        };
        self.folds.folds.iter().map(score).sum()
    }

    /// A contestant's attempt at each fold, and the first warning of each kind. `label` names it in the progress.
    pub fn enter(
        &self,
        contestant: &Contestant,
        label: &str,
        progress: Progress,
    ) -> Result<(Vec<Attempt>, Vec<Warning>)> {
        let (count, warnings) = (self.folds.folds.len(), Mutex::new(Vec::new()));
        let attempt = |(index, fold): (usize, &Fold)| {
            let stage = format!("{label}, fold {} of {count}", index + 1);
            let watch = FoldWatch { progress: progress.step(index, count), stage, warnings: &warnings };
            contestant.attempt(&self.split(fold)?, Progress::new(&watch))
        };
        let attempts = self.folds.folds.iter().enumerate().map(attempt).collect::<Result<_>>()?;
        let mut warnings = warnings.into_inner().map_err(Error::internal)?;
        warnings.sort_by(|a, b| a.code.cmp(&b.code));
        warnings.dedup_by(|a, b| a.code == b.code);
        Ok((attempts, warnings))
    }

    /// The numbers in the recording of these places among the selected channels.
    fn numbered(&self, places: &[usize]) -> Vec<usize> {
        places.iter().map(|&place| self.selected.channels[place]).collect()
    }

    fn split(&self, fold: &Fold) -> Result<Split> {
        let without = |places: &[usize]| {
            let mut select = self.select.clone();
            select.exclude_channels.extend(self.numbered(places));
            select.apply(&self.recording)
        };
        Ok(Split { kept: without(&fold.hidden)?, hidden: without(&fold.kept)? })
    }
}

/// Names the fold in the job's progress, and keeps its warnings with the contestant that raised them.
struct FoldWatch<'a> {
    progress: Progress<'a>,
    stage: String,
    warnings: &'a Mutex<Vec<Warning>>,
}

impl Monitor for FoldWatch<'_> {
    fn report(&self, fraction: f64, _: &str) {
        self.progress.report(fraction, &self.stage);
    }

    fn warn(&self, warning: Warning) {
        self.warnings.warn(warning);
    }
}
