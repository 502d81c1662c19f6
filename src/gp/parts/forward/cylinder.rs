//! CSD that is constant over discs of radius R around a line: g(r) = (√(r² + R²) − r) / 2σ.

use std::iter::zip;
use std::ops::Range;
use std::sync::LazyLock;

use ndarray::{Array2, ArrayView2, s};

use super::{BlobAxis, Blobs, Crowd, Forward, Physics, Wanted};
use crate::domain::Result;
use crate::numerics::linalg::product;
use crate::numerics::quadrature::Rule;
use crate::numerics::vectors::{decay, rows_mut, vectorized};

pub const PHYSICS: Physics = Physics { name: "cylinder", dimensions: 1, green, blobs, table_values };

/// A blob is below 10⁻¹⁴ of its peak this many widths from its centre.
const REACH: f64 = 8.0;

static PANEL: LazyLock<Rule> = LazyLock::new(|| Rule::gauss_legendre(8));

fn green(forward: &Forward, distance_um: f64) -> f64 {
    let squared = forward.radius_um.powi(2);
    0.5 * squared / ((distance_um * distance_um + squared).sqrt() + distance_um)
}

struct Integrals {
    nodes_um: Vec<f64>,
    /// Weight × g as (electrode, node), then its slope by log R if wanted.
    weighted: Vec<Array2<f64>>,
    axis: BlobAxis,
}

/// The longest panel, and where panels end about an electrode. g has a kink there and bends within R of it, so they
/// end there and grow from there.
fn panels(forward: &Forward, axis: &BlobAxis) -> (f64, Vec<f64>) {
    let longest_um = 1.5 * axis.width_um;
    let steps = std::iter::successors(Some(forward.radius_um), |step| Some(2.5 * step));
    (longest_um, steps.take_while(|&step| step < longest_um).flat_map(|step| [-step, step]).chain([0.0]).collect())
}

/// Values and slopes at every node, for each electrode and for a stretch of blobs.
fn table_values(forward: &Forward, crowd: &Crowd, lattice: &[BlobAxis], _: bool) -> usize {
    let ((longest_um, steps), [low, high]) = (panels(forward, &lattice[0]), forward.domain_um[0]);
    let panels = ((high - low) / longest_um) as usize + crowd.distinct[0] * steps.len() + 1;
    2 * PANEL.nodes.len() * panels * (crowd.points + lattice[0].centres_um.len().min(128) + 1)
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

    let (squared_radius, shape) = (forward.radius_um.powi(2), (depths_um.len(), rule.nodes.len()));
    let scale = 0.5 * squared_radius * forward.scale();
    let (mut values, mut slopes) = (Array2::zeros(shape), Array2::zeros(shape));
    for ((values, slopes), depth_um) in rows_mut(&mut values).zip(rows_mut(&mut slopes)).zip(depths_um) {
        vectorized(
            #[inline(always)]
            || {
                for ((value, slope), (node_um, weight)) in zip(zip(values, slopes), zip(&rule.nodes, &rule.weights)) {
                    // g = ½R² / (to_rim + r), and its slope by log R is ½R² / to_rim.
                    let distance_um = (node_um - depth_um).abs();
                    let to_rim_um = (distance_um * distance_um + squared_radius).sqrt();
                    let both = scale * weight / (to_rim_um * (to_rim_um + distance_um));
                    (*value, *slope) = (both * to_rim_um, both * (to_rim_um + distance_um));
                }
            },
        );
    }
    let weighted = if wanted.slopes { vec![values, slopes] } else { vec![values] };
    Ok(Box::new(Integrals { nodes_um: rule.nodes, weighted, axis }))
}

impl Blobs for Integrals {
    fn mixture(&self, _: usize) -> Option<&Array2<f64>> {
        None
    }

    fn planes(&self, stretch: Range<usize>) -> Vec<Array2<f64>> {
        let (centres_um, width_um) = (&self.axis.centres_um[stretch], self.axis.width_um);
        let first_past = |place_um: f64| self.nodes_um.partition_point(|&node| node < place_um);
        let reach = |centre: &f64| first_past(centre - REACH * width_um)..first_past(centre + REACH * width_um);
        let near = centres_um.iter().map(reach).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0);
        let mut values = Array2::zeros((near.len(), centres_um.len()));
        let mut slopes = values.clone();
        let (nodes_um, per_width) = (&self.nodes_um[near.clone()], width_um.recip());
        vectorized(
            #[inline(always)]
            || {
                for ((values, slopes), node_um) in rows_mut(&mut values).zip(rows_mut(&mut slopes)).zip(nodes_um) {
                    for ((value, slope), centre_um) in zip(zip(values, slopes), centres_um) {
                        let squared = ((node_um - centre_um) * per_width).powi(2);
                        *value = decay(0.5 * squared, 0.5 * REACH * REACH);
                        *slope = squared * *value;
                    }
                }
            },
        );
        let integrate =
            |weighted: &Array2<f64>, blobs: &Array2<f64>| product(weighted.slice(s![.., near.clone()]), blobs.view());
        let mut planes: Vec<_> = self.weighted.iter().map(|weighted| integrate(weighted, &values)).collect();
        if self.weighted.len() > 1 {
            planes.push(integrate(&self.weighted[0], &slopes));
        }
        planes
    }
}
