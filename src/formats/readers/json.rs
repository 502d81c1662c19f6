//! JSON: nested lists of numbers, alone or in objects. The numbers go to a spool as they are parsed.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::format::{Format, Reader};
use crate::domain::{Error, Result};
use crate::formats::arrays::{Array, Element, Kind, Order};
use crate::formats::bytes::{Blob, Member, Scratch, Spool};
use crate::formats::refusal::damaged;
use crate::formats::text::{json_bracket, json_text};
use crate::formats::variables::{Census, Value, short_name};

pub const FORMAT: Format =
    Format { is_lazy: false, ..Format::new("json", "JSON", recognises, Reader::Variables(variables)) };

fn recognises(head: &[u8]) -> bool {
    json_bracket(head).is_some()
}

fn variables(file: &Member, scratch: &Scratch) -> Result<Value> {
    let blob = file.open()?;
    let mut document = serde_json::Deserializer::from_reader(json_text(&blob)?);
    let mut parser = Parser { spool: scratch.spool(), census: Census::default(), refusal: None };
    let root = (&mut parser).deserialize(&mut document).and_then(|root| document.end().map(|()| root));
    let root = root.map_err(|cause| {
        let how =
            if cause.is_eof() { format!("is cut off after {} bytes", blob.len()) } else { "cannot be parsed".into() };
        parser.refusal.take().unwrap_or_else(|| damaged(format!("the JSON {how}: {cause}; mend it or save it again")))
    })?;
    root.into_value(&parser.spool.finish()?)
}

enum Node {
    /// Where they start in the spool, and their shape.
    Numbers(u64, Vec<u64>),
    Record(Vec<(String, Node)>),
    Other(String),
}

impl Node {
    fn into_value(self, numbers: &Blob) -> Result<Value> {
        match self {
            Self::Numbers(start, shape) => {
                Value::of(Array::dense(&numbers.after(start)?, &shape, Element::little(Kind::F64), Order::RowMajor))
            }
            Self::Record(fields) => {
                let fields = fields.into_iter().map(|(name, node)| Ok((name, node.into_value(numbers)?)));
                fields.collect::<Result<_>>().map(Value::Record)
            }
            Self::Other(what) => Ok(Value::Other(what)),
        }
    }
}

struct Parser {
    spool: Spool,
    census: Census,
    /// An error of ours, which serde's cannot carry.
    refusal: Option<Error>,
}

impl Parser {
    fn pass<E: de::Error>(&mut self, outcome: Result<()>) -> Result<(), E> {
        outcome.map_err(|error| E::custom(self.refusal.insert(error)))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Parser {
    type Value = Node;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Parser {
    type Value = Node;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any JSON")
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Node, E> {
        let (start, pushed) = (self.spool.len(), self.spool.push(&number.to_le_bytes()));
        self.pass(pushed).map(|()| Node::Numbers(start, Vec::new()))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Node, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Node, E> {
        self.visit_f64(number as f64)
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node, E> {
        self.visit_f64(f64::NAN)
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<Node, E> {
        Ok(Node::Other("true or false".into()))
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<Node, E> {
        Ok(Node::Other("text".into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Node, A::Error> {
        let (start, mut count, mut inner, mut fault) = (self.spool.len(), 0, None, None);
        while let Some(item) = items.next_element_seed(&mut *self)? {
            match item {
                _ if fault.is_some() => {}
                Node::Numbers(_, shape) => match &inner {
                    None => inner = Some(shape),
                    Some(first) if *first == shape => {}
                    Some(first) => fault = Some(format!("of shape {shape:?} while item 0 is of shape {first:?}")),
                },
                Node::Record(_) => fault = Some("an object".into()),
                Node::Other(what) => fault = Some(what),
            }
            count += u64::from(fault.is_none());
        }
        Ok(match fault {
            Some(fault) => Node::Other(format!("a list whose item {count} is {fault}")),
            None => Node::Numbers(start, [count].into_iter().chain(inner.unwrap_or_default()).collect()),
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Node, A::Error> {
        let mut fields = Vec::new();
        while let Some(name) = entries.next_key::<String>()? {
            let counted = self.census.count(1);
            self.pass(counted)?;
            fields.push((short_name(&name), entries.next_value_seed(&mut *self)?));
        }
        Ok(Node::Record(fields))
    }
}
