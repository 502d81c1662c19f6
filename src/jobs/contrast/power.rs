//! A contrast of spectrograms, which tests the wavelet power of their single trials.

use std::sync::Arc;

use crate::analysis::contrast::Side;
use crate::analysis::rhythms::{Signal, TrialPower, Wavelet};
use crate::domain::{Code, Error, Result, TimeAxis, Traces};
use crate::jobs::Catalog;
use crate::jobs::sources::Source;
use crate::jobs::spectrogram::{Layout, Spectrogram, require_fitting, wavelets_of};

/// Power changes slowly, so more times than this would only repeat each other.
const MAX_TIMES: usize = 100;
/// Of all trials together, which are held in memory.
const MAX_VALUES: usize = 250_000_000;

/// A source that names a spectrogram, as the source of that job's traces with its wavelets. Any other comes back as it is.
pub fn behind(source: &Source, catalog: &dyn Catalog) -> Result<(Source, Option<Vec<Wavelet>>)> {
    let Some(id) = &source.spectrogram_id else { return Ok((source.clone(), None)) };
    let Source { prediction_id, array, recording_id, select, average_id, .. } = source;
    if [prediction_id, array, recording_id, average_id].iter().any(|field| field.is_some()) || select.is_some() {
        return Err(Error::invalid(
            "spectrogram_id names its own signal; give with it only conditions, group and the ways of picking positions",
        ));
    }
    let (request, result) = catalog.finished::<Spectrogram>("spectrogram_id", id)?;
    let (asked, own) = (source.clone(), request.source);
    let source = Source {
        conditions: asked.conditions.or(own.conditions),
        group: asked.group.or(own.group),
        positions: asked.positions.or(own.positions),
        layers: asked.layers.or(own.layers),
        depth_um: asked.depth_um.or(own.depth_um),
        one_per_layer: asked.one_per_layer || own.one_per_layer,
        ..own
    };
    Ok((source, Some(wavelets_of(catalog, id, &result)?)))
}

/// The sides of such a contrast, which are computed when it runs.
pub struct Powers {
    pub wavelets: Vec<Wavelet>,
    pub window_ms: Option<[f64; 2]>,
    pub baseline_ms: Option<[f64; 2]>,
    pub sides: Vec<Arc<TrialPower>>,
}

impl Powers {
    pub fn layout(&self, time: TimeAxis) -> Result<Layout> {
        let wavelets = self.wavelets.iter().map(|&wavelet| require_fitting(wavelet, time)).collect::<Result<_>>()?;
        Layout::spread(wavelets, time, self.window_ms, MAX_TIMES, self.baseline_ms)
    }

    pub fn side(&mut self, signal: Signal) -> Result<Side> {
        let Layout { bank, points, baselines } = self.layout(signal.time)?;
        let (samples, power) = (0..points.len(), Arc::new(TrialPower::new(signal, bank, points, baselines)));
        self.sides.push(power.clone());
        let values: usize = self.sides.iter().map(|side| side.shape().iter().product::<usize>()).sum();
        if values > MAX_VALUES {
            let detail = format!(
                "the trials' spectrograms have {values} values or more, and the limit is {MAX_VALUES}; pick fewer positions with layers, one_per_layer or depth_um"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        Ok(Side { traces: power, samples })
    }
}
