//! LFP with its probe and its time axis.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Code, Description, Error, Probe, Result, TimeAxis, Traces, list_some};

/// The standard deviation of LFP, from an average of many trials to a seizure.
pub const USUAL_SDS_UV: std::ops::Range<f64> = 0.5..20_000.0;

/// What a derived recording was made from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Origin {
    /// The recording that this one was made from.
    pub recording_id: String,
    /// What was done to it, in a few words.
    pub operation: String,
    /// For each trial, its number in the upload at the head of the chain.
    pub trials: Vec<usize>,
    /// How many trials that upload had.
    pub uploaded_trials: usize,
}

/// LFP in µV as (trial, channel, time).
#[derive(Clone)]
pub struct Recording {
    pub description: Description,
    /// With the layers of `description`, if that has any.
    pub probe: Probe,
    /// The id of `probe`, for a recording that is stored.
    pub probe_id: Option<String>,
    pub time: TimeAxis,
    pub lfp: Arc<dyn Traces>,
    /// A label for each trial.
    pub conditions: Option<Vec<String>>,
    pub origin: Option<Origin>,
    /// The channels that `exclude_flagged` leaves out.
    pub flagged_channels: Vec<usize>,
    /// The channels that its file marks as faulty.
    pub invalid_channels: Vec<usize>,
    /// True when every value is known to be finite, which spares each job a scan.
    pub all_finite: bool,
}

impl Recording {
    pub fn new(probe: Probe, start_ms: f64, sampling_rate_hz: f64, lfp: Arc<dyn Traces>) -> Result<Self> {
        let [trials, channels, samples] = lfp.shape();
        if trials * channels * samples == 0 {
            return Err(Error::new(
                Code::TooLittleData,
                format!("the recording is empty: {trials} trials, {channels} channels, {samples} samples"),
            ));
        }
        if channels != probe.channels() {
            return Err(Error::new(
                Code::ShapeMismatch,
                format!(
                    "the recording has {channels} channels but the probe has {} positions; \
                     give one position for each channel, or check axes",
                    probe.channels()
                ),
            ));
        }
        let time = TimeAxis::new(start_ms, sampling_rate_hz, samples)?;
        Ok(Self {
            description: Description::default(),
            probe,
            probe_id: None,
            time,
            lfp,
            conditions: None,
            origin: None,
            flagged_channels: Vec::new(),
            invalid_channels: Vec::new(),
            all_finite: false,
        })
    }

    pub fn trials(&self) -> usize {
        self.lfp.shape()[0]
    }

    /// The places among `trials` of those that have one of these conditions. `name` is the argument that gave them.
    pub fn places_with(&self, name: &str, conditions: &[String], trials: &[usize]) -> Result<Vec<usize>> {
        let labels = self.conditions.as_deref().unwrap_or_default();
        let known: BTreeSet<&String> = labels.iter().collect();
        if let Some(unknown) = conditions.iter().find(|label| !known.contains(label)) {
            let known = if known.is_empty() { "no conditions".to_owned() } else { list_some(known) };
            return Err(Error::invalid(format!("{name} has {unknown:?}, but the recording has {known}")));
        }
        let wanted: HashSet<&String> = conditions.iter().collect();
        Ok((0..trials.len())
            .filter(|&place| labels.get(trials[place]).is_some_and(|label| wanted.contains(label)))
            .collect())
    }
}
