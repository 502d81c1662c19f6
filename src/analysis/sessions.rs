//! The mean of several sessions' evoked CSD on one grid, in which each session counts once.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::domain::{Code, Error, MAX_POSITIONS, Result, Shank, TimeAxis, range};
use crate::numerics::statistics::update_mean;

/// A point this near a session's last depth is at that depth, but for rounding.
const ROUNDING_UM: f64 = 1e-6;

/// Where a session has a CSD.
pub struct Alignment<'a> {
    pub shank: &'a Shank,
    pub time: TimeAxis,
    pub anchor_um: f64,
    pub flip: bool,
}

/// A point between two neighbours: the first of them, and how far along it lies.
#[derive(Clone, Copy)]
struct Between {
    first: usize,
    share: f64,
}

impl Alignment<'_> {
    fn sign(&self) -> f64 {
        if self.flip { -1.0 } else { 1.0 }
    }

    /// Its ends, from the anchor.
    pub fn extent_um(&self) -> [f64; 2] {
        range(self.shank.depths_um.iter().map(|depth_um| self.sign() * (depth_um - self.anchor_um)))
    }

    /// Where each of these positions from the anchor lies among its rows. Nothing is carried past an end or across a gap.
    fn places(&self, positions_um: &[f64]) -> Vec<Option<Between>> {
        let (depths_um, gaps) = (&self.shank.depths_um, self.shank.gaps());
        let place = |position_um: &f64| {
            let depth_um = self.anchor_um + self.sign() * position_um;
            let first = depths_um.partition_point(|&own_um| own_um <= depth_um + ROUNDING_UM).checked_sub(1)?;
            if depth_um - depths_um[first] <= ROUNDING_UM {
                return Some(Between { first, share: 0.0 });
            }
            let next_um = depths_um.get(first + 1).filter(|_| !gaps.contains(&(first + 1)))?;
            Some(Between { first, share: (depth_um - depths_um[first]) / (next_um - depths_um[first]) })
        };
        positions_um.iter().map(place).collect()
    }

    /// A (row, time) array on the grid, by straight lines. It is NaN where the session does not reach.
    pub fn resample(&self, values: ArrayView2<f64>, grid: &Grid) -> Array2<f64> {
        let sample = |time_ms: f64| {
            let place = self.time.place_of(time_ms).clamp(0.0, (self.time.samples - 1) as f64);
            Between { first: place as usize, share: place.fract() }
        };
        let (rows, samples): (_, Vec<_>) =
            (self.places(&grid.positions_um), grid.time.times_ms().into_iter().map(sample).collect());
        Array2::from_shape_fn((rows.len(), samples.len()), |(position, time)| {
            rows[position].map_or(f64::NAN, |row| row.blend(|row| samples[time].blend(|sample| values[[row, sample]])))
        })
    }
}

impl Between {
    fn blend(self, value: impl Fn(usize) -> f64) -> f64 {
        let first = value(self.first);
        if self.share == 0.0 { first } else { first + self.share * (value(self.first + 1) - first) }
    }
}

/// The positions that at least two sessions cover, and the times that all do.
pub struct Grid {
    /// From the anchor, in whole steps.
    pub positions_um: Vec<f64>,
    /// How many sessions cover each.
    pub sessions: Array1<f64>,
    /// Samples of the fastest session.
    pub time: TimeAxis,
}

impl Grid {
    pub fn new(sessions: &[Alignment], step_um: f64) -> Result<Self> {
        let [low_um, high_um] = range(sessions.iter().flat_map(Alignment::extent_um));
        let [first, last] = [((low_um - ROUNDING_UM) / step_um).ceil(), ((high_um + ROUNDING_UM) / step_um).floor()];
        if last - first >= MAX_POSITIONS as f64 {
            let detail = format!(
                "the sessions reach from {low_um} to {high_um} µm about their anchors, which is more than {MAX_POSITIONS} \
                 steps of {step_um} µm; check the anchors, or raise step_um"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        let all_um: Vec<f64> = (first as i64..=last as i64).map(|step| step as f64 * step_um).collect();
        let mut counts = vec![0.0; all_um.len()];
        for session in sessions {
            counts
                .iter_mut()
                .zip(session.places(&all_um))
                .for_each(|(count, place)| *count += f64::from(place.is_some()));
        }
        let (positions_um, counts): (Vec<_>, Vec<_>) =
            all_um.into_iter().zip(counts).filter(|(_, count)| *count >= 2.0).unzip();
        if positions_um.is_empty() {
            let detail = "about their anchors no two sessions cover one position; check anchor_um, flip and step_um";
            return Err(Error::new(Code::EmptySelection, detail));
        }
        Ok(Self { positions_um, sessions: counts.into(), time: shared_time(sessions)? })
    }
}

fn shared_time(sessions: &[Alignment]) -> Result<TimeAxis> {
    let times = || sessions.iter().map(|session| session.time);
    let [_, from_ms] = range(times().map(|time| time.start_ms));
    let [to_ms, _] = range(times().map(|time| time.time_ms(time.samples - 1)));
    let fastest = times().fold(sessions[0].time, |a, b| if b.sampling_rate_hz > a.sampling_rate_hz { b } else { a });
    let [first, last] = [fastest.place_of(from_ms).ceil(), fastest.place_of(to_ms).floor()];
    if last <= first {
        let detail = format!(
            "one session starts at {from_ms} ms and one ends at {to_ms} ms, so they share no stretch of time; give each the \
             time since its stimulus, with /v1/corrections if need be"
        );
        return Err(Error::new(Code::ShapeMismatch, detail));
    }
    Ok(fastest.part(first as usize..last as usize + 1))
}

/// A running mean and sum of squared deviations over the sessions that cover each point.
pub struct SessionMean {
    counts: Array2<f64>,
    pub mean: Array2<f64>,
    squares: Array2<f64>,
}

impl SessionMean {
    pub fn new(grid: &Grid) -> Self {
        let zeros = Array2::zeros((grid.positions_um.len(), grid.time.samples));
        Self { counts: Array2::zeros((zeros.nrows(), 1)), mean: zeros.clone(), squares: zeros }
    }

    pub fn add(&mut self, session: ArrayView2<f64>) {
        for (position, values) in session.axis_iter(Axis(0)).enumerate().filter(|(_, values)| !values[0].is_nan()) {
            self.counts[[position, 0]] += 1.0;
            let count = self.counts[[position, 0]] as usize;
            update_mean(self.mean.row_mut(position), self.squares.row_mut(position), values, count);
        }
    }

    /// √(Σ (x − x̄)² / n(n − 1)).
    pub fn standard_error(&self) -> Array2<f64> {
        (&self.squares / &self.counts.mapv(|count| count * (count - 1.0))).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::seeded;

    #[test]
    fn a_plane_survives_any_spacing_direction_and_rate_and_nothing_is_made_up() {
        let plane = |position_um: f64, time_ms: f64| 0.01 * position_um - 0.3 * time_ms;
        for seed in 0..20 {
            let generator = &mut seeded(seed, 0);
            let mut shank = |gap_um: f64| {
                let step_um = generator.random_range(15.0..100.0);
                let depth = |(row, _): (usize, usize)| step_um * row as f64 + if row >= 20 { gap_um } else { 0.0 };
                Shank::new(Array2::from_shape_fn((30, 1), depth).view(), 0).unwrap()
            };
            let shanks = [shank(0.0), shank(900.0), shank(0.0)];
            let align = |shank| Alignment {
                shank,
                time: TimeAxis::new(generator.random_range(-20.0..0.0), generator.random_range(500.0..2500.0), 80)
                    .unwrap(),
                anchor_um: generator.random_range(100.0..250.0),
                flip: generator.random(),
            };
            let sessions: Vec<_> = shanks.iter().map(align).collect();
            let grid = Grid::new(&sessions, 17.0).unwrap();
            let mut mean = SessionMean::new(&grid);
            for session in &sessions {
                let from_anchor = |row: usize| session.sign() * (session.shank.depths_um[row] - session.anchor_um);
                let values =
                    Array2::from_shape_fn((30, 80), |(row, at)| plane(from_anchor(row), session.time.time_ms(at)));
                let found = session.resample(values.view(), &grid);
                for (&position_um, value) in grid.positions_um.iter().zip(found.column(0)) {
                    let within =
                        |[a, b]: [usize; 2]| (position_um - from_anchor(a)) * (position_um - from_anchor(b)) <= 0.0;
                    let is_covered = within([0, 29]) && (session.shank.gaps().is_empty() || !within([19, 20]));
                    assert_eq!(value.is_nan(), !is_covered, "{seed}");
                }
                mean.add(found.view());
            }
            assert_eq!(mean.counts.column(0), grid.sessions);
            for ((position, time), value) in mean.mean.indexed_iter() {
                assert!((value - plane(grid.positions_um[position], grid.time.time_ms(time))).abs() < 1e-9, "{seed}");
            }
            assert!(mean.standard_error().iter().all(|&error| error < 1e-9));
        }
    }
}
