//! The noise of each channel.

use ndarray::Array1;

use super::layout::Layout;
use super::prior::require_ordinary;
use crate::domain::{Code, Error, NoiseSpec, Result};
use crate::numerics::optimize::Evaluation;
use crate::numerics::statistics::median;

/// The sd of a channel's log noise variance about that of the others, in the prior that pools them.
const POOLING_SD: f64 = 1.0;

/// A noise variance for each channel of the probe.
#[derive(Clone, Debug, PartialEq)]
pub enum Noise {
    Shared(f64),
    ByChannel(Vec<f64>),
}

impl Noise {
    /// The noise that `spec` fixes, if it does.
    pub fn fixed(spec: Option<&NoiseSpec>, layout: &Layout) -> Result<Option<Self>> {
        let checked = |name: &str, value: f64| if value == 0.0 { Ok(0.0) } else { require_ordinary(name, value) };
        match spec {
            Some(NoiseSpec::Fixed(value)) => Ok(Some(Self::Shared(checked("noise_variance", *value)?))),
            Some(NoiseSpec::ByChannel(values)) if values.len() != layout.probe_channels() => Err(Error::new(
                Code::ShapeMismatch,
                format!(
                    "model.noise_variance has {} values but the probe has {} channels; give one for each, excluded ones too",
                    values.len(),
                    layout.probe_channels()
                ),
            )),
            Some(NoiseSpec::ByChannel(values)) => {
                let values = values
                    .iter()
                    .enumerate()
                    .map(|(channel, &value)| checked(&format!("noise_variance[{channel}]"), value));
                Ok(Some(Self::ByChannel(values.collect::<Result<_>>()?)))
            }
            _ => Ok(None),
        }
    }

    /// From one value for all, or one for each channel in use. The other channels get a typical value.
    pub fn estimated(values: &[f64], layout: &Layout) -> Self {
        if let [shared] = values {
            return Self::Shared(*shared);
        }
        let mut all = vec![median(values.to_vec()); layout.probe_channels()];
        layout.channels.iter().zip(values).for_each(|(&channel, &value)| all[channel] = value);
        Self::ByChannel(all)
    }

    pub fn of(&self, channel: usize) -> f64 {
        match self {
            Self::Shared(value) => *value,
            Self::ByChannel(values) => values[channel],
        }
    }

    /// For each channel in use.
    pub fn in_use(&self, layout: &Layout) -> Array1<f64> {
        layout.channels.iter().map(|&channel| self.of(channel)).collect()
    }

    /// That of a typical channel in use.
    pub fn typical(&self, layout: &Layout) -> f64 {
        median(self.in_use(layout).to_vec())
    }

    pub fn at_least(&self, floor: f64) -> Self {
        match self {
            Self::Shared(value) => Self::Shared(value.max(floor)),
            Self::ByChannel(values) => Self::ByChannel(values.iter().map(|value| value.max(floor)).collect()),
        }
    }

    pub fn spec(&self) -> NoiseSpec {
        match self {
            Self::Shared(value) => NoiseSpec::Fixed(*value),
            Self::ByChannel(values) => NoiseSpec::ByChannel(values.clone()),
        }
    }
}

/// Adds minus the log of the pooling prior to an objective whose coordinates from `first` on are log noise variances.
/// Each is normal about their mean, so that no channel can claim to be noiseless and draw the fit to itself.
pub fn add_pooling_prior(total: &mut Evaluation, point: &Array1<f64>, first: usize) {
    let logs = point.slice(ndarray::s![first..]);
    let (count, precision) = (logs.len() as f64, POOLING_SD.powi(-2));
    let offsets = &logs - logs.sum() / count;
    total.cost +=
        0.5 * precision * offsets.dot(&offsets) + 0.5 * (count - 1.0) * (std::f64::consts::TAU / precision).ln();
    total.gradient.slice_mut(ndarray::s![first..]).scaled_add(precision, &offsets);
    let mut block = total.curvature.slice_mut(ndarray::s![first.., first..]);
    block -= precision / count;
    block.diag_mut().mapv_inplace(|value| value + precision);
}

/// A step of the channels' noise towards its most probable value under that prior, from the squares that the data
/// show and those that the model expects. The geometric mean stays at 1.
pub fn pooled_step(noise: &Array1<f64>, found: &Array1<f64>, expected: &Array1<f64>) -> Array1<f64> {
    let pull = 2.0 * POOLING_SD.powi(-2);
    let asked = (found / expected).mapv(|ratio| ratio.ln().clamp(-3.0, 3.0));
    let logs = noise.ln() + (asked * expected - pull * noise.ln()) / (expected + pull);
    (&logs - logs.sum() / logs.len() as f64).exp()
}
