//! The data that a selection keeps, with its corrections.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, Array3, ArrayViewMut3, Axis, s};

use super::{Code, Error, Recording, Result, TimeAxis, Traces, blocks};

/// Numbers read at once by a pass over the data.
const SCAN_VALUES: usize = 1 << 17;

/// A recording seen through a selection. Data are read, and corrected, only when asked for.
pub struct Selected {
    /// The kept channels, ascending, by their numbers in the recording.
    pub channels: Vec<usize>,
    /// The kept trials, by their numbers in the recording.
    pub trials: Vec<usize>,
    /// (kept channel, coordinate).
    pub electrodes_um: Array2<f64>,
    pub time: TimeAxis,
    pub subtract_evoked: bool,
    /// True when every value is known to be finite.
    pub all_finite: bool,
    lfp: Arc<dyn Traces>,
    samples: Range<usize>,
    baseline: Option<Range<usize>>,
    baseline_means: OnceLock<Result<Array2<f64>>>,
    evoked: OnceLock<Result<Array2<f64>>>,
}

impl Selected {
    pub(super) fn new(
        recording: &Recording,
        channels: Vec<usize>,
        trials: Vec<usize>,
        samples: Range<usize>,
        baseline: Option<Range<usize>>,
        subtract_evoked: bool,
    ) -> Self {
        Self {
            electrodes_um: recording.probe.positions_um().select(Axis(0), &channels),
            time: recording.time.part(samples.clone()),
            lfp: recording.lfp.clone(),
            all_finite: recording.all_finite,
            baseline_means: OnceLock::new(),
            evoked: OnceLock::new(),
            channels,
            trials,
            samples,
            baseline,
            subtract_evoked,
        }
    }

    /// The same without these channels, numbered as in the recording.
    pub fn without(&self, left_out: &[usize]) -> Self {
        let rows: Vec<usize> =
            (0..self.channels.len()).filter(|&row| !left_out.contains(&self.channels[row])).collect();
        Self {
            channels: rows.iter().map(|&row| self.channels[row]).collect(),
            trials: self.trials.clone(),
            electrodes_um: self.electrodes_um.select(Axis(0), &rows),
            lfp: self.lfp.clone(),
            samples: self.samples.clone(),
            baseline: self.baseline.clone(),
            baseline_means: OnceLock::new(),
            evoked: OnceLock::new(),
            ..*self
        }
    }

    /// Refuses data that hold NaN or infinity.
    pub fn verify_finite(&self) -> Result<()> {
        let mut spans = self.baseline.iter().chain([&self.samples]).filter(|_| !self.all_finite);
        spans.try_for_each(|samples| self.require_finite(samples))
    }

    /// Refuses those, and data that do not vary.
    pub fn verify(&self) -> Result<()> {
        self.verify_finite()?;
        let mut first: Option<Array1<f64>> = None;
        // The average over all samples may be too large to hold, so only the stretch in hand is made.
        let mut average = (0..0, Array2::zeros((0, 0)));
        for (trials, samples) in blocks(self.shape(), SCAN_VALUES) {
            let mut block = Array3::zeros((trials.len(), self.channels.len(), samples.len()));
            self.read_baselined([trials.start, 0, samples.start], block.view_mut())?;
            if self.subtract_evoked {
                if average.0 != samples {
                    average = (samples.clone(), self.average(samples.clone())?);
                }
                block -= &average.1;
            }
            // One sample is compared across trials, and longer traces along time.
            let one_sample = self.time.samples == 1;
            for trial in block.outer_iter() {
                if first.is_none() || (samples.start == 0 && !one_sample) {
                    first = Some(trial.column(0).to_owned());
                }
                let mut traces = trial.outer_iter().zip(first.iter().flatten());
                if traces.any(|(trace, first)| trace.iter().any(|value| value != first)) {
                    return Ok(());
                }
            }
        }
        let detail = match self.shape() {
            [1, _, 1] => {
                "the selected data are a single time point, and this needs change over time; for their CSD give method \
                 traditional, icsd or kcsd, or the fit_id of a longer recording"
            }
            _ => "the selected data are constant: no channel varies in time; check the file, its axes and select",
        };
        Err(Error::new(Code::ConstantData, detail))
    }

    fn require_finite(&self, samples: &Range<usize>) -> Result<()> {
        for (trials, part) in blocks([self.trials.len(), self.channels.len(), samples.len()], SCAN_VALUES) {
            let mut block = Array3::zeros((trials.len(), self.channels.len(), part.len()));
            self.gather([trials.start, 0, samples.start + part.start], block.view_mut())?;
            if let Some(((trial, channel, sample), value)) = block.indexed_iter().find(|(_, value)| !value.is_finite())
            {
                return Err(Error::new(
                    Code::NonFiniteData,
                    format!(
                        "the selected data hold {value} at trial {}, channel {}, sample {}; \
                         leave it out with select.trials, select.exclude_channels or select.window_ms",
                        self.trials[trials.start + trial],
                        self.channels[channel],
                        samples.start + part.start + sample
                    ),
                ));
            }
        }
        Ok(())
    }

    /// The kept trials and channels as stored. The sample of `origin` counts from the start of the recording.
    fn gather(&self, [trial, channel, sample]: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, channels, _) = out.dim();
        self.lfp.read_picked(
            &self.trials[trial..trial + trials],
            &self.channels[channel..channel + channels],
            sample,
            out,
        )
    }

    /// (trial, channel).
    fn baseline_means(&self, baseline: &Range<usize>) -> Result<&Array2<f64>> {
        let compute = || {
            let mut sums = Array2::zeros((self.trials.len(), self.channels.len()));
            for (trials, part) in blocks([self.trials.len(), self.channels.len(), baseline.len()], SCAN_VALUES) {
                let mut block = Array3::zeros((trials.len(), self.channels.len(), part.len()));
                self.gather([trials.start, 0, baseline.start + part.start], block.view_mut())?;
                sums.slice_mut(s![trials, ..]).scaled_add(1.0 / baseline.len() as f64, &block.sum_axis(Axis(2)));
            }
            Ok(sums)
        };
        self.baseline_means.get_or_init(compute).as_ref().map_err(Error::clone)
    }

    fn read_baselined(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        self.gather([trial, channel, self.samples.start + sample], out.view_mut())?;
        if let Some(baseline) = &self.baseline {
            let (trials, channels, _) = out.dim();
            let means = self.baseline_means(baseline)?.slice(s![trial..trial + trials, channel..channel + channels]);
            out -= &means.insert_axis(Axis(2));
        }
        Ok(())
    }

    /// The average over the kept trials at these samples, as (channel, time).
    fn average(&self, samples: Range<usize>) -> Result<Array2<f64>> {
        let [trials, channels, _] = self.shape();
        let mut sum = Array2::zeros((channels, samples.len()));
        for (part, times) in blocks([trials, channels, samples.len()], SCAN_VALUES) {
            let mut block = Array3::zeros((part.len(), channels, times.len()));
            self.read_baselined([part.start, 0, samples.start + times.start], block.view_mut())?;
            let mut sum = sum.slice_mut(s![.., times]);
            block.outer_iter().for_each(|trial| sum += &trial);
        }
        Ok(sum / trials as f64)
    }

    /// That average at all samples, before `subtract_evoked` removes it.
    pub fn evoked(&self) -> Result<&Array2<f64>> {
        self.evoked.get_or_init(|| self.average(0..self.time.samples)).as_ref().map_err(Error::clone)
    }

    /// Memory that it and its corrections hold, for a job's estimate.
    pub fn held_bytes(&self) -> u64 {
        let [trials, channels, samples] = self.shape();
        // A trial also has its label, and its number in several lists and in the result.
        (8 * channels * (trials + samples * usize::from(self.subtract_evoked)) + 400 * trials) as u64
    }
}

impl Traces for Selected {
    fn shape(&self) -> [usize; 3] {
        [self.trials.len(), self.channels.len(), self.samples.len()]
    }

    fn read_into(&self, origin: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        self.read_baselined(origin, out.view_mut())?;
        if self.subtract_evoked {
            let ([_, channel, sample], (_, channels, samples)) = (origin, out.dim());
            out -= &self.evoked()?.slice(s![channel..channel + channels, sample..sample + samples]);
        }
        Ok(())
    }
}
