//! The classic figure: CSD by depth and time, under the LFP.

use ndarray::{Array2, Zip};

use crate::analysis::rivals::Method;
use crate::domain::{Error, Recording, Result, Selection, if_present, list_some};
use crate::figures::FigureOptions;
use crate::figures::levels::Levels;
use crate::figures::numbers::trials_shown;
use crate::figures::palette::INK;
use crate::figures::scene::{FADE_ERRORS, Figure, Image, Panel, Scale, outer_edges, single, usual_limit};
use crate::figures::section::{CSD, Section, add_layers};
use crate::figures::window::Window;
use crate::jobs::Catalog;
use crate::jobs::prediction::Prediction;
use crate::jobs::simulation::Simulation;

const MAX_BESIDE: usize = 3;
const PANELS_IN_A_ROW: usize = 1 + MAX_BESIDE;
const MAX_TRACES: usize = 32;
const MAX_CONDITIONS: usize = 12;

/// An array of a job, and the LFP behind it.
#[derive(Clone)]
struct Subject<'a> {
    catalog: &'a dyn Catalog,
    id: &'a str,
    /// Who made the array.
    maker: &'a str,
    array: &'a str,
    /// What the title calls it.
    quantity: String,
    /// What the size of its CSD takes for granted.
    assumption: Option<String>,
    positions_um: Array2<f64>,
    /// Of each position.
    layers: Vec<Option<String>>,
    recording: Option<Recording>,
    select: Selection,
    /// For each trial of the job, its number in the recording.
    trials: Vec<usize>,
    /// Of an array by condition: the place of the one that is shown, whose trials `trials` are.
    condition: Option<usize>,
}

pub fn predicted(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let ids: Vec<&str> = [id].into_iter().chain(options.beside.iter().flat_map(|ids| ids.split(','))).collect();
    if ids.len() > 1 + MAX_BESIDE {
        return Err(Error::invalid(format!("beside has {} ids; give {MAX_BESIDE} at most", ids.len() - 1)));
    }
    let mut panels = Vec::new();
    for (place, id) in ids.into_iter().enumerate() {
        let own = prediction(catalog, id, options).and_then(|subjects| {
            let each = subjects
                .iter()
                .enumerate()
                .map(|(nth, subject)| subject.panel(options, place == 0 && nth % PANELS_IN_A_ROW == 0));
            each.collect::<Result<Vec<_>>>().map(on_one_scale)
        });
        panels.extend(own.map_err(|error| if place == 0 { error } else { error.within("beside") })?);
    }
    let depths_um = panels[0].y.range;
    panels.iter_mut().for_each(|panel| panel.y.range = depths_um);
    Ok(Figure::grid(panels, PANELS_IN_A_ROW))
}

/// Gives all the colour scale that reaches furthest.
fn on_one_scale(mut panels: Vec<Panel>) -> Vec<Panel> {
    let widest = panels.iter().filter_map(|panel| panel.scale.clone()).max_by(|a, b| a.range[1].total_cmp(&b.range[1]));
    panels.iter_mut().for_each(|panel| panel.scale = widest.clone());
    panels
}

/// One subject, or one for each condition.
fn prediction<'a>(catalog: &'a dyn Catalog, id: &'a str, options: &'a FigureOptions) -> Result<Vec<Subject<'a>>> {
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
    let quantity = match (&*array.replace("condition_csd", "evoked_csd"), array.split_once('.')) {
        ("evoked_csd", _) => "evoked CSD".into(),
        ("evoked_csd_se", _) => "standard error of the evoked CSD".into(),
        ("evoked_csd_low", _) => "low bound of the evoked CSD".into(),
        ("evoked_csd_high", _) => "high bound of the evoked CSD".into(),
        ("csd_low", _) => "low bound of the CSD".into(),
        ("csd_high", _) => "high bound of the CSD".into(),
        ("csd_sd", _) => "posterior SD of the CSD".into(),
        ("lfp_predictive_sd", _) => "predictive SD of the LFP".into(),
        ("csd" | "lfp", _) => array.to_uppercase(),
        (_, Some((whole @ ("csd" | "lfp"), part))) => format!("{part} {}", whole.to_uppercase()),
        _ => return Err(Error::invalid(format!("array is {array:?}; give an output of the job, such as csd"))),
    };
    let recording = if_present(catalog.recording(&result.recording_id))?;
    let channels = recording.as_ref().map_or(0, |recording| recording.probe.channels());
    let exclude_channels = result.left_out(channels);
    let Selection { baseline_ms, subtract_evoked, .. } = *result.selection(&request);
    let maker = match result.method {
        Method::Gpcsd => "GPCSD",
        Method::Traditional => "Traditional",
        Method::Icsd => "iCSD",
        Method::Kcsd => "kCSD",
    };
    let assumption = result.assumption.filter(|_| !array.starts_with("lfp"));
    let select = Selection { exclude_channels, baseline_ms, subtract_evoked, ..Selection::default() };
    let (positions_um, layers, trials) = (catalog.matrix(id, "positions_um")?, result.layers, result.trials);
    let whole = Subject {
        catalog,
        id,
        maker,
        array,
        quantity,
        assumption,
        positions_um,
        layers,
        recording,
        select,
        trials,
        condition: None,
    };
    if !array.starts_with("condition_csd") && options.condition.is_none() {
        return Ok(vec![whole]);
    }
    let conditions = result.conditions.iter().enumerate().filter(|_| array.starts_with("condition_csd"));
    let shown =
        conditions.filter(|(_, condition)| options.condition.as_ref().is_none_or(|name| *name == condition.name));
    let subjects: Vec<_> = shown
        .take(MAX_CONDITIONS)
        .map(|(place, condition)| Subject {
            quantity: format!("{} of {}", whole.quantity, condition.name),
            trials: condition.trials.clone(),
            condition: Some(place),
            ..whole.clone()
        })
        .collect();
    if subjects.is_empty() {
        return Err(Error::invalid(format!(
            "the job has conditions [{}]; predict with by_condition, and draw condition_csd with one of those as condition",
            list_some(result.conditions.iter().map(|condition| &condition.name))
        )));
    }
    Ok(subjects)
}

pub fn simulated(catalog: &dyn Catalog, id: &str, options: &FigureOptions) -> Result<Figure> {
    let (_, result) = catalog.finished::<Simulation>("the job", id)?;
    let mut panels = Vec::new();
    for (probe, recording_id) in result.recording_ids.iter().enumerate() {
        let suffix = if probe == 0 { String::new() } else { format!(".{probe}") };
        let array = &format!("csd{suffix}");
        if options.array.as_ref().is_some_and(|wanted| wanted != array) {
            continue;
        }
        let positions_um = catalog.matrix(id, &format!("positions_um{suffix}"))?;
        let subject = Subject {
            catalog,
            id,
            maker: "Simulation",
            array,
            quantity: "true CSD".into(),
            assumption: None,
            layers: Vec::new(),
            positions_um,
            recording: if_present(catalog.recording(recording_id))?,
            select: Selection::default(),
            trials: (0..catalog.traces(id, array)?.shape()[0]).collect(),
            condition: None,
        };
        panels.push(subject.panel(options, true)?);
    }
    match (&options.array, panels.is_empty()) {
        (Some(array), true) => {
            Err(Error::invalid(format!("array is {array:?}; give csd, or csd.1 for a second probe")))
        }
        _ => Ok(Figure::row(panels)),
    }
}

impl Subject<'_> {
    /// A panel that is not `first` goes unfaded if it has no errors, as the rival methods have none.
    fn panel(&self, options: &FigureOptions, first: bool) -> Result<Panel> {
        let values = self.catalog.traces(self.id, self.array)?;
        let is_spread = !self.array.contains('.') && (self.array.ends_with("_sd") || self.array.ends_with("_se"));
        let trial = options.trial(self.trials.len())?;
        if trial.is_some() && (is_spread || self.condition.is_some() || self.array.starts_with("evoked_csd")) {
            return Err(Error::invalid(format!("{} has no trials; leave out trial, or give array=csd", self.array)));
        }
        let times_ms = self.catalog.list(self.id, "times_ms")?;
        if !times_ms.is_sorted_by(|a, b| a < b) {
            return Err(Error::invalid(
                "the times_ms of this job do not ascend; predict at ascending times to draw it",
            ));
        }
        let window = Window::over(&times_ms, options.window_ms()?)?;
        let section = Section::new(self.positions_um.view(), options)?;
        let trials = trial.or(self.condition).map_or(0..values.shape()[0], |place| place..place + 1);
        let values = window.read(&*values, trials)?;
        let image = section.gather(values.view());
        let errors = if options.fade == Some(true) { self.errors(trial, &window, &values)? } else { None };
        if errors.is_none() && first && options.fade == Some(true) {
            let needs = "evoked_csd_low and evoked_csd_high (or evoked_csd_se) for an average, or csd_low and csd_high \
                         (or csd_sd) for one trial of csd";
            return Err(Error::invalid(format!("fade needs {needs}; predict with those outputs, or leave fade out")));
        }
        let errors = errors.map_or(Vec::new(), |errors| single(section.gather(errors.view()).view()));

        if trial.is_none() && self.trials.len() > 1 && matches!(self.array, "csd_low" | "csd_high") {
            return Err(Error::invalid(format!(
                "the mean of {0} over trials bounds nothing; give a trial, or array=evoked_{0}",
                self.array
            )));
        }
        let shown = trials_shown(trial.map(|trial| self.trials[trial]), if is_spread { 1 } else { self.trials.len() });
        let fading = if errors.is_empty() { "" } else { "; faded within error" };
        let title = format!("{}: {}{shown}{fading}", self.maker, self.quantity);
        let mut panel = Panel { note: self.assumption.clone(), ..Panel::new(title, window.axis(), section.axis()) };
        let limit = options.limit.unwrap_or_else(|| usual_limit(image.view()));
        let (label, ends) =
            if self.array.starts_with("lfp") { ("LFP (µV)", ["negative", "positive"]) } else { (CSD.label, CSD.ends) };
        panel.scale =
            Some(if is_spread { Scale::sequential(label, limit) } else { Scale::diverging(label, limit, ends) });
        let (x, y) = (window.times_ms.clone(), section.depths_um.clone());
        panel.add(Image { errors, ..Image::new(x, y, image.view(), true) });
        add_layers(&mut panel, &section.layers(self.recording.as_ref(), self.positions_um.view(), &self.layers), first);
        // Each panel scales its traces alone, which would hide how conditions differ.
        let is_traced = !is_spread && (self.condition.is_none() || options.condition.is_some());
        if let Some(recording) = self.recording.as_ref().filter(|_| options.traces.unwrap_or(is_traced)) {
            let span_ms = [times_ms[window.samples.start], times_ms[window.samples.end - 1]];
            if let Some(lfp) = self.lfp(recording, &section, span_ms, trial)? {
                lfp.add_to(&mut panel, 1.6, |_| INK);
            }
        }
        Ok(panel)
    }

    /// The errors that go with what is shown, if the job has them. Intervals come first: an error is then the distance
    /// to the bound on the side of zero, in the unit by which a value fades exactly when its interval holds zero.
    fn errors(&self, trial: Option<usize>, window: &Window, values: &Array2<f64>) -> Result<Option<Array2<f64>>> {
        if !matches!(self.array, "csd" | "evoked_csd" | "condition_csd") {
            return Ok(None);
        }
        let read = |name: &str, trial: usize| {
            if_present(self.catalog.traces(self.id, name))?
                .map(|array| window.read(&*array, trial..trial + 1))
                .transpose()
        };
        let (own, average) =
            (trial.or((self.trials.len() == 1).then_some(0)), trial.is_none() || self.trials.len() == 1);
        let (sources, spread) = match self.condition {
            Some(place) => ([Some(("condition_csd", place)), None], ("condition_csd_se", place)),
            None => (
                [own.map(|trial| ("csd", trial)), average.then_some(("evoked_csd", 0))],
                (if own.is_some() { "csd_sd" } else { "evoked_csd_se" }, 0),
            ),
        };
        for (name, trial) in sources.into_iter().flatten() {
            if let (Some(low), Some(high)) =
                (read(&format!("{name}_low"), trial)?, read(&format!("{name}_high"), trial)?)
            {
                let inward = |value: &f64, low: &f64, high: &f64| if *value > 0.0 { value - low } else { high - value };
                return Ok(Some(Zip::from(values).and(&low).and(&high).map_collect(inward) / FADE_ERRORS));
            }
        }
        read(spread.0, spread.1)
    }

    /// The data as the job saw them, at some evenly spread channels.
    fn lfp(
        &self,
        recording: &Recording,
        section: &Section,
        [from, to]: [f64; 2],
        trial: Option<usize>,
    ) -> Result<Option<Levels>> {
        let mut shown = section.shank.members(recording.probe.positions_um());
        let span_um = outer_edges(&section.depths_um);
        shown.retain(|(channel, depth_um)| {
            self.select.exclude_channels.binary_search(channel).is_err() && (span_um[0]..=span_um[1]).contains(depth_um)
        });
        shown.dedup_by_key(|(_, depth_um)| *depth_um);
        let step = shown.len().div_ceil(MAX_TRACES).max(1);
        let mut shown: Vec<_> = shown.into_iter().skip(step / 2).step_by(step).collect();
        shown.sort_by_key(|(channel, _)| *channel);
        let time = recording.time;
        let window = Window::new(time.samples, |sample| time.time_ms(sample), Some([from, to + 0.5 * time.step_ms()]));
        let Some(window) = window.ok().filter(|_| !shown.is_empty()) else { return Ok(None) };

        let hidden = (0..recording.probe.channels()).filter(|channel| shown.iter().all(|(kept, _)| kept != channel));
        let (trials, read) = match trial {
            Some(trial) if !self.select.subtract_evoked => (vec![self.trials[trial]], 0..1),
            Some(trial) => (self.trials.clone(), trial..trial + 1),
            // All that is left of the average is rounding.
            None if self.select.subtract_evoked => return Ok(None),
            None => (self.trials.clone(), 0..self.trials.len()),
        };
        let select = Selection { exclude_channels: hidden.collect(), trials: Some(trials), ..self.select.clone() };
        let lfp = window.read(&select.apply(recording)?, read)?;
        Ok(Some(Levels {
            times_ms: window.times_ms,
            lfp,
            levels: shown.into_iter().map(|(_, depth_um)| depth_um).collect(),
        }))
    }
}
