//! Python text that only gives names to literal values.

use serde_json::{Map, Value};

use crate::domain::{Error, Result};
use crate::formats::refusal::{quoted, too_large, unsupported};

const MAX_DEPTH: usize = 16;
const MAX_VALUES: usize = 1 << 20;
/// Calls that give their one argument back, as far as numbers and lists go. NumPy 2 prints its numbers in them.
const CONVERSIONS: [&str; 8] = ["list", "tuple", "array", "float", "float32", "float64", "int32", "int64"];

/// Each name with its value. A tuple becomes a list, and a key becomes text.
pub fn assignments(text: &str) -> Result<Map<String, Value>> {
    let mut parser = Parser { text, rest: text, names: Map::new(), values: 0 };
    while !parser.skip().is_empty() {
        let name = parser.word();
        if name == "import" || name == "from" {
            parser.rest = parser.rest.trim_start_matches(|c| c != '\n' && c != '\r');
        } else if name.is_empty() && parser.rest.starts_with(['"', '\'']) {
            parser.string()?;
        } else {
            parser.require('=')?;
            let value = parser.value(0)?;
            parser.names.insert(name.to_owned(), value);
        }
    }
    Ok(parser.names)
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    names: Map<String, Value>,
    values: usize,
}

impl<'a> Parser<'a> {
    fn refusal(&self) -> Error {
        let line = 1 + self.text[..self.text.len() - self.rest.len()].matches('\n').count();
        let found = quoted(self.rest.lines().next().unwrap_or("its end"));
        unsupported(format!(
            "line {line} has {found}, and only numbers, text, lists, dicts and range() are read, since the file is never \
             run; write it out with probeinterface: write_probeinterface(\"probe.json\", read_prb(PATH))"
        ))
    }

    /// Passes over space and comments, and gives what follows.
    fn skip(&mut self) -> &'a str {
        loop {
            self.rest = self.rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\\');
            if !self.rest.starts_with('#') {
                return self.rest;
            }
            self.rest = self.rest.trim_start_matches(|c| c != '\n' && c != '\r');
        }
    }

    fn takes(&mut self, mark: char) -> bool {
        self.skip().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, mark: char) -> Result<()> {
        if self.takes(mark) { Ok(()) } else { Err(self.refusal()) }
    }

    /// A name with any dots, or a number with any sign.
    fn word(&mut self) -> &'a str {
        let (text, mut before) = (self.skip(), 'e');
        let continues = |c: char| {
            let is_sign = "+-".contains(c) && "eE".contains(before);
            before = c;
            c.is_ascii_alphanumeric() || "._".contains(c) || is_sign
        };
        self.rest = text.trim_start_matches(continues);
        &text[..text.len() - self.rest.len()]
    }

    fn string(&mut self) -> Result<Value> {
        let quote =
            ["\"\"\"", "'''", "\"", "'"].into_iter().find(|quote| self.rest.starts_with(quote)).unwrap_or_default();
        let (text, rest) = self.rest[quote.len()..].split_once(quote).ok_or_else(|| self.refusal())?;
        self.rest = rest;
        Ok(text.into())
    }

    fn count(&mut self, values: usize) -> Result<()> {
        self.values = self.values.saturating_add(values);
        if self.values > MAX_VALUES {
            return Err(too_large(format!("the file makes more than {MAX_VALUES} values; leave out its graph")));
        }
        Ok(())
    }

    /// Calls `item` for each of the items up to the closing mark. Gives whether there was a comma.
    fn items(&mut self, close: char, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<bool> {
        let mut has_comma = false;
        while !self.takes(close) {
            item(self)?;
            if !self.takes(',') {
                return self.require(close).map(|()| has_comma);
            }
            has_comma = true;
        }
        Ok(has_comma)
    }

    fn list(&mut self, close: char, depth: usize) -> Result<(Vec<Value>, bool)> {
        let mut items = Vec::new();
        let has_comma = self.items(close, |parser| parser.value(depth + 1).map(|item| items.push(item)))?;
        Ok((items, has_comma))
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        self.count(1)?;
        if depth > MAX_DEPTH {
            Err(self.refusal())
        } else if self.takes('[') {
            Ok(self.list(']', depth)?.0.into())
        } else if self.takes('(') {
            let (mut items, has_comma) = self.list(')', depth)?;
            Ok(if items.len() == 1 && !has_comma { items.remove(0) } else { items.into() })
        } else if self.takes('{') {
            let mut entries = Map::new();
            self.items('}', |parser| {
                let key = match parser.value(depth + 1)? {
                    Value::String(text) => text,
                    other => other.as_f64().ok_or_else(|| parser.refusal())?.to_string(),
                };
                parser.require(':')?;
                let value = parser.value(depth + 1)?;
                // Python would keep the last of two, which hides a mistyped channel.
                entries.insert(key.clone(), value).map_or(Ok(()), |_| {
                    Err(Error::invalid(format!(
                        "a dict has the key {} twice; give each channel one position",
                        quoted(&key)
                    )))
                })
            })?;
            Ok(entries.into())
        } else if self.rest.starts_with(['"', '\'']) {
            self.string()
        } else {
            self.named(depth)
        }
    }

    /// A number, a constant, an earlier name, or one of the few calls.
    fn named(&mut self, depth: usize) -> Result<Value> {
        let (start, word) = (self.rest, self.word());
        let function = word.rsplit('.').next().unwrap_or_default();
        let value =
            if let Some(number) = word.trim_end_matches('L').parse::<f64>().ok().filter(|number| number.is_finite()) {
                Some(number.into())
            } else if self.takes('(') {
                match (function, &self.list(')', depth)?.0[..]) {
                    ("range" | "arange", limits) => self.range(limits)?,
                    (_, [only]) if CONVERSIONS.contains(&function) => Some(only.clone()),
                    _ => None,
                }
            } else if let Some(value) = self.names.get(word).cloned() {
                let (values, levels) = extent(&value);
                self.count(values)?;
                Some(value).filter(|_| depth + levels <= MAX_DEPTH)
            } else {
                ["True", "False", "None"].contains(&word).then_some(Value::Null)
            };
        value.ok_or_else(|| {
            self.rest = start;
            self.refusal()
        })
    }

    fn range(&mut self, limits: &[Value]) -> Result<Option<Value>> {
        let (first, end, step) = match limits.iter().map(Value::as_f64).collect::<Option<Vec<_>>>().as_deref() {
            Some(&[end]) => (0.0, end, 1.0),
            Some(&[first, end]) => (first, end, 1.0),
            Some(&[first, end, step]) if step != 0.0 => (first, end, step),
            _ => return Ok(None),
        };
        let count = ((end - first) / step).ceil() as usize;
        self.count(count)?;
        Ok(Some((0..count).map(|index| first + index as f64 * step).collect()))
    }
}

/// How many values it holds, and how many levels deep they lie. Text counts by its length.
fn extent(value: &Value) -> (usize, usize) {
    let inner: Vec<(usize, usize)> = match value {
        Value::Array(items) => items.iter().map(extent).collect(),
        Value::Object(entries) => entries
            .iter()
            .map(|(key, entry)| (key.len(), extent(entry)))
            .map(|(key, (values, levels))| (key + values, levels))
            .collect(),
        other => return (1 + other.as_str().map_or(0, str::len), 0),
    };
    (1 + inner.iter().map(|part| part.0).sum::<usize>(), 1 + inner.iter().map(|part| part.1).max().unwrap_or(0))
}
