//! All that has to be asked about a set of files, found by reading it with stand-ins for the answers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::bytes::{Member, Scratch, unpack};
use super::recording::typical_sd;
use super::sets::Role;
use super::{Events, Opened, ProbeOptions, UploadOptions, probes};
use crate::domain::{Error, Question, Result, Warning, list_some};

/// Each opening may be a pass over a table of text.
const MAX_OPENINGS: usize = 24;
/// Of a question's choices, only the first few are tried.
const MAX_STAND_INS: usize = 6;
/// Of the tables in a set, only the first few are looked into.
const MAX_TABLES: usize = 32;
/// A single trace that is no longer than this may be an average around a stimulus.
const LONGEST_AVERAGE_MS: f64 = 2000.0;
/// A unit is proposed if it alone gives the LFP a standard deviation in this range.
const LIKELY_SDS_UV: std::ops::Range<f64> = 1.0..2000.0;
const MAX_CONDITIONS: usize = 100;

/// What reading some files would need, and give.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Preview {
    /// An answer can raise further ones.
    pub questions: Vec<Question>,
    /// With the proposed answers. Null while a question that needs an answer has no proposal.
    pub recording: Option<Outline>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = RecordingOutline)]
pub struct Outline {
    format: String,
    trials: usize,
    channels: usize,
    samples: usize,
    sampling_rate_hz: f64,
    start_ms: f64,
    /// How many trials each has, for the first hundred.
    conditions: BTreeMap<String, usize>,
    /// Those of reading the files. Faults in the samples are found when they are stored.
    warnings: Vec<Warning>,
}

/// A table of events, as an epoching takes them.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct EventsPreview {
    /// Those that have a time.
    times_ms: Vec<f64>,
    conditions: Option<Vec<String>>,
    /// A proposal, from how close the events are.
    trial_ms: [f64; 2],
    warnings: Vec<Warning>,
}

impl EventsPreview {
    pub(super) fn of(events: &Events, warning: Option<Warning>) -> Self {
        let timed: Vec<usize> = (0..events.count()).filter(|&event| events.times_ms[event].is_finite()).collect();
        let untimed = list_some((0..events.count()).filter(|event| timed.binary_search(event).is_err()));
        let left_out =
            (!untimed.is_empty()).then(|| Warning::new("events_left_out", format!("events {untimed} have no time")));
        Self {
            times_ms: timed.iter().map(|&event| events.times_ms[event]).collect(),
            conditions: events.conditions.as_ref().map(|all| timed.iter().map(|&event| all[event].clone()).collect()),
            trial_ms: events.proposed_trial_ms(),
            warnings: [events.warning(), warning, left_out].into_iter().flatten().collect(),
        }
    }
}

/// `open` reads `files` with some options. `has_probe` tells whether the request names a stored one.
pub fn preview(
    files: Vec<Member>,
    options: &UploadOptions,
    has_probe: bool,
    scratch: &Scratch,
    open: &dyn Fn(&UploadOptions) -> Result<Opened>,
) -> Result<Preview> {
    let (mut questions, mut assumed) =
        (of_tables(unpack(files, scratch)?, options, has_probe, scratch), options.clone());
    for question in &questions {
        assumed = answered(&assumed, &question.parameter, &question.choices[0])?;
    }
    let found = Search { open, openings: 0 }.from(&assumed);
    match found.outcome {
        // A fault that no stand-in can have caused is the files' own.
        Err(error) if found.questions.is_empty() && questions.iter().all(|question| question.proposal.is_some()) => {
            Err(error)
        }
        outcome => {
            questions.extend(found.questions);
            let is_settled = questions.iter().all(|question| question.proposal.is_some());
            let opened = outcome.ok();
            if let Some(opened) = &opened {
                questions.extend(of_defaults(opened, &assumed)?);
            }
            Ok(Preview { questions, recording: opened.filter(|_| is_settled).map(Outline::of) })
        }
    }
}

struct Search<'a> {
    open: &'a dyn Fn(&UploadOptions) -> Result<Opened>,
    openings: usize,
}

struct Found {
    questions: Vec<Question>,
    outcome: Result<Opened>,
}

impl Search<'_> {
    /// Answers each question that a refusal raises with the first stand-in under which the files open, if any does.
    fn from(&mut self, options: &UploadOptions) -> Found {
        self.openings += 1;
        let outcome = (self.open)(options);
        let question = outcome.as_ref().err().and_then(|error| error.question.clone());
        let Some(question) = question.filter(|question| !is_given(options, &question.parameter)) else {
            return Found { questions: Vec::new(), outcome };
        };
        let mut best: Option<Found> = None;
        for options in stand_ins(&question).filter_map(|answer| answered(options, &question.parameter, answer).ok()) {
            if self.openings >= MAX_OPENINGS || best.as_ref().is_some_and(|best| best.outcome.is_ok()) {
                break;
            }
            let found = self.from(&options);
            if best.is_none() || found.outcome.is_ok() {
                best = Some(found);
            }
        }
        let mut best = best.unwrap_or(Found { questions: Vec::new(), outcome });
        best.questions.insert(0, *question);
        best
    }
}

fn stand_ins(question: &Question) -> impl Iterator<Item = &str> {
    let any = match &*question.parameter {
        "sampling_rate_hz" => Some("1000"),
        "spacing_um" => Some("100"),
        "channel_count" => Some("1"),
        _ => None,
    };
    let answers = question.proposal.iter().chain(&question.choices).map(String::as_str).chain(any);
    answers.take(if question.proposal.is_some() { 1 } else { MAX_STAND_INS })
}

fn is_given(options: &UploadOptions, parameter: &str) -> bool {
    serde_json::to_value(options).is_ok_and(|options| !options[parameter].is_null())
}

/// The answer is taken as text, or if the option holds none then as a number.
fn answered(options: &UploadOptions, parameter: &str, answer: &str) -> Result<UploadOptions> {
    let with = |value: Value| {
        let mut options = serde_json::to_value(options)?;
        options[parameter] = value;
        serde_json::from_value(options)
    };
    with(answer.into()).or_else(|_| with(serde_json::from_str(answer)?)).map_err(Error::internal)
}

/// Asks whether the tables that came with the samples are their events, and their probe.
fn of_tables(mut files: Vec<Member>, options: &UploadOptions, has_probe: bool, scratch: &Scratch) -> Vec<Question> {
    // Among tables alone, the longest holds the samples.
    if files.iter().all(|file| Role::of(&file.name) != Role::Samples) {
        files.sort_by_cached_key(|file| file.open().map_or(0, |blob| blob.len()));
        files.pop();
    }
    let is_named = |file: &Member| {
        [&options.events, &options.probe_file]
            .into_iter()
            .flatten()
            .any(|name| *name == file.name || name == file.file_name())
    };
    let (mut events, mut probes) = (Vec::new(), Vec::new());
    for file in
        files.into_iter().filter(|file| Role::of(&file.name) != Role::Samples && !is_named(file)).take(MAX_TABLES)
    {
        let (name, role) = (file.name.clone(), Role::of(&file.name));
        let as_events = Events::from_file(&file, &UploadOptions::default(), scratch);
        let asked =
            as_events.as_ref().err().and_then(|error| error.question.as_ref()).map(|question| &*question.parameter);
        let has_times = as_events.is_ok() || asked == Some("time_unit");
        // Rigs leave logs as text, in which several columns may hold numbers.
        let may_have_times = asked.is_some() && file.extension() != "txt";
        match role {
            Role::Events => events.push(name),
            Role::Probe => probes.push(name),
            _ if has_times => events.push(name),
            _ if file.extension() != "txt" && probes::read(file, &ProbeOptions::default(), scratch).is_ok() => {
                probes.push(name)
            }
            _ if may_have_times => events.push(name),
            _ => {}
        }
    }
    let UploadOptions { spacing_um, layout, positions_variable, probe_file, .. } = options;
    let is_placed =
        has_probe || spacing_um.is_some() || [layout, positions_variable, probe_file].iter().any(|way| way.is_some());
    let tables = [
        (
            "events",
            events,
            options.events.is_some(),
            "a table that looks like the times of events came with the samples",
        ),
        ("probe_file", probes, is_placed, "a file that looks like a probe came with the samples"),
    ];
    let ask = |(parameter, names, is_settled, reason): (&str, Vec<String>, bool, &str)| {
        let question = Question::new(parameter).because(reason).proposing(names.first().filter(|_| names.len() == 1));
        (!is_settled && !names.is_empty()).then(|| question.among(names))
    };
    tables.into_iter().filter_map(ask).collect()
}

/// Asks about what has a default, which only the user can know to be right.
fn of_defaults(opened: &Opened, options: &UploadOptions) -> Result<Vec<Question>> {
    let (recording, mut questions) = (&opened.recording, Vec::new());
    if !opened.states_unit && options.unit.is_none() && options.scale.is_none() {
        let (typical, units) = (typical_sd(&*recording.lfp)?, [("uV", 1.0), ("mV", 1e3), ("V", 1e6)]);
        let likely: Vec<_> = units.iter().filter(|(_, size_uv)| LIKELY_SDS_UV.contains(&(size_uv * typical))).collect();
        let size = if typical.is_finite() {
            format!(", and a typical channel varies by {}", format!("{typical:.1e}").parse().unwrap_or(typical))
        } else {
            String::new()
        };
        let question =
            Question::new("unit").among(units.map(|(unit, _)| unit)).because(format!("the file states no unit{size}"));
        let proposal = likely.first().filter(|_| likely.len() == 1).map(|(unit, _)| unit);
        questions.push(question.proposing(proposal).optional());
    }
    if options.positions_variable.is_some() && options.position_unit.is_none() {
        let offered = recording.probe.warnings().into_iter().flat_map(|warning| warning.remedies);
        let proposal = offered.filter_map(|remedy| remedy.set["position_unit"].as_str().map(String::from)).next();
        let question = Question::new("position_unit").among(["um", "mm", "m"]).because("the positions have no unit");
        questions.push(question.proposing(proposal.or(Some("um".into()))).optional());
    }
    let is_continuous = recording.trials() == 1 && recording.time.duration_ms() > LONGEST_AVERAGE_MS;
    if options.events.is_none() && recording.trials() == 1 && !opened.event_names.is_empty() {
        // A name may stand for a range of lines, or have a label after it.
        let names = opened.event_names.iter().filter_map(|name| name.split(" to ").next()?.split(" (").next());
        let reason = format!("the file has events to cut trials around: {}", list_some(&opened.event_names));
        questions.push(Question::new("events").among(names).because(reason).optional());
    } else if options.events.is_none() && options.start_ms.is_none() && recording.time.start_ms == 0.0 && !is_continuous
    {
        let reason = "the stimulus is taken to be at 0 ms, so trials that begin before it have a start such as -100";
        questions.push(Question::new("start_ms").because(reason).optional());
    }
    Ok(questions)
}

impl Outline {
    fn of(Opened { recording, warnings, report, .. }: Opened) -> Self {
        let mut conditions = BTreeMap::new();
        for label in recording.conditions.iter().flatten() {
            if conditions.len() < MAX_CONDITIONS || conditions.contains_key(label) {
                *conditions.entry(label.clone()).or_default() += 1;
            }
        }
        let ([trials, channels, samples], time) = (recording.lfp.shape(), recording.time);
        let (sampling_rate_hz, start_ms) = (time.sampling_rate_hz, time.start_ms);
        Self { format: report.format, trials, channels, samples, sampling_rate_hz, start_ms, conditions, warnings }
    }
}
