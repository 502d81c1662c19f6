//! What a coupling job reports and stores, wherever its phases came from.

use ndarray::Array3;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::rhythms::torus::TorusOptions;
use crate::analysis::rhythms::{Locking, Node, Slice};
use crate::domain::{Code, Error, Result, Warning};
use crate::jobs::{Labels, Workspace};
use crate::numerics::statistics::{chance_resultant, pair_count, pairwise_phase_consistency, rayleigh_p_value};

pub const PHASES: Labels = Labels { axes: &["trial", "node", "time"], unit: "rad" };
/// The most edges, over all slices, that a result may list.
const MAX_EDGES: usize = 300_000;
/// Fewer trials than this leave PLV mostly bias.
const FEW_TRIALS: f64 = 20.0;

/// Its arrays are `phases_rad` (trial, node, time), and by (node, node, time) `plv`, `phase_lag_rad` (positive when the
/// first node leads), `ppc` and `rayleigh_p_value`. From `sources` there are also `times_ms`, and `mean_plv`
/// (group pair, time) at `course_times_ms`, which span the trial.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CouplingOutcome {
    pub nodes: Vec<Node>,
    /// The trials used, by their numbers in the first source's upload.
    pub trials: Vec<usize>,
    pub band_hz: Option<[f64; 2]>,
    /// Phases this near an end of the trial are distorted by the filter.
    pub filter_edge_ms: Option<f64>,
    /// Null unless the trials are segments of ongoing activity. `segment_starts_ms` then says where each was cut.
    #[serde(default)]
    pub segments: Option<SegmentUse>,
    /// The mean PLV of uncoupled phases over this many independent trials.
    pub chance_plv: f64,
    /// The rows of `mean_plv`. A group paired with itself stands for the pairs within it.
    pub group_pairs: Vec<[String; 2]>,
    pub torus_graph: Option<TorusOptions>,
    pub slices: Vec<Slice>,
}

/// How the tests allowed for the dependence of segments.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct SegmentUse {
    pub segment_ms: f64,
    /// How many independent trials the segments are worth, in the median over pairs of nodes.
    pub independent: f64,
    /// A torus graph takes one segment in this many, which are far enough apart to be independent.
    pub torus_stride: Option<usize>,
}

impl CouplingOutcome {
    /// Without what only a band has.
    pub(super) fn new(
        nodes: Vec<Node>,
        trials: Vec<usize>,
        locking: &Locking,
        torus_graph: Option<TorusOptions>,
        slices: Vec<Slice>,
    ) -> Self {
        let (chance_plv, group_pairs) = (chance_resultant(locking.usual_trials()), Vec::new());
        Self {
            nodes,
            trials,
            band_hz: None,
            filter_edge_ms: None,
            segments: None,
            chance_plv,
            group_pairs,
            torus_graph,
            slices,
        }
    }
}

/// Refuses a graph that says nothing or is too large to list.
pub fn require_sound_size(trials: usize, nodes: usize, slices: usize) -> Result<()> {
    if trials < 2 {
        let detail =
            "there is one trial, and PLV is taken across trials, so it would be 1 whatever the data; use more trials";
        return Err(Error::new(Code::TooLittleData, detail));
    }
    if nodes < 2 {
        return Err(Error::new(
            Code::TooLittleData,
            format!("coupling needs at least 2 nodes, and there are {nodes}; add positions or sources"),
        ));
    }
    let edges = pair_count(nodes).saturating_mul(slices);
    if edges > MAX_EDGES {
        return Err(Error::new(
            Code::TooLarge,
            format!(
                "{nodes} nodes at {slices} times have {edges} edges, and the limit is {MAX_EDGES}; use fewer positions, or share times_ms among several jobs"
            ),
        ));
    }
    Ok(())
}

/// Stores what is known of every pair at the first `times` times of `locking`, and warns if that is mostly chance.
pub fn put_locking(locking: &Locking, times: usize, workspace: &dyn Workspace) -> Result<()> {
    let (nodes, trials) = (locking.nodes(), locking.usual_trials());
    if trials < FEW_TRIALS {
        let independent = if trials < locking.trials() as f64 { " independent" } else { "" };
        let detail = format!(
            "with {trials:.0}{independent} trials PLV is large by chance alone; compare it with chance_plv, or use ppc"
        );
        workspace.progress().warn(Warning::new("few_trials", detail));
    }
    let put = |name: &str, unit: &str, values: &Array3<f64>| {
        workspace.put(name, &["node", "other_node", "time"], unit, values)
    };
    let plv = Array3::from_shape_fn((nodes, nodes, times), |(i, j, time)| locking.plv(i, j, time));
    put("plv", "1", &plv)?;
    put("phase_lag_rad", "rad", &Array3::from_shape_fn(plv.dim(), |(i, j, time)| locking.mean(i, j, time).arg()))?;
    let with_trials = |statistic: fn(f64, f64) -> f64| {
        Array3::from_shape_fn(plv.dim(), |(i, j, time)| statistic(plv[[i, j, time]], locking.independent_trials(i, j)))
    };
    put("ppc", "1", &with_trials(pairwise_phase_consistency))?;
    put("rayleigh_p_value", "1", &with_trials(rayleigh_p_value))
}
