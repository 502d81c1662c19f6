//! The part of a recording that a job reads.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Code, Error, Recording, Result, Selected, list_some};

/// Which channels, trials and samples to use, applied in the order of these fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Selection {
    /// Channels to leave out, numbered from 0 as uploaded.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exclude_channels: Vec<usize>,
    /// Also leave out the recording's `flagged_channels`. Unless this is false, a fit of the default model
    /// leaves out those that are surely at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exclude_flagged: Option<bool>,
    /// Keep only channels in these layers or regions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layers: Option<Vec<String>>,
    /// Keep only channels whose last coordinate is from the first value up to but not including the second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth_um: Option<[f64; 2]>,
    /// Trials to keep, in this order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trials: Option<Vec<usize>>,
    /// Keep only trials with one of these condition labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Vec<String>>,
    /// Subtract from each trial and channel its mean over this window.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_ms: Option<[f64; 2]>,
    /// Keep the samples from the first time up to but not including the second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window_ms: Option<[f64; 2]>,
    /// Subtract the average of the kept trials from each of them.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub subtract_evoked: bool,
}

impl Selection {
    /// Checks the selection against a recording, without reading its data.
    pub fn apply(&self, recording: &Recording) -> Result<Selected> {
        let (channels, trials) = (self.kept_channels(recording)?, self.kept_trials(recording)?);
        let time = recording.time;
        let baseline = self.baseline_ms.map(|window| time.window("select.baseline_ms", window)).transpose()?;
        let samples = self.window_ms.map_or(Ok(0..time.samples), |window| time.window("select.window_ms", window))?;
        if self.subtract_evoked && trials.len() < 2 {
            return Err(Error::new(
                Code::TooLittleData,
                "select.subtract_evoked would leave only zeros, since there is one trial; turn it off or select more trials",
            ));
        }
        Ok(Selected::new(recording, channels, trials, samples, baseline, self.subtract_evoked))
    }

    fn kept_channels(&self, recording: &Recording) -> Result<Vec<usize>> {
        let probe = &recording.probe;
        require_below("select.exclude_channels", &self.exclude_channels, probe.channels(), "channels")?;
        let mut kept = vec![self.layers.is_none(); probe.channels()];
        for name in self.layers.iter().flatten() {
            let members = probe.channels_in(name).map_err(|error| error.within("select.layers"))?;
            members.into_iter().for_each(|channel| kept[channel] = true);
        }
        let flagged = recording.flagged_channels.iter().filter(|_| self.exclude_flagged == Some(true));
        self.exclude_channels.iter().chain(flagged).for_each(|&channel| kept[channel] = false);
        let in_depth =
            |channel: usize| self.depth_um.is_none_or(|[from, to]| (from..to).contains(&probe.depths_um()[channel]));
        let channels: Vec<usize> = (0..kept.len()).filter(|&channel| kept[channel] && in_depth(channel)).collect();
        if channels.is_empty() {
            return Err(Error::new(
                Code::EmptySelection,
                format!(
                    "select leaves none of the {} channels; check exclude_channels, exclude_flagged, layers and depth_um",
                    kept.len()
                ),
            ));
        }
        Ok(channels)
    }

    fn kept_trials(&self, recording: &Recording) -> Result<Vec<usize>> {
        let mut trials = self.trials.clone().unwrap_or_else(|| (0..recording.trials()).collect());
        require_below("select.trials", &trials, recording.trials(), "trials")?;
        let mut seen = vec![false; recording.trials()];
        if let Some(trial) = trials.iter().find(|&&trial| std::mem::replace(&mut seen[trial], true)) {
            return Err(Error::invalid(format!(
                "select.trials lists trial {trial} twice, which would count it as independent evidence; list it once"
            )));
        }
        if let Some(wanted) = &self.conditions {
            let places = recording.places_with("select.conditions", wanted, &trials)?;
            trials = places.into_iter().map(|place| trials[place]).collect();
        }
        if trials.is_empty() {
            return Err(Error::new(
                Code::EmptySelection,
                "select leaves no trial; name at least one in trials or conditions, or leave them out to use all",
            ));
        }
        Ok(trials)
    }
}

fn require_below(name: &str, indices: &[usize], count: usize, things: &str) -> Result<()> {
    if indices.iter().all(|&index| index < count) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{name} has {}, but the recording has {count} {things}, numbered from 0 to {}",
        list_some(indices.iter().filter(|&&index| index >= count)),
        count - 1
    )))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ndarray::{Array3, Axis, s};
    use serde_json::json;

    use super::*;
    use crate::domain::{Probe, Traces};

    fn select(lfp: &Array3<f64>, selection: serde_json::Value) -> Result<Selected> {
        let recording = Recording::new(Probe::linear(lfp.dim().1, 100.0)?, -2.0, 1000.0, Arc::new(lfp.clone()))?;
        let selected = serde_json::from_value::<Selection>(selection).unwrap().apply(&recording)?;
        selected.verify().map(|()| selected)
    }

    fn lfp() -> Array3<f64> {
        Array3::from_shape_fn((4, 5, 8), |(i, j, k)| ((7 * i + 3 * j + k * k + i * j * k) % 11) as f64)
    }

    #[test]
    fn every_part_applies_in_order() {
        let lfp = lfp();
        let selection = json!({"exclude_channels": [1], "depth_um": [0, 400], "trials": [3, 0, 1],
            "baseline_ms": [-2, 0], "window_ms": [1, 5], "subtract_evoked": true});
        let kept = lfp.select(Axis(0), &[3, 0, 1]).select(Axis(1), &[0, 2, 3]);
        let baselined = &kept - &kept.slice(s![.., .., ..2]).mean_axis(Axis(2)).unwrap().insert_axis(Axis(2));
        let expected = (&baselined - &baselined.mean_axis(Axis(0)).unwrap()).slice_move(s![.., .., 3..7]);
        let selected = select(&lfp, selection).unwrap();
        assert_eq!(selected.time.times_ms(), [1.0, 2.0, 3.0, 4.0]);
        let found = selected.read(1..3, 1..4).unwrap();
        assert!((found - expected.slice(s![1.., .., 1..])).iter().all(|miss| miss.abs() < 1e-12));
    }

    #[test]
    fn nan_is_placed_by_its_original_numbers_and_can_be_left_out() {
        let mut lfp = lfp();
        lfp[[2, 3, 6]] = f64::NAN;
        let error = select(&lfp, json!({"exclude_channels": [0], "trials": [2], "window_ms": [2, 9]})).err().unwrap();
        assert!(error.detail.contains("NaN at trial 2, channel 3, sample 6"), "{error}");
        assert!(select(&lfp, json!({"baseline_ms": [3, 9], "window_ms": [-2, 0]})).is_err());
        assert!(select(&lfp, json!({"exclude_channels": [3]})).is_ok());
    }

    #[test]
    fn offsets_alone_are_constant_data() {
        let offsets = Array3::from_shape_fn((2, 3, 5), |(i, j, _)| (i + j) as f64);
        assert_eq!(select(&offsets, json!({})).err().unwrap().code, Code::ConstantData);
    }
}
