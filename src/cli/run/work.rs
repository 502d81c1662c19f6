//! Takes each recording from its files, through a prediction, to its folder of results.

use std::cell::RefCell;
use std::collections::HashSet;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use reqwest::multipart::{Form, Part};
use reqwest::{Body, Method};
use serde_json::{Value, json};
use tokio_util::io::ReaderStream;

use super::args::RunArgs;
use super::contrast::{Skipped, contrast_of};
use super::inputs::{Input, Member, members_of};
use super::results::Results;
use crate::cli::output::{say, tell};
use crate::cli::remote::{Remote, id_of, items, path_of, succeeded};
use crate::domain::{Code, Error, Result, printable};

/// Recordings under way at once. In this process, a second one keeps the cores busy while the first is read or saved.
pub const AT_ONCE_HERE: usize = 2;
const AT_ONCE_ON_SERVER: usize = 8;
/// More labels than this are more likely to number the trials than to group them.
const MAX_CONDITIONS: usize = 64;
const CHUNK_BYTES: usize = 1 << 20;

/// The exit status. Of several, the greatest is given.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    Done = 0,
    FileFailed = 1,
    Usage = 2,
    /// The server or the disk is at fault, so the same command may work later.
    Hindered = 3,
    Interrupted = 130,
}

impl Ending {
    /// For an error that is to be blamed on `otherwise` unless its code points to the surroundings.
    pub fn of(error: &Error, otherwise: Self) -> Self {
        let surroundings = [Code::Unavailable, Code::Unauthorized, Code::Forbidden, Code::QueueFull, Code::StorageFull];
        if surroundings.contains(&error.code) { Self::Hindered } else { otherwise }
    }
}

pub struct Work<'a> {
    args: &'a RunArgs,
    remote: Remote,
    request: Value,
    bars: MultiProgress,
    /// The recordings whose job is being posted or has not been seen to end.
    unfinished: RefCell<HashSet<String>>,
}

impl<'a> Work<'a> {
    /// `request` is the prediction to make of every recording.
    pub fn new(args: &'a RunArgs, remote: Remote, request: Value) -> Self {
        Self { args, remote, request, bars: MultiProgress::new(), unfinished: RefCell::default() }
    }

    pub async fn all(&self, inputs: &[Input]) -> Result<Ending> {
        let query = &self.upload_query().await?;
        let all_bar = self.bar(inputs.len() > 1, "{prefix:24!} {bar:30} {pos} of {len}, {elapsed}", "all files")?;
        all_bar.set_length(inputs.len() as u64);
        let attempt = async |input: &Input| {
            let ending = self.one(input, query).await.map(|()| Ending::Done).unwrap_or_else(|error| {
                self.bars.suspend(|| tell(format!("gpcsd: {}: {error}", input.path.display())));
                Ending::of(&error, Ending::FileFailed)
            });
            all_bar.inc(1);
            ending
        };
        let at_once = if self.args.server.is_some() { AT_ONCE_ON_SERVER } else { AT_ONCE_HERE };
        let endings: Vec<Ending> =
            futures_util::stream::iter(inputs).map(attempt).buffer_unordered(at_once).collect().await;
        all_bar.finish_and_clear();
        let failed = endings.iter().filter(|&&ending| ending != Ending::Done).count();
        if failed > 0 && inputs.len() > 1 {
            tell(format!("gpcsd: {failed} of {} recordings failed", inputs.len()));
        }
        Ok(endings.into_iter().max().unwrap_or(Ending::Done))
    }

    /// Also finds out, before any large upload, whether the server is there and takes the token.
    async fn upload_query(&self) -> Result<Vec<(String, String)>> {
        let Self { args, remote, .. } = self;
        let unusable = |error: Error| Error::new(Code::Unavailable, error.detail);
        remote.get("jobs?limit=1").await.map_err(unusable)?;
        let mut query = args.upload.0.clone();
        if let Some(path) = &args.probe {
            let flag = format!("--probe {}", path.display());
            let file = std::fs::read(path).map_err(|cause| Error::invalid(format!("{flag}: {cause}")))?;
            let about_positions = |(name, _): &mut (String, String)| name == "position_rows" || name == "position_unit";
            let options: Vec<_> = query.extract_if(.., about_positions).collect();
            let probe = remote.json(remote.request(Method::POST, "probes").query(&options).body(file)).await;
            let probe = probe.map_err(|error| error.within(&flag))?;
            self.warn(&flag, &probe);
            query.push(("probe_id".into(), id_of(&probe).into()));
        }
        Ok(query)
    }

    async fn one(&self, input: &Input, query: &[(String, String)]) -> Result<()> {
        let (Self { args, remote, .. }, shown) = (self, input.path.display().to_string());
        let bar = self.bar(true, "{prefix:24!} {bar:30} {percent:>3}% {wide_msg}", &input.name)?;
        let recording = self.read(input, query, &bar).await?;
        self.warn(&shown, &recording);
        let mut made = vec![path_of("recordings", &recording)];
        let outcome = async {
            let prediction = self.run("predictions", &self.prediction_of(&recording), id_of(&recording), &bar).await?;
            made.push(path_of("jobs", &prediction));
            self.warn(&shown, &prediction);
            let mut contrast = Value::Null;
            match contrast_of(&prediction, args.contrast.as_deref()) {
                Ok(request) => contrast = self.run("contrasts", &request, id_of(&recording), &bar).await?,
                Err(Skipped::Because(why)) if args.contrast.is_some() => {
                    return Err(Error::invalid(format!("--contrast: {why}")));
                }
                Err(Skipped::Because(why)) => {
                    self.bars.suspend(|| tell(format!("note: {shown}: no contrast was made: {why}")))
                }
                Err(Skipped::NoConditions) => {}
            }
            made.extend(contrast.is_object().then(|| path_of("jobs", &contrast)));
            // Its assumption is the prediction's, which has been told.
            self.warn(&shown, &json!({"warnings": contrast["warnings"]}));
            bar.set_message("writing");
            let folder = args.out.join(&input.name);
            Results::fetch(remote, args, &recording, &prediction, &contrast).await?.move_into(&folder)?;
            self.bars.suspend(|| say(printable(&folder.to_string_lossy())));
            Ok(())
        };
        let outcome = outcome.await;
        // The temporary folder then holds only the recordings that are under way.
        for path in made.iter().filter(|_| args.server.is_none()) {
            remote.send(remote.request(Method::DELETE, path)).await.ok();
        }
        outcome
    }

    /// Gives the recording, which has the name of its folder.
    async fn read(&self, input: &Input, query: &[(String, String)], bar: &ProgressBar) -> Result<Value> {
        let (Self { args, remote, .. }, mut query) = (self, query.to_vec());
        let mut members = input.members(&args.with, args.upload.get("dtype").is_some())?;
        if let Some((_, events)) = query.iter_mut().find(|(name, _)| name == "events")
            && let Some(table) = input.events_file(events, &members)?
        {
            members.extend(members_of(&table)?);
            events.clone_from(&members[members.len() - 1].name);
        }
        query.push(("name".into(), input.name.clone()));
        let recording = self.upload(members, &query, bar).await?;
        let Some(depth_axis) = &args.depth_axis else { return Ok(recording) };
        remote
            .json(
                remote
                    .request(Method::PATCH, &path_of("recordings", &recording))
                    .json(&json!({"depth_axis": depth_axis})),
            )
            .await
    }

    async fn upload(&self, members: Vec<Member>, query: &[(String, String)], bar: &ProgressBar) -> Result<Value> {
        bar.set_length(members.iter().map(|member| member.bytes).sum());
        bar.set_message("reading");
        let form = members.into_iter().fold(Form::new(), |form, Member { name, path, bytes }| {
            let (opened, bar) = (futures_util::stream::once(tokio::fs::File::open(path)), bar.clone());
            let chunks = opened.map_ok(|file| ReaderStream::with_capacity(file, CHUNK_BYTES)).try_flatten();
            let body = Body::wrap_stream(chunks.inspect_ok(move |chunk| bar.inc(chunk.len() as u64)));
            form.part("file", Part::stream_with_length(body, bytes).file_name(name))
        });
        self.remote.json(self.remote.request(Method::POST, "recordings").query(query).multipart(form)).await
    }

    /// It is by condition if the trials have some that differ, unless the request says otherwise.
    fn prediction_of(&self, recording: &Value) -> Value {
        let mut request = self.request.clone();
        request["recording_id"] = id_of(recording).into();
        let labels: HashSet<_> = recording["conditions"].as_array().into_iter().flatten().collect();
        let has_response = request["select"]["subtract_evoked"] != true;
        if (2..=MAX_CONDITIONS).contains(&labels.len()) && has_response && request["by_condition"].is_null() {
            request["by_condition"] = true.into();
        }
        request
    }

    /// Gives a job that reads this recording, once it has succeeded.
    async fn run(&self, route: &str, request: &Value, recording_id: &str, bar: &ProgressBar) -> Result<Value> {
        self.unfinished.borrow_mut().insert(recording_id.into());
        let job = self.remote.run_job(route, request, bar).await?;
        self.unfinished.borrow_mut().remove(recording_id);
        succeeded(job)
    }

    /// Does what it can in a few seconds.
    pub async fn cancel_unfinished(&self) {
        let remote = &self.remote;
        let cancel = async |recording_id: String| {
            for job in items(&remote.get(&format!("jobs?input_id={recording_id}")).await?) {
                remote.send(remote.request(Method::POST, &format!("jobs/{}/cancel", id_of(job)))).await?;
            }
            Ok::<_, Error>(())
        };
        let cancelling = futures_util::future::join_all(self.unfinished.take().into_iter().map(cancel));
        tokio::time::timeout(Duration::from_secs(3), cancelling).await.ok();
    }

    /// It shows only on a terminal, and goes when it is dropped.
    fn bar(&self, wanted: bool, template: &str, name: &str) -> Result<ProgressBar> {
        if !wanted {
            return Ok(ProgressBar::hidden());
        }
        let style = ProgressStyle::with_template(template).map_err(Error::internal)?;
        let bar = self.bars.add(ProgressBar::new(1).with_style(style).with_prefix(printable(name)));
        bar.enable_steady_tick(Duration::from_millis(200));
        Ok(bar)
    }

    fn warn(&self, about: &str, resource: &Value) {
        for warning in resource["warnings"].as_array().into_iter().flatten() {
            let [code, detail] = ["code", "detail"].map(|field| warning[field].as_str().unwrap_or_default());
            self.bars.suspend(|| tell(format!("warning: {about}: {detail} [{code}]")));
        }
        let findings =
            resource["result"]["findings"].as_array().into_iter().flatten().map(|finding| &finding["detail"]);
        for line in [&resource["result"]["assumption"]].into_iter().chain(findings).filter_map(Value::as_str) {
            self.bars.suspend(|| tell(format!("note: {about}: {line}")));
        }
    }
}
