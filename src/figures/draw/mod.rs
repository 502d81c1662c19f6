//! A figure as SVG, and that as PNG.

mod canvas;
mod marks;
mod raster;
mod ticks;

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use self::canvas::{Canvas, Plot, text_width};
use super::palette::INK;
use super::scene::{Anchor, Axis, Figure, Mark, Panel, Scale, Tick};
use crate::domain::{Result, require_within};

const SIDES_PX: std::ops::RangeInclusive<u32> = 200..=3000;
const TICK_PX: f64 = 4.0;
const LINE_PX: f64 = 17.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Size {
    /// From 200 to 3,000. A PNG has twice as many pixels each way, for print.
    width_px: Option<u32>,
    /// From 200 to 3,000.
    height_px: Option<u32>,
}

impl Size {
    pub fn check(self) -> Result<Self> {
        for (name, side) in [("width_px", self.width_px), ("height_px", self.height_px)] {
            side.map(|side| require_within(name, side, SIDES_PX)).transpose()?;
        }
        Ok(self)
    }
}

impl Figure {
    pub fn svg(&self, size: Size) -> Result<String> {
        let widest = self.rows.iter().map(Vec::len).max().unwrap_or(1) as f64;
        let width = size.width_px.map_or((360.0 + 360.0 * widest).min(3000.0), f64::from);
        let height = size.height_px.map_or(100.0 + 360.0 * self.rows.len() as f64, f64::from);
        let mut canvas = Canvas::new(width, height);
        let row_height = height / self.rows.len() as f64;
        for (row, panels) in self.rows.iter().enumerate() {
            let (total, mut left) = (panels.iter().map(|panel| panel.weight).sum::<f64>(), 0.0);
            let share = |panel: &Panel| width * panel.weight / total;
            // The plots of a row start level, whatever their notes and legends take.
            let legend_lines = panels
                .iter()
                .map(|panel| note(panel, share(panel)).len() + legend(panel, share(panel)).len())
                .max()
                .unwrap_or(0);
            for panel in panels {
                let top = row as f64 * row_height;
                draw_panel(&mut canvas, panel, [left, top, left + share(panel), top + row_height], legend_lines)?;
                left += share(panel);
            }
        }
        Ok(canvas.finish())
    }

    pub fn png(&self, size: Size) -> Result<Vec<u8>> {
        raster::png_of_svg(&self.svg(size)?)
    }
}

/// The note in lines that fit a panel's width.
fn note(panel: &Panel, width: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in panel.note.iter().flat_map(|note| note.split(' ')) {
        match lines.last_mut().filter(|line| text_width(line) + text_width(word) < width - 80.0) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(word.into()),
        }
    }
    lines
}

/// The named marks in lines that fit a panel's width, each with its offset.
fn legend(panel: &Panel, width: f64) -> Vec<Vec<(f64, &str, &Mark)>> {
    let (mut lines, mut offset) = (Vec::<Vec<_>>::new(), f64::INFINITY);
    for mark in &panel.marks {
        let name = match mark {
            Mark::Line(line) => line.name.as_deref(),
            Mark::Points(points) => points.name.as_deref(),
            _ => None,
        };
        let Some(name) = name else { continue };
        let needed = 36.0 + text_width(name);
        if offset + needed > width - 70.0 {
            lines.push(Vec::new());
            offset = 0.0;
        }
        if let Some(line) = lines.last_mut() {
            line.push((offset, name, mark));
        }
        offset += needed;
    }
    lines
}

fn draw_panel(
    canvas: &mut Canvas,
    panel: &Panel,
    [left, top, right, bottom]: [f64; 4],
    legend_lines: usize,
) -> Result<()> {
    let y_ticks = ticks::of(&panel.y, (bottom - top) / 70.0);
    let widest = y_ticks.iter().map(|tick| text_width(&tick.text)).fold(0.0, f64::max).min(0.4 * (right - left));
    let plot_left = left + widest + if panel.y.label.is_empty() { 18.0 } else { 38.0 };
    let plot_top = top + 36.0 + LINE_PX * legend_lines as f64;
    let plot_right = (right - if panel.scale.is_some() { 96.0 } else { 18.0 }).max(plot_left + 10.0);
    let plot_bottom = (bottom - 50.0).max(plot_top + 10.0);
    let plot =
        Plot { left: plot_left, top: plot_top, right: plot_right, bottom: plot_bottom, x: &panel.x, y: &panel.y };
    canvas.title([plot.left, top + 18.0], &panel.title, right - plot.left);
    let note = note(panel, right - left);
    for (line, text) in note.iter().enumerate() {
        canvas.text([plot.left, top + 36.0 + LINE_PX * line as f64], text, Anchor::Left, INK);
    }
    for (line, entries) in (note.len()..).zip(legend(panel, right - left)) {
        for (offset, name, mark) in entries {
            let [x, y] = [plot.left + offset, top + 38.0 + LINE_PX * line as f64];
            marks::swatch(canvas, mark, [x, y]);
            canvas.text([x + 24.0, y], name, Anchor::Left, INK);
        }
    }
    let (texts, others): (Vec<_>, Vec<_>) = panel.marks.iter().partition(|mark| matches!(mark, Mark::Text(_)));
    canvas.clipped(&plot, |canvas| {
        others.iter().chain(&texts).try_for_each(|mark| marks::draw(canvas, &plot, panel, mark))
    })?;
    draw_axes(canvas, &plot, y_ticks, left);
    panel.scale.iter().for_each(|scale| draw_scale(canvas, &plot, scale));
    Ok(())
}

/// `left` is the edge of the panel, where the label of the upright axis stands.
fn draw_axes(canvas: &mut Canvas, plot: &Plot, y_ticks: Vec<Tick>, left: f64) {
    let x_ticks = ticks::of(plot.x, plot.width() / 60.0);
    let rule = |canvas: &mut Canvas, from, to| canvas.stroke([from, to], INK, 1.0, false);
    for (ticks, corner) in [(&x_ticks, [plot.right, plot.bottom]), (&y_ticks, [plot.left, plot.top])] {
        if !ticks.is_empty() {
            rule(canvas, [plot.left, plot.bottom], corner);
        }
    }
    for tick in x_ticks {
        let [x, _] = plot.place(tick.at, 1.0);
        rule(canvas, [x, plot.bottom], [x, plot.bottom + TICK_PX]);
        canvas.text([x, plot.bottom + 14.0], &tick.text, Anchor::Center, INK);
    }
    for tick in y_ticks {
        let [_, y] = plot.place(1.0, tick.at);
        rule(canvas, [plot.left - TICK_PX, y], [plot.left, y]);
        canvas.text([plot.left - 7.0, y], &tick.text, Anchor::Right, INK);
    }
    canvas.text([plot.left.midpoint(plot.right), plot.bottom + 34.0], &plot.x.label, Anchor::Center, INK);
    canvas.upright([left + 16.0, plot.top.midpoint(plot.bottom)], &plot.y.label);
}

fn draw_scale(canvas: &mut Canvas, plot: &Plot, scale: &Scale) {
    let inset = if scale.ends.is_some() { LINE_PX.min(0.25 * plot.height()) } else { 0.0 };
    let [left, top, right, bottom] = [plot.right + 14.0, plot.top + inset, plot.right + 27.0, plot.bottom - inset];
    canvas.gradient([left, top, right, bottom], &scale.colours);
    let axis = Axis::new("", scale.range);
    let mut widest: f64 = 0.0;
    for tick in ticks::of(&axis, (bottom - top) / 55.0) {
        let y = bottom + (top - bottom) * (tick.at - scale.range[0]) / (scale.range[1] - scale.range[0]);
        canvas.stroke([[right, y], [right + TICK_PX, y]], INK, 1.0, false);
        canvas.text([right + 7.0, y], &tick.text, Anchor::Left, INK);
        widest = widest.max(text_width(&tick.text));
    }
    canvas.upright([right + (widest + 19.0).min(60.0), top.midpoint(bottom)], &scale.label);
    for (text, y) in scale.ends.iter().flatten().zip([bottom + 12.0, top - 12.0]) {
        canvas.text([left - 4.0, y], text, Anchor::Left, INK);
    }
}
