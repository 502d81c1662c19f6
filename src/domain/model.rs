//! A model as users write it, with what is fixed and what is to be estimated.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A number fixes a parameter; an object estimates it under a prior of the user's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Parameter {
    Fixed(f64),
    Estimated(PriorSpec),
}

/// An inverse gamma prior.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PriorSpec {
    /// Its 1% and 99% quantiles.
    pub range: [f64; 2],
    /// Limits on the estimate. By default, the parameter's usual bounds widened to hold `range`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bounds: Option<[f64; 2]>,
}

/// How the LFP's covariance is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Family {
    /// The paper's model: one spatial covariance, times a sum of components in time, plus white noise.
    Separable,
    /// In each band of frequencies, a mixture of spatial scales beside what is no current near the probe. The default.
    Spectral,
}

/// What is assumed of the CSD in the directions that the electrodes do not span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ForwardKind {
    /// Constant over discs of `radius_um` around a linear probe.
    Cylinder,
    /// Constant through a slab `radius_um` thick, in front of a planar probe or centred on it.
    Slab,
    /// Free in three dimensions.
    Volume,
}

/// What the potentials were measured against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reference {
    /// A silent electrode far away.
    #[default]
    Absolute,
    /// Anything: all that the channels share is dropped.
    Free,
}

/// A correlation function in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kernel {
    SquaredExponential,
    Exponential,
    Matern32,
    Matern52,
}

/// One time scale of the CSD.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ComponentSpec {
    /// Up to 32 letters, digits, `_` and `-`. The outputs `csd.NAME` and `lfp.NAME` use it.
    pub name: String,
    pub kernel: Kernel,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lengthscale_ms: Option<Parameter>,
    /// In (µA/mm³)².
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub variance: Option<Parameter>,
    /// Makes the component oscillate. Left out, it does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frequency_hz: Option<Parameter>,
}

/// The spectral family's own settings, and its fitted spectra.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct SpectrumSpec {
    /// Where `slow` gives way to `fast`; each has half of the CSD there. Default 30.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split_hz: Option<f64>,
    /// Multiplies every standard deviation. A fit sets it so that 95% intervals hold for channels that are left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval_scale: Option<f64>,
    /// The sd of the constant that amplifiers add to each channel. A fit gives it where it finds such offsets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset_sd_uv: Option<f64>,
    /// From 0 Hz upward. Left out, they are estimated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bands: Option<Vec<BandSpec>>,
}

/// Frequencies at which the CSD has one spatial covariance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ModelBand)]
pub struct BandSpec {
    /// With `shapes`, those of the shape that holds most of the CSD.
    pub lengthscales_um: Vec<f64>,
    /// The parts of the CSD. With none, it has the band's length scales and the same variance at every depth.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shapes: Vec<ShapeSpec>,
    /// The parts of the LFP that have the CSD's spectrum and are kept out of it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nuisances: Vec<NuisanceSpec>,
    pub bins: Vec<BinSpec>,
}

/// Currents of one spatial scale.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ModelShape)]
pub struct ShapeSpec {
    /// For each axis, its length scale as a multiple of the band's.
    pub stretch: Vec<f64>,
    /// Every sink has a source beside it in depth, as in a cell.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub balanced: bool,
    /// Its share of `csd_variance_per_hz`, at evenly spaced depths from one end of the domain to the other, and linear
    /// between them. One number holds at every depth.
    pub variances: Vec<f64>,
}

/// A part of the LFP that is no current near the probe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ModelNuisance)]
pub struct NuisanceSpec {
    pub kind: NuisanceKind,
    /// In µV² for each (µA/mm³)² of `csd_variance_per_hz`, by depth as for a shape.
    pub variances: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NuisanceKind {
    /// What the reference electrode picks up, which every channel shares.
    Reference,
    /// A source far past the low end of the domain.
    DistantLow,
    /// A source far past its high end.
    DistantHigh,
    /// A slope of the potential across a narrow probe.
    Sideways,
    /// Cells beside a contact, which only its nearest neighbours see too.
    NearbyCells,
    /// What one contact has alone beyond `noise_variance`, such as the error of its gain.
    Contact,
}

/// Frequencies over which both one-sided spectra are constant, from where the bin before ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ModelBin)]
pub struct BinSpec {
    pub up_to_hz: f64,
    /// In (µA/mm³)² per Hz.
    pub csd_variance_per_hz: f64,
    /// The share of `noise_variance` in each Hz.
    pub noise_share_per_hz: f64,
}

/// How noise is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NoiseRule {
    /// One variance for all channels.
    Shared,
    /// One for each channel, under a prior that pools them.
    PerChannel,
}

/// The variance of the noise in µV²: a number, one for each channel of the recording, a rule, or a prior.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
pub enum NoiseSpec {
    Fixed(f64),
    ByChannel(Vec<f64>),
    Rule(NoiseRule),
    Estimated(PriorSpec),
}

/// A Gaussian-process model of the CSD. What is left out is estimated, or takes its default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ModelSpec {
    /// `components`, or a number or prior for the noise, implies `separable`. Otherwise it is `spectral`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<Family>,
    /// By default, the lowest dimension that holds the electrodes. With no family named or implied, a narrow probe is
    /// a line, unless there is a field that only a slab has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forward: Option<ForwardKind>,
    /// Default `absolute`. The spectral family takes `free` for data that look re-referenced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<Reference>,
    /// Default 0.3.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conductivity_s_per_m: Option<f64>,
    /// The cylinder's radius, or the slab's thickness. Left out, the spectral family assumes 250 and the separable one
    /// estimates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius_um: Option<Parameter>,
    /// The least and greatest radius that intervals allow for. A fit that is not given the radius as a number sets
    /// half and twice its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius_range_um: Option<[f64; 2]>,
    /// The sd of the Gaussian in depth over which the CSD is averaged. Default 25 for a spectral model that is
    /// estimated, and otherwise 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resolution_um: Option<f64>,
    /// From the probe's face to the slab. Default 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap_um: Option<f64>,
    /// Centres the slab on the contacts, for arrays with tissue on both sides.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub centered: bool,
    /// Puts `radius_um` of slab on each side of the contacts, as a cylinder has. A spectral model that is estimated
    /// does so unless it is given `forward`, `gap_um` or `centered`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub two_sided: bool,
    /// For each axis of the forward model, where the CSD may differ from zero.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain_um: Option<Vec<[f64; 2]>>,
    /// Makes the CSD integrate to zero over the domain at every moment.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub charge_balance: bool,
    /// One for each axis of the forward model; null estimates that one under the default prior.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lengthscales_um: Option<Vec<Option<Parameter>>>,
    /// The separable family's time scales. By default `slow` and `fast`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub components: Option<Vec<ComponentSpec>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectrum: Option<SpectrumSpec>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise_variance: Option<NoiseSpec>,
}

impl ModelSpec {
    pub(crate) fn reference(&self) -> Reference {
        self.reference.unwrap_or_default()
    }

    /// The family that a fit takes.
    pub(crate) fn family_to_fit(&self) -> super::Result<Family> {
        Ok(self.asked_family()?.unwrap_or(Family::Spectral))
    }

    /// The bands of a spectral model that is given whole.
    pub(crate) fn given_bands(&self) -> Option<&[BandSpec]> {
        self.spectrum.as_ref()?.bands.as_deref()
    }

    pub(crate) fn has_field_of_a_slab(&self) -> bool {
        self.gap_um.is_some()
            || self.centered
            || self.two_sided
            || self.domain_um.as_ref().is_some_and(|sides| sides.len() > 1)
            || self.lengthscales_um.as_ref().is_some_and(|scales| scales.len() > 1)
    }

    /// The family that is named or implied.
    pub(crate) fn asked_family(&self) -> super::Result<Option<Family>> {
        let white = self.noise_variance.as_ref().is_some_and(|noise| !matches!(noise, NoiseSpec::Rule(_)));
        match (self.family, self.components.is_some(), self.spectrum.is_some()) {
            (_, true, true) | (Some(Family::Spectral), true, _) | (Some(Family::Separable), _, true) => {
                Err(super::Error::invalid(
                    "model.components belongs to the separable family and model.spectrum to the spectral one; \
                     give only the one that matches model.family",
                ))
            }
            (None, false, true) => Ok(Some(Family::Spectral)),
            (None, components, false) => Ok((components || white).then_some(Family::Separable)),
            (family, ..) => Ok(family),
        }
    }
}

// A derived untagged enum would answer every mistake with "did not match any variant". These go by the JSON type,
// so a misspelt key inside a prior is still refused by name.

impl<'de> Deserialize<'de> for Parameter {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde_json::{Value, from_value};
        match Value::deserialize(deserializer)? {
            prior @ Value::Object(_) => from_value(prior).map(Self::Estimated),
            number => from_value(number).map(Self::Fixed),
        }
        .map_err(serde::de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for NoiseSpec {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde_json::{Value, from_value};
        match Value::deserialize(deserializer)? {
            prior @ Value::Object(_) => from_value(prior).map(Self::Estimated),
            list @ Value::Array(_) => from_value(list).map(Self::ByChannel),
            rule @ Value::String(_) => from_value(rule).map(Self::Rule),
            number => from_value(number).map(Self::Fixed),
        }
        .map_err(serde::de::Error::custom)
    }
}
