//! Reads the changes that a request makes to a recording's description.

use serde::{Deserialize, Serialize};

use super::json::Body;
use super::task::{Context, Task};
use crate::domain::{Changes, Code, Result};
use crate::jobs::parse_request;
use crate::runner::messages::Parcel;

#[derive(Serialize, Deserialize)]
pub struct ReadChanges {
    pub body: Body,
}

impl Task for ReadChanges {
    const NAME: &str = "changes";
    const WORK: &str = "reading the changes";
    const REMEDY: &str = "send shorter notes, or fewer tags or layers";
    type Answer = Changes;

    fn run(self, bytes: Vec<u8>, _: &Context) -> Result<Parcel<Changes>> {
        let changes: Changes = parse_request(&self.body.json(bytes)?).map_err(|mut error| {
            if error.code == Code::UnknownField {
                error.detail += "; a wrong rate, start, unit or probe is mended by POST /v1/corrections";
            }
            error
        })?;
        changes.check().map(|()| changes.into())
    }
}
