//! Inverse CSD: one unknown for each depth, and an exact inverse of the cylinder's forward model.

use ndarray::{Array2, Axis, s};

use super::settings::IcsdVariant;
use super::{Line, Maps};
use crate::domain::{Result, spans};
use crate::gp::Forward;
use crate::numerics::linalg::{add_product, product, product_into, solve};
use crate::numerics::quadrature::Rule;
use crate::numerics::spline::{Ends, Spline, linear_weights};

/// Quadrature nodes handled at once.
const NODES_AT_ONCE: usize = 512;
const DEPTHS_AT_ONCE: usize = 64;

#[derive(Clone, Debug)]
pub struct Icsd {
    pub forward: Forward,
    pub variant: IcsdVariant,
    pub smoothing_um: f64,
}

impl Icsd {
    /// From the potentials on the line to the CSD at some depths and the LFP at others.
    pub fn maps(&self, line: &Line, csd_at_um: &[f64], lfp_at_um: &[f64]) -> Result<Maps> {
        let (count, shapes) = (line.depths_um.len(), Shapes::new(self.variant, line));
        let inverse = solve(self.potentials(line, &shapes, &line.depths_um).view(), Array2::eye(count).view())?;
        let amounts = product(line.smoother(0..count, self.smoothing_um).view(), inverse.view());
        let mut lfp = Array2::zeros((lfp_at_um.len(), count));
        // Each depth adds a panel to the quadrature of all that are taken with it.
        let at_once = count.max(DEPTHS_AT_ONCE);
        for (out, depths_um) in lfp.axis_chunks_iter_mut(Axis(0), at_once).zip(lfp_at_um.chunks(at_once)) {
            product_into(out, self.potentials(line, &shapes, depths_um).view(), amounts.view());
        }
        Ok(Maps { csd: product(shapes.at(csd_at_um).view(), amounts.view()), lfp })
    }

    /// The potential of each shape at these depths, as (depth, shape).
    fn potentials(&self, line: &Line, shapes: &Shapes, depths_um: &[f64]) -> Array2<f64> {
        let over = |mut edges_um: Vec<f64>| {
            // A cylinder's potential has a kink where it is measured, and bends within a radius of there.
            let support_um = edges_um[0]..edges_um[edges_um.len() - 1];
            let longest_um = self.forward.radius_um.max((support_um.end - support_um.start) / 4096.0);
            edges_um.extend(depths_um.iter().filter(|depth_um| support_um.contains(depth_um)));
            edges_um.sort_by(f64::total_cmp);
            Rule::gauss_legendre(6).over_panels(&edges_um, longest_um)
        };
        let rule = match self.variant {
            IcsdVariant::Delta => Rule {
                nodes: line.depths_um.clone(),
                weights: line.cell_edges_um().windows(2).map(|cell| cell[1] - cell[0]).collect(),
            },
            IcsdVariant::Step => over(line.cell_edges_um()),
            IcsdVariant::Spline => over(line.padded_um()),
        };
        let mut potentials = Array2::zeros((depths_um.len(), line.depths_um.len()));
        for part in spans(rule.nodes.len(), NODES_AT_ONCE) {
            let (nodes_um, weights_um) = (&rule.nodes[part.clone()], &rule.weights[part]);
            let green = Array2::from_shape_fn((depths_um.len(), nodes_um.len()), |(depth, node)| {
                weights_um[node] * self.forward.green((depths_um[depth] - nodes_um[node]).abs())
            });
            add_product(potentials.view_mut(), 1.0, green.view(), shapes.at(nodes_um).view());
        }
        potentials
    }
}

/// For each depth of a line, the CSD that is one there and zero at the others.
enum Shapes {
    /// A disc's current is shown spread over its cell, with straight lines between contacts.
    Discs {
        depths_um: Vec<f64>,
    },
    Steps {
        edges_um: Vec<f64>,
    },
    Splines(Spline),
}

impl Shapes {
    fn new(variant: IcsdVariant, line: &Line) -> Self {
        match variant {
            IcsdVariant::Delta => Self::Discs { depths_um: line.depths_um.clone() },
            IcsdVariant::Step => Self::Steps { edges_um: line.cell_edges_um() },
            IcsdVariant::Spline => Self::Splines(Spline::cardinal(&line.padded_um(), Ends::Flat)),
        }
    }

    /// (point, shape).
    fn at(&self, points_um: &[f64]) -> Array2<f64> {
        match self {
            Self::Discs { depths_um } => linear_weights(depths_um, points_um),
            Self::Steps { edges_um } => {
                Array2::from_shape_fn((points_um.len(), edges_um.len() - 1), |(point, cell)| {
                    f64::from((edges_um[cell]..edges_um[cell + 1]).contains(&points_um[point]))
                })
            }
            Self::Splines(spline) => {
                let padded = spline.at(points_um);
                let last = padded.ncols() - 1;
                padded.slice_move(s![.., 1..last])
            }
        }
    }
}
