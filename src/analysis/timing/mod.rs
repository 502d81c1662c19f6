//! The components of an evoked CSD, and how early or late each comes on single trials.

mod average;
mod line;
mod pooled;
mod relations;
mod segmentation;
mod shifts;
mod task;
mod templates;

pub use line::Line;
pub use pooled::{DENSITY_POINTS, Pooled};
pub use relations::{ShiftCorrelation, ShiftLag};
pub use segmentation::SegmentationOptions;
pub use task::{Task, Timed};
