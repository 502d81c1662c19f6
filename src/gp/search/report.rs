//! What a fit reports besides its model.

use std::collections::BTreeMap;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Action, Family, Finding, Result, Warning, list_some};
use crate::gp::model::Model;
use crate::gp::posterior::Residuals;
use crate::numerics::optimize::{Minimum, solve_damped};

/// A radius whose standard error is over this share of it is not determined.
const VAGUE_RADIUS: f64 = 0.15;
/// From the reach of one cell's dendrites to a cortical area.
const PLAUSIBLE_RADII_UM: std::ops::RangeInclusive<f64> = 100.0..=1500.0;

/// Where one start of the search ended, on the part of the data that all of them share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Restart {
    /// Null where the start failed.
    pub log_posterior: Option<f64>,
    pub iterations: u64,
    pub converged: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
}

impl Restart {
    pub fn of(found: &Result<Minimum>) -> Self {
        match found {
            Ok(minimum) => Self {
                log_posterior: Some(-minimum.at.cost),
                iterations: minimum.iterations,
                converged: minimum.converged,
                failure: None,
            },
            Err(error) => {
                Self { log_posterior: None, iterations: 0, converged: false, failure: Some(error.detail.clone()) }
            }
        }
    }
}

/// Which family the service took, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FamilyChoice {
    pub family: Family,
    pub reason: String,
    /// Null, but in a stored fit that tried both families: the spectral one's lead in the log density of channels that
    /// are left out, for each value.
    pub left_out_lead: Option<f64>,
    /// Likewise, its lead in log likelihood after each family pays ½ log(values) for each of its parameters.
    pub log_evidence_lead: Option<f64>,
}

/// How well the parameters were found, and how well the model fits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Report {
    /// The full Gaussian log density of the selected data in µV.
    pub log_likelihood: f64,
    /// That, plus the log prior density of the estimated parameters.
    pub log_posterior: f64,
    pub converged: bool,
    /// For each estimated parameter not at a bound, in its own unit. They take the model to be true.
    /// A spectral fit gives only that of the radius.
    pub standard_errors: BTreeMap<String, f64>,
    /// The estimated parameters that ended at a bound.
    pub at_bound: Vec<String>,
    pub restarts: Vec<Restart>,
    /// Null where the request settled the family.
    pub family_choice: Option<FamilyChoice>,
    pub residuals: Residuals,
    /// What the fit found in the data, and what it did about it.
    #[serde(default)]
    pub findings: Vec<Finding>,
}

/// The parameter behind one coordinate of a search.
pub struct Found {
    /// `None` keeps it out of the report.
    pub name: Option<String>,
    pub value: f64,
    pub log_bounds: [f64; 2],
}

impl Report {
    pub fn new(log_likelihood: f64, log_prior: f64, restarts: Vec<Restart>) -> Self {
        Self { log_likelihood, log_posterior: log_likelihood + log_prior, converged: true, restarts, ..Self::default() }
    }

    /// Takes in a finished search. `jacobian` has the derivatives of the parameters' logarithms by its coordinates,
    /// where they are not the coordinates themselves.
    pub fn add(&mut self, best: &Minimum, jacobian: Option<Array2<f64>>, found: Vec<Found>) -> Result<()> {
        let inside = |index: &usize| found[*index].log_bounds.iter().all(|log| (best.point[*index] - log).abs() > 1e-6);
        let (inside, bounded): (Vec<usize>, Vec<usize>) = (0..found.len()).partition(inside);
        let square = |matrix: &Array2<f64>| matrix.select(Axis(0), &inside).select(Axis(1), &inside);
        let slopes = square(&jacobian.unwrap_or_else(|| Array2::eye(found.len()))).reversed_axes();
        let variances = (solve_damped(&square(&best.at.curvature), slopes.clone())? * slopes).sum_axis(Axis(0));
        let error = |(&index, variance): (&usize, f64)| {
            Some((found[index].name.clone()?, found[index].value * variance.sqrt()))
        };
        self.standard_errors.extend(inside.iter().zip(variances).filter_map(error));
        self.at_bound.extend(bounded.iter().filter_map(|&index| found[index].name.clone()));
        self.converged &= best.converged;
        Ok(())
    }

    pub fn warnings(&self, model: &Model, lfp_rms_uv: f64) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if !self.converged {
            let detail = "the search stopped before it converged, so the parameters may be off; try more restarts, or \
                          fix some of them";
            warnings.push(Warning::new("not_converged", detail));
        }
        // The radius has a warning of its own.
        let bounded: Vec<_> = self.at_bound.iter().filter(|name| *name != "radius_um").collect();
        if !bounded.is_empty() {
            let detail =
                format!("{} ended at a bound, so the bound and not the data set the value", list_some(bounded));
            warnings.push(Warning::new("at_bound", detail));
        }
        warnings.extend(self.doubt_of_radius(model).map(|doubt| {
            let detail = format!(
                "radius_um {doubt}, so the size of the CSD is not to be trusted; its pattern depends on the radius much \
                 less. Set model.radius_um from anatomy, and hold it fixed across recordings that you compare"
            );
            Warning::new("radius_undetermined", detail).offering([Action::Run.asking("Set the radius", &["model.radius_um"])])
        }));
        warnings.extend(self.residuals.warnings(model.family(), lfp_rms_uv));
        warnings
    }

    /// Why a radius that was estimated may be wrong. It takes up any fault of the model, which its standard error
    /// does not show.
    fn doubt_of_radius(&self, model: &Model) -> Option<String> {
        let radius_um = model.forward().radius_um;
        if self.at_bound.iter().any(|name| name == "radius_um") {
            return Some(format!("ended at its bound of {radius_um:.0} µm"));
        }
        let error_um = *self.standard_errors.get("radius_um")?;
        let why = if error_um > VAGUE_RADIUS * radius_um {
            format!("± {error_um:.0} µm, which the data leave vague")
        } else if !PLAUSIBLE_RADII_UM.contains(&radius_um) {
            "µm, which is implausible for active tissue".to_owned()
        } else if self.residuals.poor_band(model.family()).is_some() {
            "µm, from a model that fits badly".to_owned()
        } else if model.family() == Family::Spectral {
            "µm, but a mixture of scales can imitate another radius".to_owned()
        } else {
            return None;
        };
        Some(format!("is {radius_um:.0} {why}"))
    }
}
