//! How a spectral model is found.

mod assemble;
mod bins;
mod dictionary;
mod ladder;
mod levels;
mod scatter;
mod search;
mod settings;
mod weights;

use ndarray::Axis;
use rayon::prelude::*;

pub use self::bins::stretch_length;
use self::settings::Settings;
use crate::domain::{Finding, Progress, Result, Warning, spans};
use crate::gp::model::Model;
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::forward::Forward;
use crate::gp::posterior::{Offsets, Window, channel_means};
use crate::gp::search::report::Report;
use crate::gp::search::sampling;
use crate::gp::search::task::{Estimate, Task};
use crate::numerics::distinct;

pub fn check(task: &Task) -> Result<()> {
    match task.spec.given_bands() {
        Some(_) => Model::fixed(task.spec, task.layout)?.check_rate(task.time.sampling_rate_hz),
        None => Settings::new(task).map(drop),
    }
}

pub fn footprint(task: &Task) -> Result<Footprint> {
    if task.spec.given_bands().is_some() {
        return Ok(Model::fixed(task.spec, task.layout)?.footprint());
    }
    let Settings { forward, radius, ladder, .. } = Settings::new(task)?;
    let scales_um: Vec<_> = ladder.rungs.into_iter().map(|rung| rung.lengthscales_um).collect();
    let (forward, shapes_um) = (Forward { radius_um: radius.least(), ..forward }, distinct(scales_um));
    Ok(Footprint { forward, shapes_um, plain_um: Vec::new(), bands: bins::BANDS + 1, is_separable: false })
}

/// Beside its footprint.
pub fn memory_bytes(task: &Task, bands: usize) -> u64 {
    let shape @ [_, channels, samples] = task.lfp.shape();
    let length = stretch_length(samples);
    let sample = (2 * channels * length + levels::SAMPLE_VALUES).min(shape.iter().product());
    let terms = 2 * dictionary::TERM_VALUES.min(300 * channels * channels).max(10 * channels * channels);
    let matrices = (scatter::TASKS + 4) * bands * channels * channels;
    (8 * (terms + matrices + 3 * sample + 16 * channels * length) + (32 << 20)) as u64
}

pub fn fit(task: &Task, progress: Progress) -> Result<Estimate> {
    let mut estimate = if task.spec.given_bands().is_some() {
        let model = Model::fixed(task.spec, task.layout)?;
        let report = Report::new(log_likelihood(&model, task)?, 0.0, Vec::new());
        Estimate { model, report, warnings: Vec::new() }
    } else {
        search::search(task, progress)?
    };
    if task.time.samples > EXACT_SAMPLES {
        let detail = format!(
            "trials of over {EXACT_SAMPLES} samples are fitted in independent stretches of at most {}, so log_likelihood \
             is approximate and all below about {:.2} Hz is one bin; downsample to see further",
            bins::STRETCH,
            0.25 * task.time.sampling_rate_hz / bins::STRETCH as f64
        );
        match task.spec.asked_family()? {
            Some(_) => estimate.warnings.push(Warning::new("approximate_likelihood", detail)),
            None => estimate.report.findings.push(Finding::new("approximate_likelihood", detail)),
        }
    }
    Ok(estimate)
}

/// Of the data less their offsets.
fn log_likelihood(model: &Model, &Task { layout, lfp, time, .. }: &Task) -> Result<f64> {
    let (mut total, mut offsets_uv) = (0.0, None);
    for (length, starts) in bins::tiles(lfp.shape()) {
        let window = Window::new(model, layout, time.step_ms(), length)?;
        if let (None, Some(offsets)) = (&offsets_uv, Offsets::of(&window, time.samples)?) {
            offsets_uv = Some(offsets.given(&channel_means(lfp)?).insert_axis(Axis(1)));
        }
        let parts: Vec<_> = spans(starts.len(), bins::at_once(lfp.shape()[1], length)).collect();
        let squares = parts.into_par_iter().map(|part| {
            let mut block = sampling::read(lfp, length, &starts[part])?;
            offsets_uv.iter().for_each(|offsets_uv| block -= offsets_uv);
            Ok(window.whiten(block.view()).pow2().sum())
        });
        let squares: f64 = squares.collect::<Result<Vec<f64>>>()?.iter().sum();
        total += starts.len() as f64 * window.log_normaliser() - 0.5 * squares;
    }
    Ok(total)
}
