//! The `spectrogram` job: power and phase locking by position, frequency and time.

mod layout;
mod request;

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::layout::{Layout, require_fitting};
use self::request::SpectrogramRequest;
use super::sources::Opened;
use super::{Catalog, JobKind, Labels, Plan, Workspace};
use crate::analysis::rhythms::{Maps, Wavelet};
use crate::domain::{Action, Code, Error, Progress, Result, Warning, list_some};
use crate::numerics::statistics::chance_resultant;

/// Of one array.
const MAX_VALUES: usize = 30_000_000;
/// Of one position, at all times that are computed.
const MAX_POINTS: usize = 4_000_000;
const AXES: &[&str] = &["position", "frequency", "time"];

/// Its arrays by (position, frequency, time) are `power`, `induced_power` and `phase_locking`, and with a baseline
/// `power_db` and `induced_power_db`. `edge` (frequency, time) is 1 within a wavelet's reach of a trial's end. The axes
/// are `positions_um`, `frequencies_hz` and `times_ms`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SpectrogramOutcome {
    pub trials: usize,
    /// Of the source: `uV` or `uA/mm^3`.
    pub unit: String,
    /// For a CSD, what its size takes for granted.
    pub assumption: Option<String>,
    /// For each frequency, as is the next.
    pub cycles: Vec<f64>,
    /// Three standard deviations of the wavelet.
    pub reach_ms: Vec<f64>,
    /// The mean `phase_locking` of this many trials whose phases are not locked.
    pub chance_phase_locking: f64,
    /// For each position, its channel in the recording or its number in the prediction.
    pub positions: Vec<usize>,
    pub layers: Vec<Option<String>>,
}

/// Those of a finished job.
pub fn wavelets_of(catalog: &dyn Catalog, id: &str, result: &SpectrogramOutcome) -> Result<Vec<Wavelet>> {
    let both = catalog.list(id, "frequencies_hz")?.into_iter().zip(&result.cycles);
    Ok(both.map(|(frequency_hz, &cycles)| Wavelet { frequency_hz, cycles }).collect())
}

fn prepare(request: &SpectrogramRequest, catalog: &dyn Catalog) -> Result<(Opened, Layout)> {
    let source = request.source.open(catalog).map_err(|error| error.within("source"))?;
    let layout = request.layout(source.signal.time)?;
    let (positions, frequencies, times) = (source.indices.len(), layout.bank.wavelets.len(), layout.points.len());
    if positions * frequencies * times > MAX_VALUES {
        let detail = format!(
            "{positions} positions × {frequencies} frequencies × {times} times are past the limit of {MAX_VALUES} values; give at most {} times_ms, \
             or fewer positions or frequencies_hz",
            MAX_VALUES / (positions * frequencies)
        );
        return Err(Error::new(Code::TooLarge, detail));
    }
    if frequencies * layout.bank.grid.count > MAX_POINTS {
        let detail = format!(
            "times_ms and baseline_ms span {} samples, and with {frequencies} frequencies the limit is {}; give times that are closer, or window_ms \
             in their place",
            layout.bank.grid.count,
            MAX_POINTS / frequencies
        );
        return Err(Error::new(Code::TooLarge, detail));
    }
    source.verify().map_err(|error| error.within("source"))?;
    Ok((source, layout))
}

/// 10 log₁₀ of each value over the mean of its row's baseline, or 0 where either is zero.
fn decibels(power: &Array2<f64>, baselines: &[Vec<usize>]) -> Array2<f64> {
    let mut change = power.clone();
    for (mut row, points) in change.outer_iter_mut().zip(baselines) {
        let baseline = points.iter().map(|&point| row[point]).sum::<f64>() / points.len() as f64;
        row.mapv_inplace(
            |power| if power > 0.0 && baseline > 0.0 { 10.0 * (power.log10() - baseline.log10()) } else { 0.0 },
        );
    }
    change
}

fn warn(request: &SpectrogramRequest, source: &Opened, layout: &Layout, flat: &BTreeSet<usize>, progress: Progress) {
    if source.trials.len() == 1 {
        let detail = "there is one trial, so induced_power is 0 and phase_locking is 1 whatever the data; cut the recording into trials to get them";
        progress.warn(Warning::new("one_trial", detail));
    }
    if !flat.is_empty() {
        let detail = format!(
            "channels or positions {} are flat, and all their values are given as 0; leave them out",
            list_some(flat)
        );
        progress.warn(Warning::new("flat_positions", detail));
    }
    let step_ms = layout.bank.grid.step as f64 * layout.bank.time.step_ms();
    if let Some(wavelet) =
        layout.bank.wavelets.iter().find(|wavelet| request.times_ms.is_none() && step_ms > wavelet.reach_ms())
    {
        let detail = format!(
            "the times are {step_ms:.0} ms apart, so from {} Hz up a burst can fall between two of them; give a shorter window_ms, or times_ms",
            wavelet.frequency_hz
        );
        progress.warn(
            Warning::new("sparse_times", detail).offering([Action::Run.asking("Use a shorter window", &["window_ms"])]),
        );
    }
}

pub struct Spectrogram;

impl JobKind for Spectrogram {
    const NAME: &str = "spectrogram";
    const ROUTE: &str = "/v1/spectrograms";
    const SUMMARY: &str = "Map power and phase locking by frequency and time, with Morlet wavelets";
    type Request = SpectrogramRequest;
    type Outcome = SpectrogramOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let (source, Layout { bank, points, .. }) = prepare(request, catalog)?;
        let (positions, arrays) = (source.indices.len(), if request.baseline_ms.is_some() { 5 } else { 3 });
        Ok(Plan {
            memory_bytes: Maps::memory_bytes(&bank)
                + source.held_bytes()
                + 8 * (2 * bank.wavelets.len() * bank.grid.count + 200 * positions) as u64,
            stored_bytes: 8 * ((arrays * positions + 1) * bank.wavelets.len() * points.len()) as u64,
        })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (source, layout) = prepare(request, workspace)?;
        let (bank, times_ms, squared) = (&layout.bank, layout.times_ms(), source.squared_unit());
        let shape = [source.indices.len(), bank.wavelets.len(), times_ms.len()];
        let mut arrays = vec![("power", &*squared), ("induced_power", &*squared), ("phase_locking", "1")];
        arrays.extend(layout.baselines.iter().flat_map(|_| [("power_db", "dB"), ("induced_power_db", "dB")]));
        let create = |(name, unit)| workspace.create_traces(name, Labels { axes: AXES, unit }, shape);
        let (sinks, flat) = (arrays.into_iter().map(create).collect::<Result<Vec<_>>>()?, Mutex::new(BTreeSet::new()));
        Maps::of_each(
            &source.signal,
            bank,
            workspace.progress(),
            |position, Maps { power, induced_power, phase_locking }| {
                if power.sum() == 0.0 {
                    flat.lock().unwrap_or_else(PoisonError::into_inner).insert(source.indices[position]);
                }
                let changes = layout
                    .baselines
                    .as_ref()
                    .map(|baselines| [&power, &induced_power].map(|power| decibels(power, baselines)));
                let maps = [power, induced_power, phase_locking].into_iter().chain(changes.into_iter().flatten());
                sinks.iter().zip(maps).try_for_each(|(sink, map)| {
                    let kept =
                        Array2::from_shape_fn((shape[1], shape[2]), |(row, time)| map[[row, layout.points[time]]]);
                    sink.write([position, 0, 0], kept.view().insert_axis(Axis(0)))
                })
            },
        )?;
        layout.put_axes(workspace)?;
        workspace.put_positions("positions_um", &source.positions_um)?;
        workspace.put_times("times_ms", &times_ms)?;
        warn(
            request,
            &source,
            &layout,
            &flat.into_inner().unwrap_or_else(PoisonError::into_inner),
            workspace.progress(),
        );
        Ok(SpectrogramOutcome {
            trials: source.trials.len(),
            unit: source.unit.into(),
            assumption: source.assumption,
            cycles: bank.wavelets.iter().map(|wavelet| wavelet.cycles).collect(),
            reach_ms: bank.wavelets.iter().map(Wavelet::reach_ms).collect(),
            chance_phase_locking: chance_resultant(source.trials.len() as f64),
            positions: source.indices,
            layers: source.layers,
        })
    }
}
