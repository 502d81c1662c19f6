//! Follows a job back through all that it rests on.

use std::collections::HashSet;

use super::record::{Methods, Stage, Step, add_once};
use super::words::{aside, counted, number, of_conditions, selecting, span};
use crate::domain::{Error, Result, if_present, list_some};
use crate::jobs::sources::Source;
use crate::jobs::{Catalog, Lineage};

/// Follows what the job with this id rests on, and gives its own sentences.
pub type Teller = fn(&mut Trail, &str) -> Result<String>;

pub struct Trail<'a> {
    pub catalog: &'a dyn Catalog,
    pub methods: Methods,
    tellers: &'static [(&'static str, Stage, Teller)],
    seen: HashSet<String>,
}

impl<'a> Trail<'a> {
    pub fn new(catalog: &'a dyn Catalog, tellers: &'static [(&'static str, Stage, Teller)]) -> Self {
        Self { catalog, methods: Methods::new(), tellers, seen: HashSet::new() }
    }

    fn add(&mut self, id: &str, stage: Stage, text: String) {
        self.methods.steps.push(Step { id: id.into(), text, request: None, warnings: Vec::new(), stage });
    }

    fn add_deleted(&mut self, id: &str) {
        self.methods.is_whole = false;
        self.add(id, Stage::Reading, "[An earlier step has been deleted, and cannot be described.]".into());
    }

    pub fn job(&mut self, id: &str) -> Result<()> {
        if !self.seen.insert(id.into()) {
            return Ok(());
        }
        let Some(job) = if_present(self.catalog.finished_job(id))? else {
            self.add_deleted(id);
            return Ok(());
        };
        let teller = self.tellers.iter().find(|(kind, ..)| *kind == job.kind);
        let &(_, stage, tell) = teller.ok_or_else(|| Error::internal(format!("a {} job has no methods", job.kind)))?;
        let text = tell(self, id)?;
        self.methods.versions.insert(job.version);
        self.methods.steps.push(Step {
            id: id.into(),
            text,
            request: Some(job.request),
            warnings: job.warnings,
            stage,
        });
        Ok(())
    }

    pub fn recording(&mut self, id: &str) -> Result<()> {
        if !self.seen.insert(id.into()) {
            return Ok(());
        }
        let (Some(lineage), Some(recording)) =
            (if_present(self.catalog.lineage(id))?, if_present(self.catalog.recording(id))?)
        else {
            self.add_deleted(id);
            return Ok(());
        };
        let Lineage { first_id, report, is_whole, operations } = lineage;
        if self.seen.insert(format!("files of {first_id}")) {
            match report {
                Some(report) => {
                    let taken = aside(report.taken.iter().cloned().map(Some));
                    self.add(&first_id, Stage::Reading, format!("The LFP was read from {}{taken}.", report.format));
                    report.files.into_iter().for_each(|file| add_once(&mut self.methods.files, file));
                }
                None if is_whole => self.add(&first_id, Stage::Reading, "The LFP was simulated.".into()),
                None => self.add_deleted(&first_id),
            }
        }
        let (time, done) = (recording.time, operations.join("; then "));
        let size = format!(
            "{} of {} at {} Hz, from {}",
            counted(recording.trials(), "trial"),
            counted(recording.probe.channels(), "channel"),
            number(time.sampling_rate_hz),
            span([time.start_ms, time.time_ms(time.samples - 1)], "ms")
        );
        let text = if done.is_empty() {
            format!("It held {size}.")
        } else {
            format!("After processing ({done}) it held {size}.")
        };
        self.add(id, Stage::Preparing, text);
        Ok(())
    }

    /// Follows a source, and names it.
    pub fn source(&mut self, source: &Source) -> Result<String> {
        source
            .prediction_id
            .iter()
            .chain(&source.average_id)
            .chain(&source.spectrogram_id)
            .try_for_each(|id| self.job(id))?;
        source.recording_id.iter().try_for_each(|id| self.recording(id))?;
        let name = match source.array.as_deref().unwrap_or("csd") {
            _ if source.recording_id.is_some() => "LFP".into(),
            _ if source.spectrogram_id.is_some() => "single trials' wavelet power in dB".into(),
            _ if source.average_id.is_some() => "sessions' evoked CSD".into(),
            "csd" => "CSD".into(),
            "lfp" => "estimated LFP".into(),
            component => format!("component {component}"),
        };
        let picked = [
            source.group.clone(),
            of_conditions(source.conditions.as_ref()),
            source.positions.as_ref().map(|positions| format!("positions {}", list_some(positions))),
            source.layers.as_ref().map(|names| format!("in {}", list_some(names))),
            source.depth_um.map(|depths| span(depths, "µm")),
            source.one_per_layer.then(|| "one position in each layer".into()),
        ];
        Ok(format!("the {name}{}", aside(source.select.iter().flat_map(selecting).chain(picked))))
    }
}
