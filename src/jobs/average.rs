//! The `average` job: the evoked CSD across sessions, each shifted to its anchor.

use std::collections::BTreeSet;

use ndarray::{Axis, aview1};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::landmarks::{Landmark, Landmarks};
use super::sources::{Response, differing_assumptions};
use super::{Catalog, JobKind, Labels, Plan, Workspace};
use crate::analysis::sessions::{Alignment, Grid, SessionMean};
use crate::domain::{CSD_UNIT, Code, DepthAxis, Error, Result, Warning, list_some, require_positive, require_within};

const MAX_SESSIONS: usize = 1000;
const CAVEAT: &str = "Aligning on a sink guarantees a sink at the anchor, so that sink is no finding";

/// Give `prediction_id` and `anchor_um`, or `landmarks_id`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
#[schema(as = AverageSession)]
pub struct Session {
    /// With `landmarks_id`, the default is the prediction of that job.
    pub prediction_id: Option<String>,
    /// The depth that becomes 0.
    pub anchor_um: Option<f64>,
    /// A landmarks job of the same recording, which gives the anchor.
    pub landmarks_id: Option<String>,
    /// With `landmarks_id`. The default is `early_sink`.
    pub landmark: Option<Landmark>,
    /// Reverse its direction. The default is whatever makes positions grow with depth, if the landmarks or the
    /// recording's `depth_axis` tell that, and else false.
    pub flip: Option<bool>,
    /// In place of those of the request.
    pub conditions: Option<Vec<String>>,
    /// Needed if there are several. With `landmarks_id`, the default is the shank of that job.
    pub shank: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AverageRequest {
    /// From 2 to 1,000.
    pub sessions: Vec<Session>,
    /// Use only trials with one of these condition labels.
    pub conditions: Option<Vec<String>>,
    /// The default is the finest spacing of any session.
    pub step_um: Option<f64>,
}

/// A session as it was used.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlignedSession {
    pub prediction_id: String,
    pub recording_id: String,
    pub anchor_um: f64,
    /// What the anchor is, if it came from a landmarks job.
    pub landmark: Option<Landmark>,
    pub flip: bool,
    pub trials: usize,
    /// Its ends, from the anchor.
    pub extent_um: [f64; 2],
}

/// Its arrays by (position, time) are `evoked_csd` and `evoked_csd_se`, across sessions. `positions_um` are from the
/// anchor, and are those that at least two sessions cover; `sessions` says how many. `times_ms` are those that all
/// cover, at the fastest rate. `session_csd` is (session, position, time), and NaN where a session does not reach.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AverageResult {
    pub sessions: Vec<AlignedSession>,
    pub step_um: f64,
    /// Which way `positions_um` grow, as far as the sessions tell.
    pub depth_axis: DepthAxis,
    /// What the size of the CSD takes for granted, if that is the same for all sessions.
    pub assumption: Option<String>,
    pub caveat: String,
}

/// A session, checked but not yet read.
struct Opened {
    response: Response,
    prediction_id: String,
    anchor_um: f64,
    landmark: Option<Landmark>,
    flip: bool,
    /// Which way its aligned positions grow, unless the user has said which way to turn it.
    direction: Option<DepthAxis>,
    read_bytes: u64,
}

impl Session {
    fn open(&self, conditions: Option<&[String]>, catalog: &dyn Catalog) -> Result<Opened> {
        let marks = self.landmarks_id.as_deref().map(|id| catalog.finished::<Landmarks>("landmarks_id", id));
        let marks = marks.transpose()?.map(|(_, result)| result);
        let (anchor_um, landmark) = match (self.anchor_um, &marks) {
            (Some(anchor_um), None) if self.landmark.is_none() => {
                (require_within("anchor_um", anchor_um, -1e8..=1e8)?, None)
            }
            (Some(_), _) => {
                return Err(Error::invalid("anchor_um and a landmark both give the anchor; give one or the other"));
            }
            (None, None) => return Err(Error::new(Code::MissingArgument, "give anchor_um or landmarks_id")),
            (None, Some(marks)) => {
                let landmark = self.landmark.unwrap_or_default();
                let (anchor_um, _) = marks.depth_um(landmark).map_err(|reason| {
                    let name = landmark.name();
                    Error::invalid(format!(
                        "it has no {name} ({reason}); give another landmark or anchor_um, or leave the session out"
                    ))
                })?;
                (anchor_um, Some(landmark))
            }
        };
        let prediction_id = self.prediction_id.as_ref().or(marks.as_ref().map(|marks| &marks.prediction_id));
        let prediction_id =
            prediction_id.ok_or_else(|| Error::new(Code::MissingArgument, "give prediction_id"))?.clone();
        let shank = self.shank.or(marks.as_ref().map(|marks| marks.shank));
        let response = Response::open(catalog, &prediction_id, self.conditions.as_deref().or(conditions), shank)?;
        if marks.as_ref().is_some_and(|marks| marks.recording_id != response.prediction.recording_id) {
            return Err(Error::invalid(
                "landmarks_id and prediction_id are of different recordings; give the depth as anchor_um",
            ));
        }
        let known = marks.map(|marks| marks.depth_axis).or(response.depth_axis);
        let flip = self.flip.unwrap_or(known == Some(DepthAxis::Up));
        let direction = if known.is_some() { DepthAxis::Down } else { DepthAxis::usual(response.coordinates) };
        let (direction, read_bytes) = (self.flip.is_none().then_some(direction), response.check()?);
        Ok(Opened { response, prediction_id, anchor_um, landmark, flip, direction, read_bytes })
    }
}

impl Opened {
    fn alignment(&self) -> Alignment<'_> {
        Alignment { shank: &self.response.shank, time: self.response.time, anchor_um: self.anchor_um, flip: self.flip }
    }
}

impl AverageRequest {
    fn prepare(&self, catalog: &dyn Catalog) -> Result<(Vec<Opened>, Grid, f64)> {
        let count = self.sessions.len();
        if !(2..=MAX_SESSIONS).contains(&count) {
            let code = if count < 2 { Code::TooLittleData } else { Code::TooLarge };
            let detail = format!(
                "sessions has {count} entries; give at least 2, for a standard error, and at most {MAX_SESSIONS}"
            );
            return Err(Error::new(code, detail));
        }
        let open = |(place, session): (usize, &Session)| {
            session
                .open(self.conditions.as_deref(), catalog)
                .map_err(|error| error.within(format!("sessions[{place}]")))
        };
        let sessions = self.sessions.iter().enumerate().map(open).collect::<Result<Vec<_>>>()?;
        let finest_um = sessions
            .iter()
            .map(|session| session.response.shank.step_um())
            .filter(|&step_um| step_um > 0.0)
            .reduce(f64::min);
        let step_um = require_positive("step_um", self.step_um.or(finest_um).unwrap_or(1.0))?;
        let grid = Grid::new(&sessions.iter().map(Opened::alignment).collect::<Vec<_>>(), step_um)?;
        Ok((sessions, grid, step_um))
    }
}

fn warnings(sessions: &[Opened]) -> Vec<Warning> {
    let places = |is_odd: &mut dyn FnMut(&Opened) -> bool| {
        list_some((0..sessions.len()).filter(|&place| is_odd(&sessions[place])))
    };
    let (mut seen, first) = (BTreeSet::new(), sessions.iter().find_map(|session| session.direction));
    let doubts = [
        (
            "repeated_recordings",
            places(&mut |session| !seen.insert(session.response.prediction.recording_id.clone())),
            "repeat an earlier one's recording and are not independent, so the standard error is too small; list each once",
        ),
        (
            "directions_differ",
            places(&mut |session| session.direction.is_some() && session.direction != first),
            "seem to run the other way, since a probe file counts up from the tip and a depth counts down; give them flip",
        ),
        (
            "anchor_off_probe",
            places(&mut |session| session.alignment().extent_um().iter().product::<f64>() > 0.0),
            "have their anchor beyond the ends of their probe; check anchor_um",
        ),
    ];
    let doubts = doubts.into_iter().filter(|(_, places, _)| !places.is_empty());
    let assumptions = sessions.iter().map(|session| session.response.prediction.assumption.as_deref());
    doubts
        .map(|(code, places, doubt)| Warning::new(code, format!("sessions {places} {doubt}")))
        .chain(differing_assumptions(assumptions))
        .collect()
}

pub struct Average;

impl JobKind for Average {
    const NAME: &str = "average";
    const ROUTE: &str = "/v1/averages";
    const SUMMARY: &str = "Average the evoked CSD across sessions, aligned in depth";
    type Request = AverageRequest;
    type Outcome = AverageResult;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let (sessions, grid, _) = request.prepare(catalog)?;
        let map_bytes = 8 * (grid.positions_um.len() * grid.time.samples) as u64;
        let read_bytes = sessions.iter().map(|session| session.read_bytes).max().unwrap_or(0);
        let held_bytes: u64 = sessions.iter().map(|session| session.response.held_bytes()).sum();
        Ok(Plan {
            memory_bytes: 6 * map_bytes + 2 * read_bytes + held_bytes,
            stored_bytes: (2 + sessions.len() as u64) * map_bytes,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let ((sessions, grid, step_um), progress) = (request.prepare(workspace)?, workspace.progress());
        let warnings = warnings(&sessions);
        let is_alike = warnings.iter().all(|warning| warning.code != "assumptions_differ");
        progress.warn_all(warnings);
        let labels = Labels { axes: &["session", "position", "time"], unit: CSD_UNIT };
        let each = workspace.create_traces(
            "session_csd",
            labels,
            [sessions.len(), grid.positions_um.len(), grid.time.samples],
        )?;
        let mut mean = SessionMean::new(&grid);
        for (place, session) in sessions.iter().enumerate() {
            progress.report(place as f64 / sessions.len() as f64, "averaging");
            let aligned = session.alignment().resample(session.response.evoked()?.view(), &grid);
            mean.add(aligned.view());
            each.write([place, 0, 0], aligned.view().insert_axis(Axis(0)))?;
        }
        workspace.put("evoked_csd", &["position", "time"], CSD_UNIT, &mean.mean)?;
        workspace.put("evoked_csd_se", &["position", "time"], CSD_UNIT, &mean.standard_error())?;
        workspace.put("sessions", &["position"], "1", &grid.sessions)?;
        workspace.put_positions("positions_um", &aview1(&grid.positions_um).insert_axis(Axis(1)))?;
        workspace.put_times("times_ms", &grid.time.times_ms())?;
        let listed = |session: &Opened| AlignedSession {
            prediction_id: session.prediction_id.clone(),
            recording_id: session.response.prediction.recording_id.clone(),
            anchor_um: session.anchor_um,
            landmark: session.landmark,
            flip: session.flip,
            trials: session.response.trials.len(),
            extent_um: session.alignment().extent_um(),
        };
        Ok(AverageResult {
            sessions: sessions.iter().map(listed).collect(),
            step_um,
            depth_axis: sessions.iter().find_map(|session| session.direction).unwrap_or(DepthAxis::Down),
            assumption: sessions[0].response.prediction.assumption.clone().filter(|_| is_alike),
            caveat: CAVEAT.into(),
        })
    }
}
