//! What a prediction can give.

use std::fmt;

use crate::domain::{Error, Result, list_some};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Csd,
    Lfp,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// The posterior mean on each trial, of the whole or of the named component.
    Mean(Quantity, Option<String>),
    CsdSd,
    LfpPredictiveSd,
    EvokedCsd,
    EvokedCsdSe,
    /// The bounds of a 95% interval for the true CSD, on each trial and for their average.
    CsdLow,
    CsdHigh,
    EvokedCsdLow,
    EvokedCsdHigh,
}

impl Output {
    pub const CSD: Self = Self::Mean(Quantity::Csd, None);
    pub const LFP: Self = Self::Mean(Quantity::Lfp, None);

    const BOUNDS: [Self; 4] = [Self::CsdLow, Self::CsdHigh, Self::EvokedCsdLow, Self::EvokedCsdHigh];

    /// The output of this name, for a model with these components.
    pub fn named(name: &str, components: &[&str]) -> Result<Self> {
        let parts = [Quantity::Csd, Quantity::Lfp]
            .map(|quantity| components.iter().map(move |&name| Self::Mean(quantity, Some(name.into()))));
        let whole = [Self::CSD, Self::CsdSd, Self::LFP, Self::LfpPredictiveSd, Self::EvokedCsd, Self::EvokedCsdSe];
        let all: Vec<Self> = whole.into_iter().chain(Self::BOUNDS).chain(parts.into_iter().flatten()).collect();
        let found = all.iter().find(|output| output.to_string() == name).cloned();
        found.ok_or_else(|| Error::invalid(format!("outputs has {name:?}; choose from {}", list_some(&all))))
    }

    pub fn quantity(&self) -> Quantity {
        match self {
            Self::Mean(quantity, _) => *quantity,
            Self::LfpPredictiveSd => Quantity::Lfp,
            _ => Quantity::Csd,
        }
    }

    /// True for (trial, position, time), false for (position, time).
    pub fn has_trials(&self) -> bool {
        matches!(self, Self::Mean(..) | Self::CsdLow | Self::CsdHigh)
    }

    pub fn is_bound(&self) -> bool {
        Self::BOUNDS.contains(self)
    }

    pub fn is_sd(&self) -> bool {
        matches!(self, Self::CsdSd | Self::LfpPredictiveSd)
    }

    /// The single-trial mean that this output is, or is made from.
    pub(super) fn mean(&self) -> Option<Self> {
        match self {
            Self::Mean(..) => Some(self.clone()),
            Self::CsdSd | Self::LfpPredictiveSd => None,
            _ => Some(Self::CSD),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = if self.quantity() == Quantity::Csd { "csd" } else { "lfp" };
        match self {
            Self::Mean(_, None) => formatter.write_str(whole),
            Self::Mean(_, Some(component)) => write!(formatter, "{whole}.{component}"),
            Self::CsdSd => formatter.write_str("csd_sd"),
            Self::LfpPredictiveSd => formatter.write_str("lfp_predictive_sd"),
            Self::EvokedCsd => formatter.write_str("evoked_csd"),
            Self::EvokedCsdSe => formatter.write_str("evoked_csd_se"),
            Self::CsdLow => formatter.write_str("csd_low"),
            Self::CsdHigh => formatter.write_str("csd_high"),
            Self::EvokedCsdLow => formatter.write_str("evoked_csd_low"),
            Self::EvokedCsdHigh => formatter.write_str("evoked_csd_high"),
        }
    }
}

/// At how many radii these outputs may need the CSD: the model's own, and for intervals both ends of its range.
pub fn radii_for(outputs: &[Output]) -> usize {
    if outputs.iter().any(Output::is_bound) { 3 } else { 1 }
}
