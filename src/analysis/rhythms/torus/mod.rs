//! Torus graphs: which phases are coupled directly, given all the others.
//!
//! The density is proportional to the exponential of a weighted sum of the cosines and sines of xᵢ − xⱼ, and in larger
//! models of xᵢ and of xᵢ + xⱼ (Klein, Orellana, Brincat, Miller and Kass 2020).

mod bootstrap;
mod calibrated;
mod design;
#[cfg(test)]
mod error_rates;
mod factor;
mod fit;
#[cfg(test)]
mod gibbs;
mod regression;
mod submodel;

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use submodel::Submodel;

use self::design::Design;
use self::fit::{Fit, Wald};
use self::regression::Regression;
use crate::domain::{Error, Progress, Result};
use crate::numerics::statistics::{Correction, pairs, require_level};

/// The numbers of bootstrap refits on offer, besides none.
const REFITS: std::ops::RangeInclusive<usize> = 20..=10_000;

/// How to fit and test a torus graph.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct TorusOptions {
    pub submodel: Submodel,
    /// The level for `significant`.
    pub alpha: f64,
    pub correction: Correction,
    /// Resamplings of the trials behind `partial_plv_ci`: 0, or 20 to 10,000.
    pub bootstrap: usize,
    pub seed: u64,
}

impl Default for TorusOptions {
    fn default() -> Self {
        Self { submodel: Submodel::Auto, alpha: 0.01, correction: Correction::Bonferroni, bootstrap: 0, seed: 0 }
    }
}

impl TorusOptions {
    /// Refuses what cannot be fitted at this size, and otherwise gives the bytes that a fit may need.
    pub fn check(&self, trials: usize, nodes: usize) -> Result<u64> {
        require_level("torus_graph.alpha", self.alpha)?;
        if self.bootstrap != 0 && !REFITS.contains(&self.bootstrap) {
            return Err(Error::invalid(format!(
                "torus_graph.bootstrap is {}; give 0 for no intervals, or {} to {} refits",
                self.bootstrap,
                REFITS.start(),
                REFITS.end()
            )));
        }
        self.submodel.require_fits(trials, nodes)?;
        let full = self.submodel == Submodel::Auto && Submodel::Full.require_fits(trials, nodes).is_ok();
        let parameters = if full { Submodel::Full } else { self.submodel }.parameters(nodes) as u64;
        Ok(8 * parameters * (3 * parameters + 4 * trials as u64 + self.bootstrap as u64))
    }
}

#[derive(Clone, Debug)]
pub struct EdgeTest {
    pub partial_plv: f64,
    pub partial_plv_ci: Option<[f64; 2]>,
    pub wald: Option<Wald>,
    pub p_value: f64,
    pub significant: bool,
}

#[derive(Clone, Debug)]
pub struct GroupTest {
    pub wald: Option<Wald>,
    pub p_value: f64,
    pub significant: bool,
}

/// A fitted graph with its tests. Edges and pairs of groups are in the order of [`pairs`].
#[derive(Clone, Debug)]
pub struct TorusGraph {
    pub submodel: Submodel,
    pub edges: Vec<EdgeTest>,
    pub groups: Vec<GroupTest>,
}

impl TorusGraph {
    /// `phases_rad` is (trial, node), and `groups` holds the nodes of each group.
    pub fn fit(
        phases_rad: ArrayView2<f64>,
        groups: &[Vec<usize>],
        options: &TorusOptions,
        progress: Progress,
    ) -> Result<Self> {
        let (trials, nodes) = phases_rad.dim();
        let design = Design::new(phases_rad, options.submodel.resolve(phases_rad, progress)?);
        design.submodel.require_fits(trials, nodes)?;
        let (testing, resampling) = match options.bootstrap {
            0 => (progress, progress),
            _ => (progress.part(0.0, 0.1), progress.part(0.1, 1.0)),
        };
        testing.report(0.0, "fitting the torus graph");
        let regressions = Regression::of_each_node(&design)?;
        let group_pairs = || pairs(groups.len()).map(|[first, second]| [&groups[first][..], &groups[second][..]]);
        let published = || -> Result<_> {
            let fit = Fit::new(&design, &regressions)?;
            testing.report(0.3, "testing edges and groups");
            let sandwich = fit.sandwich();
            let (edges, groups): (Vec<_>, Vec<_>) = rayon::join(
                || (0..design.edges()).map(|edge| sandwich.test(&[edge])).collect(),
                || group_pairs().map(|pair| sandwich.test(&design.edges_between(pair))).collect(),
            );
            Ok((fit, edges, groups))
        };
        let calibrated = || -> Result<_> {
            let edges = calibrated::edge_p_values(&design, &regressions)?;
            let group = |pair| calibrated::group_p_value(&design, &regressions, pair, &edges);
            Ok((group_pairs().map(group).collect::<Result<Vec<f64>>>()?, edges))
        };
        let (published, calibrated) = rayon::join(published, calibrated);
        let ((fit, edge_walds, group_walds), (group_p_values, edge_p_values)) = (published?, calibrated?);
        let intervals =
            (options.bootstrap > 0).then(|| bootstrap::intervals(&fit, options.bootstrap, options.seed, resampling));
        let intervals = intervals.transpose()?;
        let [edge_threshold, group_threshold] =
            [&edge_p_values, &group_p_values].map(|p_values| options.correction.threshold(p_values, options.alpha));
        let edge = |(edge, (wald, p_value)): (usize, (Option<Wald>, f64))| EdgeTest {
            partial_plv: design.partial_plv(fit.parameters.view(), edge),
            partial_plv_ci: intervals.as_ref().map(|intervals| intervals[edge]),
            wald,
            p_value,
            significant: p_value <= edge_threshold,
        };
        let group = |(wald, p_value)| GroupTest { wald, p_value, significant: p_value <= group_threshold };
        Ok(Self {
            submodel: design.submodel,
            edges: edge_walds.into_iter().zip(edge_p_values).enumerate().map(edge).collect(),
            groups: group_walds.into_iter().zip(group_p_values).map(group).collect(),
        })
    }
}
