//! Sums of how far guesses of hidden channels fall from what those channels recorded.

use std::sync::Mutex;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis, Zip, s};
use rayon::prelude::*;

use crate::domain::{Result, TraceSink, Traces, blocks};
use crate::numerics::linalg::product_into;
use crate::numerics::statistics::INTERVAL_SDS;

/// Sums over the values of one or more hidden channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sums {
    pub values: f64,
    pub squared_signal: f64,
    pub squared_error: f64,
    /// Zero for a guess without a spread, as is `covered`.
    pub log_density: f64,
    pub covered: f64,
}

impl Sums {
    pub fn rms_error(&self) -> f64 {
        (self.squared_error / self.values).sqrt()
    }
}

impl std::iter::Sum for Sums {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |total, part| Self {
            values: total.values + part.values,
            squared_signal: total.squared_signal + part.squared_signal,
            squared_error: total.squared_error + part.squared_error,
            log_density: total.log_density + part.log_density,
            covered: total.covered + part.covered,
        })
    }
}

/// Takes the guesses for some hidden channels as they are written, and keeps only their sums.
pub struct Scorer<'a> {
    recorded: &'a dyn Traces,
    /// The spread of the guesses, as (channel, time).
    sd: Option<ArrayView2<'a, f64>>,
    /// For each block that was written, its origin and the sums of its channels.
    parts: Mutex<Vec<([usize; 3], Vec<Sums>)>>,
}

impl<'a> Scorer<'a> {
    pub fn new(recorded: &'a dyn Traces, sd: Option<ArrayView2<'a, f64>>) -> Self {
        Self { recorded, sd, parts: Mutex::default() }
    }

    /// Scores the guesses that `map`, (hidden channel, kept channel), makes of each instant.
    pub fn apply(&self, map: ArrayView2<f64>, kept: &dyn Traces) -> Result<()> {
        blocks(kept.shape(), 1 << 17).collect::<Vec<_>>().into_par_iter().try_for_each(|(trials, samples)| {
            let mut guess = Array3::zeros((trials.len(), map.nrows(), samples.len()));
            let lfp = kept.read(trials.clone(), samples.clone())?;
            guess.outer_iter_mut().zip(lfp.outer_iter()).for_each(|(guess, lfp)| product_into(guess, map, lfp));
            self.write([trials.start, 0, samples.start], guess.view())
        })
    }

    /// For each hidden channel. Blocks are added in a fixed order, so the digits do not depend on the threads.
    pub fn finish(self) -> Vec<Sums> {
        let mut parts = self.parts.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
        parts.sort_by_key(|part| part.0);
        let mut totals = vec![Sums::default(); self.recorded.shape()[1]];
        for ([_, channel, _], sums) in parts {
            totals[channel..].iter_mut().zip(sums).for_each(|(total, sums)| *total = [*total, sums].into_iter().sum());
        }
        totals
    }
}

impl TraceSink for Scorer<'_> {
    fn write(&self, origin: [usize; 3], guess: ArrayView3<f64>) -> Result<()> {
        let mut recorded = Array3::zeros(guess.dim());
        self.recorded.read_into(origin, recorded.view_mut())?;
        let (trials, channels, samples) = guess.dim();
        let sums = |channel: usize| {
            let recorded = recorded.index_axis(Axis(1), channel);
            let error: Array2<f64> = &guess.index_axis(Axis(1), channel) - &recorded;
            let squares = |values: ArrayView2<f64>| values.fold(0.0, |sum, value| sum + value * value);
            let (squared_signal, squared_error) = (squares(recorded), squares(error.view()));
            let mut sums = Sums { values: error.len() as f64, squared_signal, squared_error, ..Sums::default() };
            if let Some(sd) = self.sd {
                let sd = sd.slice(s![origin[1] + channel, origin[2]..origin[2] + samples]);
                sums.log_density =
                    -(trials as f64) * sd.fold(0.0, |sum, sd| sum + (sd * std::f64::consts::TAU.sqrt()).ln());
                Zip::from(&error).and_broadcast(sd).for_each(|error, sd| {
                    sums.log_density -= 0.5 * (error / sd).powi(2);
                    sums.covered += f64::from(error.abs() < INTERVAL_SDS * sd);
                });
            }
            sums
        };
        let sums = (0..channels).map(sums).collect();
        self.parts.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push((origin, sums));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn honest_guesses_score_the_normal_entropy_and_cover_95_percent() {
        let (kept, noise) = (normal((3, 2, 70_000), &mut seeded(1, 0)), normal((3, 2, 70_000), &mut seeded(1, 1)));
        let sd = Array2::from_shape_fn((2, 70_000), |(channel, sample)| [1.0, 4.0][(channel + sample / 35_000) % 2]);
        let recorded = &kept * 3.0 + noise * &sd;
        let scorer = Scorer::new(&recorded, Some(sd.view()));
        scorer.apply((Array2::eye(2) * 3.0).view(), &kept).unwrap();
        for sums in scorer.finish() {
            assert_eq!(sums.values, 210_000.0);
            assert!((sums.squared_error / sums.values - 8.5).abs() < 0.15);
            assert!((sums.squared_signal / sums.values - 17.5).abs() < 0.3);
            assert!((sums.covered / sums.values - 0.95).abs() < 0.002);
            assert!((sums.log_density / sums.values + 1.4189 + 2f64.ln()).abs() < 0.01);
        }
    }
}
