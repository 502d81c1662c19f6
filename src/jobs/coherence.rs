//! The `coherence` job: coherence, its imaginary part and wPLI between all positions of some sources.

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Source, Together, TrialMatching};
use super::{Catalog, JobKind, Labels, Plan, Workspace};
use crate::analysis::rhythms::{CrossSpectra, Estimator, Measure, Node, Signal, Tapered};
use crate::domain::{Code, Error, Result, Warning, list_some};

const USUAL_SEGMENT_MS: f64 = 1000.0;
/// Of one array.
const MAX_VALUES: usize = 16_000_000;
/// A share of a band's power in the evoked response that matters, unless ten times what chance gives is more.
const EVOKED_SHARE: f64 = 0.05;

pub const MEASURES: [(&str, Measure); 3] =
    [("coherence", Measure::Coherence), ("imaginary_coherence", Measure::Imaginary), ("wpli", Measure::Wpli)];

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CoherenceRequest {
    /// With the same sample times. Each position of each is a node.
    pub sources: Vec<Source>,
    /// NW, from 1 to 50, which gives 2 NW − 1 tapers. The default is 2.
    pub time_bandwidth: Option<f64>,
    /// Only the frequencies from the first up to but not including the second. The default is all.
    pub range_hz: Option<[f64; 2]>,
    /// Within that range. The default is those of delta, theta, alpha, beta and gamma that hold a frequency.
    pub bands_hz: Option<Vec<[f64; 2]>>,
    /// Cut the trials into segments of this length, and take those as trials that depend on each other. One continuous
    /// trial is cut unasked, into segments of 1,000 ms.
    pub segment_ms: Option<f64>,
    /// The share of uncoupled pairs that exceed a level. The default is 0.05.
    pub alpha: Option<f64>,
    pub match_trials: Option<TrialMatching>,
}

/// Its arrays are `frequencies_hz`, and by (node, node, frequency) `coherence` (the magnitude, not its square),
/// `imaginary_coherence` (positive when the first node leads) and `wpli`. `band_coherence` and so on are by (node, node,
/// band). Each has its level under no coupling in `coherence_level`, `band_coherence_level` and so on.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CoherenceOutcome {
    pub nodes: Vec<Node>,
    /// The trials used, by their numbers in the first source's upload, or the segments counted from 0.
    pub trials: Vec<usize>,
    /// Null unless the trials are segments of ongoing activity. `segment_starts_ms` then says where each was cut.
    pub segment_ms: Option<f64>,
    /// The independent sums behind the levels: the trials, or runs of consecutive segments.
    pub blocks: usize,
    pub tapers: usize,
    /// How far to each side of a frequency the tapers reach.
    pub half_bandwidth_hz: f64,
    pub bands_hz: Vec<[f64; 2]>,
    pub alpha: f64,
}

/// A request checked against its sources.
struct Prepared {
    together: Together,
    signals: Vec<Signal>,
    estimator: Estimator,
    bins: std::ops::Range<usize>,
    outcome: CoherenceOutcome,
}

impl Prepared {
    fn new(request: &CoherenceRequest, catalog: &dyn Catalog) -> Result<Self> {
        let (alpha, time_bandwidth) = (request.alpha.unwrap_or(0.05), request.time_bandwidth.unwrap_or(2.0));
        // A level is a quantile at 1 − alpha / 2, which rounds to 1 for a far smaller alpha.
        if !(1e-9..=0.5).contains(&alpha) {
            return Err(Error::invalid(format!("alpha is {alpha:e}; give 1e-9 to 0.5, such as 0.01")));
        }
        let together = Together::listed(&request.sources, request.match_trials.unwrap_or_default(), catalog)?;
        let together = together.segmented(request.segment_ms, USUAL_SEGMENT_MS)?;
        together.require_same_samples()?;
        let (time, nodes) = (together.sources[0].signal.time, together.nodes(&request.sources));
        if nodes.len() < 2 {
            return Err(Error::new(
                Code::TooLittleData,
                "coherence needs at least 2 nodes, and there is 1; add positions or sources",
            ));
        }
        let estimator = Estimator::multitaper(time.sampling_rate_hz, time.samples, time_bandwidth)?;
        let bins =
            request.range_hz.map_or(Ok(0..estimator.bins()), |range| estimator.require_bins("range_hz", range))?;
        let bands_hz = estimator
            .bands_hz(request.bands_hz.as_deref(), request.range_hz.unwrap_or([0.0, 0.5 * time.sampling_rate_hz]))?;
        let is_outside =
            |band: &&[f64; 2]| estimator.bins_in(**band).start < bins.start || estimator.bins_in(**band).end > bins.end;
        if let Some([from, to]) = bands_hz.iter().find(is_outside) {
            return Err(Error::invalid(format!(
                "bands_hz has [{from}, {to}], which is not within range_hz; widen that, or leave it out"
            )));
        }
        let columns = bins.len() + bands_hz.len();
        if nodes.len().pow(2).saturating_mul(columns) > MAX_VALUES {
            let detail = format!(
                "{0} × {0} nodes × {columns} frequencies and bands are past the limit of {MAX_VALUES} values; use at most {1} nodes, or a range_hz \
                 that spans under {2:.0} Hz",
                nodes.len(),
                (MAX_VALUES / columns).isqrt(),
                (MAX_VALUES / nodes.len().pow(2)).saturating_sub(bands_hz.len() + 1) as f64 * estimator.step_hz()
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        together.verify()?;
        let outcome = CoherenceOutcome {
            nodes,
            trials: together.trials.clone(),
            segment_ms: together.segment_ms(),
            blocks: together.blocks().count,
            tapers: estimator.tapers(),
            half_bandwidth_hz: time_bandwidth * estimator.step_hz(),
            bands_hz,
            alpha,
        };
        Ok(Self { signals: together.signals().cloned().collect(), together, estimator, bins, outcome })
    }

    fn tapered(&self) -> Tapered<'_> {
        let within = |band: &[f64; 2]| {
            let bins = self.estimator.bins_in(*band);
            bins.start - self.bins.start..bins.end - self.bins.start
        };
        let bands = self.outcome.bands_hz.iter().map(within).collect();
        Tapered {
            signals: &self.signals,
            estimator: self.estimator,
            bins: self.bins.clone(),
            bands,
            blocks: self.together.blocks(),
        }
    }

    fn require_power(&self, spectra: &CrossSpectra) -> Result<()> {
        let mut totals = spectra.power.sum_axis(Axis(1)).into_iter();
        for (place, source) in self.together.sources.iter().enumerate() {
            if let Some(row) = totals.by_ref().take(source.indices.len()).position(|total| !total.powi(2).is_normal()) {
                return Err(self.together.flat(place, row, "is flat, or of an extreme size, so it has no coherence"));
            }
        }
        Ok(())
    }

    /// Two nodes whose evoked responses hold shares a and b of a band's power have a coherence of up to √(ab) from those alone.
    fn evoked_warning(&self, spectra: &CrossSpectra) -> Option<Warning> {
        let notable = EVOKED_SHARE.max(10.0 / self.outcome.trials.len() as f64).min(0.9);
        let bands = self.outcome.bands_hz.iter().zip(spectra.evoked_shares.columns());
        let evoked: Vec<_> =
            bands.filter(|(_, shares)| shares.iter().filter(|&&share| share > notable).count() > 1).collect();
        let detail = format!(
            "the trials share a response at {} Hz, which makes nodes coherent without any coupling, and the levels do not allow for it; to study \
             ongoing activity set select.subtract_evoked in the source or its prediction, one condition at a time",
            list_some(evoked.iter().map(|([from, to], _)| format!("{from} to {to}")))
        );
        (!evoked.is_empty() && self.outcome.segment_ms.is_none()).then(|| Warning::new("evoked_response", detail))
    }

    /// Stores `row` of each node by frequency as `name`, and by band as `band_name`.
    fn put(&self, name: &str, row: impl Fn(usize) -> Array2<f64> + Sync, workspace: &dyn Workspace) -> Result<()> {
        let (nodes, bins) = (self.outcome.nodes.len(), self.bins.len());
        let create = |name: &str, last: &str, length: usize| {
            workspace.create_traces(
                name,
                Labels { axes: &["node", "other_node", last], unit: "1" },
                [nodes, nodes, length],
            )
        };
        let (by_frequency, by_band) =
            (create(name, "frequency", bins)?, create(&format!("band_{name}"), "band", self.outcome.bands_hz.len())?);
        (0..nodes).into_par_iter().try_for_each(|node| {
            let values = row(node).insert_axis(Axis(0));
            by_frequency.write([node, 0, 0], values.slice(s![.., .., ..bins]))?;
            by_band.write([node, 0, 0], values.slice(s![.., .., bins..]))
        })
    }
}

pub struct Coherence;

impl JobKind for Coherence {
    const NAME: &str = "coherence";
    const ROUTE: &str = "/v1/coherences";
    const SUMMARY: &str = "Measure coherence, its imaginary part and wPLI between positions, by frequency and band";
    type Request = CoherenceRequest;
    type Outcome = CoherenceOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let (nodes, columns) = (prepared.outcome.nodes.len(), prepared.bins.len() + prepared.outcome.bands_hz.len());
        Ok(Plan {
            memory_bytes: prepared.tapered().memory_bytes() + prepared.together.held_bytes() + 3000 * nodes as u64,
            stored_bytes: 8 * (2 * MEASURES.len() * nodes * nodes * columns) as u64,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (prepared, progress) = (Prepared::new(request, workspace)?, workspace.progress());
        prepared.together.warn(progress);
        let spectra = prepared.tapered().run(progress)?;
        prepared.require_power(&spectra)?;
        progress.warn_all(prepared.evoked_warning(&spectra));
        workspace.put(
            "frequencies_hz",
            &["frequency"],
            "Hz",
            &prepared.estimator.frequencies_hz().slice(s![prepared.bins.clone()]),
        )?;
        prepared.together.put_segment_starts(workspace)?;
        for (name, measure) in MEASURES {
            prepared.put(name, |node| spectra.measure(measure, node), workspace)?;
            prepared.put(
                &format!("{name}_level"),
                |node| spectra.level(measure, node, prepared.outcome.alpha),
                workspace,
            )?;
        }
        Ok(prepared.outcome)
    }
}
