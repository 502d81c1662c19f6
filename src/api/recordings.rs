//! `/v1/recordings`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::access::Caller;
use super::extract::{Ids, Paging, Poster, Query};
use super::reply::{self, List};
use super::upload::{FileBytes, FileSet, Upload, like_recording};
use crate::domain::{Error, Origin, Result, TraceSink, Warning, blocks};
use crate::formats::{self, Report, UploadOptions};
use crate::jobs::NewRecording;
use crate::store::{RecordingRecord, SealedRecording, Table, blocking};

const COPY_VALUES: usize = 1 << 19;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_recording, list_recordings))
        .routes(routes!(get_recording, delete_recording))
        .routes(routes!(append_trials))
}

/// LFP in µV as (trial, channel, time), with its probe and its time axis.
#[derive(Serialize, ToSchema)]
struct Recording {
    id: String,
    name: Option<String>,
    owner: Option<String>,
    #[schema(format = DateTime)]
    created_at: String,
    probe_id: String,
    trials: usize,
    channels: usize,
    samples: usize,
    sampling_rate_hz: f64,
    start_ms: f64,
    /// A label for each trial.
    conditions: Option<Vec<String>>,
    origin: Option<Origin>,
    warnings: Vec<Warning>,
    /// The channels that `select.exclude_flagged` leaves out.
    flagged_channels: Vec<usize>,
    /// Whether no value is NaN or infinite.
    all_finite: bool,
    report: Option<Report>,
    /// XXH3-128 of the stored values, as a job's provenance quotes it.
    checksum: String,
}

fn show(RecordingRecord { header, document }: RecordingRecord) -> Result<Recording> {
    Ok(Recording {
        id: header.id,
        name: document.name,
        owner: reply::owner(header.owner),
        created_at: reply::timestamp(header.created_ms),
        probe_id: document.probe_id,
        trials: document.trials,
        channels: document.channels,
        samples: document.samples,
        sampling_rate_hz: document.sampling_rate_hz,
        start_ms: document.start_ms,
        conditions: document.conditions,
        origin: document.origin,
        warnings: document.warnings,
        flagged_channels: document.flagged_channels,
        all_finite: document.all_finite,
        report: document.report,
        checksum: document.checksum,
    })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Naming {
    /// A stored probe that gives the channels' positions.
    probe_id: Option<String>,
    /// A name for the recording. The default is that of its first file.
    name: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Labelling {
    /// A condition label for every trial of this upload.
    condition: Option<String>,
}

/// An upload with all that the request says about it.
struct Intake {
    upload: Upload,
    options: UploadOptions,
    name: Option<String>,
    condition: Option<String>,
    probe_id: Option<String>,
}

impl Intake {
    /// Reads the files into a new array. `check` can refuse the recording before that.
    async fn store(
        self,
        app: &App,
        check: impl FnOnce(&NewRecording) -> Result<()> + Send + 'static,
    ) -> Result<SealedRecording> {
        let Self { upload, options, name, condition, probe_id } = self;
        let probe = match &probe_id {
            Some(id) => Some(app.store.probe(id).await.map_err(|error| error.within("probe_id"))?.probe()?),
            None => None,
        };
        let name = name.or_else(|| upload.files.iter().map(|file| file.name.clone()).find(|name| !name.is_empty()));
        let _turn = app.parsers.acquire().await.map_err(Error::internal)?;
        let (store, limits) = (app.store.clone(), app.upload_limits());
        blocking(move || {
            let opened = formats::open_recording(&upload.files, &options, probe.clone(), &limits)?;
            let (mut recording, lfp) = NewRecording::of_file(opened, name);
            // With some channels left out, it is no longer the stored probe.
            recording.probe_id = probe_id.filter(|_| probe.as_ref() == Some(&recording.probe));
            if let Some(label) = condition {
                recording.conditions = Some(vec![label; recording.trials]);
            }
            check(&recording)?;
            let draft = store.draft_recording(None, recording)?;
            for (trials, samples) in blocks(lfp.shape(), COPY_VALUES) {
                draft.lfp.write([trials.start, 0, samples.start], lfp.read(trials, samples)?.view())?;
            }
            drop((lfp, upload));
            draft.seal()
        })
        .await
    }
}

/// Upload a recording
///
/// The body is the file, whatever the Content-Type says, or multipart with a `file` part for each file of a set.
/// The format is told from the bytes.
#[utoipa::path(
    post, path = "/v1/recordings", tag = "recordings", params(Naming, Labelling, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 201, description = "The recording", body = Recording)),
)]
async fn create_recording(
    State(app): State<App>,
    Query(Naming { probe_id, name }): Query<Naming>,
    Query(Labelling { condition }): Query<Labelling>,
    Query(options): Query<UploadOptions>,
    poster: Poster,
    upload: Upload,
) -> Result<Response> {
    let stamp = poster.stamp(upload.hash());
    let add = async {
        let sealed = Intake { upload, options, name, condition, probe_id }.store(&app, |_| Ok(())).await?;
        app.store.add_recording(&stamp, sealed).await
    };
    let id = app.store.once(&stamp, add).await?;
    Ok(reply::created(format!("/v1/recordings/{id}"), show(app.store.recording(&id).await?)?))
}

/// Append trials to a recording
///
/// The body is as for an upload. The probe, the sampling rate and the start are the recording's. Jobs that were
/// accepted before do not see the new trials.
#[utoipa::path(
    post, path = "/v1/recordings/{id}/trials", tag = "recordings", params(Labelling, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 200, description = "The recording as it now is", body = Recording)),
)]
async fn append_trials(
    State(app): State<App>,
    Ids(id): Ids,
    Query(Labelling { condition }): Query<Labelling>,
    Query(options): Query<UploadOptions>,
    poster: Poster,
    upload: Upload,
) -> Result<Json<Recording>> {
    let (stamp, stored) = (poster.stamp(upload.hash()), app.store.recording(&id).await?.document);
    let append = async {
        let (is_start_given, probe_id) = (options.start_ms.is_some(), Some(stored.probe_id.clone()));
        let options = like_recording(options, Some(stored.sampling_rate_hz));
        let intake = Intake { upload, options, name: None, condition, probe_id };
        let sealed = intake.store(&app, move |trials| stored.require_same_setting(trials, is_start_given)).await?;
        app.store.append_trials(&stamp, &id, sealed).await.map(|()| id.clone())
    };
    app.store.once(&stamp, append).await?;
    show(app.store.recording(&id).await?).map(Json)
}

/// List recordings
#[utoipa::path(
    get, path = "/v1/recordings", tag = "recordings", params(Paging),
    responses((status = 200, description = "A page of recordings", body = List<Recording>)),
)]
async fn list_recordings(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Json<List<Recording>>> {
    List::of(app.store.recordings(&paging.listing()?).await?, show)
}

/// Read a recording
#[utoipa::path(
    get, path = "/v1/recordings/{id}", tag = "recordings",
    responses((status = 200, description = "The recording", body = Recording)),
)]
async fn get_recording(State(app): State<App>, Ids(id): Ids) -> Result<Json<Recording>> {
    show(app.store.recording(&id).await?).map(Json)
}

/// Delete a recording
///
/// It is refused while an unfinished job uses the recording. Results that were made from it stay.
#[utoipa::path(
    delete, path = "/v1/recordings/{id}", tag = "recordings", responses((status = 204, description = "It is gone")),
)]
async fn delete_recording(State(app): State<App>, caller: Caller, Ids(id): Ids) -> Result<StatusCode> {
    app.store.delete(Table::Recordings, &caller.actor, &id).await.map(|()| StatusCode::NO_CONTENT)
}
