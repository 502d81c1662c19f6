//! A row of panels. Neighbours that have one axis of depth, or one colour scale, show it once.

use super::canvas::{Canvas, Plot, text_width};
use super::heading::Heading;
use super::{marks, ticks};
use crate::domain::Result;
use crate::figures::palette::INK;
use crate::figures::scene::{Anchor, Axis, Mark, Panel, Scale, Tick};

const TICK_PX: f64 = 4.0;
/// The room for the word at each end of a colour scale.
const END_PX: f64 = 17.0;
/// Before a plot with no labels at its side, so that its first time clears the last one of its neighbour.
const BETWEEN_PX: f64 = 20.0;
const LEAST_PLOT_PX: f64 = 10.0;

/// What a panel has beside its plot.
struct Sides {
    y_ticks: Vec<Tick>,
    is_labelled: bool,
    has_bar: bool,
    left_px: f64,
    right_px: f64,
}

impl Sides {
    fn of(panels: &[Panel], place: usize, [width, height]: [f64; 2]) -> Self {
        let panel = &panels[place];
        let has_bar = |place: usize| {
            panels[place].scale.is_some() && panels.get(place + 1).is_none_or(|next| next.scale != panels[place].scale)
        };
        let is_alike = |before: &Panel| {
            (&before.y.label, before.y.range) == (&panel.y.label, panel.y.range) && !panel.y.label.is_empty()
        };
        let is_labelled = place == 0 || has_bar(place - 1) || !is_alike(&panels[place - 1]);
        let y_ticks = ticks::of(&panel.y, height / 70.0);
        let widest = y_ticks
            .iter()
            .map(|tick| text_width(&tick.text))
            .fold(0.0, f64::max)
            .min(0.4 * width / panels.len() as f64);
        let left_px =
            if is_labelled { widest + if panel.y.label.is_empty() { 18.0 } else { 38.0 } } else { BETWEEN_PX };
        let right_px = if has_bar(place) { 96.0 } else { 14.0 };
        Self { y_ticks, is_labelled, has_bar: has_bar(place), left_px, right_px }
    }
}

pub fn draw(canvas: &mut Canvas, panels: &[Panel], width: f64, [top, bottom]: [f64; 2]) -> Result<()> {
    let sides: Vec<Sides> = (0..panels.len()).map(|place| Sides::of(panels, place, [width, bottom - top])).collect();
    let room = width - sides.iter().map(|sides| sides.left_px + sides.right_px).sum::<f64>();
    let weights: f64 = panels.iter().map(|panel| panel.weight).sum();
    let widths: Vec<f64> = panels.iter().map(|panel| (room * panel.weight / weights).max(LEAST_PLOT_PX)).collect();
    let heading = |place: usize| Heading::new(&panels[place], widths[place] + sides[place].right_px - 8.0);
    let headings: Vec<Heading> = (0..panels.len()).map(heading).collect();
    // The plots of a row start level, whatever their titles, notes and legends take.
    let plot_top = top + headings.iter().map(Heading::height).fold(0.0, f64::max) + 14.0;
    let plot_bottom = (bottom - 50.0).max(plot_top + LEAST_PLOT_PX);
    let mut left = 0.0;
    for (place, panel) in panels.iter().enumerate() {
        let (sides, plot_left) = (&sides[place], left + sides[place].left_px);
        let mut plot = Plot {
            left: plot_left,
            top: plot_top,
            right: plot_left + widths[place],
            bottom: plot_bottom,
            x: &panel.x,
            y: &panel.y,
        };
        left = plot.right + sides.right_px;
        if panel.equal_scales {
            plot.make_scales_equal();
        }
        headings[place].draw(canvas, [plot.left, top]);
        let (texts, others): (Vec<_>, Vec<_>) = panel.marks.iter().partition(|mark| matches!(mark, Mark::Text(_)));
        canvas.clipped(&plot, |canvas| {
            others.iter().chain(&texts).try_for_each(|mark| marks::draw(canvas, &plot, panel, mark))
        })?;
        draw_axes(canvas, &plot, sides);
        panel.scale.iter().filter(|_| sides.has_bar).for_each(|scale| draw_scale(canvas, &plot, scale));
    }
    Ok(())
}

fn draw_axes(canvas: &mut Canvas, plot: &Plot, sides: &Sides) {
    let x_ticks = ticks::of(plot.x, plot.width() / 60.0);
    let rule = |canvas: &mut Canvas, from, to| canvas.stroke([from, to], INK, 1.0, false);
    for (ticks, corner) in [(&x_ticks, [plot.right, plot.bottom]), (&sides.y_ticks, [plot.left, plot.top])] {
        if !ticks.is_empty() {
            rule(canvas, [plot.left, plot.bottom], corner);
        }
    }
    // In a narrow plot, a number that would touch the one before is left off its tick.
    let mut free_from = f64::NEG_INFINITY;
    for tick in x_ticks {
        let ([x, _], half) = (plot.place(tick.at, 1.0), 0.5 * text_width(&tick.text));
        rule(canvas, [x, plot.bottom], [x, plot.bottom + TICK_PX]);
        if x - half >= free_from || plot.x.ticks.is_some() {
            canvas.text([x, plot.bottom + 14.0], &tick.text, Anchor::Center, INK);
            free_from = x + half + 3.0;
        }
    }
    canvas.text([plot.left.midpoint(plot.right), plot.bottom + 34.0], &plot.x.label, Anchor::Center, INK);
    for tick in &sides.y_ticks {
        let [_, y] = plot.place(1.0, tick.at);
        rule(canvas, [plot.left - TICK_PX, y], [plot.left, y]);
        if sides.is_labelled {
            canvas.text([plot.left - 7.0, y], &tick.text, Anchor::Right, INK);
        }
    }
    if sides.is_labelled {
        canvas.upright([plot.left - sides.left_px + 16.0, plot.top.midpoint(plot.bottom)], &plot.y.label);
    }
}

fn draw_scale(canvas: &mut Canvas, plot: &Plot, scale: &Scale) {
    let inset = if scale.ends.is_some() { END_PX.min(0.25 * plot.height()) } else { 0.0 };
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
