//! The `contrast` job: whether two sets of trials or sessions differ, by cluster permutation.

mod power;
mod request;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::power::behind;
use self::request::{ContrastRequest, Prepared};
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::contrast::{Shuffle, Tested};
use crate::domain::{Code, Error, Result, Warning, range, ranges};

/// Only the largest are listed and labelled.
const MAX_CLUSTERS: usize = 10_000;
const CLUSTER_BYTES: u64 = 3000;
const CAVEAT: &str =
    "A cluster's p-value says that the two differ somewhere; it does not locate the cluster's edges in space or time";

/// Neighbouring points of one sign that are past the threshold.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ContrastCluster)]
pub struct Cluster {
    /// 1 where a is above b, and −1 where it is below.
    pub sign: i8,
    /// The sum of t over its points.
    pub mass: f64,
    /// The share of arrangements, the observed one among them, with a cluster as large of either sign.
    pub p_value: f64,
    pub points: usize,
    /// The least and the greatest of each coordinate.
    pub extent_um: [Vec<f64>; 2],
    /// Its first and last time.
    pub extent_ms: [f64; 2],
    /// Where |t| is greatest.
    pub peak_um: Vec<f64>,
    pub peak_ms: f64,
    /// Of spectrograms only: its lowest and highest frequency, and that of its peak.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extent_hz: Option<[f64; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_hz: Option<f64>,
}

/// What was rearranged to give the p-values.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Rearranged {
    /// The labels of two groups.
    Labels,
    /// The signs of paired differences.
    Signs,
    /// The signs of deviations from the common mean, where a group that is no larger scatters clearly more.
    Deviations,
}

/// Its arrays by (position, time) are `difference` (a − b), `t` and `labels` (a cluster's number, or −1), with
/// `positions_um` and `times_ms`. Of spectrograms they are by (position, frequency, time), with `frequencies_hz` and `edge`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ContrastResult {
    /// From the largest down, and at most 10,000.
    pub clusters: Vec<Cluster>,
    /// What a p-value does not say.
    pub caveat: String,
    /// `trials` or `sessions`.
    pub units: String,
    /// How many of those a and b have, or in both places how many pairs there are.
    pub counts: [usize; 2],
    pub paired: bool,
    pub rearranged: Rearranged,
    /// How many arrangements were tried beside the observed one.
    pub permutations: usize,
    /// Whether those are all that there are.
    pub exact: bool,
    /// Of `difference`: `uV`, `uA/mm^3`, or for spectrograms `dB`.
    pub unit: String,
    /// For a CSD, what its size takes for granted.
    pub assumption: Option<String>,
    /// For each position, its channel in the recording of a, or its number in that prediction or average.
    pub positions: Vec<usize>,
}

pub struct Contrast;

impl JobKind for Contrast {
    const NAME: &str = "contrast";
    const ROUTE: &str = "/v1/contrasts";
    const SUMMARY: &str = "Test whether conditions, recordings or sessions differ, or differ from a baseline";
    type Request = ContrastRequest;
    type Outcome = ContrastResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let Prepared { test, held_bytes, .. } = request.prepare(catalog)?;
        let listed_bytes = CLUSTER_BYTES * MAX_CLUSTERS.min(test.points() / 4) as u64;
        Ok(Plan {
            memory_bytes: test.memory_bytes() + held_bytes + listed_bytes,
            stored_bytes: 24 * test.points() as u64,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (Prepared { a, test, powers, warnings, .. }, mut progress) =
            (request.prepare(workspace)?, workspace.progress());
        progress.warn_all(warnings);
        let (mut times_ms, mut frequencies_hz, mut untested_points) = (a.time().times_ms(), None, 0);
        if let Some(powers) = &powers {
            let layout = powers.layout(a.source.signal.time)?;
            (times_ms, frequencies_hz) = (layout.times_ms(), Some(layout.frequencies_hz()));
            untested_points = layout.put_axes(workspace)?.sum() as usize * a.source.indices.len();
            if untested_points == test.points() {
                return Err(Error::new(
                    Code::EmptySelection,
                    "window_ms lies within the wavelets' reach of a trial's end; give times further in",
                ));
            }
            for (place, side) in powers.sides.iter().enumerate() {
                side.compute(progress.part(0.0, 0.2).step(place, powers.sides.len()))?;
            }
            progress = progress.part(0.2, 1.0);
        }
        let (mut tested, units) = (test.run(progress)?, a.kind());
        if tested.flat_points == test.points() {
            let detail = format!(
                "what is compared does not vary among the {units}, so there is no t; check that a and b differ"
            );
            return Err(Error::new(Code::ConstantData, detail));
        }
        if tested.flat_points > untested_points {
            let detail = format!(
                "at {} points the {units} do not vary, so t is given as 0 there; leave out flat channels",
                tested.flat_points - untested_points
            );
            progress.warn(Warning::new("flat_points", detail));
        }
        let least = test.design().least_p_value();
        if least > 0.05 {
            let detail = format!(
                "with so few {units} no p-value can be under {least:.3}, however large the difference; one under 0.05 needs \
                 at least 6 pairs, or 4 in each group"
            );
            progress.warn(Warning::new("too_few_to_test", detail));
        }
        tested.labels.mapv_inplace(|label| if label < MAX_CLUSTERS as f64 { label } else { -1.0 });
        let unit = if powers.is_some() { "dB" } else { a.source.unit };
        for (name, unit, values) in
            [("difference", unit, &tested.difference), ("t", "1", &tested.t), ("labels", "1", &tested.labels)]
        {
            if powers.is_some() {
                let maps = values
                    .to_shape((a.source.indices.len(), test.frequencies, times_ms.len()))
                    .map_err(Error::internal)?;
                workspace.put(name, &["position", "frequency", "time"], unit, &maps)?;
            } else {
                workspace.put(name, &["position", "time"], unit, values)?;
            }
        }
        workspace.put_positions("positions_um", &test.positions_um)?;
        workspace.put_times("times_ms", &times_ms)?;
        let (counts, rearranged) = match tested.shuffle {
            Shuffle::Labels(a, b) => ([a, b], Rearranged::Labels),
            Shuffle::Signs(pairs) => ([pairs; 2], Rearranged::Signs),
            Shuffle::Deviations { a, b, .. } => ([a, b], Rearranged::Deviations),
        };
        Ok(ContrastResult {
            clusters: clusters(&tested, &test.positions_um, frequencies_hz.as_deref(), &times_ms),
            caveat: CAVEAT.into(),
            units: units.into(),
            counts,
            paired: rearranged == Rearranged::Signs,
            rearranged,
            permutations: test.rearrangements(),
            exact: test.is_exact(),
            unit: unit.into(),
            assumption: a.source.assumption,
            positions: a.source.indices,
        })
    }
}

fn clusters(
    tested: &Tested,
    positions_um: &Array2<f64>,
    frequencies_hz: Option<&[f64]>,
    times_ms: &[f64],
) -> Vec<Cluster> {
    let frequencies = frequencies_hz.map_or(1, <[f64]>::len);
    let mut members = vec![Vec::new(); tested.masses.len().min(MAX_CLUSTERS)];
    for (point, &label) in tested.labels.indexed_iter().filter(|(_, label)| **label >= 0.0) {
        members[label as usize].push(point);
    }
    let cluster = |(number, points): (usize, Vec<(usize, usize)>)| {
        let peak =
            points.iter().copied().max_by(|&a, &b| tested.t[a].abs().total_cmp(&tested.t[b].abs())).unwrap_or_default();
        let mut positions: Vec<usize> = points.iter().map(|point| point.0 / frequencies).collect();
        positions.dedup();
        let sides_um = ranges(positions_um.select(Axis(0), &positions).view());
        Cluster {
            sign: tested.masses[number].signum() as i8,
            mass: tested.masses[number],
            p_value: tested.p_values[number],
            points: points.len(),
            extent_um: [0, 1].map(|end| sides_um.iter().map(|side| side[end]).collect()),
            extent_ms: range(points.iter().map(|point| times_ms[point.1])),
            peak_um: positions_um.row(peak.0 / frequencies).to_vec(),
            peak_ms: times_ms[peak.1],
            extent_hz: frequencies_hz.map(|hz| range(points.iter().map(|point| hz[point.0 % frequencies]))),
            peak_hz: frequencies_hz.map(|hz| hz[peak.0 % frequencies]),
        }
    };
    members.into_iter().enumerate().map(cluster).collect()
}
