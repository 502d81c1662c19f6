//! Where the channels are.

use ndarray::{Array2, ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::positions::{FARTHEST_UM, Position, position_list, position_matrix, ranges, squared_distance};
use super::{
    Action, Code, Error, MAX_LABEL_BYTES, MAX_NAME_BYTES, Result, Warning, list_some, require_positive, require_short,
};

/// The most channels that a probe or a recording may have.
pub const MAX_CHANNELS: usize = 10_000;
/// Contacts closer than this are in one place.
const SAME_PLACE_UM: f64 = 1e-6;

/// A named stretch of the last coordinate. It includes `from_um` and excludes `to_um`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Layer {
    pub name: String,
    pub from_um: f64,
    pub to_um: f64,
}

impl Layer {
    pub fn holds(&self, depth_um: f64) -> bool {
        (self.from_um..self.to_um).contains(&depth_um)
    }

    /// With both ends multiplied by a positive factor.
    pub fn stretched(&self, factor: f64) -> Self {
        Self { name: self.name.clone(), from_um: self.from_um * factor, to_um: self.to_um * factor }
    }
}

/// A probe as it is posted and stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProbeSpec {
    /// One position for each channel, in the order of the recording's channels.
    pub positions_um: Vec<Position>,
    #[serde(default)]
    pub name: Option<String>,
    #[serde(default)]
    pub layers: Vec<Layer>,
    /// The brain region of each channel. A region can be named wherever a layer can.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub regions: Option<Vec<String>>,
}

impl ProbeSpec {
    /// With only these channels, in this order.
    pub fn with_channels(self, channels: &[usize]) -> Self {
        let positions_um = channels.iter().map(|&channel| self.positions_um[channel].clone()).collect();
        let names = |all: &Vec<String>| channels.iter().filter_map(|&channel| all.get(channel).cloned()).collect();
        Self { positions_um, regions: self.regions.as_ref().map(names), ..self }
    }
}

/// Distinct, finite electrode positions, with their layers and regions.
#[derive(Clone, Debug, PartialEq)]
pub struct Probe {
    /// (channel, coordinate).
    positions_um: Array2<f64>,
    name: Option<String>,
    layers: Vec<Layer>,
    regions: Option<Vec<String>>,
}

impl Probe {
    pub fn new(spec: ProbeSpec) -> Result<Self> {
        let channels = spec.positions_um.len();
        require_few_channels(channels)?;
        let positions_um = position_matrix("positions_um", &spec.positions_um)?;
        require_distinct(positions_um.view())?;
        require_sound(&spec.layers)?;
        if let Some(regions) = spec.regions.as_ref().filter(|regions| regions.len() != channels) {
            return Err(Error::new(
                Code::ShapeMismatch,
                format!("regions has {} names for {channels} positions; give one for each", regions.len()),
            ));
        }
        Ok(Self { positions_um, name: spec.name, layers: spec.layers, regions: spec.regions })
    }

    /// Fails if a name is past its limit. That is no part of `new`, since a stored probe opens whatever its names are.
    pub fn require_short_names(&self) -> Result<()> {
        self.name.iter().try_for_each(|name| require_short("the probe's name", name, MAX_NAME_BYTES))?;
        let mut labels = self.layers.iter().map(|layer| &layer.name).chain(self.regions.iter().flatten());
        labels.try_for_each(|label| require_short("the name of a layer or region", label, MAX_LABEL_BYTES))
    }

    /// From a (channel, coordinate) matrix.
    pub fn at(positions_um: ArrayView2<f64>) -> Result<Self> {
        Self::new(ProbeSpec { positions_um: position_list(positions_um), ..ProbeSpec::default() })
    }

    /// Channels at 0, `spacing_um`, twice that, and so on.
    pub fn linear(channels: usize, spacing_um: f64) -> Result<Self> {
        require_few_channels(channels)?;
        require_positive("spacing_um", spacing_um)?;
        Self::at(Array2::from_shape_fn((channels, 1), |(channel, _)| channel as f64 * spacing_um).view())
    }

    pub fn spec(&self) -> ProbeSpec {
        ProbeSpec {
            positions_um: position_list(self.positions_um()),
            name: self.name.clone(),
            layers: self.layers.clone(),
            regions: self.regions.clone(),
        }
    }

    pub fn channels(&self) -> usize {
        self.positions_um.nrows()
    }

    /// (channel, coordinate).
    pub fn positions_um(&self) -> ArrayView2<'_, f64> {
        self.positions_um.view()
    }

    /// The last coordinate of each channel.
    pub fn depths_um(&self) -> ArrayView1<'_, f64> {
        self.positions_um.column(self.positions_um.ncols() - 1)
    }

    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// With these layers, which have been checked, in place of its own.
    pub fn with_layers(self, layers: Option<&[Layer]>) -> Self {
        Self { layers: layers.map_or(self.layers, <[Layer]>::to_vec), ..self }
    }

    /// The layers' names, then the regions' in order of first use.
    pub fn layer_names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.layers.iter().map(|layer| layer.name.as_str()).collect();
        for region in self.regions.iter().flatten() {
            if !names.contains(&region.as_str()) {
                names.push(region);
            }
        }
        names
    }

    /// The layer that holds a position, else the region of the channel nearest to it.
    pub fn layer_at(&self, position_um: ArrayView1<f64>) -> Option<&str> {
        let depth_um = *position_um.last()?;
        if let Some(layer) = self.layers.iter().find(|layer| layer.holds(depth_um)) {
            return Some(&layer.name);
        }
        let regions = self.regions.as_ref()?;
        let distance = |channel: &usize| squared_distance(self.positions_um.row(*channel), position_um);
        let nearest = (0..self.channels()).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        Some(&regions[nearest])
    }

    /// `layer_at` for each row.
    pub fn layers_at(&self, positions_um: ArrayView2<f64>) -> Vec<Option<String>> {
        positions_um.outer_iter().map(|position_um| self.layer_at(position_um).map(String::from)).collect()
    }

    /// The channels in the layer or region of this name.
    pub fn channels_in(&self, name: &str) -> Result<Vec<usize>> {
        let names = self.layer_names();
        if !names.contains(&name) {
            let remedy = if names.is_empty() {
                "it has none; give the recording layers with PATCH /v1/recordings/{id}".to_owned()
            } else {
                format!("it has {}", list_some(names))
            };
            return Err(Error::invalid(format!("the probe has no layer or region named {name:?}; {remedy}")));
        }
        let layer = self.layers.iter().find(|layer| layer.name == name);
        let belongs = |channel: &usize| match layer {
            Some(layer) => layer.holds(self.depths_um()[*channel]),
            None => self.regions.as_ref().is_some_and(|regions| regions[*channel] == name),
        };
        Ok((0..self.channels()).filter(belongs).collect())
    }

    /// Doubts about the unit of the positions.
    pub fn warnings(&self) -> Vec<Warning> {
        let ranges = ranges(self.positions_um()).into_iter();
        let [low, high] = ranges.max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap_or_default();
        let (unit, factor) = match high - low {
            _ if self.channels() == 1 => return Vec::new(),
            extent if extent < 0.02 => ("m", 1e6),
            extent if extent < 20.0 => ("mm", 1e3),
            extent if extent > 2e5 => ("nm", 1e-3),
            _ => return Vec::new(),
        };
        let detail = format!(
            "the positions run from {low} to {high} µm, which is not the size of a probe; if they are in {unit} \
             they run from {} to {} µm, and must be given so",
            low * factor,
            high * factor
        );
        let in_unit =
            (factor > 1.0).then(|| Action::Read.setting(format!("They are in {unit}"), json!({"position_unit": unit})));
        let spaced = Action::Correct.asking("Set the spacing", &["spacing_um"]);
        let remedies = in_unit.into_iter().chain(Some(spaced).filter(|_| self.positions_um.ncols() == 1));
        vec![Warning::new("implausible_positions", detail).offering(remedies)]
    }
}

pub fn require_few_channels(channels: usize) -> Result<()> {
    if channels <= MAX_CHANNELS {
        return Ok(());
    }
    Err(Error::new(
        Code::TooLarge,
        format!("there are {channels} channels and the limit is {MAX_CHANNELS}; if that is the time axis, set axes"),
    ))
}

fn require_distinct(positions_um: ArrayView2<f64>) -> Result<()> {
    let place = |channel: usize| -> Vec<i64> {
        positions_um.row(channel).iter().map(|x| (x / SAME_PLACE_UM).round() as i64).collect()
    };
    let mut seen = std::collections::HashMap::new();
    let clashes: Vec<String> = (0..positions_um.nrows())
        .filter_map(|channel| {
            let first = *seen.entry(place(channel)).or_insert(channel);
            (first != channel).then(|| format!("{first} and {channel} at {:?}", positions_um.row(channel).to_vec()))
        })
        .collect();
    if clashes.is_empty() {
        return Ok(());
    }
    Err(Error::new(
        Code::DuplicatePositions,
        format!(
            "positions_um has duplicate positions: channels {}; give each channel a place of its own, \
             with a second coordinate for contacts that share a depth",
            list_some(clashes)
        ),
    ))
}

pub(super) fn require_sound(layers: &[Layer]) -> Result<()> {
    const MAX_LAYERS: usize = 1000;
    if layers.len() > MAX_LAYERS {
        return Err(Error::new(
            Code::TooLarge,
            format!("there are {} layers; give at most {MAX_LAYERS}", layers.len()),
        ));
    }
    for (index, Layer { name, from_um, to_um }) in layers.iter().enumerate() {
        if !(from_um < to_um && from_um.abs().max(to_um.abs()) <= FARTHEST_UM) {
            return Err(Error::invalid(format!(
                "layer {name:?} runs from {from_um} to {to_um} µm; give finite depths with from_um below to_um"
            )));
        }
        if layers[..index].iter().any(|earlier| earlier.name == *name) {
            return Err(Error::invalid(format!("two layers are named {name:?}; give each its own name")));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn contacts_in_one_place_are_named() {
        let error = Probe::at(array![[0.0, 0.0], [0.0, 20.0], [-0.0, 0.0]].view()).unwrap_err();
        assert_eq!(error.code, Code::DuplicatePositions);
        assert!(error.detail.contains("0 and 2"), "{error}");
    }

    #[test]
    fn millimetres_taken_for_micrometres_give_both_ranges() {
        let [warning] = &Probe::linear(5, 0.5).unwrap().warnings()[..] else { panic!() };
        assert!(warning.detail.contains("0 to 2 µm") && warning.detail.contains("0 to 2000 µm"));
        assert!(Probe::linear(5, 20.0).unwrap().warnings().is_empty());
    }

    #[test]
    fn layers_and_regions_both_name_channels() {
        let probe = Probe::new(ProbeSpec {
            layers: vec![Layer { name: "L4".into(), from_um: 100.0, to_um: 300.0 }],
            regions: Some(["V1", "V1", "V1", "CA1"].map(String::from).into()),
            ..Probe::linear(4, 100.0).unwrap().spec()
        })
        .unwrap();
        assert_eq!(probe.channels_in("L4").unwrap(), [1, 2]);
        assert_eq!(probe.channels_in("CA1").unwrap(), [3]);
        assert_eq!(probe.layer_at(array![310.0].view()), Some("CA1"));
        assert!(probe.channels_in("L5").unwrap_err().detail.contains("L4, V1, CA1"));
    }
}
