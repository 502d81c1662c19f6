//! The fixed covariances Qₖ that a band mixes: C = Σ wₖ Qₖ.
//!
//! There is a group for each shape and nuisance and for the noise, with a term for each of its knots in depth. With all
//! its weights at 1, a group gives the average channel a variance of 1.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::ladder::{Ladder, Rung};
use crate::domain::{NuisanceKind, Reference, Result, typical_spacing_um};
use crate::gp::parts::forward::Forward;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::nuisances::{NEARBY_UM, Patch};
use crate::gp::parts::points::{Points, Shared};
use crate::gp::parts::profile::{Knots, support};
use crate::gp::parts::shapes::{Reading, Readings};
use crate::numerics::linalg::{Triangle, add_lower_product};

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
    by_site: Vec<Triangle>,
    /// The rest are confined in depth.
    patches: Vec<Patch>,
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
        let (electrodes, side_um) = (layout.electrodes(), forward.depth_side_um());
        let scales_um: Vec<Vec<f64>> = ladder.rungs.iter().map(|rung| rung.lengthscales_um.clone()).collect();
        let potentials = Readings::new(forward, &scales_um, electrodes.local_um.view(), Reading::Potential)?;
        let shared = potentials.shared.clone();
        let sites = electrodes.select(&shared.firsts);
        let most_knots = (2 * TERM_VALUES / (ladder.rungs.len() * sites.len().pow(2))).clamp(1, MOST_KNOTS);
        let of_rung = |rung: &Rung| {
            let count = ladder.knots(side_um, rung.lengthscales_um[rung.lengthscales_um.len() - 1]).min(most_knots);
            shape_terms(&potentials, rung, Knots { side_um, count })
        };
        let shapes: Vec<Vec<Triangle>> = ladder.rungs.par_iter().with_max_len(1).map(of_rung).collect();

        let mut dictionary = Self { groups: Vec::new(), reference, shared, by_site: Vec::new(), patches: Vec::new() };
        for (rung, terms) in ladder.rungs.iter().zip(shapes) {
            dictionary.add_by_site(Part::Shape(rung.clone()), terms);
        }
        let broad = [NuisanceKind::Reference, NuisanceKind::DistantLow, NuisanceKind::DistantHigh];
        for kind in broad.into_iter().skip(usize::from(reference == Reference::Free)) {
            let term = Triangle::of(kind.between(&sites, &sites, &forward.domain_um).view());
            dictionary.add_by_site(Part::Nuisance(kind), vec![term]);
        }
        let knots = Knots { side_um, count: ladder.knots(side_um, 0.0).min(MOST_KNOTS) };
        // On a coarse probe, no two contacts see the same cells, and those cannot be told from noise.
        let is_dense = typical_spacing_um(layout.in_use_um().view()) <= 2.0 * NEARBY_UM;
        let local = [(NuisanceKind::Sideways, layout.is_narrow()), (NuisanceKind::NearbyCells, is_dense)];
        for (kind, _) in local.into_iter().filter(|(_, is_wanted)| *is_wanted) {
            let kernel = kind.between(&electrodes, &electrodes, &forward.domain_um);
            dictionary.add_patches(Part::Nuisance(kind), &kernel, &electrodes, knots);
        }
        match channel_noise {
            Some(shares) => dictionary.add_patches(
                Part::Noise,
                &Array2::from_diag(shares),
                &electrodes,
                Knots { count: 1, ..knots },
            ),
            None => dictionary.add_patches(Part::Noise, &Array2::eye(electrodes.len()), &electrodes, knots),
        }
        Ok(dictionary)
    }

    fn add_group(&mut self, part: Part, count: usize, size: f64) {
        self.groups.push(Group { part, terms: self.terms()..self.terms() + count, size });
    }

    fn add_by_site(&mut self, part: Part, mut terms: Vec<Triangle>) {
        let variance_at = |&site: &usize| terms.iter().map(|term| term.diagonal(site)).sum::<f64>();
        let size = self.shared.site_of.iter().map(variance_at).sum::<f64>() / self.channels() as f64;
        terms.iter_mut().for_each(|term| term.scale(size.recip()));
        self.add_group(part, terms.len(), size);
        self.by_site.extend(terms);
    }

    fn add_patches(&mut self, part: Part, kernel: &Array2<f64>, electrodes: &Points, knots: Knots) {
        let size = kernel.diag().sum() / self.channels() as f64;
        self.add_group(part, knots.count, size);
        let kernel = kernel / size;
        self.patches.extend((0..knots.count).map(|knot| Patch::new(&kernel, [electrodes; 2], knots, knot)));
    }

    pub fn channels(&self) -> usize {
        self.shared.site_of.len()
    }

    pub fn terms(&self) -> usize {
        self.groups.last().map_or(0, |group| group.terms.end)
    }

    pub fn noise(&self) -> &Group {
        &self.groups[self.groups.len() - 1]
    }

    /// Σ wₖ Qₖ.
    pub fn covariance(&self, weights: &Array1<f64>) -> Array2<f64> {
        let mut sum = Triangle::zeros(self.shared.firsts.len());
        self.by_site.iter().zip(weights).for_each(|(term, &weight)| sum.add(weight, term));
        let mut covariance = self.shared.spread(&self.shared, sum.whole().view());
        let patch_weights = weights.iter().skip(self.by_site.len());
        self.patches.iter().zip(patch_weights).for_each(|(patch, &weight)| patch.add_to(&mut covariance, weight));
        covariance
    }

    /// tr(Qₖ A) for every term, for each of two symmetric matrices A.
    pub fn traces(&self, matrices: [&Array2<f64>; 2]) -> [Array1<f64>; 2] {
        let by_site = matrices.map(|matrix| Triangle::of(self.shared.gathered(matrix).view()));
        let of_terms = self.by_site.iter().map(|term| by_site.each_ref().map(|matrix| term.trace_with(matrix)));
        let of_patches = self.patches.iter().map(|patch| matrices.map(|matrix| patch.dot(matrix)));
        let both: Vec<[f64; 2]> = of_terms.chain(of_patches).collect();
        [0, 1].map(|which| both.iter().map(|traces| traces[which]).collect())
    }
}

/// For each knot, P diag(hₖ) Pᵀ, where P holds the potentials of the shape's patterns.
fn shape_terms(potentials: &Readings, rung: &Rung, knots: Knots) -> Vec<Triangle> {
    let patterns = potentials.of(&rung.lengthscales_um, rung.balanced);
    let term = |knot: usize| {
        let hat = knots.hat(knot, patterns.depths_um.view());
        let near = support(&hat);
        let value = |(site, place): (usize, usize)| patterns.values[[site, near[place]]];
        let root =
            Array2::from_shape_fn((patterns.values.nrows(), near.len()), value) * hat.select(Axis(0), &near).sqrt();
        let mut lower = Array2::zeros((root.nrows(), root.nrows()));
        add_lower_product(lower.view_mut(), root.view(), root.t());
        Triangle::of(lower.view())
    };
    (0..knots.count).map(term).collect()
}
