//! A difference and its t, with the clusters that pass outlined.

use ndarray::Array2;

use super::time_frequency::{EDGE_NOTE, Volume};
use crate::domain::{CSD_UNIT, Error, LFP_UNIT, Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::maps::{self, Map};
use crate::figures::numbers::number;
use crate::figures::scene::{Anchor, Figure, Panel, Scale, Text, usual_limit};
use crate::figures::section::{CSD, Colours, FROM_ANCHOR, Section, outline};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::average::Average;
use crate::jobs::contrast::{Cluster, Contrast, ContrastResult, behind};
use crate::jobs::sources::Source;

const LEVEL: f64 = 0.05;
const CAVEAT: &str = "A cluster's p-value does not locate its edges";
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

/// Of a point whose cluster passes, and else 0.
fn sign_of(label: f64, result: &ContrastResult) -> f64 {
    if label < 0.0 { 0.0 } else { passing(result).get(label as usize).map_or(0.0, |cluster| f64::from(cluster.sign)) }
}

fn sides(catalog: &dyn Catalog, a: &Source, b: Option<&Source>) -> String {
    format!("{} − {}", name(catalog, a, "a"), b.map_or("baseline".into(), |b| name(catalog, b, "b")))
}

fn title(sides: &str, result: &ContrastResult) -> String {
    let ([own, others], units) = (result.counts, &result.units);
    let counts = if result.paired { format!("{own} paired {units}") } else { format!("{own} and {others} {units}") };
    format!("{sides}, {counts}; {}", verdict(result))
}

/// One of its arrays, named as `a − b`.
fn map(catalog: &dyn Catalog, id: &str, array: &str, colours: Colours, options: &FigureOptions) -> Result<Map> {
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    let window = Window::over(&catalog.list(id, "times_ms")?, options.window_ms()?)?;
    let signs = catalog.matrix(id, "labels")?.mapv(|label| sign_of(label, &result)).insert_axis(ndarray::Axis(0));
    Ok(Map {
        name: sides(catalog, &request.a, request.b.as_ref()),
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
    let source = &behind(source, catalog).map_or_else(|_| source.clone(), |(source, _)| source);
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
    if result.unit != CSD_UNIT || result.units == "sessions" {
        return Err(Error::invalid(
            "it is of LFP, of spectrograms or of sessions, and cannot stand beside a CSD; give one of a prediction's trials",
        ));
    }
    let difference = map(catalog, id, "difference", CSD, options)?;
    Ok(Map { name: format!("{}; {}", difference.name, verdict(&result)), ..difference })
}

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    if result.unit == "dB" {
        return of_spectrograms(catalog, id, options);
    }
    if options.frequency_hz.is_some() {
        return Err(Error::invalid("frequency_hz is for a contrast of spectrograms, which this is not; leave it out"));
    }
    let average = request.a.average_id.as_deref().map(|id| if_present(catalog.finished::<Average>("a", id)));
    let average = average.transpose()?.flatten().map(|(_, average)| average);
    let options = &average.as_ref().map_or_else(|| options.clone(), |average| options.facing(average.depth_axis));

    let colours = |label| Colours { label, ends: Some(["lower", "higher"]) };
    let label = if result.unit == LFP_UNIT { "Difference in LFP (µV)" } else { "Difference in CSD (µA/mm³)" };
    let (difference, t) =
        (map(catalog, id, "difference", colours(label), options)?, map(catalog, id, "t", colours("t"), options)?);
    let (title, caveat) = (title(&difference.name, &result), Some(CAVEAT.into()));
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

/// A map by frequency outlines what passes at any of its depths.
fn of_spectrograms(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    if options.view.is_some() || options.time_ms.is_some() {
        return Err(Error::invalid("view and time_ms do not apply to a contrast of spectrograms; leave them out"));
    }
    let (request, result) = catalog.finished::<Contrast>("the job", id)?;
    let (positions_um, largest) = (catalog.matrix(id, "positions_um")?, result.clusters.first());
    let section = Section::near(positions_um.view(), largest.map_or(&[], |cluster| &cluster.peak_um), options)?;
    let recording =
        if_present(behind(&request.a, catalog))?.map(|(source, _)| source.recording(catalog)).transpose()?.flatten();
    let layers = section.layers(recording.as_ref(), positions_um.view(), &[]);
    let volume = Volume::new(catalog, id, section, layers, options)?;
    let frequency =
        volume.frequency(options, largest.and_then(|cluster| cluster.peak_hz).unwrap_or(volume.frequencies_hz[0]))?;
    let signs = catalog
        .array(id, "labels")?
        .mapv(|label| sign_of(label, &result))
        .into_dimensionality::<ndarray::Ix3>()
        .map_err(Error::internal)?;
    let outlines = [
        (volume.over_depth(&signs, |most, sign| if most == 0.0 { sign } else { most })?, &volume.frequencies_hz),
        (volume.at(&signs, frequency)?, &volume.section.depths_um),
    ];
    let mut rows = vec![Vec::new(), Vec::new()];
    for (array, name, label, limit) in
        [("difference", "Difference", "Difference in power (dB)", options.limit), ("t", "t", "t", None)]
    {
        let array = catalog.traces(id, array)?;
        let scale = |map: &Array2<f64>| {
            Scale::diverging(label, limit.unwrap_or_else(|| usual_limit(map.view())), ["lower", "higher"])
        };
        let (mean, at) = (volume.mean(&*array)?, volume.at(&*array, frequency)?);
        rows[0].push(volume.by_frequency(name, mean.view(), scale(&mean), frequency));
        rows[1].push(volume.by_depth(name, at.view(), scale(&at), frequency, name != "t"));
    }
    for (panels, (inside, y)) in rows.iter_mut().zip(outlines) {
        panels.iter_mut().for_each(|panel| panel.add(outline(inside.view(), &volume.window.times_ms, y)));
    }
    let title =
        format!("Power, {}{}", title(&sides(catalog, &request.a, request.b.as_ref()), &result), volume.section.aside());
    let note = format!("{CAVEAT}. {EDGE_NOTE}, and are not tested");
    Ok(Figure { title: Some(title), note: Some(note), shanks: volume.section.shank.count(), ..Figure::of(rows) })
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
