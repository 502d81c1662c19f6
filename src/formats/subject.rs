//! The animal or person that was recorded, as NWB describes one.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::refusal::quoted;
use crate::domain::{Error, Result};

const MAX_FIELD_BYTES: usize = 200;
const SEXES: [&str; 4] = ["M", "F", "U", "O"];

/// The animal or person that was recorded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
pub struct Subject {
    /// What the lab calls the subject.
    pub subject_id: Option<String>,
    /// Its Latin name, such as `Mus musculus`.
    pub species: Option<String>,
    /// `M`, `F`, `U` (unknown) or `O` (other).
    pub sex: Option<String>,
    /// An ISO 8601 duration such as `P90D`, or a range such as `P8W/P12W`.
    pub age: Option<String>,
}

impl Subject {
    /// What a file says, without what NWB's own rules do not allow.
    pub(super) fn of_file(field: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let field = |name: &str| field(name).filter(|text| is_plain(text));
        let spelt_out = |sex: String| match sex.to_lowercase().as_str() {
            "male" | "female" | "unknown" | "other" => sex[..1].to_uppercase(),
            _ => sex.to_uppercase(),
        };
        let subject = Self {
            subject_id: field("subject_id"),
            species: field("species"),
            sex: field("sex").map(spelt_out).filter(|sex| SEXES.contains(&sex.as_str())),
            age: field("age").filter(|age| is_age(age)),
        };
        (subject != Self::default()).then_some(subject)
    }

    /// Refuses what a request gives and NWB does not allow.
    pub fn check(&self) -> Result<()> {
        let require = |name: &str, value: &Option<String>, is_allowed: fn(&str) -> bool, remedy: &str| match value {
            Some(value) if !is_allowed(value) => {
                Err(Error::invalid(format!("{name} is {}; give {remedy}", quoted(value))))
            }
            _ => Ok(()),
        };
        let plain = format!("one line of 1 to {MAX_FIELD_BYTES} bytes");
        require("subject_id", &self.subject_id, is_plain, &plain)?;
        require("species", &self.species, is_plain, &plain)?;
        require("sex", &self.sex, |sex| SEXES.contains(&sex), "M, F, U or O")?;
        require("age", &self.age, is_age, "a duration such as P90D, or a range such as P8W/P12W")
    }

    /// With what it lacks taken from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            subject_id: self.subject_id.or(other.subject_id),
            species: self.species.or(other.species),
            sex: self.sex.or(other.sex),
            age: self.age.or(other.age),
        }
    }
}

fn is_plain(text: &str) -> bool {
    (1..=MAX_FIELD_BYTES).contains(&text.trim().len()) && !text.contains(char::is_control)
}

/// A range may be open at one end.
fn is_age(text: &str) -> bool {
    let (from, to) = text.split_once('/').unwrap_or((text, ""));
    let ends = [from, to].into_iter().filter(|end| !end.is_empty());
    is_plain(text) && ends.clone().count() > 0 && ends.into_iter().all(is_duration)
}

/// Such as `P1Y2.5M` or `PT36H`: numbers, each with its unit, in the order of the units.
fn is_duration(text: &str) -> bool {
    let has_units = |mut rest: &str, units: &str| {
        for unit in units.chars() {
            let is_number = |digits: &str| digits.split('.').take(3).count() < 3 && digits.split('.').all(is_digits);
            rest = rest.split_once(unit).filter(|(number, _)| is_number(number)).map_or(rest, |(_, after)| after);
        }
        rest.is_empty()
    };
    let Some(rest) = text.strip_prefix('P').filter(|rest| !rest.is_empty() && !rest.ends_with('T')) else {
        return false;
    };
    let (days, hours) = rest.split_once('T').unwrap_or((rest, ""));
    has_units(days, "YMWD") && has_units(hours, "HMS")
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_age_is_a_duration_or_a_range_of_them() {
        for age in ["P90D", "P1Y2.5M", "PT36H", "P8W/P12W", "P90Y/", "/P2D", "P1DT2M"] {
            assert!(is_age(age), "{age}");
        }
        for age in ["", "/", "P", "90 days", "P90", "P2D1Y", "P1DT", "P.5D", "P1D/P2D/P3D"] {
            assert!(!is_age(age), "{age}");
        }
    }
}
