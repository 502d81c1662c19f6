//! Coupling of the phases that sources have in a band.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};
use num_complex::Complex64;

use super::outcome::{CouplingOutcome, PHASES, SegmentUse, put_locking, require_sound_size};
use super::request::CouplingRequest;
use crate::analysis::rhythms::torus::TorusOptions;
use crate::analysis::rhythms::{
    Band, Dependence, Locking, Node, Signal, Slice, Sweep, fit_torus, group_pairs, resolved_count,
};
use crate::domain::{Error, Progress, Result, Warning, list_some};
use crate::jobs::sources::{Opened, Source, Together};
use crate::jobs::{Catalog, Workspace};

/// Unless it is given, a segment is as long as this many edges of the filter, and has at least this many samples.
const SEGMENT_EDGES: f64 = 4.0;
const FEWEST_SAMPLES: f64 = 32.0;
/// Points of a time course: this many, or with many nodes as few as keep their sums within `COURSE_VALUES`.
const COURSE_POINTS: std::ops::RangeInclusive<usize> = 25..=200;
const COURSE_VALUES: usize = 1 << 24;

pub struct FilteredPhases {
    together: Together,
    bands: Vec<Band>,
    pub nodes: Vec<Node>,
    /// The times asked for, if any, and then those of the time course.
    times_ms: Vec<f64>,
    /// Which of those times are in the arrays, have slices, and are the course.
    stored: Range<usize>,
    sliced: Range<usize>,
    course: Range<usize>,
}

impl FilteredPhases {
    pub fn new(
        request: &CouplingRequest,
        sources: &[Source],
        band_hz: [f64; 2],
        catalog: &dyn Catalog,
    ) -> Result<Self> {
        let band_of = |signal: &Signal| Band::new("band_hz", signal.clone(), band_hz);
        let together = Together::listed(sources, request.match_trials.unwrap_or_default(), catalog)?;
        let whole = band_of(&together.sources[0].signal)?;
        let usual_ms = (SEGMENT_EDGES * whole.edge_ms()).max(FEWEST_SAMPLES * whole.signal().time.step_ms());
        let together = together.segmented(request.segment_ms, usual_ms)?;
        let bands = together.signals().map(band_of).collect::<Result<Vec<_>>>()?;
        let (nodes, asked_ms) = (together.nodes(sources), request.times_ms.as_deref());
        require_sound_size(together.trials.len(), nodes.len(), asked_ms.map_or(1, <[f64]>::len))?;
        let points = (COURSE_VALUES / (4 * nodes.len().pow(2))).clamp(*COURSE_POINTS.start(), *COURSE_POINTS.end());
        let times_ms = all_times_ms(&together.sources, asked_ms, points)?;
        let course = asked_ms.map_or(0, <[f64]>::len)..times_ms.len();
        let (stored, sliced) = match asked_ms {
            Some(_) => (0..course.start, 0..course.start),
            None => (course.clone(), course.end / 2..course.end / 2 + 1),
        };
        together.verify()?;
        Ok(Self { together, bands, nodes, times_ms, stored, sliced, course })
    }

    /// Of the stored phases.
    pub fn shape(&self) -> [usize; 3] {
        [self.together.trials.len(), self.nodes.len(), self.stored.len()]
    }

    pub fn slices(&self) -> usize {
        self.sliced.len()
    }

    /// Only a torus graph and the dependence of segments need the analytic signal of every trial.
    fn sweep(&self, with_torus: bool) -> Sweep<'_> {
        let kept = if with_torus || self.together.segments.is_some() { self.sliced.clone() } else { 0..0 };
        Sweep { bands: &self.bands, times_ms: &self.times_ms, written: self.stored.clone(), kept }
    }

    pub fn memory_bytes(&self, with_torus: bool) -> u64 {
        let dependence = self
            .together
            .segments
            .as_ref()
            .map_or(0, |segments| Dependence::memory_bytes(segments.count(), self.nodes.len()));
        self.sweep(with_torus).memory_bytes() + self.together.held_bytes() + dependence
    }

    pub fn run(self, torus: Option<TorusOptions>, workspace: &dyn Workspace) -> Result<CouplingOutcome> {
        let progress = workspace.progress();
        let edge =
            self.bands.iter().find_map(|band| band.edge_warning("times_ms", &self.times_ms[self.sliced.clone()]));
        self.together.warn(progress);
        progress.warn_all(edge);
        self.together.put_segment_starts(workspace)?;

        let (sweep, filtering) = (self.sweep(torus.is_some()), if torus.is_some() { 0.3 } else { 1.0 });
        let phases_rad = workspace.create_traces("phases_rad", PHASES, self.shape())?;
        let no_phase = |trial, node| self.no_phase(trial, node);
        let (mut locking, analytic) = sweep.run(&*phases_rad, no_phase, progress.part(0.0, filtering))?;
        let segments = self.together.segment_ms().map(|segment_ms| {
            let dependence = Dependence::of(analytic.index_axis(Axis(2), self.slices() / 2));
            locking.allow_for(&dependence);
            SegmentUse {
                segment_ms,
                independent: locking.usual_trials(),
                torus_stride: torus.map(|_| dependence.stride()),
            }
        });
        let stride = segments.and_then(|segments| segments.torus_stride).unwrap_or(1);
        put_locking(&locking, self.stored.len(), workspace)?;
        workspace.put_times("times_ms", &self.times_ms[self.stored.clone()])?;
        let group_pairs = self.put_course(&locking, workspace)?;

        if let Some(options) = torus {
            require_enough_apart(options, self.together.trials.len(), stride, self.nodes.len())?;
            require_resolved(&sweep, analytic.index_axis(Axis(2), 0), progress)?;
        }
        let slice = |(place, time): (usize, usize)| {
            let (time_ms, progress) = (self.times_ms[time], progress.part(filtering, 1.0).step(place, self.slices()));
            let fit = |options| {
                let phases_rad = analytic.slice(s![..;stride, .., place]).mapv(Complex64::arg);
                fit_torus(phases_rad.view(), &self.nodes, &options, progress)
            };
            let graph = torus.map(fit).transpose().map_err(|error| error.within(format!("at {time_ms} ms")))?;
            Ok(Slice::new(&self.nodes, &locking, time, Some(time_ms), graph.as_ref()))
        };
        let slices = self.sliced.clone().enumerate().map(slice).collect::<Result<_>>()?;
        Ok(CouplingOutcome {
            band_hz: Some(self.bands[0].band_hz()),
            segments,
            filter_edge_ms: self.bands.iter().map(Band::edge_ms).reduce(f64::max),
            group_pairs,
            ..CouplingOutcome::new(self.nodes, self.together.trials, &locking, torus, slices)
        })
    }

    /// Stores the course of the mean PLV within and between groups, and gives the names of its rows.
    fn put_course(&self, locking: &Locking, workspace: &dyn Workspace) -> Result<Vec<[String; 2]>> {
        let (names, pairs): (Vec<_>, Vec<_>) = group_pairs(&self.nodes).into_iter().unzip();
        let mean_plv = Array2::from_shape_fn((pairs.len(), self.course.len()), |(row, point)| {
            locking.mean_plv(&pairs[row], self.course.start + point)
        });
        workspace.put("mean_plv", &["group_pair", "time"], "1", &mean_plv)?;
        workspace.put_times("course_times_ms", &self.times_ms[self.course.clone()])?;
        Ok(names)
    }

    fn no_phase(&self, trial: usize, node: usize) -> Error {
        let source = self.nodes[node].source.unwrap_or_default();
        let row = node - self.nodes.partition_point(|other| other.source < Some(source));
        let place = match &self.together.segments {
            Some(segments) => format!("the segment at {} ms", segments.starts_ms()[trial]),
            None => format!("trial {}", self.together.trials[trial]),
        };
        self.together.flat(source, row, &format!("is flat in {place}, or of an extreme size, so it has no phase"))
    }
}

/// Refuses segments that leave too few for a torus graph once only every `stride`th is taken.
fn require_enough_apart(options: TorusOptions, segments: usize, stride: usize, nodes: usize) -> Result<()> {
    let apart = segments.div_ceil(stride);
    options.check(apart, nodes).map(drop).map_err(|error| {
        error.within(format!("a phase lasts for {stride} segments, as that of hum or a very regular rhythm does, so only {apart} of {segments} are independent"))
    })
}

/// Warns of a source with more positions than independent patterns, and refuses one with twice as many.
fn require_resolved(sweep: &Sweep, analytic: ArrayView2<Complex64>, progress: Progress) -> Result<()> {
    for (source, rows) in sweep.nodes().enumerate() {
        let (positions, resolved) = (rows.len(), resolved_count(analytic.slice(s![.., rows]))?);
        let finding = format!(
            "sources[{source}] has {positions} positions but the data resolve only {resolved}, so their phases are nearly dependent"
        );
        let remedy = format!("use at most {resolved} evenly spread positions, or one_per_layer");
        if positions >= 2 * resolved {
            return Err(Error::invalid(format!("{finding} and a torus graph of them would be noise; {remedy}")));
        }
        if positions > resolved {
            let detail = format!(
                "{finding}: edges within it may reflect only smoothing, and those to other sources are spread thin; {remedy}"
            );
            progress.warn(Warning::new("dependent_phases", detail));
        }
    }
    Ok(())
}

/// The times asked for, and then at most `points` evenly spread samples of the stretch that all sources cover.
fn all_times_ms(sources: &[Opened], asked_ms: Option<&[f64]>, points: usize) -> Result<Vec<f64>> {
    let axes = || sources.iter().map(|source| source.signal.time);
    let covered =
        |time_ms: &f64| axes().all(|time| (0.0..=(time.samples - 1) as f64).contains(&time.place_of(*time_ms)));
    let shared: Vec<f64> = sources[0].signal.time.times_ms().into_iter().filter(covered).collect();
    let (Some(first), Some(last)) = (shared.first(), shared.last()) else {
        let starts = list_some(axes().map(|time| time.start_ms));
        return Err(Error::invalid(format!(
            "the sources share no time: they start at {starts} ms; check start_ms and select.window_ms"
        )));
    };
    let remedy = format!("give times from {first} to {last} ms");
    if let Some(time_ms) = asked_ms.into_iter().flatten().find(|time_ms| !covered(time_ms)) {
        return Err(Error::invalid(format!("times_ms has {time_ms}, which is outside the trial; {remedy}")));
    }
    if asked_ms.is_some_and(<[f64]>::is_empty) {
        return Err(Error::invalid(format!("times_ms is empty; {remedy}, or leave it out")));
    }
    Ok(asked_ms.into_iter().flatten().chain(shared.iter().step_by(shared.len().div_ceil(points))).copied().collect())
}
