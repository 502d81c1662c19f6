//! The contents of a file that holds many named things, and paths such as `data.trial{2}` to them.

use super::arrays::Array;
use super::refusal::{quoted, too_large};
use crate::domain::{Code, Error, Result, list_some};

/// Deeper than this, nothing is read.
pub const MAX_DEPTH: usize = 8;
const MAX_VALUES: usize = 500_000;

pub enum Value {
    Numbers(Array),
    Text(String),
    /// A cell array, or an array of structs.
    List(Vec<Value>),
    Record(Vec<(String, Value)>),
    /// Something that cannot be used, in a few words.
    Other(String),
}

/// Counts the values of a file as it is read.
#[derive(Default)]
pub struct Census(usize);

impl Census {
    pub fn count(&mut self, values: usize) -> Result<()> {
        self.0 = self.0.saturating_add(values);
        if self.0 <= MAX_VALUES {
            return Ok(());
        }
        Err(too_large(format!("the file holds more than {MAX_VALUES} variables, fields and cells; save just the LFP")))
    }
}

impl Value {
    /// An array, unless it is of a kind that cannot be used.
    pub fn of(array: Result<Array>) -> Result<Self> {
        match array {
            Err(error) if error.code == Code::UnsupportedFormat => Ok(Self::Other(error.detail)),
            other => other.map(Self::Numbers),
        }
    }

    pub fn field(&self, name: &str) -> Option<&Self> {
        let Self::Record(fields) = self else { return None };
        fields.iter().find(|(field, _)| field == name).map(|(_, value)| value)
    }

    pub fn array(&self) -> Option<&Array> {
        if let Self::Numbers(array) = self { Some(array) } else { None }
    }

    pub fn array_field(&self, name: &str) -> Option<&Array> {
        self.field(name)?.array()
    }

    pub fn number_field(&self, name: &str) -> Option<f64> {
        self.array_field(name)?.number()
    }

    /// The items of a list. Anything else is a list of one.
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// Text, or one number as text.
    pub fn label(&self) -> Option<String> {
        match self {
            Self::Text(text) => Some(text.clone()),
            other => Some(other.array()?.number()?.to_string()),
        }
    }

    /// Calls `visit` with every value and its path, and looks inside those for which it returns true.
    pub fn walk<'a>(&'a self, path: &str, visit: &mut impl FnMut(&str, &'a Self) -> bool) {
        if !visit(path, self) {
            return;
        }
        match self {
            Self::Record(fields) => {
                let dot = if path.is_empty() { "" } else { "." };
                fields.iter().for_each(|(name, value)| value.walk(&format!("{path}{dot}{name}"), visit));
            }
            Self::List(items) => (1..).zip(items).for_each(|(n, item)| item.walk(&format!("{path}{{{n}}}"), visit)),
            _ => {}
        }
    }

    /// The arrays that pass a test, with their paths.
    pub fn arrays(&self, path: &str, test: impl Fn(&Array) -> bool) -> Vec<(String, &Array)> {
        let mut found = Vec::new();
        self.walk(path, &mut |path, value| {
            found.extend(value.array().filter(|array| test(array)).map(|array| (path.to_owned(), array)));
            true
        });
        found
    }

    /// The value at the path that the argument `name` gives.
    pub fn named(&self, name: &str, wanted: &str) -> Result<&Self> {
        let plain =
            |path: &str| path.trim().trim_start_matches('/').replace('/', ".").replace('(', "{").replace(')', "}");
        let (wanted_path, mut found) = (plain(wanted), None);
        self.walk("", &mut |path, value| {
            let path = plain(path);
            found = found.or((path == wanted_path).then_some(value));
            wanted_path.starts_with(&path)
        });
        found.ok_or_else(|| {
            Error::invalid(format!("{name} is {}, but the file has {}", quoted(wanted), self.contents()))
        })
    }

    /// The array at the path that the argument `name` gives.
    pub fn named_array(&self, name: &str, wanted: &str) -> Result<&Array> {
        let value = self.named(name, wanted)?;
        value.array().ok_or_else(|| {
            Error::invalid(format!(
                "{name} is {}, which holds {}; name an array of numbers",
                quoted(wanted),
                value.contents()
            ))
        })
    }

    /// For a message.
    pub fn contents(&self) -> String {
        let mut found = Vec::new();
        self.walk("", &mut |path, value| {
            let what = match value {
                Self::Record(_) => return true,
                Self::Numbers(array) => array.to_string(),
                Self::Text(_) => "text".into(),
                Self::List(items) => format!("a list of {}", items.len()),
                Self::Other(what) => what.clone(),
            };
            found.push(if path.is_empty() { what } else { format!("{path} ({what})") });
            false
        });
        if found.is_empty() { "nothing".into() } else { list_some(found) }
    }
}

/// Arrays with their shapes, for a message.
pub fn describe(arrays: &[(String, &Array)]) -> String {
    list_some(arrays.iter().map(|(path, array)| format!("{path} ({array})")))
}

/// A name from a file, kept short since every path below it repeats it.
pub fn short_name(name: &str) -> String {
    name.chars().take(100).collect()
}
