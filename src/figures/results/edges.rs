//! The edges of a graph.

use crate::figures::palette::INK;
use crate::figures::scene::{Anchor, Panel, Points, Text};

pub const BOW_STEPS: usize = 24;
const MAX_PRINTED_EDGES: usize = 8;

/// A bow from one point to another, as x and y. `bulge` is how far its middle stands off the straight line.
pub fn bow(from: [f64; 2], to: [f64; 2], bulge: [f64; 2]) -> [Vec<f64>; 2] {
    let along =
        |axis: usize, share: f64| from[axis] + share * (to[axis] - from[axis] + 4.0 * (1.0 - share) * bulge[axis]);
    [0, 1].map(|axis| (0..=BOW_STEPS).map(|step| along(axis, step as f64 / BOW_STEPS as f64)).collect())
}

/// Gives each edge of a graph its note on hover and, if there are few, its strength in print.
pub fn annotate_edges(panel: &mut Panel, edges: Vec<(f64, f64, String, f64)>) {
    for &(x, y, _, strength) in edges.iter().filter(|_| edges.len() <= MAX_PRINTED_EDGES) {
        panel.add(Text::new(x, y, format!("{strength:.2}").replace('-', "−"), Anchor::Center));
    }
    panel.add(Points::new(edges.into_iter().map(|(x, y, note, _)| (x, y, note)), INK, 0.0));
}
