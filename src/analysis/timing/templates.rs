//! The LFP that each component makes.
//!
//! A shift is read from a template's slope in time, so any slope that the trials do not share, from a hard cut or from
//! the noise of the average, would pull the shifts towards zero. Both are softened here.

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, ArrayView3, ArrayViewMut2, Axis, Zip, s};
use num_complex::Complex64;
use rustfft::FftPlanner;

use super::Line;
use super::segmentation::Segmentation;
use crate::numerics::linalg::{add_product, product};
use crate::numerics::signal::Blur;
use crate::numerics::statistics::median;

/// The width over which neighbours fade into each other, as a share of a typical component's spread in place and time.
const FADE: [f64; 2] = [0.6, 0.7];
/// A frequency is kept only where the component has this many times the power of its noise.
const CLEAR: f64 = 2.0;
/// Replicates that are enough to give that noise.
const NOISE_REPLICATES: usize = 8;

/// A component is `share` times the CSD, plus `overlap`. Both are (place, sample).
pub struct Part {
    pub share: Array2<f64>,
    /// Where a source meets a sink their tails cancel, so neither shows in the CSD. This gives each its tail back.
    overlap: Array2<f64>,
}

/// Each component is its basin blurred, plus its share of the detail that the blur takes from the whole image.
pub fn parts(segmentation: &Segmentation) -> Vec<Part> {
    let Segmentation { image, labels, basins, .. } = segmentation;
    let width = |axis: usize| FADE[axis] * median(basins.iter().map(|basin| basin.spread[axis]));
    let blur = Blur::new(image.dim(), [0, 1].map(width));
    let (blurred, power) = (blur.of(image.view()), blur.of(image.pow2().view()) + f64::MIN_POSITIVE);
    let part = |index: usize| {
        let own = Zip::from(image).and(labels).map_collect(|value, label| value * f64::from(*label == Some(index)));
        let share = blur.of(own.pow2().view()) / &power;
        Part { overlap: blur.of(own.view()) - &share * &blurred, share }
    };
    (0..basins.len()).map(part).collect()
}

/// The components' potentials as (component, channel, time), from those of the cells, and from the CSD in the cells and
/// on the line. An overlap is spread evenly across the line, at the strength that best gives the whole response so.
pub fn potentials(
    parts: &[Part],
    line: &Line,
    of_cells: ArrayView2<f64>,
    [in_cells, on_line]: [ArrayView2<f64>; 2],
) -> Array3<f64> {
    let mut templates = Array3::zeros((parts.len(), of_cells.nrows(), on_line.ncols()));
    let mut of_places = Array2::zeros((of_cells.nrows(), line.places()));
    // The least-squares strength is Σ lfp·e / Σ e·e, where e is the LFP of a place's course spread evenly over its cells.
    let (mut agreement, mut energy) = (0.0, f64::MIN_POSITIVE);
    for (place, cells) in line.cells_at.iter().enumerate().filter(|(_, cells)| !cells.is_empty()) {
        let fields = of_cells.select(Axis(1), cells);
        let lfp = product(fields.view(), in_cells.select(Axis(0), cells).view());
        let (even, course) = (fields.sum_axis(Axis(1)), on_line.row(place));
        agreement += even.dot(&lfp.dot(&course));
        energy += even.dot(&even) * course.dot(&course);
        of_places.column_mut(place).assign(&even);
        for (mut template, part) in templates.outer_iter_mut().zip(parts) {
            if part.share.row(place).sum() > 0.0 {
                template += &(&lfp * &part.share.row(place));
            }
        }
    }
    for (template, part) in templates.outer_iter_mut().zip(parts) {
        add_product(template, agreement / energy, of_places.view(), part.overlap.view());
    }
    templates
}

/// Applies to a (channel, time) template the Wiener filter of its component. `along` holds the CSD on the line, and
/// after it replicates of its noise.
pub fn denoise(mut template: ArrayViewMut2<f64>, share: &Array2<f64>, along: ArrayView3<f64>) {
    let (samples, mut planner) = (share.ncols(), FftPlanner::new());
    let (forward, inverse) = (planner.plan_fft_forward(2 * samples), planner.plan_fft_inverse(2 * samples));
    let mirrored_transform = |trace: ArrayView1<f64>| {
        let mut values: Vec<Complex64> = trace.iter().chain(trace.slice(s![..;-1])).map(Complex64::from).collect();
        forward.process(&mut values);
        values
    };
    let power = |image: ArrayView2<f64>| {
        let mut sum = Array1::<f64>::zeros(2 * samples);
        for (share, row) in share.outer_iter().zip(image.outer_iter()).filter(|(share, _)| share.sum() > 0.0) {
            let transform = mirrored_transform((&share * &row).view());
            sum.iter_mut().zip(transform).for_each(|(sum, value)| *sum += value.norm_sqr());
        }
        sum
    };
    let total = power(along.index_axis(Axis(0), 0));
    let mut noise = Array1::<f64>::zeros(2 * samples);
    for replicate in along.outer_iter().skip(1).take(NOISE_REPLICATES) {
        noise += &(power(replicate) / NOISE_REPLICATES as f64);
    }
    // signal / (signal + noise), where the signal is the total less the noise.
    let gain = |bin: usize| {
        // The cosine transform of a pulse ripples from bin to bin, so a few are pooled.
        let bin = bin.min(2 * samples - bin);
        let near = s![bin.saturating_sub(3 + bin / 8)..samples.min(bin + 4 + bin / 8)];
        let (total, noise) = (total.slice(near).sum(), noise.slice(near).sum());
        if total > CLEAR * noise { 1.0 - noise / total } else { 0.0 }
    };
    let gains: Vec<f64> = (0..2 * samples).map(gain).collect();
    for mut trace in template.outer_iter_mut() {
        let mut values = mirrored_transform(trace.view());
        values.iter_mut().zip(&gains).for_each(|(value, gain)| *value *= gain / (2 * samples) as f64);
        inverse.process(&mut values);
        trace.iter_mut().zip(&values).for_each(|(out, value)| *out = value.re);
    }
}
