//! Events such as ripples and sharp waves, where a band's envelope passes a threshold.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2};
use num_complex::Complex64;
use rayon::prelude::*;

use super::events::{Criteria, Event, MAX_EVENTS, Sample, Tracker};
use super::phases::{Band, strongest};
use super::segments::Stretch;
use super::signal::Signal;
use crate::domain::{Code, Cut, Cuts, Error, Progress, Result, spans};
use crate::numerics::signal::{LANES, transform_values};

/// The samples of a piece, unless its margins are longer.
const PIECE_SAMPLES: usize = 1 << 14;
const PIECES_AT_ONCE: usize = 16;
/// In time constants of the filter: what a piece is read with on each side, and what is not searched at a stretch's ends.
const MARGIN: f64 = 12.0;
const UNSETTLED: f64 = 3.0;
const OVERVIEW_POINTS: usize = 1500;

/// Samples that are searched, with those that are filtered for them.
struct Piece {
    stretch: usize,
    searched: Range<usize>,
    read: Range<usize>,
}

/// A band of one trial, between its gaps.
pub struct Search<'a> {
    band: &'a Band,
    pieces: Vec<Piece>,
}

pub struct Found {
    /// The position with the most power in the band, whose envelope was searched.
    pub position: usize,
    pub envelope_mean: f64,
    pub envelope_sd: f64,
    pub events: Vec<Event>,
    /// The top of the envelope, as `peak_sd` is, in equal parts of the trial. It is NaN where nothing was searched.
    pub overview_sd: Array1<f64>,
    pub overview_times_ms: Vec<f64>,
}

impl<'a> Search<'a> {
    pub fn new(band: &'a Band, stretches: &[Stretch]) -> Result<Self> {
        let time = band.signal().time;
        let [margin, unsettled] =
            [MARGIN, UNSETTLED].map(|edges| (edges * band.edge_ms() / time.step_ms()).ceil() as usize);
        let mut pieces = Vec::new();
        for (stretch, whole) in stretches.iter().map(|stretch| stretch.samples(time)).enumerate() {
            for part in spans(whole.len().saturating_sub(2 * unsettled), PIECE_SAMPLES.max(4 * margin)) {
                let searched = whole.start + unsettled + part.start..whole.start + unsettled + part.end;
                let read = searched.start.saturating_sub(margin).max(whole.start)..whole.end.min(searched.end + margin);
                pieces.push(Piece { stretch, searched, read });
            }
        }
        if pieces.is_empty() {
            let detail = format!(
                "no stretch without a gap is longer than the {:.0} ms that the filter distorts at its ends; use a longer recording, or a wider band",
                2.0 * UNSETTLED * band.edge_ms()
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        Ok(Self { band, pieces })
    }

    pub fn searched_ms(&self) -> f64 {
        self.pieces.iter().map(|piece| piece.searched.len()).sum::<usize>() as f64 * self.band.signal().time.step_ms()
    }

    pub fn memory_bytes(&self) -> u64 {
        let samples = self.pieces.iter().map(|piece| piece.read.len()).max().unwrap_or(0);
        // A piece may have any length, and a prime one takes the most.
        let per_thread = (6 * LANES + 8 + 39) * samples + 3 * transform_values(samples);
        let events = 100 * MAX_EVENTS.min((self.searched_ms() / self.band.edge_ms()) as usize);
        8 * (2 * PIECES_AT_ONCE * samples + events + per_thread * rayon::current_num_threads()) as u64
    }

    /// A piece as a trial of its own, with the times that are searched.
    fn cut(&self, signal: &Signal, piece: &Piece) -> (Band, Vec<f64>) {
        let starts = vec![Cut { trial: 0, sample: piece.read.start }];
        let traces = Arc::new(Cuts { whole: signal.traces.clone(), starts, samples: piece.read.len() });
        let band = self.band.of(Signal { traces, time: signal.time.part(piece.read.clone()) });
        (band, signal.time.part(piece.searched.clone()).times_ms())
    }

    /// Shows `take` the analytic signal of one position at each searched sample in turn, with its stretch.
    fn each(
        &self,
        position: usize,
        progress: Progress,
        mut take: impl FnMut(usize, usize, Complex64) -> Result<()>,
    ) -> Result<()> {
        let signal = self.band.signal().with_positions(vec![position]);
        let analytic = |piece: &Piece| {
            let ((band, times_ms), mut analytic) = (self.cut(&signal, piece), Array2::zeros((1, piece.searched.len())));
            band.reader(&times_ms).read(0, analytic.view_mut()).map(|()| analytic)
        };
        for (round, pieces) in self.pieces.chunks(PIECES_AT_ONCE).enumerate() {
            progress.report((round * PIECES_AT_ONCE) as f64 / self.pieces.len() as f64, "searching");
            for (piece, values) in pieces.iter().zip(pieces.par_iter().map(analytic).collect::<Result<Vec<_>>>()?) {
                for (sample, value) in piece.searched.clone().zip(values) {
                    take(piece.stretch, sample, value)?;
                }
            }
        }
        Ok(())
    }

    /// The mean of the envelope and its standard deviation.
    fn moments(&self, position: usize, progress: Progress) -> Result<(f64, f64)> {
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        self.each(position, progress, |_, _, value| {
            count += 1.0;
            sum += value.norm_sqr().sqrt();
            squares += value.norm_sqr();
            Ok(())
        })?;
        let (mean, sd) = (sum / count, f64::sqrt(squares / count - (sum / count).powi(2)));
        if !sd.is_normal() {
            let detail = "the band's envelope does not vary, or is of an extreme size; check the positions and the unit of the data";
            return Err(Error::new(Code::ConstantData, detail));
        }
        Ok((mean, sd))
    }

    pub fn run(&self, criteria: Criteria, progress: Progress) -> Result<Found> {
        let (signal, time) = (self.band.signal(), self.band.signal().time);
        let position = strongest(self.pieces.len(), |piece| {
            let (band, times_ms) = self.cut(signal, &self.pieces[piece]);
            band.energy(0, &times_ms)
        })?;
        let (mean, sd) = self.moments(position, progress.part(0.0, 0.5))?;
        let per_point = time.samples.div_ceil(OVERVIEW_POINTS);
        let mut overview_sd = Array1::from_elem(time.samples.div_ceil(per_point), f64::NAN);
        let mut tracker = Tracker::new(criteria);
        self.each(position, progress.part(0.5, 1.0), |stretch, sample, value| {
            let level_sd = (value.norm_sqr().sqrt() - mean) / sd;
            overview_sd[sample / per_point] = level_sd.max(overview_sd[sample / per_point]);
            tracker.take(Sample { stretch, time_ms: time.time_ms(sample), level_sd, filtered: value.re })
        })?;
        let middle_ms = |point: usize| time.time_ms(point * per_point) + 0.5 * (per_point - 1) as f64 * time.step_ms();
        let overview_times_ms = (0..overview_sd.len()).map(middle_ms).collect();
        Ok(Found {
            position,
            envelope_mean: mean,
            envelope_sd: sd,
            events: tracker.events(),
            overview_sd,
            overview_times_ms,
        })
    }
}
