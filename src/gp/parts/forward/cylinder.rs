//! CSD that is constant over discs of radius R around a line: g(r) = (√(r² + R²) − r) / 2σ.

use std::iter::zip;
use std::ops::Range;
use std::sync::LazyLock;

use ndarray::{Array2, ArrayView2, s};

use super::{BlobAxis, Blobs, Crowd, Forward, Physics, Wanted};
use crate::domain::{Result, spans};
use crate::numerics::linalg::add_product;
use crate::numerics::quadrature::Rule;
use crate::numerics::vectors::{decay, rows_mut, vectorized};

pub const PHYSICS: Physics = Physics { name: "cylinder", dimensions: 1, green, blobs, table_values };

/// A blob is below 10⁻¹⁴ of its peak this many widths from its centre.
const REACH: f64 = 8.0;
/// So few nodes meet only some of the blobs, and their tables stay in the cache.
const NODES_AT_ONCE: usize = 96;

static PANEL: LazyLock<Rule> = LazyLock::new(|| Rule::gauss_legendre(8));

fn green(forward: &Forward, distance_um: f64) -> f64 {
    let squared = forward.radius_um.powi(2);
    0.5 * squared / ((distance_um * distance_um + squared).sqrt() + distance_um)
}

struct Integrals {
    rule: Rule,
    depths_um: Vec<f64>,
    axis: BlobAxis,
    radius_um: f64,
    /// From g to µV.
    scale: f64,
    has_slopes: bool,
}

/// The longest panel, and where panels end about an electrode. g has a kink there and bends within R of it, so they
/// end there and grow from there.
fn panels(forward: &Forward, axis: &BlobAxis) -> (f64, Vec<f64>) {
    let longest_um = 1.5 * axis.width_um;
    let steps = std::iter::successors(Some(forward.radius_um), |step| Some(2.5 * step));
    (longest_um, steps.take_while(|&step| step < longest_um).flat_map(|step| [-step, step]).chain([0.0]).collect())
}

/// The rule, and values and slopes at a few of its nodes, for each electrode and for a stretch of blobs.
fn table_values(forward: &Forward, crowd: &Crowd, lattice: &[BlobAxis], _: bool) -> usize {
    let ((longest_um, steps), [low, high]) = (panels(forward, &lattice[0]), forward.domain_um[0]);
    let panels = ((high - low) / longest_um) as usize + crowd.distinct[0] * steps.len() + 1;
    4 * PANEL.nodes.len() * panels + 2 * NODES_AT_ONCE * (crowd.points + lattice[0].centres_um.len())
}

fn blobs(
    forward: &Forward,
    electrodes_um: ArrayView2<f64>,
    lattice: &[BlobAxis],
    wanted: Wanted,
) -> Result<Box<dyn Blobs>> {
    let (axis, depths_um) = (lattice[0].clone(), electrodes_um.column(0));
    let (longest_um, steps) = panels(forward, &axis);
    let [low, high] = forward.domain_um[0];
    let near_electrodes = depths_um.iter().flat_map(|depth| steps.iter().map(move |step| depth + step));
    let mut edges: Vec<f64> = near_electrodes.chain([low, high]).map(|edge| edge.clamp(low, high)).collect();
    edges.sort_by(f64::total_cmp);
    let rule = PANEL.over_panels(&edges, longest_um);
    let (depths_um, radius_um) = (depths_um.to_vec(), forward.radius_um);
    Ok(Box::new(Integrals { rule, depths_um, axis, radius_um, scale: forward.scale(), has_slopes: wanted.slopes }))
}

impl Integrals {
    /// Fills in weight × g at these nodes, and its slope by log R, each as (electrode, node).
    fn weigh(&self, nodes: Range<usize>, [values, slopes]: &mut [Array2<f64>; 2]) {
        let (nodes_um, weights) = (&self.rule.nodes[nodes.clone()], &self.rule.weights[nodes]);
        let squared_radius = self.radius_um.powi(2);
        let scale = 0.5 * squared_radius * self.scale;
        vectorized(
            #[inline(always)]
            || {
                for ((values, slopes), depth_um) in rows_mut(values).zip(rows_mut(slopes)).zip(&self.depths_um) {
                    for ((value, slope), (node_um, weight)) in zip(zip(values, slopes), zip(nodes_um, weights)) {
                        // g = ½R² / (to_rim + r), and its slope by log R is ½R² / to_rim.
                        let distance_um = (node_um - depth_um).abs();
                        let to_rim_um = (distance_um * distance_um + squared_radius).sqrt();
                        let both = scale * weight / (to_rim_um * (to_rim_um + distance_um));
                        (*value, *slope) = (both * to_rim_um, both * (to_rim_um + distance_um));
                    }
                }
            },
        );
    }
}

/// Fills in exp(−½ u²), where u = (node − centre) / width, and its slope by log width, each as (blob, node).
fn heights(nodes_um: &[f64], centres_um: &[f64], width_um: f64, [values, slopes]: &mut [Array2<f64>; 2]) {
    let per_width = width_um.recip();
    vectorized(
        #[inline(always)]
        || {
            for ((values, slopes), centre_um) in rows_mut(values).zip(rows_mut(slopes)).zip(centres_um) {
                for ((value, slope), node_um) in zip(zip(values, slopes), nodes_um) {
                    let squared = ((node_um - centre_um) * per_width).powi(2);
                    *value = decay(0.5 * squared, 0.5 * REACH * REACH);
                    *slope = squared * *value;
                }
            }
        },
    );
}

impl Blobs for Integrals {
    fn mixture(&self, _: usize) -> Option<&Array2<f64>> {
        None
    }

    fn planes(&self, stretch: Range<usize>) -> Vec<Array2<f64>> {
        let (centres_um, reach_um) = (&self.axis.centres_um[stretch], REACH * self.axis.width_um);
        // Which of g and its slope, and which of a blob and its slope, make each plane.
        let pairs: &[(usize, usize)] = if self.has_slopes { &[(0, 0), (1, 0), (0, 1)] } else { &[(0, 0)] };
        let mut planes = vec![Array2::zeros((self.depths_um.len(), centres_um.len())); pairs.len()];
        let room = |rows: usize| [(); 2].map(|()| Array2::zeros((rows, NODES_AT_ONCE)));
        let (mut weighted, mut blobs) = (room(self.depths_um.len()), room(centres_um.len()));
        for nodes in spans(self.rule.nodes.len(), NODES_AT_ONCE) {
            let nodes_um = &self.rule.nodes[nodes.clone()];
            let reached_um = nodes_um[0] - reach_um..nodes_um[nodes.len() - 1] + reach_um;
            let is_near = |centre_um: &f64| reached_um.contains(centre_um);
            let ends = centres_um.iter().position(is_near).zip(centres_um.iter().rposition(is_near));
            let Some(near) = ends.map(|(first, last)| first..last + 1) else { continue };
            self.weigh(nodes.clone(), &mut weighted);
            heights(nodes_um, &centres_um[near.clone()], self.axis.width_um, &mut blobs);
            for (plane, &(green, blob)) in planes.iter_mut().zip(pairs) {
                let (green, blob) =
                    (weighted[green].slice(s![.., ..nodes.len()]), blobs[blob].slice(s![..near.len(), ..nodes.len()]));
                add_product(plane.slice_mut(s![.., near.clone()]), 1.0, green, blob.t());
            }
        }
        planes
    }
}
