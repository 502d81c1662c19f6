//! Layers that the landmarks suggest.

use super::{Crossover, EarlySink, Surface};
use crate::domain::{DepthAxis, Layer};

/// Half of the granular layer's thickness, from a mouse's to a monkey's, and where nothing tells it.
const HALF_UM: [f64; 2] = [75.0, 250.0];
const USUAL_HALF_UM: f64 = 150.0;

/// The granular layer lies about the early sink, or else the crossover. The others reach to the surface and to
/// `ends_um`, the lower first, since nothing here marks the white matter. The top one comes first.
pub fn proposed_layers(
    sink: Option<&EarlySink>,
    crossover: Option<&Crossover>,
    surface: Option<&Surface>,
    depth_axis: DepthAxis,
    mut ends_um: [f64; 2],
) -> Vec<Layer> {
    let (centre_um, half_um) = match (sink, crossover) {
        (Some(sink), _) => {
            (sink.depth_um, (0.5 * (sink.extent_um[1] - sink.extent_um[0])).clamp(HALF_UM[0], HALF_UM[1]))
        }
        (None, Some(crossover)) => (crossover.depth_um, USUAL_HALF_UM),
        (None, None) => return Vec::new(),
    };
    let is_up = depth_axis == DepthAxis::Up;
    if let Some(surface) = surface.filter(|surface| (surface.depth_um > centre_um) == is_up) {
        ends_um[usize::from(is_up)] = surface.depth_um;
    }
    let [low_um, high_um] = [ends_um[0].floor(), ends_um[1].ceil()];
    let edges_um = [low_um, centre_um - half_um, centre_um + half_um, high_um]
        .map(|edge_um| edge_um.round().clamp(low_um, high_um));
    let layer = |(place, name): (usize, &str)| {
        let first = if is_up { 2 - place } else { place };
        Layer { name: name.into(), from_um: edges_um[first], to_um: edges_um[first + 1] }
    };
    let layers = ["supragranular", "granular", "infragranular"].into_iter().enumerate().map(layer);
    layers.filter(|layer| layer.from_um < layer.to_um).collect()
}
