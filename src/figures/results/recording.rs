//! What was read from a file: traces, and where the channels are.

use crate::domain::{Recording, Result, Selection, Shank, ranges};
use crate::figures::FigureOptions;
use crate::figures::levels::Levels;
use crate::figures::numbers::trials_shown;
use crate::figures::palette::{ALERT, INK, series};
use crate::figures::scene::{Axis, Figure, Panel, Points, Shape};
use crate::figures::section::{add_layers, depth_label};
use crate::figures::window::Window;

const MAX_TRACES: usize = 48;
const MAX_FLAGGED_TRACES: usize = 12;
const MAX_TICKS: usize = 24;

pub fn figure(recording: &Recording, options: &FigureOptions) -> Result<Figure> {
    let downward = options.is_downward(recording.probe.positions_um().ncols());
    Ok(Figure::row(vec![traces(recording, options, downward)?, probe_map(recording, downward)]))
}

fn traces(recording: &Recording, options: &FigureOptions, downward: bool) -> Result<Panel> {
    let (channels, depths_um, time) = (recording.probe.channels(), recording.probe.depths_um(), recording.time);
    let is_flagged = |channel: usize| recording.flagged_channels.contains(&channel);
    let mut by_depth: Vec<usize> = (0..channels).collect();
    let (positions_um, shanks) = (recording.probe.positions_um(), Shank::new(recording.probe.positions_um(), 0)?);
    let shanks: Vec<usize> = positions_um.outer_iter().map(|position_um| shanks.number_at(position_um)).collect();
    by_depth.sort_by(|&a, &b| shanks[a].cmp(&shanks[b]).then(depths_um[a].total_cmp(&depths_um[b])));
    let mut shown: Vec<usize> = by_depth.iter().copied().step_by(channels.div_ceil(MAX_TRACES)).collect();
    shown.extend(
        recording.flagged_channels.iter().step_by(recording.flagged_channels.len().div_ceil(MAX_FLAGGED_TRACES).max(1)),
    );
    shown.sort_unstable();
    shown.dedup();
    let (mut order, hidden): (Vec<usize>, Vec<usize>) =
        by_depth.into_iter().partition(|channel| shown.contains(channel));
    if downward {
        order.reverse();
    }

    let trial = options.trial(recording.trials())?;
    let window = Window::new(time.samples, |sample| time.time_ms(sample), options.window_ms()?)?;
    let selected = Selection { exclude_channels: hidden, ..Selection::default() }.apply(recording)?;
    let lfp = window.read(&selected, trial.map_or(0..recording.trials(), |trial| trial..trial + 1))?;
    let level = |channel: &usize| order.iter().position(|other| other == channel).unwrap_or(0) as f64;
    let ticks =
        order.iter().step_by(order.len().div_ceil(MAX_TICKS)).map(|channel| (level(channel), channel.to_string()));
    let label = if shown.len() < channels {
        format!("Channel ({} of {channels} shown)", shown.len())
    } else {
        "Channel".into()
    };
    let y = Axis::new(label, [-0.5, shown.len() as f64 - 0.5]).with_ticks(ticks);
    let title = format!("LFP{}", trials_shown(trial, recording.trials()));
    let mut panel = Panel { weight: 3.0, ..Panel::new(title, window.axis(), y) };
    let levels = Levels { times_ms: window.times_ms, lfp, levels: shown.iter().map(level).collect() };
    levels.add_to(&mut panel, 2.0, false, |trace| if is_flagged(shown[trace]) { ALERT } else { INK });
    Ok(panel)
}

fn probe_map(recording: &Recording, downward: bool) -> Panel {
    let (positions_um, depths_um) = (recording.probe.positions_um(), recording.probe.depths_um());
    let spans = ranges(positions_um);
    let across =
        (0..spans.len() - 1).max_by(|&a, &b| (spans[a][1] - spans[a][0]).total_cmp(&(spans[b][1] - spans[b][0])));
    let x = match across.map(|axis| spans[axis]) {
        Some([low, high]) => Axis::around("Across (µm)", [low - 20.0, high + 20.0]),
        None => Axis::new("", [-1.5, 0.5]).with_ticks([]),
    };
    let is_oblique = Shank::new(positions_um, 0).is_ok_and(|shank| shank.is_oblique());
    let label = if is_oblique { "Last coordinate (µm)" } else { depth_label(downward) };
    let mut y = Axis::around(label, depths_um.to_vec());
    if downward {
        y.range.reverse();
    }
    let mut panel = Panel::new("Probe", x, y);
    add_layers(&mut panel, recording.probe.layers(), true);
    let contact = |channel: usize| {
        let note = format!("channel {channel} at {:?} µm", positions_um.row(channel).to_vec());
        (across.map_or(0.0, |axis| positions_um[[channel, axis]]), depths_um[channel], note)
    };
    let size = if depths_um.len() > 100 { 4.0 } else { 8.0 };
    let sound = (0..depths_um.len()).filter(|channel| !recording.flagged_channels.contains(channel));
    panel.add(Points::new(sound.map(contact), series(0), size));
    if !recording.flagged_channels.is_empty() {
        let flagged = Points::new(recording.flagged_channels.iter().copied().map(contact), ALERT, size + 3.0);
        panel.add(Points { shape: Shape::Square, name: Some("flagged".into()), ..flagged });
    }
    panel
}
