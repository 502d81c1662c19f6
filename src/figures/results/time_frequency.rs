//! Arrays by position, frequency and time: their mean over depth, and one frequency by depth.

use ndarray::{Array2, ArrayView2, Axis as Along, s};

use crate::domain::{Error, Layer, Result, Traces, range};
use crate::figures::FigureOptions;
use crate::figures::numbers::rounded;
use crate::figures::palette::{GREY, INK, SEQUENTIAL, WHITE};
use crate::figures::scene::{Area, Axis, Image, Line, Panel, Scale, outer_edges};
use crate::figures::section::{Section, add_layers};
use crate::figures::window::Window;
use crate::jobs::Catalog;

pub const EDGE_NOTE: &str = "Shaded times are within a wavelet's reach of a trial's end";

/// The axes of a job's arrays, as far as they are shown.
pub struct Volume {
    pub section: Section,
    pub layers: Vec<Layer>,
    pub window: Window,
    pub frequencies_hz: Vec<f64>,
    /// (frequency, column): above zero within a wavelet's reach of an end.
    edge: Array2<f64>,
}

impl Volume {
    pub fn new(
        catalog: &dyn Catalog,
        id: &str,
        section: Section,
        layers: Vec<Layer>,
        options: &FigureOptions,
    ) -> Result<Self> {
        let times_ms = catalog.list(id, "times_ms")?;
        let window = Window::over(&times_ms, options.window_ms()?.or(Some([f64::MIN, f64::MAX])))?;
        let edge = window.read(&*catalog.traces(id, "edge")?, 0..1)?;
        Ok(Self { section, layers, window, frequencies_hz: catalog.list(id, "frequencies_hz")?, edge })
    }

    /// (frequency, column): the maps of the positions that are shown, joined by `join`.
    pub fn over_depth(&self, array: &dyn Traces, join: impl Fn(f64, f64) -> f64) -> Result<Array2<f64>> {
        let mut joined = Array2::zeros(self.edge.dim());
        for position in self.section.positions() {
            joined.zip_mut_with(&self.window.read(array, position..position + 1)?, |all, own| *all = join(*all, *own));
        }
        Ok(joined)
    }

    pub fn mean(&self, array: &dyn Traces) -> Result<Array2<f64>> {
        Ok(self.over_depth(array, |sum, value| sum + value)? / self.section.positions().len() as f64)
    }

    /// (row of the section, column), at one of the frequencies.
    pub fn at(&self, array: &dyn Traces, frequency: usize) -> Result<Array2<f64>> {
        let mut values = Array2::zeros((array.shape()[0], self.edge.ncols()));
        for position in self.section.rows.concat() {
            values.row_mut(position).assign(&self.window.read(array, position..position + 1)?.row(frequency));
        }
        Ok(self.section.gather(values.view()))
    }

    /// A map by frequency, or one by depth at a frequency, with NaN near the ends unless that is all of it.
    pub fn clear(&self, map: ArrayView2<f64>, frequency: Option<usize>) -> Array2<f64> {
        let edge = frequency.map_or(self.edge.view(), |row| self.edge.slice(s![row..=row, ..]));
        if edge.iter().all(|&near| near > 0.0) {
            map.to_owned()
        } else {
            &map + &edge.mapv(|near| if near > 0.0 { f64::NAN } else { 0.0 })
        }
    }

    /// The one nearest to that of the options, or else to `usual_hz`.
    pub fn frequency(&self, options: &FigureOptions, usual_hz: f64) -> Result<usize> {
        let ([low_hz, high_hz], hz) = (outer_edges(&self.frequencies_hz), options.frequency_hz.unwrap_or(usual_hz));
        if !(low_hz..=high_hz).contains(&hz) {
            let [first_hz, last_hz] = range(self.frequencies_hz.iter().copied());
            return Err(Error::invalid(format!(
                "frequency_hz is {hz}; give a frequency from {first_hz} to {last_hz} Hz"
            )));
        }
        Ok(self.frequencies_hz.windows(2).take_while(|pair| pair[0].midpoint(pair[1]) < hz).count())
    }

    /// The frequency at which a map is greatest, away from the ends.
    pub fn peak_hz(&self, map: ArrayView2<f64>) -> f64 {
        let tops = self.clear(map, None).fold_axis(Along(1), f64::MIN, |top, value| top.max(*value));
        self.frequencies_hz[(0..tops.len()).max_by(|&a, &b| tops[a].total_cmp(&tops[b])).unwrap_or(0)]
    }

    /// Logarithmic if the steps between the frequencies grow.
    fn frequency_axis(&self) -> Axis {
        let (all_hz, [low_hz, high_hz]) = (&self.frequencies_hz, outer_edges(&self.frequencies_hz));
        let log = all_hz.len() > 2 && low_hz > 0.0 && high_hz - all_hz[all_hz.len() - 1] > 1.5 * (all_hz[0] - low_hz);
        Axis { log, ..Axis::new("Frequency (Hz)", [low_hz, high_hz]) }
    }

    /// With a line at the frequency that is drawn by depth.
    pub fn by_frequency(&self, name: &str, map: ArrayView2<f64>, scale: Scale, frequency: usize) -> Panel {
        let [from_um, to_um] = range(self.section.positions().into_iter().filter_map(|position| {
            Some(self.section.depths_um[self.section.rows.iter().position(|row| row.contains(&position))?])
        }));
        let depths =
            if from_um == to_um { format!("at {from_um:.0}") } else { format!("mean over {from_um:.0} to {to_um:.0}") };
        let colour = if scale.colours == SEQUENTIAL { WHITE } else { INK };
        let mut panel = Panel {
            scale: Some(scale),
            ..Panel::new(format!("{name}, {depths} µm").replace('-', "−"), self.window.axis(), self.frequency_axis())
        };
        panel.add(Image::new(self.window.times_ms.clone(), self.frequencies_hz.clone(), map, true));
        let [low_hz, high_hz] = panel.y.range;
        let rows = (0..self.frequencies_hz.len()).map(|row| (self.frequencies_hz[row], row));
        let levels: Vec<_> =
            [(low_hz, 0)].into_iter().chain(rows).chain([(high_hz, self.frequencies_hz.len() - 1)]).collect();
        self.shade_ends(&mut panel, &levels);
        panel.add(Line::guide(panel.x.range, [self.frequencies_hz[frequency]; 2], colour));
        panel
    }

    pub fn by_depth(
        &self,
        name: &str,
        map: ArrayView2<f64>,
        scale: Scale,
        frequency: usize,
        names_layers: bool,
    ) -> Panel {
        let title = format!("{name} at {} Hz", rounded(self.frequencies_hz[frequency]));
        let mut panel = Panel { scale: Some(scale), ..Panel::new(title, self.window.axis(), self.section.axis()) };
        panel.add(Image::new(self.window.times_ms.clone(), self.section.depths_um.clone(), map, true));
        let levels = panel.y.range.map(|depth_um| (depth_um, frequency));
        self.shade_ends(&mut panel, &levels);
        add_layers(&mut panel, &self.layers, names_layers);
        panel
    }

    /// `levels` are heights on the panel from its bottom to its top, each with its row of the frequencies.
    fn shade_ends(&self, panel: &mut Panel, levels: &[(f64, usize)]) {
        let (times_ms, ends_ms @ [first_ms, last_ms]) = (&self.window.times_ms, panel.x.range);
        let between = |column: usize| match column {
            0 => first_ms,
            _ => times_ms.get(column).map_or(last_ms, |time_ms| time_ms.midpoint(times_ms[column - 1])),
        };
        let clear_ms = |row: usize| {
            let clear: Vec<usize> = (0..times_ms.len()).filter(|&column| self.edge[[row, column]] == 0.0).collect();
            clear.first().zip(clear.last()).map_or([last_ms; 2], |(&first, &last)| [between(first), between(last + 1)])
        };
        let y: Vec<f64> = levels.iter().map(|level| level.0).collect();
        for (side, end_ms) in ends_ms.into_iter().enumerate() {
            let x: Vec<f64> = levels.iter().map(|level| clear_ms(level.1)[side]).collect();
            if x.iter().any(|&time_ms| time_ms != end_ms) {
                let corners = ([&x[..], &[end_ms; 2]].concat(), [&y[..], &[y[y.len() - 1], y[0]]].concat());
                for colour in [GREY, WHITE, GREY] {
                    panel.add(Area { x: corners.0.clone(), y: corners.1.clone(), colour });
                }
            }
        }
    }
}
