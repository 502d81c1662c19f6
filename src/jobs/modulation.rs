//! The `modulation` job: how the phase of a slow rhythm at each position modulates the amplitude of a fast one at each other.

use std::collections::BTreeMap;

use ndarray::Array1;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Site, Source, Together, TrialMatching};
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::rhythms::{self, Band, PHASE_BINS, Surrogates, bin_centres_rad};
use crate::domain::{Action, Code, Error, Result, Warning, require_within};
use crate::numerics::statistics::rayleigh_p_value;

const MAX_PAIRS: usize = 400 * 400;
/// Samples are skipped down to this rate, but to no fewer than `PER_CYCLE` in a cycle of the phase.
const ENOUGH_HZ: f64 = 1000.0;
const PER_CYCLE: f64 = 40.0;
/// A locking that is warned of. Its p-value allows for the many times and positions.
const EVOKED_LOCKING: f64 = 0.3;
const EVOKED_P_VALUE: f64 = 1e-6;
const CAVEAT: &str = "A rhythm with sharp edges gives this coupling by its shape alone, and so does a response whose size or time varies \
                      from trial to trial";

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ModulationRequest {
    /// Its positions give the phases.
    pub source: Source,
    /// Its positions give the amplitudes. The default is `source`.
    pub amplitude_source: Option<Source>,
    /// Such as [6, 10].
    pub phase_band_hz: [f64; 2],
    /// Above the phase's band, and wider than twice the middle of that.
    pub amplitude_band_hz: [f64; 2],
    /// Of each trial. The default is all that the filters' edges leave.
    pub window_ms: Option<[f64; 2]>,
    /// From 20 to 10,000. The default is 200.
    pub surrogates: Option<usize>,
    #[serde(default)]
    pub seed: u64,
    pub match_trials: Option<TrialMatching>,
}

/// How surrogates part the amplitude from the phase.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SurrogateKind {
    /// It is taken from another trial of the same condition, at the same times.
    ShuffledTrials,
    /// In a continuous recording, it is shifted in time by any lag.
    ShiftedTime,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ModulatedPair {
    pub phase: Site,
    pub amplitude: Site,
    pub modulation_index: f64,
    pub chance_index: f64,
    pub corrected_p_value: f64,
    pub preferred_phase_rad: f64,
}

/// Its arrays by (phase position, position) are `modulation_index`, `chance_index` (the surrogates' mean), `p_value`,
/// `corrected_p_value` (for all pairs together) and `preferred_phase_rad`. `amplitude_by_phase` has a third axis, at
/// `phases_rad`, where 0 is the crest. The others are `phase_positions_um` and `positions_um`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ModulationOutcome {
    /// The pair whose index is furthest above chance, among those with the least corrected p-value.
    pub strongest: ModulatedPair,
    /// What a p-value does not say.
    pub caveat: String,
    /// How many trials were used, or segments of a continuous recording.
    pub trials: usize,
    /// Null for trials.
    pub segment_ms: Option<f64>,
    /// The first and the last time that was used of each.
    pub window_ms: [f64; 2],
    pub surrogates: usize,
    pub surrogate_kind: SurrogateKind,
    /// Of the amplitude: `uV` or `uA/mm^3`.
    pub unit: String,
    /// For a CSD, what its size takes for granted.
    pub assumption: Option<String>,
    /// For each position of the phase, its channel in the recording or its number in the prediction.
    pub phase_positions: Vec<usize>,
    /// The same of the amplitude.
    pub positions: Vec<usize>,
    pub layers: Vec<Option<String>>,
}

/// A request checked against its sources, which are that of the phase and that of the amplitude.
struct Prepared {
    together: Together,
    phase: Band,
    amplitude: Band,
    times_ms: Vec<f64>,
    surrogates: Surrogates,
    count: usize,
}

impl ModulationRequest {
    /// An amplitude that follows a phase at f has side bands f away, and a band without them shows no coupling.
    fn require_room_for_side_bands(&self) -> Result<()> {
        let ([slow_from, slow_to], [from, to]) = (self.phase_band_hz, self.amplitude_band_hz);
        if from > slow_to && to - from > slow_from + slow_to {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "amplitude_band_hz is [{from}, {to}]; to follow a phase at {} Hz it must start above {slow_to} Hz and be over {} Hz wide",
            slow_from.midpoint(slow_to),
            slow_from + slow_to
        )))
    }

    fn bands(&self, together: &Together) -> Result<[Band; 2]> {
        Ok([
            Band::new("phase_band_hz", together.sources[0].signal.clone(), self.phase_band_hz)?,
            Band::new("amplitude_band_hz", together.sources[1].signal.clone(), self.amplitude_band_hz)?,
        ])
    }

    fn prepare(&self, catalog: &dyn Catalog) -> Result<Prepared> {
        let count = require_within("surrogates", self.surrogates.unwrap_or(200), 20..=10_000)?;
        let sources = [&self.source, self.amplitude_source.as_ref().unwrap_or(&self.source)];
        let together =
            Together::pair(["source", "amplitude_source"], sources, self.match_trials.unwrap_or_default(), catalog)?;
        let [phase, _] = self.bands(&together)?;
        self.require_room_for_side_bands()?;
        let [phases, amplitudes] = [0, 1].map(|source| together.sources[source].indices.len());
        if phases * amplitudes > MAX_PAIRS {
            let detail = format!(
                "{phases} × {amplitudes} positions are past the limit of {MAX_PAIRS} pairs; pick fewer with positions or depth_um"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let (together, window_ms) = together.tiled(&phase, self.window_ms)?;
        let [phase, amplitude] = self.bands(&together)?;
        let time = amplitude.signal().time;
        let (of_phase, of_amplitude) =
            (phase.samples_within(time, window_ms)?, amplitude.samples_within(time, window_ms)?);
        let step = (time.sampling_rate_hz / ENOUGH_HZ.max(PER_CYCLE * self.phase_band_hz[1])).max(1.0) as usize;
        let samples = of_phase.filter(|sample| of_amplitude.contains(sample)).step_by(step);
        let times_ms: Vec<f64> = samples.map(|sample| time.time_ms(sample)).collect();
        if times_ms.is_empty() {
            return Err(Error::new(
                Code::EmptySelection,
                "the sources share no time clear of their filters' edges; check start_ms and select.window_ms",
            ));
        }
        together.verify()?;
        let mut sets: BTreeMap<Option<&String>, Vec<usize>> = BTreeMap::new();
        for trial in 0..together.trials.len() {
            sets.entry(together.conditions.as_ref().map(|labels| &labels[trial])).or_default().push(trial);
        }
        let surrogates = if together.segments.is_some() {
            Surrogates::Shifted
        } else {
            Surrogates::Shuffled(sets.into_values().collect())
        };
        Ok(Prepared { together, phase, amplitude, times_ms, surrogates, count })
    }
}

impl Prepared {
    fn work(&self, seed: u64) -> rhythms::Modulation<'_> {
        let Self { phase, amplitude, times_ms, surrogates, count, .. } = self;
        rhythms::Modulation { phase, amplitude, times_ms, surrogates, count: *count, seed }
    }

    /// Shuffling allows for a response that is the same in every trial, and real ones vary.
    fn evoked_warning(&self, locking: &Array1<f64>) -> Option<Warning> {
        let trials = self.together.trials.len() as f64;
        let is_locked = |locking: f64| locking > EVOKED_LOCKING && rayleigh_p_value(locking, trials) < EVOKED_P_VALUE;
        let locked: Vec<f64> = self
            .times_ms
            .iter()
            .zip(locking)
            .filter(|(_, locking)| is_locked(**locking))
            .map(|(time_ms, _)| *time_ms)
            .collect();
        let detail = format!(
            "the phase is locked to the trial from {:.0} to {:.0} ms. The surrogates allow for a response that is always the same, but one \
             whose time or size varies passes as coupling; to rule that out, give a window_ms without it",
            locked.first().filter(|_| self.together.segments.is_none())?,
            locked.last()?
        );
        Some(
            Warning::new("evoked_response", detail)
                .offering([Action::Run.asking("Use another window", &["window_ms"])]),
        )
    }

    fn few_trials_warning(&self) -> Option<Warning> {
        let Surrogates::Shuffled(sets) = &self.surrogates else { return None };
        let arrangements: f64 = sets.iter().flat_map(|set| 1..=set.len()).map(|factor| factor as f64).product();
        let detail = format!(
            "the trials can be shuffled within their conditions in only {arrangements} ways, so even strong coupling cannot be shown; use more \
             trials of each condition"
        );
        (arrangements < 100.0).then(|| Warning::new("too_few_to_test", detail))
    }
}

pub struct Modulation;

impl JobKind for Modulation {
    const NAME: &str = "modulation";
    const ROUTE: &str = "/v1/modulations";
    const SUMMARY: &str = "Measure phase-amplitude coupling across depth and between probes";
    type Request = ModulationRequest;
    type Outcome = ModulationOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = request.prepare(catalog)?;
        Ok(Plan {
            memory_bytes: prepared.work(request.seed).memory_bytes() + prepared.together.held_bytes(),
            stored_bytes: 8 * ((PHASE_BINS + 5) * prepared.phase.shape()[1] * prepared.amplitude.shape()[1]) as u64,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (prepared, progress) = (request.prepare(workspace)?, workspace.progress());
        let (together, window_ms) =
            (&prepared.together, [prepared.times_ms[0], prepared.times_ms[prepared.times_ms.len() - 1]]);
        together.warn(progress);
        let edge = prepared.phase.edge_warning("window_ms", &window_ms);
        progress.warn_all(edge.into_iter().chain(prepared.few_trials_warning()));
        let flat =
            |source, row| together.flat(source, row, "is flat, or of an extreme size, so it has no phase or amplitude");
        let found = prepared.work(request.seed).run(flat, progress)?;

        progress.warn_all(prepared.evoked_warning(&found.locking));
        let (of_phase, of_amplitude, preferred_rad) =
            (&together.sources[0], &together.sources[1], found.preferred_phase_rad());
        let put = |name: &str, unit: &str, values| workspace.put(name, &["phase_position", "position"], unit, values);
        put("modulation_index", "1", &found.index)?;
        put("chance_index", "1", &found.chance_index)?;
        put("p_value", "1", &found.p_value)?;
        put("corrected_p_value", "1", &found.corrected_p_value)?;
        put("preferred_phase_rad", "rad", &preferred_rad)?;
        workspace.put(
            "amplitude_by_phase",
            &["phase_position", "position", "phase"],
            of_amplitude.unit,
            &found.amplitudes,
        )?;
        workspace.put("phases_rad", &["phase"], "rad", &bin_centres_rad(PHASE_BINS))?;
        workspace.put_positions("positions_um", &of_amplitude.positions_um)?;
        workspace.put("phase_positions_um", &["phase_position", "coordinate"], "um", &of_phase.positions_um)?;

        let weakness =
            |pair: (usize, usize)| (found.corrected_p_value[pair], found.chance_index[pair] - found.index[pair]);
        let pair = ndarray::indices(found.index.dim())
            .into_iter()
            .fold((0, 0), |best, pair| if weakness(pair) < weakness(best) { pair } else { best });
        Ok(ModulationOutcome {
            strongest: ModulatedPair {
                phase: of_phase.site(pair.0),
                amplitude: of_amplitude.site(pair.1),
                modulation_index: found.index[pair],
                chance_index: found.chance_index[pair],
                corrected_p_value: found.corrected_p_value[pair],
                preferred_phase_rad: preferred_rad[pair],
            },
            caveat: CAVEAT.into(),
            trials: together.trials.len(),
            segment_ms: together.segment_ms(),
            window_ms,
            surrogates: prepared.count,
            surrogate_kind: if together.segments.is_some() {
                SurrogateKind::ShiftedTime
            } else {
                SurrogateKind::ShuffledTrials
            },
            unit: of_amplitude.unit.into(),
            assumption: of_amplitude.assumption.clone(),
            phase_positions: of_phase.indices.clone(),
            positions: of_amplitude.indices.clone(),
            layers: of_amplitude.layers.clone(),
        })
    }
}
