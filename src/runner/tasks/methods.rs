//! Writes the methods paragraph of a result.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::task::{Context, Task};
use crate::domain::Result;
use crate::methods::Methods;
use crate::runner::messages::{Parcel, to_json};

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MethodsFormat {
    #[default]
    Json,
    Text,
}

/// The bytes of its answer are the reply.
#[derive(Serialize, Deserialize)]
pub struct WriteMethods {
    pub job_id: String,
    pub format: MethodsFormat,
}

impl Task for WriteMethods {
    const NAME: &str = "methods";
    const WORK: &str = "the methods paragraph";
    const REMEDY: &str = "ask for those of the jobs that this one reads";
    /// The content type.
    type Answer = String;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<String>> {
        let methods = Methods::of_job(&context.catalog(), &self.job_id)?;
        Ok(match self.format {
            MethodsFormat::Json => Parcel { value: "application/json".into(), bytes: to_json(&methods)? },
            MethodsFormat::Text => {
                Parcel { value: "text/plain; charset=utf-8".into(), bytes: methods.page().into_bytes() }
            }
        })
    }
}
