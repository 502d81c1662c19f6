//! What a contrast is asked for, and its checks.

use std::collections::HashSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::power::{Powers, behind};
use crate::analysis::contrast::{Against, Side, Test};
use crate::analysis::rhythms::Wavelet;
use crate::domain::{Code, Error, Result, TimeAxis, Warning, require_positive, require_within};
use crate::jobs::Catalog;
use crate::jobs::sources::{Opened, Source, TrialMatching, TrialNumbers, differing_assumptions};

const MAX_POSITIONS: usize = 10_000;
const MAX_POINTS: usize = 2_000_000;
const MAX_UNITS: usize = 100_000;
const SAME_PLACE_UM: f64 = 0.01;

/// Give `b` or `baseline_ms`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ContrastRequest {
    pub a: Source,
    /// At the same positions and times, and in the same unit.
    pub b: Option<Source>,
    /// Set each trial or session of `a` against its own mean over this window.
    pub baseline_ms: Option<[f64; 2]>,
    /// The default is true if `a` and `b` hold the same trials or sessions, and otherwise false.
    pub paired: Option<bool>,
    /// With `paired`. The default is `by_number`, or `in_order` for different trials of one recording or different sessions.
    pub match_trials: Option<TrialMatching>,
    /// Test only these times. Of a spectrogram, at most 100 evenly spaced samples of them are tested.
    pub window_ms: Option<[f64; 2]>,
    /// From 20 to 100,000. The default is 1,000. Where there are fewer arrangements, each is tried once.
    pub permutations: Option<usize>,
    /// The |t| past which a point joins a cluster. The default is that of a two-sided p of 0.05 at each point.
    pub threshold: Option<f64>,
    #[serde(default)]
    pub seed: u64,
}

/// One side of a contrast.
pub struct Units {
    pub source: Opened,
    /// The recording of each session, if the units are sessions.
    pub sessions: Option<Vec<String>>,
    /// If it is their power that is compared.
    wavelets: Option<Vec<Wavelet>>,
    samples: Range<usize>,
}

impl Units {
    fn open(name: &str, request: &ContrastRequest, source: &Source, catalog: &dyn Catalog) -> Result<Self> {
        let open = || {
            let (source, wavelets) = behind(source, catalog)?;
            let (source, sessions) = match &source.average_id {
                Some(id) => source.open_sessions(id, catalog).map(|(source, sessions)| (source, Some(sessions)))?,
                None => (source.open(catalog)?, None),
            };
            let time = source.signal.time;
            let samples = request.window_ms.map_or(Ok(0..time.samples), |window| time.window("window_ms", window))?;
            source.verify().map(|()| Self { source, sessions, wavelets, samples })
        };
        open().map_err(|error| error.within(name))
    }

    pub fn kind(&self) -> &'static str {
        if self.sessions.is_some() { "sessions" } else { "trials" }
    }

    pub fn time(&self) -> TimeAxis {
        self.source.signal.time.part(self.samples.clone())
    }

    /// What tells each unit from all others.
    fn identities(&self) -> Vec<(&str, usize)> {
        match &self.sessions {
            Some(recordings) => recordings.iter().map(|id| (id.as_str(), 0)).collect(),
            None => self.source.trials.iter().map(|&trial| (self.source.recording_id.as_str(), trial)).collect(),
        }
    }

    fn side(&self, places: Option<Vec<usize>>, powers: &mut Option<Powers>) -> Result<Side> {
        let signal = places.map_or_else(|| self.source.signal.clone(), |places| self.source.signal.with_trials(places));
        match powers {
            Some(powers) => powers.side(signal),
            None => Ok(Side { traces: signal.traces, samples: self.samples.clone() }),
        }
    }

    /// Of an average: only the depths that are among these.
    fn within(self, depths_um: &[f64]) -> Self {
        let own = self.source.positions_um.column(0).to_vec();
        let is_shared = |row: &usize| depths_um.iter().any(|depth_um| (depth_um - own[*row]).abs() < SAME_PLACE_UM);
        Self { source: self.source.with_rows((0..own.len()).filter(is_shared).collect()), ..self }
    }
}

/// A request checked against its sources.
pub struct Prepared {
    pub a: Units,
    pub test: Test,
    pub powers: Option<Powers>,
    pub warnings: Vec<Warning>,
    pub held_bytes: u64,
}

impl ContrastRequest {
    pub fn prepare(&self, catalog: &dyn Catalog) -> Result<Prepared> {
        let permutations = require_within("permutations", self.permutations.unwrap_or(1000), 20..=100_000)?;
        let threshold = self.threshold.map(|threshold| require_positive("threshold", threshold)).transpose()?;
        let (mut a, mut warnings) = (Units::open("a", self, &self.a, catalog)?, Vec::new());
        let (mut held_bytes, window_ms, baseline_ms) = (a.source.held_bytes(), self.window_ms, self.baseline_ms);
        let mut powers =
            a.wavelets.clone().map(|wavelets| Powers { wavelets, window_ms, baseline_ms, sides: Vec::new() });
        let (side, against) = match (&self.b, self.baseline_ms) {
            (Some(_), Some(_)) => {
                return Err(Error::invalid("b and baseline_ms both say what to set a against; give one"));
            }
            (None, None) => return Err(Error::new(Code::MissingArgument, "give b or baseline_ms, to set a against")),
            (None, Some(_)) if self.paired == Some(false) || self.match_trials.is_some() => {
                return Err(Error::invalid(
                    "a baseline is paired with its own trial; leave out paired and match_trials",
                ));
            }
            (None, Some(_)) if powers.is_some() => (a.side(None, &mut powers)?, Against::Nothing),
            (None, Some(window)) => {
                (a.side(None, &mut powers)?, Against::Baseline(a.source.signal.time.window("baseline_ms", window)?))
            }
            (Some(b), None) => {
                let mut b = Units::open("b", self, b, catalog)?;
                if a.sessions.is_some() && b.sessions.is_some() {
                    b = b.within(&a.source.positions_um.column(0).to_vec());
                    a = a.within(&b.source.positions_um.column(0).to_vec());
                }
                require_alike(&a, &b)?;
                held_bytes += b.source.held_bytes();
                warnings.extend(differing_assumptions([&a, &b].map(|units| units.source.assumption.as_deref())));
                match self.pairs(&a, &b, catalog, &mut warnings)? {
                    Some([own, others]) => {
                        (a.side(Some(own), &mut powers)?, Against::Partners(b.side(Some(others), &mut powers)?))
                    }
                    None => (a.side(None, &mut powers)?, Against::Group(b.side(None, &mut powers)?)),
                }
            }
        };
        held_bytes += powers.iter().flat_map(|powers| &powers.sides).map(|side| side.memory_bytes()).sum::<u64>();
        let (positions_um, frequencies) = (a.source.positions_um.clone(), a.wavelets.as_ref().map_or(1, Vec::len));
        let test = Test { a: side, against, positions_um, frequencies, permutations, threshold, seed: self.seed };
        require_workable(&test, a.kind())?;
        Ok(Prepared { a, test, powers, warnings, held_bytes })
    }

    /// The places of the partners in each source, if they are paired.
    fn pairs(
        &self,
        a: &Units,
        b: &Units,
        catalog: &dyn Catalog,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<[Vec<usize>; 2]>> {
        let (own, others, kind) = (a.identities(), b.identities(), a.kind());
        let known: HashSet<_> = own.iter().collect();
        let shared = others.iter().filter(|unit| known.contains(unit)).count();
        let are_same = shared == own.len() && shared == others.len();
        if !self.paired.unwrap_or(are_same) {
            if shared > 0 {
                return Err(Error::invalid(format!(
                    "a and b have {shared} {kind} in common, so they are not independent groups; pick different {kind} \
                     for each, or set paired to true"
                )));
            }
            return match self.match_trials {
                Some(_) => Err(Error::invalid("match_trials says how to pair; set paired to true, or leave it out")),
                None => Ok(None),
            };
        }
        let is_one_list = a.sessions.is_some() || a.source.recording_id == b.source.recording_id;
        let is_in_order = is_one_list && (shared == 0 || own == others);
        let matching =
            self.match_trials.unwrap_or(if is_in_order { TrialMatching::InOrder } else { TrialMatching::ByNumber });
        let numbers = |units: &Units| match (&units.sessions, matching) {
            (_, TrialMatching::InOrder) => Ok(TrialNumbers { numbers: units.source.trials.clone(), uploaded: 0 }),
            (None, _) => Ok(TrialNumbers::of(&catalog.recording(&units.source.recording_id)?, &units.source.trials)),
            (Some(recordings), _) if recordings.iter().collect::<HashSet<_>>().len() < recordings.len() => {
                Err(Error::invalid(
                    "an average has a recording twice, so its sessions cannot be paired by recording; set match_trials to in_order",
                ))
            }
            // A session goes by the place of its recording in a, and one that a lacks matches none.
            (Some(recordings), _) => {
                let number = |id: &String| own.iter().position(|(other, _)| other == id).unwrap_or(usize::MAX);
                Ok(TrialNumbers { numbers: recordings.iter().map(number).collect(), uploaded: 0 })
            }
        };
        let mut matched = matching.apply_to_pair(["a", "b"], &[numbers(a)?, numbers(b)?])?;
        warnings.extend(matched.warning);
        Ok(Some([matched.places.remove(0), matched.places.remove(0)]))
    }
}

fn require_alike(a: &Units, b: &Units) -> Result<()> {
    let ([own_um, other_um], [own, other]) = ([a, b].map(|units| &units.source.positions_um), [a, b].map(Units::time));
    let is_then = |sample: usize| (own.time_ms(sample) - other.time_ms(sample)).abs() < 0.01 * own.step_ms();
    let align =
        "pick the same with positions or depth_um, predict both at the same positions_um, or align them as averages";
    let detail = if a.kind() != b.kind() {
        format!("a holds {} and b {}; give two averages, or neither", a.kind(), b.kind())
    } else if a.wavelets != b.wavelets {
        "a and b are not spectrograms with the same wavelets; give two with the same frequencies_hz and cycles, or neither".to_owned()
    } else if a.source.unit != b.source.unit {
        format!("a is in {} and b in {}; give the CSD of both, or the LFP of both", a.source.unit, b.source.unit)
    } else if own_um.is_empty() {
        "the averages share no position that all their sessions cover; average both with one step_um".to_owned()
    } else if own_um.dim() != other_um.dim() {
        format!("a has {:?} positions and coordinates, and b {:?}; {align}", own_um.dim(), other_um.dim())
    } else if let Some(((row, _), _)) =
        (own_um - other_um).indexed_iter().find(|(_, apart)| apart.abs() > SAME_PLACE_UM)
    {
        format!(
            "position {row} of a is at {:?} µm and that of b at {:?}; {align}",
            own_um.row(row).to_vec(),
            other_um.row(row).to_vec()
        )
    } else if own.samples != other.samples || !is_then(0) || !is_then(own.samples - 1) {
        format!("a has {own} and b {other}; give a window_ms that both cover, and prepare both at one rate")
    } else if a.wavelets.is_some() && a.source.signal.time.samples != b.source.signal.time.samples {
        "the trials of a and b differ in length, and so would the wavelets' edges; select the same window_ms for both"
            .to_owned()
    } else {
        return Ok(());
    };
    Err(Error::new(Code::ShapeMismatch, detail))
}

fn require_workable(test: &Test, kind: &str) -> Result<()> {
    let b = if let Against::Group(b) = &test.against { Some(b) } else { None };
    for (name, side) in [("a", Some(&test.a)), ("b", b)] {
        if side.is_some_and(|side| side.traces.shape()[0] < 2) {
            let detail = format!(
                "{name} has only one of the {kind}, and a contrast needs their scatter; give at least 2, and for a p-value \
                 under 0.05 at least 6 pairs or 4 in each group"
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
    }
    let things = if test.frequencies > 1 { "positions × frequencies × times" } else { "positions × times" };
    let sizes = [
        (test.positions_um.nrows(), MAX_POSITIONS, "positions", "pick fewer with positions or depth_um"),
        (test.points(), MAX_POINTS, things, "narrow window_ms or depth_um, or downsample"),
        (test.design().units(), MAX_UNITS, kind, "select fewer"),
    ];
    match sizes.into_iter().find(|(count, most, ..)| count > most) {
        Some((count, most, things, remedy)) => {
            Err(Error::new(Code::TooLarge, format!("there are {count} {things} and the limit is {most}; {remedy}")))
        }
        None => Ok(()),
    }
}
