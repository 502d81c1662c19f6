//! Where events were found, and the mean CSD or LFP around them.

use crate::domain::{Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::numbers::{band, number, rounded, time};
use crate::figures::palette::{ALERT, GREY, INK};
use crate::figures::scene::{Axis, Figure, Image, Line, Panel, Points, outer_edges, single, usual_limit};
use crate::figures::section::{Section, add_layers, signal_in};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::detection::{Detection, DetectionOutcome};

const MAX_MARKED: usize = 2000;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Detection>("the job", id)?;
    let course = envelope(catalog, id, &result, request.criteria.threshold_sd)?;
    let count = result.events.len();
    let (plural, per_minute) =
        (if count == 1 { "" } else { "s" }, rounded(60_000.0 * count as f64 / result.searched_ms));
    let title = format!("{count} event{plural} at {}, or {per_minute} a minute", band(request.band_hz));
    let mut figure = Figure { title: Some(title), ..Figure::row(vec![course]) };
    if result.averaged == 0 {
        return Ok(figure);
    }

    let positions_um = catalog.matrix(id, "positions_um")?;
    let section = Section::near(positions_um.view(), &result.reference.position_um, options)?;
    let window = Window::over(&catalog.list(id, "times_ms")?, options.window_ms()?.or(Some([f64::MIN, f64::MAX])))?;
    let mean = section.image(&window, &*catalog.traces(id, "mean")?)?;
    let errors = match if_present(catalog.traces(id, "mean_se"))? {
        Some(errors) if options.fade == Some(true) => single(section.image(&window, &*errors)?.view()),
        _ => Vec::new(),
    };
    let layers = section.layers(request.source.recording(catalog)?.as_ref(), positions_um.view(), &result.layers);
    let (signal, colours) = signal_in(&result.unit);
    let title = format!("Mean {signal} around {} of them{}", result.averaged, section.aside());
    let scale = colours.scale(options.limit.unwrap_or_else(|| usual_limit(mean.view())));
    let mut around =
        Panel { scale: Some(scale), note: result.assumption, ..Panel::new(title, window.axis(), section.axis()) };
    around.add(Image { errors, ..Image::new(window.times_ms.clone(), section.depths_um.clone(), mean.view(), true) });
    add_layers(&mut around, &layers, true);
    figure.rows[0].insert(0, around);
    figure.shanks = section.shank.count();
    Ok(figure)
}

/// The envelope over the whole recording, with the threshold and the events.
fn envelope(catalog: &dyn Catalog, id: &str, result: &DetectionOutcome, threshold_sd: f64) -> Result<Panel> {
    let seconds: Vec<f64> =
        catalog.list(id, "envelope_times_ms")?.into_iter().map(|time_ms| time_ms / 1000.0).collect();
    let levels_sd = catalog.list(id, "envelope_sd")?;
    let x = Axis::new("Time in the recording (s)", outer_edges(&seconds));
    let y = Axis::around("Envelope (SD above its mean)", levels_sd.iter().copied().chain([threshold_sd]));
    let mut course = Panel::new(format!("Envelope at {} µm", number(result.reference.depth_um().round())), x, y);
    course.add(Line { width: 0.8, ..Line::new(seconds, levels_sd, GREY) });
    course.add(Line::guide(course.x.range, [threshold_sd; 2], INK).named("threshold"));
    let marked = result.events.iter().step_by(result.events.len().div_ceil(MAX_MARKED).max(1));
    let points = marked.map(|event| {
        let label = format!("{}, for {}", time(event.time_ms), time(event.end_ms - event.start_ms));
        (event.time_ms / 1000.0, event.peak_sd, label)
    });
    let name = if result.events.len() > MAX_MARKED { "some of the events" } else { "events" };
    course.add(Points { name: Some(name.into()), ..Points::new(points, ALERT, 5.0) });
    Ok(course)
}
