//! A figure as SVG, and that as PNG or PDF.

mod canvas;
mod fonts;
mod heading;
mod marks;
mod page;
mod pdf;
mod raster;
mod rows;
mod ticks;

use self::canvas::{Canvas, Style, wrapped};
use self::page::Page;
pub use self::page::Size;
use super::scene::Figure;
use crate::domain::Result;

const MARGIN_PX: f64 = 10.0;

impl Figure {
    pub fn svg(&self, size: Size) -> Result<String> {
        let page = size.page(self);
        self.draw(page).map(|canvas| canvas.finish(page))
    }

    pub fn png(&self, size: Size) -> Result<Vec<u8>> {
        let page = size.page(self);
        raster::png_of_tree(&self.tree(page)?, page)
    }

    pub fn pdf(&self, size: Size) -> Result<Vec<u8>> {
        let page = size.page(self);
        pdf::of_tree(&self.tree(page)?, page)
    }

    /// In px, with its text set.
    fn tree(&self, page: Page) -> Result<resvg::usvg::Tree> {
        fonts::typeset(&self.draw(page)?.finish(Page { is_printed: false, ..page }))
    }

    fn draw(&self, page: Page) -> Result<Canvas> {
        let (mut canvas, mut top) = (Canvas::default(), 0.0);
        for (text, style) in [(&self.title, Style::Title), (&self.note, Style::Note)] {
            for line in text.iter().flat_map(|text| wrapped(text, style, page.width_px - 2.0 * MARGIN_PX)) {
                top += style.line_px();
                canvas.line([MARGIN_PX, top], &line, style);
            }
        }
        top += if top > 0.0 { 6.0 } else { 0.0 };
        let height = (page.height_px - top) / self.rows.len() as f64;
        for (row, panels) in self.rows.iter().enumerate() {
            let top = top + row as f64 * height;
            rows::draw(&mut canvas, panels, page.width_px, [top, top + height])?;
        }
        Ok(canvas)
    }
}
