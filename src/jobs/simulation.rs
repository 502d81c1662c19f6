//! The `simulation` job: a recording with its true CSD.

use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::array_name;
use super::{Catalog, INSPECTION_BYTES, JobKind, Labels, NewRecording, Plan, Workspace};
use crate::analysis::simulation::{Receiver, Scene, Template};
use crate::domain::{
    CSD_UNIT, Code, Description, Error, MAX_CHANNELS, ModelSpec, NoiseSpec, Parameter, Position, Probe, Reference,
    Result, TimeAxis, TraceSink, position_matrix, require_within,
};
use crate::gp::{Draw, Forward, Layout, Model, Noise};

/// The most values, of LFP and CSD together, that one simulation may make.
const MAX_VALUES: f64 = 4e9;
const MAX_TRIALS: usize = 1_000_000;
const MAX_SAMPLES: usize = 1_000_000_000;
const TEMPLATE_RADIUS_UM: f64 = 150.0;

pub struct Simulation;

/// Draws from `model`, or plays `template`. A template has defaults for every other field.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct SimulationRequest {
    pub probe_id: Option<String>,
    /// With numbers throughout, such as a fit's `result.model`. Beside a template it gives only the forward model and
    /// `noise_variance`.
    pub model: Option<ModelSpec>,
    /// `dipole`, `laminar_response`, `two_conditions` or `two_probes`.
    pub template: Option<String>,
    pub trials: Option<usize>,
    pub samples: Option<usize>,
    pub sampling_rate_hz: Option<f64>,
    pub start_ms: Option<f64>,
    /// Where the true CSD is kept. By default, at the electrodes.
    pub positions_um: Option<Vec<Position>>,
    /// Of the recording.
    pub name: Option<String>,
    pub seed: u64,
}

/// The array `csd` is the truth at `positions_um`. Those of a second probe are `csd.1` and `positions_um.1`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SimulationResult {
    /// The first of `recording_ids`.
    pub recording_id: String,
    /// One for each probe.
    pub recording_ids: Vec<String>,
}

/// A request checked against what is stored.
struct Prepared {
    probes: Vec<Probe>,
    /// For each probe, its layout and where its true CSD is kept.
    sites: Vec<(Layout, Array2<f64>)>,
    time: TimeAxis,
    trials: usize,
    maker: Maker,
}

enum Maker {
    Model(Model),
    /// With the forward model and the noise variances of each probe.
    Template(&'static Template, Vec<(Forward, Array1<f64>)>),
}

impl JobKind for Simulation {
    const NAME: &str = "simulation";
    const ROUTE: &str = "/v1/simulations";
    const SUMMARY: &str = "Simulate a recording from a model or a template, and keep its true CSD";
    type Request = SimulationRequest;
    type Outcome = SimulationResult;

    fn plan(request: &SimulationRequest, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let rows: usize = prepared.sites.iter().map(|(layout, at_um)| layout.channels.len() + at_um.nrows()).sum();
        let values = rows as f64 * prepared.trials as f64 * prepared.time.samples as f64;
        if values > MAX_VALUES {
            return Err(Error::new(
                Code::TooLarge,
                format!(
                    "{} trials of {} samples at {rows} channels and positions make {values:.1e} values, and the limit \
                     is {MAX_VALUES:e}; lower trials or samples",
                    prepared.trials, prepared.time.samples
                ),
            ));
        }
        let memory_bytes = match &prepared.maker {
            Maker::Model(model) => prepared.draw(model, request.seed).memory_bytes(),
            // A template has up to a few hundred sources, each with a time course.
            Maker::Template(..) => (rayon::current_num_threads() * 8 * 256 * (prepared.time.samples + 8 * rows)) as u64,
        };
        let memory_bytes = memory_bytes.saturating_add(INSPECTION_BYTES + 8 * prepared.time.samples as u64);
        Ok(Plan { memory_bytes, stored_bytes: 8 * values as u64 })
    }

    fn run(request: &SimulationRequest, workspace: &dyn Workspace) -> Result<SimulationResult> {
        let prepared = Prepared::new(request, workspace)?;
        workspace.put_times("times_ms", &prepared.time.times_ms())?;
        let outlets = (0..prepared.probes.len()).map(|probe| prepared.open(probe, request, workspace));
        let outlets = outlets.collect::<Result<Vec<_>>>()?;
        match &prepared.maker {
            Maker::Model(model) => {
                prepared.draw(model, request.seed).write(&*outlets[0].lfp, &*outlets[0].csd, workspace.progress())?;
            }
            Maker::Template(template, physics) => {
                let mut receivers = Vec::new();
                for (((layout, at_um), (forward, noise)), outlet) in prepared.sites.iter().zip(physics).zip(&outlets) {
                    receivers.push(Receiver {
                        forward: forward.clone(),
                        contacts_um: layout.electrodes_um.clone(),
                        positions_um: layout.place(at_um.view())?,
                        noise_variances: noise.clone(),
                        lfp: &*outlet.lfp,
                        csd: &*outlet.csd,
                    });
                }
                let scene = Scene {
                    probes: &prepared.probes,
                    time: prepared.time,
                    trials: prepared.trials,
                    seed: request.seed,
                };
                template.render(&scene, &receivers, workspace.progress())?;
            }
        }
        let recording_ids: Vec<String> = outlets.into_iter().map(|outlet| outlet.recording_id).collect();
        Ok(SimulationResult { recording_id: recording_ids[0].clone(), recording_ids })
    }
}

/// Where one probe's recording and truth are written.
struct Outlet {
    recording_id: String,
    lfp: Arc<dyn TraceSink>,
    csd: Arc<dyn TraceSink>,
}

impl Prepared {
    fn new(request: &SimulationRequest, catalog: &dyn Catalog) -> Result<Self> {
        let template = request.template.as_deref().map(Template::named).transpose()?;
        if template.is_none() && request.model.is_none() {
            return Err(Error::new(
                Code::MissingArgument,
                "give model to draw from it, or template, such as \"dipole\"",
            ));
        }
        let missing = |name: &str| {
            Error::new(Code::MissingArgument, format!("give {name}, which only a template can do without"))
        };
        let probes = match (&request.probe_id, template) {
            (Some(_), Some(Template { own_probes_only: true, name, .. })) => {
                return Err(Error::invalid(format!("template {name:?} brings its own probes; leave probe_id out")));
            }
            (Some(id), _) => vec![catalog.probe(id).map_err(|error| error.within("probe_id"))?],
            (None, Some(template)) => (template.probes)()?,
            (None, None) => return Err(missing("probe_id")),
        };
        let count = |name: &str, value: Option<usize>, most| {
            require_within(name, value.ok_or_else(|| missing(name))?, 1..=most)
        };
        let trials = count("trials", request.trials.or(template.map(|template| template.trials)), MAX_TRIALS)?;
        let samples = count("samples", request.samples.or(template.map(|template| template.samples)), MAX_SAMPLES)?;
        let rate_hz = request.sampling_rate_hz.or(template.map(|template| template.sampling_rate_hz));
        let start_ms = request.start_ms.or(template.map(|template| template.start_ms)).unwrap_or(0.0);
        let time = TimeAxis::new(start_ms, rate_hz.ok_or_else(|| missing("sampling_rate_hz"))?, samples)?;
        let spec = request.model.clone().unwrap_or_default();
        let sites = probes.iter().map(|probe| site(probe, &spec, request)).collect::<Result<Vec<_>>>()?;
        let maker = match template {
            Some(template) => {
                let physics = sites.iter().map(|(layout, _)| template_physics(template, &spec, layout));
                Maker::Template(template, physics.collect::<Result<_>>()?)
            }
            None => Maker::Model(Model::fixed(&spec, &sites[0].0)?),
        };
        Ok(Self { probes, sites, time, trials, maker })
    }

    fn draw<'a>(&'a self, model: &'a Model, seed: u64) -> Draw<'a> {
        let (layout, positions_um) = &self.sites[0];
        Draw { model, layout, positions_um: positions_um.view(), time: self.time, trials: self.trials, seed }
    }

    fn conditions(&self) -> Option<Vec<String>> {
        let Maker::Template(Template { conditions: labels @ [_, ..], .. }, _) = &self.maker else { return None };
        Some(labels.iter().cycle().take(self.trials).map(|&label| label.to_owned()).collect())
    }

    fn open(&self, probe: usize, request: &SimulationRequest, workspace: &dyn Workspace) -> Result<Outlet> {
        let name = request
            .name
            .clone()
            .unwrap_or_else(|| format!("simulated {}", request.template.as_deref().unwrap_or("model")));
        let (recording_id, lfp) = workspace.create_recording(NewRecording {
            description: Description::named(Some(if self.probes.len() > 1 {
                format!("{name}, probe {probe}")
            } else {
                name
            })),
            probe: self.probes[probe].clone(),
            probe_id: request.probe_id.clone(),
            time: self.time,
            trials: self.trials,
            conditions: self.conditions(),
            origin: None,
            invalid_channels: Vec::new(),
            warnings: Vec::new(),
            single_precision: false,
            report: None,
        })?;
        let positions_um = self.sites[probe].1.view();
        workspace.put_positions(&array_name("positions_um", probe), &positions_um)?;
        let labels = Labels { axes: &["trial", "position", "time"], unit: CSD_UNIT };
        let shape = [self.trials, positions_um.nrows(), self.time.samples];
        Ok(Outlet { recording_id, lfp, csd: workspace.create_traces(&array_name("csd", probe), labels, shape)? })
    }
}

fn site(probe: &Probe, spec: &ModelSpec, request: &SimulationRequest) -> Result<(Layout, Array2<f64>)> {
    let layout = Layout::new(probe, &(0..probe.channels()).collect::<Vec<_>>(), spec.forward)?;
    let positions_um = match &request.positions_um {
        Some(positions) if positions.len() > MAX_CHANNELS => {
            let detail = format!("positions_um has {} positions; give at most {MAX_CHANNELS}", positions.len());
            return Err(Error::new(Code::TooLarge, detail));
        }
        Some(positions) => position_matrix("positions_um", positions)?,
        None => probe.positions_um().to_owned(),
    };
    layout.place(positions_um.view())?;
    Ok((layout, positions_um))
}

/// The forward model and the noise that `spec` gives a template.
fn template_physics(template: &Template, spec: &ModelSpec, layout: &Layout) -> Result<(Forward, Array1<f64>)> {
    let given = serde_json::to_value(spec).map_err(Error::internal)?;
    let usual = serde_json::to_value(ModelSpec { reference: Some(Reference::Absolute), ..ModelSpec::default() })
        .map_err(Error::internal)?;
    let used = [
        "forward",
        "conductivity_s_per_m",
        "radius_um",
        "gap_um",
        "centered",
        "two_sided",
        "domain_um",
        "noise_variance",
    ];
    let mut fields = given.as_object().into_iter().flatten();
    if let Some((name, _)) = fields.find(|(name, value)| !used.contains(&name.as_str()) && usual[name] != **value) {
        return Err(Error::invalid(format!(
            "model.{name} has no meaning beside a template, which sets the CSD itself; leave out one of them"
        )));
    }
    let not_a_number =
        |name: &str| Error::invalid(format!("model.{name} must be a number, since a simulation estimates nothing"));
    let radius_um = match spec.radius_um {
        None => TEMPLATE_RADIUS_UM,
        Some(Parameter::Fixed(radius_um)) => require_within("model.radius_um", radius_um, 0.01..=1e7)?,
        Some(Parameter::Estimated(_)) => return Err(not_a_number("radius_um")),
    };
    let noise = spec.noise_variance.clone().unwrap_or(NoiseSpec::Fixed(template.noise_variance));
    let noise = Noise::fixed(Some(&noise), layout)?.ok_or_else(|| not_a_number("noise_variance"))?;
    Ok((layout.forward(spec, radius_um)?, noise.in_use(layout)))
}
