//! `/v1/recordings`.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;
use super::body::Posted;
use super::caller::Caller;
use super::extract::{Ids, Paging, Poster, Query, query_pairs};
use super::receive::{Earlier, FileBytes, FileSet, Sent};
use super::reply::{self, List};
use super::upload::Upload;
use crate::domain::{Changes, DepthAxis, Description, Layer, Origin, Result, Warning};
use crate::formats::{Report, UploadOptions};
use crate::runner::Lane;
use crate::runner::tasks::{Purpose, ReadChanges, StoreUpload};
use crate::store::{Form, RecordingFilter, RecordingRecord, Table};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_recording, list_recordings))
        .routes(routes!(get_recording, describe_recording, delete_recording))
        .routes(routes!(append_trials))
}

/// LFP in µV as (trial, channel, time), with its probe and its time axis.
#[derive(Serialize, ToSchema)]
struct Recording {
    id: String,
    name: Option<String>,
    notes: Option<String>,
    tags: BTreeMap<String, String>,
    /// Its own layers, which stand in for its probe's. Null if it has none of its own.
    layers: Option<Vec<Layer>>,
    /// Which way its probe lies. Null if nobody has said.
    depth_axis: Option<DepthAxis>,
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
    let Description { name, notes, tags, layers, depth_axis } = document.description;
    Ok(Recording {
        id: header.id,
        name,
        notes,
        tags,
        layers,
        depth_axis,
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

fn show_in_brief(record: RecordingRecord) -> Result<Recording> {
    let whole = show(record)?;
    let origin = whole.origin.map(|origin| Origin { trials: Vec::new(), ..origin });
    Ok(Recording { conditions: None, origin, ..whole })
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

/// Upload a recording
///
/// The body is the file, whatever the Content-Type says, or multipart with a `file` part for each file of a set.
/// The format is told from the bytes.
#[utoipa::path(
    post, path = "/v1/recordings", tag = "recordings", params(Earlier, Naming, Labelling, UploadOptions),
    request_body(content((FileBytes = "application/octet-stream"), (FileSet = "multipart/form-data"))),
    responses((status = 201, description = "The recording", body = Recording)),
)]
async fn create_recording(
    State(app): State<App>,
    Query(Naming { probe_id, name }): Query<Naming>,
    Query(Labelling { condition }): Query<Labelling>,
    Query(options): Query<UploadOptions>,
    poster: Poster,
    Sent(upload): Sent,
) -> Result<Response> {
    let stamp = poster.stamp(upload.hash());
    let add = async {
        let (files, purpose) = (app.store.unfinished("upload"), Purpose::Create { name, probe_id });
        let task =
            StoreUpload { files: upload.files(&app.limits, options), purpose, condition, maker_id: files.maker_id() };
        let store = async {
            let sealed = app.runners.perform(Lane::Upload, &stamp.actor, task.into()).await?;
            drop(upload);
            let id = app.store.add_recording(&stamp, &sealed.value.value).await?;
            Ok((id == sealed.value.value.id, id))
        };
        files.keep_if_stored(store).await
    };
    let id = app.store.once(&stamp, add).await?;
    Ok(reply::created(format!("/v1/recordings/{id}"), reply::json(&app, app.store.recording(&id).await?, show).await?))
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
) -> Result<Response> {
    let stamp = poster.stamp(upload.hash());
    let append = async {
        let (files, purpose) = (app.store.unfinished("upload"), Purpose::Append { recording_id: id.clone() });
        let task =
            StoreUpload { files: upload.files(&app.limits, options), purpose, condition, maker_id: files.maker_id() };
        let store = async {
            let sealed = app.runners.perform(upload.lane_of_trials(), &stamp.actor, task.into()).await?;
            drop(upload);
            Ok((app.store.append_trials(&stamp, &id, &sealed.value.value).await?, id.clone()))
        };
        files.keep_if_stored(store).await
    };
    app.store.once(&stamp, append).await?;
    reply::json(&app, app.store.recording(&id).await?, show).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Words that must each occur within the id, name, notes or tags, in either case.
    search: Option<String>,
    /// Only recordings on this probe.
    probe_id: Option<String>,
}

/// List recordings
#[utoipa::path(
    get, path = "/v1/recordings", tag = "recordings",
    params(
        Paging, Filter,
        ("tag" = Option<Vec<String>>, Query, description = "`animal:A`, or `animal` for any value. Repeat it to need several."),
    ),
    responses((status = 200, description = "A page of recordings", body = List<Recording>)),
)]
async fn list_recordings(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(Filter { search, probe_id }): Query<Filter>,
    uri: Uri,
) -> Result<Response> {
    let tags = query_pairs(&uri).filter(|(name, _)| name == "tag").map(|(_, tag)| tag.into()).collect();
    let (listing, filter) = (paging.listing()?, RecordingFilter { tags, search: search.unwrap_or_default(), probe_id });
    let show = if listing.form == Form::Brief { show_in_brief } else { show };
    reply::list(&app, app.store.recordings(&listing, &filter).await?, show).await
}

/// Read a recording
#[utoipa::path(
    get, path = "/v1/recordings/{id}", tag = "recordings",
    responses((status = 200, description = "The recording", body = Recording)),
)]
async fn get_recording(State(app): State<App>, Ids(id): Ids) -> Result<Response> {
    reply::json(&app, app.store.recording(&id).await?, show).await
}

/// Describe a recording
///
/// Layers and `depth_axis` apply at once to the figures of its results, and to every later selection and source. No stored result
/// changes, and no other recording.
#[utoipa::path(
    patch, path = "/v1/recordings/{id}", tag = "recordings", request_body = Changes,
    responses((status = 200, description = "The recording as it now is", body = Recording)),
)]
async fn describe_recording(State(app): State<App>, caller: Caller, Ids(id): Ids, body: Posted) -> Result<Response> {
    let changes =
        app.runners.perform(Lane::Plan, &caller.actor, body.task(|body| ReadChanges { body })).await?.value.value;
    app.store.describe_recording(&caller.actor, &id, changes).await?;
    reply::json(&app, app.store.recording(&id).await?, show).await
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
