//! The nodes of a coupling or a coherence: their names, and a value for each pair of them.

use ndarray::ArrayView2;

use crate::analysis::rhythms::Node;
use crate::domain::Result;
use crate::figures::palette::{INK, SEQUENTIAL, WHITE};
use crate::figures::scene::{Axis, FADE_ERRORS, Image, Line, Panel, Scale, outer_edges, single};
use crate::jobs::Catalog;
use crate::jobs::sources::Source;

pub const MAX_LABELS: usize = 12;

/// Gives them the layers that their recordings have now.
pub fn refresh_layers(nodes: &mut [Node], sources: &[Source], catalog: &dyn Catalog) -> Result<()> {
    for (place, source) in sources.iter().enumerate() {
        let Some(recording) = source.recording(catalog)? else { continue };
        for node in nodes.iter_mut().filter(|node| node.source == Some(place)) {
            let position_um = ndarray::aview1(node.position_um.as_deref().unwrap_or_default());
            node.layer = recording.probe.layer_at(position_um).map(String::from);
        }
    }
    Ok(())
}

/// Its layer if no other node of its group shares that, else its depth, else its number.
pub fn node_name(nodes: &[Node], place: usize) -> String {
    let node = &nodes[place];
    let is_alone = nodes.iter().filter(|other| (&other.group, &other.layer) == (&node.group, &node.layer)).count() == 1;
    let depth = || Some(format!("{:.0} µm", node.position_um.as_ref()?.last()?));
    node.layer.clone().filter(|_| is_alone).or_else(depth).unwrap_or_else(|| place.to_string())
}

/// `values` is (node, node), with the groups marked off. A value is faded where it is under its entry of `levels`.
pub fn matrix(
    title: String,
    note: &str,
    nodes: &[Node],
    values: ArrayView2<f64>,
    levels: Option<ArrayView2<f64>>,
    scale: Scale,
) -> Panel {
    let places: Vec<f64> = (0..nodes.len()).map(|node| node as f64).collect();
    let [low, high] = outer_edges(&places);
    let mut runs: Vec<(f64, f64, &str)> = Vec::new();
    for run in nodes.chunk_by(|a, b| a.group == b.group) {
        let start = runs.last().map_or(low, |run| run.1);
        runs.push((start, start + run.len() as f64, &run[0].group));
    }
    let groups =
        || runs.iter().step_by(runs.len().div_ceil(4)).map(|(from, to, name)| (from.midpoint(*to), name.to_string()));
    let named = |most: usize| {
        (0..nodes.len()).step_by(nodes.len().div_ceil(most)).map(|node| (node as f64, node_name(nodes, node)))
    };
    let (x, y) = (Axis::new(note, [low, high]), Axis::new("", [high, low]));
    let x = if runs.len() == 1 { x.with_ticks(named(3)) } else { x.with_ticks(groups()) };
    let y = if runs.len() == 1 || nodes.len() <= MAX_LABELS {
        y.with_ticks(named(MAX_LABELS))
    } else {
        y.with_ticks(groups())
    };
    let colour = if scale.colours == SEQUENTIAL { WHITE } else { INK };
    let mut panel = Panel { scale: Some(scale), ..Panel::new(title, x, y) };
    let errors = levels.map_or(Vec::new(), |levels| single((&levels / FADE_ERRORS).view()));
    panel.add(Image { errors, ..Image::new(places.clone(), places, values, false) });
    for &(start, ..) in &runs[1..] {
        panel.add(Line::new([start, start, f64::NAN, low, high], [low, high, f64::NAN, start, start], colour));
    }
    panel
}
