//! Cuts an evoked CSD into sources and sinks by watershed.

use ndarray::{Array1, Array2, ArrayView2, ArrayView3, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Line;
use crate::domain::{Code, Error, Result, TimeAxis, require_within};
use crate::numerics::signal::Blur;
use crate::numerics::statistics::median;

const MAX_COMPONENTS: usize = 100;
/// A peak is a bump on a higher one unless the pass between them lies below this share of its height, and below it by
/// this many standard errors.
const PASS_SHARE: f64 = 0.75;
const PASS_DEPTH: f64 = 3.0;
/// A pass lower than this many standard errors joins nothing.
const PASS_HEIGHT: f64 = 2.0;

/// How the evoked CSD is cut into components. The thresholds pick peaks; a component is always a peak's whole basin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct SegmentationOptions {
    /// Standard deviations of a Gaussian blur, which serves only to find the basins.
    pub smoothing_um: f64,
    pub smoothing_ms: f64,
    /// A peak must reach this share of the largest.
    pub threshold: f64,
    /// A peak must reach this many standard errors of the average.
    pub noise_threshold: f64,
    /// For each source, the highest peaks to keep: 1 to 100.
    pub max_components: usize,
}

impl Default for SegmentationOptions {
    fn default() -> Self {
        Self { smoothing_um: 0.0, smoothing_ms: 2.0, threshold: 0.2, noise_threshold: 5.0, max_components: 30 }
    }
}

impl SegmentationOptions {
    pub(super) fn check(&self) -> Result<()> {
        require_within("segmentation.smoothing_um", self.smoothing_um, 0.0..=1e4)?;
        require_within("segmentation.smoothing_ms", self.smoothing_ms, 0.0..=1e4)?;
        require_within("segmentation.threshold", self.threshold, 0.0..=1.0)?;
        require_within("segmentation.noise_threshold", self.noise_threshold, 0.0..=1e3)?;
        require_within("segmentation.max_components", self.max_components, 1..=MAX_COMPONENTS)?;
        Ok(())
    }
}

/// One component. Its coordinates are (place on the line, sample).
#[derive(Clone, Debug)]
pub struct Basin {
    pub peak: [usize; 2],
    /// The unsmoothed CSD at the peak.
    pub peak_csd: f64,
    /// 1 for a source and −1 for a sink.
    pub sign: i8,
    /// The mean and the standard deviation of the coordinates, weighted by how far the CSD stands above its noise.
    pub centre: [f64; 2],
    pub spread: [f64; 2],
    /// How far each replicate of the average's error moves the centre, in samples.
    pub centre_errors: Array1<f64>,
    /// The first and the last of each coordinate.
    pub extent: [[usize; 2]; 2],
}

pub struct Segmentation {
    /// The smoothed CSD.
    pub image: Array2<f64>,
    /// Each point's place in `basins`.
    pub labels: Array2<Option<usize>>,
    /// In order of time.
    pub basins: Vec<Basin>,
    /// Peaks that passed the thresholds but not `max_components`.
    pub left_out: usize,
}

impl Segmentation {
    /// `noise` holds replicates of the error of `csd`, which is an average of `trials` trials.
    pub fn of(
        csd: ArrayView2<f64>,
        noise: ArrayView3<f64>,
        trials: usize,
        (line, time): (&Line, TimeAxis),
        options: &SegmentationOptions,
    ) -> Result<Self> {
        let blur = Blur::new(csd.dim(), [options.smoothing_um / line.step_um, options.smoothing_ms / time.step_ms()]);
        let image = blur.of(csd);
        let noise: Vec<Array2<f64>> = noise.outer_iter().map(|noise| blur.of(noise)).collect();
        let variance =
            noise.iter().fold(Array2::<f64>::zeros(csd.dim()), |sum, noise| sum + noise.pow2()) / noise.len() as f64;
        // The median over time passes over the response's own variation. With few trials it is itself uncertain.
        let widening = 1.0 + 3.0 / (trials - 1) as f64;
        let errors = variance.map_axis(Axis(1), |row| widening * median(row.to_vec()).sqrt());
        let (owners, mut peaks) = flood(image.view(), &errors);
        peaks.retain(|peak| line.inside.contains(&peak[0]));
        let largest = peaks.first().map_or(0.0, |peak| image[*peak].abs());
        let clearest = peaks.iter().map(|peak| image[*peak].abs() / errors[peak[0]]).fold(0.0, f64::max);
        peaks.retain(|peak| {
            image[*peak].abs() >= (options.threshold * largest).max(options.noise_threshold * errors[peak[0]])
        });
        if peaks.is_empty() {
            return Err(Error::new(
                Code::TooLittleData,
                format!(
                    "there is no evoked response: the clearest peak of the average CSD is {clearest:.1} standard errors high, and a \
                     component needs {}; check select.window_ms and that the trials are aligned to the stimulus, or lower \
                     segmentation.noise_threshold",
                    options.noise_threshold
                ),
            ));
        }
        let left_out = peaks.len().saturating_sub(options.max_components);
        peaks.truncate(options.max_components);
        let basin = |&peak: &[usize; 2]| Basin::around(peak, csd[peak], &owners, &image, (&noise, errors[peak[0]]));
        let mut basins: Vec<Basin> = peaks.iter().map(basin).collect();
        basins.sort_by(|a, b| a.centre[1].total_cmp(&b.centre[1]));
        let labels = owners.mapv(|owner| basins.iter().position(|basin| Some(basin.peak) == owner));
        Ok(Self { image, labels, basins, left_out })
    }

    /// Whether the basins of two components share a border.
    pub fn touch(&self, first: usize, second: usize) -> bool {
        let [[top, bottom], [start, end]] = self.basins[first].extent;
        let mut points = (top..=bottom).flat_map(|place| (start..=end).map(move |sample| [place, sample]));
        points.any(|point| {
            self.labels[point] == Some(first)
                && around(point, self.labels.dim()).any(|next| self.labels[next] == Some(second))
        })
    }
}

impl Basin {
    /// `noise` holds replicates of the image's error, and `error` is their size at the peak's place.
    fn around(
        peak: [usize; 2],
        peak_csd: f64,
        owners: &Array2<Option<[usize; 2]>>,
        image: &Array2<f64>,
        (noise, error): (&[Array2<f64>], f64),
    ) -> Self {
        let points: Vec<[usize; 2]> =
            owners.indexed_iter().filter(|(_, owner)| **owner == Some(peak)).map(|(point, _)| point.into()).collect();
        // A basin's skirts are mostly noise, and far enough out to sway its centre.
        let floor = (PASS_HEIGHT * error).min(0.5 * image[peak].abs());
        let weights: Array1<f64> = points.iter().map(|point| (image[*point].abs() - floor).max(0.0)).collect();
        let (sign, total) = (image[peak].signum(), weights.sum());
        let mean = |value: &dyn Fn(&[usize; 2]) -> f64| {
            weights.dot(&points.iter().map(value).collect::<Array1<f64>>()) / total
        };
        let centre = [0, 1].map(|axis| mean(&|point| point[axis] as f64));
        let moved = |noise: &Array2<f64>| {
            let weight = |point: [usize; 2]| (sign * (image[point] + noise[point]) - floor).max(0.0);
            points.iter().map(|&point| weight(point) * (point[1] as f64 - centre[1])).sum::<f64>() / total
        };
        Self {
            peak,
            peak_csd,
            sign: sign as i8,
            centre,
            centre_errors: noise.iter().map(moved).collect(),
            spread: [0, 1].map(|axis| mean(&|point| (point[axis] as f64 - centre[axis]).powi(2)).sqrt()),
            extent: [0, 1].map(|axis| {
                points.iter().fold([peak[axis]; 2], |[low, high], point| [low.min(point[axis]), high.max(point[axis])])
            }),
        }
    }
}

/// A point and its eight neighbours.
fn around([row, column]: [usize; 2], (rows, columns): (usize, usize)) -> impl Iterator<Item = [usize; 2]> {
    let near = |at: usize, size: usize| at.saturating_sub(1)..size.min(at + 2);
    near(row, rows).flat_map(move |row| near(column, columns).map(move |column| [row, column]))
}

/// The peak that each point belongs to, and the peaks from the highest down. Sources and sinks never mix.
///
/// Points are taken from the highest magnitude down, and each joins its highest neighbour. Where two basins meet, the
/// lower is absorbed if it is only a bump on the other. `errors` has the noise level of each row.
fn flood(image: ArrayView2<f64>, errors: &Array1<f64>) -> (Array2<Option<[usize; 2]>>, Vec<[usize; 2]>) {
    let height = |point: [usize; 2]| image[point].abs();
    let mut order: Vec<[usize; 2]> =
        image.indexed_iter().filter(|(_, value)| **value != 0.0).map(|(point, _)| point.into()).collect();
    order.sort_by(|a, b| height(*b).total_cmp(&height(*a)));
    let mut basin_of: Array2<Option<usize>> = Array2::from_elem(image.dim(), None);
    // Basins are numbered from the highest peak down, and each points at the one that absorbed it, or at itself.
    let (mut peaks, mut parents) = (Vec::new(), Vec::<usize>::new());
    let root = |parents: &[usize], mut basin: usize| {
        while parents[basin] != basin {
            basin = parents[basin];
        }
        basin
    };
    for point in order {
        let alike = around(point, image.dim()).filter(|next| (image[*next] > 0.0) == (image[point] > 0.0));
        let flooded: Vec<(f64, usize)> =
            alike.filter_map(|next| Some((height(next), root(&parents, basin_of[next]?)))).collect();
        let Some(&(_, own)) = flooded.iter().max_by(|a, b| a.0.total_cmp(&b.0)) else {
            basin_of[point] = Some(peaks.len());
            parents.push(peaks.len());
            peaks.push(point);
            continue;
        };
        basin_of[point] = Some(own);
        let (pass, error) = (height(point), errors[point[0]]);
        let highest = flooded.iter().map(|(_, basin)| *basin).fold(own, usize::min);
        for (_, basin) in flooded {
            let top = height(peaks[basin]);
            if pass > PASS_HEIGHT * error && pass > (PASS_SHARE * top).min(top - PASS_DEPTH * error) {
                parents[basin] = highest;
            }
        }
    }
    let owners = basin_of.mapv(|basin| basin.map(|basin| peaks[root(&parents, basin)]));
    (owners, (0..peaks.len()).filter(|&basin| parents[basin] == basin).map(|basin| peaks[basin]).collect())
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_deep_pass_or_a_change_of_sign_divides_and_a_ripple_does_not() {
        let image = array![[1.0, 9.0, 8.0, 8.5, 3.0, 2.0, 6.0, 1.0, -4.0, -1.0, 0.0]];
        let (owners, peaks) = flood(image.view(), &array![0.1]);
        assert_eq!(peaks, [[0, 1], [0, 6], [0, 8]]);
        let columns: Vec<_> = owners.iter().map(|owner| owner.map_or(99, |peak| peak[1])).collect();
        assert_eq!(columns, [1, 1, 1, 1, 1, 6, 6, 6, 8, 8, 99]);
    }
}
