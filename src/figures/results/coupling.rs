//! Phase locking over time, between all nodes, and as a graph.

use ndarray::Array2;

use super::edges::{BOW_STEPS, annotate_edges, bow};
use super::nodes::{MAX_LABELS, matrix, node_name, refresh_layers};
use crate::analysis::rhythms::{Edge, Node, Slice, group_names};
use crate::domain::{Error, Result, if_present, list_some};
use crate::figures::FigureOptions;
use crate::figures::numbers::{self, rounded, time};
use crate::figures::palette::{ALERT, GREY, INK, PALE, series};
use crate::figures::scene::{Anchor, Area, Axis, Figure, Line, Panel, Points, Scale, Text, outer_edges};
use crate::jobs::Catalog;
use crate::jobs::coupling::{Coupling, CouplingOutcome};

const MAX_COURSES: usize = 10;
const MAX_EDGES: usize = 150;
/// Without a torus graph, the level at which locking is drawn, after Bonferroni's correction.
const LOCKING_LEVEL: f64 = 0.01;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, mut result) = catalog.finished::<Coupling>("the job", id)?;
    refresh_layers(&mut result.nodes, request.sources.as_deref().unwrap_or_default(), catalog)?;
    let slice = match options.time_ms {
        None => &result.slices[result.slices.len() / 2],
        Some(wanted) => {
            let is_then = |slice: &&Slice| slice.time_ms.is_some_and(|time_ms| (time_ms - wanted).abs() < 1e-6);
            result.slices.iter().find(is_then).ok_or_else(|| {
                let times = list_some(result.slices.iter().filter_map(|slice| slice.time_ms));
                Error::invalid(format!(
                    "time_ms is {wanted}, and the slices are at [{times}]; give one, or leave it out"
                ))
            })?
        }
    };
    let when = slice.time_ms.map_or(String::new(), |time_ms| format!(" at {}", time(time_ms)));
    let mut panels: Vec<Panel> = if_present(course(catalog, id, &result, slice))?.into_iter().collect();
    panels.extend([pairs(&result.nodes, slice, &when), graph(&result.nodes, slice, &when, options)]);
    let title = result.segments.map(|segments| {
        let all = numbers::units(result.trials.len(), Some(segments.segment_ms));
        format!("Ongoing activity in {all}, worth about {:.0} independent trials", segments.independent)
    });
    Ok(Figure { title, ..Figure::row(panels) })
}

fn course(catalog: &dyn Catalog, id: &str, result: &CouplingOutcome, slice: &Slice) -> Result<Panel> {
    let (times_ms, plv) = (catalog.list(id, "course_times_ms")?, catalog.matrix(id, "mean_plv")?);
    let band = result.band_hz.map_or(String::new(), |band_hz| format!(", {}", numbers::band(band_hz)));
    let y = Axis::rising("Mean PLV", plv.iter().copied().chain([result.chance_plv]));
    let within = if result.segments.is_some() { " in a segment" } else { "" };
    let x = Axis::new(format!("Time{within} (ms); the filter distorts the shaded ends"), outer_edges(&times_ms));
    let mut panel = Panel::new(format!("PLV over time{band}"), x, y);
    let ([first, last], top) = (panel.x.range, panel.y.range[1]);
    let edge_ms = result.filter_edge_ms.unwrap_or(0.0).min(0.5 * (last - first));
    for [from, to] in [[first, first + edge_ms], [last - edge_ms, last]] {
        panel.add(Area { x: vec![from, to, to, from], y: vec![0.0, 0.0, top, top], colour: PALE });
    }
    slice.time_ms.inspect(|&time_ms| panel.add(Line::guide([time_ms; 2], panel.y.range, INK)));
    let mut courses: Vec<_> = result.group_pairs.iter().zip(plv.outer_iter()).collect();
    courses.sort_by_key(|([a, b], _)| a == b);
    for (nth, ([a, b], plv)) in courses.into_iter().enumerate().take(MAX_COURSES) {
        let (name, width) = if a == b { (format!("within {a}"), 1.2) } else { (format!("{a}–{b}"), 2.4) };
        panel.add(Line { width, ..Line::new(times_ms.clone(), plv.to_vec(), series(nth)).named(name) });
    }
    panel.add(Line::guide(panel.x.range, [result.chance_plv; 2], GREY).named("chance"));
    Ok(panel)
}

fn pairs(nodes: &[Node], slice: &Slice, when: &str) -> Panel {
    let mut values = Array2::from_elem((nodes.len(), nodes.len()), f64::NAN);
    for &Edge { nodes: [i, j], plv, partial_plv, .. } in &slice.edges {
        (values[[i, j]], values[[j, i]]) = (plv, partial_plv.unwrap_or(plv));
    }
    let note = if slice.submodel.is_some() { "PLV above the diagonal, partial PLV below" } else { "" };
    Panel {
        weight: 1.15,
        ..matrix(format!("All pairs{when}"), note, nodes, values.view(), None, Scale::sequential("PLV", 1.0))
    }
}

fn graph(nodes: &[Node], slice: &Slice, when: &str, options: &FigureOptions) -> Panel {
    let groups = group_names(nodes);
    let downward = options.is_downward(nodes[0].position_um.as_ref().map_or(1, Vec::len));
    let depth_um =
        |node: usize| nodes[node].position_um.as_ref().and_then(|at| at.last().copied()).unwrap_or(node as f64);
    let (mut places, mut labels) = (vec![[0.0; 2]; nodes.len()], Vec::new());
    for (column, (_, members)) in groups.iter().enumerate() {
        let mut members = members.clone();
        members.sort_by(|&a, &b| depth_um(a).total_cmp(&depth_um(b)));
        for (rank, &node) in members.iter().enumerate() {
            places[node] = [column as f64, (rank as f64 + 0.5) / members.len() as f64];
        }
        let (offset, anchor) = if column == 0 { (-0.08, Anchor::Right) } else { (0.08, Anchor::Left) };
        let label = |&node: &usize| Text::new(column as f64 + offset, places[node][1], node_name(nodes, node), anchor);
        labels.extend(members.iter().step_by(members.len().div_ceil(MAX_LABELS)).map(label));
    }

    let is_locked = |edge: &Edge| edge.rayleigh_p_value * slice.edges.len() as f64 <= LOCKING_LEVEL;
    let strength = |edge: &Edge| edge.partial_plv.unwrap_or(edge.plv);
    let is_within = |edge: &Edge| places[edge.nodes[0]][0] == places[edge.nodes[1]][0];
    let mut edges: Vec<&Edge> =
        slice.edges.iter().filter(|edge| edge.significant.unwrap_or_else(|| is_locked(edge))).collect();
    edges.sort_by(|a, b| is_within(a).cmp(&is_within(b)).then(strength(b).total_cmp(&strength(a))));
    let (title, measure) =
        if slice.submodel.is_some() { ("Direct coupling", "partial PLV") } else { ("Locking", "PLV") };
    let label = match edges.len() {
        0 => "No edge is significant".into(),
        1..=MAX_EDGES => format!("Significant edges; width shows {measure}"),
        count => format!("{MAX_EDGES} of {count} significant edges; width shows {measure}"),
    };
    let names = groups.iter().enumerate().map(|(column, (name, _))| (column as f64, name.to_string()));
    let x = Axis::new(label, [-0.7, groups.len() as f64 - 0.3]).with_ticks(names);
    let y = Axis::new("", if downward { [1.0, 0.0] } else { [0.0, 1.0] }).with_ticks([]);
    let mut panel = Panel::new(format!("{title}{when}"), x, y);
    let full_name = |node: usize| format!("{} {}", nodes[node].group, node_name(nodes, node));
    let mut notes = Vec::new();
    for edge in edges.into_iter().take(MAX_EDGES).rev() {
        let [from, to] = edge.nodes.map(|node| places[node]);
        let outward = if from[0] == 0.0 { -0.6 } else { 0.6 };
        let bulge = [
            if is_within(edge) { outward * (to[1] - from[1]).abs() } else { 0.0 },
            0.05 * ((to[0] - from[0]).abs() - 1.0).max(0.0),
        ];
        let [x, y] = bow(from, to, bulge);
        let (ends, p_value) = (edge.nodes.map(full_name).join(" and "), edge.p_value.unwrap_or(edge.rayleigh_p_value));
        let note = format!("{ends}: {measure} {:.2}, p = {}", strength(edge), rounded(p_value));
        notes.push((x[BOW_STEPS / 4], y[BOW_STEPS / 4], note, strength(edge)));
        let colour = if is_within(edge) { PALE } else { ALERT };
        panel.add(Line { width: 0.5 + 5.0 * strength(edge), ..Line::new(x, y, colour) });
    }
    annotate_edges(&mut panel, notes);
    let size = (300.0 * groups.len() as f64 / nodes.len() as f64 - 3.0).clamp(3.0, 14.0);
    panel.add(Points::new(places.iter().enumerate().map(|(node, &[x, y])| (x, y, full_name(node))), INK, size));
    labels.into_iter().for_each(|label| panel.add(label));
    panel
}
