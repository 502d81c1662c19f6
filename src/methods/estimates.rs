//! The sentences of the jobs that lead to a CSD.

use super::references::{GPCSD, ICSD, KCSD, TRADITIONAL};
use super::trail::Trail;
use super::words::{aside, counted, number, selecting, values};
use crate::analysis::rivals::Method;
use crate::domain::{ModelSpec, Parameter, Result, list_some};
use crate::jobs::comparison::Comparison;
use crate::jobs::fit::Fit;
use crate::jobs::prediction::Prediction;
use crate::jobs::simulation::Simulation;

/// A recording tells its own history, so the job that made it adds nothing.
pub fn made_recordings(trail: &mut Trail, id: &str) -> Result<String> {
    let result = trail.catalog.finished_job(id)?.result;
    let ids = [&result["recording_id"]].into_iter().chain(result["recording_ids"].as_array().into_iter().flatten());
    ids.filter_map(|id| id.as_str()).try_for_each(|id| trail.recording(id))?;
    Ok(String::new())
}

pub fn simulation(trail: &mut Trail, id: &str) -> Result<String> {
    made_recordings(trail, id)?;
    let (request, _) = trail.catalog.finished::<Simulation>("the job", id)?;
    let maker = request.template.map_or("a Gaussian-process model".into(), |name| format!("the template {name}"));
    Ok(format!("It was drawn from {maker}, with seed {}.", request.seed))
}

pub fn fit(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Fit>("the job", id)?;
    trail.recording(&result.recording_id)?;
    trail.methods.assume(result.assumption.as_deref());
    let ModelSpec { family, forward, conductivity_s_per_m, radius_um, .. } = &result.model;
    let was_estimated = matches!(request.model.radius_um, Some(Parameter::Estimated(_)));
    let model = [
        family.map(|family| format!("{} family", values(&family))),
        forward.map(|forward| format!("{} forward model", values(&forward))),
        radius_um.map(|radius_um| {
            format!("radius {}{} µm", if was_estimated { "estimated at " } else { "" }, values(&radius_um))
        }),
        conductivity_s_per_m.map(|conductivity| format!("conductivity {} S/m", number(conductivity))),
    ];
    let dealt_with = result.report.findings.iter().map(|finding| finding.code.replace('_', " "));
    let dealt_with = Some(list_some(dealt_with)).filter(|list| !list.is_empty());
    Ok(format!(
        "A Gaussian-process model of the current source density ({}) was fitted by GPCSD ({}) to {} of the {} channels{}.",
        list_some(model.into_iter().flatten()),
        trail.methods.cite(GPCSD),
        result.channels.len(),
        result.positions_um.len(),
        aside(selecting(&request.select).into_iter().chain([dealt_with]))
    ))
}

fn method_name(trail: &mut Trail, method: Method) -> String {
    let (name, reference) = match method {
        Method::Gpcsd => ("GPCSD", GPCSD),
        Method::Traditional => ("the second spatial difference", TRADITIONAL),
        Method::Icsd => ("inverse CSD", ICSD),
        Method::Kcsd => ("kernel CSD", KCSD),
    };
    format!("{name} ({})", trail.methods.cite(reference))
}

pub fn prediction(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Prediction>("the job", id)?;
    trail.recording(&result.recording_id)?;
    result.fit_id.iter().try_for_each(|id| trail.job(id))?;
    trail.methods.assume(result.assumption.as_deref());
    let how = match &result.settings {
        Some(settings) => format!("by {}, with {}", method_name(trail, result.method), values(settings)),
        None if result.resolution_um > 0.0 => {
            format!(
                "as the posterior mean, averaged in depth over a Gaussian of sd {} µm",
                number(result.resolution_um)
            )
        }
        None => "as the posterior mean".into(),
    };
    Ok(format!(
        "The CSD of {}{} was estimated at {} {how}; sinks are negative.",
        counted(result.trials.len(), "trial"),
        aside(selecting(result.selection(&request))),
        counted(result.layers.len(), "position"),
    ))
}

pub fn comparison(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Comparison>("the job", id)?;
    trail.recording(&request.recording_id)?;
    request.candidates.iter().filter_map(|candidate| candidate.fit_id.as_ref()).try_for_each(|id| trail.job(id))?;
    let mut names = Vec::new();
    result.candidates.iter().for_each(|score| super::record::add_once(&mut names, method_name(trail, score.method)));
    Ok(format!(
        "{} by {} were compared by the root-mean-square error with which they predicted the LFP{} of hidden channels, in {}.",
        counted(result.candidates.len(), "estimator"),
        names.join(", "),
        aside(selecting(&request.select)),
        counted(result.folds.len(), "fold")
    ))
}
