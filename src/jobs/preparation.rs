//! The `preparation` job: new recordings without their bad trials, filtered or downsampled.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Matched, TrialMatching, TrialNumbers, each_source};
use super::{Catalog, INSPECTION_BYTES, JobKind, NewRecording, Plan, Workspace};
use crate::analysis::preparation::{Chain, MultiUnit, Notch, Rejection, RejectionReason};
use crate::domain::{Code, Error, Origin, Progress, Recording, Result, Warning};

/// What a trial takes in the lists of numbers, labels and verdicts.
const TRIAL_BYTES: u64 = 1500;

/// The steps run in the order of their fields, and at least one is needed.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PreparationRequest {
    pub recording_id: Option<String>,
    /// In place of `recording_id`: simultaneous recordings. A trial rejected in one is dropped from all.
    pub recording_ids: Option<Vec<String>>,
    pub reject: Option<Rejection>,
    /// `{}` takes the defaults.
    pub multi_unit: Option<MultiUnit>,
    /// Downsample to this rate, or to within 0.1% of it.
    pub sampling_rate_hz: Option<f64>,
    pub notch: Option<Notch>,
    /// A zero-phase Butterworth filter. Null for either edge leaves that side open.
    pub band_hz: Option<[Option<f64>; 2]>,
    /// Of that filter, from 1 to 8. The default is 4.
    pub order: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RejectedTrial {
    /// Its number as uploaded.
    pub trial: usize,
    /// The first recording in which it broke a limit.
    pub recording_id: String,
    pub reason: RejectionReason,
    /// Its largest value there. Null when that is not finite.
    pub value_uv: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PreparationOutcome {
    /// The first of `recording_ids`.
    pub recording_id: String,
    /// The new recordings, in the order of the old.
    pub recording_ids: Vec<String>,
    /// The trials that they hold, by their numbers as uploaded.
    pub trials: Vec<usize>,
    pub rejected: Vec<RejectedTrial>,
}

impl PreparationRequest {
    fn chain(&self, recording: &Recording) -> Result<Chain> {
        if self.order.is_some() && self.band_hz.is_none() {
            return Err(Error::invalid("order is that of the band-pass; give band_hz too, or leave it out"));
        }
        let mut chain = Chain::new(recording.clone());
        self.multi_unit.map(|options| chain.extract_multi_unit(options)).transpose()?;
        self.sampling_rate_hz.map(|rate_hz| chain.downsample(rate_hz)).transpose()?;
        self.notch.map(|notch| chain.notch(notch)).transpose()?;
        self.band_hz.map(|band_hz| chain.band_pass(band_hz, self.order)).transpose()?;
        Ok(chain)
    }
}

/// One of the recordings, and what becomes of it.
struct Member {
    id: String,
    original: Recording,
    numbers: TrialNumbers,
    chain: Chain,
}

impl Member {
    /// Makes the new recording from the trials at these places, and gives its id.
    fn write(
        &self,
        places: &[usize],
        rejecting: Option<&String>,
        workspace: &dyn Workspace,
        progress: Progress,
    ) -> Result<String> {
        let Self { id, original, numbers, chain } = self;
        progress.warn_all(chain.warnings.clone());
        if !original.all_finite && !chain.steps.is_empty() {
            let detail = format!(
                "recording {id} may hold NaN, which a filter spreads along its trace; reject such trials, or leave \
                 their channels out of later jobs"
            );
            progress.warn(Warning::new("non_finite_data", detail));
        }
        let origin = Origin {
            recording_id: id.clone(),
            operation: rejecting.into_iter().chain(&chain.steps).cloned().collect::<Vec<_>>().join(", "),
            trials: places.iter().map(|&place| numbers.numbers[place]).collect(),
            uploaded_trials: numbers.uploaded,
        };
        let kept_labels = |labels: &Vec<String>| places.iter().map(|&place| labels[place].clone()).collect();
        let (id, sink) = workspace.create_recording(NewRecording {
            time: chain.recording.time,
            conditions: original.conditions.as_ref().map(kept_labels),
            warnings: chain.warnings.clone(),
            ..NewRecording::derived(original, original, origin, None)
        })?;
        chain.write(places, &*sink, progress).map(|()| id)
    }
}

/// A request checked against its recordings.
struct Prepared {
    members: Vec<Member>,
    matched: Matched,
}

impl Prepared {
    fn new(request: &PreparationRequest, catalog: &dyn Catalog) -> Result<Self> {
        let open = |id: &String| {
            let original = catalog.recording(id)?;
            request.reject.as_ref().map(|reject| reject.view(&original)).transpose()?;
            let numbers = TrialNumbers::of(&original, &Vec::from_iter(0..original.trials()));
            Ok(Member { id: id.clone(), chain: request.chain(&original)?, original, numbers })
        };
        let members = match (&request.recording_id, &request.recording_ids) {
            (Some(id), None) => vec![open(id)?],
            (None, Some(ids)) => each_source("recording_ids", ids, |_, id| open(id))?,
            _ => return Err(Error::new(Code::MissingArgument, "give either recording_id or recording_ids")),
        };
        if request.reject.is_none() && members[0].chain.steps.is_empty() {
            let detail = "there is nothing to do; give reject, multi_unit, sampling_rate_hz, notch or band_hz";
            return Err(Error::new(Code::MissingArgument, detail));
        }
        let numbers: Vec<_> = members.iter().map(|member| member.numbers.clone()).collect();
        // The matching refuses this too, but with a remedy that is no field of this request.
        if let Some(odd) = numbers.iter().position(|other| other.uploaded != numbers[0].uploaded) {
            let (first, other) = (numbers[0].uploaded, numbers[odd].uploaded);
            let detail = format!(
                "recording_ids[0] has {first} trials as uploaded and recording_ids[{odd}] has {other}, so they are not simultaneous; prepare each on its own"
            );
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        Ok(Self { matched: TrialMatching::ByNumber.apply("recording_ids", &numbers)?, members })
    }

    /// For each shared trial, why it is rejected, if it is.
    fn judge(&self, reject: &Rejection, progress: Progress) -> Result<Vec<Option<RejectedTrial>>> {
        let mut verdicts = vec![None; self.matched.trials.len()];
        for (index, (Member { id, original, .. }, places)) in self.members.iter().zip(&self.matched.places).enumerate()
        {
            let faults = reject.faults(original, progress.step(index, self.members.len()))?;
            for ((verdict, &place), &trial) in verdicts.iter_mut().zip(places).zip(&self.matched.trials) {
                if let (None, Some((reason, value_uv))) = (&verdict, faults[place]) {
                    *verdict = Some(RejectedTrial {
                        trial,
                        recording_id: id.clone(),
                        reason,
                        value_uv: value_uv.is_finite().then_some(value_uv),
                    });
                }
            }
        }
        if verdicts.iter().all(Option::is_some) {
            let least = verdicts.iter().flatten().filter_map(|trial| trial.value_uv).reduce(f64::min);
            let found = least
                .map_or("each holds NaN or infinity".to_owned(), |least| format!("the quietest reaches {least:.4} µV"));
            let detail = format!(
                "reject would drop all {} trials: {found}; raise the limit, or use reject.select to leave out bad channels or subtract a baseline",
                verdicts.len()
            );
            return Err(Error::new(Code::EmptySelection, detail));
        }
        Ok(verdicts)
    }
}

pub struct Preparation;

impl JobKind for Preparation {
    const NAME: &str = "preparation";
    const ROUTE: &str = "/v1/preparations";
    const SUMMARY: &str = "Reject trials, filter, downsample or extract multi-unit activity, into new recordings";
    type Request = PreparationRequest;
    type Outcome = PreparationOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let Prepared { members, .. } = Prepared::new(request, catalog)?;
        let trial_bytes = members.iter().map(|member| TRIAL_BYTES * member.original.trials() as u64).sum::<u64>();
        let chains = || members.iter().map(|member| &member.chain);
        Ok(Plan {
            memory_bytes: chains().map(Chain::memory_bytes).fold(0, u64::max) + INSPECTION_BYTES + trial_bytes,
            stored_bytes: chains().map(|chain| 8 * chain.recording.lfp.shape().iter().product::<usize>() as u64).sum(),
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (prepared, progress) = (Prepared::new(request, workspace)?, workspace.progress());
        let Prepared { members, matched } = &prepared;
        progress.warn_all(matched.warning.clone());
        let verdicts = match &request.reject {
            Some(reject) => prepared.judge(reject, progress.part(0.0, 0.2))?,
            None => vec![None; matched.trials.len()],
        };
        let kept = |all: &[usize]| -> Vec<usize> {
            all.iter().zip(&verdicts).filter(|(_, verdict)| verdict.is_none()).map(|(trial, _)| *trial).collect()
        };
        let rejected: Vec<RejectedTrial> = verdicts.iter().flatten().cloned().collect();
        let rejecting =
            request.reject.as_ref().map(|_| format!("rejected {} of {} trials", rejected.len(), verdicts.len()));
        let mut recording_ids = Vec::new();
        for (index, (member, places)) in members.iter().zip(&matched.places).enumerate() {
            let progress = progress.part(0.2, 1.0).step(index, members.len());
            recording_ids.push(member.write(&kept(places), rejecting.as_ref(), workspace, progress)?);
        }
        Ok(PreparationOutcome {
            recording_id: recording_ids[0].clone(),
            recording_ids,
            trials: kept(&matched.trials),
            rejected,
        })
    }
}
