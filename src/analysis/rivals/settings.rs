//! Which estimator a user asks for, and how it is set.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Error, Result};

/// An estimator of the CSD. All give µA/mm³, with sources positive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// The Gaussian process.
    #[default]
    Gpcsd,
    /// Second differences along a line.
    Traditional,
    /// Inverse CSD along a line (Pettersen and others 2006).
    Icsd,
    /// Kernel CSD along a line or in a plane (Potworowski and others 2012).
    Kcsd,
}

impl Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// What inverse CSD takes the CSD to be between contacts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IcsdVariant {
    /// A thin disc at each contact.
    Delta,
    /// Constant from halfway to one neighbour to halfway to the other.
    Step,
    /// A cubic spline that falls to zero one spacing past each end.
    #[default]
    Spline,
}

/// How `traditional`, `icsd` or `kcsd` is set. A result gives every value that was used, and can be posted back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// Default 0.3.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conductivity_s_per_m: Option<f64>,
    /// Treat a narrow probe with several columns as one line down its middle. It is the default for one shank, unless
    /// there is a setting of a slab. Where it is given, the CSD has by default one position at each depth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_line: Option<bool>,
    /// `traditional` and `icsd`, in a prediction: treat each shank as a line of its own, which knows nothing of the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by_shank: Option<bool>,
    /// `traditional` and `icsd`: the standard deviation of a Gaussian that smooths the CSD along the line.
    /// Default 0, or the spacing between depths under `as_line`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub smoothing_um: Option<f64>,
    /// `traditional`: repeat the potential of each end contact one spacing further out, so that it has a CSD too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pad_ends: Option<bool>,
    /// `icsd`: default `spline`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variant: Option<IcsdVariant>,
    /// `icsd` and `kcsd`: the radius of the cylinder, or the thickness of the slab. Default 250. With no
    /// setting of a slab at all, that is centred and 500 thick, to give the size that one shank would.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius_um: Option<f64>,
    /// `kcsd` in a plane: from the probe's face to the slab. Default 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap_um: Option<f64>,
    /// `kcsd` in a plane: tissue lies on both sides of the contacts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub centered: Option<bool>,
    /// `kcsd`: the standard deviation of each Gaussian basis. Left out, it is cross-validated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width_um: Option<f64>,
    /// `kcsd`: the ridge penalty, as a share of the kernel's mean diagonal. Left out, it is cross-validated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub penalty: Option<f64>,
    /// `kcsd`: how far past the outer contacts the bases are centred. Default 200.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub margin_um: Option<f64>,
}

impl Settings {
    /// Refuses a field that `method` would ignore, and a number out of its range.
    pub fn check(&self, method: Method) -> Result<()> {
        use Method::{Icsd, Kcsd, Traditional};
        const LENGTH_UM: [f64; 2] = [1e-2, 1e6];
        const REACH_UM: [f64; 2] = [0.0, 1e6];
        let require_among = |name: &str, methods: &[Method]| {
            if methods.contains(&method) {
                return Ok(());
            }
            let methods: Vec<String> = methods.iter().map(Method::to_string).collect();
            let remedy = if method == Method::Gpcsd { "set gpcsd through a fit's model" } else { "leave it out" };
            Err(Error::invalid(format!(
                "settings.{name} is for method {}, but method is {method}; change method, or {remedy}",
                methods.join(" or ")
            )))
        };
        let numbers: [(_, _, &[Method], _); 7] = [
            ("conductivity_s_per_m", self.conductivity_s_per_m, &[Traditional, Icsd, Kcsd], [1e-6, 1e6]),
            ("smoothing_um", self.smoothing_um, &[Traditional, Icsd], REACH_UM),
            ("radius_um", self.radius_um, &[Icsd, Kcsd], LENGTH_UM),
            ("gap_um", self.gap_um, &[Kcsd], REACH_UM),
            ("width_um", self.width_um, &[Kcsd], LENGTH_UM),
            ("penalty", self.penalty, &[Kcsd], [1e-14, 1e6]),
            ("margin_um", self.margin_um, &[Kcsd], REACH_UM),
        ];
        for (name, value, methods, [least, most]) in numbers {
            let Some(value) = value else { continue };
            require_among(name, methods)?;
            if !(least..=most).contains(&value) {
                return Err(Error::invalid(format!(
                    "settings.{name} is {value:?}; give a number from {least:?} to {most:?}"
                )));
            }
        }
        let choices: [(_, _, &[Method]); 5] = [
            ("by_shank", self.by_shank.is_some(), &[Traditional, Icsd]),
            ("as_line", self.as_line.is_some(), &[Traditional, Icsd, Kcsd]),
            ("pad_ends", self.pad_ends.is_some(), &[Traditional]),
            ("variant", self.variant.is_some(), &[Icsd]),
            ("centered", self.centered.is_some(), &[Kcsd]),
        ];
        choices.iter().filter(|choice| choice.1).try_for_each(|(name, _, methods)| require_among(name, methods))
    }
}
