//! The mean of a signal around events.

use std::ops::Range;

use ndarray::{Array2, ArrayView1};

use super::events::Event;
use super::segments::Stretch;
use super::signal::Signal;
use crate::domain::{Error, Result, TimeAxis};
use crate::numerics::statistics::update_mean;

/// Each trace first loses its mean over the first and the last fifth of the window.
pub struct Around {
    /// (position, time), as is the next.
    pub mean: Array2<f64>,
    pub standard_error: Option<Array2<f64>>,
    /// The events whose window lies within a stretch.
    pub count: usize,
}

impl Around {
    /// `offsets` are the samples of the window, counted from an event.
    pub fn of(signal: &Signal, stretches: &[Stretch], events: &[Event], offsets: Range<isize>) -> Result<Self> {
        let shape = (signal.traces.shape()[1], offsets.len());
        let (mut mean, mut scatter, mut count) = (Array2::zeros(shape), Array2::zeros(shape), 0);
        for window in events.iter().filter_map(|event| window_of(event, &offsets, stretches, signal.time)) {
            count += 1;
            let mut traces = signal.traces.read(0..1, window)?;
            for (position, mut trace) in traces.rows_mut().into_iter().enumerate() {
                trace -= mean_of_ends(trace.view());
                update_mean(mean.row_mut(position), scatter.row_mut(position), trace.view(), count);
            }
        }
        if !scatter.sum().is_finite() {
            return Err(Error::overflowed("the average"));
        }
        // √(Σ (x − x̄)² / n(n − 1)).
        let standard_error = (count > 1).then(|| (scatter / (count * (count - 1)) as f64).sqrt());
        Ok(Self { mean, standard_error, count })
    }
}

/// The samples around an event, if all lie within its stretch.
fn window_of(event: &Event, offsets: &Range<isize>, stretches: &[Stretch], time: TimeAxis) -> Option<Range<usize>> {
    let stretch = stretches.get(stretches.partition_point(|stretch| stretch.to_ms < event.time_ms))?.samples(time);
    let first = (time.place_of(event.time_ms).round() as usize).checked_add_signed(offsets.start)?;
    let window = first..first + offsets.len();
    (stretch.start <= window.start && window.end <= stretch.end).then_some(window)
}

fn mean_of_ends(trace: ArrayView1<f64>) -> f64 {
    let fifth = trace.len().div_ceil(5);
    trace.iter().take(fifth).chain(trace.iter().rev().take(fifth)).sum::<f64>() / (2 * fifth) as f64
}
