//! A figure as plain marks in the units of its data. In JSON, a missing number is null.

mod axes;
mod marks;

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::{Error, Result};
pub use axes::{Axis, Scale, Tick, outer_edges, quantile, usual_limit};
pub use marks::{Anchor, Area, FADE_ERRORS, Image, Line, Mark, Points, Shape, Stack, Text, single};

#[derive(Serialize, ToSchema)]
pub struct Figure {
    /// Rows of panels, from the top.
    pub rows: Vec<Vec<Panel>>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = FigurePanel)]
pub struct Panel {
    pub title: String,
    /// A line under the title, on what the numbers take for granted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// Its share of the row's width.
    pub weight: f64,
    pub x: Axis,
    pub y: Axis,
    /// The colours of its image.
    pub scale: Option<Scale>,
    /// From the back to the front, but texts stand before all else.
    pub marks: Vec<Mark>,
}

impl Figure {
    pub(super) fn row(panels: Vec<Panel>) -> Self {
        Self { rows: vec![panels] }
    }

    pub(super) fn grid(panels: Vec<Panel>, in_a_row: usize) -> Self {
        let (rows, mut panels) = (panels.len().div_ceil(in_a_row), panels.into_iter());
        Self { rows: (0..rows).map(|_| panels.by_ref().take(in_a_row).collect()).collect() }
    }

    pub(super) fn only(self, panel: Option<usize>) -> Result<Self> {
        let Some(panel) = panel else { return Ok(self) };
        let count = self.rows.iter().flatten().count();
        let refusal = || Error::invalid(format!("panel is {panel}, and there are {count}; give 0 to {}", count - 1));
        self.rows.into_iter().flatten().nth(panel).map(|panel| Self::row(vec![panel])).ok_or_else(refusal)
    }

    /// Takes out the large arrays. Each is named by its row, panel and mark, and its field, as in `0.1.0.values`.
    pub fn take_arrays(&mut self) -> Vec<(String, Vec<f32>)> {
        let mut taken = Vec::new();
        for (row, panels) in self.rows.iter_mut().enumerate() {
            for (column, panel) in panels.iter_mut().enumerate() {
                for (place, mark) in panel.marks.iter_mut().enumerate() {
                    let mut take = |field, values| taken.push((format!("{row}.{column}.{place}.{field}"), values));
                    match mark {
                        Mark::Image(Image { values, errors, .. }) => {
                            take("values", std::mem::take(values));
                            take("errors", std::mem::take(errors));
                        }
                        Mark::Stack(Stack { values, .. }) => take("values", std::mem::take(values)),
                        _ => {}
                    }
                }
            }
        }
        taken
    }
}

impl Panel {
    pub(super) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), note: None, weight: 1.0, x, y, scale: None, marks: Vec::new() }
    }

    pub(super) fn add(&mut self, mark: impl Into<Mark>) {
        self.marks.push(mark.into());
    }
}
