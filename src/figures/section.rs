//! One shank as the rows of a plot by depth.

use ndarray::{Array2, ArrayView2};

use super::options::FigureOptions;
use super::palette::{GREY, INK, SEQUENTIAL, WHITE};
use super::scene::{Anchor, Axis, Image, Line, Panel, Scale, Text, outer_edges, usual_limit};
use super::window::Window;
use crate::domain::{Code, Error, LFP_UNIT, Layer, Recording, Result, Shank, Traces};

/// What the colours of an image stand for.
#[derive(Clone, Copy)]
pub struct Colours {
    pub label: &'static str,
    /// The low end and the high end. Without them the scale rises from zero.
    pub ends: Option<[&'static str; 2]>,
}

impl Colours {
    pub fn scale(self, limit: f64) -> Scale {
        self.ends.map_or_else(|| Scale::sequential(self.label, limit), |ends| Scale::diverging(self.label, limit, ends))
    }
}

pub const FROM_ANCHOR: &str = "Position from the anchor (µm)";
pub const CSD: Colours = Colours { label: "CSD (µA/mm³)", ends: Some(["sink", "source"]) };
pub const LFP: Colours = Colours { label: "LFP (µV)", ends: Some(["negative", "positive"]) };

/// The name of a signal in this unit, and its colours.
pub fn signal_in(unit: &str) -> (&'static str, Colours) {
    if unit == LFP_UNIT { ("LFP", LFP) } else { ("CSD", CSD) }
}

/// The rows of a shank, with its gaps left blank.
pub struct Section {
    pub shank: Shank,
    /// Ascending.
    pub depths_um: Vec<f64>,
    /// The positions of each row. The rows that border a gap have none.
    pub rows: Vec<Vec<usize>>,
    /// From the bottom of the plot.
    range_um: [f64; 2],
    extent_um: [f64; 2],
    downward: bool,
}

impl Section {
    /// Of the shank that the options name, or else the first.
    pub fn new(positions_um: ArrayView2<f64>, options: &FigureOptions) -> Result<Self> {
        Self::of(Shank::new(positions_um, options.shank.unwrap_or(0))?, positions_um.ncols(), None, options)
    }

    /// Of the shank that the options name, or else the one nearest to a position.
    pub fn near(positions_um: ArrayView2<f64>, position_um: &[f64], options: &FigureOptions) -> Result<Self> {
        let is_alike = position_um.len() == positions_um.ncols();
        let nearest =
            is_alike.then(|| Shank::new(positions_um, 0)).transpose()?.map(|shank| shank.number_at(position_um.into()));
        Self::new(positions_um, &FigureOptions { shank: options.shank.or(nearest), ..options.clone() })
    }

    /// The positions at the depths that are shown, or if none is there those beside them.
    pub fn positions(&self) -> Vec<usize> {
        let [low_um, high_um] = crate::domain::range(self.range_um);
        let inside =
            self.rows.iter().zip(&self.depths_um).filter(|(_, depth_um)| (low_um..=high_um).contains(*depth_um));
        let positions: Vec<usize> = inside.flat_map(|(row, _)| row.iter().copied()).collect();
        if positions.is_empty() { self.rows.concat() } else { positions }
    }

    /// For the end of a title: which shank it is, if there are several.
    pub fn aside(&self) -> String {
        self.name().map_or(String::new(), |name| format!("; {name} of {}", self.shank.count()))
    }

    /// With the rows of `depth_um` or else of `usual_um`, and one more at each end for the colours to run to.
    pub fn of(shank: Shank, coordinates: usize, usual_um: Option<[f64; 2]>, options: &FigureOptions) -> Result<Self> {
        let (mut depths_um, mut rows, step_um) = (shank.depths_um.clone(), shank.rows.clone(), shank.step_um());
        for row in shank.gaps().into_iter().rev() {
            depths_um.splice(row..row, [shank.depths_um[row - 1] + step_um, shank.depths_um[row] - step_um]);
            rows.splice(row..row, [Vec::new(), Vec::new()]);
        }
        let extent_um @ [first_um, last_um] = outer_edges(&depths_um);
        let [low_um, high_um] =
            options.depth_um()?.or(usual_um).map_or(extent_um, |[low, high]| [low.max(first_um), high.min(last_um)]);
        if high_um - low_um < 1e-3 {
            let detail = format!(
                "depth_um holds none of shank {}; give depths from {first_um:.0} to {last_um:.0} µm",
                shank.number
            );
            return Err(Error::new(Code::EmptySelection, detail));
        }
        let first = depths_um.partition_point(|&depth_um| depth_um < low_um).saturating_sub(1);
        let end = depths_um.len().min(depths_um.partition_point(|&depth_um| depth_um <= high_um) + 1);
        let downward = options.is_downward(coordinates);
        let range_um = if downward { [high_um, low_um] } else { [low_um, high_um] };
        Ok(Self {
            shank,
            depths_um: depths_um[first..end].into(),
            rows: rows[first..end].into(),
            range_um,
            extent_um,
            downward,
        })
    }

    /// The mean over each row of (position, anything).
    pub fn gather(&self, values: ArrayView2<f64>) -> Array2<f64> {
        Shank::means(&self.rows, values)
    }

    /// (row, column): an array of (position, time) as a window shows it.
    pub fn image(&self, window: &Window, array: &dyn Traces) -> Result<Array2<f64>> {
        Ok(self.gather(window.read(array, 0..1)?.view()))
    }

    /// An image of (row, time) with its scale out to `limit` or else to what it holds.
    pub fn panel(
        &self,
        title: impl Into<String>,
        window: &Window,
        image: ArrayView2<f64>,
        colours: Colours,
        limit: Option<f64>,
    ) -> Panel {
        let mut panel = Panel::new(title, window.axis(), self.axis());
        panel.scale = Some(colours.scale(limit.unwrap_or_else(|| usual_limit(image))));
        panel.add(Image::new(window.times_ms.clone(), self.depths_um.clone(), image, true));
        panel
    }

    pub fn axis(&self) -> Axis {
        let label = match (self.shank.is_oblique(), self.downward) {
            (true, true) => "Depth along the track (µm)",
            (true, false) => "Position along the track (µm)",
            (false, downward) => depth_label(downward),
        };
        Axis { extent: Some(self.extent_um), slope: self.shank.slope(), ..Axis::new(label, self.range_um) }
    }

    /// For a title: which shank it is, if there are several.
    pub fn name(&self) -> Option<String> {
        (self.shank.count() > 1).then(|| format!("shank {}", self.shank.number))
    }

    /// The layers or regions that the recording has now, or if it is gone those that a job `stored` for its positions.
    pub fn layers(
        &self,
        recording: Option<&Recording>,
        positions_um: ArrayView2<f64>,
        stored: &[Option<String>],
    ) -> Vec<Layer> {
        match recording.map(|recording| &recording.probe) {
            Some(probe) if probe.layers().is_empty() => self.layers_named(&probe.layers_at(positions_um)),
            Some(probe) => in_depths(probe.layers(), self.shank.slope()),
            None => self.layers_named(stored),
        }
    }

    /// The layers that the positions' names make, with each boundary halfway between two rows.
    fn layers_named(&self, names: &[Option<String>]) -> Vec<Layer> {
        let ends = outer_edges(&self.depths_um);
        let middles = self.depths_um.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
        let edges: Vec<f64> = [ends[0]].into_iter().chain(middles).chain([ends[1]]).collect();
        let mut layers: Vec<Layer> = Vec::new();
        for (row, edges) in self.rows.iter().zip(edges.windows(2)) {
            match (row.first().and_then(|&position| names.get(position)?.as_ref()), layers.last_mut()) {
                (Some(name), Some(last)) if last.name == *name && last.to_um == edges[0] => last.to_um = edges[1],
                (Some(name), _) => layers.push(Layer { name: name.clone(), from_um: edges[0], to_um: edges[1] }),
                (None, _) => {}
            }
        }
        layers
    }
}

/// Layers are stretches of the last coordinate, which moves by `slope` for each µm of depth.
pub fn in_depths(layers: &[Layer], slope: Option<f64>) -> Vec<Layer> {
    layers.iter().filter_map(|layer| Some(layer.stretched(1.0 / slope?))).collect()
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

/// Around the cells that are mostly 1, and those that are mostly −1.
pub fn outline(shares: ArrayView2<f64>, x: &[f64], y: &[f64]) -> Line {
    let inside = shares.mapv(|share| if share.is_nan() { 0.0 } else { share.round() });
    Line { colour: INK, width: 1.2, ..borders(inside.view(), x, y) }
}

/// The sides of cells whose neighbour has another label.
pub fn borders(labels: ArrayView2<f64>, x: &[f64], y: &[f64]) -> Line {
    let edge = |centres: &[f64], place: usize| match place {
        0 => outer_edges(centres)[0],
        _ => centres.get(place).map_or(outer_edges(centres)[1], |centre| centre.midpoint(centres[place - 1])),
    };
    let mut line = Line { width: 0.7, ..Line::new([], [], GREY) };
    for ((row, column), label) in labels.indexed_iter() {
        for neighbour in [[row + 1, column], [row, column + 1]] {
            if labels.get(neighbour).is_some_and(|other| other != label) {
                line.x.extend([edge(x, neighbour[1]), edge(x, column + 1), f64::NAN]);
                line.y.extend([edge(y, neighbour[0]), edge(y, row + 1), f64::NAN]);
            }
        }
    }
    line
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
