//! The sentences of landmarks, averages and contrasts.

use super::record::add_once;
use super::references::{CLUSTERS, CROSSOVER};
use super::trail::Trail;
use super::words::{aside, counted, number, of_conditions, span};
use crate::domain::Result;
use crate::jobs::average::Average;
use crate::jobs::contrast::{Contrast, Rearranged};
use crate::jobs::landmarks::{Landmark, Landmarks, USUAL_WINDOW_MS};

pub fn landmarks(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, _) = trail.catalog.finished::<Landmarks>("the job", id)?;
    trail.job(&request.prediction_id)?;
    let mut ways = Vec::new();
    if request.wants(Landmark::EarlySink) {
        let window = span(request.window_ms.unwrap_or(USUAL_WINDOW_MS), "ms");
        ways.push(format!("the first sink of the evoked CSD from {window} that stood out from the noise and reached 30% of the strongest"));
    }
    if request.wants(Landmark::Crossover) {
        ways.push(format!(
            "the crossover of relative LFP power at 10 to 19 and 75 to 150 Hz ({})",
            trail.methods.cite(CROSSOVER)
        ));
    }
    if request.wants(Landmark::Surface) {
        ways.push("the surface, as a steep rise of slow LFP power below nearly identical contacts".into());
    }
    trail.methods.assume(Some("Landmarks are physiological evidence of depth, and do not replace histology"));
    let within = aside([of_conditions(request.conditions.as_ref()), request.depth_um.map(|depths| span(depths, "µm"))]);
    Ok(format!("As landmarks of depth{within} we sought {}.", ways.join("; ")))
}

pub fn average(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Average>("the job", id)?;
    let (mut anchors, mut conditions) = (Vec::new(), Vec::new());
    for (asked, session) in request.sessions.iter().zip(&result.sessions) {
        [&session.prediction_id].into_iter().chain(&asked.landmarks_id).try_for_each(|id| trail.job(id))?;
        add_once(
            &mut anchors,
            session.landmark.map_or("a depth given for each".into(), |landmark| format!("the {}", landmark.name())),
        );
        add_once(&mut conditions, of_conditions(asked.conditions.as_ref().or(request.conditions.as_ref())));
    }
    trail.methods.assume(Some(&result.caveat));
    Ok(format!(
        "The evoked CSD{} of {} was aligned on {}, interpolated linearly in steps of {} µm without extrapolation, and \
         averaged with each session counted once; errors are standard errors across sessions.",
        aside(conditions),
        counted(result.sessions.len(), "session"),
        anchors.join(" or "),
        number(result.step_um)
    ))
}

pub fn contrast(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Contrast>("the job", id)?;
    let a = trail.source(&request.a)?;
    let b = match (&request.b, request.baseline_ms) {
        (Some(b), _) => trail.source(b)?,
        (None, window) => format!("its own mean from {}", span(window.unwrap_or_default(), "ms")),
    };
    let ([own, others], units) = (result.counts, &result.units);
    let statistic = match result.paired {
        true => format!("The paired t of {own} {units}"),
        false => format!("Welch's t of {own} and {others} {units}"),
    };
    let shuffles = match result.rearranged {
        Rearranged::Labels => "permutations of the labels",
        Rearranged::Signs => "sign flips",
        Rearranged::Deviations => "sign flips of the deviations from the common mean, to allow for unequal spread",
    };
    let tried = match result.exact {
        true => format!("all {} other {shuffles}", result.permutations),
        false => format!("{} random {shuffles} (seed {})", result.permutations, request.seed),
    };
    let points = match request.a.spectrogram_id {
        Some(_) => "position, frequency and time out of the wavelets' reach of the trial's ends",
        None => "position and time",
    };
    trail.methods.assume(Some(&result.caveat));
    Ok(format!(
        "We compared {a} with {b} by a cluster permutation test ({}). {statistic} was computed at each {points}{}. Neighbouring points of one sign with {} were joined, and each cluster's sum of t was set against the \
         largest of either sign in {tried}.",
        trail.methods.cite(CLUSTERS),
        request.window_ms.map_or(String::new(), |window| format!(" from {}", span(window, "ms"))),
        request.threshold.map_or("a two-sided p under 0.05".into(), |bound| format!("|t| over {}", number(bound))),
    ))
}
