//! Phase-amplitude coupling by the modulation index of Tort, Komorowski, Eichenbaum and Kopell (2010), with surrogates.
//!
//! A phase stays in one bin for a run of samples, and the amplitude in a run is the difference of two running totals.
//! So a surrogate costs one step for each run, whatever the sampling rate.

use ndarray::{Array1, Array2, Array3, ArrayView1, Axis, aview1, aview2, s};
use num_complex::Complex64;
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::phase_bins::{bin_centres_rad, bin_of};
use super::phases::Band;
use crate::domain::{Code, Error, Progress, Result, spans};
use crate::numerics::random::seeded;
use crate::numerics::vectors::{LANES, vectorized};

pub const PHASE_BINS: usize = 18;

/// One value for each of the amplitudes that are taken together.
type Lanes = [f64; LANES];

/// How the amplitude is parted from the phase.
pub enum Surrogates {
    /// Each trial's phase meets the amplitude of another trial of its set, at the same times. What the stimulus does to
    /// both is then in every surrogate.
    Shuffled(Vec<Vec<usize>>),
    /// The trials follow each other in time, and the amplitude is turned around that circle by any lag.
    Shifted,
}

/// Both bands have the same trials, which cover `times_ms`.
pub struct Modulation<'a> {
    pub phase: &'a Band,
    pub amplitude: &'a Band,
    pub times_ms: &'a [f64],
    pub surrogates: &'a Surrogates,
    pub count: usize,
    pub seed: u64,
}

/// Its arrays are (position of the phase, position of the amplitude).
pub struct Modulated {
    pub index: Array2<f64>,
    /// The mean of the surrogates.
    pub chance_index: Array2<f64>,
    pub p_value: Array2<f64>,
    /// Against the greatest of all pairs in each surrogate.
    pub corrected_p_value: Array2<f64>,
    /// The mean amplitude in each bin of the phase, on a third axis.
    pub amplitudes: Array3<f64>,
    /// At each time, the greatest locking to the trial that any position's phase has.
    pub locking: Array1<f64>,
}

/// Consecutive times of a trial whose phases are in one bin.
#[derive(Clone, Copy)]
struct Run {
    end: u32,
    bin: u8,
}

/// The phases of one position.
struct Binned {
    /// Of each trial.
    runs: Vec<Vec<Run>>,
    counts: [usize; PHASE_BINS],
}

/// 1 + Σ P ln P / ln 18, where P is each bin's share of the mean amplitudes.
fn index_of(amplitudes: [f64; PHASE_BINS]) -> f64 {
    let total: f64 = amplitudes.iter().sum();
    let term = |amplitude: &f64| if *amplitude > 0.0 { amplitude / total * (amplitude / total).ln() } else { 0.0 };
    (1.0 + amplitudes.iter().map(term).sum::<f64>() / (PHASE_BINS as f64).ln()).max(0.0)
}

/// How far each arrangement stands out among all. The root of an index is nearly normal.
fn standardised(indices: ArrayView1<f64>) -> Array1<f64> {
    let roots = indices.sqrt();
    let (mean, sd) = (roots.sum() / roots.len() as f64, roots.std(0.0));
    roots.mapv(|root| if sd > 1e-12 * mean { (root - mean) / sd } else { 0.0 })
}

fn share_as_large(values: ArrayView1<f64>, observed: f64) -> f64 {
    values.iter().filter(|&&value| value >= observed).count() as f64 / values.len() as f64
}

/// Each pair's index against those of its surrogates. The matrices are as in [`Modulated`].
struct PairTests {
    index: Array2<f64>,
    chance_index: Array2<f64>,
    p_value: Array2<f64>,
    /// The observed index, standardised.
    score: Array2<f64>,
    /// For each arrangement, the greatest standardised index of any pair.
    greatest_scores: Array1<f64>,
}

impl PairTests {
    fn new(shape: (usize, usize), arrangements: usize) -> Self {
        let [index, chance_index, p_value, score] = [(); 4].map(|()| Array2::zeros(shape));
        Self {
            index,
            chance_index,
            p_value,
            score,
            greatest_scores: Array1::from_elem(arrangements, f64::NEG_INFINITY),
        }
    }

    /// `indices` are the pair's observed index, and then that of each surrogate.
    fn add(&mut self, pair: [usize; 2], indices: ArrayView1<f64>) {
        let (observed, of_surrogates, scores) = (indices[0], indices.slice(s![1..]), standardised(indices));
        self.index[pair] = observed;
        self.chance_index[pair] = of_surrogates.sum() / of_surrogates.len() as f64;
        self.p_value[pair] = share_as_large(indices, observed);
        self.score[pair] = scores[0];
        self.greatest_scores.zip_mut_with(&scores, |most, score| *most = most.max(*score));
    }

    /// The share of the arrangements in which any pair stands out as far as this one does.
    fn corrected_p_value(&self) -> Array2<f64> {
        self.score.mapv(|score| share_as_large(self.greatest_scores.view(), score))
    }
}

impl Modulated {
    /// The direction of the mean amplitudes, each set at its bin's phase.
    pub fn preferred_phase_rad(&self) -> Array2<f64> {
        let directions = bin_centres_rad(PHASE_BINS).mapv(Complex64::cis);
        self.amplitudes.map_axis(Axis(2), |amplitudes| amplitudes.mapv(Complex64::from).dot(&directions).arg())
    }
}

impl Binned {
    /// At each time, the length of the trials' mean phasor.
    fn locking(&self, times: usize) -> Array1<f64> {
        let (directions, mut sums) = (bin_centres_rad(PHASE_BINS).mapv(Complex64::cis), vec![Complex64::ZERO; times]);
        for runs in &self.runs {
            let mut start = 0;
            for run in runs {
                sums[start..run.end as usize].iter_mut().for_each(|sum| *sum += directions[usize::from(run.bin)]);
                start = run.end as usize;
            }
        }
        sums.iter().map(|sum| sum.norm() / self.runs.len() as f64).collect()
    }

    /// The mean amplitude in each bin, when each trial's phases meet the amplitudes from its entry of `starts` on.
    fn amplitudes(&self, totals: &[Lanes], starts: &[usize]) -> [[f64; PHASE_BINS]; LANES] {
        let mut sums = [[0.0; LANES]; PHASE_BINS];
        vectorized(
            #[inline(always)]
            || {
                for (runs, &start) in self.runs.iter().zip(starts) {
                    let (totals, mut before) = (&totals[start..], totals[start]);
                    for run in runs {
                        let (after, sum) = (totals[run.end as usize], &mut sums[usize::from(run.bin)]);
                        for lane in 0..LANES {
                            sum[lane] += after[lane] - before[lane];
                        }
                        before = after;
                    }
                }
            },
        );
        std::array::from_fn(|lane| std::array::from_fn(|bin| sums[bin][lane] / self.counts[bin] as f64))
    }
}

impl Modulation<'_> {
    fn trials(&self) -> usize {
        self.phase.shape()[0]
    }

    /// About how many runs the phases of one position make, erring high.
    pub fn runs(&self) -> usize {
        let seconds = (self.times_ms[self.times_ms.len() - 1] - self.times_ms[0]) / 1000.0;
        self.trials() * self.times_ms.len().min(2 + (PHASE_BINS as f64 * self.phase.band_hz()[1] * seconds) as usize)
    }

    pub fn memory_bytes(&self) -> u64 {
        let (phases, amplitudes, times) = (self.phase.shape()[1], self.amplitude.shape()[1], self.times_ms.len());
        let held = phases * (self.runs() + 10 * self.trials()) + LANES * (self.trials() + 1) * times;
        let results =
            (2 * PHASE_BINS + 8) * phases * amplitudes + (self.count + 1) * (self.trials() + 3 * LANES * phases);
        let per_thread = self.phase.reader_values() + self.amplitude.reader_values() + 2 * (phases + LANES) * times;
        8 * (held + results + rayon::current_num_threads() * per_thread) as u64
    }

    /// For the observed arrangement and then each surrogate: where the amplitudes that meet each trial's phases start.
    fn arrangements(&self) -> Vec<Vec<usize>> {
        let (trials, times) = (self.trials(), self.times_ms.len());
        let observed: Vec<usize> = (0..trials).map(|trial| trial * times).collect();
        let surrogate = |number: usize| {
            let (mut generator, mut starts) = (seeded(self.seed, number as u64), observed.clone());
            match self.surrogates {
                Surrogates::Shuffled(sets) => {
                    for set in sets {
                        let mut others = set.clone();
                        others.shuffle(&mut generator);
                        set.iter().zip(others).for_each(|(&trial, other)| starts[trial] = observed[other]);
                    }
                }
                Surrogates::Shifted => {
                    let lag = generator.random_range(0..trials * times);
                    starts.iter_mut().for_each(|start| *start = (*start + lag) % (trials * times));
                }
            }
            starts
        };
        std::iter::once(observed.clone()).chain((0..self.count).map(surrogate)).collect()
    }

    /// `flat` words the error for a position with no phase in a trial.
    fn binned(&self, flat: impl Fn(usize) -> Error + Sync) -> Result<Vec<Binned>> {
        let (positions, times) = (self.phase.shape()[1], self.times_ms.len());
        let runs_of = |(position, analytic): (usize, ArrayView1<Complex64>)| {
            if analytic.iter().all(|value| *value == Complex64::ZERO) {
                return Err(flat(position));
            }
            let bins: Vec<u8> = analytic.iter().map(|&value| bin_of(value, PHASE_BINS) as u8).collect();
            let ends = (1..=times).filter(|&end| bins.get(end) != Some(&bins[end - 1]));
            Ok(ends.map(|end| Run { end: end as u32, bin: bins[end - 1] }).collect::<Box<[Run]>>().into_vec())
        };
        let start = || (self.phase.reader(self.times_ms), Array2::zeros((positions, times)));
        let by_trial = (0..self.trials()).into_par_iter().map_init(start, |(reader, analytic), trial| {
            reader.read(trial, analytic.view_mut())?;
            analytic.outer_iter().enumerate().map(runs_of).collect::<Result<Vec<_>>>()
        });
        let mut binned: Vec<_> = (0..positions).map(|_| Binned { runs: Vec::new(), counts: [0; PHASE_BINS] }).collect();
        for of_trial in by_trial.collect::<Vec<_>>() {
            for (binned, runs) in binned.iter_mut().zip(of_trial?) {
                let mut start = 0;
                for run in &runs {
                    binned.counts[usize::from(run.bin)] += (run.end - start) as usize;
                    start = run.end;
                }
                binned.runs.push(runs);
            }
        }
        if binned.iter().any(|binned| binned.counts.contains(&0)) {
            let detail = format!(
                "some of the {PHASE_BINS} bins of the phase hold no sample; use more trials, or a window_ms of at least one cycle"
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        Ok(binned)
    }

    /// The running totals of some amplitudes from 0, over all trials and then the first again, for a shift to wrap into.
    fn fill_totals(&self, positions: std::ops::Range<usize>, totals: &mut [Lanes]) -> Result<()> {
        let (band, times) = (self.amplitude.with_positions(positions.clone().collect()), self.times_ms.len());
        let start = || (band.reader(self.times_ms), Array2::zeros((positions.len(), times)));
        totals[1..].par_chunks_mut(times).enumerate().try_for_each_init(
            start,
            |(reader, analytic), (trial, out)| {
                reader.read(trial % self.trials(), analytic.view_mut())?;
                for (out, values) in out.iter_mut().zip(analytic.columns()) {
                    *out = std::array::from_fn(|lane| values.get(lane).map_or(0.0, |value| value.norm_sqr().sqrt()));
                }
                Ok::<_, Error>(())
            },
        )?;
        for time in 1..totals.len() {
            totals[time] = std::array::from_fn(|lane| totals[time - 1][lane] + totals[time][lane]);
        }
        Ok(())
    }

    /// At each time, the greatest locking to the trial that any position's phase has.
    fn greatest_locking(&self, phases: &[Binned]) -> Array1<f64> {
        let mut greatest = Array1::<f64>::zeros(self.times_ms.len());
        for binned in phases {
            greatest.zip_mut_with(&binned.locking(self.times_ms.len()), |most, own| *most = most.max(*own));
        }
        greatest
    }

    /// `flat` words the error for a position of the phase (0) or of the amplitude (1) that has nothing in its band.
    pub fn run(&self, flat: impl Fn(usize, usize) -> Error + Sync, progress: Progress) -> Result<Modulated> {
        progress.report(0.0, "filtering");
        let (binned, arrangements) = (self.binned(|position| flat(0, position))?, self.arrangements());
        let (phases, positions) = (binned.len(), self.amplitude.shape()[1]);
        let mut tests = PairTests::new((phases, positions), arrangements.len());
        let mut amplitudes = Array3::zeros((phases, positions, PHASE_BINS));
        let mut totals = vec![[0.0; LANES]; 1 + (self.trials() + 1) * self.times_ms.len()];
        for part in spans(positions, LANES) {
            progress.report(0.1 + 0.9 * part.start as f64 / positions as f64, "surrogates");
            self.fill_totals(part.clone(), &mut totals)?;
            if let Some(lane) = (0..part.len()).find(|&lane| !totals[totals.len() - 1][lane].is_normal()) {
                return Err(flat(1, part.start + lane));
            }
            let of_arrangements = |binned: &Binned| -> Vec<Lanes> {
                arrangements.par_iter().map(|starts| binned.amplitudes(&totals, starts).map(index_of)).collect()
            };
            let by_phase: Vec<Vec<Lanes>> = binned.par_iter().map(of_arrangements).collect();
            for (phase, indices) in by_phase.iter().enumerate() {
                let observed = binned[phase].amplitudes(&totals, &arrangements[0]);
                for (lane, position) in part.clone().enumerate() {
                    tests.add([phase, position], aview2(indices).column(lane));
                    amplitudes.slice_mut(s![phase, position, ..]).assign(&aview1(&observed[lane]));
                }
            }
        }
        let corrected_p_value = tests.corrected_p_value();
        let PairTests { index, chance_index, p_value, .. } = tests;
        Ok(Modulated {
            index,
            chance_index,
            p_value,
            corrected_p_value,
            amplitudes,
            locking: self.greatest_locking(&binned),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::Signal;
    use super::*;
    use crate::domain::TimeAxis;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn runs_and_totals_give_the_plain_binned_index_of_every_arrangement() {
        let time = TimeAxis::new(0.0, 500.0, 300).unwrap();
        let signal = Signal { traces: Arc::new(normal((5, 10, 300), &mut seeded(1, 0))), time };
        let phase = Band::new("", signal.with_positions(vec![3, 4]), [6.0, 12.0]).unwrap();
        let (amplitude, times_ms) = (Band::new("", signal, [50.0, 120.0]).unwrap(), &time.times_ms()[20..280]);
        let joined = |band: &Band, position: usize| -> Vec<Complex64> {
            let mut analytic = Array3::zeros((5, band.shape()[1], times_ms.len()));
            (0..5)
                .for_each(|trial| band.reader(times_ms).read(trial, analytic.index_axis_mut(Axis(0), trial)).unwrap());
            analytic.index_axis(Axis(1), position).iter().copied().collect()
        };
        let (phases, envelope) = (joined(&phase, 1), joined(&amplitude, 9));
        for surrogates in [Surrogates::Shifted, Surrogates::Shuffled(vec![vec![0, 2, 4], vec![1, 3]])] {
            let modulation = Modulation {
                phase: &phase,
                amplitude: &amplitude,
                times_ms,
                surrogates: &surrogates,
                count: 9,
                seed: 2,
            };
            let plain = |starts: &Vec<usize>| {
                let met = |at: usize| envelope[(starts[at / 260] + at % 260) % 1300].norm();
                let in_bin =
                    |bin: usize| Array1::from_iter((0..1300).filter(|&at| bin_of(phases[at], 18) == bin).map(met));
                let means = Array1::from_iter((0..18).map(|bin| in_bin(bin).mean().unwrap()));
                let shares = &means / means.sum();
                1.0 + shares.dot(&shares.ln()) / 18f64.ln()
            };
            let expected = Array1::from_iter(modulation.arrangements().iter().map(plain));
            let found = modulation.run(|_, _| Error::internal("flat"), Progress::unwatched()).unwrap();
            assert!((found.index[[1, 9]] - expected[0]).abs() < 1e-12);
            assert!((found.chance_index[[1, 9]] - expected.slice(s![1..]).mean().unwrap()).abs() < 1e-12);
            assert_eq!(found.p_value[[1, 9]], share_as_large(expected.view(), expected[0]));
            assert!(found.corrected_p_value[[1, 9]] >= found.p_value[[1, 9]]);
        }
    }
}
