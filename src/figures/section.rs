//! Positions in any geometry as the rows of a plot by depth.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis as Along, s};

use super::options::FigureOptions;
use super::palette::{INK, SEQUENTIAL, WHITE};
use super::scene::{Anchor, Axis, Line, Panel, Text, outer_edges};
use crate::domain::{Error, Frame, Layer, Result, ranges};

/// Positions this close across the probe are on one shank. Neuropixels spans 48 µm, and few shanks are under 125 apart.
const SHANK_UM: f64 = 90.0;
const SAME_DEPTH_UM: f64 = 0.01;
/// A step this many times the usual one is a gap, which is left blank.
const GAP_STEPS: f64 = 6.0;

/// One shank of a set of positions, with those at the same depth gathered into a row.
pub struct Section {
    /// Ascending.
    pub depths_um: Vec<f64>,
    /// The positions of each row. The rows that border a gap have none.
    pub rows: Vec<Vec<usize>>,
    downward: bool,
    frame: Frame,
    /// Which of the user's coordinates is plotted.
    coordinate: usize,
    /// Where each shank begins, across the probe.
    shanks_um: Vec<Array1<f64>>,
    shank: usize,
}

impl Section {
    pub fn new(positions_um: ArrayView2<f64>, options: &FigureOptions) -> Result<Self> {
        let spreads: Vec<f64> = ranges(positions_um).iter().map(|[low, high]| high - low).collect();
        let last = spreads.len() - 1;
        let coordinate = (0..=last).rev().find(|&axis| spreads[axis] > SAME_DEPTH_UM).unwrap_or(last);
        let downward = options.is_downward(spreads.len());
        let (frame, shank) = (Frame::of(positions_um), options.shank.unwrap_or(0));
        let mut section =
            Self { depths_um: Vec::new(), rows: Vec::new(), downward, frame, coordinate, shanks_um: Vec::new(), shank };
        let mut across: Vec<_> = section.across_um(positions_um).outer_iter().map(|row| row.to_owned()).collect();
        across.sort_by(|a, b| a.iter().partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        for place in across {
            if section.shank_at(place.view()).is_none() {
                section.shanks_um.push(place);
            }
        }
        if shank >= section.shanks() {
            let count = section.shanks();
            return Err(Error::invalid(format!("shank is {shank}, and there are {count}; give 0 to {}", count - 1)));
        }
        for (position, depth_um) in section.members(positions_um) {
            match (section.depths_um.last(), section.rows.last_mut()) {
                (Some(last_um), Some(row)) if depth_um - last_um < SAME_DEPTH_UM => row.push(position),
                _ => {
                    section.depths_um.push(depth_um);
                    section.rows.push(vec![position]);
                }
            }
        }
        section.mark_gaps();
        Ok(section)
    }

    fn across_um(&self, positions_um: ArrayView2<f64>) -> Array2<f64> {
        self.frame.to_local(positions_um).slice_move(s![.., ..-1])
    }

    fn shank_at(&self, across_um: ArrayView1<f64>) -> Option<usize> {
        let near = |start: &Array1<f64>| start.iter().zip(across_um).all(|(a, b)| (a - b).abs() < SHANK_UM);
        self.shanks_um.iter().position(near)
    }

    fn mark_gaps(&mut self) {
        let mut steps: Vec<f64> = self.depths_um.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let Some(&usual) = steps.get(steps.len() * 3 / 4) else { return };
        for row in (1..self.depths_um.len()).rev() {
            let [above, below] = [self.depths_um[row - 1], self.depths_um[row]];
            if below - above > GAP_STEPS * usual {
                self.depths_um.splice(row..row, [above + usual, below - usual]);
                self.rows.splice(row..row, [Vec::new(), Vec::new()]);
            }
        }
    }

    fn shanks(&self) -> usize {
        self.shanks_um.len()
    }

    /// Those of these positions that are on the shank, each with its depth, by depth.
    pub fn members(&self, positions_um: ArrayView2<f64>) -> Vec<(usize, f64)> {
        let across_um = self.across_um(positions_um);
        let is_on = |place: &usize| self.shanks() == 1 || self.shank_at(across_um.row(*place)) == Some(self.shank);
        let depth = |place| (place, positions_um[[place, self.coordinate]]);
        let mut members: Vec<_> = (0..positions_um.nrows()).filter(is_on).map(depth).collect();
        members.sort_by(|a, b| a.1.total_cmp(&b.1));
        members
    }

    pub fn depth_um(&self, position_um: &[f64]) -> f64 {
        position_um[self.coordinate]
    }

    /// The mean over each row of (position, anything).
    pub fn gather(&self, values: ArrayView2<f64>) -> Array2<f64> {
        let mut gathered = Array2::from_elem((self.rows.len(), values.ncols()), f64::NAN);
        for (mut out, row) in gathered.outer_iter_mut().zip(&self.rows) {
            values.select(Along(0), row).mean_axis(Along(0)).inspect(|mean| out.assign(mean));
        }
        gathered
    }

    pub fn axis(&self) -> Axis {
        let [low, high] = outer_edges(&self.depths_um);
        let name = depth_label(self.downward);
        let label = match self.shanks() {
            1 => name.to_owned(),
            count => format!("{name}, shank {} of {count}", self.shank),
        };
        Axis::new(label, if self.downward { [high, low] } else { [low, high] })
    }

    /// The layers that the positions' names make, with each boundary halfway between two rows.
    pub fn layers_named(&self, names: &[Option<String>]) -> Vec<Layer> {
        let ends = outer_edges(&self.depths_um);
        let middles = self.depths_um.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
        let edges: Vec<f64> = [ends[0]].into_iter().chain(middles).chain([ends[1]]).collect();
        let mut layers: Vec<Layer> = Vec::new();
        for (row, edges) in self.rows.iter().zip(edges.windows(2)) {
            match (row.first().and_then(|&position| names[position].as_ref()), layers.last_mut()) {
                (Some(name), Some(last)) if last.name == *name && last.to_um == edges[0] => last.to_um = edges[1],
                (Some(name), _) => layers.push(Layer { name: name.clone(), from_um: edges[0], to_um: edges[1] }),
                (None, _) => {}
            }
        }
        layers
    }
}

pub fn depth_label(downward: bool) -> &'static str {
    if downward { "Depth (µm)" } else { "Position along the probe (µm)" }
}

/// Draws the boundaries of layers on a panel by depth, and names those that have room.
pub fn add_layers(panel: &mut Panel, layers: &[Layer], named: bool) {
    let [bottom, top] = panel.y.range;
    let share = |depth_um: f64| ((depth_um - bottom) / (top - bottom)).clamp(0.0, 1.0);
    let is_dark = panel.scale.as_ref().is_some_and(|scale| scale.colours == SEQUENTIAL);
    let mut boundaries: Vec<f64> = layers.iter().flat_map(|layer| [layer.from_um, layer.to_um]).collect();
    boundaries.sort_by(f64::total_cmp);
    boundaries.dedup();
    for depth_um in boundaries.into_iter().filter(|&depth_um| (0.03..0.97).contains(&share(depth_um))) {
        panel.add(Line::guide(panel.x.range, [depth_um; 2], if is_dark { WHITE } else { INK }));
    }
    for layer in layers.iter().filter(|_| named) {
        let [a, b] = [layer.from_um, layer.to_um].map(share);
        if (a - b).abs() > 0.035 {
            let y = panel.y.at((a.max(b) - 0.035).max(0.5 * (a + b)));
            panel.add(Text::new(panel.x.at(0.012), y, &layer.name, Anchor::Left));
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn shanks_are_never_averaged_together() {
        let positions_um = array![[250.0, 0.0], [0.0, 20.0], [32.0, 20.0], [0.0, 0.0], [282.0, 20.0]];
        let of = |shank| Section::new(positions_um.view(), &FigureOptions { shank, ..Default::default() });
        assert_eq!(of(None).unwrap().rows, [vec![3], vec![1, 2]]);
        assert_eq!(of(Some(1)).unwrap().rows, [vec![0], vec![4]]);
        assert!(of(Some(2)).is_err());
    }

    #[test]
    fn nothing_is_drawn_across_a_gap_between_banks() {
        let depths_um = Array2::from_shape_fn((12, 1), |(i, _)| 20.0 * i as f64 + if i < 6 { 0.0 } else { 900.0 });
        let section = Section::new(depths_um.view(), &FigureOptions::default()).unwrap();
        let rows = section.gather(depths_um.view());
        assert_eq!(section.depths_um[5..9], [100.0, 120.0, 1000.0, 1020.0]);
        assert_eq!(rows.iter().map(|value| value.is_nan()).collect::<Vec<_>>()[5..9], [false, true, true, false]);
    }
}
