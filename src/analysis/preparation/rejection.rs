//! Finds trials with artefacts.

use ndarray::{Array2, ArrayView1, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Code, Error, Progress, Recording, Result, Selected, Selection, Traces, blocks, require_positive};

/// Numbers read at once.
const READ_VALUES: usize = 1 << 18;

/// A limit on the difference between two channels.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ChannelDifference {
    pub channels: [usize; 2],
    pub limit_uv: f64,
}

/// When a trial is dropped. One that holds NaN or infinity where a limit looks is dropped too.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Rejection {
    /// The greatest absolute value allowed on any channel.
    pub amplitude_uv: Option<f64>,
    pub difference: Option<ChannelDifference>,
    /// The channels and times to look at, and a baseline to measure from. It picks no trials.
    pub select: Selection,
}

/// The limit that a trial broke.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RejectionReason {
    Amplitude,
    Difference,
    NonFinite,
}

impl Rejection {
    /// What is looked at, and where the two channels of `difference` lie in it.
    pub fn view(&self, recording: &Recording) -> Result<(Selected, Option<[usize; 2]>)> {
        if self.amplitude_uv.is_none() && self.difference.is_none() {
            return Err(Error::new(
                Code::MissingArgument,
                "reject sets no limit; give amplitude_uv, difference or both",
            ));
        }
        if self.select.trials.is_some() || self.select.conditions.is_some() {
            return Err(Error::invalid(
                "reject.select picks trials, but every trial is judged; leave out trials and conditions",
            ));
        }
        self.amplitude_uv.map(|limit| require_positive("reject.amplitude_uv", limit)).transpose()?;
        let selected = self.select.apply(recording).map_err(|error| error.within("reject"))?;
        let Some(ChannelDifference { channels, limit_uv }) = self.difference else { return Ok((selected, None)) };
        require_positive("reject.difference.limit_uv", limit_uv)?;
        match channels.map(|channel| selected.channels.binary_search(&channel)) {
            [Ok(first), Ok(second)] if first != second => Ok((selected, Some([first, second]))),
            _ => Err(Error::invalid(format!(
                "reject.difference.channels is {channels:?}; give two different channels from 0 to {} that reject.select keeps",
                recording.probe.channels() - 1
            ))),
        }
    }

    /// For each trial, the limit that it broke and its largest value there in µV, which is infinite for NaN.
    pub fn faults(&self, recording: &Recording, progress: Progress) -> Result<Vec<Option<(RejectionReason, f64)>>> {
        let (selected, pair) = self.view(recording)?;
        let size = |value: f64| if value.is_nan() { f64::INFINITY } else { value.abs() };
        let mut largest = Array2::<f64>::zeros((recording.trials(), 2));
        for (trials, samples) in blocks(selected.shape(), READ_VALUES) {
            progress.report(trials.start as f64 / recording.trials() as f64, "looking for artefacts");
            let block = selected.read(trials.clone(), samples)?;
            for (trial, mut largest) in block.outer_iter().zip(largest.slice_mut(s![trials, ..]).outer_iter_mut()) {
                largest[0] = trial.fold(largest[0], |most, &value| most.max(size(value)));
                if let Some([first, second]) = pair {
                    largest[1] =
                        (&trial.row(first) - &trial.row(second)).fold(largest[1], |most, &value| most.max(size(value)));
                }
            }
        }
        let limits = [
            (RejectionReason::Amplitude, self.amplitude_uv),
            (RejectionReason::Difference, self.difference.map(|difference| difference.limit_uv)),
        ];
        let fault = |largest: ArrayView1<f64>| {
            let ((fault, _), &found) = limits
                .into_iter()
                .zip(largest)
                .find(|((_, limit), found)| limit.is_some_and(|limit| **found > limit))?;
            Some((if found.is_finite() { fault } else { RejectionReason::NonFinite }, found))
        };
        Ok(largest.outer_iter().map(fault).collect())
    }
}
