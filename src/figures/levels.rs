//! LFP traces over a panel.

use ndarray::{Array1, Array2, Axis as Along};

use super::numbers::number;
use super::palette::{Colour, INK};
use super::scene::{Anchor, Line, Panel, Stack, Text, quantile, single, usual_limit};
use crate::domain::range;

/// LFP traces in µV, each with its median at its own level of a panel, and positive upward.
pub struct Levels {
    pub times_ms: Vec<f64>,
    /// (trace, column).
    pub lfp: Array2<f64>,
    pub levels: Vec<f64>,
}

impl Levels {
    /// Draws the traces that have a `colour`, scaled by those that are `INK` to reach `reach` levels, and a scale bar.
    pub fn add_to(&self, panel: &mut Panel, reach: f64, colour: impl Fn(usize) -> Colour) {
        let medians: Array1<f64> = self.lfp.outer_iter().map(|row| quantile(row.iter().copied(), 0.5)).collect();
        let mut colours: Vec<Colour> = (0..self.levels.len()).map(&colour).collect();
        let of = |wanted| (0..self.levels.len()).filter(|&trace| colour(trace) == wanted).collect::<Vec<_>>();
        let swing = usual_limit((&self.lfp - &medians.view().insert_axis(Along(1))).select(Along(0), &of(INK)).view());
        let height = panel.y.range[1] - panel.y.range[0];
        let gain = reach * height / self.levels.len().max(6) as f64 / swing;
        colours.sort_unstable();
        colours.dedup();
        for colour in colours {
            let baselines = of(colour).into_iter().map(|trace| self.levels[trace] - gain * medians[trace]).collect();
            let values = single(self.lfp.select(Along(0), &of(colour)).view());
            panel.add(Stack { x: self.times_ms.clone(), baselines, gain, values, colour });
        }
        // The axis grows to hold the traces, within reason, and then by a strip for the scale bar.
        let share = |((trace, _), value): ((usize, usize), &f64)| {
            (self.levels[trace] + gain * (value - medians[trace]) - panel.y.range[0]) / height
        };
        let [low, high] = range(self.lfp.indexed_iter().map(share).chain([0.0, 1.0]));
        panel.y.range = [low.max(-0.08) - 0.07, high.min(1.08) + 0.01].map(|share| panel.y.at(share));
        add_scale_bar(panel, 0.06 * height / gain, gain);
    }
}

/// A round number of µV, up to `most_uv`, at the bottom right.
fn add_scale_bar(panel: &mut Panel, most_uv: f64, gain: f64) {
    let decade = 10f64.powf(most_uv.log10().floor());
    let bar_uv = [5.0, 2.0].into_iter().find(|step| step * decade <= most_uv).unwrap_or(1.0) * decade;
    let (x, middle) = (panel.x.at(0.985), panel.y.at(0.035));
    panel.add(Line { width: 2.5, ..Line::new([x; 2], [-0.5, 0.5].map(|end| middle + end * gain * bar_uv), INK) });
    let text = if bar_uv < 1e3 { format!("{} µV", number(bar_uv)) } else { format!("{} mV", number(1e-3 * bar_uv)) };
    panel.add(Text::new(panel.x.at(0.972), middle, format!("LFP {text}"), Anchor::Right));
}
