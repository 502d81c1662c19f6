//! SVG elements, in pixels from the top left.

use super::page::Page;
use crate::figures::palette::{Colour, INK, QUIET};
use crate::figures::scene::{Anchor, Axis, Shape};

const LETTER_PX: f64 = 6.4;
/// From the middle of a line of text to its baseline.
const BASELINE_PX: f64 = 4.2;
/// Renderers lose precision on points far outside the page.
const FARTHEST_PX: f64 = 1e6;

/// A fair guess, since the reader's fonts are unknown.
pub fn text_width(text: &str) -> f64 {
    LETTER_PX * text.chars().count() as f64
}

/// Of the lines above a plot.
#[derive(Clone, Copy)]
pub enum Style {
    Title,
    Note,
}

impl Style {
    pub fn line_px(self) -> f64 {
        [17.0, 14.0][self as usize]
    }

    fn letter_px(self) -> f64 {
        [7.0, 5.3][self as usize]
    }
}

/// In lines that fit a width. What would need more than a few is cut short.
pub fn wrapped(text: &str, style: Style, width: f64) -> Vec<String> {
    const MOST_LINES: usize = 4;
    let (letters, mut lines) = (((width / style.letter_px()) as usize).max(4), Vec::<String>::new());
    for word in text.split(' ').filter(|word| !word.is_empty()) {
        let is_full = lines.len() == MOST_LINES;
        match lines.last_mut().filter(|line| is_full || line.chars().count() + word.chars().count() < letters) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(word.into()),
        }
    }
    lines.iter().map(|line| shortened(line, letters)).collect()
}

/// Text as XML content. What XML cannot hold is replaced.
fn escaped(text: &str) -> String {
    let legal =
        |letter: char| if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') { ' ' } else { letter };
    shortened(text, 500)
        .chars()
        .map(legal)
        .collect::<String>()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn shortened(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most.saturating_sub(1)).chain(['…']).collect(),
        None => text.into(),
    }
}

/// The part of the page that a panel's axes span.
pub struct Plot<'a> {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
    pub x: &'a Axis,
    pub y: &'a Axis,
}

impl Plot<'_> {
    pub fn width(&self) -> f64 {
        self.right - self.left
    }

    pub fn height(&self) -> f64 {
        self.bottom - self.top
    }

    pub fn place(&self, x: f64, y: f64) -> [f64; 2] {
        let share = |axis: &Axis, value: f64| {
            let [from, to, at] = [axis.range[0], axis.range[1], value].map(|x| if axis.log { x.ln() } else { x });
            (at - from) / (to - from)
        };
        [self.left + self.width() * share(self.x, x), self.bottom - self.height() * share(self.y, y)]
    }

    /// Shrinks it from the right or the bottom until a unit is as long on both axes.
    pub fn make_scales_equal(&mut self) {
        let [across, up] = [self.x, self.y].map(|axis| (axis.range[1] - axis.range[0]).abs());
        let px_per_unit = (self.width() / across).min(self.height() / up);
        self.right = self.left + (px_per_unit * across).max(1.0);
        self.bottom = self.top + (px_per_unit * up).max(1.0);
    }

    /// The attributes of an element that fills it.
    pub fn bounds(&self) -> String {
        bounds([self.left, self.top, self.right, self.bottom])
    }
}

fn bounds([left, top, right, bottom]: [f64; 4]) -> String {
    format!(r#"x="{left:.2}" y="{top:.2}" width="{:.2}" height="{:.2}""#, right - left, bottom - top)
}

fn path(points: impl IntoIterator<Item = [f64; 2]>) -> String {
    let mut joined = false;
    let step = |point: [f64; 2]| {
        let [x, y] = point.map(|at| at.clamp(-FARTHEST_PX, FARTHEST_PX));
        let command = if std::mem::replace(&mut joined, !(x + y).is_nan()) { 'L' } else { 'M' };
        if joined { format!("{command}{x:.2} {y:.2}") } else { String::new() }
    };
    points.into_iter().map(step).collect()
}

#[derive(Default)]
pub struct Canvas {
    svg: String,
    definitions: usize,
}

impl Canvas {
    pub fn finish(self, page: Page) -> String {
        let Page { width_px: width, height_px: height, .. } = page;
        let side =
            |px: f64| if page.is_printed { format!("{}mm", (px * page.mm_per_px()) as f32) } else { px.to_string() };
        let spaces = r#"xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink""#;
        let size = format!(r#"width="{}" height="{}" viewBox="0 0 {width} {height}""#, side(width), side(height));
        let style = r#"font-family="Helvetica, Arial, sans-serif" font-size="12" stroke-linejoin="round""#;
        let paper = format!(r#"<rect width="{width}" height="{height}" fill="white"/>"#);
        format!("<svg {spaces} {size} {style}>\n{paper}{}\n</svg>\n", self.svg)
    }

    pub fn push(&mut self, element: String) {
        self.svg.extend(["\n", &element]);
    }

    fn new_id(&mut self) -> String {
        self.definitions += 1;
        format!("d{}", self.definitions)
    }

    pub fn clipped<T>(&mut self, plot: &Plot, draw: impl FnOnce(&mut Self) -> T) -> T {
        let id = self.new_id();
        self.push(format!(r#"<clipPath id="{id}"><rect {}/></clipPath><g clip-path="url(#{id})">"#, plot.bounds()));
        let drawn = draw(self);
        self.push("</g>".into());
        drawn
    }

    pub fn stroke(&mut self, points: impl IntoIterator<Item = [f64; 2]>, colour: Colour, width: f64, dashed: bool) {
        let (path, dashes) = (path(points), if dashed { r#" stroke-dasharray="5 4""# } else { "" });
        self.push(format!(r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.2}"{dashes}/>"#));
    }

    pub fn tint(&mut self, points: impl IntoIterator<Item = [f64; 2]>, colour: Colour) {
        let finite = points.into_iter().filter(|[x, y]| !(x + y).is_nan());
        self.push(format!(r#"<path d="{}" fill="{colour}" fill-opacity="0.25"/>"#, path(finite)));
    }

    pub fn dot(&mut self, [x, y]: [f64; 2], shape: Shape, size: f64, colour: Colour) {
        let (half, rounding) = (0.5 * size, if matches!(shape, Shape::Circle) { 0.5 * size } else { 0.0 });
        let bounds = bounds([x - half, y - half, x + half, y + half]);
        self.push(format!(r#"<rect {bounds} rx="{rounding}" fill="{colour}"/>"#));
    }

    /// A bar whose colours run upward.
    pub fn gradient(&mut self, corners: [f64; 4], colours: &[Colour]) {
        let stop = |(nth, colour)| {
            format!(r#"<stop offset="{:.4}" stop-color="{colour}"/>"#, nth as f64 / (colours.len() - 1) as f64)
        };
        let (id, stops) = (self.new_id(), colours.iter().enumerate().map(stop).collect::<String>());
        self.push(format!(r#"<linearGradient id="{id}" x1="0" y1="1" x2="0" y2="0">{stops}</linearGradient>"#));
        self.push(format!(r#"<rect {} fill="url(#{id})"/>"#, bounds(corners)));
    }

    fn write(&mut self, [x, y]: [f64; 2], text: &str, attributes: &str) {
        if !text.is_empty() {
            self.push(format!(r#"<text x="{x:.2}" y="{:.2}" {attributes}>{}</text>"#, y + BASELINE_PX, escaped(text)));
        }
    }

    /// `at` is level with the middle of the text.
    pub fn text(&mut self, at: [f64; 2], text: &str, anchor: Anchor, colour: Colour) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        self.write(at, text, &format!(r#"text-anchor="{anchor}" fill="{colour}""#));
    }

    /// A pale patch for the same text to stand on.
    pub fn backing(&mut self, [x, y]: [f64; 2], text: &str, anchor: Anchor) {
        let width = text_width(text);
        let left = x - 0.5 * width * f64::from(anchor as u8);
        let bounds = bounds([left - 2.0, y - 8.0, left + width + 2.0, y + 8.0]);
        self.push(format!(r#"<rect {bounds} rx="2" fill="white" fill-opacity="0.85"/>"#));
    }

    /// Centred, and read from the bottom up.
    pub fn upright(&mut self, [x, y]: [f64; 2], text: &str) {
        self.write(
            [x, y],
            text,
            &format!(r#"text-anchor="middle" fill="{INK}" transform="rotate(-90 {x:.2} {y:.2})""#),
        );
    }

    /// One of the lines above a plot.
    pub fn line(&mut self, at: [f64; 2], text: &str, style: Style) {
        match style {
            Style::Title => self.write(at, text, &format!(r#"font-size="13" font-weight="bold" fill="{INK}""#)),
            Style::Note => self.write(at, text, &format!(r#"font-size="10.5" fill="{QUIET}""#)),
        }
    }
}
