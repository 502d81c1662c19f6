//! Which channels are hidden together, and plain interpolation to them.

use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::analysis::rivals::Line;
use crate::domain::{Code, Error, Frame, Result, typical_spacing_um};
use crate::numerics::linalg::product;
use crate::numerics::spline::{Ends, Spline, linear_weights};

/// Interpolation that any model should beat.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Yardstick {
    Linear,
    CubicSpline,
}

/// One split of the channels, each part ascending.
#[derive(Clone, Debug, PartialEq)]
pub struct Fold {
    pub hidden: Vec<usize>,
    pub kept: Vec<usize>,
}

/// A probe's channels, split so that every one but the ends of a column is hidden once.
pub struct Folds {
    pub folds: Vec<Fold>,
    /// The channels of each column. A probe without columns is one.
    columns: Vec<Vec<usize>>,
    electrodes_um: Array2<f64>,
    axis: Frame,
}

impl Folds {
    /// Hides every `count`th contact of each column, starting one further on in each. With few contacts there are fewer
    /// folds, each of one contact.
    pub fn new(electrodes_um: ArrayView2<f64>, count: usize) -> Result<Self> {
        let (axis, columns) = columns(electrodes_um);
        let mut hidden = vec![Vec::new(); count];
        for (index, column) in columns.iter().enumerate() {
            let rows = Line::new(&axis, electrodes_um.select(Axis(0), column).view()).contacts;
            let inner = rows.iter().take(rows.len() - 1).skip(1).flatten();
            inner.enumerate().for_each(|(place, &contact)| hidden[(place + index) % count].push(column[contact]));
        }
        let fold = |mut hidden: Vec<usize>| {
            hidden.sort_unstable();
            let kept = (0..electrodes_um.nrows()).filter(|channel| hidden.binary_search(channel).is_err()).collect();
            Fold { hidden, kept }
        };
        let folds: Vec<Fold> = hidden.into_iter().filter(|hidden| !hidden.is_empty()).map(fold).collect();
        if folds.is_empty() {
            return Err(Error::new(
                Code::TooLittleData,
                format!(
                    "a comparison hides channels that lie between others, so it needs contacts at three depths or \
                     more; the {} selected are at fewer",
                    electrodes_um.nrows()
                ),
            ));
        }
        Ok(Self { folds, columns, electrodes_um: electrodes_um.to_owned(), axis })
    }

    /// Interpolation along each column, as (hidden channel, kept channel). Contacts at one depth are averaged.
    pub fn interpolation(&self, yardstick: Yardstick, fold: &Fold) -> Array2<f64> {
        let mut map = Array2::zeros((fold.hidden.len(), fold.kept.len()));
        for column in &self.columns {
            let among = |part: &[usize]| -> (Vec<usize>, Vec<usize>) {
                column.iter().filter_map(|channel| Some((part.binary_search(channel).ok()?, *channel))).unzip()
            };
            let ((rows, hidden), (places, kept)) = (among(&fold.hidden), among(&fold.kept));
            if hidden.is_empty() {
                continue;
            }
            let line = Line::new(&self.axis, self.electrodes_um.select(Axis(0), &kept).view());
            let depths_um = self.axis.to_local(self.electrodes_um.select(Axis(0), &hidden).view()).column(0).to_vec();
            let weights = match yardstick {
                Yardstick::Linear => linear_weights(&line.depths_um, &depths_um),
                Yardstick::CubicSpline => Spline::cardinal(&line.depths_um, Ends::NotAKnot).at(&depths_um),
            };
            for ((row, place), weight) in product(weights.view(), line.means().view()).indexed_iter() {
                map[[rows[row], places[place]]] = *weight;
            }
        }
        map
    }
}

/// The direction of the shanks, and the channels in each column along it.
fn columns(electrodes_um: ArrayView2<f64>) -> (Frame, Vec<Vec<usize>>) {
    let (channels, width) = electrodes_um.dim();
    let tolerance_um = 0.1 * typical_spacing_um(electrodes_um);
    let along_last = Array2::from_shape_fn((2, width), |(end, axis)| f64::from(end == 1 && axis + 1 == width));
    let longest = Frame::with_axes(electrodes_um, 1);
    for axis in [Frame::with_axes(along_last.view(), 1), longest.clone()] {
        let off_um = &electrodes_um - &axis.to_user(axis.to_local(electrodes_um).view());
        let mut columns: Vec<Vec<usize>> = Vec::new();
        for channel in 0..channels {
            let apart_um = |other: usize| {
                off_um.row(channel).iter().zip(off_um.row(other)).fold(0.0, |sum: f64, (a, b)| sum.hypot(a - b))
            };
            match columns.iter_mut().find(|column| apart_um(column[0]) <= tolerance_um) {
                Some(column) => column.push(channel),
                None => columns.push(vec![channel]),
            }
        }
        let between_others: usize = columns.iter().map(|column| column.len().saturating_sub(2)).sum();
        let is_line = columns.len() == 1;
        if is_line || (3 * between_others >= channels && Frame::of(electrodes_um).dimensions() > 1) {
            return (axis, columns);
        }
    }
    (longest, vec![(0..channels).collect()])
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, array};

    use super::*;
    use crate::analysis::testing::staggered_um;
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_close;

    fn layouts() -> [(Array2<f64>, usize); 5] {
        let shanks = |(channel, axis): (usize, usize)| [400 * (channel / 6), 50 * (channel % 6)][axis] as f64;
        let line_um = Array2::from_shape_fn((11, 1), |(channel, _)| (channel * 7 % 11).pow(2) as f64);
        let scattered_um = normal((20, 3), &mut seeded(1, 0)) * array![20.0, 20.0, 900.0];
        [
            (line_um.dot(&array![[0.6, 0.0, 0.8]]), 2),
            (line_um, 2),
            (staggered_um(40), 8),
            (Array2::from_shape_fn((24, 2), shanks), 8),
            (scattered_um, 2),
        ]
    }

    #[test]
    fn every_channel_but_the_ends_of_columns_is_hidden_once() {
        for (electrodes_um, ends) in layouts() {
            let folds = Folds::new(electrodes_um.view(), 4).unwrap().folds;
            let mut hidden: Vec<usize> = folds.iter().flat_map(|fold| fold.hidden.clone()).collect();
            let count = hidden.len();
            hidden.sort_unstable();
            hidden.dedup();
            assert_eq!((folds.len(), hidden.len(), count + ends), (4, count, electrodes_um.nrows()));
        }
    }

    #[test]
    fn yardsticks_are_exact_for_their_own_degree_along_each_column() {
        for (electrodes_um, _) in &layouts()[..4] {
            let folds = Folds::new(electrodes_um.view(), 4).unwrap();
            for (yardstick, degree) in [(Yardstick::Linear, 1), (Yardstick::CubicSpline, 3)] {
                let field = |at: ndarray::ArrayView1<f64>| (at[0] + 2.0 * at[at.len() - 1]).powi(degree);
                let lfp = Array1::from_iter(electrodes_um.outer_iter().map(field));
                for fold in &folds.folds {
                    let guess = folds.interpolation(yardstick, fold).dot(&lfp.select(Axis(0), &fold.kept));
                    assert_close(&guess, &lfp.select(Axis(0), &fold.hidden), 1e-10);
                }
            }
        }
    }

    #[test]
    fn three_contacts_give_one_fold_and_two_are_refused() {
        let folds = Folds::new(array![[0.0], [200.0], [100.0]].view(), 4).unwrap().folds;
        assert_eq!(folds, [Fold { hidden: vec![2], kept: vec![0, 1] }]);
        assert!(Folds::new(array![[0.0], [200.0]].view(), 4).is_err());
        assert!(Folds::new(array![[0.0, 1.0]].view(), 4).is_err());
    }
}
