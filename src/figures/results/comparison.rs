//! How well each candidate predicts channels that it was not shown.

use crate::analysis::comparison::Yardstick;
use crate::domain::Result;
use crate::figures::FigureOptions;
use crate::figures::numbers::rounded;
use crate::figures::palette::{GREY, series};
use crate::figures::scene::{Anchor, Axis, Figure, Line, Panel, Points, Text};
use crate::jobs::Catalog;
use crate::jobs::comparison::Comparison;

pub fn figure(catalog: &dyn Catalog, id: &str, _: &FigureOptions) -> Result<Figure> {
    let (_, result) = catalog.finished::<Comparison>("the job", id)?;
    let candidates =
        result.candidates.iter().enumerate().map(|(nth, score)| (&*score.name, score.relative_error, series(nth)));
    let yardsticks = result.yardsticks.iter().map(|score| match score.name {
        Yardstick::Linear => ("straight lines", score.relative_error, GREY),
        Yardstick::CubicSpline => ("cubic spline", score.relative_error, GREY),
    });
    let scores: Vec<_> = candidates.chain(yardsticks).collect();
    let x = Axis::rising("RMS error (% of the signal)", scores.iter().map(|score| 115.0 * score.1));
    let names = scores.iter().enumerate().map(|(row, score)| (row as f64, score.0.to_owned()));
    let y = Axis::new("", [scores.len() as f64 - 0.5, -0.5]).with_ticks(names);
    let mut overall = Panel::new("Error on hidden channels", x, y);
    for (row, (name, error, colour)) in scores.into_iter().enumerate() {
        let (percent, row) = (100.0 * error, row as f64);
        overall.add(Line::new([0.0, percent], [row; 2], colour));
        overall.add(Points::new([(percent, row, format!("{name}: {}%", rounded(percent)))], colour, 11.0));
        overall.add(Text::new(percent + overall.x.at(0.03), row, rounded(percent), Anchor::Left));
    }

    let (channels, errors_uv) = (catalog.list(id, "held_out_channels")?, catalog.matrix(id, "rms_error_uv")?);
    let (x, y) = (Axis::around("Channel", channels.clone()), Axis::rising("RMS error (µV)", errors_uv.iter().copied()));
    let mut by_channel = Panel::new("By channel", x, y);
    for (nth, (score, errors_uv)) in result.candidates.iter().zip(errors_uv.outer_iter()).enumerate() {
        by_channel.add(Line::new(channels.clone(), errors_uv.to_vec(), series(nth)).named(&score.name));
    }
    Ok(Figure::row(vec![overall, by_channel]))
}
