//! What runners do. All of it blocks.

mod changes;
mod export;
mod figure;
mod job;
mod json;
mod live;
mod methods;
mod plan;
mod preview;
mod task;
mod upload;
mod workspace;

pub use changes::ReadChanges;
pub use export::StartNwb;
pub use figure::{Draw, Drawn, FigureFormat, FigureOf};
pub use job::RunJob;
pub use json::{Body, MAX_JSON_DEPTH};
pub use live::{EstimateLive, Factorise, ReadTrials};
pub use methods::{MethodsFormat, WriteMethods};
pub use plan::{Admission, BatchRequest, PlanBatch, PlanJob};
pub use preview::{PathsToSort, PreviewEvents, PreviewImport, PreviewUpload, SortPaths};
pub use task::{Context, Task};
pub use upload::{Files, Purpose, ReadProbe, StoreUpload};

use super::messages::{Parcel, from_json, to_json};
use crate::domain::{Error, Result};

type Run = fn(Parcel<Vec<u8>>, &Context) -> Result<Parcel<Vec<u8>>>;

const TASKS: &[(&str, Run)] = &[
    entry::<RunJob>(),
    entry::<PlanJob>(),
    entry::<PlanBatch>(),
    entry::<ReadProbe>(),
    entry::<StoreUpload>(),
    entry::<PreviewUpload>(),
    entry::<PreviewImport>(),
    entry::<PreviewEvents>(),
    entry::<SortPaths>(),
    entry::<ReadTrials>(),
    entry::<Factorise>(),
    entry::<EstimateLive>(),
    entry::<Draw>(),
    entry::<StartNwb>(),
    entry::<ReadChanges>(),
    entry::<WriteMethods>(),
];

const fn entry<T: Task>() -> (&'static str, Run) {
    (T::NAME, |task, context| {
        let Parcel { value, bytes } = from_json::<T>(&task.value)?.run(task.bytes, context)?;
        Ok(Parcel { value: to_json(&value)?, bytes })
    })
}

/// Takes and gives JSON.
pub fn run(name: &str, task: Parcel<Vec<u8>>, context: &Context) -> Result<Parcel<Vec<u8>>> {
    let found = TASKS.iter().find(|(known, _)| *known == name);
    found.ok_or_else(|| Error::internal(format!("a runner has no task {name}")))?.1(task, context)
}
