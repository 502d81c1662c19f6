//! The steps on one probe: average, segment, make templates, and shift them to fit each trial.

use ndarray::{Array2, Axis, concatenate, s};

use super::line::Line;
use super::segmentation::{Segmentation, SegmentationOptions};
use super::shifts::{Bank, Shifts, Trials};
use super::{average, templates};
use crate::domain::{Code, Error, Progress, Result, TimeAxis, Traces};
use crate::gp::{EXACT_SAMPLES, Layout, Model, Output, Posterior};

/// Fewer trials can neither tell a response from noise nor give a correlation.
const FEWEST_TRIALS: usize = 5;
/// The samples of a window. The longest is the most that the posterior whitens exactly.
const WINDOW_SAMPLES: std::ops::RangeInclusive<usize> = 8..=EXACT_SAMPLES;

/// One probe's trials, with the model of their ongoing activity.
pub struct Task<'a> {
    pub model: &'a Model,
    pub layout: &'a Layout,
    pub lfp: &'a dyn Traces,
    pub time: TimeAxis,
    pub line: &'a Line,
    pub segmentation: &'a SegmentationOptions,
    pub max_shift_ms: f64,
    pub amplitudes: bool,
}

/// What was found on one probe.
pub struct Timed {
    pub time: TimeAxis,
    /// (place on the line, time), in µA/mm³.
    pub evoked_csd: Array2<f64>,
    pub segmentation: Segmentation,
    pub shifts: Shifts,
    /// The variance of the trials around the fit, as a multiple of what the model expects.
    pub residual_variance: f64,
}

impl Task<'_> {
    /// Refuses what cannot be timed, and otherwise gives the bytes that it may need.
    pub fn check(&self) -> Result<u64> {
        let [trials, channels, samples] = self.lfp.shape();
        if trials < FEWEST_TRIALS {
            let found =
                if trials == 1 { "there is one trial".to_owned() } else { format!("there are {trials} trials") };
            let detail = format!(
                "{found}, and shifts are differences among trials; give at least {FEWEST_TRIALS} single trials, not their average"
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        if !WINDOW_SAMPLES.contains(&samples) {
            let (fewest, most) = WINDOW_SAMPLES.into_inner();
            let code = if samples < fewest { Code::TooLittleData } else { Code::TooLarge };
            let detail = format!(
                "the window has {samples} samples; set select.window_ms around the response so that it has {fewest} to {most}, or downsample"
            );
            return Err(Error::new(code, detail));
        }
        let window_ms = self.time.duration_ms();
        if !(self.max_shift_ms > 0.0 && self.max_shift_ms <= window_ms) {
            return Err(Error::invalid(format!(
                "max_shift_ms is {}; give a time above zero and within the window's {window_ms} ms",
                self.max_shift_ms
            )));
        }
        self.segmentation.check()?;
        let components = self.segmentation.max_components;
        let bank = Bank::most_values(components, self.max_shift_ms / self.time.step_ms(), channels * samples);
        let images = samples
            * (self.line.cells() + (2 * average::REPLICATES + 3 * components) * (self.line.places() + channels));
        let values = bank + images + 3 * channels * self.line.cells() + 10 * trials * components;
        let (footprint, targets) = (self.model.footprint(), [self.line.places(), samples]);
        Ok(8 * values as u64 + Posterior::memory_bytes(&footprint, self.layout, self.time, targets, &[Output::CSD]))
    }

    pub fn run(&self, progress: Progress) -> Result<Timed> {
        let posterior = Posterior::new(self.model, self.layout, self.time)?;
        let averages = average::with_replicates(self.lfp, progress.part(0.0, 0.1))?;
        // The average holds any offsets and its replicates do not, so they are predicted apart.
        let [mean, replicates] = [s![..1, .., ..], s![1.., .., ..]].map(|part| averages.slice(part).to_owned());
        let on_line =
            |lfp| posterior.collect(lfp, Output::CSD, self.line.positions_um.view(), progress.part(0.1, 0.15));
        let along = concatenate![Axis(0), on_line(&mean)?, on_line(&replicates)?];
        let (evoked_csd, noise) = (along.index_axis(Axis(0), 0), along.slice(s![1.., .., ..]));
        let segmentation =
            Segmentation::of(evoked_csd, noise, self.lfp.shape()[0], (self.line, self.time), self.segmentation)?;

        // The templates must give back the potentials, which a CSD that is averaged in depth does not.
        let sharp = || Posterior::new(&self.model.clone().with_resolution(0.0), self.layout, self.time);
        let posterior = if self.model.resolution_um() > 0.0 { sharp()? } else { posterior };
        let cells_um = self.layout.frame.to_user(self.line.cells_um.view());
        let everywhere = posterior.collect(&mean, Output::CSD, cells_um.view(), progress.part(0.15, 0.2))?;
        let potentials = self.line.cell_potentials(self.model.forward(), self.layout)?;
        let (parts, csd) = (templates::parts(&segmentation), [everywhere.index_axis(Axis(0), 0), evoked_csd]);
        let mut templates = templates::potentials(&parts, self.line, potentials.view(), csd);
        for (template, part) in templates.outer_iter_mut().zip(&parts) {
            templates::denoise(template, &part.share, along.view());
        }

        let narrowest = segmentation.basins.iter().map(|basin| basin.spread[1]).fold(f64::INFINITY, f64::min);
        let reach = self.max_shift_ms / self.time.step_ms();
        let bank = Bank::new(&posterior, templates.view(), reach, narrowest, progress.part(0.2, 0.35))?;
        let &Self { lfp, time, max_shift_ms, amplitudes, .. } = self;
        let trials = Trials { lfp, mean: mean.view(), step_ms: time.step_ms(), max_shift_ms, amplitudes };
        let (shifts, residual_variance) = trials.shifts(&bank, &posterior, progress.part(0.35, 1.0))?;
        Ok(Timed { time, evoked_csd: evoked_csd.to_owned(), segmentation, shifts, residual_variance })
    }
}
