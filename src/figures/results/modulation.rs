//! Phase-amplitude coupling between all depths, and the amplitude by the phase that modulates it most.

use ndarray::{Array2, Axis as Along};

use super::cycle::{phase_axis, twice};
use crate::domain::{Error, Result};
use crate::figures::FigureOptions;
use crate::figures::numbers::{band, number, rounded, units};
use crate::figures::palette::{GREY, series};
use crate::figures::scene::{Axis, Figure, Image, Line, Panel, Scale, usual_limit};
use crate::figures::section::{Section, add_layers, outline, signal_in};
use crate::jobs::Catalog;
use crate::jobs::modulation::Modulation;
use crate::jobs::sources::Site;

const LEVEL: f64 = 0.05;

fn depth(site: &Site) -> String {
    format!("{} µm", number(site.depth_um().round()))
}

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Modulation>("the job", id)?;
    let (best, positions_um) = (&result.strongest, catalog.matrix(id, "positions_um")?);
    let section = Section::near(positions_um.view(), &best.amplitude.position_um, options)?;
    let of_phase = Section::near(
        catalog.matrix(id, "phase_positions_um")?.view(),
        &best.phase.position_um,
        &FigureOptions::default(),
    )?;
    let recording = request.amplitude_source.as_ref().unwrap_or(&request.source).recording(catalog)?;
    let layers = section.layers(recording.as_ref(), positions_um.view(), &result.layers);

    // (depth of the amplitude, depth of the phase).
    let by_depths = |pairs: Array2<f64>| section.gather(of_phase.gather(pairs.view()).t());
    let excess = by_depths(1000.0 * (catalog.matrix(id, "modulation_index")? - catalog.matrix(id, "chance_index")?));
    let passes = by_depths(catalog.matrix(id, "corrected_p_value")?.mapv(|p_value| f64::from(p_value <= LEVEL)));
    let verdict = if best.corrected_p_value <= LEVEL {
        format!("corrected p ≤ {LEVEL} is outlined")
    } else {
        format!("no pair has a corrected p ≤ {LEVEL}")
    };
    let x = Axis::new("Position of the phase (µm)", crate::domain::range(of_phase.axis().range));
    let scale = Scale::diverging(
        "Index less chance (× 0.001)",
        options.limit.unwrap_or_else(|| usual_limit(excess.view())),
        ["lower", "higher"],
    );
    let mut pairs =
        Panel { scale: Some(scale), ..Panel::new(format!("Modulation index; {verdict}"), x, section.axis()) };
    pairs.add(Image::new(of_phase.depths_um.clone(), section.depths_um.clone(), excess.view(), false));
    pairs.add(outline(passes.view(), &of_phase.depths_um, &section.depths_um));
    add_layers(&mut pairs, &layers, true);

    let row_of = |indices: &[usize], site: &Site| {
        indices.iter().position(|&index| index == site.index).ok_or_else(|| Error::internal("a lost position"))
    };
    let (phase, amplitude) =
        (row_of(&result.phase_positions, &best.phase)?, row_of(&result.positions, &best.amplitude)?);
    let all = catalog.traces(id, "amplitude_by_phase")?;
    let amplitudes = all.read(phase..phase + 1, 0..all.shape()[2])?.remove_axis(Along(0));
    let means = amplitudes.sum_axis(Along(1)).insert_axis(Along(1)) / amplitudes.ncols() as f64;
    let (degrees, percent) = twice(section.gather((100.0 * (&amplitudes / &means - 1.0)).view()).view());
    let scale = Scale::diverging("Amplitude from its mean (%)", usual_limit(percent.view()), ["lower", "higher"]);
    let mut profile = Panel {
        scale: Some(scale),
        ..Panel::new(format!("By the phase at {}", depth(&best.phase)), phase_axis(), section.axis())
    };
    profile.add(Image::new(degrees.clone(), section.depths_um.clone(), percent.view(), true));
    add_layers(&mut profile, &layers, false);

    let curve = twice(amplitudes.view()).1.row(amplitude).to_vec();
    let y = Axis::rising(format!("Amplitude of {}", signal_in(&result.unit).1.label), curve.iter().copied());
    let title = format!(
        "At {}: index {}, p = {}",
        depth(&best.amplitude),
        rounded(best.modulation_index),
        rounded(best.corrected_p_value)
    );
    let mut strongest =
        Panel { weight: 0.9, note: Some("p is corrected for all pairs".into()), ..Panel::new(title, phase_axis(), y) };
    strongest.add(Line::guide(strongest.x.range, [means[[amplitude, 0]]; 2], GREY));
    strongest.add(Line::new(degrees, curve, series(0)));

    let (bands, over) =
        ([request.amplitude_band_hz, request.phase_band_hz].map(band), units(result.trials, result.segment_ms));
    let title = format!("Amplitude of {} by the phase of {}, over {over}{}", bands[0], bands[1], section.aside());
    Ok(Figure {
        title: Some(title),
        note: Some(result.caveat),
        shanks: section.shank.count(),
        ..Figure::row(vec![pairs, profile, strongest])
    })
}
