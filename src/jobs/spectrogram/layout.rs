//! Where wavelets are applied, and whether they fit.

use ndarray::{Array2, aview1};

use crate::analysis::rhythms::{Bank, Grid, Wavelet};
use crate::domain::{Code, Error, Result, TimeAxis};
use crate::jobs::Workspace;

pub const MAX_SAMPLES: usize = 1 << 20;

/// What is computed, and which points of the bank's grid are kept.
pub struct Layout {
    pub bank: Bank,
    pub points: Vec<usize>,
    /// For each wavelet, the points of the baseline that are out of reach of the trial's ends.
    pub baselines: Option<Vec<Vec<usize>>>,
}

impl Layout {
    pub fn times_ms(&self) -> Vec<f64> {
        self.points.iter().map(|&point| self.bank.time.time_ms(self.bank.grid.sample(point))).collect()
    }

    pub fn frequencies_hz(&self) -> Vec<f64> {
        self.bank.wavelets.iter().map(|wavelet| wavelet.frequency_hz).collect()
    }

    /// Stores `frequencies_hz` and `edge`, and gives that: 1 within a wavelet's reach of a trial's end, and else 0.
    pub fn put_axes(&self, workspace: &dyn Workspace) -> Result<Array2<f64>> {
        let (Bank { wavelets, time, .. }, times_ms) = (&self.bank, self.times_ms());
        let is_near_end =
            |(row, point): (usize, usize)| f64::from(!wavelets[row].clear_ms(*time).contains(&times_ms[point]));
        let edge = Array2::from_shape_fn((wavelets.len(), times_ms.len()), is_near_end);
        workspace.put("frequencies_hz", &["frequency"], "Hz", &aview1(&self.frequencies_hz()))?;
        workspace.put("edge", &["frequency", "time"], "1", &edge).map(|()| edge)
    }

    /// `samples` ascend, and lie a multiple of `step` apart.
    pub fn new(
        wavelets: Vec<Wavelet>,
        time: TimeAxis,
        samples: &[usize],
        step: usize,
        baseline_ms: Option<[f64; 2]>,
    ) -> Result<Self> {
        let baseline = baseline_ms.map(|window| time.window("baseline_ms", window)).transpose()?;
        let (own_first, own_last) = (samples[0], samples[samples.len() - 1]);
        let covered = baseline.clone().unwrap_or(own_first..own_last + 1);
        let first = own_first - own_first.saturating_sub(covered.start) / step * step;
        let grid = Grid { first, step, count: (own_last.max(covered.end - 1) - first) / step + 1 };
        let bank = Bank { wavelets, time, grid };
        if bank.samples().len() > MAX_SAMPLES {
            let detail = format!(
                "the times and their wavelets span {} samples, and the limit is {MAX_SAMPLES}; give a window_ms of under {:.0} ms, or downsample",
                bank.samples().len(),
                0.9 * MAX_SAMPLES as f64 * time.step_ms()
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let of_wavelet = |baseline: &std::ops::Range<usize>, wavelet: &Wavelet| {
            let clear_ms = wavelet.clear_ms(time);
            let is_used = |point: &usize| {
                baseline.contains(&grid.sample(*point)) && clear_ms.contains(&time.time_ms(grid.sample(*point)))
            };
            Some((0..grid.count).filter(is_used).collect::<Vec<_>>()).filter(|points| !points.is_empty()).ok_or_else(|| {
                let detail = format!(
                    "baseline_ms has no time out of reach of the trial's ends at {} Hz, where only {:.0} to {:.0} ms is, in steps of {} ms; give a \
                     baseline that overlaps that, longer trials, higher frequencies_hz or fewer cycles",
                    wavelet.frequency_hz,
                    clear_ms.start().ceil(),
                    clear_ms.end().floor(),
                    step as f64 * time.step_ms()
                );
                Error::new(Code::TooLittleData, detail)
            })
        };
        let baselines =
            baseline.map(|baseline| bank.wavelets.iter().map(|wavelet| of_wavelet(&baseline, wavelet)).collect());
        Ok(Self {
            points: samples.iter().map(|sample| (sample - first) / step).collect(),
            baselines: baselines.transpose()?,
            bank,
        })
    }

    /// At most `most` evenly spaced samples of a window.
    pub fn spread(
        wavelets: Vec<Wavelet>,
        time: TimeAxis,
        window_ms: Option<[f64; 2]>,
        most: usize,
        baseline_ms: Option<[f64; 2]>,
    ) -> Result<Self> {
        let window = window_ms.map_or(Ok(0..time.samples), |window| time.window("window_ms", window))?;
        let step = window.len().div_ceil(most);
        Self::new(wavelets, time, &Vec::from_iter(window.step_by(step)), step, baseline_ms)
    }
}

pub fn require_fitting(wavelet: Wavelet, time: TimeAxis) -> Result<Wavelet> {
    let (Wavelet { frequency_hz, cycles }, nyquist_hz) = (wavelet, 0.5 * time.sampling_rate_hz);
    if wavelet.top_hz() > nyquist_hz {
        return Err(Error::invalid(format!(
            "frequencies_hz has {frequency_hz}, whose wavelet of {cycles} cycles reaches {:.1} Hz, past the Nyquist frequency of {nyquist_hz} Hz; \
             give frequencies up to {:.1} Hz, or data sampled at {:.0} Hz or more",
            wavelet.top_hz(),
            frequency_hz * nyquist_hz / wavelet.top_hz() - 0.05,
            (2.0 * wavelet.top_hz()).ceil()
        )));
    }
    if wavelet.clear_ms(time).is_empty() {
        let (span_ms, trial_ms) = (2.0 * wavelet.reach_ms(), time.duration_ms() - time.step_ms());
        let detail = format!(
            "a trial of {:.0} ms is too short for the wavelet of {cycles} cycles at {frequency_hz} Hz, which spans {span_ms:.0} ms; use trials \
             longer than that, frequencies_hz from {:.1} Hz, or fewer cycles",
            time.duration_ms(),
            frequency_hz * span_ms / trial_ms + 0.05
        );
        return Err(Error::new(Code::TooLittleData, detail));
    }
    Ok(wavelet)
}
