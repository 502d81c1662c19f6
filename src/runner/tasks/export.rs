//! The start of a prediction's NWB file, which is all of it but the values of its outputs.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::task::{Context, Task, wait};
use crate::domain::{Code, Error, Result, if_present};
use crate::formats::{NwbArray, NwbExport, Subject};
use crate::runner::messages::Parcel;
use crate::store::{Form, JobRecord, Store};

/// The bytes of its answer are that start.
#[derive(Serialize, Deserialize)]
pub struct StartNwb {
    pub job_id: String,
    /// In RFC 3339.
    pub created_at: String,
    pub subject: Subject,
}

impl Task for StartNwb {
    const NAME: &str = "nwb";
    const WORK: &str = "the NWB file";
    const REMEDY: &str = "download the prediction's arrays one by one";
    /// The arrays whose values are to follow, in order.
    type Answer = Vec<String>;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<Vec<String>>> {
        let (Self { job_id, created_at, subject }, store) = (self, &context.store);
        let job = wait(store.job(&job_id, Form::Whole))?;
        let description = describe(store, &job)?;
        let subject =
            subject.or(stored_subject(store, description["result"]["recording_id"].as_str().unwrap_or_default())?);
        let whole = |name: &str| wait(store.job_array(&job, name))?.whole();
        let (positions, times_ms) = (whole("positions_um")?, whole("times_ms")?.into_iter().collect());
        let shape = (positions.shape()[0], positions.len() / positions.shape()[0]);
        let positions_um = positions.into_shape_with_order(shape).map_err(Error::internal)?;
        let outputs =
            job.document.arrays.iter().filter(|(_, info)| info.axes.ends_with(&["position", "time"].map(String::from)));
        let arrays = outputs.map(|(name, info)| NwbArray {
            name: name.clone(),
            unit: info.unit.clone(),
            axes: info.axes.clone(),
            shape: info.shape.clone(),
        });
        let arrays = arrays.collect();
        let export = NwbExport { identifier: job_id, created_at, description, subject, positions_um, times_ms, arrays };
        Ok(Parcel { bytes: export.start()?, value: export.arrays.into_iter().map(|array| array.name).collect() })
    }
}

/// That of the file which a recording descends from.
fn stored_subject(store: &Store, recording_id: &str) -> Result<Subject> {
    let lineage = if_present(wait(store.lineage(recording_id)))?;
    Ok(lineage.and_then(|lineage| lineage.report?.subject).unwrap_or_default())
}

fn describe(store: &Store, job: &JobRecord) -> Result<Value> {
    let result = job.parse_result()?;
    let model = match result["fit_id"].as_str().filter(|_| result["model"].is_null()) {
        None => result["model"].clone(),
        Some(fit_id) => match wait(store.job(fit_id, Form::Whole)) {
            Err(error) if error.code == Code::NotFound => {
                let detail = format!("the fit {fit_id} was deleted, and the file must hold its model; predict again");
                return Err(Error::new(Code::Conflict, detail));
            }
            fit => fit?.parse_result()?["model"].take(),
        },
    };
    let (warnings, provenance) = (&job.document.warnings, &job.document.provenance);
    Ok(json!({
        "model": model, "request": job.parse_request()?, "result": result, "warnings": warnings, "provenance": provenance,
    }))
}
