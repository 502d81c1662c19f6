//! The model stated slowly and plainly, for the tests to hold the fast code against.

use ndarray::{Array1, Array2, ArrayView2, Axis, array, concatenate, s};

use super::forward::Forward;
use super::space::{Cross, Space};
use crate::domain::ForwardKind;
use crate::numerics::linalg::product;
use crate::numerics::quadrature::Rule;

pub fn forward_model(kind: ForwardKind, domain_um: &[[f64; 2]]) -> Forward {
    Forward {
        kind,
        conductivity_s_per_m: 0.3,
        radius_um: 150.0,
        gap_um: Some(10.0),
        two_sided: false,
        domain_um: domain_um.to_vec(),
    }
}

/// A small field of each kind, with electrodes that are uneven and out of order.
pub fn example_space(kind: ForwardKind) -> (Space, Array2<f64>) {
    let (electrodes, domain_um, lengthscales_um) = match kind {
        ForwardKind::Cylinder => {
            (array![[160.0], [0.0], [60.0], [520.0], [340.0], [400.0]], vec![[-200.0, 720.0]], vec![110.0])
        }
        ForwardKind::Slab => (
            array![[43.0, 0.0], [11.0, 0.0], [59.0, 20.0], [27.0, 20.0], [43.0, 40.0], [11.0, 80.0]],
            vec![[-5.0, 75.0], [-50.0, 130.0]],
            vec![60.0, 35.0],
        ),
        ForwardKind::Volume => (
            array![
                [0.0, 0.0, 0.0],
                [200.0, 0.0, 0.0],
                [0.0, 200.0, 50.0],
                [200.0, 200.0, 100.0],
                [0.0, 0.0, 150.0],
                [90.0, 70.0, 300.0]
            ],
            vec![[-200.0, 400.0], [-200.0, 400.0], [-200.0, 500.0]],
            vec![180.0, 220.0, 140.0],
        ),
    };
    (Space { forward: forward_model(kind, &domain_um), lengthscales_um, charge_balance: false }, electrodes)
}

/// One rule for each axis, with panels that shrink towards the electrodes when `graded`.
fn rules(forward: &Forward, electrodes: ArrayView2<f64>, longest_um: f64, graded: bool) -> Vec<Rule> {
    let steps: &[f64] = if graded { &[0.0, 0.01, 0.1, 0.5, 2.0, 6.0, 15.0] } else { &[0.0] };
    let rule = |(&[low, high], places): (&[f64; 2], ndarray::ArrayView1<f64>)| {
        let near = places.iter().flat_map(|place| steps.iter().flat_map(move |step| [place - step, place + step]));
        let mut edges: Vec<f64> = near.chain([low, high]).map(|edge| edge.clamp(low, high)).collect();
        edges.sort_by(f64::total_cmp);
        Rule::gauss_legendre(7).over_panels(&edges, longest_um)
    };
    forward.domain_um.iter().zip(electrodes.columns()).map(rule).collect()
}

/// (node, coordinate), and the weights.
fn grid(rules: &[Rule]) -> (Array2<f64>, Array1<f64>) {
    let count: usize = rules.iter().map(|rule| rule.nodes.len()).product();
    let index = |node: usize, axis: usize| {
        node / rules[axis + 1..].iter().map(|rule| rule.nodes.len()).product::<usize>() % rules[axis].nodes.len()
    };
    let nodes = Array2::from_shape_fn((count, rules.len()), |(node, axis)| rules[axis].nodes[index(node, axis)]);
    let weight = |node: usize| (0..rules.len()).map(|axis| rules[axis].weights[index(node, axis)]).product();
    (nodes, Array1::from_shape_fn(count, weight))
}

fn squared_distances(a: ArrayView2<f64>, b: ArrayView2<f64>, scales: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((a.nrows(), b.nrows()), |(i, j)| {
        (0..a.ncols()).map(|axis| ((a[[i, axis]] - b[[j, axis]]) / scales[axis]).powi(2)).sum()
    })
}

/// Nodes that fill the domain, and the (electrode, node) matrix that takes a CSD there to the potentials.
pub fn quadrature(forward: &Forward, electrodes: ArrayView2<f64>, longest_um: f64) -> (Array2<f64>, Array2<f64>) {
    let (nodes, weights) = grid(&rules(forward, electrodes, longest_um, true));
    let matrix = squared_distances(electrodes, nodes.view(), &[1.0; 3]).mapv(|d| forward.green(d.sqrt())) * weights;
    (nodes, matrix)
}

/// Spatial covariances by a double sum over a grid.
pub struct DenseSpace {
    pub lfp: Array2<f64>,
    pub csd_at: Cross,
    pub lfp_at: Cross,
}

impl DenseSpace {
    pub fn new(space: &Space, electrodes: ArrayView2<f64>, positions: ArrayView2<f64>) -> Self {
        let (size, all) = (electrodes.nrows(), concatenate![Axis(0), electrodes, positions]);
        let rules = rules(&space.forward, all.view(), 20.0, false);
        let (nodes, weights) = grid(&rules);
        let greens = squared_distances(all.view(), nodes.view(), &[1.0; 3]).mapv(|d| space.forward.green(d.sqrt()));
        // The last row is the total current.
        let rows = concatenate![Axis(0), greens * &weights, weights.insert_axis(Axis(0))];
        let kernel = |a: ArrayView2<f64>, b: ArrayView2<f64>, scales: &[f64]| {
            squared_distances(a, b, scales).mapv(|d| (-0.5 * d).exp())
        };
        let mut smoothed = rows.t().to_owned();
        for (rule, &scale) in rules.iter().zip(&space.lengthscales_um) {
            let line = ArrayView2::from_shape((rule.nodes.len(), 1), &rule.nodes).unwrap();
            let by_axis = smoothed.to_shape((line.len(), rows.len() / line.len())).unwrap();
            smoothed = product(by_axis.t(), kernel(line, line, &[scale]).view());
        }
        let mut lfp = product(smoothed.to_shape(rows.dim()).unwrap().view(), rows.t());
        let mut csd = product(rows.view(), kernel(nodes.view(), positions, &space.lengthscales_um).view());
        let mut csd_variance = Array1::ones(positions.nrows());
        if space.charge_balance {
            let total = all.nrows();
            let gain = (&lfp.column(total) / lfp[[total, total]]).insert_axis(Axis(1));
            csd_variance -= &(csd.row(total).pow2() / lfp[[total, total]]);
            csd = &csd - &gain * &csd.row(total);
            lfp = &lfp - &gain * &lfp.row(total);
        }
        let others = size..all.nrows();
        Self {
            csd_at: Cross { covariance: csd.slice_move(s![..size, ..]), variance: csd_variance },
            lfp_at: Cross {
                covariance: lfp.slice(s![..size, others.clone()]).to_owned(),
                variance: lfp.diag().slice(s![others]).to_owned(),
            },
            lfp: lfp.slice_move(s![..size, ..size]),
        }
    }
}
