//! Kernel CSD: ridge regression on Gaussian sources that fill a line or a plane.
//!
//! With bₛ the potential of the source at s, the kernel is K(x, y) = ∫ bₛ(x) bₛ(y) ds, and the CSD at z is
//! ∫ sourceₛ(z) bₛ ds (K + λ I)⁻¹ φ. The integral is the limit of the usual sum over many sources.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::Maps;
use crate::domain::{Action, Error, Progress, Result, Warning, spans, typical_spacing_um};
use crate::gp::{BlobAxis, Crowd, Forward};
use crate::numerics::linalg::{add_lower_product, add_product, eigh, mirror, product};
use crate::numerics::quadrature::Rule;
use crate::numerics::signal::gaussian;

/// Widths tried by cross-validation, evenly spaced in their logarithm.
pub const WIDTHS: usize = 14;
/// Penalties tried, as powers of √10.
const PENALTY_POWERS: std::ops::RangeInclusive<i32> = -26..=2;
/// Sources along an axis in each panel of three widths.
const PANEL_SOURCES: usize = 6;
/// The narrowest width tried needs no more sources than this, and a given width at most eight times as many.
const MOST_SOURCES: f64 = 16_384.0;
const SOURCES_AT_ONCE: usize = 1024;
const POSITIONS_AT_ONCE: usize = 128;

#[derive(Clone, Debug)]
pub struct Kcsd {
    pub forward: Forward,
    /// (contact, local axis).
    contacts_um: Array2<f64>,
    widths_um: Vec<f64>,
    penalties: Vec<f64>,
}

/// The two numbers that cross-validation picks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub width_um: f64,
    pub penalty: f64,
}

impl Kcsd {
    /// Sources are centred all over the domain of `forward`. A width or a penalty that is not given is left to
    /// [`Self::tune`].
    pub fn new(
        forward: Forward,
        contacts_um: Array2<f64>,
        width_um: Option<f64>,
        penalty: Option<f64>,
    ) -> Result<Self> {
        let domain_um = &forward.domain_um;
        // Sources stand 3 / `PANEL_SOURCES` widths apart, and n of them fill d dimensions at a spacing of (size / n)^(1/d).
        let size: f64 = domain_um.iter().map(|[low, high]| high - low).product();
        let spacing_um = |sources: f64| (size / sources).powf(1.0 / domain_um.len() as f64);
        let narrowest_um = |sources: f64| spacing_um(sources) * PANEL_SOURCES as f64 / 3.0;
        let widths_um = match width_um {
            Some(width_um) if width_um < narrowest_um(8.0 * MOST_SOURCES) => {
                return Err(Error::invalid(format!(
                    "settings.width_um is {width_um}, too narrow to fill {domain_um:?} µm with sources; give at least \
                     {:.2}, or leave it out to have it cross-validated",
                    1.01 * narrowest_um(8.0 * MOST_SOURCES) + 0.01
                )));
            }
            Some(width_um) => vec![width_um],
            None => {
                let longest_um = domain_um.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
                let least_um = (typical_spacing_um(contacts_um.view()) / 3.0).max(narrowest_um(MOST_SOURCES));
                let ratio = (0.2 * longest_um / least_um).clamp(4.0, 30.0);
                (0..WIDTHS).map(|step| least_um * ratio.powf(step as f64 / (WIDTHS - 1) as f64)).collect()
            }
        };
        let tried = || PENALTY_POWERS.map(|power| 10f64.powf(0.5 * f64::from(power))).collect();
        Ok(Self { forward, contacts_um, widths_um, penalties: penalty.map_or_else(tried, |only| vec![only]) })
    }

    /// Where the sources are centred, for each local axis.
    pub fn domain_um(&self) -> &[[f64; 2]] {
        &self.forward.domain_um
    }

    /// The tuning that best predicts each contact from all the others. `scatter` gives Σ φ φᵀ over the data, and is
    /// not called when there is nothing to choose.
    pub fn tune(&self, scatter: impl FnOnce() -> Result<Array2<f64>>, progress: Progress) -> Result<Tuning> {
        if let (&[width_um], &[penalty]) = (&self.widths_um[..], &self.penalties[..]) {
            return Ok(Tuning { width_um, penalty });
        }
        let scatter = scatter()?;
        let done = std::sync::atomic::AtomicUsize::new(0);
        let try_width = |&width_um: &f64| {
            let kernel = self.kernel(width_um)?;
            let rotated = product(product(kernel.vectors.t(), scatter.view()).view(), kernel.vectors.view());
            let score = |&penalty: &f64| (kernel.left_out_error(&rotated, penalty), Tuning { width_um, penalty });
            let scores: Vec<_> = self.penalties.iter().map(score).collect();
            let done = done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1;
            progress.report(done as f64 / self.widths_um.len() as f64, "cross-validating kCSD");
            Ok(scores)
        };
        let scores = self.widths_um.par_iter().map(try_width).collect::<Result<Vec<_>>>()?.concat();
        let (mut least_error, mut best) = scores[0];
        for (error, tuning) in scores {
            if error < least_error {
                (least_error, best) = (error, tuning);
            }
        }
        if let [least_um, .., most_um] = self.widths_um[..]
            && [least_um, most_um].contains(&best.width_um)
        {
            progress.warn(Warning::new(
                "width_at_bound",
                format!(
                    "cross-validation chose a kCSD width of {:.1} µm, at the end of the {least_um:.1} to {most_um:.1} µm \
                     that it tried; faulty channels and sources far from the probe both do this, so check the \
                     recording's warnings, or set settings.width_um",
                    best.width_um
                ),
            ).offering([Action::Run.asking("Set the width", &["settings.width_um"])]));
        }
        Ok(best)
    }

    /// From the potentials at the contacts to the CSD at some positions and the LFP at others, (position, local axis).
    pub fn maps(&self, tuning: Tuning, csd_at_um: ArrayView2<f64>, lfp_at_um: ArrayView2<f64>) -> Result<Maps> {
        let kernel = self.kernel(tuning.width_um)?;
        // (K + λ I)⁻¹, where λ is the penalty times the kernel's scale.
        let inverse = product(kernel.damped(tuning.penalty).view(), kernel.vectors.t()) / kernel.scale;
        let [mut csd, mut lfp] =
            [csd_at_um.nrows(), lfp_at_um.nrows()].map(|rows| Array2::zeros((rows, self.contacts_um.nrows())));
        for sources in self.sources(tuning.width_um) {
            let weighted = sources.potentials(self.contacts_um.view())? * &sources.weights;
            for part in spans(csd.nrows(), POSITIONS_AT_ONCE) {
                let densities = sources.densities(csd_at_um.slice(s![part.clone(), ..]));
                add_product(csd.slice_mut(s![part, ..]), 1.0, densities.view(), weighted.t());
            }
            for part in spans(lfp.nrows(), POSITIONS_AT_ONCE) {
                let potentials = sources.potentials(lfp_at_um.slice(s![part.clone(), ..]))?;
                add_product(lfp.slice_mut(s![part, ..]), 1.0, potentials.view(), weighted.t());
            }
        }
        Ok(Maps { csd: product(csd.view(), inverse.view()), lfp: product(lfp.view(), inverse.view()) })
    }

    /// Numbers that the sources of one width take, at the contacts or at a few positions.
    pub fn source_values(&self) -> usize {
        let crowd = Crowd::scattered(self.contacts_um.nrows().max(POSITIONS_AT_ONCE));
        let of_sources = |sources: Sources| {
            sources.forward.table_values(&crowd, &sources.lattice, false) + 3 * crowd.points * sources.weights.len()
        };
        self.widths_um.iter().flat_map(|&width_um| self.sources(width_um)).map(of_sources).max().unwrap_or(0)
    }

    /// The sources of one width, a few at a time.
    fn sources(&self, width_um: f64) -> Vec<Sources> {
        let rule = |edges_um: &[f64; 2]| Rule::gauss_legendre(PANEL_SOURCES).over_panels(edges_um, 3.0 * width_um);
        let mut across: Vec<Rule> = self.domain_um().iter().map(rule).collect();
        let along = across.pop().unwrap_or_default();
        // The forward model cuts a source off at its domain, which must then lie far out in the tails.
        let domain_um =
            self.domain_um().iter().map(|[low, high]| [low - 8.0 * width_um, high + 8.0 * width_um]).collect();
        let forward = Forward { domain_um, ..self.forward.clone() };
        let part = |part: Range<usize>| {
            let own = Rule { nodes: along.nodes[part.clone()].to_vec(), weights: along.weights[part].to_vec() };
            let rules = || across.iter().chain([&own]);
            Sources {
                forward: forward.clone(),
                lattice: rules().map(|rule| BlobAxis { centres_um: rule.nodes.clone(), width_um }).collect(),
                weights: products(rules().map(|rule| rule.weights.clone())),
            }
        };
        let in_row: usize = across.iter().map(|rule| rule.nodes.len()).product();
        spans(along.nodes.len(), SOURCES_AT_ONCE / in_row).map(part).collect()
    }

    fn kernel(&self, width_um: f64) -> Result<Kernel> {
        let count = self.contacts_um.nrows();
        let mut sum = Array2::zeros((count, count));
        for sources in self.sources(width_um) {
            let potentials = sources.potentials(self.contacts_um.view())?;
            add_lower_product(sum.view_mut(), (&potentials * &sources.weights).view(), potentials.t());
        }
        let scale = sum.diag().sum() / count as f64;
        let (values, vectors) = eigh((mirror(sum) / scale).view())?;
        Ok(Kernel { values: values.mapv(|value| value.max(0.0)), vectors, scale })
    }
}

/// Gaussians of one width at nodes of a quadrature rule. The last axis varies fastest.
struct Sources {
    forward: Forward,
    lattice: Vec<BlobAxis>,
    weights: Array1<f64>,
}

impl Sources {
    /// (point, source).
    fn potentials(&self, points_um: ArrayView2<f64>) -> Result<Array2<f64>> {
        self.forward.blob_potentials(points_um, &self.lattice)
    }

    /// The CSD, as (point, source).
    fn densities(&self, points_um: ArrayView2<f64>) -> Array2<f64> {
        let profile = |(axis, x): (&BlobAxis, &f64)| {
            axis.centres_um.iter().map(|centre_um| gaussian(x - centre_um, axis.width_um)).collect()
        };
        let mut densities = Array2::zeros((points_um.nrows(), self.weights.len()));
        for (mut row, point_um) in densities.outer_iter_mut().zip(points_um.outer_iter()) {
            row.assign(&products(self.lattice.iter().zip(point_um).map(profile)));
        }
        densities
    }
}

/// Every product of one factor from each axis.
fn products(axes: impl Iterator<Item = Vec<f64>>) -> Array1<f64> {
    axes.fold(Array1::ones(1), |so_far, axis| so_far.iter().flat_map(|a| axis.iter().map(move |b| a * b)).collect())
}

/// K = scale U diag(values) Uᵀ, where `scale` is its mean diagonal.
struct Kernel {
    values: Array1<f64>,
    vectors: Array2<f64>,
    scale: f64,
}

impl Kernel {
    /// U diag(1 / (values + penalty)).
    fn damped(&self, penalty: f64) -> Array2<f64> {
        &self.vectors / &(&self.values + penalty)
    }

    /// The sum over contacts of the norm of the error when that contact is left out, given Uᵀ (Σ φ φᵀ) U.
    /// With A = (K + λ I)⁻¹, that error is (A φ)ᵢ / Aᵢᵢ.
    fn left_out_error(&self, rotated_scatter: &Array2<f64>, penalty: f64) -> f64 {
        let damped = self.damped(penalty);
        // The diagonals of A (Σ φ φᵀ) A and of A, where A = damped Uᵀ.
        let squares = (product(damped.view(), rotated_scatter.view()) * &damped).sum_axis(Axis(1));
        let diagonal = (damped * &self.vectors).sum_axis(Axis(1));
        squares.iter().zip(&diagonal).map(|(square, diagonal)| square.abs().sqrt() / diagonal).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::forward;
    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn closed_form_cross_validation_equals_leaving_each_contact_out() {
        let contacts_um = normal((9, 2), &mut seeded(1, 0)) * 100.0;
        let lfp = normal((9, 6), &mut seeded(1, 1));
        let kcsd =
            Kcsd::new(Forward { domain_um: vec![[-300.0, 300.0]; 2], ..forward(2) }, contacts_um.clone(), None, None)
                .unwrap();
        let kernel = kcsd.kernel(60.0).unwrap();
        let error_at = |contact: usize| {
            let others: Vec<usize> = (0..9).filter(|&other| other != contact).collect();
            let without = Kcsd { contacts_um: contacts_um.select(Axis(0), &others), ..kcsd.clone() };
            let scale = without.kernel(60.0).unwrap().scale;
            let tuning = Tuning { width_um: 60.0, penalty: 1e-3 * kernel.scale / scale };
            let guess = without
                .maps(tuning, contacts_um.view(), contacts_um.view())
                .unwrap()
                .lfp
                .dot(&lfp.select(Axis(0), &others));
            (&guess - &lfp).row(contact).mapv(|miss| miss * miss).sum().sqrt()
        };
        let rotated = gram(kernel.vectors.t().dot(&lfp).view());
        let (fast, plain) = (kernel.left_out_error(&rotated, 1e-3), (0..9).map(error_at).sum::<f64>());
        assert!((fast / plain - 1.0).abs() < 1e-8, "{fast} for {plain}");
    }
}
