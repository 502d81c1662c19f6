//! Turns the bands' weights into a model, and says what they hold besides currents.

use ndarray::{Array1, s};

use super::bins::Spectrum;
use super::dictionary::{Dictionary, Group, Part, mean};
use super::weights::Mixture;
use crate::domain::{Finding, NuisanceKind, NuisanceSpec, Result, ShapeSpec};
use crate::gp::model::bands::SpectralBand;
use crate::gp::model::spectral::Spectral;
use crate::gp::model::{Model, Process, Reporting};
use crate::gp::parts::field::Field;
use crate::gp::parts::forward::Forward;
use crate::gp::parts::noise::Noise;
use crate::gp::parts::space::Space;
use crate::gp::search::task::Task;

/// What holds this share of the LFP's variance is worth a word.
const NOTABLE_SHARE: f64 = 0.2;

pub struct Mixed<'a> {
    pub task: &'a Task<'a>,
    pub forward: Forward,
    pub dictionary: &'a Dictionary,
    pub spectrum: &'a Spectrum,
    pub mixtures: &'a [Mixture],
}

impl Mixed<'_> {
    /// At each knot, in the part's own unit, for a level of 1.
    fn variances(&self, band: usize, group: &Group) -> Array1<f64> {
        &self.mixtures[band].inverted.weights.slice(s![group.terms.clone()]) / group.size
    }

    /// The noise of the quietest depth is the sensors'. What other depths have beyond it is a nuisance.
    fn sensor_noise(&self, band: usize) -> f64 {
        self.variances(band, self.dictionary.noise()).fold(f64::INFINITY, |least, &variance| least.min(variance))
    }

    /// A band's field, and the variance of its CSD for a level of 1.
    fn field(&self, band: usize) -> (Field, f64) {
        let groups = self.dictionary.groups.iter().map(|group| (&group.part, self.variances(band, group)));
        let (mut rungs, mut others) = (Vec::new(), Vec::new());
        for (part, variances) in groups {
            match part {
                Part::Shape(rung) => rungs.push((rung, variances)),
                Part::Nuisance(kind) => others.push((*kind, variances)),
                Part::Noise if variances.len() > 1 => {
                    others.push((NuisanceKind::Contact, variances - self.sensor_noise(band)))
                }
                Part::Noise => {}
            }
        }
        let csd_variance: f64 = rungs.iter().map(|(_, variances)| mean(variances)).sum();
        let strongest = rungs.iter().max_by(|a, b| mean(&a.1).total_cmp(&mean(&b.1)));
        let lengthscales_um = strongest.map(|(rung, _)| rung.lengthscales_um.clone()).unwrap_or_default();
        let shapes = rungs.iter().map(|(rung, variances)| ShapeSpec {
            stretch: rung.lengthscales_um.iter().zip(&lengthscales_um).map(|(own, band)| own / band).collect(),
            balanced: rung.balanced,
            variances: (variances / csd_variance).to_vec(),
        });
        let shapes = shapes.collect();
        let nuisance =
            |(kind, variances): (_, Array1<f64>)| NuisanceSpec { kind, variances: (variances / csd_variance).to_vec() };
        let space =
            Space { forward: self.forward.clone(), lengthscales_um, charge_balance: self.task.spec.charge_balance };
        (Field { space, shapes, nuisances: others.into_iter().map(nuisance).collect() }, csd_variance)
    }

    /// The sum over bands of a variance that each has for a level of 1.
    fn over_bands(&self, variance: impl Fn(usize) -> f64) -> f64 {
        (0..self.mixtures.len()).map(|band| variance(band) * self.spectrum.power(band)).sum()
    }

    /// `channel_noise` is each channel's share of the noise, where it has its own.
    pub fn model(&self, channel_noise: Option<&Array1<f64>>, offset_sd_uv: f64) -> Result<Model> {
        let Task { spec, layout, .. } = *self.task;
        let noise_variance = self.over_bands(|band| self.sensor_noise(band));
        let band = |band: usize| {
            let (field, csd_variance) = self.field(band);
            let mut bins = self.spectrum.bin_specs(band, csd_variance, self.sensor_noise(band) / noise_variance);
            // A model's numbers are no smaller than this.
            for bin in &mut bins {
                bin.csd_variance_per_hz = bin.csd_variance_per_hz.max(1e-30);
                bin.noise_share_per_hz = bin.noise_share_per_hz.max(1e-30);
            }
            SpectralBand { field, bins }
        };
        let process =
            Spectral { bands: (0..self.mixtures.len()).map(band).collect(), offset_sd_uv, ..Spectral::empty(spec)? };
        let noise = channel_noise.map_or(vec![noise_variance], |shares| (shares * noise_variance).to_vec());
        Ok(Model {
            reference: spec.reference(),
            noise: Noise::estimated(&noise, layout),
            process: Process::Spectral(process),
            reporting: Reporting::default(),
        })
    }

    /// The variance that some parts give the average channel.
    fn lfp_variance(&self, is_counted: impl Fn(&Part) -> bool) -> f64 {
        let groups = || self.dictionary.groups.iter().filter(|group| is_counted(&group.part));
        self.over_bands(|band| groups().map(|group| mean(&self.variances(band, group)) * group.size).sum())
    }

    pub fn findings(&self, model: &Model) -> Vec<Finding> {
        use NuisanceKind::{DistantHigh, DistantLow, NearbyCells, Reference, Sideways};
        let mut findings = Vec::new();
        if model.offset_sd_uv() > 0.0 {
            let detail = format!(
                "each channel has a constant offset, of about {:.1} µV. It is taken off, and with it the finer part of any \
                 steady current; select.baseline_ms would keep what follows a stimulus",
                model.offset_sd_uv()
            );
            findings.push(Finding::new("offsets_removed", detail));
        }
        let notable: [(_, &[NuisanceKind], _); 2] = [
            (
                "shared_signal_removed",
                &[Reference, DistantLow, DistantHigh],
                "is as from a live reference or a distant source",
            ),
            (
                "local_signal_removed",
                &[Sideways, NearbyCells],
                "differs between neighbouring contacts, as from cells beside them",
            ),
        ];
        let total = self.lfp_variance(|_| true);
        for (code, kinds, what) in notable {
            let variance = self.lfp_variance(|part| matches!(part, Part::Nuisance(kind) if kinds.contains(kind)));
            if variance > NOTABLE_SHARE * total {
                let (share, sd_uv) = (100.0 * variance / total, variance.sqrt());
                let detail = format!(
                    "about {share:.0}% of the LFP's variance ({sd_uv:.1} µV RMS) {what}, and is kept out of the CSD"
                );
                findings.push(Finding::new(code, detail));
            }
        }
        findings
    }
}
