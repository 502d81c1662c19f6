//! What a coupling job is asked for.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::rhythms::torus::TorusOptions;
use crate::jobs::sources::{Source, TrialMatching};

/// Give `sources` and `band_hz`, or `phases_rad`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct CouplingRequest {
    pub sources: Option<Vec<Source>>,
    /// The edges of the band-pass, such as [8, 12].
    pub band_hz: Option<[f64; 2]>,
    /// The times of the arrays and of the slices. Left out, the arrays span the trial, with one slice in its middle.
    pub times_ms: Option<Vec<f64>>,
    /// Cut the trials into segments of this length, and take those as trials that depend on each other. One continuous
    /// trial is cut unasked, into segments of four times `filter_edge_ms`. `times_ms` count from a segment's start.
    pub segment_ms: Option<f64>,
    pub match_trials: Option<TrialMatching>,
    /// Phases found elsewhere, as (trial, node).
    pub phases_rad: Option<Vec<Vec<f64>>>,
    /// With `phases_rad`: the group of each node.
    pub groups: Option<Vec<String>>,
    /// With `phases_rad`: the layer of each node.
    pub layers: Option<Vec<String>>,
    /// Left out, no torus graph is fitted. `{}` takes the defaults.
    pub torus_graph: Option<TorusOptions>,
}
