//! A job from the queue, up to the moment when its result can be committed.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::task::{Context, Task, wait};
use super::workspace::JobWorkspace;
use crate::domain::{Error, Monitor, Result, Warning};
use crate::jobs::KINDS;
use crate::runner::messages::{News, Parcel};
use crate::store::{Form, JobProgress, Products};

/// Progress within one stage is told no more often than this.
const TELL_EVERY: Duration = Duration::from_millis(50);

/// The bytes of its answer are the job's result, as JSON.
#[derive(Serialize, Deserialize)]
pub struct RunJob {
    pub job_id: String,
    pub maker_id: String,
}

impl Task for RunJob {
    const NAME: &str = "job";
    const WORK: &str = "the job";
    const REMEDY: &str = "select fewer channels, samples or positions, or downsample";
    type Answer = Products;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<Products>> {
        let job = wait(context.store.job(&self.job_id, Form::Whole))?.value;
        let kind = KINDS.iter().find(|kind| kind.name == job.kind);
        let kind = kind.ok_or_else(|| Error::internal(format!("this worker is too old for a {} job", job.kind)))?;
        let teller = Teller { tell: context.tell, last: Mutex::new(Told { stage: String::new(), at: Instant::now() }) };
        let (request, inputs) = (job.parse_request()?, job.document.provenance.inputs);
        let workspace = JobWorkspace::new(context.store.clone(), self.maker_id, inputs, &teller);
        let result = (kind.run)(&request, &workspace)?;
        Ok(Parcel { value: workspace.seal(&request, &result)?, bytes: result.to_string().into() })
    }
}

/// Passes progress and warnings on to the server.
struct Teller {
    tell: fn(News),
    last: Mutex<Told>,
}

struct Told {
    stage: String,
    at: Instant,
}

impl Monitor for Teller {
    fn report(&self, fraction: f64, stage: &str) {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if fraction.is_finite() && (last.stage != stage || last.at.elapsed() > TELL_EVERY) {
            *last = Told { stage: stage.into(), at: Instant::now() };
            (self.tell)(News::Advanced(JobProgress { fraction, stage: stage.into() }));
        }
    }

    fn warn(&self, warning: Warning) {
        (self.tell)(News::Warned(warning));
    }
}
