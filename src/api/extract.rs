//! Paths, query parameters and headers, with refusals that name what is wrong.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, MatchedPath, Path, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, Uri};
use axum::middleware::Next;
use axum::response::Response;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::IntoParams;
use xxhash_rust::xxh3::xxh3_128;

use super::caller::Caller;
use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Form, IdempotencyKey, Listing, Stamp};

const MAX_WAIT_SECONDS: f64 = 3600.0;
const MAX_PAGE: usize = 1000;
pub const MAX_KEY_BYTES: usize = 255;

pub fn query_pairs(uri: &Uri) -> form_urlencoded::Parse<'_> {
    form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
}

pub fn unknown_parameter(name: &str, known: &[String]) -> Error {
    let known = if known.is_empty() { "none".into() } else { known.join(", ") };
    Error::new(Code::UnknownField, format!("there is no query parameter {name:?} here; this route takes {known}"))
}

/// The query parameters of each method and route, as the OpenAPI document gives them.
pub struct KnownParameters(HashMap<String, Vec<String>>);

impl KnownParameters {
    /// Routes of arrays are left out, since each array has its own axes to slice by.
    pub fn of(document: &Value) -> Self {
        let mut known = HashMap::new();
        for (route, item) in
            document["paths"].as_object().into_iter().flatten().filter(|(r, _)| !r.contains("/arrays/"))
        {
            for (method, operation) in item.as_object().into_iter().flatten() {
                let parameters = operation["parameters"].as_array().into_iter().flatten();
                let names =
                    parameters.filter(|p| p["in"] == "query").filter_map(|p| p["name"].as_str().map(Into::into));
                known.insert(format!("{} {route}", method.to_uppercase()), names.collect());
            }
        }
        Self(known)
    }
}

/// Refuses a query parameter that the route does not have, or that is given twice. Only `tag` is a list.
pub async fn refuse_unknown(
    State(known): State<Arc<KnownParameters>>,
    route: MatchedPath,
    request: Request,
    next: Next,
) -> Result<Response> {
    let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
    let known = known.0.get(&format!("{method} {}", route.as_str()));
    let mut seen = HashSet::new();
    for (name, value) in query_pairs(request.uri()) {
        if let Some(known) = known.filter(|known| known.iter().all(|known| *known != name)) {
            return Err(unknown_parameter(&name, known));
        }
        if value.contains('\0') {
            return Err(Error::invalid(format!("{name} holds a NUL character; leave it out")));
        }
        if !seen.insert(name.clone()) && name != "tag" {
            return Err(Error::invalid(format!("{name} is given twice; give it once")));
        }
    }
    Ok(next.run(request).await)
}

/// Those of the query's parameters that belong to `T`.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned + IntoParams, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let own = T::into_params(|| None);
        let own = query_pairs(&parts.uri).filter(|(name, _)| own.iter().any(|parameter| parameter.name == *name));
        let own = form_urlencoded::Serializer::new(String::new()).extend_pairs(own).finish();
        let deserializer = serde_urlencoded::Deserializer::new(form_urlencoded::parse(own.as_bytes()));
        serde_path_to_error::deserialize(deserializer).map(Self).map_err(|error| {
            let name = error.path().to_string();
            match query_pairs(&parts.uri).find(|(given, _)| *given == name) {
                Some((_, value)) => Error::invalid(format!("{name} is {value:?}: {}", error.inner())),
                None => Error::new(Code::MissingArgument, error.inner().to_string()),
            }
        })
    }
}

/// The variable parts of the path.
pub struct Ids<T = String>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Ids<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let ids = Path::from_request_parts(parts, state).await;
        ids.map(|Path(ids)| Self(ids)).map_err(|_| Error::new(Code::NotFound, "the path is not valid UTF-8"))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Reply as soon as the work ends, or after this many seconds (an hour at most).
    #[param(minimum = 0)]
    wait: Option<f64>,
}

impl Wait {
    pub fn duration(&self) -> Result<Duration> {
        match self.wait.unwrap_or(0.0) {
            seconds @ 0.0.. => Ok(Duration::from_secs_f64(seconds.min(MAX_WAIT_SECONDS))),
            seconds => Err(Error::invalid(format!("wait is {seconds}; give a number of seconds, 0 or more"))),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to give. The default is 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
    /// Only the work of the token with this name.
    owner: Option<String>,
    /// Leave out what can be long, as null or empty: a job's `result`, and its `request` if over 10 kB; a recording's
    /// `conditions` and `origin.trials`; a probe's `positions_um` and `regions`; a batch's `job_ids`.
    brief: Option<bool>,
}

impl Paging {
    pub fn listing(self) -> Result<Listing> {
        let form = if self.brief == Some(true) { Form::Brief } else { Form::Whole };
        match self.limit.unwrap_or(100) {
            limit @ 1..=MAX_PAGE => Ok(Listing { before: self.cursor, limit, owner: self.owner, form }),
            limit => Err(Error::invalid(format!("limit is {limit}; give 1 to {MAX_PAGE}, and follow next_cursor"))),
        }
    }
}

/// Who posts, and the `Idempotency-Key` if they gave one.
pub struct Poster {
    actor: Actor,
    key: Option<String>,
    /// The path and the query, but for `wait`, which a retry may change.
    target: String,
}

impl<S: Sync> FromRequestParts<S> for Poster {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let key = parts.headers.get("idempotency-key").map(|key| {
            let key = key.to_str().ok().filter(|key| (1..=MAX_KEY_BYTES).contains(&key.len()));
            key.map(str::to_owned).ok_or_else(|| {
                Error::invalid(format!("Idempotency-Key must be 1 to {MAX_KEY_BYTES} ASCII characters, such as a UUID"))
            })
        });
        let mut query: Vec<_> = query_pairs(&parts.uri).filter(|(name, _)| name != "wait").collect();
        query.sort();
        let target = format!("{} {query:?}", parts.uri.path());
        Ok(Self { actor: Caller::from_request_parts(parts, state).await?.actor, key: key.transpose()?, target })
    }
}

impl Poster {
    pub fn stamp(self, body_hash: u128) -> Stamp {
        let fingerprint = format!("{:032x}{body_hash:032x}", xxh3_128(self.target.as_bytes()));
        Stamp { actor: self.actor, key: self.key.map(|name| IdempotencyKey { name, fingerprint }) }
    }
}
