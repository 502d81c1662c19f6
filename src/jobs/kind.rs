//! What a kind of job provides, and the same with its types erased.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::limits::measure;
use super::{Catalog, Workspace};
use crate::domain::{Code, Error, Result};

/// A kind of job.
pub trait JobKind {
    /// The job's `kind`.
    const NAME: &str;
    /// Where it is posted.
    const ROUTE: &str;
    /// One line for the OpenAPI document.
    const SUMMARY: &str;
    type Request: DeserializeOwned + ToSchema;
    /// The job's `result`.
    type Outcome: Serialize + ToSchema;

    /// Refuses all that can be known to fail, and sizes the work. It runs while the client waits.
    fn plan(request: &Self::Request, catalog: &dyn Catalog) -> Result<Plan>;

    fn run(request: &Self::Request, workspace: &dyn Workspace) -> Result<Self::Outcome>;
}

/// What a job will need.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plan {
    /// An estimate of its peak memory, erring high.
    pub memory_bytes: u64,
    /// The size of the arrays that it will store.
    pub stored_bytes: u64,
}

/// A [`JobKind`] that takes and gives JSON.
pub struct Kind {
    pub name: &'static str,
    pub route: &'static str,
    pub summary: &'static str,
    pub plan: fn(&Value, &dyn Catalog) -> Result<Plan>,
    pub run: fn(&Value, &dyn Workspace) -> Result<Value>,
    pub request: Describe,
    pub outcome: Describe,
}

/// Adds a type's schema, and those that it refers to, to a list; and gives its name.
pub type Describe = fn(&mut Vec<(String, RefOr<Schema>)>) -> String;

fn describe<T: ToSchema>(schemas: &mut Vec<(String, RefOr<Schema>)>) -> String {
    T::schemas(schemas);
    schemas.push((T::name().into(), T::schema()));
    T::name().into()
}

impl Kind {
    pub const fn of<K: JobKind>() -> Self {
        Self {
            name: K::NAME,
            route: K::ROUTE,
            summary: K::SUMMARY,
            plan: |request, catalog| {
                let request_bytes = measure(request)?;
                let plan = K::plan(&parse_request(request)?, catalog)?;
                Ok(Plan { memory_bytes: plan.memory_bytes.saturating_add(request_bytes), ..plan })
            },
            run: |request, workspace| {
                serde_json::to_value(K::run(&parse_request(request)?, workspace)?).map_err(Error::internal)
            },
            request: describe::<K::Request>,
            outcome: describe::<K::Outcome>,
        }
    }
}

/// Reads a request, or a part of one, with errors that give the path of the field at fault.
pub fn parse_request<T: DeserializeOwned>(request: &Value) -> Result<T> {
    const LONGEST_CHARS: usize = 1000;
    if !request.is_object() {
        return Err(Error::new(Code::MalformedRequest, "the request must be a JSON object, as in {\"name\": 1}"));
    }
    serde_path_to_error::deserialize(request).map_err(|error| {
        let complaint = error.inner().to_string();
        let code = match complaint.split(" `").next() {
            Some("unknown field") => Code::UnknownField,
            Some("missing field") => Code::MissingArgument,
            _ => Code::InvalidArgument,
        };
        let detail = if error.path().iter().len() == 0 { complaint } else { format!("{}: {complaint}", error.path()) };
        Error::new(code, detail.chars().take(LONGEST_CHARS).collect::<String>())
    })
}

impl dyn Catalog + '_ {
    /// The request and result of the job that the argument `name` refers to, which must be of kind `K`.
    pub fn finished<K: JobKind>(&self, name: &str, id: &str) -> Result<(K::Request, K::Outcome)>
    where
        K::Outcome: DeserializeOwned,
    {
        let job = self.finished_job(id).map_err(|error| error.within(name))?;
        if job.kind != K::NAME {
            return Err(Error::invalid(format!(
                "{name} {id:?} is a {} job; give the id of a {} job",
                job.kind,
                K::NAME
            )));
        }
        let request = serde_json::from_value(job.request).map_err(Error::internal)?;
        Ok((request, serde_json::from_value(job.result).map_err(Error::internal)?))
    }
}
