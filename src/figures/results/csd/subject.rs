//! One array of a job as a map, and the LFP behind it.

use ndarray::{Array2, Axis, Zip};

use crate::domain::{Error, Recording, Result, Selection, if_present};
use crate::figures::FigureOptions;
use crate::figures::levels::Levels;
use crate::figures::maps::Map;
use crate::figures::palette::INK;
use crate::figures::scene::{FADE_ERRORS, Panel, outer_edges};
use crate::figures::section::{CSD, Colours, Section};
use crate::figures::window::Window;
use crate::jobs::Catalog;

const MAX_TRACES: usize = 32;
/// The height of a trace, in distances between two.
const REACH: f64 = 1.6;

#[derive(Clone)]
pub struct Subject<'a> {
    pub catalog: &'a dyn Catalog,
    pub id: &'a str,
    pub array: &'a str,
    /// What the size of its CSD takes for granted.
    pub assumption: Option<String>,
    pub positions_um: Array2<f64>,
    pub times_ms: Vec<f64>,
    /// Of each position.
    pub layers: Vec<Option<String>>,
    pub recording: Option<Recording>,
    pub select: Selection,
    /// For each trial of the job, its number in the recording.
    pub trials: Vec<usize>,
    /// Of an array by condition: the place of the one that is shown, whose trials `trials` are.
    pub condition: Option<usize>,
}

impl Subject<'_> {
    /// Whether it is a standard deviation or error.
    pub fn is_spread(&self) -> bool {
        !self.array.contains('.') && (self.array.ends_with("_sd") || self.array.ends_with("_se"))
    }

    /// With `fade` it has errors if the job has any, which the rival methods do not.
    pub fn map(&self, name: String, scale: usize, options: &FigureOptions) -> Result<Map> {
        let (values, trial) = (self.catalog.traces(self.id, self.array)?, options.trial(self.trials.len())?);
        if trial.is_some() && (self.is_spread() || self.condition.is_some() || self.array.starts_with("evoked_csd")) {
            return Err(Error::invalid(format!("{} has no trials; leave out trial, or give array=csd", self.array)));
        }
        if trial.is_none() && self.trials.len() > 1 && matches!(self.array, "csd_low" | "csd_high") {
            return Err(Error::invalid(format!(
                "the mean of {0} over trials bounds nothing; give a trial, or array=evoked_{0}",
                self.array
            )));
        }
        if !self.times_ms.is_sorted_by(|a, b| a < b) {
            return Err(Error::invalid(
                "the times_ms of this job do not ascend; predict at ascending times to draw it",
            ));
        }
        let window = Window::over(&self.times_ms, options.window_ms()?)?;
        let trials = trial.or(self.condition).map_or(0..values.shape()[0], |place| place..place + 1);
        let values = window.read(&*values, trials)?;
        let errors = if options.fade == Some(true) { self.errors(trial, &window, &values)? } else { None };
        let colours = if self.array.starts_with("lfp") {
            Colours { label: "LFP (µV)", ends: Some(["negative", "positive"]) }
        } else {
            CSD
        };
        Ok(Map {
            name,
            note: self.assumption.clone(),
            colours: Colours { ends: colours.ends.filter(|_| !self.is_spread()), ..colours },
            scale,
            positions_um: self.positions_um.clone(),
            measured_um: self.measured_um(),
            window,
            values,
            errors,
            regions: None,
            recording: self.recording.clone(),
            stored_layers: self.layers.clone(),
        })
    }

    /// The contacts in use, where the values are at all contacts and some were left out.
    fn measured_um(&self) -> Option<Array2<f64>> {
        let (contacts_um, left_out) = (self.recording.as_ref()?.probe.positions_um(), &self.select.exclude_channels);
        let used: Vec<usize> = (0..contacts_um.nrows()).filter(|channel| !left_out.contains(channel)).collect();
        (!left_out.is_empty() && contacts_um == self.positions_um).then(|| contacts_um.select(Axis(0), &used))
    }

    /// Draws the LFP over a panel of its map, unless that was not asked for and would mislead or hide the colours.
    pub fn add_traces(&self, map: &Map, section: &Section, panel: &mut Panel, options: &FigureOptions) -> Result<()> {
        // Each panel scales its traces alone, which would hide how conditions or shanks differ.
        let is_alone = (self.condition.is_none() || options.condition.is_some())
            && (section.shank.count() == 1 || options.shank.is_some());
        let Some(recording) =
            self.recording.as_ref().filter(|_| options.traces.unwrap_or(is_alone && !self.is_spread()))
        else {
            return Ok(());
        };
        let span_ms = [map.window.samples.start, map.window.samples.end - 1].map(|sample| self.times_ms[sample]);
        let lfp = self.lfp(recording, section, span_ms, options.trial)?;
        if let Some(lfp) = lfp.filter(|lfp| options.traces.is_some() || !lfp.would_hide(REACH)) {
            lfp.add_to(panel, REACH, options.depth_um.is_some(), |_| INK);
        }
        Ok(())
    }

    /// The errors that go with what is shown, if the job has them. Intervals come first: an error is then the distance
    /// to the bound on the side of zero, in the unit by which a value fades exactly when its interval holds zero.
    fn errors(&self, trial: Option<usize>, window: &Window, values: &Array2<f64>) -> Result<Option<Array2<f64>>> {
        if !matches!(self.array, "csd" | "evoked_csd" | "condition_csd") {
            return Ok(None);
        }
        let read = |name: &str, trial: usize| {
            if_present(self.catalog.traces(self.id, name))?
                .map(|array| window.read(&*array, trial..trial + 1))
                .transpose()
        };
        let (own, average) =
            (trial.or((self.trials.len() == 1).then_some(0)), trial.is_none() || self.trials.len() == 1);
        let (sources, spread) = match self.condition {
            Some(place) => ([Some(("condition_csd", place)), None], ("condition_csd_se", place)),
            None => (
                [own.map(|trial| ("csd", trial)), average.then_some(("evoked_csd", 0))],
                (if own.is_some() { "csd_sd" } else { "evoked_csd_se" }, 0),
            ),
        };
        for (name, trial) in sources.into_iter().flatten() {
            if let (Some(low), Some(high)) =
                (read(&format!("{name}_low"), trial)?, read(&format!("{name}_high"), trial)?)
            {
                let inward = |value: &f64, low: &f64, high: &f64| if *value > 0.0 { value - low } else { high - value };
                return Ok(Some(Zip::from(values).and(&low).and(&high).map_collect(inward) / FADE_ERRORS));
            }
        }
        read(spread.0, spread.1)
    }

    /// The data as the job saw them, at some evenly spread channels.
    fn lfp(
        &self,
        recording: &Recording,
        section: &Section,
        [from, to]: [f64; 2],
        trial: Option<usize>,
    ) -> Result<Option<Levels>> {
        let mut shown = section.shank.members(recording.probe.positions_um());
        let span_um = outer_edges(&section.depths_um);
        shown.retain(|(channel, depth_um)| {
            self.select.exclude_channels.binary_search(channel).is_err() && (span_um[0]..=span_um[1]).contains(depth_um)
        });
        shown.dedup_by_key(|(_, depth_um)| *depth_um);
        let step = shown.len().div_ceil(MAX_TRACES).max(1);
        let mut shown: Vec<_> = shown.into_iter().skip(step / 2).step_by(step).collect();
        shown.sort_by_key(|(channel, _)| *channel);
        let time = recording.time;
        let window = Window::new(time.samples, |sample| time.time_ms(sample), Some([from, to + 0.5 * time.step_ms()]));
        let Some(window) = window.ok().filter(|_| !shown.is_empty()) else { return Ok(None) };

        let hidden = (0..recording.probe.channels()).filter(|channel| shown.iter().all(|(kept, _)| kept != channel));
        let (trials, read) = match trial {
            Some(trial) if !self.select.subtract_evoked => (vec![self.trials[trial]], 0..1),
            Some(trial) => (self.trials.clone(), trial..trial + 1),
            // All that is left of the average is rounding.
            None if self.select.subtract_evoked => return Ok(None),
            None => (self.trials.clone(), 0..self.trials.len()),
        };
        let select = Selection { exclude_channels: hidden.collect(), trials: Some(trials), ..self.select.clone() };
        let lfp = window.read(&select.apply(recording)?, read)?;
        Ok(Some(Levels {
            times_ms: window.times_ms,
            lfp,
            levels: shown.into_iter().map(|(_, depth_um)| depth_um).collect(),
        }))
    }
}
