//! A difference and its t, with the clusters that pass outlined.

use crate::domain::{Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::numbers::number;
use crate::figures::palette::INK;
use crate::figures::scene::{Anchor, Figure, Line, Text};
use crate::figures::section::{Colours, FROM_ANCHOR, Section, add_layers, borders};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::average::Average;
use crate::jobs::contrast::Contrast;
use crate::jobs::sources::Source;

const LEVEL: f64 = 0.05;
/// The clusters whose p-values are written in.
const MAX_NAMED: usize = 6;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    let average = request.a.average_id.as_deref().map(|id| if_present(catalog.finished::<Average>("a", id)));
    let average = average.transpose()?.flatten().map(|(_, average)| average);
    let options = &average.as_ref().map_or_else(|| options.clone(), |average| options.facing(average.depth_axis));
    let (positions_um, window) =
        (catalog.matrix(id, "positions_um")?, Window::over(&catalog.list(id, "times_ms")?, options.window_ms()?)?);
    let section = Section::new(positions_um.view(), options)?;
    let layers = section.layers(request.a.recording(catalog)?.as_ref(), positions_um.view(), &[]);
    let image = |name: &str| section.image(&window, &*catalog.traces(id, name)?);

    let passing = result.clusters.iter().take_while(|cluster| cluster.p_value <= LEVEL).count();
    let sign = |label: f64| {
        if (0.0..passing as f64).contains(&label) { f64::from(result.clusters[label as usize].sign) } else { 0.0 }
    };
    let signs = catalog.matrix(id, "labels")?.mapv(sign).insert_axis(ndarray::Axis(0));
    let inside = section.image(&window, &signs)?.mapv(|share| if share.is_nan() { 0.0 } else { share.round() });

    let named = |source: &Source, usual: &str| {
        let average = source.average_id.as_deref().and_then(|id| catalog.finished::<Average>("the source", id).ok());
        let averaged = average.and_then(|(request, _)| request.conditions);
        let conditions =
            source.conditions.as_ref().or(source.select.as_ref().and_then(|select| select.conditions.as_ref()));
        source
            .group
            .clone()
            .or(conditions.or(averaged.as_ref()).map(|names| names.join(" + ")))
            .unwrap_or_else(|| usual.into())
    };
    let (a, b) = (named(&request.a, "a"), request.b.as_ref().map_or("baseline".into(), |b| named(b, "b")));
    let [own, others] = result.counts;
    let counts = if result.paired {
        format!("{own} paired {}", result.units)
    } else {
        format!("{own} and {others} {}", result.units)
    };
    let label = if result.unit == "uV" { "Difference in LFP (µV)" } else { "Difference in CSD (µA/mm³)" };
    let colours = |label| Colours { label, ends: ["lower", "higher"] };
    let mut difference = section.panel(
        format!("{a} − {b}, {counts}"),
        &window,
        image("difference")?.view(),
        colours(label),
        options.limit,
    );
    let title = match passing {
        0 => format!("t; no cluster has p ≤ {LEVEL}"),
        _ => format!("t; clusters with p ≤ {LEVEL} are outlined"),
    };
    let mut t = section.panel(title, &window, image("t")?.view(), colours("t"), None);
    (difference.note, t.note) =
        (result.assumption.clone(), Some("A cluster's p-value does not locate its edges".into()));
    for (panel, is_first) in [(&mut difference, true), (&mut t, false)] {
        panel.add(Line { colour: INK, width: 1.4, ..borders(inside.view(), &window.times_ms, &section.depths_um) });
        add_layers(panel, &layers, is_first);
        if result.units == "sessions" {
            panel.y.label = FROM_ANCHOR.into();
        }
    }
    for cluster in &result.clusters[..passing.min(MAX_NAMED)] {
        let is_peak = |&position: &usize| positions_um.row(position).iter().eq(&cluster.peak_um);
        if section.rows.iter().flatten().any(is_peak) && (t.x.range[0]..t.x.range[1]).contains(&cluster.peak_ms) {
            let text = format!("p = {}", number(format!("{:.1e}", cluster.p_value).parse().unwrap_or(cluster.p_value)));
            let (time_ms, anchor) = match cluster.extent_ms {
                [_, last_ms] if last_ms < t.x.at(0.75) => (last_ms, Anchor::Left),
                [first_ms, _] if first_ms > t.x.at(0.25) => (first_ms, Anchor::Right),
                _ => (cluster.peak_ms, Anchor::Center),
            };
            t.add(Text::new(time_ms, section.shank.depth_um(&cluster.peak_um), text, anchor));
        }
    }
    Ok(Figure::row(vec![difference, t]))
}
