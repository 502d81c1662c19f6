//! The spectrolaminar crossover (Mendoza-Halliday and co-authors 2024): where the power at 75 to 150 Hz, which is
//! greatest above layer 4, gives way to that at 10 to 19 Hz.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, aview1, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ongoing::Ongoing;
use super::resampling::{Finding, bootstrap_mean, interval, resampled, step_at};
use crate::analysis::rhythms::{Estimator, Spectra};
use crate::domain::{DepthAxis, Progress, Result, Shank};
use crate::numerics::statistics::student_beyond;

const LOW_HZ: [f64; 2] = [10.0, 19.0];
const HIGH_HZ: [f64; 2] = [75.0, 150.0];
/// The least goodness of fit, as published.
const LEAST_GOODNESS: f64 = 0.265;
const LEVEL: f64 = 0.01;
/// Of a window.
const SHORTEST_UM: f64 = 600.0;
const FEWEST_DEPTHS: usize = 6;
/// Windows start and end at no more depths than this.
const MOST_EDGES: usize = 40;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Crossover {
    pub depth_um: f64,
    pub depth_interval_um: [f64; 2],
    /// The depths over which the two bands slope against each other best.
    pub window_um: [f64; 2],
    /// R²(low) R²(high) (0.72 + 0.04 × the window's length in 100 µm), of straight lines through the two profiles.
    pub goodness: f64,
    /// That either band is flat there, multiplied by the number of windows and directions that were tried.
    pub p_value: f64,
    /// The direction of the coordinate that puts the high band on top.
    pub depth_axis: DepthAxis,
}

/// The power of the LFP in both bands.
pub struct BandProfiles<'a> {
    depths_um: &'a [f64],
    /// (group, depth, frequency), from 0 Hz to the top of the high band.
    power: Array3<f64>,
    low: Range<usize>,
    high: Range<usize>,
}

/// How well the bands slope against each other in some rows.
struct Window {
    rows: Range<usize>,
    goodness: f64,
    depth_axis: DepthAxis,
}

/// A straight line through a profile.
struct Line {
    slope: f64,
    r_squared: f64,
}

impl Line {
    fn through(depths_um: &[f64], values: ArrayView1<f64>) -> Self {
        let centred = |values: ArrayView1<f64>| &values - values.sum() / values.len() as f64;
        let (x, y) = (centred(aview1(depths_um)), centred(values));
        Self {
            slope: x.dot(&y) / x.dot(&x),
            r_squared: x.dot(&y).powi(2) / (x.dot(&x) * y.dot(&y)).max(f64::MIN_POSITIVE),
        }
    }
}

impl<'a> BandProfiles<'a> {
    pub fn of(ongoing: &'a Ongoing) -> Result<Finding<Self>> {
        let rate_hz = ongoing.time.sampling_rate_hz;
        if rate_hz < 2.0 * HIGH_HZ[1] {
            return Ok(Err(format!("it needs LFP up to {} Hz, and the sampling rate is {rate_hz} Hz", HIGH_HZ[1])));
        }
        let estimator = Estimator::welch(rate_hz, ongoing.time.samples);
        let [low, high] = [LOW_HZ, HIGH_HZ].map(|band_hz| estimator.bins_in(band_hz));
        let power = ongoing.by_group(high.end, |segment| {
            Ok(Shank::means(&ongoing.rows, Spectra::of(&segment, estimator, &[], Progress::unwatched())?.power.view()))
        })?;
        Ok(Ok(Self { depths_um: &ongoing.depths_um, power, low, high }))
    }

    fn mean_power(&self) -> Array2<f64> {
        self.power.sum_axis(Axis(0)) / self.power.dim().0 as f64
    }

    /// (band, depth): each band's mean of `power`, over the greatest that `scale` has at each frequency.
    fn relative(&self, power: ArrayView2<f64>, scale: ArrayView2<f64>) -> Array2<f64> {
        let shares = &power / &scale.fold_axis(Axis(0), f64::MIN_POSITIVE, |most, power| most.max(*power));
        let [low, high] = [&self.low, &self.high]
            .map(|bins| shares.slice(s![.., bins.clone()]).sum_axis(Axis(1)) / bins.len() as f64);
        ndarray::stack![Axis(0), low, high]
    }

    /// (band, depth), the low band first.
    pub fn profiles(&self) -> Array2<f64> {
        let power = self.mean_power();
        self.relative(power.view(), power.view())
    }

    fn windows(&self) -> Vec<Range<usize>> {
        let count = self.depths_um.len();
        let edges = count.min(MOST_EDGES);
        let rows: Vec<usize> = (0..edges).map(|edge| edge * (count - 1) / (edges - 1).max(1)).collect();
        let all = rows.iter().flat_map(|&first| rows.iter().map(move |&last| first..last + 1));
        all.filter(|rows| rows.len() >= FEWEST_DEPTHS && self.length_um(rows) >= SHORTEST_UM).collect()
    }

    fn length_um(&self, rows: &Range<usize>) -> f64 {
        self.depths_um[rows.end - 1] - self.depths_um[rows.start]
    }

    fn lines(&self, profiles: &Array2<f64>, rows: &Range<usize>) -> [Line; 2] {
        [0, 1].map(|band| Line::through(&self.depths_um[rows.clone()], profiles.slice(s![band, rows.clone()])))
    }

    /// Nothing unless the bands slope against each other and cross.
    fn judged(&self, profiles: &Array2<f64>, rows: Range<usize>) -> Option<Window> {
        let [low, high] = self.lines(profiles, &rows);
        let goodness = low.r_squared * high.r_squared * (0.72 + 0.04 * self.length_um(&rows) / 100.0);
        let depth_axis = if high.slope < 0.0 { DepthAxis::Down } else { DepthAxis::Up };
        let window = Window { rows, goodness, depth_axis };
        (low.slope * high.slope < 0.0 && self.crossing_um(profiles, &window).is_some()).then_some(window)
    }

    /// Where the profiles cross with the most of one band on one side and of the other on the other.
    fn crossing_um(&self, profiles: &Array2<f64>, Window { rows, depth_axis, .. }: &Window) -> Option<f64> {
        // How far the band that should come first is ahead. The running sum of that peaks where they cross.
        let lead = (&profiles.row(1) - &profiles.row(0)) * if *depth_axis == DepthAxis::Down { 1.0 } else { -1.0 };
        let sums = rows.clone().scan(0.0, |sum, row| {
            *sum += lead[row];
            Some((row, *sum))
        });
        let (row, greatest_sum) = sums.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        (row + 1 < rows.end && greatest_sum > 0.0).then(|| {
            let share = lead[row] / (lead[row] - lead[row + 1]);
            self.depths_um[row] + share * (self.depths_um[row + 1] - self.depths_um[row])
        })
    }

    /// The greater of the two bands' p-values for no slope, by a t test of the groups' slopes.
    fn p_value(&self, rows: &Range<usize>) -> f64 {
        let (mean, groups) = (self.mean_power(), self.power.dim().0 as f64);
        let lines: Vec<_> =
            self.power.outer_iter().map(|own| self.lines(&self.relative(own, mean.view()), rows)).collect();
        let of_band = |band: usize| {
            let slopes: Array1<f64> = lines.iter().map(|lines| lines[band].slope).collect();
            // t = mean / (sd / √n) = sum / √(n × variance).
            student_beyond(slopes.sum() / (groups * slopes.var(1.0)).sqrt(), groups - 1.0)
        };
        of_band(0).max(of_band(1))
    }

    /// In the direction given, or else in either.
    pub fn crossover(&self, direction: Option<DepthAxis>, seed: u64) -> Finding<Crossover> {
        let (profiles, windows) = (self.profiles(), self.windows());
        if windows.is_empty() {
            return Err(format!("it needs contacts at {FEWEST_DEPTHS} depths over {SHORTEST_UM} µm"));
        }
        let judged = windows.iter().filter_map(|rows| self.judged(&profiles, rows.clone()));
        let (fitting, inverted): (Vec<_>, Vec<_>) = judged
            .filter(|window| window.goodness >= LEAST_GOODNESS)
            .partition(|window| direction.is_none_or(|direction| direction == window.depth_axis));
        let Some(window) = fitting.into_iter().max_by(|a, b| a.goodness.total_cmp(&b.goodness)) else {
            return Err(match inverted.is_empty() {
                true => "the power of the low and the high band do not slope against each other and cross".into(),
                false => "the bands cross with the high one below; check depth_axis".into(),
            });
        };
        let p_value = (self.p_value(&window.rows) * windows.len() as f64).min(1.0);
        let found = self.crossing_um(&profiles, &window).filter(|_| p_value <= LEVEL);
        let depth_um = found.ok_or_else(|| {
            format!(
                "the bands cross, but noise could give their slopes once the search is allowed for (p = {p_value:.2})"
            )
        })?;
        let others = resampled(seed, |generator| {
            let power = bootstrap_mean(self.power.view(), generator);
            self.crossing_um(&self.relative(power.view(), power.view()), &window)
        });
        Ok(Crossover {
            depth_um,
            depth_interval_um: interval(depth_um, others, step_at(self.depths_um, depth_um)),
            window_um: [window.rows.start, window.rows.end - 1].map(|row| self.depths_um[row]),
            goodness: window.goodness,
            p_value,
            depth_axis: window.depth_axis,
        })
    }
}
