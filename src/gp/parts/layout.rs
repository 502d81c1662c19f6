//! A probe as a forward model sees it.

use std::iter::repeat;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::points::Points;
use super::prior::Spread;
use crate::domain::{Code, Error, ForwardKind, Frame, ModelSpec, NARROW_UM, Probe, Result};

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
            (line.farthest(positions_um).off_um <= NARROW_UM).then_some(line)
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

    /// The layout on which `spec` is fitted. Where it names no family, a narrow probe is a line.
    pub fn to_fit(probe: &Probe, channels: &[usize], spec: &ModelSpec) -> Result<Self> {
        let is_line = spec.asked_family()?.is_none()
            && !spec.has_field_of_a_slab()
            && Frame::is_narrow(probe.positions_um().select(Axis(0), channels).view());
        Self::new(probe, channels, spec.forward.or(is_line.then_some(ForwardKind::Cylinder)))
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

    /// Those of the channels in use.
    pub fn in_use_um(&self) -> Array2<f64> {
        self.probe_um.select(Axis(0), &self.channels)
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

    /// Positions of the user's, in the frame and beside it.
    pub fn points(&self, positions_um: ArrayView2<f64>) -> Result<Points> {
        Ok(self.beside(self.place(positions_um)?, positions_um))
    }

    /// Those of the channels in use.
    pub fn electrodes(&self) -> Points {
        self.beside(self.electrodes_um.clone(), self.in_use_um().view())
    }

    fn beside(&self, local_um: Array2<f64>, positions_um: ArrayView2<f64>) -> Points {
        let aside_um = &positions_um - &self.frame.to_user(local_um.view());
        Points::new(local_um.view(), aside_um.view())
    }

    /// Whether the channels in use are in several columns, and are taken as one line.
    pub fn is_narrow(&self) -> bool {
        self.kind == ForwardKind::Cylinder && Frame::of(self.in_use_um().view()).dimensions() > 1
    }

    /// Distances among the channels in use, along the given local axes.
    pub fn spread_along(&self, axes: std::ops::Range<usize>) -> Option<Spread> {
        let places = self.electrodes_um.slice(ndarray::s![.., axes.clone()]);
        let mut places: Vec<Vec<f64>> = places.outer_iter().map(|place| place.to_vec()).collect();
        places.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let squared = |(a, b): (&Vec<f64>, &Vec<f64>)| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
        let to_later = |index: usize| places[index + 1..].iter().zip(repeat(&places[index])).map(squared);
        // Along one axis, the farthest two include the first place, and later places only get farther.
        let enough = if axes.len() == 1 { 1 } else { places.len() };
        let greatest = (0..places.len()).take(enough).flat_map(to_later).fold(0.0, f64::max).sqrt();
        // Contacts that share a row or column differ there only by rounding, which is not a spacing.
        let same = (0.05 * greatest / places.len() as f64).powi(2);
        let apart = |index: usize| to_later(index).filter(|&squared| squared > same).take(enough);
        let least = (0..places.len()).flat_map(apart).fold(f64::INFINITY, f64::min).sqrt();
        least.is_finite().then_some(Spread { least, greatest })
    }

    pub fn spread(&self) -> Result<Spread> {
        self.spread_along(0..self.kind.dimensions()).ok_or_else(|| {
            Error::new(
                Code::TooLittleData,
                "the selected channels are all at one place; a CSD needs at least two, so select more",
            )
        })
    }
}
