//! A figure as plain marks in the units of its data. In JSON, a missing number is null.

mod axes;
mod marks;

use serde::Serialize;
use utoipa::ToSchema;

use super::options::View;
use crate::domain::{Error, Result};
pub use axes::{Axis, Scale, Tick, outer_edges, quantile, usual_limit};
pub use marks::{Anchor, Area, FADE_ERRORS, Image, Line, Mark, Points, Shape, Stack, Text, single};

#[derive(Default, Serialize, ToSchema)]
pub struct Figure {
    /// What its panels have in common, if there are several.
    pub title: Option<String>,
    /// What all of them take for granted.
    pub note: Option<String>,
    /// A name for its file, without the ending.
    pub name: String,
    /// Of a figure by position and time: how many shanks there are to show. Else 0.
    pub shanks: usize,
    /// If those lie in a plane, and so can be shown in both ways: which this is.
    #[schema(inline)]
    pub view: Option<View>,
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
    /// Whether a unit is as long on both axes.
    pub equal_scales: bool,
    /// The colours of its image.
    pub scale: Option<Scale>,
    /// From the back to the front, but texts stand before all else.
    pub marks: Vec<Mark>,
}

impl Figure {
    pub(super) fn of(rows: Vec<Vec<Panel>>) -> Self {
        Self { rows, ..Self::default() }
    }

    pub(super) fn row(panels: Vec<Panel>) -> Self {
        Self::of(vec![panels])
    }

    pub(super) fn panels(&mut self) -> impl Iterator<Item = &mut Panel> {
        self.rows.iter_mut().flatten()
    }

    /// A lone panel takes the title itself. A note that all panels have is said once.
    pub(super) fn titled(mut self, title: String) -> Self {
        let notes: Vec<_> = self.panels().map(|panel| panel.note.clone()).collect();
        if notes.len() == 1 {
            self.rows[0][0].title = title;
            return self;
        }
        if notes.iter().all(|note| *note == notes[0]) {
            self.note = notes[0].clone().or(self.note);
            self.panels().for_each(|panel| panel.note = None);
        }
        Self { title: Some(title), ..self }
    }

    pub(super) fn only(self, panel: Option<usize>) -> Result<Self> {
        let Some(panel) = panel else { return Ok(self) };
        let count = self.rows.iter().flatten().count();
        let refusal = || Error::invalid(format!("panel is {panel}, and there are {count}; give 0 to {}", count - 1));
        let mut panel = self.rows.into_iter().flatten().nth(panel).ok_or_else(refusal)?;
        panel.title = self.title.map_or(panel.title.clone(), |title| format!("{title}; {}", panel.title));
        panel.note = panel.note.or(self.note);
        Ok(Self { name: self.name, ..Self::row(vec![panel]) })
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
        Self { title: title.into(), note: None, weight: 1.0, x, y, equal_scales: false, scale: None, marks: Vec::new() }
    }

    pub(super) fn add(&mut self, mark: impl Into<Mark>) {
        self.marks.push(mark.into());
    }
}
