//! What a model says of the CSD and the LFP, given a recording.

mod intervals;
mod maps;
mod moments;
mod offsets;
mod output;
mod pieces;
mod residuals;
mod sites;
mod stream;
mod targets;
mod times;
mod warm;
mod window;

use ndarray::{Array1, Array3, ArrayView2, ArrayView3, Axis};

use intervals::Spread;
pub use maps::{apply_maps, maps_bytes};
pub(super) use offsets::{Offsets, channel_means};
use output::radii_for;
pub use output::{Output, Quantity};
use pieces::{MOST_PLACES, Piece};
pub(super) use residuals::{LeftOut, Residuals};
use sites::POSITIONS_AT_ONCE;
use stream::{Estimates, Stream};
pub use stream::{Pass, Sinks};
use targets::{Targets, Wanted};
pub use warm::Warm;
pub(super) use window::Window;

use crate::domain::{Action, Code, Error, Family, ModelSpec, Progress, Reference, Result, TimeAxis, Traces, Warning};
use crate::gp::model::Model;
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::footprint::Footprint;
use crate::gp::parts::forward::Crowd;
use crate::gp::parts::layout::Layout;
use crate::numerics::distinct;

/// Long trials are predicted in overlapping windows. These limit the samples at each end that serve only as context.
const LEAST_MARGIN: usize = 192;
const MOST_MARGIN: usize = 1024;
const LONGEST_WINDOW: usize = 3 * MOST_MARGIN;

/// A model factorised for one set of electrodes and one time axis.
pub struct Posterior {
    time: TimeAxis,
    window: Window,
    margin: usize,
    offsets: Option<Offsets>,
}

/// A posterior aimed at some positions of one recording.
struct Aimed<'a> {
    posterior: &'a Posterior,
    targets: Targets,
    offsets_uv: Option<Array1<f64>>,
}

/// The length of the windows in which trials are predicted, and of their margins.
fn windowing(model: &Model, time: TimeAxis) -> (usize, usize) {
    if time.samples <= EXACT_SAMPLES {
        return (time.samples, 0);
    }
    let margin = (model.reach_ms(1e-4) / time.step_ms()).clamp(LEAST_MARGIN as f64, MOST_MARGIN as f64) as usize;
    let samples = (4 * margin).clamp(1024, LONGEST_WINDOW);
    // A round length is the fastest to transform. Models without shapes keep theirs, and so their results.
    let samples = if model.is_mixture() { samples.next_multiple_of(1024) } else { samples };
    (samples.min(time.samples), margin)
}

impl Posterior {
    pub fn new(model: &Model, layout: &Layout, time: TimeAxis) -> Result<Self> {
        layout.spread()?;
        let (samples, margin) = windowing(model, time);
        Self::with_window(time, Window::new(model, layout, time.step_ms(), samples)?, margin)
    }

    pub(super) fn with_window(time: TimeAxis, window: Window, margin: usize) -> Result<Self> {
        Ok(Self { offsets: Offsets::of(&window, time.samples)?, time, window, margin })
    }

    /// An estimate of the memory that `predict` needs for these outputs.
    pub fn memory_bytes(
        footprint: &Footprint,
        layout: &Layout,
        time: TimeAxis,
        [positions, times]: [usize; 2],
        outputs: &[Output],
    ) -> u64 {
        let (channels, samples) = (layout.channels.len(), time.samples.min(LONGEST_WINDOW));
        let (radii, wide) = (radii_for(outputs), samples.max(times.min(MOST_PLACES)));
        let has = |quantity| usize::from(outputs.iter().any(|output| output.quantity() == quantity));
        let few = positions.min(POSITIONS_AT_ONCE);
        // A field without shapes takes the LFP at more positions at once, and together with the electrodes.
        let with_lfp =
            if footprint.plain_um.is_empty() { few } else { channels + positions.min(2 * channels.max(256)) };
        let reading = (has(Quantity::Csd) * footprint.densities(few))
            .max(has(Quantity::Lfp) * (footprint.potentials(&Crowd::scattered(with_lfp), false) + 8 * with_lfp.pow(2)));
        let in_space = footprint.potentials(&Crowd::of(layout.electrodes_um.view()), false)
            + (8 + 5 * footprint.bands) * channels * (channels + positions * (has(Quantity::Csd) + has(Quantity::Lfp)));
        let matrices = if footprint.is_separable { 3 * radii } else { 1 } + outputs.len();
        let factorised = radii * in_space + reading + matrices * samples * wide;
        8 * factorised as u64 + stream::memory_bytes([channels, positions], wide, times, outputs)
    }

    /// Refuses times at which these outputs have no meaning.
    pub fn check_times(spec: &ModelSpec, time: TimeAxis, times_ms: &[f64], outputs: &[Output]) -> Result<()> {
        let is_spectral = spec.family_to_fit()? == Family::Spectral;
        let common_signal = spec.reference() == Reference::Free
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
    /// `parts` are some of the trials of `whole`, and take the channels' offsets from it, so a trial has one CSD.
    pub fn predict(
        &self,
        whole: &Pass,
        parts: &[Pass],
        positions_um: ArrayView2<f64>,
        times_ms: Option<&[f64]>,
    ) -> Result<()> {
        self.warn_of_short_margins(whole.progress);
        let sinks = whole.sinks.iter().chain(parts.iter().flat_map(|part| part.sinks));
        let outputs = distinct(sinks.map(|(output, _)| output.clone()));
        Self::check_times(&self.window.model.spec(), self.time, times_ms.unwrap_or_default(), &outputs)?;
        let (has_means, has_bounds) = (!outputs.iter().all(Output::is_sd), outputs.iter().any(Output::is_bound));
        let means_uv = (self.offsets.is_some() && has_means).then(|| channel_means(whole.lfp)).transpose()?;
        let at_other_radii = if has_bounds { self.at_other_radii()? } else { Vec::new() };
        let mut aimed = vec![self.aimed(positions_um, &outputs, means_uv.as_ref())?];
        for other in &at_other_radii {
            aimed.push(other.aimed(positions_um, &[Output::CSD], means_uv.as_ref())?);
        }
        let times = times_ms.map_or(self.time.samples, <[f64]>::len);
        let stream = Stream::new(whole, positions_um.nrows(), times);
        let others: Vec<_> = parts.iter().map(|part| Stream::new(part, positions_um.nrows(), times)).collect();
        let pieces = self.pieces(times_ms);
        for piece in &pieces {
            let spread = |Aimed { posterior, targets, .. }: &Aimed| {
                targets.spread(&posterior.window, posterior.offsets.as_ref(), &piece.places)
            };
            let spreads: Vec<Spread> = aimed.iter().filter(|_| has_bounds).map(spread).collect();
            [&stream].into_iter().chain(&others).try_for_each(|stream| write_means(stream, piece, &aimed, &spreads))?;
        }
        for output in outputs.iter().filter(|output| output.is_sd()) {
            self.write_sd(&stream, output, &aimed[0].targets, &pieces, times)?;
        }
        Ok(())
    }

    /// Writes a standard deviation, which does not depend on the data. That of a spectral model is the same at all times.
    fn write_sd(
        &self,
        stream: &Stream,
        output: &Output,
        targets: &Targets,
        pieces: &[Piece],
        times: usize,
    ) -> Result<()> {
        let sd_at = |places: &[f64]| targets.variance(&self.window, self.offsets.as_ref(), output, places).sqrt();
        if self.window.model.family() == Family::Spectral {
            return stream.write_constant(output, sd_at(&[0.0]).column(0), times);
        }
        for piece in pieces {
            let sd = sd_at(&piece.places).insert_axis(Axis(0));
            piece.starts.iter().try_for_each(|start| stream.write(output, [0, 0, start.time], sd.view()))?;
        }
        Ok(())
    }

    fn warn_of_short_margins(&self, progress: Progress) {
        let margin_ms = self.margin as f64 * self.time.step_ms();
        if self.window.samples() < self.time.samples && self.window.model.reach_ms(0.05) > margin_ms {
            let detail = format!(
                "this long trace is predicted in windows that see {margin_ms:.4} ms to either side, which is short for the \
                 model's slowest component, so the split into components is rough; downsample the recording to see further"
            );
            progress.warn(
                Warning::new("approximate_prediction", detail)
                    .offering([Action::Prepare.asking("Downsample", &["sampling_rate_hz"])]),
            );
        }
    }

    /// The posteriors at both ends of the range of radii that intervals allow for.
    fn at_other_radii(&self) -> Result<Vec<Self>> {
        let Window { model, layout, .. } = &self.window;
        let radii_um = model.reporting.radius_range_um.into_iter().flatten();
        radii_um.map(|radius_um| Self::new(&model.with_radius(radius_um), layout, self.time)).collect()
    }

    fn aimed(
        &self,
        positions_um: ArrayView2<f64>,
        outputs: &[Output],
        means_uv: Option<&Array1<f64>>,
    ) -> Result<Aimed<'_>> {
        let offsets_uv = self.offsets.as_ref().zip(means_uv).map(|(offsets, means_uv)| offsets.given(means_uv));
        Ok(Aimed { posterior: self, targets: Targets::new(&self.window, positions_um, outputs)?, offsets_uv })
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
        self.predict(&Pass { lfp, sinks: &[(output, &sink)], progress }, &[], positions_um, None)?;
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

    fn pieces(&self, times_ms: Option<&[f64]>) -> Vec<Piece> {
        let places: Vec<f64> = match times_ms {
            Some(times_ms) => times_ms.iter().map(|&time_ms| self.time.place_of(time_ms)).collect(),
            None => (0..self.time.samples).map(|sample| sample as f64).collect(),
        };
        Piece::cover(&places, self.time.samples, self.window.samples(), self.margin)
    }
}

/// Writes all of one piece that depends on the data. The first of `aimed` is the model's own, and any others give the
/// CSD at other radii.
fn write_means(stream: &Stream, piece: &Piece, aimed: &[Aimed], spreads: &[Spread]) -> Result<()> {
    let (aimed, spreads) = if stream.has_bounds() { (aimed, spreads) } else { (&aimed[..1], &[][..]) };
    let mut wanted = vec![Wanted::new(&aimed[0].posterior.window, &stream.means, &piece.places)];
    wanted.extend(aimed[1..].iter().map(|other| Wanted::new(&other.posterior.window, &[Output::CSD], &piece.places)));
    let estimate = |block: ArrayView3<f64>| {
        let mut each = aimed.iter().zip(&wanted).map(|(Aimed { posterior, targets, offsets_uv }, wanted)| {
            targets.means(&posterior.window, wanted, block, offsets_uv.as_ref())
        });
        Estimates { means: each.next().unwrap_or_default(), at_other_radii: each.flatten().collect() }
    };
    stream.run(piece, &estimate, spreads)
}
