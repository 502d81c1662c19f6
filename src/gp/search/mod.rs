//! What any fit needs: the task, samples of its data, restarts, and the report.

pub mod patch;
pub mod report;
pub mod restarts;
pub mod sampling;
pub mod task;
