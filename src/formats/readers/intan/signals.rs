//! What is read of an Intan recording, however its files are laid out.

use std::sync::Arc;

use crate::domain::Traces;

/// Each as (1, channel, time).
pub struct Signals {
    /// Other columns may follow the amplifiers.
    pub amplifiers: Arc<dyn Traces>,
    /// The count that stands for 0 V.
    pub zero: f64,
    pub sample_numbers: Option<Arc<dyn Traces>>,
    /// The line that the request names, and the bits of it that show that it is high.
    pub line: Option<(Arc<dyn Traces>, u16)>,
}
