//! Coherence and its relatives by frequency, and between all nodes in one band.

use ndarray::{Array1, Array2, Axis as Along, Ix3};

use super::nodes::{matrix, refresh_layers};
use crate::analysis::rhythms::group_pairs;
use crate::domain::{Error, Result, Traces, list_some};
use crate::figures::FigureOptions;
use crate::figures::numbers::{band, rounded, units};
use crate::figures::palette::{GREY, PALE, series};
use crate::figures::scene::{Area, Axis, Figure, Line, Panel, Scale, outer_edges, usual_limit};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::coherence::{Coherence, CoherenceOutcome};

const MAX_CURVES: usize = 6;
/// Without `range_hz`, frequencies are shown up to here, or to the top of the highest band.
const USUAL_TOP_HZ: f64 = 100.0;
/// The array and the title of each measure, and the label of its mean over pairs.
const MEASURES: [[&str; 3]; 3] = [
    ["coherence", "Coherence", "Mean over pairs"],
    ["imaginary_coherence", "Imaginary coherence", "Mean magnitude over pairs"],
    ["wpli", "wPLI", "Mean over pairs"],
];

/// Pairs of nodes, with the name of their curve.
type Sets = Vec<(String, Vec<[usize; 2]>)>;

pub fn figure(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (request, mut result) = catalog.finished::<Coherence>("the job", id)?;
    refresh_layers(&mut result.nodes, &request.sources, catalog)?;
    let mut sets = group_pairs(&result.nodes);
    sets.sort_by_key(|([a, b], _)| a == b);
    let name = |[a, b]: [String; 2]| if a == b { format!("within {a}") } else { format!("{a}–{b}") };
    let sets: Sets = sets.into_iter().take(MAX_CURVES).map(|(groups, pairs)| (name(groups), pairs)).collect();

    let frequencies_hz = catalog.list(id, "frequencies_hz")?;
    let top_hz =
        result.bands_hz.iter().fold(USUAL_TOP_HZ.max(8.0 * result.half_bandwidth_hz), |top, band| top.max(band[1]));
    let bins = Window::over(&frequencies_hz, Some(request.range_hz.unwrap_or([0.0, top_hz])))?;
    let by_band =
        |name: &str| catalog.array(id, &format!("band_{name}"))?.into_dimensionality::<Ix3>().map_err(Error::internal);
    let shown = match options.frequency_hz {
        Some(hz) => result.bands_hz.iter().position(|band| (band[0]..band[1]).contains(&hz)).ok_or_else(|| {
            let bands = list_some(result.bands_hz.iter().copied().map(band));
            Error::invalid(format!("frequency_hz is {hz}, and the bands are {bands}; give a frequency in one of them"))
        })?,
        None => {
            let excess = by_band("coherence")? - by_band("coherence_level")?;
            let of_band = |band: &usize| sets[0].1.iter().map(|&[i, j]| excess[[i, j, *band]].max(0.0)).sum::<f64>();
            (0..result.bands_hz.len()).max_by(|a, b| of_band(a).total_cmp(&of_band(b))).unwrap_or(0)
        }
    };

    let mut rows = vec![Vec::new(), Vec::new()];
    for [name, title, label] in MEASURES {
        let level = format!("{name}_level");
        let [curves, levels] = [name, &level].map(|name| means(&*catalog.traces(id, name)?, &bins, &sets));
        rows[0].push(by_frequency([title, label], &bins, &sets, [curves?, levels?], &result, shown));
        let (mut values, levels) =
            (by_band(name)?.index_axis_move(Along(2), shown), by_band(&level)?.index_axis_move(Along(2), shown));
        values.diag_mut().fill(f64::NAN);
        let scale = match name {
            "imaginary_coherence" => Scale::diverging(title, usual_limit(values.view()), ["row lags", "row leads"]),
            _ => Scale::sequential(title, 1.0),
        };
        let title = format!("{title}, {}", band(result.bands_hz[shown]));
        rows[1].push(matrix(
            title,
            "Faded where under the level",
            &result.nodes,
            values.view(),
            Some(levels.view()),
            scale,
        ));
    }
    let (over, width_hz) = (units(result.trials.len(), result.segment_ms), rounded(result.half_bandwidth_hz));
    let is_smoothed = request.sources.iter().any(|source| source.prediction_id.is_some());
    Ok(Figure {
        title: Some(format!("Coherence of {} nodes over {over}, smoothed by ±{width_hz} Hz", result.nodes.len())),
        note: is_smoothed
            .then(|| "Neighbouring positions of an estimate are coherent because they are smoothed together".into()),
        ..Figure::of(rows)
    })
}

/// (set, frequency): the mean magnitude of a (node, node, frequency) array over each set of pairs.
fn means(array: &dyn Traces, bins: &Window, sets: &Sets) -> Result<Array2<f64>> {
    let mut sums = Array2::zeros((sets.len(), bins.times_ms.len()));
    for node in 0..array.shape()[0] {
        let row = bins.read(array, node..node + 1)?.abs();
        for (mut sum, (_, pairs)) in sums.outer_iter_mut().zip(sets) {
            pairs.iter().filter(|pair| pair[0] == node).for_each(|pair| sum += &row.row(pair[1]));
        }
    }
    Ok(sums / Array1::from_iter(sets.iter().map(|(_, pairs)| pairs.len() as f64)).insert_axis(Along(1)))
}

/// The level is that of the first set.
fn by_frequency(
    [title, label]: [&str; 2],
    bins: &Window,
    sets: &Sets,
    [curves, levels]: [Array2<f64>; 2],
    result: &CoherenceOutcome,
    band: usize,
) -> Panel {
    let y = Axis::rising(label, curves.iter().chain(levels.row(0)).copied());
    let mut panel = Panel::new(title, Axis::new("Frequency (Hz)", outer_edges(&bins.times_ms)), y);
    let ([from, to], top) = (result.bands_hz[band], panel.y.range[1]);
    panel.add(Area { x: vec![from, to, to, from], y: vec![0.0, 0.0, top, top], colour: PALE });
    for (nth, ((name, _), curve)) in sets.iter().zip(curves.outer_iter()).enumerate() {
        panel.add(Line::new(bins.times_ms.clone(), curve.to_vec(), series(nth)).named(name));
    }
    let level = Line { width: 1.0, dashed: true, ..Line::new(bins.times_ms.clone(), levels.row(0).to_vec(), GREY) };
    panel.add(level.named(format!("a pair's level, p = {}", rounded(result.alpha))));
    panel
}
