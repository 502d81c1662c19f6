//! The CSD of trials as they are recorded, without the queue.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ndarray::{Array3, Axis};
use serde::Deserialize;
use tokio::sync::Semaphore;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::extract::{Ids, Query};
use super::upload::{FileBytes, FileSet, Upload, like_recording};
use crate::domain::{Code, Error, Probe, ProbeSpec, Result, TimeAxis};
use crate::formats::{self, ArrayExport, ArrayFormat, Opened, Precision, UploadOptions};
use crate::jobs::Catalog;
use crate::jobs::fit::Fit;
use crate::jobs::prediction::Live;
use crate::store::{StoreCatalog, blocking};

/// The most values of LFP in one call.
const MAX_VALUES: usize = 2_000_000;
/// How many fits, and how many factorisations of them, are kept.
const KEPT: usize = 8;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(estimate_live))
}

/// What live calls keep from one to the next.
pub struct Warmth {
    settings: Recent<String, Setting>,
    /// By fit and by time axis.
    factorised: Recent<(String, TimeAxis), Live>,
    /// Bounds the memory of the calls. They do not wait behind uploads.
    turns: Semaphore,
}

impl Warmth {
    pub fn new(calls_at_once: usize) -> Self {
        let turns = Semaphore::new(calls_at_once);
        Self { settings: Recent(Mutex::default()), factorised: Recent(Mutex::default()), turns }
    }
}

/// What a fit says of the trials that it applies to.
struct Setting {
    probe: Probe,
    /// Unknown once the fit's recording is deleted.
    sampling_rate_hz: Option<f64>,
}

impl Setting {
    fn of(catalog: &dyn Catalog, fit_id: &str) -> Result<Self> {
        let fit = catalog.finished::<Fit>("id", fit_id)?.1;
        let sampling_rate_hz = match catalog.recording(&fit.recording_id) {
            Err(error) if error.code == Code::NotFound => None,
            recording => Some(recording?.time.sampling_rate_hz),
        };
        Ok(Self {
            probe: Probe::new(ProbeSpec { positions_um: fit.positions_um, ..Default::default() })?,
            sampling_rate_hz,
        })
    }
}

type Slot<V> = Arc<OnceLock<Result<Arc<V>>>>;

/// The values that were last asked for, newest first.
struct Recent<K, V>(Mutex<VecDeque<(K, Slot<V>)>>);

impl<K: PartialEq, V> Recent<K, V> {
    /// Callers that ask at once share one making. A failure is not kept.
    fn get(&self, key: K, make: impl FnOnce() -> Result<V>) -> Result<Arc<V>> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut entries = lock();
        let known = entries.iter().position(|(known, _)| *known == key).and_then(|index| entries.remove(index));
        let slot = known.map(|(_, slot)| slot).unwrap_or_default();
        entries.push_front((key, slot.clone()));
        drop(entries);
        let value = slot.get_or_init(|| make().map(Arc::new)).clone();
        let mut entries = lock();
        entries.retain(|(_, kept)| value.is_ok() || !Arc::ptr_eq(kept, &slot));
        entries.truncate(KEPT);
        value
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Answer {
    /// The format of the reply. The default is `npy`.
    #[param(inline)]
    format: Option<ArrayFormat>,
    /// The floats of the reply. The default is `f64`.
    #[param(inline)]
    csd_dtype: Option<Precision>,
}

/// Get the CSD of a trial at once
///
/// The body is one trial or a few, as for an upload, with every channel of the fit's probe. The sampling rate defaults
/// to that of the fit's recording. The reply is (trial, position, time) in µA/mm³, at the electrodes. Nothing is stored.
/// The header `Gpcsd-Warnings` has the codes of any warnings from reading the file, and `Gpcsd-Assumption` the radius
/// that the size of the CSD assumes.
#[utoipa::path(
    post, path = "/v1/fits/{id}/csd", tag = "analyses", params(Answer, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 200, description = "The array")),
)]
async fn estimate_live(
    State(app): State<App>,
    Ids(id): Ids,
    Query(answer): Query<Answer>,
    Query(options): Query<UploadOptions>,
    upload: Upload,
) -> Result<Response> {
    // A fit that is warm may have been deleted since, by another process too.
    app.store.job(&id).await?;
    let _turn = app.warmth.turns.acquire().await.map_err(Error::internal)?;
    let (app, catalog) = (app.clone(), StoreCatalog::new(app.store.clone(), Vec::new()));
    blocking(move || {
        let setting = app.warmth.settings.get(id.clone(), || Setting::of(&catalog, &id))?;
        let options = like_recording(options, setting.sampling_rate_hz);
        let Opened { recording, warnings, .. } =
            formats::open_recording(&upload.files, &options, Some(setting.probe.clone()), &app.upload_limits())?;
        if recording.probe.positions_um() != setting.probe.positions_um() {
            let detail = "the trial is not on the fit's probe; send every channel of that probe, in the same order";
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        let [trials, channels, samples] = recording.lfp.shape();
        if trials * channels * samples > MAX_VALUES {
            let detail = format!(
                "the body holds {trials} × {channels} × {samples} values and the limit here is {MAX_VALUES}; \
                 send fewer at once, or upload them and use /v1/predictions"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
        // The model is stationary, so trials that start at different times share a factorisation.
        let time = TimeAxis { start_ms: 0.0, ..recording.time };
        let live = app.warmth.factorised.get((id.clone(), time), || Live::new(&catalog, &id, time))?;
        let mut csd = Array3::zeros((trials, live.positions_um().nrows(), samples));
        for (index, trial) in recording.lfp.read(0..trials, 0..samples)?.outer_iter().enumerate() {
            let estimate = live.csd(trial).map_err(|error| error.within(format!("trial {index}")))?;
            csd.index_axis_mut(Axis(0), index).assign(&estimate);
        }
        let codes: Vec<_> = warnings.into_iter().map(|warning| warning.code).collect();
        let warnings = (!codes.is_empty()).then(|| [("gpcsd-warnings", codes.join(", "))]);
        let assumption = live.assumption.as_ref().map(|line| [("gpcsd-assumption", line.replace('µ', "u"))]);
        Ok((warnings, assumption, answer.encode(csd)?).into_response())
    })
    .await
}

impl Answer {
    fn encode(self, csd: Array3<f64>) -> Result<Response> {
        let (format, precision) = (self.format.unwrap_or_default(), self.csd_dtype.unwrap_or_default());
        let axes = ["trial", "position", "time"].map(String::from).into();
        let export = ArrayExport { name: "csd".into(), axes, values: Arc::new(csd), format, precision };
        let mut body = Vec::with_capacity(export.length()?.unwrap_or(0) as usize);
        export.write(&mut body)?;
        Ok(([(header::CONTENT_TYPE, format.content_type())], body).into_response())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_made_once_until_others_push_it_out_and_failures_push_out_none() {
        let recent = Recent(Mutex::default());
        let get = |key: usize, value: &'static str| *recent.get(key, || Ok(value)).unwrap();
        (0..KEPT).for_each(|key| assert_eq!(get(key, "first"), "first"));
        assert!(recent.get(KEPT, || Err(Error::invalid("no"))).is_err());
        assert_eq!(get(0, "second"), "first");
        assert_eq!(get(KEPT, "second"), "second");
        assert_eq!([get(0, "third"), get(1, "third")], ["first", "third"]);
    }
}
