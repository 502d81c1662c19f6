//! Coherence, its imaginary part and wPLI, from cross-spectra that are summed as the trials are read.
//!
//! A trial's cross-spectrum is Sᵢⱼ = Σ Xᵢ conj(Xⱼ) over the tapers. That of a band is its sum over the band's frequencies.

use std::ops::Range;

use ndarray::parallel::prelude::*;
use ndarray::{
    Array1, Array2, Array3, Array4, ArrayView2, ArrayView3, ArrayView4, ArrayViewMut2, ArrayViewMut3, Axis, aview1, s,
};

use super::dependence::Blocks;
use super::estimator::{Estimator, Transforms};
use super::signal::Signal;
use crate::domain::{Error, Progress, Result, spans};
use crate::numerics::signal::transform_values;
use crate::numerics::statistics::{pair_count, pair_index, pairs, student_bound};
use crate::numerics::vectors::{as_slice, vectorized};

/// The transforms of this many trials are held at once, unless they take more numbers than `ROUND_VALUES`.
const ROUND_TRIALS: usize = 8;
const ROUND_VALUES: usize = 1 << 21;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    /// |Σ Sᵢⱼ| / √(Σ Sᵢᵢ Σ Sⱼⱼ), over trials.
    Coherence,
    /// Im Σ Sᵢⱼ / √(Σ Sᵢᵢ Σ Sⱼⱼ), which is positive when i leads.
    Imaginary,
    /// |Σ Im Sᵢⱼ| / Σ |Im Sᵢⱼ|.
    Wpli,
}

/// The nodes are the positions of each signal in turn. All signals have the same trials and samples.
pub struct Tapered<'a> {
    pub signals: &'a [Signal],
    pub estimator: Estimator,
    pub bins: Range<usize>,
    /// Counted from the first of `bins`.
    pub bands: Vec<Range<usize>>,
    pub blocks: Blocks,
}

/// The sums of one pair of nodes. Each has a column for every frequency, and then for every band.
#[derive(Clone)]
struct PairSums {
    real: PartSums,
    imaginary: PartSums,
    /// Σ |Im S|.
    lagged: Vec<f64>,
}

/// One trial's S of one pair of nodes, with the same columns.
struct Cross {
    real: Vec<f64>,
    imaginary: Vec<f64>,
}

/// Of the real or of the imaginary part of S.
#[derive(Clone)]
struct PartSums {
    /// Over the trials of the block in hand.
    open: Vec<f64>,
    /// Over the finished blocks, of their sums and of the squares of those.
    sum: Vec<f64>,
    squares: Vec<f64>,
}

pub struct CrossSpectra {
    pairs: Vec<PairSums>,
    /// (node, column): Σ Sᵢᵢ.
    pub power: Array2<f64>,
    /// (node, band): the share of the power that is in the average over trials.
    pub evoked_shares: Array2<f64>,
    blocks: usize,
}

impl Cross {
    fn zeros(columns: usize) -> Self {
        Self { real: vec![0.0; columns], imaginary: vec![0.0; columns] }
    }
}

impl PairSums {
    fn zeros(columns: usize) -> Self {
        let zeros = vec![0.0; columns];
        let part = PartSums { open: zeros.clone(), sum: zeros.clone(), squares: zeros.clone() };
        Self { real: part.clone(), imaginary: part, lagged: zeros }
    }

    #[inline(always)]
    fn add(&mut self, cross: &Cross, ends_block: bool) {
        self.real.add(&cross.real, ends_block);
        self.imaginary.add(&cross.imaginary, ends_block);
        for (lagged, imaginary) in self.lagged.iter_mut().zip(&cross.imaginary) {
            *lagged += imaginary.abs();
        }
    }
}

impl PartSums {
    #[inline(always)]
    fn add(&mut self, part: &[f64], ends_block: bool) {
        let columns = part.len();
        let (open, sum, squares) = (&mut self.open[..columns], &mut self.sum[..columns], &mut self.squares[..columns]);
        if ends_block {
            for column in 0..columns {
                let block = std::mem::take(&mut open[column]) + part[column];
                sum[column] += block;
                squares[column] += block * block;
            }
        } else {
            for column in 0..columns {
                open[column] += part[column];
            }
        }
    }

    /// Of the sum, from the scatter of the B blocks' sums s: (Σ s² − (Σ s)² / B) · B / (B − 1).
    fn variance(&self, column: usize, blocks: f64) -> f64 {
        (self.squares[column] - self.sum[column].powi(2) / blocks).max(0.0) * blocks / (blocks - 1.0)
    }
}

impl Tapered<'_> {
    fn nodes(&self) -> usize {
        self.signals.iter().map(|signal| signal.traces.shape()[1]).sum()
    }

    fn columns(&self) -> usize {
        self.bins.len() + self.bands.len()
    }

    /// Of one trial's transforms.
    fn trial_values(&self) -> usize {
        self.nodes() * 2 * self.estimator.tapers() * self.bins.len()
    }

    fn round_trials(&self) -> usize {
        (ROUND_VALUES / self.trial_values()).clamp(1, ROUND_TRIALS)
    }

    pub fn memory_bytes(&self) -> u64 {
        let (nodes, samples) = (self.nodes(), self.estimator.segment());
        let sums = pair_count(nodes) * (7 * self.columns() + 40) + 4 * nodes * self.columns();
        let plans = (self.estimator.tapers() + 4) * samples + transform_values(samples);
        let per_thread = (nodes + 4) * samples + transform_values(samples) + 2 * self.columns();
        8 * (sums + (self.round_trials() + 2) * self.trial_values() + plans + per_thread * rayon::current_num_threads())
            as u64
    }

    /// Fills `out`, which is (node, the real and then the imaginary part of each taper, frequency).
    fn transform(&self, trial: usize, transforms: &Transforms, mut out: ArrayViewMut3<f64>) -> Result<()> {
        let mut rows = out.rows_mut().into_iter();
        for signal in self.signals {
            let traces = signal.traces.read(trial..trial + 1, 0..self.estimator.segment())?;
            transforms.each(traces.rows(), |transform| {
                let (Some(real), Some(imaginary)) = (rows.next(), rows.next()) else { return };
                ndarray::azip!((re in real, im in imaginary, value in &transform[self.bins.clone()]) (*re, *im) = (value.re, value.im));
            })?;
        }
        Ok(())
    }

    /// One trial's S of two nodes, from their transforms.
    #[inline(always)]
    fn cross(&self, ours: ArrayView2<f64>, theirs: ArrayView2<f64>, out: &mut Cross) {
        let (bins, Cross { real, imaginary }) = (self.bins.len(), out);
        real.fill(0.0);
        imaginary.fill(0.0);
        for row in (0..ours.nrows()).step_by(2) {
            let [a, b] = [row, row + 1].map(|row| &as_slice(ours.row(row))[..bins]);
            let [c, d] = [row, row + 1].map(|row| &as_slice(theirs.row(row))[..bins]);
            let (a, b, c, d, real, imaginary) =
                (&a[..bins], &b[..bins], &c[..bins], &d[..bins], &mut real[..bins], &mut imaginary[..bins]);
            // (a + ib) (c − id).
            for bin in 0..bins {
                real[bin] += a[bin] * c[bin] + b[bin] * d[bin];
                imaginary[bin] += b[bin] * c[bin] - a[bin] * d[bin];
            }
        }
        for part in [real, imaginary] {
            for (band, within) in self.bands.iter().enumerate() {
                part[bins + band] = aview1(&part[within.clone()]).sum();
            }
        }
    }

    /// Adds each node's Sᵢᵢ to (node, column).
    fn add_power(&self, mut power: ArrayViewMut2<f64>, transforms: ArrayView3<f64>) {
        let mut own = Cross::zeros(self.columns());
        for (mut power, node) in power.outer_iter_mut().zip(transforms.outer_iter()) {
            self.cross(node, node, &mut own);
            power += &aview1(&own.real);
        }
    }

    /// Adds to each pair's sums the trials of a round, whose transforms `held` has in turn.
    fn add_pairs(&self, sums: &mut [PairSums], ends: &[[usize; 2]], round: Range<usize>, held: ArrayView4<f64>) {
        let add_pair = |cross: &mut Cross, (sums, &[i, j]): (&mut PairSums, &[usize; 2])| {
            vectorized(
                #[inline(always)]
                || {
                    for (trial, of_trial) in round.clone().zip(held.outer_iter()) {
                        self.cross(of_trial.index_axis(Axis(0), i), of_trial.index_axis(Axis(0), j), cross);
                        sums.add(cross, self.blocks.ends_with(trial));
                    }
                },
            );
        };
        sums.par_iter_mut().zip(ends).for_each_init(|| Cross::zeros(self.columns()), add_pair);
    }

    /// (node, band). Of n trials whose transforms sum to `summed`, the average has the power |Σ X|² / n², and a trial has
    /// Σ |X|² / n.
    fn evoked_shares(&self, summed: ArrayView3<f64>, power: &Array2<f64>, trials: usize) -> Array2<f64> {
        let mut of_sum = Array2::zeros(power.dim());
        self.add_power(of_sum.view_mut(), summed);
        (of_sum / power / trials as f64).slice_move(s![.., self.bins.len()..])
    }

    pub fn run(&self, progress: Progress) -> Result<CrossSpectra> {
        let (trials, nodes) = (self.signals[0].traces.shape()[0], self.nodes());
        let mut sums = vec![PairSums::zeros(self.columns()); pair_count(nodes)];
        let (transforms, ends) = (self.estimator.transforms(), Vec::from_iter(pairs(nodes)));
        let shape = (nodes, 2 * self.estimator.tapers(), self.bins.len());
        let mut held = Array4::zeros((self.round_trials(), shape.0, shape.1, shape.2));
        let (mut power, mut summed) = (Array2::zeros((nodes, self.columns())), Array3::zeros(shape));
        for round in spans(trials, self.round_trials()) {
            progress.report(round.start as f64 / trials as f64, "cross-spectra");
            let mut held = held.slice_mut(s![..round.len(), .., .., ..]);
            let tasks = held.outer_iter_mut().into_par_iter().zip(round.clone());
            tasks.try_for_each(|(out, trial)| self.transform(trial, &transforms, out))?;
            let add_nodes = || {
                for of_trial in held.outer_iter() {
                    self.add_power(power.view_mut(), of_trial);
                    summed += &of_trial;
                }
            };
            rayon::join(add_nodes, || self.add_pairs(&mut sums, &ends, round.clone(), held.view()));
        }
        // The levels square the cross-spectra, so they are the first to overflow.
        if !power.pow2().sum().is_finite() {
            return Err(Error::overflowed("the power"));
        }
        let evoked_shares = self.evoked_shares(summed.view(), &power, trials);
        Ok(CrossSpectra { pairs: sums, power, evoked_shares, blocks: self.blocks.count })
    }
}

/// Zero where there is nothing to divide by, as at 0 Hz for wPLI.
fn ratio(above: f64, below: f64) -> f64 {
    if below > 0.0 { (above / below).clamp(-1.0, 1.0) } else { 0.0 }
}

impl CrossSpectra {
    /// (other node, column): `size` of each pair over the denominator of `measure`. A node with itself has `own`.
    fn row(
        &self,
        node: usize,
        measure: Measure,
        own: f64,
        size: impl Fn(&PairSums, usize, usize) -> f64,
    ) -> Array2<f64> {
        let (nodes, amplitudes): (usize, Array1<f64>) = (self.power.nrows(), self.power.row(node).sqrt());
        let mut row = Array2::from_elem(self.power.dim(), own);
        for (other, mut values) in row.outer_iter_mut().enumerate().filter(|(other, _)| *other != node) {
            let sums = &self.pairs[pair_index(nodes, node, other)];
            for (column, value) in values.iter_mut().enumerate() {
                let below = match measure {
                    Measure::Wpli => sums.lagged[column],
                    _ => amplitudes[column] * self.power[[other, column]].sqrt(),
                };
                *value = ratio(size(sums, other, column), below);
            }
        }
        row
    }

    /// (other node, column).
    pub fn measure(&self, measure: Measure, node: usize) -> Array2<f64> {
        self.row(node, measure, f64::from(measure == Measure::Coherence), |sums, other, column| {
            let (real, imaginary) = (sums.real.sum[column], sums.imaginary.sum[column]);
            match measure {
                Measure::Coherence => (real * real + imaginary * imaginary).sqrt(),
                Measure::Imaginary if node < other => imaginary,
                Measure::Imaginary => 0.0 - imaginary,
                Measure::Wpli => imaginary.abs(),
            }
        })
    }

    /// (other node, column): the magnitude that a share `alpha` of uncoupled pairs exceed.
    ///
    /// With no coupling the B blocks' sums of S have mean zero, so |Σ S|² over its variance is F(2, 2B − 2). With no lag
    /// that holds for the imaginary part alone, however much the nodes are mixed, and Σ Im S over its error is t(B − 1).
    pub fn level(&self, measure: Measure, node: usize, alpha: f64) -> Array2<f64> {
        let (blocks, freedom) = (self.blocks as f64, self.blocks as f64 - 1.0);
        // F(2, 2ν) exceeds x with the probability (1 + x / ν)^−ν.
        let f_bound = freedom * (alpha.powf(-1.0 / freedom) - 1.0);
        let t_bound = student_bound(alpha, freedom);
        self.row(node, measure, 1.0, |sums, _, column| {
            let (real, imaginary) = (sums.real.variance(column, blocks), sums.imaginary.variance(column, blocks));
            match measure {
                Measure::Coherence => (f_bound * (real + imaginary)).sqrt(),
                Measure::Imaginary | Measure::Wpli => t_bound * imaginary.sqrt(),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;
    use std::sync::Arc;

    use num_complex::Complex64;

    use super::*;
    use crate::domain::TimeAxis;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::signal::slepians;

    #[test]
    fn the_streamed_sums_match_the_definitions_by_frequency_and_band() {
        const SAMPLES: usize = 45;
        let traces = normal((19, 3, SAMPLES), &mut seeded(1, 0)) + 7.0;
        let whole = Signal { traces: Arc::new(traces.clone()), time: TimeAxis::new(0.0, 45.0, SAMPLES).unwrap() };
        let (signals, estimator) = (
            [whole.with_positions(vec![0]), whole.with_positions(vec![1, 2])],
            Estimator::multitaper(45.0, SAMPLES, 2.0).unwrap(),
        );
        let tapered = Tapered {
            signals: &signals,
            estimator,
            bins: 2..12,
            bands: vec![3..7, 0..1],
            blocks: Blocks::of_segments(19),
        };
        let (found, tapers) = (tapered.run(Progress::unwatched()).unwrap(), slepians(SAMPLES, 2.0, 3));
        let transform = |trial: usize, node: usize, taper: usize, hz: usize| -> Complex64 {
            let trace = traces.slice(s![trial, node, ..]);
            let term = |n: usize| {
                Complex64::from_polar(
                    (trace[n] - trace.mean().unwrap()) * tapers[[taper, n]],
                    -TAU * (hz * n) as f64 / 45.0,
                )
            };
            (0..SAMPLES).map(term).sum()
        };
        for (column, hz) in [(0, 2..3), (9, 11..12), (10, 5..9)] {
            let cross = |i: usize, j: usize| -> Array1<Complex64> {
                let term = |trial, (taper, nth)| {
                    transform(trial, i, taper, hz.start + nth) * transform(trial, j, taper, hz.start + nth).conj()
                };
                (0..19)
                    .map(|trial| ndarray::indices((3, hz.len())).into_iter().map(|at| term(trial, at)).sum())
                    .collect()
            };
            for (i, j) in [(0, 1), (2, 0), (1, 2)] {
                let coherency = cross(i, j).sum() / (cross(i, i).sum() * cross(j, j).sum()).sqrt();
                let wpli = cross(i, j).sum().im.abs() / cross(i, j).mapv(|value| value.im.abs()).sum();
                for (measure, expected) in
                    [(Measure::Coherence, coherency.norm()), (Measure::Imaginary, coherency.im), (Measure::Wpli, wpli)]
                {
                    assert!((found.measure(measure, i)[[j, column]] - expected).abs() < 1e-12, "{measure:?}");
                }
            }
        }
    }
}
