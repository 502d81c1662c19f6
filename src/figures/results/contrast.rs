//! A difference and its t, with the clusters that pass outlined.

use crate::domain::{Error, Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::maps::{self, Map};
use crate::figures::numbers::number;
use crate::figures::scene::{Anchor, Figure, Panel, Text};
use crate::figures::section::{CSD, Colours, FROM_ANCHOR, Section};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::average::Average;
use crate::jobs::contrast::{Cluster, Contrast, ContrastResult};
use crate::jobs::sources::Source;

const LEVEL: f64 = 0.05;
/// The clusters whose p-values are written in.
const MAX_NAMED: usize = 6;

fn passing(result: &ContrastResult) -> &[Cluster] {
    &result.clusters[..result.clusters.partition_point(|cluster| cluster.p_value <= LEVEL)]
}

fn verdict(result: &ContrastResult) -> String {
    if passing(result).is_empty() {
        format!("no cluster has p ≤ {LEVEL}")
    } else {
        format!("clusters with p ≤ {LEVEL} are outlined")
    }
}

/// One of its arrays, named as `a − b`.
fn map(catalog: &dyn Catalog, id: &str, array: &str, colours: Colours, options: &FigureOptions) -> Result<Map> {
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    let window = Window::over(&catalog.list(id, "times_ms")?, options.window_ms()?)?;
    let sign = |label: f64| {
        if label < 0.0 {
            0.0
        } else {
            passing(&result).get(label as usize).map_or(0.0, |cluster| f64::from(cluster.sign))
        }
    };
    let signs = catalog.matrix(id, "labels")?.mapv(sign).insert_axis(ndarray::Axis(0));
    let (a, b) =
        (name(catalog, &request.a, "a"), request.b.as_ref().map_or("baseline".into(), |b| name(catalog, b, "b")));
    Ok(Map {
        name: format!("{a} − {b}"),
        note: result.assumption.clone(),
        colours,
        scale: 0,
        positions_um: catalog.matrix(id, "positions_um")?,
        values: window.read(&*catalog.traces(id, array)?, 0..1)?,
        errors: None,
        regions: Some(window.read(&signs, 0..1)?),
        window,
        recording: request.a.recording(catalog)?,
        measured_um: None,
        stored_layers: Vec::new(),
    })
}

fn name(catalog: &dyn Catalog, source: &Source, usual: &str) -> String {
    let average = source.average_id.as_deref().and_then(|id| catalog.finished::<Average>("the source", id).ok());
    let averaged = average.and_then(|(request, _)| request.conditions);
    let conditions =
        source.conditions.as_ref().or(source.select.as_ref().and_then(|select| select.conditions.as_ref()));
    source
        .group
        .clone()
        .or(conditions.or(averaged.as_ref()).map(|names| names.join(" + ")))
        .unwrap_or_else(|| usual.into())
}

/// The difference, to stand beside the CSDs of a prediction.
pub fn beside(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Map> {
    let (_, result) = catalog.finished::<Contrast>("the job", id)?;
    if result.unit == "uV" || result.units == "sessions" {
        return Err(Error::invalid(
            "it is of LFP or of sessions, and cannot stand beside a CSD; give one of a prediction's trials",
        ));
    }
    let difference = map(catalog, id, "difference", CSD, options)?;
    Ok(Map { name: format!("{}; {}", difference.name, verdict(&result)), ..difference })
}

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    let average = request.a.average_id.as_deref().map(|id| if_present(catalog.finished::<Average>("a", id)));
    let average = average.transpose()?.flatten().map(|(_, average)| average);
    let options = &average.as_ref().map_or_else(|| options.clone(), |average| options.facing(average.depth_axis));

    let colours = |label| Colours { label, ends: Some(["lower", "higher"]) };
    let label = if result.unit == "uV" { "Difference in LFP (µV)" } else { "Difference in CSD (µA/mm³)" };
    let (difference, t) =
        (map(catalog, id, "difference", colours(label), options)?, map(catalog, id, "t", colours("t"), options)?);
    let [own, others] = result.counts;
    let counts = if result.paired {
        format!("{own} paired {}", result.units)
    } else {
        format!("{own} and {others} {}", result.units)
    };
    let title = format!("{}, {counts}; {}", difference.name, verdict(&result));
    let caveat = Some("A cluster's p-value does not locate its edges".into());
    let maps = [Map { name: "Difference".into(), ..difference }, Map { name: "t".into(), note: caveat, scale: 1, ..t }];
    let annotate = |place: usize, section: &Section, panel: &mut Panel| {
        if result.units == "sessions" {
            panel.y.label = FROM_ANCHOR.into();
        }
        passing(&result)
            .iter()
            .take(MAX_NAMED)
            .filter(|_| place == 1)
            .for_each(|cluster| write_p_value(cluster, section, panel));
        Ok(())
    };
    maps::figure(title, &maps, options, &annotate)
}

/// Beside the cluster, if its peak is on this panel.
fn write_p_value(cluster: &Cluster, section: &Section, panel: &mut Panel) {
    let is_here = section.shank.number_at(ndarray::aview1(&cluster.peak_um)) == section.shank.number;
    if is_here && (panel.x.range[0]..panel.x.range[1]).contains(&cluster.peak_ms) {
        let text = format!("p = {}", number(format!("{:.1e}", cluster.p_value).parse().unwrap_or(cluster.p_value)));
        let (time_ms, anchor) = match cluster.extent_ms {
            [_, last_ms] if last_ms < panel.x.at(0.75) => (last_ms, Anchor::Left),
            [first_ms, _] if first_ms > panel.x.at(0.25) => (first_ms, Anchor::Right),
            _ => (cluster.peak_ms, Anchor::Center),
        };
        panel.add(Text::new(time_ms, section.shank.depth_um(&cluster.peak_um), text, anchor));
    }
}
