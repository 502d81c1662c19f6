//! What a user can choose about a figure.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::domain::{
    DepthAxis, Error, MAX_LABEL_BYTES, Result, list_some, parse_window, require_finite, require_positive, require_short,
};

/// How positions on several shanks are shown.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum View {
    /// Each shank by depth and time.
    Shanks,
    /// All positions of a planar array at one time.
    Plane,
}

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
    /// The depths to show, such as `200,1400`. The default is the whole shank.
    pub depth_um: Option<String>,
    /// The value at the end of the colour scale. The default is the greatest magnitude shown, outliers aside.
    pub limit: Option<f64>,
    /// Fade what is within 1.96 errors of zero.
    pub fade: Option<bool>,
    /// Whether to draw the LFP traces. By default they are left off errors, off conditions or shanks side by side, and
    /// off a CSD that they would hide.
    pub traces: Option<bool>,
    /// Up to three more predictions to set beside this one, as ids joined by commas.
    pub beside: Option<String>,
    /// A contrast of CSDs, whose difference is set beside the prediction on the same colour scale.
    pub contrast: Option<String>,
    /// The default is `plane` for a grid such as a Utah array, and else `shanks`.
    #[param(inline)]
    pub view: Option<View>,
    /// Draw only this shank or column of the positions, counted from 0. Figures of rhythms show one at a time.
    pub shank: Option<usize>,
    /// The default is the recording's. Without that it is `down` for positions with one coordinate, else `up`, since probe files count from the tip.
    #[param(inline)]
    pub depth_axis: Option<DepthAxis>,
    /// The time of a plane, by default when its CSD is strongest; or of one of a coupling's slices, by default the
    /// middle one.
    pub time_ms: Option<f64>,
    /// Of a spectrogram, the frequency to draw by depth; of a coherence, one in the band to draw by pairs. The default is
    /// where most stands out.
    pub frequency_hz: Option<f64>,
    /// Draw only this panel, counted from 0 in reading order.
    pub panel: Option<usize>,
    /// In place of the figure's own title.
    pub title: Option<String>,
    /// The times of stimuli to mark, such as `0,200`, or `none`. The default is 0 if the trials begin before that.
    pub stimulus_ms: Option<String>,
    /// The ranges of other axes: a panel's number, `x` or `y`, and two ends, as in `1.x:0,40`. Join several by `;`.
    pub zoom: Option<String>,
}

impl FigureOptions {
    /// Refuses an option that would have no effect on the figure of a `subject`.
    pub(super) fn allow_only(&self, subject: &str, allowed: &[&str]) -> Result<()> {
        self.limit.map(|limit| require_positive("limit", limit)).transpose()?;
        self.time_ms.map(|time_ms| require_finite("time_ms", time_ms)).transpose()?;
        self.frequency_hz.map(|frequency_hz| require_finite("frequency_hz", frequency_hz)).transpose()?;
        self.title.iter().try_for_each(|title| require_short("title", title, MAX_LABEL_BYTES))?;
        let allowed = [allowed, &["panel", "title", "zoom"]].concat();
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

    pub(super) fn depth_um(&self) -> Result<Option<[f64; 2]>> {
        self.depth_um.as_deref().map(|text| parse_window("depth_um", text)).transpose()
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
