//! The classic figure: CSD by depth and time, under the LFP.

mod naming;
mod subject;

use self::naming::{Traits, maker, quantity};
use self::subject::Subject;
use super::contrast;
use crate::domain::{Error, Result, Selection, if_present, list_some};
use crate::figures::numbers::trials_shown;
use crate::figures::scene::Figure;
use crate::figures::section::CSD;
use crate::figures::{FigureOptions, maps};
use crate::jobs::Catalog;
use crate::jobs::prediction::{Prediction, PredictionResult};
use crate::jobs::simulation::Simulation;
use crate::jobs::sources::array_name;

const MAX_BESIDE: usize = 3;
const MAX_CONDITIONS: usize = 12;

/// One prediction of a figure.
struct Shown<'a> {
    result: PredictionResult,
    select: Selection,
    /// One with no name, or one for each condition.
    subjects: Vec<(Option<String>, Subject<'a>)>,
}

pub fn predicted(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let ids: Vec<&str> = [id].into_iter().chain(options.beside.iter().flat_map(|ids| ids.split(','))).collect();
    if ids.len() > 1 + MAX_BESIDE {
        return Err(Error::invalid(format!("beside has {} ids; give {MAX_BESIDE} at most", ids.len() - 1)));
    }
    let blame = |place: usize| move |error: Error| if place == 0 { error } else { error.within("beside") };
    let open = |(place, id)| prediction(catalog, id, options).map_err(blame(place));
    let shown = ids.into_iter().enumerate().map(open).collect::<Result<Vec<_>>>()?;
    let distinctions = distinctions(catalog, &shown)?;

    let (mut maps, mut subjects) = (Vec::new(), Vec::new());
    for (place, one) in shown.iter().enumerate() {
        for (condition, subject) in &one.subjects {
            let condition = condition.iter().filter(|_| one.subjects.len() > 1);
            let count = condition.map(|name| format!("{name}, {} trials", subject.trials.len()));
            let name = distinctions.get(place).cloned().into_iter().chain(count).collect::<Vec<_>>().join(": ");
            maps.push(subject.map(name, place, options).map_err(blame(place))?);
            subjects.push(subject);
        }
    }
    if options.fade == Some(true) && maps[0].errors.is_none() {
        let needs = "evoked_csd_low and evoked_csd_high (or evoked_csd_se) for an average, or csd_low and csd_high \
                     (or csd_sd) for one trial of csd";
        return Err(Error::invalid(format!("fade needs {needs}; predict with those outputs, or leave fade out")));
    }
    if let Some(id) = &options.contrast {
        let difference = contrast::beside(catalog, id, options).map_err(|error| error.within("contrast"))?;
        if maps[0].colours.label != CSD.label || maps[0].colours.ends.is_none() {
            return Err(Error::invalid(
                "contrast shares the colour scale of a CSD; leave it out, or give another array",
            ));
        }
        maps.push(difference);
    }
    let (title, name) = title(&shown, options)?;
    let add_traces = |place: usize, section: &_, panel: &mut _| {
        subjects
            .get(place)
            .map_or(Ok(()), |subject: &&Subject| subject.add_traces(&maps[place], section, panel, options))
    };
    Ok(Figure { name, ..maps::figure(title, &maps, options, &add_traces)? })
}

/// Nothing for a prediction alone.
fn distinctions(catalog: &dyn Catalog, shown: &[Shown]) -> Result<Vec<String>> {
    let traits = |one: &Shown| Traits::new(catalog, &one.result, &one.select, one.subjects[0].1.recording.as_ref());
    Ok(Traits::distinctions(&shown.iter().filter(|_| shown.len() > 1).map(traits).collect::<Result<Vec<_>>>()?))
}

/// What all the panels have in common, and of that what names the file.
fn title(shown: &[Shown], options: &FigureOptions) -> Result<(String, String)> {
    let (first, subjects) = (&shown[0].subjects[0].1, || shown.iter().flat_map(|one| &one.subjects));
    let mut what = quantity(first.array, shown[0].result.trials.len())?;
    if let [(Some(condition), _)] = &shown[0].subjects[..] {
        what += &format!(" of {condition}");
    }
    let trial = options.trial(first.trials.len())?.map(|trial| first.trials[trial]);
    let is_one_set =
        shown[0].subjects.len() == 1 && subjects().all(|(_, other)| other.trials.len() == first.trials.len());
    let trials = trials_shown(trial, if is_one_set && !first.is_spread() { first.trials.len() } else { 1 });
    let name = format!("{what}{}", if trial.is_some() { &trials } else { "" }).to_lowercase();
    let fading = if options.fade == Some(true) { "; faded within error" } else { "" };
    let method = shown[0].result.method;
    let what = if what == "CSD" && trials.is_empty() { "estimated CSD".into() } else { what };
    let start = match shown.iter().all(|one| one.result.method == method) {
        true => format!("{}: {what}", maker(method)),
        false => what[..1].to_uppercase() + &what[1..],
    };
    Ok((format!("{start}{trials}{fading}"), name))
}

fn prediction<'a>(catalog: &'a dyn Catalog, id: &'a str, options: &'a FigureOptions) -> Result<Shown<'a>> {
    let (request, result) = catalog.finished::<Prediction>("the job", id)?;
    let usual: &[&str] = match options {
        FigureOptions { condition: Some(_), .. } => &["condition_csd"],
        FigureOptions { trial: Some(_), .. } => &["csd", "evoked_csd"],
        FigureOptions { beside: Some(_), .. } => &["evoked_csd", "csd"],
        _ if result.conditions.is_empty() => &["evoked_csd", "csd"],
        _ => &["condition_csd"],
    };
    let has = |name: &&str| catalog.traces(id, name).is_ok();
    let array = options.array.as_deref().or_else(|| usual.iter().copied().find(has)).unwrap_or(usual[0]);
    quantity(array, result.trials.len())?;
    let recording = if_present(catalog.recording(&result.recording_id))?;
    let exclude_channels = result.left_out(recording.as_ref().map_or(0, |recording| recording.probe.channels()));
    let select = result.selection(&request).clone();
    let Selection { baseline_ms, subtract_evoked, .. } = select;
    let whole = Subject {
        catalog,
        id,
        array,
        assumption: result.assumption.clone().filter(|_| !array.starts_with("lfp")),
        positions_um: catalog.matrix(id, "positions_um")?,
        times_ms: catalog.list(id, "times_ms")?,
        layers: result.layers.clone(),
        recording,
        select: Selection { exclude_channels, baseline_ms, subtract_evoked, ..Selection::default() },
        trials: result.trials.clone(),
        condition: None,
    };
    if !array.starts_with("condition_csd") && options.condition.is_none() {
        return Ok(Shown { result, select, subjects: vec![(None, whole)] });
    }
    let conditions = result.conditions.iter().enumerate().filter(|_| array.starts_with("condition_csd"));
    let wanted =
        conditions.filter(|(_, condition)| options.condition.as_ref().is_none_or(|name| *name == condition.name));
    let subjects: Vec<_> = wanted
        .take(MAX_CONDITIONS)
        .map(|(place, condition)| {
            (
                Some(condition.name.clone()),
                Subject { trials: condition.trials.clone(), condition: Some(place), ..whole.clone() },
            )
        })
        .collect();
    if subjects.is_empty() {
        return Err(Error::invalid(format!(
            "the job has conditions [{}]; predict with by_condition, and draw condition_csd with one of those as condition",
            list_some(result.conditions.iter().map(|condition| &condition.name))
        )));
    }
    Ok(Shown { result, select, subjects })
}

pub fn simulated(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (_, result) = catalog.finished::<Simulation>("the job", id)?;
    let mut figures = Vec::new();
    for (probe, recording_id) in result.recording_ids.iter().enumerate() {
        let array = &array_name("csd", probe);
        if options.array.as_ref().is_some_and(|wanted| wanted != array) {
            continue;
        }
        let subject = Subject {
            catalog,
            id,
            array,
            assumption: None,
            positions_um: catalog.matrix(id, &array_name("positions_um", probe))?,
            times_ms: catalog.list(id, "times_ms")?,
            layers: Vec::new(),
            recording: if_present(catalog.recording(recording_id))?,
            select: Selection::default(),
            trials: (0..catalog.traces(id, array)?.shape()[0]).collect(),
            condition: None,
        };
        let map = [subject.map(String::new(), 0, options)?];
        let which = if result.recording_ids.len() > 1 { format!(" of probe {probe}") } else { String::new() };
        let title = format!("Simulation: true CSD{which}{}", trials_shown(options.trial, subject.trials.len()));
        figures.push(maps::figure(title, &map, options, &|_, section, panel| {
            subject.add_traces(&map[0], section, panel, options)
        })?);
    }
    // The probes of one simulation are alike, so their rows are joined.
    let join = |mut first: Figure, next: Figure| {
        first.rows.iter_mut().zip(next.rows).for_each(|(row, more)| row.extend(more));
        first
    };
    figures.into_iter().reduce(join).ok_or_else(|| {
        Error::invalid(format!(
            "array is {:?}; give csd, or csd.1 for a second probe",
            options.array.as_deref().unwrap_or_default()
        ))
    })
}
