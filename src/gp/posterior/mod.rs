//! What a model says of the CSD and the LFP, given a recording.

mod output;
mod residuals;
mod sites;
mod stream;
mod targets;
mod window;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};

pub use output::{Output, Quantity};
pub use residuals::{LeftOut, Residuals};
use stream::{Piece, Stream, means_of};
pub use stream::{Sinks, apply_maps};
use targets::Targets;
pub(super) use window::Window;

use crate::domain::{Code, Error, Family, ModelSpec, Progress, Reference, Result, TimeAxis, Traces, Warning};
use crate::gp::model::Model;
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::layout::Layout;

/// Long trials are predicted in overlapping windows. These limit the samples at each end that serve only as context.
const MARGINS: [usize; 2] = [192, 1024];

/// A model factorised for one set of electrodes and one time axis.
pub struct Posterior {
    model: Model,
    layout: Layout,
    time: TimeAxis,
    window: Window,
    margin: usize,
}

/// The length of the windows in which trials are predicted, and of their margins.
fn windowing(model: &Model, time: TimeAxis) -> (usize, usize) {
    if time.samples <= EXACT_SAMPLES {
        return (time.samples, 0);
    }
    let margin = (model.reach_ms(1e-4) / time.step_ms()).clamp(MARGINS[0] as f64, MARGINS[1] as f64) as usize;
    ((4 * margin).clamp(1024, 3 * MARGINS[1]).min(time.samples), margin)
}

impl Posterior {
    pub fn new(model: &Model, layout: &Layout, time: TimeAxis) -> Result<Self> {
        layout.spread()?;
        let (samples, margin) = windowing(model, time);
        let window = Window::new(model, layout, time.step_ms(), samples)?;
        Ok(Self::with_window(model, layout, time, window, margin))
    }

    pub(super) fn with_window(model: &Model, layout: &Layout, time: TimeAxis, window: Window, margin: usize) -> Self {
        Self { model: model.clone(), layout: layout.clone(), time, window, margin }
    }

    /// An estimate of the memory that `predict` needs for this many outputs.
    pub fn memory_bytes(channels: usize, time: TimeAxis, positions: usize, times: usize, outputs: usize) -> u64 {
        let samples = time.samples.min(3 * MARGINS[1]) as u64;
        let (channels, positions, outputs, wide) =
            (channels as u64, positions as u64, outputs as u64, samples.max(times.min(4096) as u64));
        let at_work = rayon::current_num_threads() as u64 * (4 * channels + (outputs + 3) * positions) * wide;
        8 * (30 * channels * (channels + positions)
            + (outputs + 3) * samples * wide
            + at_work
            + 16 * positions * wide
            + 3 * times as u64)
            + (32 << 20)
    }

    /// Refuses times at which these outputs have no meaning.
    pub fn check_times(spec: &ModelSpec, time: TimeAxis, times_ms: &[f64], outputs: &[Output]) -> Result<()> {
        let is_spectral = spec.asked_family()? == Some(Family::Spectral);
        let common_signal = spec.reference == Reference::Free
            && outputs.iter().any(|output| matches!(output, &Output::LFP | Output::LfpPredictiveSd));
        let outside =
            times_ms.iter().find(|&&time_ms| !(-0.5..=time.samples as f64 - 0.5).contains(&time.place_of(time_ms)));
        match outside {
            Some(time_ms) if is_spectral || common_signal => Err(Error::invalid(format!(
                "times_ms has {time_ms}, outside the selected samples from {} to {} ms, and {} cannot be carried past them; \
                 widen select.window_ms or drop that time{}",
                time.start_ms,
                time.time_ms(time.samples - 1),
                if is_spectral { "a spectral model" } else { "the common signal of a free reference" },
                if is_spectral { ", or set model.family to \"separable\"" } else { "" }
            ))),
            _ => Ok(()),
        }
    }

    /// Writes the outputs at positions in the user's coordinates, and at the given times or else the samples.
    pub fn predict(
        &self,
        lfp: &dyn Traces,
        positions_um: ArrayView2<f64>,
        times_ms: Option<&[f64]>,
        sinks: &Sinks,
        progress: Progress,
    ) -> Result<()> {
        if self.window.samples() < self.time.samples
            && self.model.reach_ms(0.05) > self.margin as f64 * self.time.step_ms()
        {
            let detail = format!(
                "this long trace is predicted in windows that see {:.4} ms to either side, which is short for the model's \
                 slowest component, so the split into components is rough; downsample the recording to see further",
                self.margin as f64 * self.time.step_ms()
            );
            progress.warn(Warning::new("approximate_prediction", detail));
        }
        let outputs: Vec<Output> = sinks.iter().map(|(output, _)| output.clone()).collect();
        Self::check_times(&self.model.spec(), self.time, times_ms.unwrap_or_default(), &outputs)?;
        let targets = Targets::new(&self.model, &self.layout, &self.window, positions_um, &outputs)?;
        let pieces = self.pieces(times_ms);
        let stream =
            Stream::new(lfp, sinks, positions_um.nrows(), times_ms.map_or(self.time.samples, <[f64]>::len), progress);
        let means = means_of(sinks);
        for piece in &pieces {
            let in_time = self.in_time(&means, piece);
            stream.run(piece, &|block| self.means(&targets, &means, &in_time, piece, block))?;
            for output in outputs.iter().filter(|output| output.is_sd()) {
                let sd = self.sd(&targets, output, piece, positions_um).insert_axis(Axis(0));
                piece
                    .starts
                    .iter()
                    .try_for_each(|&(_, first_time)| stream.write(output, [0, 0, first_time], sd.view()))?;
            }
        }
        Ok(())
    }

    /// One output, whole and in memory, at the samples.
    pub fn collect(
        &self,
        lfp: &dyn Traces,
        output: Output,
        positions_um: ArrayView2<f64>,
        progress: Progress,
    ) -> Result<Array3<f64>> {
        let trials = if output.has_trials() { lfp.shape()[0] } else { 1 };
        let sink = std::sync::Mutex::new(Array3::zeros((trials, positions_um.nrows(), self.time.samples)));
        self.predict(lfp, positions_um, None, &[(output, &sink)], progress)?;
        sink.into_inner().map_err(Error::internal)
    }

    /// Turns trials into unit white noise under the model, as (temporal mode, trial, spatial mode).
    pub fn whiten(&self, lfp: ArrayView3<f64>) -> Result<Array3<f64>> {
        if self.window.samples() < self.time.samples {
            return Err(Error::new(
                Code::TooLarge,
                format!(
                    "the window has {} samples and the limit here is {EXACT_SAMPLES}; shorten select.window_ms, or downsample",
                    self.time.samples
                ),
            ));
        }
        Ok(self.window.whiten(lfp))
    }

    /// Prepares to give the CSD of one trial after another, each with only a few matrix products on the caller's thread.
    pub fn warm(self, positions_um: ArrayView2<f64>) -> Result<Warm> {
        let targets = Targets::new(&self.model, &self.layout, &self.window, positions_um, &[Output::CSD])?;
        let pieces = self.pieces(None).into_iter().map(|piece| (self.in_time(&[Output::CSD], &piece), piece)).collect();
        Ok(Warm { posterior: self, targets, pieces })
    }

    fn pieces(&self, times_ms: Option<&[f64]>) -> Vec<Piece> {
        let places: Vec<f64> = match times_ms {
            Some(times_ms) => times_ms.iter().map(|&time_ms| self.time.place_of(time_ms)).collect(),
            None => (0..self.time.samples).map(|sample| sample as f64).collect(),
        };
        Piece::cover(&places, self.time.samples, self.window.samples(), self.margin)
    }

    fn in_time(&self, means: &[Output], piece: &Piece) -> Vec<Array2<f64>> {
        let names = self.model.component_names();
        let component = |mean: &Output| {
            names.iter().position(|name| matches!(mean, Output::Mean(_, Some(wanted)) if wanted == name))
        };
        means
            .iter()
            .map(|mean| self.window.covariance_with(&self.model, self.time.step_ms(), component(mean), &piece.places))
            .map(|in_time| in_time.as_standard_layout().into_owned())
            .collect()
    }

    fn means(
        &self,
        targets: &Targets,
        means: &[Output],
        in_time: &[Array2<f64>],
        piece: &Piece,
        block: ArrayView3<f64>,
    ) -> Vec<Array3<f64>> {
        let (trials, coefficients) = (block.dim().0, self.window.coefficients(block));
        let weighted: Vec<_> =
            self.window.bands.iter().map(|band| band.weighted(&coefficients, trials, &band.precision)).collect();
        let mean = |(output, in_time): (&Output, &Array2<f64>)| {
            let mut mean = targets.of(output).mean(&self.window, &weighted, trials, in_time, &piece.places);
            if let (&Output::LFP, Some(weights)) = (output, &targets.reference) {
                for (mut mean, trial) in mean.outer_iter_mut().zip(block.outer_iter()) {
                    mean += &between_samples(&weights.dot(&trial), &piece.places);
                }
            }
            mean
        };
        means.iter().zip(in_time).map(mean).collect()
    }

    fn sd(&self, targets: &Targets, output: &Output, piece: &Piece, positions_um: ArrayView2<f64>) -> Array2<f64> {
        let squared_in_time = self.window.squared_covariance_with(&self.model, self.time.step_ms(), &piece.places);
        let mut variance = targets.of(output).variance(&self.window, &squared_in_time);
        if *output == Output::LfpPredictiveSd {
            let (noise, layout) = (&self.model.noise, &self.layout);
            let level =
                self.window.bands.iter().map(|band| band.noise.sum()).sum::<f64>() / self.window.samples() as f64;
            let in_common = targets.reference.as_ref().map_or(0.0, |weights| weights.pow2().dot(&noise.in_use(layout)));
            let typical = noise.typical(layout);
            for (mut row, position_um) in variance.outer_iter_mut().zip(positions_um.outer_iter()) {
                row +=
                    level * (in_common + layout.channel_at(position_um).map_or(typical, |channel| noise.of(channel)));
            }
        }
        variance.sqrt() * self.model.interval_scale()
    }
}

/// A trace at places between its samples, by linear interpolation.
fn between_samples(trace: &Array1<f64>, places: &[f64]) -> Array1<f64> {
    let last = trace.len() - 1;
    let at = |place: f64| {
        (1.0 - place.fract()) * trace[place as usize] + place.fract() * trace[last.min(place as usize + 1)]
    };
    places.iter().map(|place| at(place.clamp(0.0, last as f64))).collect()
}

/// A posterior with all that does not depend on the data worked out.
pub struct Warm {
    posterior: Posterior,
    targets: Targets,
    pieces: Vec<(Vec<Array2<f64>>, Piece)>,
}

impl Warm {
    /// The (position, time) CSD of a (channel in use, time) trial.
    pub fn csd(&self, trial: ArrayView2<f64>) -> Array2<f64> {
        let mut csd = Array2::zeros((self.targets.of(&Output::CSD).positions(), trial.ncols()));
        for (in_time, piece) in &self.pieces {
            for &(first_sample, first_time) in &piece.starts {
                let block = trial.slice(s![ndarray::NewAxis, .., first_sample..first_sample + piece.samples]);
                let mean = self.posterior.means(&self.targets, &[Output::CSD], in_time, piece, block).swap_remove(0);
                csd.slice_mut(s![.., first_time..first_time + piece.places.len()]).assign(&mean.index_axis(Axis(0), 0));
            }
        }
        csd
    }
}
