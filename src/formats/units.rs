//! Spellings of units.

use crate::domain::{Error, Question, Result};
use crate::formats::refusal::quoted;

/// The spellings of each unit of one quantity, with its size in the unit that the service uses.
pub struct Units {
    choices: &'static str,
    sizes: &'static [(&'static [&'static str], f64)],
}

/// In µV.
pub const VOLTAGE: Units = Units {
    choices: "uV, mV or V",
    sizes: &[(&["uv", "microvolt"], 1.0), (&["mv", "millivolt"], 1e3), (&["v", "volt"], 1e6)],
};

/// In µm.
pub const LENGTH: Units = Units {
    choices: "um, mm or m",
    sizes: &[
        (&["um", "micron", "micrometer", "micrometre"], 1.0),
        (&["mm", "millimeter", "millimetre"], 1e3),
        (&["cm"], 1e4),
        (&["m", "meter", "metre"], 1e6),
    ],
};

/// In ms.
pub const TIME: Units = Units {
    choices: "s, ms or us",
    sizes: &[
        (&["us", "usec", "microsecond"], 1e-3),
        (&["ms", "msec", "millisecond"], 1.0),
        (&["s", "sec", "second"], 1e3),
    ],
};

pub fn time_unit_question() -> Question {
    Question::new("time_unit").among(["s", "ms", "us"])
}

impl Units {
    pub fn size(&self, spelling: &str) -> Option<f64> {
        let plain = spelling.trim().to_lowercase().replace(['µ', 'μ'], "u");
        let singular = plain.strip_suffix('s').filter(|stem| stem.len() > 2).unwrap_or(&plain);
        self.sizes.iter().find(|(names, _)| names.contains(&singular)).map(|(_, size)| *size)
    }

    /// The size of the unit that the argument or field `name` gives.
    pub fn named(&self, name: &str, spelling: &str) -> Result<f64> {
        self.size(spelling)
            .ok_or_else(|| Error::invalid(format!("{name} is {}; give {}", quoted(spelling), self.choices)))
    }

    pub fn given(&self, name: &str, spelling: Option<&str>) -> Result<Option<f64>> {
        spelling.map(|spelling| self.named(name, spelling)).transpose()
    }

    /// The size of the unit that a heading such as `time_ms` or `Depth (µm)` ends with.
    pub fn in_heading(&self, heading: &str) -> Option<f64> {
        self.size(words(heading).last()?)
    }
}

/// The words of a heading, in lower case.
pub fn words(heading: &str) -> Vec<String> {
    heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}
