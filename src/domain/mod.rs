//! Plain, checked data. Input is checked where it becomes one of these types.

mod advice;
mod description;
mod error;
mod frame;
mod model;
mod placement;
mod positions;
mod probe;
mod progress;
mod recording;
mod selected;
mod selection;
mod shank;
mod text;
mod time_axis;
mod traces;
mod track;
mod units;

pub use advice::{Action, Question, Remedy};
pub use description::{Changes, Description};
pub use error::{
    Code, Error, Finding, Result, Warning, if_present, list_some, require_finite, require_positive, require_within,
};
pub use frame::{Frame, NARROW_UM};
pub use model::{
    BandSpec, BinSpec, ComponentSpec, Family, ForwardKind, Kernel, ModelSpec, NoiseRule, NoiseSpec, NuisanceKind,
    NuisanceSpec, Parameter, PriorSpec, Reference, ShapeSpec, SpectrumSpec,
};
pub use placement::{MAX_POSITIONS, Placement};
pub use positions::{Position, position_list, position_matrix, range, ranges, typical_spacing_um};
pub use probe::{Layer, MAX_CHANNELS, Probe, ProbeSpec, require_few_channels};
pub use progress::{Monitor, Progress};
pub use recording::{Origin, Recording, USUAL_SDS_UV};
pub use selected::Selected;
pub use selection::Selection;
pub use shank::{DepthAxis, Shank};
pub use text::{MAX_LABEL_BYTES, MAX_NAME_BYTES, printable, require_conditions, require_few_conditions, require_short};
pub use time_axis::{LATEST_START_MS, TimeAxis, parse_window};
pub use traces::{Cut, Cuts, TraceSink, Traces, blocks, spans};
pub use units::{CSD_UNIT, LFP_UNIT};
