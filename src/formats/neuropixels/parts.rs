//! Every Neuropixels probe by its part number. The figures are those of imec's probe table.

use crate::domain::{Error, Position, Probe, ProbeSpec, Result, list_some};
use crate::formats::refusal::quoted;

pub const SHANK_PITCH_UM: f64 = 250.0;
/// The rate of the AP band of 1.0, and of the only band of 2.0.
pub const FULL_RATE_HZ: f64 = 30_000.0;
pub const LF_RATE_HZ: f64 = 2500.0;

/// Rows of sites up a shank.
#[derive(Clone, Copy)]
pub struct Grid {
    pub columns: usize,
    pub rows: usize,
    column_pitch_um: f64,
    pub row_pitch_um: f64,
    /// From the shank's edge to the first site of even rows and of odd rows.
    margins_um: [f64; 2],
    shank_pitch_um: f64,
}

impl Grid {
    pub fn position_um(&self, shank: usize, column: usize, row: usize) -> Vec<f64> {
        let across =
            shank as f64 * self.shank_pitch_um + self.margins_um[row % 2] + column as f64 * self.column_pitch_um;
        vec![across, row as f64 * self.row_pitch_um]
    }

    /// Sites are numbered row by row from the tip.
    pub fn site_um(&self, shank: usize, site: usize) -> Vec<f64> {
        self.position_um(shank, site % self.columns, site / self.columns)
    }
}

/// How channels share converters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Generation {
    /// An AP band and an LF band, with gains that can be set.
    First,
    /// One full band.
    Second,
}

impl Generation {
    /// How many channels take turns at one converter.
    pub fn turns(self) -> usize {
        if self == Self::First { 12 } else { 16 }
    }

    /// On 1.0 an LF sample has a turn for each group, and an AP sample one more, in which the LF band is read.
    pub fn delay_ms(self, turn: usize, turns: usize, is_lf_band: bool) -> f64 {
        let (turns, rate_hz) = match (self, is_lf_band) {
            (Self::First, true) => (turns, LF_RATE_HZ),
            (Self::First, false) => (turns + 1, FULL_RATE_HZ),
            (Self::Second, _) => (turns, FULL_RATE_HZ),
        };
        1000.0 * turn as f64 / turns as f64 / rate_hz
    }
}

/// Probes that differ only in their packaging.
pub struct Part {
    /// The starts of their part numbers.
    numbers: &'static [&'static str],
    /// What SpikeGLX calls their type.
    pub kind: u32,
    pub generation: Generation,
    pub grid: Grid,
    /// The gain, where it cannot be set.
    pub gain: Option<f64>,
    /// The channel whose site is a reference electrode.
    pub reference: Option<usize>,
}

const fn grid(columns: usize, rows: usize, pitches_um: [f64; 2], margins_um: [f64; 2]) -> Grid {
    Grid {
        columns,
        rows,
        column_pitch_um: pitches_um[0],
        row_pitch_um: pitches_um[1],
        margins_um,
        shank_pitch_um: SHANK_PITCH_UM,
    }
}

const fn first(numbers: &'static [&'static str], kind: u32, grid: Grid, reference: Option<usize>) -> Part {
    Part { numbers, kind, generation: Generation::First, grid, gain: None, reference }
}

const fn second(numbers: &'static [&'static str], kind: u32, gain: f64, reference: Option<usize>) -> Part {
    let grid = grid(2, 640, [32.0, 15.0], [27.0, 27.0]);
    Part { numbers, kind, generation: Generation::Second, grid, gain: Some(gain), reference }
}

/// The type of the passive probes, whose channels take their turns in no regular order.
const PASSIVE: u32 = 1200;

/// The first match holds, so a type alone stands for the first part that has it.
static PARTS: &[Part] = &[
    first(&["NP1000", "NP1001", "NP1010", "NP1011", "NP1012", "NP1013", "NP1014", "PRB_1_"], 0, STAGGERED, Some(191)),
    first(&["NP1015", "NP1016", "NP1017"], 0, grid(2, 480, [32.0, 20.0], [27.0, 27.0]), Some(191)),
    first(&["NP1020", "NP1021"], 1020, grid(2, 1248, [87.0, 20.0], [27.0, 11.0]), Some(191)),
    first(&["NP1022"], 1020, grid(2, 1248, [103.0, 20.0], [11.0, 11.0]), Some(191)),
    first(&["NP1030", "NP1031"], 1030, grid(2, 2208, [87.0, 20.0], [27.0, 11.0]), Some(191)),
    first(&["NP1032", "NP1033", "NP104", "NP105"], 1030, grid(2, 2208, [103.0, 20.0], [11.0, 11.0]), Some(191)),
    first(&["NP1100"], 1100, grid(8, 48, [6.0, 6.0], [14.0, 14.0]), None),
    first(&["NP1110"], 1110, grid(8, 768, [6.0, 6.0], [15.5, 15.5]), None),
    first(&["NP1120"], 1120, grid(2, 192, [4.5, 4.5], [6.75, 6.75]), None),
    first(&["NP1121"], 1121, grid(1, 384, [0.0, 3.0], [6.25, 6.25]), None),
    first(&["NP1122"], 1122, grid(16, 24, [3.0, 3.0], [12.5, 12.5]), None),
    first(&["NP1123"], 1123, grid(12, 32, [4.5, 4.5], [10.25, 10.25]), None),
    first(&["NP1200", "NP1210"], PASSIVE, grid(2, 64, [32.0, 31.0], [56.5, 36.5]), None),
    first(&["NP3000"], PASSIVE, grid(1, 128, [0.0, 15.0], [59.0, 59.0]), None),
    first(&["NP1300"], 1300, grid(2, 480, [48.0, 20.0], [11.0, 11.0]), Some(191)),
    first(&["NP1400"], 1400, grid(2, 480, [48.0, 20.0], [11.0, 11.0]), Some(191)),
    second(&["NP2000", "PRB2_1"], 21, 80.0, Some(127)),
    second(&["NP2010", "PRB2_4"], 24, 80.0, Some(127)),
    second(&["NP2003", "NP2004", "NP2005"], 2003, 100.0, None),
    Part { grid: grid(2, 640, [32.0, 15.0], [27.0, 11.0]), ..second(&["NP2006"], 2003, 100.0, None) },
    second(&["NP2013", "NP2014"], 2013, 100.0, None),
    second(&["NP2020", "NP2021"], 2020, 100.0, None),
    Part {
        grid: Grid { shank_pitch_um: 2141.45, ..grid(2, 640, [20.0, 15.0], [27.0, 11.0]) },
        ..second(&["NP2022"], 2020, 100.0, None)
    },
    Part { grid: grid(2, 640, [48.0, 15.0], [11.0, 11.0]), ..second(&["NP2300"], 2300, 100.0, None) },
    second(&["NP3010", "NP301"], 3010, 100.0, None),
    second(&["NP3020", "NP302"], 3020, 100.0, None),
];

const STAGGERED: Grid = grid(2, 480, [32.0, 20.0], [27.0, 11.0]);

/// Each built-in layout, with its part. It has the lowest sites, which a probe records unless it is told otherwise.
const LAYOUTS: [(&str, &str); 3] =
    [("neuropixels-1.0", "NP1000"), ("neuropixels-2.0", "NP2003"), ("neuropixels-ultra", "NP1100")];
const LAYOUT_CHANNELS: usize = 384;
/// A probe from an .imro file is named by its part number and this.
pub const IMRO_SUFFIX: &str = " from .imro";

impl Part {
    pub fn numbered(number: &str) -> Option<&'static Self> {
        PARTS.iter().find(|part| part.numbers.iter().any(|start| number.trim().starts_with(start)))
    }

    pub fn of_kind(kind: u32) -> Option<&'static Self> {
        PARTS.iter().find(|part| part.kind == kind)
    }

    pub fn number(&self) -> &'static str {
        self.numbers[0]
    }

    pub fn is_ultra(&self) -> bool {
        (1100..PASSIVE).contains(&self.kind)
    }

    /// The other parts that have its type.
    pub fn of_its_kind(&self) -> impl Iterator<Item = &'static Self> {
        PARTS.iter().filter(|part| part.kind == self.kind && part.numbers != self.numbers)
    }

    pub fn with_sites(columns: usize, rows: usize) -> Option<&'static Self> {
        PARTS.iter().find(|part| (part.grid.columns, part.grid.rows) == (columns, rows))
    }

    /// The part of a probe whose channel i is the part's channel i: a built-in layout, or a whole .imro table.
    pub fn of_probe(probe: &Probe) -> Option<&'static Self> {
        if probe.channels() != LAYOUT_CHANNELS {
            return None;
        }
        let has_lowest_sites = |part: &&Self| {
            let mut positions = probe.positions_um().into_outer_iter().enumerate();
            positions.all(|(site, position_um)| position_um.iter().eq(&part.grid.site_um(0, site)))
        };
        let mut layouts = LAYOUTS.iter().filter_map(|(_, number)| Self::numbered(number));
        layouts.find(has_lowest_sites).or_else(|| Self::numbered(probe.spec().name?.strip_suffix(IMRO_SUFFIX)?))
    }

    /// How long after the nominal time a channel is sampled, if the order of the turns is regular.
    pub fn delay_ms(&self, channel: usize, is_lf_band: bool) -> Option<f64> {
        let turns = self.generation.turns();
        (self.kind != PASSIVE).then(|| self.generation.delay_ms(channel % (2 * turns) / 2, turns, is_lf_band))
    }
}

pub fn layout(name: &str) -> Result<ProbeSpec> {
    let found = LAYOUTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let Some((name, part)) = found.and_then(|(name, number)| Some((name, Part::numbered(number)?))) else {
        let known = list_some(LAYOUTS.iter().map(|(known, _)| known));
        return Err(Error::invalid(format!("layout is {}; give one of {known}", quoted(name))));
    };
    let positions_um = (0..LAYOUT_CHANNELS).map(|site| Position::Coordinates(part.grid.site_um(0, site))).collect();
    Ok(ProbeSpec { positions_um, name: Some((*name).into()), ..ProbeSpec::default() })
}
