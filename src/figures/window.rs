//! A stretch of time, read at no more columns than a screen can show.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis as Along};

use super::scene::{Axis, outer_edges};
use crate::domain::{Code, Error, Result, Traces, blocks};

const MAX_COLUMNS: usize = 1500;
const DEFAULT_SAMPLES: usize = 6000;
/// The most values of one array that a figure reads, so that it is made while the client waits.
const MAX_VALUES: usize = 400_000_000;
const BLOCK_VALUES: usize = 1 << 18;

#[derive(Clone)]
pub struct Window {
    pub samples: Range<usize>,
    /// The mean time of each column.
    pub times_ms: Vec<f64>,
    per_column: usize,
    extent_ms: [f64; 2],
    has_stimulus: bool,
}

impl Window {
    /// Among `count` samples, whose times are `time_ms` and ascend.
    pub fn new(count: usize, time_ms: impl Fn(usize) -> f64, window_ms: Option<[f64; 2]>) -> Result<Self> {
        let first_at = |at_ms: f64| {
            let (mut low, mut high) = (0, count);
            while low < high {
                let middle = low.midpoint(high);
                (low, high) = if time_ms(middle) < at_ms - 1e-9 { (middle + 1, high) } else { (low, middle) };
            }
            low
        };
        let samples = window_ms.map_or(0..count.min(DEFAULT_SAMPLES), |[from, to]| first_at(from)..first_at(to));
        let ends_ms = [0, 1.min(count - 1), count.saturating_sub(2), count - 1].map(&time_ms);
        if samples.is_empty() {
            let detail = format!("window_ms holds no sample; give times from {} to {} ms", ends_ms[0], ends_ms[3]);
            return Err(Error::new(Code::EmptySelection, detail));
        }
        let per_column = samples.len().div_ceil(MAX_COLUMNS);
        let columns = samples.clone().step_by(per_column).map(|first| first..samples.end.min(first + per_column));
        let times_ms = columns.map(|column| 0.5 * (time_ms(column.start) + time_ms(column.end - 1))).collect();
        Ok(Self { samples, times_ms, per_column, extent_ms: outer_edges(&ends_ms), has_stimulus: ends_ms[0] < 0.0 })
    }

    /// Among the times of a job, which ascend.
    pub fn over(times_ms: &[f64], window_ms: Option<[f64; 2]>) -> Result<Self> {
        Self::new(times_ms.len(), |sample| times_ms[sample], window_ms)
    }

    /// (position, column): the mean over these trials, and over the samples of each column.
    pub fn read(&self, traces: &dyn Traces, trials: Range<usize>) -> Result<Array2<f64>> {
        let shape = [trials.len(), traces.shape()[1], self.samples.len()];
        if shape.iter().product::<usize>() > MAX_VALUES {
            return Err(Error::new(
                Code::TooLarge,
                format!(
                    "the figure would read {shape:?} values and the limit is {MAX_VALUES}; narrow window_ms, or give trial"
                ),
            ));
        }
        let mut sums = Array2::zeros((shape[1], self.times_ms.len()));
        for (some, part) in blocks(shape, BLOCK_VALUES) {
            let shift = |range: &Range<usize>, by: usize| range.start + by..range.end + by;
            let block = traces.read(shift(&some, trials.start), shift(&part, self.samples.start))?.sum_axis(Along(0));
            for (mut sums, values) in sums.outer_iter_mut().zip(block.outer_iter()) {
                part.clone().zip(values).for_each(|(sample, value)| sums[sample / self.per_column] += value);
            }
        }
        let count = |column: usize| (self.per_column.min(shape[2] - column * self.per_column) * shape[0]) as f64;
        Ok(sums / Array1::from_shape_fn(self.times_ms.len(), count))
    }

    /// The column that holds a time.
    pub fn column_at(&self, time_ms: f64) -> Result<usize> {
        let [first_ms, last_ms] = outer_edges(&self.times_ms);
        if !(first_ms..=last_ms).contains(&time_ms) {
            let detail = format!(
                "time_ms is {time_ms}; give a time from {first_ms:.1} to {last_ms:.1} ms, or a window_ms that holds it"
            );
            return Err(Error::invalid(detail));
        }
        Ok(self.times_ms.windows(2).take_while(|pair| pair[0].midpoint(pair[1]) < time_ms).count())
    }

    pub fn axis(&self) -> Axis {
        let label = match self.per_column {
            1 => "Time (ms)".into(),
            count => format!("Time (ms), in means of {count} samples"),
        };
        Axis {
            extent: Some(self.extent_ms),
            has_stimulus: self.has_stimulus,
            ..Axis::new(label, outer_edges(&self.times_ms))
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;

    #[test]
    fn a_column_is_the_plain_mean_of_its_samples_and_trials() {
        let traces = Array3::from_shape_fn((4, 70, 5000), |(i, j, k)| ((i * 31 + j * 7 + k * k) % 101) as f64);
        let window = Window::new(5000, |sample| 0.5 * sample as f64, Some([3.0, 2402.5])).unwrap();
        let columns = window.read(&traces, 1..3).unwrap();
        assert_eq!((window.samples.clone(), columns.ncols(), window.times_ms[0]), (6..4805, 1200, 3.75));
        for ((position, column), value) in columns.indexed_iter().step_by(109).chain([((0, 1199), &columns[[0, 1199]])])
        {
            let plain = traces.slice(s![1..3, position, 6 + 4 * column..4805.min(10 + 4 * column)]).mean().unwrap();
            assert!((value - plain).abs() < 1e-9, "{position}, {column}");
        }
    }
}
