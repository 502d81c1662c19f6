//! The line, plane or space that a set of contacts spans.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::{Error, Result, range, typical_spacing_um};

/// Contacts this close to a line or plane, as a share of their typical spacing, lie on it.
/// That covers coordinates rounded to the micrometre, and no real stagger.
const FLAT: f64 = 0.1;
/// Contacts this close to a line may be treated as on it.
pub const NARROW_UM: f64 = 100.0;
/// One shank with several columns has its contacts this close to its middle. Two shanks stand further apart.
const SHANK_UM: f64 = 60.0;

/// Orthonormal axes along the contacts, in the user's coordinates. The last runs along the shank.
///
/// Where the contacts lie along the user's own axes, local coordinates are those same coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// (local axis, user's coordinate).
    axes: Array2<f64>,
    /// The point of the line or plane whose local coordinates are zero.
    origin_um: Array1<f64>,
    tolerance_um: f64,
}

/// One of several positions, and its distance from a frame's line or plane.
#[derive(Default)]
pub struct Farthest {
    pub index: usize,
    pub off_um: f64,
}

impl Frame {
    /// The frame with the fewest axes that holds the contacts, given as (contact, coordinate).
    pub fn of(contacts_um: ArrayView2<f64>) -> Self {
        let holds = |frame: &Self| frame.farthest(contacts_um).off_um <= frame.tolerance_um;
        let mut frames = (1..contacts_um.ncols()).map(|count| Self::with_axes(contacts_um, count));
        frames.find(holds).unwrap_or_else(|| Self::with_axes(contacts_um, contacts_um.ncols()))
    }

    /// The line (one axis) or plane (two) nearest to the contacts, whether or not they lie on it.
    pub fn with_axes(contacts_um: ArrayView2<f64>, count: usize) -> Self {
        let width = contacts_um.ncols();
        let centre = contacts_um.sum_axis(Axis(0)) / contacts_um.nrows() as f64;
        let centred = &contacts_um - &centre;
        let tolerance_um = FLAT * typical_spacing_um(contacts_um);
        let through_centre = |axes: Array2<f64>| {
            let origin_um = &centre - &centre.dot(&axes.t()).dot(&axes);
            Self { axes, origin_um, tolerance_um }
        };
        let scatter = centred.t().dot(&centred);
        let mut widest: Vec<usize> = (0..width).collect();
        widest.sort_by(|&a, &b| scatter[[a, a]].total_cmp(&scatter[[b, b]]));
        let mut kept = widest.split_off(width - count);
        kept.sort_unstable();
        let aligned = through_centre(Array2::eye(width).select(Axis(0), &kept));
        if count == width {
            return aligned;
        }
        let oblique = through_centre(principal_axes(&scatter, count));
        // The stagger of a narrow probe tilts its principal axis by a hair; the user's own axis is meant.
        let off_um = |frame: &Self| frame.farthest(contacts_um).off_um;
        if off_um(&aligned) <= 1.1 * off_um(&oblique) + 1e-6 { aligned } else { oblique }
    }

    /// Whether the contacts are those of one shank with several columns, at least twice as long as it is wide, and no tetrode.
    pub fn is_narrow(contacts_um: ArrayView2<f64>) -> bool {
        let line = Self::with_axes(contacts_um, 1);
        let ([first_um, last_um], off_um) = (range(line.to_local(contacts_um)), line.farthest(contacts_um).off_um);
        Self::of(contacts_um).dimensions() > 1
            && off_um <= SHANK_UM
            && last_um - first_um >= (4.0 * off_um).max(2.0 * SHANK_UM)
    }

    /// How many local axes there are.
    pub fn dimensions(&self) -> usize {
        self.axes.nrows()
    }

    /// The last axis, in the user's coordinates.
    pub fn along_shank(&self) -> Array1<f64> {
        self.axes.row(self.dimensions() - 1).to_owned()
    }

    /// Local coordinates of the points nearest to these positions.
    pub fn to_local(&self, positions_um: ArrayView2<f64>) -> Array2<f64> {
        positions_um.dot(&self.axes.t())
    }

    /// The user's coordinates of these local points.
    pub fn to_user(&self, local_um: ArrayView2<f64>) -> Array2<f64> {
        local_um.dot(&self.axes) + &self.origin_um
    }

    /// The position that lies farthest from the line or plane.
    pub fn farthest(&self, positions_um: ArrayView2<f64>) -> Farthest {
        let off = &positions_um - &self.to_user(self.to_local(positions_um).view());
        let each = off.outer_iter().enumerate().map(|(index, row)| Farthest { index, off_um: row.dot(&row).sqrt() });
        each.max_by(|a, b| a.off_um.total_cmp(&b.off_um)).unwrap_or_default()
    }

    /// How far off the line or plane these contacts speak for: as far as they lie themselves, since nothing is known of
    /// what is beyond. A line that stands for a narrow probe speaks for its whole face, whichever contacts are in use.
    pub fn reach_um(&self, contacts_um: ArrayView2<f64>) -> f64 {
        let off_um = self.farthest(contacts_um).off_um;
        let is_wide = self.dimensions() == 1 && off_um > self.tolerance_um;
        off_um.max(if is_wide { NARROW_UM } else { 0.0 }) + self.tolerance_um + 1e-6
    }

    /// Local coordinates of positions that a user gave as `name`. They must be within the contacts' reach.
    pub fn place(
        &self,
        name: &str,
        positions_um: ArrayView2<f64>,
        contacts_um: ArrayView2<f64>,
    ) -> Result<Array2<f64>> {
        let (given, needed) = (positions_um.ncols(), self.axes.ncols());
        if given != needed {
            return Err(Error::invalid(format!(
                "{name} has {given} coordinates for each position but the probe has {needed}; use the probe's coordinates"
            )));
        }
        let Farthest { index, off_um } = self.farthest(positions_um);
        if off_um > self.reach_um(contacts_um) {
            let shape = if self.dimensions() == 1 { "line" } else { "plane" };
            return Err(Error::invalid(format!(
                "{name}[{index}] = {:?} is {off_um:.1} µm off the {shape} of the contacts, where this geometry says \
                 nothing; give positions on that {shape}",
                positions_um.row(index).to_vec()
            )));
        }
        Ok(self.to_local(positions_um))
    }
}

/// The `count` directions of greatest spread, the greatest last, each pointing up its last clear coordinate.
fn principal_axes(scatter: &Array2<f64>, count: usize) -> Array2<f64> {
    let width = scatter.nrows();
    let mut axes = Array2::zeros((count, width));
    let mut outside = Array2::<f64>::eye(width);
    for mut axis in axes.outer_iter_mut().rev() {
        // Repeated squaring leaves only the leading eigenvector in every column.
        let mut power = outside.dot(scatter).dot(&outside) + &outside * (1e-12 * scatter.diag().sum() + 1e-30);
        for _ in 0..40 {
            power /= power.diag().sum();
            power = power.dot(&power);
        }
        let column = (0..width).max_by(|&a, &b| power[[a, a]].total_cmp(&power[[b, b]])).unwrap_or(0);
        let direction = outside.dot(&power.column(column));
        let direction = &direction / direction.dot(&direction).sqrt();
        let sign = direction.iter().rev().find(|part| part.abs() > 1e-3).map_or(1.0, |part| part.signum());
        axis.assign(&(direction * sign));
        outside -= &(&axis.view().insert_axis(Axis(1)) * &axis);
    }
    axes
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn staggered(contacts: usize) -> Array2<f64> {
        Array2::from_shape_fn((contacts, 2), |(i, axis)| [[43.0, 11.0, 59.0, 27.0][i % 4], 20.0 * (i / 2) as f64][axis])
    }

    #[test]
    fn an_oblique_track_with_rounded_coordinates_is_a_line() {
        let track = Array2::from_shape_fn((24, 3), |(i, axis)| (500.0 + i as f64 * [31.3, -48.1, -80.7][axis]).round());
        let frame = Frame::of(track.view());
        assert_eq!(frame.dimensions(), 1);
        let local = frame.to_local(track.view());
        assert!((local[[0, 0]] - local[[23, 0]] - 23.0 * 99.024).abs() < 1.0);
        assert!((frame.to_user(local.view()) - &track).iter().all(|miss| miss.abs() < 1.0));
        assert!(frame.place("p", array![[0.0, 0.0, 0.0]].view(), track.view()).is_err());
    }

    #[test]
    fn a_tilted_plane_keeps_its_distances() {
        let flat = staggered(40);
        let tilted = flat.dot(&array![[0.6, 0.8, 0.0], [-0.48, 0.36, 0.8]]) + 1000.0;
        let frame = Frame::of(tilted.view());
        assert_eq!(frame.dimensions(), 2);
        let local = frame.to_local(tilted.view());
        let distance = |p: &Array2<f64>| (p[[3, 0]] - p[[36, 0]]).hypot(p[[3, 1]] - p[[36, 1]]);
        assert!((distance(&local) - distance(&flat)).abs() < 1e-6);
    }

    #[test]
    fn aligned_contacts_keep_their_own_coordinates() {
        let line = array![[7.0, 300.0], [7.0, 100.0], [7.0, 200.0]];
        assert_eq!(Frame::of(line.view()).to_local(line.view()), array![[300.0], [100.0], [200.0]]);
        let narrow = staggered(30);
        assert_eq!(Frame::of(narrow.view()).dimensions(), 2);
        assert_eq!(Frame::with_axes(narrow.view(), 1).axes, array![[0.0, 1.0]]);
    }

    #[test]
    fn one_side_of_a_narrow_probe_speaks_for_its_face_but_not_for_the_next_shank() {
        let side = staggered(40).slice_move(ndarray::s![..;2, ..]);
        let place =
            |across_um: f64| Frame::with_axes(side.view(), 1).place("p", array![[across_um, 90.0]].view(), side.view());
        assert!(Frame::is_narrow(side.view()) && place(11.0).is_ok() && place(290.0).is_err());
    }
}
