//! What a template is, and what it is given.

use crate::domain::{Probe, Result, TimeAxis};

/// A CSD made of Gaussian sources, with the recording that it is made for when the request says no more.
pub struct Template {
    pub name: &'static str,
    /// Each gives one recording.
    pub probes: fn() -> Result<Vec<Probe>>,
    /// Whether a probe of the user's is refused.
    pub own_probes_only: bool,
    pub trials: usize,
    pub samples: usize,
    pub sampling_rate_hz: f64,
    pub start_ms: f64,
    /// Of the white noise, in µV².
    pub noise_variance: f64,
    /// The labels that its trials take in turn, if any.
    pub conditions: &'static [&'static str],
    /// The sources of one trial.
    pub sources: fn(&Scene, usize) -> Result<Vec<Source>>,
}

/// What a template is asked to fill.
pub struct Scene<'a> {
    pub probes: &'a [Probe],
    pub time: TimeAxis,
    pub trials: usize,
    pub seed: u64,
}

/// A Gaussian of current near one probe, which the others do not see.
pub struct Source {
    pub probe: usize,
    /// Along the probe's own line, plane or space.
    pub centre_um: Vec<f64>,
    pub sd_um: f64,
    /// The CSD at the centre in µA/mm³, for each sample.
    pub peak: Vec<f64>,
}
