//! The coupling graph at one time, as users see it.

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Locking;
use super::torus::{GroupTest, Submodel, TorusGraph, TorusOptions};
use crate::domain::{Progress, Result};
use crate::numerics::statistics::{pair_index, pairs, pairwise_phase_consistency, rayleigh_p_value};

/// One phase: a position of a source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = CouplingNode)]
pub struct Node {
    pub group: String,
    /// Which of `sources` it is from. Null for `phases_rad`, like `index` and `position_um`.
    pub source: Option<usize>,
    /// Its channel in the recording, or its position in the prediction.
    pub index: Option<usize>,
    pub position_um: Option<Vec<f64>>,
    pub layer: Option<String>,
}

/// The coupling of two nodes. What comes from a torus graph is null when none was asked for.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = CouplingEdge)]
pub struct Edge {
    pub nodes: [usize; 2],
    pub plv: f64,
    /// The mean phase of the first node less that of the second: positive when the first leads.
    pub phase_lag_rad: f64,
    /// Pairwise phase consistency: the squared PLV without its bias, zero on average under no coupling.
    pub ppc: f64,
    /// The test of no locking at all, direct or not.
    pub rayleigh_p_value: f64,
    /// The strength of the direct coupling, given all other nodes.
    pub partial_plv: Option<f64>,
    /// The 95% percentile bootstrap interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partial_plv_ci: Option<[f64; 2]>,
    pub wald_statistic: Option<f64>,
    pub wald_p_value: Option<f64>,
    /// The calibrated test of no direct coupling, not corrected for the number of edges.
    pub p_value: Option<f64>,
    /// Whether `p_value` passes `alpha` after the correction.
    pub significant: Option<bool>,
}

/// The test of no direct edge between two groups, given all other groups.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct GroupCoupling {
    pub groups: [String; 2],
    pub mean_plv: f64,
    /// As published. Null also when the edges have more parameters than there are trials.
    pub wald_statistic: Option<f64>,
    /// As published: far too small when the groups are large.
    pub wald_p_value: Option<f64>,
    /// The calibrated test, not corrected for the number of pairs of groups.
    pub p_value: Option<f64>,
    pub significant: Option<bool>,
}

/// The edges between two layers, of one group or of two.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LayerCoupling {
    pub groups: [String; 2],
    pub layers: [String; 2],
    pub edges: usize,
    pub significant_edges: Option<usize>,
    pub mean_plv: f64,
    /// The edge between the middle nodes of the two layers.
    pub center: Edge,
    /// The edge with the least `p_value`, or without a torus graph the greatest PLV.
    pub strongest: Edge,
}

/// The graph at one time.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = CouplingSlice)]
pub struct Slice {
    /// Null for `phases_rad`.
    pub time_ms: Option<f64>,
    /// The model that was fitted, never `auto`.
    pub submodel: Option<Submodel>,
    /// Every pair of nodes i < j, in order.
    pub edges: Vec<Edge>,
    pub groups: Vec<GroupCoupling>,
    pub layers: Vec<LayerCoupling>,
}

impl Slice {
    /// `time` is the place of this slice among the times of `locking`.
    pub fn new(
        nodes: &[Node],
        locking: &Locking,
        time: usize,
        time_ms: Option<f64>,
        torus: Option<&TorusGraph>,
    ) -> Self {
        let edge = |(index, [i, j]): (usize, [usize; 2])| {
            let (plv, test) = (locking.plv(i, j, time), torus.map(|torus| &torus.edges[index]));
            Edge {
                nodes: [i, j],
                plv,
                phase_lag_rad: locking.mean(i, j, time).arg(),
                ppc: pairwise_phase_consistency(plv, locking.independent_trials(i, j)),
                rayleigh_p_value: rayleigh_p_value(plv, locking.independent_trials(i, j)),
                partial_plv: test.map(|test| test.partial_plv),
                partial_plv_ci: test.and_then(|test| test.partial_plv_ci),
                wald_statistic: test.and_then(|test| test.wald).map(|wald| wald.statistic),
                wald_p_value: test.and_then(|test| test.wald).map(|wald| wald.p_value),
                p_value: test.map(|test| test.p_value),
                significant: test.map(|test| test.significant),
            }
        };
        let edges: Vec<Edge> = pairs(nodes.len()).enumerate().map(edge).collect();
        let between = group_pairs(nodes).into_iter().filter(|([first, second], _)| first != second);
        let group = |(index, (groups, pairs)): (usize, ([String; 2], Vec<[usize; 2]>))| {
            let test: Option<&GroupTest> = torus.map(|torus| &torus.groups[index]);
            GroupCoupling {
                groups,
                mean_plv: locking.mean_plv(&pairs, time),
                wald_statistic: test.and_then(|test| test.wald).map(|wald| wald.statistic),
                wald_p_value: test.and_then(|test| test.wald).map(|wald| wald.p_value),
                p_value: test.map(|test| test.p_value),
                significant: test.map(|test| test.significant),
            }
        };
        Self {
            time_ms,
            submodel: torus.map(|torus| torus.submodel),
            groups: between.enumerate().map(group).collect(),
            layers: by_layer(nodes, &edges),
            edges,
        }
    }
}

/// The torus graph of (trial, node) phases, with a test for each pair of the nodes' groups.
pub fn fit_torus(
    phases_rad: ArrayView2<f64>,
    nodes: &[Node],
    options: &TorusOptions,
    progress: Progress,
) -> Result<TorusGraph> {
    let groups: Vec<Vec<usize>> = group_names(nodes).into_iter().map(|(_, members)| members).collect();
    TorusGraph::fit(phases_rad, &groups, options, progress)
}

/// The nodes that share each key, in order of the keys' first use.
fn members_by<'a, K: PartialEq>(nodes: &'a [Node], key: impl Fn(&'a Node) -> Option<K>) -> Vec<(K, Vec<usize>)> {
    let mut sets: Vec<(K, Vec<usize>)> = Vec::new();
    for (index, key) in nodes.iter().enumerate().filter_map(|(index, node)| Some((index, key(node)?))) {
        match sets.iter_mut().find(|(known, _)| *known == key) {
            Some((_, members)) => members.push(index),
            None => sets.push((key, vec![index])),
        }
    }
    sets
}

/// Each group with its nodes, in order of first use.
pub fn group_names(nodes: &[Node]) -> Vec<(&str, Vec<usize>)> {
    members_by(nodes, |node| Some(node.group.as_str()))
}

/// The pairs of nodes within each group and between each two. A group of one node has no pair within it.
pub fn group_pairs(nodes: &[Node]) -> Vec<([String; 2], Vec<[usize; 2]>)> {
    let groups = group_names(nodes);
    let mut found = Vec::new();
    for (place, (first, ours)) in groups.iter().enumerate() {
        for (second, theirs) in &groups[place..] {
            let all = ours.iter().flat_map(|&i| theirs.iter().map(move |&j| [i, j]));
            let pairs: Vec<_> = all.filter(|[i, j]| first != second || i < j).collect();
            if !pairs.is_empty() {
                found.push(([(*first).to_owned(), (*second).to_owned()], pairs));
            }
        }
    }
    found
}

fn by_layer(nodes: &[Node], edges: &[Edge]) -> Vec<LayerCoupling> {
    let mut layers = members_by(nodes, |node| Some((&node.group, node.layer.as_ref()?)));
    let depth_um = |node: &usize| nodes[*node].position_um.as_ref().and_then(|position| position.last().copied());
    for (_, members) in &mut layers {
        members.sort_by(|a, b| depth_um(a).unwrap_or_default().total_cmp(&depth_um(b).unwrap_or_default()));
    }
    let edge = |i: usize, j: usize| &edges[pair_index(nodes.len(), i, j)];
    let summary = |[first, second]: [usize; 2]| {
        let (((first_group, first_layer), ours), ((second_group, second_layer), theirs)) =
            (&layers[first], &layers[second]);
        let between: Vec<&Edge> = ours.iter().flat_map(|&i| theirs.iter().map(move |&j| edge(i, j))).collect();
        let weakness = |edge: &Edge| (edge.p_value, -edge.partial_plv.unwrap_or(edge.plv));
        let strongest =
            between.iter().fold(between[0], |best, edge| if weakness(edge) < weakness(best) { edge } else { best });
        LayerCoupling {
            groups: [(*first_group).clone(), (*second_group).clone()],
            layers: [(*first_layer).clone(), (*second_layer).clone()],
            edges: between.len(),
            significant_edges: between.iter().map(|edge| edge.significant.map(usize::from)).sum(),
            mean_plv: between.iter().map(|edge| edge.plv).sum::<f64>() / between.len() as f64,
            center: edge(ours[ours.len() / 2], theirs[theirs.len() / 2]).clone(),
            strongest: strongest.clone(),
        }
    };
    pairs(layers.len()).map(summary).collect()
}
