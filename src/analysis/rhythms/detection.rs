//! Events such as ripples and sharp waves, where a band's envelope passes a threshold, and the mean signal around them.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2};
use num_complex::Complex64;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::phases::{Band, strongest};
use super::segments::Stretch;
use super::signal::Signal;
use crate::domain::{Code, Cut, Cuts, Error, Progress, Result, spans};
use crate::numerics::signal::{LANES, transform_values};
use crate::numerics::statistics::update_mean;

/// The samples of a piece, unless its margins are longer.
const PIECE_SAMPLES: usize = 1 << 14;
const PIECES_AT_ONCE: usize = 16;
/// In time constants of the filter: what a piece is read with on each side, and what is not searched at a stretch's ends.
const MARGIN: f64 = 12.0;
const UNSETTLED: f64 = 3.0;
const OVERVIEW_POINTS: usize = 1500;
const MAX_EVENTS: usize = 100_000;

/// The moment of an event that is its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = EventAlignment)]
pub enum Alignment {
    /// The top of the envelope. An oscillation cancels in the average around it.
    #[default]
    Envelope,
    /// The least value of the band-passed signal.
    Trough,
    /// Its greatest value.
    Crest,
}

/// Levels are in standard deviations of the envelope above its mean.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
#[schema(as = EventCriteria)]
pub struct Criteria {
    /// What the envelope must reach. The default is 5.
    pub threshold_sd: f64,
    /// An event lasts while the envelope is above this. The default is 1.
    pub boundary_sd: f64,
    /// Events with less than this between them are joined.
    pub min_gap_ms: f64,
    /// Shorter events are dropped, after the joining.
    pub min_duration_ms: f64,
    /// So are longer ones.
    pub max_duration_ms: Option<f64>,
    pub align: Alignment,
}

impl Default for Criteria {
    fn default() -> Self {
        Self {
            threshold_sd: 5.0,
            boundary_sd: 1.0,
            min_gap_ms: 0.0,
            min_duration_ms: 0.0,
            max_duration_ms: None,
            align: Alignment::Envelope,
        }
    }
}

/// Its times are on the recording's clock.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = DetectedEvent)]
pub struct Event {
    pub time_ms: f64,
    pub start_ms: f64,
    pub end_ms: f64,
    /// The top of its envelope, in standard deviations above the mean.
    pub peak_sd: f64,
}

/// An event while it grows.
#[derive(Clone, Copy)]
struct Excursion {
    event: Event,
    stretch: usize,
    /// What its time is chosen to maximise.
    score: f64,
}

impl Excursion {
    fn followed_by(self, later: Self) -> Self {
        let best = if later.score > self.score { later } else { self };
        let peak_sd = self.event.peak_sd.max(later.event.peak_sd);
        Self {
            event: Event { start_ms: self.event.start_ms, end_ms: later.event.end_ms, peak_sd, ..best.event },
            ..best
        }
    }
}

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
                piece
                    .searched
                    .clone()
                    .zip(values)
                    .try_for_each(|(sample, value)| take(piece.stretch, sample, value))?;
            }
        }
        Ok(())
    }

    /// The mean of the envelope and its standard deviation.
    fn moments(&self, position: usize, progress: Progress) -> Result<(f64, f64)> {
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        self.each(position, progress, |_, _, value| {
            (count, sum, squares) = (count + 1.0, sum + value.norm_sqr().sqrt(), squares + value.norm_sqr());
            Ok(())
        })?;
        let (mean, sd) = (sum / count, f64::sqrt(squares / count - (sum / count).powi(2)));
        if !sd.is_normal() {
            let detail = "the band's envelope does not vary, or is of an extreme size; check the positions and the unit of the data";
            return Err(Error::new(Code::ConstantData, detail));
        }
        Ok((mean, sd))
    }

    /// An excursion that an end of its stretch cuts short is no event.
    pub fn run(&self, criteria: Criteria, progress: Progress) -> Result<Found> {
        let (signal, time) = (self.band.signal(), self.band.signal().time);
        let position = strongest(self.pieces.len(), |piece| {
            let (band, times_ms) = self.cut(signal, &self.pieces[piece]);
            band.energy(0, &times_ms)
        })?;
        let (mean, sd) = self.moments(position, progress.part(0.0, 0.5))?;
        let per_point = time.samples.div_ceil(OVERVIEW_POINTS);
        let mut overview_sd = Array1::from_elem(time.samples.div_ceil(per_point), f64::NAN);
        let (mut kept, mut open, mut quiet_in) = (Vec::<Excursion>::new(), None::<Excursion>, None);
        self.each(position, progress.part(0.5, 1.0), |stretch, sample, value| {
            let (level_sd, time_ms) = ((value.norm_sqr().sqrt() - mean) / sd, time.time_ms(sample));
            overview_sd[sample / per_point] = level_sd.max(overview_sd[sample / per_point]);
            if level_sd <= criteria.boundary_sd {
                quiet_in = Some(stretch);
                let ended =
                    open.take().filter(|open| open.stretch == stretch && open.event.peak_sd >= criteria.threshold_sd);
                return ended.map_or(Ok(()), |ended| keep(&mut kept, ended, criteria.min_gap_ms));
            }
            let score = match criteria.align {
                Alignment::Envelope => level_sd,
                Alignment::Trough => -value.re,
                Alignment::Crest => value.re,
            };
            let here = Excursion {
                event: Event { time_ms, start_ms: time_ms, end_ms: time_ms, peak_sd: level_sd },
                stretch,
                score,
            };
            open = (quiet_in == Some(stretch)).then(|| open.map_or(here, |open| open.followed_by(here)));
            Ok(())
        })?;
        let durations_ms = criteria.min_duration_ms..=criteria.max_duration_ms.unwrap_or(f64::INFINITY);
        let events = kept
            .into_iter()
            .map(|kept| kept.event)
            .filter(|event| durations_ms.contains(&(event.end_ms - event.start_ms)));
        let middle_ms = |point: usize| time.time_ms(point * per_point) + 0.5 * (per_point - 1) as f64 * time.step_ms();
        let overview_times_ms = (0..overview_sd.len()).map(middle_ms).collect();
        Ok(Found {
            position,
            envelope_mean: mean,
            envelope_sd: sd,
            events: events.collect(),
            overview_sd,
            overview_times_ms,
        })
    }
}

fn keep(kept: &mut Vec<Excursion>, next: Excursion, min_gap_ms: f64) -> Result<()> {
    match kept.last_mut() {
        Some(last) if last.stretch == next.stretch && next.event.start_ms - last.event.end_ms < min_gap_ms => {
            *last = last.followed_by(next)
        }
        _ => kept.push(next),
    }
    if kept.len() > MAX_EVENTS {
        return Err(Error::new(
            Code::TooLarge,
            format!("there are over {MAX_EVENTS} events, which is the limit; raise criteria.threshold_sd"),
        ));
    }
    Ok(())
}

/// The mean of a signal around events. Each trace first loses its mean over the first and the last fifth of the window.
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
        let (shape, fifth) = ((signal.traces.shape()[1], offsets.len()), offsets.len().div_ceil(5));
        let (mut mean, mut scatter, mut count) = (Array2::zeros(shape), Array2::zeros(shape), 0);
        for event in events {
            let stretch = stretches.get(stretches.partition_point(|stretch| stretch.to_ms < event.time_ms));
            let first = (signal.time.place_of(event.time_ms).round() as usize).checked_add_signed(offsets.start);
            let (Some(whole), Some(first)) = (stretch.map(|stretch| stretch.samples(signal.time)), first) else {
                continue;
            };
            if first < whole.start || first + shape.1 > whole.end {
                continue;
            }
            count += 1;
            for (position, mut trace) in
                signal.traces.read(0..1, first..first + shape.1)?.rows_mut().into_iter().enumerate()
            {
                trace -=
                    trace.iter().take(fifth).chain(trace.iter().rev().take(fifth)).sum::<f64>() / (2 * fifth) as f64;
                update_mean(mean.row_mut(position), scatter.row_mut(position), trace.view(), count);
            }
        }
        if !scatter.sum().is_finite() {
            return Err(Error::overflowed("the average"));
        }
        Ok(Self { mean, standard_error: (count > 1).then(|| (scatter / (count * (count - 1)) as f64).sqrt()), count })
    }
}
