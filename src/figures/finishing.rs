//! What any figure takes once it is drawn: stimulus lines, zooms, a title and a name.

use super::options::FigureOptions;
use super::palette::INK;
use super::scene::{Figure, Line, Panel};
use crate::domain::{Error, Result, parse_window};

const MAX_STIMULI: usize = 100;
const NAME_LETTERS: usize = 60;

impl Figure {
    /// `owner` is the name of its recording, and `kind` what the figure is of unless it has named itself.
    pub(super) fn finish(mut self, options: &FigureOptions, owner: Option<&str>, kind: &str) -> Result<Self> {
        let stimuli_ms = options.stimulus_ms.as_deref().map(stimuli_ms).transpose()?;
        for zoom in options.zoom.iter().flat_map(|zooms| zooms.split(';')) {
            self.zoom(zoom)?;
        }
        self.panels().filter(|panel| panel.x.extent.is_some()).for_each(|panel| mark(panel, stimuli_ms.as_deref()));
        let own = if self.name.is_empty() { kind } else { &self.name };
        self.name =
            owner.into_iter().chain([own]).map(slug).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-");
        let figure = self.only(options.panel)?;
        Ok(options.title.iter().fold(figure, |figure, title| figure.titled(title.trim().into())))
    }

    fn zoom(&mut self, zoom: &str) -> Result<()> {
        let refusal = || {
            Error::invalid(format!(
                "zoom has {zoom:?}; give a panel of the figure, x or y, and ends on that axis, as in 0.x:10,40"
            ))
        };
        let ((number, side), ends) =
            zoom.split_once(':').and_then(|(axis, ends)| Some((axis.split_once('.')?, ends))).ok_or_else(refusal)?;
        let (panel, [low, high]) =
            (number.parse().ok().and_then(|number| self.panels().nth(number)), parse_window("zoom", ends)?);
        let axis = match (panel, side) {
            (Some(panel), "x") => &mut panel.x,
            (Some(panel), "y") => &mut panel.y,
            _ => return Err(refusal()),
        };
        let size = low.abs().max(high.abs());
        if !(1e-30..1e30).contains(&size) || high - low < 1e-9 * size || (axis.log && low < 1e-30) {
            return Err(refusal());
        }
        axis.range = if axis.range[0] < axis.range[1] { [low, high] } else { [high, low] };
        Ok(())
    }
}

fn stimuli_ms(text: &str) -> Result<Vec<f64>> {
    let time_ms = |word: &str| word.trim().parse().ok().filter(|time_ms: &f64| time_ms.is_finite());
    let times_ms = if text == "none" { Some(Vec::new()) } else { text.split(',').map(time_ms).collect() };
    times_ms.filter(|times_ms: &Vec<f64>| times_ms.len() <= MAX_STIMULI).ok_or_else(|| {
        Error::invalid(format!("stimulus_ms is {text:?}; give up to {MAX_STIMULI} times with commas between, or none"))
    })
}

fn mark(panel: &mut Panel, stimuli_ms: Option<&[f64]>) {
    let (usual, [first_ms, last_ms]) = (if panel.x.has_stimulus { &[0.0][..] } else { &[] }, panel.x.range);
    for &time_ms in stimuli_ms.unwrap_or(usual).iter().filter(|time_ms| (first_ms..last_ms).contains(time_ms)) {
        panel.add(Line { width: 1.0, ..Line::new([time_ms; 2], panel.y.range, INK) });
    }
}

/// Its letters, digits and underscores, with a hyphen for each run of anything else.
fn slug(text: &str) -> String {
    let words: Vec<_> =
        text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty()).collect();
    words.join("-").chars().take(NAME_LETTERS).collect()
}
