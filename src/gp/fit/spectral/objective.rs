//! Minus the log posterior of some bands. The coordinates are the log radius, if it is free, then each band's free log
//! length scales.

use ndarray::{Array1, Axis, concatenate, s};
use rayon::prelude::*;

use super::bins::Bin;
use super::likelihood::{Factors, Profile, profile};
use crate::domain::{Progress, Result};
use crate::gp::parts::layout::Layout;
use crate::gp::parts::noise::pooled_step;
use crate::gp::parts::prior::{Prior, Setting};
use crate::gp::parts::space::Space;
use crate::gp::search::report::Found;
use crate::gp::search::task::Task;
use crate::numerics::optimize::{Evaluation, Minimum, Search, minimize};
use crate::numerics::random::seeded;

/// A gain in log posterior too small to pursue: in all, and for each number of the data.
const TOLERANCE: [f64; 2] = [0.01, 1e-7];
/// Steps of the channels' noise between two fits of the bands.
const NOISE_STEPS: usize = 5;

pub type Band<'a> = Vec<&'a Bin>;

#[derive(Clone)]
pub struct Objective<'a> {
    pub task: &'a Task<'a>,
    pub layout: &'a Layout,
    /// Of the radius, then of each length scale.
    pub settings: Vec<Setting>,
    pub template: Space,
    /// Each channel's, as a multiple of a typical one's.
    pub noise: Array1<f64>,
    pub floor: f64,
    pub progress: Progress<'a>,
}

impl Objective<'_> {
    /// The index among the settings, the prior and the log bounds of each coordinate of one band.
    fn free(&self) -> impl Iterator<Item = (usize, Prior, [f64; 2])> {
        self.settings.iter().enumerate().filter_map(|(index, setting)| match *setting {
            Setting::Estimated { prior, bounds } => Some((index, prior, bounds.map(f64::ln))),
            Setting::Fixed(_) => None,
        })
    }

    /// How many coordinates all bands share.
    pub fn shared(&self) -> usize {
        usize::from(matches!(self.settings[0], Setting::Estimated { .. }))
    }

    /// Those of each coordinate of this many bands.
    fn coordinates(&self, bands: usize) -> impl Iterator<Item = (usize, Prior, [f64; 2])> {
        self.free().chain((1..bands).flat_map(|_| self.free().skip(self.shared())))
    }

    /// A point of one band, repeated for this many.
    pub fn widened(&self, logs: &Array1<f64>, bands: usize) -> Array1<f64> {
        (1..bands).fold(logs.clone(), |all, _| concatenate![Axis(0), all, logs.slice(s![self.shared()..])])
    }

    /// The field of the first band.
    pub fn space(&self, logs: &Array1<f64>) -> Space {
        let mut values: Vec<f64> = self.settings.iter().map(Setting::least).collect();
        self.free().zip(logs).for_each(|((index, ..), log)| values[index] = log.exp());
        let mut space = self.template.clone();
        (space.forward.radius_um, space.lengthscales_um) = (values.remove(0), values);
        space
    }

    pub fn profile(&self, logs: &Array1<f64>, band: &Band, sloped: bool) -> Result<Profile> {
        self.progress.check()?;
        let wanted: Vec<usize> = self.free().filter(|_| sloped).map(|(index, ..)| index).collect();
        let (covariance, slopes) = self.space(logs).with_slopes(self.layout.electrodes_um.view(), &wanted)?;
        let reference = self.task.spec.reference;
        profile(Factors { covariance, slopes, noise: self.noise.view(), reference, floor: self.floor }, band)
    }

    pub fn evaluate(&self, logs: &Array1<f64>, bands: &[Band]) -> Result<Evaluation> {
        let (shared, own) = (self.shared(), self.free().count() - self.shared());
        let of_band = |(index, band): (usize, &Band)| {
            let places: Vec<usize> = (0..shared).chain((0..own).map(|axis| shared + index * own + axis)).collect();
            Ok((self.profile(&logs.select(Axis(0), &places), band, true)?.at, places))
        };
        let mut total = Evaluation::zero(logs.len());
        for (part, places) in bands.par_iter().enumerate().map(of_band).collect::<Result<Vec<_>>>()? {
            total.cost += part.cost;
            places.iter().zip(part.gradient).for_each(|(&place, slope)| total.gradient[place] += slope);
            part.curvature.indexed_iter().for_each(|((i, j), bend)| total.curvature[[places[i], places[j]]] += bend);
        }
        for (coordinate, (_, prior, _)) in self.coordinates(bands.len()).enumerate() {
            let [density, slope, bend] = prior.log_density(logs[coordinate].exp());
            total.cost -= density;
            total.gradient[coordinate] -= slope;
            total.curvature[[coordinate, coordinate]] += bend;
        }
        total.finite()
    }

    pub fn descend(&self, start: &Array1<f64>, bands: &[Band]) -> Result<Minimum> {
        let bounds: Vec<[f64; 2]> = self.coordinates(bands.len()).map(|(.., bounds)| bounds).collect();
        let values = bands.iter().flatten().map(|bin| bin.count).sum::<f64>() * self.noise.len() as f64;
        let search = Search::new(&bounds, TOLERANCE[0] + TOLERANCE[1] * values, 100);
        minimize(&|logs| self.evaluate(logs, bands), start, search)
    }

    /// For one band: the middle of the priors for the first start, and draws from them for the others.
    pub fn start(&self, restart: usize) -> Array1<f64> {
        let generator = &mut seeded(self.task.seed, restart as u64);
        self.free()
            .map(|(_, prior, _)| if restart == 0 { prior.typical() } else { prior.draw(generator) }.ln())
            .collect()
    }

    /// `name` takes an index among the settings.
    pub fn found(&self, minimum: &Minimum, bands: usize, name: impl Fn(usize) -> Option<String>) -> Vec<Found> {
        let each = self.coordinates(bands).zip(&minimum.point);
        each.map(|((index, _, log_bounds), log)| Found { name: name(index), value: log.exp(), log_bounds }).collect()
    }

    /// The same with the radius fixed where a search left it.
    pub fn holding_radius(&self, found: &Minimum) -> Self {
        let mut held = self.clone();
        held.settings[0] = Setting::Fixed(self.space(&found.point).forward.radius_um);
        held
    }

    /// Each channel's noise, moved towards what the bands ask for.
    pub fn improved_noise(mut self, bands: &[Band], minima: &[Minimum]) -> Result<Array1<f64>> {
        for _ in 0..NOISE_STEPS {
            let of_band = |(band, minimum): (&Band, &Minimum)| {
                Ok(self.profile(&minimum.point, band, false)?.noise_squares(self.noise.view()))
            };
            let parts = bands.par_iter().zip(minima).map(of_band).collect::<Result<Vec<_>>>()?;
            let [found, expected] =
                [0, 1].map(|which| parts.iter().fold(Array1::zeros(self.noise.len()), |sum, part| sum + &part[which]));
            self.noise = pooled_step(&self.noise, &found, &expected);
        }
        Ok(self.noise)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::{ModelSpec, Reference};
    use crate::gp::fit::spectral::bins;
    use crate::gp::model::spectral::radius_defaults;
    use crate::gp::tests::{Example, line, spectral};
    use crate::numerics::testing::assert_gradient;

    #[test]
    fn the_gradient_over_several_bands_matches_finite_differences() {
        let (example, spec, progress) =
            (Example::new(spectral(), line(7), [5, 12], 1), ModelSpec::default(), Progress::unwatched());
        let (settings, template) =
            example.layout.spatial_settings(&spec, radius_defaults(&example.layout).unwrap()).unwrap();
        let task = &example.task(&spec);
        let objective =
            Objective { task, layout: task.layout, settings, template, noise: Array1::ones(7), floor: 0.0, progress };
        let bins = bins::measure(&example.lfp, example.time, Reference::Absolute, progress).unwrap();
        let (bands, point) = (&bins::bands(&bins)[..3], [5.5, 5.2, 4.9, 4.6]);
        let at = |logs: &[f64]| objective.evaluate(&logs.to_vec().into(), bands).unwrap();
        assert_gradient(|logs| at(logs).cost, &point, &at(&point).gradient.to_vec(), 1e-4);
    }
}
