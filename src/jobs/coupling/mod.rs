//! The `coupling` job: phases, their locking across trials, and torus graphs.

mod filtered;
mod given;
mod outcome;
mod request;

use std::collections::HashSet;

use self::filtered::FilteredPhases;
use self::given::GivenPhases;
pub use self::outcome::CouplingOutcome;
use self::request::CouplingRequest;
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::rhythms::Node;
use crate::domain::{Code, Error, Result};
use crate::numerics::statistics::pair_count;

/// What an edge takes in memory on its way to being stored as JSON.
const EDGE_BYTES: usize = 2400;

/// A slice lists every pair of nodes, of groups and of layers. The last two have names, and a pair of layers two edges.
fn slice_bytes(nodes: &[Node]) -> u64 {
    let groups: HashSet<_> = nodes.iter().map(|node| &node.group).collect();
    let layers: HashSet<_> = nodes.iter().filter_map(|node| Some((&node.group, node.layer.as_ref()?))).collect();
    let name_bytes = nodes.iter().map(|node| node.group.len() + node.layer.as_ref().map_or(0, String::len)).max();
    let named_bytes = EDGE_BYTES + 10 * name_bytes.unwrap_or(0);
    let bytes = pair_count(nodes.len()) * EDGE_BYTES
        + pair_count(groups.len()) * named_bytes
        + pair_count(layers.len()) * (2 * EDGE_BYTES + named_bytes);
    bytes as u64
}

/// A request checked against what is stored.
enum Prepared {
    Filtered(Box<FilteredPhases>),
    Given(GivenPhases),
}

impl Prepared {
    fn new(request: &CouplingRequest, catalog: &dyn Catalog) -> Result<Self> {
        let only = |with: &str, others: &[(&str, bool)]| match others.iter().find(|(_, given)| *given) {
            Some((name, _)) => Err(Error::invalid(format!("{name} does not go with {with}; leave one of them out"))),
            None => Ok(()),
        };
        let CouplingRequest { sources, band_hz, times_ms, match_trials, phases_rad, groups, layers, .. } = request;
        match (sources, band_hz, phases_rad) {
            (_, _, Some(phases_rad)) => {
                let others = [
                    ("sources", sources.is_some()),
                    ("band_hz", band_hz.is_some()),
                    ("times_ms", times_ms.is_some()),
                    ("segment_ms", request.segment_ms.is_some()),
                    ("match_trials", match_trials.is_some()),
                ];
                only("phases_rad", &others)?;
                GivenPhases::new(phases_rad, groups.as_deref(), layers.as_deref()).map(Self::Given)
            }
            (Some(sources), Some(band_hz), None) => {
                only("sources, which name their own", &[("groups", groups.is_some()), ("layers", layers.is_some())])?;
                FilteredPhases::new(request, sources, *band_hz, catalog).map(|phases| Self::Filtered(Box::new(phases)))
            }
            _ => {
                Err(Error::new(Code::MissingArgument, "give sources and band_hz, such as [8, 12], or give phases_rad"))
            }
        }
    }
}

pub struct Coupling;

impl JobKind for Coupling {
    const NAME: &str = "coupling";
    const ROUTE: &str = "/v1/couplings";
    const SUMMARY: &str = "Measure phase coupling between positions, by PLV and torus graphs";
    type Request = CouplingRequest;
    type Outcome = CouplingOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let ([trials, nodes, times], slices, working_bytes, members) = match &prepared {
            Prepared::Filtered(input) => {
                (input.shape(), input.slices(), input.memory_bytes(request.torus_graph.is_some()), &input.nodes)
            }
            Prepared::Given(input) => {
                (input.shape(), 1, 100 * input.shape().iter().product::<usize>() as u64, &input.nodes)
            }
        };
        let torus_bytes = request.torus_graph.map_or(Ok(0), |options| options.check(trials, nodes))?;
        let pair_bytes = 32 * (nodes * nodes * times) as u64;
        Ok(Plan {
            memory_bytes: working_bytes + torus_bytes + pair_bytes + slices as u64 * slice_bytes(members),
            stored_bytes: 8 * (trials * nodes * times) as u64 + pair_bytes,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        match Prepared::new(request, workspace)? {
            Prepared::Filtered(input) => input.run(request.torus_graph, workspace),
            Prepared::Given(input) => input.run(request.torus_graph, workspace),
        }
    }
}
