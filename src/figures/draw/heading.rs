//! What stands above a plot: its title, its note and its legend.

use super::canvas::{Canvas, Style, text_width, wrapped};
use super::marks::swatch;
use crate::figures::palette::INK;
use crate::figures::scene::{Anchor, Mark, Panel};

const LEGEND_LINE_PX: f64 = 17.0;

pub struct Heading<'a> {
    lines: Vec<(String, Style)>,
    /// Lines of named marks, each with its offset.
    legend: Vec<Vec<(f64, &'a str, &'a Mark)>>,
}

impl<'a> Heading<'a> {
    pub fn new(panel: &'a Panel, width: f64) -> Self {
        let lines = |text: &str, style| wrapped(text, style, width).into_iter().map(move |line| (line, style));
        let lines =
            lines(&panel.title, Style::Title).chain(lines(panel.note.as_deref().unwrap_or_default(), Style::Note));
        let (mut legend, mut offset) = (Vec::<Vec<_>>::new(), f64::INFINITY);
        for mark in &panel.marks {
            let name = match mark {
                Mark::Line(line) => line.name.as_deref(),
                Mark::Points(points) => points.name.as_deref(),
                _ => None,
            };
            let Some(name) = name else { continue };
            let needed = 36.0 + text_width(name);
            if offset + needed > width + 12.0 {
                legend.push(Vec::new());
                offset = 0.0;
            }
            if let Some(line) = legend.last_mut() {
                line.push((offset, name, mark));
            }
            offset += needed;
        }
        Self { lines: lines.collect(), legend }
    }

    pub fn height(&self) -> f64 {
        self.lines.iter().map(|(_, style)| style.line_px()).sum::<f64>() + LEGEND_LINE_PX * self.legend.len() as f64
    }

    /// From its top left corner.
    pub fn draw(&self, canvas: &mut Canvas, [left, mut y]: [f64; 2]) {
        for (line, style) in &self.lines {
            y += style.line_px();
            canvas.line([left, y], line, *style);
        }
        for entries in &self.legend {
            y += LEGEND_LINE_PX;
            for &(offset, name, mark) in entries {
                swatch(canvas, mark, [left + offset, y]);
                canvas.text([left + offset + 24.0, y], name, Anchor::Left, INK);
            }
        }
    }
}
