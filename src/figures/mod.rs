//! Results as figures. A result becomes a [`Figure`] of plain marks, which is drawn here as SVG, PNG or PDF, and by the
//! dashboard as live plots. Every call blocks.

mod draw;
mod finishing;
mod levels;
mod maps;
mod numbers;
mod options;
mod palette;
mod plane;
mod results;
mod scene;
mod section;
mod window;

pub use draw::Size;
pub use options::FigureOptions;
pub use results::{of_job, of_recording};
pub use scene::Figure;
