//! What a user can choose about a figure.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::domain::{DepthAxis, Error, Result, list_some, parse_window, require_finite, require_positive};

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FigureOptions {
    /// Which array to draw. The default is `condition_csd` if there is one, else `evoked_csd`; or `csd` with `trial`.
    pub array: Option<String>,
    /// Which trial, counted from 0 along the array. The default is the average over trials.
    pub trial: Option<usize>,
    /// Of `condition_csd`: draw only this condition. The default is the first twelve, side by side.
    pub condition: Option<String>,
    /// The times to show, such as `-50,200`. The default is the trial, up to 6,000 samples.
    pub window_ms: Option<String>,
    /// The value at the end of the colour scale. The default is the greatest magnitude shown, outliers aside.
    pub limit: Option<f64>,
    /// Fade what is within 1.96 errors of zero.
    pub fade: Option<bool>,
    /// Whether to draw the LFP traces. The default is true, but for errors and for conditions side by side.
    pub traces: Option<bool>,
    /// Up to three more predictions to set beside this one, as ids joined by commas.
    pub beside: Option<String>,
    /// Which shank or column of the positions, counted from 0.
    pub shank: Option<usize>,
    /// The default is `down` for positions with one coordinate, else `up`, since probe files count from the tip.
    #[param(inline)]
    pub depth_axis: Option<DepthAxis>,
    /// Of a coupling: the time of one of its slices. The default is the middle slice.
    pub time_ms: Option<f64>,
    /// Draw only this panel, counted from 0 in reading order.
    pub panel: Option<usize>,
}

impl FigureOptions {
    /// Refuses an option that would have no effect on the figure of a `subject`.
    pub(super) fn allow_only(&self, subject: &str, allowed: &[&str]) -> Result<()> {
        self.limit.map(|limit| require_positive("limit", limit)).transpose()?;
        self.time_ms.map(|time_ms| require_finite("time_ms", time_ms)).transpose()?;
        let allowed = [allowed, &["panel"]].concat();
        let given = serde_json::to_value(self).map_err(Error::internal)?;
        let mut given = given.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        match given.find(|(name, _)| !allowed.contains(&name.as_str())) {
            Some((name, _)) => Err(Error::invalid(format!(
                "{name} does not apply to the figure of a {subject}, which takes {}; leave it out",
                list_some(allowed)
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn window_ms(&self) -> Result<Option<[f64; 2]>> {
        self.window_ms.as_deref().map(|text| parse_window("window_ms", text)).transpose()
    }

    /// Whether depth grows down the page, for positions with this many coordinates.
    pub(super) fn is_downward(&self, coordinates: usize) -> bool {
        self.depth_axis.unwrap_or(DepthAxis::usual(coordinates)) == DepthAxis::Down
    }

    /// With this direction, unless the user gave one.
    pub(super) fn facing(&self, depth_axis: DepthAxis) -> Self {
        Self { depth_axis: self.depth_axis.or(Some(depth_axis)), ..self.clone() }
    }

    /// The trial asked for, if any, among `trials`.
    pub(super) fn trial(&self, trials: usize) -> Result<Option<usize>> {
        match self.trial {
            Some(trial) if trial >= trials => {
                Err(Error::invalid(format!("trial is {trial}, and there are {trials}; give 0 to {}", trials - 1)))
            }
            trial => Ok(trial),
        }
    }
}
