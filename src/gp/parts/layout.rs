//! A probe as a forward model sees it.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::forward::Forward;
use super::prior::{Defaults, Setting, Spread, require_ordinary};
use super::space::Space;
use crate::domain::{Code, Error, ForwardKind, Frame, ModelSpec, Probe, Result, ranges};

/// Contacts this close to a line may be treated as on it.
pub const NARROW_UM: f64 = 100.0;
/// How far the default domain reaches past the outer contacts.
const MARGIN_UM: f64 = 200.0;
/// A side of the domain is at most this many length scales long, for each number of dimensions. It bounds the work.
const MOST_SCALES: [f64; 3] = [2000.0, 1000.0, 40.0];

/// The channels in use, placed in the line, plane or space that they span.
#[derive(Clone, Debug)]
pub struct Layout {
    pub kind: ForwardKind,
    pub frame: Frame,
    /// The channels in use, by their numbers in the probe.
    pub channels: Vec<usize>,
    /// (channel in use, local axis).
    pub electrodes_um: Array2<f64>,
    /// Every channel of the probe that lies in the frame, in use or not.
    pub contacts: Vec<usize>,
    /// The whole probe, in the user's coordinates.
    probe_um: Array2<f64>,
}

impl Layout {
    /// With no `kind`, the lowest dimension that holds the channels.
    pub fn new(probe: &Probe, channels: &[usize], kind: Option<ForwardKind>) -> Result<Self> {
        let (all_um, used_um) = (probe.positions_um(), probe.positions_um().select(Axis(0), channels));
        let spanned = Frame::of(used_um.view());
        let natural = [ForwardKind::Cylinder, ForwardKind::Slab, ForwardKind::Volume][spanned.dimensions() - 1];
        let kind = kind.unwrap_or(natural);
        let fit = |positions_um: ArrayView2<f64>| {
            let frame = Frame::of(positions_um);
            if frame.dimensions() == kind.dimensions() {
                return Some(frame);
            }
            let line = (kind == ForwardKind::Cylinder).then(|| Frame::with_axes(positions_um, 1))?;
            (line.farthest_off_um(positions_um).1 <= NARROW_UM).then_some(line)
        };
        let Some(own) = fit(used_um.view()) else {
            let shape = ["lie on a line", "span a plane", "span three dimensions"][spanned.dimensions() - 1];
            let needed = [
                &format!("contacts within {NARROW_UM} µm of a line"),
                "contacts that span a plane",
                "contacts that span three dimensions",
            ];
            return Err(Error::new(
                Code::UnsupportedGeometry,
                format!(
                    "model.forward is {:?}, which needs {}, but the {} selected contacts {shape}; use {:?}, or select other channels",
                    kind.name(),
                    needed[kind.dimensions() - 1],
                    channels.len(),
                    natural.name()
                ),
            ));
        };
        // The whole probe's frame, where it serves, keeps local coordinates the same whichever channels are left out.
        let (frame, contacts) = match fit(all_um) {
            Some(frame) => (frame, (0..probe.channels()).collect()),
            None => {
                let in_frame =
                    |channel: &usize| own.place("", all_um.select(Axis(0), &[*channel]).view(), used_um.view()).is_ok();
                (own.clone(), (0..probe.channels()).filter(in_frame).collect())
            }
        };
        let electrodes_um = frame.to_local(used_um.view());
        Ok(Self { kind, frame, channels: channels.to_vec(), electrodes_um, contacts, probe_um: all_um.to_owned() })
    }

    /// The same frame with other channels in use. They must lie in it.
    pub fn keeping(&self, channels: &[usize]) -> Self {
        let electrodes_um = self.frame.to_local(self.probe_um.select(Axis(0), channels).view());
        Self { channels: channels.to_vec(), electrodes_um, ..self.clone() }
    }

    pub fn probe_channels(&self) -> usize {
        self.probe_um.nrows()
    }

    /// The positions of `contacts`, in the user's coordinates.
    pub fn contacts_um(&self) -> Array2<f64> {
        self.probe_um.select(Axis(0), &self.contacts)
    }

    /// The channel in use that is at this position of the user's.
    pub fn channel_at(&self, position_um: ArrayView1<f64>) -> Option<usize> {
        let there =
            |channel: &usize| self.probe_um.row(*channel).iter().zip(position_um).all(|(a, b)| (a - b).abs() < 1e-6);
        self.channels.iter().copied().find(there)
    }

    /// Local coordinates of the user's positions.
    pub fn place(&self, positions_um: ArrayView2<f64>) -> Result<Array2<f64>> {
        self.frame.place("positions_um", positions_um, self.contacts_um().view())
    }

    /// Distances among the channels in use, along the given local axes.
    fn spread_along(&self, axes: std::ops::Range<usize>) -> Option<Spread> {
        let places = self.electrodes_um.slice(ndarray::s![.., axes]);
        let distances = || {
            places.outer_iter().enumerate().flat_map(|(index, a)| {
                places
                    .outer_iter()
                    .take(index)
                    .map(move |b| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt())
            })
        };
        let greatest = distances().fold(0.0, f64::max);
        // Contacts that share a row or column differ there only by rounding, which is not a spacing.
        let same = 0.05 * greatest / places.nrows() as f64;
        distances().filter(|&distance| distance > same).min_by(f64::total_cmp).map(|least| Spread { least, greatest })
    }

    pub fn spread(&self) -> Result<Spread> {
        self.spread_along(0..self.kind.dimensions()).ok_or_else(|| {
            Error::new(
                Code::TooLittleData,
                "the selected channels are all at one place; a CSD needs at least two, so select more",
            )
        })
    }

    /// The forward model that `spec` describes, with this radius.
    pub fn forward(&self, spec: &ModelSpec, radius_um: f64) -> Result<Forward> {
        let (kind, slab) = (self.kind, self.kind == ForwardKind::Slab);
        let foreign = [
            ("radius_um", spec.radius_um.is_some() && !kind.has_radius()),
            ("centered", spec.centered && !slab),
            ("gap_um", spec.gap_um.is_some() && (!slab || spec.centered)),
        ];
        if let Some((name, _)) = foreign.iter().find(|(_, given)| *given) {
            let centered = if spec.centered && slab { "centered " } else { "" };
            return Err(Error::invalid(format!(
                "model.{name} has no meaning for a {centered}{}; leave it out",
                kind.name()
            )));
        }
        let gap_um = spec.gap_um.unwrap_or(10.0);
        if !(0.0..=1e4).contains(&gap_um) {
            return Err(Error::invalid(format!("model.gap_um is {gap_um}; give a distance from 0 to 10,000")));
        }
        Ok(Forward {
            kind,
            conductivity_s_per_m: require_ordinary("conductivity_s_per_m", spec.conductivity_s_per_m.unwrap_or(0.3))?,
            radius_um,
            gap_um: (slab && !spec.centered).then_some(gap_um),
            domain_um: self.domain_um(spec.domain_um.as_deref())?,
        })
    }

    fn domain_um(&self, given: Option<&[[f64; 2]]>) -> Result<Vec<[f64; 2]>> {
        let Some(domain_um) = given else {
            let sides = ranges(self.frame.to_local(self.contacts_um().view()).view());
            return Ok(sides.iter().map(|[low, high]| [low - MARGIN_UM, high + MARGIN_UM]).collect());
        };
        self.require_one_for_each_axis("domain_um", domain_um.len())?;
        let used = ranges(self.electrodes_um.view());
        let holds = |(&[low, high], &[first, last]): (&[f64; 2], &[f64; 2])| {
            low <= first + 1e-6 && last - 1e-6 <= high && (1e-3..1e9).contains(&(high - low))
        };
        if !domain_um.iter().zip(&used).all(holds) {
            return Err(Error::invalid(format!(
                "model.domain_um is {domain_um:?} but the electrodes span {used:?} µm along the model's axes; \
                 give a [low, high] for each axis that holds them, or leave it out"
            )));
        }
        Ok(domain_um.to_vec())
    }

    pub fn require_one_for_each_axis(&self, name: &str, count: usize) -> Result<()> {
        if count == self.kind.dimensions() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "model.{name} has {count} entries; a {} needs {}, one for each of its axes",
            self.kind.name(),
            self.kind.dimensions()
        )))
    }

    /// How the radius is set. A volume has none, and holds it at 1.
    pub fn radius_setting(&self, spec: &ModelSpec, defaults: Defaults) -> Result<Setting> {
        if !self.kind.has_radius() {
            return Ok(Setting::Fixed(1.0));
        }
        let setting = Setting::new("radius_um", spec.radius_um, defaults)?;
        let greatest = if let Setting::Estimated { bounds, .. } = setting { bounds[1] } else { setting.least() };
        if spec.radius_um.is_some() && (setting.least() < 0.01 || greatest > 1e7) {
            return Err(Error::invalid(format!(
                "model.radius_um would range from {} to {greatest}; keep it from 0.01 to 1e7 µm, and check its unit",
                setting.least()
            )));
        }
        Ok(setting)
    }

    /// How the radius and each length scale are set, and the field with each at its least.
    pub fn spatial_settings(&self, spec: &ModelSpec, radius: Defaults) -> Result<(Vec<Setting>, Space)> {
        let mut settings = vec![self.radius_setting(spec, radius)?];
        let defaults = self.lengthscale_defaults(&self.forward(spec, settings[0].least())?)?;
        let given = spec.lengthscales_um.clone().unwrap_or_else(|| vec![None; defaults.len()]);
        self.require_one_for_each_axis("lengthscales_um", given.len())?;
        for (axis, (given, defaults)) in given.into_iter().zip(defaults).enumerate() {
            settings.push(Setting::new(&format!("lengthscales_um[{axis}]"), given, defaults)?);
        }
        let space = self.space(spec, settings[0].least(), settings[1..].iter().map(Setting::least).collect())?;
        Ok((settings, space))
    }

    /// The default prior and bounds of the length scale along each axis.
    fn lengthscale_defaults(&self, forward: &Forward) -> Result<Vec<Defaults>> {
        let whole = self.spread()?;
        let defaults = |axis: usize| {
            let own = self.spread_along(axis..axis + 1).unwrap_or(whole);
            let own = Spread { least: own.least.max(0.25 * whole.least), ..own };
            let Defaults { range, bounds: [low, high] } = Defaults::lengthscale(own, whole);
            let low = low.max(least_lengthscale_um(forward, axis));
            Defaults { range, bounds: [low, high.max(2.0 * low)] }
        };
        Ok((0..self.kind.dimensions()).map(defaults).collect())
    }

    /// The field that `spec` describes, with this radius and these length scales.
    pub fn space(&self, spec: &ModelSpec, radius_um: f64, lengthscales_um: Vec<f64>) -> Result<Space> {
        let forward = self.forward(spec, radius_um)?;
        self.require_one_for_each_axis("lengthscales_um", lengthscales_um.len())?;
        for (axis, &scale_um) in lengthscales_um.iter().enumerate() {
            let least_um = least_lengthscale_um(&forward, axis);
            if !(least_um * (1.0 - 1e-9)..=1e7).contains(&scale_um) {
                return Err(Error::invalid(format!(
                    "model.lengthscales_um[{axis}] would be {scale_um}; on a domain of {:?} µm it must stay from \
                     {least_um} to 1e7 µm, so raise it or its lower bound, or shrink domain_um",
                    forward.domain_um[axis]
                )));
            }
        }
        Ok(Space { forward, lengthscales_um, charge_balance: spec.charge_balance })
    }
}

fn least_lengthscale_um(forward: &Forward, axis: usize) -> f64 {
    let lengths = forward.domain_um.iter().map(|[low, high]| high - low);
    let by_side = (forward.domain_um[axis][1] - forward.domain_um[axis][0]) / MOST_SCALES[forward.domain_um.len() - 1];
    // A plane also holds at most 200² squares of a length scale each.
    if forward.domain_um.len() == 2 { by_side.max(lengths.product::<f64>().sqrt() / 200.0) } else { by_side }
}
