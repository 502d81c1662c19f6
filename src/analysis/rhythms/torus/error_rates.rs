//! The level and power of the tests, by simulation.

use ndarray::{Array2, Axis, concatenate};
use rayon::prelude::*;

use super::gibbs::Truth;
use super::*;
use crate::numerics::random::{normal, seeded};

/// Equal groups of nodes, tested for coupling between the first group and the last.
struct Scenario {
    groups: usize,
    submodel: Submodel,
    draw: Box<dyn Fn(u64) -> Array2<f64> + Sync>,
}

/// The p-values of many runs. Edges are those between the two groups.
#[derive(Default)]
struct Outcomes {
    group: Vec<f64>,
    group_wald: Vec<f64>,
    edge: Vec<f64>,
    edge_wald: Vec<f64>,
}

fn rate(p_values: &[f64], level: f64) -> f64 {
    p_values.iter().filter(|&&p_value| p_value < level).count() as f64 / p_values.len() as f64
}

impl Scenario {
    fn of(truth: Truth, groups: usize, trials: usize) -> Self {
        Self { groups, submodel: Submodel::Differences, draw: Box::new(move |seed| truth.sample(trials, seed)) }
    }

    /// Two chains, with `links` edges of this concentration between like nodes.
    fn two_probes(nodes: usize, trials: usize, links: usize, concentration: f64) -> Self {
        let mut truth = Truth::chains(&[nodes / 2; 2], 1.5);
        (0..links).for_each(|node| truth.link([node, nodes / 2 + node], concentration));
        Self::of(truth, 2, trials)
    }

    /// Three chains. Each node of the outer two is tied to its like in the middle one, and the outer two have one edge.
    fn relay(nodes: usize, trials: usize, concentration: f64) -> Self {
        let mut truth = Truth::chains(&[nodes / 3; 3], 0.5);
        (0..2 * nodes / 3).for_each(|node| truth.link([node, node + nodes / 3], 1.0));
        truth.link([0, nodes - 1], concentration);
        Self::of(truth, 3, trials)
    }

    /// Phases of two independent, spatially smooth Gaussian fields, which follow no torus graph.
    fn smooth_fields(nodes: usize, trials: usize) -> Self {
        let blur =
            Array2::from_shape_fn((nodes / 2, nodes / 2), |(i, j)| (-0.5 * (i.abs_diff(j) as f64).powi(2)).exp());
        let draw = move |seed: u64| {
            let field = |stream: u64| normal((trials, nodes / 2), &mut seeded(seed, stream)).dot(&blur);
            let phases =
                |stream| ndarray::Zip::from(&field(stream)).and(&field(stream + 1)).map_collect(|y, x| y.atan2(*x));
            concatenate![Axis(1), phases(0), phases(2)]
        };
        Self { groups: 2, submodel: Submodel::Differences, draw: Box::new(draw) }
    }

    fn full(self) -> Self {
        Self { submodel: Submodel::Full, ..self }
    }

    fn run(&self, runs: u64) -> Outcomes {
        let one = |seed: u64| {
            let phases = (self.draw)(seed);
            let (nodes, size) = (phases.ncols(), phases.ncols() / self.groups);
            let groups: Vec<Vec<usize>> = crate::domain::spans(nodes, size).map(Vec::from_iter).collect();
            let options = TorusOptions { submodel: self.submodel, ..TorusOptions::default() };
            let graph = TorusGraph::fit(phases.view(), &groups, &options, Progress::unwatched()).unwrap();
            let across = pairs(nodes).zip(graph.edges).filter(|([i, j], _)| *i < size && *j >= nodes - size);
            (graph.groups[self.groups - 2].clone(), across.map(|(_, edge)| edge).collect::<Vec<_>>())
        };
        let mut outcomes = Outcomes::default();
        for (group, edges) in (0..runs).into_par_iter().map(one).collect::<Vec<_>>() {
            outcomes.group.push(group.p_value);
            outcomes.group_wald.extend(group.wald.map(|wald| wald.p_value));
            outcomes.edge.extend(edges.iter().map(|edge| edge.p_value));
            outcomes.edge_wald.extend(edges.iter().filter_map(|edge| Some(edge.wald?.p_value)));
        }
        outcomes
    }
}

#[test]
fn tests_hold_their_level_where_the_wald_test_does_not() {
    let scenarios =
        [Scenario::two_probes(12, 100, 0, 0.0), Scenario::smooth_fields(8, 100).full(), Scenario::relay(12, 100, 0.0)];
    for (index, scenario) in scenarios.iter().enumerate() {
        let outcomes = scenario.run(400);
        assert!(rate(&outcomes.group, 0.05) < 0.09 && rate(&outcomes.group, 0.5) > 0.3, "scenario {index}");
        assert!((0.02..0.065).contains(&rate(&outcomes.edge, 0.05)), "scenario {index}");
        assert!(rate(&outcomes.edge, 0.001) < 0.003, "scenario {index}");
        assert!(rate(&outcomes.group_wald, 0.05) > 0.15, "scenario {index}");
    }
}

#[test]
fn one_clear_edge_or_many_weaker_ones_reach_a_level_of_one_in_ten_thousand() {
    for scenario in
        [Scenario::two_probes(12, 400, 1, 1.3), Scenario::two_probes(12, 400, 6, 0.5), Scenario::relay(6, 600, 1.0)]
    {
        let found = scenario.run(10).group;
        assert!(rate(&found, 1e-4) >= 0.8, "{found:?}");
    }
}

fn percent(p_values: &[f64], level: f64, digits: usize) -> String {
    if p_values.is_empty() { "none".into() } else { format!("{:.digits$}%", 100.0 * rate(p_values, level)) }
}

#[test]
#[ignore = "prints a table of docs/evidence.md, in minutes"]
fn level_table() {
    println!(
        "| No link: nodes × trials | Runs | Groups | Groups, Wald | Edges | Edges, Wald |\n|---|---|---|---|---|---|"
    );
    for (name, scenario, runs) in [
        ("Two chains, 8 × 150", Scenario::two_probes(8, 150, 0, 0.0), 20_000),
        ("Two chains, 24 × 150", Scenario::two_probes(24, 150, 0, 0.0), 500),
        ("Two chains, 24 × 1,000", Scenario::two_probes(24, 1000, 0, 0.0), 200),
        ("Two smooth fields, 48 × 2,509", Scenario::smooth_fields(48, 2509), 40),
        ("Two smooth fields, 12 × 150, `full`", Scenario::smooth_fields(12, 150).full(), 1000),
        ("Relay, 12 × 150", Scenario::relay(12, 150, 0.0), 2000),
        ("Relay, 24 × 500", Scenario::relay(24, 500, 0.0), 200),
    ] {
        let Outcomes { group, group_wald, edge, edge_wald } = scenario.run(runs);
        let cell = |p_values: Vec<f64>| format!("{}, {}", percent(&p_values, 0.05, 1), percent(&p_values, 1e-4, 3));
        println!("| {name} | {runs} | {} |", [group, group_wald, edge, edge_wald].map(cell).join(" | "));
    }
}

#[test]
#[ignore = "prints a table of docs/evidence.md"]
fn power_table() {
    println!(
        "| Linked: nodes × trials, concentration | Runs | Groups | One of the edges | That edge, Wald |\n|---|---|---|---|---|"
    );
    for (name, scenario, planted) in [
        ("Two chains, 24 × 1,000, one edge of 0.3", Scenario::two_probes(24, 1000, 1, 0.3), 0),
        ("Two chains, 24 × 1,000, one edge of 0.5", Scenario::two_probes(24, 1000, 1, 0.5), 0),
        ("Two chains, 24 × 1,000, twelve edges of 0.2", Scenario::two_probes(24, 1000, 12, 0.2), 0),
        ("Relay, 12 × 500, one edge of 0.5", Scenario::relay(12, 500, 0.5), 3),
    ] {
        let Outcomes { group, edge, edge_wald, .. } = scenario.run(50);
        let one = |all: Vec<f64>| all[planted..].iter().step_by(all.len() / 50).copied().collect();
        let cell = |p_values: Vec<f64>| format!("{}, {}", percent(&p_values, 0.05, 0), percent(&p_values, 1e-4, 0));
        println!("| {name} | 50 | {} |", [group, one(edge), one(edge_wald)].map(cell).join(" | "));
    }
}
