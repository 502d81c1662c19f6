//! The signals that contrasts and the analyses of rhythms read.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use ndarray::{Array2, Axis, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::axes::{even_axis, places_with};
use crate::analysis::rhythms::{Signal, Stretch};
use crate::domain::{CSD_UNIT, Code, Error, LFP_UNIT, Recording, Result, Selected, Selection, if_present, list_some};
use crate::jobs::Catalog;
use crate::jobs::average::Average;
use crate::jobs::prediction::{Prediction, PredictionResult};

/// An array of a prediction, or a recording's LFP. The ways of picking positions apply in the order of their fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
#[schema(as = SignalSource)]
pub struct Source {
    pub prediction_id: Option<String>,
    /// With `prediction_id`: `csd` (the default), `csd.NAME`, `lfp` or `lfp.NAME`.
    pub array: Option<String>,
    pub recording_id: Option<String>,
    /// With `recording_id`.
    pub select: Option<Selection>,
    /// In a contrast only: the sessions of an average, as its units, at the positions that all of them cover.
    pub average_id: Option<String>,
    /// In a contrast only: the wavelet power of that job's trials. Other fields replace those of its source.
    pub spectrogram_id: Option<String>,
    /// Keep only trials with one of these condition labels.
    pub conditions: Option<Vec<String>>,
    /// The probe or area. The default is `source_0`, `source_1` and so on.
    pub group: Option<String>,
    /// Keep these positions of the prediction, or these channels of the recording, in this order.
    pub positions: Option<Vec<usize>>,
    /// Keep positions in these layers or regions.
    pub layers: Option<Vec<String>>,
    /// Keep positions whose last coordinate is from the first value up to but not including the second.
    pub depth_um: Option<[f64; 2]>,
    /// Keep only the middle position of each layer.
    pub one_per_layer: bool,
}

/// A source, checked but not yet read.
pub struct Opened {
    pub signal: Signal,
    /// `uV` or `uA/mm^3`.
    pub unit: &'static str,
    /// For a CSD, what its size takes for granted.
    pub assumption: Option<String>,
    /// For each position, its number in the prediction or its channel in the recording.
    pub indices: Vec<usize>,
    /// (position, coordinate).
    pub positions_um: Array2<f64>,
    pub layers: Vec<Option<String>>,
    pub recording_id: String,
    /// By their numbers in that recording.
    pub trials: Vec<usize>,
    selected: Option<Arc<Selected>>,
}

impl Source {
    pub fn open(&self, catalog: &dyn Catalog) -> Result<Opened> {
        if self.average_id.is_some() {
            return Err(Error::invalid("average_id is for a contrast, and this needs trials; give prediction_id"));
        }
        if self.spectrogram_id.is_some() {
            return Err(Error::invalid("spectrogram_id is for a contrast, and this needs traces; give prediction_id"));
        }
        if self.conditions.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::invalid("conditions is empty; name at least one, or leave it out to use all trials"));
        }
        match (&self.prediction_id, &self.recording_id) {
            (Some(id), None) if self.select.is_none() => self.of_prediction(id, catalog),
            (None, Some(id)) if self.array.is_none() => self.of_recording(id, catalog),
            (Some(_), None) => {
                Err(Error::invalid("select goes with recording_id; for a prediction, select when predicting"))
            }
            (None, Some(_)) => Err(Error::invalid("array goes with prediction_id; a recording has only its LFP")),
            (Some(_), Some(_)) => Err(Error::invalid("both prediction_id and recording_id are given; give one")),
            (None, None) => Err(Error::new(Code::MissingArgument, "give prediction_id or recording_id")),
        }
    }

    /// The recording behind it, if that is still there.
    pub fn recording(&self, catalog: &dyn Catalog) -> Result<Option<Recording>> {
        if_present(match (&self.recording_id, &self.prediction_id) {
            (Some(id), _) => catalog.recording(id),
            (None, Some(id)) => catalog
                .finished::<Prediction>("prediction_id", id)
                .and_then(|(_, result)| catalog.recording(&result.recording_id)),
            (None, None) => return Ok(None),
        })
    }

    /// The sessions of its `average_id` in place of trials, with the recording of each.
    pub fn open_sessions(&self, id: &str, catalog: &dyn Catalog) -> Result<(Opened, Vec<String>)> {
        let Self { prediction_id, array, recording_id, select, conditions, layers, one_per_layer, .. } = self;
        let has_id = [prediction_id, array, recording_id].iter().any(|field| field.is_some());
        if has_id
            || self.spectrogram_id.is_some()
            || select.is_some()
            || conditions.is_some()
            || layers.is_some()
            || *one_per_layer
        {
            return Err(Error::invalid(
                "average_id goes only with positions and depth_um; pick conditions when averaging",
            ));
        }
        let (_, result) = catalog.finished::<Average>("average_id", id)?;
        let (counts, sessions) = (catalog.list(id, "sessions")?, result.sessions.len());
        let whole = Opened {
            signal: Signal {
                traces: catalog.traces(id, "session_csd")?,
                time: even_axis(&catalog.list(id, "times_ms")?)?,
            },
            unit: CSD_UNIT,
            assumption: result.assumption,
            indices: (0..counts.len()).collect(),
            positions_um: catalog.matrix(id, "positions_um")?,
            layers: vec![None; counts.len()],
            recording_id: String::new(),
            trials: (0..sessions).collect(),
            selected: None,
        };
        let mut positions = self.picked(&whole)?;
        positions.retain(|&position| counts[position] == sessions as f64);
        if positions.is_empty() {
            let detail = "no position is covered by every session; average only sessions that overlap there";
            return Err(Error::new(Code::EmptySelection, detail));
        }
        Ok((whole.keeping(positions), result.sessions.into_iter().map(|session| session.recording_id).collect()))
    }

    fn of_recording(&self, id: &str, catalog: &dyn Catalog) -> Result<Opened> {
        let (recording, mut select) = (catalog.recording(id)?, self.select.clone().unwrap_or_default());
        let whole = Opened::selected(id, &recording, &select)?;
        if let Some(conditions) = &self.conditions {
            let places = places_with(&recording, conditions, &whole.trials)?;
            select.trials = Some(places.into_iter().map(|place| whole.trials[place]).collect());
        }
        let channels = self.picked(&whole)?;
        // Channels that are not picked may hold anything, so they leave the selection that is verified.
        let picked: HashSet<&usize> = channels.iter().collect();
        select.exclude_channels.extend(whole.indices.iter().filter(|channel| !picked.contains(channel)));
        Ok(Opened::selected(id, &recording, &select)?.keeping(channels))
    }

    fn of_prediction(&self, id: &str, catalog: &dyn Catalog) -> Result<Opened> {
        let (_, PredictionResult { recording_id, mut trials, layers, assumption, .. }) =
            catalog.finished::<Prediction>("prediction_id", id)?;
        let name = self.array.as_deref().unwrap_or("csd");
        let unit = match name.split('.').next() {
            Some("csd") => CSD_UNIT,
            Some("lfp") => LFP_UNIT,
            _ => {
                return Err(Error::invalid(format!(
                    "array is {name:?}; give an array of single trials: csd, csd.NAME, lfp or lfp.NAME"
                )));
            }
        };
        let traces = catalog.traces(id, name).map_err(|error| error.within("array"))?;
        let mut signal = Signal { traces, time: even_axis(&catalog.list(id, "times_ms")?)? };
        let recording = catalog.recording(&recording_id);
        if let Some(conditions) = &self.conditions {
            let recording = recording.as_ref().map_err(|error| error.clone().within("conditions"))?;
            let places = places_with(recording, conditions, &trials)?;
            trials = places.iter().map(|&place| trials[place]).collect();
            signal = signal.with_trials(places);
        }
        let positions_um = catalog.matrix(id, "positions_um")?;
        let layers = if_present(recording)?.map_or(layers, |recording| recording.probe.layers_at(positions_um.view()));
        let whole = Opened {
            signal,
            unit,
            assumption: assumption.filter(|_| unit != LFP_UNIT),
            indices: (0..layers.len()).collect(),
            positions_um,
            layers,
            recording_id,
            trials,
            selected: None,
        };
        self.picked(&whole).map(|positions| whole.keeping(positions))
    }

    /// Those of the whole source's `indices` that are asked for.
    fn picked(&self, whole: &Opened) -> Result<Vec<usize>> {
        let mut unused: HashMap<usize, usize> = whole.indices.iter().copied().zip(0..).collect();
        let row = |index: &usize| {
            unused.remove(index).ok_or_else(|| {
                Error::invalid(format!("positions has {index}, which is repeated, left out by select or not in the source; list each position once, numbered from 0"))
            })
        };
        let mut rows: Vec<usize> =
            self.positions.as_ref().unwrap_or(&whole.indices).iter().map(row).collect::<Result<_>>()?;
        let known: BTreeSet<&String> = whole.layers.iter().flatten().collect();
        let unknown = self.layers.iter().flatten().find(|name| !known.contains(name));
        if unknown.is_some() || (self.one_per_layer && known.is_empty()) {
            let asked = unknown.map_or("one_per_layer is set".to_owned(), |name| format!("layers has {name:?}"));
            let known = if known.is_empty() {
                "no layer; give the recording layers with PATCH /v1/recordings/{id}".to_owned()
            } else {
                list_some(known)
            };
            return Err(Error::invalid(format!("{asked}, but the source's positions lie in {known}")));
        }
        let depths_um = whole.positions_um.slice(s![.., -1]);
        let in_layers =
            |row: usize, names: &Vec<String>| whole.layers[row].as_ref().is_some_and(|layer| names.contains(layer));
        rows.retain(|&row| self.layers.as_ref().is_none_or(|names| in_layers(row, names)));
        rows.retain(|&row| self.depth_um.is_none_or(|[from, to]| (from..to).contains(&depths_um[row])));
        if self.one_per_layer {
            let middle = |name: &String| {
                let mut members: Vec<usize> =
                    rows.iter().copied().filter(|&row| whole.layers[row].as_ref() == Some(name)).collect();
                members.sort_by(|&a, &b| depths_um[a].total_cmp(&depths_um[b]));
                members.get(members.len() / 2).copied()
            };
            let middles: Vec<usize> = known.into_iter().filter_map(middle).collect();
            rows.retain(|row| middles.contains(row));
        }
        if rows.is_empty() {
            let detail = "positions, layers and depth_um leave no position; widen them, or leave them out to use all";
            return Err(Error::new(Code::EmptySelection, detail));
        }
        Ok(rows.into_iter().map(|row| whole.indices[row]).collect())
    }
}

impl Opened {
    fn selected(id: &str, recording: &Recording, select: &Selection) -> Result<Self> {
        let selected = Arc::new(select.apply(recording)?);
        Ok(Self {
            signal: Signal { traces: selected.clone(), time: selected.time },
            unit: LFP_UNIT,
            assumption: None,
            indices: selected.channels.clone(),
            positions_um: selected.electrodes_um.clone(),
            layers: recording.probe.layers_at(selected.electrodes_um.view()),
            recording_id: id.to_owned(),
            trials: selected.trials.clone(),
            selected: Some(selected.clone()),
        })
    }

    /// Only these of its `indices`, in this order. Until then they ascend.
    fn keeping(self, indices: Vec<usize>) -> Self {
        let rows = indices.iter().map(|index| self.indices.partition_point(|own| own < index)).collect();
        self.with_rows(rows)
    }

    /// Only the positions at these places.
    pub fn with_rows(self, rows: Vec<usize>) -> Self {
        Self {
            indices: rows.iter().map(|&row| self.indices[row]).collect(),
            positions_um: self.positions_um.select(Axis(0), &rows),
            layers: rows.iter().map(|&row| self.layers[row].clone()).collect(),
            signal: self.signal.with_positions(rows),
            ..self
        }
    }

    /// Refuses a recording that holds NaN or does not vary.
    pub fn verify(&self) -> Result<()> {
        self.selected.as_ref().map_or(Ok(()), |selected| selected.verify())
    }

    /// Its trials, less any gaps.
    pub fn stretches(&self) -> Result<Vec<Stretch>> {
        match &self.selected {
            Some(selected) if !selected.all_finite => Stretch::between_gaps(&self.signal, &self.indices),
            _ => Ok(Stretch::whole_trials(&self.signal)),
        }
    }

    /// The unit of its power.
    pub fn squared_unit(&self) -> String {
        if self.unit == LFP_UNIT { "uV^2".into() } else { format!("({})^2", self.unit) }
    }

    pub fn held_bytes(&self) -> u64 {
        self.selected.as_ref().map_or(0, |selected| selected.held_bytes())
    }
}
