//! The checks that a job must pass to be queued.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::json::Body;
use super::task::{Context, Task};
use crate::domain::{Code, Error, MAX_NAME_BYTES, Result, require_short};
use crate::jobs::{find_kind, parse_request};
use crate::runner::messages::Parcel;
use crate::store::{NewJob, Provenance};

/// The operator's limits.
#[derive(Serialize, Deserialize)]
pub struct Admission {
    pub memory_bytes: u64,
    /// The one that sets that.
    pub memory_flag: String,
    pub queued_jobs: usize,
}

impl Admission {
    /// Refuses a request that is known to fail or that is past a limit.
    fn plan(&self, kind: &str, request: &Value, context: &Context) -> Result<NewJob> {
        let catalog = context.catalog();
        let plan = (find_kind(kind)?.plan)(request, &catalog)?;
        if plan.memory_bytes > self.memory_bytes {
            return Err(Error::new(
                Code::MemoryLimit,
                format!(
                    "this {kind} would need about {} MB of memory and the limit is {} MB ({}); \
                     select fewer samples, channels or positions, or downsample",
                    plan.memory_bytes.div_ceil(1_000_000),
                    self.memory_bytes / 1_000_000,
                    self.memory_flag
                ),
            ));
        }
        context.store.require_storable(plan.stored_bytes)?;
        let provenance = Provenance::new(request, catalog.inputs().clone());
        Ok(NewJob {
            kind: kind.into(),
            request: request.to_string(),
            provenance,
            memory_bytes: plan.memory_bytes,
            stored_bytes: plan.stored_bytes,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct PlanJob {
    pub kind: String,
    pub body: Body,
    pub admission: Admission,
}

impl Task for PlanJob {
    const NAME: &str = "plan";
    const WORK: &str = "checking the request";
    const REMEDY: &str = "send shorter lists, or select less data";
    type Answer = NewJob;

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<NewJob>> {
        self.admission.plan(&self.kind, &self.body.json(bytes)?, context).map(Parcel::from)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BatchRequest {
    name: Option<String>,
    #[schema(min_items = 1)]
    jobs: Vec<BatchEntry>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BatchEntry {
    /// Such as `fit` or `prediction`.
    kind: String,
    /// What would be posted to that kind's own route.
    #[schema(value_type = Object)]
    request: Value,
}

#[derive(Serialize, Deserialize)]
pub struct PlanBatch {
    pub body: Body,
    pub admission: Admission,
}

impl Task for PlanBatch {
    const NAME: &str = "batch";
    const WORK: &str = "checking the batch";
    const REMEDY: &str = "split it";
    /// Its name and its jobs.
    type Answer = (Option<String>, Vec<NewJob>);

    fn run(self, bytes: Vec<u8>, context: &Context) -> Result<Parcel<Self::Answer>> {
        let BatchRequest { name, jobs } = parse_request(&self.body.json(bytes)?)?;
        name.iter().try_for_each(|name| require_short("name", name, MAX_NAME_BYTES))?;
        let (count, most) = (jobs.len(), self.admission.queued_jobs);
        if count == 0 {
            return Err(Error::invalid("jobs is empty; give at least one"));
        }
        if count > most {
            let detail =
                format!("jobs has {count} entries and the limit is {most} (--max-queued-jobs); split the batch");
            return Err(Error::new(Code::TooLarge, detail));
        }
        let planned = jobs.iter().enumerate().map(|(index, BatchEntry { kind, request })| {
            self.admission.plan(kind, request, context).map_err(|error| error.within(format!("jobs[{index}]")))
        });
        Ok((name, planned.collect::<Result<_>>()?).into())
    }
}
