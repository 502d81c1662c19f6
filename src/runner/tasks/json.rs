//! The body of a request, and its JSON.

use std::path::PathBuf;

use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::domain::{Code, Error, Result};

/// serde_json's own limit.
pub const MAX_JSON_DEPTH: usize = 127;

/// Where a body is.
#[derive(Serialize, Deserialize)]
pub enum Body {
    /// In the bytes that come with the task.
    Sent,
    File(PathBuf),
}

impl Body {
    pub(super) fn read(self, sent: Vec<u8>) -> Result<Vec<u8>> {
        match self {
            Self::Sent => Ok(sent),
            Self::File(path) => Ok(std::fs::read(path)?),
        }
    }

    pub(super) fn json(self, sent: Vec<u8>) -> Result<Value> {
        let body = self.read(sent)?;
        let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        let parsed = serde_json::from_slice::<DistinctKeys>(text).and_then(|_| serde_json::from_slice(text));
        parsed.map_err(|error| match error.to_string() {
            _ if text.trim_ascii().is_empty() => {
                Error::new(Code::MalformedRequest, "the body is empty; send the request as a JSON object")
            }
            complaint if complaint.starts_with("recursion limit") => {
                Error::new(Code::TooLarge, format!("the JSON is nested more than {MAX_JSON_DEPTH} deep"))
            }
            complaint => Error::new(Code::MalformedRequest, format!("the body is not valid JSON: {complaint}")),
        })
    }
}

/// Any JSON in which no object has a key twice. A [`Value`] would silently keep the last.
struct DistinctKeys;

impl<'de> Deserialize<'de> for DistinctKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($visit:ident($($value:ty)?)),*) => { $(fn $visit<E>(self $(, _: $value)?) -> Result<Self, E> { Ok(self) })* };
}

impl<'de> Visitor<'de> for DistinctKeys {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("JSON")
    }

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let mut seen = std::collections::HashSet::new();
        while let Some((key, Self)) = entries.next_entry::<String, Self>()? {
            if let Some(key) = seen.replace(key) {
                return Err(serde::de::Error::custom(format!("\"{key:.100}\" is given twice")));
            }
        }
        Ok(self)
    }
}
