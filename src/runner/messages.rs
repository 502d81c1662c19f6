//! What a server and a runner tell each other, over the runner's standard input and output.
//!
//! A frame is three lengths, and then parts of those lengths: a message, the JSON of any task or answer, and bytes.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::domain::{Error, Result, Warning};
use crate::store::{Entrance, JobProgress};

#[derive(Serialize, Deserialize)]
pub enum Order {
    Open(Entrance),
    Run {
        task: String,
        pace: Pace,
        granted_bytes: u64,
    },
    /// The memory that the task may now have, in all.
    Grant(u64),
}

#[derive(Serialize, Deserialize)]
pub enum News {
    /// The task waits until it is granted this much in all.
    Wants(u64),
    Advanced(JobProgress),
    Warned(Warning),
    Ended {
        error: Option<Error>,
        peak_bytes: u64,
    },
}

/// How a task shares the cores.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Pace {
    /// A trial of a running experiment: one thread, ahead of the others.
    Urgent,
    /// Someone is waiting for the reply.
    Request,
    Job,
}

/// A task or its answer, with bytes that are too many to pass as JSON.
pub struct Parcel<T> {
    pub value: T,
    pub bytes: Vec<u8>,
}

impl<T> From<T> for Parcel<T> {
    fn from(value: T) -> Self {
        Self { value, bytes: Vec::new() }
    }
}

pub type Lengths = [u64; 3];

/// All of a frame but its bytes.
pub fn encode(message: &impl Serialize, json: &[u8], bytes: &[u8]) -> Result<Vec<u8>> {
    let message = to_json(message)?;
    let lengths: Lengths = [&message, json, bytes].map(|part| part.len() as u64);
    Ok([bytemuck::bytes_of(&lengths), &message, json].concat())
}

pub fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

pub fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(Error::internal)
}

/// Passes a query's parameters on as a query, since JSON would turn a NaN into a parameter that was not given.
pub mod as_query {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

    pub fn serialize<S: Serializer>(query: &impl Serialize, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_urlencoded::to_string(query).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, T: de::DeserializeOwned, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
        serde_urlencoded::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
