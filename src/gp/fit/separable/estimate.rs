//! The end of a search, as a model with named parameters.

use super::objective::{Objective, Point};
use super::segments::CONTEXT;
use crate::domain::{Action, Result, Warning};
use crate::gp::model::parameters::Role;
use crate::gp::model::separable::Separable;
use crate::gp::model::{Model, Process, Reporting};
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::search::report::{Found, Report, Restart};
use crate::gp::search::task::{Estimate, Task};
use crate::numerics::optimize::Minimum;

pub fn estimate(task: &Task, objective: &Objective, best: Minimum, restarts: Vec<Restart>) -> Result<Estimate> {
    let Point { mut process, noise, jacobian, .. } = objective.point(&best.point, 1)?;
    let default_names = task.spec.components.is_none();
    let swapped = default_names && process.components[0].lengthscale_ms < process.components[1].lengthscale_ms;
    if swapped {
        (process.components[0].name, process.components[1].name) = ("fast".into(), "slow".into());
    }
    let coordinates = objective.coordinates();
    let first_noise = coordinates.iter().position(|(role, _)| *role == Role::Noise).unwrap_or(0);
    let parameter = |(index, &(role, bounds)): (usize, &(Role, [f64; 2]))| {
        let (name, value) = match role {
            Role::Spatial(0) => (role.name(&process), process.space.forward.radius_um),
            Role::Spatial(axis) => (role.name(&process), process.space.lengthscales_um[axis - 1]),
            Role::Temporal(component, field) => {
                let component = &process.components[component];
                (
                    role.name(&process),
                    [component.lengthscale_ms, component.variance, component.frequency_hz.unwrap_or(0.0)][field],
                )
            }
            Role::Noise => {
                let channel = task.layout.channels[index - first_noise];
                let place = if objective.noise_by_channel { format!("[{channel}]") } else { String::new() };
                (format!("noise_variance{place}"), noise.of(channel))
            }
        };
        Found { name: Some(name), value, log_bounds: bounds }
    };
    let named: Vec<_> = coordinates.iter().enumerate().map(parameter).collect();
    if swapped {
        process.components.swap(0, 1);
    }
    let mut warnings = Vec::from_iter(misleading_names(&process));
    if let Some(given) = objective.parameters.fixed_noise.as_ref().filter(|given| **given != noise) {
        let detail = format!(
            "noise_variance as low as {:e} µV² would let rounding decide the result, so it was raised to {:e} µV², \
             as result.model shows",
            given.in_use(task.layout).fold(f64::INFINITY, |a, &b| a.min(b)),
            noise.in_use(task.layout).fold(f64::INFINITY, |a, &b| a.min(b))
        );
        warnings.push(Warning::new("jitter_added", detail));
    }
    if task.time.samples > EXACT_SAMPLES {
        let detail = format!(
            "trials of over {EXACT_SAMPLES} samples are taken in steps, each conditioned on the {CONTEXT} samples \
             ({:.4} ms) before it, so log_likelihood is approximate and slower components are seen only in part; \
             downsample to see further",
            CONTEXT as f64 * task.time.step_ms()
        );
        warnings.push(
            Warning::new("approximate_likelihood", detail)
                .offering([Action::Prepare.asking("Downsample", &["sampling_rate_hz"])]),
        );
    }
    let log_prior = -objective.penalty(&best.point).cost;
    let mut report = Report::new(-best.at.cost - log_prior, log_prior, restarts);
    report.add(&best, Some(jacobian), named)?;
    let (reference, process) = (objective.reference, Process::Separable(process));
    let model = Model { reference, noise, process, reporting: Reporting::default() };
    Ok(Estimate { model, report, warnings })
}

fn misleading_names(process: &Separable) -> Option<Warning> {
    let called = |word: &'static str| {
        process.components.iter().filter(move |component| component.name.to_lowercase().contains(word))
    };
    let mut pairs = called("slow").flat_map(|slow| called("fast").map(move |fast| (slow, fast)));
    pairs.find(|(slow, fast)| slow.lengthscale_ms < fast.lengthscale_ms).map(|(slow, fast)| {
        let detail = format!(
            "component {:?} has a time scale of {:.3} ms and {:?} one of {:.3} ms, so their names mislead; \
             give each lengthscale_ms a range, or swap the names",
            slow.name, slow.lengthscale_ms, fast.name, fast.lengthscale_ms
        );
        Warning::new("misleading_component_names", detail)
    })
}
