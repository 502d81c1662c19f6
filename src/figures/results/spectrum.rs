//! Power by frequency and by depth.

use ndarray::{ArrayView2, Axis as Along, s};

use crate::domain::{LFP_UNIT, Layer, Result, if_present};
use crate::figures::FigureOptions;
use crate::figures::numbers::{self, rounded};
use crate::figures::palette::{GREY, series};
use crate::figures::scene::{Area, Axis, Figure, Image, Line, Panel, Scale, outer_edges};
use crate::figures::section::{Section, add_layers};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::spectrum::{Spectrum, SpectrumOutcome};

/// As many as there are colours.
const MAX_CURVES: usize = 7;
/// Frequencies are shown up to here, or to the top of the highest band.
const USUAL_TOP_HZ: f64 = 100.0;
/// The span of the colour scale at most.
const RANGE_DB: f64 = 50.0;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Spectrum>("the job", id)?;
    let positions_um = catalog.matrix(id, "positions_um")?;
    let section = Section::new(positions_um.view(), options)?;
    let layers = section.layers(request.source.recording(catalog)?.as_ref(), positions_um.view(), &result.layers);
    let frequencies_hz = catalog.list(id, "frequencies_hz")?;
    let top_hz = result.bands_hz.iter().fold(USUAL_TOP_HZ.max(8.0 * frequencies_hz[1]), |top, band| top.max(band[1]));
    let shown_hz = [0.5 * frequencies_hz[1], top_hz + 0.5 * frequencies_hz[1]];
    let bins = Window::over(&frequencies_hz, Some(shown_hz))?;
    let power = section.image(&bins, &*catalog.traces(id, "power")?)?;
    let x = Axis::new("Frequency (Hz)", outer_edges(&bins.times_ms));

    let curves = by_layer(&result, &section, &layers, &x, &bins.times_ms, power.view());
    let mut image =
        Panel { weight: 1.2, note: result.assumption.clone(), ..Panel::new("Power by depth", x, section.axis()) };
    let decibels = power.mapv(|power| (10.0 * power.log10()).clamp(-999.0, 999.0));
    let most = decibels.fold(-999.0, |most: f64, level| most.max(*level));
    let least = decibels.fold(most - 1.0, |least, level| least.min(*level)).max(most - RANGE_DB);
    image.scale = Some(Scale { range: [least, most], ..Scale::sequential("Power (dB)", 0.0) });
    image.add(Image::new(bins.times_ms, section.depths_um.clone(), decibels.view(), false));
    add_layers(&mut image, &layers, true);
    let figure = Figure::row(vec![curves, image, bands(catalog, id, &result, &section, &layers)?]);
    let title = section.name().map(|name| format!("Spectra of {name} of {}", section.shank.count()));
    Ok(Figure { title, shanks: section.shank.count(), ..figure })
}

fn by_layer(
    result: &SpectrumOutcome,
    section: &Section,
    layers: &[Layer],
    x: &Axis,
    frequencies_hz: &[f64],
    power: ArrayView2<f64>,
) -> Panel {
    let whole = [Layer { name: "mean over depth".into(), from_um: f64::NEG_INFINITY, to_um: f64::INFINITY }];
    let curve = |layer: &Layer| {
        let is_in = |row: &usize| layer.holds(section.depths_um[*row]) && !section.rows[*row].is_empty();
        let rows: Vec<usize> = (0..section.rows.len()).filter(is_in).collect();
        Some((layer.name.clone(), power.select(Along(0), &rows).mean_axis(Along(0))?.to_vec()))
    };
    let curves: Vec<_> =
        if (1..=MAX_CURVES).contains(&layers.len()) { layers } else { &whole }.iter().filter_map(curve).collect();
    let powers: Vec<f64> = curves.iter().flat_map(|(_, curve)| curve.iter().copied()).collect();
    let (signal, unit) = if result.unit == LFP_UNIT { ("LFP", "µV²/Hz") } else { ("CSD", "(µA/mm³)²/Hz") };
    let y = Axis::logarithmic(format!("Power ({unit})"), &powers);
    let x = Axis { log: true, ..Axis::new(&x.label, [0.9 * frequencies_hz[0], x.range[1]]) };
    let peak = result.peak.map_or(String::new(), |peak| format!(", peak at {} Hz", rounded(peak.frequency_hz)));
    let mut panel = Panel::new(format!("{signal} spectrum{peak}"), x, y);
    result.peak.inspect(|peak| panel.add(Line::guide([peak.frequency_hz; 2], panel.y.range, GREY)));
    for (nth, (name, curve)) in curves.into_iter().enumerate() {
        panel.add(Line::new(frequencies_hz, curve, series(nth)).named(name));
    }
    panel
}

fn bands(
    catalog: &dyn Catalog,
    id: &str,
    result: &SpectrumOutcome,
    section: &Section,
    layers: &[Layer],
) -> Result<Panel> {
    let power = section.gather(catalog.matrix(id, "band_power")?.view());
    let errors = if_present(catalog.matrix(id, "band_power_se"))?.map(|errors| section.gather(errors.view()));
    let cut = if result.bands_hz.len() > MAX_CURVES { format!(", first {MAX_CURVES} bands") } else { String::new() };
    let title = format!("Band power{}{cut}", if errors.is_some() { " ± SE" } else { "" });
    let mut panel = Panel::new(title, Axis::new("Share of the strongest depth", [0.0, 1.1]), section.axis());
    add_layers(&mut panel, layers, false);
    for (band, edges_hz) in result.bands_hz.iter().enumerate().take(MAX_CURVES) {
        let strongest = power.column(band).fold(0.0, |most: f64, power| most.max(*power));
        let shares = &power.column(band) / strongest;
        if let Some(errors) = errors.as_ref().map(|errors| &errors.column(band) / strongest) {
            let x = (&shares - &errors).into_iter().chain((&shares + &errors).slice_move(s![..;-1])).collect();
            let y = section.depths_um.iter().chain(section.depths_um.iter().rev()).copied().collect();
            panel.add(Area { x, y, colour: series(band) });
        }
        let name = numbers::band(*edges_hz);
        panel.add(Line::new(shares.to_vec(), section.depths_um.clone(), series(band)).named(name));
    }
    Ok(panel)
}
