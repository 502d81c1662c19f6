//! Total power, induced power and phase locking, by frequency and by depth.

use ndarray::{Array2, Axis as Along};

use super::time_frequency::{EDGE_NOTE, Volume};
use crate::domain::{LFP_UNIT, Result};
use crate::figures::FigureOptions;
use crate::figures::numbers::{time, units};
use crate::figures::scene::{Figure, Scale, quantile, usual_limit};
use crate::figures::section::{Section, signal_in};
use crate::jobs::Catalog;
use crate::jobs::spectrogram::Spectrogram;

/// The span of the scale of absolute power at most.
const RANGE_DB: f64 = 50.0;
const TITLES: [&str; 3] = ["Total power", "Induced power", "Phase locking"];

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, result) = catalog.finished::<Spectrogram>("the job", id)?;
    let positions_um = catalog.matrix(id, "positions_um")?;
    let section = Section::new(positions_um.view(), options)?;
    let layers = section.layers(request.source.recording(catalog)?.as_ref(), positions_um.view(), &result.layers);
    let (volume, is_change) = (Volume::new(catalog, id, section, layers, options)?, request.baseline_ms.is_some());
    let arrays = if is_change {
        ["power_db", "induced_power_db", "phase_locking"]
    } else {
        ["power", "induced_power", "phase_locking"]
    };
    let shown = if result.trials > 1 { &arrays[..] } else { &arrays[..1] };
    let arrays = shown.iter().map(|name| catalog.traces(id, name)).collect::<Result<Vec<_>>>()?;

    let means = arrays.iter().map(|array| volume.mean(array)).collect::<Result<Vec<_>>>()?;
    let frequency = volume.frequency(options, volume.peak_hz(means[0].abs().view()))?;
    let depths = arrays.iter().map(|array| volume.at(array, frequency)).collect::<Result<Vec<_>>>()?;
    // The maps are the total power, and with several trials the induced power and the phase locking.
    let row = |mut maps: Vec<Array2<f64>>, at| {
        let powers = maps.len().min(2);
        if !is_change {
            for map in &mut maps[..powers] {
                map.mapv_inplace(|power| (10.0 * power.log10()).clamp(-999.0, 999.0));
            }
        }
        let clear: Vec<Array2<f64>> = maps.iter().map(|map| volume.clear(map.view(), at)).collect();
        let mut scales = vec![power_scale(&clear[..powers], is_change, &result.unit, options.limit); powers];
        scales.extend(clear.get(powers).map(|locking| locking_scale(locking, result.chance_phase_locking)));
        let panel = |(place, scale): (usize, Scale)| match at {
            None => volume.by_frequency(TITLES[place], maps[place].view(), scale, frequency),
            Some(_) => volume.by_depth(TITLES[place], maps[place].view(), scale, frequency, place == 0),
        };
        scales.into_iter().enumerate().map(panel).collect()
    };
    let rows = vec![row(means, None), row(depths, Some(frequency))];
    let baseline =
        request.baseline_ms.map_or(String::new(), |[from, to]| format!(", against {} to {}", time(from), time(to)));
    let title = format!(
        "{} spectrogram of {}{baseline}{}",
        signal_in(&result.unit).0,
        units(result.trials, None),
        volume.section.aside()
    );
    let note = [EDGE_NOTE.to_owned()]
        .into_iter()
        .chain(result.assumption.filter(|_| !is_change))
        .collect::<Vec<_>>()
        .join(". ");
    Ok(Figure { title: Some(title), note: Some(note), shanks: volume.section.shank.count(), ..Figure::of(rows) })
}

/// It reaches well past chance, so that noise does not look like locking.
fn locking_scale(locking: &Array2<f64>, chance: f64) -> Scale {
    Scale::sequential("Phase locking", usual_limit(locking.view()).max(3.0 * chance).min(1.0))
}

/// One for all these maps in dB. A `limit` is the end of a change, or else the top of the power.
fn power_scale(maps: &[Array2<f64>], is_change: bool, unit: &str, limit: Option<f64>) -> Scale {
    let all = ndarray::Array1::from_iter(maps.iter().flatten().copied()).insert_axis(Along(0));
    if is_change {
        return Scale::diverging("Change (dB)", limit.unwrap_or_else(|| usual_limit(all.view())), ["less", "more"]);
    }
    let top = limit.unwrap_or_else(|| quantile(all.iter().copied(), 1.0));
    let bottom = quantile(all.iter().copied(), 0.005).clamp(top - RANGE_DB, top - 1.0);
    let label = if unit == LFP_UNIT { "Power (dB re 1 µV²)" } else { "Power (dB re 1 µA²/mm⁶)" };
    Scale { range: [bottom, top], ..Scale::sequential(label, 0.0) }
}
