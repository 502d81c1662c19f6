//! What a panel holds.

use ndarray::ArrayView2;
use serde::Serialize;
use utoipa::ToSchema;

use crate::figures::palette::{self, Colour};

/// A value this many errors from zero is outside its 95% interval.
pub const FADE_ERRORS: f64 = 1.96;

#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = FigureMark)]
pub enum Mark {
    Image(Image),
    Stack(Stack),
    Line(Line),
    Area(Area),
    Points(Points),
    Text(Text),
}

/// Values at the centres of cells. `x` and `y` ascend, and `values` has a row for each `y`.
#[derive(Serialize, ToSchema)]
#[schema(as = FigureImage)]
pub struct Image {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub values: Vec<f32>,
    /// Empty, or the standard error of each value. What is within 1.96 of them from zero is faded.
    pub errors: Vec<f32>,
    /// Whether to interpolate between the centres.
    pub smooth: bool,
}

/// Traces, each drawn at its baseline plus `gain` times its row of `values`.
#[derive(Serialize, ToSchema)]
#[schema(as = FigureStack)]
pub struct Stack {
    pub x: Vec<f64>,
    pub baselines: Vec<f64>,
    pub gain: f64,
    pub values: Vec<f32>,
    pub colour: Colour,
}

/// It is broken wherever a number is missing.
#[derive(Serialize, ToSchema)]
#[schema(as = FigureLine)]
pub struct Line {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub colour: Colour,
    pub width: f64,
    pub dashed: bool,
    /// For the legend.
    pub name: Option<String>,
}

/// A translucent polygon.
#[derive(Serialize, ToSchema)]
#[schema(as = FigureArea)]
pub struct Area {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub colour: Colour,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = FigureShape)]
pub enum Shape {
    Circle,
    Square,
}

#[derive(Serialize, ToSchema)]
#[schema(as = FigurePoints)]
pub struct Points {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// What to say of each on hover.
    pub notes: Vec<String>,
    pub colour: Colour,
    pub shape: Shape,
    /// Across, in pixels. Points of no size only carry their notes.
    pub size: f64,
    /// For the legend.
    pub name: Option<String>,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = FigureAnchor)]
pub enum Anchor {
    Left,
    Center,
    Right,
}

#[derive(Serialize, ToSchema)]
#[schema(as = FigureText)]
pub struct Text {
    pub x: f64,
    pub y: f64,
    pub text: String,
    pub anchor: Anchor,
    pub colour: Colour,
    /// Whether it has a pale backing, to be read over other marks.
    pub backed: bool,
}

macro_rules! marks {
    ($($kind:ident),*) => {$(
        impl From<$kind> for Mark {
            fn from(mark: $kind) -> Self {
                Self::$kind(mark)
            }
        }
    )*};
}

marks!(Image, Stack, Line, Area, Points, Text);

impl Image {
    /// With no errors.
    pub fn new(x: Vec<f64>, y: Vec<f64>, values: ArrayView2<f64>, smooth: bool) -> Self {
        Self { x, y, values: single(values), errors: Vec::new(), smooth }
    }
}

impl Line {
    pub fn new(x: impl Into<Vec<f64>>, y: impl Into<Vec<f64>>, colour: Colour) -> Self {
        Self { x: x.into(), y: y.into(), colour, width: 1.8, dashed: false, name: None }
    }

    /// A thin dashed line to read others against.
    pub fn guide(x: [f64; 2], y: [f64; 2], colour: Colour) -> Self {
        Self { width: 1.0, dashed: true, ..Self::new(x, y, colour) }
    }

    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

impl Points {
    /// From each point's x, y and note.
    pub fn new(points: impl IntoIterator<Item = (f64, f64, String)>, colour: Colour, size: f64) -> Self {
        let (x, y, notes) = points.into_iter().collect();
        Self { x, y, notes, colour, shape: Shape::Circle, size, name: None }
    }
}

impl Text {
    pub fn new(x: f64, y: f64, text: impl Into<String>, anchor: Anchor) -> Self {
        Self { x, y, text: text.into(), anchor, colour: palette::INK, backed: true }
    }
}

/// Row by row, in the precision that images and stacks hold.
pub fn single(values: ArrayView2<f64>) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}
