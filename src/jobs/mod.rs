//! The kinds of job: for each, its request, the checks made at submission, and its work.
//!
//! Jobs are synchronous, and reach the store only through [`Catalog`] and [`Workspace`].

pub mod average;
pub mod coherence;
pub mod comparison;
pub mod contrast;
pub mod correction;
pub mod coupling;
pub mod cycle;
pub mod detection;
pub mod epoching;
pub mod fit;
pub mod import;
mod kind;
pub mod landmarks;
mod limits;
pub mod modulation;
pub mod prediction;
pub mod preparation;
pub mod simulation;
pub mod sources;
pub mod spectrogram;
pub mod spectrum;
pub mod timing;
mod workspace;

use crate::domain::{Error, Result, list_some};
pub use kind::{JobKind, Kind, Plan, parse_request};
pub use workspace::{
    Catalog, Dtype, FinishedJob, INSPECTION_BYTES, Inspection, Labels, Lineage, NewRecording, Workspace,
};

/// Every kind of job. The routes, their OpenAPI text, batches and the worker's dispatch all come from this table.
pub const KINDS: &[Kind] = &[
    Kind::of::<fit::Fit>(),
    Kind::of::<prediction::Prediction>(),
    Kind::of::<simulation::Simulation>(),
    Kind::of::<comparison::Comparison>(),
    Kind::of::<spectrum::Spectrum>(),
    Kind::of::<spectrogram::Spectrogram>(),
    Kind::of::<coupling::Coupling>(),
    Kind::of::<coherence::Coherence>(),
    Kind::of::<modulation::Modulation>(),
    Kind::of::<cycle::Cycle>(),
    Kind::of::<detection::Detection>(),
    Kind::of::<timing::Timing>(),
    Kind::of::<contrast::Contrast>(),
    Kind::of::<landmarks::Landmarks>(),
    Kind::of::<average::Average>(),
    Kind::of::<correction::Correction>(),
    Kind::of::<preparation::Preparation>(),
    Kind::of::<epoching::Epoching>(),
    Kind::of::<import::Import>(),
];

pub fn find_kind(name: &str) -> Result<&'static Kind> {
    KINDS.iter().find(|kind| kind.name == name).ok_or_else(|| {
        Error::invalid(format!("kind is {name:?}; give one of {}", list_some(KINDS.iter().map(|kind| kind.name))))
    })
}
