//! The estimators that GPCSD is compared with. Each is a linear map of the channels at one instant.

mod icsd;
mod kcsd;
mod line;
mod maps;
mod settings;
mod shanks;
#[cfg(test)]
mod tests;
mod traditional;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use self::icsd::Icsd;
use self::kcsd::Kcsd;
pub use self::line::Line;
use self::maps::Maps;
pub use self::settings::{Method, Settings};
pub use self::shanks::Rivals;
use self::traditional::Traditional;
use crate::domain::{Code, Error, ForwardKind, Frame, NARROW_UM, Progress, Result, Traces, blocks, ranges};
use crate::gp::{ASSUMED_RADIUS_UM, Forward};
use crate::numerics::linalg::{add_lower_product, mirror, product};

/// A position this far past the last depth with a value is at that depth, but for rounding.
const ROUNDING_UM: f64 = 1e-2;

/// A method with its settings, checked against a set of electrodes.
#[derive(Clone, Debug)]
pub struct Rival {
    method: Method,
    /// With every default filled in.
    settings: Settings,
    electrodes_um: Array2<f64>,
    frame: Frame,
    estimator: Estimator,
    /// The user asked for a line, and so for one position at each depth.
    asked_as_line: bool,
}

#[derive(Clone, Debug)]
enum Estimator {
    Traditional(Traditional, Line),
    Icsd(Icsd, Line),
    Kcsd(Kcsd, Option<Line>),
}

impl Rival {
    /// Gives nothing for `gpcsd`, which takes no settings.
    pub fn new(method: Method, settings: &Settings, electrodes_um: ArrayView2<f64>) -> Result<Option<Self>> {
        settings.check(method)?;
        if method == Method::Gpcsd {
            return Ok(None);
        }
        if settings.by_shank == Some(true) {
            return Err(Error::invalid(
                "settings.by_shank is for a prediction; keep one shank with select.exclude_channels",
            ));
        }
        let asked_as_line = settings.as_line == Some(true);
        let mut settings = settings.clone();
        if settings.gap_um.is_none() && settings.centered.is_none() && Frame::is_narrow(electrodes_um) {
            settings.as_line.get_or_insert(true);
        }
        let frame = frame_for(method, settings.as_line == Some(true), electrodes_um)?;
        let line = (frame.dimensions() == 1).then(|| Line::new(&frame, electrodes_um));
        let depths = line.as_ref().map_or(electrodes_um.nrows(), |line| line.depths_um.len());
        if depths < 3 {
            return Err(Error::new(
                Code::TooLittleData,
                format!(
                    "method {method} needs contacts at three depths or more, and the selected ones are at {depths}; \
                     select more channels, or use method gpcsd"
                ),
            ));
        }
        let conductivity_s_per_m = *settings.conductivity_s_per_m.get_or_insert(0.3);
        let mut smoothing_um =
            |line: &Line| *settings.smoothing_um.get_or_insert(if line.is_wide() { line.spacing_um() } else { 0.0 });
        let estimator = match (method, line) {
            (Method::Traditional, Some(line)) => {
                let (smoothing_um, pad_ends) = (smoothing_um(&line), *settings.pad_ends.get_or_insert(false));
                Estimator::Traditional(Traditional { conductivity_s_per_m, smoothing_um, pad_ends }, line)
            }
            (Method::Icsd, Some(line)) => {
                let (smoothing_um, variant) = (smoothing_um(&line), *settings.variant.get_or_insert_default());
                let forward =
                    forward_model(&mut settings, conductivity_s_per_m, ranges(column(&line.padded_um()).view()))?;
                Estimator::Icsd(Icsd { forward, variant, smoothing_um }, line)
            }
            (_, line) => {
                let contacts_um = match &line {
                    Some(line) => column(&line.depths_um),
                    None => frame.to_local(electrodes_um),
                };
                let margin_um = *settings.margin_um.get_or_insert(200.0);
                let domain_um =
                    ranges(contacts_um.view()).iter().map(|[low, high]| [low - margin_um, high + margin_um]).collect();
                let forward = forward_model(&mut settings, conductivity_s_per_m, domain_um)?;
                Estimator::Kcsd(Kcsd::new(forward, contacts_um, settings.width_um, settings.penalty)?, line)
            }
        };
        Ok(Some(Self { method, settings, electrodes_um: electrodes_um.to_owned(), frame, estimator, asked_as_line }))
    }

    fn line(&self) -> Option<&Line> {
        match &self.estimator {
            Estimator::Traditional(_, line) | Estimator::Icsd(_, line) => Some(line),
            Estimator::Kcsd(_, line) => line.as_ref(),
        }
    }

    /// What the size of its CSD takes for granted, in one line.
    pub fn assumption(&self) -> Option<String> {
        match &self.estimator {
            Estimator::Traditional(..) => Some("The size of the CSD assumes layers of unlimited width".into()),
            Estimator::Icsd(icsd, _) => icsd.forward.assumption(),
            Estimator::Kcsd(kcsd, _) => kcsd.forward.assumption(),
        }
    }

    /// Where the method gives a CSD, for each local axis, and how a user can widen that.
    fn reach_um(&self) -> (Vec<[f64; 2]>, &'static str) {
        let within =
            |line: &Line, ends: usize| vec![[line.depths_um[ends], line.depths_um[line.depths_um.len() - 1 - ends]]];
        match &self.estimator {
            Estimator::Traditional(Traditional { pad_ends: false, .. }, line) => {
                (within(line, 1), "set settings.pad_ends to reach the end contacts")
            }
            Estimator::Traditional(_, line) | Estimator::Icsd(_, line) => {
                (within(line, 0), "use method gpcsd or kcsd to go past the end contacts")
            }
            Estimator::Kcsd(kcsd, _) => (kcsd.domain_um().to_vec(), "raise settings.margin_um"),
        }
    }

    /// Those of the probe's electrodes at which the method gives a CSD. With `as_line`, there is one for each depth.
    pub fn default_positions_um(&self, probe_um: ArrayView2<f64>) -> Array2<f64> {
        let (reach_um, _) = self.reach_um();
        if self.asked_as_line && self.line().is_some_and(Line::is_wide) {
            let mut depths_um = Line::new(&self.frame, probe_um).depths_um;
            depths_um.retain(|&depth_um| first_outside(&reach_um, column(&[depth_um]).view()).is_none());
            return self.frame.to_user(column(&depths_um).view());
        }
        let off_um = self.frame.reach_um(self.electrodes_um.view());
        let has_value = |&channel: &usize| {
            let position_um = probe_um.slice(s![channel..=channel, ..]);
            self.frame.farthest(position_um).off_um <= off_um
                && first_outside(&reach_um, self.frame.to_local(position_um).view()).is_none()
        };
        probe_um.select(Axis(0), &(0..probe_um.nrows()).filter(has_value).collect::<Vec<_>>())
    }

    /// Refuses positions at which the method gives no CSD.
    pub fn check_positions(&self, positions_um: ArrayView2<f64>) -> Result<()> {
        let local_um = self.frame.place("positions_um", positions_um, self.electrodes_um.view())?;
        let (reach_um, remedy) = self.reach_um();
        let Some(index) = first_outside(&reach_um, local_um.view()) else { return Ok(()) };
        let corners_um = self.frame.to_user(Array2::from(reach_um).t()).mapv(|x| (100.0 * x).round() / 100.0);
        Err(Error::invalid(format!(
            "positions_um[{index}] is {:?}, but method {} gives a CSD only from {:?} to {:?} µm; give positions there, \
             or {remedy}",
            positions_um.row(index).to_vec(),
            self.method,
            corners_um.row(0).to_vec(),
            corners_um.row(1).to_vec(),
        )))
    }

    /// An estimate of the memory that [`Self::build`] needs, erring high.
    pub fn memory_bytes(&self, positions: usize) -> u64 {
        let (channels, threads) = (self.electrodes_um.nrows(), rayon::current_num_threads());
        let of_a_thread = match &self.estimator {
            Estimator::Kcsd(kcsd, _) => threads.min(kcsd::WIDTHS) * (8 * channels * channels + kcsd.source_values()),
            _ => 2048 * channels,
        };
        8 * (channels * (6 * positions + 8 * channels) + of_a_thread + (1 << 20)) as u64
    }

    /// The maps to these positions, and the settings that gave them. Only cross-validation reads `lfp`. The map of the
    /// LFP costs more than that of the CSD, and has no rows unless it is wanted.
    pub fn build(
        &self,
        lfp: &dyn Traces,
        positions_um: ArrayView2<f64>,
        wants_lfp: bool,
        progress: Progress,
    ) -> Result<(Maps, Settings)> {
        let local_um = self.frame.to_local(positions_um);
        let (depths_um, mut settings) = (local_um.column(0).to_vec(), self.settings.clone());
        let lfp_rows = if wants_lfp { depths_um.len() } else { 0 };
        let on_line = self.line().map(Line::potentials).transpose()?;
        let from_channels = |map: Array2<f64>| match &on_line {
            Some(on_line) => product(map.view(), on_line.view()),
            None => map,
        };
        let maps = match &self.estimator {
            Estimator::Traditional(traditional, line) => traditional.maps(line, &depths_um, &depths_um[..lfp_rows]),
            Estimator::Icsd(icsd, line) => icsd.maps(line, &depths_um, &depths_um[..lfp_rows])?,
            Estimator::Kcsd(kcsd, _) => {
                let scatter = || {
                    let scatter = scatter(lfp, progress.part(0.0, 0.3))?;
                    // Plain means of the rows. The correction of the stagger shares noise between depths, so that
                    // they would predict each other's, and no penalty would seem needed.
                    Ok(match self.line().map(Line::means) {
                        Some(means) => product(product(means.view(), scatter.view()).view(), means.t()),
                        None => scatter,
                    })
                };
                let tuning = kcsd.tune(scatter, progress.part(0.3, 0.9))?;
                (settings.width_um, settings.penalty) = (Some(tuning.width_um), Some(tuning.penalty));
                kcsd.maps(tuning, local_um.view(), local_um.slice(s![..lfp_rows, ..]))?
            }
        };
        Ok((Maps { csd: from_channels(maps.csd), lfp: from_channels(maps.lfp) }, settings))
    }
}

/// The line or plane that the method works in.
fn frame_for(method: Method, as_line: bool, electrodes_um: ArrayView2<f64>) -> Result<Frame> {
    let (frame, line) = (Frame::of(electrodes_um), Frame::with_axes(electrodes_um, 1));
    let (dimensions, off_um) = (frame.dimensions(), line.farthest(electrodes_um).off_um);
    if dimensions == 1 || (dimensions == 2 && method == Method::Kcsd && !as_line) {
        return Ok(frame);
    }
    if as_line && off_um <= NARROW_UM {
        return Ok(line);
    }
    let (found, others) = if dimensions == 2 { ("a plane", "gpcsd or kcsd") } else { ("three dimensions", "gpcsd") };
    let needs = match method {
        _ if as_line => format!("settings.as_line needs contacts within {NARROW_UM} µm of one line"),
        Method::Kcsd => "method kcsd needs contacts on a line or in a plane".to_owned(),
        _ => format!("method {method} needs contacts on a line"),
    };
    let narrow = match method {
        _ if off_um <= NARROW_UM => "set settings.as_line, ",
        Method::Traditional | Method::Icsd => "set settings.by_shank, ",
        _ => "",
    };
    Err(Error::new(
        Code::UnsupportedGeometry,
        format!(
            "{needs}, but these span {found}, up to {off_um:.0} µm from their axis; {narrow}use method {others}, \
             or keep one shank or column with select.exclude_channels"
        ),
    ))
}

/// The cylinder for a line and the slab for a plane, over these sides. The defaults are written into `settings`.
fn forward_model(settings: &mut Settings, conductivity_s_per_m: f64, domain_um: Vec<[f64; 2]>) -> Result<Forward> {
    let kind = if domain_um.len() == 1 { ForwardKind::Cylinder } else { ForwardKind::Slab };
    if kind == ForwardKind::Cylinder && (settings.gap_um.is_some() || settings.centered.is_some()) {
        return Err(Error::invalid(
            "settings.gap_um and settings.centered place the slab of a planar probe, but these contacts are taken as \
             a line; leave them out",
        ));
    }
    if settings.centered == Some(true) && settings.gap_um.is_some() {
        return Err(Error::invalid("settings.gap_um has no meaning for a centered slab; leave it out"));
    }
    if kind == ForwardKind::Slab
        && settings.radius_um.is_none()
        && settings.gap_um.is_none()
        && settings.centered.is_none()
    {
        // As much tissue on each side as the cylinder has, so that several shanks give the size that one does.
        (settings.centered, settings.radius_um) = (Some(true), Some(2.0 * ASSUMED_RADIUS_UM));
    }
    let has_gap = kind == ForwardKind::Slab && !*settings.centered.get_or_insert(false);
    let (radius_um, gap_um) =
        (*settings.radius_um.get_or_insert(ASSUMED_RADIUS_UM), has_gap.then(|| *settings.gap_um.get_or_insert(10.0)));
    Ok(Forward { kind, conductivity_s_per_m, radius_um, gap_um, two_sided: false, domain_um })
}

fn column(values: &[f64]) -> Array2<f64> {
    Array1::from(values.to_vec()).insert_axis(Axis(1))
}

fn first_outside(reach_um: &[[f64; 2]], local_um: ArrayView2<f64>) -> Option<usize> {
    let outside = |(x, [low, high]): (&f64, &[f64; 2])| !(low - ROUNDING_UM..=high + ROUNDING_UM).contains(x);
    local_um.outer_iter().position(|position_um| position_um.iter().zip(reach_um).any(outside))
}

/// Σ φ φᵀ over every trial and sample, as (channel, channel).
fn scatter(lfp: &dyn Traces, progress: Progress) -> Result<Array2<f64>> {
    let shape = lfp.shape();
    let mut sum = Array2::zeros((shape[1], shape[1]));
    for (trials, samples) in blocks(shape, 1 << 18) {
        let done = trials.start as f64 + samples.start as f64 / shape[2] as f64;
        progress.report(done / shape[0] as f64, "reading the data for cross-validation");
        for trial in lfp.read(trials, samples)?.outer_iter() {
            add_lower_product(sum.view_mut(), trial, trial.t());
        }
    }
    if !sum.sum().is_finite() {
        return Err(Error::overflowed("cross-validation"));
    }
    Ok(mirror(sum))
}
