//! The figure of each kind of result.

mod average;
mod comparison;
mod contrast;
mod coupling;
mod csd;
mod edges;
mod fit;
mod landmarks;
mod recording;
mod spectrum;
mod timing;

use super::{Figure, FigureOptions};
use crate::domain::{Error, Result, list_some};
use crate::jobs::Catalog;

type Drawing = fn(&dyn Catalog, &str, &FigureOptions) -> Result<Figure>;

/// The kinds of job that have a figure, with the options that each takes.
const FIGURES: &[(&str, Drawing, &[&str])] = &[
    (
        "prediction",
        csd::predicted,
        &["array", "trial", "condition", "window_ms", "limit", "fade", "traces", "beside", "shank", "depth_axis"],
    ),
    ("simulation", csd::simulated, &["array", "trial", "window_ms", "limit", "traces", "shank", "depth_axis"]),
    ("fit", fit::figure, &[]),
    ("comparison", comparison::figure, &[]),
    ("spectrum", spectrum::figure, &["shank", "depth_axis"]),
    ("coupling", coupling::figure, &["time_ms", "depth_axis"]),
    ("timing", timing::figure, &["limit", "depth_axis"]),
    ("contrast", contrast::figure, &["window_ms", "limit", "shank", "depth_axis"]),
    ("landmarks", landmarks::figure, &["window_ms", "limit", "depth_axis"]),
    ("average", average::figure, &["window_ms", "limit", "fade", "depth_axis"]),
];

pub fn of_job(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let kind = catalog.finished_job(id)?.kind;
    let Some((_, draw, allowed)) = FIGURES.iter().find(|(name, ..)| *name == kind) else {
        let kinds = list_some(FIGURES.iter().map(|(name, ..)| name));
        let remedy = "a recording that it made can be drawn at /v1/recordings/{id}/figure";
        return Err(Error::invalid(format!("{id} is a {kind} job, and only {kinds} have figures; {remedy}")));
    };
    options.allow_only(&kind, allowed)?;
    draw(catalog, id, options)?.only(options.panel)
}

pub fn of_recording(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    options.allow_only("recording", &["trial", "window_ms", "depth_axis"])?;
    recording::figure(&catalog.recording(id)?, options)?.only(options.panel)
}
