//! Each landmark on the profile that it was read from.

use crate::domain::{Error, Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::numbers::{number, rounded, time};
use crate::figures::palette::{ALERT, GREY, INK, SINK, series};
use crate::figures::scene::{Area, Axis, Figure, Line, Panel, Points};
use crate::figures::section::{CSD, Section, add_layers, in_depths};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::landmarks::{Landmark, Landmarks, LandmarksResult};

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (_, result) = catalog.finished::<Landmarks>("the job", id)?;
    let section = Section::new(catalog.matrix(id, "positions_um")?.view(), &options.facing(result.depth_axis))?;
    let (mut by_depth, mut by_time) = (Vec::new(), Vec::new());
    let marked = |landmark, x: Axis| {
        let mut panel = Panel { weight: 0.65, ..Panel::new("", x, section.axis()) };
        mark(&mut panel, &result, landmark);
        panel
    };
    if let Some(times_ms) = if_present(catalog.list(id, "times_ms"))? {
        let window = Window::over(&times_ms, options.window_ms()?)?;
        by_depth.push(evoked(catalog, id, &result, &section, &window, options)?);
        for (array, title, label) in
            [("avrec", "AVREC", "Mean |CSD| (µA/mm³)"), ("relative_residual", "Relative residual", "ΣCSD / Σ|CSD|")]
        {
            let values = ndarray::Array3::from_shape_vec((1, 1, times_ms.len()), catalog.list(id, array)?)
                .map_err(Error::internal)?;
            let values = window.read(&values, 0..1)?.row(0).to_vec();
            let mut panel = Panel::new(title, window.axis(), Axis::around(label, values.iter().copied().chain([0.0])));
            panel.add(Line::guide(panel.x.range, [0.0; 2], GREY));
            panel.add(Line::new(window.times_ms.clone(), values, INK));
            by_time.push(panel);
        }
    }
    let depths_um = if_present(catalog.list(id, "lfp_depths_um"))?.unwrap_or_default();
    if let Some(bands) = if_present(catalog.matrix(id, "band_profile"))? {
        let mut panel = marked(Landmark::Crossover, Axis::new("Share of the strongest depth", [0.0, 1.05]));
        for (band, name) in ["10–19 Hz", "75–150 Hz"].into_iter().enumerate() {
            panel.add(Line::new(bands.row(band).to_vec(), depths_um.clone(), series(2 * band)).named(name));
        }
        by_depth.push(panel);
    }
    if let Some(power) = if_present(catalog.list(id, "slow_power"))? {
        let mut panel = marked(Landmark::Surface, Axis::rising("Power of the slow LFP (µV²)", power.iter().copied()));
        panel.add(Line::new(power, depths_um.clone(), INK).named("all"));
        panel.add(Line::new(catalog.list(id, "own_slow_power")?, depths_um, GREY).named("unlike the top"));
        by_depth.push(panel);
    }
    if by_depth.is_empty() {
        return Err(Error::invalid("the job could measure no profile, so there is nothing to draw; see its reasons"));
    }
    Ok(Figure::of([by_depth, by_time].into_iter().filter(|row| !row.is_empty()).collect()))
}

fn evoked(
    catalog: &dyn Catalog,
    id: &str,
    result: &LandmarksResult,
    section: &Section,
    window: &Window,
    options: &FigureOptions,
) -> Result<Panel> {
    let image = section.image(window, &*catalog.traces(id, "evoked_csd")?)?;
    let mut panel = Panel { weight: 1.3, ..section.panel("", window, image.view(), CSD, options.limit) };
    mark(&mut panel, result, Landmark::EarlySink);
    add_layers(&mut panel, &in_depths(&result.proposed_layers, result.slope.or(Some(1.0))), true);
    panel.note = Some("Layers are proposed, to be confirmed".into()).filter(|_| !result.proposed_layers.is_empty());
    let onsets = result.sink_onsets_ms.iter().zip(&section.shank.depths_um);
    let onsets = onsets.filter_map(|(onset_ms, &depth_um)| {
        onset_ms.map(|at_ms| (at_ms, depth_um, format!("onset at {} ms", rounded(at_ms))))
    });
    panel.add(Points { name: Some("onset of a sink".into()), ..Points::new(onsets, INK, 4.0) });
    if let Some(sink) = &result.early_sink {
        panel.title += &format!(", from {}", time(sink.onset_ms));
        panel.add(Points::new([(sink.onset_ms, sink.depth_um, panel.title.clone())], SINK, 10.0));
    }
    Ok(panel)
}

/// Names the landmark in the title, and draws it across the panel with its interval.
fn mark(panel: &mut Panel, result: &LandmarksResult, landmark: Landmark) {
    let (name, [left, right]) = (landmark.name(), panel.x.range);
    panel.y.slope = result.slope;
    let Ok((depth_um, [low_um, high_um])) = result.depth_um(landmark) else {
        panel.title = format!("No {name} found");
        return;
    };
    panel.title = format!("{}{} at {} µm", name[..1].to_uppercase(), &name[1..], number(depth_um.round()));
    panel.add(Area { x: vec![left, right, right, left], y: vec![low_um, low_um, high_um, high_um], colour: GREY });
    panel.add(Line { width: 1.2, ..Line::new([left, right], [depth_um; 2], ALERT) });
}
