//! Rules that pick positions on a probe.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Code, Error, Frame, Probe, Result, range, ranges, require_positive, typical_spacing_um};

/// The most positions that a prediction may have.
pub const MAX_POSITIONS: usize = 50_000;

/// Where to predict, when not at the electrodes or at given positions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Placement {
    /// On the midline, at the centre of the part of each layer or region that the selected channels span.
    Layers,
    /// Down the middle of the selected channels.
    Midline,
    /// On a grid over the selected channels, the last axis varying fastest.
    Grid,
}

impl Placement {
    /// (position, coordinate) in the user's coordinates. Steps are at most `step_um`, by default the contacts' spacing.
    pub fn positions_um(
        self,
        probe: &Probe,
        channels: &[usize],
        frame: &Frame,
        step_um: Option<f64>,
    ) -> Result<Array2<f64>> {
        let contacts_um = probe.positions_um().select(Axis(0), channels);
        let sides_um = ranges(frame.to_local(contacts_um.view()).view());
        let step_um = step_um
            .map_or(Ok(typical_spacing_um(contacts_um.view()).max(1e-6)), |step| require_positive("step_um", step))?;
        let count = |(axis, [low, high]): (usize, &[f64; 2])| match self {
            Self::Layers | Self::Midline if axis + 1 < sides_um.len() => 1.0,
            Self::Layers => 2.0,
            Self::Midline | Self::Grid => ((high - low) / step_um - 1e-9).ceil() + 1.0,
        };
        let counts: Vec<f64> = sides_um.iter().enumerate().map(count).collect();
        let total: f64 = counts.iter().product();
        if total > MAX_POSITIONS as f64 {
            return Err(Error::new(
                Code::TooLarge,
                format!("a step_um of {step_um} gives {total:e} positions and the limit is {MAX_POSITIONS}; raise it"),
            ));
        }
        let local_um = Array2::from_shape_fn((total as usize, sides_um.len()), |(point, axis)| {
            let index = point / counts[axis + 1..].iter().product::<f64>() as usize % counts[axis] as usize;
            let [low, high] = sides_um[axis];
            if counts[axis] == 1.0 {
                0.5 * (low + high)
            } else {
                low + (high - low) * index as f64 / (counts[axis] - 1.0)
            }
        });
        let positions_um = frame.to_user(local_um.view());
        if self == Self::Layers { layer_centres_um(probe, channels, &positions_um) } else { Ok(positions_um) }
    }
}

/// `ends_um` holds the two ends of the midline.
fn layer_centres_um(probe: &Probe, channels: &[usize], ends_um: &Array2<f64>) -> Result<Array2<f64>> {
    let (start, along) = (ends_um.row(0), &ends_um.row(1) - &ends_um.row(0));
    let (last, depths_um) = (along.len() - 1, probe.depths_um());
    let span = |channels: &[usize]| range(channels.iter().map(|&channel| depths_um[channel]));
    let [top, bottom] = span(channels);
    let mut centres_um: Vec<Array1<f64>> = Vec::new();
    for name in probe.layer_names() {
        let members: Vec<usize> =
            probe.channels_in(name)?.into_iter().filter(|channel| channels.contains(channel)).collect();
        let layer = probe.layers().iter().find(|layer| layer.name == name);
        let [from, to] = layer.map_or(span(&members), |layer| [layer.from_um.max(top), layer.to_um.min(bottom)]);
        if (from < to || !members.is_empty()) && along[last].abs() > 1e-6 {
            centres_um.push(&start + &along * ((0.5 * (from + to) - start[last]) / along[last]));
        }
    }
    if centres_um.is_empty() {
        return Err(Error::invalid(format!(
            "positions is \"layers\", but the probe has no layer or region between the selected depths of {top} and \
             {bottom} µm; post the probe with layers, or give positions_um"
        )));
    }
    Ok(Array2::from_shape_fn((centres_um.len(), along.len()), |(centre, axis)| centres_um[centre][axis]))
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::domain::{Layer, ProbeSpec};

    #[test]
    fn each_rule_gives_its_points_in_the_users_coordinates() {
        let contacts = array![[5.0, 0.0, 0.0], [5.0, 40.0, 0.0], [5.0, 0.0, 100.0], [5.0, 40.0, 200.0]];
        let layer = |name: &str, from_um, to_um| Layer { name: name.into(), from_um, to_um };
        let layers = vec![layer("upper", -50.0, 60.0), layer("thin", 60.0, 80.0), layer("beyond", 300.0, 400.0)];
        let probe = Probe::new(ProbeSpec { layers, ..Probe::at(contacts.view()).unwrap().spec() }).unwrap();
        let place = |rule: Placement, step_um| {
            rule.positions_um(&probe, &[0, 1, 2, 3], &Frame::of(contacts.view()), Some(step_um))
        };
        assert_eq!(place(Placement::Layers, 1.0).unwrap(), array![[5.0, 20.0, 30.0], [5.0, 20.0, 70.0]]);
        assert_eq!(
            place(Placement::Midline, 100.0).unwrap(),
            array![[5.0, 20.0, 0.0], [5.0, 20.0, 100.0], [5.0, 20.0, 200.0]]
        );
        assert_eq!(
            place(Placement::Grid, 200.0).unwrap(),
            array![[5.0, 0.0, 0.0], [5.0, 0.0, 200.0], [5.0, 40.0, 0.0], [5.0, 40.0, 200.0]]
        );
        assert_eq!(place(Placement::Grid, 1e-300).unwrap_err().code, Code::TooLarge);
    }
}
