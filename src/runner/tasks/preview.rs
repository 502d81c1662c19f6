//! Looks at files, or at their names, and stores nothing.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::json::Body;
use super::task::{Context, Task};
use super::upload::{Files, stored_probe};
use crate::domain::{Code, Error, MAX_NAME_BYTES, Result, require_short};
use crate::formats::sets::{FileSets, sort_into_sets};
use crate::formats::{self, EventsPreview, Preview};
use crate::jobs::import::ImportRequest;
use crate::jobs::parse_request;
use crate::runner::messages::Parcel;

const MAX_PATHS: usize = 2000;
const PLAINER: &str = "send it in a plain format such as npy, or give the answers without asking";

#[derive(Serialize, Deserialize)]
pub struct PreviewUpload {
    pub files: Files,
    pub probe_id: Option<String>,
}

impl Task for PreviewUpload {
    const NAME: &str = "preview";
    const WORK: &str = "looking at the upload";
    const REMEDY: &str = PLAINER;
    type Answer = Preview;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<Preview>> {
        let (probe, files) = (stored_probe(self.probe_id.as_deref(), context)?, self.files);
        formats::preview(&files.inputs(), &files.options, probe, &files.limits(context)).map(Parcel::from)
    }
}

#[derive(Serialize, Deserialize)]
pub struct PreviewImport {
    pub body: Body,
}

impl Task for PreviewImport {
    const NAME: &str = "preview of an import";
    const WORK: &str = "looking at the files";
    const REMEDY: &str = PLAINER;
    type Answer = Preview;

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<Preview>> {
        parse_request::<ImportRequest>(&self.body.json(bytes)?)?.preview(&context.catalog()).map(Parcel::from)
    }
}

#[derive(Serialize, Deserialize)]
pub struct PreviewEvents {
    pub files: Files,
}

impl Task for PreviewEvents {
    const NAME: &str = "events";
    const WORK: &str = "reading the events";
    const REMEDY: &str = "send only their times and labels, as CSV";
    type Answer = EventsPreview;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<EventsPreview>> {
        let [file] = &self.files.inputs()[..] else {
            return Err(Error::invalid(format!(
                "the body has {} files; send one table of events",
                self.files.paths.len()
            )));
        };
        formats::read_events(file, &self.files.options, &self.files.limits(context)).map(Parcel::from)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PathsToSort {
    /// Up to 2,000, with slashes between their folders.
    paths: Vec<String>,
    /// Names that no recording is to get, such as those that others have.
    #[serde(default)]
    taken: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct SortPaths {
    pub body: Body,
}

impl Task for SortPaths {
    const NAME: &str = "sets";
    const WORK: &str = "sorting the paths";
    const REMEDY: &str = "send fewer";
    type Answer = FileSets;

    fn run(self, bytes: Vec<u8>, _: &Context) -> Result<Parcel<FileSets>> {
        let PathsToSort { paths, taken } = parse_request(&self.body.json(bytes)?)?;
        if paths.len() > MAX_PATHS {
            let detail =
                format!("there are {} files and the limit is {MAX_PATHS}; take fewer sessions at a time", paths.len());
            return Err(Error::new(Code::TooLarge, detail));
        }
        paths.iter().try_for_each(|path| require_short("a path", path, MAX_NAME_BYTES))?;
        Ok(sort_into_sets(&paths, &taken).into())
    }
}
