//! The figure of each kind of result.

mod average;
mod coherence;
mod comparison;
mod contrast;
mod coupling;
mod csd;
mod cycle;
mod detection;
mod edges;
mod fit;
mod landmarks;
mod modulation;
mod nodes;
mod recording;
mod spectrogram;
mod spectrum;
mod time_frequency;
mod timing;

use serde_json::Value;

use super::{Figure, FigureOptions};
use crate::domain::{Error, Recording, Result, if_present, list_some};
use crate::jobs::{Catalog, FinishedJob};

type Drawing = fn(&dyn Catalog, &str, &FigureOptions) -> Result<Figure>;

const BY_DEPTH: &[&str] = &["depth_um", "depth_axis"];
const BY_TIME: &[&str] = &["window_ms", "stimulus_ms", "limit"];
const BY_SHANK: &[&str] = &["shank", "view", "time_ms"];

/// The kinds of job that have a figure, with the options that each takes.
const FIGURES: &[(&str, Drawing, &[&[&str]])] = &[
    (
        "prediction",
        csd::predicted,
        &[&["array", "trial", "condition", "fade", "traces", "beside", "contrast"], BY_TIME, BY_DEPTH, BY_SHANK],
    ),
    ("simulation", csd::simulated, &[&["array", "trial", "traces"], BY_TIME, BY_DEPTH, BY_SHANK]),
    ("fit", fit::figure, &[]),
    ("comparison", comparison::figure, &[]),
    ("spectrum", spectrum::figure, &[&["shank"], BY_DEPTH]),
    ("coupling", coupling::figure, &[&["time_ms", "depth_axis"]]),
    ("spectrogram", spectrogram::figure, &[&["shank", "frequency_hz"], BY_TIME, BY_DEPTH]),
    ("coherence", coherence::figure, &[&["frequency_hz"]]),
    ("modulation", modulation::figure, &[&["shank", "limit"], BY_DEPTH]),
    ("cycle", cycle::figure, &[&["shank", "fade", "limit"], BY_DEPTH]),
    ("detection", detection::figure, &[&["shank", "fade"], BY_TIME, BY_DEPTH]),
    ("timing", timing::figure, &[&["limit"], BY_DEPTH]),
    ("contrast", contrast::figure, &[&["frequency_hz"], BY_TIME, BY_DEPTH, BY_SHANK]),
    ("landmarks", landmarks::figure, &[BY_TIME, BY_DEPTH]),
    ("average", average::figure, &[&["fade"], BY_TIME, BY_DEPTH]),
];

pub fn of_job(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let job = catalog.finished_job(id)?;
    let kind = &job.kind;
    let Some((_, draw, allowed)) = FIGURES.iter().find(|(name, ..)| name == kind) else {
        let kinds = list_some(FIGURES.iter().map(|(name, ..)| name));
        let remedy = "a recording that it made can be drawn at /v1/recordings/{id}/figure";
        return Err(Error::invalid(format!("{id} is a {kind} job, and only {kinds} have figures; {remedy}")));
    };
    options.allow_only(kind, &allowed.concat())?;
    drawn_for(first_recording(catalog, &job)?.as_ref(), kind, options, |options| draw(catalog, id, options))
}

pub fn of_recording(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    options.allow_only("recording", &["trial", "window_ms", "stimulus_ms", "depth_axis"])?;
    let recording = catalog.recording(id)?;
    drawn_for(Some(&recording), "lfp", options, |options| recording::figure(&recording, options))
}

/// A figure takes its direction and its name from its recording.
fn drawn_for(
    recording: Option<&Recording>,
    kind: &str,
    options: &FigureOptions,
    draw: impl Fn(&FigureOptions) -> Result<Figure>,
) -> Result<Figure> {
    let description = recording.map(|recording| &recording.description);
    let depth_axis = options.depth_axis.or(description.and_then(|description| description.depth_axis));
    let figure = draw(&FigureOptions { depth_axis, ..options.clone() })?;
    figure.finish(options, description.and_then(|description| description.name.as_deref()), kind)
}

/// The one that a job read, or that its first source did, if it is still there.
fn first_recording(catalog: &dyn Catalog, job: &FinishedJob) -> Result<Option<Recording>> {
    let FinishedJob { request, result, .. } = job;
    let holders = [result, request, &request["source"], &request["a"], &request["sources"][0]];
    let named = |field: &str| holders.into_iter().find_map(|holder: &Value| holder[field].as_str());
    if let Some(id) = named("recording_id") {
        return if_present(catalog.recording(id));
    }
    let earlier = ["prediction_id", "fit_id", "spectrogram_id"].into_iter().find_map(named);
    let earlier = earlier.map(|id| if_present(catalog.finished_job(id))).transpose()?;
    earlier.flatten().map_or(Ok(None), |earlier| first_recording(catalog, &earlier))
}
