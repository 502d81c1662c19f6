//! Evoked components, how their shifts go together, and when they peak.

use super::edges::{BOW_STEPS, annotate_edges, bow};
use crate::domain::Result;
use crate::figures::FigureOptions;
use crate::figures::numbers::rounded;
use crate::figures::palette::{ALERT, Colour, GREY, SINK, SOURCE, WHITE, series};
use crate::figures::scene::{
    Anchor, Area, Axis, Figure, Image, Line, Panel, Points, Shape, Text, outer_edges, usual_limit,
};
use crate::figures::section::{CSD, Section, add_layers, borders};
use crate::jobs::Catalog;
use crate::jobs::timing::{Timing, TimingOutcome};

const PANELS_IN_A_ROW: usize = 3;
const MAX_TICKS: usize = 20;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Timing>("the job", id)?;
    let (mut rows, mut heights) = (Vec::<Vec<Panel>>::new(), vec![0.0; result.components.len()]);
    for (source, group) in result.groups.iter().enumerate() {
        let own = |name: &str| if source == 0 { name.to_owned() } else { format!("{name}.{source}") };
        let positions_um = catalog.matrix(id, &own("positions_um"))?;
        let section = Section::new(positions_um.view(), options)?;
        let (x, y) = (catalog.list(id, &own("times_ms"))?, section.depths_um.clone());
        let evoked = section.gather(catalog.matrix(id, &own("evoked_csd"))?.view());
        let borders = borders(section.gather(catalog.matrix(id, &own("labels"))?.view()).view(), &x, &y);
        let shank = section.name().map_or(String::new(), |name| format!(", {name}"));
        let mut panel = Panel::new(
            format!("{group}{shank}: evoked components"),
            Axis::new("Time (ms)", outer_edges(&x)),
            section.axis(),
        );
        panel.note = result.assumptions.get(source).cloned().flatten();
        let limit = options.limit.unwrap_or_else(|| usual_limit(evoked.view()));
        panel.scale = Some(CSD.scale(limit));
        panel.add(Image::new(x, y, evoked.view(), true));
        panel.add(borders);
        let recording = request.sources[source].recording(catalog)?;
        add_layers(&mut panel, &section.layers(recording.as_ref(), positions_um.view(), &[]), true);
        for (number, component) in
            result.components.iter().enumerate().filter(|(_, component)| component.source == source)
        {
            let (depth_um, [bottom, top]) = (section.shank.depth_um(&component.center_um), panel.y.range);
            panel.add(Text::new(component.center_ms, depth_um, number.to_string(), Anchor::Center));
            heights[number] = source as f64 + 0.95 - 0.9 * (depth_um - bottom) / (top - bottom);
        }
        if source % PANELS_IN_A_ROW == 0 {
            rows.push(Vec::new());
        }
        rows[source / PANELS_IN_A_ROW].push(panel);
    }
    rows.push(vec![graph(&result, &heights), densities(catalog, id, &result)?]);
    Ok(Figure::of(rows))
}

fn kind(sign: i8) -> (&'static str, Colour, Shape) {
    if sign < 0 { ("sink", SINK, Shape::Circle) } else { ("source", SOURCE, Shape::Square) }
}

/// `heights` puts each source in a lane of its own, one unit high.
fn graph(result: &TimingOutcome, heights: &[f64]) -> Panel {
    let mut x =
        Axis::around("Time (ms); width shows |r|", result.components.iter().map(|component| component.center_ms));
    x.range = [x.at(-0.05), x.at(1.05)];
    let lanes = result.groups.iter().enumerate().map(|(lane, group)| (lane as f64 + 0.5, group.clone()));
    let y = Axis::new("", [result.groups.len() as f64, 0.0]).with_ticks(lanes);
    let mut panel = Panel::new("Significant correlations of the shifts", x, y);
    for lane in 1..result.groups.len() {
        panel.add(Line { width: 0.5, ..Line::new(panel.x.range, [lane as f64; 2], GREY) });
    }
    let place = |number: usize| [result.components[number].center_ms, heights[number]];
    let (mut notes, mut named) = (Vec::new(), Vec::new());
    for pair in result.correlations.iter().filter(|pair| pair.significant) {
        let ([a, b], correlation) = (pair.components, pair.correlation.unwrap_or(0.0));
        let [x, y] = bow(
            place(a),
            place(b),
            [0.06 * (panel.x.range[1] - panel.x.range[0]) * (heights[b] - heights[a]).abs().min(1.0), 0.0],
        );
        let note = format!("{a} and {b}: r = {correlation:.2}, p = {}", rounded(pair.p_value.unwrap_or(f64::NAN)));
        notes.push((x[BOW_STEPS / 2], y[BOW_STEPS / 2], note, correlation));
        let (name, colour) = match (pair.touching, correlation > 0.0) {
            (true, _) => ("touching, so in doubt", GREY),
            (false, true) => ("positive", ALERT),
            (false, false) => ("negative", series(5)),
        };
        let name = Some(name.to_owned()).filter(|name| !named.contains(name));
        named.extend(name.clone());
        panel.add(Line {
            width: 0.5 + 5.0 * correlation.abs(),
            dashed: pair.touching,
            name,
            ..Line::new(x, y, colour)
        });
    }
    annotate_edges(&mut panel, notes);
    for sign in [-1, 1] {
        let (name, colour, shape) = kind(sign);
        let alike = result.components.iter().enumerate().filter(|(_, component)| component.sign == sign);
        let nodes = alike.map(|(number, component)| {
            let spread =
                format!("shift SD {} ms, error {} ms", rounded(component.shift_sd_ms), rounded(component.shift_se_ms));
            (component.center_ms, heights[number], format!("{name} {number}: {spread}"))
        });
        panel.add(Points { shape, name: Some(name.into()), ..Points::new(nodes, colour, 19.0) });
    }
    for (number, [x, y]) in (0..heights.len()).map(place).enumerate() {
        panel.add(Text { colour: WHITE, backed: false, ..Text::new(x, y, number.to_string(), Anchor::Center) });
    }
    panel
}

fn densities(catalog: &dyn Catalog, id: &str, result: &TimingOutcome) -> Result<Panel> {
    let (times_ms, densities) = (catalog.list(id, "density_times_ms")?, catalog.matrix(id, "peak_density")?);
    let count = result.components.len();
    let name = |number: usize| {
        (
            number as f64,
            format!("{} {} {number}", result.components[number].group, kind(result.components[number].sign).0),
        )
    };
    let y = Axis::new("", [count as f64 - 0.6, -1.1])
        .with_ticks((0..count).step_by(count.div_ceil(MAX_TICKS).max(1)).map(name));
    let x = Axis::new("Peak time on single trials (ms)", outer_edges(&times_ms));
    let mut panel = Panel::new("Peak-time densities, each to its own height", x, y);
    for (number, (component, density)) in result.components.iter().zip(densities.outer_iter()).enumerate() {
        let highest = density.fold(f64::MIN_POSITIVE, |most, density| most.max(*density));
        let (y, colour) =
            (density.mapv(|density| number as f64 - 0.9 * density / highest).to_vec(), kind(component.sign).1);
        panel.add(Area { x: times_ms.clone(), y: y.clone(), colour });
        panel.add(Line { width: 1.2, ..Line::new(times_ms.clone(), y, colour) });
    }
    Ok(panel)
}
