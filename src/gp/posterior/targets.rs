//! The means and spreads of some outputs at chosen positions.

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use super::intervals::{Spread, grain};
use super::offsets::Offsets;
use super::output::{Output, Quantity};
use super::sites::Sites;
use super::times::{Times, squared_covariance};
use super::window::Window;
use crate::domain::{Reference, Result};
use crate::gp::parts::points::Points;

/// What tells one set of sites from another.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    quantity: Quantity,
    /// Whether it is taken against what the channels share.
    is_referenced: bool,
}

pub struct Targets {
    /// The sites that the outputs need, each made once.
    sites: Vec<(Key, Sites)>,
    /// Under a free reference, the weights of the channels in the estimate of what they share. Weighing by the noise's
    /// reciprocal makes that estimate's noise independent of the contrasts.
    reference: Option<Array1<f64>>,
    positions_um: Array2<f64>,
    points: Points,
}

/// Some means at the same places in time, which count samples from a window's first.
pub struct Wanted {
    means: Vec<(Output, Times)>,
    places: Vec<f64>,
}

impl Wanted {
    pub fn new(window: &Window, means: &[Output], places: &[f64]) -> Self {
        let names = window.model.component_names();
        let with_times = |mean: &Output| {
            let component =
                names.iter().position(|name| matches!(mean, Output::Mean(_, Some(wanted)) if wanted == name));
            (mean.clone(), Times::new(window, component, places))
        };
        Self { means: means.iter().map(with_times).collect(), places: places.to_vec() }
    }
}

impl Targets {
    pub fn new(window: &Window, positions_um: ArrayView2<f64>, outputs: &[Output]) -> Result<Self> {
        let Window { model, layout, .. } = window;
        let precisions = model.noise.in_use(layout).recip();
        let reference = (model.reference == Reference::Free).then(|| &precisions / precisions.sum());
        let points = layout.points(positions_um)?;
        let mut targets = Self { sites: Vec::new(), reference, positions_um: positions_um.to_owned(), points };
        for output in outputs {
            let key = targets.key(output);
            if targets.sites.iter().all(|(known, _)| *known != key) {
                let reference = targets.reference.as_ref().filter(|_| key.is_referenced);
                targets.sites.push((key, Sites::new(window, key.quantity, &targets.points, reference)?));
            }
        }
        Ok(targets)
    }

    pub fn positions(&self) -> usize {
        self.points.len()
    }

    fn key(&self, output: &Output) -> Key {
        let has_common_signal = matches!(output, &Output::LFP | Output::LfpPredictiveSd);
        Key { quantity: output.quantity(), is_referenced: self.reference.is_some() && has_common_signal }
    }

    fn index(&self, output: &Output) -> usize {
        self.sites.iter().position(|(key, _)| *key == self.key(output)).expect("the targets were made for this output")
    }

    /// The wanted means of a block of windows, each as (trial, position, time).
    pub fn means(
        &self,
        window: &Window,
        wanted: &Wanted,
        block: ArrayView3<f64>,
        offsets_uv: Option<&Array1<f64>>,
    ) -> Vec<Array3<f64>> {
        let mut coefficients = window.basis.coefficients(block);
        if let Some(offsets_uv) = offsets_uv {
            // A constant is √N times the first cosine, and has no part in the others.
            coefficients.slice_mut(s![..block.dim().0, ..]).scaled_add(-(window.samples() as f64).sqrt(), offsets_uv);
        }
        let mut by_mode = vec![None; self.sites.len()];
        let mean = |(output, times): &(Output, Times)| {
            let (index, sites) = (self.index(output), &self.sites[self.index(output)].1);
            let by_mode = by_mode[index].get_or_insert_with(|| sites.by_mode(window, coefficients.view()));
            let mut mean = sites.mean(window, by_mode, times);
            if let (&Output::LFP, Some(weights)) = (output, &self.reference) {
                for (mut mean, trial) in mean.outer_iter_mut().zip(block.outer_iter()) {
                    mean += &between_samples(&weights.dot(&trial), &wanted.places);
                }
            }
            mean
        };
        wanted.means.iter().map(mean).collect()
    }

    /// The square of `csd_sd` or `lfp_predictive_sd`, as (position, time).
    pub fn variance(&self, window: &Window, offsets: Option<&Offsets>, output: &Output, places: &[f64]) -> Array2<f64> {
        let sites = &self.sites[self.index(output)].1;
        let mut variance = sites.variance(window, &squared_covariance(window, places));
        if let Some(offsets) = offsets {
            variance += &offsets.added_variance(&sites.response_to_constants(window)).insert_axis(Axis(1));
        }
        if *output == Output::LfpPredictiveSd {
            variance += &self.recording_variance(window).insert_axis(Axis(1));
        }
        Array2::zeros((self.positions(), places.len())) + variance * window.model.interval_scale().powi(2)
    }

    pub fn spread(&self, window: &Window, offsets: Option<&Offsets>, places: &[f64]) -> Spread {
        let prior = self.sites[self.index(&Output::CSD)].1.prior_variance(window);
        Spread::new(self.variance(window, offsets, &Output::CsdSd, places), prior, grain(window.model.forward()))
    }

    /// What a contact at each position would add to the LFP: its noise, what it has alone, and its offset.
    fn recording_variance(&self, window: &Window) -> Array1<f64> {
        let (Window { model, layout, .. }, samples) = (window, window.samples() as f64);
        let in_common = self.reference.as_ref().map_or(0.0, |weights| weights.pow2().dot(&model.noise.in_use(layout)));
        let typical = model.noise.typical(layout);
        let own = |position_um| layout.channel_at(position_um).map_or(typical, |channel| model.noise.of(channel));
        let noise: Array1<f64> =
            self.positions_um.outer_iter().map(|position_um| in_common + own(position_um)).collect();
        let mut variance = Array1::from_elem(self.positions(), model.offset_sd_uv().powi(2));
        for (band, field) in window.bands.iter().zip(&window.fields.fields) {
            variance.scaled_add(band.noise.sum() / samples, &noise);
            variance.scaled_add(band.signal.sum() / samples, &field.contact_variance(&self.points));
        }
        variance
    }
}

/// A trace at places between its samples, by linear interpolation.
fn between_samples(trace: &Array1<f64>, places: &[f64]) -> Array1<f64> {
    let last = trace.len() - 1;
    let at = |place: f64| {
        (1.0 - place.fract()) * trace[place as usize] + place.fract() * trace[last.min(place as usize + 1)]
    };
    places.iter().map(|place| at(place.clamp(0.0, last as f64))).collect()
}
