//! Sources that were recorded at the same time, with their trials paired or their ongoing activity cut into segments.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Matched, Opened, Source, TrialMatching, TrialNumbers, each_source, group_name};
use crate::analysis::rhythms::{Band, Blocks, Node, Segments, Signal, Stretch};
use crate::domain::{Code, Error, Progress, Result, Warning, require_positive};
use crate::jobs::{Catalog, Workspace};

const SEGMENTS: std::ops::RangeInclusive<usize> = 10..=1_000_000;
/// In samples. Signals that are further apart than this have a lag that matters near the Nyquist frequency.
const SAME_TIME: f64 = 0.1;

pub struct Together {
    /// Their signals have the same trials or segments, in one order.
    pub sources: Vec<Opened>,
    /// What an error calls each.
    names: Vec<String>,
    /// By their numbers in the first source's upload. Segments are counted from 0.
    pub trials: Vec<usize>,
    /// The label of each trial, if they have any.
    pub conditions: Option<Vec<String>>,
    pub segments: Option<Segments>,
    warnings: Vec<Warning>,
}

/// One position of a source.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = SourceSite)]
pub struct Site {
    /// Its channel in the recording, or its position in the prediction.
    pub index: usize,
    pub position_um: Vec<f64>,
    pub layer: Option<String>,
}

impl Site {
    /// Its last coordinate.
    pub fn depth_um(&self) -> f64 {
        self.position_um.last().copied().unwrap_or_default()
    }
}

impl Opened {
    pub fn site(&self, row: usize) -> Site {
        Site {
            index: self.indices[row],
            position_um: self.positions_um.row(row).to_vec(),
            layer: self.layers[row].clone(),
        }
    }
}

impl Together {
    /// Of the argument `sources`.
    pub fn listed(requests: &[Source], matching: TrialMatching, catalog: &dyn Catalog) -> Result<Self> {
        let sources = each_source("sources", requests, |_, source| source.open(catalog))?;
        let names = (0..sources.len()).map(|place| format!("sources[{place}]")).collect();
        Self::new(sources, names, catalog, |numbers| matching.apply("sources", numbers))
    }

    /// Of two arguments with these names.
    pub fn pair(
        names: [&str; 2],
        requests: [&Source; 2],
        matching: TrialMatching,
        catalog: &dyn Catalog,
    ) -> Result<Self> {
        let open = |(name, source): (&str, &Source)| source.open(catalog).map_err(|error| error.within(name));
        let sources = names.into_iter().zip(requests).map(open).collect::<Result<_>>()?;
        Self::new(sources, names.map(String::from).into(), catalog, |numbers| matching.apply_to_pair(names, numbers))
    }

    fn new(
        mut sources: Vec<Opened>,
        names: Vec<String>,
        catalog: &dyn Catalog,
        pair_up: impl Fn(&[TrialNumbers]) -> Result<Matched>,
    ) -> Result<Self> {
        let (mut numbers, mut labels) = (Vec::new(), Vec::new());
        for (source, name) in sources.iter().zip(&names) {
            let recording = catalog.recording(&source.recording_id).map_err(|error| error.within(name))?;
            numbers.push(TrialNumbers::of(&recording, &source.trials));
            labels.push(recording.conditions);
        }
        let Matched { trials, places, warning } = pair_up(&numbers)?;
        let conditions = labels.iter().enumerate().find_map(|(source, labels)| {
            let labels = labels.as_ref()?;
            Some(places[source].iter().map(|&place| labels[sources[source].trials[place]].clone()).collect())
        });
        for (source, places) in sources.iter_mut().zip(places) {
            source.signal = source.signal.with_trials(places);
        }
        Ok(Self { sources, names, trials, conditions, segments: None, warnings: warning.into_iter().collect() })
    }

    pub fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.sources.iter().map(|source| &source.signal)
    }

    /// The positions of each source in turn.
    pub fn nodes(&self, requests: &[Source]) -> Vec<Node> {
        let mut nodes = Vec::new();
        for (place, (request, source)) in requests.iter().zip(&self.sources).enumerate() {
            nodes.extend((0..source.indices.len()).map(|row| source.site(row)).map(|site| Node {
                group: group_name(request.group.as_deref(), place),
                source: Some(place),
                index: Some(site.index),
                position_um: Some(site.position_um),
                layer: site.layer,
            }));
        }
        nodes
    }

    fn each<T>(&self, work: impl Fn(&Opened) -> Result<T>) -> Result<Vec<T>> {
        self.sources
            .iter()
            .zip(&self.names)
            .map(|(source, name)| work(source).map_err(|error| error.within(name)))
            .collect()
    }

    /// What all sources cover, between the gaps of any.
    pub fn stretches(&self) -> Result<Vec<Stretch>> {
        Ok(self
            .each(Opened::stretches)?
            .into_iter()
            .reduce(|ours, theirs| Stretch::shared(&ours, &theirs))
            .unwrap_or_default())
    }

    /// Cuts every trial into segments of `segment_ms`, or without that a lone trial into those of `usual_ms`.
    pub fn segmented(self, segment_ms: Option<f64>, usual_ms: f64) -> Result<Self> {
        match segment_ms {
            Some(segment_ms) => self.cut(require_positive("segment_ms", segment_ms)?, 0.0, "give a shorter segment_ms"),
            None if self.trials.len() == 1 => self.cut(usual_ms, 0.0, "give a shorter segment_ms"),
            None => Ok(self),
        }
    }

    /// Cuts a lone trial into segments that can be filtered in `band` without distortion, and gives the window that they
    /// fill. Trials keep the `window_ms` that was asked for.
    pub fn tiled(self, band: &Band, window_ms: Option<[f64; 2]>) -> Result<(Self, Option<[f64; 2]>)> {
        if self.trials.len() > 1 {
            return Ok((self, window_ms));
        }
        if window_ms.is_some() {
            return Err(Error::invalid(
                "window_ms is for trials, and this is one continuous stretch; leave it out, and select.window_ms when predicting or in the source",
            ));
        }
        let together = self.cut(
            f64::max(1000.0, 4.0 * band.edge_ms()),
            3.0 * band.edge_ms() + 50.0,
            "use a higher or wider band",
        )?;
        let length_ms = together.segment_ms().unwrap_or_default();
        Ok((together, Some([0.0, length_ms])))
    }

    fn cut(mut self, length_ms: f64, margin_ms: f64, remedy: &str) -> Result<Self> {
        let axes: Vec<_> = self.signals().map(|signal| signal.time).collect();
        let segments = Segments::within(&self.stretches()?, &axes, length_ms, margin_ms, *SEGMENTS.end());
        if segments.count() < *SEGMENTS.start() {
            let what = if self.trials.len() == 1 { "there is one trial, and it holds" } else { "the trials hold" };
            let detail = format!(
                "{what} {} segments of {length_ms:.0} ms without a gap, where {} are needed; use more trials or a longer recording, or {remedy}",
                segments.count(),
                SEGMENTS.start()
            );
            return Err(Error::new(Code::TooLittleData, detail));
        }
        if segments.count() > *SEGMENTS.end() {
            let detail = format!(
                "there are over {} segments, which is the limit; give a longer segment_ms, or select less time",
                SEGMENTS.end()
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        for (source, name) in self.sources.iter_mut().zip(&self.names) {
            let (time, shift_ms) = (source.signal.time, segments.largest_shift_ms(source.signal.time));
            if shift_ms > SAME_TIME * time.step_ms() {
                let detail = format!(
                    "{name} has other sample times than {}, so its segments were moved by up to {shift_ms:.3} ms, which shifts or blurs \
                     lags by as much; bring both to one clock if that matters",
                    self.names[0]
                );
                self.warnings.push(Warning::new("segments_moved", detail));
            }
            source.signal = segments.cut(&source.signal);
        }
        Ok(Self { trials: (0..segments.count()).collect(), conditions: None, segments: Some(segments), ..self })
    }

    pub fn segment_ms(&self) -> Option<f64> {
        self.segments.as_ref().map(Segments::length_ms)
    }

    pub fn blocks(&self) -> Blocks {
        if self.segments.is_some() {
            Blocks::of_segments(self.trials.len())
        } else {
            Blocks::of_trials(self.trials.len())
        }
    }

    /// Refuses sources whose samples are not at the same times.
    pub fn require_same_samples(&self) -> Result<()> {
        let own = self.sources[0].signal.time;
        for (other, name) in self.signals().map(|signal| signal.time).zip(&self.names) {
            let is_then = |sample: usize| (own.place_of(other.time_ms(sample)) - sample as f64).abs() <= SAME_TIME;
            if other.samples != own.samples || !is_then(0) || !is_then(own.samples - 1) {
                let detail = format!(
                    "{} has {own} and {name} {other}; prepare both at one rate, and select the same window_ms",
                    self.names[0]
                );
                return Err(Error::new(Code::ShapeMismatch, detail));
            }
        }
        Ok(())
    }

    /// Refuses trials that hold NaN or do not vary. Segments hold none.
    pub fn verify(&self) -> Result<()> {
        if self.segments.is_some() { Ok(()) } else { self.each(Opened::verify).map(drop) }
    }

    /// The refusal of a position in which an analysis found nothing.
    pub fn flat(&self, source: usize, row: usize, finding: &str) -> Error {
        let detail = format!(
            "{}: channel or position {} {finding}; leave it out with select or positions, or check the unit of the data",
            self.names[source], self.sources[source].indices[row]
        );
        Error::new(Code::ConstantData, detail)
    }

    pub fn held_bytes(&self) -> u64 {
        let of_segments =
            self.segments.as_ref().map_or(0, |segments| segments.count() * (120 + 16 * self.sources.len()));
        self.sources.iter().map(Opened::held_bytes).sum::<u64>() + of_segments as u64
    }

    pub fn warn(&self, progress: Progress) {
        progress.warn_all(self.warnings.clone());
    }

    /// If there are segments, stores when each starts.
    pub fn put_segment_starts(&self, workspace: &dyn Workspace) -> Result<()> {
        let put = |segments: &Segments| {
            workspace.put("segment_starts_ms", &["trial"], "ms", &ndarray::aview1(&segments.starts_ms()))
        };
        self.segments.as_ref().map_or(Ok(()), put)
    }
}
