//! A CSD or LFP over two cycles of a rhythm.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis as Along};

use crate::analysis::rhythms::bin_centres_rad;
use crate::domain::Result;
use crate::figures::FigureOptions;
use crate::figures::numbers::{band, number, units};
use crate::figures::palette::series;
use crate::figures::scene::{Axis, Figure, Image, Line, Panel, single, usual_limit};
use crate::figures::section::{Section, add_layers, signal_in};
use crate::jobs::Catalog;
use crate::jobs::cycle::Cycle;

/// Two cycles, so that no phase lies only at an end.
pub fn phase_axis() -> Axis {
    let ticks = (-1..=3).map(|half| 180.0 * f64::from(half)).map(|degrees| (degrees, number(degrees)));
    Axis::new("Phase (°), with the crest at 0 and 360", [-180.0, 540.0]).with_ticks(ticks)
}

/// The degrees and the values of (anything, bin) over those two cycles, and one bin past each end.
pub fn twice(values: ArrayView2<f64>) -> (Vec<f64>, Array2<f64>) {
    let (bins, columns) = (values.ncols(), 0..2 * values.ncols() + 2);
    let first_rad = bin_centres_rad(bins)[0] - TAU / bins as f64;
    let degrees = columns.clone().map(|column| (first_rad + column as f64 * TAU / bins as f64).to_degrees()).collect();
    (degrees, values.select(Along(1), &Vec::from_iter(columns.map(|column| (column + bins - 1) % bins))))
}

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Cycle>("the job", id)?;
    let positions_um = catalog.matrix(id, "positions_um")?;
    let section = Section::near(positions_um.view(), &result.reference.position_um, options)?;
    let layers = section.layers(request.source.recording(catalog)?.as_ref(), positions_um.view(), &result.layers);
    let (mean, errors) =
        (section.gather(catalog.matrix(id, "mean")?.view()), section.gather(catalog.matrix(id, "mean_se")?.view()));
    let ((degrees, shown), (signal, colours)) = (twice(mean.view()), signal_in(&result.unit));

    let scale = colours.scale(options.limit.unwrap_or_else(|| usual_limit(mean.view())));
    let mut image = Panel {
        weight: 2.5,
        scale: Some(scale),
        note: result.assumption,
        ..Panel::new("Two cycles", phase_axis(), section.axis())
    };
    let faded = if options.fade == Some(true) { single(twice(errors.view()).1.view()) } else { Vec::new() };
    image.add(Image { errors: faded, ..Image::new(degrees, section.depths_um.clone(), shown.view(), true) });
    add_layers(&mut image, &layers, true);

    let [sizes, noise] =
        [&mean, &errors].map(|values| (values.pow2().sum_axis(Along(1)) / values.ncols() as f64).sqrt().to_vec());
    let mut profile = Panel::new(
        "Over the cycle",
        Axis::rising(format!("RMS of {}", colours.label), sizes.iter().chain(&noise).copied()),
        section.axis(),
    );
    add_layers(&mut profile, &layers, false);
    profile.add(Line::new(sizes, section.depths_um.clone(), series(0)).named("mean"));
    profile.add(Line { dashed: true, ..Line::new(noise, section.depths_um.clone(), series(1)).named("its error") });

    let (depth_um, over) = (result.reference.depth_um(), units(result.trials, result.segment_ms));
    let title = format!(
        "{signal} by the phase of {} at {} µm, over {over}{}",
        band(request.band_hz),
        number(depth_um.round()),
        section.aside()
    );
    Ok(Figure {
        title: Some(title),
        note: Some(result.caveat),
        shanks: section.shank.count(),
        ..Figure::row(vec![image, profile])
    })
}
