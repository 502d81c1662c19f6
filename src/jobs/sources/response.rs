//! The evoked CSD of a prediction down one shank, as landmarks and averages read it.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Axis, s};

use super::axes::{even_axis, places_with};
use crate::analysis::rhythms::Signal;
use crate::domain::{Code, DepthAxis, Error, Result, Shank, TimeAxis, Traces, blocks, if_present};
use crate::jobs::Catalog;
use crate::jobs::prediction::{Prediction, PredictionResult};

const BLOCK_VALUES: usize = 1 << 18;

/// Checked, but not yet read.
pub struct Response {
    pub prediction: PredictionResult,
    /// Whether the prediction removed the trial average.
    subtract_evoked: bool,
    pub shank: Shank,
    /// Of a position.
    pub coordinates: usize,
    /// Which way the probe lies, if its recording says.
    pub depth_axis: Option<DepthAxis>,
    pub time: TimeAxis,
    /// By their numbers in the recording.
    pub trials: Vec<usize>,
    /// Their CSD, if the prediction kept it.
    singles: Option<Arc<dyn Traces>>,
    /// A stored average of them, which is quicker to read.
    average: Option<Arc<dyn Traces>>,
}

impl Response {
    pub fn open(catalog: &dyn Catalog, id: &str, conditions: Option<&[String]>, shank: Option<usize>) -> Result<Self> {
        let (request, prediction) = catalog.finished::<Prediction>("prediction_id", id)?;
        let (positions_um, time) = (catalog.matrix(id, "positions_um")?, even_axis(&catalog.list(id, "times_ms")?)?);
        let array = |name: &str| if_present(catalog.traces(id, name));
        let only = |traces: Arc<dyn Traces>, places: Vec<usize>| Signal { traces, time }.with_trials(places).traces;
        let (trials, singles, average) = match conditions {
            None => (prediction.trials.clone(), array("csd")?, array("evoked_csd")?),
            Some(conditions) => {
                let recording =
                    catalog.recording(&prediction.recording_id).map_err(|error| error.within("conditions"))?;
                let places = places_with(&recording, conditions, &prediction.trials)?;
                let trials: Vec<usize> = places.iter().map(|&place| prediction.trials[place]).collect();
                let stored = prediction.conditions.iter().position(|condition| condition.trials == trials);
                let average = array("condition_csd")?.zip(stored).map(|(all, condition)| only(all, vec![condition]));
                (trials, array("csd")?.map(|all| only(all, places)), average)
            }
        };
        Ok(Self {
            subtract_evoked: prediction.selection(&request).subtract_evoked,
            shank: Shank::chosen(positions_um.view(), shank)?,
            coordinates: positions_um.ncols(),
            depth_axis: if_present(catalog.recording(&prediction.recording_id))?
                .and_then(|recording| recording.description.depth_axis),
            prediction,
            time,
            trials,
            singles,
            average,
        })
    }

    fn stored(&self) -> Result<&dyn Traces> {
        if self.subtract_evoked {
            return Err(Error::invalid(
                "the prediction has subtract_evoked, so no response is left in it; predict without that",
            ));
        }
        let detail = "the prediction holds no CSD of these trials; predict with the output csd, or with evoked_csd for \
                      all trials, or by_condition for one condition";
        self.average.as_deref().or(self.singles.as_deref()).ok_or_else(|| Error::new(Code::MissingArgument, detail))
    }

    /// Refuses a prediction that has no evoked CSD, and gives the memory that reading it takes.
    pub fn check(&self) -> Result<u64> {
        let [_, positions, samples] = self.stored()?.shape();
        Ok(8 * (2 * BLOCK_VALUES.max(positions) + self.shank.rows.len() * samples) as u64 + self.held_bytes())
    }

    /// Each position has its layer and its row, and each trial its number in several lists.
    pub fn held_bytes(&self) -> u64 {
        (20_000 + 400 * self.prediction.layers.len() + 64 * self.prediction.trials.len()) as u64
    }

    pub fn has_singles(&self) -> bool {
        self.singles.is_some()
    }

    /// The mean over trials, as (depth, time).
    pub fn evoked(&self) -> Result<Array2<f64>> {
        Ok(self.sum_of(self.stored()?, 0..self.time.samples)? / self.stored()?.shape()[0] as f64)
    }

    /// The sum over the trials at these places among `trials`, as (depth, time).
    pub fn sum(&self, places: Vec<usize>, samples: Range<usize>) -> Result<Array2<f64>> {
        let traces = self.singles.clone().ok_or_else(|| Error::internal("single trials were not kept"))?;
        self.sum_of(&*Signal { traces, time: self.time }.with_trials(places).traces, samples)
    }

    fn sum_of(&self, traces: &dyn Traces, samples: Range<usize>) -> Result<Array2<f64>> {
        let [trials, positions, _] = traces.shape();
        let mut sum = Array2::zeros((self.shank.rows.len(), samples.len()));
        for (some, part) in blocks([trials, positions, samples.len()], BLOCK_VALUES) {
            let block = traces.read(some, samples.start + part.start..samples.start + part.end)?;
            sum.slice_mut(s![.., part]).scaled_add(1.0, &self.shank.gather(block.sum_axis(Axis(0)).view()));
        }
        Ok(sum)
    }
}
