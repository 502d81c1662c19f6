//! Where the sites of Neuropixels probes are, and when each is sampled. The figures are those of imec's probe table.

use super::refusal::quoted;
use super::source::Source;
use crate::domain::{Error, Position, ProbeSpec, Result, list_some};

const CHANNELS: usize = 384;
const SHANK_PITCH_UM: f64 = 250.0;
/// The rate of the AP band of 1.0, and of the only band of 2.0.
const FULL_RATE_HZ: f64 = 30_000.0;
pub const LF_RATE_HZ: f64 = 2500.0;

/// Rows of sites up a shank.
#[derive(Clone, Copy)]
pub struct Grid {
    columns: usize,
    column_pitch_um: f64,
    row_pitch_um: f64,
    /// From the shank's edge to the first site of even rows and of odd rows.
    margins_um: [f64; 2],
}

const fn grid(columns: usize, column_pitch_um: f64, row_pitch_um: f64, margins_um: [f64; 2]) -> Grid {
    Grid { columns, column_pitch_um, row_pitch_um, margins_um }
}

pub const STAGGERED: Grid = grid(2, 32.0, 20.0, [27.0, 11.0]);
pub const VERSION_2: Grid = grid(2, 32.0, 15.0, [27.0, 27.0]);
const ULTRA: Grid = grid(8, 6.0, 6.0, [14.0, 14.0]);

/// By the start of the part number. The first match holds.
const PARTS: &[(&[&str], Grid)] = &[
    (&["NP1015", "NP1016", "NP1017"], grid(2, 32.0, 20.0, [27.0, 27.0])),
    (&["PRB_1_", "NP100", "NP101"], STAGGERED),
    (&["NP1020", "NP1021", "NP1030", "NP1031"], grid(2, 87.0, 20.0, [27.0, 11.0])),
    (&["NP1022", "NP1032", "NP1033"], grid(2, 103.0, 20.0, [11.0, 11.0])),
    (&["NP1100"], ULTRA),
    (&["NP1300"], grid(2, 48.0, 20.0, [11.0, 11.0])),
    (&["NP2006"], grid(2, 32.0, 15.0, [27.0, 11.0])),
    (&["PRB2_", "NP20"], VERSION_2),
];

/// Each built-in layout: the lowest sites, which a probe records unless it is told otherwise.
const LAYOUTS: &[(&str, Grid)] =
    &[("neuropixels-1.0", STAGGERED), ("neuropixels-2.0", VERSION_2), ("neuropixels-ultra", ULTRA)];

impl Grid {
    pub fn of_part(part_number: &str) -> Option<Self> {
        PARTS.iter().find(|(starts, _)| starts.iter().any(|start| part_number.starts_with(start))).map(|part| part.1)
    }

    pub fn position_um(&self, shank: usize, column: usize, row: usize) -> Vec<f64> {
        let across = shank as f64 * SHANK_PITCH_UM + self.margins_um[row % 2] + column as f64 * self.column_pitch_um;
        vec![across, row as f64 * self.row_pitch_um]
    }

    /// Sites are numbered row by row from the tip.
    pub fn site_um(&self, shank: usize, site: usize) -> Vec<f64> {
        self.position_um(shank, site % self.columns, site / self.columns)
    }
}

pub fn layout(name: &str) -> Result<ProbeSpec> {
    let Some((name, grid)) = LAYOUTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
        let known = list_some(LAYOUTS.iter().map(|(known, _)| known));
        return Err(Error::invalid(format!("layout is {}; give one of {known}", quoted(name))));
    };
    let positions_um = (0..CHANNELS).map(|site| Position::Coordinates(grid.site_um(0, site))).collect();
    Ok(ProbeSpec { positions_um, name: Some((*name).into()), ..ProbeSpec::default() })
}

/// How channels share converters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Generation {
    /// An AP band and an LF band.
    First,
    /// One full band.
    Second,
}

impl Generation {
    /// A channel's turn at its converter, and how many turns there are.
    pub fn turn(self, channel: usize) -> (usize, usize) {
        let turns = if self == Self::First { 12 } else { 16 };
        (channel % (2 * turns) / 2, turns)
    }

    /// On 1.0 an LF sample has a turn for each group, and an AP sample one more, in which the LF band is read.
    pub fn delay_ms(self, (turn, turns): (usize, usize), is_lf_band: bool) -> f64 {
        let (turns, rate_hz) = match (self, is_lf_band) {
            (Self::First, true) => (turns, LF_RATE_HZ),
            (Self::First, false) => (turns + 1, FULL_RATE_HZ),
            (Self::Second, _) => (turns, FULL_RATE_HZ),
        };
        1000.0 * turn as f64 / turns as f64 / rate_hz
    }
}

/// For a stream at the rate of spikes.
pub fn take_full_band(source: &mut Source, generation: Option<Generation>) {
    if generation == Some(Generation::First) {
        let detail = "this is the AP band of Neuropixels 1.0, which is usually high-passed at 300 Hz; send its LF band";
        source.notes.warn("ap_band", detail);
    } else {
        source.lfp_rate_hz = Some(LF_RATE_HZ);
    }
}

pub fn warn_of_unknown_delays(source: &mut Source) {
    source.notes.warn("delays_unknown", "the sampling delays of this probe are not known, so they were not corrected");
}
