//! The fixed covariances Qₖ that a band mixes: C = Σ wₖ Qₖ.
//!
//! There is a group for each shape and nuisance and for the noise, with a term for each of its knots in depth. With all
//! its weights at 1, a group gives the average channel a variance of 1.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use rayon::prelude::*;

use super::ladder::{Ladder, Rung};
use crate::domain::{NuisanceKind, Reference, Result, typical_spacing_um};
use crate::gp::parts::forward::Forward;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::nuisances::{NEARBY_UM, Patch};
use crate::gp::parts::points::Shared;
use crate::gp::parts::profile::{Knots, support};
use crate::gp::parts::shapes::{Reading, Readings};
use crate::numerics::linalg::{Triangle, Triangles, add_lower_product};

/// The shapes' terms hold at most about this many numbers, so a large probe has fewer knots.
pub const TERM_VALUES: usize = 3 << 20;
const MOST_KNOTS: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Shape(Rung),
    Nuisance(NuisanceKind),
    /// Independent from channel to channel.
    Noise,
}

pub struct Group {
    pub part: Part,
    pub terms: Range<usize>,
    /// What its terms were divided by: the average channel's variance for a unit variance of the part.
    pub size: f64,
}

pub struct Dictionary {
    /// The noise is last.
    pub groups: Vec<Group>,
    pub reference: Reference,
    shared: Shared,
    /// The first terms are the same for contacts that share a site, so they are kept by site.
    by_site: Triangles,
    /// The rest are confined in depth.
    patches: Vec<Patch>,
    /// For each term, 1 over its group's size.
    scales: Array1<f64>,
}

/// A term that is kept by site.
#[derive(Clone, Copy)]
enum SiteTerm<'a> {
    Shape { rung: &'a Rung, knots: Knots, knot: usize },
    Broad(NuisanceKind),
}

/// What the traces need of a symmetric matrix A.
pub struct Gathered {
    by_site: Triangle,
    /// tr(Qₖ A) for each patch.
    with_patches: Vec<f64>,
}

impl Dictionary {
    /// `channel_noise` gives each channel its share of the noise, which then does not vary with depth otherwise.
    pub fn new(
        ladder: &Ladder,
        layout: &Layout,
        forward: &Forward,
        reference: Reference,
        channel_noise: Option<&Array1<f64>>,
    ) -> Result<Self> {
        let (electrodes, side_um) = (&layout.electrodes(), forward.depth_side_um());
        let scales_um: Vec<Vec<f64>> = ladder.rungs.iter().map(|rung| rung.lengthscales_um.clone()).collect();
        let potentials = Readings::new(forward, &scales_um, electrodes.local_um.view(), Reading::Potential)?;
        let (shared, mut groups) = (potentials.shared.clone(), Vec::<Group>::new());
        let mut add_group = |part: Part, count: usize, size: f64| {
            let first = groups.last().map_or(0, |group| group.terms.end);
            groups.push(Group { part, terms: first..first + count, size });
        };

        let sites = electrodes.select(&shared.firsts);
        let site_groups = site_groups(ladder, side_um, sites.len(), reference);
        let site_terms: Vec<SiteTerm> = site_groups.iter().flat_map(|(_, terms)| terms.iter().copied()).collect();
        let by_site = Triangles::new(site_terms.len(), sites.len(), &|term| match site_terms[term] {
            SiteTerm::Shape { rung, knots, knot } => shape_term(&potentials, rung, knots, knot),
            SiteTerm::Broad(kind) => kind.between(&sites, &sites, &forward.domain_um),
        });
        let mut mean_variances =
            (0..by_site.len()).map(|term| mean(&by_site.diagonal(term).select(Axis(0), &shared.site_of)));
        for (part, terms) in site_groups {
            add_group(part, terms.len(), mean_variances.by_ref().take(terms.len()).sum());
        }

        let knots = Knots { side_um, count: ladder.knots(side_um, 0.0).min(MOST_KNOTS) };
        let mut patches = Vec::new();
        // On a coarse probe, no two contacts see the same cells, and those cannot be told from noise.
        let is_dense = typical_spacing_um(layout.in_use_um().view()) <= 2.0 * NEARBY_UM;
        let local = [(NuisanceKind::Sideways, layout.is_narrow()), (NuisanceKind::NearbyCells, is_dense)];
        for (kind, _) in local.into_iter().filter(|(_, is_wanted)| *is_wanted) {
            add_group(Part::Nuisance(kind), knots.count, mean(&kind.at(electrodes, &forward.domain_um)));
            patches.extend(kind.patches([electrodes; 2], &forward.domain_um, knots));
        }
        let (shares, knots) = match channel_noise {
            Some(shares) => (shares.clone(), Knots { count: 1, ..knots }),
            None => (Array1::ones(electrodes.len()), knots),
        };
        add_group(Part::Noise, knots.count, mean(&shares));
        let noise = |row: usize, column: usize| if row == column { shares[row] } else { 0.0 };
        patches.extend(Patch::at_knots(noise, [electrodes; 2], knots));

        let scales = groups.iter().flat_map(|group| vec![group.size.recip(); group.terms.len()]).collect();
        Ok(Self { groups, reference, shared, by_site, patches, scales })
    }

    pub fn channels(&self) -> usize {
        self.shared.site_of.len()
    }

    /// How many numbers of each vector the likelihood sees.
    pub fn dimensions(&self) -> f64 {
        (self.channels() - usize::from(self.reference == Reference::Free)) as f64
    }

    pub fn terms(&self) -> usize {
        self.scales.len()
    }

    pub fn noise(&self) -> &Group {
        &self.groups[self.groups.len() - 1]
    }

    /// Σ wₖ Qₖ for each of these weights. Each is made whole only when it is taken.
    pub fn covariances(&self, weights: &[Array1<f64>]) -> impl IndexedParallelIterator<Item = Array2<f64>> {
        let weights =
            Array2::from_shape_fn((weights.len(), self.terms()), |(row, term)| weights[row][term]) * &self.scales;
        let by_site = self.by_site.sums(weights.slice(s![.., ..self.by_site.len()]));
        by_site.into_par_iter().enumerate().map(move |(row, by_site)| {
            let mut covariance = self.shared.spread(&self.shared, by_site.whole().view());
            for (patch, &weight) in self.patches.iter().zip(weights.slice(s![row, self.by_site.len()..])) {
                patch.add_to(&mut covariance, weight);
            }
            covariance
        })
    }

    pub fn gather(&self, matrix: &Array2<f64>) -> Gathered {
        let with_patches = self.patches.iter().map(|patch| patch.dot(matrix)).collect();
        Gathered { by_site: Triangle::of(self.shared.gathered(matrix).view()), with_patches }
    }

    /// tr(Qₖ A) for every term, for each A.
    pub fn traces(&self, matrices: &[Gathered]) -> Vec<Array1<f64>> {
        let by_site = self.by_site.traces(&Vec::from_iter(matrices.iter().map(|matrix| &matrix.by_site)));
        let whole = |(by_site, matrix): (ArrayView1<f64>, &Gathered)| {
            Array1::from_iter(by_site.iter().chain(&matrix.with_patches).copied()) * &self.scales
        };
        by_site.outer_iter().zip(matrices).map(whole).collect()
    }
}

pub fn mean(values: &Array1<f64>) -> f64 {
    values.sum() / values.len() as f64
}

/// The shapes, and then the nuisances that span the probe.
fn site_groups(
    ladder: &Ladder,
    side_um: [f64; 2],
    sites: usize,
    reference: Reference,
) -> Vec<(Part, Vec<SiteTerm<'_>>)> {
    let most_knots = (2 * TERM_VALUES / (ladder.rungs.len() * sites.pow(2))).clamp(1, MOST_KNOTS);
    let mut groups = Vec::new();
    for rung in &ladder.rungs {
        let count = ladder.knots(side_um, rung.lengthscales_um[rung.lengthscales_um.len() - 1]).min(most_knots);
        let terms = (0..count).map(|knot| SiteTerm::Shape { rung, knots: Knots { side_um, count }, knot });
        groups.push((Part::Shape(rung.clone()), terms.collect()));
    }
    let broad = [NuisanceKind::Reference, NuisanceKind::DistantLow, NuisanceKind::DistantHigh];
    for kind in broad.into_iter().skip(usize::from(reference == Reference::Free)) {
        groups.push((Part::Nuisance(kind), vec![SiteTerm::Broad(kind)]));
    }
    groups
}

/// The lower triangle of P diag(hₖ) Pᵀ, where P holds the potentials of the shape's patterns.
fn shape_term(potentials: &Readings, rung: &Rung, knots: Knots, knot: usize) -> Array2<f64> {
    let patterns = potentials.of(&rung.lengthscales_um, rung.balanced);
    let hat = knots.hat(knot, patterns.depths_um.view());
    let near = support(&hat);
    let value = |(site, place): (usize, usize)| patterns.values[[site, near[place]]];
    let root = Array2::from_shape_fn((patterns.values.nrows(), near.len()), value) * hat.select(Axis(0), &near).sqrt();
    let mut lower = Array2::zeros((root.nrows(), root.nrows()));
    add_lower_product(lower.view_mut(), root.view(), root.t());
    lower
}
