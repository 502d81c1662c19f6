//! How large a figure is.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::domain::{Error, Result, require_within};
use crate::figures::scene::Figure;

const SIDES_PX: std::ops::RangeInclusive<u32> = 200..=3000;
const SIDES_MM: std::ops::RangeInclusive<f64> = 40.0..=300.0;
pub const MM_PER_PT: f64 = 25.4 / 72.0;
/// Text of 12 px is then 7 points high, which journals ask for.
const MM_PER_PX: f64 = MM_PER_PT * 7.0 / 12.0;
/// As on a screen.
const MM_PER_SCREEN_PX: f64 = 25.4 / 96.0;
const PRINT_DOTS_PER_MM: f64 = 600.0 / 25.4;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Size {
    /// From 200 to 3,000. A PNG has twice as many pixels each way.
    width_px: Option<u32>,
    /// From 200 to 3,000.
    height_px: Option<u32>,
    /// In place of pixels, from 40 to 300, such as 89 for one column of a journal. Text is then 7 points high, and a
    /// PNG has 600 dots to the inch.
    width_mm: Option<f64>,
    /// From 40 to 300.
    height_mm: Option<f64>,
}

/// A figure is laid out in px, whatever it is printed at.
#[derive(Clone, Copy)]
pub struct Page {
    pub width_px: f64,
    pub height_px: f64,
    pub is_printed: bool,
}

impl Size {
    pub fn check(self) -> Result<Self> {
        for (name, side) in [("width_px", self.width_px), ("height_px", self.height_px)] {
            side.map(|side| require_within(name, side, SIDES_PX)).transpose()?;
        }
        for (name, side) in [("width_mm", self.width_mm), ("height_mm", self.height_mm)] {
            side.map(|side| require_within(name, side, SIDES_MM)).transpose()?;
        }
        if self.width_px.or(self.height_px).is_some() && self.width_mm.or(self.height_mm).is_some() {
            return Err(Error::invalid(
                "the size is in both units; give width_px and height_px, or width_mm and height_mm",
            ));
        }
        Ok(self)
    }

    pub(super) fn page(self, figure: &Figure) -> Page {
        let is_printed = self.width_mm.or(self.height_mm).is_some();
        let most_px = if is_printed { SIDES_MM.end() / MM_PER_PX } else { f64::from(*SIDES_PX.end()) };
        let given = |px: Option<u32>, mm: Option<f64>| px.map(f64::from).or(mm.map(|mm| mm / MM_PER_PX));
        let widest = figure.rows.iter().map(Vec::len).max().unwrap_or(1) as f64;
        let usual_px = 360.0 + 360.0 * widest.min(3.0) + 120.0 * (widest - 3.0).max(0.0);
        let width_px = given(self.width_px, self.width_mm).unwrap_or(usual_px.min(most_px));
        let squeeze = if is_printed { (width_px / usual_px).clamp(0.75, 1.0) } else { 1.0 };
        let heading_px = if figure.title.is_some() { 40.0 } else { 0.0 };
        let height_px = (heading_px + squeeze * (100.0 + 360.0 * figure.rows.len() as f64)).round().min(most_px);
        Page { width_px, height_px: given(self.height_px, self.height_mm).unwrap_or(height_px), is_printed }
    }
}

impl Page {
    pub fn mm_per_px(self) -> f64 {
        if self.is_printed { MM_PER_PX } else { MM_PER_SCREEN_PX }
    }

    /// Of a PNG.
    pub fn dots_per_px(self) -> f64 {
        if self.is_printed { PRINT_DOTS_PER_MM * MM_PER_PX } else { 2.0 }
    }
}
