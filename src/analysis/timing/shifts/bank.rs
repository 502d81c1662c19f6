//! The templates, whitened once at a row of shifts called knots. Other shifts are interpolated.

use ndarray::{Array2, Array3, ArrayView3, Axis, s};
use rayon::prelude::*;

use crate::domain::{Code, Error, Progress, Result};
use crate::gp::Posterior;
use crate::numerics::linalg::gram;
use crate::numerics::reshaped;

/// The most numbers that the whitened templates, or their products, may hold.
const MAX_VALUES: usize = 1 << 27;
/// Knots in the standard deviation of the narrowest component, unless the samples are coarser.
const KNOTS_PER_SPREAD: f64 = 3.0;
/// The weights a + bx + cx² + dx³ of four consecutive knots, a share x of the way from the second to the third.
const CUBICS: [[f64; 4]; 4] =
    [[0.0, -0.5, 1.0, -0.5], [1.0, 0.0, -2.5, 1.5], [0.0, 0.5, 2.0, -1.5], [0.0, 0.0, -0.5, 0.5]];

/// The whitened templates at every knot.
pub struct Bank {
    /// A row for each component and knot.
    pub white: Array2<f64>,
    pub gram: Array2<f64>,
    pub components: usize,
    pub knots: usize,
    /// Samples between knots.
    pub stride: usize,
    /// The greatest shift, in knots.
    pub bound: f64,
}

/// Knots for shifts up to `bound`, with those that interpolation needs beyond it.
pub fn knots_for(bound: f64) -> usize {
    2 * (bound as usize + 2) + 1
}

/// Whitened (trial, channel, time) data with a row for each trial.
pub fn whitened(posterior: &Posterior, lfp: ArrayView3<f64>) -> Result<Array2<f64>> {
    let white = posterior.whiten(lfp)?.permuted_axes([1, 0, 2]);
    let (trials, samples, modes) = white.dim();
    Ok(reshaped(white.as_standard_layout().into_owned(), (trials, samples * modes)))
}

impl Bank {
    /// The most numbers that a bank for shifts up to `reach` samples will hold.
    pub fn most_values(components: usize, reach: f64, values_per_trial: usize) -> usize {
        let rows = components * knots_for(reach);
        MAX_VALUES.min(rows * (rows + values_per_trial))
    }

    /// `templates` is (component, channel, time). `reach` and `narrowest` are in samples.
    pub fn new(
        posterior: &Posterior,
        templates: ArrayView3<f64>,
        reach: f64,
        narrowest: f64,
        progress: Progress,
    ) -> Result<Self> {
        let (components, channels, samples) = templates.dim();
        let stride = ((narrowest / KNOTS_PER_SPREAD) as usize).max(1);
        let bound = reach / stride as f64;
        let (knots, rows) = (knots_for(bound), components * knots_for(bound));
        if rows * (rows + channels * samples) > MAX_VALUES {
            return Err(Error::new(
                Code::TooLarge,
                format!(
                    "{components} components at {knots} shifts, over {channels} channels and {samples} samples, are past the limit of \
                     {MAX_VALUES} numbers; lower max_shift_ms or segmentation.max_components, or select less"
                ),
            ));
        }
        let width = whitened(posterior, templates.slice(s![..1, .., ..]))?.ncols();
        let mut white = Array2::zeros((rows, width));
        progress.report(0.0, "whitening the templates");
        white.axis_chunks_iter_mut(Axis(0), knots).into_par_iter().zip(templates.outer_iter()).try_for_each(
            |(mut white, template)| {
                let shifted = Array3::from_shape_fn((knots, channels, samples), |(knot, channel, sample)| {
                    template[[channel, (sample + knots / 2 * stride).saturating_sub(knot * stride).min(samples - 1)]]
                });
                whitened(posterior, shifted.view()).map(|rows| white.assign(&rows))
            },
        )?;
        Ok(Self { gram: gram(white.view()), white, components, knots, stride, bound })
    }

    /// The row of a component at no shift.
    pub fn unshifted(&self, component: usize) -> usize {
        component * self.knots + self.knots / 2
    }

    /// A component at this shift, by Catmull-Rom interpolation.
    pub fn at(&self, component: usize, shift: f64) -> Blend {
        let x = shift - shift.floor();
        self.blend(component, shift, CUBICS.map(|[a, b, c, d]| a + x * (b + x * (c + x * d))))
    }

    /// The derivative of that by the shift.
    pub fn slope_at(&self, component: usize, shift: f64) -> Blend {
        let x = shift - shift.floor();
        self.blend(component, shift, CUBICS.map(|[_, b, c, d]| b + x * (2.0 * c + x * 3.0 * d)))
    }

    /// Of the two knots on each side of a shift.
    fn blend(&self, component: usize, shift: f64, weights: [f64; 4]) -> Blend {
        Blend { first: self.unshifted(component).wrapping_add_signed(shift.floor() as isize - 1), weights }
    }

    pub fn product(&self, a: &Blend, b: &Blend) -> f64 {
        a.of(|row| b.of(|column| self.gram[[row, column]]))
    }
}

/// A combination of four consecutive rows of the bank.
#[derive(Clone, Copy)]
pub struct Blend {
    first: usize,
    weights: [f64; 4],
}

impl Blend {
    pub fn scaled(self, factor: f64) -> Self {
        Self { weights: self.weights.map(|weight| factor * weight), ..self }
    }

    pub fn of(&self, value: impl Fn(usize) -> f64) -> f64 {
        (0..4).map(|offset| self.weights[offset] * value(self.first + offset)).sum()
    }
}
