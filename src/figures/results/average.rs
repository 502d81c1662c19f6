//! The evoked CSD across sessions, its standard error, and how many sessions cover each depth.

use ndarray::Axis as Along;

use crate::domain::Result;
use crate::figures::FigureOptions;
use crate::figures::palette::{INK, WHITE};
use crate::figures::scene::{Axis, FADE_ERRORS, Figure, Line, Mark, Panel, single};
use crate::figures::section::{CSD, Colours, FROM_ANCHOR, Section};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::average::Average;
use crate::numerics::statistics::student_bound;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Average>("the job", id)?;
    let section = Section::new(catalog.matrix(id, "positions_um")?.view(), &options.facing(result.depth_axis))?;
    let window = Window::over(&catalog.list(id, "times_ms")?, options.window_ms()?)?;
    let image = |name: &str| section.image(&window, &*catalog.traces(id, name)?);
    let errors = image("evoked_csd_se")?;
    let counts = section.gather(ndarray::aview1(&catalog.list(id, "sessions")?).insert_axis(Along(1)));

    let of = request.conditions.map_or(String::new(), |names| format!(" of {}", names.join(" + ")));
    let title = format!("Evoked CSD{of}, mean of {} sessions", result.sessions.len());
    let mut mean = section.panel(title, &window, image("evoked_csd")?.view(), CSD, options.limit);
    if let (Some(true), Mark::Image(image)) = (options.fade, &mut mean.marks[0]) {
        // With few sessions a 95% interval is wider than the normal one, by which figures fade.
        let widening =
            counts.mapv(|count| if count > 1.0 { student_bound(0.05, count - 1.0) / FADE_ERRORS } else { 1.0 });
        image.errors = single((&errors * &widening).view());
        mean.title += "; faded within error";
    }
    let rising = Colours { ends: None, ..CSD };
    let mut spread = section.panel("Standard error across sessions", &window, errors.view(), rising, None);
    (mean.note, spread.note) = (Some("Aligning on a sink guarantees a sink at 0".into()), result.assumption);
    let mut cover = Panel {
        weight: 0.45,
        ..Panel::new("Coverage", Axis::rising("Sessions", counts.iter().copied()), section.axis())
    };
    cover.add(Line::new(counts.column(0).to_vec(), section.depths_um.clone(), INK));
    for (panel, colour) in [(&mut mean, INK), (&mut spread, WHITE), (&mut cover, INK)] {
        panel.y.label = FROM_ANCHOR.into();
        panel.add(Line::guide(panel.x.range, [0.0; 2], colour));
    }
    Ok(Figure::row(vec![mean, spread, cover]))
}
