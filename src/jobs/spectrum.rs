//! The `spectrum` job: power by frequency and depth.

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sources::{Opened, Source};
use super::{Catalog, JobKind, Plan, Workspace};
use crate::analysis::rhythms::{Estimator, Spectra, SpectralPeak};
use crate::domain::{Code, Error, Result, TimeAxis, Warning, require_positive};
use crate::numerics::signal::transform_values;

const FEWEST_SAMPLES: usize = 4;

/// How a trial's spectrum is estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpectrumMethod {
    /// The whole trial, with no taper.
    #[default]
    Periodogram,
    /// Hann windows that overlap by half.
    Welch,
    /// Slepian tapers.
    Multitaper,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SpectrumRequest {
    pub source: Source,
    #[serde(default)]
    pub method: SpectrumMethod,
    /// Each band includes its first frequency and excludes its second. The default is those of delta, theta, alpha,
    /// beta and gamma that hold a frequency.
    pub bands_hz: Option<Vec<[f64; 2]>>,
    /// The length of a window: for `welch` half the trial but at most 2 s, for `multitaper` the whole trial.
    pub segment_ms: Option<f64>,
    /// For `multitaper`: NW, from 1 to 50, which gives 2 NW − 1 tapers. The default is 2.
    pub time_bandwidth: Option<f64>,
}

/// Its arrays are `frequencies_hz`, `positions_um`, `power` (position, frequency), and by (position, band) `band_power`,
/// `relative_band_power` (a share of the position's total) and `band_profile` (a share of the strongest position's).
/// With more than one trial, `power_se`, `band_power_se` and `relative_band_power_se` are their standard errors.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SpectrumOutcome {
    pub method: SpectrumMethod,
    pub segment_ms: f64,
    pub tapers: usize,
    pub trials: usize,
    /// Of the source: `uV` or `uA/mm^3`.
    pub unit: String,
    /// For a CSD, what its size takes for granted.
    #[serde(default)]
    pub assumption: Option<String>,
    pub bands_hz: Vec<[f64; 2]>,
    /// For each position, its channel in the recording or its number in the prediction.
    pub positions: Vec<usize>,
    pub layers: Vec<Option<String>>,
    /// Of the mean over positions. Null when nothing stands out.
    pub peak: Option<SpectralPeak>,
    /// Of each position.
    pub peaks: Vec<Option<SpectralPeak>>,
}

impl SpectrumRequest {
    fn estimator(&self, time: TimeAxis) -> Result<Estimator> {
        let (rate_hz, samples, trial_ms) = (time.sampling_rate_hz, time.samples, time.duration_ms());
        if self.time_bandwidth.is_some() && self.method != SpectrumMethod::Multitaper {
            return Err(Error::invalid("time_bandwidth is for the method multitaper; set that, or leave it out"));
        }
        if self.segment_ms.is_some() && self.method == SpectrumMethod::Periodogram {
            return Err(Error::invalid("segment_ms is for the methods welch and multitaper; set one, or leave it out"));
        }
        if samples < FEWEST_SAMPLES {
            let detail = format!("a trial has {samples} samples; a spectrum needs at least {FEWEST_SAMPLES}");
            return Err(Error::new(Code::TooLittleData, detail));
        }
        let segment = match (self.segment_ms, self.method) {
            (Some(segment_ms), _) => (require_positive("segment_ms", segment_ms)? / time.step_ms()).round() as usize,
            (None, SpectrumMethod::Welch) => (samples / 2).min((2.0 * rate_hz).round() as usize).max(FEWEST_SAMPLES),
            (None, _) => samples,
        };
        if !(FEWEST_SAMPLES..=samples).contains(&segment) {
            return Err(Error::invalid(format!(
                "segment_ms is {}; give a length from {} ms to the trial's {trial_ms} ms",
                self.segment_ms.unwrap_or_default(),
                FEWEST_SAMPLES as f64 * time.step_ms()
            )));
        }
        match self.method {
            SpectrumMethod::Periodogram => Ok(Estimator::periodogram(rate_hz, samples)),
            SpectrumMethod::Welch => Ok(Estimator::welch(rate_hz, segment)),
            SpectrumMethod::Multitaper => Estimator::multitaper(rate_hz, segment, self.time_bandwidth.unwrap_or(2.0)),
        }
    }

    fn prepare(&self, catalog: &dyn Catalog) -> Result<(Opened, Estimator, Vec<[f64; 2]>)> {
        let source = self.source.open(catalog).map_err(|error| error.within("source"))?;
        let estimator = self.estimator(source.signal.time)?;
        let bands_hz =
            estimator.bands_hz(self.bands_hz.as_deref(), [0.0, 0.5 * source.signal.time.sampling_rate_hz])?;
        source.verify()?;
        Ok((source, estimator, bands_hz))
    }
}

pub struct Spectrum;

impl JobKind for Spectrum {
    const NAME: &str = "spectrum";
    const ROUTE: &str = "/v1/spectra";
    const SUMMARY: &str = "Estimate the power spectrum and band power at each position";
    type Request = SpectrumRequest;
    type Outcome = SpectrumOutcome;

    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan> {
        let (source, estimator, bands_hz) = request.prepare(catalog)?;
        let [trials, positions, samples] = source.signal.traces.shape();
        let stored = positions * (2 * estimator.bins() + 5 * bands_hz.len());
        let transform = transform_values(estimator.segment());
        let per_thread = samples + 5 * estimator.segment() + transform;
        let working =
            4 * positions * (bands_hz.len() + 1) * trials + estimator.tapers() * estimator.segment() + (1 << 20);
        let memory = 2 * stored
            + working
            + transform
            + 200 * positions
            + per_thread * rayon::current_num_threads().min(positions);
        Ok(Plan { memory_bytes: 8 * memory as u64 + source.held_bytes(), stored_bytes: 8 * stored as u64 })
    }

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome> {
        let (source, estimator, bands_hz) = request.prepare(workspace)?;
        let spectra = Spectra::of(&*source.signal.traces, estimator, &bands_hz, workspace.progress())?;
        let put = |name: &str, across: &str, unit: &str, mean: &Array2<f64>, error: Option<Array2<f64>>| {
            workspace.put(name, &["position", across], unit, mean)?;
            error.map_or(Ok(()), |error| workspace.put(&format!("{name}_se"), &["position", across], unit, &error))
        };
        let squared = source.squared_unit();
        let (absolute, relative) = (spectra.band_power(), spectra.relative_band_power());
        workspace.put("frequencies_hz", &["frequency"], "Hz", &estimator.frequencies_hz())?;
        workspace.put_positions("positions_um", &source.positions_um)?;
        put("power", "frequency", &format!("{squared}/Hz"), &spectra.power, spectra.power_se())?;
        put("band_power", "band", &squared, &absolute.mean, absolute.standard_error)?;
        put("relative_band_power", "band", "1", &relative.mean, relative.standard_error)?;
        put("band_profile", "band", "1", &spectra.band_profile(), None)?;
        if source.trials.len() == 1 {
            let detail =
                "there is one trial, so there are no standard errors; cut the recording into epochs to get them";
            workspace.progress().warn(Warning::new("one_trial", detail));
        }
        let (peak, peaks) = spectra.peaks();
        Ok(SpectrumOutcome {
            method: request.method,
            segment_ms: estimator.segment() as f64 * source.signal.time.step_ms(),
            tapers: estimator.tapers(),
            trials: source.trials.len(),
            unit: source.unit.to_owned(),
            assumption: source.assumption,
            bands_hz,
            positions: source.indices,
            layers: source.layers,
            peak,
            peaks,
        })
    }
}
